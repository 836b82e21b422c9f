"""Magic under white noise, ρ_p = (1 − p)ρ + p I/2ⁿ, from the results for ρ alone.

The scale of ρ_p is (1 − p) times that of ρ, which gives M at any width. The other quantities are
solved row by row where ρ_p is narrow enough, and are otherwise bounded by convexity.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..pauli.dense import DENSE_QUBITS
from ..pauli.indexing import MAX_QUBITS
from ..quantifiers.batch import Solved, solve_state
from ..quantifiers.bounds import implied_bounds, is_close, is_magic
from ..quantifiers.choice import LONG_FROM
from ..quantifiers.error_rate import Compared
from .display import BOUNDED
from .method import Method
from .noisy_state import NoisyState
from .table import Bounded, Study


def white_noise_study(noisy: NoisyState, strengths: Sequence[float], method: Method) -> Study:
    """Make the table of a sweep of white noise."""
    others = [name for name in method.quantities if not _is_solved_by_row(name, noisy, method)]
    before = Solved()
    if others:
        names = list(dict.fromkeys(["monotone", *others]))
        state = Compared(noisy.selected, noisy.ideal if "infidelity" in others else None)
        before = solve_state(state, names, method.solve)
    if before.interrupted:
        raise KeyboardInterrupt
    found = [Solved()] * len(strengths)
    if len(others) < len(method.quantities):
        names = [name for name in method.solved_names if name not in others]
        examined = (noisy.examine(p, method) for p in strengths)
        found = method.solve_rows(examined, len(strengths), names)
    rows, derived = [], []
    for strength, row in zip(strengths, found, strict=False):
        share, acceptance = noisy.white_share(strength)
        rows.append(replace(row, acceptance=acceptance, state_notes=row.notes + before.notes))
        derived.append({name: _diluted(name, before.results, share) for name in others})
    heads = [{"strength": p} for p in strengths]
    return method.exact_study("sweep", noisy.label, heads, rows, noisy.choice, derived)


def _is_solved_by_row(name: str, noisy: NoisyState, method: Method) -> bool:
    if name in ("monotone", "stabilizer_renyi_entropy", *method.functions):
        return name != "monotone"
    state, solve = noisy.selected, method.solve
    if state.num_qubits > DENSE_QUBITS or not state.is_whole:
        return False
    # White noise turns each stabilizer into a classical qubit, and the program of a distance has
    # to hold those too.
    patient = solve.allow_long or solve.time_limit is not None
    width = state.num_qubits - state.reduced.frame.num_mixed
    return BOUNDED.get(name) != 0 or width <= (MAX_QUBITS if patient else LONG_FROM - 1)


def _diluted(name: str, before: Mapping[str, Any], p: float) -> Bounded | float:
    """Return a quantity of ρ_p, or bounds on it."""
    monotone, own = before["monotone"], before[name]
    if name not in BOUNDED:  # The norm and the fidelities are affine in p, and 2^-n at p = 1.
        mixed = math.ldexp(1, -monotone.num_qubits)
        return (1 - p) * float(own) + p * (1 - mixed if name == "infidelity" else mixed)
    ends = (monotone.lower, monotone.upper)
    low, high = (max(1.0, (1 - p) * end) if p < 1 else 1.0 for end in ends)
    reach = (1 - p) * monotone.rounding_reach
    verdict = is_magic(low, high, 1, monotone.tol, monotone.state.provenance, reach)
    floor = BOUNDED[name]
    if name != "monotone":
        # ρ_p is this share of ρ, and for the rest the stabilizer mixture at p = 1 - 1/M.
        share = (high - 1) / (monotone.upper - 1) if 1 < high < math.inf else float(high > 1)
        most = floor + share * (own.upper - floor) if share else floor
        # The robustness is a norm, with (1 - p)ρ = ρ_p - p I/2^n.
        least = (1 - p) * own.lower - p if name == "robustness" or p == 0 else floor
        bounds = {"monotone": (low, high), name: (min(most, max(floor, least)), most)}
        low, high = implied_bounds(bounds, monotone.num_qubits)[name]
    converged = is_close(low, high, monotone.tol)
    return Bounded(low, high, converged, verdict, monotone.is_partial, monotone.num_qubits)
