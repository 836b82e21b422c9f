"""Cross-fitted estimates of M - 1, W and R - 1. Each is the largest violation of a hyperplane.

A hyperplane chosen on some shots and evaluated on others errs low on average, and gives the value
and the low end. The maximum on all shots, the plug-in value, errs high on average, and gives the
high end.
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
_FINE_TOLERANCE = 1e-7
# Where solves are slow and the Paulis are this noisy, a tolerance far below every printed digit.
_SLOW_QUBITS, _NOISY, _COARSE_TOLERANCE = 5, 1e-3, 1e-5
# A fold's hyperplane is valid at any tolerance. It need only be good to a part of the noise.
_FOLD_TOLERANCE = 0.05
_ROW_RADIUS = 0.5
# A value within this many errors of 0 is unclear, and is poorly measured if its error is this many
# times that of the clear ones.
_UNCLEAR, _POORER = 3, 4
# Values beyond this have small errors for their size, and not for their shots.
_NEARLY_ONE = 0.95
# Terms this far below the largest are the solver's residue.
_RESIDUE = 1e-4


@dataclass(frozen=True)
class Settings:
    """What to estimate, and how.

    Attributes:
        names: "M", followed by any of "W" and "R" in this order.
        confidence: The level of the two-sided intervals.
        resamples: The number of bootstrap resamples.
        axis_error: The most, in radians, by which a measurement axis may be off.
    """

    names: tuple[str, ...]
    confidence: float
    resamples: int
    axis_error: float


@dataclass(frozen=True)
class Excess:
    """An estimate of M - 1, W or R - 1. ``plane`` is the mean of the folds' ``fitted``."""

    low: float
    value: float
    high: float
    plug_in: float
    samples: Floats
    plane: Plane
    fitted: list[Plane]
    p_value: float
    axis_tolerance: float


def splits_for(num_qubits: int) -> int:
    """Return how many random splits to average: several, while solves are cheap."""
    return 4 if num_qubits <= 3 else 2 if num_qubits == 4 else 1


def cross_fit(
    pool: Pool,
    programs: Programs,
    fixed: Plane | None,
    splits: int,
    settings: Settings,
    rng: Generator,
    advance: Callable[[], None],
) -> dict[str, Excess]:
    """Estimate each quantity of ``settings.names``.

    Args:
        pool: The data.
        programs: The solver.
        fixed: A hyperplane chosen in advance, to be used unless the data point to a better one.
        splits: The number of random splits. Exact data need none.
        settings: The quantities and their intervals.
        rng: The source of randomness.
        advance: Called after the plug-in values, after each fold and after the bootstrap.
    """
    names, tol = settings.names, _FINE_TOLERANCE
    folds = pool.split(splits, rng) if splits else None
    if folds and programs.num_qubits >= _SLOW_QUBITS and folds.errors.max() > _NOISY:
        tol = _COARSE_TOLERANCE
    plug_ins = _best_planes(programs, names, pool.values, pool.values, 0, pool.known, tol)
    advance()
    if folds:
        (fitted, spare), held = _fit(folds, programs, names, fixed, advance), folds.held
    else:
        fitted = {name: [plug_ins[name][0]] * FOLDS for name in names}
        held, spare = np.tile(pool.values, (1, FOLDS, 1)), {name: [] for name in names}

    estimates: dict[str, Excess] = {}
    # R has a bootstrap of its own, so that asking for it leaves M and W as they are.
    for group in filter(None, ([n for n in names if n != "R"], [n for n in names if n == "R"])):
        found = {name: (fitted[name], *plug_ins[name]) for name in group}
        others = [plane for name in group for plane in spare[name]]
        estimates |= _intervals(pool, programs, held, found, others, settings, rng)
    advance()
    return estimates


def _intervals(
    pool: Pool,
    programs: Programs,
    held: Floats,
    found: dict[str, tuple[list[Plane], Plane, float, float]],
    others: list[Plane],
    settings: Settings,
    rng: Generator,
) -> dict[str, Excess]:
    """Bootstrap the folds' hyperplanes, and the plug-in hyperplane with its two bounds."""
    confidence, resamples, angle = settings.confidence, settings.resamples, settings.axis_error
    by_fold = np.array([[plane.coefficients for plane in each[0]] for each in found.values()])
    # The true optimum is unknown, so the high end takes the worst case of all hyperplanes met.
    met = [each[1] for each in found.values()] + [p for each in found.values() for p in each[0]]
    met += others
    fold_errors, whole_errors = pool.resample(
        by_fold.reshape(-1, *held.shape[1:]),
        np.array([plane.coefficients for plane in met]),
        resamples,
        rng,
    )
    reaches = margin(whole_errors, confidence)
    tops = np.array([plane.excess(pool.values) for plane in met]) + reaches
    units = {
        "M": np.array([plane.bound for plane in met]),
        "W": np.array([abs(plane.coefficients).max() for plane in met]),
        "R": np.ones(len(met)),
    }
    # Each resample belongs to one split. That is the error of a single split, which is no less
    # than the error of their average.
    rows = np.arange(resamples)
    errors = WIDENING * fold_errors.reshape(resamples, -1, len(held))[rows, :, rows % len(held)].T

    estimates = {}
    for which, (name, (fitted, _, lower, upper)) in enumerate(found.items()):
        pairs = zip(fitted, held.reshape(-1, held.shape[-1]), strict=True)
        value = float(np.mean([plane.excess(point) for plane, point in pairs]))
        low = value - ROUNDING - float(margin(errors[which], confidence))
        real = units[name] > 0
        high = np.max(tops[real] / units[name][real], initial=upper + reaches[which])
        # Tilted axes move the value by at most this for each radian. The high end must allow for
        # the state's own best hyperplane, of which it is known only that no term exceeds 1.
        slope = float(np.mean(abs(by_fold[which]) @ pool.tilts))
        estimates[name] = Excess(
            low=low - angle * slope,
            value=value,
            high=float(high + angle * pool.tilts.sum()),
            plug_in=lower,
            samples=value + errors[which],
            plane=programs.scaled(_average(fitted, programs), name),
            fitted=fitted,
            p_value=p_value(errors[which], value - ROUNDING - angle * slope),
            axis_tolerance=low / slope if low > 0 else 0.0,
        )
    return estimates


def reconcile(estimates: dict[str, Excess], num_qubits: int) -> dict[str, Excess]:
    """Clamp the estimates at 0, and hold W and R within what M allows. All then give one verdict.

    A hyperplane whose largest term is 1 has a bound b from 1 to 2^n - 1, and a floor from -b/(2^n
    - 1) to -b(2^n - 1). So M - 1 <= W <= (2^n - 1)(M - 1) and (M - 1)/2^n <= (R - 1)/2 <= M - 1.
    """
    ratios = {"M": (1, 1), "W": (1, 2**num_qubits - 1), "R": (2 / 2**num_qubits, 2)}

    def ordered(excess: Excess) -> Floats:
        ends = np.maximum.accumulate([excess.low, excess.value, excess.high])
        return np.maximum([*ends, excess.plug_in], 0)

    least = ordered(estimates["M"])
    least[1:][least[1:] <= ROUNDING] = 0
    least[1:3] = np.maximum.accumulate(least[:3])[1:]
    reconciled = {}
    for name, excess in estimates.items():
        numbers = least.copy() if name == "M" else ordered(excess)
        numbers[:3] = np.clip(numbers[:3], *np.outer(ratios[name], least[:3]))
        low, value, high, plug_in = numbers.tolist()
        reconciled[name] = replace(excess, low=low, value=value, high=high, plug_in=plug_in)
    return reconciled


def _best_planes(
    programs: Programs,
    names: tuple[str, ...],
    raw: Floats,
    centre: Floats,
    radius: Floats | float,
    known: Mask,
    tol: float,
) -> dict[str, tuple[Plane, float, float]]:
    """Return each quantity's hyperplane, and the bounds of its excess, in ``centre ± radius``."""
    plane, lower, upper = Plane(np.zeros(raw.size), 0.0), 0.0, 0.0
    if (clear := known & (abs(centre) > radius)).any() and programs.num_qubits == 1:
        # The polytope is the octahedron |x| + |y| + |z| <= 1.
        plane = Plane(np.sign(centre) * clear, 1.0, -1.0)
        lower = upper = float((abs(centre) - radius) @ clear)
    elif clear.any():
        plane, lower, upper = programs.solve(centre, radius, known, name="M", tol=tol)
    plane = _or_largest(plane, raw, known).for_monotone()
    best = {"M": (plane, lower - 1, upper - 1)}
    for name in names[1:]:
        planes, ends = [programs.scaled(plane, name)], (max(lower - 1, 0.0), max(upper - 1, 0.0))
        # On one qubit W = M - 1 = R - 1.
        if upper > 1 and programs.num_qubits > 1:
            found, *bounds = programs.solve(centre, radius, known, name=name, tol=tol)
            ends = (bounds[0] - (name == "R"), bounds[1] - (name == "R"))
            # Near the boundary these programs give a hyperplane that is all but zero.
            planes[:0] = [programs.scaled(found, name)] if found.bound > 0 else []
        better = max(planes, key=lambda p: p.excess(centre) - np.sum(abs(p.coefficients) * radius))
        best[name] = (better, *ends)
    return best


def _fit(
    folds: Folds,
    programs: Programs,
    names: tuple[str, ...],
    fixed: Plane | None,
    advance: Callable[[], None],
) -> tuple[dict[str, list[Plane]], dict[str, list[Plane]]]:
    """Return each quantity's hyperplane for each fold of each split, from its training data.

    Where poorly measured Paulis were left out, also return those with them, for the high end.
    """
    size = folds.held.shape[-1]
    training, errors = folds.training.reshape(-1, size), folds.errors.reshape(-1, size)
    usable = np.tile(folds.usable, (len(folds.held), 1))
    errors = errors * usable
    given = {name: programs.scaled(fixed, name) for name in names} if fixed else {}
    fitted: dict[str, list[Plane]] = {name: [] for name in names}
    spare: dict[str, list[Plane]] = {name: [] for name in names}
    for raw, centre, error, known in zip(
        training, denoise(training, errors), errors, usable, strict=True
    ):
        tol = float(np.clip(_FOLD_TOLERANCE * error.max(), _FINE_TOLERANCE, 1e-2))
        if (poor := _poorly_measured(centre, error, known)).any():
            pushed = centre + poor * np.copysign(2 * error, raw)
            found = _best_planes(programs, names, raw, pushed, _ROW_RADIUS * error, known, tol)
            for name, (plane, _, _) in found.items():
                spare[name].append(plane)
        radius = np.where(poor, _UNCLEAR, _ROW_RADIUS) * error
        best = _best_planes(programs, names, raw, centre, radius, known, tol)
        for name, (learnt, _, _) in best.items():
            if given and not given[name].coefficients[~known].any():
                # The in-sample violation is biased upward by about sum(|a_i| σ_i).
                bias = float(abs(learnt.coefficients) @ error)
                if given[name].excess(raw) >= learnt.excess(raw) - bias:
                    learnt = given[name]
            fitted[name].append(learnt)
        advance()
    return fitted, spare


def _poorly_measured(centre: Floats, error: Floats, known: Mask) -> Mask:
    """Mark the values near 0 whose terms would add more noise than violation."""
    clear = abs(centre) > _UNCLEAR * error
    typical = error[known & clear & (abs(centre) < _NEARLY_ONE)]
    return np.asarray(~clear & (error > _POORER * np.median(typical if typical.size else np.inf)))


def _or_largest(plane: Plane, values: Floats, known: Mask) -> Plane:
    """Replace an empty hyperplane by the largest single Pauli, whose bound is 1."""
    if plane.bound > 0:
        return plane
    coefficients = np.zeros(values.size)
    if known.any():
        largest = np.where(known, abs(values), -1).argmax()
        coefficients[largest] = -1 if values[largest] < 0 else 1
    return Plane(coefficients, 1.0, -1.0)


def _average(planes: list[Plane], programs: Programs) -> Plane:
    """Return the mean of the folds' hyperplanes, with its own exact bound."""
    mean = np.mean([plane.coefficients for plane in planes], axis=0)
    mean[abs(mean) < _RESIDUE * abs(mean).max()] = 0
    return (programs.tighten(mean) if mean.any() else None) or planes[0]
