"""What the columns of a table mean, and reading its rows by them."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...errors import InputError, MagicWarning
from ..checks import shown
from ..data import Measurements
from . import cells
from .entries import Describe, ValueTally
from .layout import Reading
from .tally import CountTally

EXPECTED = (
    "the columns basis,outcome,count or pauli,value,std_error, or basis and one for each outcome"
)

# Names without case, spaces or signs. An earlier name wins over a later one in the same header.
_NAMES = {
    "label": "basis pauli bases paulis prepared preparedstate measurementbasis paulistring "
    "observable operator setting label",
    "outcome": "outcome outcomes bitstring bitstrings bits result",
    "count": "count counts coincidences occurrences frequency freq n",
    "probability": "probability probabilities prob probs p percent percentage",
    "shots": "shots totalshots numshots nshots total",
    "value": "value values expectationvalue expectation expval evs ev mean",
    "error": "stderror standarderror stderr sem stds error err uncertainty sigma std",
    "number": "shot",
}
_ROLES = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
_UNITS = re.compile(r"(?<=[a-z ])(\([^()]*\)|\[[^][]*\])$")
_OUTCOME_NAME = re.compile(r"(?:(counts?|outcome|[nc])|(prob(?:ability)?|p))?[ _(]*([^()]+)\)?")
_SUMMARY = {"total", "totals", "sum", "grand total"}


@dataclass
class Header:
    """A table's first row.

    Attributes:
        kind: ``long`` (a row for each outcome), ``values``, ``wide`` (a column for each outcome),
            ``tall`` (a column for each basis), ``shots`` (a row for each shot), or ``None``.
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
        """How surely this row is the header, and not a title that happens to hold its words."""
        tier = {"long": 3, "values": 3, "wide": 2, "tall": 2, "shots": 1, None: 0}[self.kind]
        if self.kind == "values" and "error" not in self.roles:
            tier = 1
        return tier, len(self.roles) + len(self.spread)

    @property
    def numeric(self) -> list[int]:
        """The positions of the columns of numbers."""
        roles = ("count", "probability", "value", "error")
        return [*self.spread] or [self.roles[role] for role in roles if role in self.roles]

    def holds_data(self, row: Sequence[str]) -> bool:
        """Whether a row has a label and a number where this header expects them."""
        key = self.roles["outcome" if self.kind == "tall" else "label"]
        parse = cells.outcome_or_none if self.kind == "tall" else cells.pauli_or_none
        numbers = (row[column] for column in self.numeric if column < len(row))
        return key < len(row) and bool(parse(row[key])) and any(map(cells.readings, numbers))


def read_header(names: Sequence[str]) -> Header:
    """Work out which kind of table a row would be the header of."""
    header = Header(names)
    ranks: dict[str, int] = {}
    roles = header.roles
    lowered = [cells.plain(name[:200]).lower() for name in names]
    for column, name in enumerate(lowered):
        role, rank = _ROLES.get(re.sub(r"[\W_]", "", _UNITS.sub("", name)), ("", 0))
        if role == "probability" and _outcome_column(name):
            continue
        if role and rank == ranks.get(role):
            header.twice = names[column]
        if role and rank < ranks.setdefault(role, rank + 1):
            roles[role], ranks[role] = column, rank
    # pandas leaves the name of an index empty.
    unnamed = bool(names) and not lowered[0]
    if "outcome" in roles and "label" in roles:
        if not roles.keys() & {"count", "probability"}:
            for role in ("value", "shots"):
                if role in roles and "count" not in roles:
                    roles["count"] = roles.pop(role)
        if "count" in roles or "probability" in roles:
            header.kind = "long"
            if "count" not in roles:
                name = lowered[roles["probability"]]
                header.unit = 100 if "%" in name or "percent" in name else 1
        elif sum(map(bool, lowered)) == 2 + ("number" in roles):
            header.kind = "shots"
        return header
    if "value" in roles and ("label" in roles or (unnamed and "error" in roles)):
        roles.setdefault("label", 0)
        header.kind = "values"
        return header
    outcomes = {i: found for i, name in enumerate(lowered) if (found := _outcome_column(name))}
    bases = {i: basis for i, name in enumerate(names) if (basis := cells.pauli_or_none(name))}
    if outcomes and ("label" in roles or unnamed):
        counted = {column: found for column, found in outcomes.items() if not found[1]}
        header.spread = {column: found[0] for column, found in (counted or outcomes).items()}
        header.kind, header.unit = "wide", None if counted else 1
        roles.setdefault("label", 0)
    elif bases and ("outcome" in roles or unnamed):
        header.kind, header.spread = "tall", bases
        roles.setdefault("outcome", 0)
    return header


def read_rows(
    header: Header,
    rows: Iterable[tuple[Any, list[str]]],
    reading: Reading,
    describe: Describe,
    *,
    comma_separated: bool = False,
    ends_abruptly: bool | None = None,
) -> Measurements:
    """Read a table's rows, each given with its place, as counts or as values."""
    if header.kind is None:
        raise InputError(f"expected {EXPECTED}, found {shown(list(header.names))}")
    if header.twice:
        raise InputError(f"two columns are named {shown(header.twice)}; keep one")
    roles = header.roles
    rows = _data_rows(header, rows, describe, comma_separated)
    if header.kind == "values":
        values = ValueTally(reading, describe)
        for place, row in rows:
            error = row[roles["error"]] if "error" in roles else None
            values.add(place, row[roles["label"]], row[roles["value"]], error)
        return values.finish()
    tally = CountTally(reading, describe)
    tally.unit, tally.comma_separated = header.unit, comma_separated
    label, outcome = roles.get("label", 0), roles.get("outcome", 0)
    number = roles.get("count", roles.get("probability", 0))
    total = None if header.kind == "tall" else roles.get("shots")
    gap = None
    for place, row in rows:
        if header.kind == "long":
            tally.add(place, row[label], row[outcome], row[number])
        elif header.kind == "shots":
            tally.add_shot(place, row[label], row[outcome])
        else:
            for column, name in header.spread.items():
                keys = (row[label], name) if header.kind == "wide" else (name, row[outcome])
                # Tables made from Qiskit's counts leave a gap where an outcome never came up.
                tally.add(place, *keys, row[column] or "0")
                if gap is None and not row[column]:
                    gap = place
        if total is not None and row[total]:
            tally.add_total(place, row[label], row[total])
    if header.kind == "wide" and tally.width:
        _check_no_outcome_is_missed(header, tally.width)
    if header.kind == "shots" and not tally.has_repeated_shot:
        raise InputError("the count column is missing")
    data = tally.finish(ends_abruptly=ends_abruptly if header.kind == "long" else None)
    # Equal shots, stated shots, or probabilities that add up, all show that no count was lost.
    if gap is not None and total is None and not tally.unit and len({*data.shots.values()}) > 1:
        message = f"{describe(gap)}: empty cells were read as counts of 0; write 0 if that is right"
        warnings.warn(message, MagicWarning, stacklevel=2)
    return data


def _outcome_column(name: str) -> tuple[str, bool] | None:
    """Return the outcome in a name such as ``n_01``, and whether it is of a probability."""
    match = _OUTCOME_NAME.fullmatch(name)
    outcome = match and cells.outcome_or_none(match[3])
    return (outcome, bool(match[2])) if match and outcome else None


def _check_no_outcome_is_missed(header: Header, width: int) -> None:
    """Other columns are ignored, unless one of them could be a misspelt outcome."""
    for column, name in enumerate(header.names):
        known = column in header.spread or column in header.roles.values()
        doubtful = len(name) <= width + 1 or re.search("[01]", name)
        if doubtful and not known and len(header.spread) < 2**width:
            if name:
                raise InputError(f"the header's column {shown(name)} is not an outcome")
            if header.roles["label"] < column < max(header.spread):
                raise InputError(f"column {column + 1} of the header is empty; name its outcome")


def _data_rows(
    header: Header, rows: Iterable[tuple[Any, list[str]]], describe: Describe, commas: bool
) -> Iterable[tuple[Any, list[str]]]:
    """Drop what is not data, and refuse rows whose cells may have slipped to other columns."""
    names = [name.lower() for name in header.names]
    size = max(column for column, name in enumerate(names) if name) + 1
    needed = max([*header.roles.values(), *header.spread]) + 1
    key = header.roles["outcome" if header.kind == "tall" else "label"]
    after_numbers = max(header.numeric, default=size) + 1
    hint = "; a number with a comma in it needs quotes, or semicolons between the cells"
    first, any_short, suspect = True, False, None
    for place, row in rows:
        if not any(row):
            continue
        if key >= len(row) or not row[key] or row[key].strip("IXYZixyz01"):
            lowered = [cell.lower() for cell in row]
            is_units = first and not any(re.search("[0-9]", cell) for cell in row)
            is_summary = next(filter(None, lowered)).rstrip(":") in _SUMMARY
            if (is_units or is_summary or lowered == names) and not header.holds_data(row):
                continue
        first = False
        if len(row) < needed:
            raise InputError(
                f"{describe(place)}: {len(row)} cell(s) where the header has {size}; "
                "the row is cut short, or has another separator"
            )
        if any(row[size:]):
            raise InputError(
                f"{describe(place)}: more cells than the header's {size}{hint if commas else ''}"
            )
        if commas and after_numbers < size:
            any_short = any_short or len(row) < size
            if suspect is None and after_numbers < len(row) and row[after_numbers].isdigit():
                suspect = place
            if any_short and suspect is not None:
                raise InputError(f"{describe(suspect)}: more cells than in other rows{hint}")
        yield place, row
    if first:
        raise InputError("there are no rows of data below the header")
