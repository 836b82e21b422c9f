"""Checking a result's proofs again. Nothing here calls the solver.

On few qubits, the very objects that the user is given are checked against the unreduced state.
Otherwise the reduction is checked, and then each program's proofs. Each ``result`` is a
``MagicResult``, whose module imports this one.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ProofError
from ..geometry.hyperplane import Hyperplane
from ..geometry.vertices import codes_from_states
from ..pauli.indexing import Floats
from ..polytope import Program, lower_from, proven_upper, support
from .choice import LONG_FROM
from .problems import Problem, Proofs
from .scan_free import ScanFreeSolution

_DIRECT_QUBITS = 4
_ROUNDING = 1e-9


def verify(result: Any, problem: Problem, proofs: Proofs) -> None:
    """Raise ``ProofError`` unless the proofs reach the result's bounds."""
    if result.num_qubits <= _DIRECT_QUBITS and not problem.has_remainder:
        proven = _written_out(result, problem)
    else:
        problem.state.check_reduction()
        for program, proof in zip(problem.programs, proofs, strict=True):
            if isinstance(proof, ScanFreeSolution):
                again = ScanFreeSolution.of(program, proof.weights)
                ends = again.lower, again.upper
            else:
                lower = _lower(program, proof.coefficients, proof.bound, proof.floor)
                ends = lower, replace(proof, program=program).proven_upper()
            _compare(ends, (proof.lower, proof.upper))
        _check_copies(result, problem, proofs)
        proven = problem.bounds(proofs)
    _compare(proven, result._claims())
    if not problem.threshold <= result.lower <= result.upper:
        raise ProofError(f"[{result.lower}, {result.upper}] are no bounds on {result.name}")


def _written_out(result: Any, problem: Problem) -> tuple[float, float]:
    vector, hyperplane = problem.state.pauli_vector(), result.hyperplane
    program = problem.program_on(vector.values, vector.known)
    if hyperplane.num_qubits != vector.num_qubits or hyperplane.coefficients[0]:
        raise ProofError("the hyperplane has the wrong width, or an identity term")
    floor = _claimed(hyperplane, "lower_bound") if program.kind == "robustness" else np.nan
    lower = _lower(program, hyperplane.coefficients, _claimed(hyperplane, "bound"), floor)
    codes = np.zeros((0, vector.num_qubits), dtype=np.int32)
    if result.decomposition:
        codes = codes_from_states(state for _, state in result.decomposition)
    return lower, proven_upper(program, codes, [weight for weight, _ in result.decomposition])


def _claimed(hyperplane: Hyperplane, name: str) -> float:
    """Return a bound as it was stated. Reading the attribute would put a wrong one right."""
    stated = hyperplane._known.get(f"stated_{name}")
    return float(getattr(hyperplane, name) if stated is None else stated)


def _check_copies(result: Any, problem: Problem, proofs: Proofs) -> None:
    """Check that any proof already written out is still the one that the reduced form gives."""
    if "hyperplane" in vars(result):
        held, wanted = result.hyperplane, problem.operator(proofs).write_out()
        if held.terms != wanted.terms or _claimed(held, "bound") != wanted.bound:
            raise ProofError("the hyperplane is not the one that was proven")
    pairs = vars(result).get("decomposition")
    if pairs is not None and pairs != problem.mixture(proofs).write_out():
        raise ProofError("the decomposition is not the one that was proven")


def _lower(program: Program, coefficients: Floats, bound: float, floor: float) -> float:
    """Return what a hyperplane proves, after checking its stated range by a fresh scan."""
    found = support(coefficients), -support(-coefficients) if np.isfinite(floor) else floor
    for side, stated, true in zip((1, -1), (bound, floor), found, strict=True):
        # A long scan may prove no more than that the bound is not exceeded.
        error = side * (true - stated) if program.num_qubits >= LONG_FROM else abs(true - stated)
        if np.isfinite(true) and not error <= _ROUNDING * max(1.0, abs(true)):
            raise ProofError(f"the hyperplane states the bound {stated!r}, but a scan finds {true}")
    return lower_from(program, coefficients, *found)


def _compare(proven: tuple[float, float], claimed: tuple[float, float]) -> None:
    if not claimed[0] <= proven[0] + _ROUNDING * max(1.0, proven[0]):
        raise ProofError(f"the hyperplane proves a lower bound of {proven[0]}, not {claimed[0]}")
    if not claimed[1] >= min(proven[1] - _ROUNDING, proven[1] * (1 - _ROUNDING)):
        raise ProofError(
            f"the decomposition proves an upper bound of {proven[1]}, not {claimed[1]}"
        )
