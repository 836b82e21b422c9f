"""The types of the arguments that choose a state."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ..foreign import (
    DensityMatrix,
    QuantumCircuit,
    Qubit,
    StabilizerState,
    Statevector,
    StimCircuit,
)
from .prepared import PreparedState
from .vector import PauliVector

#: Whatever the quantifiers take. An array is a ket or a density matrix.
State: TypeAlias = (
    QuantumCircuit
    | StimCircuit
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


def as_qiskit(state: Any) -> Any:
    """Return a Stim circuit as a ``QuantumCircuit``, and anything else as it is."""
    if not isinstance(state, StimCircuit):
        return state
    from .stim_circuit import from_stim

    return from_stim(state)
