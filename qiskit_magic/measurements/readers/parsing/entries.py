"""Counts or values as they were written, each with its place for the sake of messages.

Tables and mappings in any layout become ``Entries``. The forms then differ in their notation.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ....errors import InputError, warn_user
from ...checks import check_width, shown
from . import cells

#: Turns an entry's place into words, such as "line 7".
Describe = Callable[[Any], str]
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

    @cached_property
    def outcomes(self) -> set[Any]:
        """The distinct outcomes, as written."""
        return {entry[2] for entry in self.counts}

    def error(self, place: Any, cause: object) -> InputError:
        """Return an error that names a place. A ``LimitError`` stays one."""
        kind = type(cause) if isinstance(cause, InputError) else InputError
        return kind(f"{self.describe(place)}: {cause}")

    def repeated(self, what: str, earlier: Any) -> InputError:
        """Return the error for an entry that is given twice."""
        return InputError(
            f"{what} was already given at {self.describe(earlier)}; remove a copy, or put "
            "separate runs in separate files and merge them"
        )

    def with_outcomes(self, rewrite: Callable[[Any, Any], str]) -> "Entries":
        """Return the entries with ``rewrite(setting, outcome)`` in place of each outcome."""
        counts = []
        for place, setting, outcome, count in self.counts:
            try:
                counts.append((place, setting, rewrite(setting, outcome), count))
            except InputError as cause:
                raise self.error(place, cause) from None
        return replace(self, counts=counts)


class Labels:
    """Reads Pauli labels, and checks that they have one length."""

    def __init__(self, what: str) -> None:
        self._what, self._width, self._alternating = what, 0, True

    def read(self, cell: Any) -> str:
        """Return the label in a cell."""
        what, label = self._what, cells.pauli_or_none(cell)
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
            self._alternating = bool(re.fullmatch("[IXYZ](_[IXYZ])+", cells.letters(cell)))
        return label

    def warn_of_separators(self) -> None:
        """Warn if every label has the shape of ``X_Z``, where ``_`` may only part the letters."""
        if self._width and self._alternating:
            warn_user(
                f"each _ was read as an identity, as in Stim, which makes {self._width} qubits; "
                "if it only parts the letters, remove it"
            )
