"""One primal-dual interior-point run (Mehrotra's) whose columns grow as it goes.

Its constants come from a search for the least work on random, low-rank, product and symmetric
states. They decide the speed alone: the bounds are proven apart from them.
"""

from typing import NamedTuple

import numpy as np

from ....parallel.control import Control
from ....pauli.indexing import Floats
from ...stabilizers import States
from ..dense import DenseColumns
from ..standard_form import StandardForm
from . import newton
from .normal_equations import DenseEquations, NormalEquations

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
#: The usual ratio of a weight to a slack near the optimum, relative to that at the centre.
_RATE = 10.0


class _Direction(NamedTuple):
    dx: Floats
    ds: Floats
    dy: Floats
    primal: float
    dual: float


class Interior:
    """The iterate of a program, on the states admitted so far.

    Where many hyperplanes are optimal, y strays towards the states that are not admitted yet. A
    further ridge then damps its steps, as the barrier of those states would.
    """

    def __init__(self, form: StandardForm, control: Control, timings: dict[str, float]) -> None:
        self._form, self._damping, self._unmet = form, 0.0, 0.0
        self._normal = (
            DenseEquations(form.columns)
            if isinstance(form.columns, DenseColumns)
            else NormalEquations(form.columns, form.rows, control, timings)
        )
        self._x = self._s = self.y = np.empty(0)

    @property
    def objective(self) -> float:
        """The cost of the iterate, which need not be feasible."""
        return newton.dot(self._x, self._form.cost)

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
        return self._s[self._form.fixed :]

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

    def lean(self, weights: Floats, y: Floats) -> None:
        """Move from the centre towards a feasible dual point, and weights for the first states."""
        paired, share, rest = 2 * self._form.pairs, 0.7, 0.09
        self.y = share * y
        slacks = self._form.cost - self._form.columns.transposed_times(self.y)
        self._s[paired:] = np.maximum(slacks[paired:], 1 - share)
        self._s[:paired] *= rest
        self._x[paired:] *= rest
        self._x[self._form.fixed : self._form.fixed + len(weights)] += share * weights

    def take_over(self, x: Floats, y: Floats, gap: float) -> None:
        """Start from the weights of the first columns and a dual point, with some duality gap.

        Each x and s move to the product mu, and keep their x - rate * s. Whichever of the two is
        large thus hardly changes.
        """
        form, paired = self._form, 2 * self._form.pairs
        slacks = form.cost - form.columns.transposed_times(y)
        x, mu = np.pad(x, (0, len(slacks) - len(x))), gap / len(slacks)
        rate = _RATE * x[form.fixed :].sum() / len(form.rows) / form.usual_slack(y)
        difference = x - rate * np.maximum(slacks, 0) * (x == 0)
        larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * rate * mu)) / 2
        self.y, self._x = y, np.where(difference > 0, larger, rate * mu / larger)
        margin = form.widths * mu / (3 * mu + np.abs(slacks[: form.pairs]) * form.widths)
        inside = np.clip(x[: form.pairs], margin, form.widths - margin)
        self._x[:paired] = np.append(inside, form.widths - inside)
        self._s = mu / self._x
        if isinstance(self._normal, NormalEquations):
            self._normal.skip_iterations()

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return what ``restore`` needs, beside the states."""
        return {"x": self._x, "s": self._s, "y": self.y, "damping": np.array(self._damping)}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        """Go back to a snapshot."""
        self._x, self._s, self.y = saved["x"], saved["s"], saved["y"]
        self._damping = float(saved["damping"])

    def admit(self, states: States, signs: Floats, violations: Floats) -> None:
        """Add states whose dual constraints fail by the given amounts."""
        mu, slacks = self.mu, self.slacks
        cost = violations.max(initial=0) * (self.objective if self._form.state_cost else 1)
        if self._unmet > _HELD_BACK or cost < _SETTLED * self.duality_gap:
            self._damping /= 3
        elif cost > _STRAYED * self.duality_gap:
            self._damping = min(1e4, 4 * self._damping or 5.0)
        added = self._form.add(states, signs)
        # Small slacks mean large weights, and many of those would undo the primal feasibility.
        least = 0.1 * len(added) / len(self._x) * self._form.usual_slack(self.y)
        if len(slacks):
            least = max(least, np.partition(slacks, len(slacks) // 9)[len(slacks) // 9])
        slack = np.maximum(np.abs(violations[added]) / 2, least)
        self._s = np.concatenate([self._s, slack])
        self._x = np.concatenate([self._x, 0.45 * mu / slack])

    def prune(self, most: int) -> None:
        """Drop the states that are farthest from mattering, down to so many."""
        fixed = self._form.fixed
        if len(self._x) - fixed <= most:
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
        best = self._direction(gap)
        if not np.isfinite(best.dy).all():
            raise FloatingPointError("the Newton direction is not finite")
        primal, dual = best.primal, best.dual
        if self._form.ridge.any():
            primal = dual = min(primal, dual)
        ahead = np.maximum(self._x + (1 + primal) / 2 * best.dx, 0)
        self._x, self._s = self._x + primal * best.dx, self._s + dual * best.ds
        self.y = self.y + dual * best.dy
        return self._form.decomposition(ahead)

    def _direction(self, gap: float) -> _Direction:
        """Return Mehrotra's direction, with as many of Gondzio's correctors as help."""
        x, s, columns, pairs, rows = (
            self._x,
            self._s,
            self._form.columns,
            self._form.pairs,
            self._form.rows,
        )
        primal_residual = rows.low - columns.times(x) - self._form.ridge * self.y
        dual_residual = self._form.cost - columns.transposed_times(self.y) - s
        weights, total = x / (s + _PROXIMAL * self._form.usual_slack(self.y) * x), self.duality_gap
        if pairs:
            weights[:pairs] = 1 / (1 / weights[:pairs] + 1 / weights[pairs : 2 * pairs])
        damping = self._damping * total / columns.height / self._form.usual_slack(self.y) ** 2
        ridge = self._form.ridge + damping * rows.sizes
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
        self._unmet = np.abs((ridge - self._form.ridge) * best.dy).sum() / total
        return best
