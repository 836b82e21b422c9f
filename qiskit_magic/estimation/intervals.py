"""From bootstrap errors to the margin of an interval, and to the p-value that goes with it.

The two are inverses: an excess beats ``margin(errors, confidence)`` exactly when its ``p_value`` is
below ``1 - confidence``. Each uses the longer of the two tails, so it holds whichever way the
errors are skewed. Past the last resample both fall back on a Chernoff bound for a mean of
Gaussian folds, which holds however the folds depend on each other.
"""

import math

import numpy as np

from ..pauli.indexing import Floats
from .sources import FOLDS

# The folds' hyperplanes are trained on each other's data, which up to doubles the variance.
WIDENING = math.sqrt(2)
_WORST_VARIANCE = FOLDS / WIDENING**2
_FEW_RESAMPLES, _MANY_RESAMPLES = 1000, 20_000


def resamples_for(confidence: float) -> int:
    """Return enough resamples to reach a level, or few where only the Chernoff bound does."""
    needed = math.ceil(4 / (1 - confidence))
    return needed if _FEW_RESAMPLES < needed <= _MANY_RESAMPLES else _FEW_RESAMPLES


def margin(errors: Floats, confidence: float) -> Floats:
    """Return how far each column's error reaches on one side of a two-sided interval."""
    count, alpha = len(errors), 1 - confidence
    beyond = int((2 * np.arange(1, count + 1) / (count + 1) < alpha).sum()) - 1
    ordered = np.sort(errors, axis=0)
    rank = max(beyond, 0)
    reach = np.maximum(np.maximum(ordered[-1 - rank], -ordered[rank]), 0)
    if beyond < 0:
        variance = _WORST_VARIANCE * (errors**2).mean(axis=0)
        reach = np.maximum(reach, np.sqrt(2 * variance * math.log(2 / alpha)))
    return np.asarray(reach)


def p_value(errors: Floats, excess: float) -> float:
    """Return the least ``1 - confidence`` at which an excess beats its margin."""
    if excess <= 0:
        return 1.0
    beyond = max(int((errors >= excess).sum()), int((errors <= -excess).sum()))
    chance = 2 * (beyond + 1) / (len(errors) + 1)
    if not beyond:
        variance = _WORST_VARIANCE * float((errors**2).mean())
        chance = min(chance, 2 * math.exp(-(excess**2) / (2 * variance))) if variance else 0.0
    return min(chance, 1.0)
