"""The cells that an exact result or an estimate puts in a row of a study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..quantifiers.names import QUANTITIES

Row = dict[str, Any]

#: The quantities that come with bounds and a verdict, and their values without magic.
BOUNDED = {name: each.threshold for name, each in QUANTITIES.items() if each.threshold is not None}

#: The columns that can be drawn, with their headings.
PLOTTED = {name: each.label for name, each in QUANTITIES.items()} | {"acceptance": "acceptance"}

#: The quantities that shots can estimate.
MEASURABLE = ("monotone", "witness", "robustness")


def solved_row(results: Mapping[str, Any]) -> Row:
    """Return the cells of one state's exact results, which are given by quantity."""
    row: Row = {}
    for name, result in results.items():
        row[name] = float(result)
        if name in BOUNDED:
            row |= {f"{name}_lower": float(result.lower), f"{name}_upper": float(result.upper)}
    if bounded := [results[name] for name in BOUNDED if name in results]:
        verdicts = (result.is_magic for result in bounded if result.is_magic is not None)
        row["is_magic"] = next(verdicts, None)
        row["converged"] = all(result.converged for result in bounded)
        row["is_lower_bound"] = bounded[0].is_partial
        row["num_qubits"] = bounded[0].num_qubits
        row["is_partial"] = bounded[0].is_partial
    return row


def estimates_of(estimate: Any) -> dict[str, Any]:
    """Return the ``Estimate`` of each quantity that a ``MagicEstimate`` holds."""
    found = {name: getattr(estimate, name, None) for name in MEASURABLE}
    return {name: each for name, each in found.items() if each is not None}


def measured_row(
    estimate: Any, quantities: tuple[str, ...] | None = None, selected: bool = False
) -> Row:
    """Return the cells of a ``MagicEstimate``, with its acceptance if runs were ``selected``."""
    found, row = estimates_of(estimate), {}
    for name in quantities or found:
        each = found[name]
        numbers = (each.value, *each.interval, each.std_error)
        for suffix, number in zip(("", "_lower", "_upper", "_std_error"), numbers, strict=True):
            row[name + suffix] = float(number)
    shared = ("is_magic", "p_value", "confidence", "is_lower_bound", "mitigated", "num_qubits")
    row |= {name: getattr(estimate, name) for name in (*shared, "is_partial", "axis_tolerance")}
    if selected:
        numbers = (estimate.acceptance, *estimate.acceptance_interval)
        names = ("acceptance", "acceptance_lower", "acceptance_upper")
        row |= dict(zip(names, map(float, numbers), strict=True))
    return row


def is_pinned(row: Row, name: str, gap: float) -> bool:
    """Whether a quantity's proven bounds are within this relative gap. An estimate has none."""
    if name not in BOUNDED or "confidence" in row:
        return True
    lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
    return bool(upper - lower <= gap * max(1.0, lower))
