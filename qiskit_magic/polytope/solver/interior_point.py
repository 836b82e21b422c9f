"""One primal-dual interior-point run, whose columns grow as it goes.

The program is min c.x with A x = b and x >= 0. Its dual slacks are s = c - A^T y. The first
``pairs`` variables say how far a row is from the low end of its range, and the next ``pairs`` how
far from the high end. The sum of such a pair never changes, and the second has a column of zeros.

A direction solves A dx = b - A x, A^T dy + ds = c - A^T y - s and s dx + x ds = target. With the
weights w = x / s it is dx = w (A^T dy + g), where g = target / x - (c - A^T y - s).
The first target is the predictor of Mehrotra (1992), the second his corrector, and any others are
the centrality correctors of Gondzio (1996).

The rows of ``work`` are, in turn: w, c - A^T y - s, the target, w g, the latest ds, and the best dx
and ds. ``lengths`` holds the primal and the dual step along those, and the goal for each x s.

The constants come from a search for the least work on random, low-rank, product and symmetric
states. They decide the speed alone: the bounds are proven apart from them.
"""

import itertools
import math
from typing import Any

import numpy as np

from ...parallel.control import Control
from ...parallel.kernels import kernel, subroutine
from ...pauli.indexing import Floats, Ints
from ..stabilizers import States
from .cholesky import Triangle, eliminate, substitute
from .columns import DenseColumns, Groups, product, tally_codes, transposed_product
from .normal_equations import LARGE, DenseEquations, NormalEquations, add_pairs
from .standard_form import StandardForm

ROWS = 7
WEIGHTS, _RESIDUAL, _TARGET, OFFSET, _LATEST, DX, DS = range(ROWS)
#: What ``correct`` says of a direction: no better, the best and the last, or the best so far.
REJECTED, FINAL, IMPROVABLE = range(3)
#: The share of the way to the boundary that a step goes.
_TO_BOUNDARY = 0.985
#: The most of Gondzio's correctors in a step, and the step length that needs none.
#: A large program's factor is worth many, until the step has taken a few iterations.
_CORRECTORS, _MANY_CORRECTORS = (3, 0.7), (8, 0.9)
_FEW_ITERATIONS = 30

_kernel = kernel(error_model="numpy", fastmath={"reassoc", "contract"}, _nrt=False)
#: The duality gap stays above this share of the gap between the bounds, which keeps it central.
_FLOOR = 0.01
#: No weight x / s exceeds the inverse of this. Near a vertex, one state would swamp all others.
_PROXIMAL = 1e-3
#: The usual ratio of a weight to a slack near the optimum, relative to that at the centre.
_RATE = 10.0
#: The most weight, relative to the mean, that an unused state gets when the run takes over.
_NEW_WEIGHT = 0.3


@subroutine
def _offset(x: Floats, pairs: int, work: Floats) -> None:
    """Write w g. The normal equations for dy have b - A x - A w g on their right."""
    for j in range(len(x)):
        work[OFFSET, j] = work[WEIGHTS, j] * (work[_TARGET, j] / x[j] - work[_RESIDUAL, j])
    for j in range(pairs):
        other = work[_TARGET, j + pairs] / x[j + pairs] - work[_RESIDUAL, j + pairs]
        work[OFFSET, j] -= work[WEIGHTS, j] * other


@_kernel
def predict(
    x: Floats, s: Floats, cost: Floats, image: Floats, pairs: int, proximal: float, work: Floats
) -> float:
    """Start a step, given A^T y in ``image``, and return the duality gap x.s."""
    total = 0.0
    for j in range(len(x)):
        work[WEIGHTS, j] = x[j] / (s[j] + proximal * x[j])
        work[_RESIDUAL, j] = cost[j] - image[j] - s[j]
        work[_TARGET, j] = -x[j] * s[j]
        total += x[j] * s[j]
    for j in range(pairs):
        work[WEIGHTS, j] = 1 / (1 / work[WEIGHTS, j] + 1 / work[WEIGHTS, j + pairs])
    _offset(x, pairs, work)
    return total


@_kernel
def correct(
    turn: int,
    x: Floats,
    s: Floats,
    dx: Floats,
    pairs: int,
    total: float,
    least_shrink: float,
    correctors: tuple[int, float],
    work: Floats,
    lengths: Floats,
) -> int:
    """Turn A^T dy in ``dx`` into a direction, keep that if it is the best, and set the next target.

    ``turn`` counts the step's directions from 0. The step aims to shrink the duality gap ``total``
    by a factor that is no smaller than ``least_shrink``.
    """
    for j in range(len(x)):
        dx[j] = work[WEIGHTS, j] * dx[j] + work[OFFSET, j]
    for j in range(pairs):
        dx[j + pairs] = -dx[j]
    for j in range(len(x)):
        work[_LATEST, j] = (work[_TARGET, j] - s[j] * dx[j]) / x[j]
    primal = dual = _TO_BOUNDARY
    for j in range(len(x)):
        if -dx[j] > primal * x[j]:
            primal = -dx[j] / x[j]
        if -work[_LATEST, j] > dual * s[j]:
            dual = -work[_LATEST, j] / s[j]
    primal, dual = _TO_BOUNDARY / primal, _TO_BOUNDARY / dual
    if turn > 1 and primal + dual < 1.01 * (lengths[0] + lengths[1]):
        return REJECTED
    lengths[0], lengths[1], reached = primal, dual, 0.0
    for j in range(len(x)):
        work[DX, j], work[DS, j] = dx[j], work[_LATEST, j]
        reached += (x[j] + primal * dx[j]) * (s[j] + dual * work[_LATEST, j])
    if turn == 0:
        lengths[2] = goal = max(abs(reached / total) ** 3.5, least_shrink) * total / len(x)
        for j in range(len(x)):
            work[_TARGET, j] += goal - dx[j] * work[DS, j]
    elif turn > correctors[0] or min(primal, dual) > correctors[1]:
        return FINAL
    else:
        # Move the target so that the products after a longer step come near the goal.
        primal, dual, goal = min(1.0, 2 * primal + 0.15), min(1.0, 2 * dual + 0.15), lengths[2]
        for j in range(len(x)):
            product = (x[j] + primal * dx[j]) * (s[j] + dual * work[DS, j])
            work[_TARGET, j] += max(min(max(product, goal / 10), 10 * goal) - product, -10 * goal)
    _offset(x, pairs, work)
    return IMPROVABLE


@subroutine
def _least_shrink(gap: float, total: float) -> float:
    return max(6e-4, min(1.0, _FLOOR * gap / total))


@kernel(error_model="numpy")
def _small_direction(
    iterate: tuple[Floats, Floats, Floats],
    program: tuple[Floats, Floats, Floats, int, float, float],
    matrix: tuple[Ints, Groups, Floats, Ints],
    triangle: tuple[Floats, Floats, Ints, Ints, int],
    work: Floats,
    lengths: Floats,
    dy: Floats,
) -> bool:
    """Do as ``InteriorPoint._direction`` in one call, which saves a small program much of its time.

    Returns whether the normal matrix had a factor as it is.
    """
    (x, s, y), (cost, low, ridge, pairs, proximal, gap) = iterate, program
    (units, groups, signs, slots), (data, inverse, starts, diagonal, height) = matrix, triangle
    size, panels = len(y), len(inverse) // height
    image, trial = np.empty(len(x)), np.empty(size)
    zero: Any = np.int64(0)  # For a literal, numba would compile each callee once more.
    transposed_product(units, groups, signs, slots, y, image)
    total = predict(x, s, cost, image, pairs, proximal, work)

    weights, of_code = work[WEIGHTS][len(units) :], np.zeros(len(slots))
    leads, squares = np.zeros(len(slots) // 2, np.int64), np.zeros(size + 1)
    tally_codes(groups, weights, of_code, leads)
    for j in range(len(data)):
        data[j] = 0
    for j in range(len(units)):
        squares[units[j] >> 1] += work[WEIGHTS, j]
    for code in range(len(slots)):
        row = slots[code] >> 1
        squares[row] += of_code[code]
        if slots[0] == 0 < row < size:  # The identity has a row, which is the mean of the states.
            data[starts[row]] += of_code[code] * (1 - 2 * (code & 1))
    add_pairs(groups, weights, slots, leads, zero + 1, len(leads) // 2, starts, height, data)
    for row in range(len(diagonal)):
        entry = data[diagonal[row]] + squares[row] + ridge[row] if row < size else 1.0
        data[diagonal[row]] = entry * (1 + 1e-15)
    if not eliminate(data, inverse, zero, panels, zero, panels):
        return False

    turn, verdict = zero, IMPROVABLE
    while verdict == IMPROVABLE:
        for j in range(len(x)):
            image[j] = x[j] + work[OFFSET, j]
        product(units, groups, signs, slots, image, trial)
        for row in range(size):
            trial[row] = low[row] - trial[row] - ridge[row] * y[row]
        substitute(data, inverse, trial, trial)
        transposed_product(units, groups, signs, slots, trial, image)
        shrink = _least_shrink(gap, total)
        verdict = correct(turn, x, s, image, pairs, total, shrink, _CORRECTORS, work, lengths)
        for row in range(size if verdict != REJECTED else 0):
            dy[row] = trial[row]
        turn += 1
    return True


class InteriorPoint:
    """The iterate of a program, on the states admitted so far."""

    def __init__(self, form: StandardForm, control: Control, timings: dict[str, float]) -> None:
        self._form = form
        is_small = len(form.rows) < LARGE and not isinstance(form.columns, DenseColumns)
        self._triangle = Triangle(len(form.rows), np.float64) if is_small else None
        self._normal = (
            DenseEquations(form.columns)
            if isinstance(form.columns, DenseColumns)
            else NormalEquations(form.columns, form.rows, control, timings)
        )
        self._x = self._s = self.y = np.empty(0)

    @property
    def objective(self) -> float:
        """The cost of the iterate, which need not be feasible."""
        return float(self._x @ self._form.cost)

    @property
    def duality_gap(self) -> float:
        """How far the iterate is from the optimum over the states admitted so far."""
        return float(self._x @ self._s)

    @property
    def mu(self) -> float:
        """The mean product of a variable and its slack."""
        return self.duality_gap / len(self._x)

    @property
    def slacks(self) -> Floats:
        """The slack of each state."""
        return self._s[self._form.fixed :]

    def decomposition(self) -> tuple[Floats, Floats]:
        """Return the signed weights of the states, and their part of A x."""
        return self._form.decomposition(self._x)

    def begin(self, guess: float) -> None:
        """Start at the centre, with the states added so far and a guess of the optimum."""
        self.y = np.zeros(len(self._form.rows))
        if not self._form.state_cost:
            guess = self._form.columns.height / 2
            self.y[0] = -guess
        self._s = self._form.cost - self._form.columns.transposed_times(self.y)
        mu = 12 * max(1.0, guess) / max(len(self._form.columns.signs), 1)
        self._s[: 2 * self._form.pairs] = mu / np.tile(self._form.widths / 2, 2)
        self._x = mu / self._s

    def lean(self, y: Floats) -> None:
        """Move from the centre towards a feasible dual point."""
        paired, share, rest = 2 * self._form.pairs, 0.7, 0.09
        self.y = share * y
        slacks = self._form.cost - self._form.columns.transposed_times(self.y)
        self._s[paired:] = np.maximum(slacks[paired:], 1 - share)
        self._s[:paired] *= rest
        self._x[paired:] *= rest

    def take_over(self, x: Floats, y: Floats, gap: float) -> None:
        """Start from the weights of the first columns and a dual point, with some duality gap.

        Each x and s move to the product mu, and keep their x - rate * s. Whichever of the two is
        large thus hardly changes.
        """
        form, paired = self._form, 2 * self._form.pairs
        slacks = form.cost - form.columns.transposed_times(y)
        x, mu = np.pad(x, (0, len(slacks) - len(x))), gap / len(slacks)
        total = x[form.fixed :].sum()
        rate = _RATE * total / len(form.rows) / form.usual_slack(y)
        rate = min(rate, (_NEW_WEIGHT * total / len(x)) ** 2 / mu)
        difference = x - rate * np.maximum(slacks, 0) * (x == 0)
        larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * rate * mu)) / 2
        self.y, self._x = y, np.where(difference > 0, larger, rate * mu / larger)
        margin = form.widths * mu / (3 * mu + np.abs(slacks[: form.pairs]) * form.widths)
        inside = np.clip(x[: form.pairs], margin, form.widths - margin)
        self._x[:paired] = np.append(inside, form.widths - inside)
        self._s = mu / self._x
        # Few states in use mean a witness that misses most rows, whose matrix is nearly diagonal.
        is_uneven = 2 * np.count_nonzero(x[form.fixed :]) > len(form.rows)
        if isinstance(self._normal, NormalEquations) and is_uneven and gap < 0.1 * self.objective:
            self._normal.skip_iterations()

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return what ``restore`` needs, beside the states."""
        return {"x": self._x, "s": self._s, "y": self.y}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        """Go back to a snapshot."""
        self._x, self._s, self.y = saved["x"], saved["s"], saved["y"]

    def admit(self, states: States, signs: Floats, violations: Floats) -> int:
        """Add states whose dual constraints fail by the given amounts. Return how many were new."""
        total, slacks = self.duality_gap, self.slacks
        added = self._form.add(states, signs)
        # Small slacks mean large weights, and many of those would undo the primal feasibility.
        least = 0.1 * len(added) / len(self._x) * self._form.usual_slack(self.y)
        if len(slacks):
            least = max(least, np.partition(slacks, len(slacks) // 9)[len(slacks) // 9])
        slack = np.maximum(np.abs(violations[added]) / 2, least)
        self._s = np.concatenate([self._s, slack])
        self._x = np.concatenate([self._x, 0.45 * total / len(self._x) / slack])
        return len(added)

    def prune(self, spare: int) -> None:
        """Drop the states that are farthest from mattering, down to so many beside those in use."""
        fixed, usual = self._form.fixed, self._form.usual_slack(self.y)
        weights = self._x[fixed:]
        mean = weights.sum() / max(1, len(weights))
        most = spare + int(np.count_nonzero(weights > mean / usual * self.slacks))
        if len(weights) <= 1.3 * most:  # Fewer are not worth the time.
            return
        kept = self._form.keep(self._s[fixed:] / self._x[fixed:], most)
        self._x, self._s = self._x[kept], self._s[kept]

    def step(self, gap: float) -> tuple[Floats, Floats]:
        """Take one Newton step. ``gap`` is the distance between the best bounds.

        Returns:
            Signed weights of the states, and their part of A x. They lie a little past the new
            iterate, where they fit the rows better.

        Raises:
            FloatingPointError: If rounding allows no step.
        """
        form, x, s, y = self._form, self._x, self._s, self.y
        work, lengths, dy = np.empty((ROWS, len(x))), np.empty(3), np.empty(len(y))
        proximal, factor, columns = _PROXIMAL * form.usual_slack(y), self._triangle, form.columns
        if factor is None or not _small_direction(
            (x, s, y),
            (form.cost, form.rows.low, form.ridge, form.pairs, proximal, gap),
            (columns.units, columns.groups, columns.signs, columns.slots),
            (factor.data, factor.inverse, factor.rows, factor.diagonal, factor.height),
            work,
            lengths,
            dy,
        ):
            dy = self._direction(proximal, gap, work, lengths)
        if not math.isfinite(dy @ dy):
            raise FloatingPointError("the Newton direction is not finite")
        primal, dual, _ = lengths.tolist()
        if form.is_quadratic:
            primal = dual = min(primal, dual)
        dx = work[DX]
        self._x, self._s, self.y = x + primal * dx, s + dual * work[DS], y + dual * dy
        return form.decomposition(np.maximum(x + (1 + primal) / 2 * dx, 0))

    def _direction(self, proximal: float, gap: float, work: Floats, lengths: Floats) -> Floats:
        """Return the best dy, and leave its dx and ds in ``work`` and its steps in ``lengths``."""
        form, columns, x, s = self._form, self._form.columns, self._x, self._s
        total = predict(
            x, s, form.cost, columns.transposed_times(self.y), form.pairs, proximal, work
        )
        self._normal.prepare(work[WEIGHTS], form.ridge)
        low, shrink = form.rows.low - form.ridge * self.y, _least_shrink(gap, total)
        for turn in itertools.count():
            trial = self._normal.solve(low - columns.times(x + work[OFFSET]), 0.05 * total)
            image = columns.transposed_times(trial)
            is_cheap = self._normal.iterations < _FEW_ITERATIONS
            most = _MANY_CORRECTORS if len(trial) >= LARGE and is_cheap else _CORRECTORS
            verdict = correct(turn, x, s, image, form.pairs, total, shrink, most, work, lengths)
            if verdict != REJECTED:
                dy = trial
            if verdict != IMPROVABLE:
                break
        return dy
