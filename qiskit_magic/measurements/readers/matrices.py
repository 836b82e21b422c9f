"""Vectors and matrices as text: in rows, or as a program or a language prints them.

NumPy, pandas, Qiskit, QuTiP, SymPy, MATLAB, Julia and Mathematica differ in their brackets, their
imaginary unit and what they put around the numbers. ``_SPELLINGS`` rewrites all of them to one
notation. Exact entries such as ``1/Sqrt[2]`` are parsed and worked out, and never run.
"""

import ast
import cmath
import operator
import re
from collections.abc import Callable, Iterator
from itertools import dropwhile, islice
from typing import Any

import numpy as np

from ...errors import InputError
from ...pauli.dense import Complexes
from ..checks import shown
from .notation import plain
from .text import content_lines

_FUNCTIONS = {"SQRT": cmath.sqrt, "EXP": cmath.exp, "COS": cmath.cos, "SIN": cmath.sin}
_CONSTANTS = {"PI": cmath.pi, "E": cmath.e}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_CALL = (r"\b(sqrt|exp|cos|sin)\[([^][\n]*+)]", r"\1(\2)")
# Patterns in lower case, and what takes their place. The lines stay as they are.
_SPELLINGS: list[tuple[re.Pattern[str], Any]] = [
    (re.compile(pattern, re.MULTILINE), replacement)
    for pattern, replacement in (
        (r"np\.(?:complex|float|int)\w*+\(([^()]*+)\)", r"\1"),
        (r"\\\[pi]|π", "pi"),
        _CALL,
        _CALL,
        (r"√([0-9]++)", r"sqrt(\1)"),
        (r"complex\[([^][,]++),([^][,]++)]", r"(\1 + \2*i)"),
        # What stands around the brackets: rho =, array(, ComplexF64, and dims=(2,)).
        (r"^[\w. ]++(?:\[[0-9]++])? ?[=:] *+(?=[\w.]*+\(?[\[{])", ""),
        (r"\b(?:[a-z][\w.]*+\()++(?=\s*+[\[{])", ""),
        (r"\b(?:complex|float|int|any|number)\w*+(?:\{[\w{}]++)?(?=\[)", ""),
        (
            r"(?<=[]}])(?:,\s*+\w++=(?:\([^()]*+\)|[\w.']++))*+\s*+\)++",
            lambda match: "\n" * match[0].count("\n"),
        ),
        # What pandas puts before and after a table, and labels that are polarizations or kets.
        (r"^(?:name: .*)?dtype: \w+|^\[[0-9]+ rows x .*|^\"?unnamed: 0\"?", ""),
        (r"\b[hv]++\b", lambda match: match[0].replace("h", "0").replace("v", "1")),
        (r"[|<⟨]([01]++)[>⟩|]", r"\1"),
        # Mathematica's marks of precision and of exponents, and Julia's.
        (r"`++[0-9.]*+", ""),
        (r"\*\^|(?<=[0-9])f(?=-?[0-9])", "e"),
        (r"(?<=[0-9])//(?=[0-9])", "/"),
        (r"(?<=[0-9.])(?:im|i)\b", "j"),
        (r"(?<=[0-9.)]) (?=(?:im|i|j)\b)", "*"),
        (r"(?<![\w.])(?:im|i|j)\b", "1j"),
        (r"(?<![\w.])(?:sqrt|exp|cos|sin|pi|e)\b", lambda match: match[0].upper()),
    )
]
_BRACKETS = str.maketrans("{}\"'", "[]  ")
_NUMERIC = re.compile(r"(?=.*[0-9…⋮]|[][\s,;.]+$)(?:[-+0-9.ej\s,;()[\]*/^…⋮⋱A-Z])+")
_IS_PLAIN = re.compile(r"(?:[-+0-9.\s,;()]++|(?<=[0-9.])[ej])*+")
# A real part, and after a space the sign of what may be its imaginary part or the next entry.
_SPACED = re.compile(r"(?<=[0-9.]) +(?=[+-][0-9.]+(?:e[+-]?[0-9]+)?(?:\*1)?j)")
_IN_BRACKETS = re.compile(r"\((?<![\w/*^].)[0-9.]++\)")
# JSON has keys, or else three levels of nothing but real numbers.
_JSON = re.compile(r"""(\[\s*+)*+\{\s*+["'}]|(\[\s*+){3}[-0-9.e\s]++,[-0-9.e,\s]*+(]|$)""")
# A label beside a number, or a column of errors, belongs to measured data and is no title.
_NO_TITLE = re.compile(r"^[IXYZ]+\W|^[{[]|[,;\t]\W*(?i:std|sigma|err|uncert)\w*\W*$")
_LINES_TESTED, _TITLE_LINES, _LONGEST_FORMULA = 20, 5, 300


def _respelt(text: str) -> str:
    text = plain(text).lower()
    if _IS_PLAIN.fullmatch(text):
        return text
    for pattern, replacement in _SPELLINGS:
        text = pattern.sub(replacement, text)
    if "{" in text:  # Mathematica multiplies by a space.
        text = re.sub(r"(?<=[0-9A-Z.)j]) (?=[(A-Z])", "*", text)
    return text.translate(_BRACKETS)


def _lines(numbered: list[tuple[int, str]]) -> list[tuple[int, str, str]]:
    """Return the number of each line, its text, and its text in the one notation."""
    respelt = _respelt("\n".join(["0", *(line for _, line in numbered), "0"])).split("\n")[1:-1]
    return [(*old, new) for old, new in zip(numbered, respelt, strict=True) if new.strip()]


def is_numbers(text: str) -> bool:
    """Whether text begins as a vector or a matrix does, after any title."""
    head = list(islice(content_lines(text[:20_000]), _LINES_TESTED))
    if _JSON.match("".join(line for _, line in head)):
        return False
    lines = _lines(head)
    body = list(dropwhile(lambda line: not _NUMERIC.fullmatch(line[2]), lines))
    title = lines[: len(lines) - len(body)]
    if len(title) > _TITLE_LINES or any(_NO_TITLE.search(x) for _, x, _ in title):
        return False
    return bool(body) and 2 * sum(bool(_NUMERIC.fullmatch(x)) for *_, x in body) >= len(body)


def read_numbers(text: str) -> list[Complexes]:
    """Return the array that text holds, once for each way in which it can be read.

    A comma may part the entries or mark decimals, ``1 -2j`` may be one entry or two, and a first
    row or column that counts 0, 1, 2, … may be labels.
    """
    # A sign with a space after it is an operator, and no operator keeps its spaces.
    body = re.sub(r" (?<! .) *+([-+*/^]) ++|([+-]) ++", r"\1\2", _body(text))
    rows = np.array(body.split("\n") if "[" not in body else _nested(body), dtype=object)
    found: list[Complexes] = []
    if {*map(type, rows.flat)} == {str}:
        for cells in _ways_to_split(rows.ravel().tolist(), is_bracketed="[" in body):
            found += _arrays(cells, rows.shape)
    if not found:
        raise InputError("the rows differ in length, or an entry is no number such as 0.5-0.25j")
    return found


def _body(text: str) -> str:
    """Return the lines of numbers below any title."""
    if _IS_PLAIN.fullmatch(text) and not _IN_BRACKETS.search(text) and "..." not in text:
        return "\n".join(line for line in text.splitlines() if line.strip(" \t,;"))
    lines = list(dropwhile(lambda line: _is_title(line[2]), _lines(list(content_lines(text)))))
    for number, written, line in lines:
        if not _NUMERIC.fullmatch(line):
            raise InputError(
                f"line {number}: {shown(written)} is not a row of numbers; a comment begins with #"
            )
        if _IN_BRACKETS.search(line):
            raise InputError(f"line {number}: a real number in brackets may be negative; use a -")
    body = "\n".join(line for *_, line in lines)
    if any(dots in body for dots in ("...", "…", "⋮")):
        raise InputError("dots stand for entries that were not printed; save the whole array")
    if body.count("[") != body.count("]"):
        raise InputError("a bracket is never closed; is the file cut short?")
    return body.replace("\n", " ") if "[" in body else body


def _is_title(line: str) -> bool:
    """Whether a line above the numbers is a title, and no row that has a damaged entry."""
    is_row = _NUMERIC.fullmatch(line) or re.search(r"[0-9]\.[0-9]|[,;\t]\s*-?[0-9]+$", line)
    return not is_row


def _nested(body: str) -> list[Any]:
    """Return the text of the innermost brackets in nested lists. There a ``;`` ends a row."""
    levels: list[list[Any]] = [[]]
    for token in re.split(r"([][])", body):
        if token == "[" and len(levels) < 16:
            levels.append([])
        elif token == "]" and len(levels) > 1:
            inner = levels.pop()
            levels[-1].append(inner[0] if len(inner) == 1 else inner)
        else:
            levels[-1] += [row for row in token.split(";") if row.strip(" \t,")]
    return levels[0][0] if [*map(type, levels[0])] == [list] else levels[0]


def _ways_to_split(rows: list[str], *, is_bracketed: bool) -> Iterator[list[list[str]]]:
    text = "\n".join(rows)
    has_decimal_commas = "." not in text and re.search("[0-9],[0-9]", text)
    for reading in (text, text.replace(",", ".")) if has_decimal_commas else (text,):
        joined = _SPACED.sub("", reading)
        yield _cells(joined)
        if joined != reading:
            # Separators, or NumPy's way to print each entry with both its parts, leave no doubt.
            is_parted = not re.search(r"[^\s,;] +[^\s,;]", joined) and re.search("[,;\t]", joined)
            is_printed = is_bracketed and all("j" in x for row in _cells(joined) for x in row)
            yield from () if is_parted or is_printed else [_cells(reading)]


def _cells(text: str) -> list[list[str]]:
    return [row.split() for row in re.sub("[,;]", " ", text).split("\n")]


def _arrays(cells: list[list[str]], shape: tuple[int, ...]) -> Iterator[Complexes]:
    """Yield the cells' numbers, and those of a table without its labels."""
    tables = [cells]
    if len(shape) == 1 and len(cells) > 1 and not all(map(str.isdigit, cells[-1])):
        tables += [cells[1:]] if _counts_up(cells[0]) else []
        indexed = [x for x in tables if all(x) and _counts_up([row[0] for row in x])]
        tables += [[row[1:] for row in table] for table in indexed]
    for table in tables:
        try:
            array = np.array([[*map(_number, row)] for row in table], dtype=np.complex128)
        except ValueError:
            continue
        if array.size:
            yield array.reshape(*shape, -1) if len(shape) > 1 else array


def _counts_up(cells: list[str]) -> bool:
    """Whether cells count from 0 or 1, or list all bit strings in order."""
    if not cells or not all(map(str.isdigit, cells)):
        return False
    counted = [str(number) for number in range(len(cells) + 1)]
    bits = [f"{number:0{len(cells[0])}b}" for number in range(len(cells))]
    return cells in (counted[:-1], counted[1:], bits)


def entry(text: str) -> complex:
    """Return the number in one cell, in any of the notations, or raise ``ValueError``."""
    cell = re.sub(r" *([-+*/^]) *", r"\1", _respelt(text).strip())
    if _IN_BRACKETS.search(cell) or not _NUMERIC.fullmatch(cell):
        raise ValueError(text)
    return _number(cell)


def _number(cell: str) -> complex:
    try:
        return complex(cell)
    except ValueError:
        # An unmatched bracket is that of a tuple.
        extra = cell.count("(") - cell.count(")")
        cell = cell.removeprefix("(" * extra).removesuffix(")" * -extra)
    try:
        if len(cell) > _LONGEST_FORMULA or re.search(r"[0-9.]\(|\)[\w(]|[0-9][A-Z]", cell):
            raise SyntaxError
        return complex(_worked_out(ast.parse(cell.replace("^", "**"), mode="eval").body))
    except (SyntaxError, ArithmeticError, KeyError):
        raise ValueError(cell) from None


def _worked_out(node: ast.AST) -> Any:
    match node:
        case ast.Constant(value=int() | float() | complex() as number):
            return number * 1.0
        case ast.Name(id=name):
            return _CONSTANTS[name]
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](_worked_out(node.operand))
        case ast.BinOp():
            return _OPERATORS[type(node.op)](_worked_out(node.left), _worked_out(node.right))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _FUNCTIONS[name](_worked_out(argument))
    raise SyntaxError
