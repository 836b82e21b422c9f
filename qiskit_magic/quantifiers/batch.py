"""The one way to solve some quantities for some states: in turn, or on an executor."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, LimitError, Remedy, warn_user
from ..options import takes
from ..parallel.control import Control
from ..parallel.tasks import run_tasks
from ..progress import Bar, progress_bar
from ..states.choice import StateChoice
from ..states.kinds import State
from ..states.prepare import prepare
from ..states.prepared import PreparedState
from .choice import SolveChoice
from .error_rate import Compared, infidelity_of
from .problems import Problem
from .quantities import DIRECT, PROVEN, QUANTITIES, quantity_named
from .report import deciding_result
from .results import MagicResult, result_of
from .solving import pose, run, unsolved

_WHOLE = StateChoice()


@dataclass(frozen=True, eq=False)
class Solved:
    """What was found of one state.

    Attributes:
        results: A result or a float for each quantity, or ``None`` if it was not computed.
        acceptance: The probability of passing ``postselect`` and ``code``.
        state_notes: The notes of the state itself.
        interrupted: Whether Ctrl-C cut the work short.
    """

    results: dict[str, Any] = field(default_factory=dict)
    acceptance: float = 1.0
    state_notes: tuple[str, ...] = ()
    interrupted: bool = False

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of the state and of every result, once each."""
        later = (note for result in self.results.values() for note in getattr(result, "notes", ()))
        return tuple(dict.fromkeys((*self.state_notes, *later)))

    @property
    def deciding(self) -> MagicResult:
        """The result that gives the verdict."""
        return deciding_result(self.results)


def solve_state(
    state: Any,
    quantities: Sequence[str],
    solve: SolveChoice,
    choice: StateChoice = _WHOLE,
    *,
    start: MagicResult | Solved | None = None,
    as_one: bool = False,
) -> Solved:
    """Solve some quantities of one state. An executor spreads its scans.

    Args:
        state: Any state or reading. The infidelity needs a circuit, a reading or a ``Compared``.
        quantities: Their full names. Each solve starts from M's, if that came before it.
        solve: How to solve. The time limit holds for each quantity.
        choice: Which state is meant.
        start: What was found of a similar state.
        as_one: Share the time limit among the quantities, and give ``None`` with a warning for
            any but the first that is past a limit.
    """
    if not isinstance(start, MagicResult | Solved | None):
        raise InputError(f"start must be an earlier result, not a {type(start).__name__}")
    with progress_bar(solve.progress, "magic") as bar:
        began = time.monotonic()
        job = _Job.of(state, quantities, solve, choice)
        return job.solve(solve, began, bar, start, as_one)


def solve_states(
    states: Iterable[Any],
    quantities: Sequence[str],
    solve: SolveChoice,
    choice: StateChoice = _WHOLE,
    *,
    count: int | None = None,
) -> list[Solved]:
    """Solve some quantities of ``count`` states that lie close together.

    Each solve starts from the one before, and Ctrl-C returns the states that are finished. An
    executor gets one task for each state, and after Ctrl-C the others have their first bounds.
    """
    jobs = (_Job.of(state, quantities, solve, choice) for state in states)
    if solve.executor is not None:
        return _independently([job.posed(solve) for job in jobs], solve)
    found: list[Solved] = []
    with progress_bar(solve.progress, "states", count) as bar, suppress(KeyboardInterrupt):
        for job in jobs:
            solved = job.solve(solve, time.monotonic(), bar, found[-1] if found else None)
            if solved.interrupted:
                break
            found.append(solved)
            bar.advance()
    return found


@takes(choice=StateChoice, solve=SolveChoice, without=("checkpoint",))
def magic_batch(
    states: Iterable[State], quantity: str = "monotone", *, choice: StateChoice, solve: SolveChoice
) -> list[MagicResult]:
    """Compute one quantifier for each of many states.

    All states are checked and simulated here first, so a bad one is refused before any solve.
    ``time_limit`` holds for each state, and a ``progress`` function gets the bounds of each
    finished one. Ctrl-C keeps the finished results, and gives the others the status
    ``"interrupted"``.

    Args:
        states: States of any kinds and widths that :func:`magic_monotone` takes.
        quantity: ``"monotone"``, ``"witness"``, ``"robustness"``, or ``"y1"`` or ``"y2"`` for Y.
        choice: Which state each stands for.
        solve: How each is solved.

    Returns:
        The results, in the order of the states.

    Raises:
        InputError: If an argument or a state is invalid. The message gives the state's position.
        LimitError: If a state is too large.
        WorkerError: If the executor fails a task three times.

    Example:
        >>> from qiskit_magic import magic_batch
        >>> states = [{"X": 0.5, "Y": 0.5}, {"X": 0.7, "Y": 0.7}]
        >>> [round(result.value, 3) for result in magic_batch(states, "witness")]
        [0.0, 0.4]
    """
    name = quantity_named(quantity).name
    if name not in PROVEN:
        raise InputError(
            f"quantity must be one of {', '.join(PROVEN)}, since {name} needs no solve",
            Remedy("call {} on each state", name),
        )
    is_one_state = isinstance(states, Mapping | str) or hasattr(states, "num_qubits")
    if is_one_state or not np.iterable(states):
        raise InputError(f"states must be a list of states, not one {type(states).__name__}")
    jobs = []
    for position, state in enumerate(states):
        try:
            jobs.append(_Job.of(state, [name], solve, choice).posed(solve))
        except InputError as error:
            raise type(error)(error.advice.after(f"state {position}: ")) from error
    results = [solved.results[name] for solved in _independently(jobs, solve)]
    warn_if_unfinished(results, solve)
    return results


def warn_if_unfinished(results: Sequence[MagicResult], solve: SolveChoice) -> None:
    """Warn of values that are only bounds, unless the user's own options asked for that."""
    causes = {
        "interrupted": "the work was interrupted",
        "stalled": "rounding kept the bounds further apart than tol",
    }
    if not solve.bounds_suffice:
        causes["bounded"] = "only a part of the state is known"
    for status, cause in causes.items():
        short = [result for result in results if result.status == status and not result.converged]
        if short:
            first = short[0]
            among = f" in {len(short)} of {len(results)} results" if len(results) > 1 else ""
            warn_user(
                f"{cause}, so the value is only a lower bound{among}: {first.name} is between "
                f"{first.lower:.10g} and {first.upper:.10g}"
            )


@dataclass(eq=False)
class _Job:
    """Some quantities of one state, with those of their problems that are already posed."""

    state: PreparedState
    names: Sequence[str]
    problems: dict[str, Problem] = field(default_factory=dict)
    infidelity: float | LimitError = math.nan

    @classmethod
    def of(
        cls, state: Any, names: Sequence[str], solve: SolveChoice, choice: StateChoice
    ) -> "_Job":
        """Prepare a state. The infidelity is found now, since it needs the circuit itself."""
        state, target = state if isinstance(state, Compared) else (state, None)
        if list(names) == ["infidelity"]:
            value, prepared = infidelity_of(state, target, choice, solve)
            return cls(prepared, names, infidelity=value)
        job = cls(prepare(state, choice, solve), names)
        if "infidelity" in names:
            try:
                job.infidelity = infidelity_of(state, target, choice, solve, job.state)[0]
            except LimitError as error:
                job.infidelity = error
        return job

    def posed(self, solve: SolveChoice) -> "_Job":
        """Pose every problem now, so that any refusal comes before the work."""
        for name in PROVEN.keys() & self.names:
            self.problems[name] = pose(PROVEN[name], self.state, solve, time.monotonic())
        return self

    def solve(
        self,
        solve: SolveChoice,
        began: float,
        bar: Bar | None = None,
        start: MagicResult | Solved | None = None,
        as_one: bool = False,
    ) -> Solved:
        """Compute the quantities in turn. The first one's time counts from ``began``."""
        results: dict[str, Any] = dict.fromkeys(self.names)
        for position, name in enumerate(self.names):
            own, since = solve, time.monotonic() if position else began
            if position and solve.checkpoint:
                own = own.replace(checkpoint=f"{solve.checkpoint}.{name}")
            if as_one and solve.time_limit:
                since, later = time.monotonic(), self.names[position:]
                shares = sum(each in PROVEN or DIRECT[each].is_timed for each in later)
                left = max(0.0, began + solve.time_limit - since)
                own = own.replace(time_limit=left / max(1, shares))
            earlier = start.results.get(name) if isinstance(start, Solved) else start
            try:
                results[name] = self._one(name, own, since, bar, earlier or results.get("monotone"))
            except LimitError as error:
                if not (as_one and position):
                    raise
                warn_user(error.advice.after(f"{QUANTITIES[name].label} was not computed: "))
            except KeyboardInterrupt:
                if not position:
                    raise
                return self._solved(results, interrupted=True)
            if getattr(results[name], "status", "") == "interrupted":
                return self._solved(results, interrupted=True)
        return self._solved(results)

    def _one(
        self, name: str, solve: SolveChoice, began: float, bar: Bar | None, start: Any
    ) -> MagicResult | float:
        if name == "infidelity":
            if isinstance(self.infidelity, LimitError):
                raise self.infidelity
            return self.infidelity
        if name in DIRECT:
            return DIRECT[name].formula(self.state, solve)
        problem = self.problems.get(name) or pose(PROVEN[name], self.state, solve, began)
        control = Control(solve.time_limit, executor=solve.executor)
        control.deadline -= time.monotonic() - began
        is_quick = not solve.progress and problem.width <= 4 and len(problem.programs) <= 1
        return run(problem, solve, control, None if is_quick else bar, start)

    def unsolved(self, solve: SolveChoice) -> Solved:
        """Return the bounds that take no work, for a posed job that Ctrl-C cut off."""
        results: dict[str, Any] = dict.fromkeys(self.names, math.nan)
        for name, problem in self.problems.items():
            results[name] = result_of(problem, unsolved(problem), solve, "interrupted")
        return self._solved(results, interrupted=True)

    def _solved(self, results: dict[str, Any], interrupted: bool = False) -> Solved:
        return Solved(results, self.state.acceptance, self.state.notes, interrupted)


def _independently(jobs: list[_Job], solve: SolveChoice) -> list[Solved]:
    """Solve posed jobs, each by itself."""
    alone = solve.replace(executor=None, progress=False)
    tasks = [(position, job, alone) for position, job in enumerate(jobs)]
    with progress_bar(solve.progress, "states", len(jobs)) as bar:
        collector = _Collector(solve.executor, bar)
        with suppress(KeyboardInterrupt):
            collector.run(tasks)
    finished = collector.finished
    return [finished.get(position) or job.unsolved(solve) for position, job in enumerate(jobs)]


def _task(position: int, job: _Job, solve: SolveChoice) -> tuple[int, Solved]:
    return position, job.solve(solve, time.monotonic())


class _Collector(Executor):
    """Stands before the user's executor, and keeps each result as it arrives."""

    def __init__(self, executor: Executor | None, bar: Bar) -> None:
        self._executor, self._bar = executor, bar
        self.finished: dict[int, Solved] = {}

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        assert self._executor is not None
        future = self._executor.submit(function, *args, **kwargs)
        future.add_done_callback(self._arrived)
        return future

    def _arrived(self, future: Future[Any]) -> None:
        if not future.cancelled() and future.exception() is None:
            self._keep(*future.result())

    def _keep(self, position: int, solved: Solved) -> None:
        self.finished[position] = solved
        self._bar.advance()
        first = next(iter(solved.results.values()))
        if isinstance(first, MagicResult):
            self._bar.bounds(first.lower, first.upper)

    def run(self, tasks: list[tuple[int, _Job, SolveChoice]]) -> None:
        if self._executor is not None:
            self.finished.update(run_tasks(self, _task, tasks))
            return
        for task in tasks:
            position, solved = _task(*task)
            self._keep(position, solved)
            if solved.interrupted:
                return
