"""Where the shots of a run go."""

from collections import Counter

from ..budget import Allocation, Setup


def allocate(setup: Setup) -> Allocation:
    """Share the budget evenly."""
    weights = Counter(setup.design.order)
    calibration = weights.total() / 4 if setup.readout == "calibrated" else 0
    return Allocation(dict(weights), calibration, setup.taking.total_shots)
