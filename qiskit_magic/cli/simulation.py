"""A circuit under ``--noise`` or on ``--backend``, the same for exact values and for shots."""

import difflib
import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..circuits.channels import GateNoise, readout_model, with_gate_noise
from ..circuits.device import device_noise
from ..circuits.operations import MAX_OPERATIONS, Census
from ..circuits.reading import Reading, read_circuit
from ..errors import InputError, LimitError
from ..foreign import CIRCUIT_LAYOUT, NoiseModel
from ..states.choice import Effort, StateChoice
from ..studies.noisy_state import NoisyState

_WIDEST_MATRIX = 9


@dataclass(frozen=True)
class Simulation:
    """A circuit, its noise and the choice of its state.

    Attributes:
        circuit: The circuit of the file.
        channels: The noise of ``--noise``.
        choice: Which state is meant, with its qubits named, and with the device of ``--backend``.
        reading: What the circuit means under those options, before any of this noise.
    """

    circuit: QuantumCircuit
    channels: GateNoise
    choice: StateChoice
    reading: Reading

    @property
    def white(self) -> float:
        """The share of white noise in the finished state."""
        return 1 - math.prod(1 - p for name, p, _ in self.channels if name == "white")

    def noisy(self, *, sampled: bool = False, labelled: bool = False) -> QuantumCircuit:
        """Return the circuit with the channels after each gate.

        The final measurements are settled first, so that no channel makes one a mid-circuit one.
        """
        channels = [channel for channel in self.channels if channel[0] not in ("readout", "white")]
        if not channels:
            return self.circuit
        if Census(self.circuit).count * (1 + len(channels)) > MAX_OPERATIONS // 2:
            most = MAX_OPERATIONS // 2 // (1 + len(channels))
            raise LimitError(f"with this --noise, a circuit is limited to {most:,} gates")
        noisy = with_gate_noise(self.reading.circuit, channels, sampled, labelled)
        for wire, bit in self.reading.final:
            noisy.measure(wire, bit)
        CIRCUIT_LAYOUT.set(noisy, self.circuit.layout)
        return noisy

    def exact(self, effort: Effort) -> tuple[Any, StateChoice]:
        """Return the state and its choice, for the quantifiers."""
        if not self.white:
            return self.noisy(), self.choice
        return NoisyState(self.noisy(), "white", self.choice, effort).at(self.white), StateChoice()

    def without_white(self, work: str) -> QuantumCircuit:
        """Return the noisy circuit, for work that needs all the noise to stand in it."""
        if self.white:
            raise InputError(
                f"{work} does not take white noise; depolarizing noise acts on each gate"
            )
        return self.noisy(labelled=True)

    def readout_model(self) -> NoiseModel | None:
        """Return the readout error of ``--noise``."""
        return readout_model([(up, down) for name, up, down in self.channels if name == "readout"])

    def for_shots(self, resumed: str | None = None) -> tuple[QuantumCircuit, Any, StateChoice]:
        """Return the circuit to measure, the simulator, and the choice of the state.

        Args:
            resumed: The fingerprint of the circuit of a run that is to go on.
        """
        from qiskit_aer import AerSimulator

        from ..execution.source import read_source
        from ..execution.wires import random_steps

        if device := self.choice.backend:
            runner = AerSimulator.from_backend(device, noise_model=None)
            placed = self.choice.replace(backend=runner).read(self.circuit, warn=False).source
            runner.set_options(noise_model=device_noise(device, placed))
            return self.circuit, runner, self.choice.replace(backend=None)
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
        if model := self.readout_model():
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
