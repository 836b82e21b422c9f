"""Checks of the analysis options, cheap enough to run before any shot is taken."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, LimitError
from ..geometry.hyperplane import Hyperplane
from ..measurements.checks import shown
from ..pauli.indexing import MAX_QUBITS, pauli_labels
from ..plain import is_integer, is_real
from ..quantifiers.names import quantity_named

if TYPE_CHECKING:
    from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp

Mask = NDArray[np.bool_]
Paulis: TypeAlias = "str | Pauli | Iterable[str | Pauli] | PauliList | SparsePauliOp"
Witness: TypeAlias = "Hyperplane | SparsePauliOp | Mapping[str, float]"

_NAMED = 4
MIN_RESAMPLES = 10
MAX_RESAMPLES = 1_000_000


def check_options(confidence: float, resamples: int, seed: int) -> None:
    """Refuse options that the analysis cannot work with.

    Args:
        confidence: The level of the intervals.
        resamples: The number of bootstrap resamples.
        seed: The seed of the analysis.

    Raises:
        InputError: An option is out of range.
    """
    check_probability(confidence, "confidence")
    if not is_integer(resamples) or resamples < MIN_RESAMPLES:
        raise InputError(
            f"resamples must be a whole number of at least {MIN_RESAMPLES}, not {shown(resamples)}"
        )
    if resamples > MAX_RESAMPLES:
        raise LimitError(f"resamples is limited to {MAX_RESAMPLES:,}; a few thousand are enough")
    if not is_integer(seed) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {shown(seed)}")


def check_probability(value: Any, name: str) -> None:
    """Refuse a level that is not at least one half and below 1."""
    if not isinstance(value, Real) or not 0.5 <= float(value) < 1:
        raise InputError(
            f"{name} must be at least 0.5 and below 1, such as 0.95, not {shown(value)}"
        )


def checked_axis_error(angle: float) -> float:
    """Return the error of the measurement axes, in radians."""
    if not is_real(angle) or not 0 <= angle <= math.pi / 2:
        raise InputError(
            f"axis_error is an angle in radians from 0 to π/2, such as 0.01, not {shown(angle)}"
        )
    return float(angle)


def wants_robustness(also: str | Iterable[str] | None) -> bool:
    """Check the names in ``also``, and return whether the robustness is among them."""
    names = list(also) if isinstance(also, Iterable) and not isinstance(also, str) else [also]
    quantities = {quantity_named(name, "also").name for name in names if also is not None}
    if others := sorted(quantities - {"monotone", "witness", "robustness"}):
        raise InputError(
            f"measured data give M, W and, with also=['robustness'], the robustness; there is no "
            f"interval for {others[0]}"
        )
    return "robustness" in quantities


def pauli_list(
    paulis: Paulis | None, num_qubits: int, reverse: bool = False, logical: bool = False
) -> list[str] | None:
    """Return the distinct labels of some Paulis, sorted and without the identity.

    Args:
        paulis: Labels, ``Pauli`` objects, a ``PauliList`` or a ``SparsePauliOp``. None stays None.
        num_qubits: The width that they must have.
        reverse: Whether plain labels have qubit 0 on the left.
        logical: Whether they act on a code's logical qubits.

    Raises:
        InputError: A label is malformed, or there is none but the identity.
    """
    if paulis is None:
        return None
    given: Any = getattr(paulis, "paulis", paulis)
    if isinstance(given, str) or hasattr(given, "to_label"):
        given = [given]
    if not isinstance(given, Iterable) and not hasattr(given, "to_labels"):
        raise InputError(f"paulis must be a list of labels such as 'XZ', not {shown(given)}")
    labels = set()
    for pauli in given:
        if isinstance(pauli, str):
            label = pauli.upper()[:: -1 if reverse else 1]
        else:
            label = pauli.to_label().lstrip("-i") if hasattr(pauli, "to_label") else ""
        if len(label) != num_qubits or label.strip("IXYZ"):
            hint = "; with a code they act on its logical qubits" * logical
            raise InputError(
                f"paulis holds {shown(pauli)}, which is not {num_qubits} of I, X, Y and Z{hint}"
            )
        labels.add(label)
    if not (labels := labels - {"I" * num_qubits}):
        raise InputError("paulis holds no Pauli other than the identity")
    return sorted(labels)


def is_dense(labels: Sequence[str]) -> bool:
    """Whether a list of Paulis is all 4^n of them, in the order of their indices."""
    width = len(labels[0])
    return width <= MAX_QUBITS and len(labels) == 4**width and labels == pauli_labels(width)


def marked(labels: Sequence[str], wanted: Iterable[str] | None) -> Mask:
    """Mark the wanted labels, or all for None. The first label, the identity, is never marked."""
    chosen = set(labels if wanted is None else wanted) - {labels[0]}
    return np.array([label in chosen for label in labels])


def listed(labels: Sequence[str]) -> str:
    """Name the first few Paulis of a list, for a message."""
    more = f" and {len(labels) - _NAMED:,} more" * (len(labels) > _NAMED)
    return ", ".join(labels[:_NAMED]) + more
