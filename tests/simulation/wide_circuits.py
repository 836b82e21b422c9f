"""Wide circuits with their noise, and a plain simulator of post-selection from Qiskit's classes."""

import itertools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Pauli, partial_trace, pauli_basis, random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error

from qiskit_magic import StabilizerCode
from tests.circuits import circuit_models as models


def ghz_t(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


def repetition_code(width):
    return StabilizerCode(["I" * q + "ZZ" + "I" * (width - 2 - q) for q in range(width - 1)])


def depolarizing(strength, gate="cx"):
    model = NoiseModel(["h", "s", "t", "rx", "rz"])
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), gate)
    return model


def brickwork(width, layers, seed, rotations=3):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    rotated = np.linspace(0, layers, rotations + 2)[1:-1].astype(int).tolist()
    for layer in range(layers):
        for qubit in range(width):
            for name in rng.choice(["h", "s"], rng.integers(1, 4)):
                getattr(circuit, name)(qubit)
        for _ in range(rotated.count(layer)):
            circuit.t(int(rng.integers(width)))
        circuit.cx(range(layer % 2, width - 1, 2), range(layer % 2 + 1, width, 2))
    return circuit


def ising_chain(width, steps):
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.rx(0.5, range(width))
        circuit.rz(0.3, range(width))
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(0.4, qubit, qubit + 1)
    return circuit


def pauli_noise(rng, strength, size=1):
    labels = ["".join(rng.choice(list("IXYZ"), size)) for _ in range(3)]
    chances = strength * rng.dirichlet(np.ones(3))
    return pauli_error([("I" * size, 1 - strength), *zip(labels, chances, strict=True)])


def noisy_circuit(rng, width, rotations, strength):
    circuit = QuantumCircuit(width)
    for stage in range(rotations + 1):
        if stage:
            models.add_gates(circuit, rng, 1, ["t", "rx", "ry", "rz", "rzz"])
        for _ in range(3):
            models.add_gates(circuit, rng, width, models.CLIFFORDS)
            pair = rng.choice(width, 2, replace=False).tolist()
            circuit.append(pauli_noise(rng, strength, 2), pair)
            circuit.append(depolarizing_error(strength, 1), [pair[0]])
    return circuit


def random_code(rng, width, logical):
    clifford = random_clifford(width, seed=rng)
    zs, xs = clifford.to_labels(mode="S"), clifford.to_labels(mode="D")
    return StabilizerCode(zs[logical:], xs[:logical], zs[:logical])


def aer_state(circuit, noise_model=None):
    circuit = circuit.decompose(["iswap", "dcx"])
    circuit.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=noise_model)
    return DensityMatrix(simulator.run(circuit, shots=1).result().data()["density_matrix"])


def selected_state(state, outcomes, kept):
    """Return the unnormalised state of some qubits, in order, when others read ``outcomes``."""
    for qubit, outcome in outcomes.items():
        state = state.evolve(np.diag(np.eye(2)[outcome]), [qubit])
    state = partial_trace(state, [q for q in range(state.num_qubits) if q not in kept])
    size, ranks = len(kept), np.argsort(np.argsort(kept))
    axes = [size - 1 - rank for rank in ranks[::-1]]
    tensor = state.data.reshape((2,) * 2 * size).transpose(axes + [size + a for a in axes])
    return tensor.reshape(2**size, -1)


def logical_values(matrix, code):
    """Return tr(ΠLρ) for each logical Pauli, with matrices."""
    projected = matrix
    for label in code.stabilizers:
        projected = (projected + Pauli(label).to_matrix() @ projected) / 2
    letters = []
    for x, z in zip(code.logical_x[::-1], code.logical_z[::-1], strict=True):
        x, z = Pauli(x).to_matrix(), Pauli(z).to_matrix()
        letters.append([np.eye(len(x)), x, 1j * x @ z, z])
    products = (np.linalg.multi_dot([projected, *f]) for f in itertools.product(*letters))
    return np.array([np.trace(product).real for product in products])


def all_values(matrix):
    basis = pauli_basis(len(matrix).bit_length() - 1).to_matrix(array=True)
    return np.einsum("pij,ji->p", basis, matrix).real
