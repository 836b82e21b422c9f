"""Telling a file's kind from its content, and reading states."""

import io
import math
import os
import re
import sys
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError, LimitError
from ..measurements.data import Measurements
from ..measurements.readers.documents import Document
from ..measurements.readers.files import read_text
from ..measurements.readers.layout import BIT_ORDERS, Reading
from ..measurements.readers.text import MAX_BYTES, decode, naming, read_bytes

__all__ = ["BIT_ORDERS", "Input", "naming", "read_input", "read_json"]

_NPY, _QPY = b"\x93NUMPY", b"QISKIT"
# OpenQASM 3 may leave out its version line.
_QASM = re.compile(
    r"""(?:\s++|//[^\r\n]*+|/\*(?s:.*?)\*/)*+"""
    r"""(?:(?i:OPENQASM)\s*[0-9]|include\s*["']|[qc]reg\s+\w+\s*\["""
    r"""|(?:qu)?bit\s*\[\s*\w+\s*]\s*\w+;)"""
)
# With stray text above it, a circuit's own parser gives the better message.
_VERSION_LINE = re.compile(r"^OPENQASM [0-9.]+;", re.MULTILINE)


@dataclass(frozen=True)
class Input:
    """A file's content.

    Attributes:
        kind: ``"circuit"``, ``"state"`` or ``"measurements"``.
        content: The bytes of a QPY file, the array of a state, or else the text.
        folder: Where the file's ``include`` statements are looked up.
    """

    kind: str
    content: Any
    folder: str = "."

    def measurements(self, **options: Any) -> Measurements:
        """Read measured data, with the options of ``load_measurements``."""
        return read_text(self.content, Reading(**options))

    def states(self) -> dict[str, np.ndarray]:
        """Read the kets or density matrices by name. That of a lone state is empty."""
        return {"": self.content}


def read_json(path: str) -> Any:
    """Read a JSON file, within the readers' limits."""
    return Document(decode(read_bytes(path)), Reading()).data


def read_input(path: str) -> Input:
    """Read a file, a pipe, or standard input for ``-``."""
    if path == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1) if sys.stdin else b""
        if len(content) > MAX_BYTES:
            raise LimitError(f"the input is larger than the limit of {MAX_BYTES >> 20} MB")
    else:
        if os.path.isfile(path):
            with open(path, "rb") as file:
                if file.read(len(_NPY)) == _NPY:
                    return Input("state", _read_array(file, os.fstat(file.fileno()).st_size))
        content = read_bytes(path)
    if content.startswith(_NPY):
        return Input("state", _read_array(io.BytesIO(content), len(content)))
    if content.startswith(_QPY) and content[len(_QPY) : len(_QPY) + 1] < b" ":
        return Input("circuit", content)
    text = decode(content)
    is_circuit = _QASM.match(text) or _VERSION_LINE.search(text, 0, 10_000)
    return Input("circuit" if is_circuit else "measurements", text, os.path.dirname(path))


def _read_array(file: BinaryIO, size: int) -> np.ndarray:
    """Read a .npy file, believing its header only as far as the file's size bears it out."""
    from ..pauli.dense import require_memory

    npy = np.lib.format
    file.seek(0)
    try:
        major, _ = npy.read_magic(file)
        header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, fortran, dtype = header(file)
    except Exception:  # NumPy lets the errors of Python's own parser through.
        raise InputError("the header of the .npy file is damaged") from None
    if dtype.hasobject:
        raise InputError(
            "the array holds pickled objects, which are never loaded as they can run code; "
            "save plain numbers, as in numpy.save(path, state.data)"
        )
    if dtype.kind not in "iufc":
        raise InputError(f"a state's entries must be numbers, not of type {dtype}")
    side = max(shape, default=0)
    is_ket = shape in ((side,), (side, 1), (1, side))
    if not (is_ket or shape == (side, side)) or side < 2 or side & (side - 1):
        raise InputError(
            f"the array has shape {shape}; a ket has shape (2^n,), a density matrix (2^n, 2^n)"
        )
    needed, held = math.prod(shape) * dtype.itemsize, size - file.tell()
    if needed != held:
        cause = "it is cut short" if held < needed else "is there more than one array in it?"
        raise InputError(f"the header announces {needed} bytes and the file holds {held}; {cause}")
    require_memory(needed, "reading the array", "save the state of fewer qubits")
    if needed > MAX_BYTES:  # Mapped, so that a state on too many qubits is refused unread.
        array = np.asarray(np.memmap(file, dtype, "r", file.tell()))
    else:
        array = np.frombuffer(file.read(needed), dtype)
    return array if is_ket else array.reshape(shape, order="F" if fortran else "C")
