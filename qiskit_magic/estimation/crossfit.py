"""Cross-fitted estimates of M - 1, W and R - 1. Each is the largest violation of a hyperplane.

A hyperplane chosen on some shots and evaluated on others errs low on average, and gives the value
and the low end. The maximum on all shots, the plug-in value, errs high on average, and gives the
high end.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..pauli.indexing import Floats
from ..quantifiers.bounds import implied_bounds
from .choice import AnalysisChoice
from .programs import M, Plane, Programs, R, W, threshold
from .sources import FOLDS, ROUNDING, WIDENING, Folds, Mask, Pool, margin, p_value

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
_ATOMS, _ITERATIONS = 24, 30
_FEW_RESAMPLES, _MANY_RESAMPLES = 1000, 20_000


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


def resamples_for(confidence: float) -> int:
    """Return enough resamples to reach a level, or few where only the Chernoff bound does."""
    needed = math.ceil(4 / (1 - confidence))
    return needed if _FEW_RESAMPLES < needed <= _MANY_RESAMPLES else _FEW_RESAMPLES


def splits_for(num_qubits: int) -> int:
    """Return how many random splits to average: several, while solves are cheap."""
    return 4 if num_qubits <= 3 else 2 if num_qubits == 4 else 1


def cross_fit(
    pool: Pool,
    programs: Programs,
    fixed: Plane | None,
    splits: int,
    analysis: AnalysisChoice,
    rng: Generator,
    advance: Callable[[], None],
) -> dict[str, Excess]:
    """Estimate each quantity of ``analysis.quantities``.

    Args:
        pool: The data.
        programs: The solver.
        fixed: A hyperplane chosen in advance, to be used unless the data point to a better one.
        splits: The number of random splits. Exact data need none.
        analysis: The quantities and their intervals.
        rng: The source of randomness.
        advance: Called after the plug-in values, after each fold and after the bootstrap.
    """
    names, tol = analysis.quantities, _FINE_TOLERANCE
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
    for group in filter(None, ([n for n in names if n != R], [n for n in names if n == R])):
        found = {name: (fitted[name], *plug_ins[name]) for name in group}
        others = [plane for name in group for plane in spare[name]]
        estimates |= _intervals(pool, programs, held, found, others, analysis, rng)
    advance()
    return estimates


def _intervals(
    pool: Pool,
    programs: Programs,
    held: Floats,
    found: dict[str, tuple[list[Plane], Plane, float, float]],
    others: list[Plane],
    analysis: AnalysisChoice,
    rng: Generator,
) -> dict[str, Excess]:
    """Bootstrap the folds' hyperplanes, and the plug-in hyperplane with its two bounds."""
    confidence, resamples, angle = analysis.confidence, analysis.resamples, analysis.axis_error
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
        M: np.array([plane.bound for plane in met]),
        W: np.array([abs(plane.coefficients).max() for plane in met]),
        R: np.ones(len(met)),
    }
    # Each resample belongs to one split. That is the error of a single split, which is no less
    # than the error of their average.
    rows = np.arange(resamples)
    errors = WIDENING * fold_errors.reshape(resamples, -1, len(held))[rows, :, rows % len(held)].T

    estimates = {}
    for which, (name, (fitted, _, lower, upper)) in enumerate(found.items()):
        pairs = zip(fitted, held.reshape(-1, held.shape[-1]), strict=True)
        value = float(np.mean([plane.excess(point) for plane, point in pairs]))
        rounding = ROUNDING + float(np.mean(abs(by_fold[which]) @ pool.rounding))
        low = value - rounding - float(margin(errors[which], confidence))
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
            p_value=p_value(errors[which], value - rounding - angle * slope),
            axis_tolerance=low / slope if low > 0 else 0.0,
        )
    return estimates


def reconcile(estimates: dict[str, Excess], num_qubits: int) -> dict[str, Excess]:
    """Clamp the estimates at 0, and hold W and R within what M allows, for one verdict."""

    def ordered(excess: Excess) -> Floats:
        ends = np.maximum.accumulate([excess.low, excess.value, excess.high])
        return np.maximum([*ends, excess.plug_in], 0)

    least = ordered(estimates[M])
    least[1:][least[1:] <= ROUNDING] = 0
    least[1:3] = np.maximum.accumulate(least[:3])[1:]
    reconciled = {}
    for name, excess in estimates.items():
        numbers = least.copy() if name == M else ordered(excess)
        for end, monotone in enumerate(1 + least[:3]):
            allowed = implied_bounds({name: (0, math.inf), M: (monotone, monotone)}, num_qubits)
            numbers[end] = np.clip(numbers[end], *np.subtract(allowed[name], threshold(name)))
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
    clear = known & (abs(centre) > radius)
    if clear.any() and programs.num_qubits == 1:
        # The polytope is the octahedron |x| + |y| + |z| <= 1.
        plane = Plane(np.sign(centre) * clear, 1.0, -1.0)
        lower = upper = float((abs(centre) - radius) @ clear)
    elif clear.any():
        plane, lower, upper = programs.solve(centre, radius, known, name=M, tol=tol)
    plane = _or_largest(plane, raw, known).for_monotone()
    best = {M: (plane, lower - 1, upper - 1)}
    for name in names[1:]:
        planes, ends = [programs.scaled(plane, name)], (max(lower - 1, 0.0), max(upper - 1, 0.0))
        # On one qubit W = M - 1 = R - 1.
        if upper > 1 and programs.num_qubits > 1:
            found, *bounds = programs.solve(centre, radius, known, name=name, tol=tol)
            ends = (bounds[0] - threshold(name), bounds[1] - threshold(name))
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
        poor = _poorly_measured(centre, error, known)
        if poor.any():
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


def denoise(values: Floats, errors: Floats) -> Floats:
    """Shrink each row of noisy values by empirical Bayes, so that hyperplanes do not chase noise.

    Most Paulis of most states share a few sizes (0 and 1 for a stabilizer state). A symmetric prior
    is fitted to them by expectation-maximisation, and each is replaced by its posterior mean. This
    sees training data only, so it decides the power of the analysis, and never its validity.
    """
    noisy = errors > 0
    columns = noisy.any(axis=0)
    if not columns.any():
        return values
    x, noisy = values[:, columns], noisy[:, columns]
    sigma = np.where(noisy, errors[:, columns], 1)[:, :, None]

    # The prior has atoms at 0, at ±1 and where the data lie, and a flat part for values that
    # are measured more finely than the atoms are spaced.
    sizes = np.sort(np.minimum(abs(x), 1), axis=1)
    picks = np.linspace(0, x.shape[1] - 1, min(_ATOMS, x.shape[1])).round().astype(int)
    atoms = np.hstack([np.tile([0.0, 1.0], (len(x), 1)), sizes[:, picks]])[:, None]
    plus, minus = (
        np.exp(-0.5 * ((x[:, :, None] - sign * atoms) / sigma) ** 2) / (sigma * np.sqrt(8 * np.pi))
        for sign in (1, -1)
    )
    flat = np.full((*x.shape, 1), 0.5)
    likelihood = np.concatenate([plus + minus, flat], axis=2)
    moment = np.concatenate([(plus - minus) * atoms, flat * np.clip(x, -1, 1)[:, :, None]], axis=2)

    prior = np.ones((len(x), likelihood.shape[2], 1))
    prior[:, 0] = len(picks)
    share = noisy[:, :, None] / np.maximum(noisy.sum(axis=1), 1)[:, None, None]
    for _ in range(_ITERATIONS):
        prior *= likelihood.swapaxes(1, 2) @ (share / (likelihood @ prior))
        prior += 1e-12
    means = values.copy()
    means[:, columns] = np.where(noisy, ((moment @ prior) / (likelihood @ prior))[:, :, 0], x)
    return means
