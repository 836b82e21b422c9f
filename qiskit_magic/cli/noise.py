"""The noise of ``--noise`` and the devices of ``--backend``."""

import difflib
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import ControlFlowOp, Gate, Instruction, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Kraus, pauli_basis

from ..errors import InputError, LimitError

# A name, and its probabilities after a gate on one qubit and on several.
Channels = Sequence[tuple[str, float, float]]

_WIDEST_GATE = 3
_WIDEST_MATRIX = 9
_MAX_STEPS = 1_000_000
_WHOLE_GATES = {*get_standard_gate_name_mapping(), "unitary"}


def with_gate_noise(circuit: QuantumCircuit, channels: Channels) -> QuantumCircuit:
    """Return the circuit with the channels after each gate.

    They go into the circuit and not into a ``NoiseModel``, which would also apply them to the
    basis changes before the shots, and would lose them on any gate that Aer must translate. So
    the exact values and the shots are of the same state.
    """
    channels = tuple(channel for channel in channels if channel[0] != "readout")
    if not channels:
        return circuit
    noisy = circuit.copy_empty_like()
    _append_noisy(noisy, circuit, noisy.qubits, noisy.clbits, channels)
    return noisy


def simulator(circuit: QuantumCircuit, channels: Channels, device: Any) -> Any:
    """Return Aer as a device, or else with the readout error among the channels."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, ReadoutError

    from ..circuits.wires import random_steps, without_final_measurements

    if device is not None:
        return AerSimulator.from_backend(device)
    settings: dict[str, Any] = {}
    # Left to choose, Aer runs a circuit that holds channels once for each shot.
    if circuit.num_qubits <= _WIDEST_MATRIX and not circuit.has_control_flow_op():
        steps = random_steps(without_final_measurements(circuit))
        if "channel" in steps and "measure" not in steps:
            settings["method"] = "density_matrix"
    matrix = np.eye(2)
    for name, up, down in channels:
        if name == "readout":
            matrix = matrix @ [[1 - up, up], [down, 1 - down]]
    if not np.array_equal(matrix, np.eye(2)):
        settings["noise_model"] = NoiseModel()
        settings["noise_model"].add_all_qubit_readout_error(ReadoutError(matrix))
    return AerSimulator(**settings)


@cache
def fake_backend(name: str) -> Any:
    """Return the fake IBM device called ``manila``, ``fake_manila`` or ``FakeManilaV2``."""
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise InputError("--backend needs IBM's devices: pip install qiskit-ibm-runtime") from None

    def short(text: str) -> str:
        return re.sub("^fake|v2$", "", re.sub("[^a-z0-9]", "", text.lower()))

    devices = {
        short(title): device
        for title, device in vars(fake_provider).items()
        if isinstance(device, type) and getattr(device, "backend_name", None)
    }
    if (wanted := short(name)) in devices:
        return devices[wanted]()
    if wanted.startswith("ibm"):
        raise InputError(
            f"--backend takes simulated devices, and {name!r} names a real one; leave out the "
            "prefix to simulate it, or use --write-circuits or estimate_magic to run on it"
        )
    close = difflib.get_close_matches(wanted, devices, 1, 0.75)
    hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(sorted(devices))}"
    raise InputError(f"there is no device {name!r} for --backend; {hint}")


def on_device(circuit: QuantumCircuit, qubits: Any, device: Any) -> tuple[Any, list[int], Any]:
    """Return the circuit as it would run on a device, the qubits of its state, and the noise."""
    from qiskit_aer.noise import NoiseModel

    from ..execution.preparation import prepare, read_source

    placed = prepare(read_source(circuit, qubits), None, device)
    return placed.circuit, placed.qubits, NoiseModel.from_backend(device)


def _append_noisy(
    noisy: QuantumCircuit, part: QuantumCircuit, qubits: Any, clbits: Any, channels: Channels
) -> None:
    wires = dict(zip((*part.qubits, *part.clbits), (*qubits, *clbits), strict=True))
    for step in part.data:
        operation = step.operation
        on, bits = [wires[q] for q in step.qubits], [wires[c] for c in step.clbits]
        if len(noisy.data) > _MAX_STEPS:
            raise LimitError(f"--noise is limited to {_MAX_STEPS // 2:,} gates")
        if isinstance(operation, ControlFlowOp):
            blocks = [with_gate_noise(block, channels) for block in operation.blocks]
            noisy.append(operation.replace_blocks(blocks), on, bits)
            continue
        is_whole = operation.name in _WHOLE_GATES and len(on) <= _WIDEST_GATE
        if not is_whole and (inner := getattr(operation, "definition", None)) is not None:
            _append_noisy(noisy, inner, on, bits, channels)
            continue
        noisy.append(operation, on, bits)
        if not on or not isinstance(operation, Gate):
            continue
        for name, single, several in channels:
            if strength := single if len(on) == 1 else several:
                joint = name == "depolarizing" and len(on) <= _WIDEST_GATE
                for group in [on] if joint else [[qubit] for qubit in on]:
                    noisy.append(_channel(name, strength, len(group)), group)


@cache
def _channel(name: str, p: float, width: int) -> Instruction:
    if name == "amplitude-damping":
        operators = [np.diag([1, np.sqrt(1 - p)]), np.array([[0, np.sqrt(p)], [0, 0]])]
    else:
        weights = {"dephasing": [0, 0, 0, p], "bit-flip": [0, p, 0, 0]}.get(name)
        weights = weights or [p / 4**width] * 4**width
        weights[0] += 1 - p
        paulis = zip(weights, pauli_basis(width), strict=True)
        operators = [np.sqrt(weight) * pauli.to_matrix() for weight, pauli in paulis if weight]
    return Kraus(operators).to_instruction()
