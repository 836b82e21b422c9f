"""Kets and density matrices as text, as tables of their entries, in JSON and in files of arrays."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, LimitError, warn_user
from ..checks import shown
from . import notation
from .arrays import Arrays
from .job_results import saved_array
from .layouts import (
    MOST_ENTRIES,
    ArrayLayout,
    OpenLayoutError,
    States,
    check_counts,
    is_state,
    layout_of,
    normalised,
)
from .matrices import entry, is_numbers, read_numbers
from .options import ReadRequest
from .records import is_records
from .source import InputSource
from .tables import Table, warn_of_unread
from .text import MAX_BYTES, placed

_REAL = re.compile("real|(?<![a-z])re(?![a-z])", re.IGNORECASE)
# Lists that describe a state, beside it in JSON.
_DESCRIPTIVE = ("dims", "shape", "index", "columns", "qubits")


def find_text(source: InputSource) -> str | None:
    """Return text of numbers. Whole ones of two digits or more, with no fraction, are counts."""
    # The labels 0, 1 that pandas gives to columns are also the header of a table of counts.
    if source.table and (source.table.header.kind != "wide" or source.table.header.names[0]):
        return None
    head = source.text[:100_000]
    has_fraction = re.search(r"[0-9][.ij/]|\.[0-9]|[0-9]e-|(?<![0-9,])0,[0-9]+(?![0-9,])", head)
    is_counts = not has_fraction and re.search(r"(?<!\w)[0-9]{2}", head)
    return source.text if is_numbers(head) and not is_counts else None


def read_text(text: str, options: ReadRequest) -> States:
    """Read rows of numbers, or a printed array."""
    writer = "brackets" if "[" in text or "{" in text else "rows"
    return normalised({"": layout_of(read_numbers(text), writer, options.read_as)})


def read_table(table: Table, options: ReadRequest) -> States:
    """Read a row for each entry, such as ``row,col,real,imag`` or ``bitstring,amplitude``."""
    roles, places, values = table.header.roles, [], []
    for place, row in table.rows():
        try:
            value = _cell_number(row[roles["real"]])
            values.append(
                value + 1j * _cell_number(row[roles["imag"]]) if "imag" in roles else value
            )
        except InputError as cause:
            raise placed(table.describe(place), cause) from None
        places.append([row[roles[role]] for role in ("row", "column") if role in roles])
    warn_of_unread(table.unread_columns())
    array = _filled(places, values) if places[0] else np.array(values)
    return normalised({"": layout_of([array], "rows", options.read_as)})


def _cell_number(cell: str) -> complex:
    try:
        return entry(cell if "." in cell else cell.replace(",", "."))
    except ValueError:
        raise notation.not_a_number(cell, "an entry") from None


def _filled(places: Sequence[Sequence[Any]], values: Sequence[Any]) -> np.ndarray:
    """Return the array that has these values at these places, and 0 elsewhere.

    Places are bit strings, or numbers from 0 or 1. Numbers must show where the array ends.
    """
    labels = [notation.outcome_or_none(x) or "?" for place in places for x in place]
    if not all(label.isdigit() and len(label) < 100 for label in labels):
        raise InputError("each entry needs an index, or a bit string such as 01")
    axes, distinct = len(places[0]), {*labels}
    if all(map(notation.is_bits, distinct)) and len({*map(len, distinct)}) == 1:
        indices, size = [int(label, 2) for label in labels], 2 ** len(labels[0])
    else:
        is_binary = all(map(notation.is_bits, distinct))  # A spreadsheet drops leading zeros.
        indices = [int(label, 2 if is_binary else 10) for label in labels]
        first, size = min(indices), max(indices) + 1 - min(indices)
        if first > 1 or size & (size - 1) or ((first or is_binary) and len(values) < size**axes):
            raise InputError("the indices do not run over 2^n entries; list the zeros too")
        indices = [index - first for index in indices]
    if size**axes > MOST_ENTRIES:
        raise LimitError(f"a state of {size**axes:,} entries is too large for text; use numpy.save")
    flat = np.ravel_multi_index(tuple(np.reshape(indices, (-1, axes)).T), (size,) * axes)
    if len({*flat.tolist()}) < len(flat):
        raise InputError("an entry is given twice; put each state in a file of its own")
    array = np.zeros((size**axes, *np.shape(values[0])), dtype=np.complex128)
    array[flat] = values
    return array.reshape((size,) * axes + array.shape[1:])


def find_json(source: InputSource) -> Arrays | None:
    """Return the arrays in a file of JSON or of printed Python, if one of them may be a state."""
    data = source.data
    if source.content is None or not isinstance(data, Mapping | list) or source.table:
        return None
    if isinstance(data, Mapping):
        # Whole numbers by outcome are counts, and a lone real number is a probability.
        kinds = {*map(type, data.values())}
        if any(map(notation.is_label, data)) or kinds == {int} or [*kinds, len(data)] == [float, 1]:
            return None
    arrays = _joined(_arrays_in(data))
    return arrays if any(map(_may_be_states, arrays.values())) else None


def _may_be_states(array: np.ndarray) -> bool:
    """Whether an array holds states, or is complex or a matrix of fractions and so is meant to."""
    try:
        layout = layout_of([array], "rows", None) if array.ndim > 1 else None
    except InputError as error:
        return isinstance(error, OpenLayoutError)
    is_meant = array.imag.any() or (array.ndim == 2 and (array.real % 1).any())
    return bool(is_meant) or (layout.fits(roughly=True) if layout else is_state(array))


def _arrays_in(data: Any, name: str = "", depth: int = 0) -> Arrays:
    try:
        array = np.asarray(_numbers(data), dtype=np.complex128)
        return {name: array} if array.size > 1 else {}
    except LimitError:
        raise
    except (ValueError, TypeError, KeyError, OverflowError):
        parts = {str(at): x for at, x in enumerate(data)} if is_records(data) else data
    found: Arrays = {}
    for key, part in parts.items() if isinstance(parts, Mapping) and depth < 3 else ():
        if key not in _DESCRIPTIVE:
            found |= _arrays_in(part, f"{name}.{key}" if name else key, depth + 1)
    return found


def _numbers(data: Any) -> Any:
    """Return the number or the array in a part of JSON. Raise an error if it holds neither."""
    if isinstance(data, str):
        return entry(data)
    if isinstance(data, list):
        return data if {*map(type, data)} <= {int, float} else [*map(_numbers, data)]
    if not isinstance(data, Mapping):
        return data + 0
    if "__type__" in data:  # Of IBM's RuntimeEncoder.
        kind, value = data["__type__"], data["__value__"]
        if kind == "ndarray":
            return saved_array(data, MAX_BYTES)
        return complex(*value) if kind == "complex" else _numbers(value["data"])
    parts = {key.lower()[:2]: key for key in data if re.fullmatch("(?i)re(al)?|im(ag.*)?", key)}
    if len(parts) == len(data) == 2:
        real, imaginary = (np.asarray(_numbers(data[parts[part]])) for part in ("re", "im"))
        if real.shape != imaginary.shape:
            raise ValueError
        return real + 1j * imaginary
    if not data or not all(re.fullmatch(r"[|0-9>⟩]+", key) for key in data):
        raise ValueError
    # Qiskit's to_dict names a matrix's entry "column|row", and pandas too puts the columns outside.
    places = [key.strip("|>⟩").split("|")[::-1] for key in data]
    array = _filled(places, [*map(_numbers, data.values())])
    if (
        array.ndim < 2
        or len(places[0]) > 1
        or not all(isinstance(x, Mapping) for x in data.values())
    ):
        return array
    if array.imag.any():
        warn_user(
            "the outer keys were read as columns, as pandas writes them; if they are rows, the "
            "state is the complex conjugate, which has the same M and W"
        )
    return array.T


def read_json(arrays: Arrays, options: ReadRequest) -> States:
    """Read the states among the arrays of a JSON file."""
    return _read_named(arrays, "json", options)


def check_not_counts(found: Any) -> None:
    """Say how to give an array of counts, if that is what a file of arrays holds."""
    for array in getattr(found, "arrays", {}).values():
        check_counts(array)


def read_arrays(source: InputSource, options: ReadRequest) -> States:
    """Read the states in a .npy, .npz or .mat file."""
    return _read_named(_joined(source.arrays), source.array_format or "", options)


def _read_named(arrays: Arrays, writer: str, options: ReadRequest) -> States:
    if len(arrays) == 1:
        return normalised({"": layout_of(arrays.values(), writer, options.read_as)}, options.name)
    found: dict[str, ArrayLayout] = {}
    for name, array in arrays.items():
        try:
            layout = layout_of([array], writer, options.read_as)
        except OpenLayoutError as error:
            raise placed(f"array {shown(name)}", error) from None
        except InputError:
            continue
        if layout.fits(roughly=True):
            found[name] = layout
    unread = [name for name in arrays if name not in found]
    # An array of a state's shape may be its imaginary part, under a name that was not recognised.
    if not found or {arrays[x].shape for x in unread} & {arrays[x].shape for x in found}:
        raise InputError(
            f"it is open which of the arrays {shown(list(arrays))} make a state; save one complex "
            "ket or density matrix by itself, or a classical shadow as bits and recipes"
        )
    if unread:
        warn_user(f"only {shown(list(found))} was read as a state, and not {shown(unread)}")
    return normalised(found if len(found) > 1 else {"": found.popitem()[1]}, options.name)


def _joined(arrays: Arrays) -> Arrays:
    """Join arrays such as ``rho_re`` and ``rho_im``, or ``real`` and ``imag``, into one."""
    joined = dict(arrays)
    lowered = {name.lower(): name for name in arrays}
    for name, real in arrays.items():
        twins = (_REAL.sub(part, name).lower() for part in ("im", "imag", "imaginary"))
        other = next((lowered[twin] for twin in twins if twin in lowered), name)
        if other != name and other in joined and arrays[other].shape == real.shape:
            joined[name] = real + 1j * joined.pop(other)
    return joined
