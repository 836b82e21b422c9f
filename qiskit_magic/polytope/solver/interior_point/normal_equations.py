"""The normal equations (A diag(w) A^T + diag(ridge)) z = r of a Newton step.

There are three ways to solve them, each dearer than the last. While the weights are even,
conjugate gradients need no matrix (see ``preconditioner``). Then they need a factor in float32. At
the end, and for small matrices, a factor in float64 solves them directly. A solve moves on to the
next way when the iterations of one step cost more than that would. No bound depends on any of this.
"""

import time

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ....parallel.control import Control
from ....parallel.threads import for_each, thread_count
from ....pauli.indexing import Floats
from ..columns import Columns
from ..dense import DenseColumns
from ..preconditioner import Preconditioner
from ..rows import Rows
from .cholesky import Triangle
from .normal_matrix import add_pairs, tally

_NO_MATRIX, _SINGLE, _DOUBLE = range(3)
#: How much to enlarge the diagonal, in turn, until the matrix has a factor.
_SHIFTS = {_SINGLE: (3e-7, 3e-6), _DOUBLE: (1e-15, 1e-13, 1e-11, 1e-8)}
#: From this many rows on, iterations and threads pay.
_LARGE = 512
#: Past this many rows a factor does not fit in 8 GB, and iterations must do.
_HUGE = 1 << 15
#: The most additions in one call of the kernel, which keeps the call short.
_ADDITIONS = 1 << 27
#: The most memory for the threads' own copies of the matrix.
_SPARE_BYTES = 1 << 30


class DenseEquations:
    """Solves the normal equations of a matrix that is written out."""

    def __init__(self, columns: DenseColumns) -> None:
        self._columns, self._factor = columns, np.empty(0)

    def prepare(self, weights: Floats, ridge: Floats) -> None:
        """Do as ``NormalEquations.prepare``."""
        matrix = (self._columns.transposed.T * weights) @ self._columns.transposed
        diagonal = matrix.diagonal() + ridge
        for shift in _SHIFTS[_DOUBLE]:
            np.fill_diagonal(matrix, diagonal * (1 + shift))
            self._factor, failed = dpotrf(matrix)
            if not failed:
                return
        raise FloatingPointError("the normal matrix is not positive definite")

    def solve(self, right: Floats, _: float) -> Floats:
        """Return z."""
        return dpotrs(self._factor, right)[0]


class NormalEquations:
    """Solves the normal equations of one program, step after step."""

    def __init__(
        self, columns: Columns, rows: Rows, control: Control, timings: dict[str, float]
    ) -> None:
        self._columns, self._rows = columns, rows
        self._control, self._timings = control, timings
        self._size = len(rows)
        self._way = _NO_MATRIX if self._size >= _LARGE else _DOUBLE
        self._threads = thread_count() if self._size >= _LARGE else 1
        self._factor: Triangle | None = None
        self._weights = self._ridge = self._diagonal = np.empty(0)
        self._iterations = 0
        self._trusted = False
        self._last: tuple[Floats, Floats] | None = None

    def _budget(self) -> float:
        """Return the iterations in a step that take as many operations as the next way."""
        size, groups = self._size, self._columns.groups
        if size > _HUGE:
            return np.inf
        factoring, iteration = size**3 / 240, groups.size + 20_000.0
        if self._way == _NO_MATRIX:
            return 4 + (factoring + groups.size * groups.shape[1] / 4) / iteration
        return 4 + factoring / (iteration + size**2 / 5)

    def skip_iterations(self) -> None:
        """Start with a factor, if one fits: the weights are uneven from the first step."""
        if self._way == _NO_MATRIX and self._size <= _HUGE:
            self._move_on()

    def _move_on(self) -> None:
        self._way += 1
        self._factor = None

    def prepare(self, weights: Floats, ridge: Floats) -> None:
        """Take new weights and a new ridge.

        Raises:
            FloatingPointError: If no shift of the diagonal makes the matrix positive definite.
        """
        if self._iterations > self._budget():
            self._move_on()
        self._weights, self._ridge = weights, ridge
        self._iterations, self._trusted, self._last = 0, False, None
        began = time.perf_counter()
        columns, rows, fixed = self._columns, self._rows, len(self._columns.units)
        of_code = np.zeros(len(columns.slots))
        leads = np.zeros(len(of_code) // 2, dtype=np.int64)
        tally(columns.groups, weights[fixed:], of_code, leads)
        of_states = rows.gather(of_code[::2] + of_code[1::2])
        self._diagonal = of_states + self._ridge
        self._diagonal += np.bincount(columns.units >> 1, weights[:fixed], self._size + 1)[:-1]
        border = rows.gather(of_code[::2] - of_code[1::2]) if rows.first else None
        if self._way == _NO_MATRIX:
            inverse = Preconditioner(rows, rows.gather(of_code[::2] - of_code[1::2]) / of_code[0])
            # Rows that the other columns dominate take little part in that inverse.
            share = of_states / self._diagonal
            usual = of_states[rows.first :].sum() / rows.sizes[rows.first :].sum()
            part, rest = share / np.sqrt(usual), (1 - share) / self._diagonal
            self._rough = lambda right: part * inverse(part * right) + rest * right
        self._timings["matrix"] += time.perf_counter() - began
        while self._way != _NO_MATRIX:
            if any(self._try(shift, leads, border) for shift in _SHIFTS[self._way]):
                return
            if self._way == _DOUBLE:
                raise FloatingPointError("the normal matrix is not positive definite")
            self._move_on()

    def _try(self, shift: float, leads: np.ndarray, border: Floats | None) -> bool:
        """Build and factor the matrix. ``border`` is its row for the identity, if it has one."""
        began = time.perf_counter()
        if self._factor is None:
            self._factor = Triangle(self._size, np.float32 if self._way == _SINGLE else np.float64)
        factor, columns = self._factor, self._columns
        factor.data.fill(0)
        if border is not None:
            factor.data[factor.rows[1:]] = border[1:]
        threads = self._threads
        # Where Paulis share a row, two threads could add to one entry, so each gets its own sum.
        spares = []
        if self._rows.symmetry:
            threads = min(threads, 1 + _SPARE_BYTES // factor.data.nbytes)
            spares = [np.zeros_like(factor.data) for _ in range(threads - 1)]
        free = [factor.data, *spares] if spares else [factor.data] * threads
        parts = threads * (1 + columns.groups.size * columns.groups.shape[1] // 6 // _ADDITIONS)
        cuts = [1, len(leads) // 2]
        if parts > 1:
            work_before = np.cumsum(leads * (1 - np.sqrt(np.arange(len(leads)) / len(leads))))
            cuts[1:1] = np.searchsorted(work_before, work_before[-1] * np.arange(1, parts) / parts)
            cuts = np.maximum(cuts, 1).tolist()
        matrix = columns.groups, self._weights[len(columns.units) :], columns.slots, leads

        def work(part: int) -> None:
            self._control.check()
            out = free.pop()
            add_pairs(*matrix, cuts[part], cuts[part + 1], factor.rows, factor.height, out)
            free.append(out)

        for_each(work, parts, threads)
        for spare in spares:
            factor.data += spare
        built = time.perf_counter()
        self._timings["matrix"] += built - began
        try:
            return factor.factor(self._diagonal, shift, self._threads, self._control)
        finally:
            self._timings["factorisation"] += time.perf_counter() - built

    def _guess(self, right: Floats) -> Floats:
        return self._rough(right) if self._factor is None else self._factor.solve(right)

    def solve(self, right: Floats, accuracy: float) -> Floats:
        """Return z whose residual has a 1-norm within ``accuracy``, if rounding allows that."""
        if self._way == _DOUBLE or self._trusted:
            return self._guess(right)
        began = time.perf_counter()
        solution = self._iterate(right, accuracy)
        self._timings["iterations"] += time.perf_counter() - began
        if solution is not None:
            return solution
        self._iterations = 0
        self._move_on()
        self.prepare(self._weights, self._ridge)
        return self.solve(right, accuracy)

    def _iterate(self, right: Floats, accuracy: float) -> Floats | None:
        """Run conjugate gradients from the step's last solution. ``None`` asks for the next way."""
        columns, most = self._columns, 1.5 * self._budget()
        z, reached = self._last or (np.zeros(self._size), 0.0)
        residual = right - reached
        direction, previous = z, np.inf
        for _ in range(1000):
            if self._iterations and np.abs(residual).sum() <= accuracy:
                break
            self._control.check()
            guess = self._guess(residual)
            energy = float(guess @ residual)
            if energy == 0:
                break
            if not (energy > 0 and self._iterations < most):
                if self._size > _HUGE:
                    raise FloatingPointError("the iterations broke down")
                return None
            self._iterations += 1
            direction, previous = guess + energy / previous * direction, energy
            image = columns.times(self._weights * columns.transposed_times(direction))
            image += self._ridge * direction
            length = energy / (direction @ image)
            z = z + length * direction
            residual -= length * image
        # A factor that solved the step's first system at once will solve the others as well.
        self._trusted = self._way == _SINGLE and self._iterations == 1 and self._last is None
        self._last = z, right - residual
        return z
