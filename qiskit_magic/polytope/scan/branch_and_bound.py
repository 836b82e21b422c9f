"""The scan's kernel: branch and bound over the tree of stabilizer states, in float64.

No graph state below a node has an overlap above c(0, 0) + sum_{x != 0} max_z |c(x, z)|, since its
group holds one Pauli for each x. A node whose ceiling does not pass the threshold is dropped.

``nodes`` has eight columns, the lanes. Lane l takes the signs of the first three moves from its
bits, so all lanes share every index and each operation is one vector instruction. Deeper moves
have two children, one for each sign. The rows of ``nodes`` are, in turn: the sign patterns, the
children's ceilings, the root, and room for two children at each depth.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...parallel.kernels import kernel
from ...pauli.indexing import Floats, Ints
from .. import simd as lanes
from ..tree import Paths, first_z_move, generator_row
from .leaves import open_moves_of_three, open_moves_of_two

#: What a leaf contributes: every state, its best state, or that only if its value is new.
EVERY_STATE, BEST_SIGNS, NEW_VALUES = range(3)

_LANE_DEPTH = 3
_CEILINGS = 2 * (_LANE_DEPTH + 1)
_ROOT = _CEILINGS + 16
_SEEN_SLOTS = 1 << 16


@njit(inline="always")
def _split(
    nodes: Floats,
    table: NDArray[np.int32],
    lift: int,
    partner: int,
    parent: int,
    child: int,
    size: int,
    depth: int,
    z_rows: int,
) -> None:
    """Apply a move: write its children, each a size x size square of rows, and their ceilings."""
    pattern = 2 * min(depth, _LANE_DEPTH)
    second = child + size * size
    total_plus = total_minus = lanes.splat(0.0)
    for x in range(size):
        peak_plus = peak_minus = lanes.splat(0.0)
        for row in range(x * size, x * size + (size if x else z_rows)):
            entry = table[np.uint64(lift + row)]
            own = lanes.load(nodes, parent + (entry >> 1))
            other = lanes.load(nodes, parent + (entry >> 1 ^ partner))
            sign = lanes.load(nodes, pattern + (entry & 1))
            plus = lanes.add_product(own, other, sign)
            lanes.store(nodes, child + row, plus)
            peak_plus = lanes.larger_magnitude(peak_plus, plus)
            if depth >= _LANE_DEPTH:
                minus = lanes.subtract_product(own, other, sign)
                lanes.store(nodes, second + row, minus)
                peak_minus = lanes.larger_magnitude(peak_minus, minus)
        total_plus = lanes.add(total_plus, peak_plus if x else lanes.load(nodes, child))
        total_minus = lanes.add(total_minus, peak_minus if x else lanes.load(nodes, second))
    lanes.store(nodes, _CEILINGS + 2 * depth, total_plus)
    lanes.store(nodes, _CEILINGS + 2 * depth + 1, total_minus)


@njit(inline="always")
def _replace_least(values: Floats, paths: Paths, value: float, path: int) -> None:
    """Put a state in place of the root of a min-heap."""
    slot = 0
    while 2 * slot + 1 < len(values):
        child = 2 * slot + 1
        child += values[min(child + 1, len(values) - 1)] < values[child]
        if values[child] >= value:
            break
        values[slot], paths[slot] = values[child], paths[child]
        slot = child
    values[slot], paths[slot] = value, path


@njit(inline="always")
def _workspace(root: Floats) -> Floats:
    rows = _ROOT + 2 * len(root)
    raw = np.empty(lanes.WIDTH * (rows + 1))
    skip = (-np.int64(raw.ctypes.data) & 63) >> 3
    nodes = raw[skip : skip + lanes.WIDTH * rows].reshape(rows, lanes.WIDTH)
    for lane in range(lanes.WIDTH):
        for depth in range(_LANE_DEPTH + 1):
            nodes[2 * depth, lane] = 1 - 2 * (lane >> depth & 1)
            nodes[2 * depth + 1, lane] = -nodes[2 * depth, lane]
    for row in range(len(root)):
        lanes.store(nodes, _ROOT + row, lanes.splat(root[row]))
    return nodes


@kernel
def search(
    root: Floats,
    n: int,
    table: NDArray[np.int32],
    starts: Ints,
    tasks: Ints,
    cursor: Ints,
    shared_threshold: Floats,
    values: Floats,
    paths: Paths,
    mode: int,
    real: bool,
) -> None:
    """Search the subtrees that start with the moves in each row of ``tasks``.

    Threads share ``cursor``, the next task, and ``shared_threshold``, which only rises. Each has
    its own min-heap of the best ``values`` and their ``paths``, which starts full of the first
    threshold and of -1.
    """
    nodes = _workspace(root)
    seen = np.zeros(_SEEN_SLOTS if mode == NEW_VALUES else 1, dtype=np.int64)
    # For each depth: the node's first row, its next move, the move to stop at, its first Z move,
    # its open graph moves, the move taken, and 1 once that move's last child has been entered.
    stack = np.zeros((7, n + 1), dtype=np.int64)
    base, upcoming, end, z_start = stack[0], stack[1], stack[2], stack[3]
    is_open, taken, side = stack[4], stack[5], stack[6]
    room = np.empty(n + 1, dtype=np.int64)
    room[0] = _ROOT + len(root)
    for depth in range(n):
        room[depth + 1] = room[depth] + (2 << 2 * (n - depth - 1))
    base[0], taken[0], is_open[0], z_start[0] = _ROOT, -1, -1, (1 << n) + 1
    live_lanes = min(1 << n, lanes.WIDTH)
    highest = -np.inf

    while True:
        task = lanes.take_ticket(cursor)
        if task >= len(tasks):
            return
        if values[0] > shared_threshold[0]:
            shared_threshold[0] = values[0]
        threshold = max(values[0], shared_threshold[0])
        depth = 0
        upcoming[0], end[0], side[0] = tasks[task, 0], tasks[task, 0] + 1, 1
        while depth >= 0:
            k = n - depth
            if side[depth] == 0 and depth >= _LANE_DEPTH:
                side[depth] = 1
                move = taken[depth]
            else:
                move = upcoming[depth]
                while move < 1 << k and not is_open[depth] >> min(move, 63) & 1:
                    move = move + 1 if is_open[depth] else 1 << k
                if move == 1 << k or (real and move >> (k - 1) == 1):
                    move = z_start[depth]
                if move >= end[depth]:
                    depth -= 1
                    continue
                # Neighbouring tasks often share their first move, whose child is still there.
                if depth or move != taken[0]:
                    size = 1 << (k - 1)
                    lift = starts[k] + move * size * size
                    partner, z_rows = generator_row(move, k), size if move >> k else 1
                    _split(
                        nodes, table, lift, partner, base[depth], room[depth], size, depth, z_rows
                    )
                upcoming[depth], taken[depth], side[depth] = move + 1, move, 0

            ceiling = _CEILINGS + 2 * depth + side[depth]
            if k == 1 and mode != EVERY_STATE and depth >= _LANE_DEPTH:
                side[depth] = 1
            promising = lanes.exceeds(lanes.load(nodes, ceiling), threshold)
            if k > 1:
                next_z = first_z_move(move, k)
                if not promising and next_z >= 1 << k:
                    continue
                child = room[depth] + (side[depth] << 2 * (k - 1))
                depth += 1
                moves = -1 if promising else 0
                if promising and k == 3:
                    moves = open_moves_of_two(nodes, child, threshold)
                elif promising and k == 4 and depth >= _LANE_DEPTH:
                    moves = open_moves_of_three(nodes, child, threshold)
                base[depth], z_start[depth], is_open[depth], side[depth] = child, next_z, moves, 1
                upcoming[depth], end[depth] = 0, 1 << k
                if depth < tasks.shape[1]:
                    upcoming[depth], end[depth] = tasks[task, depth], tasks[task, depth] + 1
                continue

            # A leaf: the ceilings are the overlaps. Number them by lane, then by the last sign.
            row = _CEILINGS + 2 * depth
            first, last = lanes.WIDTH * (ceiling - row), lanes.WIDTH * side[depth] + live_lanes
            if not (promising or lanes.exceeds(lanes.load(nodes, row + side[depth]), threshold)):
                continue
            if mode != EVERY_STATE:
                best = nodes[row, 0]
                for leaf in range(1, last):
                    value = nodes[row + (leaf >> 3), leaf & 7]
                    if value > best:
                        best, first = value, leaf
                last = first + 1
            path = signs = 0
            for level in range(n):
                path = path << (n - level + 1) | taken[level]
                if level < depth:
                    signs |= side[level] << level
            for leaf in range(first, last):
                value = nodes[row + (leaf >> 3), leaf & 7]
                if value <= threshold:
                    continue
                if mode == NEW_VALUES:
                    key = np.int64(value * 2.0**42) * 2 + 1
                    slot = key * 0x2545F4914F6CDD1D >> 40 & (_SEEN_SLOTS - 1)
                    if seen[slot] == key and value <= highest:
                        continue
                    seen[slot], highest = key, max(highest, value)
                state = path << n | signs | (leaf >> 3) << depth | leaf & 7
                _replace_least(values, paths, value, state)
                threshold = max(threshold, values[0])
