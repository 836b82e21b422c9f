"""A readout calibration as one 2x2 matrix for each qubit, qubit 0 first in any bit order."""

from typing import Any

import numpy as np

from ...data import Measurements, ReadoutCalibration
from ..form import Form
from ..parsing.mappings import is_records
from ..parsing.source import Source
from ..read_options import ReadOptions


def _matrices(source: Source) -> Any:
    if source.arrays:
        return next(iter(source.arrays.values())) if source.array_format == "npy" else None
    listed = isinstance(source.data, list | tuple | np.ndarray)
    return source.data if listed and not is_records(source.data) else None


def _read(source: Source, options: ReadOptions) -> Measurements:
    return Measurements(calibration=ReadoutCalibration(matrices=_matrices(source)))


FORM = Form(
    "confusion matrices",
    lambda source: _matrices(source) is not None,
    _read,
    options=("bit_order",),
)
