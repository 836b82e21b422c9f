"""Gathering counts entry by entry, from a table, a JSON file or a mapping.

Some questions only the whole file can answer: whether outcomes are binary or decimal, which mark
is the decimal one, whether the numbers are counts or probabilities. They are settled at the end,
and each entry keeps its place so that a refusal can name it.
"""

import warnings
from collections.abc import Mapping
from typing import Any

from ...errors import InputError, MagicWarning
from ..checks import check_count, check_number, shown
from ..data import Measurements, ReadoutCalibration
from . import cells
from .entries import Describe, Gatherer
from .layout import Reading
from .probabilities import from_probabilities

# The count and the place of each outcome of one basis.
_Row = dict[str, tuple[Any, Any]]


class CountTally(Gatherer):
    """Gathers counts or probabilities.

    Attributes:
        unit: What the numbers of one basis add up to if they are declared to be probabilities.
        comma_separated: Whether commas part the cells, which speaks against a decimal comma.
        has_repeated_shot: Whether any outcome came twice, as it does in a real list of shots.
    """

    def __init__(self, reading: Reading, describe: Describe) -> None:
        super().__init__(reading, describe)
        self.unit: int | None = None
        self.comma_separated = self.has_repeated_shot = False
        self._rows: dict[str, _Row] = {}
        self._totals: dict[str, tuple[Any, Any]] = {}
        self._labels: dict[Any, str] = {}
        self._spellings: dict[Any, str] = {}
        self._outcomes: dict[str, Any] = {}
        self._marks: dict[str, Any] = {}
        self._doubt: tuple[Any, str] | None = None
        self._largest_plain = 0

    def add(self, place: Any, setting: Any, outcome: Any, count: Any) -> None:
        """Take the count of one outcome."""
        try:
            label, token = self._setting(setting), self._outcome(outcome, place)
            row = self._rows.setdefault(label, {})
            if token in row:
                raise InputError(self._repeated(f"outcome {token} of {label}", row[token][1]))
            row[token] = (self._number(count, place, "the count"), place)
        except InputError as cause:
            raise self.error(place, cause) from None

    def add_shot(self, place: Any, setting: Any, outcome: Any) -> None:
        """Take a single shot."""
        try:
            row = self._rows.setdefault(self._setting(setting), {})
            token = self._outcome(outcome, place)
        except InputError as cause:
            raise self.error(place, cause) from None
        count, first = row.get(token, (0, place))
        row[token] = (count + 1, first)
        self.has_repeated_shot |= count > 0

    def add_total(self, place: Any, setting: Any, total: Any) -> None:
        """Take the number of shots that the data state for a basis."""
        try:
            label, number = self._setting(setting), self._number(total, place, "the shot count")
            stated, earlier = self._totals.setdefault(label, (number, place))
            if stated != number:
                raise InputError(f"{label} has another shot count at {self.describe(earlier)}")
        except InputError as cause:
            raise self.error(place, cause) from None

    def finish(self, *, ends_abruptly: bool | None = None) -> Measurements:
        """Settle what is open, and return the measurements.

        Args:
            ends_abruptly: For a file with a row for each outcome, whether its last line is open.
        """
        if not self._rows:
            raise InputError("there are no counts")
        if self.reading.calibration:
            self.width = max(map(len, self._rows))
            self.reading.admit(self.width)
        mark, base = self._decimal_mark(), self._outcome_base()
        padded = any(map(cells.is_padded, self._outcomes))
        fractional = False
        for row in self._rows.values():
            for token, (number, place) in row.items():
                if type(number) is not int:
                    row[token] = (number[mark] if isinstance(number, dict) else number, place)
                    fractional = True
        sums = {label: sum(entry[0] for entry in row.values()) for label, row in self._rows.items()}
        shots_known = self.reading.shots is not None or self._totals
        if (fractional or shots_known) and all(abs(total - 1) < 0.5 for total in sums.values()):
            self.unit = self.unit or 1
        counts: dict[str, dict[str, int]] = {}
        for label, row in self._rows.items():
            name = label.zfill(self.width)
            if name in counts:
                raise self.error(_first(row), f"prepared state {name} is spelled in two ways")
            row = self._with_bit_strings(name, row, base, padded)
            counts[name] = self._counts(label, row, self._stated_shots(label, mark))
        if ends_abruptly is not None:
            self._warn_if_cut_short(counts, ends_abruptly)
        self._warn_if_shots_unused(counts)
        arranged = self.reading.counts(counts, prepared=self.reading.calibration)
        if self.reading.calibration:
            return Measurements(calibration=ReadoutCalibration(arranged))
        data = Measurements(arranged)
        if not data.counts:
            raise InputError("there are no shots: every count is 0, or no qubit was measured")
        return data

    def _setting(self, cell: Any) -> str:
        if isinstance(cell, str) and cell in self._labels:
            return self._labels[cell]
        if not self.reading.calibration:
            label = self._pauli(cell, "basis")
        elif not (label := cells.outcome_or_none(cell) or "") or label.strip("01"):
            raise InputError(f"prepared state {shown(cell)} is not a string of 0 and 1")
        if isinstance(cell, str):
            self._labels[cell] = label
        return label

    def _outcome(self, cell: Any, place: Any) -> str:
        if isinstance(cell, str) and cell in self._spellings:
            return self._spellings[cell]
        if (token := cells.outcome_or_none(cell)) is None:
            raise InputError(f"outcome {shown(cell)} is not a bit string such as 01, or 0x1")
        self._outcomes.setdefault(token, place)
        if isinstance(cell, str):
            self._spellings[cell] = token
        return token

    def _number(self, cell: Any, place: Any, what: str) -> Any:
        """Return a number, or its value for each decimal mark while the mark is open."""
        if not isinstance(cell, str):
            number = check_number(cell, what)
            exact = number < 0 or hasattr(cell, "__index__")
            return check_count(cell, what) if exact else number
        if len(cell) < 16 and cell.isascii() and cell.isdigit():
            self._largest_plain = max(self._largest_plain, whole := int(cell))
            return whole
        found = cells.readings(cell)
        if self.reading.decimal:
            found = {mark: found[mark] for mark in found if mark == self.reading.decimal}
        if not found:
            raise cells.not_a_number(cell, what)
        for mark, number in found.items():
            if check_number(number, what) < 0:
                check_count(int(number) if number.is_integer() else number, what)
            if len(found) == 1:
                self._marks.setdefault(mark, place)
        if len(set(found.values())) == 1:
            return number
        self._doubt = self._doubt or (place, cell.strip())
        return found

    def _decimal_mark(self) -> str:
        if self._doubt is None or len(self._marks) == 1:
            return next(iter(self._marks), ".")
        place, text = self._doubt
        if not self._marks:
            if self.unit and not self._totals:  # No probability is a thousand.
                return "," if "," in text else "."
            # Only a column in which all large counts are grouped, and no small one has decimals.
            if self.comma_separated and "," in text and 0 < self._largest_plain < 1000:
                return "."
        found = cells.readings(text)
        raise self.error(
            place,
            f"{shown(text)} is {found['.']:g} with a decimal point and {found[',']:g} with a "
            "decimal comma; write plain whole numbers, or name the mark with decimal=",
        )

    def _outcome_base(self) -> int:
        base = cells.outcome_base(self._outcomes, self.width)
        if base is None:
            token = next(token for token in self._outcomes if token.isdigit() and len(token) > 1)
            raise self.error(
                self._outcomes[token],
                f"outcome {token} may be decimal, or binary without its leading zeros; "
                f"write all {self.width} bits, or put 0b or 0x in front",
            )
        return base

    def _with_bit_strings(self, label: str, row: _Row, base: int, padded: bool) -> _Row:
        """Return a row whose outcomes have one bit for each qubit."""
        width, measured = self.width, self.width - label.count("I")
        if all(len(token) == width and not token.strip("01") for token in row):
            return row
        compact = measured < width and padded and all(len(token) == measured for token in row)
        spelled: _Row = {}
        for token, (count, place) in row.items():
            bare = token.isdigit()
            if bare and base == 2 and token.strip("01"):
                cause = f"is neither a bit string nor, with the others, a number below {2**width}"
                raise self.error(place, f"outcome {shown(token)} {cause}")
            value = int(token, base if bare else 0)
            fits = compact or not cells.is_padded(token) or len(token) == width
            if value >> width or not fits:
                raise self.error(
                    place,
                    f"outcome {shown(token)} does not have the {width} bit(s) of {label}; "
                    "keep one bit for each qubit, and leave out any other register",
                )
            bits = f"{value:0{width}b}"
            if compact:
                rest = iter(bits[width - measured :])
                bits = "".join("0" if letter == "I" else next(rest) for letter in label)
            if bits in spelled:
                cause = self._repeated(f"outcome {bits} of {label}", spelled[bits][1])
                raise self.error(place, cause)
            spelled[bits] = (count, place)
        told = compact or any(map(cells.is_padded, row)) or "I" not in label.lstrip("I")
        if not told and 0 < int(max(spelled), 2) < 2**measured:
            raise self.error(
                _first(row),
                f"the outcomes of {label} may or may not have a bit for each I; "
                f"write all {width} bits, with 0 under an I",
            )
        return spelled

    def _stated_shots(self, label: str, mark: str) -> int | None:
        if label not in self._totals:
            return None
        number, place = self._totals[label]
        number = number[mark] if isinstance(number, dict) else number
        if number % 1 or not 0 <= number <= 2**53:
            raise self.error(place, f"the shot count {number:g} is not a usable whole number")
        return int(number)

    def _counts(self, label: str, row: _Row, stated: int | None) -> dict[str, int]:
        given = self.reading.shots
        shots = stated or (given.get(label) if isinstance(given, Mapping) else given)
        place = _first(row)
        try:
            if self.unit:
                shares = {bits: entry[0] for bits, entry in row.items()}
                return from_probabilities(label, shares, self.unit, shots)
            counts = {}
            for bits, (count, place) in row.items():  # noqa: B007 (the handler reads the place)
                if shots and count % 1:
                    raise InputError(
                        f"{count:g} is not a whole count, and the numbers of each basis do not "
                        "add up to 1 as probabilities would"
                    )
                counts[bits] = check_count(count, "the count")
            if stated is not None and stated != sum(counts.values()):
                raise InputError(
                    f"the counts of {label} add up to {sum(counts.values())}, not to its "
                    f"{stated} shots; mend them, or remove the column if shots were discarded"
                )
        except InputError as cause:
            raise self.error(place, cause) from None
        return counts

    def _warn_if_shots_unused(self, counts: dict[str, dict[str, int]]) -> None:
        shots = self.reading.shots
        if self.unit or shots is None or isinstance(shots, Mapping):
            return
        if any(sum(row.values()) != shots for row in counts.values()):
            message = f"the data hold whole counts, so the shot count of {shots} was not used"
            warnings.warn(message, MagicWarning, stacklevel=2)

    def _warn_if_cut_short(self, counts: dict[str, dict[str, int]], abrupt: bool) -> None:
        """A table has no end mark, but a cut leaves its last basis unlike all the others."""
        *others, last = counts.values()
        totals = {sum(row.values()) for row in others}
        fewer_shots = len(totals) == 1 and 0 < sum(last.values()) < min(totals)
        fewer_rows = abrupt and all(len(row) == 2**self.width > len(last) for row in others)
        if len(others) > 1 and (fewer_shots or fewer_rows):
            label, row = next(reversed(self._rows.items()))
            warnings.warn(
                f"{self.describe(max(entry[1] for entry in row.values()))}: the last basis, "
                f"{label}, has fewer {'shots' if fewer_shots else 'rows'} than all the others; "
                "the file may be cut short",
                MagicWarning,
                stacklevel=2,
            )


def _first(row: _Row) -> Any:
    return next(iter(row.values()))[1]
