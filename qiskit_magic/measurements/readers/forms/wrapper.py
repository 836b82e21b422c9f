"""Data inside a mapping with other metadata, as a laboratory's own script writes them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ....errors import InputError, warn_user
from ...checks import shown
from ..form import Form, Inner
from ..parsing import cells
from ..parsing.mappings import is_records
from ..parsing.source import Source
from ..read_options import ReadOptions

Keys = tuple[Any, ...]

_DEPTH = 3
# Metadata of these names cannot change what the numbers mean.
_DESCRIPTIVE = {
    *("description", "comment", "comments", "note", "notes", "name", "title", "author"),
    *("date", "time", "timestamp", "backend", "device", "job_id", "num_qubits", "n_qubits"),
}


def _is_entry(key: Any, value: Any) -> bool:
    """Whether this is a basis with its counts, a Pauli with its value, or a projector's count."""
    if isinstance(value, Mapping | list | tuple):
        return cells.is_label(key)
    return cells.is_projector(key) and key == str(key).upper() and not isinstance(value, str)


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
        and not (cells.is_label(key) or cells.is_projector(key))
        and (key in _DESCRIPTIVE or key in ("shots", "metadata") or isinstance(value, str))
    ]


def _matches(source: Source) -> bool:
    data = source.data
    if not isinstance(data, Mapping):
        return False
    if isinstance(data.get("counts"), Mapping) or _metadata_beside(data):
        return True
    return not any(_is_entry(*item) for item in data.items()) and any(_places(data))


def _read(source: Source, options: ReadOptions) -> Inner:
    data, shots, unread = source.data, None, []
    if beside := not isinstance(data.get("counts"), Mapping) and _metadata_beside(data):
        inner = source.part({key: value for key, value in data.items() if key not in beside})
        shots, unread = data.get("shots"), beside
    else:
        keys, *others = [("counts",)] if isinstance(data.get("counts"), Mapping) else _places(data)
        if others:
            raise InputError(
                f"there are data under both {shown(keys[-1])} and {shown(others[0][-1])}; put "
                "each in a file of its own"
            )
        for key in keys:
            unread += [other for other in data if other != key]
            shots, data = data.get("shots", shots), data[key]
        inner = source.part(data, *keys)
    if unread := [key for key in unread if key != "shots" and key not in _DESCRIPTIVE]:
        warn_user(f"only the counts or values were read, and not {shown(unread)}")
    if options.shots is None and shots is not None and inner.entries and inner.entries.counts:
        options = replace(options, shots=shots)
    return Inner(inner, options)


FORM = Form(
    "data among other metadata",
    _matches,
    _read,
    options=("bit_order", "shots", "decimal", "registers", "covariance"),
)
