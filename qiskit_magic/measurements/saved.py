"""The stored format of measurements.

Version 2 adds optional keys to those of version 1. Version 3 adds to the metadata: the guide of the
analysis, and in a run's ledger its budget and the shots that it spent. Where an earlier file lacks
these, its analysis is unguided, and it counts as having spent the shots that it holds or awaits.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from .calibration import ReadoutCalibration
from .checks import check_count, check_mapping, check_width, shown
from .shadows import ClassicalShadow
from .tables import ValueTable

FORMAT = "qiskit-magic measurements"
FORMAT_VERSION = 3

_REQUIRED = ("num_qubits", "job_ids", "metadata", "calibration", "tables", "counts")
_OPTIONAL = ("num_clbits", "registers", "selection", "clbit_counts", "shadow")


def to_document(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a ``Measurements`` in plain JSON types."""
    document = {"format": FORMAT, "format_version": FORMAT_VERSION}
    document |= {key: fields[key] for key in _REQUIRED}
    document |= {key: fields[key] for key in _OPTIONAL if fields.get(key)}
    document["tables"] = [table.to_dict() for table in fields["tables"]]
    if calibration := fields["calibration"]:
        document["calibration"] = {key: value for key, value in vars(calibration).items() if value}
    if "selection" in document:
        document["selection"] = list(fields["selection"].items())
    if "shadow" in document:
        document["shadow"] = fields["shadow"].to_dict()
    return dict(json.loads(json.dumps(document)))


def from_document(document: object) -> dict[str, Any]:
    """Return the fields of a ``Measurements`` from a parsed file of any version so far."""
    saved = dict(check_mapping(document, "a saved file of measurements"))
    if not isinstance(kind := saved.pop("format", None), str) or kind != FORMAT:
        raise InputError(
            f"this is neither a saved file of measurements nor plain data: its format is "
            f"{shown(kind)}, not {FORMAT!r}"
        )
    version = saved.pop("format_version", None)
    if type(version) not in (int, float) or not version >= 1:
        raise InputError(f"format_version is {shown(version)}, not a version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"the file has format_version {shown(version)}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade qiskit-magic"
        )
    fields = _fields(saved, "the file", _REQUIRED, _OPTIONAL)
    if not isinstance(fields["tables"], list):
        raise InputError(f"tables must be a list, not {shown(fields['tables'])}")
    fields["tables"] = [
        ValueTable(**_fields(table, "a table", ("values", "correlated"), ("covariance",)))
        for table in fields["tables"]
    ]
    if fields["calibration"] is not None:
        parts = _fields(fields["calibration"], "the calibration", (), ("counts", "matrices"))
        fields["calibration"] = ReadoutCalibration(**parts)
    try:
        fields["selection"] = dict(fields.get("selection", ()))
    except (TypeError, ValueError):
        raise InputError("selection must be a list of pairs [bit, value]") from None
    if fields.get("shadow") is not None:
        check_width(width := check_count(fields["num_qubits"], "num_qubits"))
        parts = _fields(fields["shadow"], "the shadow", ("shots", "base64"))
        fields["shadow"] = ClassicalShadow.from_dict(parts, width)
    return fields


def _fields(
    part: object, what: str, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Any]:
    fields = dict(check_mapping(part, f"an object for {what}"))
    for key in fields:
        if key not in required and key not in optional:
            raise InputError(f"{what} has the unknown field {shown(key)}")
    for key in required:
        if key not in fields:
            raise InputError(f"{what} lacks the field {key!r}")
    return fields
