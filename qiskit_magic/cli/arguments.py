"""Reading the value of each option."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

CHANNELS = ("depolarizing", "dephasing", "bit-flip", "amplitude-damping", "readout")
QUANTIFIERS = ("robustness", "norm", "entropy", "fidelity", "y1", "y2")


def whole(least: int) -> Callable[[str], int]:
    """Return a reader of whole numbers from ``least`` on."""

    def read(text: str) -> int:
        number = int(text) if text.isdecimal() and len(text) < 30 else _float(text)
        if not number >= least or number % 1:
            raise ArgumentTypeError(f"expected a whole number of at least {least}, not {text!r}")
        return int(number)

    return read


def positive(text: str) -> float:
    """Read a finite number above zero."""
    if not _float(text) > 0:
        raise ArgumentTypeError(f"expected a number above 0, not {text!r}")
    return float(text)


def qubit_list(text: str) -> list[int]:
    """Read qubit numbers such as ``0,2,5-7``."""
    qubits: list[int] = []
    for part in _items(text):
        if not (match := re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", part)):
            raise ArgumentTypeError(f"expected qubit numbers such as 0,2,5-7, not {text!r}")
        first, last = int(match[1]), int(match[2] or match[1])
        qubits += range(first, last + 1) if first <= last else range(first, last - 1, -1)
        if len(set(qubits)) < len(qubits):
            raise ArgumentTypeError(f"{text!r} names a qubit twice")
    return qubits


def pauli_list(text: str) -> list[str]:
    """Read labels such as ``XX,YY``."""
    labels = _items(text.upper())
    if not all(label and not label.strip("IXYZ") for label in labels):
        raise ArgumentTypeError(f"expected labels such as XX,YY,ZI, not {text!r}")
    return labels


def quantifier_list(text: str) -> list[str]:
    """Read the names of further quantifiers."""
    names = _items(text.lower())
    for name in names:
        if name not in (*QUANTIFIERS, "all"):
            raise ArgumentTypeError(f"{name!r} is not one of {', '.join(QUANTIFIERS)}, all")
    return list(QUANTIFIERS) if "all" in names else names


def channel(text: str) -> tuple[str, float, float]:
    """Read ``NAME=P`` or ``NAME=P,P2``, as a name and two probabilities."""
    name, *values = re.split("[=:,]", text)
    name = name.strip().lower().replace("_", "-").replace("ising", "izing")
    if name not in CHANNELS:
        raise ArgumentTypeError(
            f"expected NAME=P with one of {', '.join(CHANNELS)}, such as depolarizing=0.01, "
            f"not {text!r}"
        )
    numbers = [_float(value) for value in values]
    if len(numbers) not in (1, 2) or not all(0 <= number <= 1 for number in numbers):
        raise ArgumentTypeError(f"{name} takes one or two probabilities, such as {name}=0.01")
    # "0,1" is far more likely a decimal comma than noise that spares all one-qubit gates.
    if len(values) == 2 and all(value.strip().isdecimal() for value in values):
        raise ArgumentTypeError(f"write the probability in {text!r} with a decimal point")
    return name, numbers[0], numbers[-1]


def _items(text: str) -> list[str]:
    return re.split(r"[,\s]+", text.strip("[], "))


def _float(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan
