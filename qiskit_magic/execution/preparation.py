"""From the user's circuit to the one that a runner is given, with every refusal that needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford
from qiskit.transpiler import Target

from ..circuits import wires
from ..circuits.layout import physical_qubits
from ..errors import InputError, LimitError
from ..measurements.checks import MAX_QUBITS, shown
from . import targets
from .fingerprint import digest, fingerprint
from .noise_check import check_noise
from .runners import Runner

# The local runtime Estimator measures, and so simulates shot by shot, every qubit of a circuit.
_WIDEST_LOCAL_RUNTIME_ESTIMATOR = 16
# Past this, Aer's automatic method may leave the density matrix for one trajectory a shot.
_WIDEST_NOISY_SAMPLING = 10
_AVERAGING = "Aer's SamplerV2 or an AerSimulator"


@dataclass(frozen=True)
class Source:
    """The state that the user asked about.

    Attributes:
        circuit: The circuit without its final measurements.
        qubits: The positions in it to measure.
        is_placed: Whether its qubits are already a device's.
    """

    circuit: QuantumCircuit
    qubits: list[int]
    is_placed: bool

    @property
    def fingerprint(self) -> str:
        """A hash of the circuit and the qubits."""
        return digest(fingerprint(self.circuit), self.qubits)


@dataclass(frozen=True)
class Preparation:
    """The state's circuit, ready for a runner.

    Attributes:
        circuit: The circuit in the target's gates, without measurements.
        qubits: The wires of ``circuit`` to measure, qubit 0 of the state first.
        target: What the runner can run.
        layout: The device qubit on which each qubit starts, where that was chosen here.
        device: What it runs on, noise included; None if the runner does not tell.
        density_matrix: Whether the simulator must be told to keep the whole density matrix.
        shot_by_shot: Whether Aer may simulate each shot on its own.
    """

    circuit: QuantumCircuit
    qubits: list[int]
    target: Target
    layout: list[int] | None
    device: str | None
    density_matrix: bool = False
    shot_by_shot: bool = False

    def facts(self, runner: str | None) -> dict[str, Any]:
        """Return what is recorded with the shots, and compared when a run is resumed."""
        on_device = targets.is_device(self.target)
        return {
            "data": "counts",
            "runner": runner,
            "device": self.device,
            "layout": self.layout,
            "physical_qubits": self.qubits if on_device else None,
        }


def read_source(circuit: Any, qubits: Any) -> Source:
    """Check a circuit and the qubits to measure."""
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(
            f"taking shots needs one QuantumCircuit, not {shown(circuit)}; "
            "magic_monotone takes states, and analyze_measurements takes counts"
        )
    if circuit.num_parameters:
        names = ", ".join(shown(parameter.name) for parameter in list(circuit.parameters)[:5])
        raise InputError(f"the circuit has unbound parameters ({names}); use assign_parameters")
    positions = physical_qubits(circuit, qubits)
    if len(positions) > MAX_QUBITS:
        raise LimitError(
            f"{len(positions)} qubits would be measured, and the limit is {MAX_QUBITS}; "
            "choose some of them with qubits="
        )
    bare = wires.without_final_measurements(circuit)
    for step, _ in wires.instructions(bare):
        if any(isinstance(x, float) and x - x != 0 for x in step.params):
            raise InputError(f"a parameter of {shown(step.name)} is NaN or infinite")
    return Source(bare, positions, circuit.layout is not None)


def prepare(
    source: Source, runner: Runner | None, backend: Any, layout: Sequence[int] | None = None
) -> Preparation:
    """Transpile a source for a runner, or for a backend alone.

    Args:
        source: The state.
        runner: The runner, or None if the user will run the circuits.
        backend: The device to transpile for, if the runner does not tell.
        layout: The layout of an earlier part of the same run. A device's errors change from
            day to day, and with them the best qubits.

    Raises:
        InputError: The runner cannot run the circuit, or would not give its average state.
        LimitError: The simulation would not fit in memory.
    """
    own = targets.runner_target(runner)
    target = own if backend is None else targets.device_target(backend)
    circuit, qubits, chosen = _place(source, target, layout)
    if runner is None:
        return Preparation(circuit, qubits, target, chosen, getattr(backend, "name", None))
    if runner.is_simulated:
        circuit = wires.light_cone(circuit, qubits)
    steps = wires.random_steps(circuit)
    _refuse_branches(runner, circuit, steps)
    noisy = runner.noise_model is not None or (runner.runs_on_aer and not runner.is_aer)
    dense = runner.is_gaussian and runner.family == "aer" and (noisy or bool(steps))
    own = targets.runner_target(runner, density_matrix=True) if dense else own
    if runner.backend is not None and not targets.fits(circuit, own):
        if targets.is_device(own):
            raise InputError(
                f"backend= is not the device of {runner.name}, which is "
                f"{shown(runner.backend.name)}; leave backend= out"
            )
        circuit, target = targets.translate(circuit, own)[0], own
    device = _device(runner, backend, circuit, qubits)
    active = wires.active_qubits(circuit, qubits)
    method = "density_matrix" if dense else runner.simulator_option("method")
    if runner.is_simulated:
        _check_memory(runner, circuit, active, method)
    if runner.family == "statevector":
        circuit, qubits = wires.narrowed(circuit, active), [active.index(q) for q in qubits]
        target = own
    elif runner.family == "runtime" and runner.kind == "estimator" and runner.is_simulated:
        circuit = _for_local_runtime_estimator(circuit, active)
    sampled = method in (None, "automatic", "density_matrix")
    sampled = not noisy or (sampled and len(active) <= _WIDEST_NOISY_SAMPLING)
    by_shot = runner.runs_on_aer and (bool(steps) or not sampled)
    return Preparation(circuit, qubits, target, chosen, device, dense, by_shot)


def _place(
    source: Source, target: Target, layout: Sequence[int] | None
) -> tuple[QuantumCircuit, list[int], list[int] | None]:
    circuit, qubits = source.circuit, source.qubits
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        way_out = (
            "; it was transpiled for another, so pass the original" if source.is_placed else ""
        )
        raise InputError(
            f"the circuit has {circuit.num_qubits} qubits and the device {target.num_qubits}"
            + way_out
        )
    if targets.fits(circuit, target):
        return circuit, qubits, None
    if not targets.is_device(target):
        layout = None
    elif source.is_placed:
        layout = range(circuit.num_qubits)
    elif layout is None:
        layout = targets.choose_layout(circuit, qubits, target)
    circuit, ends = targets.translate(circuit, target, layout)
    return circuit, [ends[q] for q in qubits], None if layout is None else list(layout)


def _refuse_branches(runner: Runner, circuit: QuantumCircuit, steps: set[str]) -> None:
    dynamic = circuit.has_control_flow_op()
    words = {"measure": "mid-circuit measurement", "reset": "reset", "channel": "noise channel"}
    if runner.family == "statevector" and (steps or dynamic):
        found = words[min(steps)] if steps else "control flow"
        raise InputError(
            f"{runner.name} follows one pure state, so it cannot give the average state of a "
            f"circuit with a {found}; use {_AVERAGING}"
        )
    if runner.is_gaussian and "measure" in steps:
        raise InputError(
            f"{runner.name} samples the branches of a mid-circuit measurement, and its errors "
            f"leave that noise out; use {_AVERAGING}"
        )
    if dynamic and runner.is_twirled:
        raise InputError(
            f"{runner.name} cannot twirl a circuit with control flow; "
            "use the runtime Sampler without twirling"
        )


def _for_local_runtime_estimator(circuit: QuantumCircuit, active: list[int]) -> QuantumCircuit:
    width = active[-1] + 1
    if width > _WIDEST_LOCAL_RUNTIME_ESTIMATOR:
        raise LimitError(
            "in local mode the runtime Estimator simulates idle qubits too, here all up to "
            f"qubit {width - 1}, which is more than it can hold; use the runtime Sampler or "
            "BackendEstimatorV2 on this device"
        )
    return wires.narrowed(circuit, range(width))


def _check_memory(runner: Runner, circuit: QuantumCircuit, active: list[int], method: Any) -> None:
    import psutil

    if method not in (None, "automatic", "statevector", "density_matrix"):
        return
    copies = 1 if runner.runs_on_aer else 3
    needed = copies * 16 * (4 if method == "density_matrix" else 2) ** len(active)
    if needed <= psutil.virtual_memory().available:
        return
    if method == "automatic" and _is_clifford(wires.narrowed(circuit, active)):
        return
    way_out = (
        "use Aer's SamplerV2 with its automatic method"
        if method == "density_matrix"
        else "use AerSimulator(method='matrix_product_state')"
    )
    raise LimitError(
        f"{runner.name} would have to simulate {len(active)} qubits, which does not fit in "
        f"memory; measure qubits that depend on fewer, or {way_out}"
    )


def _is_clifford(circuit: QuantumCircuit) -> bool:
    gates = QuantumCircuit(circuit.num_qubits)
    for step, places in wires.instructions(circuit):
        if step.name not in ("measure", "reset") and not step.is_control_flow():
            gates.append(step.operation, places)
    try:
        Clifford(gates)
    except QiskitError:
        return False
    return True


def _device(runner: Runner, backend: Any, circuit: QuantumCircuit, qubits: list[int]) -> str | None:
    """Name what the shots come from, and warn on the way about noise that is not applied."""
    if (model := runner.noise_model) is not None:
        noise = check_noise(model, circuit, qubits, readout=not runner.is_gaussian)
        return f"{runner.backend.name} with noise {noise}"
    if runner.is_aer or runner.family == "statevector":
        return "an ideal simulator"
    name = getattr(backend if runner.backend is None else runner.backend, "name", None)
    return name if isinstance(name, str) else None
