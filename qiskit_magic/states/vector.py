"""A state as the expectation values of its Pauli strings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..pauli.dense import require_dense
from ..pauli.indexing import Floats, pauli_index, pauli_label, qubit_count
from ..plain import checked_qubits
from ..tolerances import TOLERANCE
from .provenance import MEASURED, Provenance, precision_of
from .validation import checked_terms


@dataclass(frozen=True, init=False, eq=False, repr=False)
class PauliVector:
    """The expectation values of a state's Pauli strings, of which some may be unknown.

    ``vector["XZ"]`` is tr(ρ XZ), and ``"XZ" in vector`` tells whether it is known. Iterating
    gives the known labels. Both arrays are read-only and in the order of Qiskit's ``pauli_basis``.

    Args:
        values: All 4^n values, starting with the identity's 1, or a mapping such as
            ``{"XX": 0.7, "ZI": 0.1}``, which leaves the other Paulis unknown.
        known: For an array, which of its entries are known. By default all are.
        measured: Whether the values are averages of shots. The exact quantifiers then warn.
        provenance: That of the state which these values were computed from, if any.

    Raises:
        InputError: If the length, a label or a value is wrong.

    Example:
        >>> from qiskit_magic import PauliVector
        >>> vector = PauliVector({"X": 0.6, "Z": 0.8})
        >>> vector["X"], "Y" in vector
        (0.6, False)
    """

    values: Floats
    """The 4^n values. An unknown Pauli holds 0."""
    known: NDArray[np.bool_]
    """Whether each value is known."""
    provenance: Provenance
    """Their rounding, acceptance and notes. Every function that takes the vector heeds these."""

    def __init__(
        self,
        values: ArrayLike | Mapping[str, float],
        known: ArrayLike | None = None,
        measured: bool = False,
        *,
        provenance: Provenance | None = None,
    ) -> None:
        if isinstance(values, Mapping):
            if known is not None:
                raise InputError("known= goes with an array; a mapping lists the known Paulis")
            measured = measured or getattr(values, "measured", False)
            values, known = _from_terms(checked_terms(values))
        try:
            given = np.asarray(values)
        except (TypeError, ValueError) as error:
            raise InputError("Pauli values must be a flat array of numbers") from error
        if given.dtype.kind not in "iufc":
            raise InputError(f"Pauli values must be numbers, not of type {given.dtype}")
        qubit_count(given)
        mask = np.ones(given.shape, dtype=bool) if known is None else np.array(known)
        if mask.shape != given.shape or mask.dtype != bool:
            raise InputError(f"known must hold {given.size} booleans, one for each value")
        mask[0] = True
        given = np.where(mask, given, 0)
        if not np.isfinite(given).all():
            raise InputError("the Pauli values hold NaN or infinity; mark unknown ones with known=")
        if given.dtype.kind == "c" and np.abs(given.imag).max() > TOLERANCE:
            raise InputError("the Pauli values are complex; an expectation value is real")
        real = np.array(given.real, dtype=np.float64)
        if abs(real[0] - 1) > TOLERANCE:
            raise InputError(f"the first Pauli value is the trace, and must be 1, not {real[0]}")
        real[0] = 1
        provenance = provenance or Provenance(precision=precision_of(given))
        origin = MEASURED if measured else provenance.origin
        provenance = replace(provenance, origin=origin, is_partial=not mask.all())
        object.__setattr__(self, "provenance", provenance)
        for name, array in (("values", real), ("known", mask)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return qubit_count(self.values)

    @property
    def measured(self) -> bool:
        """Whether the values hold shot noise."""
        return self.provenance.from_shots

    def with_values(self, values: ArrayLike, known: ArrayLike | None = None) -> "PauliVector":
        """Return what a channel or a scaling makes of the state, with the same provenance.

        By default the same Paulis are known.
        """
        return PauliVector(
            values, self.known if known is None else known, provenance=self.provenance
        )

    def with_provenance(self, **changes: Any) -> "PauliVector":
        """Return the same values, with some fields of their provenance changed."""
        return PauliVector(self.values, self.known, provenance=replace(self.provenance, **changes))

    def marginal(self, qubits: Sequence[int]) -> "PauliVector":
        """Trace out all but these qubits, and renumber them in their order."""
        if list(qubits) == list(range(self.num_qubits)):
            return self
        indices = np.zeros(1, dtype=np.int64)
        for qubit in checked_qubits(qubits, self.num_qubits):
            indices = ((np.arange(4) << 2 * qubit)[:, None] | indices).ravel()
        return self.with_values(self.values[indices], self.known[indices])

    def to_dict(self) -> dict[str, float]:
        """Return the known values by label. ``PauliVector`` takes this mapping back."""
        return dict(zip(self, self.values[self.known].tolist(), strict=True))

    def __contains__(self, label: object) -> bool:
        if not isinstance(label, str) or len(label) != self.num_qubits or label.strip("IXYZ"):
            return False
        return bool(self.known[pauli_index(label)])

    def __iter__(self) -> Iterator[str]:
        return (
            pauli_label(index, self.num_qubits) for index in np.flatnonzero(self.known).tolist()
        )

    def __getitem__(self, label: str) -> float:
        if label not in self:
            raise KeyError(label)
        return float(self.values[pauli_index(label)])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PauliVector):
            return NotImplemented
        return np.array_equal(self.values, other.values) and np.array_equal(self.known, other.known)

    def __reduce__(self) -> tuple[Any, ...]:
        return PauliVector, (self.values, self.known), {"provenance": self.provenance}

    def __repr__(self) -> str:
        count = f"{self.known.sum() - 1} of {self.known.size - 1}"
        return f"<PauliVector of {self.num_qubits} qubit(s), {count} values known>"


def _from_terms(terms: dict[str, float]) -> tuple[Floats, NDArray[np.bool_]]:
    num_qubits = len(next(iter(terms)))
    require_dense(num_qubits)
    values, known = np.zeros(4**num_qubits), np.zeros(4**num_qubits, dtype=bool)
    indices = [pauli_index(label) for label in terms]
    values[indices], known[indices], values[0] = list(terms.values()), True, 1
    return values, known


def __getattr__(name: str) -> Any:
    """Find ``pauli_vector`` where the first release had it."""
    if name != "pauli_vector":
        raise AttributeError(name)
    return import_module(".prepare", __package__).pauli_vector
