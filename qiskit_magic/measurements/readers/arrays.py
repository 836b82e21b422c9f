"""Arrays of numbers in NumPy's and MATLAB's files. Nothing is unpickled.

A header is believed only as far as the file's size, or a limit, bears it out.
"""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ...errors import InputError, LimitError, warn_user
from ...pauli.dense import require_memory
from ..checks import shown
from .text import MAX_BYTES, naming

Arrays = dict[str, np.ndarray]

#: How much the arrays of a compressed file may hold together.
MAX_UNPACKED = 2**30
_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
# Codes of the MAT-file format, version 5: the types of numbers, and the classes of their arrays.
_MATLAB_TYPES, _MATLAB_COMPRESSED = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}, 15
_MATLAB_CLASSES, _MATLAB_SPARSE = range(5, 16), 5


def array_format(start: bytes) -> str | None:
    """Return ``npy``, ``npz`` or ``mat`` if a file's first bytes are of that format."""
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"PK\x03\x04"):
        first_name = start[30 : 30 + int.from_bytes(start[26:28], "little")]
        return "npz" if first_name.endswith(b".npy") else None
    return "mat" if start.startswith(b"MATLAB 5.0") else None


def read_arrays(file: BinaryIO, size: int, kind: str) -> Arrays:
    """Return a file's arrays by name. That of a .npy file has no name."""
    file.seek(0)
    if kind == "npy":
        return {"": _read_npy(file, size, mapped=not isinstance(file, io.BytesIO))}
    try:
        arrays = _read_npz(file) if kind == "npz" else _read_mat(file)
    except (InputError, MemoryError):
        raise
    except Exception:  # Neither zipfile nor SciPy keeps to one kind of error.
        raise InputError(f"the .{kind} file is damaged or cut short") from None
    if not arrays:
        raise InputError(f"the .{kind} file holds no array of numbers; save the matrix by itself")
    return arrays


def _read_npy(
    file: BinaryIO, size: int, *, mapped: bool = False, any_type: bool = False
) -> np.ndarray:
    npy = np.lib.format
    try:
        major, _ = npy.read_magic(file)
        header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, fortran, dtype = header(file)
    except Exception:  # NumPy lets the errors of Python's own parser through.
        raise InputError("the header of the .npy file is damaged") from None
    if any_type and dtype.kind not in "biufc":
        return np.empty(0, dtype)
    if dtype.hasobject:
        raise InputError(
            "the array holds pickled objects, which are never loaded as they can run code; "
            "save plain numbers, as in numpy.save(path, state.data)"
        )
    if dtype.kind not in "biufc":
        raise InputError(f"the array's entries must be numbers, not of type {dtype}")
    needed, held = math.prod(shape) * dtype.itemsize, size - file.tell()
    if needed != held or min(shape, default=0) < 0:
        cause = "it is cut short" if held < needed else "is there more than one array in it?"
        raise InputError(f"the header announces {needed} bytes and the file holds {held}; {cause}")
    require_memory(needed, "reading the array", "save the data of fewer qubits")
    if mapped and needed > MAX_BYTES:  # So that a state on too many qubits is refused unread.
        array = np.asarray(np.memmap(file, dtype, "r", file.tell()))
    else:
        array = np.frombuffer(file.read(needed), dtype)
    return array.reshape(shape, order="F" if fortran else "C")


def _read_npz(file: BinaryIO) -> Arrays:
    """Read the arrays of numbers. Text and pickled objects beside them are passed over."""
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        _check_unpacked(sum(member.file_size for member in members))
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as part, naming(f"array {shown(name)}"):
                arrays[name] = _read_npy(part, member.file_size, any_type=len(members) > 1)  # type: ignore[arg-type]
    _warn_of_objects([name for name, array in arrays.items() if array.dtype.kind in "OV"])
    return {name: array for name, array in arrays.items() if array.size}


def _warn_of_objects(names: list[str]) -> None:
    if names:
        warn_user(f"only plain arrays were read, and not the objects in {shown(names)}")


def _read_mat(file: BinaryIO) -> Arrays:
    from scipy.io import loadmat, whosmat

    content = file.read(MAX_UNPACKED + 1)
    _check_unpacked(len(content))
    _check_matlab_types(content)
    listed = whosmat(io.BytesIO(content))
    shapes = {name: shape for name, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
    if shapes:
        _warn_of_objects([name for name, _, kind in listed if kind in ("cell", "struct", "object")])
    _check_unpacked(sum(16 * math.prod(map(int, shape)) for shape in shapes.values()))
    found = loadmat(io.BytesIO(content), variable_names=list(shapes)) if shapes else {}
    for name in shapes:
        if hasattr(found[name], "toarray"):
            found[name].check_format(full_check=True)
            found[name] = found[name].toarray()
    return {name: found[name] for name in shapes}


def _check_matlab_types(content: bytes) -> None:
    """SciPy crashes the process where an array's numbers are of an unknown type, or missing."""
    order, room = "<" if content[126:128] == b"IM" else ">", MAX_UNPACKED
    for kind, element in _matlab_elements(memoryview(content)[128:], order, padded=False):
        if kind == _MATLAB_COMPRESSED:
            unpacked = zlib.decompressobj().decompress(element, room + 1)
            room -= len(unpacked)
            _check_unpacked(MAX_UNPACKED - room)
            kind, element = next(_matlab_elements(memoryview(unpacked), order))
        # An array is its flags, shape and name, any two lists of indices, and one or two parts.
        (_, flags), *parts = _matlab_elements(element, order)
        (word,) = struct.unpack_from(f"{order}I", flags)
        if word & 0xFF in _MATLAB_CLASSES or word & 0x200:
            indices = 2 if word & 0xFF == _MATLAB_SPARSE else 0
            due = 2 + indices + (2 if word & 0x800 else 1)
            if len(parts) != due or any(kind not in _MATLAB_TYPES for kind, _ in parts[2:]):
                raise ValueError


def _matlab_elements(
    data: memoryview, order: str, padded: bool = True
) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the bytes of each element. A short one shares 8 bytes with its tag."""
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:
            yield kind & 0xFFFF, data[4:8]
            data = data[8:]
        elif size > len(data) - 8:
            raise ValueError
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (-size % 8 if padded else 0) :]


def _check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED:
        raise LimitError(
            f"the file unpacks to more than the limit of {MAX_UNPACKED >> 30} GB; save one array "
            "as .npy, or shots as numpy.uint8"
        )
    require_memory(size, "unpacking the file", "save fewer arrays")
