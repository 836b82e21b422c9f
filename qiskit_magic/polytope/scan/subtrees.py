"""Searching some subtrees: on this machine's threads, or in parts on an executor."""

import time
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...parallel.control import Control
from ...parallel.tasks import run_tasks
from ...parallel.threads import on_threads, thread_count, watched
from ...pauli.indexing import Floats, Ints, qubit_count
from ..stabilizers import States, small_polytope
from ..tree import Paths, states_of, tree
from .branch_and_bound import search
from .heap import Heap, new_heap
from .workspace import workspace

Found = tuple[Floats, States]

#: From this width on a scan is worth the tree, a second thread, narrow lanes, or an executor.
_TREE, _THREADED, _NARROW, _DISTRIBUTED = 4, 6, 6, 6
#: From this width on a scan is too long to run without a look at the clock and at Ctrl-C.
LONG = 7
#: The lanes to try. Each is half as fast as the one before, and tells closer values apart.
_LANES = (np.int16, np.int32, np.float64)
#: Tasks in each part that goes to an executor: enough to outweigh the round trip.
_PART = {6: 32, 7: 64, 8: 512}


@dataclass(frozen=True)
class Query:
    """Asks for the ``count`` best states above a threshold."""

    count: int
    threshold: float
    #: Take only one state of each value.
    distinct: bool = False
    #: Search only the real states. The vector must be real.
    real: bool = False


def keep_best(values: Floats, found: NDArray[Any], count: int) -> tuple[Floats, NDArray[Any]]:
    """Return the ``count`` largest values and their rows of ``found``, in no order."""
    if len(values) > count:
        keep = np.argpartition(values, -count)[-count:]
        return values[keep], found[keep]
    return values, found


@cache
def _listed(num_qubits: int, real: bool) -> tuple[States, Ints, Floats]:
    """Return all states of a few qubits, and the indices and signs of their groups, by columns."""
    states, codes = small_polytope(num_qubits, real)
    return states, np.ascontiguousarray(codes.T >> 1), np.ascontiguousarray(1.0 - 2 * (codes.T & 1))


def _search_list(vector: Floats, query: Query) -> Found:
    """Score every state, which on up to three qubits is quick and needs no compiled code."""
    states, indices, signs = _listed(qubit_count(vector), query.real)
    values = (vector[indices] * signs).sum(axis=0)
    (above,) = (values > query.threshold).nonzero()
    if query.distinct:
        above = above[np.argsort(-values[above])]
        above = above[np.diff(values[above], prepend=np.inf) < -(2.0**-38)]
    values, above = keep_best(values[above], above, query.count)
    return values, states[above]


def _search_in_lanes(
    root: Floats, tasks: Ints, query: Query, dtype: type, control: Control
) -> tuple[Floats, Paths] | None:
    """Search on this machine's threads. ``None`` says that these lanes are too narrow."""
    control.check()
    num_qubits = qubit_count(root)
    shared, cursor = np.array([query.threshold, -np.inf]), np.zeros(1, dtype=np.int64)
    heaps: list[Heap | None] = []

    def work(_: int) -> None:
        memory = workspace(root, num_qubits - tasks.shape[1], dtype, query.real)
        heap = new_heap(query.count, shared, query.distinct)
        stack = np.zeros((7, num_qubits + 1), dtype=np.int64)
        heaps.append(heap if search(memory, heap, tasks, cursor, stack) else None)

    def stop() -> None:
        cursor[0], shared[0] = len(tasks), np.inf

    if num_qubits < _THREADED:
        work(0)
    elif num_qubits < LONG:
        on_threads(work, thread_count())
    else:
        watched(work, control.check, stop)
    finished = [heap for heap in heaps if heap is not None]
    if len(finished) < len(heaps):
        return None
    values = np.concatenate([heap.values for heap in finished])
    paths = np.concatenate([heap.paths for heap in finished])
    filled = paths >= 0
    return keep_best(values[filled], paths[filled], query.count)


def _search_here(root: Floats, tasks: Ints, query: Query, control: Control) -> tuple[Floats, Paths]:
    ladder = _LANES if qubit_count(root) >= _NARROW else _LANES[-1:]
    attempts = (_search_in_lanes(root, tasks, query, dtype, control) for dtype in ladder)
    return next(found for found in attempts if found is not None)


def _search_part(
    root: Floats, tasks: Ints, query: Query, wall_deadline: float
) -> tuple[Floats, Paths] | None:
    """Search one part on a worker. ``None`` says that the time ran out, which is no failure."""
    try:
        return _search_here(root, tasks, query, Control(max(0.0, wall_deadline - time.time())))
    except TimeoutError:
        return None


def search_subtrees(vector: Floats, tasks: Ints, query: Query, control: Control) -> Found:
    """Return the best states of ``vector[0] + a.S`` in some subtrees, in no order.

    Each row of ``tasks`` holds the first moves of a subtree.
    """
    num_qubits = qubit_count(vector)
    if num_qubits < _TREE:
        control.check()
        return _search_list(vector, query)
    root = vector[tree(num_qubits).order]
    if control.executor is None or num_qubits < _DISTRIBUTED:
        values, paths = _search_here(root, tasks, query, control)
        return values, states_of(paths, num_qubits)

    # A first part, searched here, raises the threshold for all the others.
    step = _PART[num_qubits]
    values, paths = _search_here(root, tasks[:step], query, control)
    if len(values) == query.count:
        query = replace(query, threshold=float(values.min()))
    deadline = time.time() + control.remaining
    parts = [(root, tasks[at : at + step], query, deadline) for at in range(step, len(tasks), step)]
    results = run_tasks(control.executor, _search_part, parts, control)
    for part, found in zip(parts, results, strict=True):
        # A worker whose clock runs ahead gives up early: its part must still be searched.
        more = found or _search_here(*part[:-1], control)
        values, paths = np.append(values, more[0]), np.append(paths, more[1])
        values, paths = keep_best(values, paths, query.count)
    return values, states_of(paths, num_qubits)
