"""What a simulator can run and hold, the method that it needs, and the noise that it applies."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from ..circuits.noise import Noise
from ..circuits.placement import instructions, is_device
from ..errors import YOURS, InputError, LimitError, Remedy, Written, warn_user
from ..pauli.dense import free_memory
from . import wires
from .fingerprint import digest
from .providers import look_up
from .runners import RunnerInfo

MATRIX_PRODUCT_STATE = "matrix_product_state"
# Past this, Aer's automatic method may leave the density matrix for one trajectory a shot.
WIDEST_NOISY_SAMPLING = 10
# Up to this, a state vector is quick whatever the circuit.
_WIDEST_QUICK_VECTOR = 16
_LARGEST_LOG_BOND = 6
# Two-qubit gates that are a sum of two products, and so at most double a bond.
_OF_RANK_TWO = {"cx", "cy", "cz", "ch", "cp", "crx", "cry", "crz", "cs", "csx", "cu", "ecr"}
_OF_RANK_TWO |= {"rxx", "ryy", "rzz", "rzx"}
# The local runtime Estimator measures, and so simulates shot by shot, every qubit of a circuit.
_WIDEST_LOCAL_RUNTIME_ESTIMATOR = 16
_AVERAGING = Remedy("use Aer's SamplerV2 or {}", runner=Written("AerSimulator()"))


def runner_target(runner: RunnerInfo | None, method: str | None = None) -> Target:
    """Return what a runner can run, with Aer's ``method`` if that is to be changed.

    A runner that does not tell gets the usual standard gates.
    """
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
    usual = AerSimulator(method="density_matrix").target
    return _any_width(usual, leave_out=("unitary", "diagonal", "pauli"))


@cache
def aer_instructions(method: str | None) -> frozenset[str]:
    """Return the names of all that one of Aer's methods runs, whatever a noise model names."""
    return frozenset(AerSimulator(method=method or "automatic").target.operation_names)


def _any_width(target: Target, leave_out: Sequence[str]) -> Target:
    """Drop a simulator's limit on width: it counts idle qubits, which are never simulated."""
    free = Target(num_qubits=None)
    for name in sorted(set(target.operation_names).difference(leave_out)):
        free.add_instruction(target.operation_from_name(name), name=name)
    return free


def suits_matrix_products(runner: RunnerInfo, circuit: QuantumCircuit, active: list[int]) -> bool:
    """Whether Aer should be told to use matrix product states, which it never picks by itself.

    They are exact. The bond across a cut of the qubits is at most the product of the ranks of the
    gates that cross it, so a shallow circuit on a line is cheap at any width.
    """
    automatic = runner.simulator_option("method") in (None, "automatic")
    if not (runner.runs_on_aer and automatic) or len(active) <= _WIDEST_QUICK_VECTOR:
        return False
    position = {wire: index for index, wire in enumerate(active)}
    log_bonds = np.zeros(len(active))
    for step, on in instructions(circuit):
        if step.name in ("for_loop", "while_loop"):
            return False
        if len(on) > 1 and not step.is_control_flow() and step.name != "quantum_channel":
            ends = [position[wire] for wire in on]
            log_bonds[min(ends) : max(ends)] += 1 if step.name in _OF_RANK_TWO else len(on)
    return bool(log_bonds.max() <= _LARGEST_LOG_BOND)


def refuse_branches(runner: RunnerInfo, circuit: QuantumCircuit, steps: set[str]) -> None:
    """Refuse a runner that would not give the average over a circuit's random ``steps``."""
    dynamic = circuit.has_control_flow_op()
    words = {"measure": "mid-circuit measurement", "reset": "reset", "channel": "noise channel"}
    if runner.family == "statevector" and (steps or dynamic):
        found = words[min(steps)] if steps else "control flow"
        raise InputError(
            f"{runner.name} follows one pure state, so it cannot give the average state of a "
            f"circuit with a {found}",
            _AVERAGING,
        )
    if runner.is_gaussian and "measure" in steps:
        raise InputError(
            f"{runner.name} samples the branches of a mid-circuit measurement, and its errors "
            "leave that noise out",
            _AVERAGING,
        )
    if dynamic and runner.is_twirled:
        raise InputError(
            f"{runner.name} cannot twirl a circuit with control flow; "
            "use the runtime Sampler without twirling"
        )


def for_local_runtime_estimator(circuit: QuantumCircuit, active: list[int]) -> QuantumCircuit:
    """Return the circuit without the idle qubits after its last active one."""
    width = active[-1] + 1
    if width > _WIDEST_LOCAL_RUNTIME_ESTIMATOR:
        raise LimitError(
            "in local mode the runtime Estimator simulates idle qubits too, here all up to "
            f"qubit {width - 1}, which is more than it can hold; use the runtime Sampler or "
            "BackendEstimatorV2 on this device"
        )
    return wires.narrowed(circuit, range(width))


def check_memory(
    runner: RunnerInfo, circuit: QuantumCircuit, active: list[int], method: Any
) -> None:
    """Refuse a simulation of the ``active`` qubits that would not fit."""
    if method not in (None, "automatic", "statevector", "density_matrix"):
        return
    copies = 1 if runner.runs_on_aer else 3
    needed = copies * 16 * (4 if method == "density_matrix" else 2) ** len(active)
    if needed <= free_memory():
        return
    if method == "automatic" and _is_clifford(wires.narrowed(circuit, active)):
        return
    method = "" if method == "density_matrix" else "method='matrix_product_state'"
    raise LimitError(
        f"{runner.name} would have to simulate {len(active)} qubits, which does not fit in memory",
        Remedy("measure qubits that depend on fewer, with {}", qubits=YOURS),
        Remedy("use {}", runner=Written(f"AerSimulator({method})")),
    )


def _is_clifford(circuit: QuantumCircuit) -> bool:
    gates = QuantumCircuit(circuit.num_qubits)
    for step, places in instructions(circuit):
        if step.name not in ("measure", "reset") and not step.is_control_flow():
            gates.append(step.operation, places)
    try:
        Clifford(gates)
    except QiskitError:
        return False
    return True


def check_noise(noise: Noise, circuit: QuantumCircuit, qubits: Sequence[int], readout: bool) -> str:
    """Warn about noise that will not be applied, which Aer skips in silence.

    ``qubits`` will be measured, with their readout error if ``readout``. Returns a hash of the
    noise that will be applied.
    """
    applied = noise.applied(circuit)
    noise.warn(True, Remedy("pass {} to lay the circuit out on its coupled pairs", backend=YOURS))
    relaxes = bool(noise.passes) and "delay" in circuit.count_ops()
    gate_noise = sorted(noise.named - {"measure"})
    if gate_noise and not applied and not relaxes:
        warn_user(
            "the noise model touched no gate of the circuit: it has errors for "
            f"{', '.join(map(repr, gate_noise))}, and the circuit runs "
            f"{', '.join(map(repr, circuit.count_ops())) or 'nothing'}"
        )
    elif not gate_noise and not relaxes and not readout:
        warn_user("Aer's EstimatorV2 applies no readout error, and the noise model has no other")
    # One error often serves every gate, and converting it is slow.
    numbers = {id(error): error for error in applied.values()}
    numbers = {key: _numbers(error) for key, error in numbers.items()}
    misread = [noise.readout(qubit) for qubit in qubits]
    return digest(
        [(key, numbers[id(applied[key])]) for key in sorted(applied)],
        [None if matrix is None else np.round(matrix, 12).tolist() for matrix in misread],
    )


def warn_of_lost_labels(noise: Noise, before: QuantumCircuit, after: QuantumCircuit) -> None:
    """Warn if transpiling for a device took apart a gate whose label has an error."""
    had, has = (
        {step.label for step, _ in instructions(circuit) if step.label in noise.named}
        for circuit in (before, after)
    )
    lost = sorted(had - has)
    if lost:
        warn_user(
            f"the gates labelled {', '.join(map(repr, lost))} are not the device's, so they were "
            "taken apart and run without their label's noise; use an AerSimulator without a device"
        )


def _numbers(error: Any) -> list[Any]:
    """Describe an error by its numbers. Its id is random."""
    if error.num_qubits <= 2:
        return list((np.round(error.to_quantumchannel().data, 9) + 0.0).tolist())
    if hasattr(error, "generators"):
        return [error.generators.to_labels(), np.round(error.rates, 12).tolist()]
    return list(np.round(error.probabilities, 9).tolist())
