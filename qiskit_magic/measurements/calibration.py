"""What is known of the readout error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .checks import FrozenDict, check_counts, check_mapping, check_string, check_width, shown
from .counts import Counts, ShotArray, add_counts


@dataclass(frozen=True)
class ReadoutCalibration:
    """What is known of the readout error: calibration shots, or confusion matrices.

    Attributes:
        counts: The outcomes read for each prepared bit string. Every qubit must have been
            prepared in both 0 and 1; all zeros and all ones are enough.
        matrices: One 2x2 matrix for each qubit, qubit 0 first, taken as exact. Entry
            ``[read][prepared]`` is a probability, so each column sums to 1.

    Example:
        >>> from qiskit_magic import ReadoutCalibration
        >>> ReadoutCalibration({"00": {"00": 98, "01": 2}, "11": {"11": 95, "10": 5}}).num_qubits
        2
    """

    counts: Counts | None = None
    matrices: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if (self.counts is None) == (self.matrices is None):
            raise InputError("a readout calibration takes either counts or matrices")
        if self.counts is not None:
            object.__setattr__(self, "counts", _calibration_counts(self.counts))
        else:
            object.__setattr__(self, "matrices", _confusion_matrices(self.matrices))

    @property
    def num_qubits(self) -> int:
        """The number of qubits that were calibrated."""
        return len(next(iter(self.counts))) if self.counts else len(self.matrices or ())

    def marginal(self, qubits: Sequence[int]) -> ReadoutCalibration:
        """Return the calibration of some qubits, in this order."""
        if self.matrices is not None:
            return ReadoutCalibration(matrices=[self.matrices[qubit] for qubit in qubits])
        return ReadoutCalibration(ShotArray(self.counts or {}, self.num_qubits).marginal(qubits))


def pool_calibrations(calibrations: list[ReadoutCalibration]) -> ReadoutCalibration | None:
    """Add up the calibration shots of several runs."""
    # One calibration is often attached to several runs, and its shots must count once.
    distinct = [each for i, each in enumerate(calibrations) if each not in calibrations[:i]]
    if len(distinct) < 2:
        return distinct[0] if distinct else None
    if any(each.counts is None for each in distinct):
        raise InputError("cannot merge runs with different confusion matrices; analyse them apart")
    return ReadoutCalibration(counts=add_counts([each.counts or {} for each in distinct]))


def _calibration_counts(counts: object) -> Counts:
    checked, width = {}, None
    for prepared, outcomes in check_mapping(counts, "counts for each prepared state").items():
        prepared = check_string(prepared, "01", "prepared state", width)
        width = len(prepared)
        if read := check_counts(outcomes, width, f"prepared state {prepared}"):
            checked[prepared] = FrozenDict(read)
    if not checked:
        raise InputError("the calibration holds no shots")
    for qubit in range(width or 0):
        if len({prepared[-1 - qubit] for prepared in checked}) < 2:
            raise InputError(f"the calibration must prepare qubit {qubit} in both 0 and 1")
    return FrozenDict(sorted(checked.items()))


def _confusion_matrices(matrices: Any) -> tuple[Any, ...]:
    try:
        array = np.array(matrices, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim != 3 or array.shape[1:] != (2, 2) or not len(array):
        raise InputError(f"expected one 2x2 confusion matrix a qubit, found {shown(matrices)}")
    check_width(len(array))
    for qubit, matrix in enumerate(array):
        where = f"the confusion matrix of qubit {qubit}"
        if not np.all((matrix >= 0) & (matrix <= 1)):
            raise InputError(f"{where} has an entry that is not a probability")
        if not np.allclose(matrix.sum(axis=0), 1, rtol=0, atol=1e-6):
            transposed = np.allclose(matrix.sum(axis=1), 1, rtol=0, atol=1e-6)
            hint = "; its rows do, so transpose it" if transposed else ""
            raise InputError(f"{where} is [read][prepared], so its columns must sum to 1{hint}")
        if abs(matrix[0, 0] - matrix[0, 1]) < 1e-6:
            raise InputError(f"{where} reads 0 and 1 alike, so it cannot be inverted")
    return tuple(tuple(map(tuple, matrix)) for matrix in array.tolist())
