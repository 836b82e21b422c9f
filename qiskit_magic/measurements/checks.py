"""The checks that every label, count and value passes on its way into a ``Measurements``."""

import math
import numbers
import reprlib
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError, LimitError

#: The widest data that are stored. An analysis takes a few qubits of them, or a code.
MAX_WIDTH = 4096
MAX_COUNT = 2**53
MAX_NESTING = 32

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = _SHORT.maxlong = 40
_SHORT.maxlevel = 2


class FrozenDict(dict[Any, Any]):
    """A dictionary that cannot be changed, and that still pickles and converts to JSON."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("measurements cannot be changed; make new ones, or use merge()")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[Any, Any]]]:
        return type(self), (dict(self),)


def shown(value: object) -> str:
    """Quote a piece of the user's data for a message: short, and free of control characters."""
    if isinstance(value, str):
        return _SHORT.repr(str(value))
    if isinstance(value, int) and value.bit_length() > 1000:
        return "a number of hundreds of digits"
    return _SHORT.repr(value.item() if isinstance(value, np.generic) else value)


def check_width(num_qubits: int) -> None:
    """Refuse data that are wider than any device."""
    if num_qubits > MAX_WIDTH:
        raise LimitError(f"the data are on {num_qubits:,} qubits and the limit is {MAX_WIDTH:,}")


def check_mapping(data: object, what: str) -> Mapping[Any, Any]:
    """Return ``data`` if it is a mapping. ``what`` says what it should have been."""
    if not isinstance(data, Mapping):
        raise InputError(f"expected {what}, found {shown(data)}")
    return data


def check_string(text: object, letters: str, what: str, width: int | None) -> str:
    """Return a label or a bit string, after checking its letters and its length."""
    if not isinstance(text, str) or not text or text.strip(letters):
        raise InputError(f"{what} {shown(text)} is not a string of {', '.join(letters)}")
    if width is None:
        check_width(len(text))
    elif len(text) != width:
        raise InputError(f"{what} {shown(text)} is on {len(text)} qubits, the rest on {width}")
    return str(text)


def check_number(value: Any, what: str) -> float:
    """Return a finite real number as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise InputError(f"{what} is {shown(value)}, not a number")
    try:
        number = complex(value)
    except OverflowError:
        number = complex(math.inf)
    if not math.isfinite(number.real) or not abs(number.imag) <= 1e-12:
        raise InputError(f"{what} is {shown(value)}, not a finite real number")
    return number.real + 0.0  # The sum turns -0.0 into 0.0.


def check_count(count: Any, what: str) -> int:
    """Return a number of shots as an int."""
    if type(count) is int and 0 <= count <= MAX_COUNT:
        return count
    number = check_number(count, what)
    if number < 0:
        raise InputError(
            f"{what} is negative ({shown(count)}); give the raw counts, "
            "before any background subtraction or mitigation"
        )
    if count.real > MAX_COUNT:
        raise InputError(f"{what} is {shown(count)}, more shots than any experiment takes")
    if not number.is_integer():
        raise InputError(
            f"{what} is {shown(count)}, not a whole number; "
            "probabilities need a shot count (shots=)"
        )
    return int(number)


def check_counts(counts: object, width: int, where: str) -> dict[str, int]:
    """Return one setting's counts, sorted and without zeros."""
    checked = {}
    for outcome, count in check_mapping(counts, f"a count for each outcome of {where}").items():
        if type(outcome) is not str or len(outcome) != width or outcome.strip("01"):
            outcome = check_string(outcome, "01", f"{where}: outcome", width)
        if type(count) is not int or count < 0:
            count = check_count(count, f"{where}: the count of {outcome}")
        if count:
            checked[outcome] = count
    check_count(sum(checked.values()), f"the total of {where}")
    return dict(sorted(checked.items()))


def plain_json(value: Any, depth: int = 0) -> Any:
    """Copy metadata into the types that JSON gives back, so that saving changes nothing."""
    if depth > MAX_NESTING - 2:
        raise LimitError(f"metadata is nested more than {MAX_NESTING - 2} levels deep; flatten it")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: plain_json(value[key], depth + 1) for key in sorted(value)}
    if isinstance(value, list | tuple):
        return [plain_json(item, depth + 1) for item in value]
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise InputError(f"metadata must be plain JSON with text keys, and {shown(value)} is not")
