"""From any kind of state, and the options that choose it, to its smallest exact description."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import FOR_BOUNDS, InputError, LimitError, warn_user
from ..pauli import strings as st
from ..pauli.dense import DENSE_QUBITS, marginal, require_dense, to_paulis, width
from ..pauli.frame import Coordinates, Frame, FramedState, plain_frame
from ..pauli.indexing import MAX_QUBITS
from ..plain import checked_qubits
from ..simulation.kets import has_too_many_magnitudes
from ..simulation.outcome import IMPOSSIBLE, ROUNDING, Remainder, Simulated, clock, never_accepted
from ..simulation.projection import in_code
from ..tolerances import NEGLIGIBLE
from .choice import Effort, StateChoice
from .codes import StabilizerCode, checked_code
from .cores import from_terms, from_vector, reduced, terms_on, too_many_qubits
from .prepared import GIVEN, MEASURED, PreparedState
from .reduction import quantum_qubits_seen
from .validation import checked_array, checked_terms, precision_of, shaped_array, warn_if_negative
from .vector import PauliVector, select_qubits

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from ..circuits.reading import Reading
    from ..selection import Postselect
    from .kinds import Qubits, State
    from .parts import Search

# The seconds of simulation that verdict_only allows before it turns to parts of the circuit.
_VERDICT_SECONDS = 3.0


def pauli_vector(
    state: State,
    *,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    allow_long: bool = False,
) -> PauliVector:
    """Return tr(ρP) for every Pauli string P. Then ρ = Σ tr(ρP) P / 2ⁿ.

    It takes the states, and the options that choose them, of :func:`magic_monotone`.

    Args:
        state: A circuit, a ket, a density matrix, a ``StabilizerState`` or some Pauli values.
        qubits: The qubits to keep, in order. The others are traced out.
        noise_model: An Aer noise model under which to simulate a circuit.
        twirl: Replace each noise channel by its Pauli twirl.
        postselect: Keep the runs in which classical bits have these values.
        code: Take the logical state of this code.
        allow_long: If false, a long simulation of over 12 qubits raises ``LimitError``.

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
    return prepare_state(**locals(), max_core=DENSE_QUBITS, quiet=True).pauli_vector()


@dataclass(frozen=True)
class _Limits:
    """How much work is allowed, and whether bounds will do where a value is out of reach."""

    allow_long: bool
    time_limit: float | None
    verdict_only: bool
    max_core: int
    began: float

    def search(self, error: LimitError, code: StabilizerCode | None) -> Search:
        """Return the search for a part, or raise the error with the way to ask for one."""
        if self.max_core != MAX_QUBITS or code is not None:
            raise error
        if self.time_limit is None and not self.verdict_only:
            raise LimitError(f"{error}. {FOR_BOUNDS}") from None
        from .parts import Search

        return Search(self.time_limit, self.verdict_only, self.began)

    def simulation_seconds(self, num_qubits: int) -> float:
        """Return the longest simulation to begin. Too many qubits may not reduce, and get less."""
        from ..simulation.choice import QUICK_SECONDS

        fits = num_qubits <= self.max_core
        if self.time_limit is not None:
            return max(QUICK_SECONDS, self.time_limit * (1 if fits else 0.5))
        if fits or self.allow_long:
            return math.inf
        return _VERDICT_SECONDS if self.verdict_only else QUICK_SECONDS


def prepare(
    state: State | Reading,
    choice: StateChoice = StateChoice(),  # noqa: B008
    effort: Effort = Effort(),  # noqa: B008
    **how: Any,
) -> PreparedState:
    """Validate a state, simulate it if it is a circuit, and apply the exact reductions."""
    limits = Effort.picked_from(vars(effort)).given()
    return prepare_state(state, **choice.given(), **limits, **how)


def prepare_state(
    state: State | Reading,
    *,
    qubits: Qubits = None,
    noise_model: NoiseModel | None = None,
    twirl: bool = False,
    postselect: Postselect = None,
    code: StabilizerCode | None = None,
    physical: bool = False,
    allow_long: bool = False,
    time_limit: float | None = None,
    verdict_only: bool = False,
    warn: bool = True,
    quiet: bool = False,
    max_core: int = MAX_QUBITS,
) -> PreparedState:
    """Validate a state, simulate it if it is a circuit, and apply the exact reductions.

    Args:
        state: Any state, or the reading of a circuit.
        qubits: The qubits to keep, in order.
        noise_model: An Aer noise model for a circuit.
        twirl: Replace each noise channel by its Pauli twirl.
        postselect: The values that a circuit's classical bits must have.
        code: Project the kept qubits on this code, and take the logical state.
        physical: Take ``qubits`` as positions in the circuit, and ignore its layout.
        allow_long: Run a long simulation of more than eight qubits, to see if they reduce.
        time_limit: Seconds for the work. A state that is too wide then gives its best part.
        verdict_only: Likewise, and the first part with magic will do.
        warn: Whether to warn about noise that did not apply, and about idle qubits.
        quiet: Do not warn that values were measured, as no verdict will be drawn from them.
        max_core: Refuse as soon as it is clear that more qubits than this are left.

    Raises:
        InputError: If the state or an argument is invalid.
        LimitError: If the state is too large.
    """
    limits = _Limits(allow_long, time_limit, verdict_only, max_core, time.monotonic())
    given: Any = state
    if not isinstance(given, PreparedState | PauliVector | Mapping | np.ndarray | list | tuple):
        from qiskit import QuantumCircuit

        from ..circuits.reading import Reading, read_circuit

        if isinstance(given, QuantumCircuit):
            choice: dict[str, Any] = {"noise_model": noise_model, "postselect": postselect}
            reading = read_circuit(
                given, qubits=qubits, twirl=twirl, physical=physical, warn=warn, **choice
            )
            return _from_circuit(reading, code, limits)
        if isinstance(given, Reading):
            return _from_circuit(given if qubits is None else given.on(qubits), code, limits)
    _refuse_circuit_options(given, noise_model, twirl, postselect)
    if isinstance(given, PreparedState):
        return _from_prepared(given, qubits, code, limits)
    if isinstance(given, Mapping | PauliVector):
        origin = GIVEN if isinstance(given, Mapping) else ""
        if getattr(given, "measured", False):
            origin = MEASURED
            if not quiet:
                warn_user(
                    "these Pauli values are averages of shots, and shot noise looks like magic, so "
                    "no exact quantifier proves anything of them; use analyze_measurements, with "
                    'also=["robustness"] for the robustness'
                )
        return _from_values(given, qubits, code, limits).with_facts(origin=origin)
    found = _from_array(given, qubits, limits, may_refuse=code is None)
    is_matrix = isinstance(found.state, np.ndarray) and found.state.ndim == 2
    precision = precision_of(shaped_array(given)) if isinstance(found.state, np.ndarray) else 0.0
    prepared = _finished(found, code, limits, found.qubits)
    return prepared.with_facts(origin=GIVEN * is_matrix, precision=precision)


def _refuse_circuit_options(state: Any, noise_model: Any, twirl: Any, postselect: Any) -> None:
    kind = type(state).__name__
    if noise_model is not None:
        raise InputError(
            f"noise_model applies to the gates of a QuantumCircuit, and a {kind} "
            "has none; pass the circuit, or apply the noise to the state yourself"
        )
    if twirl is not False:
        raise InputError(f"twirl applies to the noise of a QuantumCircuit, and a {kind} has none")
    if postselect is not None and postselect != {}:
        raise InputError(
            f"postselect applies to the classical bits of a QuantumCircuit, and a {kind} has none; "
            'to project a qubit of a state on |0>, pass a code such as StabilizerCode(["IZ"])'
        )


def _from_circuit(reading: Reading, code: StabilizerCode | None, limits: _Limits) -> PreparedState:
    from ..circuits.reading import MAX_WIRES
    from ..simulation.choice import simulate

    count = len(reading.kept)
    frame = None if code is None else checked_code(code, count).frame
    seconds = limits.simulation_seconds(count if frame is None else len(frame.xs))
    try:
        found = simulate(reading, clock(limits.time_limit), frame, seconds)
    except LimitError as error:
        if count > MAX_WIRES:
            raise
        from .windows import part_of_circuit

        if (part := part_of_circuit(reading, limits.search(error, code))) is None:
            raise
        prepared, cut = part, False
    else:
        prepared, cut = _finished(found, None, limits, reading.qubits, code), reading.cut
    selected = ["post-selection"] * bool(reading.selection) + ["the code"] * (code is not None)
    notes = reading.notes + prepared.notes
    return prepared.with_facts(light_cone=cut, notes=notes, selected=" and ".join(selected))


def _finished(
    found: Simulated,
    code: StabilizerCode | None,
    limits: _Limits,
    names: list[int],
    applied: StabilizerCode | None = None,
) -> PreparedState:
    """Apply ``code``, and reduce. ``applied`` is a code that the simulation has already taken."""
    if code is not None:
        frame = checked_code(code, len(found.qubits)).frame
        if isinstance(found.state, np.ndarray) and found.state.ndim == 2:
            require_dense(count := len(found.qubits))
            values = to_paulis(marginal(found.state, found.qubits))
            found = Simulated(FramedState(plain_frame(count), values), list(range(count)))
        found = in_code(found, frame, clock(limits.time_limit))
    try:
        prepared = reduced(found, limits.max_core)
    except LimitError as error:
        search = limits.search(error, code or applied)
        if isinstance(found.state, FramedState):
            raise
        from .parts import part_of

        prepared = part_of(found, search, names)
    notes: tuple[str, ...] = ()
    if found.acceptance_error > 1e-7 * found.acceptance:
        notes = (f"A series gives the acceptance to within {found.acceptance_error:.2g}.",)
    selected = "the code" * (code is not None)
    return prepared.with_facts(acceptance=found.acceptance, notes=notes, selected=selected)


def _from_array(state: Any, qubits: Qubits, limits: _Limits, may_refuse: bool) -> Simulated:
    """Check a ket, a matrix or a ``StabilizerState``. A hopeless one is refused unread."""
    if hasattr(state, "clifford"):
        from qiskit.quantum_info import StabilizerState

        if isinstance(state, StabilizerState):
            frame = Frame(state.num_qubits, (), (), tuple(st.from_tableau(state.clifford.stab)))
            return Simulated(
                FramedState(frame, np.ones(1)), checked_qubits(qubits, frame.num_qubits)
            )
    array, most = shaped_array(state), limits.max_core
    kept = checked_qubits(qubits, width(array))
    if may_refuse and len(kept) == width(array) > most:
        is_ket = array.ndim == 1
        if has_too_many_magnitudes(array, most) if is_ket else quantum_qubits_seen(array) > most:
            limits.search(too_many_qubits(len(kept), most), None)
    array = checked_array(array)
    if array.ndim == 2 and len(kept) <= DENSE_QUBITS:
        warn_if_negative(marginal(array, kept))
    return Simulated(array, kept)


def _from_values(
    state: Mapping[str, float] | PauliVector,
    qubits: Qubits,
    code: StabilizerCode | None,
    limits: _Limits,
) -> PreparedState:
    if isinstance(state, PauliVector):
        state = select_qubits(state, checked_qubits(qubits, state.num_qubits))
    else:
        state = terms_on(checked_terms(state), qubits)
    if code is not None:
        terms = (
            state.to_dict() if isinstance(state, PauliVector) and not state.known.all() else state
        )
        if isinstance(terms, dict):
            return _logical_terms(terms, checked_code(code, len(next(iter(terms)))))
        return _from_prepared(from_vector(terms), None, code, limits)
    if isinstance(state, PauliVector):
        return from_vector(state)
    try:
        return from_terms(state)
    except LimitError as error:
        search = limits.search(error, None)
        from .parts import part_of_terms

        return part_of_terms(state, search)


def _logical_terms(terms: dict[str, float], code: StabilizerCode) -> PreparedState:
    """Return the logical values tr(ΠLρ) / tr(Πρ) for which all 2^m products gL are given."""
    locate, size = Coordinates(code.frame), 2 ** len(code.stabilizers)
    found: dict[str, list[float]] = {}
    for label, value in terms.items():
        if (string := locate(st.from_label(label))) is not None:
            logical = st.to_label(string, code.num_logical_qubits)
            found.setdefault(logical, []).append(st.sign(string) * value)
    means = {label: sum(values) / size for label, values in found.items() if len(values) == size}
    if (acceptance := means.get("I" * code.num_logical_qubits)) is None or len(means) < 2:
        raise InputError(
            f"code= needs the value of all {size:,} products of its stabilizers, and of each of "
            "them times a logical Pauli; some are unknown"
        )
    if acceptance <= IMPOSSIBLE:
        raise never_accepted()
    logical_state = from_terms({label: mean / acceptance for label, mean in means.items()})
    rest = Remainder(error=error) if (error := ROUNDING / acceptance) > NEGLIGIBLE else None
    return logical_state.with_facts(acceptance=acceptance, selected="the code", remainder=rest)


def _from_prepared(
    state: PreparedState, qubits: Qubits, code: StabilizerCode | None, limits: _Limits
) -> PreparedState:
    if qubits is None and code is None:
        return state
    state.require_whole()
    if isinstance(state.source, dict):
        found = _from_values(state.source, qubits, code, limits)
    else:
        chosen = checked_qubits(qubits, state.num_qubits)
        places = [state.source_qubits[qubit] for qubit in chosen]
        rounding = ROUNDING if state.remainder is None else state.remainder.error
        found = _finished(Simulated(state.source, places, rounding=rounding), code, limits, chosen)
    return found.with_facts(
        acceptance=state.acceptance * found.acceptance,
        selected=" and ".join(filter(None, (state.selected, found.selected))),
        notes=state.notes,
        origin=state.origin,
        precision=state.precision,
        light_cone=state.light_cone,
    )
