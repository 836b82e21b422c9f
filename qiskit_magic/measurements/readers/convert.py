"""Whatever a user holds, made into a ``Measurements``."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, MagicWarning
from ..checks import shown
from ..data import Measurements, ReadoutCalibration, ValueTable
from . import foreign
from .cells import pauli_or_none
from .documents import describe_keys
from .files import read_file
from .layout import Reading
from .mappings import from_circuits, from_pairs, from_plain, from_table


def as_measurements(
    data: Any,
    *,
    bit_order: str = "qiskit",
    shots: int | Mapping[str, int] | None = None,
    qubits: Iterable[int] | None = None,
) -> Measurements:
    """Convert data taken elsewhere.

    Args:
        data: One of the following.

            - A mapping of each basis to its counts: a ``dict``, ``Counts``, ``BitArray``, a
              Sampler's result for one pub, or a list of single outcomes.
            - A mapping of each Pauli to ``(value, std_error)``.
            - ``(bases, result)``, with the result of a Sampler or of ``backend.run`` and one basis
              for each circuit or parameter set. A Sampler's result alone will do if each circuit
              has its ``"basis"`` in its metadata, or came from :func:`measurement_circuits`.
            - The ``ExperimentData`` of a ``StateTomography`` or a ``MitigatedStateTomography``.
            - A pandas ``DataFrame`` in any layout that a file may have.
            - A path, a :class:`ValueTable` or a :class:`Measurements`.
        bit_order: Where qubit 0 stands, as in :func:`load_measurements`.
        shots: For probabilities, the shots in every basis, or in each.
        qubits: Keep only these qubits, in this order.

    Returns:
        The measurements, in Qiskit's order.

    Raises:
        InputError: The data are broken or ambiguous. The message names the entry and the cause.
        LimitError: The data are on more than 8 qubits.
    """
    return _convert(data, Reading(bit_order, shots, qubits))


def as_calibration(
    data: Any, *, bit_order: str = "qiskit", qubits: Iterable[int] | None = None
) -> ReadoutCalibration:
    """Convert calibration shots or confusion matrices, or read them from a file.

    Args:
        data: ``{prepared: counts}``, one 2x2 matrix for each qubit, the ``ExperimentData`` of a
            ``LocalReadoutError``, measurements that hold a calibration, or a file of any of these.
        bit_order: Where qubit 0 stands. Prepared states are read as outcomes are.
        qubits: Keep only these qubits, in this order.

    Returns:
        The calibration. One that is a ``ReadoutCalibration`` already is in Qiskit's order.

    Raises:
        InputError: The data are not a usable calibration.
    """
    if isinstance(data, Measurements) and data.calibration:
        data = data.calibration
    if isinstance(data, ReadoutCalibration):
        return Reading(qubits=qubits).readout(data)
    reading = Reading(bit_order, qubits=qubits, calibration=True)
    found = _convert(data.tolist() if isinstance(data, np.ndarray) else data, reading).calibration
    if found is None:
        raise InputError("the data given as a calibration hold no calibration shots or matrices")
    return found


def _convert(data: Any, reading: Reading) -> Measurements:
    if isinstance(data, Measurements):
        if reading.bit_order != "qiskit":
            warnings.warn(
                f"bit_order={reading.bit_order!r} was applied to a Measurements; "
                "leave it out here if it was already given when the data were read",
                MagicWarning,
                stacklevel=3,
            )
        return reading.measurements(data)
    if isinstance(data, ValueTable):
        return reading.measurements(Measurements(tables=(data,)))
    if isinstance(data, str | os.PathLike):
        return read_file(data, reading)
    if hasattr(data, "job_status") and hasattr(data, "child_data"):
        return foreign.from_experiment(data, reading)
    if hasattr(data, "reset_index"):
        return _from_frame(data, reading)
    if foreign.is_from_own_circuits(data):
        from ...execution.exported_circuits import read_results

        return replace(reading, bit_order="qiskit").measurements(read_results(data))
    if type(data).__name__ == "PrimitiveResult":
        found = foreign.from_primitive_result(data, reading)
        return found if isinstance(found, Measurements) else from_circuits(found, reading)
    if isinstance(data, tuple | list) and len(data) == 2 and _are_bases(data[0]):
        bases, result = data
        listed = isinstance(result, Iterable) or hasattr(result, "get_counts")
        if not listed and not foreign.is_sampled(result):
            raise InputError(f"expected job.result() after the bases, found {shown(result)}")
        return from_circuits(foreign.pair_with_bases(list(bases), result), reading)
    if foreign.is_sampled(data) or hasattr(data, "get_counts"):
        raise InputError("shots alone do not say which basis was measured; pass (bases, result)")
    if hasattr(data, "result") and hasattr(data, "job_id"):
        raise InputError("this is a job; pass (bases, job.result()), or use read_results(job)")
    if hasattr(data, "num_qubits"):
        raise InputError(
            f"a {type(data).__name__} is not measured data; magic_monotone takes states and "
            "circuits, and estimate_magic measures a circuit"
        )
    return from_plain(data, reading)


def _are_bases(labels: Any) -> bool:
    labels = labels.tolist() if isinstance(labels, np.ndarray) else labels
    listed = isinstance(labels, list | tuple) or hasattr(labels, "to_labels")
    return listed and len(labels) > 0 and all(map(pauli_or_none, labels))


def _from_frame(frame: Any, reading: Reading) -> Measurements:
    """Read a pandas table. Its index is a column too, unless it merely numbers the rows."""
    if not hasattr(frame, "columns"):
        if frame.index.nlevels == 1:
            return from_pairs(list(frame.items()), reading, describe_keys)
        frame = frame.to_frame(frame.name or "count")
    levels = frame.index.nlevels
    names = [name or "" for name in frame.index.names]
    if levels == 2 and not any(names):
        names = ["basis", "outcome"]
    if any(name and name in frame.columns for name in names):
        names = [""] * levels
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = (
        (index, [*(index if levels > 1 else [index]), *row])
        for index, row in zip(frame.index, cells, strict=True)
    )
    return from_table([*names, *frame.columns], rows, reading, lambda row: f"row {shown(row)}")
