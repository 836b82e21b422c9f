"""Tables as text: what their columns mean, and their rows."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from ...errors import InputError, Remedy, Written, warn_user
from ..checks import MAX_WIDTH, check_width, shown
from . import notation
from .text import is_comment, naming, numbered_lines, placed, split_cells

#: Turns an entry's place into words, such as "line 7".
Describe = Callable[[Any], str]
#: A place, and the cells that stand there.
Cells = tuple[Any, list[str]]

# Names without case, spaces or signs. An earlier name wins over a later one in the same header.
_NAMES = {
    "label": "basis pauli bases paulis prepared preparedstate measurementbasis paulistring "
    "paulistrings "
    "observable operator setting label projector projection polarization polarisation",
    "outcome": "outcome outcomes bitstring bitstrings bits result",
    "count": "count counts coincidences coincidence coincidencecounts cc occurrences frequency "
    "freq n",
    "probability": "probability probabilities prob probs p percent percentage",
    "shots": "shots totalshots numshots nshots total",
    "value": "value values expectationvalue expectation expval evs ev mean",
    "error": "stderror standarderror stderr sem stds error err uncertainty sigma std stddev stdev "
    "standarddeviation sd",
    "number": "shot",
}
_ROLES = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
# The columns of a table with a row for each entry of a state.
_ENTRY_NAMES = {
    "real": re.compile("(rho|psi|amp|amplitude)?(re|real)(part)?|amp|amplitudes?|value"),
    "imag": re.compile("(rho|psi|amp|amplitude)?(im|imag|imaginary)(part)?"),
    "row": re.compile("row|i|index|basis|state|basisstate|bitstring|bits|ket|outcome"),
    "column": re.compile("col|column|j|bra"),
}
# Numbers under these names are no other version of the data.
_HARMLESS = re.compile(
    "unnamed.*|index|no|nr|number|.*id|.*date|.*time(stamp)?s?|duration|seed|run|(n|num)?qubits?"
    "|weight|totalcounts"
)
_UNITS = re.compile(r"(?<=[a-z ])(\([^()]*\)|\[[^][]*\])$")
_OUTCOME_NAME = re.compile(r"(?:(counts?|outcome|[nc])|(prob(?:ability)?|p))?[ _(]*([^()]+)\)?")
# How surely a row of each kind is the header, and not a title that happens to hold its words.
_TIERS = {"long": 4, "values": 4, "wide": 3, "tall": 3, "state": 3, "shots": 2, "totals": 1}
_SUMMARY = {"total", "totals", "sum", "grand total"}
_COMMA_HINT = "; a number with a comma in it needs quotes, or semicolons between the cells"
_SEPARATORS = ",;\t| "
_ONLY_NUMBERS = re.compile(r" *+[-(0-9][-+0-9.ej(),;\s]*+")
_RULE = re.compile(r"[-=|:+ ]{3,}")
# How much is searched for the header: lines that are not comments, and characters in them.
_HEAD_LINES = 1000
_HEAD_SIZE = 200_000


@dataclass
class Header:
    """A table's first row.

    Attributes:
        kind: ``long`` (a row for each outcome), ``values``, ``wide`` (a column for each outcome),
            ``tall`` (a column for each basis), ``shots`` (a row for each shot), ``totals``
            (a column of counts and none of outcomes), ``state`` (a row for each entry), or None.
        names: The cells as written.
        roles: The position of each column that has a known name.
        spread: The outcome or basis at the head of each column of a wide or tall table.
        unit: What the numbers of a basis add up to, if the names say they are probabilities.
        twice: A name that two columns have.
    """

    names: Sequence[str]
    kind: str | None = None
    roles: dict[str, int] = field(default_factory=dict)
    spread: dict[int, str] = field(default_factory=dict)
    unit: int | None = None
    twice: str | None = None

    @property
    def merit(self) -> tuple[int, int]:
        """The row's tier, and how many of its names are known."""
        kind = "shots" if self.kind == "values" and "error" not in self.roles else self.kind
        return _TIERS.get(kind or "", 0), len(self.roles) + len(self.spread)

    @property
    def key(self) -> int:
        """The position of the column that tells the rows apart."""
        return self.roles.get({"tall": "outcome", "state": "row"}.get(self.kind or "", "label"), 0)

    @property
    def others(self) -> dict[int, str]:
        """The names of the columns that have no known meaning, by their positions."""
        known = {*self.roles.values(), *self.spread}
        return {at: name for at, name in enumerate(self.names) if name and at not in known}

    @property
    def numeric(self) -> list[int]:
        """The positions of the columns of numbers."""
        roles = ("count", "probability", "value", "error", "real", "imag")
        return [*self.spread] or [self.roles[role] for role in roles if role in self.roles]

    def holds_data(self, row: Sequence[str]) -> bool:
        """Whether a row has a label and a number where this header expects them."""
        key = row[self.key] if self.key < len(row) else ""
        if self.kind == "tall":
            labelled = notation.is_outcome(key)
        else:
            labelled = notation.is_label(key) or notation.is_projector(key) or notation.is_bits(key)
        numbers = [row[column] for column in self.numeric if column < len(row)]
        return labelled and any(notation.readings(cell) or cell[:1] == "{" for cell in numbers)


def read_header(names: Sequence[str], chosen: Mapping[str, str]) -> Header:
    """Work out which kind of table a row would be the header of. The user has chosen some roles."""
    header = Header(names)
    known = _ROLES | {bare_name(x): (_ROLES[bare_name(role)][0], -1) for role, x in chosen.items()}
    ranks: dict[str, int] = {}
    roles = header.roles
    lowered = [notation.plain(name[:5000]).lower() for name in names]
    for column, name in enumerate(lowered):
        role, rank = known.get(bare_name(name), ("", 0))
        if role == "probability" and _outcome_column(name):
            continue
        if role and rank == ranks.get(role):
            header.twice = names[column]
        if role and rank < ranks.setdefault(role, rank + 1):
            roles[role], ranks[role] = column, rank
    # pandas leaves the name of an index empty.
    unnamed = bool(names) and not lowered[0]
    if "outcome" in roles and "label" in roles:
        numbers = [role for role in ("count", "probability", "value", "shots") if role in roles]
        number = min(numbers, key=lambda role: ranks[role] >= 0 or role == "shots", default=None)
        header.kind = "long" if number else "shots"
        if number == "probability":
            header.unit = 100 if re.search("%|percent", lowered[roles[number]]) else 1
        elif number:
            roles["count"] = roles.pop(number)
        return header
    if "value" in roles and ("label" in roles or (unnamed and "error" in roles)):
        roles.setdefault("label", 0)
        header.kind = "values"
        return header
    if entries := _entry_columns(names):
        return Header(names, "state", entries)
    outcomes = {i: found for i, name in enumerate(lowered) if (found := _outcome_column(name))}
    bases = {i: basis for i, name in enumerate(names) if (basis := notation.pauli_or_none(name))}
    # A row of dashes is the units under some other header.
    if outcomes and ("label" in roles or (unnamed and {*outcomes.values()} != {("-", False)})):
        counted = {column: found for column, found in outcomes.items() if not found[1]}
        header.spread = {column: found[0] for column, found in (counted or outcomes).items()}
        header.kind, header.unit = "wide", None if counted else 1
        roles.setdefault("label", 0)
    elif bases and ("outcome" in roles or unnamed):
        header.kind, header.spread = "tall", bases
        roles.setdefault("outcome", 0)
    elif "count" in roles:
        header.kind = "totals"
    return header


def _entry_columns(names: Sequence[str]) -> dict[str, int]:
    """Return the roles in a header such as ``row,col,real,imag``, if it is one."""
    found = {
        role: column
        for column, name in reversed([*enumerate(map(bare_name, names[:10]))])
        for role, pattern in _ENTRY_NAMES.items()
        if pattern.fullmatch(name)
    }
    if "real" not in found or ("column" in found and "row" not in found):
        return {}
    is_amplitude = "row" in found and bare_name(names[found["real"]]).startswith("amp")
    return found if is_amplitude or found.keys() & {"imag", "column"} else {}


def bare_name(name: str) -> str:
    """Return a column's name without its case, unit, spaces or signs."""
    return re.sub(r"[\W_]", "", _UNITS.sub("", notation.plain(name[:200]).lower()))


def _outcome_column(name: str) -> tuple[str, bool] | None:
    """Return the outcome in a name such as ``n_01``, and whether it is of a probability."""
    if name[:1] in "([" and notation.listed_bits(name):
        return name, False
    match = _OUTCOME_NAME.fullmatch(name)
    return (match[3], bool(match[2])) if match and notation.is_outcome(match[3]) else None


@dataclass(frozen=True)
class Table:
    """A header, and a way to go through the rows below it, each with its place."""

    header: Header
    raw_rows: Callable[[], Iterable[Cells]]
    describe: Describe
    comma_separated: bool = False
    ends_abruptly: bool | None = None

    def rows(self) -> Iterator[Cells]:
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
                    check_width(len(notation.letters(row[key])))
            first = False
            if len(row) < needed:
                raise InputError(
                    f"{self.describe(place)}: {len(row)} cell(s) where the header has {size}; "
                    "the row is cut short, or has another separator"
                )
            if any(row[size:]):
                hint = _COMMA_HINT if commas else ""
                raise placed(self.describe(place), f"more cells than the header's {size}{hint}")
            if commas and after_numbers < size:
                any_short = any_short or len(row) < size
                if suspect is None and after_numbers < len(row) and row[after_numbers].isdigit():
                    suspect = place
                if any_short and suspect is not None:
                    cause = f"more cells than in other rows{_COMMA_HINT}"
                    raise placed(self.describe(suspect), cause)
            yield place, row + [""] * (size - len(row)) if len(row) < size else row
        if first:
            raise InputError("there are no rows of data below the header")

    def unread_columns(self) -> list[str]:
        """Return the names of the other columns that hold numbers."""
        others = self.header.others.items()
        others_by_name = {x: at for at, x in others if not _HARMLESS.fullmatch(bare_name(x))}
        rows = [row for _, row in islice(self.rows(), 20)] if others_by_name else []
        return [
            name
            for name, at in others_by_name.items()
            if any(notation.readings(row[at]) or re.match(r"[{(].*[0-9]", row[at]) for row in rows)
        ]


def warn_of_unread(names: Sequence[str], read: str = "", role: str = "") -> None:
    """Name the columns that were not read, and say how to read one of them in a role."""
    if names:
        role = "std_error" if _ROLES.get(bare_name(names[0]), "?")[0] == "error" else role
        choice = Written(repr({role: names[0]}), f"{role}={names[0]}")
        remedies = [Remedy("give {} to read that instead", columns=choice)] if role else []
        cause = f"the column {shown(read)} was read, and not" if read else "nothing was read of"
        warn_user(f"{cause} {', '.join(map(shown, names[:8]))}", *remedies)


def _is_data(cell: str) -> bool:
    named = cell == cell.upper() and (notation.is_label(cell) or notation.is_projector(cell))
    return named or bool(re.search("[0-9]", cell))


def text_table(text: str, chosen: Mapping[str, str]) -> Table | None:
    """Return the table that text holds, or None if it has no header."""
    header, header_line, separator = _find_header(text, chosen)
    if header.kind is None:
        return None
    return Table(
        header,
        lambda: _rows(text, header, header_line, separator),
        "line {}".format,
        comma_separated=separator == ",",
        ends_abruptly=not text.endswith("\n"),
    )


def _find_header(text: str, chosen: Mapping[str, str]) -> tuple[Header, int, str]:
    """Return the likeliest header, its line and its separator."""
    lines: list[tuple[int, str]] = []
    commented: list[tuple[int, str]] = []
    size = 0
    for number, line in numbered_lines(text):
        if line.isspace():
            continue
        if is_comment(line):
            # numpy.savetxt writes the header as the last comment above the data.
            if not lines and len(line) < _HEAD_SIZE:
                commented = [*commented[-2:], (number, line.lstrip("#/% \t"))]
            continue
        size += len(line)
        if len(lines) == _HEAD_LINES or size > _HEAD_SIZE:
            break
        lines.append((number, line))
    lines = [(number, line) for number, line in lines if not _ONLY_NUMBERS.fullmatch(line)]
    best = Header([]), 0, ""
    for candidates, separators in (
        (lines, _SEPARATORS[:-1]),
        (commented, _SEPARATORS),
        (lines, " "),
    ):
        for number, line in candidates:
            for separator in separators:
                if separator not in line:
                    continue
                try:
                    cells = split_cells(line, separator)
                except csv.Error:
                    continue
                if separator == best[2] and best[0].holds_data(cells):
                    break
                header = read_header(cells, chosen)
                if header.merit > best[0].merit:
                    best = header, number, separator
                if header.merit[0] == _TIERS["long"]:
                    return header, number, separator
        if best[0].merit[0] == _TIERS["wide"]:
            break
    return best


def _rows(text: str, header: Header, header_line: int, separator: str) -> Iterator[Cells]:
    lines = numbered_lines(text)
    for number, line in lines:
        if line.isspace() or number == header_line:
            continue
        if not line[0].isalnum() and (is_comment(line) or _RULE.fullmatch(line.strip())):
            continue
        try:
            if number < header_line:
                # Titles are skipped, but sorting a sheet can also move data above its header.
                if header.holds_data(row := split_cells(line, separator)):
                    yield number, row
            elif '"' in line:
                yield number, split_cells(_close_quotes(number, line, lines, separator), separator)
            else:
                yield number, split_cells(line, separator)
        except csv.Error:
            raise InputError(f"line {number}: a quoted cell is too long or is broken") from None


def _close_quotes(number: int, line: str, lines: Iterator[tuple[int, str]], separator: str) -> str:
    """Join the lines of a row that has a line break inside a quoted cell."""
    if line.count('"') % 2 == 0 or not re.search(rf'(^|[{separator}]) ?"', line):
        return line
    parts = [line]
    for _, more in lines:
        parts.append(more)
        if more.count('"') % 2:
            return "".join(parts).replace("\n", " ")
        if more.count(separator) >= max(2, line.count(separator)):
            break  # This is the next row, which a stray quote must not swallow.
    raise InputError(f"line {number}: a quotation mark is never closed; is the file cut short?")
