"""Classical shadows, as PennyLane's arrays, Mitiq's strings or the text of Huang and others.

PennyLane's ``bits`` and ``recipes`` have shape (shots, qubits). A bit is 0 for the eigenvalue +1,
and a recipe is 0, 1 or 2 for X, Y or Z. Together they are one array of shape (2, shots, qubits).

The text is that of predicting-quantum-properties. Its first line is the number of qubits. Each
later line is one shot, ``X 1 Z -1 ...``: the basis and eigenvalue of qubit 0, then of qubit 1.
"""

import re
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from ...errors import InputError, warn_user
from ..checks import check_width, shown
from ..counts import Bytes
from ..data import Measurements
from ..shadows import ClassicalShadow
from . import notation
from .layouts import is_state
from .options import ReadRequest
from .source import InputSource
from .text import content_lines

_SHOT = re.compile(r'(?:"?[XYZ]"?[\s,;]+"?[+-]?1(?:\.0+)?(?![0-9.])"?[\s,;]*)+', re.IGNORECASE)
_WIDTH = re.compile(r'"?([0-9]{1,9})"?[\s,;]*')
_FILLERS = b' \t\r,;"'
_HEAD, _CHUNK = 100_000, 2**22


def find_arrays(source: InputSource) -> tuple[Any, Any] | None:
    """Return the bits and the recipes of a file of arrays, of JSON or of a Python object."""
    alone = next(iter(source.arrays.values())) if len(source.arrays) == 1 else None
    found = _bits_and_recipes(source.arrays or source.data) or _bits_and_recipes(alone)
    unread = sorted(source.arrays.keys() - {"bits", "recipes"})
    if found and unread and alone is None:
        warn_user(f"only bits and recipes were read, and not {shown(unread)}")
    return found


def _bits_and_recipes(data: Any) -> Any:
    if isinstance(data, Mapping) or hasattr(data, "files"):
        return (data["bits"], data["recipes"]) if "bits" in data and "recipes" in data else None
    if hasattr(data, "bits") and hasattr(data, "recipes"):
        return data.bits, data.recipes
    is_pair = isinstance(data, list | tuple) and len(data) == 2
    if _is_stacked(data) or (is_pair and all(map(_is_matrix, data))):
        return data[0], data[1]
    return _of_strings(*data) if is_pair else None


def _of_strings(outcomes: Any, bases: Any) -> tuple[Bytes, Bytes] | None:
    """Read Mitiq's bit strings and Pauli strings, one of each for a shot, with qubit 0 first."""
    arrays = []
    for strings, letters in ((outcomes, "01"), (bases, "XYZ")):
        if not isinstance(strings, list | tuple | np.ndarray) or not len(strings):
            return None
        if not all(isinstance(x, str) for x in strings) or "".join(strings).strip(letters):
            return None
        arrays.append(np.frombuffer("".join(strings).encode(), np.uint8) - ord(letters[0]))
    if len(outcomes) != len(bases) or len({*map(len, outcomes), *map(len, bases)}) > 1:
        raise InputError("each shot needs a bit string and a basis, all of one length")
    return arrays[0].reshape(len(bases), -1), arrays[1].reshape(len(bases), -1)


def _is_stacked(array: Any) -> bool:
    """Whether this is both arrays in one, and no stack of density matrices."""
    if not isinstance(array, np.ndarray) or array.ndim != 3 or array.dtype.kind not in "biuf":
        return False
    whole = (
        len(array) == 2 and array.shape[1] > 2 and np.isin(array[:, :100], (-1, 0, 1, 2, 3)).all()
    )
    return bool(whole) and not is_state(array[0])


def _is_matrix(part: Any) -> bool:
    if isinstance(part, list) and part:
        first = part[0] if isinstance(part[0], list) else []
        return bool(first) and all(type(x) in (int, float) and not x % 1 for x in first)
    return getattr(part, "ndim", 0) == 2


def find_text(source: InputSource) -> tuple[str, int, int] | None:
    """Return the text of a shadow, its number of qubits, and the line of its first shot."""
    head = islice(content_lines(source.text[:_HEAD]), 6)
    lines = [(at, notation.plain(line)) for at, line in head]
    width = None
    for number, line in lines:
        if _SHOT.fullmatch(line):
            qubits = len(re.findall("[XYZxyz]", line))
            # Rows such as "X,1" under a header are a table's.
            is_shadow = width or (qubits > 1 and number == lines[0][0])
            return (source.text, width or qubits, number) if is_shadow else None
        match = _WIDTH.fullmatch(line)
        width = int(match[1]) if match else None
    return None


def read_text(found: tuple[str, int, int], options: ReadRequest) -> Measurements:
    """Read the shots in chunks, each as one array unless its lines need tidying."""
    text, width, line = found
    check_width(width)
    start = [0, *(end.end() for end in islice(re.finditer(r"\r\n?|\n", text), line - 1))][-1]
    parts = []
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        chunk, start = text[start:end], end
        rows = _packed(chunk, width)
        parts.append(_tidied(chunk, width, line) if rows is None else rows)
        line += chunk.count("\n")
    bits = np.concatenate([rows[:, 1::2] == ord("-") for rows in parts]).view(np.uint8)
    recipes = np.concatenate([rows[:, ::2] - np.uint8(ord("X")) for rows in parts])
    return Measurements(shadow=ClassicalShadow(bits, recipes))


def _packed(text: str, width: int) -> Bytes | None:
    """Return a row of ``width`` letters and signs for each line, if every line is a plain shot."""
    content = text.encode("ascii", "replace")
    if content.count(b"-") != content.count(b"-1"):
        return None
    # Each -1 becomes one byte, so that all lines have one length.
    content = content.replace(b"-1", b"-").translate(None, _FILLERS).strip(b"\n") + b"\n"
    if len(content) % (2 * width + 1):
        return None
    rows = np.frombuffer(content, np.uint8).reshape(-1, 2 * width + 1)
    letters, signs = rows[:, :-1:2], rows[:, 1::2]
    is_plain = (letters - np.uint8(ord("X")) < 3) & ((signs == ord("1")) | (signs == ord("-")))
    return rows[:, :-1] if is_plain.all() and (rows[:, -1] == ord("\n")).all() else None


def _tidied(text: str, width: int, first_line: int) -> Bytes:
    """Read lines one by one, with comments and empty lines among them, or name a broken one."""
    shots = []
    for number, line in content_lines(text):
        shot = notation.plain(line).upper()
        if not _SHOT.fullmatch(shot) or shot.count("1") != width:
            raise InputError(
                f"line {first_line + number - 1}: {shown(line)} is not one of X, Y, Z and then 1 "
                f"or -1, for each of {width} qubit(s)"
            )
        shots.append(re.sub(r'\.0+|[\s+,;"]', "", shot).replace("-1", "-"))
    return np.frombuffer("".join(shots).encode(), np.uint8).reshape(-1, 2 * width)
