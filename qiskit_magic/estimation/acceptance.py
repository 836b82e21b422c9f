"""The share of shots that pass a post-selection and a code, with its interval."""

from __future__ import annotations

import math

import numpy as np

from ..errors import warn_user
from ..measurements.data import Measurements
from .logical import LogicalPool
from .sources import Pool

_FALSE_ALARM = 1e-4


def level_of_each(data: Measurements, has_code: bool, confidence: float) -> float:
    """Return the level of the selection's and the code's interval. Both must hold together."""
    return math.sqrt(confidence) if has_code and data.selection else confidence


def acceptance_of(
    data: Measurements, pool: Pool, confidence: float, axis_error: float
) -> tuple[float, tuple[float, float]]:
    """Return the acceptance and its interval: Clopper and Pearson's for a selection, times <Π>."""
    numbers = np.ones(3)
    if data.selection:
        from scipy.special import betaincinv

        kept, total = sum(data.shots.values()), sum(data.total_shots.values())
        tail = (1 - level_of_each(data, isinstance(pool, LogicalPool), confidence)) / 2
        high = betaincinv(kept + 1, total - kept, 1 - tail) if kept < total else 1
        numbers *= betaincinv(kept, total - kept + 1, tail), kept / total, high
    if isinstance(pool, LogicalPool):
        reach = pool.reach + axis_error * pool.acceptance_tilt
        numbers *= np.clip(pool.acceptance + np.array([-reach, 0, reach]), 0, 1)
    low, value, high = numbers.tolist()
    return value, (low, high)


def selection_notes(data: Measurements) -> list[str]:
    """Name the classical bits that were averaged over, and warn if bases are selected unalike."""
    patterns = {pattern for rows in data.clbit_counts.values() for pattern in rows}
    varying = {
        bit
        for bit, values in enumerate(reversed(list(zip(*patterns, strict=True))))
        if {"0", "1"} <= set(values) and bit not in data.selection
    }
    notes = []
    if varying:
        names = ", ".join(repr(name) for name, bits in data.registers.items() if varying & {*bits})
        notes.append(
            f"The circuit's own classical bits{f' in {names}' * bool(names)} were averaged over. "
            "postselect= selects on them."
        )
    if data.selection and (cause := _uneven_acceptance(data)):
        notes.append(cause)
        warn_user(cause)
    return notes


def _uneven_acceptance(data: Measurements) -> str | None:
    """Test each basis against the mean acceptance, by Chernoff's bound."""
    taken, accepted = data.total_shots, data.shots
    totals = np.array(list(taken.values()), dtype=float)
    rates = np.array([accepted.get(basis, 0) for basis in taken]) / totals
    if (mean := rates @ totals / totals.sum()) >= 1:
        return None
    sides = ((rates, mean), (1 - rates, 1 - mean))
    surprise = totals * sum(p * np.log(np.maximum(p, 1e-300) / q) for p, q in sides)
    if surprise[worst := surprise.argmax()] < math.log(2 * len(taken) / _FALSE_ALARM):
        return None
    return (
        f"The acceptance is {rates[worst]:.3f} in basis {list(taken)[worst]} and {mean:.3f} "
        "overall. A selection that is not the same event in every basis, or drift, can look like "
        "magic, and the intervals do not cover it."
    )
