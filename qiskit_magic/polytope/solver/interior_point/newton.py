"""The vector work of a primal-dual Newton step: one kernel between any two linear solves.

The program is min c.x with A x = b and x >= 0. Its dual slacks are s = c - A^T y. The first
``pairs`` variables say how far a row is from the low end of its range, and the next ``pairs`` how
far from the high end. The sum of such a pair never changes, and the second has a column of zeros.

A direction solves A dx = b - A x, A^T dy + ds = c - A^T y - s and s dx + x ds = target. With the
weights w = x / s it is dx = w (A^T dy + g), where g = target / x - (c - A^T y - s).
The first target is Mehrotra's predictor, the second his corrector, and any others are Gondzio's.

The rows of ``work`` are, in turn: w, c - A^T y - s, the target, w g, the latest ds, and the best dx
and ds. ``lengths`` holds the primal and the dual step along those, and the goal for each x s.
"""

from ....parallel.kernels import kernel, subroutine
from ....pauli.indexing import Floats

ROWS = 7
WEIGHTS, _RESIDUAL, _TARGET, OFFSET, _LATEST, DX, DS = range(ROWS)
#: What ``correct`` says of a direction: no better, the best and the last, or the best so far.
REJECTED, FINAL, IMPROVABLE = range(3)
#: The share of the way to the boundary that a step goes.
_TO_BOUNDARY = 0.985
#: The most of Gondzio's correctors in a step, and the step length that needs none.
_CORRECTORS, _LONG_ENOUGH = 3, 0.7

_kernel = kernel(error_model="numpy", fastmath={"reassoc", "contract"}, _nrt=False)


@subroutine
def _offset(x: Floats, pairs: int, work: Floats) -> None:
    """Write w g. The normal equations for dy have b - A x - A w g on their right."""
    for j in range(len(x)):
        work[OFFSET, j] = work[WEIGHTS, j] * (work[_TARGET, j] / x[j] - work[_RESIDUAL, j])
    for j in range(pairs):
        other = work[_TARGET, j + pairs] / x[j + pairs] - work[_RESIDUAL, j + pairs]
        work[OFFSET, j] -= work[WEIGHTS, j] * other


@_kernel
def predict(
    x: Floats, s: Floats, cost: Floats, image: Floats, pairs: int, proximal: float, work: Floats
) -> float:
    """Start a step, given A^T y in ``image``, and return the duality gap x.s."""
    total = 0.0
    for j in range(len(x)):
        work[WEIGHTS, j] = x[j] / (s[j] + proximal * x[j])
        work[_RESIDUAL, j] = cost[j] - image[j] - s[j]
        work[_TARGET, j] = -x[j] * s[j]
        total += x[j] * s[j]
    for j in range(pairs):
        work[WEIGHTS, j] = 1 / (1 / work[WEIGHTS, j] + 1 / work[WEIGHTS, j + pairs])
    _offset(x, pairs, work)
    return total


@_kernel
def correct(
    turn: int,
    x: Floats,
    s: Floats,
    dx: Floats,
    pairs: int,
    total: float,
    least_shrink: float,
    work: Floats,
    lengths: Floats,
) -> int:
    """Turn A^T dy in ``dx`` into a direction, keep that if it is the best, and set the next target.

    ``turn`` counts the step's directions from 0. The step aims to shrink the duality gap ``total``
    by a factor that is no smaller than ``least_shrink``.
    """
    for j in range(len(x)):
        dx[j] = work[WEIGHTS, j] * dx[j] + work[OFFSET, j]
    for j in range(pairs):
        dx[j + pairs] = -dx[j]
    for j in range(len(x)):
        work[_LATEST, j] = (work[_TARGET, j] - s[j] * dx[j]) / x[j]
    primal = dual = _TO_BOUNDARY
    for j in range(len(x)):
        if -dx[j] > primal * x[j]:
            primal = -dx[j] / x[j]
        if -work[_LATEST, j] > dual * s[j]:
            dual = -work[_LATEST, j] / s[j]
    primal, dual = _TO_BOUNDARY / primal, _TO_BOUNDARY / dual
    if turn > 1 and primal + dual < 1.01 * (lengths[0] + lengths[1]):
        return REJECTED
    lengths[0], lengths[1], reached = primal, dual, 0.0
    for j in range(len(x)):
        work[DX, j], work[DS, j] = dx[j], work[_LATEST, j]
        reached += (x[j] + primal * dx[j]) * (s[j] + dual * work[_LATEST, j])
    if turn == 0:
        lengths[2] = goal = max(abs(reached / total) ** 3.5, least_shrink) * total / len(x)
        for j in range(len(x)):
            work[_TARGET, j] += goal - dx[j] * work[DS, j]
    elif turn > _CORRECTORS or min(primal, dual) > _LONG_ENOUGH:
        return FINAL
    else:
        # Move the target so that the products after a longer step come near the goal.
        primal, dual, goal = min(1.0, 2 * primal + 0.15), min(1.0, 2 * dual + 0.15), lengths[2]
        for j in range(len(x)):
            product = (x[j] + primal * dx[j]) * (s[j] + dual * work[DS, j])
            work[_TARGET, j] += max(min(max(product, goal / 10), 10 * goal) - product, -10 * goal)
    _offset(x, pairs, work)
    return IMPROVABLE
