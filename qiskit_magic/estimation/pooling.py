"""From measurements to one pool of Pauli averages, and what the shots in it guarantee."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import YOURS, Advice, LimitError, Remedy
from ..measurements.data import Measurements, recorded_paulis
from ..pauli.indexing import MAX_QUBITS, Floats, pauli_labels
from .counts import CountSource
from .draws import DrawSource
from .parities import ParitySource, Records, pauli_groups
from .readout import CalibrationSource, Readout, by_readout
from .sources import ROUNDING, Mask, Pool, Source, is_dense, marked
from .tables import table_sources, zero_error_note

ShotSource = CountSource | ParitySource


@dataclass(frozen=True)
class Pooled:
    """A pool, the sources of its shots if they measure its Paulis directly, and notes."""

    pool: Pool
    shots: list[ShotSource]
    notes: list[str]


def pool_physical(
    data: Measurements, paulis: Sequence[str] | None, terms: Iterable[str], readout: Readout
) -> Pooled:
    """Pool the data on the named Paulis, or by default on all.

    Beyond eight qubits the default is the Paulis that the run was for and a hyperplane's ``terms``.
    Without those it is the Paulis of the tables, and each basis as one Pauli.
    """
    width = data.num_qubits
    notes: list[str] = []
    if width <= MAX_QUBITS:
        return pool_paulis(data, pauli_labels(width), marked(pauli_labels(width), paulis), readout)
    wanted = {*paulis} if paulis else {*recorded_paulis(data), *terms}
    if not wanted:
        wanted = {*data.counts, *(label for table in data.tables for label in table.values)}
        if data.shadow or len(wanted) >= 4**MAX_QUBITS:
            raise LimitError(
                f"{width} qubits are too many to analyse all their Paulis",
                *(Remedy("give {}", **{name: YOURS}) for name in ("qubits", "paulis", "code")),
                Remedy("see every pair with {}", "magic_map"),
            )
        if data.counts:
            others = Remedy("name others with {}", paulis=YOURS)
            notes.append(Advice("Each basis was used as one Pauli", others))
    labels = sorted({"I" * width, *wanted})
    pooled = pool_paulis(data, labels, marked(labels, None), readout)
    return Pooled(pooled.pool, pooled.shots, notes + pooled.notes)


def pool_paulis(
    data: Measurements, labels: Sequence[str], chosen: Mask, readout: Readout
) -> Pooled:
    """Pool tables and shots on a list of Paulis that starts with the identity."""
    sources, exact, notes = table_sources(data.tables, labels)
    shots: list[ShotSource] = []
    shadow = data.shadow
    for own, counts in by_readout(data, readout):
        if counts and is_dense(labels):
            shots.append(CountSource(counts, own))
        elif counts or shadow:
            records, shadow = Records(counts, shadow, data.num_qubits), None
            shots.append(ParitySource(records, pauli_groups(records, labels), len(labels), own))
    precision = data.metadata.get("gate_precision")
    precision = precision if isinstance(precision, float) and precision > 0 else 0.0
    pool = Pool(labels, sources + with_calibration(shots, readout), exact, chosen, precision)
    pool.has_only_shots = not data.tables
    stated = [labels[column] for column in np.flatnonzero(pool.known & ~pool.noisy).tolist()]
    if stated:
        notes.append(zero_error_note(stated, not pool.noisy.any()))
    return Pooled(pool, shots, notes)


def with_calibration(shots: Sequence[ShotSource | DrawSource], readout: Readout) -> list[Source]:
    """Return the sources of shots, and the noise of the one calibration that corrects them all."""
    if readout.counts is None or not shots:
        return [*shots]
    slopes = np.sum([source.slopes for source in shots], axis=0)
    weights = np.sum([source.weights for source in shots], axis=0)
    return [*shots, CalibrationSource(readout.counts, slopes, weights)]


def any_shots_margin(
    shots: Sequence[ShotSource], coefficients: Floats, bound: float, confidence: float
) -> tuple[float, float, float]:
    """Bound a fixed hyperplane's expectation value from below, at any number of shots.

    Its estimate is a sum of independent shots, each within a known range r. By Hoeffding's
    inequality it errs upward by more than sqrt(Σ r² ln(1/α) / 2) with a chance of at most α.

    Returns:
        The estimate, the margin to take from it at this one-sided level, and the p-value of
        ``bound``.
    """
    forms = coefficients / np.maximum(sum(source.mean_square_weight for source in shots), 1)
    value = sum(float(forms @ source.sums) for source in shots)
    squares = sum(source.squared_ranges(forms) for source in shots)
    exposure = np.max([source.exposure(coefficients) for source in shots], axis=0)
    readout = shots[0].readout

    def margin(alpha: float) -> float:
        if readout.counts is None:
            return ROUNDING + math.sqrt(squares * math.log(1 / alpha) / 2)
        of_shots = math.sqrt(squares * math.log(2 / alpha) / 2)
        return ROUNDING + of_shots + readout.worst_bias(exposure, alpha / 2)

    low, high = math.log(1e-300), 0.0
    for _ in range(50):
        middle = (low + high) / 2
        passed = value - margin(math.exp(middle)) > bound
        low, high = (low, middle) if passed else (middle, high)
    return value, margin(1 - confidence), math.exp(high)
