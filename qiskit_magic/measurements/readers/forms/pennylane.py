"""Classical shadows as PennyLane's ``classical_shadow`` returns them.

``bits`` and ``recipes`` have shape (shots, qubits). A bit is 0 for the eigenvalue +1, and a recipe
is 0, 1 or 2 for X, Y or Z. Both together are one array of shape (2, shots, qubits).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...data import Measurements
from ...shadows import ClassicalShadow
from ..form import Form
from ..parsing.source import Source
from ..parsing.states import is_state
from ..read_options import ReadOptions


def _is_stacked(array: Any) -> bool:
    """Whether this is both arrays in one, and no stack of density matrices."""
    if not isinstance(array, np.ndarray) or array.ndim != 3 or array.dtype.kind not in "biuf":
        return False
    whole = (
        len(array) == 2 and array.shape[1] > 2 and np.isin(array[:, :100], (-1, 0, 1, 2, 3)).all()
    )
    return bool(whole) and not is_state(array[0])


def _arrays(data: Any) -> Any:
    """Return the bits and the recipes of a Python object or of a file's arrays, if it has them."""
    if isinstance(data, Mapping) or hasattr(data, "files"):
        if "bits" in data and "recipes" in data:
            return data["bits"], data["recipes"]
        return None
    if hasattr(data, "bits") and hasattr(data, "recipes"):
        return data.bits, data.recipes
    is_pair = isinstance(data, list | tuple) and len(data) == 2
    if _is_stacked(data) or (is_pair and all(map(_is_matrix, data))):
        return data[0], data[1]
    return None


def _is_matrix(part: Any) -> bool:
    if isinstance(part, list) and part:
        return isinstance(part[0], list) and bool(part[0]) and type(part[0][0]) in (int, float)
    return getattr(part, "ndim", 0) == 2


def _in_file(source: Source) -> Any:
    alone = next(iter(source.arrays.values())) if len(source.arrays) == 1 else None
    return _arrays(source.arrays) or _arrays(alone)


def _read(source: Source, options: ReadOptions) -> Measurements:
    bits, recipes = _in_file(source) or _arrays(source.data)
    return Measurements(shadow=ClassicalShadow(bits, recipes))


ARRAYS = Form("a classical shadow", _in_file, _read)
OBJECTS = Form(
    "a classical shadow",
    lambda source: _arrays(source.data),
    _read,
    recipe="save PennyLane's arrays with numpy.savez(path, bits=bits, recipes=recipes)",
    clues="bits|recipes?",
)
