"""The smallest core of each kind of state: Pauli values, a mapping, a frame or a ket.

The Paulis with a nonzero value span a subspace. A Clifford turns its anticommuting pairs into
quantum qubits and its centre into classical ones, of which those with a value of ±1 are the
stabilizers. The qubits that are left over are maximally mixed.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, LimitError, warn_user
from ..pauli import strings as st
from ..pauli.dense import (
    DENSE_QUBITS,
    FEWER_QUBITS,
    Complexes,
    marginal,
    require_dense,
    require_memory,
    to_matrix,
    to_paulis,
    width,
)
from ..pauli.frame import Coordinates, Frame, FramedState, frame_of, plain_frame, read_core
from ..pauli.indexing import MAX_QUBITS, Floats, qubit_count, walsh_hadamard
from ..plain import checked_qubits
from ..simulation.kets import shrink
from ..simulation.outcome import Remainder, Simulated
from ..tolerances import NEGLIGIBLE, TOLERANCE
from .prepared import PreparedState
from .provenance import Provenance
from .validation import FOR_SHOTS, check_positive
from .vector import PauliVector

# Up to this width a mapping's unknown Paulis stay in the program: leaving them out saves nothing.
_SMALL = 3
# Rounding that can move M by more than this is put into the bounds.
_HARMLESS = 1e-8
# A reduction that would widen the bounds by more than this is not made.
_LARGEST_RESIDUAL = 1e-8


def reduced(found: Simulated, max_core: int) -> PreparedState:
    """Reduce a state. Raise ``LimitError`` once over ``max_core`` qubits are sure to stay."""
    prepared = _reduced(found, max_core)
    frame, rest = prepared.reduced.frame, prepared.remainder or Remainder()
    doublings = min(len(frame.zs) + len(frame.stabilizers), 100)
    if found.rounding > NEGLIGIBLE and found.rounding * 2**doublings > _HARMLESS:
        rest = replace(rest, error=rest.error + rest.share * found.rounding)
        return replace(prepared, remainder=rest)
    return prepared


def _reduced(found: Simulated, max_core: int) -> PreparedState:
    state, qubits = found.state, found.qubits
    if isinstance(state, FramedState) and found.remainder is not None:
        # The remainder refers to this frame, so the core is left as it is.
        return PreparedState(state, state, qubits, remainder=found.remainder)
    if isinstance(state, FramedState):
        return _from_frame(state, qubits)
    if found.frame is not None:
        if width(state) > min(max_core, DENSE_QUBITS):
            raise too_many_qubits(width(state), max_core)
        return _from_frame(FramedState(found.frame, to_paulis(state)), qubits)
    if state.ndim == 1:
        return _from_ket(state, qubits, max_core)
    require_dense(len(qubits))
    if len(qubits) == width(state) > max_core and quantum_qubits_seen(state) > max_core:
        raise too_many_qubits(len(qubits), max_core)
    return from_values(to_paulis(marginal(state, qubits)))


def too_many_qubits(count: int, limit: int = MAX_QUBITS) -> LimitError:
    """Return the refusal of a state that no reduction brings down to the solver's size."""
    return LimitError(
        f"{count} qubits are too many: the limit is {limit} after exact reductions, and this "
        "state does not reduce that far",
        FEWER_QUBITS,
    )


def from_values(values: Floats) -> PreparedState:
    """Reduce a whole Pauli vector."""
    core, residual = _reduce_values(values)
    n = core.frame.num_qubits
    source = FramedState(plain_frame(n), values)
    return PreparedState(core, source, range(n), None, residual, residual)


def from_vector(vector: PauliVector) -> PreparedState:
    """Reduce the bare numbers of a vector, of which some may be unknown."""
    if vector.provenance.is_partial:
        return from_terms(vector.to_dict())
    rounding = check_positive(to_matrix(vector.values))
    return from_values(vector.values).with_provenance(precision=rounding)


def terms_on(terms: dict[str, float], qubits: Iterable[int] | None) -> dict[str, float]:
    """Return the identity and the terms that act only on these qubits, renumbered."""
    kept = checked_qubits(qubits, len(next(iter(terms))))
    n = len(kept)
    if qubits is not None:
        given, terms = terms, {}
        for label, value in given.items():
            letters = "".join(label[-1 - q] for q in reversed(kept))
            if len(label) - label.count("I") == n - letters.count("I"):
                terms[letters] = value
    return {**terms, "I" * n: 1.0}


def from_terms(terms: dict[str, float]) -> PreparedState:
    """Reduce the values of some Paulis, the identity among them."""
    n = len(next(iter(terms)))
    if len(terms) == 4**n:
        return from_vector(PauliVector(terms, provenance=Provenance()))
    if len(terms) == 1:
        raise InputError("no Pauli but the identity is known on these qubits; give some values")
    label = max(terms, key=lambda key: abs(terms[key]))
    if abs(terms[label]) > 1 + TOLERANCE:
        warn_user(
            f"the value of {label} is {terms[label]:.6g}, which no quantum state has, and will "
            "show magic for that reason alone",
            FOR_SHOTS,
        )
    span = st.Echelon(2 * n)
    for label in terms if n > DENSE_QUBITS else ():
        span.add(st.to_vector(st.from_label(label), n))
        if len(span) > 2 * DENSE_QUBITS:
            raise too_many_qubits(n)
    frame = plain_frame(n) if n <= _SMALL else span_of_labels(terms, n)
    if len(frame.zs) > DENSE_QUBITS:
        raise too_many_qubits(n)
    values, known = _known_on_core(terms, frame)
    return PreparedState(FramedState(frame.promoted(), values), terms, range(n), known)


def _from_frame(source: FramedState, qubits: list[int]) -> PreparedState:
    if source.frame.is_plain and qubits == list(range(source.frame.num_qubits)):
        return from_values(source.core)
    outer = source.keep(qubits)
    inner, _ = _reduce_values(outer.core)
    # What this neglects is the rounding of our own simulation, as in an angle of π/2. Doubling it
    # for each stabilizer would make a wide Clifford circuit look as if it might have magic.
    frame = outer.frame if inner.frame.is_plain else outer.frame.nest(inner.frame)
    return PreparedState(FramedState(frame, inner.core), source, qubits)


def _from_ket(ket: Complexes, qubits: list[int], max_core: int) -> PreparedState:
    n, size = width(ket), len(qubits)
    if size <= MAX_QUBITS:
        return from_values(to_paulis(marginal(ket, qubits)))
    require_memory(128 << n, f"reducing a ket of {n} qubits", FEWER_QUBITS)
    largest = max_core if size == n else max(10, max_core)
    frame, core, lost = shrink(ket, largest)
    if width(core) > largest:
        if size > DENSE_QUBITS or size == n:
            raise too_many_qubits(size, max_core)
        require_dense(size)
        matrix = marginal(ket, qubits)
        if quantum_qubits_seen(matrix) > max_core:
            raise too_many_qubits(size, max_core)
        return from_values(to_paulis(matrix))
    outer = FramedState(frame, to_paulis(core)).keep(qubits)
    inner, dropped = _reduce_values(outer.core)
    lost = lost if lost > NEGLIGIBLE else 0.0  # as for a circuit, rounding is no magic
    # The states differ by at most 2 * lost in trace norm, which bounds the rest by Cauchy-Schwarz.
    residual = 2 * lost * 2 ** (1.5 * size) + dropped * 2 ** len(outer.frame.stabilizers)
    weight = min(residual, 4 * lost * 2 ** ((n + width(core)) / 2) + dropped)
    frame = outer.frame if inner.frame.is_plain else outer.frame.nest(inner.frame)
    return PreparedState(FramedState(frame, inner.core), ket, qubits, None, residual, weight)


def _reduce_values(values: Floats) -> tuple[FramedState, float]:
    """Return the smallest description of a Pauli vector, and the 1-norm of what it neglects."""
    if values.size == 1:
        return FramedState(plain_frame(0), values), 0.0
    n = qubit_count(values)
    whole = FramedState(plain_frame(n), values), 0.0
    present = np.flatnonzero(np.abs(values) > NEGLIGIBLE)
    if 2 * present.size > values.size:
        return whole
    basis = st.span_basis(present)
    if len(basis) == 2 * n:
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
    fixed = st.span_basis(np.flatnonzero(np.abs(np.abs(means) - 1) <= NEGLIGIBLE))
    stabilizers = tuple(st.negated(st.product(centre, t), int(means[t] < 0)) for t in fixed)
    leading = {t.bit_length() - 1 for t in fixed}
    free = tuple(centre[j] for j in range(c) if j not in leading)
    return replace(frame, zs=frame.zs[:k] + free, stabilizers=stabilizers)


def span_of_labels(terms: Mapping[str, float], num_qubits: int) -> Frame:
    """Return a frame whose core, all of it quantum, holds every one of these Paulis."""
    n = num_qubits
    frame = frame_of((st.to_vector(st.from_label(label), n) for label in terms), n)
    return plain_frame(n) if len(frame.zs) == n else frame


def _known_on_core(terms: Mapping[str, float], frame: Frame) -> tuple[Floats, NDArray[np.bool_]]:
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
        vectors += st.span_basis(x | present << n)
    return len(st.symplectic_basis(vectors, n)[0])
