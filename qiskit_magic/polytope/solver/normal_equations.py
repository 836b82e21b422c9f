"""The normal equations (A diag(w) A^T + diag(ridge)) z = r of a Newton step.

There are three ways to solve them, each dearer than the last. While the weights are even,
conjugate gradients need no matrix (see ``preconditioner``). Then they need a factor in float32. At
the end, and for small matrices, a factor in float64 solves them directly. A solve moves on to the
next way when the iterations of one step cost more than that would. No bound depends on any of this.
"""

import time

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ...parallel.control import Control
from ...parallel.kernels import kernel
from ...parallel.threads import for_each, thread_count
from ...pauli.indexing import Floats, Ints
from ..simd import prefetch
from ..stabilizers import product_codes
from .cholesky import Triangle
from .columns import Columns, DenseColumns, Groups
from .preconditioner import Preconditioner
from .standard_form import Rows

_NO_MATRIX, _SINGLE, _DOUBLE = range(3)
#: How much to enlarge the diagonal, in turn, until the matrix has a factor.
_SHIFTS = {_SINGLE: (3e-7, 3e-6), _DOUBLE: (1e-15, 1e-13, 1e-11, 1e-8)}
#: From this many rows on, iterations and threads pay.
LARGE = 512
#: Past this many rows a factor does not fit in 8 GB, and iterations must do.
_HUGE = 1 << 15
#: The most additions in one call of the kernel, which keeps the call short.
_ADDITIONS = 1 << 27
#: The most memory for the threads' own copies of the matrix.
_SPARE_BYTES = 1 << 30
#: How many groups ahead to ask the memory for.
_AHEAD = 8
#: Without a matrix, the next step's iterations would be about this many times the last one's.
_RISE = 2.5


class DenseEquations:
    """Solves the normal equations of a matrix that is written out."""

    iterations = 0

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
    """Solves the normal equations of one program, step after step.

    Attributes:
        iterations: Those of conjugate gradients in this step.
    """

    def __init__(
        self, columns: Columns, rows: Rows, control: Control, timings: dict[str, float]
    ) -> None:
        self._columns, self._rows = columns, rows
        self._control, self._timings = control, timings
        self._size = len(rows)
        self._way = _NO_MATRIX if self._size >= LARGE else _DOUBLE
        self._threads = thread_count() if self._size >= LARGE else 1
        self._factor: Triangle | None = None
        self._weights = self._ridge = self._diagonal = np.empty(0)
        self.iterations = 0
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
        if self.iterations * (_RISE if self._way == _NO_MATRIX else 1) > self._budget():
            self._move_on()
        self._weights, self._ridge = weights, ridge
        self.iterations, self._trusted, self._last = 0, False, None
        began = time.perf_counter()
        rows = self._rows
        if self._way == _NO_MATRIX:
            self._rough = Preconditioner(rows, self._columns, weights, ridge)
            return
        squares, sums, units, leads = self._columns.tally(weights, leads=True)
        self._diagonal = rows.gather(squares) + units + ridge
        border = rows.gather(sums) if rows.first else None
        self._timings["matrix"] += time.perf_counter() - began
        while not any(self._try(shift, leads, border) for shift in _SHIFTS[self._way]):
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
        self.iterations = 0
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
            if self.iterations and np.abs(residual).sum() <= accuracy:
                break
            self._control.check()
            guess = self._guess(residual)
            energy = float(guess @ residual)
            if energy == 0:
                break
            if not (energy > 0 and self.iterations < most):
                if self._size > _HUGE:
                    raise FloatingPointError("the iterations broke down")
                return None
            self.iterations += 1
            direction, previous = guess + energy / previous * direction, energy
            image = columns.times(self._weights * columns.transposed_times(direction))
            image += self._ridge * direction
            length = energy / (direction @ image)
            z = z + length * direction
            residual -= length * image
        # A factor that solved the step's first system at once will solve the others as well.
        self._trusted = self._way == _SINGLE and self.iterations == 1 and self._last is None
        self._last = z, right - residual
        return z


@kernel
def add_pairs(
    groups: Groups,
    weights: Floats,
    slots: Ints,
    leads: Ints,
    first: int,
    last: int,
    rows: Ints,
    height: int,
    out: Floats,
) -> None:
    """Add to a ``Triangle`` the terms of N[i, k] = sum_j w_j A[i, j] A[k, j] for some Paulis P.

    Two Paulis P and Q of a group come with their product R, and a state's signs for P and Q fix its
    sign for R. So four sums of weights, one for each pair of signs, give the three entries (P, Q),
    (P, R) and (Q, R). That is a third of the additions of a plain sparse product.

    In a sorted group, position t ^ u holds the product of positions t and u. So P < Q < R exactly
    when u has a bit above the leading bit of t, and lacks that leading bit. The kernel takes one P
    at a time, from ``first`` to ``last``, whose sums stay in the first-level cache.
    """
    size = groups.shape[1]
    half = size >> 1
    # For each t: its leading bit, and the positions u that go with that bit.
    leading, partners = np.zeros(half, dtype=np.uint64), np.empty(size * half, dtype=np.uint16)
    for t in range(1, half):
        leading[t] = t if t & (t - 1) == 0 else leading[t - 1]
        filled = t * size
        for u in range(2 * t, size if leading[t] == t else 0):
            partners[filled] = u
            filled += u & t == 0

    cursor = np.zeros(last - first + 1, dtype=np.uint64)
    for pauli in range(first, last):
        cursor[pauli - first + 1] = cursor[pauli - first] + np.uint64(leads[pauli])
    places = np.zeros(np.int64(cursor[-1]) + _AHEAD, dtype=np.uint32)
    for j in range(len(groups)):
        group = groups[j]
        for t in range(1, half):
            index = np.uint64((group[t] >> 1) - first)
            if index < np.uint64(last - first):
                places[cursor[index]] = j * size + t
                cursor[index] += np.uint64(1)

    shift = np.uint64(np.log2(size) + 0.5)
    codes, sums = groups.ravel(), np.zeros(2 * len(slots), dtype=out.dtype)
    found = np.empty((2, len(slots) >> 2), dtype=np.int32)
    for p in range(first, last):
        if not leads[p]:
            continue
        for at in range(cursor[p - first] - np.uint64(leads[p]), cursor[p - first]):
            ahead = places[at + np.uint64(_AHEAD)]
            prefetch(codes, ahead)
            prefetch(codes, ahead | (size - 1))
            prefetch(weights, ahead >> shift)
            place = np.uint64(places[at])
            state = place >> shift
            bit, sign = leading[place - (state << shift)], np.uint64(codes[place] & 1)
            weight = out.dtype.type(weights[state])
            for u in range(bit << shift, (bit << shift) + np.uint64(half) - bit):
                sums[(np.uint64(codes[(state << shift) + partners[u]]) << np.uint64(1)) + sign] += (
                    weight
                )

        _move_sums(sums, p, found, slots, rows, height, out)


@kernel
def _move_sums(
    sums: Floats, p: int, found: np.ndarray, slots: Ints, rows: Ints, height: int, out: Floats
) -> None:
    """Turn the sums of one P into entries, and clear them. ``found`` is room to work in."""
    top, count = 1, np.uint64(0)
    while 2 * top <= p:
        top *= 2
    marks = found[1]
    for at in range(((len(slots) >> 1) - 2 * top) >> 1):
        marks[at] = 2 * top + at + (at & -top)
    for at in range(((len(slots) >> 1) - 2 * top) >> 1):
        q = np.uint64(marks[at]) << np.uint64(2)
        found[0, count] = marks[at]
        both = (sums[q] + sums[q + np.uint64(1)]) + (
            sums[q + np.uint64(2)] + sums[q + np.uint64(3)]
        )
        count += np.uint64(both != 0)
    for at in range(count):
        marks[at] = product_codes(2 * p, 2 * found[0, at])
    size, step = np.uint64(len(rows)), np.uint64(height)
    i = np.uint64(slots[2 * p] >> 1)
    for at in range(count):
        q, product = np.uint64(found[0, at]) << np.uint64(2), np.uint64(marks[at])
        a, b, c, d = sums[q], sums[q + np.uint64(1)], sums[q + np.uint64(2)], sums[q + np.uint64(3)]
        sums[q] = sums[q + np.uint64(1)] = sums[q + np.uint64(2)] = sums[q + np.uint64(3)] = 0
        k, m = np.uint64(slots[q >> np.uint64(1)] >> 1), np.uint64(slots[product] >> 1)
        flip = out.dtype.type(1 - 2 * (marks[at] & 1))
        pq, pr, qr = (a - b) - (c - d), flip * ((a + b) - (c + d)), flip * ((a - b) + (c - d))
        if i < k < m < size:
            out[np.uint64(rows[k]) + i * step] += pq
            out[np.uint64(rows[m]) + i * step] += pr
            out[np.uint64(rows[m]) + k * step] += qr
            continue
        # Some Pauli has no row, or shares one.
        for one, two, value in ((i, k, pq), (i, m, pr), (k, m, qr)):
            if max(one, two) < size:
                entry = np.uint64(rows[max(one, two)]) + min(one, two) * step
                out[entry] += value + value if one == two else value
