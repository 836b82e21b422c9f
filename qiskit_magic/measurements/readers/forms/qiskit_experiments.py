"""A state tomography of qiskit-experiments: its ``ExperimentData``, or the records of ``data()``.

They are recognised by their attributes, so that the package is not imported.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....errors import InputError, warn_user
from ...checks import check_mapping, shown
from ...data import Measurements
from ..form import Form
from ..parsing.circuit_results import CircuitCounts, read_labelled, read_tomography
from ..parsing.mappings import is_records
from ..parsing.source import Source
from ..read_options import ReadOptions


def _matches(source: Source) -> bool:
    data = source.data
    if is_records(data):
        counted = all(isinstance(record.get("counts"), Mapping) for record in data)
        return counted and any("metadata" in x and "basis" not in x for x in data)
    return hasattr(data, "job_status") and hasattr(data, "child_data")


def _circuits(records: Any) -> list[CircuitCounts]:
    records = [check_mapping(record, "a record") for record in records]
    return [CircuitCounts(record.get("counts"), record.get("metadata")) for record in records]


def _read(source: Source, options: ReadOptions) -> Measurements:
    data = source.data
    if is_records(data):
        circuits = _circuits(data)
        named = isinstance(note := circuits[0].metadata, Mapping) and "basis" in note
        return (read_labelled if named else read_tomography)(circuits, options)
    status = data.job_status().name
    if status not in ("DONE", "ERROR", "CANCELLED"):
        raise InputError("the experiment is still running; call block_for_results() first")
    if status != "DONE":
        warn_user(f"a job of the experiment ended as {status}; only the finished shots are used")
    parts = [data.experiment]
    if hasattr(data.experiment, "component_experiment"):
        parts = data.experiment.component_experiment()
    for part in parts:
        basis = getattr(part, "_meas_circ_basis", None)
        kinds = [kind.__name__ for kind in type(basis).__mro__]
        if basis is not None and "PauliMeasurementBasis" not in kinds:
            raise InputError(f"the tomography measured in {shown(basis.name)}, not in Pauli bases")
    positions = None
    for note in [data.metadata, *data.metadata.get("component_metadata", ())]:
        if "m_qubits" in note and "physical_qubits" in note:
            positions = [list(note["physical_qubits"]).index(qubit) for qubit in note["m_qubits"]]
    measurements = read_tomography(_circuits(data.data()), options, positions)
    return replace(measurements, job_ids=tuple(map(str, data.job_ids)))


FORM = Form("a tomography experiment", _matches, _read, options=("bit_order", "registers"))
