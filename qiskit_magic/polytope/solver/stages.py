"""The one solver, for every program over the polytope."""

import numbers
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ...atomic import StrPath
from ...errors import InputError
from ...parallel.control import Control, PartControl, Stopped
from ..stabilizers import mix
from .blas import single_threaded_blas
from .bounds import Bounds
from .checkpoint import Checkpoint
from .column_generation import Generation
from .maximum_norm import bound_by_widening
from .program import Program
from .rounding import tidy_hyperplane
from .rows import ROUNDING, Rows
from .sectors import bound_by_sectors
from .solution import Solution, Status

#: From this width on, the first exact scan is too long to wait for.
_WIDE = 7


def _row_choices(program: Program, tol: float) -> Iterator[Rows]:
    """Yield the rows of all symmetries that hold as well as ``tol`` needs, then of the exact ones.

    A change of e in each Pauli costs the upper bound about 3 e 2^(3n/2).
    """
    tolerance = max(ROUNDING, 0.03 * min(tol, 1e-2) / 2 ** (1.5 * program.num_qubits))
    yield (nearly := Rows(program, tolerance))
    if nearly.symmetry or nearly.axis is not None:
        exactly = Rows(program)
        if len(exactly) > len(nearly):
            yield exactly


def solve(
    program: Program,
    *,
    tol: float = 1e-6,
    control: Control | None = None,
    start: Solution | None = None,
    done: Callable[[float, float], bool] | None = None,
    checkpoint: StrPath | None = None,
) -> Solution:
    """Bound a program's optimum from both sides.

    The time limit and Ctrl-C end the work with the bounds so far, and ``status`` says which it was.

    Args:
        program: What to solve.
        tol: Stop when ``upper - lower <= tol * max(1, upper)``.
        control: The time limit, the listener and the executor.
        start: The solution of a similar program. It only saves steps: its bounds are not used.
        done: Takes the two bounds and says whether to stop, in place of ``tol``. That then only
            tells when a long scan is likely to be the last.
        checkpoint: A file that keeps the progress on this one program. It is written every
            20 seconds or so and at the end, and a later call goes on from it.

    Raises:
        InputError: If ``tol`` is not a positive number, or the checkpoint's file holds anything
            but the progress on this program.
    """
    if not (isinstance(tol, numbers.Real) and tol > 0):
        raise InputError(f"tol must be a positive number, not {tol!r}")
    if start is not None and start.program.num_qubits != program.num_qubits:
        start = None
    control = control or Control()
    bounds = Bounds(program)
    saved = Checkpoint(checkpoint, bounds)
    timings: dict[str, float] = defaultdict(float)

    judged: tuple[Solution | None, bool] = None, False

    def met(lower: float, upper: float) -> bool:
        return done(lower, upper) if done else upper - lower <= tol * max(1.0, upper)

    def finished() -> bool:
        nonlocal judged
        if judged[0] is not (best := bounds.best):
            control.report(best.lower, best.upper)
            judged = best, met(best.lower, best.upper)
        return judged[1]

    def solve_part(part: Program, enough: Callable[[float, float], bool]) -> Solution:
        found = solve(part, done=enough, control=PartControl(control))
        if found.status == "interrupted":
            raise KeyboardInterrupt
        return found

    status: Status = "stalled"
    try:
        if program.num_qubits >= _WIDE and not (saved.iterate or finished()):
            bound_by_sectors(bounds, finished, solve_part, control)
        if not finished():
            try:
                if program.norm == 1:
                    bound_by_widening(bounds, finished, solve_part)
                    control.check()
                else:
                    with single_threaded_blas() if program.num_qubits > 3 else nullcontext():
                        for rows in _row_choices(program, tol):
                            Generation(bounds, rows, finished, tol, control, saved, timings).run(
                                start
                            )
                            if finished():
                                break
            except FloatingPointError:
                pass  # Rounding ends the steps, and leaves the bounds as true as they were.
            if program.norm == 2 and not finished():
                # Near zero the quadratic program loses half its digits, and W loses none.
                linear = solve_part(replace(program, norm=np.inf), lambda low, up: up - low < 1e-10)
                states, weights = linear.decomposition(tidy=False)
                bounds.offer_weights(states, weights, mix(states, weights), ())
                bounds.offer_hyperplane(linear.coefficients, linear.bound)
                control.check()
            if program.num_qubits < _WIDE:
                tidy_hyperplane(bounds, met, control)
        finished()
    except Stopped:
        status = "time limit"
    except KeyboardInterrupt:
        status = "interrupted"
    finally:
        saved.save()
    if status != "interrupted" and met(bounds.best.lower, bounds.best.upper):
        status = "converged"
    return replace(bounds.best, status=status, timings=dict(timings))
