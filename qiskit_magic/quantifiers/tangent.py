"""A result's hyperplane as an affine function of the state, for slopes and for bounds nearby."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..pauli import strings as st
from ..pauli.dense import require_dense
from ..pauli.indexing import Floats
from ..pauli.strings import String
from ..polytope.stabilizers import product_codes
from .batch import solve_state
from .choice import SolveChoice
from .results import MagicResult, MonotoneResult


@dataclass(frozen=True, eq=False)
class Tangent:
    """The function ``constant`` + ⟨(Σ c P) ∏(1 + s)⟩, which is at most a quantifier on any state.

    Attributes:
        num_qubits: The width of the state.
        terms: Each P with its c.
        projector: The strings s, which commute with all the others.
        constant: The rest.
        value: A lower bound on the function at the state that was solved.
    """

    num_qubits: int
    terms: list[tuple[String, float]]
    projector: Sequence[String]
    constant: float
    value: float

    def coefficients(self) -> Floats:
        """Return the vector whose product with all 4ⁿ Pauli values is the function."""
        require_dense(self.num_qubits)
        codes = np.array([_code(string) for string, _ in self.terms], dtype=np.int64)
        values = np.array([value for _, value in self.terms])
        for factor in self.projector:
            codes = np.append(codes, product_codes(codes, _code(factor)))
            values = np.tile(values, 2)
        vector = np.zeros(4**self.num_qubits)
        np.add.at(vector, codes >> 1, values * (1 - 2 * (codes & 1)))
        vector[0] += self.constant
        return vector


def _code(string: String) -> int:
    return 2 * st.to_index(string) + (st.sign(string) < 0)


def tangent(result: MagicResult, solve: SolveChoice = SolveChoice()) -> Tangent:
    """Return the function that a result's hyperplane gives, with its range from f to b.

    That is ⟨A⟩/b for M's scale, ⟨A⟩ − b for W, and (2⟨A⟩ − b − f)/(b − f) for R. Inside the
    polytope W and R are flat. There the scale γ is solved for, and they go on as γ − 1 and as
    1 + 2(γ − 1)/2ⁿ, which are the lower ends of ``implied_bounds``.
    """
    threshold, n = result._problem.threshold, result.num_qubits
    is_inside = not isinstance(result, MonotoneResult) and result.lower <= threshold
    is_robustness = result.name == "robustness"
    if is_inside:
        result = solve_state(result.state, ["monotone"], solve, start=result).results["monotone"]
    operator = result._problem.operator(result._proofs)
    bound, value = operator.bound, result.lower
    if isinstance(result, MonotoneResult):
        factor, offset, value = 1 / (bound or 1), 0.0, result.scale
    elif is_robustness:
        floor = -bound if operator.lower_bound is None else operator.lower_bound
        factor, offset = 2 / (bound - floor), -(bound + floor) / (bound - floor)
    else:
        factor, offset = 1.0, -bound
    if is_inside:
        ratio = math.ldexp(2, -n) if is_robustness else 1.0
        factor, offset, value = ratio * factor, threshold - ratio, threshold + ratio * (value - 1)
    identity = sum(c for string, c in operator.terms if string == st.IDENTITY)
    terms = [(string, factor * c) for string, c in operator.terms]
    return Tangent(n, terms, operator.projector, offset - factor * identity, value)
