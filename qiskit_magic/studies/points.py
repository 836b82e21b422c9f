"""What a study is given: its circuit, its points, and the names of their columns."""

import itertools
import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import YOURS, InputError, LimitError, Remedy
from ..foreign import Parameter, QuantumCircuit
from ..states.kinds import as_qiskit

Value = float | str
#: Single values; points, as tuples or as mappings by name; or each parameter's values on a grid.
Values = (
    Iterable[Value | Sequence[Value] | Mapping[str | Parameter, Value]]
    | Mapping[str | Parameter, Iterable[Value]]
)

_MOST_POINTS = 1_000_000
# No first column may have one of these names, whatever the study's quantities are.
_RESERVED = {"is_magic", "converged", "num_qubits", "p_value", "confidence", "is_lower_bound"}
_RESERVED |= {"mitigated", "is_partial", "axis_tolerance"}
_ENDS = ("", "_lower", "_upper", "_std_error")


@dataclass(frozen=True)
class Points:
    """Checked points.

    Attributes:
        tuples: One tuple of values for each point, all of one length.
        keys: The name of each place in a tuple, if the user gave mappings.
        scalar: Whether the user gave plain values, and not tuples of them.
    """

    tuples: list[tuple[Any, ...]]
    keys: tuple[str, ...] | None = None
    scalar: bool = False

    @property
    def size(self) -> int:
        """The number of values in a point."""
        return len(self.tuples[0])

    def heads(
        self, name: str | Sequence[str] | None, default: Sequence[str], taken: Iterable[str] = ()
    ) -> list[dict[str, Any]]:
        """Return each row's first cells, under the user's names or else the default ones.

        ``taken`` are the quantities of the table, whose columns no first one may be named after.
        """
        reserved = reserved_names(taken)
        given = default if name is None else name
        names: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
        for each in names:
            if not isinstance(each, str) or not each or each in reserved:
                other = Remedy("pass another {}", name="value" if self.size == 1 else YOURS)
                raise InputError(f"{reprlib.repr(each)} cannot name a column", other)
        if len(set(names)) != self.size or len(names) != self.size:
            raise InputError(
                f"name must hold a different name for each of a point's {self.size} value(s), not "
                + reprlib.repr(given)
            )
        return [dict(zip(names, point, strict=True)) for point in self.tuples]

    def default_names(self) -> Sequence[str]:
        """Return the names of the columns where no circuit names them."""
        numbered = [f"value_{i}" for i in range(self.size)]
        return self.keys or (["value"] if self.size == 1 else numbered)


def reserved_names(quantities: Iterable[str]) -> set[str]:
    """Return the names that a table of these quantities may need for its own columns."""
    return _RESERVED | {quantity + end for quantity in quantities for end in _ENDS}


def checked_circuit(circuit: Any, feature: str) -> QuantumCircuit:
    """Return a circuit, which may come from Stim, and refuse whatever else lacks this feature."""
    circuit = as_qiskit(circuit)
    if isinstance(circuit, QuantumCircuit):
        return circuit
    is_several = isinstance(circuit, list | tuple) and all(
        isinstance(x, QuantumCircuit) for x in circuit
    )
    hint = "; pass the circuits one at a time" if is_several else ""
    raise InputError(f"only a QuantumCircuit has {feature}, not a {type(circuit).__name__}{hint}")


def checked_values(values: Any, *, labels: bool = False) -> list[Any]:
    """Return the values of a sweep as plain numbers or, if ``labels``, also as strings."""
    points: list[Any] = []
    for value in _listed(values):
        if labels and isinstance(value, str):
            points.append(str(value))
        elif isinstance(value, Real) and math.isfinite(value):
            points.append(int(value) if isinstance(value, Integral) else float(value))
        else:
            raise InputError(f"each value must be a finite real number, not {reprlib.repr(value)}")
    return points


def checked_points(values: Any, *, labels: bool = False) -> Points:
    """Read any form of :data:`Values`. On a grid, the last parameter varies fastest."""
    if isinstance(values, Mapping) and values:
        axes = [checked_values(axis, labels=labels) for axis in values.values()]
        count = math.prod(map(len, axes))
        if count > _MOST_POINTS:
            raise LimitError(f"the grid has {count:,} points, and the limit is {_MOST_POINTS:,}")
        return Points(list(itertools.product(*axes)), _names(values))
    given = _listed(values)
    if isinstance(given[0], Mapping):
        keys, ordered = _names(given[0]), []
        for point in given:
            if not isinstance(point, Mapping) or set(_names(point)) != set(keys):
                raise InputError(f"each point must give {list(keys)}, not {reprlib.repr(point)}")
            by_name = dict(zip(_names(point), point.values(), strict=True))
            ordered.append(tuple(checked_values([by_name[key] for key in keys], labels=labels)))
        return Points(ordered, keys)
    if isinstance(given[0], str) or not np.iterable(given[0]):
        return Points([(value,) for value in checked_values(given, labels=labels)], scalar=True)
    tuples = [tuple(checked_values(point, labels=labels)) for point in given]
    sizes = sorted(set(map(len, tuples)))
    if len(sizes) > 1:
        raise InputError(f"some points have {sizes[0]} value(s), and some {sizes[-1]}")
    return Points(tuples)


def _listed(values: Any) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
        raise InputError(
            f"give a list of values, such as numpy.linspace(0, 1, 11), not {reprlib.repr(values)}"
        )
    listed = list(values)
    if not listed:
        raise InputError("the list of values is empty")
    return listed


def _names(mapping: Mapping[Any, Any]) -> tuple[str, ...]:
    names: tuple[Any, ...] = tuple(getattr(key, "name", key) for key in mapping)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(
            f"the keys must be different parameters or their names, not {reprlib.repr(names)}"
        )
    return names
