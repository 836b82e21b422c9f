"""JSON text: parsing it within the limits, and finding the line of an entry."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError, LimitError
from ..checks import MAX_NESTING, check_width, shown
from .notation import COMMENT, STRING, as_json, pauli_or_none
from .text import line_at, naming

Keys = tuple[Any, ...]

_START = re.compile(
    rf"""(?:\s++|{COMMENT})*+(?:\{{|\(\[['"]|\[\s*+(?:[][{{"'(]|[-0-9.\s]++[],]|\Z))"""
)
_TOKEN = re.compile(rf"({STRING})(\s*+:)?|[][{{}},]")
_RECORD_LABEL = re.compile(r'\s*\[\s*\{[^{}]*?"(?:basis|pauli)"\s*:\s*"([IXYZ]+)"', re.IGNORECASE)
_SAVED_WIDTH = re.compile(r'\s*\{[^{}]*?"format_version": ?[12],\s*"num_qubits": ?([0-9]{1,9})\b')
_NEXT_DOCUMENT = re.compile(r"(?<=[]}])[ \t\r]*+\n\s*+(?=[\[{])")
_NOT_STRUCTURE = bytes(code for code in range(256) if code not in b'[]{}"')
_CHUNK = 2**18


class _RepeatedKeyError(Exception):
    pass


def is_document(text: str) -> bool:
    """Whether text is JSON rather than a table."""
    return _START.match(text) is not None


class Document:
    """Parsed JSON that can still tell on which line an entry stood.

    Comments, a comma after the last item, JSON Lines and printed Python are accepted.
    """

    def __init__(self, text: str) -> None:
        self._text = text
        self._check_width()
        _check_nesting(text)
        try:
            try:
                self.data = json.loads(text, object_pairs_hook=_unique)
            except json.JSONDecodeError:
                self._text = as_json(text)
                if _NEXT_DOCUMENT.search(self._text):  # JSON Lines are a list.
                    self._text = "[" + _NEXT_DOCUMENT.sub(r",\g<0>", self._text) + "]"
                _check_nesting(self._text)
                self.data = json.loads(self._text, object_pairs_hook=_unique)
        except json.JSONDecodeError as error:
            raise InputError(f"line {error.lineno}: {_explain(error)}") from None
        except _RepeatedKeyError:
            raise self._repeated_key() from None
        except RecursionError:
            raise _too_deep() from None
        except LimitError:
            raise
        except ValueError:
            raise InputError("a number in the file has thousands of digits") from None

    def describe(self, path: Keys) -> str:
        """Name an entry by its line and its keys."""
        position = next((at for found, at in _entries(self._text) if found == path), None)
        keys = describe_keys(path)
        return keys if position is None else f"line {line_at(self._text, position)}, {keys}"

    def _check_width(self) -> None:
        """Refuse too many qubits from the first label, without parsing the whole file."""
        head = self._text[:20_000]
        if match := _SAVED_WIDTH.match(head):
            check_width(int(match[1]))
        elif match := _RECORD_LABEL.match(head):
            with naming(f"line {line_at(head, match.start(1))}"):
                check_width(len(match[1]))
        head = as_json(head)
        for path, position in _entries(head):
            if len(path) > 2:
                continue
            if path[:-1] in ((), ("counts",)) and (label := pauli_or_none(path[-1])):
                with naming(f"line {line_at(head, position)}"):
                    return check_width(len(label))

    def _repeated_key(self) -> InputError:
        seen: dict[Keys, int] = {}
        for path, position in _entries(self._text):
            if seen.setdefault(path, position) != position:
                return InputError(
                    f"line {line_at(self._text, position)}, {describe_keys(path)}: the key was "
                    f"already given at line {line_at(self._text, seen[path])}; remove a copy, or "
                    "put separate runs in separate files and merge them"
                )
        return InputError("a key is given twice")


def describe_keys(path: Keys) -> str:
    """Name an entry of nested mappings and lists."""
    return "entry " + "".join(f"[{shown(key)}]" for key in path)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # json would keep the last of two equal keys, and drop the other's shots without a word.
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _RepeatedKeyError
    return mapping


def _explain(error: json.JSONDecodeError) -> str:
    if error.msg.startswith("Extra data"):
        return "more follows the end of the JSON; put each run in a file of its own"
    if error.msg.startswith("Unterminated") or not re.search(r"[]}]", error.doc[error.pos :]):
        return "the JSON ends too early; the file is cut short"
    return f"not valid JSON near {shown(error.doc[error.pos : error.pos + 20])} ({error.msg})"


def _entries(text: str) -> Iterator[tuple[Keys, int]]:
    """Yield the path and the position of each key, and of each container in a list."""
    path: list[Any] = []
    for match in _TOKEN.finditer(text):
        token, in_list = match[0], bool(path) and type(path[-1]) is int
        if match[2] and path:
            try:
                path[-1] = json.loads(match[1]) if "\\" in token else match[1][1:-1]
            except ValueError:
                return
            yield tuple(path), match.start()
        elif token in ("[", "{"):
            if len(path) > MAX_NESTING:
                return
            if in_list:
                yield tuple(path), match.start()
            path.append(0 if token == "[" else None)
        elif token in ("]", "}"):
            del path[-1:]
        elif token == "," and in_list:
            path[-1] += 1


def _too_deep() -> LimitError:
    return LimitError(
        f"the JSON is nested more than {MAX_NESTING} levels deep; "
        "counts need two, as in {basis: {outcome: count}}"
    )


def _check_nesting(text: str) -> None:
    """Count brackets outside strings, at the speed of a copy."""
    depth, quoted, carried = 0, 0, b""
    for start in range(0, len(text), _CHUNK):
        chunk = carried + text[start : start + _CHUNK].encode("ascii", "replace")
        carried = b""
        if b"\\" in chunk:
            chunk = chunk.replace(b"\\\\", b"").replace(b'\\"', b"")
            carried = b"\\" if chunk.endswith(b"\\") else b""
        codes = np.frombuffer(chunk.translate(None, _NOT_STRUCTURE), np.uint8)
        where = np.flatnonzero(codes != ord('"'))
        outside = (where - np.arange(where.size) + quoted) % 2 == 0
        quoted = (quoted + codes.size - where.size) % 2
        # Bit 1 is set in the codes of [ and {, and clear in those of ] and }.
        depths = depth + np.cumsum((codes[where[outside]] & 2).astype(np.int64) - 1)
        if depths.size:
            if depths.max() > MAX_NESTING:
                raise _too_deep()
            depth = int(depths[-1])
