"""The scan of all stabilizer states, for b(a) and for the states that come closest to it."""
