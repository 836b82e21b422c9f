"""Cross-fitted estimates of M - 1, W and R - 1. Each is the largest violation of a hyperplane.

A hyperplane chosen on some shots and evaluated on others errs low on average, and gives the value
and the low end. The maximum on all shots, the plug-in value, errs high on average, and gives the
high end. A hyperplane that was fixed in advance is evaluated on all shots. It and the learnt ones
then take half of the risk each, so that the higher of their low ends holds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..execution.guidance.forecast import shared_level, sigmas
from ..pauli.indexing import Floats
from ..quantifiers.bounds import implied_bounds
from .choice import AnalysisChoice
from .programs import M, Plane, Programs, R, W, threshold
from .shrinkage import shrunk
from .sources import FOLDS, ROUNDING, WIDENING, Folds, Mask, Pool, is_dense, margin, p_value

_FINE_TOLERANCE = 1e-7
# Where solves are slow and the Paulis are this noisy, a tolerance far below every printed digit.
_SLOW_QUBITS, _NOISY, _COARSE_TOLERANCE = 5, 1e-3, 1e-5
# A fold's hyperplane is valid at any tolerance. It need only be good to a part of the noise.
_FOLD_TOLERANCE = 0.05
# In training, each value may move by these shares of its error and of its posterior deviation.
_ERROR_RADIUS, _POSTERIOR_RADIUS = 0.15, 0.35
# A value within this many errors of 0 is unclear, and is poorly measured if its error is this many
# times that of the clear ones.
_UNCLEAR, _POORER = 3, 4
# Values beyond this have small errors for their size, and not for their shots.
_NEARLY_ONE = 0.95
# Terms this far below the largest are the solver's residue.
_RESIDUE = 1e-4
# W's high end sets apart the Paulis within so many errors of 0, if many have many shots.
_QUIET, _QUIET_PAULIS, _QUIET_SHOTS = 3.5, 100, 40
# The noise alone leaves out the scatter that values other than 0 add to their squares.
_QUIET_WIDENING, _QUIET_SPLITS, _QUIET_RESAMPLES = 1.3, 12, 400
_FEW_RESAMPLES, _MANY_RESAMPLES = 1000, 20_000


@dataclass(frozen=True)
class Excess:
    """An estimate of M - 1, W or R - 1. ``plane`` is the mean of the ``fitted`` ones."""

    low: float
    value: float
    high: float
    plug_in: float
    samples: Floats
    plane: Plane
    fitted: list[Plane]
    p_value: float
    axis_tolerance: float
    is_fixed: bool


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
    expected: Floats | None,
    analysis: AnalysisChoice,
    rng: Generator,
    advance: Callable[[], None],
) -> dict[str, Excess]:
    """Estimate each quantity of ``analysis.quantities``.

    Args:
        pool: The data.
        programs: The solver.
        fixed: A hyperplane that was chosen without the data.
        expected: The values of the expected state, which help to learn hyperplanes.
        analysis: The quantities and their intervals.
        rng: The source of randomness.
        advance: Called after the plug-in values, after each fold and after the bootstrap.
    """
    names, tol = analysis.quantities, _FINE_TOLERANCE
    folds = pool.split(splits_for(programs.num_qubits), rng) if pool.noisy.any() else None
    if folds and programs.num_qubits >= _SLOW_QUBITS and folds.errors.max() > _NOISY:
        tol = _COARSE_TOLERANCE
    plug_ins = _best_planes(programs, names, pool.values, pool.values, pool.slack, pool.known, tol)
    advance()
    if folds:
        fitted, spare = _fit(folds, programs, names, expected, is_dense(pool.labels), advance)
    else:
        fitted = {name: [plug_ins[name][0]] * FOLDS for name in names}
        held, spare = np.tile(pool.values, (1, FOLDS, 1)), {name: [] for name in names}
        folds = Folds(held, held, 0 * held, pool.known, pool.slack)

    estimates: dict[str, Excess] = {}
    # R has a bootstrap of its own, so that asking for it leaves M and W as they are.
    for group in filter(None, ([n for n in names if n != R], [n for n in names if n == R])):
        found = {name: (fitted[name], *plug_ins[name]) for name in group}
        others = [plane for name in group for plane in spare[name]]
        given = {name: programs.scaled(fixed, name) for name in group} if fixed else {}
        estimates |= _intervals(pool, programs, folds, found, others, given, analysis, rng)
    if pool.has_only_shots:
        high = _quiet_high_end(pool, programs, folds, estimates[W].high, analysis, rng)
        estimates[W] = replace(estimates[W], high=high)
    advance()
    return estimates


def _quiet_high_end(
    pool: Pool,
    programs: Programs,
    folds: Folds,
    high: float,
    analysis: AnalysisChoice,
    rng: Generator,
) -> float:
    """Lower the high end of W where many Paulis are lost in their noise.

    Each adds 0.8 of its error σ to the plug-in value, even if it is 0. But no term of W's
    hyperplane exceeds 1, so W is at most that of the other Paulis plus Σ|p| over these. And
    |p| ≤ (p²/s + s)/2 for any s, where p² has an estimate without bias: the square of the
    average, less its variance. Differences between folds are draws of the noise, and give both.
    """
    errors = folds.errors.mean(axis=(0, 1)) * math.sqrt(1 - 1 / FOLDS)
    quiet = (pool.shots >= _QUIET_SHOTS) & pool.noisy & (abs(pool.values) < _QUIET * errors)
    if quiet.sum() < _QUIET_PAULIS or analysis.axis_error:
        return high
    halves = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / FOLDS
    noise = (halves @ pool.split(_QUIET_SPLITS, rng).held[..., quiet]).reshape(-1, quiet.sum())
    # This s makes the bound least if all these Paulis are 0.
    reach = _QUIET_WIDENING * sigmas(analysis.confidence) * (noise**2 @ (1 / errors[quiet])).std()
    share = math.sqrt(reach / errors[quiet].sum())
    scales = share * errors[quiet]
    squares = (pool.values[quiet] ** 2 - (noise**2).mean(axis=0)) @ (1 / scales)
    rest = (squares + scales.sum()) / 2
    if rest + reach / share / 2 >= high:
        return high
    plane, _, upper = programs.solve(pool.values * ~quiet, 0, pool.known, name=W, tol=1e-3)
    no_folds, loud = np.empty((0, FOLDS, quiet.size)), 1.0 * (pool.known & ~quiet)
    forms = np.array([plane.coefficients, np.sign(pool.values)]) * loud
    of_loud = margin(pool.resample(no_folds, forms, _QUIET_RESAMPLES, rng)[1], analysis.confidence)
    return min(high, upper + rest + math.hypot(of_loud.max(), reach / share / 2))


def evaluate_fixed(
    pool: Pool, programs: Programs, fixed: Plane, analysis: AnalysisChoice, rng: Generator
) -> dict[str, Excess]:
    """Estimate each quantity by a fixed hyperplane alone, with no solve and no high end."""
    no_folds = np.empty((0, FOLDS, pool.values.size))
    _, errors = pool.resample(no_folds, fixed.coefficients[None], analysis.resamples, rng)
    estimates = {}
    for name in analysis.quantities:
        plane = programs.scaled(fixed, name)
        scale = abs(plane.coefficients).max() / abs(fixed.coefficients).max()
        estimates[name] = _of_fixed(pool, plane, scale * errors[:, 0], analysis)
    return estimates


def _of_fixed(pool: Pool, plane: Plane, errors: Floats, analysis: AnalysisChoice) -> Excess:
    value = plane.excess(pool.values) - float(abs(plane.coefficients) @ pool.slack)
    return _excess(pool, [plane], value, errors, analysis, is_shared=True)


def _excess(
    pool: Pool,
    planes: list[Plane],
    value: float,
    errors: Floats,
    analysis: AnalysisChoice,
    is_shared: bool,
) -> Excess:
    """Return the value and the low end that some hyperplanes give, with all of the risk or half."""
    sizes = np.mean([abs(plane.coefficients) for plane in planes], axis=0)
    level = shared_level(analysis.confidence) if is_shared else analysis.confidence
    excess = value - ROUNDING - float(sizes @ pool.rounding)
    low = excess - float(margin(errors, level))
    # Tilted axes move the value by at most this for each radian.
    slope = float(sizes @ pool.tilts)
    chance = p_value(errors, excess - analysis.axis_error * slope)
    return Excess(
        low=low - analysis.axis_error * slope,
        value=value,
        high=math.inf,
        plug_in=value,
        samples=value + errors,
        plane=planes[0],
        fitted=planes,
        p_value=min(2 * chance, 1.0) if is_shared else chance,
        axis_tolerance=low / slope if low > 0 else 0.0,
        is_fixed=len(planes) == 1,
    )


def _intervals(
    pool: Pool,
    programs: Programs,
    folds: Folds,
    found: dict[str, tuple[list[Plane], Plane, float, float]],
    others: list[Plane],
    given: dict[str, Plane],
    analysis: AnalysisChoice,
    rng: Generator,
) -> dict[str, Excess]:
    """Bootstrap the folds' and the fixed hyperplanes, and the plug-in one with its two bounds."""
    held, resamples = folds.held, analysis.resamples
    by_fold = np.array([[plane.coefficients for plane in each[0]] for each in found.values()])
    # The true optimum is unknown, so the high end takes the worst case of all hyperplanes met.
    met = [each[1] for each in found.values()] + [p for each in found.values() for p in each[0]]
    met += [*others, *given.values()]
    whole = np.array([plane.coefficients for plane in met])
    by_split = by_fold.reshape(-1, *held.shape[1:])
    fold_errors, whole_errors = pool.resample(by_split, whole, resamples, rng)
    reaches = margin(whole_errors, analysis.confidence)
    bounds = np.array([plane.bound for plane in met])
    tops = whole @ pool.values - abs(whole) @ pool.slack - bounds + reaches
    units = {M: bounds, W: abs(whole).max(axis=1), R: np.ones(len(met))}
    # Each resample belongs to one split. That is the error of a single split, which is no less
    # than the error of their average.
    rows = np.arange(resamples)
    errors = WIDENING * fold_errors.reshape(resamples, -1, len(held))[rows, :, rows % len(held)].T

    estimates = {}
    for which, (name, (fitted, _, lower, upper)) in enumerate(found.items()):
        planes = by_fold[which].reshape(held.shape)
        values = (planes * held - abs(planes) * folds.held_slack).sum(axis=-1)
        value = float(values.mean() - np.mean([plane.bound for plane in fitted]))
        best = _excess(pool, fitted, value, errors[which], analysis, is_shared=bool(given))
        if given:
            own = whole_errors[:, which - len(given)]
            best = _better(_of_fixed(pool, given[name], own, analysis), best)
        real = units[name] > 0
        high = np.max(tops[real] / units[name][real], initial=upper + reaches[which])
        # With tilted axes the high end must allow for the state's own best hyperplane, of which it
        # is known only that no term exceeds 1.
        high += analysis.axis_error * pool.tilts.sum()
        plane = best.plane if best.is_fixed else programs.scaled(_average(fitted, programs), name)
        estimates[name] = replace(best, high=float(high), plug_in=lower, plane=plane)
    return estimates


def _better(fixed: Excess, learnt: Excess) -> Excess:
    """Keep the one with the higher low end. Taking the higher value would bias that upward."""
    return replace(
        learnt if learnt.low > fixed.low + ROUNDING else fixed,
        low=max(fixed.low, learnt.low),
        p_value=min(fixed.p_value, learnt.p_value),
        axis_tolerance=max(fixed.axis_tolerance, learnt.axis_tolerance),
    )


def reconcile(estimates: dict[str, Excess], num_qubits: int) -> dict[str, Excess]:
    """Clamp the estimates at 0, and hold W and R within what M allows, for one verdict.

    No state has M above 2ⁿ + 1: stabilizer states form a 2-design, so the mixture of them all with
    the weights <S|ρ|S> is (ρ + 1)/(2ⁿ + 1). And W is at most Σ|p|, where Σp² is at most 2ⁿ − 1.
    """
    size = 2.0**num_qubits
    ceilings = {M: size, W: math.sqrt((size**2 - 1) * (size - 1)), R: math.inf}

    def ordered(name: str) -> Floats:
        excess = estimates[name]
        ends = np.maximum.accumulate([excess.low, excess.value, min(excess.high, ceilings[name])])
        return np.maximum([*ends, excess.plug_in], 0)

    least = ordered(M)
    least[1:][least[1:] <= ROUNDING] = 0
    least[1:3] = np.maximum.accumulate(least[:3])[1:]
    reconciled = {}
    for name, excess in estimates.items():
        numbers = least.copy() if name == M else ordered(name)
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
    expected: Floats | None,
    are_all: bool,
    advance: Callable[[], None],
) -> tuple[dict[str, list[Plane]], dict[str, list[Plane]]]:
    """Return each quantity's hyperplane for each fold of each split, from its training data.

    Where poorly measured Paulis were left out, also return those with them, for the high end.
    """
    size = folds.held.shape[-1]
    training, errors = folds.training.reshape(-1, size), folds.errors.reshape(-1, size)
    usable = np.tile(folds.usable, (len(folds.held), 1))
    errors = errors * usable
    centres, deviations = shrunk(training, errors, expected, are_all)
    slacks = np.broadcast_to(folds.training_slack, folds.held.shape).reshape(-1, size)
    radii = slacks + _ERROR_RADIUS * errors + _POSTERIOR_RADIUS * deviations
    fitted: dict[str, list[Plane]] = {name: [] for name in names}
    spare: dict[str, list[Plane]] = {name: [] for name in names}
    for raw, centre, error, radius, known in zip(
        training, centres, errors, radii, usable, strict=True
    ):
        tol = float(np.clip(_FOLD_TOLERANCE * error.max(), _FINE_TOLERANCE, 1e-2))
        poor = _poorly_measured(centre, error, known)
        if poor.any():
            pushed = centre + poor * np.copysign(2 * error, raw)
            found = _best_planes(programs, names, raw, pushed, radius, known, tol)
            for name, (plane, _, _) in found.items():
                spare[name].append(plane)
        wider = radius + poor * _UNCLEAR * error
        for name, (plane, _, _) in _best_planes(
            programs, names, raw, centre, wider, known, tol
        ).items():
            fitted[name].append(plane)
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
