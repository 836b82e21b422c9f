"""One primal-dual interior-point run (Mehrotra's) whose columns grow as it goes.

Its constants come from a search for the least work on random, low-rank, product and symmetric
states. They decide the speed alone: the bounds are proven apart from them.
"""

import itertools

import numpy as np

from ....parallel.control import Control
from ....pauli.indexing import Floats
from ...stabilizers import States
from ..dense import DenseColumns
from ..standard_form import StandardForm
from . import newton
from .normal_equations import DenseEquations, NormalEquations

#: The duality gap stays above this share of the gap between the bounds, which keeps it central.
_FLOOR = 0.01
#: A violation that costs this many duality gaps calls for more damping; that many, for less.
_STRAYED, _SETTLED = 10, 3
#: Damping that leaves this many duality gaps of the rows unmet is too strong.
_HELD_BACK = 20
#: No weight x / s exceeds the inverse of this. Near a vertex, one state would swamp all others.
_PROXIMAL = 1e-3
#: The usual ratio of a weight to a slack near the optimum, relative to that at the centre.
_RATE = 10.0
#: The most weight, relative to the mean, that an unused state gets when the run takes over.
_NEW_WEIGHT = 0.3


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
        total, slacks = self.duality_gap, self.slacks
        cost = violations.max(initial=0) * (self.objective if self._form.state_cost else 1)
        if self._unmet > _HELD_BACK or cost < _SETTLED * total:
            self._damping /= 3
        elif cost > _STRAYED * total:
            self._damping = min(1e4, 4 * self._damping or 5.0)
        added = self._form.add(states, signs)
        # Small slacks mean large weights, and many of those would undo the primal feasibility.
        least = 0.1 * len(added) / len(self._x) * self._form.usual_slack(self.y)
        if len(slacks):
            least = max(least, np.partition(slacks, len(slacks) // 9)[len(slacks) // 9])
        slack = np.maximum(np.abs(violations[added]) / 2, least)
        self._s = np.concatenate([self._s, slack])
        self._x = np.concatenate([self._x, 0.45 * total / len(self._x) / slack])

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
        form, x, s, y = self._form, self._x, self._s, self.y
        rows, columns, usual = form.rows, form.columns, form.usual_slack(y)
        work, lengths = np.empty((newton.ROWS, len(x))), np.empty(3)
        image = columns.transposed_times(y)
        total = newton.predict(x, s, form.cost, image, form.pairs, _PROXIMAL * usual, work)
        damping = self._damping * total / columns.height / usual**2 * rows.sizes
        damping[: rows.first] = 0
        self._normal.prepare(work[newton.WEIGHTS], form.ridge + damping)
        residual = rows.low - columns.times(x) - form.ridge * y
        least_shrink = max(6e-4, min(1.0, _FLOOR * gap / total))
        for turn in itertools.count():
            trial = self._normal.solve(residual - columns.times(work[newton.OFFSET]), 0.05 * total)
            image = columns.transposed_times(trial)
            verdict = newton.correct(
                turn, x, s, image, form.pairs, total, least_shrink, work, lengths
            )
            if verdict != newton.REJECTED:
                dy = trial
            if verdict != newton.IMPROVABLE:
                break
        self._unmet = float(damping @ np.abs(dy)) / total
        if not np.isfinite(self._unmet):
            raise FloatingPointError("the Newton direction is not finite")
        primal, dual, _ = lengths.tolist()
        if form.is_quadratic:
            primal = dual = min(primal, dual)
        dx = work[newton.DX]
        self._x, self._s, self.y = x + primal * dx, s + dual * work[newton.DS], y + dual * dy
        return form.decomposition(np.maximum(x + (1 + primal) / 2 * dx, 0))
