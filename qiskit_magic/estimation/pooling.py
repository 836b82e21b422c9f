"""From measurements to one pool of Pauli averages."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import LimitError
from ..measurements.data import Measurements, recorded_paulis
from ..pauli.indexing import MAX_QUBITS, pauli_labels
from .counts import CountSource
from .draws import DrawSource
from .options import Mask, is_dense, marked
from .parities import ParitySource, Records, pauli_groups
from .readout import CalibrationSource, Readout
from .sources import Pool, Source
from .tables import table_sources, zero_error_note


@dataclass(frozen=True)
class Pooled:
    """A pool, the source of its shots if they measure its Paulis directly, and notes."""

    pool: Pool
    shots: CountSource | ParitySource | None
    notes: list[str]


def pool_physical(
    data: Measurements, paulis: Sequence[str] | None, terms: Iterable[str], readout: Readout
) -> Pooled:
    """Pool the data on the named Paulis, or by default on all.

    Beyond eight qubits the default is the Paulis that the run was for and a hyperplane's ``terms``.
    Without those it is the Paulis of the tables, and each basis as one Pauli.
    """
    width, notes = data.num_qubits, []
    if width <= MAX_QUBITS:
        return pool_paulis(data, pauli_labels(width), marked(pauli_labels(width), paulis), readout)
    if not (wanted := {*paulis} if paulis else {*recorded_paulis(data), *terms}):
        wanted = {*data.counts, *(label for table in data.tables for label in table.values)}
        if data.shadow or len(wanted) >= 4**MAX_QUBITS:
            raise LimitError(
                f"{width} qubits are too many to analyse all their Paulis; choose some with "
                "qubits=, paulis= or code=, or see every pair with magic_map(measurements)"
            )
        if data.counts:
            notes.append("Each basis was used as one Pauli. Name others with paulis= or qubits=.")
    labels = sorted({"I" * width, *wanted})
    pooled = pool_paulis(data, labels, marked(labels, None), readout)
    return Pooled(pooled.pool, pooled.shots, notes + pooled.notes)


def pool_paulis(
    data: Measurements, labels: Sequence[str], chosen: Mask, readout: Readout
) -> Pooled:
    """Pool tables and shots on a list of Paulis that starts with the identity."""
    sources, exact, notes = table_sources(data.tables, labels)
    shots: CountSource | ParitySource | None = None
    if data.counts and is_dense(labels):
        shots = CountSource(data.counts, readout)
    elif data.counts or data.shadow:
        records = Records(data.counts, data.shadow, data.num_qubits)
        shots = ParitySource(records, pauli_groups(records, labels), len(labels), readout)
    sources += with_calibration([shots], readout) if shots else []
    pool = Pool(labels, sources, exact, chosen)
    if stated := [labels[column] for column in np.flatnonzero(pool.known & ~pool.noisy).tolist()]:
        notes.append(zero_error_note(stated, not pool.noisy.any()))
    return Pooled(pool, shots, notes)


def with_calibration(
    shots: Sequence[CountSource | ParitySource | DrawSource], readout: Readout
) -> list[Source]:
    """Return the sources of shots, and the noise of the one calibration that corrects them all."""
    if readout.counts is None:
        return [*shots]
    slopes = np.sum([source.slopes() for source in shots], axis=0)
    weights = np.sum([source.weights for source in shots], axis=0)
    return [*shots, CalibrationSource(readout.counts, slopes, weights)]
