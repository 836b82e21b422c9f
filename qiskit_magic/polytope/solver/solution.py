"""Two bounds and the proof of each: as a solve returns them, and as it improves them."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ...pauli.indexing import Floats
from ..stabilizers import States, mix, state_vectors
from ..symmetry import Symmetry, as_generators, symmetrize
from .program import Program, checked_sum, lower_from, proven_upper, upper_from
from .unbiased_bases import cover_cost, cover_states, cover_weights

Status = Literal["converged", "time limit", "interrupted", "stalled"]

#: The most rows for which a decomposition is solved again.
_FEW_ROWS = 256


@dataclass(frozen=True, eq=False)
class Solution:
    """Proven bounds on a program's optimum.

    Attributes:
        program: What was solved.
        lower: The bound that the hyperplane proves.
        upper: The bound that the decomposition proves.
        coefficients: The hyperplane's a.
        bound: Its b(a), from an exact scan. One that a time limit hurried proves a larger number.
        floor: The least a.S, for the robustness. Otherwise NaN.
        states: The states of the best iterate, one for each orbit.
        weights: Their weights.
        symmetry: Generators of the qubit permutations that make the orbits.
        status: Why the solve ended.
        timings: Seconds in each kind of work, and the numbers of first-order ``rounds``, Newton
            ``steps`` and ``exact scans``.
    """

    program: Program
    lower: float
    upper: float
    coefficients: Floats
    bound: float
    floor: float
    states: States
    weights: Floats
    symmetry: Symmetry = ()
    status: Status = "stalled"
    timings: dict[str, float] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release stored the symmetry as blocks of freely swapped qubits.
        symmetry = as_generators(state["symmetry"], state["program"].num_qubits)
        vars(self).update(state, symmetry=symmetry)

    def but(self, **changes: Any) -> "Solution":
        """Return a copy with some changes. ``dataclasses.replace`` is too slow for every step."""
        other = object.__new__(Solution)
        vars(other).update(vars(self), **changes)
        return other

    def decomposition(self, *, tidy: bool = True) -> tuple[States, Floats]:
        """Return the states and the weights that prove ``upper``.

        For the scale and the robustness they give a point within the program's ranges, to rounding.
        For the witness they give the mixture nearest to those. ``tidy`` looks for fewer states.
        """
        states, weights = symmetrize(self.states, self.weights, self.symmetry)
        if self.program.kind == "witness":
            weights = weights / weights.sum()
        else:
            more, extra = self._rest(mix(states, weights))
            states, weights = np.vstack([states, more]), np.concatenate([weights, extra])
        states, weights = states[weights != 0], weights[weights != 0]
        if tidy:
            return _fewer_states(self.program, states, weights, self.upper)
        return states, weights

    def proven_upper(self) -> float:
        """Return what the decomposition proves, without writing out its orbits."""
        point, size = checked_sum(self.program, self.states, self.weights, self.symmetry)
        if self.program.kind != "witness":
            # The rest is not averaged: it also makes up for a symmetry that holds only nearly.
            more, extra = checked_sum(self.program, *self._rest(point))
            point, size = point + more, size + extra
        return upper_from(self.program, point, size)

    def _rest(self, point: Floats) -> tuple[States, Floats]:
        """Return the states and weights that take an iterate's Sx into the ranges."""
        signed = self.program.kind == "robustness"
        extra = cover_weights(self.program.residual(point), signed=signed)
        if signed:
            extra += (1 - point[0]) / len(extra)
        return cover_states(self.program.num_qubits), extra


def _fewer_states(
    program: Program, states: States, weights: Floats, upper: float
) -> tuple[States, Floats]:
    """Solve again on the heavy states alone, and keep the answer if it still proves ``upper``.

    An interior point gives every state some weight. This leaves at most one state for each row.
    """
    known = np.flatnonzero(np.isfinite(program.low))[int(program.kind == "scale") :]
    if not len(weights) or len(program.low) > _FEW_ROWS or not len(known):
        return states, weights
    from scipy.optimize import nnls

    target = mix(states, weights)[known]
    for cutoff in (1e-3, 1e-5):
        heavy = np.abs(weights) > cutoff * np.abs(weights).max()
        signs = np.sign(weights[heavy])
        try:
            amounts = nnls(state_vectors(states[heavy])[:, known].T * signs, target)[0]
        except RuntimeError:
            continue
        used = amounts > 1e-14
        fewer = states[heavy][used], (signs * amounts)[used]
        if not used.any():
            continue
        if program.kind == "witness":
            fewer = fewer[0], fewer[1] / fewer[1].sum()
        missed = np.abs(program.residual(mix(*fewer))).sum() * (program.kind != "witness")
        if missed < 1e-11 and proven_upper(program, *fewer) <= upper + 1e-12:
            return fewer
    return states, weights


class BestProofs:
    """Keeps the best proof of each side.

    ``best`` is replaced in one assignment, so Ctrl-C can never part a bound from its proof. The
    first bounds need no scan: one Pauli is a hyperplane with b = 1, and a basis is a decomposition.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        origin = np.zeros(len(program.low))
        nearest = program.residual(origin)
        coefficients = origin.copy()
        largest = np.abs(nearest).argmax()
        coefficients[largest] = np.sign(nearest[largest])
        bound = float(coefficients.any())
        floor = -bound if program.kind == "robustness" else np.nan
        count = 0 if program.kind == "scale" else 2**program.num_qubits
        origin[0] = total = float(count > 0)
        self.best = Solution(
            program,
            lower_from(program, coefficients, bound, floor),
            self._upper(origin, total),
            coefficients,
            bound,
            floor,
            cover_states(program.num_qubits)[:count],
            np.full(count, 0.5**program.num_qubits),
        )

    def _upper(self, point: Floats, size: float) -> float:
        """Return the cost of the decomposition that ``Solution.decomposition`` would build."""
        program = self.program
        if program.kind == "witness":
            return upper_from(program, point, size)
        signed = program.kind == "robustness"
        rest = cover_cost(program.residual(point), signed=signed)
        return float(size + rest + signed * abs(1 - point[0]))

    def offer_hyperplane(self, coefficients: Floats, bound: float, floor: float = np.nan) -> float:
        """Return what a hyperplane proves, given its exact bounds, and keep it if it is best."""
        lower = lower_from(self.program, coefficients, bound, floor)
        if lower > self.best.lower:
            self.take_hyperplane(lower, coefficients, bound, floor)
        return lower

    def take_hyperplane(
        self, lower: float, coefficients: Floats, bound: float, floor: float
    ) -> None:
        """Make a hyperplane the proof of the lower bound."""
        self.best = self.best.but(lower=lower, coefficients=coefficients, bound=bound, floor=floor)

    def offer_weights(
        self, states: States, weights: Floats, point: Floats, symmetry: Symmetry
    ) -> None:
        """Keep weights, given with their symmetrized Sx, if they prove more than the best."""
        size = float(np.abs(weights).sum())
        if size >= self.best.upper and self.program.kind != "witness":
            return
        upper = self._upper(point, size)
        if upper < self.best.upper:
            self.best = self.best.but(
                upper=upper, states=states, weights=weights, symmetry=symmetry
            )
