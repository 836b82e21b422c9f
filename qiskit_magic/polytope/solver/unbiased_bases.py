"""Stabilizer groups that hold every Pauli exactly once: 2^n + 1 mutually unbiased bases.

Any Pauli vector is a sum of one part in each group, and a Walsh-Hadamard transform turns each part
into weights on that group's states. This makes an inexact decomposition exact, at a known cost.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...parallel.kernels import kernel
from ...pauli.indexing import Floats, from_masks, qubit_count
from ..stabilizers import States, group_codes

#: An irreducible polynomial over GF(2) of each degree, as a bit mask.
_MODULUS = {1: 0x3, 2: 0x7, 3: 0xB, 4: 0x13, 5: 0x25, 6: 0x43, 7: 0x83, 8: 0x11B}


@cache
def _groups(num_qubits: int) -> NDArray[np.int32]:
    """Return the codes of each group's elements.

    Each element f of GF(2^n) gives the graph B[i, j] = low bit of f t^(i+j). B is symmetric, and
    invertible unless f = 0, so two such groups share no Pauli. The Z-only group is the last.
    """
    size, bits = 1 << num_qubits, np.arange(num_qubits)
    element, low_bits = np.arange(size), np.zeros(size, dtype=np.int64)
    for power in range(2 * num_qubits - 1):
        low_bits |= (element & 1) << power
        element = element << 1 ^ (element >> (num_qubits - 1)) * _MODULUS[num_qubits]
    graphs = from_masks(1 << bits, low_bits[:, None] >> bits & (size - 1), num_qubits)
    generators = np.vstack([graphs, from_masks(0, 1 << bits, num_qubits)])
    return group_codes((2 * generators).astype(np.int32))


@cache
def cover_states(num_qubits: int) -> States:
    """Return the states of all the groups. Each run of 2^n of them is a basis."""
    bits = np.arange(num_qubits)
    generators = _groups(num_qubits)[:, None, 1 << bits]
    flips = np.arange(1 << num_qubits)[:, None] >> bits & 1
    return (generators ^ flips).reshape(-1, num_qubits).astype(np.int32)


def cover_weights(vector: Floats, *, signed: bool = False) -> Floats:
    """Return weights on :func:`cover_states` that give a vector, apart from its identity entry.

    Signed weights sum to zero. Otherwise none is negative. Either way their absolute values sum to
    no more than the vector's 1-norm.
    """
    return _cover(vector, signed)[0].ravel()


def cover_cost(vector: Floats, *, signed: bool = False) -> float:
    """Return the sum of the absolute values of :func:`cover_weights`."""
    return _cover(vector, signed)[1]


def _cover(vector: Floats, signed: bool) -> tuple[Floats, float]:
    groups = _groups(qubit_count(vector))
    weights = np.empty(groups.shape)
    return weights, _transform(groups, vector, signed, weights)


@kernel
def _transform(groups: NDArray[np.int32], vector: Floats, signed: bool, out: Floats) -> float:
    """Give each state S the weight 2^-n sum_P S_P v_P, less its group's least unless signed."""
    size, total = groups.shape[1], 0.0
    for j in range(len(groups)):
        part = out[j]
        part[0] = 0
        for t in range(1, size):
            part[t] = vector[groups[j, t] >> 1] * (1 - 2 * (groups[j, t] & 1)) / size
        half = 1
        while half < size:
            for t in range(size):
                if t & half:
                    part[t - half], part[t] = part[t - half] + part[t], part[t - half] - part[t]
            half *= 2
        least = 0.0
        if not signed:
            for t in range(size):
                least = min(least, part[t])
        for t in range(size):
            part[t] -= least
            total += abs(part[t])
    return total
