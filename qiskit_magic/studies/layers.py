"""Magic after each layer of a circuit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..errors import InputError, warn_user
from ..progress import Progress
from ..quantifiers.stopping import TOL
from ..states.prepare import PreparedState, prepare_state
from .channels import reusable
from .solving import DEFAULT_QUANTITIES, Quantities, Solver
from .table import Study

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit

    Layer = list[CircuitInstruction]


def magic_by_layer(
    circuit: QuantumCircuit,
    *,
    layers: Literal["depth", "barriers"] = "depth",
    quantities: Quantities = DEFAULT_QUANTITIES,
    qubits: Iterable[int] | None = None,
    noise_model: Any = None,
    tol: float = TOL,
    time_limit: float | None = None,
    progress: Progress = None,
    executor: Executor | None = None,
    allow_long: bool = False,
) -> Study:
    """Follow the magic of a circuit's state from layer to layer.

    Each row is the state after a layer and its noise, averaged over resets and mid-circuit
    measurements. Final measurements are left out. Ctrl-C returns the rows that are finished.

    Args:
        circuit: The circuit. If it was transpiled, its layout is followed.
        layers: ``"depth"`` puts each instruction in the earliest layer that its wires and the
            barriers allow. ``"barriers"`` ends a layer at each barrier, on the qubits that it
            spans.
        quantities: As for :func:`sweep_noise`.
        qubits: The qubits to keep, in order.
        noise_model: An Aer noise model for the circuit.
        tol: The relative gap between the bounds at which each solve stops.
        time_limit: Seconds for each solve. One that runs out leaves wider bounds.
        progress: Whether to show a bar. By default one appears on long work.
        executor: Spreads the states over processes or machines.
        allow_long: Consent to seven or eight qubits without a time limit.

    Returns:
        A table that begins with the columns ``layer`` and ``operations``. Layer 0 is the state
        before any gate, and the last is the state of the whole circuit.

    Raises:
        InputError: If the circuit or an argument is invalid.
        LimitError: If a state is too large.
    """
    from qiskit import QuantumCircuit

    from ..circuits.layout import physical_qubits

    solver = Solver(quantities, tol, time_limit, progress, executor, allow_long)
    check_layers(layers)
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"only a QuantumCircuit has layers, not a {type(circuit).__name__}")
    qubits = reusable(qubits)
    places = physical_qubits(circuit, qubits)
    options = {"noise_model": noise_model, **solver.limits}
    last = prepare_state(circuit, qubits=qubits, **options)
    solver.check(last)
    _warn_if_routed(circuit, places)
    body, final = _before_final_measurements(circuit)
    parts = _cut(body, layers == "barriers")

    def states() -> Iterator[PreparedState]:
        for start in _beginnings(circuit, parts, final):
            yield prepare_state(start, qubits=places, physical=True, warn=False, **options)
        yield last

    heads = [{"layer": i, "operations": _names(part)} for i, part in enumerate([[], *parts])]
    return solver.study("layers", "layer", heads, solver.run(states(), len(heads)))


def check_layers(layers: Any) -> None:
    """Refuse an unknown way of cutting a circuit into layers."""
    if not isinstance(layers, str) or layers not in ("depth", "barriers"):
        raise InputError(f'layers must be "depth" or "barriers", not {layers!r}')


def _classical(instruction: CircuitInstruction) -> set[Any]:
    """Return the bits and variables that an instruction touches. A store lists none itself."""
    from qiskit.circuit import ClassicalRegister
    from qiskit.circuit.classical import expr

    operation, wires = instruction.operation, set(instruction.clbits)
    names = ("lvalue", "rvalue") if operation.name == "store" else ()
    if instruction.is_control_flow():
        names = ("condition", "target")
        wires.update(operation.iter_captured_vars())
    for node in (getattr(operation, name, None) for name in names):
        for var in expr.iter_vars(node) if isinstance(node, expr.Expr) else ():
            held = var if var.standalone else var.var
            wires.update(held if isinstance(held, ClassicalRegister) else [held])
    return wires


def _before_final_measurements(circuit: QuantumCircuit) -> tuple[Layer, set[int]]:
    """Drop the final measurements, and the delays after them.

    Returns:
        The other instructions, and the ids of the blocks among them on which nothing depends.
    """
    busy: set[Any] = set()
    waits: dict[Any, Layer] = {}
    dropped: set[int] = set()
    final: set[int] = set()
    for instruction in reversed(instructions := list(circuit.data)):
        wires = _classical(instruction).union(instruction.qubits)
        if instruction.name == "delay":
            waits.setdefault(instruction.qubits[0], []).append(instruction)
        elif instruction.name.startswith("measure") and busy.isdisjoint(wires):
            dropped.update(map(id, [instruction, *waits.pop(instruction.qubits[0], [])]))
        elif instruction.name != "barrier":
            if busy.isdisjoint(wires):
                final.add(id(instruction))
            busy.update(wires)
            if instruction.name.startswith("measure"):
                busy.difference_update(instruction.clbits)
    kept = [instruction for instruction in instructions if id(instruction) not in dropped]
    return kept, final


def _cut(body: Layer, at_barriers: bool) -> list[Layer]:
    """Put each instruction in its earliest layer, so that only the order on each wire counts."""
    depths: dict[Any, int] = {}
    parts: dict[int, Layer] = {}
    for instruction in body:
        wires = _classical(instruction).union(instruction.qubits)
        depth = max((depths.get(wire, 0) for wire in wires), default=0)
        if not (is_barrier := instruction.name == "barrier"):
            parts.setdefault(depth, []).append(instruction)
        depths.update(dict.fromkeys(wires, depth + (is_barrier == at_barriers)))
    return [parts[depth] for depth in sorted(parts)]


def _beginnings(
    circuit: QuantumCircuit, parts: list[Layer], final: set[int]
) -> Iterator[QuantumCircuit]:
    """Yield the circuit up to the start of each layer."""
    from qiskit.quantum_info import Kraus

    # A measurement that the cut leaves last would pass for a final one, and be ignored.
    keep_measurement = Kraus([np.eye(2)]).to_instruction()
    start = circuit.copy_empty_like()
    for part in parts:
        yield start
        for instruction in part:
            start.append(instruction, copy=False)
            if instruction.clbits and id(instruction) not in final:
                for qubit in instruction.qubits:
                    start.append(keep_measurement, [qubit])


def _names(part: Layer) -> str:
    counts = Counter(sorted(instruction.name for instruction in part))
    return ", ".join(name if count == 1 else f"{count} {name}" for name, count in counts.items())


def _warn_if_routed(circuit: QuantumCircuit, places: list[int]) -> None:
    """Warn if routing may have held other qubits in these places part of the way."""
    if circuit.layout is None:
        return
    moves = circuit.layout.routing_permutation()
    users = set(circuit.layout.final_index_layout())
    on = ({circuit.find_bit(q).index for q in i.qubits} for i in circuit if i.name != "barrier")
    through_ancillas = any(len(qubits) > 1 and qubits - users for qubits in on)
    if through_ancillas or (set(places) != users and moves != sorted(moves)):
        warn_user(
            f"routing moves the qubits, and the rows follow the device's qubits {places}, where "
            "yours end; before the last layer they may hold others, so to follow your own qubits "
            "pass a circuit that needs no routing"
        )
