"""From entries to counts.

Some questions only the whole file can answer: whether outcomes are binary or decimal, which mark
is the decimal one, whether the numbers are counts or probabilities. They are settled at the end,
and each entry keeps its place so that a refusal can name it.
"""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from ...errors import YOURS, InputError, Remedy, warn_user
from ..checks import check_count, check_number, check_width, shown
from ..clbits import by_pattern
from ..data import Measurements, ReadoutCalibration
from . import notation
from .entries import Entries, Labels
from .options import OUTCOME, ReadRequest
from .outcomes import PARITIES, outcome_base, split_registers, with_listed_bits, with_plain_outcomes

# The count and the place of each outcome of one basis.
_Row = dict[str, tuple[Any, Any]]


def read_counts(entries: Entries, options: ReadRequest) -> Measurements:
    """Return the measurements of entries that hold counts or probabilities."""
    entries, options = with_listed_bits(with_plain_outcomes(entries, options), options)
    rows, registers = split_registers(entries, options)
    tally = _Tally(entries, options)
    try:
        for (place, setting, outcome, count), pattern in rows:
            tally.add(place, setting, pattern, outcome, count)
        for place, setting, total in entries.totals:
            tally.add_total(place, setting, total)
    except InputError as cause:
        raise entries.error(place, cause) from None
    counts = tally.finish()
    entries.warn_of_unread(options, *registers)
    if options.calibration:
        ordered = options.ordered_counts(counts, prepared=True)
        return Measurements(calibration=ReadoutCalibration(ordered))
    if registers:
        parts: dict[str, dict[str, dict[str, int]]] = {}
        for basis, row in counts.items():
            for key, count in row.items():
                pattern, _, bits = key.partition(" ")
                parts.setdefault(pattern, {}).setdefault(basis, {})[bits] = count
        shots = by_pattern({bits: options.ordered_counts(part) for bits, part in parts.items()})
        data = Measurements(clbit_counts=shots, registers=registers)
    else:
        data = Measurements(options.ordered_counts(counts))
    if not data.counts:
        raise InputError("there are no shots: every count is 0, or no qubit was measured")
    return data


class _Tally:
    """Gathers counts or probabilities, by setting and by the bits of any other registers."""

    def __init__(self, entries: Entries, options: ReadRequest) -> None:
        self.entries, self.options, self.error = entries, options, entries.error
        self.unit, self.width = entries.unit, 0
        self._paulis = Labels("basis")
        self._rows: dict[tuple[str, str], _Row] = {}
        self._totals: dict[str, tuple[Any, Any]] = {}
        self._labels: dict[str, str] = {}
        self._spellings: dict[Any, str] = {}
        self._outcomes: dict[str, Any] = {}
        self._marks: dict[str, Any] = {}
        self._doubt: tuple[Any, str] | None = None
        self._largest_plain = 0

    def add(self, place: Any, setting: Any, pattern: str, outcome: Any, count: Any) -> None:
        """Take the count of one outcome."""
        label = self._setting(setting)
        if isinstance(outcome, str) and "_" in outcome and len(outcome) == len(label):
            pairs = zip(label, outcome, strict=True)
            outcome = "".join("0" if pair == ("I", "_") else pair[1] for pair in pairs)
        token, row = self._outcome(outcome, place), self._rows.setdefault((label, pattern), {})
        if token not in row:
            row[token] = (self._number(count, place, "the count"), place)
        elif self.entries.single_shots:
            row[token] = (row[token][0] + count, row[token][1])
        else:
            raise self.entries.repeated(f"outcome {token[:40]} of {label[:40]}", row[token][1])

    def add_total(self, place: Any, setting: Any, total: Any) -> None:
        """Take the number of shots that the data state for a basis."""
        label, number = self._setting(setting), self._number(total, place, "the shot count")
        stated, earlier = self._totals.setdefault(label, (number, place))
        if stated != number:
            raise InputError(f"{label} has another shot count at {self.entries.describe(earlier)}")

    def finish(self) -> dict[str, dict[str, int]]:
        """Return the counts of each setting. A key is the outcome, after any other bits."""
        if not self._rows:
            raise InputError("there are no counts")
        self.width = max(len(label) for label, _ in self._rows)
        check_width(self.width)
        self._paulis.warn_of_separators()
        mark, base = self._decimal_mark(), self._outcome_base()
        padded = any(map(notation.is_padded, self._outcomes))
        rows: dict[str, _Row] = {}
        fractional = False
        for (label, pattern), row in self._rows.items():
            for token, (number, place) in row.items():
                if type(number) is not int:
                    row[token] = (number[mark] if isinstance(number, dict) else number, place)
                    fractional = True
            row = self._with_bit_strings(label.zfill(self.width), row, base, padded)
            if pattern:
                rows.setdefault(label, {}).update((f"{pattern} {x}", row[x]) for x in row)
            else:
                rows[label] = row
        sums = (sum(entry[0] for entry in row.values()) for row in rows.values())
        shots_known = self.options.shots is not None or self._totals
        if (fractional or shots_known) and all(abs(total - 1) < 0.5 for total in sums):
            # Single shots, one in each basis, also add up to 1.
            self.unit = self.unit or (None if self.entries.single_shots else 1)
        counts: dict[str, dict[str, int]] = {}
        for label, row in rows.items():
            if (name := label.zfill(self.width)) in counts:
                raise self.error(_first(row), f"prepared state {name} is spelled in two ways")
            counts[name] = self._counts(label, row, self._stated_shots(label, mark))
        shots = {label: sum(row.values()) for label, row in counts.items()}
        self._warn_if_cut_short(rows, shots)
        self._warn_if_shots_unused(shots)
        # Equal shots, stated shots, or probabilities that add up, all show that no count was lost.
        gap = self.entries.gap
        if gap is not None and not self._totals and not self.unit and len({*shots.values()}) > 1:
            where = self.entries.describe(gap)
            warn_user(f"{where}: empty cells were read as counts of 0; write 0 if that is right")
        return counts

    def _setting(self, cell: Any) -> str:
        if isinstance(cell, str) and cell in self._labels:
            return self._labels[cell]
        if not self.options.calibration:
            label = self._paulis.read(cell)
        elif not (label := notation.outcome_or_none(cell) or "") or label.strip("01"):
            raise InputError(f"prepared state {shown(cell)} is not a string of 0 and 1")
        if isinstance(cell, str):
            self._labels[cell] = label
        return label

    def _outcome(self, cell: Any, place: Any) -> str:
        if isinstance(cell, str) and cell in self._spellings:
            return self._spellings[cell]
        if (token := notation.outcome_or_none(cell)) is None:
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
        found = notation.readings(cell)
        if self.options.decimal:
            found = {mark: found[mark] for mark in found if mark == self.options.decimal}
        if not found:
            raise notation.not_a_number(cell, what)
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
            if self.entries.comma_separated and "," in text and 0 < self._largest_plain < 1000:
                return "."
        found = notation.readings(text)
        marks = [mark for mark, number in found.items() if self.unit or number.is_integer()]
        cause = InputError(
            f"{shown(text)} is {found['.']:g} with a decimal point and {found[',']:g} with a "
            "decimal comma",
            Remedy("write plain whole numbers"),
            *(Remedy(f"give {{}} if it is {found[mark]:g}", decimal=mark) for mark in marks),
        )
        raise self.error(place, cause)

    def _outcome_base(self) -> int:
        base = outcome_base(self._outcomes, self.width)
        if base is None:
            token = next(token for token in self._outcomes if token.isdigit() and len(token) > 1)
            raise self.error(
                self._outcomes[token],
                f"outcome {token} may be decimal, or binary without its leading zeros; "
                f"write all {self.width} bits, or put 0b or 0x in front",
            )
        # Only a qubit that is read as 0 along every axis could lose all its leading zeros.
        axes = {label[0] for label, _ in self._rows} & {"X", "Y", "Z"}
        if self.width > 1 and len(axes) > 1 and self._outcomes.keys() == {"0", "1"}:
            raise self.error(self._outcomes["1"], f"the outcomes are only 0 and 1; {PARITIES}")
        if self.width == 2 and "1,0" in self._spellings and not self._outcomes.keys() - {"0", "1"}:
            raise self.error(self._outcomes["1"], "outcome '1,0' may be 10, or 1; drop the comma")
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
            fits = compact or not notation.is_padded(token) or len(token) == width
            if value >> width or not fits:
                raise self.error(place, _other_width(token, label, base))
            bits = f"{value:0{width}b}"
            if compact:
                rest = iter(bits[width - measured :])
                bits = "".join("0" if letter == "I" else next(rest) for letter in label)
            if bits in spelled:
                twice = self.entries.repeated(f"outcome {bits} of {label}", spelled[bits][1])
                raise self.error(place, twice)
            spelled[bits] = (count, place)
        told = compact or any(map(notation.is_padded, row)) or "I" not in label.lstrip("I")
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
        shots = stated or self.options.shots_of(label)
        place = _first(row)
        try:
            if self.unit:
                shares = {bits: entry[0] for bits, entry in row.items()}
                return _from_probabilities(label, shares, self.unit, shots)
            counts = {}
            for bits, (count, place) in row.items():  # noqa: B007 (the handler reads the place)
                if count % 1 and count > 0:
                    raise InputError(
                        f"{count:g} is not a whole count, and the numbers of each basis do not "
                        "add up to 1 as probabilities would; error bars need the raw counts, "
                        "so give those, from before any mitigation, and a calibration beside them"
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

    def _warn_if_shots_unused(self, shots: dict[str, int]) -> None:
        given = self.options.shots
        wanted = given if isinstance(given, Mapping) else dict.fromkeys(shots, given)
        for label, number in wanted.items():
            if number is not None and number != shots.get(label):
                held = f"{shots[label]:,} shots" if label in shots else "no shots"
                warn_user(f"shots={number} was not used: the data hold {held} of {shown(label)}")
                return

    def _warn_if_cut_short(self, rows: dict[str, _Row], shots: dict[str, int]) -> None:
        """A table has no end mark, but a cut leaves its last basis unlike all the others."""
        if self.entries.ends_abruptly is None:
            return
        *others, last = rows.values()
        *totals, last_total = shots.values()
        fewer_shots = len({*totals}) == 1 and 0 < last_total < totals[0]
        complete = all(len(row) == 2**self.width > len(last) for row in others)
        if len(others) > 1 and (fewer_shots or (self.entries.ends_abruptly and complete)):
            warn_user(
                f"{self.entries.describe(max(entry[1] for entry in last.values()))}: the last "
                f"basis, {next(reversed(rows))}, has fewer {'shots' if fewer_shots else 'rows'} "
                "than all the others; the file may be cut short"
            )


def _other_width(token: str, label: str, base: int) -> InputError:
    """Return the error for an outcome that does not have a bit for each letter of its basis."""
    cause = f"outcome {shown(token)} does not have the {len(label)} bit(s) of {label}"
    bits = len(token) if token.isdigit() and base == 2 else int(token, 0).bit_length()
    if bits <= len(label):
        return InputError(cause)
    advice = "if it holds another register, name each with its size from left to right, as in {}"
    sizes = {"flag": bits - len(label), OUTCOME: len(label)}
    return InputError(cause, Remedy(advice, registers=sizes))


def _first(row: _Row) -> Any:
    return next(iter(row.values()))[1]


def _from_probabilities(
    label: str, shares: dict[str, float], unit: int, shots: int | None
) -> dict[str, int]:
    """Return the counts that come nearest to probabilities and add up to ``shots``."""
    if not shots:
        raise InputError(
            f"the numbers of {label} are probabilities, and error bars need the shots behind them",
            Remedy("add a shots column"),
            Remedy("give {}", shots=YOURS),
        )
    # Half of the last written digit: what rounding can have taken from each number.
    slack = {
        bits: max(0.5 * 10.0 ** min(0, int(Decimal(repr(share)).as_tuple().exponent)) / unit, 1e-7)
        for bits, share in shares.items()
    }
    total = sum(shares[bits] for bits in sorted(shares))
    if not abs(total / unit - 1) <= min(sum(slack.values()), 0.02) + 1e-9:
        raise InputError(f"the probabilities of {label} add up to {total:.7g}, not to {unit}")
    ideal = {bits: shares[bits] / total * shots for bits in sorted(shares)}
    counts = {bits: int(share) for bits, share in ideal.items()}
    by_remainder = sorted(ideal, key=lambda bits: counts[bits] - ideal[bits])
    for bits in by_remainder[: max(0, int(shots) - sum(counts.values()))]:
        counts[bits] += 1
    expected = ((bits, share / unit * shots) for bits, share in shares.items())
    if any(abs(count - round(count)) > slack[bits] * shots + 1e-6 for bits, count in expected):
        warn_user(
            f"the probabilities are not fractions of {shots} shots, and were rounded to counts; "
            "the error bars hold only for raw frequencies and their true shot count"
        )
    return counts
