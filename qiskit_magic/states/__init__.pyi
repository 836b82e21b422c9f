from .pauli_vector import PauliVector as PauliVector
from .pauli_vector import pauli_vector as pauli_vector
