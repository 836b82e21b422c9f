"""Time limits, threads and executors."""
