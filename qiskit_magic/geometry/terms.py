"""A hyperplane's terms: a mapping of Pauli label to real coefficient, checked and put in order."""

import cmath
from collections.abc import Iterable, Mapping, Sequence
from numbers import Complex, Integral
from typing import Any

import numpy as np

from ..errors import InputError
from ..foreign import Instruction, Pauli, QuantumCircuit
from ..pauli.indexing import Floats, pauli_index

# The coefficients are all Python ints, of any size, or all floats.
Terms = dict[str, float]

# Every integer up to this is a float.
EXACT_FLOAT = 2**53
_IMAGINARY_TOLERANCE = 1e-10


def read_operator(operator: object) -> tuple[Terms, int]:
    """Return the terms and the width of a ``SparsePauliOp``, ``Pauli``, label or mapping."""
    if isinstance(operator, Mapping):
        return read_pairs(operator.items())
    if isinstance(operator, str):
        return read_pairs([(operator, 1)])

    from qiskit.quantum_info import SparseObservable, SparsePauliOp

    if isinstance(operator, Pauli):
        operator = SparsePauliOp(operator)
    elif isinstance(operator, SparseObservable):
        operator = SparsePauliOp.from_sparse_observable(operator)
    if not isinstance(operator, SparsePauliOp):
        raise InputError(
            "a hyperplane is made from a SparsePauliOp, a Pauli or a mapping of label to "
            f"coefficient, not from a {type(operator).__name__}"
        )
    if operator.coeffs.dtype == object and operator.parameters:
        names = ", ".join(sorted(parameter.name for parameter in operator.parameters))
        raise InputError(f"the operator has unbound parameters ({names}); assign them first")
    return read_pairs((label, complex(value)) for label, value in operator.to_list())


def read_pairs(pairs: Iterable[tuple[Any, Any]]) -> tuple[Terms, int]:
    """Check labels and coefficients, add up repeated labels, and return the terms and width."""
    sums: dict[str, Any] = {}
    width = 0
    for label, value in pairs:
        if not isinstance(label, str) or not label or label.strip("IXYZ"):
            raise InputError(f"{label!r} is not a Pauli label: a string of I, X, Y and Z")
        width = width or len(label)
        if len(label) != width:
            raise InputError(
                f"the labels must have one width, but {next(iter(sums))!r} and {label!r} differ"
            )
        if isinstance(value, Integral):
            value = int(value)
        elif not isinstance(value, Complex) or not cmath.isfinite(value):
            raise InputError(f"the coefficient of {label} is {value!r}, not a finite number")
        sums[label] = sums.get(label, 0) + value
    if not sums:
        raise InputError("a hyperplane needs at least one term")
    largest = max(map(abs, sums.values()))
    for label, value in sums.items():
        if value.imag and abs(value.imag) > _IMAGINARY_TOLERANCE * largest:
            raise InputError(
                f"the operator is not Hermitian: the coefficient of {label} is {complex(value)}"
            )
    return in_order({label: value.real for label, value in sums.items()}), width


def in_order(terms: Mapping[str, float]) -> Terms:
    """Drop zeros, put the largest term first, and make whole coefficients ints if all are."""
    kept = sorted((item for item in terms.items() if item[1]), key=lambda t: (-abs(t[1]), t[0]))
    whole = all(isinstance(c, int) or (abs(c) <= EXACT_FLOAT and c % 1 == 0) for _, c in kept)
    return {label: int(c) if whole else float(c) for label, c in kept}


def is_whole(terms: Terms) -> bool:
    """Whether the coefficients are exact integers."""
    return isinstance(next(iter(terms.values()), 0), int)


def dense(terms: Terms, num_qubits: int, unit: float = 1) -> Floats:
    """Return the coefficients, divided by ``unit``, as floats in the order of the Pauli indices."""
    vector = np.zeros(4**num_qubits)
    for label, value in terms.items():
        vector[pauli_index(label)] = value / unit
    return vector


def number_text(value: float) -> str:
    """Write a number briefly. A long integer is cut in the middle, so it never looks rounded."""
    if not isinstance(value, int):
        return f"{value:.6g}"
    digits = str(abs(value))
    if len(digits) > 16:
        digits = f"{digits[:6]}...{digits[-3:]}[{len(digits)} digits]"
    return f"-{digits}" if value < 0 else digits


def sum_text(terms: Terms, shown: int) -> str:
    """Write the first ``shown`` terms as a sum, and count the rest."""
    text = ""
    for label, value in list(terms.items())[:shown]:
        minus, plus = (" - ", " + ") if text else ("-", "")
        sign = minus if value < 0 else plus
        size = number_text(abs(value))
        text += sign + (label if size == "1" else f"{size} {label}")
    if len(terms) > shown:
        text += f" + ... ({len(terms) - shown:,} more)"
    return text or "0"


def conjugate(terms: Terms, num_qubits: int, clifford: Any, qargs: Sequence[int] | None) -> Terms:
    """Return the terms of U A U†, for a Clifford U on the qubits ``qargs``."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Clifford, PauliList

    if not isinstance(clifford, Clifford | QuantumCircuit | Instruction | Pauli):
        raise InputError(f"expected a Clifford, circuit or gate, not a {type(clifford).__name__}")
    try:
        clifford = Clifford(clifford.to_instruction() if isinstance(clifford, Pauli) else clifford)
    except QiskitError as error:
        raise InputError(f"only a Clifford keeps the polytope, and this is none: {error}") from None
    qubits = list(range(num_qubits) if qargs is None else qargs)
    if len(set(qubits)) < len(qubits) or not set(qubits) <= set(range(num_qubits)):
        raise InputError(f"qargs must be distinct qubits from 0 to {num_qubits - 1}, not {qubits}")
    if clifford.num_qubits != len(qubits):
        raise InputError(
            f"the Clifford has {clifford.num_qubits} qubit(s), but is applied to {len(qubits)}; "
            "name as many qubits in qargs as it has"
        )
    if not terms:
        return {}
    moved = PauliList(list(terms)).evolve(clifford, qargs=qubits, frame="s").to_labels()
    return {
        label.lstrip("-"): -value if label.startswith("-") else value
        for label, value in zip(moved, terms.values(), strict=True)
    }
