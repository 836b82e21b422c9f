"""The analysis of measurements, from whatever the user holds to a ``MagicEstimate``."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, MagicWarning
from ..geometry.hyperplane import Hyperplane
from ..measurements.checks import shown
from ..measurements.consistency import warn_if_inconsistent
from ..measurements.data import Measurements
from ..measurements.readers.convert import as_calibration, as_measurements
from ..pauli.indexing import pauli_label, qubit_count
from ..progress import progress_bar
from ..states.vector import PauliVector
from .counts import CountSource
from .crossfit import Excess, cross_fit, reconcile, splits_for
from .guarantee import any_shots_margin
from .options import Mask, check_options, pauli_mask
from .physical import impossibility
from .programs import Plane, Programs, check_size
from .readout import read_calibration, readout_balance
from .results import AnyShotsBound, Estimate, MagicEstimate
from .sources import FOLDS, Pool
from .tables import table_sources

if TYPE_CHECKING:
    from ..progress import Progress

# Mixed into the seed, so that data simulated from the same seed share no noise with the folds.
_STREAM = 0x6D61676963
_NAMED = 4


def analyze_measurements(
    data: Any,
    *,
    bit_order: str = "qiskit",
    confidence: float = 0.95,
    resamples: int = 2000,
    seed: int = 0,
    paulis: Any = None,
    mitigate: bool | None = None,
    calibration: Any = None,
    hyperplane: Any = None,
    time_limit: float | None = None,
    allow_long: bool = False,
    progress: Progress = None,
) -> MagicEstimate:
    """Estimate M and W from measured data, with intervals that allow for shot noise.

    Hyperplanes are chosen on one part of the data and evaluated on another, so noise cannot pass
    for magic. The intervals do not cover drift or miscalibrated measurement axes.

    Args:
        data: A :class:`Measurements`, a mapping of basis to counts, a mapping of Pauli to
            ``(value, std_error)``, or anything else that :func:`as_measurements` takes. If some
            Paulis are missing, the result is a lower bound and says so.
        bit_order: ``"left-to-right"`` if qubit 0 is the leftmost character of labels and
            outcomes. It applies to ``data``, ``calibration`` and the labels in ``paulis``.
        confidence: The level of the two-sided intervals.
        resamples: The number of bootstrap resamples.
        seed: Drives the splits and the bootstrap. The same data and seed give the same answer.
        paulis: Use only these Paulis: labels, a ``PauliList`` or a ``SparsePauliOp``.
        mitigate: Whether to correct the counts for readout error. By default they are corrected
            whenever there is a calibration.
        calibration: Replaces the data's own: a :class:`ReadoutCalibration`, the counts of each
            prepared bit string, or one 2x2 confusion matrix for each qubit.
        hyperplane: A :class:`~qiskit_magic.geometry.Hyperplane` or an operator, in Qiskit's
            order, that was chosen **before** these data were seen. The analysis uses it unless
            it finds a clearly better one, and for counts adds ``any_shots_bound``.
        time_limit: Seconds for the solver. The intervals still hold when it runs out, but widen.
        allow_long: Consent to a program on seven or eight qubits without a time limit.
        progress: True or False to force or hide the progress bar.

    Returns:
        The estimates, the verdict and the data.

    Raises:
        InputError: The data or an option cannot be used.
        LimitError: The program needs seven or eight qubits, with no time limit and no consent.
    """
    check_options(confidence, resamples, seed)
    confidence, resamples, seed = float(confidence), int(resamples), int(seed)
    measurements = as_measurements(data, bit_order=bit_order)
    if calibration is not None:
        calibration = as_calibration(calibration, bit_order=bit_order)
        measurements = replace(measurements, calibration=calibration)
    if not measurements.counts and not measurements.tables:
        raise InputError("these measurements hold no counts and no values yet")
    width = measurements.num_qubits
    chosen = pauli_mask(paulis, width, bit_order in ("left-to-right", "reversed-labels"))
    mitigated = _decide_mitigation(measurements, mitigate)

    sources, exact, notes = table_sources(measurements.tables, width)
    counts = None
    if measurements.counts:
        readout = read_calibration(measurements.calibration if mitigated else None, width)
        readout = replace(readout, balanced=readout_balance(measurements) is True)
        sources.append(counts := CountSource(measurements.counts, readout))
    pool = Pool(sources, exact, chosen)
    if paulis is not None:
        _require(chosen, pool.known, "paulis")
    embedding = check_size(pool.known, time_limit, allow_long)
    fixed = None if hyperplane is None else read_hyperplane(hyperplane, pool.known, allow_long)
    warn_if_inconsistent(measurements)

    splits = splits_for(embedding.num_qubits) if pool.noisy.any() else 0
    programs = Programs(embedding, 2 * (splits * FOLDS + 1) + 1, time_limit)
    plane = None if fixed is None else Plane(fixed.coefficients, 1.0)
    rng = np.random.default_rng([seed, _STREAM])
    with progress_bar(progress, "analysis", total=splits * FOLDS + 2) as bar:
        monotone, witness, p_value = cross_fit(
            pool, programs, plane, splits, confidence, resamples, rng, lambda: bar.advance(1)
        )
    impossible = impossibility(pool, monotone, rng)
    monotone, witness = reconcile(monotone, witness, width)

    bound = None if fixed is None else _any_shots_bound(counts, fixed, confidence)
    if fixed is not None and bound is None:
        notes.append("There is no any-shots bound: it needs counts for all the hyperplane's terms.")
    if mitigated and measurements.tables:
        notes.append("Only the counts were mitigated. The tables were taken as they are.")
    if programs.out_of_time:
        notes.append(
            "The time limit cut the solver short. The intervals hold, but the values and the "
            "plug-in values err low, and will differ from run to run."
        )
    elif programs.stalled:
        notes.append("Rounding stopped the solver early. The intervals hold; the values err low.")
    if impossible:
        warnings.warn(impossible, MagicWarning, stacklevel=2)
        notes.append(impossible)

    def estimate(name: str, floor: int, excess: Excess) -> Estimate:
        return Estimate(
            name=name,
            value=floor + excess.value,
            std_error=float(np.std(excess.samples - excess.samples[0], ddof=1)),
            interval=(floor + excess.low, floor + excess.high),
            plug_in=floor + excess.plug_in,
            hyperplane=_hyperplane(excess.plane),
            confidence=confidence,
            is_lower_bound=not pool.known[1:].all(),
            mitigated=mitigated,
            samples=floor + excess.samples,
        )

    return MagicEstimate(
        monotone=estimate("M", 1, monotone),
        witness=estimate("W", 0, witness),
        p_value=p_value,
        measurements=measurements,
        averages=PauliVector(np.r_[1.0, pool.values[1:]], pool.known),
        resamples=resamples,
        seed=seed,
        any_shots_bound=bound,
        notes=tuple(notes),
    )


def _decide_mitigation(measurements: Measurements, mitigate: bool | None) -> bool:
    if not isinstance(mitigate, bool | np.bool_ | None):
        raise InputError(
            f"mitigate must be True, False or None, not {shown(mitigate)}; "
            "a calibration goes in calibration="
        )
    if mitigate is not None and not mitigate:
        return False
    if measurements.calibration is None:
        if mitigate:
            raise InputError(
                "mitigate=True needs a readout calibration; pass calibration shots or confusion "
                "matrices as calibration="
            )
        return False
    if not measurements.counts:
        cause = "readout mitigation needs counts, and these data are expectation values"
        if mitigate:
            raise InputError(cause)
        warnings.warn(f"{cause}; the calibration was not used", MagicWarning, stacklevel=3)
    elif readout_balance(measurements) is None:
        raise InputError(
            "these counts mix runs with and without balanced readout, which one calibration "
            "cannot correct; analyse the runs apart, or pass mitigate=False"
        )
    return bool(measurements.counts)


def _require(wanted: Mask, known: Mask, what: str) -> None:
    """Refuse to go on without Paulis that the user named."""
    if (missing := np.flatnonzero(wanted & ~known)).size:
        names = ", ".join(pauli_label(index, qubit_count(known)) for index in missing[:_NAMED])
        more = f" and {missing.size - _NAMED} more" * (missing.size > _NAMED)
        raise InputError(
            f"{what} holds {names}{more} (qubit 0 rightmost), for which there are no data"
        )


def read_hyperplane(hyperplane: Any, known: Mask, allow_long: bool) -> Hyperplane:
    """Scale the user's hyperplane to a bound of 1, and check that its terms were measured."""
    if not isinstance(hyperplane, Hyperplane):
        hyperplane = Hyperplane(hyperplane, allow_long=allow_long)
    if hyperplane.num_qubits != qubit_count(known):
        raise InputError(
            f"the hyperplane is on {hyperplane.num_qubits} qubits, the data on {qubit_count(known)}"
        )
    normalized: Hyperplane = hyperplane.normalized()
    _require(normalized.coefficients != 0, known, "the hyperplane")
    return normalized


def _any_shots_bound(
    counts: CountSource | None, hyperplane: Hyperplane, confidence: float
) -> AnyShotsBound | None:
    coefficients = hyperplane.coefficients
    if counts is None or coefficients[counts.taper == 0].any():
        return None
    value, margin, p_value = any_shots_margin(counts, Plane(coefficients, 1.0), confidence)
    monotone = max(value - margin, 1.0)
    witness = (monotone - 1) / float(abs(coefficients).max())
    return AnyShotsBound(monotone, witness, p_value, value, hyperplane)


def _hyperplane(plane: Plane) -> Hyperplane:
    bound = plane.bound if plane.coefficients.any() else 0
    return Hyperplane.from_coefficients(plane.coefficients, bound=bound)
