"""Translating a preparation for a device or a simulator, once, without optimising it.

Every level above 0 cancels gates together with their noise, and levels 2 and 3 delete a T gate
that stands before a measurement. So only the choice of qubits comes from level 2.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

from qiskit.circuit import ClassicalRegister, Gate, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import StagedPassManager, Target, generate_preset_pass_manager

from ..circuits.reading import unused_name
from ..errors import InputError
from ..measurements.checks import shown
from .providers import look_up
from .runners import RunnerInfo
from .wires import instructions

_SEED = 0  # The same circuit must be routed the same way when a run is resumed.


def device_target(backend: Any) -> Target:
    """Return the target of a ``backend=`` argument."""
    target = backend if isinstance(backend, Target) else getattr(backend, "target", None)
    if not isinstance(target, Target):
        raise InputError(f"backend must be a BackendV2 or a Target, not {shown(backend)}")
    return target


def runner_target(runner: RunnerInfo | None, method: str | None = None) -> Target:
    """Return what a runner can run, with Aer's ``method`` if that is to be changed.

    A runner that does not tell gets the usual standard gates.
    """
    from qiskit_aer import AerSimulator

    if runner is None or runner.backend is None:
        return _usual_target()
    target = runner.backend.target
    if not runner.is_aer or is_device(target):
        return target
    model, dense = runner.noise_model, method == "density_matrix"
    method = method or runner.simulator_option("method") or "automatic"
    own = runner.backend.options
    if model is not look_up(own, "noise_model") or method != look_up(own, "method"):
        target = AerSimulator(method=method, noise_model=model).target
    # Aer applies `initialize` whole, and so without any of the model's gate noise.
    return _any_width(target, leave_out=("initialize",) if model or dense else ())


@cache
def _usual_target() -> Target:
    from qiskit_aer import AerSimulator

    usual = AerSimulator(method="density_matrix").target
    return _any_width(usual, leave_out=("unitary", "diagonal", "pauli"))


@cache
def aer_instructions(method: str | None) -> frozenset[str]:
    """Return the names of all that one of Aer's methods runs, whatever a noise model names."""
    from qiskit_aer import AerSimulator

    return frozenset(AerSimulator(method=method or "automatic").target.operation_names)


def is_device(target: Target) -> bool:
    """Whether it matters which of the target's qubits are used."""
    return target.build_coupling_map() is not None


def fits(circuit: QuantumCircuit, target: Target) -> bool:
    """Whether the target can run the circuit as it stands."""
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        return False
    return all(
        step.name == "barrier"
        or target.instruction_supported(
            step.name,
            None if step.is_control_flow() else wires,
            # Fractional gates have bounds on their angles.
            parameters=step.params if step.is_standard_gate() and step.params else None,
        )
        for step, wires in instructions(circuit)
    )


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
            f"the circuit cannot be transpiled for the runner: {reason}{hint}"
        ) from error


def _any_width(target: Target, leave_out: Sequence[str]) -> Target:
    """Drop a simulator's limit on width: it counts idle qubits, which are never simulated."""
    free = Target(num_qubits=None)
    for name in sorted(set(target.operation_names).difference(leave_out)):
        free.add_instruction(target.operation_from_name(name), name=name)
    return free
