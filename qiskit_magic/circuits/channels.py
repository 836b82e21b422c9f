"""Channels that users name or bring, and how they are put into a circuit.

The command reads its options with this file, so Qiskit is imported only where it is needed.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..foreign import Instruction, NoiseModel, QuantumCircuit
from ..pauli.indexing import Floats

#: Each name, with the strength up to which more of that noise is less of it followed by random
#: Paulis, which make no magic. Amplitude damping has none: it makes magic out of |+>.
NOISES: dict[str, float | None] = {
    "white": 1.0,
    "depolarizing": 1.0,
    "dephasing": 0.5,
    "bit-flip": 0.5,
    "amplitude-damping": None,
    "readout": None,
}

#: Names, each with its strength after a gate on one qubit and after a gate on several.
GateNoise = Sequence[tuple[str, float, float]]

# A wider gate is taken apart, and its parts get the noise.
_WIDEST_GATE = 3


def noise_name(text: str) -> str | None:
    """Return the name in :data:`NOISES` that a text spells, if any."""
    name = text.strip().lower().replace("_", "-").replace("ising", "izing")
    return name if name in NOISES else None


def _pauli_weights(name: str, p: float, width: int) -> list[float]:
    """Return the probability of each Pauli, in the order of Qiskit's ``pauli_basis``."""
    weights = {"dephasing": [0, 0, 0, p], "bit-flip": [0, p, 0, 0]}.get(name)
    weights = weights or [p / 4**width] * 4**width
    weights[0] += 1 - p
    return weights


def named_transfer(name: str, p: float) -> Floats:
    """Return the Pauli transfer matrix of a named channel on one qubit."""
    if name == "amplitude-damping":
        transfer = np.diag([1, np.sqrt(1 - p), np.sqrt(1 - p), 1 - p])
        transfer[3, 0] = p
        return transfer
    # Each Pauli is flipped by the two others.
    _, x, y, z = _pauli_weights(name, p, 1)
    return np.diag([1, 1 - 2 * (y + z), 1 - 2 * (x + z), 1 - 2 * (x + y)])


def twirled_transfer(transfer: Floats) -> Floats:
    """Return the transfer matrix of the Pauli twirl, Σ_P P E(P ρ P) P / 4ⁿ: the diagonal of E's."""
    return np.diag(np.diag(transfer))


def repeated(matrix: Floats, times: float) -> Floats:
    """Return a channel E applied ⌊s⌋ times, and once more with the probability f = s − ⌊s⌋.

    That is E^⌊s⌋ ((1 − f) + f E), for a transfer matrix or the matrix of a readout error.
    """
    whole, share = divmod(times, 1)
    last = (1 - share) * np.eye(len(matrix)) + share * matrix
    return np.linalg.matrix_power(matrix, int(whole)) @ last


@lru_cache(maxsize=256)
def named_channel(
    name: str, p: float, width: int = 1, *, sampled: bool = False, label: str | None = None
) -> Instruction:
    """Return a named channel as an instruction. Only white and depolarizing noise can be wide.

    With ``sampled``, Pauli noise is an Aer error, from which a wide simulation draws one Pauli.
    """
    from qiskit.quantum_info import Kraus, pauli_basis

    if label is not None:
        channel = named_channel(name, p, width, sampled=sampled).copy()
        channel.label = label
        return channel
    if name == "amplitude-damping":
        operators = [np.diag([1, np.sqrt(1 - p)]), np.array([[0, np.sqrt(p)], [0, 0]])]
        return Kraus(operators).to_instruction()
    weights = _pauli_weights(name, p, width)
    terms = [(pauli, w) for pauli, w in zip(pauli_basis(width), weights, strict=True) if w]
    if sampled:
        from qiskit_aer.noise import pauli_error

        return pauli_error(terms).to_instruction()
    return Kraus([np.sqrt(w) * pauli.to_matrix() for pauli, w in terms]).to_instruction()


def readout_model(flips: list[tuple[float, float]]) -> NoiseModel | None:
    """Return the model of readout errors in turn, each as P(1 | 0) and P(0 | 1), if it has any."""
    from qiskit_aer.noise import NoiseModel, ReadoutError

    matrix = np.eye(2)
    for up, down in flips:
        matrix = matrix @ [[1 - up, up], [down, 1 - down]]
    if np.array_equal(matrix, np.eye(2)):
        return None
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError(matrix))
    return model


def _checked(channel: Any, num_qubits: int) -> Any:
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


def checked_transfer(channel: Any, num_qubits: int) -> Floats:
    """Return the transfer matrix of a user's channel, on one qubit or on ``num_qubits``."""
    matrix = _checked(channel, num_qubits).data
    return np.where(np.abs(matrix) > 1e-15, matrix.real, 0.0)


def checked_instruction(channel: Any, num_qubits: int) -> Instruction:
    """Return a user's channel as an instruction to which no noise model adds errors."""
    from qiskit.quantum_info import Kraus
    from qiskit_aer.noise import QuantumError

    transfer = _checked(channel, num_qubits)
    error = channel if isinstance(channel, QuantumError) else QuantumError(Kraus(transfer))
    return error.to_instruction()


def followed_by(
    circuit: QuantumCircuit, channel: Instruction, wires: Sequence[int]
) -> QuantumCircuit:
    """Return the circuit with a channel at its end: on all the wires at once, or on each."""
    circuit = circuit.copy()
    _append(circuit, channel, wires)
    return circuit


def _append(circuit: QuantumCircuit, channel: Instruction, wires: Sequence[Any]) -> None:
    for group in [wires] if channel.num_qubits > 1 else [[wire] for wire in wires]:
        circuit.append(channel, group, copy=False)


def with_gate_noise(
    circuit: QuantumCircuit, noise: GateNoise, sampled: bool, labelled: bool = False
) -> QuantumCircuit:
    """Return the circuit with named channels after each gate, at any depth.

    In a ``NoiseModel`` they would also act on the basis changes before the shots, and would be lost
    on any gate that Aer must translate. ``sampled`` is as for :func:`named_channel`. With
    ``labelled``, each channel is called after its noise and its gate, for a budget.
    """
    from qiskit.circuit import Gate
    from qiskit.circuit.library import UnitaryGate

    from .operations import is_standard, kind_of

    noisy = circuit.copy_empty_like()

    def append(part: QuantumCircuit, qubits: Any, clbits: Any) -> None:
        wires = dict(zip((*part.qubits, *part.clbits), (*qubits, *clbits), strict=True))
        for step in part.data:
            operation = step.operation
            on, bits = [wires[q] for q in step.qubits], [wires[c] for c in step.clbits]
            is_narrow = len(on) <= _WIDEST_GATE
            is_whole = is_narrow and (is_standard(operation) or isinstance(operation, UnitaryGate))
            is_whole |= kind_of(operation) == "channel"
            if step.is_control_flow():
                blocks = [
                    with_gate_noise(block, noise, sampled, labelled) for block in operation.blocks
                ]
                operation = operation.replace_blocks(blocks)
            elif not is_whole and getattr(operation, "definition", None) is not None:
                append(operation.definition, on, bits)
                continue
            noisy.append(operation, on, bits)
            for name, single, several in noise if on and isinstance(operation, Gate) else ():
                strength = single if len(on) == 1 else several
                width = len(on) if name == "depolarizing" and is_narrow else 1
                label = f"{name} after {operation.name}" if labelled else None
                if strength:
                    channel = named_channel(name, strength, width, sampled=sampled, label=label)
                    _append(noisy, channel, on)

    append(circuit, noisy.qubits, noisy.clbits)
    return noisy
