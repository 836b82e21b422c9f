"""The ket that a circuit of gates prepares."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from ..circuits.steps import Step, Unitary
from ..pauli.dense import Complexes, apply_matrix, width
from .maps import without_tableaus
from .outcome import Tick

#: From this many qubits on, Aer is faster than NumPy.
AER_FROM = 17


def final_ket(steps: Sequence[Step], wires: list[int], tick: Tick) -> Complexes:
    """Return the ket of ``wires`` after some gates."""
    n, position = len(wires), {qubit: i for i, qubit in enumerate(wires)}
    gates = [
        (step.matrix(), [position[qubit] for qubit in step.qubits])
        for step in without_tableaus(steps)
        if isinstance(step, Unitary)
    ]
    ket = np.zeros(2**n, dtype=np.complex128)
    ket[0] = 1
    if n >= AER_FROM:
        return _evolve_in_aer(ket, gates, tick)
    tensor = ket.reshape((2,) * n)
    for matrix, qubits in gates:
        tick()
        tensor = apply_matrix(tensor, matrix, [n - 1 - q for q in qubits])
    return tensor.ravel()


def _evolve_in_aer(
    ket: Complexes, gates: list[tuple[Complexes, list[int]]], tick: Tick
) -> Complexes:
    """Apply gates in batches, between which a time limit or Ctrl-C can take effect."""
    from qiskit.circuit.library import UnitaryGate
    from qiskit_aer import AerSimulator

    simulator = AerSimulator(method="statevector", enable_truncation=False)
    size = max(100, 2**29 >> width(ket))
    for start in range(0, len(gates), size):
        tick()
        batch = QuantumCircuit(width(ket))
        if start:
            batch.set_statevector(ket)
        for matrix, qubits in gates[start : start + size]:
            batch.append(UnitaryGate(matrix, check_input=False), qubits)
        batch.save_statevector()
        ket = np.asarray(simulator.run(batch, shots=1).result().get_statevector())
    return ket
