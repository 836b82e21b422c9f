"""Allocating a run's shots once, before its first, and keeping to that when it is resumed."""

import math
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..measurements.data import GUIDE, Measurements
from . import guidance
from .budget import Allocation, Setup
from .choice import ShotChoice
from .fingerprint import digest


def allocated(setup: Setup, earlier: Measurements | None) -> tuple[Allocation, Any]:
    """Return how the shots are shared, and what the run's ledger keeps of that.

    A device's errors change from day to day, and the allocation would change with them. So a
    resumed run keeps its weights while it is asked for the same bases, and always keeps its guide.
    """
    taking, calibrates = setup.taking, setup.readout == "calibrated"
    aim = taking.precision and (taking.precision, taking.total_shots)
    task = digest(setup.design.order, aim, calibrates or setup.readout == "given")
    kept = earlier.metadata["run"].get("allocation") if earlier else None
    if taking.shots is None and isinstance(kept, dict) and kept.get("task") == task:
        allocation = _restored(kept)
        if taking.total_shots and not aim:
            allocation = replace(allocation, total=taking.total_shots)
    elif earlier is not None and not taking.has_budget and taking.plan is None:
        allocation = Allocation({})
    else:
        allocation = guidance.allocate(setup)
        if earlier is not None and GUIDE in earlier.metadata:
            allocation = replace(allocation, record={})
    if allocation.total is None:
        return replace(allocation, calibration=float(calibrates)), None
    weights = {basis: float(weight) for basis, weight in sorted(allocation.weights.items())}
    calibration = float(allocation.calibration) if calibrates else 0.0
    allocation = replace(allocation, weights=weights, calibration=calibration)
    numbers = {name: value for name, value in vars(allocation).items() if name != "record"}
    return allocation, {**numbers, "task": task}


def _restored(kept: dict[str, Any]) -> Allocation:
    try:
        weights = {basis: float(weight) for basis, weight in kept["weights"].items()}
        numbers = float(kept["calibration"]), int(kept["total"]), int(kept["least"])
        if min(*weights.values(), *numbers) >= 0 and max(weights.values()) > 0:
            return Allocation(weights, *numbers)
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    raise InputError("cannot resume: the record of the run's budget is broken")


def spending_cap(taking: ShotChoice, allocation: Allocation) -> float:
    """Return the most shots that a run may spend. A precision is an aim, and no cap."""
    planned = None if taking.precision else allocation.total
    return taking.total_shots or planned or math.inf
