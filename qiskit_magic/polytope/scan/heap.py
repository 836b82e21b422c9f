"""The best states that one thread of a scan has found so far."""

from typing import NamedTuple

import numpy as np

from ...parallel.kernels import subroutine
from ...pauli.indexing import Floats, Ints
from ..tree import Paths

_SEEN_SLOTS = 1 << 16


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
