"""The witness with the 1-norm on a, which is the distance to the polytope in the maximum norm.

It is the least t for which the ranges, widened by t, have a scale of 1. That scale is convex in t,
and each of its hyperplanes proves a larger t. So this is Newton's method, from below.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..stabilizers import mix
from .bounds import Bounds
from .program import Program
from .solution import Solution
from .unbiased_bases import cover_states

_MOST_ROUNDS = 40


def _is_within(tol: float, lower: float, upper: float) -> bool:
    return upper - lower <= tol


def bound_by_widening(
    bounds: Bounds,
    done: Callable[[], bool],
    solve: Callable[[Program, Callable[[float, float], bool]], Solution],
) -> None:
    """Improve the bounds with the scales that ``solve`` finds."""
    program = bounds.program
    basis = cover_states(program.num_qubits)[: 2**program.num_qubits]
    for _ in range(_MOST_ROUNDS):
        reach, gap = bounds.best.lower, bounds.best.upper - bounds.best.lower
        close = partial(_is_within, max(1e-10, min(1e-2, gap) * gap))
        inner = solve(Program.scale(program.low - reach, program.high + reach), close)
        bounds.offer_hyperplane(inner.coefficients, inner.bound)
        states, weights = inner.decomposition(tidy=False)
        # What the weights lack of 1 goes to the maximally mixed state.
        padding = np.full(len(basis), max(0.0, 1 - weights.sum()) / len(basis))
        states, weights = np.vstack([states, basis]), np.append(weights, padding)
        states, weights = states[weights > 0], weights[weights > 0]
        bounds.offer_weights(states, weights, mix(states, weights), ())
        if done() or bounds.best.upper - bounds.best.lower > 0.999 * gap:
            return
