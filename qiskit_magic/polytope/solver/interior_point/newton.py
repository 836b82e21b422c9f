"""The vector work of a primal-dual Newton step, fused into kernels.

The program is min c.x with A x = b and x >= 0. Its dual slacks are s = c - A^T y. The first
``pairs`` variables say how far a row is from the low end of its range, and the next ``pairs`` how
far from the high end. The sum of such a pair never changes, and the second has a column of zeros.

A direction solves A dx = b - A x, A^T dy + ds = c - A^T y - s and s dx + x ds = target. With the
weights w = x / s it is dx = w (A^T dy + g), where g = target / x - (c - A^T y - s).
"""

from ....parallel.kernels import kernel
from ....pauli.indexing import Floats

_kernel = kernel(error_model="numpy", fastmath={"reassoc", "contract"})


@_kernel
def dot(left: Floats, right: Floats) -> float:
    """Return a scalar product, without waking the threads of BLAS."""
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@_kernel
def offset(
    x: Floats, weights: Floats, pairs: int, dual_residual: Floats, target: Floats, out: Floats
) -> None:
    """Write -w g to ``out``."""
    for j in range(len(x)):
        out[j] = weights[j] * (dual_residual[j] - target[j] / x[j])
    for j in range(pairs):
        out[j] += weights[j] * (target[j + pairs] / x[j + pairs] - dual_residual[j + pairs])


@_kernel
def direction(
    x: Floats, s: Floats, weights: Floats, pairs: int, target: Floats, dx: Floats, ds: Floats
) -> tuple[float, float]:
    """Turn A^T dy in ``dx`` and -w g in ``ds`` into the direction.

    Return the longest steps along dx and ds that keep x and s from turning negative.
    """
    for j in range(len(x)):
        dx[j] = weights[j] * dx[j] - ds[j]
    for j in range(pairs):
        dx[j + pairs] = -dx[j]
    for j in range(len(x)):
        ds[j] = (target[j] - s[j] * dx[j]) / x[j]
    primal = dual = 1e-9
    for j in range(len(x)):
        if -dx[j] > primal * x[j]:
            primal = -dx[j] / x[j]
        if -ds[j] > dual * s[j]:
            dual = -ds[j] / s[j]
    return 1 / primal, 1 / dual


@_kernel
def recentre(
    x: Floats,
    s: Floats,
    dx: Floats,
    ds: Floats,
    primal: float,
    dual: float,
    low: float,
    high: float,
    target: Floats,
) -> None:
    """Move the target so that the products x s after a trial step come between low and high.

    This is Gondzio's corrector. It lets the next direction take a longer step.
    """
    for j in range(len(x)):
        product = (x[j] + primal * dx[j]) * (s[j] + dual * ds[j])
        target[j] += max(min(max(product, low), high) - product, -high)
