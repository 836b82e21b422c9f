"""One primal-dual interior-point run (Mehrotra's) whose columns grow as it goes.

Its constants come from a search for the least work on random, low-rank, product and symmetric
states. They decide the speed alone: the bounds are proven apart from them.
"""

from typing import NamedTuple

import numpy as np

from ....parallel.control import Control
from ....pauli.indexing import Floats, Ints
from ...stabilizers import States
from ..columns import Columns
from ..program import Program
from ..rows import Rows
from . import newton
from .normal_equations import NormalEquations

#: A narrower range is taken as an equality.
_NARROW = 1e-12
#: The share of the way to the boundary that a step goes.
_TO_BOUNDARY = 0.985
#: The duality gap stays above this share of the gap between the bounds, which keeps it central.
_FLOOR = 0.01
#: The most correctors in a step, and the step length that needs none.
_CORRECTORS, _LONG_ENOUGH = 3, 0.7
#: A violation that costs this many duality gaps calls for more damping; that many, for less.
_STRAYED, _SETTLED = 10, 3
#: Damping that leaves this many duality gaps of the rows unmet is too strong.
_HELD_BACK = 20
#: No weight x / s exceeds the inverse of this. Near a vertex, one state would swamp all others.
_PROXIMAL = 1e-3


class _Direction(NamedTuple):
    dx: Floats
    ds: Floats
    dy: Floats
    primal: float
    dual: float


class Interior:
    """The iterate of a program, on the states admitted so far.

    Each Pauli row has two columns that let it miss its range, at a cost of 1 a unit. For the
    witness that is the objective. For the other kinds it is the true cost of a unit vector, so the
    optimum stays, and any set of states is feasible. The 2-norm witness pays half the squared miss
    instead, which adds a ridge to the normal matrix.

    Where many hyperplanes are optimal, y strays towards the states that are not admitted yet. A
    further ridge then damps its steps, as the barrier of those states would.
    """

    def __init__(
        self, program: Program, rows: Rows, control: Control, timings: dict[str, float]
    ) -> None:
        self._rows = rows
        ranged = np.flatnonzero(rows.width > _NARROW)
        free = np.arange(rows.first, len(rows))
        self._pairs = len(ranged)
        sizes = [len(ranged), len(ranged), len(free), len(free)]
        self.columns = Columns(
            np.concatenate([ranged, ranged, free, free]),
            np.repeat([-1, 0, 1, -1], sizes),
            rows.of_pauli,
            program.num_qubits,
            control,
        )
        self._fixed = sum(sizes)
        self._ridge, self._damping, self._unmet = np.zeros(len(rows)), 0.0, 0.0
        miss_cost = 1.0
        if program.norm == 2:
            self._ridge[free] = rows.sizes[free]
            miss_cost = 4 + 2 * np.abs(rows.low / rows.sizes).max()
        self._state_cost = float(program.kind != "witness")
        self._cost = np.repeat([0.0, 0.0, miss_cost, miss_cost], sizes)
        self._normal = NormalEquations(self.columns, rows, control, timings)
        self._half_widths = np.tile(rows.width[ranged] / 2, 2)
        self._x = self._s = self.y = np.empty(0)

    @property
    def objective(self) -> float:
        """The cost of the iterate, which need not be feasible."""
        return newton.dot(self._x, self._cost)

    @property
    def duality_gap(self) -> float:
        """How far the iterate is from the optimum over the states admitted so far."""
        return newton.dot(self._x, self._s)

    @property
    def mu(self) -> float:
        """The mean product of a variable and its slack."""
        return self.duality_gap / len(self._x)

    @property
    def slacks(self) -> Floats:
        """The slack of each state."""
        return self._s[self._fixed :]

    @property
    def _usual_slack(self) -> float:
        """The slack of a state that has no overlap with the hyperplane."""
        return self._state_cost or max(1.0, -self.y[0])

    def add(self, states: States, signs: Floats) -> Ints:
        """Add the columns of those states that are new, and return which those were."""
        added = self.columns.add(states, signs)
        self._cost = np.concatenate([self._cost, np.full(len(added), self._state_cost)])
        return added

    def begin(self, guess: float) -> None:
        """Start at the centre, with the states added so far and a guess of the optimum."""
        self.y = np.zeros(len(self._rows))
        if not self._state_cost:
            guess = self.columns.groups.shape[1] / 2
            self.y[0] = -guess
        self._s = self._cost - self.columns.transposed_times(self.y)
        mu = 12 * max(1.0, guess) / max(len(self.columns.groups), 1)
        self._s[: 2 * self._pairs] = mu / self._half_widths
        self._x = mu / self._s

    def lean(self, weights: Floats, y: Floats) -> None:
        """Move from the centre towards a feasible dual point, and weights for the first states."""
        paired, share, rest = 2 * self._pairs, 0.7, 0.09
        self.y = share * y
        slacks = self._cost - self.columns.transposed_times(self.y)
        self._s[paired:] = np.maximum(slacks[paired:], 1 - share)
        self._s[:paired] *= rest
        self._x[paired:] *= rest
        self._x[self._fixed : self._fixed + len(weights)] += share * weights

    def admit(self, states: States, signs: Floats, violations: Floats) -> None:
        """Add states whose dual constraints fail by the given amounts."""
        mu, slacks = self.mu, self.slacks
        cost = violations.max(initial=0) * (self.objective if self._state_cost else 1)
        if self._unmet > _HELD_BACK or cost < _SETTLED * self.duality_gap:
            self._damping /= 3
        elif cost > _STRAYED * self.duality_gap:
            self._damping = min(1e4, 4 * self._damping or 5.0)
        added = self.add(states, signs)
        # Small slacks mean large weights, and many of those would undo the primal feasibility.
        least = 0.1 * len(added) / len(self._x) * self._usual_slack
        if len(slacks):
            least = max(least, np.partition(slacks, len(slacks) // 9)[len(slacks) // 9])
        slack = np.maximum(np.abs(violations[added]) / 2, least)
        self._s = np.concatenate([self._s, slack])
        self._x = np.concatenate([self._x, 0.45 * mu / slack])

    def prune(self, most: int) -> None:
        """Drop the states that are farthest from mattering, down to so many."""
        fixed = self._fixed
        if len(self._x) - fixed <= most:
            return
        score = self._s[fixed:] / self._x[fixed:]
        order = self.columns.drop(score > np.partition(score, most)[most])
        kept = np.concatenate([np.arange(fixed), fixed + order])
        self._x, self._s, self._cost = self._x[kept], self._s[kept], self._cost[kept]

    def step(self, gap: float) -> tuple[Floats, Floats]:
        """Take one Newton step. ``gap`` is the distance between the best bounds.

        Returns:
            Signed weights of the states, and their part of A x. They lie a little past the new
            iterate, where they fit the rows better.

        Raises:
            FloatingPointError: If rounding allows no step.
        """
        best = self._direction(gap)
        if not np.isfinite(best.dy).all():
            raise FloatingPointError("the Newton direction is not finite")
        primal, dual = best.primal, best.dual
        if self._ridge.any():
            primal = dual = min(primal, dual)
        ahead = np.maximum(self._x + (1 + primal) / 2 * best.dx, 0)
        ahead[: self._fixed] = 0
        self._x, self._s = self._x + primal * best.dx, self._s + dual * best.ds
        self.y = self.y + dual * best.dy
        return ahead[self._fixed :] * self.columns.signs, self.columns.times(ahead)

    def _direction(self, gap: float) -> _Direction:
        """Return Mehrotra's direction, with as many of Gondzio's correctors as help."""
        x, s, columns, pairs, rows = self._x, self._s, self.columns, self._pairs, self._rows
        primal_residual = rows.low - columns.times(x) - self._ridge * self.y
        dual_residual = self._cost - columns.transposed_times(self.y) - s
        weights, total = x / (s + _PROXIMAL * self._usual_slack * x), self.duality_gap
        if pairs:
            weights[:pairs] = 1 / (1 / weights[:pairs] + 1 / weights[pairs : 2 * pairs])
        damping = self._damping * total / columns.groups.shape[1] / self._usual_slack**2
        ridge = self._ridge + damping * rows.sizes
        ridge[: rows.first] = 0
        self._normal.prepare(weights, ridge)

        def towards(target: Floats) -> _Direction:
            ds = np.empty(len(x))
            newton.offset(x, weights, pairs, dual_residual, target, ds)
            dy = self._normal.solve(primal_residual + columns.times(ds), 0.05 * total)
            dx = columns.transposed_times(dy)
            primal, dual = newton.direction(x, s, weights, pairs, target, dx, ds)
            return _Direction(
                dx, ds, dy, min(1, _TO_BOUNDARY * primal), min(1, _TO_BOUNDARY * dual)
            )

        products = x * s
        affine = towards(-products)
        reached = newton.dot(x + affine.primal * affine.dx, s + affine.dual * affine.ds)
        shrink = max(abs(reached / total) ** 3.5, 6e-4, min(1, _FLOOR * gap / total))
        goal = shrink * total / len(x)
        target = goal - products - affine.dx * affine.ds
        best = towards(target)
        for _ in range(_CORRECTORS):
            if min(best.primal, best.dual) > _LONG_ENOUGH:
                break
            longer = min(1.0, 2 * best.primal + 0.15), min(1.0, 2 * best.dual + 0.15)
            newton.recentre(x, s, best.dx, best.ds, *longer, goal / 10, 10 * goal, target)
            trial = towards(target)
            if trial.primal + trial.dual < 1.01 * (best.primal + best.dual):
                break
            best = trial
        self._unmet = np.abs((ridge - self._ridge) * best.dy).sum() / total
        return best
