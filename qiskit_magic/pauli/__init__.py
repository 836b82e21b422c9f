"""Pauli strings: their indices, labels and products, and Clifford frames. No Qiskit."""
