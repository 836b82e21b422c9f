"""The JSON of Quantum-Tomography, the Kwiat group's library (KwiatLab/Quantum-Tomography).

Each entry of ``data`` has a ``basis``, which names a ket of ``measurement_states`` for each
photon, and ``counts``: any singles, and last the coincidences of all photons. Photon k is qubit k.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....errors import InputError, warn_user
from ...checks import check_mapping, check_number, shown
from ...data import Measurements
from ..form import Form
from ..parsing.entries import Entries
from ..parsing.mappings import is_records
from ..parsing.projectors import POLARIZATIONS, Projection, read_projections
from ..parsing.source import Source
from ..read_options import ReadOptions

_KETS = {"H": (1, 0), "V": (0, 1), "D": (1, 1), "A": (1, -1), "R": (1, 1j), "L": (1, -1j)}
# The infidelity of a ket that is written to three decimals, with room to spare.
_ROUNDING = 1e-6


def _matches(source: Source) -> bool:
    records = source.data.get("data") if isinstance(source.data, Mapping) else None
    return is_records(records) and any(isinstance(x.get("basis"), list) for x in records or ())


def _polarization(name: str, ket: Any) -> str | None:
    """Return the letter of the Pauli eigenstate that a ket is, whatever the file calls it."""
    try:
        vector = np.array([complex(x.replace(" ", "") if isinstance(x, str) else x) for x in ket])
        if vector.shape != (2,) or not 0 < (norm := np.vdot(vector, vector).real) < np.inf:
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"measurement state {shown(name)} is not two amplitudes") from None
    for letter, known in _KETS.items():
        if abs(np.vdot(known, vector)) ** 2 > (1 - _ROUNDING) * norm * np.vdot(known, known).real:
            return letter
    return None


def _projection(data: Any, index: int, letters: Mapping[str, str | None]) -> Projection:
    record = data["data"][index]
    names, counts = record.get("basis"), record.get("counts")
    if not isinstance(names, list) or not names or len(names) != data.get("n_qubits", len(names)):
        raise InputError(f"the basis is {shown(names)}, and n_qubits {shown(data.get('n_qubits'))}")
    for name in names:
        if not isinstance(name, str) or name not in letters:
            raise InputError(f"{shown(name)} is not among the measurement_states")
        if letters[name] is None:
            raise InputError(
                f"{shown(name)} is no eigenstate of X, Y or Z; give fitted Pauli values with "
                "their covariance"
            )
    if not isinstance(counts, list) or len(counts) not in (1, len(names) + 1, 2 ** len(names) - 1):
        raise InputError(f"counts is {shown(counts)}, not the singles and then the coincidences")
    if len(names) == 1 < len(counts):
        raise InputError(f"counts is {shown(counts)}, and one photon has one count")
    factors = ("integration_time", "relative_intensity")
    exposure = {name: check_number(record.get(name, 1), name) for name in factors}
    exposure["relative_efficiency"] = _efficiency(data, record)
    photons = "".join(letters[name] or "" for name in reversed(names))
    return Projection(("data", index), photons, counts[-1], exposure)


def _efficiency(data: Any, record: Any) -> float:
    if data.get("relative_efficiency") is None or data.get("n_detectors_per_qubit", 1) == 1:
        return 1.0
    try:
        found = data["relative_efficiency"]
        for detector in record["detectors_used"]:
            found = found[detector]
    except (KeyError, IndexError, TypeError):
        raise InputError("detectors_used names no entry of relative_efficiency") from None
    return check_number(found, "the relative_efficiency")


def _warn_of_corrections(data: Any) -> None:
    """The library can correct for these two. The counts are analysed as they were taken."""
    for key, what in (("crosstalk", "crosstalk"), ("coincidence_window", "accidentals")):
        try:
            found = np.array(data.get(key) or 0, dtype=float)
        except (TypeError, ValueError, OverflowError):
            found = np.array(np.nan)
        if key == "crosstalk" and found.ndim > 1 and found.shape[-1] == found.shape[-2]:
            found = found - np.eye(found.shape[-1])
        if found.any():
            warn_user(f"{key} was not used: the counts were not corrected for {what}")


def _read(source: Source, options: ReadOptions) -> Measurements:
    data, entries = source.data, Entries(source.describe)
    letters: dict[str, str | None] = {letter: letter for letter in POLARIZATIONS}
    if "measurement_states" in data:
        kets = check_mapping(data["measurement_states"], "a ket for each of measurement_states")
        letters = {name: _polarization(name, ket) for name, ket in kets.items()}
    projections = []
    for index in range(len(data["data"])):
        try:
            projections.append(_projection(data, index, letters))
        except InputError as cause:
            raise entries.error(("data", index), cause) from None
    found = read_projections(projections, entries, options)
    _warn_of_corrections(data)
    return found


FORM = Form(
    "the JSON of Quantum-Tomography",
    _matches,
    _read,
    recipe='write {"n_qubits": 2, "data": [{"basis": ["H", "V"], "counts": [480]}, ...]}',
    clues="tomo|intensity|conf|NQubits|NDetectors|detectors|integration",
)
