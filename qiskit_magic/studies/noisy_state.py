"""A state under noise, as a function of the noise's strength."""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..circuits import channels
from ..circuits.channels import NOISES
from ..errors import InputError, LimitError, Remedy, Written, warn_user
from ..foreign import (
    BackendV2,
    Instruction,
    NoiseModel,
    Operator,
    QuantumChannel,
    QuantumCircuit,
    QuantumError,
)
from ..pauli.dense import apply_matrix
from ..pauli.indexing import MAX_QUBITS, Floats
from ..quantifiers.error_rate import noiseless, with_observables
from ..states.choice import Effort, StateChoice
from ..states.kinds import State, as_qiskit
from ..states.prepare import prepare
from ..states.prepared import PreparedState
from ..states.vector import PauliVector
from .method import Examined, Method
from .shots import require_circuit
from .sources import NoiseSources

if TYPE_CHECKING:
    from ..circuits.reading import Reading

Operation: TypeAlias = Instruction | Operator | QuantumChannel | QuantumError
#: A name; a device or its noise, to be scaled; or a function from a strength to noise.
Noise: TypeAlias = (
    str | NoiseModel | BackendV2 | Iterable[Any] | Callable[[float], NoiseModel | Operation]
)
#: A state, a gate or channel that stands for its Choi state, or a function that gives either.
Subject: TypeAlias = State | Operation | Callable[[float], State | Operation]

#: What the strength of scaled noise is called.
SCALE = "noise scale"

# White noise in a circuit is a mixture of all 4^n Paulis.
_WIDEST_WHITE_SHOTS = 5


class NoisyState:
    """A state, a kind of noise, and how to prepare the two together.

    Noise other than a noise model acts on the finished state: after the post-selection, on the
    kept qubits, and before they are projected on a code.

    Args:
        state: Any :data:`Subject`. It must be a circuit or a gate if ``noise`` gives noise models.
        noise: Any :data:`Noise`.
        choice: Which state is meant.
        effort: How long a simulation may take.
    """

    def __init__(self, state: Any, noise: Any, choice: StateChoice, effort: Effort) -> None:
        from ..circuits.learnt import is_learnt

        state = as_qiskit(state)
        self.name = channels.noise_name(noise) if isinstance(noise, str) else None
        is_device = isinstance(noise, BackendV2) or hasattr(noise, "build_coupling_map")
        is_model = isinstance(noise, NoiseModel) or (not callable(noise) and is_learnt(noise))
        self.is_scaled = is_device or is_model or (isinstance(noise, str) and noise == "circuit")
        if not (self.name or self.is_scaled or callable(noise)):
            raise InputError(
                f"noise must be one of {', '.join(NOISES)} or circuit, a NoiseModel, a backend, or "
                "a function that turns a strength into a NoiseModel or a channel, not "
                + reprlib.repr(noise)
            )
        self._is_family = callable(state) and not hasattr(state, "num_qubits")
        if self._is_family:
            if self.name != "white":
                raise InputError("the state is a function that brings its noise; leave noise out")
            self.name = None
        is_noisy_gate = isinstance(state, Instruction) and isinstance(noise, NoiseModel)
        if self.is_scaled and not (isinstance(state, QuantumCircuit) or is_noisy_gate):
            raise InputError(
                f"this noise needs the gates of a QuantumCircuit, not a {type(state).__name__}",
                Remedy("name a channel for the finished state, such as {}", noise="depolarizing"),
            )
        if is_device or is_model:
            _refuse_second_model(choice)
            choice = choice.replace(**{"backend" if is_device else "noise_model": noise})
        self._state, self._noise, self.choice, self._effort = state, noise, choice, effort
        self._in_code = StateChoice(code=choice.code)
        self._reading: Reading | None = None

    @property
    def label(self) -> str:
        """What the strength is called on an axis."""
        return f"{self.name} noise" if self.name else SCALE if self.is_scaled else "noise strength"

    @property
    def monotone_up_to(self) -> float | None:
        """The strength up to which more noise cannot bring magic back, if one is known."""
        # More errors can lead from another syndrome back into a code's space.
        if self.choice.code is not None and self.name != "white":
            return None
        return NOISES.get(self.name or "")

    def check(self, strengths: Iterable[float], *, measured: bool = False) -> None:
        """Refuse strengths that a named noise does not have, and readout error without shots."""
        if self.name == "readout" and not measured:
            raise InputError(
                "readout error acts on shots and not on the state",
                Remedy("use {}", "sweep_noise", runner=Written("AerSimulator()")),
            )
        for strength in strengths:
            if self.name and not 0 <= strength <= 1:
                raise InputError(f"{self.label} has a strength from 0 to 1, not {strength}")
            if self.is_scaled and strength < 0:
                raise InputError(f"scaled noise has a strength of at least 0, not {strength}")

    @cached_property
    def selected(self) -> PreparedState:
        """The state without the noise that varies."""
        return self._prepare(self._state, self.choice)

    @cached_property
    def ideal(self) -> PreparedState:
        """The state without any noise, which is the target of an infidelity."""
        state = as_qiskit(self._state(0)) if self._is_family else self._state
        quiet = self.choice.replace(noise_model=None, backend=None, twirl=False)
        if isinstance(state, QuantumCircuit):
            return noiseless(quiet.read(state, warn=False), quiet, self._effort)
        return self._prepare(state, quiet)

    def at(self, strength: float) -> PreparedState:
        """Return the state at one strength."""
        return prepare(*self._unprepared(strength), self._effort)

    def examine(self, strength: float, method: Method) -> Examined:
        """Return the row of one strength."""
        needs_state = bool(method.solved_names or method.functions)
        state, choice = self._unprepared(strength, needs_state)
        # A reading has its own target: the same circuit without noise.
        needs_target = method.wants_infidelity and not hasattr(state, "all_steps")
        return method.examine(state, choice, self.ideal if needs_target else None)

    def _unprepared(self, strength: float, needs_state: bool = True) -> tuple[Any, StateChoice]:
        """Return what :func:`prepare` takes for one strength."""
        # That noise of strength 0 touches no gate deserves no warning.
        how = {"warn": strength != 0, "needs_state": needs_state}
        if self._is_family:
            return self._resolved(self._state(strength), self.choice, **how)
        if self.is_scaled and _is_operation(self._state):
            return self._resolved(self._state, self._scaled_choice(strength), **how)
        if self.is_scaled:
            return self._with_all_noise(needs_state).scaled(strength), self._in_code
        if self.name == "white":
            share, acceptance = self.white_share(strength)
            vector = self._selected_vector
            mixed = vector.with_values(np.append(1.0, (1 - share) * vector.values[1:]))
            return prepare(mixed, quiet=True).with_provenance(acceptance=acceptance), StateChoice()
        made = self._made(strength)
        if isinstance(made, NoiseModel):
            return self._resolved(self._state, self.choice.replace(noise_model=made), **how)
        if (made is None or made.num_qubits == 1) and self._goes_into_circuit:
            circuit, choice = self._with_channel(made, strength, sampled=False)
            return self._resolved(circuit, choice, **how)
        if self.name:
            return self._after(channels.named_transfer(self.name, strength)), StateChoice()
        return self._after(channels.checked_transfer(made, len(self._targets))), StateChoice()

    def _with_all_noise(self, needs_state: bool) -> "Reading":
        """Read the circuit once, for all strengths of scaled noise."""
        if self._reading is None:
            self._reading = self._resolved(self._state, self.choice, needs_state=needs_state)[0]
            if not _has_model(self.choice) and not NoiseSources(self._reading).reach:
                warn_user("no noise stands in the circuit, so every strength gives one state")
        return self._reading

    def _scaled_choice(self, strength: float) -> StateChoice:
        """Return the choice that holds scaled noise as an Aer model, for shots and for gates."""
        from ..circuits.noise import scaled_model

        model = self._noise if _is_operation(self._state) else self._whole.noise_model
        scaled = None if model is None else scaled_model(model, strength)
        return self.choice.replace(noise_model=scaled, backend=None)

    def _after(self, transfer: Floats) -> PreparedState:
        """Apply a channel to the Pauli values of the finished state, and then the code."""
        before, in_code = self._physical, self._in_code
        twirled = channels.twirled_transfer(transfer)
        transfer = twirled if self.choice.twirl else transfer
        is_pauli = len(transfer) == 4 and np.array_equal(transfer, twirled)
        warn = np.diag(transfer).min() > 0.5  # Strong noise makes any stabilizer's sign random.
        if is_pauli and isinstance(before.source, dict):
            values = _shrunk(before.source, np.diag(transfer))
            after = prepare(values, in_code, warn=warn).derived_from(before)
        else:
            vector = _applied(transfer, self._physical_vector, self._targets)
            after = prepare(vector, in_code, warn=warn, quiet=True)
        if not self.choice.twirl or isinstance(self._state, QuantumCircuit):
            return after
        note = "The noise was replaced by its Pauli twirl."
        return after.with_provenance(notes=(*after.notes, note))

    def white_share(self, strength: float) -> tuple[float, float]:
        """Return the share of white noise in the selected state, and the acceptance.

        A code with m stabilizers accepts 2^-m of the white noise, as logical white noise.
        """
        if not self._num_checks:
            return strength, self.selected.acceptance
        passed = self._passed * math.ldexp(strength, -self._num_checks)
        acceptance = (1 - strength) * self.selected.acceptance + passed
        return (1.0 if strength == 1 else passed / acceptance), acceptance

    def white_strength(self, share: float) -> float:
        """Return the strength at which :meth:`white_share` is this share."""
        if not self._num_checks or share <= 0:
            return share
        kept = share * self.selected.acceptance
        return kept / (kept + self._passed * math.ldexp(1 - share, -self._num_checks))

    def to_measure(self, strength: float) -> tuple[QuantumCircuit, StateChoice]:
        """Return the circuit and the choice that hold the noise of one strength, for shots."""
        if self._is_family:
            return as_qiskit(self._state(strength)), self.choice
        require_circuit(self._state)
        if self.is_scaled:
            from ..circuits.noise import scaled_channels

            choice = self._scaled_choice(strength).replace(qubits=self._whole.qubits)
            return scaled_channels(self._whole.source, strength), choice
        made = self._made(strength)
        if self.name == "readout":
            made = channels.readout_model([(strength, strength)])
        elif not isinstance(made, NoiseModel):
            return self._with_channel(made, strength, sampled=True)
        return self._state, self.choice.replace(noise_model=made)

    def _with_channel(
        self, made: Any, strength: float, *, sampled: bool
    ) -> tuple[QuantumCircuit, StateChoice]:
        circuit, kept = self._whole.circuit, self._whole.kept
        if self.name == "white" and len(kept) > _WIDEST_WHITE_SHOTS:
            raise LimitError(
                f"white noise for shots is limited to {_WIDEST_WHITE_SHOTS} qubits; take "
                "depolarizing noise, which acts on each qubit"
            )
        if self.name:
            width = len(kept) if self.name == "white" else 1
            channel = channels.named_channel(self.name, strength, width, sampled=sampled)
        else:
            channel = channels.checked_instruction(made, len(kept))
        choice = self.choice.replace(qubits=kept, noise_model=self._whole.noise_model, backend=None)
        return channels.followed_by(circuit, channel, kept), choice

    def _made(self, strength: float) -> Any:
        """Return what the user's function gives, or ``None`` for a named noise."""
        made = None if self.name else self._noise(strength)
        is_model = isinstance(made, NoiseModel) or self.name == "readout"
        if is_model:
            _refuse_second_model(self.choice)
        # An array could be a unitary or a transfer matrix, and a number is neither.
        if not (self.name or is_model or hasattr(made, "num_qubits")):
            raise InputError(
                "noise must give a NoiseModel, a QuantumError or a channel, not a "
                + type(made).__name__
            )
        return made

    def _prepare(self, state: Any, choice: StateChoice, warn: bool = True) -> PreparedState:
        return prepare(*self._resolved(state, choice, warn), self._effort)

    def _resolved(
        self, state: Any, choice: StateChoice, warn: bool = True, needs_state: bool = True
    ) -> tuple[Any, StateChoice]:
        """Read a circuit, or take the Choi state of a gate or a channel."""
        state = as_qiskit(state)
        if isinstance(state, QuantumCircuit):
            reading = None if needs_state else with_observables(state, choice)
            return reading or choice.read(state, warn=warn), StateChoice(code=choice.code)
        if _is_operation(state):
            from ..states.channels import choi_vector

            rest = choice.replace(noise_model=None, backend=None, twirl=False)
            return choi_vector(state, choice, warn), rest
        # Of a bare state, only the noise that varies can be twirled.
        return state, choice if self._is_family else choice.replace(twirl=False)

    @cached_property
    def _whole(self) -> "Reading":
        """The circuit as it is run, on the device if there is one."""
        return self.choice.replace(twirl=False).read(self._state)

    @cached_property
    def _goes_into_circuit(self) -> bool:
        """Whether to append the noise to the circuit, which needs no exact vector of 4^n values."""
        if not isinstance(self._state, QuantumCircuit):
            return False
        return len(self._whole.kept) > MAX_QUBITS or self._physical.remainder is not None

    @cached_property
    def _physical(self) -> PreparedState:
        # A twirl of the varied noise alone deserves no warning that there is no noise.
        warn = _has_model(self.choice) or not self.choice.twirl
        return self._prepare(self._state, self.choice.replace(code=None), warn)

    @cached_property
    def _physical_vector(self) -> PauliVector:
        return self._physical.pauli_vector(warn=False)

    @cached_property
    def _selected_vector(self) -> PauliVector:
        return self.selected.pauli_vector(warn=False)

    @cached_property
    def _targets(self) -> Sequence[int]:
        """The qubits that a channel acts on: all, or the output of a gate."""
        width = self._physical.num_qubits
        if not _is_operation(self._state):
            return range(width)
        if self.choice.qubits is not None:
            raise InputError(
                "the noise acts on a gate's whole output", Remedy("keep it with {}", qubits=None)
            )
        return range(width // 2)

    @property
    def _num_checks(self) -> int:
        code = self.choice.code
        return 0 if code is None else code.num_qubits - code.num_logical_qubits

    @cached_property
    def _passed(self) -> float:
        """The probability of passing the post-selection alone."""
        if self.choice.postselect is None:
            return 1.0
        one_qubit = self.choice.replace(qubits=[0], code=None)
        return self._prepare(self._state, one_qubit, warn=False).acceptance


def _has_model(choice: StateChoice) -> bool:
    return choice.noise_model is not None or choice.backend is not None


def _refuse_second_model(choice: StateChoice) -> None:
    if _has_model(choice):
        name = "noise_model" if choice.backend is None else "backend"
        raise InputError(
            f"{name} brings one NoiseModel, and the noise that varies is another",
            Remedy("scale that one with {}", noise="circuit"),
            Remedy("let noise be a function that gives one with all the errors"),
        )


def _is_operation(thing: Any) -> bool:
    """Whether something is a gate or a channel, and no state."""
    if isinstance(thing, Operator):
        return bool(thing.is_unitary())
    return isinstance(thing, Instruction | QuantumChannel) or hasattr(thing, "to_quantumchannel")


def _shrunk(terms: Mapping[str, float], factors: Floats) -> dict[str, float]:
    """Apply a Pauli channel to each qubit, of any number: it scales each value by itself."""
    return {
        label: value
        * math.prod(float(x) ** label.count(p) for p, x in zip("IXYZ", factors, strict=True))
        for label, value in terms.items()
    }


def _applied(transfer: Floats, vector: PauliVector, targets: Sequence[int]) -> PauliVector:
    """Apply a channel to each target, or to all at once. What an unknown Pauli feeds is unknown."""
    n = vector.num_qubits
    values, unknown = vector.values.reshape((4,) * n), (~vector.known).reshape((4,) * n)
    for group in [[qubit] for qubit in targets] if len(transfer) == 4 else [targets]:
        axes = [n - 1 - qubit for qubit in group]
        values = apply_matrix(values, transfer, axes)
        unknown = apply_matrix(unknown, transfer != 0, axes)
    return vector.with_values(values.ravel(), ~unknown.ravel())
