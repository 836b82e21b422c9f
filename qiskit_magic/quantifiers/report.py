"""Summaries of results, as a title and labelled rows, for a terminal and for a notebook."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING

from ..geometry.terms import sum_text
from ..summary import Rows, counted

if TYPE_CHECKING:
    from .problems import Problem
    from .results import MagicResult

_SHOWN_TERMS = 4
_WIDEST_LABEL = 16
_STOPS = {
    "decided": "once the verdict was known",
    "time limit": "at the time limit",
    "interrupted": "by an interrupt",
    "stalled": "by rounding",
}


def reductions(problem: Problem) -> tuple[str, ...]:
    """Name the exact reductions of a problem."""
    frame, state = problem.frame, problem.state
    counts = {
        "stabilizer": len(frame.stabilizers),
        "classical qubit": len(frame.zs) - problem.width,
        "maximally mixed qubit" if state.known is None else "unconstrained qubit": frame.num_mixed,
    }
    named = [counted(count, noun) for noun, count in counts.items() if count]
    return tuple(["light cone"] * state.light_cone + named)


def _rounded(value: float, digits: int, way: str) -> str:
    """Write a bound so that the text is still one, but for the rounding of a float."""
    rounded = Context(digits, way).create_decimal(f"{value:.13g}")
    return f"{float(rounded):.{digits}g}"


def headline(result: MagicResult) -> str:
    """Write ``M = 1.414214``, or ``M >= 1.4`` for a value that is only a bound."""
    tight = result.upper - result.lower <= 1e-6 * max(1.0, result.upper)
    if result.converged and tight:
        return f"{result.name} = {result.value:{'.6f' if result.value < 10 else '.7g'}}"
    return f"{result.name} >= {_rounded(result.lower, 7, ROUND_FLOOR)}"


def bounds_text(result: MagicResult) -> str:
    """Write both bounds, rounded outward, and why they are apart if they are."""
    lower, upper = _rounded(result.lower, 9, ROUND_FLOOR), _rounded(result.upper, 9, ROUND_CEILING)
    cause = "" if result.converged else f", not converged: stopped {_STOPS.get(result.status, '')}"
    return f"[{lower}, {upper}]{cause}"


def verdict_text(result: MagicResult) -> str:
    """Say whether the state has magic."""
    if result.is_magic is None:
        return "undecided"
    if result.is_magic:
        return "magic"
    if result.is_partial:
        return "magic not shown: a stabilizer mixture has the known values"
    return "no magic" + f", to within {result.tol:g}" * (result.tol > 1e-6)


def hyperplane_text(result: MagicResult) -> str:
    """Write the largest terms of the hyperplane, without building a huge one."""
    from .lifting import count_text

    size = result._problem.operator(result._proofs).size
    if size > 4**8 or result.num_qubits > _WIDEST_LABEL:
        return f"{count_text(size)} term{'s' * (size != 1)} on {result.num_qubits:,} qubits"
    hyperplane = result.hyperplane
    terms = {label: float(f"{value:.3g}") for label, value in hyperplane.terms.items()}
    return f"{sum_text(terms, _SHOWN_TERMS)} <= {hyperplane.bound:.6g}"


def summary(result: MagicResult) -> tuple[str, Rows]:
    """Summarise a result."""
    rows = [("verdict", verdict_text(result)), ("proven bounds", bounds_text(result))]
    if result.is_magic and (threshold := getattr(result, "noise_threshold", None)):
        share = _rounded(min(99.99, 100 * threshold), 4, ROUND_FLOOR)
        more = " or more" * (result.is_partial or not result.converged or threshold > 0.9999)
        rows.append(("noise threshold", f"{share}%{more} of white noise"))
    if result.is_magic:
        rows.append(("hyperplane", hyperplane_text(result)))
    if result.reductions:
        left = counted(result._problem.width, "qubit")
        rows.append(("reductions", f"{', '.join(result.reductions)}; {left} left to solve"))
    if result.is_partial:
        rows.append(("unknown Paulis", "This is the least that fits; the state may have more."))
    return f"{headline(result)} on {counted(result.num_qubits, 'qubit')}", rows
