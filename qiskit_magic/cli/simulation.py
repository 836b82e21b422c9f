"""A circuit under ``--noise`` or on ``--backend``, the same for exact values and for shots."""

import math
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..circuits.channels import GateNoise, readout_model, with_gate_noise
from ..circuits.layout import physical_qubits
from ..circuits.operations import MAX_OPERATIONS, Census
from ..circuits.reading import Reading, read_circuit
from ..errors import InputError, LimitError
from ..states.prepare import prepare_state
from ..states.prepared import PreparedState
from ..studies.channels import NoisyState

_WIDEST_MATRIX = 9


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
    channels: GateNoise
    device: Any
    chosen: dict[str, Any]
    reading: Reading

    @property
    def white(self) -> float:
        """The share of white noise in the finished state."""
        return 1 - math.prod(1 - p for name, p, _ in self.channels if name == "white")

    def noisy(self, *, sampled: bool = False) -> QuantumCircuit:
        """Return the circuit with the channels after each gate.

        The final measurements are settled first, so that no channel makes one a mid-circuit one.
        """
        channels = [channel for channel in self.channels if channel[0] not in ("readout", "white")]
        if not channels:
            return self.circuit
        if Census(self.circuit).count * (1 + len(channels)) > MAX_OPERATIONS // 2:
            most = MAX_OPERATIONS // 2 // (1 + len(channels))
            raise LimitError(f"with this --noise, a circuit is limited to {most:,} gates")
        noisy = with_gate_noise(self.reading.circuit, channels, sampled)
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
        if model := readout_model(flips):
            settings["noise_model"] = model
        return circuit, AerSimulator(**settings), self.chosen | own
