"""States of a known structure, hidden by a random Clifford."""

import numpy as np
from qiskit.quantum_info import (
    DensityMatrix,
    Statevector,
    random_clifford,
    random_density_matrix,
    random_statevector,
)
from scipy.linalg import block_diag


def hidden(seed, quantum, classical, stabilizers, mixed, pure=False):
    rng = np.random.default_rng(seed)
    clifford = random_clifford(quantum + classical + stabilizers + mixed, seed=rng).to_circuit()
    zeros, size = np.eye(1, 2**stabilizers)[0], 2**quantum
    if pure:
        core = random_statevector(size, seed=rng).data
        return Statevector(np.kron(zeros, core)).evolve(clifford)
    blocks = [
        share * random_density_matrix(size, int(rng.integers(1, min(2, size) + 1)), seed=rng).data
        for share in rng.dirichlet(np.ones(2**classical))
    ]
    outer = np.kron(np.eye(2**mixed) / 2**mixed, np.diag(zeros))
    return DensityMatrix(np.kron(outer, block_diag(*blocks))).evolve(clifford)
