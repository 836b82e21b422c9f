import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector, random_clifford


def t_gates(count, width=None):
    circuit = QuantumCircuit(width or count)
    circuit.h(range(count))
    circuit.t(range(count))
    return circuit


def ghz_t(width):
    circuit = t_gates(1, width)
    for qubit in range(1, width):
        circuit.cx(0, qubit)
    return circuit


def w_state(width):
    return Statevector(np.isin(np.arange(2**width), 1 << np.arange(width)) / width**0.5)


def scrambled(circuit, seed=1):
    return circuit.compose(random_clifford(circuit.num_qubits, seed=seed).to_circuit())


def whitened(state, purity):
    matrix = DensityMatrix(state).data
    return DensityMatrix(purity * matrix + (1 - purity) * np.eye(len(matrix)) / len(matrix))


def mixture_of(result):
    size = 2**result.num_qubits
    total = np.zeros((size, size), dtype=complex)
    for weight, state in result.decomposition:
        assert state.clifford.is_unitary()
        total += weight * DensityMatrix(Statevector(state.clifford.to_circuit())).data
    return total
