"""The analysis of measurements, from whatever the user holds to a ``MagicEstimate``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..errors import InputError, warn_user
from ..geometry.hyperplane import Hyperplane
from ..measurements.consistency import warn_if_inconsistent
from ..measurements.data import CODE_DRAWS, Measurements
from ..measurements.readers.convert import as_measurements
from ..plain import checked_qubits, printable
from ..progress import progress_bar
from ..states.codes import StabilizerCode, checked_code
from ..states.vector import PauliVector
from .acceptance import acceptance_of, level_of_each, selection_notes
from .counts import CountSource
from .crossfit import Excess, Settings, cross_fit, reconcile, splits_for
from .draws import recorded_code
from .guarantee import any_shots_margin
from .logical import pool_logical
from .options import (
    Paulis,
    Witness,
    check_options,
    checked_axis_error,
    is_dense,
    pauli_list,
    wants_robustness,
)
from .physical import impossibility
from .pooling import Pooled, pool_physical
from .programs import Programs, as_hyperplane, embed
from .readout import Readout, is_mitigated, read_calibration, readout_balance
from .request import analysed_qubits, as_plane, checked_calibration, normalized_hyperplane, require
from .results import AnyShotsBound, Estimate, MagicEstimate, MeasuredValues
from .sources import FOLDS, Pool

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ..atomic import StrPath
    from ..measurements.calibration import ReadoutCalibration
    from ..measurements.counts import Counts
    from ..measurements.readers.read_options import Covariance, Registers, Shots
    from ..measurements.tables import ValueTable
    from ..progress import Progress
    from ..selection import Postselect
    from ..states.kinds import Qubits

# Mixed into the seed, so that data simulated from the same seed share no noise with the folds.
_STREAM = 0x6D61676963


def analyze_measurements(
    data: Measurements | ValueTable | StrPath | Mapping[str, object] | object,
    *,
    qubits: Qubits = None,
    postselect: Postselect = None,
    code: StabilizerCode | Literal[False] | None = None,
    paulis: Paulis | None = None,
    also: str | Iterable[str] = (),
    axis_error: float = 0.0,
    mitigate: bool | None = None,
    calibration: ReadoutCalibration | Counts | ArrayLike | StrPath | None = None,
    hyperplane: Witness | None = None,
    confidence: float = 0.95,
    resamples: int = 2000,
    seed: int = 0,
    bit_order: str = "qiskit",
    shots: Shots | None = None,
    decimal: str | None = None,
    registers: Registers | None = None,
    covariance: Covariance | None = None,
    time_limit: float | None = None,
    allow_long: bool = False,
    progress: Progress = None,
) -> MagicEstimate:
    """Estimate M and W from measured data, with intervals that allow for shot noise.

    For Pauli values p, M = max(1, max a·p / b(a)) and W = max (a·p - b(a)) over all a with no
    entry above 1 in size, where b(a) is the greatest a·S on a stabilizer state S
    (arXiv:2409.18570). A maximum over noisy p is biased upward. So each a is chosen on three
    quarters of the data and evaluated on the rest, and noise cannot pass for magic.

    Args:
        data: A :class:`Measurements`, a file, a mapping of basis to counts, a mapping of Pauli to
            ``(value, std_error)``, or anything else that :func:`as_measurements` takes. If some
            Paulis are missing, the result is a lower bound and says so.
        qubits: The qubits to keep, in order. On more than eight, give these, ``paulis`` or a code.
        postselect: Keep the shots whose own classical bits have these values, such as
            ``{"flag": 0}``. The default is the run's own selection, and ``{}`` keeps every shot.
        code: Estimate the logical state, whose values are <ΠL>/<Π>. The default is the code that
            the run was taken for, unless ``qubits`` is given. ``False`` ignores that code.
        paulis: Use only these Paulis. With a code they are logical.
        also: ``["robustness"]`` estimates the robustness of magic too.
        axis_error: The most, in radians, by which any qubit's measurement axis may be off. The
            intervals and the verdict then allow for it.
        mitigate: Whether to correct the counts for readout error. By default they are corrected
            whenever there is a calibration.
        calibration: Replaces the data's own: the counts of each prepared bit string, or one 2x2
            confusion matrix a qubit. It is of all the data's qubits, or else of ``qubits``.
        hyperplane: A :class:`~qiskit_magic.geometry.Hyperplane` or an operator, in Qiskit's
            order, that was chosen **before** these data were seen. The analysis uses it unless
            it finds a clearly better one, and for counts adds ``any_shots_bound``.
        confidence: The level of the two-sided intervals.
        resamples: The number of bootstrap resamples.
        seed: Drives the splits and the bootstrap. The same data and seed give the same answer.
        bit_order: ``"left-to-right"`` if qubit 0 is the leftmost character of labels and
            outcomes. It applies to ``data``, ``calibration`` and the labels in ``paulis``.
        shots: The shots behind probabilities, as for :func:`as_measurements`.
        decimal: A file's decimal mark, likewise.
        registers: The names of the groups of bits in an outcome, likewise.
        covariance: The covariance matrix of a table, likewise.
        time_limit: Seconds for the solver. The intervals still hold when it runs out, but widen.
        allow_long: If false, a program on seven or eight qubits needs ``time_limit``.
        progress: True or False to force or hide the progress bar.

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
    check_options(confidence, resamples, seed)
    names = ("M", "W", "R") if wants_robustness(also) else ("M", "W")
    settings = Settings(names, float(confidence), int(resamples), checked_axis_error(axis_error))
    whole = as_measurements(
        data,
        bit_order=bit_order,
        shots=shots,
        decimal=decimal,
        registers=registers,
        covariance=covariance,
    ).select(postselect)
    kept = None if qubits is None else tuple(checked_qubits(qubits, whole.num_qubits))
    whole, part = _calibrated(whole, kept, calibration, bit_order)
    if code is None and kept is None:
        code = recorded_code(part.metadata.get(CODE_DRAWS))
    chosen = None if code is None or code is False else checked_code(code, part.num_qubits)
    width = analysed_qubits(part.num_qubits, chosen)
    reverse = bit_order in ("left-to-right", "reversed-labels")
    named = pauli_list(paulis, width, reverse, logical=chosen is not None)
    fixed = normalized_hyperplane(hyperplane, width, allow_long)

    fit = _fit(
        part, settings, int(seed), mitigate, chosen, named, fixed, time_limit, allow_long, progress
    )
    pool, notes = fit.pooled.pool, _run_notes(whole) + selection_notes(part) + fit.pooled.notes
    bound = None if fixed is None else _any_shots_bound(fit.pooled, fixed, settings)
    if fixed is not None and bound is None:
        notes.append(
            "There is no any-shots bound: it needs counts for all the hyperplane's terms, no code, "
            "and a readout correction that leaves no bias."
        )
    if fixed is not None and fixed.bound_is_trusted:
        notes.append(
            "The given hyperplane's bound was taken on trust, since it needs too long a scan. Any "
            "claim of magic here is only as good as that bound."
        )
    acceptance, interval = acceptance_of(part, pool, settings.confidence, settings.axis_error)
    return MagicEstimate(
        monotone=fit.estimates["M"],
        witness=fit.estimates["W"],
        p_value=fit.p_value,
        measurements=whole,
        averages=_averages(pool),
        resamples=settings.resamples,
        seed=int(seed),
        any_shots_bound=bound,
        notes=tuple(notes),
        robustness=fit.estimates.get("R"),
        acceptance=acceptance,
        acceptance_interval=interval,
        axis_error=settings.axis_error,
        qubits=kept,
        code=chosen,
    )


def _run_notes(data: Measurements) -> list[str]:
    """Return what the run recorded about the way that its circuit was read."""
    notes = (
        data.metadata.get("notes") if "run" in data.metadata or "circuit" in data.metadata else []
    )
    return [printable(str(note)) for note in notes] if isinstance(notes, list) else []


def _calibrated(
    whole: Measurements, kept: tuple[int, ...] | None, calibration: object, bit_order: str
) -> tuple[Measurements, Measurements]:
    """Return all the data and the part on the kept qubits, with the user's calibration."""
    if calibration is None:
        return whole, whole.marginal(kept)
    found = checked_calibration(calibration, [whole.num_qubits, len(kept or ())], bit_order)
    if found.num_qubits != whole.num_qubits:
        return whole, replace(whole.marginal(kept), calibration=found)
    whole = replace(whole, calibration=found)
    return whole, whole.marginal(kept)


@dataclass(frozen=True)
class _Fit:
    pooled: Pooled
    estimates: dict[str, Estimate]
    p_value: float


def _fit(
    data: Measurements,
    settings: Settings,
    seed: int,
    mitigate: bool | None,
    code: StabilizerCode | None,
    paulis: list[str] | None,
    fixed: Hyperplane | None,
    time_limit: float | None,
    allow_long: bool,
    progress: Progress,
) -> _Fit:
    """Pool the data, cross-fit, and add to the pool's notes what happened on the way."""
    if not (data.counts or data.tables or data.shadow):
        raise InputError("these measurements hold no counts and no values on these qubits yet")
    rng = np.random.default_rng([seed, _STREAM])
    mitigated = is_mitigated(data, mitigate)
    readout: Readout = read_calibration(data.calibration if mitigated else None, data.num_qubits)
    readout = replace(readout, balanced=readout_balance(data) is True)
    if code:
        level = level_of_each(data, True, settings.confidence)
        pooled = pool_logical(data, code, paulis, readout, level, rng)
    else:
        pooled = pool_physical(data, paulis, fixed.terms if fixed else (), readout)
    pool, notes = pooled.pool, pooled.notes
    require(paulis or (), pool.labels, pool.known, "paulis")
    plane = as_plane(fixed, pool.labels, pool.known)
    embedding = embed(pool.labels, pool.known, time_limit, allow_long)
    warn_if_inconsistent(data)

    splits = splits_for(embedding.num_qubits) if pool.noisy.any() else 0
    programs = Programs(embedding, len(settings.names) * (splits * FOLDS + 1) + 1, time_limit)
    with progress_bar(progress, "analysis", total=splits * FOLDS + 2) as bar:
        found = cross_fit(pool, programs, plane, splits, settings, rng, lambda: bar.advance(1))

    if mitigated and readout.balanced and not isinstance(pooled.shots, CountSource):
        notes.append(
            "The balanced counts were corrected for each qubit's mean readout error. With δᵢ = "
            "P(0|1) − P(1|0) on qubit i, a bias of order δᵢδⱼ remains, outside the intervals."
        )
        pooled = replace(pooled, shots=None)
    if mitigated and data.tables:
        notes.append("Only the counts were mitigated. The tables were taken as they are.")
    if programs.out_of_time:
        notes.append(
            "The time limit cut the solver short. The intervals hold, but the values and the "
            "plug-in values err low, and will differ from run to run."
        )
    elif programs.stalled:
        notes.append("Rounding stopped the solver early. The intervals hold; the values err low.")
    if impossible := impossibility(pool, found["M"], programs, rng):
        warn_user(impossible)
        notes.append(impossible)
    estimates = {
        name: _estimate(name, excess, pool, settings, mitigated, found["M"].axis_tolerance)
        for name, excess in reconcile(found, embedding.num_qubits).items()
    }
    return _Fit(pooled, estimates, found["M"].p_value)


def _estimate(
    name: str, excess: Excess, pool: Pool, settings: Settings, mitigated: bool, tolerance: float
) -> Estimate:
    floor = float(name != "W")
    return Estimate(
        name=name,
        value=floor + excess.value,
        std_error=float(np.std(excess.samples - excess.samples[0], ddof=1)),
        interval=(floor + excess.low, floor + excess.high),
        plug_in=floor + excess.plug_in,
        hyperplane=as_hyperplane(excess.plane, pool.labels),
        confidence=settings.confidence,
        is_lower_bound=not (is_dense(pool.labels) and pool.known[1:].all()),
        mitigated=mitigated,
        samples=floor + excess.samples,
        axis_tolerance=tolerance,
    )


def _averages(pool: Pool) -> PauliVector | MeasuredValues:
    if is_dense(pool.labels):
        return PauliVector(np.r_[1.0, pool.values[1:]], pool.known, measured=True)
    return MeasuredValues(
        {pool.labels[k]: float(pool.values[k]) for k in np.flatnonzero(pool.known).tolist()}
    )


def _any_shots_bound(pooled: Pooled, fixed: Hyperplane, settings: Settings) -> AnyShotsBound | None:
    plane = as_plane(fixed, pooled.pool.labels, pooled.pool.known)
    if not plane or pooled.shots is None or plane.coefficients[pooled.shots.taper == 0].any():
        return None
    sizes = abs(plane.coefficients)
    tilted = replace(plane, bound=1 + settings.axis_error * float(sizes @ pooled.pool.tilts))
    value, margin, p_value = any_shots_margin(pooled.shots, tilted, settings.confidence)
    excess = max(value - margin - tilted.bound, 0.0)
    return AnyShotsBound(1 + excess, excess / float(sizes.max()), p_value, value, fixed)
