"""Gathering labelled entries one by one, each with its place for the sake of messages."""

from collections.abc import Callable
from typing import Any

from ...errors import InputError
from ..checks import shown
from ..data import Measurements, ValueTable
from . import cells
from .layout import Reading

# Turns an entry's place into words, such as "line 7".
Describe = Callable[[Any], str]


class Gatherer:
    """Checks labels, and names the place of an entry in errors."""

    def __init__(self, reading: Reading, describe: Describe) -> None:
        self.reading = reading
        self.describe = describe
        self.width = 0

    def error(self, place: Any, cause: object) -> InputError:
        """Return an error that names a place. A ``LimitError`` stays one."""
        kind = type(cause) if isinstance(cause, InputError) else InputError
        return kind(f"{self.describe(place)}: {cause}")

    def _pauli(self, cell: Any, what: str) -> str:
        label = cells.pauli_or_none(cell)
        if label is None:
            if isinstance(cell, str) and not cell.strip():
                raise InputError(f"the {what} is missing")
            raise InputError(f"{what} {shown(cell)} is not one of I, X, Y, Z for each qubit")
        if not self.width:
            self.reading.admit(len(label))
            self.width = len(label)
        if len(label) != self.width:
            raise InputError(
                f"{what} {shown(label)} is on {len(label)} qubit(s), the first on {self.width}"
            )
        return label

    def _repeated(self, what: str, earlier: Any) -> str:
        return (
            f"{what} was already given at {self.describe(earlier)}; remove a copy, or put "
            "separate runs in separate files and merge them"
        )


class ValueTally(Gatherer):
    """Gathers expectation values and their errors."""

    def __init__(self, reading: Reading, describe: Describe) -> None:
        super().__init__(reading, describe)
        self._values: dict[str, tuple[Any, Any]] = {}

    def add(self, place: Any, pauli: Any, value: Any, error: Any = None) -> None:
        """Take one Pauli. With no ``error``, the value must be a text that holds both."""
        try:
            label = self._pauli(pauli, "Pauli")
            if label in self._values:
                raise InputError(self._repeated(label, self._values[label][1]))
            if error is None:
                if not (pair := isinstance(value, str) and cells.split_error(value)):
                    raise InputError(
                        f"{label} has no std_error; give one beside each value (0 if it is exact)"
                    )
                value, error = pair
            value = cells.small_number(value, f"the value of {label}")
            error = cells.small_number(error, f"the std_error of {label}")
            if error < 0:
                raise InputError(f"the std_error of {label} is negative ({error:g})")
            # Noise and mitigation carry values past 1, but not this far.
            if abs(value) > 1.25 + 6 * error:
                raise InputError(
                    f"the value of {label} is {value:g}, far outside -1 to 1; is it a percentage?"
                )
            if not label.strip("I") and abs(value - 1) > 0.01 + 6 * error:
                raise InputError(f"the identity's value is {value:g}; scale the table to make it 1")
        except InputError as cause:
            raise self.error(place, cause) from None
        self._values[label] = ((value, error), place)

    def finish(self) -> Measurements:
        """Return the table."""
        values = self.reading.values({label: entry[0] for label, entry in self._values.items()})
        if not values:
            where = "" if self.reading.qubits is None else " on the chosen qubits alone"
            raise InputError(f"there is no value of any Pauli but the identity{where}")
        return Measurements(tables=(ValueTable(values),))
