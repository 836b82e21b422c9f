"""Users' plain values: numbers that are no flags, lists of qubits, and text safe to show."""

import reprlib
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError


def is_real(value: Any) -> bool:
    """Whether a value is a real number, and no flag."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_integer(value: Any) -> bool:
    """Whether a value is an integer, and no flag."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def printable(text: str) -> str:
    """Escape line breaks and whatever else a terminal would act on."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def checked_qubits(qubits: Iterable[int] | None, num_qubits: int) -> list[int]:
    """Return ``qubits`` as a list of distinct qubit numbers. ``None`` means all of them."""
    if qubits is None:
        return list(range(num_qubits))
    if isinstance(qubits, str | bytes | set | frozenset) or not np.iterable(qubits):
        raise InputError(
            f"qubits must be a list of qubit numbers, such as [0, 2], not {reprlib.repr(qubits)}"
        )
    chosen: dict[int, None] = {}
    for qubit in qubits:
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
