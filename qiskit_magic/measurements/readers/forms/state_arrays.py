"""Kets and density matrices, alone or stacked, in a .npy, .npz or .mat file."""

import re
from collections.abc import Iterator

import numpy as np

from ....errors import InputError, warn_user
from ...checks import shown
from ..form import Form
from ..parsing.arrays import Arrays
from ..parsing.source import Source
from ..parsing.states import States, is_state, normalised, only_reading
from ..read_options import ReadOptions

_REAL = re.compile("real|(?<![a-z])re(?![a-z])", re.IGNORECASE)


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


def _read(source: Source, options: ReadOptions) -> States:
    arrays, is_matlab = _joined(source.arrays), source.array_format == "mat"
    if len(arrays) == 1:
        (array,) = arrays.values()
        return normalised(only_reading(_readings(array, is_matlab), array.shape))
    found: dict[str, States] = {}
    for name, array in arrays.items():
        try:
            states = only_reading(_readings(array, is_matlab), array.shape)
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
        return normalised(*found.values())
    named = ((f"{name}.{at}" if at else name, x) for name in found for at, x in found[name].items())
    return normalised(dict(named))


FORM = Form("an array of a state", lambda source: source.arrays, _read, "state")
