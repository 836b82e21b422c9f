"""The kernel that builds the normal matrix N[i, k] = sum_j w_j A[i, j] A[k, j], for k >= i.

It builds one row i at a time, in a buffer that stays in the first-level cache. Each column that
meets row i adds its *tail*, the entries from row i on, times its weight and its sign in row i.
"""

import numpy as np
from numba import njit

from .columns import Entries, Starts
from .lanes import prefetch
from .paulis import Floats, Ints

#: How many tails ahead to ask the memory for.
_AHEAD = 6


@njit(cache=True, nogil=True)
def count_tails(starts: Starts, entries: Entries, count: int, size: int) -> Ints:
    """Return the number of entries in the rows before each row, and in all of them."""
    before = np.zeros(size + 1, dtype=np.int64)
    for e in range(starts[count]):
        before[(entries[e] >> 1) + 1] += 1
    for row in range(size):
        before[row + 1] += before[row]
    return before


@njit(cache=True, nogil=True)
def build_rows(
    starts: Starts,
    entries: Entries,
    before: Ints,
    weights: Floats,
    ridge: Floats,
    shift: float,
    first: int,
    last: int,
    resume: Starts,
    out: Floats,
) -> None:
    """Write rows ``first`` to ``last`` of N + diag(ridge), with the diagonal times 1 + shift.

    ``resume`` holds, for each column, an entry that is not past row ``first``. It moves on to
    ``last``, so a caller whose rows rise reads each column once.
    """
    one = np.uint64(1)
    total = before[last] - before[first]
    tails = np.zeros((total + _AHEAD, 2), dtype=np.uint32)
    signed = np.empty(total, dtype=weights.dtype)
    cursor = before[first:last] - before[first]
    for j in range(len(weights)):
        e, end = resume[j], starts[j + 1]
        while e < end and entries[e] < 2 * first:
            e += one
        begin = e
        while e < end and entries[e] < 2 * last:
            row = np.uint64((entries[e] >> 1) - first)
            if entries[e] >> 1 != entries[begin] >> 1:
                begin = e
            at = np.uint64(cursor[row])
            cursor[row] += 1
            tails[at, 0], tails[at, 1] = begin, end
            signed[at] = weights[j] * (1 - 2 * (entries[e] & 1))
            e += one
        resume[j] = e

    sums = np.zeros(2 * len(ridge), dtype=weights.dtype)
    for i in range(first, last):
        for at in range(np.uint64(before[i] - before[first]), np.uint64(cursor[i - first])):
            prefetch(entries, tails[at + np.uint64(_AHEAD), 0])
            prefetch(entries, tails[at + np.uint64(_AHEAD), 1])
            weight = signed[at]
            for e in range(np.uint64(tails[at, 0]), np.uint64(tails[at, 1])):
                sums[entries[e]] += weight
        line, pairs = out[i, i : len(ridge)], sums[2 * i :]
        for k in range(len(line)):
            line[k] = pairs[2 * k] - pairs[2 * k + 1]
        pairs[:] = 0
        line[0] = (line[0] + ridge[i]) * (1 + shift)
