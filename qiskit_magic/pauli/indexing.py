"""The one numbering of Pauli strings that the package uses.

A string's index has one base-4 digit for each qubit, qubit 0 lowest, with I, X, Y, Z = 0, 1, 2, 3.
This is the order of Qiskit's ``pauli_basis``. The index of a product is the XOR of the indices.
"""

import itertools
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

#: The widest polytope that the engine takes.
MAX_QUBITS = 8
#: The lower bit of each qubit's digit.
LOW_BITS = 0x55555555

_DIGITS = str.maketrans("IXYZ", "0123")


def pauli_index(label: str) -> int:
    """Return the index of a label such as ``"XIZ"``."""
    return int(label.translate(_DIGITS), 4)


def pauli_label(index: int, num_qubits: int) -> str:
    """Return the label of an index."""
    return "".join("IXYZ"[(int(index) >> 2 * q) & 3] for q in reversed(range(num_qubits)))


@cache
def pauli_labels(num_qubits: int) -> tuple[str, ...]:
    """Return every label, in the order of the indices."""
    return tuple(map("".join, itertools.product("IXYZ", repeat=num_qubits)))


def qubit_count(vector: NDArray[np.generic]) -> int:
    """Return n for a vector with one entry for each of the 4^n Pauli strings."""
    num_qubits = (vector.size.bit_length() - 1) // 2
    if vector.ndim != 1 or num_qubits < 1 or vector.size != 4**num_qubits:
        raise InputError(f"a Pauli vector has 4, 16, 64, ... entries, not shape {vector.shape}")
    return num_qubits


def to_masks(indices: ArrayLike, num_qubits: int) -> tuple[Ints, Ints]:
    """Return the X and Z bit masks of indices. A Y sets its qubit's bit in both."""
    index = np.asarray(indices, dtype=np.int64)
    x, z = np.zeros_like(index), np.zeros_like(index)
    for q in range(num_qubits):
        high = (index >> 2 * q + 1) & 1
        x |= (high ^ (index >> 2 * q) & 1) << q
        z |= high << q
    return x, z


def from_masks(x: ArrayLike, z: ArrayLike, num_qubits: int) -> Ints:
    """Return the indices of X and Z bit masks, which are broadcast against each other."""
    xs, zs = np.asarray(x, dtype=np.int64), np.asarray(z, dtype=np.int64)
    index = np.zeros(np.broadcast_shapes(xs.shape, zs.shape), dtype=np.int64)
    for q in range(num_qubits):
        index ^= (((xs >> q) & 1) ^ 3 * ((zs >> q) & 1)) << 2 * q
    return index


def anticommute(left: ArrayLike, right: ArrayLike) -> Ints:
    """Return 1 where two Pauli indices anticommute, and 0 where they commute."""
    p, q = np.asarray(left, dtype=np.int64), np.asarray(right, dtype=np.int64)
    return np.bitwise_count(((p >> 1 & q) ^ (q >> 1 & p)) & LOW_BITS).astype(np.int64) & 1


def walsh_hadamard(values: ArrayLike) -> Floats:
    """Return ``out[..., s] = sum_t (-1)^(s.t) values[..., t]`` along the last axis."""
    out = np.array(values, dtype=np.float64, order="C")
    half = 1
    while half < out.shape[-1]:
        pairs = out.reshape(-1, 2, half)
        difference = pairs[:, 0] - pairs[:, 1]
        pairs[:, 0] += pairs[:, 1]
        pairs[:, 1] = difference
        half *= 2
    return out
