"""The limit that a lane must pass, and the float64 check of the states that pass it."""

import numpy as np

from ...parallel.kernels import subroutine
from .. import simd
from ..tree import generator_row, move_shift
from .heap import Heap, cutoff, is_repeat, offer
from .workspace import BEST, GROUPS, LIMITS, Workspace


@subroutine
def lane_limit(work: Workspace, heap: Heap, k: int, lane: int) -> float:
    """Return the threshold as seen from the lane of a waiting node, with the rounding margin."""
    margin, most, scale = 1 << k - 1, work.capacity, work.scales[k, lane]
    limit = np.floor((cutoff(heap) - work.waiting[lane, 1 << 2 * k]) * scale)
    # A node too tiny to be scaled up to the capacity has fewer bits than float64.
    limit += margin if work.is_exact and scale < 1e305 else -margin
    return -most if limit < -most else most if limit > most else limit


@subroutine
def without_repeats(work: Workspace, heap: Heap, widest: int, survivors: int) -> int:
    """Drop the lanes of float64 whose best overlap has been taken already.

    Where only distinct values are wanted, most states may tie, and checking each would take long.
    """
    rest = survivors
    while rest:
        lane = simd.lowest_bit(rest)
        rest &= rest - 1
        value = work.lanes[BEST, lane] / work.scales[widest, lane]
        survivors ^= is_repeat(heap, value + work.waiting[lane, 1 << 2 * widest]) << lane
    return survivors


@subroutine
def check(work: Workspace, heap: Heap, widest: int, groups: int, allowed: int, path: int) -> int:
    """Offer what ``leaves.surviving_groups`` found at a path, and count the groups checked in vain.

    A group is four states, which differ in their last two signs. ``allowed`` has a bit for each
    lane that counts.
    """
    lanes, terms, table, signs, n = work.lanes, work.terms, work.table, work.nodes, work.num_qubits
    wasted = 0
    while groups:
        group = simd.lowest_bit(groups)
        groups &= groups - 1
        leaf = path | group >> 3 << n - 3
        leaf |= (group >> 1 & 3) << move_shift(2, n) | (group & 1) << move_shift(1, n)
        # The group's Paulis on ever more qubits, as 2 * row + (sign < 0).
        terms[0], count = 0, 1
        for k in range(1, widest + 1):
            move, side = leaf >> move_shift(k, n) & (2 << k) - 1, leaf >> n - k & 1
            lift, partner = work.starts[k] + move * count * count, 2 * generator_row(move, k) + side
            t = 0
            while t < count:
                term = terms[np.uint64(t)]
                entry = table[np.uint64(lift + (term >> 1))] ^ term & 1
                terms[np.uint64(t)] = entry & -2 | term & 1
                terms[np.uint64(count + t)] = entry ^ partner
                t += 1
            count *= 2
        rest = allowed & simd.lanes_above(
            simd.load(lanes, GROUPS + group), simd.load(lanes, LIMITS)
        )
        while rest:
            lane = simd.lowest_bit(rest)
            rest &= rest - 1
            source = work.waiting[lane, count * count :]
            identity = first = second = both = 0.0
            for quarter in range(count >> 2):
                a, b = terms[np.uint64(4 * quarter)], terms[np.uint64(4 * quarter + 1)]
                c, d = terms[np.uint64(4 * quarter + 2)], terms[np.uint64(4 * quarter + 3)]
                identity += source[np.uint64(a >> 1)] * signs[a & 1]
                second += source[np.uint64(b >> 1)] * signs[b & 1]
                first += source[np.uint64(c >> 1)] * signs[c & 1]
                both += source[np.uint64(d >> 1)] * signs[d & 1]
            passed, whole = False, leaf | work.prefixes[widest, lane]
            for last in range(4):
                one, two = signs[last & 1], signs[last >> 1]
                value = identity + one * first + two * (second + one * both)
                if value > heap.values[0]:
                    passed |= offer(heap, value, whole | last << n - 2)
            limit = lane_limit(work, heap, widest, lane)
            wasted += not passed and limit == lanes[LIMITS, lane]
            lanes[LIMITS, lane] = limit
    return wasted
