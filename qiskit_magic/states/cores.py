"""The smallest core of each kind of state: Pauli values, a mapping, a frame or a ket."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..errors import InputError, LimitError, warn_user
from ..pauli.dense import (
    DENSE_QUBITS,
    Complexes,
    marginal,
    require_dense,
    require_memory,
    to_matrix,
    to_paulis,
    width,
)
from ..pauli.frame import FramedState, plain_frame
from ..pauli.indexing import MAX_QUBITS, Floats, pauli_label
from ..plain import checked_qubits
from ..simulation.kets import shrink
from ..simulation.outcome import Remainder, Simulated
from ..tolerances import NEGLIGIBLE, TOLERANCE
from .prepared import PreparedState
from .reduction import known_on_core, quantum_qubits_seen, reduce_values, span_of_labels
from .validation import warn_if_negative
from .vector import PauliVector

# Up to this width a mapping's unknown Paulis stay in the program: leaving them out saves nothing.
_SMALL = 3
# Rounding that can move M by more than this is put into the bounds.
_HARMLESS = 1e-8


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
        "state does not reduce that far; choose fewer with qubits="
    )


def from_values(values: Floats) -> PreparedState:
    """Reduce a whole Pauli vector."""
    core, residual = reduce_values(values)
    n = core.frame.num_qubits
    source = FramedState(plain_frame(n), values)
    return PreparedState(core, source, range(n), None, residual, residual)


def from_vector(vector: PauliVector) -> PreparedState:
    """Reduce Pauli values, of which some may be unknown."""
    if not vector.known.all():
        indices, n = np.flatnonzero(vector.known).tolist(), vector.num_qubits
        return from_terms({pauli_label(i, n): float(vector.values[i]) for i in indices})
    warn_if_negative(to_matrix(vector.values))
    return from_values(vector.values)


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
        return from_vector(PauliVector(terms))
    if len(terms) == 1:
        raise InputError("no Pauli but the identity is known on these qubits; give some values")
    if abs(terms[label := max(terms, key=lambda key: abs(terms[key]))]) > 1 + TOLERANCE:
        warn_user(
            f"the value of {label} is {terms[label]:.6g}, which no quantum state has, and will "
            "show magic for that reason alone; for measured data use analyze_measurements"
        )
    frame = plain_frame(n) if n <= _SMALL else span_of_labels(terms, n)
    if len(frame.zs) > DENSE_QUBITS:
        raise too_many_qubits(n)
    values, known = known_on_core(terms, frame)
    return PreparedState(FramedState(frame.promoted(), values), terms, range(n), known)


def _from_frame(source: FramedState, qubits: list[int]) -> PreparedState:
    if source.frame.is_plain and qubits == list(range(source.frame.num_qubits)):
        return from_values(source.core)
    outer = source.keep(qubits)
    inner, _ = reduce_values(outer.core)
    # What this neglects is the rounding of our own simulation, as in an angle of π/2. Doubling it
    # for each stabilizer would make a wide Clifford circuit look as if it might have magic.
    frame = outer.frame if inner.frame.is_plain else outer.frame.nest(inner.frame)
    return PreparedState(FramedState(frame, inner.core), source, qubits)


def _from_ket(ket: Complexes, qubits: list[int], max_core: int) -> PreparedState:
    n, size = width(ket), len(qubits)
    if size <= MAX_QUBITS:
        return from_values(to_paulis(marginal(ket, qubits)))
    require_memory(128 << n, f"reducing a ket of {n} qubits", "choose fewer with qubits=")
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
    inner, dropped = reduce_values(outer.core)
    lost = lost if lost > NEGLIGIBLE else 0.0  # as for a circuit, rounding is no magic
    # The states differ by at most 2 * lost in trace norm, which bounds the rest by Cauchy-Schwarz.
    residual = 2 * lost * 2 ** (1.5 * size) + dropped * 2 ** len(outer.frame.stabilizers)
    weight = min(residual, 4 * lost * 2 ** ((n + width(core)) / 2) + dropped)
    frame = outer.frame if inner.frame.is_plain else outer.frame.nest(inner.frame)
    return PreparedState(FramedState(frame, inner.core), ket, qubits, None, residual, weight)
