"""The kinds of noise that have a name, in the studies and in the command."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ..pauli.indexing import Floats

if TYPE_CHECKING:
    from qiskit.circuit import Instruction
    from qiskit_aer.noise import NoiseModel

#: Each name, with the strength up to which more of that noise is less of it followed by random
#: Paulis, which make no magic. Amplitude damping has none: it makes magic out of |+>.
NOISES: dict[str, float | None] = {
    "white": 1.0,
    "depolarizing": 1.0,
    "dephasing": 0.5,
    "bit-flip": 0.5,
    "amplitude-damping": None,
    "readout": None,
}


def noise_name(text: str) -> str | None:
    """Return the name in :data:`NOISES` that a text spells, if any."""
    name = text.strip().lower().replace("_", "-").replace("ising", "izing")
    return name if name in NOISES else None


def _pauli_weights(name: str, p: float, width: int) -> list[float]:
    """Return the probability of each Pauli, in the order of Qiskit's ``pauli_basis``."""
    weights = {"dephasing": [0, 0, 0, p], "bit-flip": [0, p, 0, 0]}.get(name)
    weights = weights or [p / 4**width] * 4**width
    weights[0] += 1 - p
    return weights


def transfer_matrix(name: str, p: float) -> Floats:
    """Return the Pauli transfer matrix of a named channel on one qubit."""
    if name == "amplitude-damping":
        transfer = np.diag([1, np.sqrt(1 - p), np.sqrt(1 - p), 1 - p])
        transfer[3, 0] = p
        return transfer
    # Each Pauli is flipped by the two others.
    _, x, y, z = _pauli_weights(name, p, 1)
    return np.diag([1, 1 - 2 * (y + z), 1 - 2 * (x + z), 1 - 2 * (x + y)])


@lru_cache(maxsize=256)
def instruction(name: str, p: float, width: int = 1, *, sampled: bool = False) -> Instruction:
    """Return a named channel as an instruction of a circuit.

    Args:
        name: The channel. Only white and depolarizing noise can act on several qubits at once.
        p: Its strength.
        width: Its number of qubits.
        sampled: Give Pauli noise as an Aer error, from which a wide simulation draws one Pauli.
    """
    from qiskit.quantum_info import Kraus, pauli_basis

    if name == "amplitude-damping":
        operators = [np.diag([1, np.sqrt(1 - p)]), np.array([[0, np.sqrt(p)], [0, 0]])]
        return Kraus(operators).to_instruction()
    weights = _pauli_weights(name, p, width)
    terms = [(pauli, w) for pauli, w in zip(pauli_basis(width), weights, strict=True) if w]
    if sampled:
        from qiskit_aer.noise import pauli_error

        return pauli_error(terms).to_instruction()
    return Kraus([np.sqrt(w) * pauli.to_matrix() for pauli, w in terms]).to_instruction()


def readout_model(flips: list[tuple[float, float]]) -> NoiseModel | None:
    """Return the model of readout errors in turn, each as P(1 | 0) and P(0 | 1), if it has any."""
    from qiskit_aer.noise import NoiseModel, ReadoutError

    matrix = np.eye(2)
    for up, down in flips:
        matrix = matrix @ [[1 - up, up], [down, 1 - down]]
    if np.array_equal(matrix, np.eye(2)):
        return None
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError(matrix))
    return model
