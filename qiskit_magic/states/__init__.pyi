from .vector import PauliVector as PauliVector
from .vector import pauli_vector as pauli_vector
