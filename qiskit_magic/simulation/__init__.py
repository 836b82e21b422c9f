"""The ways to simulate a circuit exactly, and the choice between them."""
