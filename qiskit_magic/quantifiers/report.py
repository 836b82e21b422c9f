"""Summaries of results, as a title and labelled rows, for a terminal and for a notebook.

Each ``result`` is a ``MagicResult``, whose module imports this one.
"""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from ..errors import Advice, Remedy
from ..geometry.terms import sum_text
from ..pauli.indexing import MAX_QUBITS
from ..simulation.outcome import Remainder
from ..states.provenance import GIVEN
from ..summary import Rows, counted
from .bounds import is_magic
from .lifting import count_text
from .problems import Problem, Scale
from .quantities import DIRECT, PROVEN, QUANTITIES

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
    cone = ("light cone",) if state.light_cone else ()
    if rest.part:
        return cone
    counts = {
        "stabilizer": len(frame.stabilizers) - rest.num_checks,
        "check": rest.num_checks,
        "classical qubit": len(frame.zs) - problem.width,
        "maximally mixed qubit" if state.known is None else "unconstrained qubit": frame.num_mixed,
    }
    return (*cone, *(counted(count, noun) for noun, count in counts.items() if count))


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
        from_shots = result.state.provenance.from_shots
        return "undecided: these are averages of shots" if from_shots else "undecided"
    if result.is_magic:
        return "magic"
    if result.is_partial:
        return "magic not shown: a stabilizer mixture has the known values"
    return f"no magic, to within {result.tol:g}" if result.tol > 1e-6 else "no magic"


def is_by_signs(result: Any) -> bool:
    """Tell whether the hyperplane is sign(p), which has a term for nearly every Pauli."""
    return bool(result._problem.proving(result._proofs)[0].width > MAX_QUBITS)


def hyperplane_text(result: Any) -> str:
    """Write the largest terms of the hyperplane, without building a huge one."""
    if is_by_signs(result):
        return "the sign of each Pauli value, which gives the bound of the stabilizer norm"
    size = result._problem.operator(result._proofs).size
    if size > 4**8 or result.num_qubits > _WIDEST_LABEL:
        terms = "1 term" if size == 1 else f"{count_text(size)} terms"
        return f"{terms} on {result.num_qubits:,} qubits"
    hyperplane = result.hyperplane
    rounded = {label: float(f"{value:.3g}") for label, value in hyperplane.terms.items()}
    return f"{sum_text(rounded, _SHOWN_TERMS)} <= {hyperplane.bound:.6g}"


def notes(result: Any) -> tuple[str, ...]:
    """Return the state's own notes, and those that depend on the value."""
    state, threshold, rest = result.state, result._problem.threshold, result.state.remainder
    is_slight = result.lower - threshold < _SLIGHT * 2 ** min(state.num_qubits, 8)
    found: list[str] = []
    if state.provenance.from_shots:
        cause = "The values hold shot noise, so this proves nothing"
        found.append(Advice(cause, Remedy("use {}.", "analyze_measurements")))
    elif state.origin == GIVEN and result.is_magic and is_slight:
        cause = (
            "The given numbers were taken as exact. If they were measured or fitted, shot noise "
            "can look like this much magic"
        )
        found.append(Advice(cause, Remedy("give the counts to {}.", "analyze_measurements")))
    elif result.is_magic is None and is_magic(result.lower, result.upper, threshold, result.tol):
        found.append(
            "The state was given in single precision or with few digits, whose rounding can look "
            "like this much magic; compute it in double precision."
        )
    if rest is not None and rest.error > 1e-7 * rest.share:
        found.append(
            f"A series, or rounding in a very rare selection, leaves a weight of {rest.error:.2g} "
            "of the state unknown. The bounds allow for it."
        )
    if rest is not None and rest.part:
        found.append(
            f"The lower bound comes from {rest.part}, and the upper one holds for "
            "every state of this width."
        )
    elif result._problem.width > MAX_QUBITS and not result.converged:
        best = result._problem.proving(result._proofs)[0].state.remainder
        source = best.part if best and best.part else "the signs of the Pauli values"
        source = "one sector" if best and best.num_checks and not best.part else source
        found.append(
            f"No scan is possible at this width. The lower bound comes from {source}, and the "
            "upper one from random stabilizer groups, of which more time gives more."
        )
    return (*state.notes, *found)


def _logical_rows(result: Any) -> Rows:
    """Give M of the sector that sets an astronomical M, and that sector's probability."""
    problem, proofs = result._problem.proving(result._proofs)
    rest = problem.state.remainder or Remainder()
    if not isinstance(problem, Scale) or result.lower < _ASTRONOMICAL or rest.part or not proofs:
        return []
    frame, sector = problem.frame, problem.worst_sector(proofs)[0]
    checks = len(frame.stabilizers) + frame.num_classical
    if not checks:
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
    threshold = getattr(result, "noise_threshold", None)
    if result.is_magic and threshold:
        share = _rounded(min(99.99, 100 * threshold), 4, ROUND_FLOOR)
        more = " or more" if result.is_partial or not result.converged or threshold > 0.9999 else ""
        where = ", added after the selection" if result.state.selected else ""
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


def deciding_result(results: Mapping[str, Any]) -> Any:
    """Return the result that gives the verdict: under a time limit, M may leave it open."""
    proven = [result for name, result in results.items() if name in PROVEN and result is not None]
    return next((result for result in proven if result.is_magic), proven[0])


def joint_summary(results: Mapping[str, Any]) -> tuple[str, Rows]:
    """Summarise results by quantity, among them M. ``None`` is one that was not computed."""
    monotone = results["monotone"]
    values = [(QUANTITIES[name].label, _value_text(name, x)) for name, x in results.items()]
    rows = summary(monotone)[1]
    facts = [row for row in rows if row[0] not in ("verdict", "proven bounds", "note")]
    remarks = [row for row in rows if row[0] == "note"]
    verdict = ("verdict", verdict_text(deciding_result(results)))
    title = f"Magic of {counted(monotone.num_qubits, 'qubit')}, with proven bounds"
    return title, [verdict, *values[:2], *facts, *values[2:], *remarks]


def _value_text(name: str, value: Any) -> str:
    if value is None:
        return "not computed"
    if name in DIRECT:
        digits = ".6f" if value >= 0.01 or value < 1e-15 else ".4g"
        return f"{value:{digits}}{DIRECT[name].meaning}"
    number = headline(value).partition(" = ")[2]
    return f"{number}, bounds {bounds_text(value)}" if number else f"bounds {bounds_text(value)}"
