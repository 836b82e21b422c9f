"""What a user asks of an analysis, checked against the Paulis that are or will be measured."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..geometry.bounds import QUICK_QUBITS
from ..geometry.hyperplane import Hyperplane
from ..measurements.calibration import ReadoutCalibration
from ..measurements.readers.convert import as_calibration
from ..pauli.indexing import MAX_QUBITS, pauli_labels
from ..states.codes import StabilizerCode, checked_code
from .options import (
    Mask,
    Paulis,
    Witness,
    check_options,
    checked_axis_error,
    listed,
    marked,
    pauli_list,
    wants_robustness,
)
from .programs import Plane, embed
from .readout import read_calibration


def check_analysis(
    num_qubits: int,
    *,
    paulis: Paulis | None = None,
    bases: Sequence[str] | None = None,
    code: StabilizerCode | None = None,
    hyperplane: Witness | None = None,
    calibration: Any = None,
    also: str | Iterable[str] = (),
    axis_error: float = 0.0,
    confidence: float = 0.95,
    resamples: int = 2000,
    seed: int = 0,
    time_limit: float | None = None,
    allow_long: bool = False,
) -> None:
    """Raise whatever :func:`analyze_measurements` would, before any shot is paid for.

    ``num_qubits`` are measured, for ``paulis``, or else for all that ``bases`` measure, or else for
    all Paulis. With a code these are logical. The other arguments are those of the analysis.
    """
    check_options(confidence, resamples, seed)
    checked_axis_error(axis_error)
    wants_robustness(also)
    if calibration is not None:
        read_calibration(checked_calibration(calibration, [num_qubits]), num_qubits)
    width = analysed_qubits(num_qubits, None if code is None else checked_code(code, num_qubits))
    wanted = pauli_list(paulis, width, logical=code is not None)
    fixed = normalized_hyperplane(hyperplane, width, allow_long)
    if width > MAX_QUBITS:
        if not (wanted := wanted or [*(fixed.terms if fixed else bases or ())]):
            raise LimitError(
                f"{width} qubits are too many to measure all their Paulis; choose some with "
                "qubits=, paulis=, plan= or code="
            )
    elif wanted is None and bases is not None:
        parts = (itertools.product(*(("I", axis) for axis in basis)) for basis in bases)
        wanted = list(map("".join, itertools.chain(*parts)))
    labels = pauli_labels(width) if width <= MAX_QUBITS else sorted({"I" * width, *(wanted or ())})
    known = marked(labels, wanted)
    embed(labels, known, time_limit, allow_long)
    as_plane(fixed, labels, known)


def analysed_qubits(num_qubits: int, code: StabilizerCode | None) -> int:
    """Return the number of qubits whose magic is estimated: with a code, the logical ones."""
    if code and code.num_logical_qubits > QUICK_QUBITS:
        raise LimitError(
            f"the code has {code.num_logical_qubits} logical qubits, and the limit is "
            f"{QUICK_QUBITS}; fix some of them by adding stabilizers"
        )
    return code.num_logical_qubits if code else num_qubits


def checked_calibration(
    calibration: Any, widths: Sequence[int], bit_order: str = "qiskit"
) -> ReadoutCalibration:
    """Read a calibration, which must be of one of these widths."""
    found = as_calibration(calibration, bit_order=bit_order)
    if found.num_qubits not in widths:
        raise InputError(
            f"the calibration is on {found.num_qubits} qubits, but {widths[0]} are measured"
        )
    return found


def normalized_hyperplane(
    given: Witness | None, num_qubits: int, allow_long: bool
) -> Hyperplane | None:
    """Scale the user's hyperplane to a bound of 1."""
    if given is None:
        return None
    hyperplane = (
        given if isinstance(given, Hyperplane) else Hyperplane(given, allow_long=allow_long)
    )
    if hyperplane.num_qubits != num_qubits:
        raise InputError(
            f"the hyperplane is on {hyperplane.num_qubits} qubits, and {num_qubits} are analysed "
            "(with a code, the logical ones)"
        )
    return hyperplane.normalized()


def as_plane(hyperplane: Hyperplane | None, labels: Sequence[str], known: Mask) -> Plane | None:
    """Return a normalized hyperplane by column, after checking that its terms were measured."""
    if hyperplane is None:
        return None
    terms = hyperplane.terms
    require(terms, labels, known, "the hyperplane")
    return Plane(np.array([terms.get(label, 0) for label in labels], dtype=float), 1.0)


def require(wanted: Iterable[str], labels: Sequence[str], known: Mask, what: str) -> None:
    """Refuse to go on without Paulis that the user named."""
    if missing := sorted(set(wanted) - set(itertools.compress(labels, known))):
        raise InputError(
            f"{what} holds {listed(missing)} (qubit 0 rightmost), for which there are no data"
        )
