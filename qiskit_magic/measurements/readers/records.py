"""Tables as Python objects or JSON: records, mappings of columns or of rows, and data frames."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ..checks import shown
from .notation import is_label
from .tables import Describe, Table, read_header

_MAX_COLUMNS = 1000

# The names of the columns, and the place and the cells of each row.
_Content = tuple[list[Any], list[tuple[Any, Iterable[Any]]]]


def is_records(data: Any) -> bool:
    """Whether this is a list of mappings."""
    listed = isinstance(data, list | tuple) and len(data) > 0
    return listed and all(isinstance(item, Mapping) for item in data)


def object_table(data: Any, describe: Describe, chosen: Mapping[str, str]) -> Table | None:
    """Return the table that an object holds, if its columns have names of a known kind."""
    if hasattr(data, "reset_index"):
        (names, rows), describe = _of_frame(data), lambda row: f"row {shown(row)}"
    elif isinstance(data, list | tuple) and data:
        # pyQuil's results turn themselves into records.
        records = [x.serializable() if hasattr(x, "serializable") else x for x in data]
        names, rows = _of_records(dict(enumerate(records)))
    else:
        names, rows = _of_mapping(data) if isinstance(data, Mapping) and data else ([], [])
    header = read_header([_as_cell(name) for name in names], chosen)
    if header.kind is None:
        return None
    return Table(header, lambda: ((at, [*map(_as_cell, row)]) for at, row in rows), describe)


def _of_records(records: Mapping[Any, Any]) -> _Content:
    rows = records.values() if is_records([*records.values()]) else ()
    names = list(dict.fromkeys(name for record in rows for name in record))
    if not 0 < len(names) <= _MAX_COLUMNS:
        return [], []
    return names, [((key,), [*map(record.get, names)]) for key, record in records.items()]


def _of_mapping(data: Mapping[Any, Any]) -> _Content:
    """Read a record for each Pauli, or a list for each column."""
    key, first = next(iter(data.items()))
    if is_label(key):
        # Counts, and values with nothing but their errors, need no table.
        words = [x for x in first if str(x)[:1].isalpha()] if isinstance(first, Mapping) else []
        if {*words} <= {"value", "std_error"} or not is_records([*data.values()]):
            return [], []
        return _of_records({label: {"pauli": label, **row} for label, row in data.items()})
    columns = [[*x.values()] if isinstance(x, Mapping) else x for x in data.values()]
    if not all(isinstance(x, list) and x and len(x) == len(columns[0]) for x in columns):
        return [], []
    if any(isinstance(column[0], list | Mapping) for column in columns):
        return [], []
    return list(data), [((key, at), row) for at, row in enumerate(zip(*columns, strict=True))]


def _of_frame(frame: Any) -> _Content:
    """Read a pandas table. Its index is a column too, unless it merely numbers the rows."""
    if not hasattr(frame, "columns"):
        frame = frame.to_frame(frame.name or "count")
    levels = frame.index.nlevels
    names = [name or "" for name in frame.index.names]
    if levels == 2 and not any(names):
        names = ["basis", "outcome"]
    if any(name and name in frame.columns for name in names):
        names = [""] * levels
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return [*names, *frame.columns], [
        (index, [*(index if levels > 1 else [index]), *row])
        for index, row in zip(frame.index, cells, strict=True)
    ]


def _as_cell(value: Any) -> str:
    if isinstance(value, complex) and not value.imag:
        value = value.real
    if isinstance(value, float) and not value.is_integer():
        # The extra zeros keep a number such as 1.234 from reading as thousands.
        return re.sub(r"(\.[0-9]+)", r"\g<1>000", repr(float(value)))
    return "" if value is None else str(value).strip()
