"""One primal-dual interior-point run (Mehrotra's) whose columns grow as it goes."""

from typing import NamedTuple

import numpy as np

from . import newton
from .columns import Columns
from .control import Control
from .normal import NormalEquations
from .paulis import Floats
from .program import Program
from .rows import Rows
from .states import States

import os
P = dict(add=1.5, first=1.5, q=0.15, floor=0.01, frac=0.99, corr=3, margin=0.06, drop=12.0, s0=8.0, acc=0.05, pw=3, vm=0.6, cover=1, ca=0.5, cb=0.1, bl=0.1, bh=10.0, sg=1e-3, mr=2.5, su=1.25, xm=0.5)
P.update({k: float(v) for k, v in (kv.split("=") for kv in os.environ.get("P", "").split())})

#: A narrower range is taken as an equality.
_NARROW = 1e-12


class _Direction(NamedTuple):
    dx: Floats
    ds: Floats
    primal: float
    dual: float
    dy: Floats


class Interior:
    """The iterate of a program, on the states admitted so far.

    Each Pauli row has two columns that let it miss its range, at a cost of 1 a unit. For the
    witness that is the objective. For the other kinds it is the true cost of a unit vector, so the
    optimum stays, and any set of states is feasible. The 2-norm witness pays half the squared miss
    instead, which adds a ridge to the normal matrix.
    """

    def __init__(
        self, program: Program, rows: Rows, control: Control, timings: dict[str, float]
    ) -> None:
        self.rows = rows
        ranged = np.flatnonzero(rows.width > _NARROW)
        free = np.arange(rows.first, len(rows))
        self._pairs = len(ranged)
        sizes = [len(ranged), len(ranged), len(free), len(free)]
        self.columns = Columns(
            np.concatenate([ranged, ranged, free, free]),
            np.repeat([-1, 0, 1, -1], sizes),
            rows.of_pauli,
            program.num_qubits,
        )
        self._ridge = np.zeros(len(rows))
        miss_cost = 1.0
        if program.norm == 2:
            self._ridge[free] = rows.sizes[free]
            miss_cost = 4 + 2 * np.abs(rows.low / rows.sizes).max()
        self.state_cost = float(program.kind != "witness")
        self._cost = np.repeat([0.0, 0.0, miss_cost, miss_cost], sizes)
        self._normal = NormalEquations(self.columns, self._ridge, control, timings)
        self._half_widths = np.tile(rows.width[ranged] / 2, 2)
        self.x = self.s = self.y = np.empty(0)

    @property
    def mu(self) -> float:
        """The mean product of a variable and its slack."""
        return float(self.x @ self.s) / len(self.x)

    @property
    def weights(self) -> Floats:
        """The signed weight of each state."""
        return self.x[self.columns.fixed :] * self.columns.signs

    def begin(self, states: States, signs: Floats, size: float) -> None:
        """Start at the centre, with the given states."""
        columns, paired = self.columns, 2 * self._pairs
        count = len(columns.add(states, signs))
        self._cost = np.concatenate([self._cost, np.full(count, self.state_cost)])
        self.y = np.zeros(len(self.rows))
        if not self.state_cost:
            self.y[0] = -size
        self.s = self._cost - columns.transposed_times(self.y)
        mu = P["s0"] * size / max(count, 1)
        self.s[:paired] = mu / self._half_widths
        self.x = mu / self.s
        self.x[paired:columns.fixed] *= P['su']

    def point(self) -> Floats:
        """Return the states' part of A x."""
        x = self.x.copy()
        x[: self.columns.fixed] = 0
        return self.columns.times(x)

    def admit(self, states: States, signs: Floats, violations: Floats) -> int:
        """Add states whose dual constraints fail by the given amounts. Return how many were new."""
        mu, slacks = self.mu, self.s[self.columns.fixed :]
        rank = int(P["q"] * len(slacks))
        least = np.partition(slacks, rank)[rank] if len(slacks) else 1.0
        added = self.columns.add(states, signs)
        slack = np.maximum(P["vm"] * np.abs(violations[added]), least)
        self.s = np.concatenate([self.s, slack])
        self.x = np.concatenate([self.x, P['xm'] * mu / slack])
        self._cost = np.concatenate([self._cost, np.full(len(added), self.state_cost)])
        return len(added)

    def prune(self, most: int) -> None:
        """Drop the states that are farthest from mattering, down to so many."""
        fixed = self.columns.fixed
        if len(self.x) - fixed <= most:
            return
        score = self.s / self.x
        score[:fixed] = -1
        kept = np.flatnonzero(score <= np.partition(score, fixed + most)[fixed + most])
        self.columns.keep(kept)
        self.x, self.s, self._cost = self.x[kept], self.s[kept], self._cost[kept]

    def step(self, gap: float) -> None:
        """Take one Newton step. ``gap`` is how far the proven lower bound is from the objective."""
        x, s, columns, pairs, mu = self.x, self.s, self.columns, self._pairs, self.mu
        primal_residual = self.rows.low - columns.times(x) - self._ridge * self.y
        dual_residual = self._cost - columns.transposed_times(self.y) - s
        weights = newton.scaling(x, s, pairs)
        self._normal.factor(weights)

        def towards(target: Floats, accuracy: float) -> _Direction:
            self._normal._timings['solves'] += 1
            right = primal_residual.copy()
            offset = newton.right_side(
                *columns.matrix, x, weights, pairs, dual_residual, target, right
            )
            dy = self._normal.solve(right, accuracy)
            parts = newton.direction(*columns.matrix, x, s, weights, pairs, target, offset, dy)
            return _Direction(*parts, dy)

        products = x * s
        affine = towards(-products, np.inf)
        reached = (x + min(1, affine.primal) * affine.dx) @ (s + min(1, affine.dual) * affine.ds)
        goal = mu * (reached / len(x) / mu) ** P["pw"]
        goal = max(goal, P['sg'] * mu, min(mu, P["floor"] * gap / len(x)))
        target = goal - products - affine.dx * affine.ds
        accuracy = P["acc"] * mu * len(x)
        best = towards(target, accuracy)
        for _ in range(int(P["corr"])):
            ap, ad = min(1, best.primal), min(1, best.dual)
            if min(ap, ad) > 0.9:
                break
            v = (x + min(1, (1 + P['ca']) * ap + P['cb']) * best.dx) * (s + min(1, (1 + P['ca']) * ad + P['cb']) * best.ds)
            fix = np.maximum(np.clip(v, P['bl'] * goal, P['bh'] * goal) - v, -P['bh'] * goal)
            trial = towards(target + fix, accuracy)
            if min(1, trial.primal) + min(1, trial.dual) < 1.01 * (ap + ad):
                break
            best, target = trial, target + fix
        primal, dual = min(1, P["frac"] * best.primal), min(1, P["frac"] * best.dual)
        if self._ridge.any():
            primal = dual = min(primal, dual)
        if not np.isfinite(best.dy).all():
            raise FloatingPointError("the Newton direction is not finite")
        self._normal._timings['sumN'] += len(x) / len(self.y)
        self.last = primal, dual
        self.x, self.s = x + primal * best.dx, s + dual * best.ds
        self.y = self.y + dual * best.dy
