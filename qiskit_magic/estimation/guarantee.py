"""A lower bound that holds at any number of shots, for a hyperplane fixed before the data.

The hyperplane's estimate is a sum of independent shots, each confined to a known range, so
Hoeffding's inequality applies with no appeal to large numbers.
"""

from __future__ import annotations

import math

import numpy as np

from ..pauli.indexing import Floats
from .counts import CountSource
from .crossfit import ROUNDING
from .parities import ParitySource
from .programs import Plane
from .readout import Readout


def any_shots_margin(
    source: CountSource | ParitySource, plane: Plane, confidence: float
) -> tuple[float, float, float]:
    """Bound a hyperplane's expectation value from below.

    Args:
        source: Counts that measure every term.
        plane: The hyperplane.
        confidence: The one-sided level.

    Returns:
        The estimate, the margin to take from it, and the p-value of ``plane.bound``.
    """
    forms = plane.coefficients / np.maximum(source.taper, 1)
    value = float(forms @ source.sums)
    squares, exposure = source.squared_ranges(forms), source.exposure(plane.coefficients)

    def margin(alpha: float) -> float:
        if source.readout.counts is None:
            return ROUNDING + math.sqrt(squares * math.log(1 / alpha) / 2)
        shots = math.sqrt(squares * math.log(2 / alpha) / 2)
        return ROUNDING + shots + _calibration_bias(source.readout, exposure, alpha / 2)

    low, high = math.log(1e-300), 0.0
    for _ in range(50):
        middle = (low + high) / 2
        passed = value - margin(math.exp(middle)) > plane.bound
        low, high = (low, middle) if passed else (middle, high)
    return value, margin(1 - confidence), math.exp(high)


def _calibration_bias(readout: Readout, exposure: Floats, alpha: float) -> float:
    """Return the most that a wrong calibration can add, except with probability ``alpha``.

    If each qubit's flip probabilities are off by at most d, the outcomes on a Pauli's qubits are
    off by at most the sum of their d in total variation, whatever the state. The Pauli's estimate
    then moves by at most that times the range of its scores.
    """
    assert readout.counts is not None
    level = math.log(2 * readout.flips.size / alpha) / readout.counts.sum(axis=2)
    doubt = np.maximum(_reach(readout.flips, level), _reach(1 - readout.flips, level)).max(axis=1)
    return float(exposure @ doubt)


def _reach(seen: Floats, level: Floats) -> Floats:
    """Return how far above a proportion its chance may lie, by Chernoff's bound.

    The relative entropy of ``seen`` from a larger q is at least (q - seen)^2 / 2q.
    """
    return np.asarray(
        np.minimum(level + np.sqrt(level**2 + 2 * seen * level), np.sqrt(level / 2)).clip(
            max=1 - seen
        )
    )
