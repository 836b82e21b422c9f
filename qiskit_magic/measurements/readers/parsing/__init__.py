"""What the readers share: text, tables, JSON, arrays, and the checks on counts and values."""
