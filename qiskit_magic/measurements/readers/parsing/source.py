"""What is to be read, a file or a Python object, and the views of it that the forms share."""

from __future__ import annotations

import io
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, BinaryIO

from ....atomic import StrPath
from ...checks import shown
from .arrays import Arrays, array_format, read_arrays
from .csv_text import text_table
from .entries import Describe, Entries
from .json_text import Document, describe_keys, is_document
from .mappings import is_records, mapping_entries, records_table
from .number_text import is_numbers
from .qasm import Program, read_program
from .table import Table, object_table, table_entries
from .text import decode, read_bytes

# Enough to tell a format, with the longest name of a zip archive's first member.
_START = 1000


@dataclass
class Source:
    """One input. Each view is parsed once, when a form first asks for it.

    Attributes:
        content: A file's bytes, or None for a Python object.
        given: The Python object, or a part of a JSON file.
        places: Names an entry of ``given`` from its keys.
        arrays: The arrays of a NumPy or MATLAB file, by name.
        array_format: ``npy``, ``npz`` or ``mat`` for such a file.
        folder: Where the file's ``include`` statements are looked up.
    """

    content: bytes | None = None
    given: Any = None
    places: Describe = describe_keys
    arrays: Arrays = field(default_factory=dict)
    array_format: str | None = None
    folder: str = "."

    @classmethod
    def from_path(cls, path: StrPath) -> Source:
        """Read a file or a named pipe. Files of arrays have limits of their own."""
        with open(path, "rb") as file:
            if size := os.fstat(file.fileno()).st_size if file.seekable() else 0:
                if kind := array_format(file.read(_START)):
                    return cls(arrays=read_arrays(file, size, kind), array_format=kind)
                file.seek(0)
            return cls.from_stream(file, size, os.path.dirname(path))

    @classmethod
    def from_stream(cls, file: BinaryIO, size: int = 0, folder: str = ".") -> Source:
        """Read an open file to its end."""
        content = read_bytes(file, size)
        if kind := array_format(content[:_START]):
            arrays = read_arrays(io.BytesIO(content), len(content), kind)
            return cls(arrays=arrays, array_format=kind)
        return cls(content, folder=folder or ".")

    @cached_property
    def text(self) -> str:
        """The file's text, or nothing if this is no such file."""
        return "" if self.content is None else decode(self.content)

    @cached_property
    def program(self) -> Program | None:
        """The OpenQASM program that the text holds."""
        return read_program(self.text, self.folder)

    @property
    def data(self) -> Any:
        """The Python object, or the parsed JSON, or None."""
        return self._document.data if self._document else self.given

    def describe(self, path: Any) -> str:
        """Name an entry of ``data`` from its keys."""
        return self._document.describe(path) if self._document else self.places(path)

    def part(self, data: Any, *keys: Any) -> Source:
        """Return a part of ``data``, which stands under these keys, as a source of its own."""
        return Source(given=data, places=lambda path: self.describe((*keys, *path)))

    @cached_property
    def table(self) -> Table | None:
        """The table that text, a list of records or a pandas object holds."""
        data = self.data
        if is_records(data):
            return records_table(data, self.describe)
        if hasattr(data, "reset_index"):
            return _frame_table(data)
        return text_table(self.text) if data is None and self.text else None

    @cached_property
    def entries(self) -> Entries | None:
        """The counts or values of a table or a mapping, as they were written."""
        data = self.data
        if (
            hasattr(data, "reset_index")
            and not hasattr(data, "columns")
            and data.index.nlevels == 1
        ):
            data = list(data.items())
        found = mapping_entries(data, self.describe)
        return found or (table_entries(self.table) if self.table else None)

    @cached_property
    def _document(self) -> Document | None:
        return Document(self.text) if is_document(self.text) and not is_numbers(self.text) else None


def _frame_table(frame: Any) -> Table | None:
    """Read a pandas table. Its index is a column too, unless it merely numbers the rows."""
    if not hasattr(frame, "columns"):
        frame = frame.to_frame(frame.name or "count")
    levels = frame.index.nlevels
    names = [name or "" for name in frame.index.names]
    if levels == 2 and not any(names):
        names = ["basis", "outcome"]
    if any(name and name in frame.columns for name in names):
        names = [""] * levels
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [
        (index, [*(index if levels > 1 else [index]), *row])
        for index, row in zip(frame.index, cells, strict=True)
    ]
    return object_table([*names, *frame.columns], lambda: rows, lambda row: f"row {shown(row)}")
