"""Clifford circuits with few rotations and Pauli noise, at any width.

Every Clifford gate is moved to the end, which leaves rotations and faults that act on |0...0>
(``faults``). A Pauli observable is then a short sum of *paths* through the rotations (``paths``),
and each fault can only flip the sign of a path, or of a stabilizer. The stabilizers that flip are
the *syndrome*. The mean sign of each path, jointly with one syndrome, is found in ``syndromes``,
exactly or by ``series``. ``sectors`` puts the state together.
"""
