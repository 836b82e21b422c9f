"""Stabilizer states as rows of n generator codes, and the Pauli vectors they stand for.

A code is ``2 * index + 1`` for minus the Pauli string of that index, and ``2 * index`` for plus.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike, NDArray

from ..parallel.kernels import kernel
from ..pauli.indexing import LOW_BITS, Floats, Ints
from .tree import all_paths, states_of

States = NDArray[np.int32]


@register_jitable
def product_codes(left: Any, right: Any) -> Any:
    """Multiply signed Paulis, given as codes or int64 arrays of them.

    The product of an anticommuting pair is taken times -i, so that X and Y give Z.
    """
    p_low, p_high = left >> 1 & LOW_BITS, left >> 2 & LOW_BITS
    q_low, q_high = right >> 1 & LOW_BITS, right >> 2 & LOW_BITS
    clash = (p_low & q_high) ^ (p_high & q_low)
    # A clashing qubit gives i if its second letter follows the first in the cycle X, Y, Z; else -i.
    backward = clash & ((q_low ^ p_high) | (q_high ^ p_low ^ p_high))
    # Each digit is now that qubit's power of i. Their sum is needed modulo 4.
    powers = clash | backward << 1
    powers = (powers & 0x33333333) + (powers >> 2 & 0x33333333)
    powers = powers + (powers >> 4) & 0x03030303
    return left ^ right ^ powers * 0x01010101 >> 25 & 1


@kernel(_nrt=False)
def _fill_groups(states: States, groups: NDArray[np.int32], basis: Ints) -> None:
    """Write each state's group: entry t is the product of the generators at the bits of t."""
    count, n = states.shape
    for j in range(count):
        # In reduced echelon form the products come out sorted, with no sort of 2^n entries.
        for size in range(n):
            code = np.int64(states[j, size])
            for i in range(size):
                if (code ^ basis[i]) >> 1 < code >> 1:
                    code = product_codes(code, basis[i])
            for i in range(size):
                if (code ^ basis[i]) >> 1 < basis[i] >> 1:
                    basis[i] = product_codes(code, basis[i])
            slot = size
            while slot and basis[slot - 1] > code:
                basis[slot] = basis[slot - 1]
                slot -= 1
            basis[slot] = code
        groups[j, 0] = 0
        for i in range(n):
            done, fresh, code = groups[j], groups[j, 1 << i :], basis[i]
            for t in range(1 << i):
                fresh[t] = product_codes(np.int64(done[t]), code)


def group_codes(states: States) -> NDArray[np.int32]:
    """Return the codes of all products of each row's generators, in rising order."""
    count, n = states.shape
    groups = np.empty((count, 1 << n), dtype=np.int32)
    _fill_groups(states, groups, np.empty(n, dtype=np.int64))
    return groups


def as_states(states: ArrayLike) -> States:
    """Return generator codes in the layout that the kernels take."""
    return np.require(states, np.int32, ["C", "W"])


def expand(states: ArrayLike) -> tuple[NDArray[np.int32], NDArray[np.int8]]:
    """Return the Pauli indices and the signs of each state's group. Column 0 is the identity."""
    codes = group_codes(as_states(states))
    return codes >> 1, (1 - 2 * (codes & 1)).astype(np.int8)


def state_vectors(states: ArrayLike) -> NDArray[np.int8]:
    """Return the Pauli vector of each state."""
    indices, signs = expand(states)
    vectors = np.zeros((len(indices), indices.shape[1] ** 2), dtype=np.int8)
    np.put_along_axis(vectors, indices, signs, axis=1)
    return vectors


def mix(states: ArrayLike, weights: ArrayLike) -> Floats:
    """Return the weighted sum of the states' Pauli vectors."""
    indices, signs = expand(states)
    terms = signs * np.asarray(weights, dtype=np.float64)[:, None]
    return np.bincount(indices.ravel(), terms.ravel(), indices.shape[1] ** 2).astype(np.float64)


def overlaps(states: ArrayLike, coefficients: ArrayLike) -> Floats:
    """Return a.S for each state, without the identity's term."""
    indices, signs = expand(states)
    return (np.asarray(coefficients, dtype=np.float64)[indices[:, 1:]] * signs[:, 1:]).sum(axis=1)


def all_states(num_qubits: int) -> Iterator[States]:
    """Yield every stabilizer state once, in small blocks."""
    return (states_of(paths, num_qubits) for paths in all_paths(num_qubits))


def small_polytope(num_qubits: int, real: bool) -> tuple[States, Ints]:
    """Return all states of a few qubits, or the real ones, and the codes of their groups.

    The states of group g start at 2^n g. In state 2^n g + s, the generators at the bits of s have
    the other sign. No compiled code is needed.
    """
    paths = np.concatenate(list(all_paths(num_qubits, real)))[:: 1 << num_qubits]
    firsts = states_of(paths.copy(), num_qubits, compiled=False)
    groups = np.zeros((len(firsts), 1), dtype=np.int64)
    for generator in firsts.T.astype(np.int64):
        groups = np.hstack([groups, product_codes(groups, generator[:, None])])
    flips = np.arange(1 << num_qubits)[:, None] >> np.arange(num_qubits) & 1
    return (firsts[:, None] ^ flips).reshape(-1, num_qubits).astype(np.int32), groups
