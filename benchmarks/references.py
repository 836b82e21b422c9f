"""What the speed benchmark compares with: the whole program, a plain scan, and RoM-handbook."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from numba import njit
from qiskit.quantum_info import random_density_matrix
from scipy import sparse
from scipy.optimize import linprog

from qiskit_magic import pauli_vector
from qiskit_magic.polytope import all_states, state_vectors
from qiskit_magic.polytope.stabilizers import group_codes
from qiskit_magic.polytope.tree import moves_after, states_of


def baseline() -> float:
    """Return the seconds that ``linprog`` needs for one four-qubit program: a median of five."""
    states = state_vectors(np.vstack(list(all_states(4))))
    matrix = sparse.csc_array(states[:, 1:].T, dtype=float)
    target = pauli_vector(random_density_matrix(16, seed=1)).values[1:]
    seconds = []
    for _ in range(5):
        began = time.perf_counter()
        result = linprog(np.ones(len(states)), A_eq=matrix, b_eq=target)
        seconds.append(time.perf_counter() - began)
        assert abs(result.fun - 1.488751) < 1e-6
    return float(np.median(seconds))


@njit
def _best_of_groups(groups: np.ndarray, signed: np.ndarray) -> float:
    size, best = groups.shape[1], -np.inf
    values, spare = np.empty(size), np.empty(size)
    for group in groups:
        for t in range(size):
            values[t] = signed[group[t]]
        rounds = size
        while rounds > 1:
            for t in range(size // 2):
                spare[t] = values[2 * t] + values[2 * t + 1]
                spare[t + size // 2] = values[2 * t] - values[2 * t + 1]
            values, spare, rounds = spare, values, rounds // 2
        for value in values:
            best = max(best, value)
    return best


def _group_paths(num_qubits: int) -> np.ndarray:
    """Return one path of the scan's tree for each stabilizer group."""
    paths = np.array(moves_after(None, num_qubits))
    for k in range(num_qubits - 1, 0, -1):
        last = paths & ((4 << k) - 1)
        paths = np.concatenate(
            [
                (paths[last == move, None] << (k + 1) | moves_after(move, k)).ravel()
                for move in np.unique(last).tolist()
            ]
        )
    return paths << num_qubits


def plain_scan(coefficients: np.ndarray, num_qubits: int) -> tuple[float, float]:
    """Return b(a) by one Walsh-Hadamard transform a group on one thread, and the seconds."""
    signed = (np.append(0, coefficients[1:])[:, None] * [1, -1]).ravel()
    paths = _group_paths(num_qubits)

    def search(block: np.ndarray) -> float:
        return _best_of_groups(group_codes(states_of(block, num_qubits)), signed)

    search(paths[:1])
    began = time.perf_counter()
    best = max(search(paths[at : at + 1024]) for at in range(0, len(paths), 1024))
    return best, time.perf_counter() - began


def handbook_scan(program: Path, coefficients: np.ndarray, num_qubits: int) -> tuple[float, float]:
    """Return b(a) from RoM-handbook's ``fast_dot_products.exe``, and the seconds that it ran."""
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "a"), Path(folder, "states")
        np.savez(source, rho_vec=np.append(1, coefficients[1:]))
        command = [program, str(num_qubits), "0", "0", "0", source, result]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        seconds = time.perf_counter() - began
        with np.load(result.with_suffix(".npz")) as found:
            terms = np.append(0, coefficients[1:])[found["Amat_rows"]] * found["Amat_data"]
    return float(terms.reshape(-1, 2**num_qubits).sum(axis=1).max()), seconds
