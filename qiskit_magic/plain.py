"""Users' plain values: telling numbers from flags, and showing text safely."""

from numbers import Integral, Real
from typing import Any


def is_real(value: Any) -> bool:
    """Whether a value is a real number, and no flag."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_integer(value: Any) -> bool:
    """Whether a value is an integer, and no flag."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def printable(text: str) -> str:
    """Escape line breaks and whatever else a terminal would act on."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
