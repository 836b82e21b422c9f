"""The one solver, for every program over the polytope."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

from .bounds import Bounds
from .control import Control, Stopped
from .generation import Generation
from .program import Program
from .rows import Rows
from .solution import Solution, Status
from .threads import single_threaded_blas


def solve(
    program: Program,
    *,
    tol: float = 1e-6,
    control: Control | None = None,
    start: Solution | None = None,
    done: Callable[[float, float], bool] | None = None,
) -> Solution:
    """Bound a program's optimum from both sides."""
    control = control or Control()
    bounds = Bounds(program)
    timings: dict[str, float] = defaultdict(float)

    def finished() -> bool:
        lower, upper = bounds.best.lower, bounds.best.upper
        if control.on_bounds:
            control.on_bounds(lower, upper)
        return done(lower, upper) if done else upper - lower <= tol * max(1.0, upper)

    status: Status = "stalled"
    try:
        if not finished():
            with single_threaded_blas() if program.num_qubits > 3 else nullcontext():
                Generation(bounds, Rows(program), control, timings).run(finished, start)
    except FloatingPointError:
        pass
    except Stopped:
        status = "time limit"
    except KeyboardInterrupt:
        status = "interrupted"
    if status != "interrupted" and finished():
        status = "converged"
    return replace(bounds.best, status=status, timings=dict(timings))
