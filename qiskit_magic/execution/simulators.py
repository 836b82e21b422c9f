"""What a simulator can run and hold, and the method that it needs for a circuit."""

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from ..errors import InputError, LimitError
from . import wires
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
_AVERAGING = "Aer's SamplerV2 or an AerSimulator"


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
    for step, on in wires.instructions(circuit):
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
        "use Aer's SamplerV2"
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
