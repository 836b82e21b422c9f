"""Summaries of results, as a title and labelled rows, for a terminal and for a notebook.

Each ``result`` is a ``MagicResult``, whose module imports this one.
"""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from ..geometry.terms import sum_text
from ..simulation.outcome import Remainder
from ..states.prepared import GIVEN, MEASURED
from ..summary import Rows, counted
from ..tolerances import TOLERANCE
from .lifting import count_text
from .problems import Problem, Scale

_SHOWN_TERMS = 4
_WIDEST_LABEL = 16
_STOPS = {
    "decided": "stopped once the verdict was known",
    "time limit": "stopped at the time limit",
    "interrupted": "stopped by an interrupt",
    "stalled": "stopped by rounding",
    "bounded": "only a part of the state is known",
}
# From here on, M mostly counts stabilizers, and the summary gives the logical M too.
_ASTRONOMICAL = 100
# Noise of a few hundred shots a basis can fake an excess of this times 2^n.
_SLIGHT = 0.1


def reductions(problem: Problem) -> tuple[str, ...]:
    """Name the exact reductions of a problem."""
    frame, state = problem.frame, problem.state
    rest = state.remainder or Remainder()
    if rest.part:
        return ("light cone",) * state.light_cone
    counts = {
        "stabilizer": len(frame.stabilizers) - rest.num_checks,
        "check": rest.num_checks,
        "classical qubit": len(frame.zs) - problem.width,
        "maximally mixed qubit" if state.known is None else "unconstrained qubit": frame.num_mixed,
    }
    named = [counted(count, noun) for noun, count in counts.items() if count]
    return tuple(["light cone"] * state.light_cone + named)


def _rounded(value: float, digits: int, way: str) -> str:
    """Write a bound so that the text is still one, but for the rounding of a float."""
    rounded = Context(digits, way).create_decimal(f"{value:.13g}")
    return f"{float(rounded):.{digits}g}"


def headline(result: Any) -> str:
    """Write ``M = 1.414214``, or ``M >= 1.4`` for a value that is only a bound."""
    tight = result.upper - result.lower <= 1e-6 * max(1.0, result.upper)
    if result.converged and tight:
        return f"{result.name} = {result.value:{'.6f' if result.value < 10 else '.7g'}}"
    return f"{result.name} >= {_rounded(result.lower, 7, ROUND_FLOOR)}"


def bounds_text(result: Any) -> str:
    """Write both bounds, rounded outward, and why they are apart if they are."""
    lower, upper = _rounded(result.lower, 9, ROUND_FLOOR), _rounded(result.upper, 9, ROUND_CEILING)
    cause = "" if result.converged else f", not converged: {_STOPS.get(result.status, '')}"
    return f"[{lower}, {upper}]{cause}"


def verdict_text(result: Any) -> str:
    """Say whether the state has magic."""
    if result.is_magic is None:
        return "undecided" + ": these are averages of shots" * (result.state.origin == MEASURED)
    if result.is_magic:
        return "magic"
    if result.is_partial:
        return "magic not shown: a stabilizer mixture has the known values"
    return "no magic" + f", to within {result.tol:g}" * (result.tol > 1e-6)


def hyperplane_text(result: Any) -> str:
    """Write the largest terms of the hyperplane, without building a huge one."""
    size = result._problem.operator(result._proofs).size
    if size > 4**8 or result.num_qubits > _WIDEST_LABEL:
        return f"{count_text(size)} term{'s' * (size != 1)} on {result.num_qubits:,} qubits"
    hyperplane = result.hyperplane
    terms = {label: float(f"{value:.3g}") for label, value in hyperplane.terms.items()}
    return f"{sum_text(terms, _SHOWN_TERMS)} <= {hyperplane.bound:.6g}"


def is_within_precision(result: Any) -> bool:
    """Whether the rounding of a state in single precision could be all of a result's magic."""
    state, problem = result.state, result._problem
    if not state.precision:
        return False
    reach = state.precision / state.acceptance * problem.ceiling(state.num_qubits, 0)
    return bool(min(result.tol, TOLERANCE) < result.lower - problem.threshold <= reach)


def notes(result: Any) -> tuple[str, ...]:
    """Return the state's own notes, and those that depend on the value."""
    state, found = result.state, []
    excess = result.lower - result._problem.threshold
    if state.origin == MEASURED:
        found.append(
            "The values hold shot noise, so this proves nothing; use analyze_measurements."
        )
    elif (
        state.origin == GIVEN
        and result.is_magic
        and excess < _SLIGHT * 2 ** min(state.num_qubits, 8)
    ):
        found.append(
            "The given numbers were taken as exact. If they were measured or fitted, shot noise "
            "can look like this much magic; give the counts to analyze_measurements."
        )
    if is_within_precision(result):
        found.append(
            "The state was given in single precision, whose rounding can look like this much "
            "magic; compute it in double precision."
        )
    if (rest := state.remainder) is not None and rest.error > 1e-7 * rest.share:
        found.append(
            f"A series, or rounding in a very rare selection, leaves a weight of {rest.error:.2g} "
            "of the state unknown. The bounds allow for it."
        )
    if state.remainder is not None and state.remainder.part:
        found.append(
            f"The lower bound comes from {state.remainder.part}, and the upper one holds for "
            "every state of this width."
        )
    return (*state.notes, *found)


def _logical_rows(result: Any) -> Rows:
    """Give M of the sector that sets an astronomical M, and that sector's probability."""
    problem = getattr(result._problem, "main", result._problem)
    proofs, rest = result._proofs[: len(problem.programs)], result.state.remainder or Remainder()
    if not isinstance(problem, Scale) or result.lower < _ASTRONOMICAL or rest.part or not proofs:
        return []
    frame, sector = problem.frame, problem.worst_sector(proofs)[0]
    if not (checks := len(frame.stabilizers) + frame.num_classical):
        return []
    weight = problem.sectors[sector, 0]
    slack = rest.error * (2**problem.width + 2) * 2**frame.num_classical / rest.share
    lower, upper = (proofs[sector].lower - slack) / weight, (proofs[sector].upper + slack) / weight
    value = (
        f"{lower:.6f}" if upper - lower <= 1e-6 * upper else f">= {_rounded(lower, 7, ROUND_FLOOR)}"
    )
    acceptance = rest.share * weight / 2**frame.num_classical
    text = (
        f"{value} on {counted(problem.width, 'qubit')}, with an acceptance of {acceptance:.6g} by "
        f"the state's {counted(checks, 'check')}; each check doubles M - 1"
    )
    return [("logical M", text)]


def summary(result: Any) -> tuple[str, Rows]:
    """Summarise a result."""
    rows = [("verdict", verdict_text(result)), ("proven bounds", bounds_text(result))]
    if result.state.selected:
        rows.append(("acceptance", f"{result.acceptance:.6g}, by {result.state.selected}"))
    rows += _logical_rows(result)
    if result.is_magic and (threshold := getattr(result, "noise_threshold", None)):
        share = _rounded(min(99.99, 100 * threshold), 4, ROUND_FLOOR)
        more = " or more" * (result.is_partial or not result.converged or threshold > 0.9999)
        where = ", added after the selection" * bool(result.state.selected)
        rows.append(("noise threshold", f"{share}%{more} of white noise{where}"))
    if result.is_magic:
        rows.append(("hyperplane", hyperplane_text(result)))
    if result.reductions:
        left = counted(result._problem.width, "qubit")
        rows.append(("reductions", f"{', '.join(result.reductions)}; {left} left to solve"))
    if result.is_partial:
        rows.append(("unknown Paulis", "This is the least that fits; the state may have more."))
    rows += [("note", note) for note in result.notes]
    return f"{headline(result)} on {counted(result.num_qubits, 'qubit')}", rows
