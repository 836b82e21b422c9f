"""What the columns of a table mean, told from their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from . import cells

# Names without case, spaces or signs. An earlier name wins over a later one in the same header.
_NAMES = {
    "label": "basis pauli bases paulis prepared preparedstate measurementbasis paulistring "
    "observable operator setting label projector projection polarization polarisation",
    "outcome": "outcome outcomes bitstring bitstrings bits result",
    "count": "count counts coincidences coincidence coincidencecounts cc occurrences frequency "
    "freq n",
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
# How surely a row of each kind is the header, and not a title that happens to hold its words.
_TIERS = {"long": 4, "values": 4, "wide": 3, "tall": 3, "shots": 2, "totals": 1, None: 0}
SURE, LIKELY = _TIERS["long"], _TIERS["wide"]


@dataclass
class Header:
    """A table's first row.

    Attributes:
        kind: ``long`` (a row for each outcome), ``values``, ``wide`` (a column for each outcome),
            ``tall`` (a column for each basis), ``shots`` (a row for each shot), ``totals``
            (a column of counts and none of outcomes), or ``None``.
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
        return _TIERS[kind], len(self.roles) + len(self.spread)

    @property
    def key(self) -> int:
        """The position of the column that tells the rows apart."""
        return self.roles.get("outcome" if self.kind == "tall" else "label", 0)

    @property
    def others(self) -> dict[int, str]:
        """The names of the columns that have no known meaning, by their positions."""
        known = {*self.roles.values(), *self.spread}
        return {at: name for at, name in enumerate(self.names) if name and at not in known}

    @property
    def numeric(self) -> list[int]:
        """The positions of the columns of numbers."""
        roles = ("count", "probability", "value", "error")
        return [*self.spread] or [self.roles[role] for role in roles if role in self.roles]

    def holds_data(self, row: Sequence[str]) -> bool:
        """Whether a row has a label and a number where this header expects them."""
        key = row[self.key] if self.key < len(row) else ""
        if self.kind == "tall":
            labelled = cells.is_outcome(key)
        else:
            labelled = cells.is_label(key) or cells.is_projector(key) or cells.is_bits(key)
        numbers = [row[column] for column in self.numeric if column < len(row)]
        return labelled and any(cells.readings(cell) or cell[:1] == "{" for cell in numbers)


def read_header(names: Sequence[str]) -> Header:
    """Work out which kind of table a row would be the header of."""
    header = Header(names)
    ranks: dict[str, int] = {}
    roles = header.roles
    lowered = [cells.plain(name[:5000]).lower() for name in names]
    for column, name in enumerate(lowered):
        role, rank = _ROLES.get(bare_name(name), ("", 0))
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
        else:
            header.kind = "shots"
        return header
    if "value" in roles and ("label" in roles or (unnamed and "error" in roles)):
        roles.setdefault("label", 0)
        header.kind = "values"
        return header
    outcomes = {i: found for i, name in enumerate(lowered) if (found := _outcome_column(name))}
    bases = {i: basis for i, name in enumerate(names) if (basis := cells.pauli_or_none(name))}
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


def bare_name(name: str) -> str:
    """Return a column's name without its case, unit, spaces or signs."""
    return re.sub(r"[\W_]", "", _UNITS.sub("", cells.plain(name[:200]).lower()))


def _outcome_column(name: str) -> tuple[str, bool] | None:
    """Return the outcome in a name such as ``n_01``, and whether it is of a probability."""
    match = _OUTCOME_NAME.fullmatch(name)
    return (match[3], bool(match[2])) if match and cells.is_outcome(match[3]) else None
