"""What ``backend=`` means for exact values: the circuit as the device runs it, and its noise."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from qiskit.circuit import Barrier, QuantumCircuit
from qiskit.transpiler import Target

from ..foreign import CIRCUIT_LAYOUT, NoiseModel
from . import placement
from .layout import layout_between, physical_qubits
from .operations import kind_of, mapped, plain
from .outline import Node, outline, rebuilt


def on_device(
    circuit: QuantumCircuit, backend: Any, kept: Sequence[int]
) -> tuple[QuantumCircuit, list[int]]:
    """Place a circuit as its shots would be. Return it with its layout, and where each wire ends.

    Args:
        circuit: The circuit, without final measurements. Channels may stand in it.
        backend: A backend or a target.
        kept: The wires of the state.
    """
    target = placement.target_for(circuit, backend, placement.device_target(backend))
    body, tail = _split_off_tail(plain(circuit, target.operation_names), kept)
    # A transpiler knows no channels, but it carries a barrier along with its qubits.
    channels: dict[str, Any] = {}

    def hidden(operation: Any) -> Barrier | None:
        if kind_of(operation) != "channel":
            return None
        label = f"channel {len(channels)} of qiskit-magic"
        channels[label] = operation
        return Barrier(operation.num_qubits, label)

    read = [*kept, *(wire for node in tail for wire in node.qubits)]
    before, body = circuit.layout, mapped(body, hidden)
    CIRCUIT_LAYOUT.set(body, None)
    placed, ends, starts = placement.place(body, backend, target, read, before is not None)
    placed = mapped(placed, lambda operation: channels.get(getattr(operation, "label", None) or ""))
    for node in tail:
        wires = [placed.qubits[ends[wire]] for wire in node.qubits]
        placed._append(node.instruction.replace(qubits=wires))

    layout = before
    if starts is not None:
        first = before.initial_index_layout(filter_ancillas=True) if before else range(len(ends))
        last = [ends[wire] for wire in physical_qubits(circuit)]
        inputs = (
            sorted(before.input_qubit_mapping, key=before.input_qubit_mapping.get)
            if before
            else circuit.qubits
        )
        layout = layout_between(placed, [starts[x] for x in first], last, inputs[: len(last)])
    CIRCUIT_LAYOUT.set(placed, layout)
    return placed, ends


def _split_off_tail(
    circuit: QuantumCircuit, kept: Sequence[int]
) -> tuple[QuantumCircuit, list[Node]]:
    """Set apart the measurements and stores that only select, which a run does after routing."""
    body: list[Node] = []
    tail: list[Node] = []
    busy, used = set(kept), 0
    for node in reversed(outline(circuit)):
        bits = node.reads | node.writes
        if node.kind in ("measure", "store") and busy.isdisjoint(node.qubits) and not bits & used:
            tail.append(node)
            continue
        body.append(node)
        busy.update(() if node.kind == "barrier" else node.qubits)
        used |= bits
    return rebuilt(circuit, reversed(body)), tail[::-1]


def device_noise(backend: Any, circuit: QuantumCircuit) -> NoiseModel:
    """Return ``NoiseModel.from_backend``, for just the qubits and pairs that a placed circuit uses.

    An Aer simulator that has a noise model gives that one.
    """
    from qiskit_aer.noise import NoiseModel

    own = getattr(getattr(backend, "options", None), "noise_model", None)
    if isinstance(own, NoiseModel):
        return own
    whole = placement.device_target(backend)
    steps = placement.instructions(circuit)
    used = {on for step, on in steps if kind_of(step.operation) not in ("delay", "directive")}
    used |= {(wire,) for on in (*used, physical_qubits(circuit)) for wire in on}
    part = Target(num_qubits=whole.num_qubits, dt=whole.dt, qubit_properties=whole.qubit_properties)
    for name in whole.operation_names:
        if properties := {on: each for on, each in whole[name].items() if on in used}:
            part.add_instruction(whole.operation_from_name(name), properties, name=name)
    # These are all the attributes that Aer reads of a backend.
    names = list(whole.operation_names)
    device = SimpleNamespace(version=2, target=part, operation_names=names, dt=whole.dt)
    return NoiseModel.from_backend(device)
