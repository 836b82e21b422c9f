"""Running a problem's programs under one time limit, until its bounds are good enough."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..atomic import StrPath
from ..errors import InputError, warn_user
from ..parallel.control import Control
from ..pauli.indexing import MAX_QUBITS, Floats
from ..polytope import Solution, solve
from ..progress import Bar, Progress, progress_bar
from ..states.kinds import State
from ..states.parts import Search, in_best_sector, part_of_prepared
from ..states.prepare import prepare_state
from ..states.prepared import GIVEN, PreparedState
from .problems import Problem, Robustness
from .remainder import WithRemainder
from .results import MagicResult, result_of
from .stopping import LONG_FROM, Options

Quantity = Callable[[PreparedState], Problem]


def pose(quantity: Quantity, state: State, choice: dict[str, Any], options: Options) -> Problem:
    """Do everything that can refuse the input, and none of the solving.

    ``choice`` holds the options that choose the state, from ``noise_model`` to ``code``.
    """
    began = time.monotonic()
    limits = {name: getattr(options, name) for name in ("time_limit", "allow_long", "verdict_only")}
    prepared = prepare_state(state, **choice, **limits)
    problem = _problem(quantity, prepared)
    if problem.width > MAX_QUBITS and prepared.remainder is None:
        # W and Y count classical qubits too. One sector of those bounds them from both sides.
        is_narrow = len(problem.frame.xs) < LONG_FROM
        if is_narrow and (options.bounds_suffice or prepared.origin != GIVEN):
            problem = _problem(quantity, in_best_sector(prepared))
        elif options.bounds_suffice:
            search = Search(options.time_limit, options.verdict_only, began)
            problem = _problem(quantity, part_of_prepared(prepared, search))
    (options if problem.width <= MAX_QUBITS else Options()).check_width(problem.width)
    problem.pose()
    return problem


def _problem(quantity: Quantity, state: PreparedState) -> Problem:
    if quantity is Robustness and state.subsystem is not None:
        state = state.subsystem
    return quantity(state) if state.remainder is None else WithRemainder(quantity, state)


def quantify(
    quantity: Quantity,
    state: State,
    *,
    tol: float,
    time_limit: float | None,
    progress: Progress,
    executor: Executor | None,
    verdict_only: bool,
    allow_long: bool,
    start: MagicResult | None,
    checkpoint: StrPath | None,
    **choice: Any,
) -> Any:
    """Go from the user's arguments to a result."""
    options = Options(tol, time_limit, verdict_only, allow_long)
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(f"checkpoint must be a file's path, not a {type(checkpoint).__name__}")
    if checkpoint is not None and not os.path.isdir(folder := os.path.dirname(checkpoint) or "."):
        raise InputError(f"checkpoint cannot be written: there is no folder {folder!r}")
    if start is not None and not isinstance(start, MagicResult):
        raise InputError(f"start must be an earlier result, not a {type(start).__name__}")
    control = Control(options.time_limit, executor=executor)
    with progress_bar(progress, "magic") as bar:
        problem = pose(quantity, state, choice, options)
        quick = not progress and problem.width <= 4 and len(problem.programs) <= 1
        result = run(problem, options, control, None if quick else bar, start, checkpoint)
    warn_if_unfinished([result], options)
    return result


def warn_if_unfinished(results: list[MagicResult], options: Options) -> None:
    """Warn of values that are only bounds, unless the user's own options asked for that."""
    causes = {
        "interrupted": "the work was interrupted",
        "stalled": "rounding kept the bounds further apart than tol",
    }
    if not options.bounds_suffice:
        causes["bounded"] = "only a part of the state is known"
    for status, cause in causes.items():
        if short := [r for r in results if r.status == status and not r.converged]:
            first = short[0]
            among = f" in {len(short)} of {len(results)} results" if len(results) > 1 else ""
            warn_user(
                f"{cause}, so the value is only a lower bound{among}: {first.name} is between "
                f"{first.lower:.10g} and {first.upper:.10g}"
            )


def unsolved(problem: Problem) -> list[Solution]:
    """Return the bounds that take no work."""
    return [solve(program, done=lambda lower, upper: True) for program in problem.programs]


def _has_settled(
    problem: Problem, options: Options, number: int, lowers: Floats, uppers: Floats
) -> bool:
    """Tell whether to leave one program of a problem whose bounds may never meet.

    That is so once they do meet, or once closing this program's gap could move neither of them.
    """
    low, high = problem.combine(lowers, uppers)
    if options.satisfied(low, high, problem.threshold, problem.width):
        return True
    raised, lowered = lowers.copy(), uppers.copy()
    raised[number], lowered[number] = uppers[number], lowers[number]
    best_low, best_high = problem.combine(raised, uppers)[0], problem.combine(lowers, lowered)[1]
    fine = replace(options, verdict_only=False, tol=max(options.tol / 10, 1e-12))
    return fine.satisfied(low, best_low, problem.threshold, problem.width) and (
        high == best_high or fine.is_close(best_high, high)
    )


def run(
    problem: Problem,
    options: Options,
    control: Control,
    bar: Bar | None = None,
    start: MagicResult | None = None,
    checkpoint: StrPath | None = None,
) -> MagicResult:
    """Solve the programs in turn. Those that are never reached keep their first bounds."""
    proofs = unsolved(problem)
    lowers, uppers = np.array([[p.lower for p in proofs], [p.upper for p in proofs]])
    threshold, width = problem.threshold, problem.width
    # The search for a part may have used up the time, and a small part takes milliseconds.
    is_small_part = width <= 4 and bool(getattr(problem.state.remainder, "part", ""))
    if (seconds := None if is_small_part else options.seconds(width)) != options.time_limit:
        control = Control(seconds, executor=control.executor)
    warm = [p for p in start._proofs if p.program.num_qubits == width] if start is not None else []

    def show() -> None:
        if bar is not None:
            bar.bounds(*(max(threshold, end) for end in problem.combine(lowers, uppers)))

    def note(number: int, lower: float, upper: float) -> None:
        lowers[number], uppers[number] = lower, upper
        show()

    def done(number: int, lower: float, upper: float) -> bool:
        lowers[number], uppers[number] = lower, upper
        if problem.has_remainder:
            return _has_settled(problem, options, number, lowers, uppers)
        # This program has done its share if the same gap in all later ones would be enough.
        hoped = uppers
        if number + 1 < len(uppers):
            hoped = np.minimum(uppers, lowers + (upper - lower))
            hoped[: number + 1] = uppers[: number + 1]
        return options.satisfied(*problem.combine(lowers, hoped), threshold, width)

    stop = "interrupted"
    with suppress(KeyboardInterrupt):
        show()
        for number, program in enumerate(problem.programs):
            control.on_bounds = partial(note, number) if bar else None
            proofs[number] = proof = solve(
                program,
                tol=options.tol,
                control=control,
                start=warm[min(number, len(warm) - 1)] if warm else None,
                done=partial(done, number),
                checkpoint=f"{checkpoint}.{number}" if checkpoint and number else checkpoint,
            )
            lowers[number], uppers[number] = proof.lower, proof.upper
            if proof.status in ("interrupted", "time limit"):
                stop = proof.status
                break
        else:
            stop = "bounded" if problem.has_remainder else "stalled"
    return result_of(problem, proofs, options, stop)
