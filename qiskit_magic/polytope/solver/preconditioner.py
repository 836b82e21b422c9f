"""A cheap approximate inverse of N = A diag(w) A^T + diag(ridge), from its diagonal and its mean.

Let the states have the total weight W, and the mean density matrix R with the Pauli vector r. Their
part of N is W (r r^T + C), where C is their covariance. If the kets were Gaussian, C would be near
the map X -> R X R on matrices, whose inverse takes two matrix products. But stabilizer states hold
the large Paulis of R far more often than that. So the map is scaled, row by row, to the true
diagonal of C, and r r^T is inverted apart by the formula of Sherman and Morrison.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...pauli.indexing import Floats, Ints, from_masks, qubit_count, walsh_hadamard
from .columns import Columns
from .standard_form import Rows

Matrix = NDArray[np.complex64]
#: Smaller eigenvalues of R, relative to their mean, count as this.
_FLOOR = 0.05
#: The eigenvalues are taken to this power, since the scaling of the rows does a part of their work.
_POWER = 0.7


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
    """The approximate inverse for a weight on each column, and a ridge on each row."""

    def __init__(self, rows: Rows, columns: Columns, weights: Floats, ridge: Floats) -> None:
        self._rows = rows
        squares, sums, units, _ = columns.tally(weights)
        self._total = max(sums[0], 1e-6 * ridge.mean(), 1e-300) + rows.first * ridge[0]
        parts = rows.gather(squares), rows.gather(sums) / self._total, units + ridge
        held, self._mean, rest = (rows.spread(part / rows.sizes) for part in parts)
        self._mean[0] = 0
        values, kets = np.linalg.eigh(_matrix(np.append(1, self._mean[1:])))
        values = np.maximum(values, _FLOOR) ** _POWER
        self._inverse = ((kets / values) @ kets.conj().T).astype(np.complex64)
        # The map's diagonal is the sum of R's squared Pauli values, signed by commutation.
        indices, _, hadamard, _ = _tables(qubit_count(held))
        model = np.empty_like(held)
        squared = _vector((kets * values).astype(np.complex64) @ kets.conj().T)[indices] ** 2
        model[indices] = (hadamard @ squared @ hadamard).T
        variance = np.maximum(held - self._total * self._mean**2, 0)
        diagonal = variance + rest
        diagonal[0] = np.inf
        diagonal[diagonal == 0] = np.inf
        # A row that the units and the ridge dominate takes little part in the map.
        self._scale, self._rest = np.sqrt(variance * model) / diagonal, rest / diagonal**2
        self._along_mean = self._without_mean(self._mean)

    def _without_mean(self, vector: Floats) -> Floats:
        scaled = self._scale * vector
        size = float(np.abs(scaled).max()) or 1.0  # This keeps float32 within its range.
        image = _vector(self._inverse @ _matrix(scaled / size) @ self._inverse)
        return size * self._scale * image + self._rest * vector

    def __call__(self, residual: Floats) -> Floats:
        """Return the approximate solution for a residual of the rows."""
        rows, mean = self._rows, self._mean
        vector = rows.spread(residual / rows.sizes)
        if rows.first:
            image = self._without_mean(vector - vector[0] * mean)
            image[0] = vector[0] / self._total - mean @ image
        else:
            image = self._without_mean(vector)
            image -= self._along_mean * (mean @ image) / (1 / self._total + mean @ self._along_mean)
        return rows.gather(image) / rows.sizes
