"""First-order rounds, which need only A x and A^T y.

This is the proximal method of multipliers of Rockafellar (1976). A round starts from weights x and
a dual point y0, and minimises over y

    -b.y + |max(0, x + sigma (A^T y - c))|^2 / (2 sigma) + mu |y - y0|^2 / 2

by nonlinear conjugate gradients. The maximum at that y is the next x. From round to round sigma
rises, as long as the iterations keep up, and mu falls. The constants decide the speed alone: the
bounds are proven apart from them.
"""

import numpy as np

from ...parallel.kernels import kernel
from ...pauli.indexing import Floats
from ..stabilizers import States
from .preconditioner import Preconditioner
from .standard_form import StandardForm

#: The first sigma, relative to the total weight over the number of rows.
_SIGMA = 3.0
#: It grows by this factor in a round, by more for each state in use beyond one a row, and at most.
_GROWTH, _GROWTH_WHEN_CROWDED, _MOST_GROWTH = 1.15, 0.15, 1.6
#: After a round that ran out of iterations it shrinks instead, which makes the next one easier.
_RETREAT = 0.8
#: mu starts as large as the curvature, and falls by a factor in each round, down to a limit.
_MU_FALL, _MU_LEAST = 0.62, 1e-2
#: The most iterations of a round or a repair. Each ends sooner, once its gradient is this small
#: beside its change of the weights.
_ITERATIONS, _ROUND_ACCURACY, _REPAIR_ACCURACY = 200, 0.2, 0.03
#: In a small program, Newton steps are too cheap to be worth that many.
_ROWS_FOR_AN_ITERATION = 80
#: A repair all but avoids the columns that miss a row, unless they are in use.
_RELUCTANCE = 0.02
#: A witness's misses are larger, and their slacks smaller, by about the slack of a state.
_MISS_RATE = 0.1
_UNBOUNDED = 1e300


@kernel(error_model="numpy", fastmath=True)
def _advance(
    z: Floats, rates: Floats, caps: Floats, image: Floats, slope: float, curvature: float, x: Floats
) -> float:
    """Minimise along a direction d, by Newton's method. Update z and x, and return the step.

    z is x + sigma (A^T y - c) before it is clipped to x, ``rates`` is sigma, and ``image`` A^T d.
    ``slope`` is the derivative at the start, and ``curvature`` that of the quadratic terms.
    """
    step, low, high = 0.0, 0.0, _UNBOUNDED
    for _ in range(30):
        first, second = slope + step * curvature, curvature
        for j in range(len(z)):
            moved = z[j] + step * rates[j] * image[j]
            clipped = min(max(moved, 0.0), caps[j])
            first += image[j] * (clipped - x[j])
            second += rates[j] * image[j] * image[j] * (clipped == moved)
        if abs(first) <= -0.01 * slope:
            break
        low, high = (step, high) if first < 0 else (low, step)
        step -= first / second
        if not low < step < high:
            step = (low + high) / 2
    for j in range(len(z)):
        z[j] += step * rates[j] * image[j]
        x[j] = min(max(z[j], 0.0), caps[j])
    return step


class FirstOrder:
    """The iterate of a linear program, on the states that are held so far.

    Args:
        form: The program.
        y: The dual point to start from.
        total: A guess of the sum of the weights. A larger one lets them change faster.
        rounds: How many rounds to skip in the fall of mu.
        x: The weights of the first columns to start from.

    Attributes:
        x: The weight of each column.
        slacks: c - A^T y.
        rounds: How many have been taken.
    """

    def __init__(
        self, form: StandardForm, y: Floats, total: float, rounds: int = 0, x: Floats | None = None
    ) -> None:
        self._form = form
        self.x = np.zeros(len(form.columns))
        self.x[: form.pairs] = form.widths / 2
        if x is not None:
            self.x[: len(x)] = x
        self.move_to(y)
        self.rounds, self._sigma = rounds, _SIGMA * total / len(form.rows)

    @property
    def objective(self) -> float:
        """The cost of the iterate, which need not be feasible."""
        return float(self.x @ self._form.cost)

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return what ``restored`` needs, beside the states."""
        return {"x": self.x, "y": self.y, "schedule": np.array([self.rounds, self._sigma])}

    @classmethod
    def restored(cls, form: StandardForm, saved: dict[str, np.ndarray]) -> "FirstOrder":
        """Return the iterate of a snapshot."""
        iterate = cls(form, saved["y"], 1.0, x=saved["x"])
        iterate.rounds, iterate._sigma = saved["schedule"].tolist()
        return iterate

    def move_to(self, y: Floats) -> None:
        """Let the next round start from another dual point."""
        self.y, self.slacks = y, self._form.cost - self._form.columns.transposed_times(y)

    def step(self) -> tuple[Floats, Floats]:
        """Take one round. Return signed weights of the states, and their part of A x."""
        form = self._form
        crowd = max(0.0, np.count_nonzero(self.x[form.fixed :]) / len(form.rows) - 1)
        growth = min(_MOST_GROWTH, _GROWTH + _GROWTH_WHEN_CROWDED * crowd)
        self._sigma *= growth
        rates, curvature = self._scales(self._sigma / form.usual_slack(self.y))
        z, mu = self.x - rates * self.slacks, max(_MU_FALL**self.rounds, _MU_LEAST)
        x, move, settled = self._minimise(z, rates, curvature, mu, _ROUND_ACCURACY)
        if not settled:
            self._sigma *= _RETREAT / growth
        self.x, self.y, self.slacks = x, self.y + move, (self.x - z) / rates
        self.rounds += 1
        return form.decomposition(x)

    def repaired(self) -> tuple[Floats, Floats]:
        """Return, as ``step`` does, the nearest weights that meet the rows.

        They draw on the unused states that are held. Those are nearly optimal, so this costs the
        upper bound far less than a repair by unbiased bases, which then has little left to do.
        """
        form = self._form
        rates, curvature = self._scales(1.0)
        misses = slice(2 * form.pairs, form.fixed)
        rates[misses] *= np.where(self.x[misses] > 0, 1, _RELUCTANCE)
        x = self._minimise(self.x.copy(), rates, curvature, 1e-9, _REPAIR_ACCURACY)[0]
        return form.decomposition(x)

    def _scales(self, sigma: float) -> tuple[Floats, float]:
        """Return each column's sigma, and the curvature that one state a row gives each Pauli."""
        form, rows, columns = self._form, self._form.rows, self._form.columns
        curvature = sigma * len(rows) * columns.height / len(rows.paulis)
        rates = np.full(len(columns), sigma)
        rates[: form.fixed] = curvature * np.append(rows.sizes, 1)[columns.units >> 1]
        if not form.state_cost:
            faster = _MISS_RATE * form.usual_slack(self.y) ** 2 / columns.height
            rates[2 * form.pairs : form.fixed] *= max(1.0, faster)
        return rates, curvature

    def _minimise(
        self, z: Floats, rates: Floats, curvature: float, mu: float, accuracy: float
    ) -> tuple[Floats, Floats, bool]:
        """Take Polak-Ribiere steps, and move z along.

        Returns:
            The weights, the move of y, and whether the iterations sufficed.
        """
        form, rows, columns = self._form, self._form.rows, self._form.columns
        caps = np.full(len(z), _UNBOUNDED)
        caps[: form.pairs] = form.widths
        x, ridge = np.clip(z, 0, caps), mu * curvature * rows.sizes
        ridge[: rows.first] *= columns.height
        inverse = Preconditioner(rows, columns, rates * ((x > 0) & (x < caps)), ridge)
        move = direction = before = np.zeros(len(rows))
        energy, settled = np.inf, False
        for _ in range(min(_ITERATIONS, len(rows) // _ROWS_FOR_AN_ITERATION + 1)):
            gradient = columns.times(x) - rows.low + ridge * move
            scaled, change = inverse(gradient), x - self.x
            direction = max(0.0, float(scaled @ (gradient - before)) / energy) * direction - scaled
            before, energy, slope = gradient, float(scaled @ gradient), float(gradient @ direction)
            settled = not (slope < 0 and energy > accuracy**2 * (change @ (change / rates)))
            if settled:
                break
            image, bend = columns.transposed_times(direction), float(ridge @ direction**2)
            move = move + _advance(z, rates, caps, image, slope, bend, x) * direction
        if not np.isfinite(move).all():
            raise FloatingPointError("the first-order step is not finite")
        return x, move, settled

    def prune(self, most: int) -> None:
        """Drop the states with the most slack, down to so many, or to more if many are in use."""
        fixed = self._form.fixed
        most = int(np.clip(np.count_nonzero(self.x[fixed:]) + most // 2, most, 3 * most))
        if len(self.x) - fixed > most:
            scores = np.where(self.x > 0, -1 - self.x, self.slacks)[fixed:]
            kept = self._form.keep(scores, most)
            self.x, self.slacks = self.x[kept], self.slacks[kept]

    def admit(self, states: States, signs: Floats, violations: Floats) -> None:
        """Add states whose dual constraints fail by the given amounts."""
        added = self._form.add(states, signs)
        self.x = np.concatenate([self.x, np.zeros(len(added))])
        self.slacks = np.concatenate([self.slacks, -violations[added]])
