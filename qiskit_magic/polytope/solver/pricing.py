"""Pricing: which states does a dual point violate, and what does that point prove?

Up to six qubits every dual point gets an exact scan. Beyond, that would take most of the time. A
sample of the scan and the neighbours of the best states then find the columns, and an exact scan
runs when its bound is wanted. Nothing but an exact scan ever gives a bound.

Under a time limit, the time for one exact scan is set aside at the end. If that is too short, the
scan only proves that no state exceeds a raised threshold, which is quicker but proves less.
"""

import math
import time
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...parallel.control import Control
from ...parallel.threads import thread_count
from ...pauli.indexing import Floats, Ints
from ..scan.neighbours import best_neighbours
from ..scan.support import Scanner
from ..stabilizers import States
from ..symmetry import free_swaps, rotate_states, rotate_vector
from .checkpoint import Checkpoint
from .program import lower_from
from .solution import BestProofs
from .standard_form import Rows

#: The first sample is one in so many of the scan's tasks, by its width and whether it is real.
_FIRST_STRIDE = {(7, False): 16, (8, False): 1024, (8, True): 16}
#: A thread scans this many tasks at once, so fewer take no less time.
_BATCH = 16
#: The time for a sample over that for the other work since the last one. As the iterate settles,
#: the states that it lacks get rarer, so this grows by a factor each time, up to a limit.
_SAMPLE_SHARE, _SHARE_GROWTH, _MOST_SHARE = 0.3, 1.2, 4.0
#: Exact scans are this many of their own lengths apart, or that many once one could end the solve.
_PAUSE, _SHORT_PAUSE = 6.0, 0.7
#: With a checkpoint, an exact scan is cut into parts of about this many seconds.
_PART_SECONDS = 10.0
#: The last scan gets this many of its lengths, but at most that share of the solve's time.
_RESERVE, _MOST_RESERVED = 1.3, 0.78
#: It runs in so many parts. While the rest would take too long, its threshold rises by a factor.
_LAST_PARTS, _RAISE = 100, 1.05
#: For each row, the states whose neighbours are scored. The neighbours to take from each.
_EXPANDED, _PER_STATE = 1.5, 8


class Candidates(NamedTuple):
    """States, their signs as columns, and how far each is past its dual constraint."""

    states: States
    signs: Floats
    violations: Floats

    def best(self, count: int) -> "Candidates":
        """Return at most so many, those with the largest violations."""
        if len(self.signs) <= count:
            return self
        chosen = np.argpartition(self.violations, -count)[-count:]
        return Candidates(self.states[chosen], self.signs[chosen], self.violations[chosen])


def _joined(*parts: Candidates) -> Candidates:
    if len(parts) == 1:
        return parts[0]
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))


class Pricing:
    """Searches the states at the dual points of one program.

    Attributes:
        sides: The signs that a state's column can have.
        estimate: The lower bound that the last dual point may prove, or does. It only steers.
    """

    def __init__(
        self,
        bounds: BestProofs,
        rows: Rows,
        tol: float,
        control: Control,
        checkpoint: Checkpoint,
        timings: dict[str, float],
    ) -> None:
        self._bounds, self._rows, self._tol = bounds, rows, tol
        self._control, self._checkpoint, self._timings = control, checkpoint, timings
        program = bounds.program
        self._real, self._axis = rows.axis is not None, rows.axis or 0
        swaps = free_swaps(rows.symmetry)
        self._scanner = Scanner(program.num_qubits, program.known, swaps, control, real=self._real)
        self._first_stride = _FIRST_STRIDE.get((self._scanner.width, self._real), 1)
        self._most_parts = max(1, len(self._scanner.tasks) // (_BATCH * thread_count()))
        self.sides = (1.0, -1.0) if program.kind == "robustness" else (1.0,)
        self._cost = float(program.kind != "witness")
        self._random = np.random.default_rng(len(checkpoint.iterate.get("x", ())))
        self._exact_seconds, self._share, self._covered = 0.0, _SAMPLE_SHARE, 0.0
        self._sampled_at = self._proven_at = time.perf_counter()
        self.estimate = 0.0
        self._reserve = _MOST_RESERVED * control.remaining
        #: The best estimate since the last exact scan, with its hyperplane and the peaks seen.
        self._promising: tuple[float, Floats, Floats] | None = None

    @property
    def best_estimate(self) -> float:
        """The lower bound, or a higher one that a dual point has suggested since the last proof."""
        return max(self._bounds.best.lower, self._promising[0] if self._promising else 0.0)

    def __call__(
        self, y: Floats, held: Candidates | None, count: int, reach: float, jitter: float
    ) -> Candidates:
        """Return about ``count`` states whose dual constraints come within ``reach`` of failing.

        Where many states give one column, they would crowd out all others. So states of equal value
        count once, and a relative ``jitter`` of y parts different columns of equal value.
        """
        if self._rows.merges_states:
            y = y * (1 + jitter * self._random.standard_normal(len(y)))
        plane, stride = self._rows.spread(y), self._stride()
        if stride == 1:
            return self._scan(plane, count, reach, 1)
        # A sample's best are far from the best of all, but their neighbours climb towards those.
        found = self._scan(plane, count, reach, stride)
        pace, self._sampled_at = time.perf_counter() - self._sampled_at, time.perf_counter()
        seeds = found.best(len(self._rows) // 2 + 16)
        if held is not None:
            seeds = _joined(seeds, held.best(int(_EXPANDED * len(self._rows)) + 16))
        found = _joined(found, self._neighbours(plane, seeds, 2 * count, reach))
        self._estimate_bound(plane, _joined(found, seeds))
        if self._control.remaining < min(self._reserve, _RESERVE * self._exact_seconds + 2 * pace):
            self._scan_last()
        elif self._is_due():
            found = _joined(found, self._scan(plane, count, reach, 1))
        return found

    def clock(self) -> Floats:
        """Return what times the next exact scan, so that many short runs get to one too."""
        waited = time.perf_counter() - self._proven_at
        return np.array([waited, self._exact_seconds, self._share, self._covered])

    def resume(self, clock: Floats) -> None:
        """Set the clock, and finish the exact scan that the checkpoint holds in part, if any."""
        waited, self._exact_seconds, self._share, self._covered = clock.tolist()
        self._proven_at = time.perf_counter() - waited
        scan = self._checkpoint.scan
        if scan and np.array_equal(scan["tree"], self._tree()):
            self._scan(scan["plane"], len(self.sides), np.inf, 1)
        self._checkpoint.scan = {}

    def _tree(self) -> Ints:
        """Identify the tasks. The parts of a scan make a whole only if all came from one list."""
        return np.array([zlib.crc32(self._scanner.tasks.tobytes()), self._real, self._axis])

    def prove(self, y: Floats) -> None:
        """Scan a dual point exactly, unless its bound is known already."""
        if self._proven_at < self._sampled_at:
            self._scan(self._rows.spread(y), len(self.sides), np.inf, 1)

    def _stride(self) -> int:
        """Return n, a power of two, to scan one task in n."""
        stride = self._first_stride
        if stride > 1 and self._exact_seconds:
            if self.estimate >= self._bounds.best.lower:
                self._share = min(_MOST_SHARE, _SHARE_GROWTH * self._share)
            allowed = self._share * (time.perf_counter() - self._sampled_at)
            stride = int(self._exact_seconds / (allowed + 0.02)) + 1
        stride = min(stride, self._most_parts)
        return 1 if stride < 3 else 1 << round(math.log2(stride))

    def _next_sample(self, stride: int) -> int:
        """Return the first task of a sample. In bit-reversed order, samples of any sizes tile."""
        turn = int(self._covered * stride)
        self._covered = (turn + 1) / stride % 1
        return int(f"{turn:0{stride.bit_length() - 1}b}"[::-1], 2)

    def _is_due(self) -> bool:
        """Tell whether an exact scan is worth its time now."""
        best, length, left = self._bounds.best, self._exact_seconds, self._control.remaining
        if self.estimate <= best.lower or (left < length and self._checkpoint.path is None):
            return False
        enough = best.upper - self.estimate <= 0.8 * self._tol * max(1.0, best.upper)
        return time.perf_counter() - self._proven_at > (_SHORT_PAUSE if enough else _PAUSE) * length

    def _scan_last(self) -> None:
        """Prove what the time left allows of the most promising hyperplane since the last scan."""
        if self._promising is None or self._promising[0] <= self._bounds.best.lower:
            return
        (_, plane, peaks), self._reserve = self._promising, 0.0
        if self._checkpoint.path is not None or self._control.executor is not None:
            # A later call can finish this scan, and an executor's speed is not known.
            self._scan(plane, len(self.sides), np.inf, 1)
            return
        parts, seconds = min(_LAST_PARTS, self._most_parts), []
        turned, peaks = rotate_vector(plane, self._axis), peaks - 1e-3 * np.abs(peaks)
        for part in range(parts):
            began, share = time.perf_counter(), slice(part, None, parts)
            for k, side in enumerate(self.sides):
                found = self._scanner.best(side * turned, 1, peaks[k], share=share)
                peaks[k] = found[0].max(initial=peaks[k])
            seconds.append(time.perf_counter() - began)
            self._timings["scan"] += seconds[-1]
            # One slow part proves little, unless it is far too slow.
            needed = np.mean(seconds[-10:]) * (parts - part - 1) / (1 + 0.3 / len(seconds) ** 2)
            if needed > 0.97 * self._control.remaining:
                is_far_behind = needed > 2 * self._control.remaining
                peaks, seconds = peaks * _RAISE ** (3 if is_far_behind else 1), []
                if self._lower(plane, peaks) <= self._bounds.best.lower:
                    return
        self._offer(plane, peaks)

    def _lower(self, plane: Floats, peaks: Floats) -> float:
        """Return what a hyperplane proves if, on each side, no state exceeds these peaks."""
        return lower_from(self._bounds.program, plane, peaks[0], -peaks[-1])

    def _offer(self, plane: Floats, peaks: Floats) -> None:
        """Keep the bound of a finished exact scan."""
        coefficients = plane.copy()
        coefficients[0] = 0
        floor = -float(peaks[1]) if len(peaks) > 1 else np.nan
        self.estimate = self._bounds.offer_hyperplane(coefficients, float(peaks[0]), floor)
        self._timings["exact scans"] += 1
        self._sampled_at = self._proven_at = time.perf_counter()
        self._promising, self._checkpoint.scan = None, {}

    def _each_side(
        self,
        plane: Floats,
        reach: float,
        search: Callable[[Floats, float, float], tuple[Floats, States]],
    ) -> Candidates:
        """Call ``search(vector, side, threshold)`` for each side, where the plane is real."""
        turned, found = rotate_vector(plane, self._axis), []
        for side in self.sides:
            limit = self._cost - side * plane[0]
            values, states = search(side * turned, side, limit - reach)
            states = rotate_states(states, self._axis, inverse=True)
            found.append(Candidates(states, np.zeros(len(values)) + side, values - limit))
        return _joined(*found)

    def _neighbours(self, plane: Floats, seeds: Candidates, count: int, reach: float) -> Candidates:
        began, most = time.perf_counter(), count // len(self.sides)

        def search(vector: Floats, side: float, least: float) -> tuple[Floats, States]:
            states = rotate_states(seeds.states[seeds.signs == side], self._axis)
            options = {"per_state": _PER_STATE, "real": self._real, "control": self._control}
            return best_neighbours(vector, states, most, least, **options)  # type: ignore[arg-type]

        found = self._each_side(plane, reach, search)
        self._timings["neighbours"] += time.perf_counter() - began
        return found

    def _scan(self, plane: Floats, count: int, reach: float, stride: int) -> Candidates:
        """Search one task in ``stride``, and keep the bound if that is all of them."""
        began, most, saved = time.perf_counter(), count // len(self.sides), self._checkpoint
        first, parts = self._next_sample(stride) if stride > 1 else 0, 1
        peaks = np.array([-np.inf] * len(self.sides))
        if stride == 1 and saved.scan:
            first, parts = map(int, saved.scan["parts"])
            peaks = saved.scan["peaks"]
        elif stride == 1 and saved.path is not None:
            parts = min(int(self._exact_seconds / _PART_SECONDS) + 1, self._most_parts)
        shares = [slice(part, None, stride * parts) for part in range(first, max(parts, first + 1))]
        found: list[Candidates] = []
        share = shares[0]

        def search(vector: Floats, side: float, least: float) -> tuple[Floats, States]:
            distinct, peak = self._rows.merges_states, peaks[int(side < 0)]
            least = max(least, peak) if most == 1 else least
            some = self._scanner.best(vector, most, least, distinct=distinct, share=share)
            if not len(some[0]) and peak < least:
                some = self._scanner.best(vector, 1, peak, share=share)
            peaks[int(side < 0)] = some[0].max(initial=peak)
            return some

        for share in shares:
            found = [_joined(*found, self._each_side(plane, reach, search)).best(count)]
            if share.start + 1 < parts:
                if len(found[0].signs) == count and len(self.sides) == 1:
                    reach = -found[0].violations.min()
                saved.scan = {
                    "plane": plane,
                    "tree": self._tree(),
                    "parts": np.array([share.start + 1, parts]),
                    "peaks": peaks.copy(),
                }
                saved.save_if_due()
        seconds = time.perf_counter() - began
        self._timings["scan"] += seconds
        self._exact_seconds = seconds * stride * parts / len(shares)
        if stride == 1:
            self._offer(plane, peaks)
        return found[0]

    def _estimate_bound(self, plane: Floats, seen: Candidates) -> None:
        """Estimate what a hyperplane proves, as if no state did better than those seen."""
        tops = [seen.violations[seen.signs == side].max(initial=-1e-9) for side in self.sides]
        peaks = self._cost + np.array(tops) - plane[0] * np.array(self.sides)
        self.estimate = self._lower(plane, peaks)
        if self._promising is None or self.estimate > self._promising[0]:
            self._promising = self.estimate, plane, peaks
