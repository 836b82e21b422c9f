"""The memory of one thread of a scan: its nodes of the tree, and the best states that it has found.

Nodes are kept twice over, in the same layout: one at a time in float64 near the root, and a batch
at a time in the lanes of vectors further down. The first rows hold the constants named here. Then
there is room for two nodes of each width, the children of one move.
"""

import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ...parallel.kernels import subroutine
from ...pauli.indexing import Floats, Ints
from .. import simd
from ..tree import Paths, generator_row, tree

#: Rows 0 and 1 are +1 and -1. Row ``PEAKS + 2 k + side`` is a node's sum of peaks.
#: ``BEST`` and the 16 rows from ``GROUPS`` on hold the overlaps that ``leaves`` finds.
ZERO, LIMITS, PEAKS, BEST, GROUPS = 2, 3, 4, 23, 24
_FIRST_NODE = 40
_SEEN_SLOTS = 1 << 16


class Workspace(NamedTuple):
    """The tables that a thread of a scan reads, and the nodes that it writes."""

    num_qubits: int
    #: 1 to search only the real states, else 0.
    real: int
    #: The tables of ``tree.Tree``.
    table: NDArray[np.int32]
    starts: Ints
    rows: NDArray[np.int32]
    #: The largest number that a lane holds exactly, and whether lanes are as good as float64.
    capacity: float
    is_exact: bool
    #: The nodes near the root, and those in lanes.
    nodes: Floats
    lanes: NDArray[Any]
    #: For each lane, from column 4^k on: the node of k qubits that it starts from.
    waiting: Floats
    #: The same, scaled and rounded.
    rounded: NDArray[Any]
    #: For each k and lane: that node's path, and its scale.
    prefixes: Paths
    scales: Floats
    #: Room for the Paulis of one state.
    terms: Ints


@lru_cache(maxsize=16)
def _memory(thread: int, n: int, widest: int, dtype: type, real: bool) -> Workspace:
    table, starts, _, rows = tree(n)
    nodes, lanes = np.zeros(first_row(n, 1)), simd.zero_vectors(first_row(widest, 1), dtype)
    nodes[0], nodes[1], lanes[0], lanes[1] = 1, -1, 1, -1
    width, is_exact = lanes.shape[1], lanes.dtype.kind == "f"
    capacity = 2.0**52 if is_exact else 2.0 ** (8 * lanes.itemsize - 1) - 1
    # The extra columns spread the lanes over the sets of the processor's cache.
    waiting = np.empty((width, 2 * 4**widest + 8))
    rounded = np.zeros((width, 2 * 4**widest + width), lanes.dtype)
    per_lane = np.empty((n, width), np.int64), np.empty((n, width))
    arrays = nodes, lanes, waiting, rounded, *per_lane, np.empty(1 << widest, np.int64)
    return Workspace(n, int(real), table, starts, rows, capacity, is_exact, *arrays)


def workspace(root: Floats, widest: int, dtype: type, real: bool) -> Workspace:
    """Return this thread's memory, for a search that puts up to ``widest`` qubits into lanes."""
    work = _memory(threading.get_ident(), len(root).bit_length() // 2, widest, dtype, real)
    work.nodes[-len(root) :] = root
    return work


@register_jitable
def first_row(k: int, side: int) -> int:
    """Return where a node of k qubits starts: side 0 is the child for +g, and side 1 for -g."""
    return _FIRST_NODE + (1 + side << 2 * k)


@subroutine
def split(nodes: NDArray[Any], work: Workspace, k: int, side: int, move: int) -> None:
    """Apply a move to a node of k qubits. Write both children and their sums of peaks.

    The sum of peaks is sum_{x != 0} max_z |c(x, z)|.
    """
    table, rows, size = work.table, work.rows, 1 << (k - 1)
    parent, plus_child, minus_child = first_row(k, side), first_row(k - 1, 0), first_row(k - 1, 1)
    lift, partner = work.starts[k] + move * size * size, generator_row(move, k)
    total_plus = total_minus = zero = simd.load(nodes, ZERO)
    # After a graph move no Z move follows, so of the rows with x = 0 only the identity is needed.
    width = size if move >> k else 1
    for x in range(size):
        peak_plus = peak_minus = zero
        for position in range((size + x) * size, (size + x) * size + width):
            row = rows[np.uint64(position)]
            entry = table[np.uint64(lift + row)]
            own = simd.load(nodes, parent + (entry >> 1))
            other = simd.load(nodes, parent + (entry >> 1 ^ partner))
            other = simd.multiply(other, simd.load(nodes, entry & 1))
            plus, minus = simd.add(own, other), simd.subtract(own, other)
            simd.store(nodes, plus_child + row, plus)
            simd.store(nodes, minus_child + row, minus)
            peak_plus = simd.larger_magnitude(peak_plus, plus)
            peak_minus = simd.larger_magnitude(peak_minus, minus)
        if x:
            total_plus = simd.add(total_plus, peak_plus)
            total_minus = simd.add(total_minus, peak_minus)
        width = size >> work.real
    simd.store(nodes, PEAKS + 2 * (k - 1), total_plus)
    simd.store(nodes, PEAKS + 2 * (k - 1) + 1, total_minus)


class Heap(NamedTuple):
    """A min-heap of values, which starts full of the first threshold, with their paths."""

    values: Floats
    paths: Paths
    #: The highest threshold of any thread, and the highest value of any.
    shared: Floats
    #: A hash table of the values taken so far, or one slot if equal values are all to be taken.
    seen: Ints


def new_heap(count: int, shared: Floats, distinct: bool) -> Heap:
    """Return a heap for ``count`` states. A path of -1 marks a place that holds none yet."""
    seen = np.zeros(_SEEN_SLOTS if distinct else 1, dtype=np.int64)
    return Heap(np.full(count, shared[0]), np.full(count, -1, dtype=np.int64), shared, seen)


@subroutine
def cutoff(heap: Heap) -> float:
    """Return the ceiling that a node must exceed: the threshold, and three bits for rounding."""
    least = heap.values[0] if heap.values[0] > heap.shared[0] else heap.shared[0]
    return least * (1 + 2.0**-49) if least > 0 else least


@subroutine
def _key(heap: Heap, value: float) -> tuple[int, int]:
    """Return a value's key, which is never 0, and its slot. No round number is near a new key."""
    key = int(value * 2.0**38 + 0.37) * 2 + 1
    return key, key * 0x2545F4914F6CDD1D >> 40 & (len(heap.seen) - 1)


@subroutine
def is_repeat(heap: Heap, value: float) -> bool:
    """Whether a value has been taken already, and is not above the highest but for rounding."""
    key, slot = _key(heap, value)
    return heap.seen[slot] == key and value <= heap.shared[1] + 2.0**-46 * abs(value)


@subroutine
def offer(heap: Heap, value: float, path: int) -> bool:
    """Put a state in place of the worst one held, and tell whether it was worth that."""
    values, paths, shared, seen = heap
    if value <= values[0] or value <= shared[0]:
        return False
    if len(seen) > 1:
        if is_repeat(heap, value):
            return False
        key, slot = _key(heap, value)
        seen[slot], shared[1] = key, value if value > shared[1] else shared[1]
    place, child, size = np.uint64(0), np.uint64(1), np.uint64(len(values))
    while child < size:
        right = child + np.uint64(child + np.uint64(1) < size)
        child += np.uint64(values[right] < values[child])
        if values[child] >= value:
            break
        values[place], paths[place] = values[child], paths[child]
        place, child = child, child + child + np.uint64(1)
    values[place], paths[place] = value, path
    # A race between threads may lower either shared number again, which only costs a little time.
    if values[0] > shared[0]:
        shared[0] = values[0]
    return True
