"""Column generation: Newton steps and scans in turn, until the bounds meet."""

from collections.abc import Callable

import numpy as np

from ...parallel.control import Control
from ...pauli.indexing import MAX_QUBITS, Floats
from .bounds import Bounds
from .interior_point.mehrotra import Interior
from .pricing import Pricing
from .program import Program
from .rows import Rows
from .solution import Solution
from .unbiased_bases import cover_states

#: States for each row: to start with, to take from an earlier solution, and to admit in a step.
_FIRST, _INHERITED, _ADMITTED = 1.75, 2, 1.4
#: The most states to hold for each row. Late in a solve, dropping the needed ones would cycle.
_HELD_EARLY, _HELD_LATE = 12, 40
#: The solve has stalled when this many steps have not closed a tenth of the gap.
_PATIENCE = 30


def generate(
    bounds: Bounds,
    done: Callable[[], bool],
    start: Solution | None,
    control: Control,
    timings: dict[str, float],
) -> None:
    """Improve the bounds until ``done`` says so, or until no step helps any more."""
    program = bounds.program
    rows = Rows(program)
    size = max(len(rows), 16)
    price = Pricing(bounds, rows, control, timings)
    interior = Interior(program, rows, control, timings)
    _begin(interior, price, program, rows, start)

    best_gap, idle = np.inf, 0
    while idle < _PATIENCE and not done():
        control.check()
        upper, lower = bounds.best.upper, max(bounds.best.lower, price.hope)
        weights, sums = interior.step((upper - lower) * (upper if program.norm == 2 else 1))
        timings["steps"] += 1
        point = rows.spread(sums / rows.sizes)
        bounds.offer_weights(interior.columns.states, weights, point, rows.symmetry)
        if done():
            return

        # Samples of the tree find good states only while the iterate is far from any optimum.
        objective, unsettled = interior.objective, interior.duality_gap
        exact = unsettled < 0.3 * objective and price.exact_seconds <= control.remaining
        # States that are nearly violated join too, before they can block a step.
        slacks = interior.slacks
        rank = min(len(slacks) - 1, 3 * size)
        reach = 2 * slacks.min() + 0.1 * np.partition(slacks, rank)[rank]
        jitter = min(1e-6, 1e-3 * interior.mu)
        found = price(interior.y, int(_ADMITTED * size), reach, exact=exact, jitter=jitter)
        interior.prune(size * (_HELD_EARLY if unsettled > 0.03 * objective else _HELD_LATE))
        interior.admit(*found)
        gap = bounds.best.upper - bounds.best.lower
        best_gap, idle = (gap, 0) if gap < 0.9 * best_gap else (best_gap, idle + 1)


def _begin(
    interior: Interior, price: Pricing, program: Program, rows: Rows, start: Solution | None
) -> None:
    """Start from the best states for a first hyperplane, and from whole bases."""
    size = max(len(rows), 16)
    warm = None if start is None else _dual_point(start, program, rows)
    guess = (rows.low + rows.width / 2) / rows.sizes if warm is None else warm.copy()
    guess[: rows.first] = 0
    exact = program.num_qubits < MAX_QUBITS
    first = price(guess, int(_FIRST * size), np.inf, exact=exact, jitter=1e-6)
    weights = np.empty(0)
    if start is not None and warm is not None:
        heaviest = np.argsort(-np.abs(start.weights))[: _INHERITED * size]
        weights = start.weights[heaviest]
        weights = weights[interior.add(start.states[heaviest], np.where(weights < 0, -1.0, 1.0))]
    interior.add(first.states, first.signs)
    if 4 * len(rows) > len(program.low):
        cover = cover_states(program.num_qubits)
        interior.add(cover, np.ones(len(cover)))
    interior.begin(price.hope)
    if warm is not None:
        interior.lean(np.abs(weights), warm)


def _dual_point(start: Solution, program: Program, rows: Rows) -> Floats | None:
    """Return an earlier hyperplane as a dual point, if starting there saves steps.

    That takes a program of the same kind and rows. A witness gains nothing even then.
    """
    earlier = start.program
    same = (earlier.kind, start.symmetry) == (program.kind, rows.symmetry)
    if not (same and program.kind != "witness" and start.bound > 0):
        return None
    if not np.array_equal(earlier.known, program.known):
        return None
    floor = start.floor if program.kind == "robustness" else -start.bound
    constant, half_range = -(start.bound + floor) / 2, (start.bound - floor) / 2
    return rows.gather(np.append(constant, start.coefficients[1:])) / rows.sizes / half_range
