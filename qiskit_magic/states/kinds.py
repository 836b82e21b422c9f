"""The types of the arguments that choose a state."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from numpy.typing import ArrayLike

from ..foreign import DensityMatrix, QuantumCircuit, Qubit, StabilizerState, Statevector
from .prepared import PreparedState
from .vector import PauliVector

#: Whatever the quantifiers take. An array is a ket or a density matrix.
State: TypeAlias = (
    QuantumCircuit
    | DensityMatrix
    | Statevector
    | StabilizerState
    | PauliVector
    | PreparedState
    | Mapping[str, float]
    | ArrayLike
)
#: The qubits to keep, in order, or ``None`` for all.
Qubits: TypeAlias = Iterable[int] | Iterable[Qubit] | None
