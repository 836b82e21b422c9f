"""The vector work of a primal-dual Newton step, fused into kernels.

The program is min c.x with A x = b and x >= 0. Its dual slacks are s = c - A^T y. The first
``pairs`` variables say how far a row is from the low end of its range, and the next ``pairs`` how
far from the high end. The sum of such a pair never changes, and the second has a column of zeros.

A direction solves A dx = b - A x, A^T dy + ds = c - A^T y - s and s dx + x ds = target. With the
weights w = x / s it is dx = w (A^T dy + g), where g = target / x - (c - A^T y - s).
"""

import numpy as np
from numba import njit

from .columns import Entries, Starts, times, transposed_times
from .paulis import Floats


@njit(cache=True, nogil=True, error_model="numpy")
def scaling(x: Floats, s: Floats, pairs: int) -> Floats:
    """Return the weights of the normal matrix."""
    weights = np.empty(len(x))
    for j in range(len(x)):
        weights[j] = x[j] / s[j]
    for j in range(pairs):
        weights[j] = 1 / (1 / weights[j] + 1 / weights[j + pairs])
    return weights


@njit(cache=True, nogil=True, error_model="numpy")
def right_side(
    starts: Starts,
    entries: Entries,
    x: Floats,
    weights: Floats,
    pairs: int,
    dual_residual: Floats,
    target: Floats,
    right: Floats,
) -> Floats:
    """Return -w g, and add A times it to ``right``."""
    offset = np.empty(len(x))
    for j in range(len(x)):
        offset[j] = weights[j] * (dual_residual[j] - target[j] / x[j])
    for j in range(pairs):
        offset[j] += weights[j] * (target[j + pairs] / x[j + pairs] - dual_residual[j + pairs])
    times(starts, entries, offset, right)
    return offset


@njit(cache=True, nogil=True, error_model="numpy")
def direction(
    starts: Starts,
    entries: Entries,
    x: Floats,
    s: Floats,
    weights: Floats,
    pairs: int,
    target: Floats,
    offset: Floats,
    dy: Floats,
) -> tuple[Floats, Floats, float, float]:
    """Return dx, ds, and the longest steps along each that keep x and s from turning negative."""
    dx, ds = np.empty(len(x)), np.empty(len(x))
    transposed_times(starts, entries, dy, dx)
    for j in range(len(x)):
        dx[j] = weights[j] * dx[j] - offset[j]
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
    return dx, ds, 1 / primal, 1 / dual
