"""The record of a run that this package made: its jobs, and the shots that they returned.

Results are read by their attributes, so nothing here imports Qiskit or knows a runner.
"""
