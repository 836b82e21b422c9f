"""From the user's circuit to the one that a runner is given, with every refusal that needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from ..circuits import placement
from ..circuits.noise import Noise, twirled_channels
from ..circuits.operations import plain
from ..circuits.outline import circuit_light_cone
from ..errors import InputError, Remedy
from ..measurements.checks import shown
from . import simulators, wires
from .drawn import can_draw
from .fingerprint import digest, fingerprint
from .providers import provider_of
from .runners import RunnerInfo
from .simulators import aer_instructions, runner_target
from .source import IN_CIRCUIT, MeasuredCircuit, measured_bits

#: The device that is recorded for shots without noise.
IDEAL = "an ideal simulator"
_HELPER_LABEL = "qiskit-magic basis"
# Making a basis ready for drawing takes as long as about so many shots of a matrix product state.
_FEWEST_DRAWN_SHOTS = 10


@dataclass(frozen=True)
class Preparation:
    """The state's circuit, ready for a runner.

    Attributes:
        circuit: The circuit in the target's gates, without final measurements.
        qubits: The wires of ``circuit`` to measure, qubit 0 of the state first.
        target: What the runner can run.
        layout: The device qubit on which each qubit starts, where that was chosen here.
        device: What it runs on, noise included; None if the runner does not tell.
        method: The method that Aer must be told to use, if any.
        shot_by_shot: Whether Aer may simulate each shot on its own.
        source: What was asked for, with the classical bits that are recorded.
        final: The wires of ``circuit`` that are measured at the end into those bits.
        helper_label: The label that keeps a noise model away from the basis changes, if any.
        last_stage: The provider's transpiler plugin that every whole circuit must go through.
        needs_gate: Whether a circuit without any gate would be moved to other qubits.
        is_drawn: Whether the package draws the shots in Aer's place.
        is_old: Whether a run of format version 1 goes on. Its circuits stay as they were: with
            every register, and with noise on the basis changes.
    """

    circuit: QuantumCircuit
    qubits: list[int]
    target: Target
    layout: list[int] | None
    device: str | None
    method: str | None = None
    shot_by_shot: bool = False
    source: MeasuredCircuit | None = None
    final: Sequence[tuple[int, int]] = ()
    helper_label: str | None = None
    last_stage: str | None = None
    needs_gate: bool = False
    is_drawn: bool = False
    is_old: bool = True  # For pickles that lack the field.

    @property
    def clbits(self) -> str:
        """The letters of the source's ``clbits``, or nothing if no bit is read from the shots."""
        return self.source.clbits if self.source and measured_bits(self.source.clbits) else ""

    def placed_on(self, backend: Any) -> Any:
        """Return the backend if it is a device, whose qubits and their errors differ."""
        return backend if placement.is_device(self.target) else None

    def facts(self, runner: str | None, keeps_qubits: bool = True) -> dict[str, Any]:
        """Return what is recorded with the shots, and compared when a run is resumed."""
        assert self.source is not None
        on_device = keeps_qubits and placement.is_device(self.target)
        return {
            "data": "counts",
            "runner": runner,
            "device": self.device,
            "layout": self.layout,
            "physical_qubits": self.qubits if on_device else None,
            "clbits": self.clbits,
            "final": [list(pair) for pair in self.source.final],
            "twirl": self.source.twirl,
        }


def prepare(
    source: MeasuredCircuit,
    runner: RunnerInfo | None,
    backend: Any,
    ledger: Mapping[str, Any] | None = None,
    shots: object = None,
    may_set_method: bool = True,
) -> Preparation:
    """Transpile a source for a runner, or for a backend alone.

    The runner is None if the user will run the circuits, and Aer's method may then not be set.
    The layout in the ``ledger`` of a resumed run is used again: a device's errors change from day
    to day, and with them the best qubits. The ``shots`` of a basis help to choose a simulation.
    """
    device = runner.backend if runner and backend is None else backend
    usual = runner_target(runner) if backend is None else placement.device_target(backend)
    target = placement.target_for(source.circuit, device, usual)
    noise = None if runner is None or runner.noise_model is None else Noise(runner.noise_model)
    if noise and backend is None and not placement.is_device(target):
        circuit, ends, layout = source.circuit, list(range(source.circuit.num_qubits)), None
    else:
        selected = source.recording(set(source.selection)).final
        read = [*source.qubits, *(wire for wire, _ in selected)]
        circuit, ends, layout = placement.place(
            source.circuit, device, target, read, source.is_placed, (ledger or {}).get("layout")
        )
        if noise:
            simulators.warn_of_lost_labels(noise, source.circuit, circuit)
    if runner is not None and runner.kind == "estimator":
        source = source.recording(set())
    elif runner is not None and runner.is_simulated and ledger is None:
        source = _affordable(source, runner, circuit, ends)
    placed = Preparation(
        circuit,
        [ends[wire] for wire in source.qubits],
        target,
        layout,
        getattr(backend, "name", None),
        source=source,
        final=[(ends[wire], bit) for wire, bit in source.final],
        last_stage=placement.plugin(device, "scheduling"),
        needs_gate=provider_of(device).needs_gate,
        is_old=ledger is not None and "clbits" not in ledger,
    )
    if runner is None:
        return placed
    own = runner.backend and placement.target_for(circuit, device, runner_target(runner))
    if own and placement.is_device(own) and not placement.fits(circuit, own):
        raise InputError(
            f"backend is not the device of {runner.name}, which is {shown(runner.backend.name)}",
            Remedy("leave it out, with {}", backend=None),
        )
    if runner.is_simulated:
        return _for_simulator(placed, runner, noise, shots, may_set_method)
    simulators.refuse_branches(runner, circuit, wires.random_steps(circuit))
    if own and not placement.fits(circuit, own):
        placed = replace(placed, circuit=placement.translate(circuit, own)[0], target=own)
    return replace(placed, device=_device_name(runner, backend))


def _cone(source: MeasuredCircuit, circuit: QuantumCircuit, read: Sequence[int]) -> QuantumCircuit:
    """Drop what can reach neither the wires that are read nor the recorded bits."""
    inside = [bit for bit, letter in enumerate(source.clbits) if letter.lower() == IN_CIRCUIT]
    return circuit_light_cone(circuit, read, inside)


def _affordable(
    source: MeasuredCircuit, runner: RunnerInfo, circuit: QuantumCircuit, ends: Sequence[int]
) -> MeasuredCircuit:
    """Record only the selected bits, if the others would make the simulation much wider."""
    selected = source.recording(set(source.selection))
    if selected.clbits == source.clbits:
        return source
    cones = []
    for each in (selected, source):
        read = [ends[wire] for wire in (*each.qubits, *(wire for wire, _ in each.final))]
        cone = _cone(each, circuit, read)
        cones.append((cone, wires.active_qubits(cone, read)))
    needed, whole = (len(active) for _, active in cones)
    room = max(simulators.WIDEST_NOISY_SAMPLING, needed + 2)
    if runner.simulator_option("method") in (simulators.MATRIX_PRODUCT_STATE, "stabilizer") or all(
        simulators.suits_matrix_products(runner, *cone) for cone in cones
    ):
        room = max(room, 2 * needed)
    return source if whole <= room else selected


def _for_simulator(
    placed: Preparation,
    runner: RunnerInfo,
    noise: Noise | None,
    shots: object,
    may_set_method: bool,
) -> Preparation:
    source, target, qubits, final = placed.source, placed.target, placed.qubits, placed.final
    assert source is not None
    circuit = placed.circuit if noise else plain(placed.circuit)  # A model may name the variants.
    read = [*qubits, *(wire for wire, _ in final)]
    if noise:  # The model's gates may be narrower than the circuit's, and so may their cone.
        circuit = noise.translate(circuit, aer_instructions(runner.simulator_option("method")))
    if placed.is_old and circuit.has_control_flow_op():
        # The noise on all of these is in the run's hash.
        steps_on = (on for x, on in placement.instructions(circuit) if x.name not in wires.PASSIVE)
        circuit = circuit_light_cone(circuit, [*read, *(wire for on in steps_on for wire in on)])
    else:
        circuit = _cone(source, circuit, read)
    steps, active = wires.random_steps(circuit), wires.active_qubits(circuit, read)
    simulators.refuse_branches(runner, circuit, steps)

    noisy, chosen = not runner.is_ideal, None
    is_slow = len(active) > simulators.WIDEST_NOISY_SAMPLING and (noisy or bool(steps))
    is_shallow = may_set_method and simulators.suits_matrix_products(runner, circuit, active)
    if is_shallow and isinstance(shots, int) and shots < _FEWEST_DRAWN_SHOTS:
        is_slow = False
    twirled = twirled_channels(circuit) if source.twirl else circuit
    is_drawn = may_set_method and is_slow and can_draw(runner, twirled, read)
    if runner.is_gaussian and runner.family == "aer" and (noisy or steps):
        chosen = "density_matrix"
    elif is_shallow and not is_drawn:
        chosen = simulators.MATRIX_PRODUCT_STATE
    method = chosen or runner.simulator_option("method")
    own = runner_target(runner, chosen)
    if noise and chosen:
        circuit = noise.translate(circuit, aer_instructions(method))
    elif not noise and runner.backend is not None and not placement.fits(circuit, own):
        circuit, target = placement.translate(circuit, own)[0], own
    if noise and not placement.is_device(target):
        # The basis changes are free of noise, so they need not be in the model's gates.
        in_model = placed.is_old or {"rz", "sx"} <= set(own.operation_names)
        target = own if in_model else runner_target(None)
    if source.twirl:
        circuit = twirled_channels(circuit)

    device = _device_name(runner, None)
    if noise:
        applied = simulators.check_noise(noise, circuit, qubits, not runner.is_gaussian)
        device = f"{device} with noise {applied}"
    if runner.layer_noise:
        layers = [(x.operation.body, rates.to_sparse_list()) for x, rates in runner.layer_noise]
        device = f"{device} with layer noise {digest([(fingerprint(x), y) for x, y in layers])}"
    if not is_drawn:
        simulators.check_memory(runner, circuit, active, method)
    if runner.family == "statevector":
        circuit, target = wires.narrowed(circuit, active), own
        qubits = [active.index(wire) for wire in qubits]
        final = [(active.index(wire), bit) for wire, bit in final]
    elif runner.family == "runtime" and runner.kind == "estimator":
        circuit = simulators.for_local_runtime_estimator(circuit, active)
    sampled = method in (None, "automatic", "density_matrix")
    sampled = not noisy or (sampled and len(active) <= simulators.WIDEST_NOISY_SAMPLING)
    return replace(
        placed,
        circuit=circuit,
        qubits=qubits,
        target=target,
        device=device,
        method=chosen,
        shot_by_shot=runner.runs_on_aer and not is_drawn and (bool(steps) or not sampled),
        is_drawn=is_drawn,
        final=final,
        helper_label=_HELPER_LABEL if noise and not placed.is_old else None,
        last_stage=None,
    )


def _device_name(runner: RunnerInfo, backend: Any) -> str | None:
    if runner.is_ideal and (runner.is_aer or runner.family == "statevector"):
        return IDEAL
    name = getattr(backend if runner.backend is None else runner.backend, "name", None)
    return name if isinstance(name, str) else None
