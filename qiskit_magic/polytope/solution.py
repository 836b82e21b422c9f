"""What a solve returns: two bounds and the proof of each."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .cover import cover_states, cover_weights
from .paulis import Floats
from .program import Program
from .states import States, mix
from .symmetry import Symmetry, symmetrize

Status = Literal["converged", "time limit", "interrupted", "stalled"]


@dataclass(frozen=True, eq=False)
class Solution:
    """Proven bounds on a program's optimum.

    Attributes:
        program: What was solved.
        lower: The bound that the hyperplane proves.
        upper: The bound that the decomposition proves.
        coefficients: The hyperplane's a.
        bound: Its b(a), from an exact scan.
        floor: The least a.S, for the robustness. Otherwise NaN.
        states: The states of the best iterate, one for each orbit.
        weights: Their weights.
        symmetry: The qubit swaps that make the orbits.
        status: Why the solve ended.
        timings: Seconds in the scan, the matrix and its factorisation, and the Newton steps.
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

    def decomposition(self) -> tuple[States, Floats]:
        """Return the states and the weights that prove ``upper``.

        For the scale and the robustness they give a point within the program's ranges, to rounding.
        For the witness they give the mixture nearest to those.
        """
        program = self.program
        states, weights = symmetrize(self.states, self.weights, self.symmetry)
        if program.kind == "witness":
            return states, weights / weights.sum()
        point = mix(states, weights)
        signed = program.kind == "robustness"
        extra = cover_weights(program.residual(point), signed=signed)
        if signed:
            extra += (1 - point[0]) / len(extra)
        states = np.vstack([states, cover_states(program.num_qubits)])
        weights = np.concatenate([weights, extra])
        return states[weights != 0], weights[weights != 0]
