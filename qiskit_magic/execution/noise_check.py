"""Checking that an Aer runner's noise model reaches the circuit. Aer skips the rest in silence."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit

from ..circuits.wires import instructions
from ..errors import MagicWarning
from .fingerprint import digest


def check_noise(model: Any, circuit: QuantumCircuit, qubits: Sequence[int], readout: bool) -> str:
    """Warn about noise that will not be applied.

    Args:
        model: The ``NoiseModel``.
        circuit: The preparation, as it will run.
        qubits: The qubits that will be measured.
        readout: Whether the runner measures, and so applies readout error.

    Returns:
        A hash of the noise that will be applied.
    """
    everywhere, local = model._default_quantum_errors, model._local_quantum_errors
    applied, uncoupled, labelled = {}, set(), set()
    for step, wires in instructions(circuit):
        # Aer looks a labelled gate up by its label alone.
        name = (isinstance(step.operation, Gate) and step.label) or step.name
        error = local.get(name, {}).get(wires, everywhere.get(name))
        if error is not None:
            applied[name, wires] = error
        elif len(wires) > 1 and name in local:
            uncoupled.add(f"{name} on {wires}")
        elif name != step.name and (step.name in local or step.name in everywhere):
            labelled.add(f"{step.name} labelled {name!r}")
    relaxes = bool(model._custom_noise_passes) and "delay" in circuit.count_ops()
    misread = [model._local_readout_errors.get((q,), model._default_readout_error) for q in qubits]
    gate_noise = sorted({*everywhere, *local} - {"measure"})
    if uncoupled:
        _warn(
            f"the noise model has no error for {', '.join(sorted(uncoupled)[:4])}, so it runs "
            "without noise; pass backend= to lay the circuit out on the device's coupled pairs"
        )
    elif labelled:
        _warn(
            f"{', '.join(sorted(labelled)[:4])} runs without noise: Aer gives a labelled gate "
            "only the errors of its label; remove the label"
        )
    elif gate_noise and not applied and not relaxes:
        _warn(
            "the noise model touched no gate of the circuit: it has errors for "
            f"{', '.join(map(repr, gate_noise))}, and the circuit runs "
            f"{', '.join(map(repr, circuit.count_ops())) or 'nothing'}"
        )
    elif not gate_noise and not relaxes and not readout:
        _warn("Aer's EstimatorV2 applies no readout error, and the noise model has no other")
    channels = [(key, _channel(error)) for key, error in sorted(applied.items())]
    return digest(
        channels, [error and np.round(error.probabilities, 12).tolist() for error in misread]
    )


def _channel(error: Any) -> list[Any]:
    """Describe an error by its numbers. Its id is random."""
    if error.num_qubits > 2:
        return list(np.round(error.probabilities, 9).tolist())
    return list((np.round(error.to_quantumchannel().data, 9) + 0.0).tolist())


def _warn(message: str) -> None:
    warnings.warn(message, MagicWarning, stacklevel=2)
