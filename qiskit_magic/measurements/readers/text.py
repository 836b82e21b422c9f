"""From bytes to lines and cells: the size limit, encodings, comments and separators."""

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from ...errors import InputError, LimitError, warn_user

MAX_BYTES = 256 * 2**20

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FENCE = re.compile(r"\s*+(`{3,}+[^\r\n]*+)")
_COMMENT_MARKS = ("#", "//", "%")
_COMMENT_AT_END = re.compile(r'("[^"]*+")|(?<=\s)#(?:\s.*|$)')
_LINE = re.compile(r"(?!\Z)([^\r\n]*+)(?:\r\n?|\n|\Z)")


def placed(place: object, cause: InputError | str) -> InputError:
    """Return an error with a file's name, or any other place, before its cause."""
    if isinstance(cause, str):
        return InputError(f"{place}: {cause}")
    return type(cause)(cause.advice.after(f"{place}: "))


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a place before the message of any ``InputError``."""
    try:
        yield
    except InputError as error:
        raise placed(place, error) from None


def read_bytes(file: BinaryIO, size: int = 0) -> bytes:
    """Return a file's content, or refuse it unread if it is too large. A pipe has size 0."""
    if size <= MAX_BYTES:
        content = file.read() if size else file.read(MAX_BYTES + 1)
        if len(content) <= MAX_BYTES:
            return content
    raise LimitError(
        f"the file is larger than the limit of {MAX_BYTES >> 20} MB; add up the shots of each "
        "outcome, or split it into files and merge them"
    )


def text_of(content: bytes) -> str:
    """Return a file's text, with the line numbers unchanged.

    The code page of a file that is not Unicode need not be known: labels and numbers are ASCII,
    so other letters can stand only in titles, comments, metadata and columns that are not read.
    """
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the {encoding.upper()} text is damaged or cut short") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        if '"metadata"' in text:
            warn_user("the file is not in UTF-8, so letters in its metadata may come out wrong")
    # Rewriting Windows line ends would take longer than a refusal may, so readers allow for them.
    if "\r" in text and "\n" not in text:
        text = text.replace("\r", "\n")
    # Joined files hold a second byte-order mark, and DOS programs end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if (position := text.find("\0")) >= 0:
        raise InputError(
            f"line {line_at(text, position)}: a NUL byte; the file is damaged, or is not text"
        )
    if not text or text.isspace():
        raise InputError("the file is empty")
    if fence := _FENCE.match(text):
        text = (text[: fence.start(1)] + text[fence.end(1) :]).rstrip().rstrip("`")
    return text


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = content[0:2000:2], content[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def line_at(text: str, position: int) -> int:
    """Return the number of the line that holds a position."""
    return text.count("\n", 0, position) + 1


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line, whatever its line end."""
    for number, match in enumerate(_LINE.finditer(text), 1):
        yield number, match[1] + "\n"


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is neither empty nor a comment."""
    for number, line in numbered_lines(text):
        if line.strip(' \t\n,;"') and not is_comment(line):
            yield number, _without_comment(line).strip()


def is_comment(line: str) -> bool:
    """Whether a line is a comment. A spreadsheet's ``#N/A`` or ``#REF!`` is a damaged cell."""
    start = line.lstrip(' \t"')
    return start.startswith(_COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", start)


def _without_comment(line: str) -> str:
    return _COMMENT_AT_END.sub(r"\1", line) if "#" in line else line


def split_cells(line: str, separator: str) -> list[str]:
    """Cut one line into trimmed cells."""
    line = _without_comment(line)
    if separator == " ":
        line = " ".join(line.split())
    elif separator == "|":
        line = line.strip().removeprefix("|")
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    row = next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def split_line(line: str) -> list[str]:
    """Cut a line into cells at the first separator that it holds of ``;``, tab, ``,`` and space."""
    try:
        return split_cells(line, next((mark for mark in ";\t," if mark in line), " "))
    except csv.Error:
        return [line]
