"""Telling kets and density matrices from other arrays, and mending what rounding did to them."""

from collections.abc import Iterable

import numpy as np

from ....errors import InputError, warn_user
from ....tolerances import TOLERANCE

#: Kets and density matrices by name. A lone state has no name.
States = dict[str, np.ndarray]

# How far from 1 a norm or a trace may be: always, and at the coarsest rounding.
_SLACK, _MOST_SLACK = 1e-3, 0.02
# Larger arrays are left unread, for the analysis to take or to refuse.
_MOST_ENTRIES = 2**24


def has_state_shape(array: np.ndarray) -> bool:
    """Whether an array has the shape (2ⁿ,) or (2ⁿ, 2ⁿ)."""
    size = len(array) if array.ndim else 0
    return array.shape in ((size,), (size, size)) and size > 1 and not size & (size - 1)


def is_state(array: np.ndarray) -> bool:
    """Whether an array is a ket or a density matrix, up to coarse rounding."""
    if not has_state_shape(array):
        return False
    return array.size > _MOST_ENTRIES or _defect(array) <= _MOST_SLACK


def only_reading(readings: Iterable[States], shape: tuple[int, ...]) -> States:
    """Return the one reading of an array that gives states, or else the first of the right shape.

    The analysis says what is wrong with an array that has the shape of a state but is none.
    """
    shaped = [x for x in readings if x and all(map(has_state_shape, x.values()))]
    valid = [x for x in shaped if all(map(is_state, x.values()))]
    if any(not _same(valid[0], other) for other in valid[1:]):
        raise InputError(
            "the numbers can be read as different states; write each complex entry without "
            "spaces, as 0.5-0.25j, with a ket in one column"
        )
    if found := valid or [x for x in shaped if len(x) == 1 or all(a.ndim > 1 for a in x.values())]:
        return found[0]
    raise InputError(
        f"the array has shape {shape}; a ket has shape (2^n,), a density matrix (2^n, 2^n), and "
        "a stack of either one more axis"
    )


def normalised(states: States) -> States:
    """Give rounded states a norm or a trace of exactly 1, and say so."""
    result, worst = dict(states), 0.0
    for name, array in states.items():
        if array.size <= _MOST_ENTRIES and TOLERANCE < (defect := _defect(array)) <= _slack(array):
            array = array.astype(np.complex128)
            if array.ndim == 1:
                result[name] = array / np.linalg.norm(array)
            else:
                result[name] = (array + array.conj().T) / (2 * array.trace().real)
            worst = max(worst, defect)
    if worst:
        is_ket = all(array.ndim == 1 for array in states.values())
        what = "the ket's norm is off" if is_ket else "the trace or the symmetry is off"
        warn_user(f"{what} by {worst:.1g}, as rounding leaves it, so the state was normalised")
    return result


def _defect(array: np.ndarray) -> float:
    """Return how far a ket's norm or a matrix's trace is from 1, or a matrix from its adjoint."""
    array = np.asarray(array, dtype=np.complex128)
    with np.errstate(all="ignore"):
        if array.ndim == 1:
            return float(abs(np.linalg.norm(array) - 1))
        return float(np.maximum(abs(array.trace() - 1), abs(array - array.conj().T).max()))


def _slack(array: np.ndarray) -> float:
    """Return the most that rounding to the array's decimals can have done to its norm or trace."""
    array = np.asarray(array, dtype=np.complex128)
    entries = (2 * len(array)) ** 0.5 if array.ndim == 1 else len(array)
    for decimals in range(2, 7):
        if np.allclose(array, array.round(decimals), rtol=0, atol=1e-7):
            return float(np.clip(0.5 * 10.0**-decimals * entries, _SLACK, _MOST_SLACK))
    return _SLACK


def _same(first: States, second: States) -> bool:
    if len(first) != len(second):
        return False
    for pair in zip(first.values(), second.values(), strict=True):
        a, b = sorted(pair, key=np.ndim)
        if len(a) != len(b):
            return False
        if a.ndim == 2:
            agree = np.allclose(a, b)
        else:
            overlap = abs(np.vdot(a, b)) ** 2 if b.ndim == 1 else np.vdot(a, b @ a).real
            agree = overlap > 1 - 4 * _MOST_SLACK
        if not agree:
            return False
    return True
