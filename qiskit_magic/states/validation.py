"""Checks on what the user hands over as a state."""

import os
import reprlib
import warnings
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError, MagicWarning
from ..plain import is_integer
from .dense import Complexes

# How far a norm, a trace or a symmetry may be off. Single-precision input passes.
TOLERANCE = 1e-6
# Noise and mitigation can push a value past 1, but not this far.
_ABSURD = 1e6

_KINDS = (
    "a state is a DensityMatrix, Statevector, StabilizerState, QuantumCircuit, PauliVector, "
    "an array, or a mapping of Pauli labels to values"
)
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn_user(message: str) -> None:
    """Give a warning that points at the first caller outside the package."""
    import inspect

    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MagicWarning, stacklevel=level)


def checked_qubits(qubits: Iterable[int] | None, num_qubits: int) -> list[int]:
    """Return ``qubits`` as a list of distinct qubit numbers. ``None`` means all of them."""
    if qubits is None:
        return list(range(num_qubits))
    if isinstance(qubits, str | bytes | set | frozenset) or not np.iterable(qubits):
        raise InputError(
            f"qubits must be a list of qubit numbers, such as [0, 2], not {reprlib.repr(qubits)}"
        )
    chosen: dict[int, None] = {}
    for qubit in qubits:
        if not is_integer(qubit):
            raise InputError(f"qubits must hold whole numbers, not {reprlib.repr(qubit)}")
        if not 0 <= int(qubit) < num_qubits:
            raise InputError(
                f"qubits names qubit {qubit}, out of range: the state has 0 to {num_qubits - 1}"
            )
        if qubit in chosen:
            raise InputError(f"qubits names qubit {qubit} twice")
        chosen[int(qubit)] = None
    if not chosen:
        raise InputError("qubits is empty; leave it out to keep every qubit")
    return list(chosen)


def shaped_array(state: Any) -> np.ndarray:
    """Return a ket or a matrix of qubits as an array, without reading or copying its entries."""
    if type(state).__module__.startswith("qiskit.") or hasattr(state, "dims"):
        from qiskit.quantum_info import DensityMatrix, Statevector

        if not isinstance(state, DensityMatrix | Statevector):
            raise InputError(f"{_KINDS}, not {type(state).__name__}")
        if set(state.dims()) != {2}:
            raise InputError(f"the state has dimensions {state.dims()}; only qubits are supported")
        state = state.data
    try:
        array = np.asarray(state)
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


def checked_array(array: np.ndarray) -> Complexes:
    """Return a ket of norm 1 or a Hermitian matrix of trace 1 as complex numbers."""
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
        return array / norm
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
    return array


def warn_if_negative(matrix: Complexes) -> None:
    """Warn about a Hermitian matrix with negative eigenvalues, or refuse an absurd one."""
    if not np.abs(matrix).max() <= _ABSURD:
        raise InputError(f"the state has entries above {_ABSURD:g}; no state has any above 1")
    try:
        np.linalg.cholesky(matrix + TOLERANCE * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        lowest = f" ({np.linalg.eigvalsh(matrix)[0]:.3g})" if len(matrix) <= 256 else ""
        warn_user(
            f"the matrix has a negative eigenvalue{lowest}, so it is no quantum state and will "
            "show magic for that reason alone; for measured data use analyze_measurements"
        )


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
                f"the value of {shown} is not a number; counts and values with errors go to "
                "analyze_measurements"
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
