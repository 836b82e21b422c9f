"""The kernels that build the normal matrix N[i, k] = sum_j w_j A[i, j] A[k, j].

Two Paulis P and Q of a group come with their product R, and a state's signs for P and Q fix its
sign for R. So four sums of weights, one for each pair of signs, give the three entries (P, Q),
(P, R) and (Q, R). That is a third of the additions of a plain sparse product.

In a sorted group, position t ^ u holds the product of positions t and u. So P < Q < R exactly when
u has a bit above the leading bit of t, and lacks that leading bit. The kernel takes one P at a
time, whose sums stay in the first-level cache.
"""

import numpy as np

from ....parallel.kernels import kernel
from ....pauli.indexing import Floats, Ints
from ...simd import prefetch
from ...stabilizers import product_codes
from ..columns import Groups

#: How many groups ahead to ask the memory for.
_AHEAD = 8


@kernel
def tally(groups: Groups, weights: Floats, of_code: Floats, leads: Ints) -> None:
    """Add up the weights that hold each code, and count the groups where each Pauli can be P."""
    for j in range(len(groups)):
        group, weight = groups[j], weights[j]
        for t in range(len(group)):
            of_code[group[t]] += weight
        for t in range(1, len(group) >> 1):
            leads[group[t] >> 1] += 1


@kernel
def add_pairs(
    groups: Groups,
    weights: Floats,
    slots: Ints,
    leads: Ints,
    first: int,
    last: int,
    rows: Ints,
    height: int,
    out: Floats,
) -> None:
    """Add to a ``Triangle`` the entries of the triples whose P is from ``first`` to ``last``."""
    size = groups.shape[1]
    half = size >> 1
    # For each t: its leading bit, and the positions u that go with that bit.
    leading, partners = np.zeros(half, dtype=np.uint64), np.empty(size * half, dtype=np.uint16)
    for t in range(1, half):
        leading[t] = t if t & (t - 1) == 0 else leading[t - 1]
        filled = t * size
        for u in range(2 * t, size if leading[t] == t else 0):
            partners[filled] = u
            filled += u & t == 0

    cursor = np.zeros(last - first + 1, dtype=np.uint64)
    for pauli in range(first, last):
        cursor[pauli - first + 1] = cursor[pauli - first] + np.uint64(leads[pauli])
    places = np.zeros(np.int64(cursor[-1]) + _AHEAD, dtype=np.uint32)
    for j in range(len(groups)):
        group = groups[j]
        for t in range(1, half):
            index = np.uint64((group[t] >> 1) - first)
            if index < np.uint64(last - first):
                places[cursor[index]] = j * size + t
                cursor[index] += np.uint64(1)

    shift = np.uint64(np.log2(size) + 0.5)
    codes, sums = groups.ravel(), np.zeros(2 * len(slots), dtype=out.dtype)
    found = np.empty((2, len(slots) >> 2), dtype=np.int32)
    for p in range(first, last):
        if not leads[p]:
            continue
        for at in range(cursor[p - first] - np.uint64(leads[p]), cursor[p - first]):
            ahead = places[at + np.uint64(_AHEAD)]
            prefetch(codes, ahead)
            prefetch(codes, ahead | (size - 1))
            prefetch(weights, ahead >> shift)
            place = np.uint64(places[at])
            state = place >> shift
            bit, sign = leading[place - (state << shift)], np.uint64(codes[place] & 1)
            weight = out.dtype.type(weights[state])
            for u in range(bit << shift, (bit << shift) + np.uint64(half) - bit):
                sums[(np.uint64(codes[(state << shift) + partners[u]]) << np.uint64(1)) + sign] += (
                    weight
                )

        _move_sums(sums, p, found, slots, rows, height, out)


@kernel
def _move_sums(
    sums: Floats, p: int, found: np.ndarray, slots: Ints, rows: Ints, height: int, out: Floats
) -> None:
    """Turn the sums of one P into entries, and clear them. ``found`` is room to work in."""
    top, count = 1, np.uint64(0)
    while 2 * top <= p:
        top *= 2
    marks = found[1]
    for at in range(((len(slots) >> 1) - 2 * top) >> 1):
        marks[at] = 2 * top + at + (at & -top)
    for at in range(((len(slots) >> 1) - 2 * top) >> 1):
        q = np.uint64(marks[at]) << np.uint64(2)
        found[0, count] = marks[at]
        both = (sums[q] + sums[q + np.uint64(1)]) + (
            sums[q + np.uint64(2)] + sums[q + np.uint64(3)]
        )
        count += np.uint64(both != 0)
    for at in range(count):
        marks[at] = product_codes(2 * p, 2 * found[0, at])
    size, step = np.uint64(len(rows)), np.uint64(height)
    i = np.uint64(slots[2 * p] >> 1)
    for at in range(count):
        q, product = np.uint64(found[0, at]) << np.uint64(2), np.uint64(marks[at])
        a, b, c, d = sums[q], sums[q + np.uint64(1)], sums[q + np.uint64(2)], sums[q + np.uint64(3)]
        sums[q] = sums[q + np.uint64(1)] = sums[q + np.uint64(2)] = sums[q + np.uint64(3)] = 0
        k, m = np.uint64(slots[q >> np.uint64(1)] >> 1), np.uint64(slots[product] >> 1)
        flip = out.dtype.type(1 - 2 * (marks[at] & 1))
        pq, pr, qr = (a - b) - (c - d), flip * ((a + b) - (c + d)), flip * ((a - b) + (c - d))
        if i < k < m < size:
            out[np.uint64(rows[k]) + i * step] += pq
            out[np.uint64(rows[m]) + i * step] += pr
            out[np.uint64(rows[m]) + k * step] += qr
            continue
        # Some Pauli has no row, or shares one.
        for one, two, value in ((i, k, pq), (i, m, pr), (k, m, qr)):
            if max(one, two) < size:
                entry = np.uint64(rows[max(one, two)]) + min(one, two) * step
                out[entry] += value + value if one == two else value
