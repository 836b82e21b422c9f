"""Reading the state or the hyperplane out of whatever a picture is given."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Number
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import InputError, LimitError
from ..estimation.results import AnyShotsBound, Estimate, MagicEstimate
from ..geometry.hyperplane import Hyperplane
from ..pauli.indexing import Floats
from ..quantifiers.results import MagicResult
from ..states.prepare import prepare_state

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

    from ..states.kinds import State

#: Whatever has a state to draw.
Subject: TypeAlias = "State | MagicResult | MagicEstimate"
#: Whatever has a hyperplane to draw.
Boundary: TypeAlias = """(
    Hyperplane | SparsePauliOp | str | Mapping[str, float]
    | MagicResult | MagicEstimate | Estimate | AnyShotsBound
)"""


def hyperplane_of(subject: Any) -> Hyperplane:
    """Return a result's hyperplane, or the one that an operator makes."""
    if isinstance(subject, MagicEstimate):
        subject = subject.monotone
    if isinstance(subject, MagicResult | Estimate | AnyShotsBound):
        return subject.hyperplane
    return subject if isinstance(subject, Hyperplane) else Hyperplane(subject)


def point_of(subject: Any, max_qubits: int, picture: str) -> Floats:
    """Return the Pauli values of a state, of a result's state, or of an estimate's averages."""
    if isinstance(subject, Estimate):
        raise InputError(f"{picture} needs the whole MagicEstimate, not its {subject.name} alone")
    if isinstance(subject, MagicEstimate):
        state: Any = subject.averages
    else:
        state = (
            subject.state
            if isinstance(subject, MagicResult)
            else prepare_state(subject, quiet=True)
        )
    if (
        width := (subject if isinstance(subject, MagicEstimate) else state).num_qubits
    ) > max_qubits:
        raise LimitError(
            f"{picture} shows at most {max_qubits} qubit(s), and this state has "
            f"{width}; pass a result that was computed with qubits= or code="
        )
    vector = state if isinstance(subject, MagicEstimate) else state.pauli_vector()
    if not vector.known.all():
        raise InputError(
            f"{picture} needs every Pauli of the state, and some are unknown; plot_hyperplane "
            "shows what is known"
        )
    return vector.values


def is_measured(subject: Any) -> bool:
    """Whether a subject's point is made of averages of shots."""
    return isinstance(subject, MagicEstimate) or getattr(subject, "measured", False)


def as_list(states: Any) -> list[Any]:
    """Return none, one or several states as a list. A ket or a matrix in lists is one state."""

    def is_row(item: Any) -> bool:
        return isinstance(item, list | tuple) and all(isinstance(x, Number) for x in item)

    if not isinstance(states, list | tuple):
        return [] if states is None else [states]
    is_matrix = all(is_row(row) and len(row) == len(states) for row in states)
    return [states] if states and (is_row(states) or is_matrix) else list(states)
