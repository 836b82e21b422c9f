"""The one tolerant parser: labels, outcomes, numbers, and printed Python.

It takes them as people, spreadsheets and programs write them. Text is never evaluated.
"""

import contextlib
import re
from typing import Any

import numpy as np

from ...errors import InputError
from ...plain import is_integer
from ..checks import MAX_WIDTH, check_number, shown

# Not NFKC, which would also turn a footnote's "12²" into 122.
_PLAIN: dict[int, int | str] = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\u2212\u2013\u2010\u2011"), "-"),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f"), ""),
    ord("\u2019"): "'",
}
# Quotation marks, a spreadsheet's marks of text, a ket or the brackets of an average. They stand
# around a cell: elsewhere they mean something, as the prime of a rotated axis X' does.
_WRAPPED = re.compile(r"""=?"(.*)"|'(.*?)'?|[|<⟨](.*)[>⟩]""")
_BETWEEN = str.maketrans("", "", " \t⊗")
_OUTCOME = re.compile(r"0x[0-9a-f]+|0b[01]+|([0-9]+)(?:[.,]0+)?")
_ONE = r"1(?:\.0*)?(?:[eE][+-]?0+)?(?![0-9])"
_EIGENVALUE = re.compile(rf"([+-]?){_ONE}")
#: What pyQuil writes before a Pauli: the prepared state, and a coefficient.
PREFIX = re.compile(r"(?:([^→]*)→)?(\([-+0-9.EJ]+\)|[-+0-9.E]+)\*")
_LABEL = re.compile(rf"(?:{PREFIX.pattern})?(?:[+-]?[IXYZ_]+|(?:[IXYZ][_([]?Q?[0-9]+[])]?[*@]?)+)")
_LETTER_LIST = re.compile(r"""[([](?:['"]?[IXYZixyz]['"]?,?)+[])]""")
_BIT_LIST = re.compile(r"(?=.*[,[])[([](?:[][(),\s]|[01](?![01]))+[])]")
_PROJECTOR = re.compile("[HVDARL]+")
_NUMBER = {
    mark: re.compile(
        rf"([+-]?)(?=[{mark}]?[0-9])([1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+|[0-9]*)"
        rf"(?:[{mark}]([0-9]*))?(?:[eE]([+-]?[0-9]{{1,3}}))? ?(%?)"
    )
    for mark, group in (".,", ",.")
}
_PLUS_MINUS = re.compile(r"±|\+/?-")
_BRACKETED = re.compile(r"([+-]?[0-9]*[.,]([0-9]+))\(([0-9]+)\)")
_MAX_CELL = 2000
# An outcome of the widest data, with a space after each bit.
_MAX_OUTCOME = 2 * MAX_WIDTH + 10

#: A string of JSON, which may be cut short, and a comment.
STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
COMMENT = r"(?://|#)[^\r\n]*+|/\*(?s:.*?)(?:\*/|\Z)"
_NUMPY = re.compile(rf"({STRING})|np\.(?:u?int|float|complex|str_|bool)[0-9]*\(([^()]*)\)")
_PYTHON = re.compile(
    rf"""{STRING}|'(?P<string>[^'"\\\n]*+)'|(?P<comment>{COMMENT}|,\s*+dtype=\w++)"""
    r"|(?<![\w.])(?P<key>[-+]?[0-9]++|\((?:[^()\n:]|\([^()\n:]*+\))*+\))(?=\s*+:)"
    r"|(?<![\w.])(?P<complex>(?:-?[0-9.]++(?:e[-+]?[0-9]++)? *+(?=[-+]))?[-+]?[0-9.]++"
    r"(?:e[-+]?[0-9]++)?j)|(?P<word>\b(?:True|False|None)\b)|(?P<point>(?<=[0-9])\.(?![0-9]))"
    r"|(?:Counter|Counts|OrderedDict|array)?\((?P<number>[-+0-9.e]++j\))?"
    r"|defaultdict\(<[^>\n]*+>,|\)"
)
# Counts as Python prints them, which differ from JSON only in their quotation marks.
_ONLY_QUOTES = re.compile(r"""(?:[][{}:,\s]++|'[\w ]*+'|"[\w ]*+"|[0-9]++(?!\s*+:))*+""")
_WORDS = {"True": "true", "False": "false", "None": "null", ".": ".0"}
_LAST_COMMA = re.compile(rf"({STRING})|,(?=\s*+[]}}])")


def plain(text: str) -> str:
    """Trim a cell, and put ASCII in place of typographic signs and full-width characters."""
    return (text if text.isascii() else text.translate(_PLAIN)).strip()


def unwrapped(cell: str) -> str:
    """Return a cell's plain text, without what stands around it."""
    text = plain(cell)
    match = _WRAPPED.fullmatch(text)
    return match[match.lastindex or 0].strip() if match else text


def letters(cell: Any) -> str:
    """Return a label in capitals and without spaces, or nothing if the cell is no text."""
    if type(cell) is str and not cell.strip("IXYZHVDARL"):
        return cell
    if hasattr(cell, "to_label"):
        cell = cell.to_label()
    if is_letter_list(cell):
        return re.sub("[^IXYZ]", "", _as_text(cell).upper())
    if not isinstance(cell, str):
        return ""
    text = unwrapped(cell).translate(_BETWEEN)
    # In Qiskit's and Stim's "iXZ", the i is a phase and no identity.
    return text if re.match("[+-]?i[IXYZ_]", text) else text.upper()


def _as_text(cell: Any) -> str:
    """Return a tuple or a list as Python prints one of plain numbers or letters."""
    if isinstance(cell, tuple | list):
        return f"[{','.join(map(_as_text, cell))}]"
    return str(int(cell) if isinstance(cell, bool | np.bool_) else cell)


def is_letter_list(cell: Any) -> bool:
    """Whether a cell lists a letter for each qubit, as in ``('X', 'Z')``."""
    is_list = cell[:1] in "([" if isinstance(cell, str) else isinstance(cell, tuple | list)
    return is_list and _LETTER_LIST.fullmatch(_as_text(cell).replace(" ", "")) is not None


def listed_bits(cell: Any) -> str | None:
    """Return the bits of ``(0, 1)`` or Q#'s ``[Zero, One]``, with a space between inner lists."""
    text = _as_text(cell).replace("Zero", "0").replace("One", "1")
    if len(text) > 2 * _MAX_OUTCOME or not _BIT_LIST.fullmatch(text):
        return None
    groups = (re.sub("[^01]", "", group) for group in re.split("[][()]", text))
    return " ".join(filter(None, groups)) or None


def pauli_or_none(cell: Any) -> str | None:
    """Return the Pauli label that a cell or key spells, if any. As in Stim, ``_`` is an I."""
    label = letters(cell).removeprefix("+").replace("_", "I")
    return label if label and not label.strip("IXYZ") else None


def is_label(cell: Any) -> bool:
    """Whether a cell names a Pauli in any notation: ``XZ``, ``-X_Z`` or ``X0 Z1``."""
    return _LABEL.fullmatch(letters(cell)) is not None


def is_projector(cell: Any) -> bool:
    """Whether a cell names a polarization for each photon."""
    return _PROJECTOR.fullmatch(letters(cell)) is not None


def is_bits(cell: str) -> bool:
    """Whether text is a string of 0 and 1."""
    return bool(cell) and not cell.strip("01")


def outcome_or_none(cell: Any) -> str | None:
    """Return an outcome as bare digits or with 0x or 0b in front, if the cell spells one."""
    if is_integer(cell):
        return str(cell) if 0 <= int(cell) < 10**_MAX_CELL else None
    if not isinstance(cell, str) or len(cell) > _MAX_OUTCOME:
        return None
    if is_bits(cell):
        return cell
    match = _OUTCOME.fullmatch(unwrapped(cell).translate(_BETWEEN).replace("_", "").lower())
    return match and (match[1] or match[0])


def is_padded(outcome: str) -> bool:
    """Whether an outcome has a leading zero, which only a bit string has."""
    return len(outcome) > 1 and outcome[0] == "0" and outcome.isdigit()


def signs_or_none(cell: Any) -> str | None:
    """Return the bits of eigenvalues such as ``+-``, ``1 -1`` or ``(1, -1)``, if they are such."""
    parts = cell if isinstance(cell, tuple) else (cell,)
    text = unwrapped(cell) if isinstance(cell, str) else " ".join(map(shown, parts))
    if text and not text.strip("+- "):
        signs = list(text.replace(" ", ""))
    elif _EIGENVALUE.sub("", text).strip(" \t,;()[]") or text == "(1)":  # An accountant's -1.
        return None
    else:
        signs = _EIGENVALUE.findall(text)
    return "".join("1" if sign == "-" else "0" for sign in signs) or None


def is_outcome(cell: Any) -> bool:
    """Whether a cell spells an outcome, as bits or as eigenvalues."""
    return bool(outcome_or_none(cell) or signs_or_none(cell) or listed_bits(cell))


def readings(cell: str, *, grouped: bool = True) -> dict[str, float]:
    """Return a cell's value for each decimal mark under which it is a number."""
    found = {}
    text = plain(cell) if len(cell) <= _MAX_CELL else ""
    for mark, pattern in _NUMBER.items():
        if match := pattern.fullmatch(text):
            sign, whole, fraction, exponent, percent = match.groups("")
            digits = re.sub("[^0-9]", "", whole)
            if (grouped and not exponent) or digits == whole:
                power = int(exponent or 0) - (2 if percent else 0)
                found[mark] = float(f"{sign}0{digits}.{fraction}e{power}")
    return found


def not_a_number(cell: str, what: str) -> InputError:
    """Return the error for a cell that should hold a number."""
    if not cell.strip():
        return InputError(f"{what} is missing")
    return InputError(f"{what} is {shown(cell)}, not a number")


def small_number(cell: Any, what: str) -> float:
    """Read a number of order 1, in which a comma or a point can only be the decimal mark."""
    if isinstance(cell, str):
        found: list[complex] = [*readings(cell, grouped=False).values()]
        if "j" in cell:
            with contextlib.suppress(ValueError):
                found.append(complex(plain(cell)))
        if not found:
            raise not_a_number(cell, what)
        cell = found[0]
    return check_number(cell, what)


def split_error(cell: str) -> tuple[str, str] | None:
    """Split ``0.512 ± 0.011`` or ``0.512(11)`` into the value and its error."""
    text = plain(cell)
    if len(text) <= _MAX_CELL and (match := _BRACKETED.fullmatch(text)):
        return match[1], f"{match[3]}e-{len(match[2])}"
    parts = _PLUS_MINUS.split(text, maxsplit=2)
    return (parts[0], parts[1]) if len(parts) == 2 else None


def as_json(text: str) -> str:
    """Rewrite printed Python, or JSON with comments and last commas, as JSON on the same lines."""
    closers: list[str] = []

    def rewritten(match: re.Match[str]) -> str:
        token, kind = match[0], match.lastgroup
        if kind == "comment":
            return " " + "\n" * token.count("\n")
        if kind in ("word", "point"):
            return _WORDS[token]
        if kind:
            return '"' + (token if kind == "number" else match[kind]).replace('"', "'") + '"'
        if token[0] == '"':
            return token
        if token == ")":
            return closers.pop() if closers else token
        closers.append("]" if token == "(" else "")
        return "[" if token == "(" else ""

    if _ONLY_QUOTES.fullmatch(text):
        return re.sub(r",(?=\s*+[]}])", "", text).replace("'", '"')
    text = _NUMPY.sub(r"\1\2", text) if "np." in text else text
    return _LAST_COMMA.sub(r"\1", _PYTHON.sub(rewritten, text))
