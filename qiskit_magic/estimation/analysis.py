"""The analysis of measurements, from whatever the user holds to a ``MagicEstimate``."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..atomic import StrPath
from ..errors import YOURS, InputError, LimitError, MagicWarning, Remedy
from ..execution.guidance.guide import Guide, as_expected, fixed_hyperplane
from ..geometry.bounds import QUICK_QUBITS
from ..geometry.hyperplane import Hyperplane
from ..measurements.consistency import warn_if_inconsistent
from ..measurements.data import CODE_DRAWS, GUIDE, Measurements
from ..measurements.readers.loading import as_calibration, read_measurements
from ..measurements.readers.options import ReadChoice
from ..measurements.tables import ValueTable
from ..options import takes
from ..pauli.indexing import MAX_QUBITS, Floats
from ..plain import checked_qubits
from ..progress import progress_bar
from ..states.choice import StateChoice
from ..states.codes import StabilizerCode, checked_code
from ..states.vector import PauliVector
from .choice import AnalysisChoice, DataChoice
from .crossfit import Excess, cross_fit, evaluate_fixed, reconcile, splits_for
from .draws import FAIR_BASES, recorded_code
from .logical import LogicalPool, pool_logical
from .notes import (
    hyperplane_notes,
    impossibility,
    leaves_bias,
    readout_notes,
    run_notes,
    selection_notes,
    solver_notes,
)
from .pooling import Pooled, any_shots_margin, pool_physical
from .programs import M, Plane, Programs, R, W, as_hyperplane, as_plane, embed, require, threshold
from .readout import is_mitigated, read_calibration
from .results import AnyShotsBound, ConventionalEstimate, Estimate, MagicEstimate, MeasuredValues
from .sources import FOLDS, Pool, is_dense
from .transversal import TransversalPool, covering_checks, pool_transversal

# Mixed into the seed, so that data simulated from the same seed share no noise with the folds.
_STREAM = 0x6D61676963
_FEW_BASES = 81


@takes(choice=DataChoice, analysis=AnalysisChoice, reading=ReadChoice)
def analyze_measurements(
    data: Measurements | ValueTable | StrPath | Mapping[str, object] | object,
    *,
    choice: DataChoice,
    analysis: AnalysisChoice,
    reading: ReadChoice,
) -> MagicEstimate:
    """Estimate M and W from measured data, with intervals that allow for shot noise.

    For Pauli values p, M = max(1, max a·p / b(a)) and W = max (a·p - b(a)) over all a with no
    entry above 1 in size, where b(a) is the greatest a·S on a stabilizer state S
    (arXiv:2409.18570). A maximum over noisy p is biased upward. So each a is chosen on three
    quarters of the data and evaluated on the rest, and noise cannot pass for magic.

    Args:
        data: A :class:`Measurements`, a file, a mapping of basis to counts, a mapping of Pauli to
            ``(value, std_error)``, or anything else that :func:`as_measurements` takes. If some
            Paulis are missing, the result is a lower bound and says so. ``bit_order`` applies to
            ``calibration`` and to the labels in ``paulis`` too.
        choice: The state.
        analysis: The analysis.
        reading: How to read the data.

    Returns:
        The estimates, the verdict and the data.

    Raises:
        InputError: The data or an option cannot be used, or the acceptance is zero.
        LimitError: The Paulis need too large a program.

    Example:
        >>> from qiskit_magic import analyze_measurements
        >>> counts = {"X": {"0": 850, "1": 150}, "Y": {"0": 850, "1": 150}}
        >>> result = analyze_measurements(counts | {"Z": {"0": 500, "1": 500}})
        >>> result.is_magic, round(result.monotone.value, 1)
        (True, 1.4)
    """
    return analyze(read_measurements(data, reading), analysis.in_order(reading), choice)


def analyze(
    whole: Measurements, analysis: AnalysisChoice, choice: DataChoice | None = None
) -> MagicEstimate:
    """Pool the data, cross-fit, and note what happened on the way."""
    choice = choice or DataChoice()
    whole = whole.select(choice.postselect)
    kept = None if choice.qubits is None else tuple(checked_qubits(choice.qubits, whole.num_qubits))
    whole, data = _calibrated(whole, kept, analysis)
    code = choice.code
    if code is None and kept is None:
        code = recorded_code(data.metadata.get(CODE_DRAWS))
    code = None if code is None or code is False else checked_code(code, data.num_qubits)
    analysis = analysis.replace(calibration=None).for_qubits(data.num_qubits, code)
    if not (data.counts or data.tables or data.shadow):
        raise InputError("these measurements hold no counts and no values on these qubits yet")

    paulis: Any = analysis.paulis
    guide = _recorded_guide(data, analysis, code.num_logical_qubits if code else data.num_qubits)
    given: Any = analysis.hyperplane
    rng = np.random.default_rng([analysis.seed, _STREAM])
    mitigated = is_mitigated(data, analysis.mitigate)
    readout = read_calibration(data.calibration if mitigated else None, data.num_qubits)
    # The intervals of a selection's and of a code's acceptance must hold together.
    level = math.sqrt(analysis.confidence) if code and data.selection else analysis.confidence
    if code and analysis.transversal:
        pooled = pool_transversal(data, code.frame, paulis, readout, level, rng)
    elif code:
        with _naming_transversal(data, code):
            pooled = pool_logical(data, code, paulis, readout, level, rng)
    else:
        pooled = pool_physical(data, paulis, given.terms if given else guide.terms, readout)
    pool = pooled.pool
    require(paulis or (), pool.labels, pool.known, "paulis")
    if not isinstance(analysis.expected, bool | None):
        state = StateChoice(qubits=kept, postselect=dict(data.selection), code=code)
        guide = _new_guide(analysis.expected, state, data.num_qubits, whole.num_qubits, pool)
    expected = np.array(guide.values) if guide.values and is_dense(pool.labels) else None
    fixed = as_plane(given, pool.labels, pool.known) or _measured_plane(guide, expected, pool)
    with _naming_transversal(data, code):
        embedding = embed(pool.labels, pool.known, analysis.may_be_long or fixed is not None)
    warn_if_inconsistent(data)

    # On seven or eight qubits, learning is long. It gains little on bases that a guide chose.
    is_worth_it = analysis.may_be_long and (given is not None or pool.known[1:].all())
    learns = embedding.num_qubits <= QUICK_QUBITS or fixed is None or is_worth_it
    fits = splits_for(embedding.num_qubits) * FOLDS if pool.noisy.any() else 0
    solves = len(analysis.quantities) * (fits + 1) + 1 if learns else 0
    programs = Programs(embedding, solves, analysis.time_limit)
    if fixed is not None and not learns:
        found = evaluate_fixed(pool, programs, fixed, analysis, rng)
    else:
        with progress_bar(analysis.progress, "analysis", total=fits + 2) as bar:
            found = cross_fit(pool, programs, fixed, expected, analysis, rng, bar.advance)
    is_whole = (
        learns and not analysis.transversal and is_dense(pool.labels) and pool.known[1:].all()
    )
    estimates = {
        name: _estimate(name, excess, pool, analysis, mitigated, found[M].axis_tolerance, is_whole)
        for name, excess in reconcile(found, embedding.num_qubits).items()
    }

    notes = run_notes(whole) + selection_notes(data) + pooled.notes
    is_biased = mitigated and leaves_bias(data, pooled)
    notes += readout_notes(data, estimates[M], is_biased)
    notes += solver_notes(programs) + impossibility(pool, found[M], programs, rng)
    bound = None
    if given is None and guide.is_planned and fixed is not None:
        given = as_hyperplane(fixed, pool.labels)
    if given is not None:
        bound = None if is_biased else _any_shots_bound(pooled, given, analysis)
        notes += hyperplane_notes(given, bound)
    acceptance, interval = _acceptance(data, pool, level, analysis.axis_error)
    return MagicEstimate(
        monotone=estimates[M],
        witness=estimates[W],
        p_value=found[M].p_value,
        measurements=whole,
        averages=_averages(pool),
        resamples=analysis.resamples,
        seed=analysis.seed,
        any_shots_bound=bound,
        notes=tuple(notes),
        robustness=estimates.get(R),
        acceptance=acceptance,
        acceptance_interval=interval,
        axis_error=analysis.axis_error,
        qubits=kept,
        code=code,
        conventional=_conventional(pool, analysis) if isinstance(pool, TransversalPool) else None,
    )


def _conventional(pool: TransversalPool, analysis: AnalysisChoice) -> ConventionalEstimate:
    """Analyse the values that come from selecting in each basis on just its own checks."""
    plain = analysis.replace(transversal=False, mitigate=None, expected=None, hyperplane=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MagicWarning)  # These values need not be any state's.
        found = analyze(Measurements(tables=(pool.conventional,)), plain.replace(axis_error=0))
    parts = {name: replace(getattr(found, name), is_proof=False) for name in analysis.quantities}
    fields: dict[str, Any] = vars(found) | parts | {"p_value": 1.0, "notes": ()}
    return ConventionalEstimate(**fields)


@contextmanager
def _naming_transversal(data: Measurements, code: StabilizerCode | None) -> Iterator[None]:
    """Add the option to a refusal, if the data look like a code's transversal readout."""
    try:
        yield
    except InputError as error:
        is_few = 1 < len(data.counts) <= _FEW_BASES
        if (
            code
            and FAIR_BASES in error.remedies
            and is_few
            and covering_checks(data.counts, code.frame)[1]
        ):
            remedy = Remedy("get a lower bound from these bases with {}", transversal=True)
        elif not code and is_few and all(len(set(basis)) == 1 for basis in data.counts):
            remedy = Remedy("for a code's logical qubits, give {}", code=YOURS, transversal=True)
        else:
            raise
        raise type(error)(error.advice.cause, remedy, *error.remedies) from None


def _recorded_guide(data: Measurements, analysis: AnalysisChoice, width: int) -> Guide:
    """Return what the run expected, if that is wanted and is of the qubits that are analysed."""
    record = data.metadata.get(GUIDE)
    is_planned = isinstance(record, Mapping) and record.get("is_planned") is True
    if record is None or not (is_planned or analysis.expected is None or analysis.expected is True):
        return Guide({})
    guide = Guide.from_record(record)
    fits = all(len(label) == width for label in guide.terms)
    return guide if fits and (not guide.values or len(guide.values) == 4**width) else Guide({})


def _new_guide(state: Any, choice: StateChoice, measured: int, whole: int, pool: Pool) -> Guide:
    """Fix a hyperplane from the user's expectation, and from how often each Pauli was measured."""
    if not is_dense(pool.labels):
        raise LimitError(
            f"expected guides up to {MAX_QUBITS} qubits, and {measured} are analysed",
            Remedy("choose some with {}", qubits=YOURS),
            Remedy("give a plan's as {}", hyperplane=YOURS),
        )
    vector = as_expected(state, choice, measured, whole).pauli_vector(warn=False)
    plane = fixed_hyperplane(vector.values, vector.known & pool.known, pool.shots, math.inf)
    return Guide.of(plane, vector.values)


def _measured_plane(guide: Guide, expected: Floats | None, pool: Pool) -> Plane | None:
    """Return a guide's hyperplane. If the data lack some of its terms, find one without them."""
    if not guide.terms:
        return None
    coefficients = pool.known * np.array([guide.terms.get(label, 0.0) for label in pool.labels])
    if np.count_nonzero(coefficients) == len(guide.terms):
        return Plane(coefficients, 1.0)
    if expected is not None:
        found = fixed_hyperplane(expected, pool.known, pool.shots, math.inf)
        return None if found is None else Plane(found, 1.0)
    lost = sum(map(abs, guide.terms.values())) - abs(coefficients).sum()
    return Plane(coefficients, 1 + lost).for_monotone() if coefficients.any() else None


def _calibrated(
    whole: Measurements, kept: tuple[int, ...] | None, analysis: AnalysisChoice
) -> tuple[Measurements, Measurements]:
    """Return all the data and the part on the kept qubits, with the user's calibration."""
    if analysis.calibration is not None:
        given = as_calibration(analysis.calibration)
        if kept and given.num_qubits == len(kept) < whole.num_qubits:
            return whole, replace(whole.marginal(kept), calibration=given)
        whole = replace(whole, calibration=analysis.calibration_of(whole.num_qubits))
    return whole, whole.marginal(kept)


def _estimate(
    name: str,
    excess: Excess,
    pool: Pool,
    analysis: AnalysisChoice,
    mitigated: bool,
    tolerance: float,
    is_whole: bool,
) -> Estimate:
    floor = threshold(name)
    return Estimate(
        name=name[0].upper(),
        value=floor + excess.value,
        std_error=float(np.std(excess.samples - excess.samples[0], ddof=1)),
        interval=(floor + excess.low, floor + excess.high),
        plug_in=floor + excess.plug_in,
        hyperplane=as_hyperplane(excess.plane, pool.labels),
        confidence=analysis.confidence,
        is_lower_bound=not is_whole,
        mitigated=mitigated,
        samples=floor + excess.samples,
        axis_tolerance=tolerance,
        is_guided=excess.is_fixed,
    )


def _averages(pool: Pool) -> PauliVector | MeasuredValues:
    if is_dense(pool.labels):
        nearest = np.sign(pool.values) * np.maximum(abs(pool.values) - pool.slack, 0)
        return PauliVector(np.r_[1.0, nearest[1:]], pool.known, measured=True)
    return MeasuredValues(
        {pool.labels[k]: float(pool.values[k]) for k in np.flatnonzero(pool.known).tolist()}
    )


def _any_shots_bound(
    pooled: Pooled, fixed: Hyperplane, analysis: AnalysisChoice
) -> AnyShotsBound | None:
    pool, shots = pooled.pool, pooled.shots
    plane = as_plane(fixed, pool.labels, pool.known)
    if (
        not (plane and shots)
        or plane.coefficients[sum(s.mean_square_weight for s in shots) == 0].any()
    ):
        return None
    sizes = abs(plane.coefficients)
    bound = 1 + analysis.axis_error * float(sizes @ pool.tilts)
    value, margin, p_value = any_shots_margin(shots, plane.coefficients, bound, analysis.confidence)
    excess = max(value - margin - bound, 0.0)
    return AnyShotsBound(1 + excess, excess / float(sizes.max()), p_value, value, fixed)


def _acceptance(
    data: Measurements, pool: Pool, level: float, axis_error: float
) -> tuple[float, tuple[float, float]]:
    """Return the acceptance and its interval: Clopper and Pearson's for a selection, times <Π>."""
    numbers = np.ones(3)
    if data.selection:
        from scipy.special import betaincinv

        kept, total = sum(data.shots.values()), sum(data.total_shots.values())
        tail = (1 - level) / 2
        high = betaincinv(kept + 1, total - kept, 1 - tail) if kept < total else 1
        numbers *= betaincinv(kept, total - kept + 1, tail), kept / total, high
    if isinstance(pool, LogicalPool):
        reach = pool.reach + axis_error * pool.acceptance_tilt
        numbers *= np.clip(pool.acceptance + np.array([-reach, 0, reach + pool.headroom]), 0, 1)
    low, value, high = numbers.tolist()
    return value, (low, high)
