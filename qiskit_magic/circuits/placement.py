"""Placing a circuit on a device or a simulator, once, without optimising it.

Every level above 0 cancels gates together with their noise, and levels 2 and 3 delete a T gate
that stands before a measurement. So only the choice of qubits comes from level 2.
"""

import math
import reprlib
from collections.abc import Iterator, Sequence
from typing import Any

from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ClassicalRegister,
    Gate,
    QuantumCircuit,
    Store,
)
from qiskit.exceptions import QiskitError
from qiskit.transpiler import StagedPassManager, Target, generate_preset_pass_manager

from ..errors import InputError
from .layout import unused_name
from .operations import defined_in as defined_in
from .operations import plain

_SEED = 0  # The same circuit must be routed the same way when a run is resumed.


def instructions(circuit: QuantumCircuit) -> Iterator[tuple[CircuitInstruction, tuple[int, ...]]]:
    """Yield each instruction with its qubits' numbers, also from inside control flow."""
    for step in circuit.data:
        wires = tuple(circuit.find_bit(q).index for q in step.qubits)
        yield step, wires
        for block in step.operation.blocks if step.is_control_flow() else ():
            for inner, places in instructions(block):
                yield inner, tuple(wires[place] for place in places)


def device_target(backend: Any) -> Target:
    """Return the target of a ``backend=`` argument."""
    target = backend if isinstance(backend, Target) else getattr(backend, "target", None)
    if not isinstance(target, Target):
        raise InputError(f"backend must be a BackendV2 or a Target, not {reprlib.repr(backend)}")
    return target


def target_for(circuit: QuantumCircuit, backend: Any, usual: Target) -> Target:
    """Return the target that a circuit must fit.

    On IQM's Star devices, ``move`` gates take states to resonators that the usual target omits.
    """
    if not defined_in(backend, "iqm.qiskit_iqm."):
        return usual
    routed = "move" in circuit.count_ops() or circuit.num_qubits > usual.num_qubits
    return backend.target_with_resonators if routed and backend.has_resonators() else usual


def plugin(backend: Any, stage: str) -> str | None:
    """Return the transpiler plugin that a backend names for a stage."""
    name = getattr(backend, f"get_{stage}_stage_plugin", None)
    return name() if callable(name) else None


def is_device(target: Target) -> bool:
    """Whether it matters which of the target's qubits are used."""
    return target.build_coupling_map() is not None


def fits(circuit: QuantumCircuit, target: Target) -> bool:
    """Whether the target can run the circuit as it stands."""
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        return False
    return all(
        isinstance(step.operation, Barrier | Store)
        or target.instruction_supported(
            step.name,
            None if step.is_control_flow() else wires,
            # Fractional gates have bounds on their angles.
            parameters=step.params if step.is_standard_gate() and step.params else None,
        )
        for step, wires in instructions(circuit)
    )


def place(
    circuit: QuantumCircuit,
    backend: Any,
    target: Target,
    read: Sequence[int],
    is_placed: bool = False,
    layout: Sequence[int] | None = None,
) -> tuple[QuantumCircuit, list[int], list[int] | None]:
    """Return the circuit on a target, where each wire ends, and the layout if it was chosen.

    Args:
        circuit: The circuit, without final measurements.
        backend: The backend whose target it is, or ``None``.
        target: What can be run.
        read: The wires that will be measured. Their readout error counts in the choice of qubits.
        is_placed: Whether the circuit's wires are already a device's qubits.
        layout: The device's qubits to start on, if they were chosen before.
    """
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        way_out = "; it was transpiled for another, so pass the original" if is_placed else ""
        raise InputError(
            f"the circuit has {circuit.num_qubits} qubits and the device {target.num_qubits}"
            + way_out
        )
    circuit, ends = plain(circuit, target.operation_names), list(range(circuit.num_qubits))
    if fits(circuit, target):
        return _within_bounds(circuit, backend), ends, None
    if not is_device(target):
        layout = None
    elif is_placed:
        layout = ends
    elif layout is None:
        layout = choose_layout(circuit, sorted(set(read)), target)
    circuit, ends = translate(circuit, target, layout, plugin(backend, "translation"))
    return _within_bounds(circuit, backend), ends, None if layout is None else list(layout)


def _within_bounds(circuit: QuantumCircuit, backend: Any) -> QuantumCircuit:
    """Fold each ``rzz`` into IBM's [0, π/2]. Only recent releases state that in the target."""
    angles = (step.params[0] for step, _ in instructions(circuit) if step.name == "rzz")
    is_ibm = defined_in(backend, "qiskit_ibm_runtime.")
    if not is_ibm or all(not isinstance(x, float) or 0 <= x <= math.pi / 2 for x in angles):
        return circuit
    from qiskit_ibm_runtime.transpiler.passes import FoldRzzAngle

    return FoldRzzAngle()(circuit)


def choose_layout(circuit: QuantumCircuit, qubits: Sequence[int], target: Target) -> list[int]:
    """Return good device qubits for a circuit, counting the readout error of ``qubits``."""
    measured = circuit.copy()
    register = ClassicalRegister(len(qubits), unused_name(circuit, "probe"))
    measured.add_register(register)
    measured.measure(list(qubits), register)
    plain, best = (
        generate_preset_pass_manager(level, target=target, seed_transpiler=_SEED)
        for level in (0, 2)
    )
    stages = StagedPassManager(["init", "layout"], init=plain.init, layout=best.layout)
    return list(_run(stages, measured).layout.initial_index_layout(filter_ancillas=True))


def translate(
    circuit: QuantumCircuit,
    target: Target,
    layout: Sequence[int] | None = None,
    plugin: str | None = None,
) -> tuple[QuantumCircuit, list[int]]:
    """Return the circuit in the target's gates, and where each of its qubits ends."""
    manager = generate_preset_pass_manager(
        0,
        target=target,
        initial_layout=layout and list(layout),
        translation_method=plugin,
        seed_transpiler=_SEED,
    )
    out = _run(manager, circuit)
    ends = out.layout.final_index_layout() if out.layout else range(circuit.num_qubits)
    return out, list(ends)


def finish(circuits: list[QuantumCircuit], target: Target, plugin: str) -> list[QuantumCircuit]:
    """Pass whole circuits through the scheduling plugin that their backend names.

    AQT's brings angles into its ranges there, and IQM's routes gates through resonators.
    """
    stage = generate_preset_pass_manager(0, target=target, scheduling_method=plugin).scheduling
    return [_run(stage, circuit) for circuit in circuits]


def _run(manager: Any, circuit: QuantumCircuit) -> QuantumCircuit:
    try:
        return manager.run(circuit)
    except QiskitError as error:
        reason = error.message.splitlines()[0][:300]
        general = any(not isinstance(step.operation, Gate) for step in circuit.data)
        hint = "; AerSimulator() runs channels, resets and control flow" if general else ""
        raise InputError(
            f"the circuit cannot be transpiled for the device: {reason}{hint}"
        ) from error
