"""Kets and density matrices, as text or as arrays, alone or stacked."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from ...errors import InputError, warn_user
from ...states.provenance import RoundedArray
from ...tolerances import TOLERANCE
from ..checks import shown
from .arrays import Arrays
from .notation import is_numbers, read_numbers
from .options import ReadRequest
from .source import InputSource

#: Kets and density matrices by name. A lone state has no name.
States = dict[str, np.ndarray]

# How far from 1 a norm or a trace may be: always, and at the coarsest rounding.
_SLACK, _MOST_SLACK = 1e-3, 0.02
# Larger arrays are left unread, for the analysis to take or to refuse.
_MOST_ENTRIES = 2**24
_REAL = re.compile("real|(?<![a-z])re(?![a-z])", re.IGNORECASE)


def find_text(source: InputSource) -> str | None:
    """Return text of numbers. Whole ones of two digits or more, with no fraction, are counts."""
    head = source.text[:100_000]
    has_fraction = re.search(r"[0-9][.ij]|\.[0-9]|[0-9]e-|(?<![0-9,])0,[0-9]+(?![0-9,])", head)
    is_counts = not has_fraction and re.search("[0-9]{2}", head)
    return source.text if is_numbers(head) and not is_counts else None


def read_text(text: str, options: ReadRequest) -> States:
    """Read complex entries, or real and imaginary parts side by side."""
    matrices = list(read_numbers(text))
    readings = ({"": array} for matrix in matrices for array in _text_readings(matrix))
    return _normalised(_only_reading(readings, matrices[0].shape))


def _text_readings(matrix: np.ndarray) -> Iterator[np.ndarray]:
    yield matrix.squeeze()
    rows, columns = matrix.shape
    if matrix.imag.any():
        return
    parts = []
    if columns in (2, 2 * rows):
        half = columns // 2
        parts += [(matrix[:, ::2], matrix[:, 1::2]), (matrix[:, :half], matrix[:, half:])]
    if rows == 2 * columns > 2:  # The real part above the imaginary part.
        parts.append((matrix[:columns], matrix[columns:]))
    yield from filter(is_state, ((real + 1j * imaginary).squeeze() for real, imaginary in parts))


def read_arrays(source: InputSource, options: ReadRequest) -> States:
    """Read the states in a .npy, .npz or .mat file."""
    arrays, is_matlab = _joined(source.arrays), source.array_format == "mat"
    if len(arrays) == 1:
        (array,) = arrays.values()
        return _normalised(_only_reading(_readings(array, is_matlab), array.shape))
    found: dict[str, States] = {}
    for name, array in arrays.items():
        try:
            states = _only_reading(_readings(array, is_matlab), array.shape)
        except InputError:
            continue
        if all(map(is_state, states.values())):
            found[name] = states
    unread = [name for name in arrays if name not in found]
    # An array of a state's shape may be its imaginary part, under a name that was not recognised.
    if not found or {arrays[x].shape for x in unread} & {arrays[x].shape for x in found}:
        raise InputError(
            f"it is open which of the arrays {shown(list(arrays))} make a state; save one complex "
            "ket or density matrix by itself, or a classical shadow as bits and recipes"
        )
    if unread:
        warn_user(f"only {shown(list(found))} was read as a state, and not {shown(unread)}")
    if len(found) == 1:
        return _normalised(*found.values())
    named = ((f"{name}.{at}" if at else name, x) for name in found for at, x in found[name].items())
    return _normalised(dict(named))


def _readings(array: np.ndarray, is_matlab: bool) -> Iterator[States]:
    """Yield what an array may hold. NumPy stacks along the first axis, MATLAB along the last."""
    array = array.squeeze()
    if array.ndim < 2 or (array.ndim == 2 and len(array) == len(array.T)):
        yield {"": array}
    elif array.ndim < 4:
        stacks = [array, np.moveaxis(array, -1, 0)][:: -1 if is_matlab else 1]
        for stack in stacks[: 1 if len({*array.shape}) == 1 else 2]:
            # Only a stack of states is worth a view of each of its entries.
            if len(stack) and stack.size and (stack.ndim == 3 or is_state(stack[0])):
                yield {str(index): state for index, state in enumerate(stack)}


def _joined(arrays: Arrays) -> Arrays:
    """Join arrays such as ``rho_re`` and ``rho_im``, or ``real`` and ``imag``, into one."""
    joined = dict(arrays)
    lowered = {name.lower(): name for name in arrays}
    for name, real in arrays.items():
        twin = _REAL.sub(lambda match: "imag" if len(match[0]) > 2 else "im", name).lower()
        other = lowered.get(twin, name)
        if other != name and other in joined and arrays[other].shape == real.shape:
            joined[name] = real + 1j * joined.pop(other)
    return joined


def _has_state_shape(array: np.ndarray) -> bool:
    """Whether an array has the shape (2ⁿ,) or (2ⁿ, 2ⁿ)."""
    size = len(array) if array.ndim else 0
    return array.shape in ((size,), (size, size)) and size > 1 and not size & (size - 1)


def is_state(array: np.ndarray) -> bool:
    """Whether an array is a ket or a density matrix, up to coarse rounding."""
    if not _has_state_shape(array):
        return False
    return array.size > _MOST_ENTRIES or _defect(array) <= _MOST_SLACK


def _only_reading(readings: Iterable[States], shape: tuple[int, ...]) -> States:
    """Return the one reading of an array that gives states, or else the first of the right shape.

    The analysis says what is wrong with an array that has the shape of a state but is none.
    """
    shaped = [x for x in readings if x and all(map(_has_state_shape, x.values()))]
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


def _normalised(states: States) -> States:
    """Note each state's rounding, give it a norm or a trace of exactly 1, and say so."""
    result, worst = dict(states), 0.0
    for name, array in states.items():
        if array.size > _MOST_ENTRIES:
            continue
        result[name] = stored = RoundedArray.of(array)
        defect = _defect(array)
        if TOLERANCE < defect <= _slack(array):
            array = array.astype(np.complex128)
            if array.ndim == 1:
                result[name] = stored.with_array(array / np.linalg.norm(array))
            else:
                result[name] = stored.with_array(
                    (array + array.conj().T) / (2 * array.trace().real)
                )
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
