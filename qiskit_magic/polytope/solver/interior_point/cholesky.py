"""The Cholesky factorisation N = L L^T, in place, in a layout that needs no copying.

The lower triangle is cut into *panels* of h rows, where h numbers make one strip (see ``tiles``).
Panel i holds its columns 0 to (i + 1) h, one strip after another. A panel is factored from those
above it alone, so threads can work on consecutive panels at once, and no call takes long.

A blocked one on BLAS makes four-qubit solves over a fifth slower (see docs/performance.md).
"""

import itertools
import threading

import numpy as np
from numba.extending import register_jitable

from ....parallel.control import Control
from ....parallel.kernels import kernel
from ....parallel.threads import on_threads
from ....pauli.indexing import Floats
from .tiles import (
    BLOCK,
    STRIP_BYTES,
    dot_strips,
    scale_strip,
    strip_height,
    subtract_block,
    subtract_strip,
)

#: The strips of two panels that stay in the first-level cache together.
_DEPTH = 12288 // STRIP_BYTES


@register_jitable
def panel_start(panel: int, height: int) -> int:
    """Return where a panel begins. Entry (i, k) is ``k * height + i % height`` further on."""
    return height * height * (panel * (panel + 1) >> 1)


@kernel(error_model="numpy")
def _eliminate(data: Floats, inverse: Floats, top: int, bottom: int, left: int, right: int) -> bool:
    """In panels ``top`` to ``bottom``, finish the squares of columns ``left`` to ``right``.

    ``inverse`` holds 1 / L[k, k]. Return whether every pivot was positive.
    """
    h = strip_height(data)
    for square in range(left, right):
        above, done = panel_start(square, h), square * h
        for k in range(0, done, _DEPTH):
            depth = min(_DEPTH, done - k)
            for panel in range(max(top, square), bottom):
                own = panel_start(panel, h)
                for c in range(0, h, BLOCK):
                    target, beside = own + (done + c) * h, above + k * h + c
                    subtract_block(data, target, data, own + k * h, data, beside, h, depth)
        corner = above + done * h
        for panel in range(max(top, square), bottom):
            own = panel_start(panel, h) + done * h
            for c in range(0, h, BLOCK):
                subtract_block(data, own + c * h, data, own, data, corner + c, h, c)
                for j in range(c, c + BLOCK):
                    column = own + j * h
                    subtract_strip(
                        data, column, data, own + c * h, data, corner + c * h + j, h, j - c
                    )
                    if panel == square:
                        if not data[column + j] > 0:
                            return False
                        inverse[done + j] = 1 / np.sqrt(data[column + j])
                        for i in range(j):
                            data[column + i] = 0
                    scale_strip(data, column, inverse[done + j])
    return True


@kernel
def _substitute(data: Floats, inverse: Floats, right: Floats, out: Floats) -> None:
    """Write the solution of L L^T z = right to ``out``."""
    h = strip_height(data)
    z, rest = np.zeros_like(inverse), np.zeros_like(inverse)
    for i in range(len(right)):
        rest[i] = right[i]
    for done in range(0, len(z), h):
        own = panel_start(done // h, h)
        subtract_strip(rest, done, data, own, z, 0, 1, done)
        for k in range(done, done + h):
            z[k] = rest[k] * inverse[k]
            subtract_strip(rest, done, data, own + k * h, z, k, 1, 1)
    for done in range(len(z) - h, -1, -h):
        own = panel_start(done // h, h)
        for k in range(done + h - 1, done - 1, -1):
            z[k] *= inverse[k]
            for i in range(np.uint64(done), np.uint64(k)):
                z[i] -= data[np.uint64(own + k - done) + i * np.uint64(h)] * z[k]
        for i in range(np.uint64(done)):
            z[i] -= dot_strips(data, own + np.int64(i) * h, z, done)
    for i in range(len(out)):
        out[i] = z[i]


class Triangle:
    """The lower triangle of a symmetric matrix of float32 or float64, and then its factor.

    Attributes:
        data: The panels.
        rows: Where each row begins in ``data``. Its entry k is ``k * height`` further on.
        height: The rows in a panel.
    """

    def __init__(self, size: int, dtype: type[np.floating]) -> None:
        self.height = height = STRIP_BYTES // np.dtype(dtype).itemsize
        self._panels = -(-size // height)
        length = panel_start(self._panels, height)
        raw = np.empty(length + 16, dtype=dtype)
        skip = -raw.ctypes.data % 64 // raw.itemsize
        self.data: np.ndarray = raw[skip : skip + length]
        padded = np.arange(self._panels * height)
        starts = panel_start(padded // height, height) + padded % height  # type: ignore[arg-type]
        self.rows = np.asarray(starts)[:size]
        self._diagonal = starts + padded * height
        self._inverse = np.empty(len(padded), dtype=dtype)

    def factor(self, diagonal: Floats, shift: float, threads: int, control: Control) -> bool:
        """Add to the diagonal, multiply it by 1 + shift, and factor.

        Returns:
            Whether the matrix was positive definite.
        """
        data, size = self.data, len(diagonal)
        data[self._diagonal[:size]] = (data[self._diagonal[:size]] + diagonal) * (1 + shift)
        data[self._diagonal[size:]] = 1
        if self._panels <= 32 and threads == 1:
            return _eliminate(data, self._inverse, 0, self._panels, 0, self._panels)
        # Panels taken together share each read of those above them.
        batch = 2 if self._panels < 100 else 4
        tickets, changed = itertools.count(0, batch), threading.Condition()
        finished, failed = 0, False

        def one_batch(top: int, bottom: int) -> bool:
            left = 0
            while left < bottom:
                with changed:
                    while not failed and finished <= left < top:
                        changed.wait()
                control.check()
                right = bottom if finished == top else finished
                if failed or not _eliminate(data, self._inverse, top, bottom, left, right):
                    return False
                left = right
            return True

        def work(_: int) -> None:
            nonlocal finished, failed
            intact = False
            try:
                while (top := next(tickets)) < self._panels:
                    if not one_batch(top, bottom := min(self._panels, top + batch)):
                        return
                    with changed:
                        finished = bottom
                        changed.notify_all()
                intact = True
            finally:
                # Whatever ended this thread early, the others must not wait for its panels.
                with changed:
                    failed = failed or not intact
                    changed.notify_all()

        on_threads(work, threads)
        return not failed

    def solve(self, right: Floats) -> Floats:
        """Return the solution z of L L^T z = right."""
        out = np.empty(len(right))
        _substitute(self.data, self._inverse, right, out)
        return out
