"""SciPy's BLAS and LAPACK, called on blocks of a matrix in place and without the GIL.

``scipy.linalg.blas`` would copy each block, and hold the GIL. Its Cython interface does neither.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str) -> Callable[..., None]:
    from scipy.linalg import cython_blas, cython_lapack

    capsule = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}[name]
    signature = _capsule_name(capsule)
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (signature.count(b",") + 1))
    return prototype(_capsule_pointer(capsule, signature))


@cache
def _integer(number: int) -> Any:
    return ctypes.byref(ctypes.c_int(number))


class Blocks:
    """A square matrix of float32 or float64, of which only the lower triangle counts.

    ``data[j, i]`` is the entry in row i and column j, which is Fortran's order.
    """

    def __init__(self, size: int, dtype: type[np.floating]) -> None:
        # Columns a power of two apart would all fall into the same cache sets.
        stride = (size + 15) // 16 * 16 | 16
        raw = np.empty(size * stride + 16, dtype=dtype)
        skip = -raw.ctypes.data % 64 // raw.itemsize
        self.data = raw[skip : skip + size * stride].reshape(size, stride)
        self.size = size
        self._address, self._stride = self.data.ctypes.data, _integer(stride)
        self._prefix = "s" if dtype is np.float32 else "d"
        number = ctypes.c_float if dtype is np.float32 else ctypes.c_double
        self._one, self._minus_one = ctypes.byref(number(1)), ctypes.byref(number(-1))

    def _at(self, row: int, column: int) -> tuple[int, Any]:
        offset = column * self.data.strides[0] + row * self.data.itemsize
        return self._address + offset, self._stride

    def _call(self, name: str, *arguments: Any) -> None:
        _routine(self._prefix + name)(*arguments)

    def update(self, panel: range, earlier: range) -> None:
        """Subtract from some columns what earlier, finished columns of the factor contribute."""
        width, depth = _integer(len(panel)), _integer(len(earlier))
        beside = self._at(panel.start, earlier.start)
        corner = self._at(panel.start, panel.start)
        self._call("syrk", b"L", b"N", width, depth, self._minus_one, *beside, self._one, *corner)
        if panel.stop < self.size:
            shape = _integer(self.size - panel.stop), width, depth
            factors = self._minus_one, *self._at(panel.stop, earlier.start), *beside
            below = self._at(panel.stop, panel.start)
            self._call("gemm", b"N", b"T", *shape, *factors, self._one, *below)

    def finish(self, panel: range) -> bool:
        """Factor fully updated columns. Return whether they were positive definite."""
        width, corner = _integer(len(panel)), self._at(panel.start, panel.start)
        info = ctypes.c_int()
        self._call("potrf", b"L", width, *corner, ctypes.byref(info))
        if panel.stop < self.size and not info.value:
            shape = _integer(self.size - panel.stop), width
            below = self._at(panel.stop, panel.start)
            self._call("trsm", b"R", b"L", b"T", b"N", *shape, self._one, *corner, *below)
        return not info.value

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """Return the solution z of L L^T z = vector, where this matrix holds L."""
        z = vector.astype(self.data.dtype)
        operands = _integer(self.size), *self._at(0, 0), z.ctypes.data, _integer(1)
        self._call("trsv", b"L", b"N", b"N", *operands)
        self._call("trsv", b"L", b"T", b"N", *operands)
        return z.astype(np.float64, copy=False)
