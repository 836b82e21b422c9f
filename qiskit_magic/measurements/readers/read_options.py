"""The options that say how to read data, and putting the qubits in Qiskit's order."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from numpy.typing import ArrayLike

from ...errors import InputError
from ...plain import is_integer
from ..checks import MAX_WIDTH, check_count, check_width, shown
from ..clbits import by_pattern
from ..counts import Counts
from ..data import Measurements, ReadoutCalibration
from ..shadows import ClassicalShadow
from ..tables import ValueTable

# Whether qubit 0 is the leftmost character of (labels, outcomes).
BIT_ORDERS = {
    "qiskit": (False, False),
    "left-to-right": (True, True),
    "reversed-labels": (True, False),
    "reversed-outcomes": (False, True),
}
#: In ``registers``, the name of the group of bits that holds the measured qubits.
OUTCOME = "outcome"

Shots: TypeAlias = int | Mapping[str, int]
Registers: TypeAlias = Sequence[str] | Mapping[str, int]
Covariance: TypeAlias = ArrayLike | Mapping[str, Mapping[str, float]] | os.PathLike[str]


@dataclass(frozen=True)
class ReadOptions:
    """The options of ``load_measurements``. With ``calibration``, settings are prepared states."""

    bit_order: str = "qiskit"
    shots: Shots | None = None
    qubits: Iterable[int] | None = None
    decimal: str | None = None
    registers: Registers | None = None
    covariance: Covariance | None = None
    calibration: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.bit_order, str) or self.bit_order not in BIT_ORDERS:
            choices = ", ".join(map(repr, BIT_ORDERS))
            raise InputError(f"bit_order is one of {choices}, not {shown(self.bit_order)}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is '.' or ',', not {shown(self.decimal)}")
        if self.shots is not None:
            for shots in self.shots.values() if isinstance(self.shots, Mapping) else [self.shots]:
                if not isinstance(shots, numbers.Real) or not shots >= 1 or shots % 1:
                    raise InputError(f"shots must be a whole number above 0, not {shown(shots)}")
                check_count(shots, "shots")
        if self.qubits is not None:
            qubits = tuple(self.qubits) if isinstance(self.qubits, Iterable) else ()
            whole = all(is_integer(qubit) and qubit >= 0 for qubit in qubits)
            if not qubits or not whole or len(set(qubits)) < len(qubits):
                raise InputError(f"qubits must list distinct qubits, not {shown(self.qubits)}")
            check_width(len(qubits))
            object.__setattr__(self, "qubits", qubits)
        if self.registers is not None:
            _check_registers(self.registers)

    @property
    def given(self) -> list[str]:
        """The names of the options that were given, of those that some forms have no use for."""
        names = ("shots", "decimal", "registers", "covariance")
        given = [name for name in names if getattr(self, name) is not None]
        return ["bit_order"] * (self.bit_order != "qiskit") + given

    def ordered_counts(self, counts: Counts, *, prepared: bool = False) -> Counts:
        """Put counts in Qiskit's order. Prepared states are written as outcomes are."""
        if self.bit_order == "qiskit":
            return counts
        labels, outcomes = self._steps
        step = outcomes if prepared else labels
        return {
            setting[::step]: {bits[::outcomes]: count for bits, count in row.items()}
            for setting, row in counts.items()
        }

    def ordered_table(self, table: ValueTable) -> ValueTable:
        """Put a table of values in Qiskit's order."""
        return (self._steps[0] < 0 and table.relabelled(lambda label: label[::-1])) or table

    def ordered(self, data: Measurements) -> Measurements:
        """Apply the bit order to finished measurements. Matrices stay listed by qubit."""
        if self.bit_order == "qiskit":
            return data
        labels, outcomes = self._steps
        calibration, shadow = data.calibration, data.shadow
        if calibration and calibration.counts:
            calibration = ReadoutCalibration(self.ordered_counts(calibration.counts, prepared=True))
        if shadow:
            shadow = ClassicalShadow(shadow.bits[:, ::outcomes], shadow.recipes[:, ::labels])
        parts = by_pattern(data.clbit_counts).items()
        return replace(
            data,
            counts=self.ordered_counts(data.counts),
            clbit_counts=by_pattern({bits: self.ordered_counts(part) for bits, part in parts}),
            tables=tuple(map(self.ordered_table, data.tables)),
            calibration=calibration,
            shadow=shadow,
        )

    def chosen(self, data: Measurements) -> Measurements:
        """Return the data on the chosen qubits."""
        if self.qubits is None:
            return data
        if max(self.qubits) >= data.num_qubits:
            raise InputError(
                f"there is no qubit {max(self.qubits)} in data on {data.num_qubits} qubits"
            )
        kept = data.marginal(self.qubits)
        if (data.tables or data.counts) and not (kept.tables or kept.counts or kept.shadow):
            raise InputError("there is no shot, and no value of any Pauli, on the chosen qubits")
        return kept

    @property
    def _steps(self) -> tuple[int, int]:
        """The steps of the slices that put labels and outcomes in Qiskit's order."""
        labels, outcomes = BIT_ORDERS[self.bit_order]
        return 1 - 2 * labels, 1 - 2 * outcomes


def _check_registers(registers: Registers) -> None:
    names = list(registers) if isinstance(registers, list | tuple | Mapping) else []
    sizes = registers.values() if isinstance(registers, Mapping) else ()
    named = all(isinstance(name, str) and name for name in names)
    sized = all(is_integer(size) and 0 < size <= MAX_WIDTH for size in sizes)
    if not (names and named and sized) or len(set(names)) < len(names):
        raise InputError(
            f"registers must list distinct names such as ['flag', '{OUTCOME}'], or map each to "
            f"its number of bits, not {shown(registers)}"
        )
