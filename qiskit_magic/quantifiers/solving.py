"""Posing a problem, and running its programs until its bounds are good enough."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..parallel.control import Control
from ..pauli.frame import FramedState
from ..pauli.indexing import MAX_QUBITS, Floats
from ..polytope import solve
from ..progress import Bar
from ..states.parts import Search, in_best_sector, part_of_prepared
from ..states.prepared import PreparedState, digest_of
from ..states.provenance import GIVEN
from .bounds import is_close, is_magic
from .choice import FINEST_TOL, LONG_FROM, SolveChoice
from .problems import Problem, Proofs
from .quantities import PROVEN, ProvenQuantity
from .remainder import BestOf, WithRemainder
from .results import MagicResult, result_of
from .scan_free import solve_without_scan

# The seconds that ``verdict_only`` alone allows for long work.
_VERDICT_SECONDS = 60.0


def pose(
    quantity: ProvenQuantity, state: PreparedState, choice: SolveChoice, began: float
) -> Problem:
    """Do everything that can refuse a state, and none of the solving."""
    problem = _problem(quantity, state)
    if problem.width > MAX_QUBITS and state.is_whole:
        # W and Y count classical qubits too. One sector of those bounds them from both sides.
        if len(problem.frame.xs) < LONG_FROM and (choice.bounds_suffice or state.origin != GIVEN):
            problem = _problem(quantity, in_best_sector(state))
        elif choice.bounds_suffice:
            problem = _problem(quantity, part_of_prepared(state, Search(choice, began)))
    (choice if problem.width <= MAX_QUBITS else SolveChoice()).check_width(problem.width)
    if choice.bounds_suffice and state.is_whole and not problem.state.is_whole:
        promoted = FramedState(state.reduced.frame.promoted(), state.reduced.core)
        problem = BestOf(problem, _problem(quantity, replace(state, reduced=promoted)))
        problem.state = state
    problem.pose()
    return problem


def _problem(quantity: ProvenQuantity, state: PreparedState) -> Problem:
    if quantity.name == "robustness" and state.subsystem is not None:
        state = state.subsystem
    if state.remainder is None:
        return quantity.problem(state)
    problem = WithRemainder(quantity.problem, state)
    if quantity.name == "witness" and state.remainder.num_checks:
        # Confined to one sector, M's hyperplane proves more of W than that sector's own does.
        return BestOf(_problem(PROVEN["monotone"], state), problem)
    return problem


def unsolved(problem: Problem) -> list[Any]:
    """Return the bounds that take no work."""
    solvers = (
        solve if p.num_qubits <= MAX_QUBITS else solve_without_scan for p in problem.programs
    )
    pairs = zip(solvers, problem.programs, strict=True)
    return [solver(program, done=lambda lower, upper: True) for solver, program in pairs]


def run(
    problem: Problem,
    choice: SolveChoice,
    control: Control,
    bar: Bar | None = None,
    start: MagicResult | None = None,
) -> MagicResult:
    """Solve the programs in turn. Those that are never reached keep their first bounds."""
    proofs, path = unsolved(problem), choice.checkpoint
    progress = _Progress(problem, choice, proofs, bar)
    if problem.width >= LONG_FROM and choice.time_limit is None and not choice.allow_long:
        control = Control(_VERDICT_SECONDS, executor=control.executor)
    subject = _subject(problem) if path else ""

    stop = "bounded" if problem.has_remainder else "stalled"
    try:
        progress.show()
        for number, program in enumerate(problem.programs):
            width, done = program.num_qubits, partial(progress.is_done, number)
            own = _control_of(problem, width, control)
            own.on_bounds = partial(progress.note, number) if bar else None
            if width > MAX_QUBITS:
                proofs[number] = solve_without_scan(
                    program,
                    done=done,
                    control=own,
                    start=proofs[number],
                    checkpoint=path and f"{path}.groups",
                )
            else:
                warm = [p for p in start._proofs if p.program.num_qubits == width] if start else []
                proofs[number] = solve(
                    program,
                    tol=choice.tol,
                    control=own,
                    start=warm[min(number, len(warm) - 1)] if warm else None,
                    done=done,
                    checkpoint=f"{path}.{number}" if path and number else path,
                    subject=subject,
                )
            proof = proofs[number]
            progress.lowers[number], progress.uppers[number] = proof.lower, proof.upper
            if proof.status == "interrupted" or (proof.status == "time limit" and own is control):
                stop = proof.status
                break
    except KeyboardInterrupt:
        stop = "interrupted"
    return result_of(problem, proofs, choice, stop)


def _control_of(problem: Problem, width: int, control: Control) -> Control:
    """Return the time limit of one program, which is the problem's unless it is only a part."""
    if width <= 4 and problem.has_remainder:
        # Simulating or searching may have used up the time, and a small part takes milliseconds.
        return Control(executor=control.executor)
    if width <= MAX_QUBITS < problem.width:
        return Control(control.remaining / 3, executor=control.executor)
    return control


def _subject(problem: Problem) -> str:
    """Name a wide state, so that a checkpoint is known as its own whichever part is solved."""
    digest = problem.state.whole_digest
    if not digest and problem.width > MAX_QUBITS:
        digest = digest_of(problem.state.reduced.core)
    return f"{problem.name} {digest}" if digest else ""


class _Progress:
    """The bounds of each of a problem's programs so far, and whether they are good enough."""

    def __init__(
        self, problem: Problem, choice: SolveChoice, proofs: Proofs, bar: Bar | None
    ) -> None:
        self._problem, self._choice, self._bar = problem, choice, bar
        self.lowers: Floats = np.array([proof.lower for proof in proofs])
        self.uppers: Floats = np.array([proof.upper for proof in proofs])

    def show(self) -> None:
        """Put the problem's bounds on the bar."""
        if self._bar is not None:
            ends = self._problem.combine(self.lowers, self.uppers)
            self._bar.bounds(*(max(self._problem.threshold, end) for end in ends))

    def note(self, number: int, lower: float, upper: float) -> None:
        """Take the bounds of one program, and show those that follow."""
        self.lowers[number], self.uppers[number] = lower, upper
        self.show()

    def is_done(self, number: int, lower: float, upper: float) -> bool:
        """Take the bounds of one program, and tell whether to leave it."""
        problem, lowers, uppers = self._problem, self.lowers, self.uppers
        lowers[number], uppers[number] = lower, upper
        if problem.has_remainder:
            low, high = problem.combine(lowers, uppers)
            is_inside = problem.width > MAX_QUBITS and high <= problem.threshold
            return is_inside or self._suffice(low, high) or self._is_spent(number)
        # This program has done its share if the same gap in all later ones would be enough.
        hoped = uppers
        if number + 1 < len(uppers):
            hoped = np.minimum(uppers, lowers + (upper - lower))
            hoped[: number + 1] = uppers[: number + 1]
        return self._suffice(*problem.combine(lowers, hoped))

    def _is_spent(self, number: int) -> bool:
        """Tell whether closing one program's gap could move neither of the problem's bounds."""
        lowers, uppers, combine = self.lowers, self.uppers, self._problem.combine
        raised, lowered = lowers.copy(), uppers.copy()
        raised[number], lowered[number] = uppers[number], lowers[number]
        low, high = combine(lowers, uppers)
        best_low, best_high = combine(raised, uppers)[0], combine(lowers, lowered)[1]
        tol = max(self._choice.tol / 10, FINEST_TOL)
        is_high_final = high == best_high or is_close(best_high, high, tol)
        return is_high_final and self._meet(low, best_low, tol)

    def _suffice(self, lower: float, upper: float) -> bool:
        problem, tol = self._problem, self._choice.tol
        if self._choice.verdict_only and problem.is_decided(lower, upper, tol):
            return True
        return self._meet(lower, upper, tol)

    def _meet(self, lower: float, upper: float, tol: float) -> bool:
        # On few qubits a step is cheap, so the printed decimals of a moderate value are made right.
        gap = tol * max(1.0, lower)
        if self._problem.width <= 3:
            gap /= 1000
        elif self._problem.width == 4:
            gap = tol * max(0.5, lower / 200)
        if is_magic(lower, upper, self._problem.threshold, tol) is None:
            gap /= 100
        return upper - lower <= max(gap, FINEST_TOL * max(1.0, lower) / 2)
