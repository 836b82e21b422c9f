"""The best bounds found so far, each with its proof."""

from dataclasses import replace

import numpy as np

from ...pauli.indexing import Floats
from ..stabilizers import States
from ..symmetry import Symmetry
from .program import Program
from .proofs import lower_from, upper_from
from .solution import Solution
from .unbiased_bases import cover_cost, cover_states


class Bounds:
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
        if (lower := lower_from(self.program, coefficients, bound, floor)) > self.best.lower:
            self.take_hyperplane(lower, coefficients, bound, floor)
        return lower

    def take_hyperplane(
        self, lower: float, coefficients: Floats, bound: float, floor: float
    ) -> None:
        """Make a hyperplane the proof of the lower bound."""
        self.best = replace(
            self.best, lower=lower, coefficients=coefficients, bound=bound, floor=floor
        )

    def offer_weights(
        self, states: States, weights: Floats, point: Floats, symmetry: Symmetry
    ) -> None:
        """Keep weights, given with their symmetrized Sx, if they prove more than the best."""
        size = float(np.abs(weights).sum())
        if size >= self.best.upper and self.program.kind != "witness":
            return
        upper = self._upper(point, size)
        if upper < self.best.upper:
            self.best = replace(
                self.best, upper=upper, states=states, weights=weights, symmetry=symmetry
            )
