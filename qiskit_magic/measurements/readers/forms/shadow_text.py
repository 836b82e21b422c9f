"""Classical shadows as the text of Huang, Kueng and Preskill (predicting-quantum-properties).

The first line is the number of qubits. Each later line is one shot, ``X 1 Z -1 ...``: the basis
and the eigenvalue of qubit 0, then those of qubit 1, and so on.
"""

import re
from itertools import islice

import numpy as np

from ....errors import InputError
from ...checks import check_width, shown
from ...counts import Bytes
from ...data import Measurements
from ...shadows import ClassicalShadow
from ..form import Form
from ..parsing import cells
from ..parsing.csv_text import content_lines
from ..parsing.source import Source
from ..read_options import ReadOptions

_SHOT = re.compile(r'(?:"?[XYZ]"?[\s,;]+"?[+-]?1(?:\.0+)?(?![0-9.])"?[\s,;]*)+', re.IGNORECASE)
_WIDTH = re.compile(r'"?([0-9]{1,9})"?[\s,;]*')
_FILLERS = b' \t\r,;"'
_HEAD, _CHUNK = 100_000, 2**22


def _start(text: str) -> tuple[int, int] | None:
    """Return the number of qubits, and the line of the first shot."""
    lines = [(at, cells.plain(line)) for at, line in islice(content_lines(text[:_HEAD]), 6)]
    width = None
    for number, line in lines:
        if _SHOT.fullmatch(line):
            qubits = len(re.findall("[XYZxyz]", line))
            # Rows such as "X,1" under a header are a table's.
            return (
                (width or qubits, number)
                if width or (qubits > 1 and number == lines[0][0])
                else None
            )
        width = int(match[1]) if (match := _WIDTH.fullmatch(line)) else None
    return None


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
        shot = cells.plain(line).upper()
        if not _SHOT.fullmatch(shot) or shot.count("1") != width:
            raise InputError(
                f"line {first_line + number - 1}: {shown(line)} is not one of X, Y, Z and then 1 "
                f"or -1, for each of {width} qubit(s)"
            )
        shots.append(re.sub(r'\.0+|[\s+,;"]', "", shot).replace("-1", "-"))
    return np.frombuffer("".join(shots).encode(), np.uint8).reshape(-1, 2 * width)


def _read(source: Source, options: ReadOptions) -> Measurements:
    text = source.text
    width, line = _start(text) or (0, 0)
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


FORM = Form(
    "a classical shadow",
    lambda source: _start(source.text),
    _read,
    recipe="write the number of qubits, and then a line such as X 1 Z -1 for each shot",
    clues="(?i:shadows?|snapshots?)",
)
