"""The summary of several quantifiers of one state, built on that of a single result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..summary import Rows, counted
from .names import QUANTITIES
from .report import bounds_text, headline, summary, verdict_text

_MEANINGS = {
    "stabilizer_norm": " (above 1 proves magic)",
    "stabilizer_renyi_entropy": " bits, of order 2 (a test of magic for pure states only)",
    "stabilizer_fidelity": " with the nearest stabilizer state",
}


def deciding_result(results: Mapping[str, Any]) -> Any:
    """Return the result that gives the verdict: under a time limit, M may leave it open."""
    proven = [x for name, x in results.items() if x is not None and QUANTITIES[name].is_proven]
    return next((result for result in proven if result.is_magic), proven[0])


def joint_summary(results: Mapping[str, Any]) -> tuple[str, Rows]:
    """Summarise results by quantity, among them M. ``None`` is one that was not computed."""
    monotone = results["monotone"]
    values = [(QUANTITIES[name].label, _value_text(name, x)) for name, x in results.items()]
    about_m = [row for row in summary(monotone)[1] if row[0] not in ("verdict", "proven bounds")]
    facts, notes = ([row for row in about_m if (row[0] == "note") == last] for last in (0, 1))
    verdict = ("verdict", verdict_text(deciding_result(results)))
    title = f"Magic of {counted(monotone.num_qubits, 'qubit')}, with proven bounds"
    return title, [verdict, *values[:2], *facts, *values[2:], *notes]


def _value_text(name: str, value: Any) -> str:
    if value is None:
        return "not computed"
    if not QUANTITIES[name].is_proven:
        return f"{value:{'.6f' if value >= 0.01 or value < 1e-15 else '.4g'}}{_MEANINGS[name]}"
    _, is_equal, number = headline(value).partition(" = ")
    return f"{number}, " * bool(is_equal) + f"bounds {bounds_text(value)}"
