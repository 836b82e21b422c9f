from .channels import choi_state as choi_state
from .codes import StabilizerCode as StabilizerCode
from .prepare import pauli_vector as pauli_vector
from .prepared import PreparedState as PreparedState
from .vector import PauliVector as PauliVector
