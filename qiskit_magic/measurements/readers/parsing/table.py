"""A table's rows, from text or from Python objects, and the entries in each of its layouts."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ....errors import InputError
from ...checks import MAX_WIDTH, check_width, shown
from . import cells
from .entries import Describe, Entries
from .header import Header, read_header
from .text import naming

Row = tuple[Any, list[str]]

_SUMMARY = {"total", "totals", "sum", "grand total"}
_COMMA_HINT = "; a number with a comma in it needs quotes, or semicolons between the cells"


@dataclass(frozen=True)
class Table:
    """A header, and a way to go through the rows below it, each with its place."""

    header: Header
    raw_rows: Callable[[], Iterable[Row]]
    describe: Describe
    comma_separated: bool = False
    ends_abruptly: bool | None = None

    def rows(self) -> Iterator[Row]:
        """Yield the rows of data. Refuse those whose cells may have slipped to other columns."""
        header, commas = self.header, self.comma_separated
        if header.twice:
            raise InputError(f"two columns are named {shown(header.twice)}; keep one")
        names, key = [name.lower() for name in header.names], header.key
        size = max(column for column, name in enumerate(names) if name) + 1
        needed = max([*header.roles.values(), *header.spread]) + 1
        after_numbers = max(header.numeric, default=size) + 1
        first, any_short, suspect = True, False, None
        for place, row in self.raw_rows():
            if not any(row):
                continue
            if key >= len(row) or not row[key] or row[key].strip("IXYZixyz01"):
                lowered = [cell.lower() for cell in row]
                is_units = first and not any(map(_is_data, row))
                is_summary = next(filter(None, lowered)).rstrip(":") in _SUMMARY
                if (is_units or is_summary or lowered == names) and not header.holds_data(row):
                    continue
            if first and key < len(row) and len(row[key]) > MAX_WIDTH:
                with naming(self.describe(place)):
                    check_width(len(cells.letters(row[key])))
            first = False
            if len(row) < needed:
                raise InputError(
                    f"{self.describe(place)}: {len(row)} cell(s) where the header has {size}; "
                    "the row is cut short, or has another separator"
                )
            if any(row[size:]):
                cause = f"more cells than the header's {size}{_COMMA_HINT * commas}"
                raise InputError(f"{self.describe(place)}: {cause}")
            if commas and after_numbers < size:
                any_short = any_short or len(row) < size
                if suspect is None and after_numbers < len(row) and row[after_numbers].isdigit():
                    suspect = place
                if any_short and suspect is not None:
                    cause = f"more cells than in other rows{_COMMA_HINT}"
                    raise InputError(f"{self.describe(suspect)}: {cause}")
            yield place, row + [""] * (size - len(row)) if len(row) < size else row
        if first:
            raise InputError("there are no rows of data below the header")


def object_table(
    names: Iterable[Any],
    rows: Callable[[], Iterable[tuple[Any, Iterable[Any]]]],
    describe: Describe,
) -> Table | None:
    """Return a table whose cells are Python objects, with ``None`` for a gap."""
    header = read_header([_as_cell(name) for name in names])
    if header.kind is None:
        return None
    return Table(header, lambda: ((at, [*map(_as_cell, row)]) for at, row in rows()), describe)


def table_entries(table: Table) -> Entries | None:
    """Return a table's counts or values, or None if it has no column of outcomes or of values."""
    header, roles = table.header, table.header.roles
    if header.kind == "totals":
        return None
    entries = Entries(table.describe, unit=header.unit, comma_separated=table.comma_separated)
    if header.kind == "values":
        label, value, error = roles["label"], roles["value"], roles.get("error")
        for place, row in table.rows():
            entries.values.append((place, row[label], row[value], _cell(row, error)))
    elif header.kind == "long":
        _add_outcomes(table, entries)
    elif header.kind == "shots":
        _add_shots(table, entries)
    else:
        _add_spread(table, entries)
    return entries


def _is_data(cell: str) -> bool:
    named = cell == cell.upper() and (cells.is_label(cell) or cells.is_projector(cell))
    return named or bool(re.search("[0-9]", cell))


def _cell(row: list[str], column: int | None) -> str | None:
    return None if column is None else row[column]


def _as_cell(value: Any) -> str:
    if isinstance(value, complex) and not value.imag:
        value = value.real
    if isinstance(value, float) and not value.is_integer():
        # The extra zeros keep a number such as 1.234 from reading as thousands.
        mantissa, mark, exponent = repr(float(value)).partition("e")
        return f"{mantissa}{'000' * ('.' in mantissa)}{mark}{exponent}"
    return "" if value is None else str(value).strip()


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
            if cells.is_bits(bits := cells.outcome_or_none(row[column]) or ""):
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
    if not is_list or not all(cells.is_bits(cell) for key in seen for cell in key[2:]):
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
        _check_no_outcome_is_missed(header, len(cells.letters(entries.counts[0][1])))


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
