"""Magic under white noise, ρ_p = (1 − p)ρ + p I/2ⁿ, from the results for ρ alone.

The scale of ρ_p is (1 − p) times that of ρ, which gives M at any width. The other quantities are
solved row by row where ρ_p is narrow enough, and are otherwise bounded by convexity.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..pauli.dense import DENSE_QUBITS
from ..pauli.indexing import MAX_QUBITS
from ..quantifiers.batch import Solved, solve_state, solve_states
from ..quantifiers.bounds import implied_bounds, is_close, is_magic
from ..quantifiers.choice import LONG_FROM, SolveChoice
from .display import BOUNDED
from .method import Method
from .noisy_state import NoisyState
from .table import Study


@dataclass(frozen=True)
class Diluted:
    """Proven bounds on a quantity of ρ_p, with what a row needs of a result."""

    lower: float
    upper: float
    converged: bool
    is_magic: bool | None
    is_partial: bool
    num_qubits: int

    def __float__(self) -> float:
        return self.lower


def white_noise_study(noisy: NoisyState, strengths: Sequence[float], method: Method) -> Study:
    """Make the table of a sweep of white noise."""
    solved = [name for name in method.quantities if _is_solved_by_row(name, noisy, method.solve)]
    others = [name for name in method.quantities if name not in solved]
    before = Solved()
    if others:
        names = list(dict.fromkeys(["monotone", *others]))
        before = solve_state(noisy.selected, names, method.solve)
    if before.interrupted:
        raise KeyboardInterrupt
    found = [Solved()] * len(strengths)
    if solved:
        found = solve_states(map(noisy.at, strengths), solved, method.solve, count=len(strengths))
    rows, derived = [], []
    for strength, row in zip(strengths, found, strict=False):
        share, acceptance = noisy.white_share(strength)
        rows.append(replace(row, acceptance=acceptance, state_notes=row.notes + before.notes))
        derived.append({name: _diluted(name, before.results, share) for name in others})
    heads = [{"strength": p} for p in strengths]
    return method.exact_study("sweep", noisy.label, heads, rows, noisy.choice, derived)


def _is_solved_by_row(name: str, noisy: NoisyState, solve: SolveChoice) -> bool:
    if name in ("monotone", "stabilizer_renyi_entropy"):
        return name != "monotone"
    state = noisy.selected
    if state.num_qubits > DENSE_QUBITS or not state.is_whole:
        return False
    # White noise turns each stabilizer into a classical qubit, and the program of a distance has
    # to hold those too.
    patient = solve.allow_long or solve.time_limit is not None
    width = state.num_qubits - state.reduced.frame.num_mixed
    return BOUNDED.get(name) != 0 or width <= (MAX_QUBITS if patient else LONG_FROM - 1)


def _diluted(name: str, before: Mapping[str, Any], p: float) -> Diluted | float:
    """Return a quantity of ρ_p, or bounds on it."""
    monotone, own = before["monotone"], before[name]
    if name not in BOUNDED:  # The norm and the fidelity are affine in p, and 2^-n at p = 1.
        return (1 - p) * float(own) + math.ldexp(p, -monotone.num_qubits)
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
    return Diluted(low, high, converged, verdict, monotone.is_partial, monotone.num_qubits)
