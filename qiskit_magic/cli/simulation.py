"""A circuit under ``--noise`` or on ``--backend``, the same for exact values and for shots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import ControlFlowOp, Gate, QuantumCircuit

from ..circuits.layout import physical_qubits
from ..circuits.operations import MAX_OPERATIONS, STANDARD, Census
from ..circuits.reading import Reading, read_circuit
from ..errors import InputError, LimitError
from ..states.prepare import prepare_state
from ..states.prepared import PreparedState
from ..studies import named_noises
from ..studies.channels import NoisyState

# A name, and its probabilities after a gate on one qubit and on several.
Channels = Sequence[tuple[str, float, float]]

_WIDEST_GATE = 3
_WIDEST_MATRIX = 9
_WHOLE_GATES = {*STANDARD, "unitary"}


@dataclass(frozen=True)
class Simulation:
    """A circuit, its noise and the choice of its state.

    Attributes:
        circuit: The circuit of the file.
        channels: The noise of ``--noise``.
        device: The device of ``--backend``, if any.
        chosen: The library's ``qubits``, and its ``postselect``, ``code`` and ``twirl`` if given.
        reading: What the circuit means under those options, before any of this noise.
    """

    circuit: QuantumCircuit
    channels: Channels
    device: Any
    chosen: dict[str, Any]
    reading: Reading

    @property
    def white(self) -> float:
        """The share of white noise in the finished state."""
        return 1 - math.prod(1 - p for name, p, _ in self.channels if name == "white")

    def noisy(self, *, sampled: bool = False) -> QuantumCircuit:
        """Return the circuit with the channels after each gate.

        They go into the circuit and not into a ``NoiseModel``, which would also apply them to the
        basis changes before the shots, and would lose them on any gate that Aer must translate.
        The final measurements are settled first, so that no channel makes one a mid-circuit one.
        """
        channels = [channel for channel in self.channels if channel[0] not in ("readout", "white")]
        if not channels:
            return self.circuit
        if Census(self.circuit).count * (1 + len(channels)) > MAX_OPERATIONS // 2:
            most = MAX_OPERATIONS // 2 // (1 + len(channels))
            raise LimitError(f"with this --noise, a circuit is limited to {most:,} gates")
        noisy = _with_gate_noise(self.reading.circuit, channels, sampled)
        for wire, bit in self.reading.final:
            noisy.measure(wire, bit)
        noisy._layout = self.circuit.layout
        return noisy

    def prepare(self, **limits: Any) -> PreparedState:
        """Simulate the state exactly."""
        if self.white:
            return NoisyState(self.noisy(), "white", self.chosen, limits).at(self.white)
        if self.device is None and (noisy := self.noisy()) is not self.circuit:
            return prepare_state(noisy, **self.chosen, **limits)
        if self.device is None:
            return prepare_state(self.reading, code=self.chosen.get("code"), **limits)
        circuit, wires, model = self._on_device()
        options: dict[str, Any] = self.chosen | {
            "qubits": wires,
            "physical": True,
            "noise_model": model,
        }
        return prepare_state(circuit, **options, **limits)

    def numbered(self) -> tuple[QuantumCircuit, dict[str, Any]]:
        """Return a circuit on which the qubits keep their numbers, and the library's options.

        White noise is left out.
        """
        if self.device is None:
            return self.noisy(), self.chosen
        circuit, wires, model = self._on_device()
        if self.circuit.layout is not None:
            circuit._layout = self.circuit.layout
        if physical_qubits(circuit, self.reading.qubits) != wires:
            raise InputError("the circuit was transpiled for another device; give the original")
        return circuit, self.chosen | {"noise_model": model}

    def _on_device(self) -> tuple[QuantumCircuit, list[int], Any]:
        """Return the circuit as its shots would run, the wires of its state, and the noise."""
        from qiskit_aer.noise import NoiseModel

        from ..execution.preparation import prepare
        from ..execution.source import read_source

        source = read_source(self.circuit, self.chosen["qubits"], self.chosen.get("postselect"))
        placed = prepare(source, None, self.device)
        circuit = placed.circuit.copy()
        if not circuit.num_clbits:
            circuit.add_bits(self.circuit.clbits)
            for register in self.circuit.cregs:
                circuit.add_register(register)
        for wire, bit in placed.final:
            circuit.measure(wire, bit)
        return circuit, placed.qubits, NoiseModel.from_backend(self.device)

    def for_shots(self, resumed: str | None = None) -> tuple[QuantumCircuit, Any, dict[str, Any]]:
        """Return the circuit to measure, the simulator, and the library's options.

        Args:
            resumed: The fingerprint of the circuit of a run that is to go on.
        """
        from qiskit_aer import AerSimulator

        from ..execution.source import read_source
        from ..execution.wires import random_steps

        if self.device is not None:
            return self.circuit, AerSimulator.from_backend(self.device), self.chosen
        # Past the width of a density matrix, drawing Paulis is much faster than applying Kraus
        # operators. But a run of format version 1 has those, and must go on with them.
        sampled = self.circuit.num_qubits > _WIDEST_MATRIX
        if sampled and resumed:
            sampled = read_source(self.noisy(), self.chosen["qubits"]).fingerprint != resumed
        circuit = self.noisy(sampled=sampled)
        own: dict[str, Any] = {}
        if self.white:
            circuit, own = NoisyState(circuit, "white", self.chosen, {}).to_measure(self.white)
        settings: dict[str, Any] = {}
        # Left to choose, Aer runs a circuit that holds channels once for each shot.
        if circuit.num_qubits <= _WIDEST_MATRIX and not circuit.has_control_flow_op():
            steps = random_steps(read_circuit(circuit, warn=False).circuit)
            if "channel" in steps and "measure" not in steps:
                settings["method"] = "density_matrix"
        flips = [(up, down) for name, up, down in self.channels if name == "readout"]
        if model := named_noises.readout_model(flips):
            settings["noise_model"] = model
        return circuit, AerSimulator(**settings), self.chosen | own


def _with_gate_noise(circuit: QuantumCircuit, channels: Channels, sampled: bool) -> QuantumCircuit:
    noisy = circuit.copy_empty_like()

    def append(part: QuantumCircuit, qubits: Any, clbits: Any) -> None:
        wires = dict(zip((*part.qubits, *part.clbits), (*qubits, *clbits), strict=True))
        for step in part.data:
            operation = step.operation
            on, bits = [wires[q] for q in step.qubits], [wires[c] for c in step.clbits]
            if isinstance(operation, ControlFlowOp):
                blocks = [_with_gate_noise(x, channels, sampled) for x in operation.blocks]
                noisy.append(operation.replace_blocks(blocks), on, bits)
                continue
            is_whole = operation.name in _WHOLE_GATES and len(on) <= _WIDEST_GATE
            if not is_whole and (inner := getattr(operation, "definition", None)) is not None:
                append(inner, on, bits)
                continue
            noisy.append(operation, on, bits)
            for name, single, several in channels if on and isinstance(operation, Gate) else ():
                if strength := single if len(on) == 1 else several:
                    joint = name == "depolarizing" and len(on) <= _WIDEST_GATE
                    for group in [on] if joint else [[qubit] for qubit in on]:
                        error = named_noises.instruction(
                            name, strength, len(group), sampled=sampled
                        )
                        noisy.append(error, group, copy=False)

    append(circuit, noisy.qubits, noisy.clbits)
    return noisy
