"""Rounding the hyperplane to small rationals, and recomputing its bound."""

from collections.abc import Callable

import numpy as np

from ...parallel.control import Control
from ..scan.support import support
from .bounds import Bounds
from .proofs import lower_from

#: The largest denominator to try, and how far from a whole number a coefficient may then be.
_DENOMINATORS = np.arange(1.0, 65.0)
_NEAR = 0.02
#: A coefficient below this, relative to the largest, may be zero at the optimum.
_TINY = 1e-4
#: With a wider gap, the caller stopped early and wants the best bound there is.
_SMALL_GAP = 1e-4


def tidy_hyperplane(bounds: Bounds, met: Callable[[float, float], bool], control: Control) -> None:
    """Round the hyperplane to small fractions, or set its tiny terms to zero.

    The simpler one must prove more, or else lose less than the gap and leave the bounds ``met``.
    """
    program, best = bounds.program, bounds.best
    if not (largest := np.abs(best.coefficients).max()):
        return
    unit = best.coefficients / largest
    multiples = _DENOMINATORS[:, None] * unit[np.abs(unit) > _NEAR / 64][:256]
    errors = np.abs(multiples - multiples.round()).max(axis=1)
    options = [(d * unit).round() + 0.0 for d in _DENOMINATORS[errors < _NEAR][:1]]
    tiny = np.abs(unit) < _TINY
    if np.count_nonzero(unit[tiny]) > len(unit) / 16:
        options.append(np.where(tiny, 0, unit))
    for coefficients in options:
        floor = -support(-coefficients, control) if program.kind == "robustness" else np.nan
        bound = support(coefficients, control)
        lower = lower_from(program, coefficients, bound, floor)
        close = lower >= 2 * best.lower - best.upper - 1e-14 * lower and met(lower, best.upper)
        if lower >= best.lower or (close and best.upper - best.lower < _SMALL_GAP):
            bounds.take_hyperplane(lower, coefficients, bound, floor)
            return
