"""A cheap approximate inverse of sum_j w_j S_j S_j^T, from the mean of the states alone.

Seen as an operator on matrices X, that sum is sum_j w_j psi_j <psi_j|X|psi_j>. If the kets were
Gaussian with the covariance R = sum_j w_j psi_j / sum_j w_j, it would be proportional to
R X R + R tr(R X), whose inverse is R^-1 X R^-1 - R^-1 tr(R^-1 X) / (2^n + 1). Stabilizer states
come close to that, so two matrix products remove most of the spread of the eigenvalues.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...pauli.indexing import Floats, Ints, from_masks, qubit_count, walsh_hadamard
from .standard_form import Rows

Matrix = NDArray[np.complex64]
#: Smaller eigenvalues of R, relative to their mean, count as this.
_FLOOR = 0.05


@cache
def _tables(num_qubits: int) -> tuple[Ints, Matrix, NDArray[np.float32], Ints]:
    """Return each Pauli's index and phase at [z, x], the Hadamard matrix, and where entries go."""
    size = 1 << num_qubits
    z, x = np.arange(size)[:, None], np.arange(size)
    phases = np.array([1, 1j, -1, -1j], np.complex64)[np.bitwise_count(x & z) & 3]
    hadamard = walsh_hadamard(np.eye(size)).astype(np.float32)
    return from_masks(x, z, num_qubits), phases, hadamard, z * size + (z ^ x)


def _matrix(vector: Floats) -> Matrix:
    """Return the transpose of sum_P v_P P."""
    indices, phases, hadamard, shifted = _tables(qubit_count(vector))
    terms = vector.astype(np.float32)[indices] * phases
    return (hadamard @ terms.view(np.float32)).view(np.complex64).ravel()[shifted]


def _vector(matrix: Matrix) -> Floats:
    """Undo ``_matrix``."""
    indices, phases, hadamard, shifted = _tables(len(matrix).bit_length() - 1)
    terms = (hadamard @ matrix.ravel()[shifted].view(np.float32)).view(np.complex64)
    vector = np.empty(matrix.size)
    vector[indices] = (terms * phases.conj()).real / len(matrix)
    return vector


class Preconditioner:
    """The inverse for some rows, scaled so that it divides by their sizes if R is white noise.

    Args:
        rows: The rows.
        sums: The sum of R's Pauli vector over each row.
        blend: How much white noise to add to R.
    """

    def __init__(self, rows: Rows, sums: Floats, blend: float = 0.0) -> None:
        self._rows = rows
        mean = rows.spread(sums / rows.sizes)
        values, kets = np.linalg.eigh(_matrix(np.append(1, mean[1:])))
        values = (np.maximum(values, _FLOOR) + blend) / (1 + blend)
        self._inverse = ((kets / values) @ kets.conj().T).astype(np.complex64)
        self._trace = _vector(self._inverse)
        self._border: Floats | None = None
        if not rows.first:
            # Without the identity's row, the inverse is a Schur complement of the whole one.
            self._border = self._whole(np.eye(1, len(mean))[0])

    def _whole(self, vector: Floats) -> Floats:
        size = len(self._inverse)
        image = _vector(self._inverse @ _matrix(vector) @ self._inverse)
        return image - self._trace * (self._trace @ vector * size / (size + 1))

    def __call__(self, residual: Floats) -> Floats:
        """Return the approximate solution for a residual of the rows."""
        rows = self._rows
        scale = float(np.abs(residual).max()) or 1.0
        image = self._whole(rows.spread(residual / (scale * rows.sizes)))
        if self._border is not None:
            image -= self._border * (image[0] / self._border[0])
        return rows.gather(image) * scale / rows.sizes
