"""What is to be read, a file or a Python object, and the views of it that the readers share."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

from ...atomic import StrPath
from ...errors import InputError
from ..checks import shown
from .arrays import Arrays, array_format, read_arrays
from .entries import Entries, mapping_entries, table_entries
from .job_results import CircuitShots, decode, is_result
from .json_text import Document, describe_keys, is_document
from .matrices import is_numbers
from .options import ReadRequest
from .records import object_table
from .tables import Describe, Table, bare_name, text_table
from .text import read_bytes, text_of

# Enough to tell a format, with the longest name of a zip archive's first member.
_START = 1000


@dataclass
class InputSource:
    """One input. Each view is parsed once, when a form first asks for it.

    Attributes:
        content: A file's bytes, or None for a Python object.
        given: The Python object, or a part of a JSON file.
        places: Names an entry of ``given`` from its keys.
        arrays: The arrays of a NumPy or MATLAB file, by name.
        array_format: ``npy``, ``npz`` or ``mat`` for such a file.
        path: The file's path, if it has one.
        columns: The user's choice of a table's columns.
    """

    content: bytes | None = None
    given: Any = None
    places: Describe = describe_keys
    arrays: Arrays = field(default_factory=dict)
    array_format: str | None = None
    path: Path = Path("-")
    columns: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_path(cls, path: StrPath) -> Self:
        """Read a file or a named pipe. Files of arrays have limits of their own."""
        with open(path, "rb") as file:
            if size := os.fstat(file.fileno()).st_size if file.seekable() else 0:
                if kind := array_format(file.read(_START)):
                    return cls(arrays=read_arrays(file, size, kind), array_format=kind)
                file.seek(0)
            return cls.from_stream(file, size, path)

    @classmethod
    def from_stream(cls, file: BinaryIO, size: int = 0, path: StrPath = "-") -> Self:
        """Read an open file to its end."""
        content = read_bytes(file, size)
        if kind := array_format(content[:_START]):
            arrays = read_arrays(io.BytesIO(content), len(content), kind)
            return cls(arrays=arrays, array_format=kind)
        return cls(content, path=Path(path))

    @cached_property
    def text(self) -> str:
        """The file's text, or nothing if this is no such file."""
        return "" if self.content is None else text_of(self.content)

    @property
    def data(self) -> Any:
        """The Python object, or the parsed JSON, or None."""
        return self._document.data if self._document else self.given

    def describe(self, path: Any) -> str:
        """Name an entry of ``data`` from its keys."""
        return self._document.describe(path) if self._document else self.places(path)

    def part(self, data: Any, *keys: Any) -> Self:
        """Return a part of ``data``, which stands under these keys, as a source of its own."""
        part = type(self)(given=data, places=lambda path: self.describe((*keys, *path)))
        part.columns = self.columns
        return part

    @cached_property
    def table(self) -> Table | None:
        """The table that text, JSON or a Python object holds."""
        if self.data is None and self.text:
            table = text_table(self.text, self.columns)
        else:
            table = object_table(self.data, self.describe, self.columns)
        names = table.header.names if table else []
        for name in self.columns.values() if table else ():
            if bare_name(name) not in map(bare_name, names):
                raise InputError(f"there is no column {shown(name)} among {shown(list(names))}")
        return table

    @cached_property
    def entries(self) -> Entries | None:
        """The counts or values of a table or a mapping, as they were written."""
        data = self.data
        is_series = hasattr(data, "reset_index") and not hasattr(data, "columns")
        if is_series and data.index.nlevels == 1:
            data = list(data.items())
        is_table = self.columns or isinstance(data, Mapping)
        found = None if is_table and self.table else mapping_entries(data, self.describe)
        return found or (table_entries(self.table) if self.table else None)

    @cached_property
    def job(self) -> tuple[list[CircuitShots], list[str]] | None:
        """The circuits and the id of a job's result."""
        return decode(self.data) if is_result(self.data) else None

    @cached_property
    def _document(self) -> Document | None:
        return Document(self.text) if is_document(self.text) and not is_numbers(self.text) else None


class Inner(NamedTuple):
    """What the reader of a container returns: its content, which has a form of its own."""

    source: InputSource
    options: ReadRequest
