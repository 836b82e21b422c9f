"""A circuit under ``--noise`` or on ``--backend``, the same for exact values and for shots."""

import difflib
import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..circuits.channels import GateNoise, readout_model, with_gate_noise
from ..circuits.layout import physical_qubits
from ..circuits.operations import MAX_OPERATIONS, Census
from ..circuits.reading import Reading, read_circuit
from ..errors import InputError, LimitError
from ..foreign import CIRCUIT_LAYOUT
from ..states.choice import Effort, StateChoice
from ..studies.noisy_state import NoisyState

_WIDEST_MATRIX = 9


@dataclass(frozen=True)
class Simulation:
    """A circuit, its noise and the choice of its state.

    Attributes:
        circuit: The circuit of the file.
        channels: The noise of ``--noise``.
        device: The device of ``--backend``, if any.
        choice: Which state is meant, with its qubits named.
        reading: What the circuit means under those options, before any of this noise.
    """

    circuit: QuantumCircuit
    channels: GateNoise
    device: Any
    choice: StateChoice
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
        CIRCUIT_LAYOUT.set(noisy, self.circuit.layout)
        return noisy

    def exact(self, effort: Effort) -> tuple[Any, StateChoice]:
        """Return the state and its choice, for the quantifiers."""
        if self.white:
            state = NoisyState(self.noisy(), "white", self.choice, effort).at(self.white)
            return state, StateChoice()
        if self.device is None:
            return self.noisy(), self.choice
        circuit, wires, model = self._on_device()
        choice = self.choice.replace(qubits=wires, noise_model=model)
        return choice.read(circuit, physical=True), StateChoice(code=choice.code)

    def numbered(self) -> tuple[QuantumCircuit, StateChoice]:
        """Return a circuit on which the qubits keep their numbers, without white noise."""
        if self.device is None:
            return self.noisy(), self.choice
        circuit, wires, model = self._on_device()
        if self.circuit.layout is not None:
            CIRCUIT_LAYOUT.set(circuit, self.circuit.layout)
        if physical_qubits(circuit, self.reading.qubits) != wires:
            raise InputError("the circuit was transpiled for another device; give the original")
        return circuit, self.choice.replace(noise_model=model)

    def _on_device(self) -> tuple[QuantumCircuit, list[int], Any]:
        """Return the circuit as its shots would run, the wires of its state, and the noise."""
        from qiskit_aer.noise import NoiseModel

        from ..execution.preparation import prepare
        from ..execution.source import read_source

        source = read_source(self.circuit, self.choice.replace(twirl=False))
        placed = prepare(source, None, self.device)
        circuit = placed.circuit.copy()
        if not circuit.num_clbits:
            circuit.add_bits(self.circuit.clbits)
            for register in self.circuit.cregs:
                circuit.add_register(register)
        for wire, bit in placed.final:
            circuit.measure(wire, bit)
        return circuit, placed.qubits, NoiseModel.from_backend(self.device)

    def for_shots(self, resumed: str | None = None) -> tuple[QuantumCircuit, Any, StateChoice]:
        """Return the circuit to measure, the simulator, and the choice of the state.

        Args:
            resumed: The fingerprint of the circuit of a run that is to go on.
        """
        from qiskit_aer import AerSimulator

        from ..execution.source import read_source
        from ..execution.wires import random_steps

        if self.device is not None:
            return self.circuit, AerSimulator.from_backend(self.device), self.choice
        # Past the width of a density matrix, drawing Paulis is much faster than applying Kraus
        # operators. But a run of format version 1 has those, and must go on with them.
        sampled = self.circuit.num_qubits > _WIDEST_MATRIX
        if sampled and resumed:
            source = read_source(self.noisy(), StateChoice(qubits=self.choice.qubits))
            sampled = source.fingerprint != resumed
        circuit, choice = self.noisy(sampled=sampled), self.choice
        if self.white:
            circuit, choice = NoisyState(circuit, "white", choice, Effort()).to_measure(self.white)
        settings: dict[str, Any] = {}
        # Left to choose, Aer runs a circuit that holds channels once for each shot.
        if circuit.num_qubits <= _WIDEST_MATRIX and not circuit.has_control_flow_op():
            steps = random_steps(read_circuit(circuit, warn=False).circuit)
            if "channel" in steps and "measure" not in steps:
                settings["method"] = "density_matrix"
        flips = [(up, down) for name, up, down in self.channels if name == "readout"]
        if model := readout_model(flips):
            settings["noise_model"] = model
        return circuit, AerSimulator(**settings), choice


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
