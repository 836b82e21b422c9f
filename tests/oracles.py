"""Plain, slow twins of the engine. They share no code with the package."""

import itertools
from functools import cache, reduce

import numpy as np
from qiskit.quantum_info import DensityMatrix
from scipy import sparse
from scipy.optimize import linprog

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@cache
def pauli_matrices(n):
    return np.array([reduce(np.kron, word) for word in itertools.product(PAULIS, repeat=n)])


def pauli_values(state):
    """The expectation of every Pauli, in the order of Qiskit's pauli_basis."""
    matrix = DensityMatrix(state).data
    n = len(matrix).bit_length() - 1
    tensor = matrix.reshape((2,) * (2 * n))
    for remaining in range(n, 0, -1):
        tensor = np.tensordot(tensor, PAULIS, axes=([0, remaining], [2, 1]))
    return tensor.real.ravel()


def _gates(n):
    def on(qubit, gate):
        return np.kron(np.kron(np.eye(2 ** (n - 1 - qubit)), gate), np.eye(2**qubit))

    one = np.diag([0, 1])
    for qubit in range(n):
        yield on(qubit, np.array([[1, 1], [1, -1]]) / np.sqrt(2))
        yield on(qubit, np.diag([1, 1j]))
        if qubit:
            yield np.eye(2**n) - 2 * on(qubit, one) @ on(qubit - 1, one)


@cache
def stabilizer_matrix(n):
    """One row for each stabilizer state: the orbit of |0...0> under H, S and CZ."""
    paulis = pauli_matrices(n)
    actions = []
    for gate in _gates(n):
        images = (gate.conj().T @ paulis @ gate).reshape(4**n, -1)
        action = np.rint((images @ paulis.reshape(4**n, -1).conj().T).real / 2**n)
        actions.append((np.abs(action).argmax(axis=1), action.sum(axis=1).astype(np.int8)))
    frontier = [paulis[:, 0, 0].real.astype(np.int8).tobytes()]
    seen = dict.fromkeys(frontier)
    while frontier:
        block = np.frombuffer(b"".join(frontier), np.int8).reshape(-1, 4**n)
        reached = (row.tobytes() for source, sign in actions for row in block[:, source] * sign)
        frontier = [key for key in dict.fromkeys(reached) if key not in seen]
        seen.update(dict.fromkeys(frontier))
    return np.frombuffer(b"".join(seen), np.int8).reshape(-1, 4**n)


def _whole_program(low, high, cost, extra, normalised):
    """Minimise over [state weights, extra columns], with the rows between low and high."""
    low = np.asarray(low, float)
    high = low if high is None else np.asarray(high, float)
    states = sparse.csc_array(stabilizer_matrix(len(low).bit_length() // 2).T, dtype=float)
    extra_matrix, extra_cost = extra(states)
    ranged = 1 + np.flatnonzero(low[1:] < high[1:])
    slack = -sparse.eye_array(len(low), format="csc")[:, ranged]
    matrix = sparse.hstack([states, extra_matrix, slack], format="csr")
    target = np.where(low < high, 0, low)
    target[0] = 1
    costs = np.concatenate([np.full(states.shape[1], cost), extra_cost, np.zeros(len(ranged))])
    bounds = [(0, None)] * (len(costs) - len(ranged)) + [(low[k], high[k]) for k in ranged]
    first = 0 if normalised else 1
    result = linprog(costs, A_eq=matrix[first:], b_eq=target[first:], bounds=bounds)
    assert result.status == 0, result.message
    return result.fun


def whole_scale(low, high=None):
    return _whole_program(low, high, 1.0, lambda s: (s[:, :0], []), normalised=False)


def whole_witness(low, high=None):
    def deviations(states):
        unit = sparse.eye_array(states.shape[0], format="csc")[:, 1:]
        return sparse.hstack([unit, -unit]), np.ones(2 * unit.shape[1])

    return _whole_program(low, high, 0.0, deviations, normalised=True)


def whole_robustness(low, high=None):
    return _whole_program(low, high, 1.0, lambda s: (-s, np.ones(s.shape[1])), normalised=True)
