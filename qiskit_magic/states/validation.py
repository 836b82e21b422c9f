"""Checks on what the user hands over as a state."""

import reprlib
from collections.abc import Mapping
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError, Remedy, warn_user
from ..foreign import DensityMatrix, Statevector
from ..pauli.dense import Complexes
from ..tolerances import TOLERANCE
from .provenance import RoundedArray, precision_from_defect

# Noise and mitigation can push a value past 1, but not this far.
_ABSURD = 1e6
# Negative eigenvalues that can raise M by less than this look like rounding.
_SLIGHT = 0.02

FOR_SHOTS = Remedy("for measured data use {}", "analyze_measurements")

_KINDS = (
    "a state is a DensityMatrix, Statevector, StabilizerState, QuantumCircuit, PauliVector, "
    "an array, or a mapping of Pauli labels to values"
)


def shaped_array(state: Any) -> np.ndarray:
    """Return a ket or a matrix of qubits as an array, without reading or copying its entries."""
    _refuse_what_is_no_state(state)
    if type(state).__module__.startswith("qiskit.") or hasattr(state, "dims"):
        if not isinstance(state, DensityMatrix | Statevector):
            raise InputError(f"{_KINDS}, not {type(state).__name__}")
        if set(state.dims()) != {2}:
            raise InputError(f"the state has dimensions {state.dims()}; only qubits are supported")
        state = state.data
    try:
        array = state if isinstance(state, RoundedArray) else np.asarray(state)
    except (TypeError, ValueError) as error:
        raise InputError("the state's rows do not have the shape of a ket or a matrix") from error
    if array.ndim == 0:
        raise InputError(f"{_KINDS}, not {type(state).__name__}")
    if array.dtype.kind not in "iufc":
        raise InputError(f"a state's entries must be numbers, not of type {array.dtype}")
    size = len(array)
    if array.shape not in ((size,), (size, size)) or size < 2 or size & (size - 1):
        raise InputError(
            f"the state has shape {array.shape}; a ket has shape (2^n,) and a density matrix "
            "(2^n, 2^n), for n qubits"
        )
    return array


def _refuse_what_is_no_state(state: Any) -> None:
    """Name the function that does take a gate, a channel, a result or measured data."""
    kind = type(state)
    parents = {parent.__name__ for parent in kind.__mro__}
    if parents & {"Operation", "Operator", "QuantumChannel", "BaseQuantumError"}:
        remedy = Remedy("for the magic of a gate or a channel, pass its {}", "choi_state")
    elif parents & {"Measurements", "MagicEstimate", "ValueTable", "ClassicalShadow"} or (
        kind.__module__.startswith("qiskit_experiments")
    ):
        remedy = Remedy(
            "measured data go to {}, which allows for their shot noise", "analyze_measurements"
        )
    elif isinstance(state, list | tuple) and any(map(_is_whole_state, state[:1])):
        raise InputError(
            f"this is a {kind.__name__} of states, and not one state",
            Remedy("pass them one at a time"),
            Remedy("give them all to {}", "magic_batch"),
        )
    elif "MagicResult" in parents:
        remedy = Remedy("pass its attribute .state")
    else:
        return
    raise InputError(f"{_KINDS}, not {kind.__name__}", remedy)


def _is_whole_state(entry: Any) -> bool:
    """Whether an entry of a list is a state itself, and no amplitude or row of a matrix."""
    is_matrix = isinstance(entry, np.ndarray) and entry.ndim == 2
    return is_matrix or isinstance(entry, Mapping) or hasattr(entry, "num_qubits")


def checked_array(array: np.ndarray) -> tuple[Complexes, float]:
    """Return a ket of norm 1 or a Hermitian matrix of trace 1, and the rounding that this shows."""
    array = np.asarray(array, dtype=np.complex128)
    if not np.isfinite(array).all():
        raise InputError("the state holds NaN or infinite entries")
    if array.ndim == 1:
        with np.errstate(over="ignore"):
            norm = float(np.linalg.norm(array))
        if not abs(norm - 1) <= TOLERANCE:
            raise InputError(
                f"the ket has norm {norm:.8g}, not 1; normalise it (a 1-D array is always a ket: "
                "wrap Pauli values in PauliVector)"
            )
        return array / norm, precision_from_defect(abs(norm - 1))
    for start in range(0, len(array), 256):
        block = slice(start, start + 256)
        skew = np.abs(array[block] - array[:, block].conj().T).max()
        if not skew <= TOLERANCE:
            raise InputError(
                f"the matrix is not Hermitian: it differs from its adjoint by {skew:.3g}"
            )
    trace = array.trace().real
    if not abs(trace - 1) <= TOLERANCE:
        raise InputError(f"the matrix has trace {trace:.8g}, not 1; divide it by its trace")
    return array, precision_from_defect(abs(trace - 1))


def check_positive(matrix: Complexes) -> float:
    """Warn about negative eigenvalues, or refuse an absurd matrix.

    Returns:
        The rounding that they show, if they are slight enough to be rounding, and else 0.
    """
    if not np.abs(matrix).max() <= _ABSURD:
        raise InputError(f"the state has entries above {_ABSURD:g}; no state has any above 1")
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(matrix + TOLERANCE * np.eye(len(matrix)))
        return 0.0
    lowest, weight = "", np.inf
    if len(matrix) <= 256:
        values = np.linalg.eigvalsh(matrix)
        lowest, weight = f" ({values[0]:.3g})", -values[values < 0].sum()
    # Taking a state of weight w out of a stabilizer mixture raises M by at most w (2^n + 2).
    shift = weight * (len(matrix) + 2)
    effect = "so it is no quantum state and will show magic for that reason alone"
    if shift < _SLIGHT:
        effect = f"as rounding or a fit leaves, which can raise M by up to {shift:.2g}"
    warn_user(f"the matrix has a negative eigenvalue{lowest}, {effect}", FOR_SHOTS)
    return 2 * float(weight) if shift < _SLIGHT else 0.0


def checked_terms(mapping: Mapping[Any, Any]) -> dict[str, float]:
    """Return a mapping of Pauli labels of one length to real values."""
    if not mapping:
        raise InputError("the mapping of Pauli values is empty")
    terms: dict[str, float] = {}
    for key, value in mapping.items():
        label = key.to_label() if hasattr(key, "to_label") else key
        shown = reprlib.repr(label)
        if not isinstance(label, str) or not label or label.strip("IXYZ"):
            raise InputError(f"{shown} is no Pauli label: use only the letters I, X, Y and Z")
        first = next(iter(terms), label)
        if len(label) != len(first):
            raise InputError(f"the labels {reprlib.repr(first)} and {shown} differ in length")
        if label in terms:
            raise InputError(f"the label {shown} is given twice")
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, Number):
            raise InputError(
                f"the value of {shown} is not a number",
                Remedy("counts and values with errors go to {}", "analyze_measurements"),
            )
        if _ABSURD < abs(value) < np.inf:  # type: ignore[arg-type]
            raise InputError(f"the value of {shown} is above {_ABSURD:g}; no state's is above 1")
        number = complex(value)  # type: ignore[call-overload]
        if not np.isfinite(number):
            raise InputError(f"the value of {shown} is NaN or infinite; leave out an unknown Pauli")
        if abs(number.imag) > TOLERANCE:
            raise InputError(f"the value of {shown} is complex; an expectation value is real")
        if not label.strip("I") and abs(number.real - 1) > TOLERANCE:
            raise InputError(f"the identity's value is the trace, and must be 1, not {number.real}")
        terms[label] = number.real
    return terms
