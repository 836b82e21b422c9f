"""The symmetries of a Pauli vector that the solver uses: qubit permutations, and being real.

A vector is *real* if it vanishes on the Paulis with an odd number of Y. Some Clifford makes it real
exactly when there is a Pauli V, its *axis*, that has an even number of Y itself, and anticommutes
with just those of the vector's Paulis that have an odd number. Then exp(i pi V / 4) is such a
Clifford. For T states the axis is X on every qubit.
"""

import itertools
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..pauli.indexing import LOW_BITS, Floats, Ints, anticommute, qubit_count
from ..pauli.strings import span_basis
from .stabilizers import States, group_codes, product_codes

#: Generators of a group of qubit permutations. Entry q of each is where qubit q goes.
Symmetry = tuple[tuple[int, ...], ...]
#: Blocks of two or more qubits, each in rising order, that may be permuted freely.
Swaps = tuple[tuple[int, ...], ...]


def _moved(indices: ArrayLike, permutations: ArrayLike) -> Ints:
    """Return Pauli indices with their qubits permuted. Many permutations add a last axis."""
    places = 4 ** np.asarray(permutations).T
    return (np.asarray(indices)[..., None] >> 2 * np.arange(len(places)) & 3) @ places


def _permuted(vector: np.ndarray, permutation: ArrayLike) -> np.ndarray:
    """Return the vector whose entry P is the given one's entry at the image of P."""
    return vector.reshape((4,) * qubit_count(vector)).T.transpose(permutation).T.ravel()  # type: ignore[arg-type]


@cache
def _all_permutations(num_qubits: int) -> Ints:
    return np.array(list(itertools.permutations(range(num_qubits))))


def find_permutations(*vectors: Floats, tolerance: float) -> Symmetry:
    """Return generators of the permutations that change no entry by more than the tolerance.

    All n! are candidates. Each one that fails names a Pauli, which rules out many others.
    """
    num_qubits = qubit_count(vectors[0])
    finite = [np.clip(vector, -1e300, 1e300) for vector in vectors]
    candidates = _all_permutations(num_qubits)[1:]
    generators = []
    while len(candidates):
        trial = candidates[0]
        for vector in finite:
            changes = np.abs(_permuted(vector, trial) - vector)
            worst = int(changes.argmax())
            if changes[worst] > tolerance:
                images = vector[_moved(worst, candidates)]
                candidates = candidates[np.abs(images - vector[worst]) <= tolerance]
                break
        else:
            # Candidates come in dictionary order. Those that agree with this one up to the first
            # qubit that it moves are its products with the generators found before.
            generators.append(tuple(trial.tolist()))
            lead = int((trial != np.arange(num_qubits)).argmax()) + 1
            candidates = candidates[(candidates[:, :lead] != trial[:lead]).any(axis=1)]
    return tuple(generators)


def free_swaps(symmetry: Symmetry) -> Swaps:
    """Return the blocks of qubits that a group permutes freely."""
    if not symmetry:
        return ()
    group = _elements(symmetry)
    qubits = np.arange(group.shape[1])
    swaps = group[(group != qubits).sum(axis=1) == 2]
    # A qubit's block is all the places that the group's swaps send it to.
    blocks = {tuple(sorted({q, *swaps[:, q].tolist()})) for q in range(len(qubits))}
    return tuple(sorted(block for block in blocks if len(block) > 1))


def as_generators(symmetry: Symmetry | Swaps, num_qubits: int) -> Symmetry:
    """Turn blocks into generators, and leave those as they are. Only blocks are in rising order."""
    if any(list(entry) != sorted(entry) for entry in symmetry):
        return symmetry
    return tuple(
        tuple({one: two, two: one}.get(qubit, qubit) for qubit in range(num_qubits))
        for block in symmetry
        for one, two in itertools.pairwise(block)
    )


def _least_reachable(images: list[Ints], count: int) -> Ints:
    """Return the least member of each orbit, given where each generator sends each member."""
    leaders = np.arange(count)
    while True:
        before = leaders
        for image in images:
            leaders = np.minimum(leaders, leaders[image])
        if np.array_equal(before, leaders):
            return leaders


@lru_cache(maxsize=4)
def orbit_leaders(num_qubits: int, symmetry: Symmetry) -> Ints:
    """Return, for each Pauli index, the least index of its orbit."""
    every = np.arange(4**num_qubits)
    return _least_reachable([_permuted(every, p) for p in symmetry], len(every))


def orbit_means(vector: Floats, symmetry: Symmetry) -> Floats:
    """Average a Pauli vector over a group."""
    if not symmetry:
        return vector
    leaders = orbit_leaders(qubit_count(vector), symmetry)
    return np.bincount(leaders, vector)[leaders] / np.bincount(leaders)[leaders]


def symmetrize(states: States, weights: Floats, symmetry: Symmetry) -> tuple[States, Floats]:
    """Spread each state's weight evenly over its orbit. Equal states are merged.

    Every element of the group is one product t_0 t_1 ..., where t_q fixes the qubits below q and
    is chosen by where it sends q. So averaging over each choice in turn averages over the group.
    """
    if not symmetry or not len(states):
        return states, weights
    num_qubits = states.shape[1]
    group, powers = _elements(symmetry), 1 << np.arange(num_qubits)
    for qubit in reversed(range(num_qubits)):
        fixing = group[(group[:, :qubit] == np.arange(qubit)).all(axis=1)]
        choices = fixing[np.unique(fixing[:, qubit], return_index=True)[1]]
        if len(choices) > 1:
            moved = (2 * _moved(states >> 1, choice) + (states & 1) for choice in choices)
            images = [group_codes(image.astype(np.int32))[:, powers] for image in moved]
            states, inverse = np.unique(np.vstack(images), axis=0, return_inverse=True)
            weights = np.bincount(inverse.ravel(), np.tile(weights, len(choices))) / len(choices)
    return states, weights


@lru_cache(maxsize=4)
def _elements(symmetry: Symmetry) -> Ints:
    """Return every permutation of a group."""
    every = _all_permutations(len(symmetry[0]))
    places = len(symmetry[0]) ** np.arange(len(symmetry[0]))[::-1]
    images = [np.searchsorted(every @ places, every[:, list(p)] @ places) for p in symmetry]
    return every[_least_reachable(images, len(every)) == 0]


def is_imaginary(paulis: ArrayLike, axis: int = 0) -> NDArray[np.bool_]:
    """Tell which Paulis have an odd number of Y, once rotated about an axis."""
    index = np.asarray(paulis, dtype=np.int64)
    odd = np.bitwise_count(index >> 1 & ~index & LOW_BITS) & 1
    return odd != (anticommute(index, axis) if axis else 0)


def real_axis(paulis: ArrayLike, num_qubits: int, symmetry: Symmetry = ()) -> int | None:
    """Return an axis whose rotation makes some Paulis real: 0 if they are, ``None`` if none does.

    Of several axes, it is the first that the fewest generators of the symmetry move.
    """
    index = np.asarray(paulis, dtype=np.int64)
    if 2 * len(index) > 4**num_qubits + 2**num_qubits:
        return None
    odd = is_imaginary(index)
    if not odd.any():
        return 0
    axes = np.arange(4**num_qubits)
    for equation in span_basis(2 * index + odd):
        axes = axes[anticommute(axes, equation >> 1) == equation & 1]
    axes = axes[~is_imaginary(axes)]
    if not len(axes):
        return None
    moves = sum((_moved(axes, p) != axes for p in symmetry), np.zeros(len(axes)))
    return int(axes[moves.argmin()])


def rotate_states(states: States, axis: int, *, inverse: bool = False) -> States:
    """Return signed Paulis, such as the generators of states, after exp(i pi axis / 4)."""
    if not axis:
        return states
    turned = product_codes(states.astype(np.int64), 2 * axis + inverse)
    return np.where(anticommute(states >> 1, axis), turned, states).astype(np.int32)


@lru_cache(maxsize=4)
def _sources(size: int, axis: int) -> tuple[States, States]:
    codes = rotate_states(2 * np.arange(size, dtype=np.int32), axis, inverse=True)
    return codes >> 1, 1 - 2 * (codes & 1)


def rotate_vector(vector: Floats, axis: int) -> Floats:
    """Return a Pauli vector after exp(i pi axis / 4)."""
    if not axis:
        return vector
    indices, signs = _sources(len(vector), axis)
    return vector[indices] * signs
