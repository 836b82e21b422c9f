"""OpenQASM 2 and 3, as the specification defines them and as other toolkits write them.

``program`` tells OpenQASM from other text, and ``parsing`` chooses a parser: Qiskit's for plain
version 2, and the reference parser for all else. ``statements`` and ``expressions`` make a circuit
of that parser's tree, with the gates of ``library``.
"""
