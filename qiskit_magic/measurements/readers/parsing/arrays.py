"""Arrays of numbers in NumPy's and MATLAB's files. Nothing is unpickled.

A header is believed only as far as the file's size, or a limit, bears it out.
"""

import io
import math
import zipfile
from typing import BinaryIO

import numpy as np

from ....errors import InputError, LimitError
from ....pauli.dense import require_memory
from ...checks import shown
from .text import MAX_BYTES, naming

Arrays = dict[str, np.ndarray]

#: How much the arrays of a compressed file may hold together.
MAX_UNPACKED = 2**30
_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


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
        return np.empty(0)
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
    return {name: array for name, array in arrays.items() if array.size}


def _read_mat(file: BinaryIO) -> Arrays:
    from scipy.io import loadmat, whosmat

    shapes = {
        name: shape for name, shape, kind in whosmat(file) if kind.startswith(_MATLAB_NUMBERS)
    }
    _check_unpacked(sum(16 * math.prod(map(int, shape)) for shape in shapes.values()))
    file.seek(0)
    found = loadmat(file, variable_names=list(shapes)) if shapes else {}
    return {x: found[x].toarray() if hasattr(found[x], "toarray") else found[x] for x in shapes}


def _check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED:
        raise LimitError(
            f"the file unpacks to more than the limit of {MAX_UNPACKED >> 30} GB; save one array "
            "as .npy, or shots as numpy.uint8"
        )
    require_memory(size, "unpacking the file", "save fewer arrays")
