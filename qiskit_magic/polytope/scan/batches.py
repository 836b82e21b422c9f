"""The search below a batch of nodes, one node in each lane of a vector.

All nodes of k qubits have the same tree of graph moves, so the lanes share every index. Each node
is scaled until its sum of peaks fills the lane, and rounded to whole numbers. Every number further
down is a signed sum of entries with different X parts, so nothing overflows or rounds again. An
overlap is a sum of 2^k - 1 entries, and so is off by less than 2^(k-1). A lane's limit is lower
than the threshold by that margin, and the states that pass it are checked in float64.

Lanes of float64 hold 52 bits, where the margin is no more than the rounding of the overlaps
themselves. There it is added to the limit, so that ties are dropped.
"""

import numpy as np

from ...parallel.kernels import subroutine
from .. import simd
from ..tree import generator_row, move_shift
from .heap import Heap, cutoff
from .leaves import open_moves, split_four, surviving_groups, surviving_lanes
from .survivors import check, lane_limit, without_repeats
from .workspace import LIMITS, PEAKS, Workspace, first_row, split

#: After the quick bound left all moves of a node open, so many nodes go without it.
_UNTESTED = 15


@subroutine
def enqueue(
    work: Workspace, heap: Heap, k: int, side: int, path: int, lane: int, with_z: bool
) -> bool:
    """Let a node wait in a lane, unless its ceiling shows that to be of no use. Tell which.

    ``with_z`` adds the Z moves on the top qubit, which only graph moves can follow.
    """
    source, peaks = work.nodes[first_row(k, side) :], work.nodes[PEAKS + 2 * k + side]
    if with_z:
        # Such a group has one more Pauli without X, and two for each of half the X parts.
        largest = 0.0
        for row in range(1, 1 << k):
            largest = abs(source[row]) if abs(source[row]) > largest else largest
        peaks = 2 * peaks + largest
    if source[0] + peaks <= cutoff(heap):
        return False
    scale = (work.capacity - (1 << k)) / (peaks if peaks > 1e-290 else 1e-290)
    exact, rounded = work.waiting[lane, 1 << 2 * k :], work.rounded[lane, 1 << 2 * k :]
    # Rows without X are left over from other nodes, unless Z moves made this one.
    for row in range(1 << 2 * k):
        exact[row] = source[row]
        rounded[row] = np.rint(source[row] * scale) if row >> k or (with_z and row) else 0.0
    work.prefixes[k, lane], work.scales[k, lane] = path, scale
    return True


@subroutine
def search_batch(
    work: Workspace, heap: Heap, widest: int, count: int, with_z: int, patience: int
) -> int:
    """Offer the states below the first ``count`` waiting nodes of ``widest`` qubits.

    ``with_z`` has a bit for each node that takes Z moves. Checks in vain use up the ``patience``,
    and what is left of it is returned. Below zero the search gives up: these lanes cannot tell the
    best states from very many others.
    """
    lanes, table, n, real, size = work.lanes, work.table, work.num_qubits, work.real, 1 << widest
    for x in range(size):
        for position in range(size >> real if x else size):
            row = work.rows[np.uint64((size + x) * size + position)]
            column = work.rounded[:, np.uint64(size * size + row)]
            simd.store(lanes, first_row(widest, 0) + row, simd.collect(lanes, column))
    for lane in range(lanes.shape[1]):
        lanes[LIMITS, lane] = (
            lane_limit(work, heap, widest, lane) if lane < count else work.capacity
        )

    k, path, side, untested = widest, 0, 0, 0
    skips_repeats = work.is_exact and len(heap.seen) > 1 and widest > 3
    while True:
        # Here the node of k qubits at ``path`` is open.
        node, move = first_row(k, side), path >> move_shift(k, n) & (2 << k) - 1
        if k > 3:
            if k == 4:
                lift, partner = work.starts[4] + 64 * move, generator_row(move, 4)
                split_four(real, lanes, node, table, lift, partner)
            else:
                split(lanes, work, k, side, move)
            k, side = k - 1, 0
        else:
            moves = every = (1 << (8 >> real)) - 1
            if untested:
                untested -= 1
            else:
                moves = open_moves(real, lanes, node)
                untested = _UNTESTED if moves == every else 0
            moves |= 0xF000 if widest == 3 and with_z else 0
            patience += 2
            while moves:
                move = simd.lowest_bit(moves)
                moves &= moves - 1
                lift, partner = work.starts[3] + 16 * move, generator_row(move, 3)
                survivors = surviving_lanes(real, lanes, node, table, lift, partner)
                taken = path | move << move_shift(3, n)
                if survivors and taken >> move_shift(widest, n) + widest:
                    survivors &= with_z
                if survivors and skips_repeats:
                    survivors = without_repeats(work, heap, widest, survivors)
                if survivors:
                    groups = surviving_groups(real, lanes, node, table, lift, partner)
                    wasted = check(work, heap, widest, groups, survivors, taken)
                    patience -= 0 if work.is_exact else wasted
                    if patience < 0:
                        return patience
            side += 1

        # Go on to the next open node, or up to a parent that has another move.
        while k < widest:
            sign = 1 << n - k - 1
            if side < 2:
                path |= side * sign
                peaks = simd.load(lanes, PEAKS + 2 * k + side)
                ceiling = simd.add(simd.load(lanes, first_row(k, side)), peaks)
                if simd.lanes_above(ceiling, simd.load(lanes, LIMITS)):
                    break
                side += 1
                continue
            k += 1
            shift, side = move_shift(k, n), path >> n - k - 1 & 1
            move = path >> shift & (2 << k) - 1
            path &= ~(sign | move << shift)
            move += 1
            if move == 1 << k - real:
                move = 3 << k - 1 if k == widest and with_z else 2 << k
            if move < 2 << k:
                path |= move << shift
                break
            side += 1
        else:
            return patience
