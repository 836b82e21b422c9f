"""First-order steps: the proximal method of multipliers, whose rounds need only A x and A^T y.

A round starts from weights x and a dual point y0, and minimises over y

    -b.y + |max(0, x + sigma (A^T y - c))|^2 / (2 sigma) + mu |y - y0|^2 / 2

by nonlinear conjugate gradients. The maximum at that y is the next x. From round to round sigma
rises and mu falls. The constants decide the speed alone: the bounds are proven apart from them.
"""

import numpy as np

from ...parallel.kernels import kernel
from ...pauli.indexing import Floats
from ..stabilizers import States
from .interior_point.newton import dot
from .preconditioner import Preconditioner
from .standard_form import StandardForm

#: The first sigma, in weight for each row. It grows by a factor in each round, up to a limit.
_SIGMA, _SIGMA_GROWTH, _SIGMA_MOST = 3.0, 1.15, 1.6
#: The first mu, relative to the curvature. It falls by a factor in each round, down to a limit.
_MU, _MU_FALL, _MU_LEAST = 1.0, 0.65, 0.01
_ITERATIONS = 20
_UNIT, _CROWD, _HEAVY = 1.0, 0.15, 0.0
_MISS = 0.02
_PRE, _BLEND = 1, 0.0
_REPAIRS, _KEEP = 25, 0.0


@kernel(error_model="numpy", fastmath=True)
def _advance(
    z: Floats, rates: Floats, caps: Floats, image: Floats, slope: float, curvature: float, x: Floats
) -> float:
    """Minimise along a direction d, by Newton's method. Update z and x, and return the step.

    z is x + sigma (A^T y - c) before it is clipped to x, ``rates`` is sigma, and ``image`` A^T d.
    ``slope`` is the derivative at the start, and ``curvature`` that of the quadratic terms.
    """
    step, low, high = 0.0, 0.0, 1e300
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
    """The iterate of a program, on the states that are held so far.

    Args:
        form: The program.
        y: The dual point to start from.
        total: A guess of the sum of the weights.

    Attributes:
        x: The weight of each column.
        slacks: c - A^T y.
    """

    def __init__(self, form: StandardForm, y: Floats, total: float) -> None:
        self._form, self.y, self._total = form, y, total
        self.x = np.zeros(len(form.columns))
        self.x[: form.pairs] = form.widths / 2
        self.slacks = form.cost - form.columns.transposed_times(y)
        self._rounds, self._sigma = 0, _SIGMA

    @property
    def objective(self) -> float:
        """The cost of the iterate, which need not be feasible."""
        return dot(self.x, self._form.cost)

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return what the constructor and ``restore`` need, beside the states."""
        schedule = np.array([self._rounds, self._sigma])
        return {"x": self.x, "y": self.y, "total": np.array(self._total), "schedule": schedule}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        """Go back to a snapshot."""
        self.x, (self._rounds, self._sigma) = saved["x"], saved["schedule"]

    def step(self) -> tuple[Floats, Floats]:
        """Take one round. Return signed weights of the states, and their part of A x."""
        form = self._form
        crowd = np.count_nonzero(self.x[form.fixed :]) / len(form.rows)
        self._sigma *= min(_SIGMA_MOST, _SIGMA_GROWTH + _CROWD * max(0, crowd - 1))
        sigma = self._sigma * self._total
        sigma /= len(form.rows) * form.usual_slack(self.y)
        rates, metric = self._scales(sigma)
        mu = max(_MU * _MU_FALL**self._rounds, _MU_LEAST) * metric
        z = self.x - rates * self.slacks
        x, move = self._minimise(z, rates, metric, mu, _ITERATIONS)
        self.x, self.y, self.slacks = x, self.y + move, (self.x - z) / rates
        self._rounds += 1
        return form.decomposition(x)

    def repaired(self) -> tuple[Floats, Floats]:
        """Return, as ``step`` does, the nearest weights that meet the rows.

        They draw on the unused states that are held. Those are nearly optimal, so this costs the
        upper bound far less than a repair by unbiased bases, which then has only dust to pay for.
        """
        form = self._form
        rates, metric = self._scales(self._total / len(form.rows))
        misses = slice(2 * form.pairs, form.fixed)
        rates[misses] *= np.where(self.x[misses] > 0, 1, _MISS)
        z = self.x - _KEEP * rates * np.maximum(self.slacks, 0)
        x, _ = self._minimise(z, rates, metric, 1e-9 * metric, _REPAIRS)
        return form.decomposition(x)

    def _scales(self, sigma: float) -> tuple[Floats, Floats]:
        """Return each column's sigma, and the curvature that one state a row gives to each row."""
        form, rows, columns = self._form, self._form.rows, self._form.columns
        metric = sigma * len(rows) * columns.groups.shape[1] / len(rows.paulis) * rows.sizes
        metric[: rows.first] = sigma * len(rows)
        rates = sigma * (1 + _HEAVY * self.x * len(rows) / self._total) / (1 + _HEAVY / 2)
        rates[: form.fixed] = _UNIT * np.append(metric, sigma)[columns.units >> 1]
        return rates, metric

    def _minimise(
        self, z: Floats, rates: Floats, metric: Floats, mu: Floats, iterations: int
    ) -> tuple[Floats, Floats]:
        """Return the weights and the move of y after Polak-Ribiere steps. z moves along."""
        form, columns = self._form, self._form.columns
        caps = np.full(len(z), 1e300)
        caps[: form.pairs] = form.widths
        x, target, ridge = np.clip(z, 0, caps), form.rows.low - form.ridge * self.y, mu + form.ridge
        move = direction = before = np.zeros(len(target))
        energy, rows = np.inf, form.rows
        used = ((x > 0) * rates)[form.fixed :] * columns.signs
        mean = rows.spread(columns.times(np.append(np.zeros(form.fixed), used)) / rows.sizes)
        inverse = Preconditioner(rows, mean / (np.abs(used).sum() or 1), _BLEND + (mu / metric)[-1])
        for _ in range(iterations):
            gradient = columns.times(x) - target + ridge * move
            scaled = inverse(gradient) if _PRE else gradient / metric
            direction = max(0.0, dot(scaled, gradient - before) / energy) * direction - scaled
            before, energy = gradient, dot(scaled, gradient)
            if not (slope := dot(gradient, direction)) < 0:
                break
            curvature = dot(direction, ridge * direction)
            image = columns.transposed_times(direction)
            move = move + _advance(z, rates, caps, image, slope, curvature, x) * direction
        return x, move

    def prune(self, most: int) -> None:
        """Drop the states that are farthest from mattering, down to so many."""
        fixed = self._form.fixed
        most = max(most, min(3 * most, np.count_nonzero(self.x[fixed:]) + most // 2))
        if len(self.x) - fixed > most:
            scores = np.where(self.x > 0, -1e9 - self.x, self.slacks)[fixed:]
            kept = self._form.keep(scores, most)
            self.x, self.slacks = self.x[kept], self.slacks[kept]

    def admit(self, states: States, signs: Floats, violations: Floats) -> None:
        """Add states whose dual constraints fail by the given amounts."""
        added = self._form.add(states, signs)
        self.x = np.concatenate([self.x, np.zeros(len(added))])
        self.slacks = np.concatenate([self.slacks, -violations[added]])
