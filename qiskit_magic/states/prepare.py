"""From any kind of state to its smallest exact description, once, for all quantifiers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, LimitError, ProofError, warn_user
from ..pauli import strings as st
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
from ..pauli.frame import Frame, FramedState, plain_frame
from ..pauli.indexing import MAX_QUBITS, Floats, pauli_label
from ..plain import checked_qubits
from ..simulation.kets import has_too_many_magnitudes, ket_expectations, shrink
from ..tolerances import NEGLIGIBLE, TOLERANCE
from .reduction import known_on_core, quantum_qubits_seen, reduce_values, span_of_labels
from .validation import checked_array, checked_terms, shaped_array, warn_if_negative
from .vector import PauliVector, select_qubits

# Up to this width a mapping's unknown Paulis stay in the program: leaving them out saves nothing.
_SMALL = 3


@dataclass(frozen=True, eq=False)
class PreparedState:
    """A validated, simulated and reduced state, which every quantifier accepts as it is.

    Attributes:
        reduced: The frame and the core.
        source: What the reduction started from, to check proofs against: a ket, a framed state,
            or the given values by label.
        source_qubits: The qubits of ``source`` that make up the state.
        known: Which Paulis of the core are known, or ``None`` if all are.
        residual: A bound on the 1-norm of the Pauli values that the reduction neglects. No
            quantifier moves by more than this.
        residual_weight: A bound on the total weight of stabilizer states that makes up what is
            neglected. The robustness moves by no more than this.
        light_cone: Whether a circuit was cut to a light cone.
    """

    reduced: FramedState
    source: Complexes | FramedState | dict[str, float]
    source_qubits: Sequence[int]
    known: NDArray[np.bool_] | None = None
    residual: float = 0.0
    residual_weight: float = 0.0
    light_cone: bool = False

    @property
    def num_qubits(self) -> int:
        """The width of the state, before any reduction."""
        return self.reduced.frame.num_qubits

    def pauli_vector(self) -> PauliVector:
        """Return all the Pauli values, unreduced."""
        require_dense(self.num_qubits)
        source = self.source
        if isinstance(source, dict):
            return PauliVector(source)
        if isinstance(source, FramedState):
            return PauliVector(source.keep(self.source_qubits).values())
        return PauliVector(to_paulis(marginal(source, self.source_qubits)))

    def expectations(self, strings: Sequence[st.String]) -> Floats:
        """Return expectation values in the unreduced state. Unknown ones are NaN."""
        source, n = self.source, self.num_qubits
        if isinstance(source, dict):
            return np.array([st.sign(s) * source.get(st.to_label(s, n), np.nan) for s in strings])
        if list(self.source_qubits) != list(range(n)):
            strings = [st.scattered(string, self.source_qubits) for string in strings]
        if isinstance(source, FramedState):
            return source.expectations(strings)
        return ket_expectations(source, strings)

    def check_reduction(self) -> None:
        """Raise ``ProofError`` unless the frame and the core give back the unreduced state."""
        frame, core, source = self.reduced.frame, self.reduced.core, self.source
        if not frame.is_valid():
            raise ProofError("the reduction's change of basis is no Clifford")
        indices = np.flatnonzero(core if self.known is None else self.known)
        strings = [frame.image(st.from_index(index)) for index in indices.tolist()]
        wanted = np.append(core[indices], np.ones(len(frame.stabilizers)))
        errors = np.abs(self.expectations([*strings, *frame.stabilizers]) - wanted)
        # All other Paulis are 0 or unknown if these account for the purity, or for every value.
        if isinstance(source, dict):
            missing = float(len(source) - len(strings))
        elif isinstance(source, FramedState):
            missing = source.keep(self.source_qubits).square_sum() - self.reduced.square_sum()
        else:
            rest = sorted(set(range(width(source))).difference(self.source_qubits))
            smaller = min(rest, self.source_qubits, key=len)
            purity = np.linalg.norm(marginal(source, smaller)) ** 2 if rest else 1.0
            missing = np.log2(purity) + self.num_qubits - self.reduced.square_sum()
        if not np.append(errors, abs(missing)).max() <= 1e-9 + self.residual:
            raise ProofError("the reduced state does not have the Pauli values of the state")


def prepare_state(
    state: Any,
    *,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    physical: bool = False,
    allow_long: bool = False,
    time_limit: float | None = None,
    warn: bool = True,
    max_core: int = MAX_QUBITS,
) -> PreparedState:
    """Validate a state, simulate it if it is a circuit, and apply the exact reductions.

    Args:
        state: Any kind of state that :func:`~qiskit_magic.pauli_vector` takes.
        qubits: The qubits to keep, in order.
        noise_model: An Aer noise model for a circuit.
        physical: Take ``qubits`` as positions in the circuit, and ignore its layout.
        allow_long: Run a long simulation of more than eight qubits, to see if they reduce.
        time_limit: Seconds for the simulation. It implies ``allow_long``.
        warn: Whether to warn about noise that did not apply, and about idle qubits.
        max_core: Refuse as soon as it is clear that more qubits than this are left.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If the state is too large.
    """
    if not isinstance(state, PreparedState | PauliVector | Mapping | np.ndarray):
        from qiskit import QuantumCircuit
        from qiskit.quantum_info import StabilizerState

        if isinstance(state, QuantumCircuit):
            from ..circuits.layout import physical_qubits, warn_if_mostly_idle
            from ..simulation.choice import simulate

            if physical:
                kept = checked_qubits(qubits, state.num_qubits)
            else:
                kept = physical_qubits(state, qubits)
            patient = allow_long or time_limit is not None or len(kept) <= max_core
            done = simulate(
                state, kept, noise_model, patient=patient, time_limit=time_limit, warn=warn
            )
            if isinstance(done.state, FramedState):
                prepared = _from_frame(done.state, done.qubits)
            else:
                prepared = _from_ket(done.state, done.qubits, max_core)
            if warn and qubits is None:
                warn_if_mostly_idle(state)
            return replace(prepared, light_cone=done.cut)
        if isinstance(state, StabilizerState) and noise_model is None:
            frame = Frame(state.num_qubits, (), (), tuple(st.from_tableau(state.clifford.stab)))
            return _from_frame(
                FramedState(frame, np.ones(1)), checked_qubits(qubits, frame.num_qubits)
            )
    if noise_model is not None:
        raise InputError(
            f"noise_model applies to the gates of a QuantumCircuit, and a {type(state).__name__} "
            "has none; pass the circuit, or apply the noise to the state yourself"
        )
    if isinstance(state, PreparedState):
        if qubits is None:
            return state
        state = state.pauli_vector()
    if isinstance(state, Mapping):
        return _from_terms(checked_terms(state), qubits)
    if isinstance(state, PauliVector):
        return _from_vector(select_qubits(state, checked_qubits(qubits, state.num_qubits)))
    array = shaped_array(state)
    kept = checked_qubits(qubits, width(array))
    if array.ndim == 1:
        if len(kept) == width(array) and has_too_many_magnitudes(array, max_core):
            raise too_many_qubits(len(kept), max_core)
        return _from_ket(checked_array(array), kept, max_core)
    require_dense(len(kept))
    if len(kept) == width(array) > max_core and quantum_qubits_seen(array) > max_core:
        raise too_many_qubits(len(kept), max_core)
    matrix = marginal(checked_array(array), kept)
    warn_if_negative(matrix)
    return _from_values(to_paulis(matrix))


def too_many_qubits(count: int, limit: int = MAX_QUBITS) -> LimitError:
    """Return the refusal of a state that no reduction brings down to the solver's size."""
    return LimitError(
        f"{count} qubits are too many: the limit is {limit} after exact reductions, and this "
        "state does not reduce that far; choose fewer with qubits="
    )


def _from_values(values: Floats) -> PreparedState:
    reduced, residual = reduce_values(values)
    n = reduced.frame.num_qubits
    source = FramedState(plain_frame(n), values)
    return PreparedState(reduced, source, range(n), None, residual, residual)


def _from_vector(vector: PauliVector) -> PreparedState:
    if not vector.known.all():
        indices, n = np.flatnonzero(vector.known).tolist(), vector.num_qubits
        return _from_terms({pauli_label(i, n): float(vector.values[i]) for i in indices}, None)
    warn_if_negative(to_matrix(vector.values))
    return _from_values(vector.values)


def _from_terms(terms: dict[str, float], qubits: Iterable[int] | None) -> PreparedState:
    kept = checked_qubits(qubits, len(next(iter(terms))))
    n = len(kept)
    if qubits is not None:
        given, terms = terms, {}
        for label, value in given.items():
            letters = "".join(label[-1 - q] for q in reversed(kept))
            if len(label) - label.count("I") == n - letters.count("I"):
                terms[letters] = value
    terms = {**terms, "I" * n: 1.0}
    if len(terms) == 4**n:
        return _from_vector(PauliVector(terms))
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
        return _from_values(source.core)
    outer = source.keep(qubits)
    inner, _ = reduce_values(outer.core)
    # What this neglects is the rounding of our own simulation, as in an angle of π/2. Doubling it
    # for each stabilizer would make a wide Clifford circuit look as if it might have magic.
    frame = outer.frame if inner.frame.is_plain else outer.frame.nest(inner.frame)
    return PreparedState(FramedState(frame, inner.core), source, qubits)


def _from_ket(ket: Complexes, qubits: list[int], max_core: int) -> PreparedState:
    n, size = width(ket), len(qubits)
    if size <= MAX_QUBITS:
        return _from_values(to_paulis(marginal(ket, qubits)))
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
        return _from_values(to_paulis(matrix))
    outer = FramedState(frame, to_paulis(core)).keep(qubits)
    inner, dropped = reduce_values(outer.core)
    lost = lost if lost > NEGLIGIBLE else 0.0  # as for a circuit, rounding is no magic
    # The states differ by at most 2 * lost in trace norm, which bounds the rest by Cauchy-Schwarz.
    residual = 2 * lost * 2 ** (1.5 * size) + dropped * 2 ** len(outer.frame.stabilizers)
    weight = min(residual, 4 * lost * 2 ** ((n + width(core)) / 2) + dropped)
    frame = outer.frame if inner.frame.is_plain else outer.frame.nest(inner.frame)
    return PreparedState(FramedState(frame, inner.core), ket, qubits, None, residual, weight)
