"""The programs over the polytope, and the bounds that a hyperplane or a decomposition proves.

M and W are those of arXiv:2409.18570. Nothing here knows of the solver.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, LimitError, ProofError
from ...parallel.control import Control
from ...pauli.dense import DENSE_QUBITS
from ...pauli.indexing import Floats, Ints, anticommute, qubit_count
from ..scan.support import support
from ..stabilizers import States, as_states, expand, mix
from ..symmetry import Symmetry, orbit_means

Kind = Literal["scale", "witness", "robustness"]
_DUAL_NORM = {1.0: np.inf, 2.0: 2, np.inf: 1}


@dataclass(frozen=True, eq=False)
class Program:
    """A quantity to minimise over the Pauli vectors between ``low`` and ``high``.

    With S the matrix of stabilizer vectors and r the distance of Sx from the ranges:

    ==========  ====================================  =============================================
    kind        primal                                dual
    ==========  ====================================  =============================================
    scale       min sum(x), r = 0, x >= 0             max a.p / b(a)
    witness     min dual norm of r, sum(x) = 1,       max (a.p - b(a)) / norm(a)
                x >= 0
    robustness  min sum(abs(x)), r = 0, sum(x) = 1    max (2 a.p - b(a) + b(-a)) / (b(a) + b(-a))
    ==========  ====================================  =============================================

    An unknown Pauli has the range (-inf, inf). The identity's entry is ignored. Where every
    value is exact, ``high`` is ``low``, which saves time.
    """

    kind: Kind
    low: Floats
    high: Floats
    norm: float = np.inf

    @classmethod
    def scale(cls, low: ArrayLike, high: ArrayLike | None = None) -> "Program":
        """Describe the Minkowski functional gamma, of which M is max(1, gamma)."""
        return cls("scale", *_ranges(low, high))

    @classmethod
    def witness(
        cls, low: ArrayLike, high: ArrayLike | None = None, norm: float = np.inf
    ) -> "Program":
        """Describe the witness with the given norm on a: W for infinity, or Y for 1 and 2."""
        if norm not in (1, 2, np.inf):
            raise InputError(f"norm must be 1, 2 or infinity, not {norm!r}")
        return cls("witness", *_ranges(low, high), float(norm))

    @classmethod
    def robustness(cls, low: ArrayLike, high: ArrayLike | None = None) -> "Program":
        """Describe the robustness of magic."""
        return cls("robustness", *_ranges(low, high))

    @property
    def num_qubits(self) -> int:
        """The width of the polytope."""
        return qubit_count(self.low)

    @property
    def known(self) -> Ints:
        """The Paulis, other than the identity, that have a finite range."""
        return np.flatnonzero(np.isfinite(self.low))[1:]

    @property
    def centre(self) -> Floats:
        """The Pauli vector within the ranges that is nearest to white noise."""
        return np.clip(0, self.low, self.high)

    def residual(self, point: Floats) -> Floats:
        """Return the shortest step from a Pauli vector into the ranges."""
        ranged = self.high is not self.low
        step = (np.minimum(np.maximum(point, self.low), self.high) if ranged else self.low) - point
        step[0] = 0
        return step

    def least(self, coefficients: Floats) -> float:
        """Return the least a.p within the ranges."""
        ends = self.low
        if self.high is not ends:
            ends = np.where(coefficients > 0, self.low, self.high)
            ends[coefficients == 0] = 0
        return float(np.add.reduce(coefficients[1:] * ends[1:]))


def _ranges(low: ArrayLike, high: ArrayLike | None) -> tuple[Floats, Floats]:
    lows = np.array(low, dtype=np.float64)
    highs = lows if high is None else np.array(high, dtype=np.float64)
    if qubit_count(lows) > DENSE_QUBITS:
        raise LimitError(f"a program takes at most {DENSE_QUBITS} qubits, not {qubit_count(lows)}")
    if highs.shape != lows.shape:
        raise InputError(f"low has shape {lows.shape}, but high has shape {highs.shape}")
    lows[0] = highs[0] = 1
    finite = np.isfinite(lows) & np.isfinite(highs) & (lows <= highs)
    valid = finite | (lows == -np.inf) & (highs == np.inf)
    if not valid.all():
        k = int(valid.argmin())
        raise InputError(
            f"Pauli {k} has the range ({lows[k]}, {highs[k]}), which is neither finite and in "
            "order nor (-inf, inf)"
        )
    return lows, lows if np.array_equal(lows, highs) else highs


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


def exact_range(
    program: Program, coefficients: Floats, control: Control | None = None
) -> tuple[float, float]:
    """Return the most a.S, and the least if the program needs it, by exact scans."""
    floor = -support(-coefficients, control) if program.kind == "robustness" else np.nan
    return support(coefficients, control), floor


def proven_lower(
    program: Program, coefficients: ArrayLike, control: Control | None = None
) -> float:
    """Return the lower bound that a hyperplane proves, by a fresh scan."""
    vector = np.asarray(coefficients, dtype=np.float64)
    if vector.shape != program.low.shape or not np.isfinite(vector).all():
        raise ProofError("the hyperplane does not have one finite coefficient for each Pauli")
    return lower_from(program, vector, *exact_range(program, vector, control))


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
