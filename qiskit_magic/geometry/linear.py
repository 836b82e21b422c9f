"""Linear algebra on stabilizer vectors: a growing span, and an exact integer solve."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ..errors import ProofError
from ..pauli.indexing import Floats
from ..polytope import state_vectors
from .vertices import Codes

_INDEPENDENT = 1e-7
_LIFT_BITS = 20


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
            self.free = _reflect(self.free, reflectors[:, :rank], scales[:rank])[:, rank:]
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


def _reflect(matrix: Floats, reflectors: Floats, scales: Floats) -> Floats:
    """Multiply from the right by the Q of a QR factorisation, without forming it."""
    from scipy.linalg.lapack import dormqr

    return dormqr("R", "N", reflectors, scales, matrix, 64 * len(matrix) + 4160)[0]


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
