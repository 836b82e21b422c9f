"""Users' plain values: numbers that are no flags, lists of qubits, and text safe to show."""

import reprlib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError
from .foreign import QuantumCircuit, Qubit


def is_real(value: Any) -> bool:
    """Whether a value is a real number, and no flag."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_integer(value: Any) -> bool:
    """Whether a value is an integer, and no flag."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def printable(text: str) -> str:
    """Escape line breaks and whatever else a terminal would act on."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def qubit_numbers(qubits: Any, circuit: QuantumCircuit) -> Any:
    """Put the user's number in place of each ``Qubit``. Anything else is left to be checked.

    Of a transpiled circuit these are the original circuit's qubits, or the wires they end on.
    """
    if isinstance(qubits, Qubit):
        qubits = [qubits]
    if isinstance(qubits, set | frozenset) or not np.iterable(qubits):
        return qubits
    if not any(isinstance(qubit, Qubit) for qubit in qubits):
        return qubits
    layout = circuit.layout
    places = range(circuit.num_qubits) if layout is None else layout.final_index_layout()
    numbers = {circuit.qubits[wire]: number for number, wire in enumerate(places)}
    if layout is not None:
        original = {q: i for q, i in layout.input_qubit_mapping.items() if i < len(places)}
        in_both = numbers.keys() & original.keys() & set(qubits)
        if any(numbers[qubit] != original[qubit] for qubit in in_both):
            raise InputError(
                "qubits holds Qubit objects that belong both to the original circuit and to the "
                "device, where they are other qubits; give their numbers in the original circuit"
            )
        numbers |= original
    for qubit in qubits:
        if isinstance(qubit, Qubit) and qubit not in numbers:
            raise InputError(f"qubits names {qubit!r}, which is none of the circuit's own qubits")
    return [numbers[qubit] if isinstance(qubit, Qubit) else qubit for qubit in qubits]


def checked_qubits(qubits: Iterable[Any] | None, num_qubits: int) -> list[int]:
    """Return ``qubits`` as a list of distinct qubit numbers. ``None`` means all of them."""
    if qubits is None:
        return list(range(num_qubits))
    if isinstance(qubits, str | bytes | set | frozenset) or not np.iterable(qubits):
        raise InputError(
            f"qubits must be a list of qubit numbers, such as [0, 2], not {reprlib.repr(qubits)}"
        )
    chosen: dict[int, None] = {}
    for qubit in qubits:
        if isinstance(qubit, Qubit):
            raise InputError("qubits holds Qubit objects, which only a circuit has; give numbers")
        if not is_integer(qubit):
            raise InputError(f"qubits must hold whole numbers, not {reprlib.repr(qubit)}")
        if not 0 <= int(qubit) < num_qubits:
            raise InputError(
                f"qubits names qubit {qubit}, out of range: the state has 0 to {num_qubits - 1}"
            )
        if qubit in chosen:
            raise InputError(f"qubits names qubit {qubit} twice")
        chosen[int(qubit)] = None
    if not chosen:
        raise InputError("qubits is empty; leave it out to keep every qubit")
    return list(chosen)
