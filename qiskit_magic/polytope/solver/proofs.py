"""The bounds that a hyperplane or a decomposition proves. Nothing here knows of the solver."""

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ProofError
from ...parallel.control import Control
from ...pauli.indexing import Floats, anticommute
from ..scan.support import support
from ..stabilizers import States, as_states, expand, mix
from ..symmetry import Symmetry, orbit_means
from .program import Program

_DUAL_NORM = {1.0: np.inf, 2.0: 2, np.inf: 1}


def lower_from(program: Program, coefficients: Floats, bound: float, floor: float) -> float:
    """Return the lower bound that a hyperplane proves, given the most and the least a.S."""
    value = program.least(coefficients)
    if bound <= 0:
        return 1.0 if program.kind == "robustness" else 0.0
    if program.kind == "scale":
        return max(0.0, value / bound)
    if program.kind == "witness":
        return max(0.0, (value - bound) / float(np.linalg.norm(coefficients[1:], program.norm)))
    return max(1.0, (2 * value - bound - floor) / (bound - floor))


def upper_from(program: Program, point: Floats, size: float) -> float:
    """Return the upper bound that weights x prove, given Sx and the sum of their absolute values.

    A plus or minus unit vector has scale 1, and is a difference of two mixtures of weight 1/2. So
    what Sx misses of the ranges costs no more than its 1-norm.
    """
    if program.kind == "witness":
        if point[0] <= 0:
            return np.inf
        return float(np.linalg.norm(program.residual(point / point[0]), _DUAL_NORM[program.norm]))
    missing = abs(1 - point[0]) if program.kind == "robustness" else 0.0
    return float(size + missing + np.abs(program.residual(point)).sum())


def proven_lower(
    program: Program, coefficients: ArrayLike, control: Control | None = None
) -> float:
    """Return the lower bound that a hyperplane proves, by a fresh scan."""
    vector = np.asarray(coefficients, dtype=np.float64)
    if vector.shape != program.low.shape or not np.isfinite(vector).all():
        raise ProofError("the hyperplane does not have one finite coefficient for each Pauli")
    floor = -support(-vector, control) if program.kind == "robustness" else np.nan
    return lower_from(program, vector, support(vector, control), floor)


def proven_upper(
    program: Program, states: ArrayLike, weights: ArrayLike, symmetry: Symmetry = ()
) -> float:
    """Return the upper bound that a decomposition proves.

    With a symmetry, each state stands for the even mixture of its images under those permutations.

    Raises:
        ProofError: If a row is no stabilizer state, or a weight is not allowed.
    """
    return upper_from(program, *checked_sum(program, states, weights, symmetry))


def checked_sum(
    program: Program, states: ArrayLike, weights: ArrayLike, symmetry: Symmetry = ()
) -> tuple[Floats, float]:
    """Return Sx and the sum of abs(x), after the checks of ``proven_upper``."""
    codes, amounts = as_states(states), np.asarray(weights, dtype=np.float64)
    if amounts.ndim != 1 or codes.shape != (len(amounts), program.num_qubits):
        raise ProofError("the decomposition does not have n generators for each weight")
    if not np.isfinite(amounts).all():
        raise ProofError("the decomposition has a weight that is not finite")
    if program.kind != "robustness" and (amounts < 0).any():
        raise ProofError("the decomposition has a negative weight")
    _check_states(codes)
    return orbit_means(mix(codes, amounts), symmetry), float(np.abs(amounts).sum())


def _check_states(states: States) -> None:
    paulis = states >> 1
    if ((paulis < 0) | (paulis >= 4 ** states.shape[1])).any():
        raise ProofError("the decomposition has a generator that is no Pauli string")
    if anticommute(paulis[:, :, None], paulis[:, None, :]).any():
        raise ProofError("the decomposition has a state whose generators do not commute")
    if not expand(states)[0][:, 1:].all():
        raise ProofError("the decomposition has a state whose generators are not independent")
