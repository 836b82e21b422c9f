"""The one solver for every program over the polytope, and the order of its stages."""

import numbers
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ...atomic import StrPath
from ...errors import InputError, LimitError
from ...parallel.control import Control, PartControl, Stopped
from ...parallel.threads import single_threaded_blas
from ...pauli.indexing import MAX_QUBITS
from ..stabilizers import mix
from .checkpoint import Checkpoint
from .column_generation import ColumnGeneration
from .program import Program, exact_range, lower_from
from .sectors import bound_by_sectors
from .solution import BestProofs, Solution, Status
from .standard_form import ROUNDING, Rows
from .unbiased_bases import cover_states

#: From this width on, the first exact scan is too long to wait for.
_WIDE = 7
#: The most scales that the witness with the 1-norm takes.
_MOST_ROUNDS = 40
#: The largest denominator to try, and how far from a whole number a coefficient may then be.
_DENOMINATORS = np.arange(1.0, 65.0)
_NEAR = 0.02
#: A coefficient below this, relative to the largest, may be zero at the optimum.
_TINY = 1e-4
#: With a wider gap, the caller stopped early and wants the best bound there is.
_SMALL_GAP = 1e-4


def _row_choices(program: Program, tol: float) -> Iterator[Rows]:
    """Yield the rows of all symmetries that hold as well as ``tol`` needs, then of the exact ones.

    A change of e in each Pauli costs the upper bound about 3 e 2^(3n/2).
    """
    tolerance = max(ROUNDING, 0.03 * min(tol, 1e-2) / 2 ** (1.5 * program.num_qubits))
    nearly = Rows(program, tolerance)
    yield nearly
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
    subject: str = "",
) -> Solution:
    """Bound a program's optimum from both sides.

    The time limit and Ctrl-C end the work with the bounds so far, and ``status`` says which it was.

    Args:
        program: What to solve.
        tol: Stop when ``upper - lower <= tol * max(1, upper)``.
        control: The time limit, the listener and the executor.
        start: The solution of a similar program. Its hyperplane bounds this one too, and its
            weights save steps.
        done: Takes the two bounds and says whether to stop, in place of ``tol``. That then only
            tells when a long scan is likely to be the last.
        checkpoint: A file that keeps the progress on this one program. It is written every
            20 seconds or so and at the end, and a later call goes on from it.
        subject: Names what the program is a part of. The checkpoint of another part of the same
            subject is replaced, and not refused.

    Raises:
        InputError: If ``tol`` is not a positive number, or the checkpoint's file holds anything
            but the progress on this program.
    """
    if not (isinstance(tol, numbers.Real) and tol > 0):
        raise InputError(f"tol must be a positive number, not {tol!r}")
    if program.num_qubits > MAX_QUBITS:
        raise LimitError(f"a solve takes at most {MAX_QUBITS} qubits, not {program.num_qubits}")
    if start is not None and start.program.num_qubits != program.num_qubits:
        start = None
    control = control or Control()
    bounds = BestProofs(program)
    saved = Checkpoint(checkpoint, bounds, subject)
    timings: dict[str, float] = defaultdict(float)
    if start is not None and (program.kind != "robustness" or np.isfinite(start.floor)):
        floor = start.floor if program.kind == "robustness" else np.nan
        bounds.offer_hyperplane(start.coefficients, start.bound, floor)

    judged: tuple[Solution | None, bool] = None, False

    def met(lower: float, upper: float) -> bool:
        return done(lower, upper) if done else upper - lower <= tol * max(1.0, upper)

    def finished() -> bool:
        nonlocal judged
        best = bounds.best
        if judged[0] is not best:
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
        # The best hyperplane for the scale often lies in a sector, so there they pay sooner.
        has_sectors = program.num_qubits >= _WIDE - (program.kind == "scale")
        if has_sectors and not (saved.iterate or finished()):
            bound_by_sectors(bounds, finished, solve_part, control)
        if not finished():
            try:
                if program.norm == 1:
                    _bound_by_widening(bounds, finished, solve_part)
                    control.check()
                else:
                    with single_threaded_blas() if program.num_qubits > 3 else nullcontext():
                        for rows in _row_choices(program, tol):
                            ColumnGeneration(
                                bounds, rows, finished, tol, control, saved, timings
                            ).run(start)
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
                _tidy_hyperplane(bounds, met, control)
        finished()
    except Stopped:
        status = "time limit"
    except KeyboardInterrupt:
        status = "interrupted"
    finally:
        saved.save()
    if status != "interrupted" and met(bounds.best.lower, bounds.best.upper):
        status = "converged"
    return bounds.best.but(status=status, timings=dict(timings))


def _bound_by_widening(
    bounds: BestProofs,
    done: Callable[[], bool],
    solve: Callable[[Program, Callable[..., bool]], Solution],
) -> None:
    """Bound the witness with the 1-norm on a: the distance to the polytope in the maximum norm.

    It is the least t for which the ranges, widened by t, have a scale of 1. That scale is convex in
    t, and each of its hyperplanes proves a larger t. So this is Newton's method, from below.
    """
    program = bounds.program
    basis = cover_states(program.num_qubits)[: 2**program.num_qubits]
    for _ in range(_MOST_ROUNDS):
        reach, gap = bounds.best.lower, bounds.best.upper - bounds.best.lower
        inner = solve(
            Program.scale(program.low - reach, program.high + reach),
            lambda lower, upper, gap=gap: upper - lower <= max(1e-10, min(1e-2, gap) * gap),
        )
        bounds.offer_hyperplane(inner.coefficients, inner.bound)
        states, weights = inner.decomposition(tidy=False)
        # What the weights lack of 1 goes to the maximally mixed state.
        padding = np.full(len(basis), max(0.0, 1 - weights.sum()) / len(basis))
        states, weights = np.vstack([states, basis]), np.append(weights, padding)
        states, weights = states[weights > 0], weights[weights > 0]
        bounds.offer_weights(states, weights, mix(states, weights), ())
        if done() or bounds.best.upper - bounds.best.lower > 0.999 * gap:
            return


def _tidy_hyperplane(
    bounds: BestProofs, met: Callable[[float, float], bool], control: Control
) -> None:
    """Round the hyperplane to small fractions, or set its tiny terms to zero.

    The simpler one must prove more, or else lose less than the gap and leave the bounds ``met``.
    """
    program, best = bounds.program, bounds.best
    largest = np.abs(best.coefficients).max()
    if not largest:
        return
    unit = best.coefficients / largest
    multiples = _DENOMINATORS[:, None] * unit[np.abs(unit) > _NEAR / 64][:256]
    errors = np.abs(multiples - multiples.round()).max(axis=1)
    options = [(d * unit).round() + 0.0 for d in _DENOMINATORS[errors < _NEAR][:1]]
    tiny = np.abs(unit) < _TINY
    if np.count_nonzero(unit[tiny]) > len(unit) / 16:
        options.append(np.where(tiny, 0, unit))
    for coefficients in options:
        bound, floor = exact_range(program, coefficients, control)
        lower = lower_from(program, coefficients, bound, floor)
        close = lower >= 2 * best.lower - best.upper - 1e-14 * lower and met(lower, best.upper)
        if lower >= best.lower or (close and best.upper - best.lower < _SMALL_GAP):
            bounds.take_hyperplane(lower, coefficients, bound, floor)
            return
