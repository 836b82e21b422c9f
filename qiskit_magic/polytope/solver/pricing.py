"""Pricing: which states does a dual point violate, and what does that point prove?"""

import time
from typing import NamedTuple

import numpy as np

from ...parallel.control import Control
from ...pauli.indexing import Floats
from ..scan.support import Scanner
from ..stabilizers import States
from .bounds import Bounds
from .proofs import lower_from
from .rows import Rows

#: A cheap scan searches one in so many tasks, by the width of its tree.
_SAMPLING = {7: 6, 8: 256}


class Candidates(NamedTuple):
    """States, their signs as columns, and how far each is past its dual constraint."""

    states: States
    signs: Floats
    violations: Floats


class Pricing:
    """Scans the dual points of one program. Only an exact scan ever gives a bound.

    Attributes:
        exact_seconds: What an exact scan would take, going by the last sample of the tree.
        hope: The best lower bound that a scan has suggested, exact or not. It only steers.
    """

    def __init__(
        self, bounds: Bounds, rows: Rows, control: Control, timings: dict[str, float]
    ) -> None:
        self._bounds, self._rows, self._timings = bounds, rows, timings
        program = bounds.program
        self._scanner = Scanner(program.num_qubits, program.known, rows.symmetry, control)
        self._stride = _SAMPLING.get(self._scanner.width, 1)
        self._sides = (1.0, -1.0) if program.kind == "robustness" else (1.0,)
        self._cost = float(program.kind != "witness")
        self._random = np.random.default_rng(0)
        self.exact_seconds = self.hope = 0.0

    def __call__(
        self, y: Floats, count: int, reach: float, *, exact: bool, jitter: float
    ) -> Candidates:
        """Return up to ``count`` states whose dual constraints come within ``reach`` of failing.

        Where many states give one column, they would crowd out all others. So states of equal value
        count once, and a relative ``jitter`` of y parts different columns of equal value.
        """
        began = time.perf_counter()
        rows, scanner = self._rows, self._scanner
        if rows.merges_states:
            y = y * (1 + jitter * self._random.standard_normal(len(y)))
        coefficients = rows.spread(y)
        constant, coefficients[0] = coefficients[0], 0
        exact = exact or self._stride == 1
        share = slice(None)
        if not exact:
            share = slice(self._random.integers(self._stride), None, self._stride)
        found, extremes = [], []
        for side in self._sides:
            vector, limit = side * coefficients, self._cost - side * constant
            values, states = scanner.best(
                vector,
                count // len(self._sides),
                limit - reach,
                distinct=rows.merges_states,
                share=share,
            )
            found.append(Candidates(states, np.full(len(values), side), values - limit))
            if not len(values):
                values = scanner.best(vector, 1, share=share)[0]
            extremes.append(side * float(values.max()))
        bound, floor = (*extremes, np.nan)[:2]
        if exact:
            self._bounds.offer_hyperplane(coefficients, bound, floor)
            self.hope = self._bounds.best.lower
        else:
            self.hope = max(self.hope, lower_from(self._bounds.program, coefficients, bound, floor))
            self.exact_seconds = self._stride * (time.perf_counter() - began)
        self._timings["scan"] += time.perf_counter() - began
        if len(found) == 1:
            return found[0]
        return Candidates(*map(np.concatenate, zip(*found, strict=True)))
