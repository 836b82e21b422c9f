"""The programs over the polytope, as small descriptions for the one solver."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, LimitError
from ...pauli.indexing import MAX_QUBITS, Floats, Ints, qubit_count

Kind = Literal["scale", "witness", "robustness"]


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
    if qubit_count(lows) > MAX_QUBITS:
        raise LimitError(f"a program takes at most {MAX_QUBITS} qubits, not {qubit_count(lows)}")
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
