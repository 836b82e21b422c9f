"""The quantities that a study can report, and the cells that each puts in a row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

Row = dict[str, Any]

#: The quantities that come with bounds and a verdict, and their values without magic.
BOUNDED = {"monotone": 1.0, "witness": 0.0, "robustness": 1.0}

#: Every quantity, and how a heading or a legend writes it.
HEADINGS = {
    "monotone": "M",
    "witness": "W",
    "robustness": "robustness",
    "stabilizer_norm": "stabilizer norm",
    "stabilizer_renyi_entropy": "Rényi entropy",
    "stabilizer_fidelity": "stabilizer fidelity",
}

_SHARED = ("is_magic", "converged", "num_qubits", "p_value", "confidence", "is_lower_bound")


def reserved_names() -> set[str]:
    """Return the name of every column that a result can fill."""
    ends = {f"{name}_{end}" for name in BOUNDED for end in ("lower", "upper", "std_error")}
    return {*HEADINGS, *ends, *_SHARED, "mitigated"}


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
    return row


def measured_row(estimate: Any) -> Row:
    """Return the cells of a ``MagicEstimate``."""
    row: Row = {}
    for name in ("monotone", "witness"):
        each = getattr(estimate, name)
        numbers = (each.value, *each.interval, each.std_error)
        for suffix, number in zip(("", "_lower", "_upper", "_std_error"), numbers, strict=True):
            row[name + suffix] = float(number)
    shared = ("is_magic", "p_value", "confidence", "is_lower_bound", "mitigated", "num_qubits")
    return row | {name: getattr(estimate, name) for name in shared}
