"""Running a problem's programs under one time limit, until its bounds are good enough."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, warn_user
from ..parallel.control import Control
from ..polytope import Solution, solve
from ..progress import Bar, Progress, progress_bar
from ..states.prepare import PreparedState, prepare_state
from .problems import Problem
from .results import MagicResult, result_of
from .stopping import Options

Quantity = Callable[[PreparedState], Problem]


def pose(
    quantity: Quantity, state: Any, qubits: Any, noise_model: Any, options: Options
) -> Problem:
    """Do everything that can refuse the input, and none of the solving."""
    problem = quantity(
        prepare_state(
            state,
            qubits=qubits,
            noise_model=noise_model,
            allow_long=options.allow_long,
            time_limit=options.time_limit,
        )
    )
    options.check_width(problem.width)
    problem.pose()
    return problem


def quantify(
    quantity: Quantity,
    state: Any,
    qubits: Any,
    noise_model: Any,
    options: Options,
    progress: Progress,
    executor: Executor | None,
    start: MagicResult | None,
) -> Any:
    """Go from the user's arguments to a result."""
    if start is not None and not isinstance(start, MagicResult):
        raise InputError(f"start must be an earlier result, not a {type(start).__name__}")
    control = Control(options.time_limit, executor=executor)
    with progress_bar(progress, "magic") as bar:
        problem = pose(quantity, state, qubits, noise_model, options)
        quick = not progress and problem.width <= 4 and len(problem.programs) <= 1
        result = run(problem, options, control, None if quick else bar, start)
    warn_if_unfinished([result])
    return result


def warn_if_unfinished(results: list[MagicResult]) -> None:
    """Warn of values that are only bounds, unless the user's own options asked for that."""
    causes = {
        "interrupted": "the work was interrupted",
        "stalled": "rounding kept the bounds further apart than tol",
    }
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


def run(
    problem: Problem,
    options: Options,
    control: Control,
    bar: Bar | None = None,
    start: MagicResult | None = None,
) -> MagicResult:
    """Solve the programs in turn. Those that are never reached keep their first bounds."""
    proofs = unsolved(problem)
    lowers, uppers = np.array([[p.lower for p in proofs], [p.upper for p in proofs]])
    threshold, width = problem.threshold, problem.width
    warm = [p for p in start._proofs if p.program.num_qubits == width] if start is not None else []

    def show() -> None:
        if bar is not None:
            bar.bounds(*(max(threshold, end) for end in problem.combine(lowers, uppers)))

    def note(number: int, lower: float, upper: float) -> None:
        lowers[number], uppers[number] = lower, upper
        show()

    def done(number: int, lower: float, upper: float) -> bool:
        # This program has done its share if the same gap in all later ones would be enough.
        lowers[number], uppers[number] = lower, upper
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
            )
            lowers[number], uppers[number] = proof.lower, proof.upper
            if proof.status in ("interrupted", "time limit"):
                stop = proof.status
                break
        else:
            stop = "stalled"
    return result_of(problem, proofs, options, stop)
