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

from .blas import Blocks
from .columns import Columns, Starts
from .control import Control
from .gram import build_rows, count_tails
from .paulis import Floats
from .threads import on_threads, thread_count

#: From this many rows on, float32 and threads pay.
_LARGE = 512
#: The most earlier columns to subtract in one call, which keeps the call short.
_DEPTH = 1024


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
        before = count_tails(*matrix, self._columns.count, size)
        weights = self._weights.astype(factor.data.dtype, copy=False)
        width = min(256, size // 8 // 16 * 16) if self._large else size
        threads = thread_count() if self._large else 1
        tickets, changed = itertools.count(0, width), threading.Condition()
        finished, failed = 0, False
        building = [0.0] * threads
        listed = time.perf_counter()

        def one_panel(panel: range, thread: int, resume: Starts) -> bool:
            start = time.perf_counter()
            span = panel.start, panel.stop
            build_rows(*matrix, before, weights, self._ridge, shift, *span, resume, factor.data)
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
            intact, resume = False, matrix.starts[: len(weights)].copy()
            try:
                while not failed and (first := next(tickets)) < size:
                    panel = range(first, min(size, first + width))
                    if not one_panel(panel, thread, resume):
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
        return columns.times(self._weights * columns.transposed_times(z)) + self._ridge * z

    def solve(self, right: Floats, accuracy: float) -> Floats:
        """Return z whose residual has a 1-norm within ``accuracy``, if rounding allows that."""
        if not self._single:
            return self._factor.solve(right)
        z, residual = np.zeros(self._size), right.copy()
        direction, previous = z, np.inf
        for _ in range(max(8, self._size // 128)):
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
