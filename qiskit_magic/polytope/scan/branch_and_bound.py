"""The scan's kernel: branch and bound over the tree of stabilizer states.

No graph state below a node has an overlap above its *ceiling*, c(0, 0) + sum_{x != 0} max_z
|c(x, z)|, since its group holds one Pauli for each x. ``search`` walks, in float64, the first
moves of each task and the Z moves that leave the top qubit. That is a tiny part of the tree. The
rest of each node's subtree is left to a batch, which has one node in each lane of a vector.

All nodes of k qubits have the same tree of graph moves, so the lanes share every index. Each node
is scaled until its sum of peaks fills the lane, and rounded to whole numbers. Every number further
down is a signed sum of entries with different X parts, so nothing overflows or rounds again. An
overlap is a sum of 2^k - 1 entries, and so is off by less than 2^(k-1). A lane's limit is lower
than the threshold by that margin, and the states that pass it are checked in float64.

Lanes of float64 hold 52 bits, where the margin is no more than the rounding of the overlaps
themselves. There it is added to the limit, so that ties are dropped.
"""

import numpy as np

from ...parallel.kernels import kernel, subroutine
from ...pauli.indexing import Ints
from .. import simd
from ..tree import first_z_move, generator_row, move_shift
from .leaves import open_moves, split_four, surviving_groups, surviving_lanes
from .workspace import (
    BEST,
    GROUPS,
    LIMITS,
    PEAKS,
    Heap,
    Workspace,
    cutoff,
    first_row,
    is_repeat,
    offer,
    split,
)

#: Checks in vain that narrow lanes may cause, beyond two for each three-qubit node visited.
_PATIENCE = 2000
#: After the quick bound left all moves of a node open, so many nodes go without it.
_UNTESTED = 15


@kernel(_nrt=False, error_model="numpy")
def search(work: Workspace, heap: Heap, tasks: Ints, cursor: Ints, stack: Ints) -> bool:
    """Search the subtrees that start with the moves in each row of ``tasks``.

    Threads share ``cursor``, the next task. ``stack`` is seven rows of n + 1 zeros. For each width
    they hold a node's path, its side, its next move, the move to stop at, the move whose children
    are there, the number of nodes that wait for a batch, and which of those take Z moves.

    Returns:
        False if the lanes gave up, so that the search must be repeated in wider ones.
    """
    nodes, n, width = work.nodes, work.num_qubits, work.lanes.shape[1]
    widest, patience = n - tasks.shape[1], _PATIENCE
    paths, sides, upcoming, end = stack[0], stack[1], stack[2], stack[3]
    taken, filled, with_z = stack[4], stack[5], stack[6]
    taken[n] = -1
    while True:
        task, k = simd.take_ticket(cursor), n
        if task >= len(tasks):
            break
        upcoming[n], end[n], sides[n - 1] = tasks[task, 0], tasks[task, 0] + 1, 1
        while k <= n:
            if k < 3 and upcoming[k] == 1 << k - work.real:
                upcoming[k] = first_z_move(taken[k + 1], k + 1)
            if sides[k - 1] == 0:
                sides[k - 1] = 1
            elif upcoming[k] < end[k]:
                # Neighbouring tasks often share their first move, whose children are still there.
                if k < n or upcoming[k] != taken[k]:
                    split(nodes, work, k, sides[k], upcoming[k])
                taken[k], sides[k - 1] = upcoming[k], 0
                upcoming[k] += 1
            else:
                k += 1
                continue
            side, next_z = sides[k - 1], first_z_move(taken[k], k)
            path = paths[k] | taken[k] << move_shift(k, n) | side << n - k
            ceiling = nodes[first_row(k - 1, side)] + nodes[PEAKS + 2 * (k - 1) + side]
            if k == 1:
                offer(heap, ceiling, path)
                continue
            k -= 1
            paths[k], sides[k - 1], upcoming[k], end[k] = path, 1, next_z, 2 << k
            if k > widest:
                upcoming[k] = move = tasks[task, n - k]
                end[k] = move + (move >> k > 0 or ceiling > cutoff(heap))
            elif k < 3:
                upcoming[k] = 0 if ceiling > cutoff(heap) else next_z
            else:
                end[k], has_z = 3 << k - 1, next_z < 2 << k
                if enqueue(work, heap, k, side, path, filled[k], has_z):
                    with_z[k] |= has_z << filled[k]
                    filled[k] += 1
                if filled[k] == width:
                    patience = search_batch(work, heap, k, filled[k], with_z[k], patience)
                    filled[k] = with_z[k] = 0
                    if patience < 0:
                        cursor[0] = len(tasks)
                        return False
    for k in range(3, widest + 1):
        if filled[k] and patience >= 0:
            patience = search_batch(work, heap, k, filled[k], with_z[k], patience)
    return patience >= 0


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
