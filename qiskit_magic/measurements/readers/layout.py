"""The options that say how to read data, and putting the qubits where they ask."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ..checks import check_count, check_width, shown
from ..data import Counts, Measurements, ReadoutCalibration, ValueTable

# Whether qubit 0 is the leftmost character of (labels, outcomes).
BIT_ORDERS = {
    "qiskit": (False, False),
    "left-to-right": (True, True),
    "reversed-labels": (True, False),
    "reversed-outcomes": (False, True),
}


@dataclass(frozen=True)
class Reading:
    """The options of ``as_measurements``. With ``calibration``, settings are prepared states."""

    bit_order: str = "qiskit"
    shots: int | Mapping[str, int] | None = None
    qubits: Iterable[int] | None = None
    decimal: str | None = None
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
            whole = all(isinstance(qubit, numbers.Integral) and qubit >= 0 for qubit in qubits)
            if not qubits or not whole or len(set(qubits)) < len(qubits):
                raise InputError(f"qubits must list distinct qubits, not {shown(self.qubits)}")
            check_width(len(qubits))
            object.__setattr__(self, "qubits", qubits)

    def admit(self, width: int) -> None:
        """Refuse data of this width if it is past the limit, or lacks a chosen qubit."""
        if self.qubits is None:
            check_width(width)
        elif max(self.qubits) >= width:
            raise InputError(f"there is no qubit {max(self.qubits)} in data on {width} qubits")

    def counts(self, counts: Counts, *, prepared: bool = False) -> Counts:
        """Put counts in Qiskit's order, summed over the qubits that are not kept."""
        if self.bit_order == "qiskit" and self.qubits is None:
            return counts
        labels, outcomes = BIT_ORDERS[self.bit_order]
        arranged: dict[str, Counter[str]] = {}
        for setting, row in counts.items():
            kept = self._arrange(setting, outcomes if prepared else labels)
            total = arranged.setdefault(kept, Counter())
            for outcome, count in row.items():
                total[self._arrange(outcome, outcomes)] += count
        return arranged

    def values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Put a table in Qiskit's order, without the Paulis that act on other qubits."""
        arranged = {}
        for label, entry in values.items():
            kept = self._arrange(label, BIT_ORDERS[self.bit_order][0])
            if 0 < len(kept) - kept.count("I") == len(label) - label.count("I"):
                arranged[kept] = entry
        return arranged

    def readout(self, calibration: ReadoutCalibration) -> ReadoutCalibration:
        """Put a calibration in Qiskit's order. Matrices are listed by qubit in any order."""
        self.admit(calibration.num_qubits)
        if calibration.matrices is None:
            return ReadoutCalibration(self.counts(calibration.counts or {}, prepared=True))
        kept = self.qubits or range(calibration.num_qubits)
        return ReadoutCalibration(matrices=[calibration.matrices[qubit] for qubit in kept])

    def measurements(self, data: Measurements) -> Measurements:
        """Apply the bit order and the choice of qubits to finished measurements."""
        if self.bit_order == "qiskit" and self.qubits is None:
            return data
        self.admit(data.num_qubits)
        if self.bit_order == "qiskit":
            return data.marginal(self.qubits)
        tables = ((self.values(table.values), table.correlated) for table in data.tables)
        return Measurements(
            counts=self.counts(data.counts),
            tables=tuple(ValueTable(values, correlated) for values, correlated in tables if values),
            calibration=data.calibration and self.readout(data.calibration),
            job_ids=data.job_ids,
            metadata=data.metadata,
            num_qubits=len(tuple(self.qubits or ())) or data.num_qubits,
        )

    def _arrange(self, text: str, leftmost_first: bool) -> str:
        by_qubit = text if leftmost_first else text[::-1]
        if self.qubits is not None:
            by_qubit = "".join([by_qubit[qubit] for qubit in self.qubits])
        return by_qubit[::-1]
