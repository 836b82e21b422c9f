"""Finding the smallest core of a state from its Pauli values.

The Paulis with a nonzero value span a subspace. A Clifford turns its anticommuting pairs into
quantum qubits and its centre into classical ones, of which those with a value of ±1 are the
stabilizers. The qubits that are left over are maximally mixed.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..pauli import strings as st
from ..pauli.dense import Complexes, width
from ..pauli.frame import Coordinates, Frame, FramedState, frame_of, plain_frame, read_core
from ..pauli.indexing import Floats, qubit_count, walsh_hadamard
from ..pauli.strings import span_basis
from ..tolerances import NEGLIGIBLE

# A reduction that would widen the bounds by more than this is not made.
_LARGEST_RESIDUAL = 1e-8


def reduce_values(values: Floats) -> tuple[FramedState, float]:
    """Return the smallest description of a Pauli vector, and the 1-norm of what it neglects."""
    if values.size == 1:
        return FramedState(plain_frame(0), values), 0.0
    n = qubit_count(values)
    whole = FramedState(plain_frame(n), values), 0.0
    present = np.flatnonzero(np.abs(values) > NEGLIGIBLE)
    if 2 * present.size > values.size or len(basis := span_basis(present)) == 2 * n:
        return whole
    loose = frame_of([st.to_vector(st.from_index(index), n) for index in basis], n)
    for frame in dict.fromkeys([_with_stabilizers(loose, values), loose]):
        state = FramedState(frame, read_core(values, frame))
        residual = float(np.abs(state.values() - values).sum())
        if residual <= _LARGEST_RESIDUAL:
            return state, residual if residual > NEGLIGIBLE else 0.0
    return whole


def _with_stabilizers(frame: Frame, values: Floats) -> Frame:
    """Move the products of classical Zs whose value is ±1 out of the core."""
    k, c = len(frame.xs), frame.num_classical
    centre = frame.zs[k:]
    indices, signs = (a.ravel() for a in Frame(frame.num_qubits, (), centre).span())
    means = signs * values[indices]
    fixed = span_basis(np.flatnonzero(np.abs(np.abs(means) - 1) <= NEGLIGIBLE))
    stabilizers = tuple(st.negated(st.product(centre, t), int(means[t] < 0)) for t in fixed)
    leading = {t.bit_length() - 1 for t in fixed}
    free = tuple(centre[j] for j in range(c) if j not in leading)
    return replace(frame, zs=frame.zs[:k] + free, stabilizers=stabilizers)


def span_of_labels(terms: Mapping[str, float], num_qubits: int) -> Frame:
    """Return a frame whose core, all of it quantum, holds every one of these Paulis."""
    n = num_qubits
    frame = frame_of((st.to_vector(st.from_label(label), n) for label in terms), n)
    return plain_frame(n) if len(frame.zs) == n else frame


def known_on_core(terms: Mapping[str, float], frame: Frame) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the values on the core of :func:`span_of_labels`, and which of them are known."""
    values = np.zeros(4 ** len(frame.zs))
    known = np.zeros(values.shape, dtype=bool)
    locate = Coordinates(frame)
    for label, value in terms.items():
        string = locate(st.from_label(label))
        assert string is not None
        values[st.to_index(string)], known[st.to_index(string)] = st.sign(string) * value, True
    values[0], known[0] = 1, True
    return values, known


def quantum_qubits_seen(matrix: Complexes) -> int:
    """Return a lower bound on the quantum qubits of a matrix's core, from a few of its stripes."""
    n, rows = width(matrix), np.arange(len(matrix))
    vectors = []
    for x in [0, *(1 << q for q in range(n))]:
        stripe = matrix[rows, rows ^ x]
        present = np.flatnonzero(np.abs(walsh_hadamard(stripe.real + stripe.imag)) > 1e-6)
        vectors += span_basis(x | present << n)
    return len(st.symplectic_basis(vectors, n)[0])
