"""Checking that an Aer runner's noise model reaches the circuit. Aer skips the rest in silence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..circuits.noise import Noise
from ..errors import warn_user
from .fingerprint import digest
from .wires import instructions


def check_noise(noise: Noise, circuit: QuantumCircuit, qubits: Sequence[int], readout: bool) -> str:
    """Warn about noise that will not be applied.

    Args:
        noise: The runner's noise model.
        circuit: The preparation, as it will run.
        qubits: The qubits that will be measured.
        readout: Whether the runner measures, and so applies readout error.

    Returns:
        A hash of the noise that will be applied.
    """
    applied = noise.applied(circuit)
    noise.warn(True, "pass backend= to lay the circuit out on the device's coupled pairs")
    relaxes = bool(noise.passes) and "delay" in circuit.count_ops()
    gate_noise = sorted(noise.named - {"measure"})
    if gate_noise and not applied and not relaxes:
        warn_user(
            "the noise model touched no gate of the circuit: it has errors for "
            f"{', '.join(map(repr, gate_noise))}, and the circuit runs "
            f"{', '.join(map(repr, circuit.count_ops())) or 'nothing'}"
        )
    elif not gate_noise and not relaxes and not readout:
        warn_user("Aer's EstimatorV2 applies no readout error, and the noise model has no other")
    # One error often serves every gate, and converting it is slow.
    numbers = {id(error): error for error in applied.values()}
    numbers = {key: _numbers(error) for key, error in numbers.items()}
    misread = [noise.readout(qubit) for qubit in qubits]
    return digest(
        [(key, numbers[id(applied[key])]) for key in sorted(applied)],
        [None if matrix is None else np.round(matrix, 12).tolist() for matrix in misread],
    )


def warn_of_lost_labels(noise: Noise, before: QuantumCircuit, after: QuantumCircuit) -> None:
    """Warn if transpiling for a device took apart a gate whose label has an error."""
    had, has = (
        {step.label for step, _ in instructions(circuit) if step.label in noise.named}
        for circuit in (before, after)
    )
    if lost := sorted(had - has):
        warn_user(
            f"the gates labelled {', '.join(map(repr, lost))} are not the device's, so they were "
            "taken apart and run without their label's noise; use an AerSimulator without a device"
        )


def _numbers(error: Any) -> list[Any]:
    """Describe an error by its numbers. Its id is random."""
    if error.num_qubits <= 2:
        return list((np.round(error.to_quantumchannel().data, 9) + 0.0).tolist())
    if hasattr(error, "generators"):
        return [error.generators.to_labels(), np.round(error.rates, 12).tolist()]
    return list(np.round(error.probabilities, 9).tolist())
