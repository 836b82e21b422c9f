"""Whatever a user holds, made into a ``Measurements``."""

from collections.abc import Mapping
from typing import Any

from .data import Measurements, ReadoutCalibration, ValueTable


def as_measurements(data: Any, *, bit_order: str = "qiskit") -> Measurements:
    """Convert data."""
    if isinstance(data, Measurements):
        return data
    step = {"qiskit": 1, "left-to-right": -1}[bit_order]
    if "format_version" in data:
        calibration = data["calibration"] and ReadoutCalibration(**data["calibration"])
        tables = tuple(ValueTable(**table) for table in data["tables"])
        return Measurements(
            data["counts"],
            tables,
            calibration,
            data["job_ids"],
            data["metadata"],
            data["num_qubits"],
        )
    if all(isinstance(entry, Mapping) for entry in data.values()):
        return Measurements(
            {b[::step]: {o[::step]: c for o, c in row.items()} for b, row in data.items()}
        )
    return Measurements(tables=(ValueTable({p[::step]: v for p, v in data.items()}),))
