"""The face that a hyperplane touches: its states, their span, and whether it is a facet."""

from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ..errors import LimitError, ProofError
from ..pauli.indexing import Floats, pauli_labels
from ..polytope import all_states, best_states, overlaps, state_vectors
from .bounds import QUICK_QUBITS, whole_overlaps
from .terms import Terms, dense, is_whole
from .vertices import Codes

_MAX_LISTED_QUBITS = 5
_TOUCHING = 1e-9
_INDEPENDENT = 1e-7
_LIFT_BITS = 20


class _Face:
    """A hyperplane scaled to a bound of 1, with the test of which states are on it."""

    def __init__(self, terms: Terms, n: int, bound: float) -> None:
        terms = dict(terms)
        self.bound = bound - terms.pop("I" * n, 0)
        self.normal: Floats = dense(terms, n, self.bound)
        # With a smaller whole bound, the tolerance alone tells a.S = b from a.S = b - 1.
        self.large = is_whole(terms) and self.bound > 0.1 / _TOUCHING
        self.whole = [terms.get(label, 0) for label in pauli_labels(n)]

    def touching(self, states: Codes) -> Codes:
        if not self.bound:
            return states
        near = states[overlaps(states, self.normal) >= 1 - _TOUCHING]
        return near[whole_overlaps(near, self.whole) == self.bound] if self.large else near


def touching_blocks(terms: Terms, n: int, bound: Callable[[], float]) -> Iterator[Codes]:
    """Iterate over blocks of the codes of the states that reach a hyperplane's bound."""
    if n > _MAX_LISTED_QUBITS:
        raise LimitError(
            f"the touching states are listed on up to {_MAX_LISTED_QUBITS} qubits, not "
            f"{n}; test the ones you need with state.expectation_value"
        )
    return map(_Face(terms, n, bound()).touching, all_states(n))


def is_facet(terms: Terms, n: int, bound: Callable[[], float]) -> bool:
    """Whether the states that reach a hyperplane's bound span all 4^n - 1 dimensions."""
    labels = [label for label in terms if label.strip("I")]
    # If A - b has an idle qubit, it is the sum of two boundaries: its products with |0><0|, |1><1|.
    if not labels or any(set(letters) == {"I"} for letters in zip(*labels, strict=True)):
        return False
    if n > QUICK_QUBITS:
        raise LimitError(
            f"is_facet is decided on up to {QUICK_QUBITS} qubits, not {n}; the bound holds "
            "whether or not this is a facet"
        )
    face, span = _Face(terms, n, bound()), Span(n)
    count = 2 * 4**n
    found = best_states(face.normal, count, 1 - _TOUCHING)[1]
    if len(found) < 4**n - 1:
        return False
    span.add(face.touching(found))
    if len(found) < count:
        return span.full

    # Too many states touch to list. Tilt the hyperplane about those found so far: any touching
    # state that is independent of them then lies beyond it.
    rng, tilt = np.random.default_rng(0), 1e-3
    while not span.full:
        direction = span.project(rng.normal(size=4**n))
        direction *= tilt / np.abs(direction).max()
        raised = np.concatenate(
            [
                best_states(face.normal + d, count, 1 + 1e-4 * tilt)[1]
                for d in (direction, -direction)
            ]
        )
        if not len(raised):
            return False
        if not span.add(face.touching(raised)):
            tilt /= 30
            if tilt < _TOUCHING:
                return False
    return True


class Span:
    """Linearly independent stabilizer states, and the directions that are orthogonal to them all.

    Attributes:
        states: The codes of the states that were kept.
        free: Orthonormal directions in the columns, each of length 4^n with a zero first entry.
    """

    def __init__(self, num_qubits: int) -> None:
        self.states: Codes = np.zeros((0, num_qubits), dtype=np.int32)
        self.free: Floats = np.eye(4**num_qubits)[:, 1:]

    @property
    def full(self) -> bool:
        """Whether no direction is left."""
        return not self.free.shape[1]

    def add(self, states: Codes) -> int:
        """Keep as many of these states as are independent, and return how many that was."""
        from scipy.linalg import qr
        from scipy.linalg.lapack import dormqr

        before, block = len(self.states), 4 * len(self.free)
        for first in range(0, len(states), block):
            if self.full:
                break
            codes = states[first : first + block]
            parts = state_vectors(codes) @ self.free
            new = np.flatnonzero(np.abs(parts).max(axis=1) > _INDEPENDENT)
            if not len(new):
                continue
            (reflectors, scales), r, order = qr(parts[new].T, mode="raw", pivoting=True)
            rank = int(np.count_nonzero(np.abs(np.diag(r)) > _INDEPENDENT))
            self.states = np.concatenate([self.states, codes[new[order[:rank]]]])
            # Multiply from the right by Q, without forming it.
            q, room = (reflectors[:, :rank], scales[:rank]), 64 * len(self.free) + 4160
            self.free = dormqr("R", "N", *q, self.free, room)[0][:, rank:]
        return len(self.states) - before

    def project(self, vector: Floats) -> Floats:
        """Return the part of a vector that lies in the free directions."""
        return self.free @ (vector @ self.free)

    def onto_states(self, coefficients: Floats) -> Floats:
        """Return the nearest a for which a.S = 1 on every state that was kept."""
        from scipy.linalg import lstsq

        if not len(self.states):
            return coefficients
        rows = state_vectors(self.states)[:, 1:].astype(float)
        step = lstsq(rows, 1 - rows @ coefficients[1:], lapack_driver="gelsy")[0]
        return np.append(0.0, coefficients[1:] + step)


def solve_whole(matrix: NDArray[np.int8]) -> tuple[list[int], int]:
    """Return coprime integers a, and b, with ``matrix @ a == b`` in every row, exactly.

    The entries are 0 and ±1. Each floating-point solve gives twenty more bits of the solution
    and leaves an exact integer residual (Wan, J. Symb. Comput. 41, 621). Continued fractions then
    recover the denominator.
    """
    rows = matrix.astype(float)
    try:
        inverse = np.linalg.inv(rows)
    except np.linalg.LinAlgError:
        inverse = np.zeros_like(rows)
    # This proves that the matrix is regular, and that each step shrinks the error.
    if not np.abs(rows @ inverse - np.eye(len(rows))).sum(axis=1).max() < 2.0**-_LIFT_BITS:
        raise ProofError("the states that fix this facet are too close to dependent to solve for")
    # Hadamard's bound on the determinant limits the denominator.
    enough = np.log2(np.abs(rows).sum(axis=1)).sum() + 128
    residual, scaled, bits = np.ones(len(rows)), np.zeros(len(rows), dtype=object), 0
    while bits < enough:
        for _ in range(max(4, bits // _LIFT_BITS)):
            residual *= 2.0**_LIFT_BITS
            digits = np.rint(inverse @ residual)
            residual -= rows @ digits
            scaled = (scaled << _LIFT_BITS) + digits.astype(np.int64).astype(object)
            bits += _LIFT_BITS
        if denominator := _common_denominator(scaled.tolist(), bits):
            whole = (scaled * denominator + (1 << bits - 1)) >> bits
            if all(whole[row > 0].sum() - whole[row < 0].sum() == denominator for row in matrix):
                return whole.tolist(), denominator
    raise ProofError("the integer coefficients of this facet could not be recovered")


def _common_denominator(scaled: list[int], bits: int) -> int | None:
    """Return the least common denominator of ``scaled / 2^bits``, if the bits are enough."""
    largest, denominator = 1 << bits // 2 - 16, 1
    for value in scaled:
        fraction = Fraction(value * denominator % (1 << bits), 1 << bits)
        denominator *= fraction.limit_denominator(largest).denominator
        if denominator > largest:
            return None
    return denominator
