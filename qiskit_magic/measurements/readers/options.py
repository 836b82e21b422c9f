"""The options that say how to read data, and putting the qubits in Qiskit's order."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from numpy.typing import ArrayLike

from ...errors import InputError, warn_user
from ...options import Options, option
from ...plain import is_integer
from ..checks import MAX_WIDTH, check_count, check_width, shown
from ..counts import Counts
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
#: The keys of ``columns``.
ROLES = ("basis", "pauli", "outcome", "count", "probability", "shots", "value", "std_error")

Shots: TypeAlias = int | Mapping[str, int]
Registers: TypeAlias = Sequence[str] | Mapping[str, int]
Covariance: TypeAlias = ArrayLike | Mapping[str, Mapping[str, float]] | os.PathLike[str]


def column_choices(text: str) -> dict[str, str]:
    """Parse the command's ``value=measured,std_error=sigma``."""
    return {role: name for role, _, name in (part.partition("=") for part in text.split(","))}


@dataclass(frozen=True, kw_only=True, eq=False)
class ReadChoice(Options):
    """How to read measured data, where their content leaves that open."""

    bit_order: str = option(
        "qiskit",
        'Where qubit 0 stands. ``"qiskit"``: rightmost. ``"left-to-right"``: leftmost. '
        '``"reversed-labels"`` and ``"reversed-outcomes"``: leftmost in the labels only, or in '
        "the outcomes only.",
        metavar="ORDER",
        choices=tuple(BIT_ORDERS),
        help="where qubit 0 stands: qiskit (rightmost; the default), left-to-right, or leftmost "
        "only in the labels (reversed-labels) or only in the outcomes (reversed-outcomes)",
    )
    shots: Shots | None = option(None, "For probabilities, the shots in every basis, or in each.")
    decimal: str | None = option(
        None,
        'The decimal mark, ``"."`` or ``","``, where counts such as ``1.234`` leave it open.',
        metavar="MARK",
        choices=(".", ","),
        help="the decimal mark, . or , where counts such as 1.234 leave it open",
    )
    registers: Registers | None = option(
        None,
        'Names for the groups of bits in outcomes such as ``"1 01"``, from left to right, with '
        '``"outcome"`` for the measured qubits: ``["flag", "outcome"]``. Where no spaces part '
        'them, give their sizes: ``{"flag": 1, "outcome": 2}``.',
    )
    covariance: Covariance | None = option(
        None,
        "For a table of values, its covariance matrix or a file of it. Rows and columns are "
        "labelled by Pauli, or else follow the order of the table.",
    )
    columns: Mapping[str, str] | None = option(
        None,
        "The columns of a table to read, where their names leave that open: "
        '``{"value": "measured"}``. The keys are basis, pauli, outcome, count, probability, '
        "shots, value and std_error.",
        metavar="ROLE=NAME",
        type=column_choices,
        help="the columns to read, as in value=measured,std_error=sigma or count=raw",
    )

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
        if self.registers is not None:
            _check_registers(self.registers)
        pairs = self.columns.items() if isinstance(self.columns, Mapping) else [(None, None)]
        if self.columns is not None and not all(x in ROLES and name for x, name in pairs):
            raise InputError(
                f"columns must map some of {', '.join(ROLES)} to a column's name, and is "
                f"{shown(self.columns)}"
            )

    @property
    def steps(self) -> tuple[int, int]:
        """The steps of the slices that put labels and outcomes in Qiskit's order."""
        labels, outcomes = BIT_ORDERS[self.bit_order]
        return -1 if labels else 1, -1 if outcomes else 1

    def shots_of(self, label: str) -> int | None:
        """Return the shots that were given for a basis or a Pauli."""
        return self.shots.get(label) if isinstance(self.shots, Mapping) else self.shots

    def without(self, form: str, *names: str) -> Self:
        """Drop options that do not apply to a form of data. Warn of those that were given."""
        unused = [name for name in self.given() if name in names]
        for name in unused:
            warn_user(f"{name}= does not apply to {form}, and was not used")
        return self.replace(**{name: getattr(FileChoice, name) for name in unused})

    def ordered_counts(self, counts: Counts, *, prepared: bool = False) -> Counts:
        """Put counts in Qiskit's order. Prepared states are written as outcomes are."""
        if self.bit_order == "qiskit":
            return counts
        labels, outcomes = self.steps
        step = outcomes if prepared else labels
        return {
            setting[::step]: {bits[::outcomes]: count for bits, count in row.items()}
            for setting, row in counts.items()
        }

    def ordered_table(self, table: ValueTable) -> ValueTable:
        """Put a table of values in Qiskit's order."""
        if self.steps[0] > 0:
            return table
        return table.relabelled(lambda label: label[::-1]) or table


@dataclass(frozen=True, kw_only=True, eq=False)
class FileChoice(ReadChoice):
    """How to read a file, which may also hold states."""

    read_as: str | None = option(
        None,
        'What an array holds, ``"ket"`` or ``"matrix"``, where it can be read as either.',
        metavar="KIND",
        choices=("ket", "matrix"),
        help="ket or matrix, where the numbers of a state can be read as either",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.read_as not in (None, "ket", "matrix"):
            raise InputError(f"read_as is 'ket' or 'matrix', not {shown(self.read_as)}")


@dataclass(frozen=True, kw_only=True, eq=False)
class ReadRequest(FileChoice):
    """The user's choice, the qubits or the state to keep, and whether this is a calibration."""

    qubits: tuple[int, ...] | None = None
    name: str | None = None
    calibration: bool = False

    @classmethod
    def of(cls, choice: ReadChoice, qubits: Iterable[int] | None = None, **more: Any) -> Self:
        """Check the qubits, and join them with the choice."""
        if qubits is None:
            return cls(**choice.given(), **more)
        kept = tuple(qubits) if isinstance(qubits, Iterable) else ()
        whole = all(is_integer(qubit) and qubit >= 0 for qubit in kept)
        if not kept or not whole or len(set(kept)) < len(kept):
            raise InputError(f"qubits must list distinct qubits, not {shown(qubits)}")
        check_width(len(kept))
        return cls(**choice.given(), qubits=kept, **more)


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
