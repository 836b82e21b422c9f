"""A state under noise, as a function of the noise's strength."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..errors import InputError, LimitError
from ..pauli.dense import apply_matrix
from ..pauli.indexing import MAX_QUBITS, Floats
from ..states.prepare import prepare_state
from ..states.prepared import PreparedState
from ..states.vector import PauliVector
from . import named_noises
from .named_noises import NOISES, noise_name

if TYPE_CHECKING:
    from qiskit.circuit import Gate, Instruction, QuantumCircuit
    from qiskit.quantum_info.operators.base_operator import BaseOperator
    from qiskit_aer.noise import NoiseModel, QuantumError

    from ..states.kinds import State

#: A name, or a function from a strength to a noise model or a channel.
Noise: TypeAlias = "str | Callable[[float], NoiseModel | QuantumError | BaseOperator | Gate]"
#: A state, a gate or channel that stands for its Choi state, or a function that gives either.
Subject: TypeAlias = "State | Gate | BaseOperator | Callable[[float], State | Gate | BaseOperator]"

# White noise in a circuit is a mixture of all 4^n Paulis.
_WIDEST_WHITE_SHOTS = 5


class NoisyState:
    """A state, a kind of noise, and how to prepare the two together.

    Noise other than a noise model acts on the finished state: after the post-selection, on the
    kept qubits, and before they are projected on a code.

    Args:
        state: Any :data:`Subject`. It must be a circuit or a gate if ``noise`` gives noise models.
        noise: Any :data:`Noise`.
        chosen: The options that choose the state, from ``state_options``.
        limits: ``time_limit`` and ``allow_long``, for the simulation.
    """

    def __init__(
        self, state: Any, noise: Any, chosen: Mapping[str, Any], limits: Mapping[str, Any]
    ) -> None:
        self.name = noise_name(noise) if isinstance(noise, str) else None
        if self.name is None and not callable(noise):
            raise InputError(
                f"noise must be one of {', '.join(NOISES)}, or a function that turns a strength "
                f"into a NoiseModel or a channel, not {reprlib.repr(noise)}"
            )
        self._is_family = callable(state) and not hasattr(state, "num_qubits")
        if self._is_family:
            if self.name != "white":
                raise InputError("the state is a function that brings its noise; leave noise out")
            self.name = None
        self._state, self._noise, self._options = state, noise, {**chosen, **limits}

    @property
    def label(self) -> str:
        """What the strength is called on an axis."""
        return f"{self.name} noise" if self.name else "noise strength"

    @property
    def monotone_up_to(self) -> float | None:
        """The strength up to which more noise cannot bring magic back, if one is known."""
        # More errors can lead from another syndrome back into a code's space.
        if "code" in self._options and self.name != "white":
            return None
        return NOISES.get(self.name or "")

    def check(self, strengths: Iterable[float], *, measured: bool = False) -> None:
        """Refuse strengths that a named noise does not have, and readout error without shots."""
        if self.name == "readout" and not measured:
            raise InputError(
                "readout error acts on shots and not on the state; use sweep_noise with runner="
            )
        for strength in strengths:
            if self.name and not 0 <= strength <= 1:
                raise InputError(f"{self.label} has a strength from 0 to 1, not {strength}")

    @cached_property
    def selected(self) -> PreparedState:
        """The state without the noise that varies."""
        return _prepare(self._state, **self._options)

    @property
    def is_known_in_part(self) -> bool:
        """Whether only a sector or a subsystem of the selected state is known."""
        return (rest := self.selected.remainder) is not None and bool(rest.num_checks or rest.part)

    def at(self, strength: float) -> PreparedState:
        """Return the state at one strength."""
        if self._is_family:
            state = self._state(strength)
            prepare = _prepare if _is_operation(state) else prepare_state
            return prepare(state, **self._options, warn=strength != 0)
        if self.name == "white":
            return self._under_white_noise(strength)
        made = None if self.name else self._made(strength)
        if _is_model(made):
            # That a model of strength 0 touches no gate deserves no warning.
            return _prepare(self._state, noise_model=made, warn=strength != 0, **self._options)
        if (made is None or made.num_qubits == 1) and self._goes_into_circuit:
            circuit, own = self._with_channel(made, strength, sampled=False)
            return prepare_state(circuit, **(self._options | own), warn=strength != 0)
        before, notes = self._physical, []
        transfer = (
            named_noises.transfer_matrix(self.name, strength)
            if self.name
            else _transfer(made, len(self._targets))
        )
        if self._options.get("twirl"):
            transfer = np.diag(np.diag(transfer))
            notes += ["The noise was replaced by its Pauli twirl."] * (not _is_circuit(self._state))
        values: Mapping[str, float] | PauliVector
        is_pauli = len(transfer) == 4 and np.array_equal(transfer, np.diag(np.diag(transfer)))
        if is_pauli and isinstance(before.source, dict):
            values = _shrunk(before.source, np.diag(transfer))
        else:
            values = _apply(transfer, self._physical_vector, self._targets)
        noisy = prepare_state(values, code=self._options.get("code"))
        return noisy.with_facts(
            acceptance=before.acceptance * noisy.acceptance,
            selected=" and ".join(filter(None, (before.selected, noisy.selected))),
            notes=(*before.notes, *notes, *noisy.notes),
            origin=before.origin,
        )

    def _under_white_noise(self, strength: float) -> PreparedState:
        share, acceptance = self.white_share(strength)
        values = (1 - share) * self._selected_vector.values
        values[0] = 1
        mixed = prepare_state(PauliVector(values, self._selected_vector.known))
        # The noise shrinks the error of a series with the values, so its bound still holds.
        kept = ("selected", "notes", "origin", "remainder")
        facts = {name: getattr(self.selected, name) for name in kept}
        return mixed.with_facts(acceptance=acceptance, **facts)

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

    def to_measure(self, strength: float) -> tuple[QuantumCircuit, dict[str, Any]]:
        """Return the circuit that holds the noise of one strength, and the options it changes."""
        if self._is_family:
            return self._state(strength), {}
        if not _is_circuit(self._state):
            raise InputError(
                f"taking shots needs a QuantumCircuit, not a {type(self._state).__name__}; leave "
                "runner= out for exact values"
            )
        if self.name == "readout":
            if "noise_model" in self._options:
                raise InputError(
                    "readout noise cannot be added to noise_model=; let noise be a function that "
                    "gives the whole NoiseModel"
                )
            return self._state, {"noise_model": named_noises.readout_model([(strength,) * 2])}
        made = None if self.name else self._made(strength)
        if _is_model(made):
            return self._state, {"noise_model": made}
        return self._with_channel(made, strength, sampled=True)

    def _with_channel(
        self, made: Any, strength: float, *, sampled: bool
    ) -> tuple[QuantumCircuit, dict[str, Any]]:
        circuit, kept = self._unmeasured
        if self.name == "white" and len(kept) > _WIDEST_WHITE_SHOTS:
            raise LimitError(
                f"white noise for shots is limited to {_WIDEST_WHITE_SHOTS} qubits; take "
                "depolarizing noise, which acts on each qubit"
            )
        if self.name:
            width = len(kept) if self.name == "white" else 1
            channel = named_noises.instruction(self.name, strength, width, sampled=sampled)
        else:
            channel = _instruction(made, len(kept))
        circuit = circuit.copy()
        for group in [kept] if channel.num_qubits > 1 else [[qubit] for qubit in kept]:
            circuit.append(channel, group, copy=False)
        return circuit, {"qubits": kept}

    def _made(self, strength: float) -> Any:
        made = self._noise(strength)
        if _is_model(made) and "noise_model" in self._options:
            raise InputError(
                "noise gives a NoiseModel, and noise_model= is another; put all the errors of the "
                "gates in the one that noise gives"
            )
        # An array could be a unitary or a transfer matrix, and a number is neither.
        if not _is_model(made) and not hasattr(made, "num_qubits"):
            raise InputError(
                "noise must give a NoiseModel, a QuantumError or a channel, not a "
                + type(made).__name__
            )
        return made

    @cached_property
    def _unmeasured(self) -> tuple[QuantumCircuit, list[int]]:
        """The circuit with no final measurement but the selected ones, and the state's wires."""
        from ..circuits.reading import read_circuit

        own: dict[str, Any] = {key: self._options.get(key) for key in ("qubits", "postselect")}
        reading = read_circuit(self._state, **own)
        return reading.circuit, reading.kept

    @cached_property
    def _goes_into_circuit(self) -> bool:
        """Whether to append the noise to the circuit, which needs no exact vector of 4^n values."""
        if not _is_circuit(self._state):
            return False
        return len(self._unmeasured[1]) > MAX_QUBITS or self._physical.remainder is not None

    @cached_property
    def _physical(self) -> PreparedState:
        options = {key: value for key, value in self._options.items() if key != "code"}
        # A twirl of the varied noise alone deserves no warning that there is no noise.
        return _prepare(
            self._state, **options, warn="noise_model" in options or "twirl" not in options
        )

    @cached_property
    def _physical_vector(self) -> PauliVector:
        return self._physical.pauli_vector()

    @cached_property
    def _selected_vector(self) -> PauliVector:
        if self.is_known_in_part:
            self.selected.require_whole()
        return replace(self.selected, remainder=None).pauli_vector()

    @cached_property
    def _targets(self) -> Sequence[int]:
        """The qubits that a channel acts on: all, or the output of a gate."""
        width = self._physical.num_qubits
        if not _is_operation(self._state):
            return range(width)
        if "qubits" in self._options:
            raise InputError("the noise acts on a gate's whole output; leave qubits= out")
        return range(width // 2)

    @property
    def _num_checks(self) -> int:
        code = self._options.get("code")
        return 0 if code is None else code.num_qubits - code.num_logical_qubits

    @cached_property
    def _passed(self) -> float:
        """The probability of passing the post-selection alone."""
        if "postselect" not in self._options:
            return 1.0
        options = {key: value for key, value in self._options.items() if key != "code"}
        options["qubits"] = [0]
        return prepare_state(self._state, **options, warn=False).acceptance


def _is_circuit(thing: Any) -> bool:
    from qiskit import QuantumCircuit

    return isinstance(thing, QuantumCircuit)


def _is_model(thing: Any) -> bool:
    return any(cls.__name__ == "NoiseModel" for cls in type(thing).__mro__)


def _is_operation(thing: Any) -> bool:
    """Whether something is a gate or a channel, and no state."""
    from qiskit.circuit import Instruction
    from qiskit.quantum_info import Operator
    from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

    if isinstance(thing, Operator):
        return bool(thing.is_unitary())
    return isinstance(thing, Instruction | QuantumChannel) or hasattr(thing, "to_quantumchannel")


def _prepare(state: Any, **options: Any) -> PreparedState:
    """Prepare a state, or the Choi state of a gate or a channel."""
    if not _is_operation(state):
        if not _is_circuit(state):  # Then only the noise that varies can be twirled.
            options.pop("twirl", None)
        return prepare_state(state, **options)
    from ..states.channels import choi_values

    own = {key: options.pop(key) for key in ("noise_model", "twirl", "warn") if key in options}
    return prepare_state(PauliVector(choi_values(state, **own)), **options)


def _checked_channel(channel: Any, num_qubits: int) -> Any:
    """Return what a user's function gave as a ``PTM``."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import PTM

    kind = type(channel).__name__
    if channel.num_qubits not in (1, num_qubits):
        raise InputError(
            f"noise gave a channel on {channel.num_qubits} qubits; it must act on one, and is then "
            f"applied to each, or on all {num_qubits}"
        )
    try:
        transfer = PTM(channel)
    except (QiskitError, TypeError) as error:
        raise InputError(f"noise gave a {kind} that is no channel: {error}") from error
    if not transfer.is_cptp():
        raise InputError(
            f"noise gave a {kind} that is not completely positive and trace-preserving"
        )
    return transfer


def _transfer(channel: Any, num_qubits: int) -> Floats:
    matrix = _checked_channel(channel, num_qubits).data
    return np.where(np.abs(matrix) > 1e-15, matrix.real, 0.0)


def _instruction(channel: Any, num_qubits: int) -> Instruction:
    """Return a user's channel as an instruction to which no noise model adds errors."""
    from qiskit.quantum_info import Kraus
    from qiskit_aer.noise import QuantumError

    transfer = _checked_channel(channel, num_qubits)
    error = channel if isinstance(channel, QuantumError) else QuantumError(Kraus(transfer))
    return error.to_instruction()


def _shrunk(terms: Mapping[str, float], factors: Floats) -> dict[str, float]:
    """Apply a Pauli channel to each qubit, of any number: it scales each value by itself."""
    return {
        label: value
        * math.prod(float(x) ** label.count(p) for p, x in zip("IXYZ", factors, strict=True))
        for label, value in terms.items()
    }


def _apply(transfer: Floats, vector: PauliVector, targets: Sequence[int]) -> PauliVector:
    """Apply a channel to each target, or to all at once. What an unknown Pauli feeds is unknown."""
    n = vector.num_qubits
    values, unknown = vector.values.reshape((4,) * n), (~vector.known).reshape((4,) * n)
    for group in [[qubit] for qubit in targets] if len(transfer) == 4 else [targets]:
        axes = [n - 1 - qubit for qubit in group]
        values = apply_matrix(values, transfer, axes)
        unknown = apply_matrix(unknown, transfer != 0, axes)
    return PauliVector(values.ravel(), ~unknown.ravel())
