"""Arrays of real or complex numbers as NumPy, MATLAB and spreadsheets print them."""

import re
from collections.abc import Iterator
from itertools import dropwhile, islice

import numpy as np

from ....errors import InputError
from ....pauli.dense import Complexes
from ...checks import shown
from . import cells
from .csv_text import content_lines

_NUMERIC = re.compile(r'(?=.*[0-9]|[][]+;?$)[-+0-9.eEijIJ\s,;()[\]"]+')
# A real part, and after a space the sign of what may be its imaginary part or the next entry.
_SPACED = re.compile(r"(?<=[0-9.]) +(?=[+-][0-9.]+(?:e[+-]?[0-9]+)?j)")
_IN_BRACKETS = re.compile(r"\([0-9.]+\)")
_LINES_TESTED = 20
_TITLE_LINES = 5


def is_numbers(text: str) -> bool:
    """Whether text begins as a vector or a matrix does, after any title."""
    lines = [line for _, line in islice(content_lines(text[:100_000]), _LINES_TESTED)]
    is_json = lines[:1] and re.match(r'\{|\[\s*[{"]|(\[\s*){3}', "".join(lines[:3]))
    body = list(dropwhile(lambda line: not _is_numeric(line), lines))
    title = lines[: len(lines) - len(body)]
    # A label beside a number is a row of some table, and no title.
    if is_json or len(title) > _TITLE_LINES or any(re.match(r"[IXYZ]+\W", x) for x in title):
        return False
    return bool(body) and 2 * sum(map(_is_numeric, body)) >= len(body)


def read_numbers(text: str) -> Iterator[Complexes]:
    """Yield the matrix that text holds, once for each way in which it can be read.

    A comma may part the entries or mark decimals, and ``1 -2j`` may be one entry or two.
    """
    lines = list(dropwhile(lambda line: _is_title(line[1]), content_lines(text)))
    for number, line in lines:
        if not _is_numeric(line):
            raise InputError(
                f"line {number}: {shown(line)} is not a row of numbers; a comment begins with #"
            )
        if _IN_BRACKETS.search(line):
            raise InputError(f"line {number}: a real number in brackets may be negative; use a -")
    body = "\n".join(cells.plain(line) for _, line in lines).lower().replace("i", "j")
    if body.count("[") != body.count("]"):
        raise InputError("a bracket is never closed; is the file cut short?")
    if body.count("[") > 1:  # NumPy wraps long rows, and brackets say where they end.
        body = body.replace("\n", " ").replace("]", "\n")
    elif body.startswith("["):
        body = body.replace(";", "\n") if ";" in body.rstrip(";") else body.replace("\n", " ")
    body = re.sub(r" *([+-]) +", r"\1", body.translate(str.maketrans('[]()"', "     ")))
    readings = {body: None, _SPACED.sub("", body): None}
    if "." not in body and re.search("[0-9],[0-9]", body):
        readings |= {each.replace(",", "."): None for each in readings}
        readings[_SPACED.sub("", body.replace(",", "."))] = None
    found = False
    for reading in readings:
        rows = [row for row in re.sub("[,;]", " ", reading).split("\n") if row.strip()]
        try:
            matrix = np.loadtxt(rows, dtype=np.complex128, ndmin=2) if rows else None
        except ValueError:
            continue
        if matrix is not None:
            found = True
            yield matrix
    if not found:
        raise InputError("the rows differ in length, or an entry is no number such as 0.5-0.25j")


def _is_title(line: str) -> bool:
    """Whether a line above the numbers is a title, and no row that has a damaged entry."""
    return not _is_numeric(line) and not re.search(r"[0-9]\.[0-9]|[,;\t]\s*-?[0-9]+$", line)


def _is_numeric(line: str) -> bool:
    return _NUMERIC.fullmatch(cells.plain(line)) is not None
