"""Tables of expectation values, with their errors or their covariance matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..pauli.indexing import Floats
from .checks import FrozenDict, check_mapping, check_number, check_string, shown

# What printing to two or three digits can do: to an error against the root of its variance, and
# to the lowest eigenvalue of a correlation matrix.
_ERROR_MISMATCH = 0.1
_NEGATIVE_EIGENVALUE = 0.02


@dataclass(frozen=True, init=False, eq=False)
class ValueTable:
    """Expectation values of Pauli strings, with their standard errors.

    Attributes:
        values: ``(value, std_error)`` for each Pauli label, sorted by label. An error of 0 means
            exact. With a covariance, plain values will do. The identity is left out.
        correlated: Whether the errors within this table may be correlated, as they are when
            several Paulis come from the same shots. It is true if there is a covariance.
        covariance: The covariance matrix of the values, or None. Give its rows in the order in
            which ``values`` lists the labels. It is stored in the sorted order, like them.

    Example:
        >>> from qiskit_magic import ValueTable
        >>> table = ValueTable({"Z": 0.1, "X": 0.7}, covariance=[[0.25, 0.01], [0.01, 0.0625]])
        >>> table.values
        {'X': (0.7, 0.25), 'Z': (0.1, 0.5)}
    """

    values: Mapping[str, tuple[float, float]]
    correlated: bool = False
    covariance: Floats | None = None

    def __init__(
        self,
        values: Mapping[str, tuple[float, float] | float],
        correlated: bool = False,
        covariance: ArrayLike | None = None,
    ) -> None:
        given = check_mapping(values, "(value, std_error) for each Pauli")
        matrix = None if covariance is None else _checked_covariance(covariance, list(given))
        entries, rows, width = {}, {}, None
        for row, (label, entry) in enumerate(given.items()):
            label = check_string(label, "IXYZ", "Pauli", width)
            width = len(label)
            pair = _entry(label, entry, None if matrix is None else float(matrix[row, row] ** 0.5))
            if label.strip("I"):
                entries[label], rows[label] = pair, row
        if not entries:
            raise InputError("the table holds no Pauli other than the identity")
        if not isinstance(correlated, bool | np.bool_):
            hint = "; a matrix goes in covariance=" if np.iterable(correlated) else ""
            raise InputError(f"correlated must be true or false, not {shown(correlated)}{hint}")
        if matrix is not None:
            order = [rows[label] for label in sorted(rows)]
            matrix = matrix[np.ix_(order, order)]
            matrix.flags.writeable = False
        object.__setattr__(self, "values", FrozenDict(sorted(entries.items())))
        object.__setattr__(self, "correlated", bool(correlated) or matrix is not None)
        object.__setattr__(self, "covariance", matrix)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ValueTable) and self.to_dict() == other.to_dict()

    @property
    def num_qubits(self) -> int:
        """The length of the labels."""
        return len(next(iter(self.values)))

    def to_dict(self) -> dict[str, Any]:
        """Return the constructor's arguments, ready for JSON."""
        matrix = {} if self.covariance is None else {"covariance": self.covariance.tolist()}
        return {"values": self.values, "correlated": self.correlated, **matrix}

    def relabelled(self, rename: Callable[[str], str]) -> ValueTable | None:
        """Return the table with its qubits moved or left out, or None if no Pauli is left.

        A Pauli is dropped if its new label has lost a letter other than I.
        """
        entries, rows = {}, []
        for row, (label, entry) in enumerate(self.values.items()):
            new = rename(label)
            if weight(new) == weight(label):
                entries[new] = entry
                rows.append(row)
        matrix = None if self.covariance is None else self.covariance[np.ix_(rows, rows)]
        return ValueTable(entries, self.correlated, matrix) if entries else None

    def marginal(self, qubits: Sequence[int]) -> ValueTable | None:
        """Return the Paulis that act on these qubits alone, or None if there is none."""
        return self.relabelled(lambda label: on_qubits(label, qubits))


def on_qubits(label: str, qubits: Sequence[int]) -> str:
    """Return the letters of some qubits, the first of them rightmost."""
    return "".join(label[-1 - qubit] for qubit in reversed(qubits))


def weight(label: str) -> int:
    """Return the number of letters other than I."""
    return len(label) - label.count("I")


def _entry(label: str, entry: Any, deviation: float | None) -> tuple[float, float]:
    """Return a value and its error. ``deviation`` is the error that a covariance gives."""
    entry = entry.tolist() if isinstance(entry, np.ndarray) else entry
    if deviation is not None and not isinstance(entry, list | tuple):
        entry = (entry, deviation)
    if not isinstance(entry, list | tuple) or len(entry) != 2:
        raise InputError(f"Pauli {label} needs (value, std_error), not {shown(entry)}")
    value = check_number(entry[0], f"the value of {label}")
    error = check_number(entry[1], f"the std_error of {label}")
    if error < 0:
        raise InputError(f"the std_error of {label} is negative ({error:g})")
    if deviation is not None and abs(error - deviation) > _ERROR_MISMATCH * deviation:
        raise InputError(
            f"the std_error of {label} is {error:g}, but the covariance gives {deviation:g}; its "
            "rows must follow the order of the values, and a correlation matrix must first be "
            "multiplied by the errors"
        )
    return value, error if deviation is None else deviation


def _checked_covariance(covariance: ArrayLike, labels: list[Any]) -> Floats:
    try:
        matrix = np.asarray(covariance)
    except ValueError:
        raise InputError("the rows of the covariance differ in length") from None
    size = len(labels)
    if matrix.shape != (size, size):
        raise InputError(
            f"the covariance of {size} values must be {size} by {size}, not of shape {matrix.shape}"
        )
    if matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
        raise InputError("the covariance must hold finite real numbers")
    variances = matrix.diagonal().astype(float)
    if (variances < 0).any():
        raise InputError(f"the variance of {shown(labels[variances.argmin()])} is negative")
    if matrix[variances == 0].any() or matrix[:, variances == 0].any():
        raise InputError("a value of variance 0 cannot have a covariance with another")
    scale = np.sqrt(np.where(variances > 0, variances, 1))
    correlation = matrix / scale / scale[:, None]
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-3):
        raise InputError("the covariance is not symmetric; fill in both of its triangles")
    try:
        np.linalg.cholesky(correlation + _NEGATIVE_EIGENVALUE * np.eye(size))
    except np.linalg.LinAlgError:
        raise InputError(
            "the covariance is not positive semidefinite: it gives some sum of the values a "
            "negative variance"
        ) from None
    return np.asarray(matrix / 2 + matrix.T / 2, dtype=float)
