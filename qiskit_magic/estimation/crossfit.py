"""Cross-fitted estimates of M - 1 and of W, which are both violations of a hyperplane.

Both quantities are maxima of linear functions. A hyperplane chosen on some shots and evaluated on
others therefore errs low on average, and gives the value and the low end. The maximum on all
shots, the plug-in value, errs high on average, and gives the high end.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..pauli.indexing import Floats
from .denoise import denoise
from .intervals import WIDENING, margin, p_value
from .options import Mask
from .programs import Plane, Programs
from .sources import FOLDS, Folds, Pool

# A violation this small is rounding, not magic.
ROUNDING = 1e-7
_PLUG_IN_TOLERANCE = 1e-7
# A fold's hyperplane is valid at any tolerance. It need only be good to a part of the noise.
_FOLD_TOLERANCE = 0.05
_ROW_RADIUS = 0.5
# Terms this far below the largest are the solver's residue.
_RESIDUE = 1e-4
_SCALINGS = (Plane.for_monotone, Plane.for_witness)


@dataclass(frozen=True)
class Excess:
    """An estimate of M - 1 or of W, before it is clamped at 0. ``plane`` averages ``fitted``."""

    low: float
    value: float
    high: float
    plug_in: float
    samples: Floats
    plane: Plane
    fitted: list[Plane]


def splits_for(num_qubits: int) -> int:
    """Return how many random splits to average: several, while solves are cheap."""
    return 4 if num_qubits <= 3 else 2 if num_qubits == 4 else 1


def cross_fit(
    pool: Pool,
    programs: Programs,
    fixed: Plane | None,
    splits: int,
    confidence: float,
    resamples: int,
    rng: Generator,
    advance: Callable[[], None],
) -> tuple[Excess, Excess, float]:
    """Estimate M - 1 and W.

    Args:
        pool: The data.
        programs: The solver.
        fixed: A hyperplane chosen in advance, to be used unless the data point to a better one.
        splits: The number of random splits. Exact data need none.
        confidence: The level of the intervals.
        resamples: The number of bootstrap resamples.
        rng: The source of randomness.
        advance: Called after the plug-in values, after each fold and after the bootstrap.

    Returns:
        The two estimates, and the p-value of the first.
    """
    plug_ins = _plug_in(pool, programs)
    advance()
    if splits:
        folds = pool.split(splits, rng)
        fitted, held = _fit(folds, programs, fixed, advance), folds.held
    else:
        fitted = [[plane] * FOLDS for plane, _, _ in plug_ins]
        held, splits = np.tile(pool.values, (1, FOLDS, 1)), 1
    by_fold = np.array([[plane.coefficients for plane in planes] for planes in fitted])
    by_fold = by_fold.reshape(2, *held.shape)

    # The true optimum is unknown, so the high end takes the worst case of all hyperplanes met.
    met = [plane for plane, _, _ in plug_ins] + fitted[0] + fitted[1]
    fold_errors, whole_errors = pool.resample(
        by_fold.reshape(-1, *held.shape[1:]),
        np.array([plane.coefficients for plane in met]),
        resamples,
        rng,
    )
    reaches = margin(whole_errors, confidence)
    tops = np.array([plane.excess(pool.values) for plane in met]) + reaches
    units = np.array([(plane.bound, abs(plane.coefficients).max()) for plane in met]).T
    # Each resample belongs to one split. That is the error of a single split, which is no less
    # than the error of their average.
    rows = np.arange(resamples)
    errors = WIDENING * fold_errors.reshape(resamples, 2, splits)[rows, :, rows % splits].T

    estimates = []
    for which, (_, lower, upper) in enumerate(plug_ins):
        pairs = zip(fitted[which], held.reshape(-1, held.shape[-1]), strict=True)
        value = float(np.mean([plane.excess(point) for plane, point in pairs]))
        real = units[which] > 0
        high = np.max(tops[real] / units[which][real], initial=upper + reaches[which])
        estimates.append(
            Excess(
                low=value - ROUNDING - float(margin(errors[which], confidence)),
                value=value,
                high=float(high),
                plug_in=lower,
                samples=value + errors[which],
                plane=_SCALINGS[which](_average(fitted[which], programs)),
                fitted=fitted[which],
            )
        )
    advance()
    return estimates[0], estimates[1], p_value(errors[0], estimates[0].value - ROUNDING)


def reconcile(monotone: Excess, witness: Excess, num_qubits: int) -> tuple[Excess, Excess]:
    """Clamp both estimates at 0, and make them obey M - 1 <= W <= (2^n - 1)(M - 1).

    Every state obeys this, because a hyperplane whose largest term is 1 has a bound between 1 and
    2^n - 1. So W's interval excludes 0 exactly when M's excludes 1.
    """

    def ordered(excess: Excess) -> Floats:
        ends = np.maximum.accumulate([excess.low, excess.value, excess.high])
        return np.maximum([*ends, excess.plug_in], 0)

    def filled(excess: Excess, numbers: Floats) -> Excess:
        low, value, high, plug_in = numbers.tolist()
        return replace(excess, low=low, value=value, high=high, plug_in=plug_in)

    least, ends = ordered(monotone), ordered(witness)
    least[1:][least[1:] <= ROUNDING] = 0
    least[1:3] = np.maximum.accumulate(least[:3])[1:]
    ends[:3] = np.clip(ends[:3], least[:3], (2**num_qubits - 1) * least[:3])
    return filled(monotone, least), filled(witness, ends)


def _plug_in(pool: Pool, programs: Programs) -> list[tuple[Plane, float, float]]:
    """Return the hyperplane and the bounds of M - 1 and of W on the raw averages."""
    values, known = pool.values, pool.known
    plane, lower, upper = programs.solve(values, 0, known, witness=False, tol=_PLUG_IN_TOLERANCE)
    plane = _or_largest(plane, values, known).for_monotone()
    monotone = (plane, lower - 1, upper - 1)
    if upper <= 1:
        return [monotone, (plane.for_witness(), 0.0, 0.0)]
    other, lower, upper = programs.solve(values, 0, known, witness=True, tol=_PLUG_IN_TOLERANCE)
    return [monotone, (_better_witness(other, plane, values, 0), lower, upper)]


def _fit(
    folds: Folds, programs: Programs, fixed: Plane | None, advance: Callable[[], None]
) -> list[list[Plane]]:
    """Return M's and W's hyperplane for each fold of each split, from its training data alone."""
    size = folds.held.shape[-1]
    training, errors = folds.training.reshape(-1, size), folds.errors.reshape(-1, size)
    usable = np.tile(folds.usable, (len(folds.held), 1))
    errors = errors * usable
    fitted: list[list[Plane]] = [[], []]
    for raw, centre, error, known in zip(
        training, denoise(training, errors), errors, usable, strict=True
    ):
        radius = _ROW_RADIUS * error
        tol = float(np.clip(_FOLD_TOLERANCE * error.max(), _PLUG_IN_TOLERANCE, 1e-2))
        plane, upper = Plane(np.zeros(size), 0.0), 0.0
        if (known & (abs(centre) > radius)).any():
            plane, _, upper = programs.solve(centre, radius, known, witness=False, tol=tol)
        plane = _or_largest(plane, raw, known).for_monotone()
        other = plane.for_witness()
        if upper > 1 and size > 4:
            found, _, _ = programs.solve(centre, radius, known, witness=True, tol=tol)
            other = _better_witness(found, plane, centre, radius)
        for planes, learnt, scale in zip(fitted, (plane, other), _SCALINGS, strict=True):
            if fixed is not None and not fixed.coefficients[~known].any():
                # The learnt one flatters itself by up to an error on each of its terms.
                doubt = float(abs(learnt.coefficients) @ error)
                if scale(fixed).excess(raw) >= learnt.excess(raw) - doubt:
                    learnt = scale(fixed)
            planes.append(learnt)
        advance()
    return fitted


def _or_largest(plane: Plane, values: Floats, known: Mask) -> Plane:
    """Replace an empty hyperplane by the largest single Pauli, whose bound is 1."""
    if plane.bound > 0:
        return plane
    coefficients = np.zeros(values.size)
    if known.any():
        largest = np.where(known, abs(values), -1).argmax()
        coefficients[largest] = -1 if values[largest] < 0 else 1
    return Plane(coefficients, 1.0)


def _better_witness(found: Plane, other: Plane, centre: Floats, radius: Floats | float) -> Plane:
    """Choose W's hyperplane. Near the boundary W's own program gives one that is all but zero."""
    planes = [plane.for_witness() for plane in (found, other) if plane.bound > 0]
    return max(planes, key=lambda p: p.excess(centre) - np.sum(abs(p.coefficients) * radius))


def _average(planes: list[Plane], programs: Programs) -> Plane:
    """Return the mean of the folds' hyperplanes, with its own exact bound."""
    mean = np.mean([plane.coefficients for plane in planes], axis=0)
    mean[abs(mean) < _RESIDUE * abs(mean).max()] = 0
    return (programs.tighten(mean) if mean.any() else None) or planes[0]
