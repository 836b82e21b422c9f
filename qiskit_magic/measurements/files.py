"""Reading measurement files."""

import csv
import json
from pathlib import Path
from typing import Any

from .atomic import StrPath
from .convert import as_measurements
from .data import Measurements


def load_measurements(path: StrPath, *, bit_order: str = "qiskit") -> Measurements:
    """Read a file."""
    text = Path(path).read_text()
    if text.lstrip().startswith("{"):
        return as_measurements(json.loads(text), bit_order=bit_order)
    header, *rows = csv.reader(text.splitlines())
    data: dict[str, Any] = {}
    for label, first, second in rows:
        if header[0] == "basis":
            data.setdefault(label, {})[first] = int(second)
        else:
            data[label] = (float(first), float(second))
    return as_measurements(data, bit_order=bit_order)
