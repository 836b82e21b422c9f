"""What is known of a state's numbers beside their values, and how much rounding they hold."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

#: Where a state's numbers come from, if they may hold shot noise: perhaps, or for certain.
GIVEN, MEASURED = "given", "measured"
#: The attribute under which a Qiskit state that this package made holds its provenance.
ATTACHED = "_qiskit_magic_provenance"

# The weight of a state that some gates in single precision leave wrong.
_SINGLE = 1e-6
# A norm or a trace that is off by more than this was not computed in double precision.
_DOUBLE = 1e-12
# Fewer decimals are taken as a chosen number, and more are as good as exact.
_DECIMALS = range(3, 12)
_BLOCK = 2**14

_Array = TypeVar("_Array", bound="RoundedArray")


@dataclass(frozen=True)
class Provenance:
    """The facts that travel with Pauli values, and on which a verdict of magic depends.

    Attributes:
        precision: The weight of the state that the rounding of the given numbers may have changed,
            before any selection. The bounds are those of the rounded state.
        error: The weight that a series left out, or that the rounding in a very rare selection
            may have changed. The bounds allow for it.
        is_partial: Whether some Pauli values are unknown.
        origin: ``GIVEN`` for a bare matrix or mapping, and ``MEASURED`` for averages of shots.
        acceptance: The probability of passing ``postselect`` and ``code``.
        selected: In words, what that is the probability of. Empty if nothing was selected.
        notes: Sentences on what a reader might not expect of this state.
        light_cone: Whether a circuit was cut to a light cone.
    """

    precision: float = 0.0
    error: float = 0.0
    is_partial: bool = False
    origin: str = ""
    acceptance: float = 1.0
    selected: str = ""
    notes: tuple[str, ...] = ()
    light_cone: bool = False

    @property
    def from_shots(self) -> bool:
        """Whether the values are averages of shots."""
        return self.origin == MEASURED

    def then(self, later: "Provenance") -> "Provenance":
        """Add what a later step brought, such as a channel or a selection. Nothing is lost."""
        return Provenance(
            precision=self.precision + later.precision,
            error=self.error / later.acceptance + later.error,
            is_partial=self.is_partial or later.is_partial,
            origin=MEASURED if later.from_shots else self.origin or later.origin,
            acceptance=self.acceptance * later.acceptance,
            selected=" and ".join(filter(None, (self.selected, later.selected))),
            notes=tuple(dict.fromkeys(self.notes + later.notes)),
            light_cone=self.light_cone or later.light_cone,
        )


class RoundedArray(np.ndarray):
    """A ket or a matrix from a file, which remembers the rounding that it had there.

    Slices, arithmetic and pickles keep ``precision``, as :func:`precision_of` gives it.
    """

    precision = 0.0

    @classmethod
    def of(cls, array: np.ndarray) -> Self:
        """Note the rounding of an array as it was stored or printed."""
        return _rounded(cls, array, precision_of(array, is_printed=True))

    def with_array(self, array: np.ndarray) -> Self:
        """Return the same state, normalised or with its qubits in another order."""
        return _rounded(type(self), array, self.precision)

    @property
    def array(self) -> np.ndarray:
        """The bare numbers."""
        return np.asarray(self)

    def __array_finalize__(self, source: Any) -> None:
        self.precision = getattr(source, "precision", 0.0)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return self.with_array(array) if array.ndim else array[()]

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _rounded, (type(self), self.array, self.precision)

    def __repr__(self) -> str:
        return repr(self.array)


def _rounded(kind: type[_Array], array: np.ndarray, precision: float) -> _Array:
    view = np.asarray(array).view(kind)
    view.precision = precision
    return view


def precision_of(numbers: ArrayLike, *, is_printed: bool = False) -> float:
    """Return the weight of a state that the rounding of its entries or Pauli values may change.

    Single precision is found even if the numbers have since been widened. Few decimals count as
    rounding if the numbers were printed, or if several of them need as many, which chosen ones
    seldom do. Short binary fractions such as 1/8 are exact either way.
    """
    if isinstance(numbers, RoundedArray):
        return max(numbers.precision, precision_of(numbers.array))
    array = np.asarray(numbers)
    if array.dtype == np.float16:
        return _SINGLE * 2**13
    flat = array.ravel(order="K")
    is_single, sample, count = True, np.zeros(0), 0
    for start in range(0, flat.size, _BLOCK):
        block = flat[start : start + _BLOCK]
        parts = np.abs(np.concatenate([block.real, block.imag]), dtype=np.float64)
        parts = parts[(parts > 0) & (parts < 2)]
        count += parts.size
        parts = parts[parts * 2**12 % 1 != 0]
        if parts.size:
            is_single &= np.array_equal(parts, parts.astype(np.float32))
            if not is_single and _decimals(parts.max(keepdims=True), 0)[0] == _DECIMALS.stop:
                return 0.0
            sample = np.union1d(sample, np.unique(parts)[-256:])
    if not sample.size:
        return 0.0
    needed = _decimals(sample, 1e-7 if is_single else 0)
    # With a fixed number of digits, the largest entries have the fewest decimals.
    decimals = int(needed[sample > sample[-1] / 10].max())
    several = 1 if is_printed else 2 if decimals > 3 else 3
    is_rounded = decimals in _DECIMALS and np.count_nonzero(needed >= decimals) >= several
    printed = count**0.5 * 10.0**-decimals / 2 if is_rounded else 0.0
    return max(printed, _SINGLE if is_single else 0.0)


def _decimals(sizes: np.ndarray, slack: float) -> np.ndarray:
    """Return the decimals that each number needs, or ``_DECIMALS.stop`` if they are more."""
    scaled = sizes * 10.0 ** np.arange(_DECIMALS.stop)[:, None]
    fits = np.abs(scaled - np.rint(scaled)) <= (slack + 1e-15) * scaled
    return np.where(fits[-1], fits.argmax(axis=0), _DECIMALS.stop)


def precision_from_defect(defect: float) -> float:
    """Return the rounding that shows in a norm or a trace that is off by this much."""
    return max(_SINGLE, 10 * defect) if defect > _DOUBLE else 0.0


def precision_of_gates(steps: Iterable[Any]) -> float:
    """Return the rounding in the angles and matrices of a circuit's steps.

    An angle in single precision counts, and so does a printed multiple of π/8, such as 1.5708.
    """
    gates = (getattr(step, "operation", None) for step in steps)
    given = [parameter for gate in gates for parameter in getattr(gate, "params", ())]
    found = sum(precision_of(matrix) for matrix in given if isinstance(matrix, np.ndarray))
    angles = np.array([angle for angle in given if isinstance(angle, float)])
    angles = angles[(np.abs(angles) < 1e3) & (angles * 2**12 % 1 != 0)]
    if not angles.size:
        return found
    meant = np.rint(angles * 8 / np.pi) * np.pi / 8
    is_rounded = np.any([angles == meant.round(decimals) for decimals in _DECIMALS], axis=0)
    is_single = angles == angles.astype(np.float32)
    slips = np.where(is_single, np.abs(angles) * 2**-24, is_rounded * np.abs(angles - meant))
    return found + float(slips.sum())
