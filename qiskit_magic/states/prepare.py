"""From any kind of state, and the options that choose it, to its smallest exact description."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import Advice, InputError, LimitError, NeverAccepted, Remedy, Written, warn_user
from ..foreign import QuantumCircuit, StabilizerState
from ..options import takes
from ..pauli import strings as st
from ..pauli.dense import DENSE_QUBITS, marginal, require_dense, to_paulis, width
from ..pauli.frame import Coordinates, Frame, FramedState, plain_frame
from ..pauli.indexing import MAX_QUBITS, Floats
from ..plain import checked_qubits
from ..simulation.kets import has_too_many_magnitudes, ket_expectations
from ..simulation.outcome import IMPOSSIBLE, ROUNDING, Clock, LightCone, Simulated, never_accepted
from ..simulation.projection import in_code
from ..tolerances import NEGLIGIBLE
from .choice import FOR_BOUNDS, Effort, StateChoice
from .codes import StabilizerCode, checked_code, warn_of_random_signs
from .cores import from_terms, from_vector, quantum_qubits_seen, reduced, terms_on, too_many_qubits
from .kinds import State, as_qiskit
from .prepared import PreparedState, digest_of
from .provenance import ATTACHED, GIVEN, MEASURED, Provenance, precision_of, precision_of_gates
from .validation import check_positive, checked_array, checked_terms, shaped_array
from .vector import PauliVector

if TYPE_CHECKING:
    from ..circuits.reading import Reading
    from .parts import Search

# The seconds of simulation that verdict_only allows before it turns to parts of the circuit.
_VERDICT_SECONDS = 3.0
# With a higher acceptance than this, no stabilizer of a code has a random sign.
_HALF = 0.501


@takes(choice=StateChoice, effort=Effort, without=("time_limit", "verdict_only"))
def pauli_vector(state: State, *, choice: StateChoice, effort: Effort) -> PauliVector:
    """Return tr(ρP) for every Pauli string P. Then ρ = Σ tr(ρP) P / 2ⁿ.

    Args:
        state: Any state that :func:`magic_monotone` takes.
        choice: The state.
        effort: The work.

    Returns:
        The values. Those that a mapping leaves out are marked unknown.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If more than 12 qubits are kept, or a simulation does not fit in memory.

    Example:
        >>> from qiskit_magic import pauli_vector
        >>> bell = pauli_vector([0.5**0.5, 0, 0, 0.5**0.5])
        >>> round(bell["XX"]), round(bell["YY"]), round(bell["ZI"])
        (1, -1, 0)
    """
    return prepare(state, choice, effort, max_core=DENSE_QUBITS, quiet=True).pauli_vector()


def prepare(
    state: "State | Reading",
    choice: StateChoice = StateChoice(),
    effort: Effort = Effort(),
    *,
    warn: bool = True,
    quiet: bool = False,
    max_core: int = MAX_QUBITS,
) -> PreparedState:
    """Validate a state, simulate it if it is a circuit, and apply the exact reductions.

    Args:
        state: Any state, or the reading of a circuit.
        choice: Which state is meant.
        effort: If bounds suffice, a state that is too wide gives its best part.
        warn: Whether to warn about noise that did not apply, idle qubits and random signs.
        quiet: Do not warn that values were measured, as no verdict will be drawn from them.
        max_core: Refuse as soon as it is clear that more qubits than this are left.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If the state is too large.
    """
    work = _Limits(effort, max_core, time.monotonic(), warn)
    given = as_qiskit(state)
    if isinstance(given, QuantumCircuit):
        return _from_circuit(choice.read(given, warn=warn), choice.code, work)
    if hasattr(given, "all_steps"):
        reading = given if choice.qubits is None else given.on(choice.qubits)
        return _from_circuit(reading, choice.code, work)
    _refuse_circuit_options(type(given).__name__, choice)
    if isinstance(given, PreparedState):
        return _from_prepared(given, choice, work)
    if getattr(given, "measured", False) and not quiet:
        warn_user(
            "these Pauli values are averages of shots, and shot noise looks like magic, so no "
            "exact quantifier proves anything of them",
            Remedy("use {}", "analyze_measurements"),
        )
    if isinstance(given, Mapping):
        terms = checked_terms(given)
        origin = MEASURED if getattr(given, "measured", False) else GIVEN
        provenance = Provenance(precision=precision_of(list(terms.values())), origin=origin)
        return _from_terms(terms_on(terms, choice.qubits), choice.code, work).after(provenance)
    if isinstance(given, PauliVector):
        return _from_vector(given, choice, work).after(given.provenance)
    if isinstance(given, StabilizerState):
        frame = Frame(given.num_qubits, (), (), tuple(st.from_tableau(given.clifford.stab)))
        kept = checked_qubits(choice.qubits, frame.num_qubits)
        return _finished(Simulated(FramedState(frame, np.ones(1)), kept), choice.code, work, kept)
    return _from_array(given, choice, work)


@dataclass(frozen=True)
class _Limits:
    """The effort allowed, the widest core of use, when the work began, and whether to warn."""

    effort: Effort
    max_core: int
    began: float
    warn: bool

    def search(self, error: LimitError, code: StabilizerCode | None) -> "Search":
        """Return the search for a part, or raise the error with the way to ask for one."""
        if self.max_core != MAX_QUBITS or code is not None:
            raise error
        if not self.effort.bounds_suffice:
            raise LimitError(Advice(error.advice, *FOR_BOUNDS)) from None
        from .parts import Search

        return Search(self.effort, self.began)

    def simulation_seconds(self, num_qubits: int) -> float | None:
        """Return the longest simulation to begin. Too many qubits may not reduce, and get less.

        ``None`` leaves it to the simulation, since nobody has asked to wait.
        """
        from ..simulation.choice import QUICK_SECONDS

        effort, fits = self.effort, num_qubits <= self.max_core
        if effort.time_limit is not None:
            return max(QUICK_SECONDS, effort.time_limit * (1 if fits else 0.5))
        if effort.allow_long:
            return math.inf
        if fits:
            return None
        return _VERDICT_SECONDS if effort.verdict_only else QUICK_SECONDS


def _refuse_circuit_options(kind: str, choice: StateChoice) -> None:
    for name in choice.given().keys() & {"noise_model", "backend"}:
        raise InputError(
            f"{name} applies to the gates of a QuantumCircuit, and a {kind} "
            "has none; pass the circuit, or apply the noise to the state yourself"
        )
    if choice.twirl:
        raise InputError(f"twirl applies to the noise of a QuantumCircuit, and a {kind} has none")
    if choice.postselect is not None:
        raise InputError(
            f"postselect applies to the classical bits of a QuantumCircuit, and a {kind} has none",
            Remedy(
                "to project a qubit of a state on |0>, pass a code such as {}",
                code=Written('StabilizerCode(["IZ"])', "IZ"),
            ),
        )


def _from_circuit(reading: "Reading", code: StabilizerCode | None, work: _Limits) -> PreparedState:
    from ..circuits.reading import MAX_WIRES
    from ..circuits.steps import walk
    from ..simulation.choice import simulate

    count = len(reading.kept)
    frame = None if code is None else checked_code(code, count).frame
    seconds = work.simulation_seconds(count if frame is None else len(frame.xs))
    try:
        with Clock(work.effort.time_limit, work.effort.progress) as tick:
            found = simulate(reading, tick, frame, seconds)
    except LimitError as error:
        if count > MAX_WIRES or count == 1:  # one qubit has no smaller part
            raise
        from .windows import part_of_circuit

        prepared, cut = part_of_circuit(reading, work.search(error, code)), False
        if prepared is None:
            raise
    else:
        prepared, cut = _finished(found, None, work, reading.qubits, code), reading.cut
        if work.warn and code is not None and found.acceptance < _HALF:
            _check_signs(reading, code)
    if count > MAX_QUBITS:  # more time may give another part of it, or all
        gates = (getattr(step, "operation", None) for step in reading.steps)
        outline = reading.kept, [step.qubits for step in reading.steps]
        angles = [getattr(gate, "params", None) for gate in gates]
        prepared = prepared.with_provenance(whole_digest=digest_of((outline, angles)))
    selections = {"post-selection": reading.selection, "the code": code}
    provenance = Provenance(
        precision=precision_of_gates(walk(reading.steps)),
        selected=" and ".join(words for words, applies in selections.items() if applies),
        notes=reading.notes,
        light_cone=cut,
    )
    return prepared.after(provenance)


def _check_signs(reading: "Reading", code: StabilizerCode) -> None:
    """Warn of stabilizers with random signs, if the circuit without noise is quick to simulate."""
    from ..circuits.steps import without_noise
    from ..simulation.choice import QUICK_SECONDS, simulate

    if not code.stabilizers:
        return
    with suppress(LimitError, NeverAccepted):
        cone = LightCone(without_noise(reading.steps), reading.kept)
        ideal = simulate(cone, Clock(3 * QUICK_SECONDS), None, QUICK_SECONDS)
        warn_of_random_signs(code, _means(ideal, code))


def _means(found: Simulated, code: StabilizerCode) -> Floats:
    """Return the expectation value of each of a code's stabilizers."""
    state, strings = found.state, [st.scattered(s, found.qubits) for s in code.frame.stabilizers]
    if isinstance(state, FramedState):
        return state.expectations(strings)
    if found.frame is None:
        return ket_expectations(state, strings)
    on_core = map(Coordinates(found.frame), strings)
    return np.array([ket_expectations(state, [s])[0] if s else 0.0 for s in on_core])


def _finished(
    found: Simulated,
    code: StabilizerCode | None,
    work: _Limits,
    names: list[int],
    applied: StabilizerCode | None = None,
) -> PreparedState:
    """Apply ``code``, and reduce. ``applied`` is a code that the simulation has already taken."""
    if code is not None:
        count = len(found.qubits)
        frame = checked_code(code, count).frame
        if isinstance(found.state, np.ndarray) and found.state.ndim == 2:
            require_dense(count)
            values = to_paulis(marginal(found.state, found.qubits))
            found = Simulated(FramedState(plain_frame(count), values), list(range(count)))
        physical, found = found, in_code(found, frame, Clock(work.effort.time_limit))
        if work.warn and found.acceptance < _HALF:
            warn_of_random_signs(code, _means(physical, code))
    # Bounds that need no scan take all the Pauli values of up to twelve qubits.
    is_dense = len(found.qubits) <= DENSE_QUBITS or found.frame is not None
    is_kept_whole = is_dense and work.effort.bounds_suffice
    try:
        prepared = reduced(found, DENSE_QUBITS if is_kept_whole else work.max_core)
    except LimitError as error:
        if isinstance(found.state, FramedState):
            raise
        search = work.search(error, code or applied)
        from .parts import part_of

        prepared = part_of(found, search, names).with_provenance(
            whole_digest=digest_of(found.state)
        )
    notes: tuple[str, ...] = ()
    if found.acceptance_error > 1e-7 * found.acceptance:
        notes = (f"A series gives the acceptance to within {found.acceptance_error:.2g}.",)
    selected = "" if code is None else "the code"
    return prepared.with_provenance(acceptance=found.acceptance, notes=notes, selected=selected)


def _from_array(state: Any, choice: StateChoice, work: _Limits) -> PreparedState:
    """Check a ket or a matrix. One that cannot reduce far enough is refused before it is read."""
    given, most = shaped_array(state), work.max_core
    kept, is_ket = checked_qubits(choice.qubits, width(given)), given.ndim == 1
    is_wide = choice.code is None and len(kept) == width(given) > most
    if is_wide and (
        has_too_many_magnitudes(given, most) if is_ket else quantum_qubits_seen(given) > most
    ):
        work.search(too_many_qubits(len(kept), most), None)
    array, defect = checked_array(given)
    negative = 0.0 if is_ket or len(kept) > DENSE_QUBITS else check_positive(marginal(array, kept))
    provenance = Provenance(
        max(defect, precision_of(given), negative), origin="" if is_ket else GIVEN
    )
    prepared = _finished(Simulated(array, kept), choice.code, work, kept)
    return prepared.after(getattr(state, ATTACHED, Provenance()).then(provenance))


def _from_vector(vector: PauliVector, choice: StateChoice, work: _Limits) -> PreparedState:
    vector = vector.marginal(checked_qubits(choice.qubits, vector.num_qubits))
    if vector.provenance.is_partial:
        return _from_terms(vector.to_dict(), choice.code, work)
    return _from_prepared(from_vector(vector), StateChoice(code=choice.code), work)


def _from_terms(
    terms: dict[str, float], code: StabilizerCode | None, work: _Limits
) -> PreparedState:
    if code is not None:
        return _logical_terms(terms, checked_code(code, len(next(iter(terms)))))
    try:
        return from_terms(terms)
    except LimitError as error:
        search = work.search(error, None)
        from .parts import part_of_terms

        return part_of_terms(terms, search).with_provenance(whole_digest=digest_of(terms))


def _logical_terms(terms: dict[str, float], code: StabilizerCode) -> PreparedState:
    """Return the logical values tr(ΠLρ) / tr(Πρ) for which all 2^m products gL are given."""
    locate, size = Coordinates(code.frame), 2 ** len(code.stabilizers)
    found: dict[str, list[float]] = {}
    for label, value in terms.items():
        string = locate(st.from_label(label))
        if string is not None:
            logical = st.to_label(string, code.num_logical_qubits)
            found.setdefault(logical, []).append(st.sign(string) * value)
    means = {label: sum(values) / size for label, values in found.items() if len(values) == size}
    acceptance = means.get("I" * code.num_logical_qubits)
    if acceptance is None or len(means) < 2:
        raise InputError(
            f"code needs the value of all {size:,} products of its stabilizers, and of each of "
            "them times a logical Pauli; some are unknown"
        )
    if acceptance <= IMPOSSIBLE:
        raise never_accepted()
    logical_state = from_terms({label: mean / acceptance for label, mean in means.items()})
    error = ROUNDING / acceptance if NEGLIGIBLE * acceptance < ROUNDING else 0.0
    return logical_state.after(Provenance(error=error, acceptance=acceptance, selected="the code"))


def _from_prepared(state: PreparedState, choice: StateChoice, work: _Limits) -> PreparedState:
    if choice.qubits is None and choice.code is None:
        return state
    state.require_whole(warn=False)
    if isinstance(state.source, dict):
        found = _from_terms(terms_on(state.source, choice.qubits), choice.code, work)
    else:
        chosen = checked_qubits(choice.qubits, state.num_qubits)
        places = [state.source_qubits[qubit] for qubit in chosen]
        found = _finished(Simulated(state.source, places), choice.code, work, chosen)
    return found.derived_from(state)
