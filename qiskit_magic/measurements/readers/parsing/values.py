"""From entries to a table of expectation values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....errors import InputError, warn_user
from ...checks import shown
from ...data import Measurements
from ...tables import ValueTable
from ..read_options import ReadOptions
from . import cells
from .covariance import read_covariance
from .entries import Entries, Labels

# No standard error in use is this large, but a probability of an outcome often is.
_LARGE_ERROR = 0.15


def read_values(
    entries: Entries, options: ReadOptions, spell: Callable[[str], str] | None = None
) -> Measurements:
    """Return the table. ``spell`` writes out a label of another notation, letter by letter."""
    written = [cells.letters(entry[1]) for entry in entries.values]
    signs = np.array([1 - 2 * label.startswith("-") for label in written])
    covariance = None
    if options.covariance is not None:
        covariance = read_covariance(options.covariance, written) * np.outer(signs, signs)
    labels = Labels("Pauli")
    pairs: dict[str, tuple[float, float]] = {}
    places: dict[str, Any] = {}
    for row, (place, cell, value, error) in enumerate(entries.values):
        try:
            text = written[row][1:] if signs[row] < 0 else cell
            label = labels.read(spell(text) if spell else text)
            if label in pairs:
                raise entries.repeated(label[:40], places[label])
            deviation = None if covariance is None else abs(covariance[row, row]) ** 0.5
            pairs[label], places[label] = _pair(label, value, error, deviation), place
        except InputError as cause:
            raise entries.error(place, cause) from None
    _check_not_counts(entries, pairs)
    values = {}
    for sign, (label, (value, error)) in zip(signs.tolist(), pairs.items(), strict=True):
        if fault := _implausible(label, sign * value, error):
            raise entries.error(places[label], fault)
        values[label] = sign * value, error
    if not any(label.strip("I") for label in values):
        raise InputError("there is no value of any Pauli but the identity")
    table = ValueTable(values, covariance=covariance)
    labels.warn_of_separators()
    exact = [label for label, (_, error) in table.values.items() if not error]
    if 0 < len(exact) < len(table.values):
        warn_user(
            f"{entries.describe(places[exact[0]])}: the std_error of {shown(exact[0])} is 0"
            + f", as are {len(exact) - 1} more" * (len(exact) > 1)
            + ", among errors that are not; 0 means exact, so mend it if it was rounded, cut off, "
            "or came from shots that all agreed"
        )
    return Measurements(tables=(options.ordered_table(table),))


def _pair(label: str, value: Any, error: Any, deviation: float | None) -> tuple[float, float]:
    """Read a value and its error, which may stand in the value's text or in a covariance."""
    if error is None and isinstance(value, str):
        value, error = cells.split_error(value) or (value, None)
    if error is None and deviation is None:
        raise InputError(
            f"{label} has no std_error; give one beside each value (0 if it is exact), "
            "or a matrix with covariance="
        )
    value = cells.small_number(value, f"the value of {label}")
    error = cells.small_number(deviation if error is None else error, f"the std_error of {label}")
    if error < 0:
        raise InputError(f"the std_error of {label} is negative ({error:g})")
    return value, error


def _implausible(label: str, value: float, error: float) -> str | None:
    # Noise and mitigation carry values past 1, but not this far.
    if abs(value) > 1.25 + 6 * min(error, 1):
        return f"the value of {label} is {value:g}, far outside -1 to 1; is it a percentage?"
    if not label.strip("I") and abs(value - 1) > 0.01 + 6 * error:
        return f"the identity's value is {value:g}; scale the table to make it 1"
    return None


def _check_not_counts(entries: Entries, pairs: dict[str, tuple[float, float]]) -> None:
    """Refuse unnamed pairs that read better as the counts or probabilities of two outcomes."""
    numbers = np.array([pair for label, pair in pairs.items() if label.strip("I")]).reshape(-1, 2)
    if not entries.bare_pairs or not numbers.size or numbers.min() < 0:
        return
    label, sums, largest = next(iter(pairs))[:8], numbers.sum(axis=1), numbers[:, 1].max()
    counted = largest > 1 and (not (numbers % 1).any() or sums.min() > 10)
    add_up = bool(np.all(abs(sums - 1) < 0.002))
    advice = (
        f'name the outcomes, as in {{"{label}": {{"0": ..., "1": ...}}}}, or write '
        f'{{"{label}": {{"value": ..., "std_error": ...}}}}'
    )
    if counted or (add_up and largest >= _LARGE_ERROR):
        what = "counts" if counted else "probabilities"
        raise entries.error(
            entries.values[0][0],
            f"a pair of numbers is ambiguous: it stands for [value, std_error], but these look "
            f"like {what}; {advice}",
        )
    if add_up and largest and len(numbers) > 1:
        warn_user(
            "each pair was read as [value, std_error], but adds up to 1 as probabilities do; "
            + advice
        )
