"""Qubit swaps that leave a Pauli vector unchanged, and the orbits they make."""

import itertools

import numpy as np

from ..pauli.indexing import Floats, Ints, qubit_count
from .stabilizers import States, group_codes

#: Blocks of two or more qubits, each in rising order, that may be permuted freely.
Symmetry = tuple[tuple[int, ...], ...]


def find_symmetry(*vectors: Floats, tolerance: float) -> Symmetry:
    """Return the blocks of qubits whose swaps change no entry by more than the tolerance."""
    num_qubits = qubit_count(vectors[0])
    tensors = [np.nan_to_num(v, posinf=1e300, neginf=-1e300) for v in vectors]
    tensors = [tensor.reshape((4,) * num_qubits).T for tensor in tensors]

    def swappable(one: int, two: int) -> bool:
        return all(np.abs(t - t.swapaxes(one, two)).max() <= tolerance for t in tensors)

    blocks: list[list[int]] = []
    for qubit in range(num_qubits):
        home = next((block for block in blocks if swappable(block[0], qubit)), None)
        if home is None:
            blocks.append([qubit])
        else:
            home.append(qubit)
    return tuple(tuple(block) for block in blocks if len(block) > 1)


def orbit_leaders(num_qubits: int, symmetry: Symmetry) -> Ints:
    """Return, for each Pauli index, the one index that stands for its whole orbit."""
    shifts = 2 * np.arange(num_qubits)
    digits = np.arange(4**num_qubits)[:, None] >> shifts & 3
    for block in symmetry:
        digits[:, block] = np.sort(digits[:, block], axis=1)
    return (digits << shifts).sum(axis=1)


def orbit_means(vector: Floats, symmetry: Symmetry) -> Floats:
    """Average a Pauli vector over the swaps."""
    if not symmetry:
        return vector
    leaders = orbit_leaders(qubit_count(vector), symmetry)
    return np.bincount(leaders, vector)[leaders] / np.bincount(leaders)[leaders]


def symmetrize(states: States, weights: Floats, symmetry: Symmetry) -> tuple[States, Floats]:
    """Spread each state's weight evenly over its orbit.

    Averaging over the swaps of each qubit with those before it in its block, one qubit after
    another, averages over all permutations. Equal states are merged on the way.
    """
    powers = 1 << np.arange(states.shape[1])
    for block in symmetry:
        for size, qubit in itertools.islice(enumerate(block, 1), 1, None):
            images = []
            for other in block[:size]:
                change = (states >> 2 * qubit + 1 ^ states >> 2 * other + 1) & 3
                swapped = states ^ change << 2 * qubit + 1 ^ change << 2 * other + 1
                images.append(group_codes(swapped)[:, powers])
            states, inverse = np.unique(np.vstack(images), axis=0, return_inverse=True)
            weights = np.bincount(inverse.ravel(), np.tile(weights, size)) / size
    return states, weights
