"""The normal equations (A diag(w) A^T + diag(ridge)) z = r of a Newton step.

The matrix is built and factored in panels of columns. A thread takes the next panel, builds it,
subtracts the panels before it as they are finished, and factors it. No single call is long, so a
time limit or Ctrl-C is seen at once.

Large matrices are factored in float32, and conjugate gradients on the exact matrix recover the
accuracy. When they no longer can, the rest of the solve uses float64. No bound depends on this.
"""

import itertools
import threading
import time

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .blas import Blocks
from .columns import Columns
from .control import Control
from .paulis import Floats, Ints
from .threads import on_threads, thread_count

#: From this many rows on, float32 and threads pay.
_LARGE = 512
#: The most earlier columns to subtract in one call, which keeps the call short.
_DEPTH = 1024
_MOST_GRADIENT_STEPS = 12


@njit(cache=True, nogil=True)
def _by_rows(starts: Ints, rows: Ints, count: int, size: int) -> tuple[Ints, NDArray[np.uint32]]:
    """List each row's entries: ``(entry, column)`` pairs, and where each row's begin."""
    cursor = np.zeros(size + 2, dtype=np.int64)
    for e in range(starts[count]):
        cursor[rows[e] + 2] += 1
    for row in range(size):
        cursor[row + 2] += cursor[row + 1]
    pairs = np.empty((starts[count], 2), dtype=np.uint32)
    for j in range(count):
        for e in range(starts[j], starts[j + 1]):
            at = cursor[rows[e] + 1]
            pairs[at, 0], pairs[at, 1] = e, j
            cursor[rows[e] + 1] = at + 1
    return cursor, pairs


@njit(cache=True, nogil=True)
def _build(
    starts: Ints,
    rows: Ints,
    values: Floats,
    row_starts: Ints,
    pairs: NDArray[np.uint32],
    weights: Floats,
    ridge: Floats,
    shift: float,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Write N[i, k] = sum_j w_j A[i, j] A[k, j] for k >= i, one i at a time so it stays cached."""
    for i in range(first, last):
        line = out[i]
        line[i:] = 0
        for at in range(row_starts[i], row_starts[i + 1]):
            entry, j = np.uint64(pairs[at, 0]), pairs[at, 1]
            weight = weights[j] * values[entry]
            for e in range(entry, starts[j + 1]):
                line[rows[e]] += weight * values[e]
        line[i] = (line[i] + ridge[i]) * (1 + shift)


class NormalEquations:
    """Factors and solves the normal equations of one program, step after step."""

    def __init__(
        self, columns: Columns, ridge: Floats, control: Control, timings: dict[str, float]
    ) -> None:
        self._columns, self._ridge, self._control, self._timings = columns, ridge, control, timings
        self._size = len(ridge)
        self._large = self._size >= _LARGE
        self._single = self._large
        self._factor = Blocks(self._size, np.float32 if self._single else np.float64)
        self._weights: Floats = np.empty(0)

    def _use_double(self) -> None:
        self._single = False
        del self._factor
        self._factor = Blocks(self._size, np.float64)

    def factor(self, weights: Floats) -> None:
        """Factor the matrix for new weights.

        Raises:
            FloatingPointError: If no shift of the diagonal makes it positive definite.
        """
        self._weights = weights
        if self._single:
            if self._try(3e-7):
                return
            self._use_double()
        if not any(self._try(shift) for shift in (1e-15, 1e-13, 1e-11, 1e-8)):
            raise FloatingPointError("the normal matrix is not positive definite")

    def _try(self, shift: float) -> bool:
        began = time.perf_counter()
        size, factor, matrix = self._size, self._factor, self._columns.matrix
        by_rows = _by_rows(matrix.starts, matrix.rows, self._columns.count, size)
        weights = self._weights.astype(factor.data.dtype, copy=False)
        width = min(256, size // 8 // 16 * 16) if self._large else size
        threads = thread_count() if self._large else 1
        tickets, changed = itertools.count(0, width), threading.Condition()
        finished, failed = 0, False
        building = [0.0] * threads
        listed = time.perf_counter()

        def one_panel(panel: range, thread: int) -> bool:
            start = time.perf_counter()
            span = panel.start, panel.stop
            _build(*matrix, *by_rows, weights, self._ridge, shift, *span, factor.data)
            building[thread] += time.perf_counter() - start
            applied = 0
            while applied < panel.start:
                with changed:
                    while not failed and finished <= applied:
                        changed.wait()
                self._control.check()
                if failed:
                    return False
                earlier = range(applied, min(finished, applied + _DEPTH))
                factor.update(panel, earlier)
                applied = earlier.stop
            return factor.finish(panel)

        def work(thread: int) -> None:
            nonlocal finished, failed
            intact = False
            try:
                while not failed and (first := next(tickets)) < size:
                    panel = range(first, min(size, first + width))
                    if not one_panel(panel, thread):
                        return
                    with changed:
                        finished = panel.stop
                        changed.notify_all()
                intact = True
            finally:
                # Whatever ended this thread early, the others must not wait for its panel.
                with changed:
                    failed = failed or not intact
                    changed.notify_all()

        on_threads(work, threads)
        self._timings["matrix"] += listed - began + sum(building) / threads
        self._timings["factorisation"] += time.perf_counter() - listed - sum(building) / threads
        return not failed

    def _times(self, z: Floats) -> Floats:
        columns = self._columns
        return columns.times(self._weights * columns.transposed_times(z), len(z)) + self._ridge * z

    def solve(self, right: Floats, accuracy: float) -> Floats:
        """Return z whose residual has a 1-norm within ``accuracy``, if rounding allows that."""
        if not self._single:
            return self._factor.solve(right)
        z, residual = np.zeros(self._size), right.copy()
        direction, previous = z, np.inf
        for _ in range(_MOST_GRADIENT_STEPS):
            self._control.check()
            self._timings["cg"] += 1
            guess = self._factor.solve(residual)
            energy = float(guess @ residual)
            if not energy > 0:
                break
            direction, previous = guess + energy / previous * direction, energy
            image = self._times(direction)
            step = energy / (direction @ image)
            z = z + step * direction
            residual -= step * image
            if np.abs(residual).sum() <= accuracy:
                return z
        self._use_double()
        self.factor(self._weights)
        return self._factor.solve(right)
