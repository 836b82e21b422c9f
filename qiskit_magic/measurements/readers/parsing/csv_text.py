"""Tables as text: finding the header and the separator, and cutting lines into cells."""

import csv
import re
from collections.abc import Iterator

from ....errors import InputError
from .header import LIKELY, SURE, Header, read_header
from .table import Table

_SEPARATORS = ",;\t| "
_COMMENT_MARKS = ("#", "//", "%")
_COMMENT_AT_END = re.compile(r'("[^"]*+")|(?<=\s)#(?:\s.*|$)')
_RULE = re.compile(r"[-=|:+ ]{3,}")
_LINE = re.compile(r"(?!\Z)([^\r\n]*+)(?:\r\n?|\n|\Z)")
# How much is searched for the header: lines that are not comments, and characters in them.
_HEAD_LINES = 1000
_HEAD_SIZE = 200_000


def text_table(text: str) -> Table | None:
    """Return the table that text holds, or None if it has no header."""
    header, header_line, separator = _find_header(text)
    if header.kind is None:
        return None
    return Table(
        header,
        lambda: _rows(text, header, header_line, separator),
        "line {}".format,
        comma_separated=separator == ",",
        ends_abruptly=not text.endswith("\n"),
    )


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is neither empty nor a comment."""
    for number, line in _lines(text):
        if line.strip(' \t\n,;"') and not _is_comment(line):
            yield (
                number,
                _COMMENT_AT_END.sub(_quoted, line).strip() if "#" in line else line.strip(),
            )


def split_line(line: str) -> list[str]:
    """Cut a line into cells at the first separator that it holds of ``;``, tab, ``,`` and space."""
    try:
        return _split(line, next((mark for mark in ";\t," if mark in line), " "))
    except csv.Error:
        return [line]


def _quoted(match: re.Match[str]) -> str:
    return match[1] or ""


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, match in enumerate(_LINE.finditer(text), 1):
        yield number, match[1] + "\n"


def _is_comment(line: str) -> bool:
    # A spreadsheet's "#N/A" or "#REF!" in the first column is a damaged row, not a comment.
    start = line.lstrip(' \t"')
    return start.startswith(_COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", start)


def _split(line: str, separator: str) -> list[str]:
    """Cut one line into trimmed cells."""
    if "#" in line:
        line = _COMMENT_AT_END.sub(_quoted, line)
    if separator == " ":
        line = " ".join(line.split())
    elif separator == "|":
        line = line.strip().removeprefix("|")
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    row = next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _find_header(text: str) -> tuple[Header, int, str]:
    """Return the likeliest header, its line and its separator."""
    lines: list[tuple[int, str]] = []
    commented: list[tuple[int, str]] = []
    size = 0
    for number, line in _lines(text):
        if line.isspace():
            continue
        if _is_comment(line):
            # numpy.savetxt writes the header as the last comment above the data.
            if not lines and len(line) < _HEAD_SIZE:
                commented = [*commented[-2:], (number, line.lstrip("#/% \t"))]
            continue
        size += len(line)
        if len(lines) == _HEAD_LINES or size > _HEAD_SIZE:
            break
        lines.append((number, line))
    best = Header([]), 0, ""
    for candidates, separators in (
        (lines, _SEPARATORS[:-1]),
        (commented, _SEPARATORS),
        (lines, " "),
    ):
        for number, line in candidates:
            for separator in separators:
                if separator not in line:
                    continue
                try:
                    header = read_header(_split(line, separator))
                except csv.Error:
                    continue
                if header.merit > best[0].merit:
                    best = header, number, separator
                if header.merit[0] == SURE:
                    return header, number, separator
        if best[0].merit[0] == LIKELY:
            break
    return best


def _rows(
    text: str, header: Header, header_line: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    lines = _lines(text)
    for number, line in lines:
        if line.isspace() or number == header_line:
            continue
        if not line[0].isalnum() and (_is_comment(line) or _RULE.fullmatch(line.strip())):
            continue
        try:
            if number < header_line:
                # Titles are skipped, but sorting a sheet can also move data above its header.
                if header.holds_data(row := _split(line, separator)):
                    yield number, row
            elif '"' in line:
                yield number, _split(_close_quotes(number, line, lines, separator), separator)
            else:
                yield number, _split(line, separator)
        except csv.Error:
            raise InputError(f"line {number}: a quoted cell is too long or is broken") from None


def _close_quotes(number: int, line: str, lines: Iterator[tuple[int, str]], separator: str) -> str:
    """Join the lines of a row that has a line break inside a quoted cell."""
    if line.count('"') % 2 == 0 or not re.search(rf'(^|[{separator}]) ?"', line):
        return line
    parts = [line]
    for _, more in lines:
        parts.append(more)
        if more.count('"') % 2:
            return "".join(parts).replace("\n", " ")
        if more.count(separator) >= max(2, line.count(separator)):
            break  # This is the next row, which a stray quote must not swallow.
    raise InputError(f"line {number}: a quotation mark is never closed; is the file cut short?")
