"""The exact state of a few qubits of a wide, shallow, noisy circuit, by tensor contraction.

``circuit`` writes the steps as a network of Pauli transfer matrices, ``network`` shrinks it by the
exact ranks of its bonds, and ``plan`` chooses an order, and contracts.
"""
