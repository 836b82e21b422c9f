"""Checks of the analysis options, cheap enough to run before any shot is taken."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, LimitError
from ..measurements.checks import shown
from ..pauli.indexing import pauli_index
from ..plain import is_integer

Mask = NDArray[np.bool_]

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


def pauli_mask(paulis: Any, num_qubits: int, reverse: bool = False) -> Mask:
    """Mark the chosen Paulis among all 4^n. The identity is never marked.

    Args:
        paulis: Labels, ``Pauli`` objects, a ``PauliList`` or a ``SparsePauliOp``. None is all.
        num_qubits: The width that they must have.
        reverse: Whether plain labels have qubit 0 on the left.

    Returns:
        One truth value for each Pauli index.

    Raises:
        InputError: A label is malformed, or there is none but the identity.
    """
    mask = np.full(4**num_qubits, paulis is None)
    if paulis is not None:
        paulis = getattr(paulis, "paulis", paulis)
        if isinstance(paulis, str) or hasattr(paulis, "to_label"):
            paulis = [paulis]
        if not isinstance(paulis, Iterable) and not hasattr(paulis, "to_labels"):
            raise InputError(f"paulis must be a list of labels such as 'XZ', not {shown(paulis)}")
        for pauli in paulis:
            if isinstance(pauli, str):
                label = pauli.upper()[:: -1 if reverse else 1]
            else:
                label = pauli.to_label().lstrip("-i") if hasattr(pauli, "to_label") else ""
            if len(label) != num_qubits or label.strip("IXYZ"):
                raise InputError(
                    f"paulis holds {shown(pauli)}, which is not {num_qubits} of I, X, Y and Z"
                )
            mask[pauli_index(label)] = True
    mask[0] = False
    if not mask.any():
        raise InputError("paulis holds no Pauli other than the identity")
    return mask
