"""Classical shadows: single shots, each in a Pauli basis of its own."""

from __future__ import annotations

import base64
import binascii
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..pauli.indexing import MAX_QUBITS
from .checks import check_count, check_width, shown
from .counts import Bytes, Counts, tally


class ClassicalShadow:
    """Shots in random Pauli bases, held in one byte for each qubit of each shot.

    Args:
        bits: Shape (shots, qubits), with qubit q in column q: 0 for the eigenvalue +1, 1 for −1.
        recipes: The same shape: 0, 1 or 2 for a measurement of X, Y or Z.

    Raises:
        InputError: The arrays differ in shape, or hold other numbers.

    Example:
        >>> from qiskit_magic import ClassicalShadow
        >>> ClassicalShadow(bits=[[0, 1], [0, 1]], recipes=[[0, 2], [0, 2]]).counts()
        {'ZX': {'10': 2}}
    """

    def __init__(self, bits: ArrayLike, recipes: ArrayLike) -> None:
        outcomes, bases = _digits(bits, "bits", 2), _digits(recipes, "recipes", 3)
        if outcomes.shape != bases.shape:
            raise InputError(f"bits has shape {outcomes.shape}, but recipes {bases.shape}")
        check_width(outcomes.shape[1])
        # [qubit, shot] is 2 * recipe + bit, so that a few qubits are a few contiguous rows.
        self._digits: Bytes = np.ascontiguousarray((2 * bases + outcomes).T, dtype=np.uint8)

    @classmethod
    def _of(cls, digits: Bytes) -> ClassicalShadow:
        shadow = cls.__new__(cls)
        shadow._digits = digits
        return shadow

    @property
    def num_qubits(self) -> int:
        """The number of qubits."""
        return int(self._digits.shape[0])

    @property
    def num_shots(self) -> int:
        """The number of shots."""
        return int(self._digits.shape[1])

    @property
    def bits(self) -> Bytes:
        """The outcomes, of shape (shots, qubits)."""
        return self._digits.T & np.uint8(1)

    @property
    def recipes(self) -> Bytes:
        """The bases, of shape (shots, qubits)."""
        return self._digits.T >> np.uint8(1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ClassicalShadow) and np.array_equal(self._digits, other._digits)

    def __repr__(self) -> str:
        return f"<ClassicalShadow: {self.num_shots:,} shots of {self.num_qubits} qubit(s)>"

    def marginal(self, qubits: Sequence[int]) -> ClassicalShadow:
        """Return the shadow of some qubits, in this order."""
        return self._of(self._digits[list(qubits)])

    def merge(self, *others: ClassicalShadow) -> ClassicalShadow:
        """Return these shots, followed by those of other shadows."""
        return self._of(np.hstack([shadow._digits for shadow in (self, *others)]))

    def counts(self) -> Counts:
        """Return the counts of each basis, with qubit 0 rightmost."""
        digits, weights = self._digits, [1] * self.num_shots * (self.num_qubits > MAX_QUBITS)
        if self.num_qubits <= MAX_QUBITS:
            keys = np.zeros(self.num_shots, dtype=np.int32)
            for row in digits:
                keys *= 6
                keys += row
            seen = np.bincount(keys)
            present = np.flatnonzero(seen)
            digits = np.array(np.unravel_index(present, (6,) * self.num_qubits), dtype=np.uint8)
            weights = seen[present].tolist()
        return tally(digits // np.uint8(2) + np.uint8(ord("X")), digits & np.uint8(1), weights)

    def to_dict(self) -> dict[str, Any]:
        """Return the saved form: the digits ``2 * recipe + bit``, three to a byte, in Base64."""
        padded = np.zeros(-(-self._digits.size // 3) * 3, dtype=np.uint8)
        padded[: self._digits.size] = self._digits.ravel()
        packed = padded[0::3] + 6 * padded[1::3] + 36 * padded[2::3]
        return {"shots": self.num_shots, "base64": base64.b64encode(packed.tobytes()).decode()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], num_qubits: int) -> ClassicalShadow:
        """Read what :meth:`to_dict` returned."""
        size = check_count(saved["shots"], "the shadow's shots") * num_qubits
        try:
            packed = np.frombuffer(base64.b64decode(saved["base64"], validate=True), np.uint8)
        except (binascii.Error, TypeError, ValueError):
            raise InputError("the shadow is damaged: it is not Base64") from None
        if not size or packed.size != -(-size // 3) or packed.max() >= 6**3:
            raise InputError(
                f"the shadow is damaged: it does not hold {shown(saved['shots'])} shots of "
                f"{num_qubits} qubits"
            )
        digits = np.stack([packed % 6, packed // 6 % 6, packed // 36], axis=1).ravel()
        return cls._of(digits[:size].reshape(num_qubits, -1).astype(np.uint8, copy=False))


def _digits(values: ArrayLike, name: str, base: int) -> Bytes:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be numbers of shape (shots, qubits), not {shown(values)}")
    wrong = ~((array >= 0) & (array < base))
    if array.dtype.kind == "f":
        wrong |= array != np.floor(array)
    if wrong.any():
        shot, qubit = np.unravel_index(wrong.argmax(), wrong.shape)
        allowed = "0 (for +1) or 1 (for −1)" if base == 2 else "0 (X), 1 (Y) or 2 (Z)"
        raise InputError(f"{name}[{shot}][{qubit}] is {shown(array[shot, qubit])}, not {allowed}")
    return array.astype(np.uint8, copy=False)
