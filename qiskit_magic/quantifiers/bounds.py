"""What bounds prove: the verdict, and bounds on the other quantities."""

import math
from collections.abc import Mapping

from ..states.provenance import Provenance
from ..tolerances import TOLERANCE

Bounds = tuple[float, float]


def is_magic(
    lower: float,
    upper: float,
    threshold: float,
    tol: float,
    provenance: Provenance | None = None,
    reach: float = 0.0,
) -> bool | None:
    """Tell whether bounds show magic, rule it out to within ``tol``, or do neither (``None``).

    Every verdict of the package comes from here. A coarse ``tol`` never overrules a proof of
    magic. Only shot noise and the rounding of the input do.

    Args:
        lower: A lower bound on a quantity.
        upper: An upper bound on it.
        threshold: Its value without magic.
        tol: The excess over ``threshold`` that still counts as none.
        provenance: That of the Pauli values for which the bounds hold.
        reach: The greatest excess that the rounding of those values can give.
    """
    if lower > threshold + min(tol, TOLERANCE):
        from_shots = provenance is not None and provenance.from_shots
        return None if from_shots or lower <= threshold + reach else True
    return False if upper <= threshold + tol else None


def is_close(lower: float, upper: float, tol: float) -> bool:
    """Tell whether two bounds agree to ``tol``, relative to ``max(1, upper)``."""
    return upper - lower <= tol * max(1.0, upper) < math.inf


def power_of_two(exponent: float) -> float:
    """Return 2^exponent, which is infinite past the range of a float."""
    return 2.0**exponent if exponent < 1024 else math.inf


def implied_bounds(bounds: Mapping[str, Bounds], num_qubits: int) -> dict[str, Bounds]:
    """Return the same bounds by name, with those of W and R held within what M's allow.

    A hyperplane whose largest coefficient is 1 has a bound b from 1 to 2ⁿ − 1, and a least value
    from −b/(2ⁿ − 1) to −b(2ⁿ − 1). So

        M − 1 ≤ W ≤ (2ⁿ − 1)(M − 1),        2(M − 1)/2ⁿ ≤ R − 1 ≤ 2(M − 1).

    M's own bounds stay as they are, so that all three give M's verdict.
    """
    size = power_of_two(num_qubits)
    relations = {"witness": (0.0, 1.0, size - 1), "robustness": (1.0, 2 / size, 2.0)}
    low, high = (max(0.0, end - 1) for end in bounds["monotone"])
    implied = dict(bounds)
    for name in relations.keys() & bounds.keys():
        threshold, least_ratio, greatest_ratio = relations[name]
        least = threshold + least_ratio * low
        greatest = threshold + greatest_ratio * high if high else threshold
        lower, upper = (min(max(end, least), greatest) for end in bounds[name])
        implied[name] = lower, upper
    return implied
