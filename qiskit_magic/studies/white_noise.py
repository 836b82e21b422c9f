"""Magic under white noise, ρ_p = (1 − p)ρ + p I/2ⁿ, from the results for ρ alone.

The scale of ρ_p is (1 − p) times that of ρ, which gives M at any width. The other quantities are
solved row by row where ρ_p is narrow enough, and are otherwise bounded by convexity.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..pauli.dense import DENSE_QUBITS
from ..pauli.indexing import MAX_QUBITS
from ..quantifiers.stopping import LONG_FROM, verdict
from ..states.prepared import MEASURED
from .channels import NoisyState
from .rows import BOUNDED
from .solving import Solved, Solver
from .table import distinct_notes


@dataclass(frozen=True)
class Bounds:
    """Proven bounds on a quantity of ρ_p, with what a row needs of a result."""

    lower: float
    upper: float
    converged: bool
    is_magic: bool | None
    is_partial: bool
    num_qubits: int

    def __float__(self) -> float:
        return self.lower


def solve_under_white_noise(
    noisy: NoisyState, strengths: Sequence[float], solver: Solver
) -> list[Solved]:
    """Return what is known of the state at each strength."""
    state, names = noisy.selected, solver.quantities
    solved = [name for name in names if _is_solved_by_row(name, noisy, solver)]
    derived = [name for name in names if name not in solved]
    before = solver.only(["monotone", *derived]).one(state) if derived else {}
    if solved:
        found = solver.only(solved).run(map(noisy.at, strengths), len(strengths))
    else:
        found = [Solved() for _ in strengths]
    rows = []
    for strength, row in zip(strengths, found, strict=False):
        share, acceptance = noisy.white_share(strength)
        values = {name: _diluted(name, before, share) for name in derived}
        notes = distinct_notes([row, *before.values()])
        rows.append(replace(row, derived=values, acceptance=acceptance, notes=notes))
    return rows


def _is_solved_by_row(name: str, noisy: NoisyState, solver: Solver) -> bool:
    if name in ("monotone", "stabilizer_renyi_entropy"):
        return name != "monotone"
    if (state := noisy.selected).num_qubits > DENSE_QUBITS or noisy.is_known_in_part:
        return False
    # White noise turns each stabilizer into a classical qubit, and the program of a distance has
    # to hold those too.
    patient = solver.allow_long or solver.time_limit is not None
    width = state.num_qubits - state.reduced.frame.num_mixed
    return BOUNDED.get(name) != 0 or width <= (MAX_QUBITS if patient else LONG_FROM - 1)


def _diluted(name: str, before: dict[str, Any], p: float) -> Bounds | float:
    """Return a quantity of ρ_p, or bounds on it."""
    monotone, own = before["monotone"], before[name]
    if name not in BOUNDED:  # The norm and the fidelity are affine in p, and 2^-n at p = 1.
        return (1 - p) * float(own) + math.ldexp(p, -monotone.num_qubits)
    low, high = (
        max(1.0, (1 - p) * end) if p < 1 else 1.0 for end in (monotone.lower, monotone.upper)
    )
    is_magic, floor = verdict(low, high, 1, monotone.tol), BOUNDED[name]
    if is_magic and monotone.state.origin == MEASURED:  # Shot noise proves nothing.
        is_magic = None
    if name != "monotone":
        # ρ_p is this share of ρ, and for the rest the stabilizer mixture at p = 1 - 1/M.
        share = (high - 1) / (monotone.upper - 1) if 1 < high < math.inf else float(high > 1)
        high = floor + share * (own.upper - floor) if share else floor
        # A hyperplane of bound 1 has no coefficient above 1, so W >= M - 1. And the robustness
        # is a norm, with (1 - p)ρ = ρ_p - p I/2^n.
        low = {"witness": low - 1, "robustness": (1 - p) * own.lower - p}.get(name, floor)
        low = min(high, max(floor, low, own.lower if p == 0 else floor))
    converged = high - low <= monotone.tol * max(1.0, high)
    return Bounds(low, high, converged, is_magic, monotone.is_partial, monotone.num_qubits)
