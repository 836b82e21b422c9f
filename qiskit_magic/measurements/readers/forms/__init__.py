"""One small reader for each form of data, with a test of whether a source is of that form."""
