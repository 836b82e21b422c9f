"""Data that need no parsing of their own: the package's types, and data among other metadata."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, warn_user
from ..checks import shown
from ..clbits import by_pattern
from ..data import Measurements, ReadoutCalibration
from ..saved import FORMAT
from ..shadows import ClassicalShadow
from ..tables import ValueTable
from . import notation
from .entries import is_setting
from .json_text import Keys
from .options import ReadRequest
from .records import is_records
from .source import Inner, InputSource

_DEPTH = 3
# Metadata of these names cannot change what the numbers mean.
_DESCRIPTIVE = {
    *("description", "comment", "comments", "note", "notes", "name", "title", "author"),
    *("date", "time", "timestamp", "backend", "device", "job_id", "num_qubits", "n_qubits"),
}


def is_own(source: InputSource) -> bool:
    """Whether this is a saved file, or one of the package's own types."""
    data = source.data
    if isinstance(data, Mapping):
        is_ours = isinstance(data.get("format"), str) and data["format"] == FORMAT
        return is_ours or data.keys() >= {"format_version", "num_qubits", "tables"}
    return isinstance(data, Measurements | ValueTable)


def read_own(source: InputSource, options: ReadRequest) -> Measurements:
    """Read what is in Qiskit's order already."""
    data, order = source.data, options.bit_order
    if isinstance(data, ValueTable):
        return Measurements(tables=(options.ordered_table(data),))
    if isinstance(data, Measurements):
        if order == "qiskit":
            return data
        warn_user(
            f"bit_order={order!r} was applied to a Measurements; leave it out here if it was "
            "already given when the data were read"
        )
        return _ordered(data, options)
    if order != "qiskit":
        warn_user("a saved file is always in Qiskit's bit order, so the bit order was not changed")
    return Measurements.from_dict(data)


def _ordered(data: Measurements, options: ReadRequest) -> Measurements:
    """Apply the bit order to finished measurements. Matrices stay listed by qubit."""
    labels, outcomes = options.steps
    calibration, shadow = data.calibration, data.shadow
    if calibration and calibration.counts:
        calibration = ReadoutCalibration(options.ordered_counts(calibration.counts, prepared=True))
    if shadow:
        shadow = ClassicalShadow(shadow.bits[:, ::outcomes], shadow.recipes[:, ::labels])
    parts = by_pattern(data.clbit_counts).items()
    return replace(
        data,
        counts=options.ordered_counts(data.counts),
        clbit_counts=by_pattern({bits: options.ordered_counts(part) for bits, part in parts}),
        tables=tuple(map(options.ordered_table, data.tables)),
        calibration=calibration,
        shadow=shadow,
    )


def is_confusion_matrices(source: InputSource) -> bool:
    """Whether a calibration is a list or an array, and so has one 2x2 matrix for each qubit."""
    if source.arrays:
        return source.array_format == "npy"
    return isinstance(source.data, list | tuple | np.ndarray) and not is_records(source.data)


def read_confusion_matrices(source: InputSource, options: ReadRequest) -> Measurements:
    """Read the matrices, qubit 0 first in any bit order."""
    matrices: Any = source.arrays[""] if source.arrays else source.data
    return Measurements(calibration=ReadoutCalibration(matrices=matrices))


def is_wrapped(source: InputSource) -> bool:
    """Whether data stand in a mapping with other metadata, as a laboratory's script writes them."""
    data = source.data
    if not isinstance(data, Mapping) or (is_setting(data) and notation.is_label(data["basis"])):
        return False
    if isinstance(data.get("counts"), Mapping) or _metadata_beside(data):
        return True
    return not any(_is_entry(*item) for item in data.items()) and any(_places(data))


def read_wrapped(source: InputSource, options: ReadRequest) -> Inner:
    """Return the data, with any shots that stand beside them."""
    data, shots, unread = source.data, None, []
    has_counts = isinstance(data.get("counts"), Mapping)
    beside = [] if has_counts else _metadata_beside(data)
    if beside:
        inner = source.part({key: value for key, value in data.items() if key not in beside})
        shots, unread = data.get("shots"), beside
    else:
        keys, *others = [("counts",)] if has_counts else _places(data)
        if others:
            raise InputError(
                f"there are data under both {shown(keys[-1])} and {shown(others[0][-1])}; put "
                "each in a file of its own"
            )
        for key in keys:
            unread += [other for other in data if other != key]
            shots, data = data.get("shots", shots), data[key]
        inner = source.part(data, *keys)
    unread = [key for key in unread if key != "shots" and key not in _DESCRIPTIVE]
    if unread:
        warn_user(f"only the counts or values were read, and not {shown(unread)}")
    if options.shots is None and shots is not None and inner.entries and inner.entries.counts:
        options = options.replace(shots=shots)
    return Inner(inner, options)


def _is_entry(key: Any, value: Any) -> bool:
    """Whether this is a basis with its counts, a Pauli with its value, or a projector's count."""
    if isinstance(value, Mapping | list | tuple):
        return notation.is_label(key)
    return notation.is_projector(key) and key == str(key).upper() and not isinstance(value, str)


def _holds_data(value: Any) -> bool:
    if is_records(value):
        names = {str(name).lower() for name in value[0]}
        return bool(names & {"basis", "pauli", "projector"}) and len(names) > 1
    if not isinstance(value, Mapping):
        return False
    marks = ({"bits", "recipes"}, {"values", "covariance"}, {"results", "success"}, {"__type__"})
    if any(value.keys() >= mark for mark in marks):
        return value.get("__type__") in (None, "PrimitiveResult", "Result")
    return 2 * sum(_is_entry(*item) for item in value.items()) > len(value)


def _places(data: Mapping[Any, Any], keys: Keys = ()) -> Iterator[Keys]:
    for key, value in data.items():
        if _holds_data(value):
            yield (*keys, key)
        elif isinstance(value, Mapping) and len(keys) + 1 < _DEPTH:
            yield from _places(value, (*keys, key))


def _metadata_beside(data: Mapping[Any, Any]) -> list[Any]:
    """Return the keys that stand among the bases and are surely no misspelt ones."""
    if not any(_is_entry(*item) for item in data.items()):
        return []
    return [
        key
        for key, value in data.items()
        if isinstance(key, str)
        and not (notation.is_label(key) or notation.is_projector(key))
        and (key in _DESCRIPTIVE or key in ("shots", "metadata") or isinstance(value, str))
    ]
