"""How each quantifier of a reduced state follows from programs on its core, proofs included.

After a Clifford the state has k quantum qubits, c classical ones, m that are |0>, and some that are
maximally mixed. The mixed ones change no quantifier. Each value of the classical qubits is a
*sector*, and holds an unnormalised state of the quantum ones.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import LimitError, Remedy
from ..pauli import strings as st
from ..pauli.frame import core_indices
from ..pauli.indexing import Floats, walsh_hadamard
from ..polytope import Program, mix
from ..polytope.stabilizers import States
from ..states.prepared import PreparedState
from ..tolerances import NEGLIGIBLE
from .bounds import is_magic, power_of_two
from .lifting import Mixture, Operator, basis_states, core_terms, in_sector, sector_strings

#: A ``Solution`` for each program, or a ``ScanFreeSolution`` past eight qubits.
Proofs = Sequence[Any]


class Problem(ABC):
    """One quantifier of one state. ``programs`` is empty if there is nothing left to solve."""

    name: str
    #: The value of every stabilizer mixture.
    threshold: float
    programs: list[Program]
    #: Describes the quantifier on the lower and upper ends of any Pauli values.
    program: Callable[[Floats, Floats], Program]
    #: Whether the bounds may stay apart although every program is solved.
    has_remainder = False

    def __init__(self, state: PreparedState) -> None:
        self.state, self.frame = state, state.reduced.frame

    @property
    def width(self) -> int:
        """The number of qubits in each program."""
        return len(self.frame.xs)

    @property
    def rounding_reach(self) -> float:
        """The greatest excess over ``threshold`` that the rounding of the input can give.

        Measuring the frame's checks keeps a stabilizer mixture one, so only the frame counts.
        """
        state, frame = self.state, self.frame
        if not state.precision:
            return 0.0
        ceiling = self.ceiling(len(frame.xs), len(frame.stabilizers) + frame.num_classical)
        return state.precision / state.acceptance * ceiling

    def is_decided(self, lower: float, upper: float, tol: float) -> bool:
        """Tell whether closer bounds than these would leave the verdict as it is."""
        return is_magic(lower, upper, self.threshold, tol, reach=self.rounding_reach) is not None

    @abstractmethod
    def pose(self) -> None:
        """Fill in ``programs``."""

    @abstractmethod
    def combine(self, lowers: Floats, uppers: Floats) -> tuple[float, float]:
        """Return the bounds that follow from those of the programs. M's are not clamped."""

    @abstractmethod
    def operator(self, proofs: Proofs) -> Operator:
        """Return the hyperplane that proves the lower bound."""

    @abstractmethod
    def mixture(self, proofs: Proofs) -> Mixture:
        """Return the decomposition that proves the upper bound."""

    @abstractmethod
    def ceiling(self, num_quantum: int, num_checks: int) -> float:
        """Bound how far adding or removing a unit weight of any state can move the quantifier.

        That state has some quantum qubits, and a fixed value for each of some checks.
        """

    def confined(self, proofs: Proofs) -> tuple[float, Operator]:
        """Return a hyperplane that is neutral wherever a stabilizer of the frame is -1.

        Also return the share of the lower bound's excess that it still proves.
        """
        return 1.0, self.operator(proofs)

    def proving(self, proofs: Proofs) -> "tuple[Problem, Proofs]":
        """Return the plain problem whose hyperplane gives the lower bound, and its proofs."""
        return self, proofs

    def bounds(self, proofs: Proofs) -> tuple[float, float]:
        """Return the bounds that these solutions claim."""
        return self.combine(*(np.array([[p.lower for p in proofs], [p.upper for p in proofs]])))

    def program_on(self, values: Floats, known: np.ndarray | None) -> Program:
        """Describe the quantifier on Pauli values, of which some may be unknown."""
        if known is None:
            return self.program(values, values)
        return self.program(np.where(known, values, -np.inf), np.where(known, values, np.inf))

    def _doubled(self, value: float, times: float) -> float:
        """Return ``value * 2**times``. Rounding is dropped, as doubling would make it magic."""
        if abs(value) <= NEGLIGIBLE:
            return 0.0
        try:
            return math.ldexp(value * 2 ** (times % 1), int(times))
        except OverflowError:
            if value < 0:
                return -math.inf
            raise LimitError(
                f"{self.name} grows with each of this state's {len(self.frame.stabilizers):,} "
                "stabilizers, past the range of a float",
                Remedy("use {}, which does not", "robustness_of_magic"),
            ) from None


class Scale(Problem):
    """γ = 1 + 2^m max(γ(v) - v[0]) over the sectors v, scaled so that the mean v[0] is 1."""

    name, threshold = "M", 1.0
    program = staticmethod(Program.scale)

    def pose(self) -> None:
        """Pose one program for each sector."""
        self.sectors = self.state.reduced.sectors() * 2**self.frame.num_classical
        self.programs = [self.program_on(v, self.state.known) for v in self.sectors if self.width]

    def ceiling(self, num_quantum: int, num_checks: int) -> float:
        """Use that ρ + I is a sum of stabilizer states from 2^k + 1 unbiased bases."""
        return power_of_two(num_quantum + num_checks) + power_of_two(num_checks + 1)

    def _excess(self, scales: Floats) -> Floats:
        return (scales if self.programs else 0) - self.sectors[:, 0]

    def _scale(self, scales: Floats) -> float:
        m = len(self.frame.stabilizers)
        # This runs at every step of a solve, and NumPy takes microseconds even for one number.
        worst = scales[0] - self.sectors[0, 0] if len(scales) == 1 else self._excess(scales).max()
        scale = 1 + self._doubled(float(worst), m)
        return max(1.0, scale) if m else scale  # a stabilizer leaves some sectors empty

    def combine(self, lowers: Floats, uppers: Floats) -> tuple[float, float]:
        """Take the worst sector."""
        residual = self.state.residual
        return max(0.0, self._scale(lowers) - residual), self._scale(uppers) + residual

    def worst_sector(self, proofs: Proofs) -> tuple[int, bool]:
        """Return the sector that sets the lower bound, and whether an empty one does as well."""
        excess = self._excess(np.array([proof.lower for proof in proofs]))
        return int(excess.argmax()), bool(self.frame.stabilizers) and excess.max() <= NEGLIGIBLE

    def operator(self, proofs: Proofs) -> Operator:
        """Confine the worst sector's a / b(a) - 1 to that sector."""
        frame = self.frame
        sector, empty = self.worst_sector(proofs)
        if empty:
            return Operator(frame, [(frame.stabilizers[0], 1.0)], [], 1.0)
        terms = []
        if proofs and proofs[sector].bound > 0:
            terms = core_terms(frame, proofs[sector].coefficients / proofs[sector].bound)
        projector = sector_strings(frame, sector)
        if projector:
            terms.append((st.IDENTITY, -1.0))
        return Operator(frame, terms, projector, float(bool(terms)))

    def mixture(self, proofs: Proofs) -> Mixture:
        """Give ρ + (γ - 1) I/D: white noise tops up each sector to the worst one's level."""
        k, c, m = self.width, self.frame.num_classical, len(self.frame.stabilizers)
        parts = [proof.decomposition() for proof in proofs]
        excess = self._excess(np.array([weights.sum() for _, weights in parts]))
        level = max(0.0, excess.max()) if m else excess.max()
        blocks = [(in_sector(codes, s, c), x / 2**c) for s, (codes, x) in enumerate(parts)]
        for sector in np.flatnonzero(level - excess > math.ldexp(NEGLIGIBLE, -m)).tolist():
            weight = (level - excess[sector]) / 2 ** (k + c)
            blocks.append((in_sector(basis_states(k), sector, c), np.full(2**k, weight)))
        return Mixture(self.state, self.frame, blocks, level if level > NEGLIGIBLE else 0.0)

    def point(self, proofs: Proofs, sector: int) -> Floats:
        """Return a sector's Pauli values. Unknown ones are filled in with the least magic."""
        if self.state.known is None:
            return self.sectors[sector]
        return mix(*proofs[sector].decomposition())


class Witness(Problem):
    """A distance from the polytope. Each stabilizer repeats every Pauli value once more.

    Dephasing the classical qubits of a mixture only brings it nearer. So the program has no rows
    for the Paulis that dephasing removes, and its mixture is dephased afterwards.
    """

    threshold = 0.0

    def __init__(self, state: PreparedState, norm: float = math.inf) -> None:
        super().__init__(state)
        self.norm = norm
        self.name = "W" if norm == math.inf else f"Y ({norm:g}-norm)"
        self._classical = not self.frame.xs and state.reduced.sectors().min() >= -NEGLIGIBLE

    @property
    def width(self) -> int:
        """The classical qubits count too, since the sectors of a distance do not come apart."""
        return 0 if self._classical else len(self.frame.zs)

    def program(self, low: Floats, high: Floats) -> Program:
        """Describe the witness."""
        return Program.witness(low, high, self.norm)

    def pose(self) -> None:
        """Pose one program on the whole core."""
        core, known = self.state.reduced.core, self.state.known
        if self.width and self.frame.num_classical:
            known = np.zeros(core.shape, dtype=bool)
            known[core_indices(self.frame)] = True
        self.programs = [self.program_on(core, known)] if self.width else []

    def combine(self, lowers: Floats, uppers: Floats) -> tuple[float, float]:
        """Multiply by the dual norm of 2^m ones."""
        times = len(self.frame.stabilizers) * (1 - 1 / self.norm)
        lower, upper = (self._doubled(float(end.sum()), times) for end in (lowers, uppers))
        return max(0.0, lower - self.state.residual), upper + self.state.residual

    def operator(self, proofs: Proofs) -> Operator:
        """Repeat the core's hyperplane, at a norm of 1, for each product of stabilizers."""
        frame, m = self.frame, len(self.frame.stabilizers)
        if not proofs or proofs[0].bound <= 0 or (m and proofs[0].lower <= NEGLIGIBLE):
            terms = [(string, 1.0) for string in (frame.stabilizers + frame.zs)[:1]]
            return Operator(frame, terms, [], float(len(terms)))
        (proof,) = proofs
        unit = float(np.linalg.norm(proof.coefficients[1:], self.norm))
        terms = core_terms(frame, proof.coefficients / unit * 2 ** (-m / self.norm))
        bound = self._doubled(proof.bound / unit, m * (1 - 1 / self.norm))
        return Operator(frame, terms, frame.stabilizers, bound)

    def confined(self, proofs: Proofs) -> tuple[float, Operator]:
        """Take Π(a - b) in place of Πa - b. The b now counts towards the norm."""
        plain = self.operator(proofs)
        if not plain.projector:
            return 1.0, plain
        bound = plain.bound / power_of_two(len(plain.projector))
        terms = [*plain.terms, (st.IDENTITY, -bound)]
        sizes = np.array([value for _, value in terms])
        share = float(np.linalg.norm(sizes[:-1], self.norm) / np.linalg.norm(sizes, self.norm))
        terms = [(string, share * value) for string, value in terms]
        return share, Operator(self.frame, terms, plain.projector, share * bound)

    def ceiling(self, num_quantum: int, num_checks: int) -> float:
        """Take twice the norm of 4^k Pauli values whose squares sum to at most 2^k."""
        exponent = {1.0: 0.0, 2.0: 0.5, math.inf: 1.5}[self.norm] * num_quantum
        return power_of_two(1 + exponent + num_checks * (1 - 1 / self.norm))

    def mixture(self, proofs: Proofs) -> Mixture:
        """Return the nearest mixture."""
        k, c = len(self.frame.xs), self.frame.num_classical
        if not proofs:
            weights = np.maximum(0, self.state.reduced.sectors()[:, 0])
            return Mixture(self.state, self.frame, [(basis_states(c), weights)])
        codes, weights = proofs[0].decomposition()
        # A generator changes sign under a Z on each qubit where it has an X or a Y.
        blocks = [(codes, weights / 2**c)]
        for qubit in range(k, k + c):
            flips: States = (codes >> 2 * qubit + 1 ^ codes >> 2 * qubit + 2) & 1
            blocks += [(others ^ flips, share) for others, share in blocks]
        return Mixture(self.state, self.frame, blocks)


class Robustness(Problem):
    """The mean of the sectors' robustness, weighted by their probabilities."""

    name, threshold = "robustness", 1.0
    program = staticmethod(Program.robustness)

    def __init__(self, state: PreparedState) -> None:
        super().__init__(state)
        sectors = state.reduced.sectors()
        if self._neglected(sectors) > 1e-9:  # only a matrix that is no state has such a sector
            self.frame = self.frame.promoted()
            sectors = replace(state.reduced, frame=self.frame).sectors()
        self._sectors, self._shares = sectors, sectors[:, 0]
        self._solved = np.flatnonzero((np.abs(self._shares) > NEGLIGIBLE) & bool(self.width))
        self._rest = float(np.abs(np.delete(self._shares, self._solved)).sum())
        self._slack = state.residual_weight + self._neglected(sectors)

    @staticmethod
    def _neglected(sectors: Floats) -> float:
        return float(np.abs(sectors[np.abs(sectors[:, 0]) <= NEGLIGIBLE, 1:]).sum())

    def pose(self) -> None:
        """Pose one program for each sector that is not empty."""
        states = (self._sectors[s] / self._shares[s] for s in self._solved)
        self.programs = [self.program_on(values, self.state.known) for values in states]

    def combine(self, lowers: Floats, uppers: Floats) -> tuple[float, float]:
        """Add up the sectors."""
        shares = np.abs(self._shares[self._solved])
        lower, upper = (float(shares @ end) + self._rest for end in (lowers, uppers))
        return max(1.0, lower - self.state.residual_weight), upper + self._slack

    def operator(self, proofs: Proofs) -> Operator:
        """Give each sector its own operator between -1 and 1. The stabilizers are not needed."""
        frame, signs = self.frame, np.where(self._shares < -NEGLIGIBLE, -1.0, 1.0)
        table = np.zeros_like(self._sectors)
        table[:, 0] = 1
        for sector, proof in zip(self._solved, proofs, strict=True):
            if proof.bound > 0 and (proof.lower > 1 or len(table) == 1):
                table[sector] = 2 * proof.coefficients
                table[sector, 0] = -proof.bound - proof.floor
                table[sector] /= proof.bound - proof.floor
        table = walsh_hadamard(table.T * signs).T / len(table)
        coefficients = np.zeros(4 ** len(frame.zs))
        coefficients[core_indices(frame)] = table
        constant, terms = float(table[0, 0]), core_terms(frame, coefficients)
        if not terms:
            terms = [(string, 1.0) for string in (frame.stabilizers + frame.zs)[:1]]
            return Operator(frame, terms, [], float(len(terms)), -float(len(terms)))
        return Operator(frame, terms, [], 1 - constant, -1 - constant)

    def confined(self, proofs: Proofs) -> tuple[float, Operator]:
        """Take 1 + Π(O - 1), which is the operator O in the sector, and 1 outside it."""
        plain, checks = self.operator(proofs), self.frame.stabilizers
        if self.bounds(proofs)[0] <= 1:
            return 1.0, plain
        terms = [*plain.terms, (st.IDENTITY, -plain.bound)]
        terms = [(string, math.ldexp(value, -len(checks))) for string, value in terms]
        return 1.0, Operator(self.frame, terms, checks, -terms[-1][1], -terms[-1][1] - 2)

    def ceiling(self, num_quantum: int, num_checks: int) -> float:
        """Use that ρ is a sum of stabilizer states of weight 2^k + 1, less the identity."""
        return power_of_two(num_quantum + 1) + 2

    def mixture(self, proofs: Proofs) -> Mixture:
        """Return the sectors' signed decompositions side by side."""
        k, c = self.width, self.frame.num_classical
        parts = {int(s): p.decomposition() for s, p in zip(self._solved, proofs, strict=True)}
        blocks = []
        for sector in np.flatnonzero(self._shares).tolist():
            codes, weights = parts.get(sector) or (basis_states(k), np.full(2**k, 0.5**k))
            blocks.append((in_sector(codes, sector, c), weights * self._shares[sector]))
        return Mixture(self.state, self.frame, blocks)
