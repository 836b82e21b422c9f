"""Bounds on a quantifier of a wide state, of which one sector is known.

Measuring commuting Paulis keeps a stabilizer state one. So with q_s the probability of sector s of
m checks, and ρ_s its logical state,

    M - 1 ≥ 2^m q_s (γ_s - 1)  for every s,        R - 1 ≥ Σ q_s (R_s - 1).

If the state commutes with the checks, both are equalities, the first for the best s. W and Y are
convex, so they are then at most the mean over the sectors.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..errors import LimitError
from ..pauli.frame import FramedState
from ..pauli.indexing import Floats
from ..states.prepared import PreparedState
from .bounds import Bounds, implied_bounds
from .lifting import Mixture, Operator
from .problems import Problem, Proofs, Scale, Witness


class _Joint(Problem):
    """A problem whose programs are those of its ``parts``. Its quantifier is that of ``main``."""

    has_remainder = True

    def __init__(self, main: Problem) -> None:
        self.main, self.state, self.frame = main, main.state, main.frame
        self.name, self.threshold = main.name, main.threshold

    @property
    @abstractmethod
    def parts(self) -> list[Problem]:
        """The problems, in the order in which they are solved."""

    @property
    def width(self) -> int:
        """The number of qubits in each program."""
        return self.main.width

    def ceiling(self, num_quantum: int, num_checks: int) -> float:
        """Return the quantifier's own."""
        return self.main.ceiling(num_quantum, num_checks)

    def pose(self) -> None:
        """Pose each part in turn."""
        for part in self.parts:
            part.pose()
        self.programs = [program for part in self.parts for program in part.programs]

    def _places(self) -> Iterator[tuple[Problem, slice]]:
        """Yield each part with the place of its programs."""
        start = 0
        for part in self.parts:
            yield part, slice(start, start + len(part.programs))
            start += len(part.programs)


class WithRemainder(_Joint):
    """The known sector's problem, and those of the extremes that bound all other sectors."""

    def __init__(self, quantity: Callable[[PreparedState], Problem], state: PreparedState) -> None:
        assert state.remainder is not None
        super().__init__(quantity(state))
        self.rest = state.remainder
        self._extremes = [
            quantity(replace(state, reduced=FramedState(state.reduced.frame, core)))
            for _, core in self.rest.extremes or ()
        ]

    @property
    def parts(self) -> list[Problem]:
        """The known sector, and then each extreme."""
        return [self.main, *self._extremes]

    def combine(self, lowers: Floats, uppers: Floats) -> tuple[float, float]:
        """Return bounds that hold whatever the hyperplane is. With ‖a‖ = 1, b(a) is below 2^k."""
        is_diluted = isinstance(self.main, Witness) and self.rest.num_checks
        return self._bounds(lowers, uppers, 0.5**self.width if is_diluted else 1.0)

    def bounds(self, proofs: Proofs) -> tuple[float, float]:
        """Return the bounds that these solutions claim."""
        ends = np.array([[proof.lower for proof in proofs], [proof.upper for proof in proofs]])
        return self._bounds(ends[0], ends[1], self._hyperplane(proofs)[0])

    def _bounds(self, lowers: Floats, uppers: Floats, dilution: float) -> tuple[float, float]:
        frame, rest, base = self.frame, self.rest, self.threshold
        places = self._places()
        (low, high), *extremes = (each.combine(lowers[own], uppers[own]) for each, own in places)
        checks = len(frame.stabilizers) + frame.num_classical
        ceiling = self.ceiling(len(frame.xs), checks)
        slack = rest.error * ceiling if rest.error else 0.0
        lower = base + dilution * rest.share * (low - base) - slack
        if not isinstance(self.main, Scale):
            lower = max(base, lower)
        elif lower <= base and (rest.num_checks or rest.part):
            lower = 0.0  # a sector inside the polytope does not say how far inside the state is
        if rest.part:
            return lower, base + self.ceiling(frame.num_qubits, 0)
        if rest.num_checks and not frame.xs:  # every sector is a stabilizer state
            return lower, base
        excess = rest.share * (high - base) + slack
        if not rest.num_checks:
            return max(0.0, lower), base + excess

        worst = math.inf  # the greatest excess of any sector, for each unit of its probability
        if rest.extremes is not None:
            pairs = zip(rest.extremes, extremes, strict=True)
            worst = max((weight * (upper - base) for (weight, _), (_, upper) in pairs), default=0)
        outside = 1 - rest.share + rest.error
        if isinstance(self.main, Scale):
            others = min(rest.peak * min(worst, ceiling), outside * ceiling)
            return lower, base + max(0.0, min(max(excess, others), rest.total * worst))
        others = min(outside * ceiling, (rest.total - rest.share + rest.error) * worst)
        return lower, base + max(0.0, min(excess + others, rest.total * worst))

    def proving(self, proofs: Proofs) -> tuple[Problem, Proofs]:
        """Return the known sector's problem."""
        return self.main, proofs[: len(self.main.programs)]

    def _hyperplane(self, proofs: Proofs) -> tuple[float, Operator]:
        own = proofs[: len(self.main.programs)]
        return self.main.confined(own) if self.rest.num_checks else (1.0, self.main.operator(own))

    def operator(self, proofs: Proofs) -> Operator:
        """Return the known sector's hyperplane, made neutral in all the others."""
        return self._hyperplane(proofs)[1]

    def mixture(self, proofs: Proofs) -> Mixture:
        """Return the decomposition, if there is only the one sector."""
        if self.rest.part:
            raise LimitError(
                "the upper bound holds for every state of this width, so no decomposition of this "
                "one was found; verify() still checks both bounds"
            )
        if self.rest.num_checks:
            raise LimitError(
                f"the decomposition covers 2^{self.rest.num_checks} sectors, which is too large "
                "to write out; verify() still checks it, in its reduced form"
            )
        return self.main.mixture(proofs)


class BestOf(_Joint):
    """Several problems that bound one quantifier. The last is its own, and M may be among them."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(problems[-1])
        self._problems = list(problems)

    @property
    def parts(self) -> list[Problem]:
        """The problems."""
        return self._problems

    def _converted(self, problem: Problem, bounds: Bounds) -> Bounds:
        """Return what one problem's bounds prove. M's hyperplane, as it is, is one for W."""
        if problem.name == self.name:
            return bounds
        known = {"monotone": (bounds[0], math.inf), "witness": (0.0, math.inf)}
        return implied_bounds(known, self.frame.num_qubits)["witness"]

    def combine(self, lowers: Floats, uppers: Floats) -> Bounds:
        """Take the best of each side."""
        ends = [
            self._converted(problem, problem.combine(lowers[own], uppers[own]))
            for problem, own in self._places()
        ]
        return max(low for low, _ in ends), min(high for _, high in ends)

    def _proven(self, proofs: Proofs) -> list[tuple[Bounds, Problem, Proofs]]:
        return [
            (self._converted(problem, problem.bounds(proofs[own])), problem, proofs[own])
            for problem, own in self._places()
        ]

    def bounds(self, proofs: Proofs) -> Bounds:
        """Return the best that these solutions claim of each side."""
        ends = [bounds for bounds, _, _ in self._proven(proofs)]
        return max(low for low, _ in ends), min(high for _, high in ends)

    def _best_below(self, proofs: Proofs) -> tuple[Problem, Proofs]:
        return max(reversed(self._proven(proofs)), key=lambda each: each[0][0])[1:]

    def proving(self, proofs: Proofs) -> tuple[Problem, Proofs]:
        """Look into the problem with the best lower bound."""
        problem, own = self._best_below(proofs)
        return problem.proving(own)

    def operator(self, proofs: Proofs) -> Operator:
        """Return the hyperplane of the best lower bound."""
        problem, own = self._best_below(proofs)
        return problem.operator(own)

    def mixture(self, proofs: Proofs) -> Mixture:
        """Return the decomposition of the best upper bound."""
        _, problem, own = min(reversed(self._proven(proofs)), key=lambda each: each[0][1])
        return problem.mixture(own)
