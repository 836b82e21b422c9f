"""A state under noise, as a function of the noise's strength."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..pauli.dense import apply_matrix
from ..pauli.indexing import Floats
from ..states.prepare import PreparedState, prepare_state
from ..states.vector import PauliVector

Noise = str | Callable[[float], Any]


def _damping(p: float) -> Floats:
    transfer = np.diag([1, np.sqrt(1 - p), np.sqrt(1 - p), 1 - p])
    transfer[3, 0] = p
    return transfer


# The Pauli transfer matrix of each named channel on one qubit.
_TRANSFERS: dict[str, Callable[[float], Floats]] = {
    "depolarizing": lambda p: np.diag([1, 1 - p, 1 - p, 1 - p]),
    "dephasing": lambda p: np.diag([1, 1 - 2 * p, 1 - 2 * p, 1]),
    "bit-flip": lambda p: np.diag([1, 1, 1 - 2 * p, 1 - 2 * p]),
    "amplitude-damping": _damping,
}
_NAMES = ("white", *_TRANSFERS)

#: Up to these strengths, more noise is less noise followed by random Paulis, which make no magic.
#: Amplitude damping is missing because it does make magic, out of |+> for one.
MONOTONE_UP_TO = {"white": 1.0, "depolarizing": 1.0, "dephasing": 0.5, "bit-flip": 0.5}


class NoisyState:
    """A state, a kind of noise, and how to prepare the two together.

    Args:
        state: Any kind of state. It must be a circuit if ``noise`` gives noise models.
        noise: A name, or a function from a strength to a ``NoiseModel`` or a channel.
        qubits: The qubits to keep.
        noise_model: The fixed noise of a circuit's gates, under a name or a channel.
        limits: ``time_limit`` and ``allow_long``, for the simulation.
    """

    def __init__(
        self,
        state: Any,
        noise: Noise,
        qubits: Iterable[int] | None,
        noise_model: Any,
        limits: dict[str, Any],
    ) -> None:
        self.name = noise.replace("_", "-") if isinstance(noise, str) else None
        if self.name not in _NAMES and not callable(noise):
            raise InputError(
                f"noise must be one of {', '.join(_NAMES)}, or a function that turns a strength "
                f"into a NoiseModel or a channel, not {reprlib.repr(noise)}"
            )
        self._state, self._noise, self._noise_model = state, noise, noise_model
        self._options = {"qubits": reusable(qubits), **limits}

    @property
    def label(self) -> str:
        """What the strength is called on an axis."""
        return f"{self.name} noise" if self.name else "noise strength"

    def check(self, strengths: Iterable[float]) -> None:
        """Refuse strengths that a named noise does not have."""
        for strength in strengths:
            if self.name and not 0 <= strength <= 1:
                raise InputError(f"{self.label} has a strength from 0 to 1, not {strength}")

    @cached_property
    def base(self) -> PreparedState:
        """The state before the noise that varies."""
        return prepare_state(self._state, noise_model=self._noise_model, **self._options)

    @cached_property
    def _vector(self) -> PauliVector:
        return self.base.pauli_vector()

    def at(self, strength: float) -> PreparedState:
        """Return the state at one strength."""
        if self.name == "white":
            values = (1 - strength) * self._vector.values
            values[0] = 1
            return prepare_state(PauliVector(values, self._vector.known))
        if self.name:
            return prepare_state(_apply(_TRANSFERS[self.name](strength), self._vector))

        from qiskit_aer.noise import NoiseModel

        assert callable(self._noise)
        made = self._noise(strength)
        if not isinstance(made, NoiseModel):
            return prepare_state(_apply(_transfer(made, self._vector.num_qubits), self._vector))
        if self._noise_model is not None:
            raise InputError(
                "noise gives a NoiseModel, and noise_model= is another; put all the errors of the "
                "gates in the one that noise gives"
            )
        # That a model of strength 0 touches no gate deserves no warning.
        return prepare_state(self._state, noise_model=made, warn=strength != 0, **self._options)


def reusable(qubits: Any) -> Any:
    """Return ``qubits`` in a form that can be read more than once."""
    return list(qubits) if hasattr(qubits, "__next__") else qubits


def _transfer(channel: Any, num_qubits: int) -> Floats:
    """Return the transfer matrix of what a user's function gave."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import PTM

    kind = type(channel).__name__
    # An array could be a unitary or a transfer matrix, and a number is neither.
    if not hasattr(channel, "num_qubits"):
        raise InputError(f"noise must give a NoiseModel, a QuantumError or a channel, not a {kind}")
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
    return np.where(np.abs(transfer.data) > 1e-15, transfer.data.real, 0.0)


def _apply(transfer: Floats, vector: PauliVector) -> PauliVector:
    """Apply a channel to each qubit, or to all at once. What an unknown Pauli feeds is unknown."""
    shape = (4,) * vector.num_qubits if len(transfer) == 4 else (len(transfer),)
    values, unknown = vector.values.reshape(shape), (~vector.known).reshape(shape)
    for axis in range(len(shape)):
        values = apply_matrix(values, transfer, [axis])
        unknown = apply_matrix(unknown, transfer != 0, [axis])
    return PauliVector(values.ravel(), ~unknown.ravel())
