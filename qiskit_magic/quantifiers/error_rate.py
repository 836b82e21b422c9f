"""How far a state is from a pure target, and how often a circuit's observables come out wrong."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import YOURS, InputError, LimitError, NeverAccepted, Remedy, warn_user
from ..foreign import QuantumCircuit
from ..options import takes
from ..pauli import strings as st
from ..pauli.dense import DENSE_QUBITS, FEWER_QUBITS
from ..pauli.frame import Frame, FramedState, plain_frame
from ..simulation.outcome import Clock, LightCone, Simulated
from ..simulation.projection import in_code
from ..states.choice import Effort, StateChoice
from ..states.codes import checked_code
from ..states.cores import reduced
from ..states.kinds import State, as_qiskit
from ..states.prepare import prepare
from ..states.prepared import PreparedState
from ..tolerances import TOLERANCE

if TYPE_CHECKING:
    from ..circuits.reading import Reading

OBSERVABLES = "observables"
_TARGET = Remedy("give a pure state as {}", target=YOURS)
# An error below this is the rounding of a float near 1.
_FINEST = 1e-14


class Compared(NamedTuple):
    """A state with the pure one that it should be, for ``solve_state``."""

    state: Any
    target: Any


@takes(choice=StateChoice, effort=Effort, without=("verdict_only",))
def infidelity(
    state: State, target: State | None = None, *, choice: StateChoice, effort: Effort
) -> float:
    """Return 1 − ⟨ψ∣ρ∣ψ⟩, for the state ρ and a pure target ψ.

    For a circuit with a register ``observables``, as one from Stim has, and no target, return the
    logical error rate: the probability that one of those bits is 1 in an accepted run. Nothing is
    sampled, so values down to 1e-12 keep their first digits.

    Args:
        state: Any state that :func:`magic_monotone` takes, with every Pauli known.
        target: A pure state of the kept qubits, or of a code's logical ones. By default it is the
            state of the circuit without its noise.
        choice: Which state is meant.
        effort: How long a simulation may take.

    Returns:
        The infidelity.

    Raises:
        InputError: If the target is missing, mixed or of another width, or an argument is invalid.
        LimitError: If the state is too large.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_aer.noise import pauli_error
        >>> from qiskit_magic import infidelity
        >>> circuit = QuantumCircuit(1)
        >>> flip = pauli_error([("Z", 0.01), ("I", 0.99)])
        >>> _ = circuit.h(0), circuit.t(0), circuit.append(flip, [0])
        >>> round(infidelity(circuit), 6)
        0.01
    """
    return infidelity_of(state, target, choice, effort)[0]


def infidelity_of(
    state: Any, target: Any, choice: StateChoice, effort: Effort, known: PreparedState | None = None
) -> tuple[float, PreparedState]:
    """Return the infidelity, and the state that gave it. ``known`` is ``state``, prepared."""
    state = as_qiskit(state)
    if target is None:
        reading = with_observables(state, choice)
        if reading is not None:
            flags = _observables(reading, choice, effort)
            zeros = Frame(flags.num_qubits, (), (), plain_frame(flags.num_qubits).zs)
            return _distance(flags, FramedState(zeros, np.ones(1))), flags
        if isinstance(state, QuantumCircuit):
            state, choice = choice.read(state, warn=known is None), StateChoice(code=choice.code)
        if not hasattr(state, "all_steps"):
            kind = type(state).__name__
            raise InputError(f"a {kind} has no noiseless state to be compared with", _TARGET)
        target = noiseless(state, choice, effort)
    ideal = _pure(prepare(target, effort=effort, quiet=True, max_core=DENSE_QUBITS), "the target")
    if known is None or (known.remainder is not None and known.remainder.part):
        known = prepare(state, choice, effort, quiet=True, max_core=DENSE_QUBITS)
    if known.num_qubits != ideal.frame.num_qubits:
        raise InputError(
            f"the state has {known.num_qubits} qubit(s), and the target {ideal.frame.num_qubits}; "
            "the target is a state of the kept qubits, or of a code's logical ones"
        )
    return _distance(known, ideal), known


def noiseless(reading: "Reading", choice: StateChoice, effort: Effort = Effort()) -> PreparedState:
    """Return the state of a circuit without its noise, which must be pure."""
    from ..circuits.steps import without_noise
    from ..simulation.choice import simulate

    cone = LightCone(without_noise(reading.steps), reading.kept)
    code = None if choice.code is None else checked_code(choice.code, len(cone.kept)).frame
    try:
        state = reduced(
            simulate(cone, Clock(effort.time_limit), code, _seconds(effort)), DENSE_QUBITS
        )
    except NeverAccepted:
        raise InputError("no run of the circuit without noise is accepted", _TARGET) from None
    _pure(state, "the state of the circuit without noise")
    return state


def _seconds(effort: Effort) -> float | None:
    """Return the longest simulation to begin, or ``None`` if nobody has asked to wait."""
    return math.inf if effort.allow_long or effort.time_limit is not None else None


def _pure(state: PreparedState, name: str) -> FramedState:
    purity = 2 ** (state.reduced.square_sum() - state.num_qubits)
    if state.known is not None or not state.is_whole or abs(purity - 1) > 10 * TOLERANCE:
        raise InputError(f"{name} is not pure, so there is no infidelity with it", _TARGET)
    return state.reduced


def _distance(state: PreparedState, ideal: FramedState) -> float:
    """Return 1 − tr ρσ. With σ's stabilizers as a code, tr ρσ is its acceptance times p·s / 2ᵏ."""
    if state.known is not None:
        raise InputError("the infidelity needs every Pauli value, and some are unknown")
    rest, source, share = state.remainder, state.source, 1.0
    assert not isinstance(source, dict)
    if rest is not None and rest.num_checks:
        checks, share = state.reduced.frame.stabilizers[-rest.num_checks :], rest.share
        if ideal.expectations(checks).min() < 1 - TOLERANCE:
            raise LimitError(
                "only one sector of this wide noisy state is known, and the target is not in it",
                FEWER_QUBITS,
            )
    if ideal.frame.is_plain:
        values = state.pauli_vector(warn=False).values
    else:
        try:
            whole = Simulated(source, list(state.source_qubits))
            inside = in_code(whole, ideal.frame, Clock(None))
        except NeverAccepted:
            return 1.0
        assert isinstance(inside.state, FramedState)
        values, share = inside.state.values(), share * inside.acceptance
    found = 1 - share * float(np.sum(values * ideal.core)) / 2 ** len(ideal.frame.zs)
    if state.provenance.error > max(_FINEST, found / 100):
        warn_user(
            "a series, or rounding in a rare selection, leaves the infidelity uncertain by "
            f"{state.provenance.error:.2g}"
        )
    return min(1.0, max(0.0, found))


def with_observables(state: Any, choice: StateChoice) -> "Reading | None":
    """Return the reading of a circuit that has observables, with the measurements behind them."""
    circuit = state.source if hasattr(state, "all_steps") else state
    if not isinstance(circuit, QuantumCircuit) or not _observable_bits(circuit):
        return None
    if circuit is not state:
        return state
    # A final measurement is left out of a reading, unless it is selected.
    choice = choice if choice.code else choice.replace(qubits=[0])
    reading = choice.read(circuit, warn=False)
    selected = dict.fromkeys(_observable_bits(circuit), 0) | reading.selection
    whole = choice.replace(postselect=selected, qubits=reading.qubits).read(circuit, in_parts=True)
    return replace(whole, selection=reading.selection)


def _observable_bits(circuit: QuantumCircuit) -> list[int]:
    registers = (register for register in circuit.cregs if register.name == OBSERVABLES)
    return [circuit.find_bit(bit).index for register in registers for bit in register]


def _observables(reading: "Reading", choice: StateChoice, effort: Effort) -> PreparedState:
    from ..simulation.choice import simulate

    cone, frame = observables_cone(reading, choice)
    with Clock(effort.time_limit, effort.progress) as tick:
        found = simulate(cone, tick, frame, _seconds(effort))
    state = reduced(found, DENSE_QUBITS)
    return state.with_provenance(acceptance=found.acceptance, notes=reading.notes)


def observables_cone(reading: "Reading", choice: StateChoice) -> tuple[LightCone, Frame | None]:
    """Return steps that copy the observables on to fresh qubits, and the code to project on."""
    from qiskit.circuit.library import XGate

    from ..circuits.steps import Branch, Measure, Select, Step, Unitary, light_cone

    bits, first = _observable_bits(reading.source), reading.source.num_qubits
    fresh = list(range(first, first + len(bits)))
    steps: list[Step] = list(reading.all_steps)
    steps += [Measure([], qubits=(w,), writes=1 << b) for w, b in reading.final if b in bits]
    for bit, wire in zip(bits, fresh, strict=True):
        flip: list[Step] = [Unitary(XGate(), qubits=(wire,))]
        choose = lambda value, bit=bit: 0 if value >> bit & 1 else None  # noqa: E731
        steps.append(Branch(choose, [flip], (1 << bit, 0), qubits=(wire,), reads=1 << bit))
    steps += [step for step in reading.steps[-1:] if isinstance(step, Select)]
    kept, frame = fresh, None
    if choice.code is not None:
        code, flags = checked_code(choice.code, len(reading.kept)), plain_frame(len(fresh))
        places = range(len(fresh), len(fresh) + code.num_qubits)
        checks = tuple(st.scattered(check, places) for check in code.frame.stabilizers)
        kept, frame = fresh + reading.kept, Frame(places.stop, flags.xs, flags.zs, checks)
    return LightCone(light_cone(steps, kept), kept), frame
