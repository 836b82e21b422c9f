"""The covariance matrix of a table of values, from a file or from Python."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....errors import InputError
from ....pauli.indexing import Floats
from ...checks import check_mapping, shown
from . import cells
from .csv_text import content_lines, split_line
from .number_text import read_numbers
from .source import Source
from .text import naming


def read_covariance(given: Any, labels: Sequence[str]) -> Floats:
    """Return the matrix in the order of ``labels``. One without labels must have that order."""
    is_path = isinstance(given, str | os.PathLike)
    with naming(os.fspath(given) if is_path else "the covariance"):
        given = _from_file(Source.from_path(given)) if is_path else given
        if hasattr(given, "columns") and any(map(cells.is_label, given.columns)):
            given = dict(given.items() if cells.is_label(given.index[0]) else _named(given))
        if isinstance(given, Mapping):
            given = [_in_order(row, labels) for row in _in_order(given, labels)]
        try:
            matrix = np.array(given)
        except ValueError:
            raise InputError("the rows differ in length") from None
        if matrix.shape != (len(labels),) * 2:
            raise InputError(
                f"{len(labels)} values need a {len(labels)} by {len(labels)} matrix, not one of "
                f"shape {matrix.shape}"
            )
        if matrix.dtype.kind not in "iufc" or not np.isfinite(matrix).all() or matrix.imag.any():
            raise InputError("the matrix must hold finite real numbers")
        return matrix.real.astype(float)


def _named(frame: Any) -> Any:
    """Return the columns of a data frame whose rows are numbered, with the rows named alike."""
    return ((name, dict(zip(frame.columns, frame[name], strict=False))) for name in frame.columns)


def _in_order(entries: Any, labels: Sequence[str]) -> list[Any]:
    entries = entries.to_dict() if hasattr(entries, "to_dict") else entries
    found = {cells.letters(key): x for key, x in check_mapping(entries, "a row by Pauli").items()}
    if missing := [label for label in labels if label not in found]:
        raise InputError(f"there is no entry for {shown(missing[0])}")
    return [found[label] for label in labels]


def _from_file(source: Source) -> Any:
    if len(source.arrays) > 1:
        raise InputError(f"the file holds {shown(list(source.arrays))}; save the matrix alone")
    if source.arrays:
        return next(iter(source.arrays.values()))
    if source.data is not None:
        return source.data
    rows = [(number, split_line(line)) for number, line in content_lines(source.text)]
    for start, (_, names) in enumerate(rows):
        labels = [*filter(cells.is_label, names)]
        if labels and len(labels) >= len([*filter(None, names)]) - 1 > -1:
            return _labelled(labels, rows[start + 1 :])
    for matrix in read_numbers(source.text):
        if matrix.shape[0] == matrix.shape[1]:
            return matrix
    raise InputError("the numbers do not make a square matrix")


def _labelled(labels: list[str], rows: list[tuple[int, list[str]]]) -> dict[str, Any]:
    """Read the rows below a header of Paulis. Each may begin with its own Pauli."""
    if len(rows) != len(labels):
        raise InputError(f"the header names {len(labels)} Paulis, and {len(rows)} rows follow")
    matrix = {}
    for label, (number, row) in zip(labels, rows, strict=True):
        with naming(f"line {number}"):
            row = [*filter(None, row)]
            name = row.pop(0) if cells.is_label(row[0]) else label
            if len(row) != len(labels):
                raise InputError(f"{len(row)} numbers where the header names {len(labels)} Paulis")
            numbers = [cells.small_number(cell, "a covariance") for cell in row]
        matrix[name] = dict(zip(labels, numbers, strict=True))
    return matrix
