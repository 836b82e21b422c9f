"""Reading a state, a hyperplane or a column out of whatever a picture is given."""

from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..estimation.results import AnyShotsBound, Estimate, MagicEstimate
from ..foreign import SparsePauliOp
from ..geometry.hyperplane import Hyperplane
from ..pauli.indexing import Floats
from ..quantifiers.quantities import ALIASES
from ..quantifiers.results import MagicResult
from ..states.kinds import State
from ..states.prepare import prepare
from ..states.vector import PauliVector
from ..studies.display import headings_of, is_pinned
from ..studies.table import Study

#: Whatever has a state to draw.
Subject = State | MagicResult | MagicEstimate
#: Whatever has a hyperplane to draw.
Boundary = (
    Hyperplane
    | SparsePauliOp
    | str
    | Mapping[str, float]
    | MagicResult
    | MagicEstimate
    | Estimate
    | AnyShotsBound
)

#: Bounds that are closer than this lie within the width of a line.
VISIBLE_GAP = 2e-3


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
    if not isinstance(subject, MagicEstimate):
        state = subject.state if isinstance(subject, MagicResult) else subject
        subject = prepare(state, quiet=True)
    if subject.num_qubits > max_qubits:
        raise LimitError(
            f"{picture} shows at most {max_qubits} qubit(s), and this state has "
            f"{subject.num_qubits}; pass a result that was computed with qubits= or code="
        )
    vector = subject.averages if isinstance(subject, MagicEstimate) else subject.pauli_vector()
    if not isinstance(vector, PauliVector) or not vector.known.all():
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


def chosen_quantities(study: Any, quantities: Any) -> list[str]:
    """Return the quantities to draw, having checked that the study holds them."""
    if not isinstance(study, Study):
        raise InputError(f"expected a Study, not a {type(study).__name__}")
    held = list(headings_of(study))
    if quantities is None:
        return [name for name in held if name != "acceptance"]
    one = isinstance(quantities, str) or not isinstance(quantities, Iterable)
    given = [quantities] if one else list(quantities)
    names = [str(getattr(each, "__name__", each)) for each in given]
    names = [name if name in held else ALIASES.get(name, name) for name in names]
    if not names or any(name not in held for name in names):
        raise InputError(f"the study has {', '.join(held)}; it cannot show {quantities!r}")
    return names


def drawn_values(study: Study, name: str) -> tuple[Floats, Floats]:
    """Return a quantity's values, with NaN for mere bounds, and its two ends if it has any."""
    pinned = [is_pinned(row, name, VISIBLE_GAP) for row in study]
    columns = [end for end in (f"{name}_lower", f"{name}_upper") if end in study.columns]
    return np.where(pinned, study[name], np.nan), np.array([study[end] for end in columns])


def is_partial(study: Study, name: str) -> bool:
    """Whether a column holds only lower bounds, because some Paulis are unknown."""
    return name != "acceptance" and any(row.get("is_lower_bound") for row in study)
