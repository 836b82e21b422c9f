"""Counts or values as they were written, each with its place for the sake of messages.

Tables and mappings in any layout become ``Entries``. What is left to read is their notation.
"""

import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError, warn_user
from ..checks import check_mapping, check_width, shown
from . import notation
from .json_text import Document, describe_keys
from .options import ReadRequest
from .records import is_records
from .tables import Describe, Header, Table, warn_of_unread
from .text import placed

#: A place and a label, then an outcome and its count, or a value and its error.
Entry = tuple[Any, Any, Any, Any]


@dataclass
class Entries:
    """The content of a table or a mapping. It holds either counts or values.

    Attributes:
        describe: Names a place.
        counts: The place, setting, outcome and count of each entry.
        values: The place, Pauli, value and error (or None) of each entry.
        totals: The place, setting and number of each shot count that the data state.
        columns: The bits of each count in other columns, by the column's name.
        registers: The names of the groups of bits in each outcome, from left to right, if known.
        unit: What the numbers of one basis add up to if they are declared to be probabilities.
        single_shots: Whether the counts were added up from a list of shots.
        bare_pairs: Whether only their order says which number is the value and which the error.
        comma_separated: Whether commas part the cells, which speaks against a decimal comma.
        ends_abruptly: For text with a row for each outcome, whether its last line is open.
        gap: The place of the first empty cell that was read as 0.
        unread: The names of other columns of numbers, that of the column read, and its role.
    """

    describe: Describe
    counts: list[Entry] = field(default_factory=list)
    values: list[Entry] = field(default_factory=list)
    totals: list[tuple[Any, Any, Any]] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    registers: tuple[str, ...] = ()
    unit: int | None = None
    single_shots: bool = False
    bare_pairs: bool = False
    comma_separated: bool = False
    ends_abruptly: bool | None = None
    gap: Any = None
    unread: tuple[Sequence[str], str, str] | None = None

    def warn_of_unread(self, options: ReadRequest, *used: str) -> None:
        """Name the columns that were passed over, unless the user chose the columns."""
        if self.unread is None:
            options.without("data that are no table", "columns")
        elif not options.columns:
            names, read, role = self.unread
            warn_of_unread([name for name in names if name not in used], read, role)

    def error(self, place: Any, cause: InputError | str) -> InputError:
        """Return an error that names a place."""
        return placed(self.describe(place), cause)

    def repeated(self, what: str, earlier: Any) -> InputError:
        """Return the error for an entry that is given twice."""
        return InputError(
            f"{what} was already given at {self.describe(earlier)}; remove a copy, or put "
            "separate runs in separate files and merge them"
        )


class Labels:
    """Reads Pauli labels, and checks that they have one length."""

    def __init__(self, what: str) -> None:
        self._what, self._width, self._alternating = what, 0, True

    def read(self, cell: Any) -> str:
        """Return the label in a cell."""
        what, label = self._what, notation.pauli_or_none(cell)
        if label is None:
            if isinstance(cell, str) and not cell.strip():
                raise InputError(f"the {what} is missing")
            raise InputError(f"{what} {shown(cell)} is not one of I, X, Y, Z for each qubit")
        if not self._width:
            check_width(len(label))
            self._width = len(label)
        if len(label) != self._width:
            raise InputError(
                f"{what} {shown(label)} is on {len(label)} qubit(s), the first on {self._width}"
            )
        if self._alternating:
            self._alternating = bool(re.fullmatch("[IXYZ](_[IXYZ])+", notation.letters(cell)))
        return label

    def warn_of_separators(self) -> None:
        """Warn if every label has the shape of ``X_Z``, where ``_`` may only part the letters."""
        if self._width and self._alternating:
            warn_user(
                f"each _ was read as an identity, as in Stim, which makes {self._width} qubits; "
                "if it only parts the letters, remove it"
            )


def table_entries(table: Table) -> Entries | None:
    """Return a table's counts or values, or None if it has no column of outcomes or of values."""
    header, roles = table.header, table.header.roles
    if header.kind in ("totals", "state"):
        return _printed_counts(table)
    entries = Entries(table.describe, unit=header.unit, comma_separated=table.comma_separated)
    if header.kind == "values":
        label, value, error = roles["label"], roles["value"], roles.get("error")
        for place, row in table.rows():
            entries.values.append((place, row[label], row[value], _cell(row, error)))
            if stated := _cell(row, roles.get("shots", roles.get("count"))):
                entries.totals.append((place, row[label], stated))
    elif header.kind == "long":
        _add_outcomes(table, entries)
    elif header.kind == "shots":
        _add_shots(table, entries)
    else:
        _add_spread(table, entries)
    role = "value" if entries.values else "probability" if header.unit else "count"
    read = (header.names[roles[role]], role) if role in roles else ("", "")
    entries.unread = (table.unread_columns(), *read)
    return entries


def _cell(row: list[str], column: int | None) -> str | None:
    return None if column is None else row[column]


def _add_outcomes(table: Table, entries: Entries) -> None:
    """Read a row for each outcome, and any other column for as long as it holds bits."""
    roles, others = table.header.roles, table.header.others
    label, outcome, total = roles["label"], roles["outcome"], roles.get("shots")
    number = roles["count"] if "count" in roles else roles["probability"]
    columns: dict[int, list[str]] = {column: [] for column in others}
    for place, row in table.rows():
        # Labels and outcomes recur, and one copy of each saves much memory.
        setting = sys.intern(row[label])
        entries.counts.append((place, setting, sys.intern(row[outcome]), row[number]))
        if stated := _cell(row, total):
            entries.totals.append((place, setting, stated))
        for column in [*columns] if columns else ():
            if notation.is_bits(bits := notation.outcome_or_none(row[column]) or ""):
                columns[column].append(sys.intern(bits))
            else:
                del columns[column]
    entries.columns = {others[column]: bits for column, bits in columns.items()}
    entries.ends_abruptly = table.ends_abruptly


def _add_shots(table: Table, entries: Entries) -> None:
    """Read a row for each shot. Any other column must hold bits, or it may be the count."""
    roles, others = table.header.roles, table.header.others
    wanted = [roles["label"], roles["outcome"], *others]
    seen: dict[tuple[str, ...], list[Any]] = {}
    for place, row in table.rows():
        seen.setdefault(tuple([row[column] for column in wanted]), [place, 0])[1] += 1
    entries.counts = [(place, *key[:2], count) for key, (place, count) in seen.items()]
    entries.columns = {name: [key[i] for key in seen] for i, name in enumerate(others.values(), 2)}
    entries.single_shots = True
    bases = {key[0] for key in seen}
    # Real shots repeat, unless they are of many qubits in bases drawn at random.
    is_shadow = min(map(len, bases)) > 4 and 2 * len(bases) > len(seen) > 10
    is_list = is_shadow or any(count > 1 for _, count in seen.values())
    if not is_list or not all(notation.is_bits(cell) for key in seen for cell in key[2:]):
        raise InputError("the count column is missing; name it count")


def _add_spread(table: Table, entries: Entries) -> None:
    """Read a column for each outcome, or a column for each basis."""
    header = table.header
    is_wide = header.kind == "wide"
    total = header.roles.get("shots") if is_wide else None
    for place, row in table.rows():
        key = row[header.key]
        for column, name in header.spread.items():
            setting, outcome = (key, name) if is_wide else (name, key)
            # Tables made from Qiskit's counts leave a gap where an outcome never came up.
            entries.counts.append((place, setting, outcome, row[column] or "0"))
            if entries.gap is None and not row[column]:
                entries.gap = place
        if stated := _cell(row, total):
            entries.totals.append((place, key, stated))
    if is_wide:
        _check_no_outcome_is_missed(header, len(notation.letters(entries.counts[0][1])))


def _check_no_outcome_is_missed(header: Header, width: int) -> None:
    """Other columns are ignored, unless one of them could be a misspelt outcome."""
    for column, name in enumerate(header.names):
        known = column in header.spread or column in header.roles.values()
        doubtful = len(name) <= width + 1 or re.search("[01]", name)
        if doubtful and not known and len(header.spread) < 2**width:
            if name:
                raise InputError(f"the header's column {shown(name)} is not an outcome")
            if header.key < column < max(header.spread):
                raise InputError(f"column {column + 1} of the header is empty; name its outcome")


def _printed_counts(table: Table) -> Entries | None:
    """Read a row for each basis, whose counts are a printed dictionary in one cell."""
    roles, places, records = table.header.roles, [], []
    if not {"label", "count"} <= roles.keys() or "{" not in next(table.rows())[1][roles["count"]]:
        return None
    for place, row in table.rows():
        try:
            counts = Document(row[roles["count"]]).data
            check_mapping(counts, "counts such as {'0': 480, '1': 520}")
        except InputError as error:
            cause = str(error).removeprefix("line 1").lstrip(":, ")
            raise placed(table.describe(place), type(error)(cause)) from None
        shots = _cell(row, roles.get("shots")) or None
        records.append({"basis": row[roles["label"]], "counts": counts, "shots": shots})
        places.append(place)

    def describe(path: tuple[int, ...]) -> str:
        row = table.describe(places[path[0]])
        return f"{row}, {describe_keys(path[2:])}" if path[2:] else row

    entries = _settings(records, describe)
    entries.unread = table.unread_columns(), table.header.names[roles["count"]], "count"
    return entries


def mapping_entries(data: Any, describe: Describe) -> Entries | None:
    """Read ``{label: counts or value}``, a list of such pairs, or one or more settings."""
    if is_setting(data):
        return _settings([data], lambda path: describe(path[1:]))
    if is_records(data):
        if all(map(is_setting, data)):
            return _settings(data, describe)
        if not all(row and notation.is_label(next(iter(row))) for row in data):
            return None
        pairs, describe = [pair for row in data for pair in row.items()], describe_keys
    elif isinstance(data, Mapping):
        pairs = list(data.items())
    elif isinstance(data, list | tuple) and all(map(_is_pair, data)):
        pairs, describe = list(data), describe_keys
    else:
        return None
    if pairs and _as_counts(pairs[0][1]) is not None:
        if any(notation.is_label(label) or notation.outcome_or_none(label) for label, _ in pairs):
            return _counts(pairs, describe)
    elif any(notation.is_label(label) for label, _ in pairs):
        return _values(pairs, describe)
    return None


def is_setting(data: Any) -> bool:
    """Whether this is a record such as ``{"basis": "XZ", "counts": {"01": 480}}``."""
    return isinstance(data, Mapping) and "basis" in data and isinstance(data.get("counts"), Mapping)


def _as_counts(entry: Any) -> Mapping[Any, Any] | None:
    """Return the counts in the entry of a label, which may be a list of single shots."""
    if isinstance(entry, Mapping):
        first = next(iter(entry.values()), None)
        if len(entry) == 1 and isinstance(first, np.ndarray) and first.ndim == 2:
            return _as_counts(first)  # The one register of pyQuil's or Cirq's result.
        if is_records(rows := entry.get("Histogram")):  # As Azure's service returns it.
            return {row.get("Display"): row.get("Count") for row in rows or ()}
        if isinstance(first, Mapping) and "count" in first:  # A histogram of Azure's.
            return {
                key: x.get("count") if isinstance(x, Mapping) else x for key, x in entry.items()
            }
        return None if "value" in entry else entry
    if hasattr(entry, "get_shots"):  # A result of pytket's.
        return entry.get_counts()
    if isinstance(entry, np.ndarray) and entry.ndim == 2 and entry.dtype.kind in "biu":
        entry = entry.astype(np.int64).tolist()
    if not isinstance(entry, list) or not entry:
        return None
    kinds = {*map(type, entry)}
    if all(issubclass(kind, str) for kind in kinds):
        return Counter(entry) if len(entry) != 2 or not "".join(entry).strip("01 ") else None
    if kinds <= {list, tuple}:
        return Counter(map(str, entry))
    if kinds == {int} and len(entry) > 2 and {*entry} <= {1, -1}:
        # The sign keeps a list of eigenvalues that are all 1 from reading as bits.
        return Counter(f"{shot:+}" for shot in entry)
    return None


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2


def _settings(records: Sequence[Any], describe: Describe) -> Entries:
    entries = Entries(describe)
    others = [key for key, x in records[0].items() if isinstance(x, Mapping) and key != "counts"]
    others = [key for key in others if any(map(notation.is_outcome, records[0][key]))]
    entries.unread = others, "counts", "count"
    for index, record in enumerate(records):
        basis = tuple(record["basis"]) if isinstance(record["basis"], list) else record["basis"]
        for outcome, count in record["counts"].items():
            entries.counts.append(((index, "counts", outcome), basis, outcome, count))
        if record.get("shots") is not None:
            entries.totals.append(((index, "shots"), record["basis"], record["shots"]))
    return entries


def _counts(pairs: Sequence[Any], describe: Describe) -> Entries:
    entries = Entries(describe)
    for label, given in pairs:
        label = tuple(label) if isinstance(label, list) else label
        entry = given if isinstance(given, Mapping) and "value" in given else _as_counts(given)
        if entry is None:
            cause = f"expected a count for each outcome, found {shown(given)}"
            raise entries.error((label,), cause)
        # These two Qiskit classes know their outcomes as numbers, whatever their keys look like.
        if hasattr(entry, "binary_probabilities"):
            if shots := getattr(entry, "shots", None):
                entries.totals.append(((label,), label, shots))
            entry = {hex(outcome): share for outcome, share in entry.items()}
        elif hasattr(entry, "hex_outcomes") and not getattr(entry, "memory_slots", None):
            width = len(notation.letters(label))
            entry = {
                f"0b{key}" if key[:1] == "1" and len(key) < width else key: count
                for key, count in entry.items()
            }
        entries.counts += [((label, key), label, key, count) for key, count in entry.items()]
    return entries


def _values(pairs: Sequence[Any], describe: Describe) -> Entries:
    entries = Entries(describe)
    for label, entry in pairs:
        entry = entry.tolist() if isinstance(entry, np.ndarray) else entry
        entries.bare_pairs |= isinstance(entry, list | tuple)
        if isinstance(entry, Mapping) and "value" in entry:
            entry = entry["value"], entry.get("std_error")
        elif hasattr(entry, "nominal_value"):
            entry = entry.nominal_value, entry.std_dev
        elif not isinstance(entry, list | tuple | Mapping):
            entry = entry, None
        if not _is_pair(entry):
            cause = f"expected [value, std_error], found {shown(entry)}; counts need their outcomes"
            raise entries.error((label,), cause)
        entries.values.append(((label,), label, entry[0], entry[1]))
    return entries
