"""Clifford circuits with few rotations and Pauli noise, at any width.

Every Clifford gate is moved to the end, which leaves rotations and faults that act on |0...0>
(``faults``). A Pauli observable is then a short sum of *paths* through the rotations (``paths``),
and each fault can only flip the sign of a path, or of a stabilizer. The stabilizers that flip are
the *syndrome*. The mean sign of each path, jointly with one syndrome, is found in ``syndromes``,
exactly or by ``series``. Where the paths are many, a ``sweep`` sums them without listing them.
``sectors`` puts the state together, and ``changes`` says what each fault and each angle does.
"""
