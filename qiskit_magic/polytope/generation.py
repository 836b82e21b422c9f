"""Column generation: Newton steps and scans in turn, until the bounds meet."""

import time
from collections.abc import Callable

import numpy as np

from .bounds import Bounds
from .control import Control
from .interior import Interior, P
from .paulis import Floats
from .rows import Rows
from .scan import Scanner
from .solution import Solution
from .states import States

_MOST_STEPS = 400


class Generation:
    """Improves the bounds of one program."""

    def __init__(
        self, bounds: Bounds, rows: Rows, control: Control, timings: dict[str, float]
    ) -> None:
        self._bounds, self._rows, self._timings = bounds, rows, timings
        self._program = program = bounds.program
        self._control = control
        self._scanner = Scanner(program.num_qubits, program.known, rows.symmetry, control)
        self._interior = Interior(program, rows, control, timings)
        self._sides = (1.0, -1.0) if program.kind == "robustness" else (1.0,)
        self._random = np.random.default_rng(0)

    def _price(self, y: Floats, count: int, reach: float) -> tuple[States, Floats, Floats]:
        """Scan for the states whose dual constraints come within ``reach`` of failing."""
        began = time.perf_counter()
        rows = self._rows
        coefficients = rows.spread(y)
        constant, coefficients[0] = coefficients[0], 0
        found, extremes = [], []
        for side in self._sides:
            limit = self._interior.state_cost - side * constant
            values, states = self._scanner.best(
                side * coefficients, count // len(self._sides), limit - reach, distinct=rows.merges_states
            )
            found.append((states, np.full(len(values), side), values - limit))
            if not len(values):
                values = self._scanner.best(side * coefficients, 1)[0]
            extremes.append(side * float(values.max()))
        self._bounds.offer_hyperplane(coefficients, *extremes)
        self._timings["scan"] += time.perf_counter() - began
        states, signs, violations = map(np.concatenate, zip(*found, strict=True))
        return states, signs, violations

    def run(self, done: Callable[[], bool], start: Solution | None) -> None:
        """Work until ``done`` says so, or until no step helps any more."""
        rows, interior, bounds = self._rows, self._interior, self._bounds
        size = max(len(rows), 16)
        guess = (rows.low + rows.width / 2) / rows.sizes
        guess[: rows.first] = 0
        if rows.merges_states:
            guess = guess * (1 + 1e-6 * self._random.standard_normal(len(rows)))
        states, signs, values = self._price(guess, int(P["first"] * size), np.inf)
        if P["cover"]:
            from .cover import cover_states
            c = cover_states(self._program.num_qubits)
            states, signs = np.vstack([states, c]), np.append(signs, np.ones(len(c)))
        scale = max(1.0, bounds.best.lower)
        if not interior.state_cost:
            scale = 2.0 ** (self._program.num_qubits - 1)
        interior.begin(states, signs, scale)
        for _ in range(_MOST_STEPS):
            if done():
                return
            self._control.check()
            best = bounds.best
            gap = best.upper - best.lower
            interior.step(gap * best.upper if self._program.norm == 2 else gap)
            self._timings["steps"] += 1
            point = rows.spread(interior.point() / rows.sizes)
            bounds.offer_weights(interior.columns.states, interior.weights, point, rows.symmetry)
            y = interior.y
            if rows.merges_states:
                y = y * (1 + min(1e-6, 1e-3 * interior.mu) * self._random.standard_normal(len(y)))
            slacks = interior.s[interior.columns.fixed:]
            reach = 2 * slacks.min() + P["margin"] * np.partition(slacks, r := min(len(slacks) - 1, int(P["mr"] * size)))[r]
            states, signs, violations = self._price(y, int(P["add"] * size), reach)
            if P["drop"]:
                interior.prune(int(P["drop"] * size))
            new = interior.admit(states, signs, violations)
            if P.get("v"):
                print(f"{self._timings['steps']:3.0f} lo {bounds.best.lower:.7f} up {bounds.best.upper:.7f} gap {bounds.best.upper-bounds.best.lower:.1e} mu*N {interior.mu*len(interior.x):.1e} N {len(interior.x)} new {new} viol {violations.max(initial=-9):.1e} {np.round(interior.last,2)} cg {self._timings['cg']} {interior._normal._single}")
