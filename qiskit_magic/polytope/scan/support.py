"""The scan for b(a) = max a.S, and for the states that come closest to it.

This file finds what makes a scan smaller: a frame of fewer qubits, a real form, qubit swaps. It
cuts what is left of the tree into tasks, for this machine's threads or for an executor.
"""

import itertools
import time
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError, LimitError
from ...parallel.control import Control
from ...parallel.tasks import run_tasks
from ...parallel.threads import on_threads, thread_count, watched
from ...pauli.indexing import MAX_QUBITS, Floats, Ints, qubit_count, walsh_hadamard
from ..sector_table import SectorTable
from ..stabilizers import States, small_polytope
from ..symmetry import Swaps, find_permutations, free_swaps, real_axis, rotate_vector
from ..tree import Paths, first_z_move, moves_after, states_of, tree
from .branch_and_bound import search
from .workspace import Heap, new_heap, workspace

Found = tuple[Floats, States]

#: From this width on a scan can use the tree, or is worth threads, narrow lanes, or an executor.
_TREE, _THREADED, _NARROW, _DISTRIBUTED = 4, 6, 6, 6
#: From this width on a scan is too long to run without a look at the clock and at Ctrl-C.
LONG = 7
#: The lanes to try. Each is half as fast as the one before, and tells closer values apart.
_LANES = (np.int16, np.int32, np.float64)
#: Tasks in each part that goes to an executor: enough to outweigh the round trip.
_PART = {6: 32, 7: 64, 8: 512}
#: From this width on it pays to look for a real form, and for a smaller frame.
_REAL, _FRAMED = 5, 6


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
    """Return all states of a few qubits, the codes of their groups, and a Hadamard matrix."""
    return *small_polytope(num_qubits, real), walsh_hadamard(np.eye(2**num_qubits))


def _search_list(vector: Floats, query: Query) -> Found:
    """Score every state by one Walsh-Hadamard transform a group, which needs no compiled code."""
    states, groups, hadamard = _listed(qubit_count(vector), query.real)
    values = ((vector[:, None] * hadamard[1, :2]).take(groups) @ hadamard).ravel()
    (above,) = (values > query.threshold).nonzero()
    if query.distinct:
        above = above[np.argsort(-values[above])]
        above = above[np.diff(values[above], prepend=np.inf) < -(2.0**-38)]
    values, above = keep_best(values[above], above, query.count)
    return values, states.take(above, axis=0)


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
    is_whole = num_qubits == _TREE and len(tasks) == len(_tasks(_TREE, (), query.real))
    if num_qubits < _TREE or is_whole:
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


def _is_least_in_orbit(move: int, num_qubits: int, symmetry: Swaps) -> bool:
    """Tell whether no swap of interchangeable qubits turns a first move into a smaller one."""
    movable = num_qubits if move >> num_qubits else num_qubits - 1
    return all(
        move >> low & 1 >= move >> high & 1
        for block in symmetry
        for low, high in itertools.pairwise(block)
        if high < movable
    )


@cache
def _tasks(num_qubits: int, symmetry: Swaps, real: bool) -> Ints:
    """Return the first moves of each task. The largest subtrees lead, so threads end together."""
    moves = moves_after(None, num_qubits, real)
    tasks: list[tuple[int, ...]] = [
        (move,) for move in moves if _is_least_in_orbit(move, num_qubits, symmetry)
    ]
    if num_qubits == MAX_QUBITS:  # A lane starts from at most six qubits, to stay in the cache.
        tasks = [(one, two) for (one,) in tasks for two in moves_after(one, num_qubits - 1, real)]
    k = num_qubits + 1 - len(tasks[0])
    return np.array(sorted(tasks, key=lambda task: first_z_move(task[-1], k)))


def smaller_frame(paulis: Ints, num_qubits: int) -> SectorTable | None:
    """Return a frame in which some Paulis lie on fewer qubits, if that shortens their scan."""
    if num_qubits >= _FRAMED and len(paulis) <= 4**num_qubits // 2:
        frame = SectorTable.holding(paulis, num_qubits)
        if frame.width < num_qubits:
            return frame
    return None


class Scanner:
    """Scans vectors that vanish outside some Paulis and that some qubit swaps leave unchanged.

    Args:
        num_qubits: The width of the vectors.
        paulis: The indices where they may be non-zero.
        symmetry: The blocks of qubits that may be swapped.
        control: The time limit and the executor.
        real: Search only the real states. The vectors must vanish where the number of Y is odd.

    Attributes:
        frame: The frame whose sectors are searched, if the Paulis lie on fewer qubits in one.
        width: The number of qubits that the tree is searched on.
        tasks: The first moves of each subtree.
    """

    def __init__(
        self,
        num_qubits: int,
        paulis: Ints,
        symmetry: Swaps,
        control: Control | None,
        real: bool = False,
    ) -> None:
        self.control, self.real = control or Control(), real
        self.frame = None if real else smaller_frame(paulis, num_qubits)
        self.width = self.frame.width if self.frame else num_qubits
        self.tasks = _tasks(self.width, () if self.frame else symmetry, real)

    def best(
        self,
        coefficients: Floats,
        count: int,
        threshold: float = -np.inf,
        *,
        distinct: bool = False,
        share: slice = slice(None),
    ) -> Found:
        """Return the ``count`` best states with a.S above the threshold: values, then states.

        They come in no order, and the symmetry may leave out all but one state of an orbit.

        Args:
            coefficients: The vector a. The identity's entry is ignored.
            count: The most states to return.
            threshold: The value to exceed.
            distinct: Let each thread take one state of each value. Some values may then be
                missed, but never the highest.
            share: The tasks to search. Up to three qubits, every state is searched anyway.
        """
        vector = coefficients.copy()
        vector[0] = 0
        tasks = np.ascontiguousarray(self.tasks[share])
        if self.frame is None:
            query = Query(count, float(threshold), distinct, self.real)
            return search_subtrees(vector, tasks, query, self.control)
        values, states = np.empty(0), np.empty((0, qubit_count(vector)), dtype=np.int32)
        for sector, logical in enumerate(self.frame.sectors(vector)):
            query = Query(count, float(threshold), distinct)
            more, found = search_subtrees(logical, tasks, query, self.control)
            lifted = self.frame.lift_states(found, sector)
            values, states = keep_best(np.append(values, more), np.vstack([states, lifted]), count)
            if len(values) == count:
                threshold = float(values.min())
        return values, states


def _checked(coefficients: ArrayLike) -> tuple[Floats, int]:
    vector = np.array(coefficients, dtype=np.float64)
    num_qubits = qubit_count(vector)
    if num_qubits > MAX_QUBITS:
        raise LimitError(f"a scan takes at most {MAX_QUBITS} qubits, not {num_qubits}")
    vector[0] = 0
    if not np.abs(vector).max() < 1e300:
        raise InputError("the coefficients must be finite, and below 1e300")
    return vector, num_qubits


def _largest(vector: Floats, to_beat: float, control: Control | None) -> float:
    """Return the larger of ``to_beat`` and of ``vector[0] + b(a)``."""
    num_qubits, paulis = qubit_count(vector), np.flatnonzero(vector)
    if frame := smaller_frame(paulis, num_qubits):
        for logical in frame.sectors(vector):
            to_beat = _largest(logical, to_beat, control)
        return to_beat
    axis = real_axis(paulis, num_qubits) if num_qubits >= _REAL else None
    if axis:
        vector = rotate_vector(vector, axis)
    symmetry = free_swaps(find_permutations(vector, tolerance=0.0)) if num_qubits >= LONG else ()
    query = Query(1, to_beat, real=axis is not None)
    tasks = _tasks(num_qubits, symmetry, query.real)
    return float(
        search_subtrees(vector, tasks, query, control or Control())[0].max(initial=to_beat)
    )


def support(coefficients: ArrayLike, control: Control | None = None) -> float:
    """Return b(a), the largest a.S of any stabilizer state. The identity's entry is ignored.

    Raises:
        Stopped: At the time limit of ``control``.
    """
    return _largest(_checked(coefficients)[0], -np.inf, control)


def best_states(
    coefficients: ArrayLike,
    count: int,
    threshold: float = -np.inf,
    control: Control | None = None,
) -> Found:
    """Return the ``count`` best states with a.S at or above the threshold: values, then states.

    The best comes first.

    Raises:
        Stopped: At the time limit of ``control``.
    """
    vector, num_qubits = _checked(coefficients)
    total = 2**num_qubits * np.prod(2.0 ** np.arange(1, num_qubits + 1) + 1)
    # The search may drop a state that is within rounding of its threshold, so that one is lower.
    rounding = 2.0 ** (2 * num_qubits - 50) * np.abs(vector).max() + 1e-300
    query = Query(int(max(1, min(count, total))), float(threshold - rounding))
    tasks = _tasks(num_qubits, (), False)
    values, states = search_subtrees(vector, tasks, query, control or Control())
    order = np.argsort(-values, kind="stable")[: min(count, np.count_nonzero(values >= threshold))]
    return values[order], states[order]
