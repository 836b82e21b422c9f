"""The scan for b(a) = max a.S, and for the states that come closest to it.

This module cuts the tree into tasks and spreads them over threads or an executor. The work itself
is in ``search``.
"""

import itertools
import time
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, LimitError
from ...parallel.control import Control
from ...parallel.tasks import run_tasks
from ...parallel.threads import on_threads, thread_count, watched
from ...pauli.indexing import MAX_QUBITS, Floats, Ints, qubit_count
from ..frames import Frame
from ..stabilizers import States
from ..symmetry import Swaps, find_symmetry, real_axis, rotate_vector
from ..tree import Paths, moves_after, states_of, tree
from .branch_and_bound import BEST_SIGNS, EVERY_STATE, NEW_VALUES, search

Found = tuple[Floats, States]

#: From this width on a scan is worth a second thread, a smaller frame, or an executor.
_THREADED, _FRAMED, _DISTRIBUTED = 5, 6, 6
#: From this width on a scan is too long to run without a look at the clock and at Ctrl-C.
_LONG = 7
#: Tasks in each part that goes to an executor: enough to outweigh the round trip.
_PART = {6: 32, 7: 1024, 8: 32}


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
def _tasks(num_qubits: int, symmetry: Swaps, real: bool = False) -> Ints:
    """Return the first moves of each task. The largest subtrees lead, so threads end together."""
    moves = moves_after(None, num_qubits)
    moves = moves[1 << num_qubits :] + moves[: 1 << num_qubits]
    moves = [move for move in moves if _is_least_in_orbit(move, num_qubits, symmetry)]
    moves = [move for move in moves if not (real and move >> num_qubits - 1 == 1)]
    if num_qubits < _LONG:
        return np.array(moves)[:, None]
    pairs = [(one, two) for one in moves for two in moves_after(one, num_qubits - 1)]
    return np.array([pair for pair in pairs if not (real and pair[1] >> num_qubits - 2 == 1)])


def _best(values: Floats, found: np.ndarray, count: int) -> tuple[Floats, np.ndarray]:
    if len(values) > count:
        keep = np.argpartition(values, -count)[-count:]
        return values[keep], found[keep]
    return values, found


def _search_tasks(
    root: Floats, tasks: Ints, count: int, threshold: float, mode: int, control: Control
) -> tuple[Floats, Paths]:
    """Search some tasks on this machine's threads."""
    control.check()
    num_qubits = qubit_count(root)
    table, starts, _ = tree(num_qubits)
    threads = thread_count() if num_qubits >= _THREADED else 1
    values = np.full((threads, count), threshold)
    paths = np.full((threads, count), -1, dtype=np.int64)
    shared = np.array([threshold])
    cursor = np.zeros(1, dtype=np.int64)

    def work(thread: int) -> None:
        heap = values[thread], paths[thread]
        search(root, num_qubits, table, starts, tasks, cursor, shared, *heap, mode & 3, mode > 3)

    if num_qubits < _LONG:
        on_threads(work, threads)
    else:
        watched(work, control.check, lambda: cursor.fill(len(tasks)))
    filled = paths >= 0
    return _best(values[filled], paths[filled], count)


def _search_part(
    root: Floats, tasks: Ints, count: int, threshold: float, mode: int, wall_deadline: float
) -> tuple[Floats, Paths] | None:
    """Search one part on a worker. ``None`` says that the time ran out, which is no failure."""
    try:
        seconds = max(0.0, wall_deadline - time.time())
        return _search_tasks(root, tasks, count, threshold, mode, Control(seconds))
    except TimeoutError:
        return None


def _search_tree(
    vector: Floats, tasks: Ints, count: int, threshold: float, mode: int, control: Control
) -> Found:
    """Return the best states of ``vector[0] + a.S`` above the threshold, in no order."""
    num_qubits = qubit_count(vector)
    root = vector[tree(num_qubits).order]
    if control.executor is None or num_qubits < _DISTRIBUTED:
        values, paths = _search_tasks(root, tasks, count, threshold, mode, control)
        return values, states_of(paths, num_qubits)

    # A first part, searched here, raises the threshold for all the others.
    step = _PART[num_qubits]
    values, paths = _search_tasks(root, tasks[:step], count, threshold, mode, control)
    if len(values) == count:
        threshold = float(values.min())
    deadline = time.time() + control.remaining
    parts = [
        (root, tasks[start : start + step], count, threshold, mode, deadline)
        for start in range(step, len(tasks), step)
    ]
    for part, found in zip(
        parts, run_tasks(control.executor, _search_part, parts, control), strict=True
    ):
        # A worker whose clock runs ahead gives up early: its part must still be searched.
        more = found or _search_tasks(*part[:-1], control)
        values, paths = _best(np.append(values, more[0]), np.append(paths, more[1]), count)
    return values, states_of(paths, num_qubits)


class Scanner:
    """Scans vectors that vanish outside some Paulis and that some qubit swaps leave unchanged.

    Args:
        num_qubits: The width of the vectors.
        paulis: The indices where they may be non-zero.
        symmetry: The blocks of qubits that may be swapped.
        control: The time limit and the executor.
    """

    def __init__(
        self,
        num_qubits: int,
        paulis: Ints,
        symmetry: Swaps,
        control: Control | None,
        real: bool = False,
    ) -> None:
        self.control = control or Control()
        self.frame: Frame | None = None
        self.real = real
        if not real and num_qubits >= _FRAMED and len(paulis) < 4**num_qubits // 2:
            frame = Frame.holding(paulis, num_qubits)
            if len(frame.pairs) < num_qubits:
                self.frame, symmetry = frame, ()
        #: The number of qubits that the tree is searched on.
        self.width = len(self.frame.pairs) if self.frame else num_qubits
        self.tasks = _tasks(self.width, symmetry, real)

    def best(
        self,
        coefficients: Floats,
        count: int,
        threshold: float = -np.inf,
        *,
        distinct: bool = False,
        share: slice = slice(None),
    ) -> Found:
        """Return up to ``count`` good states with a.S above the threshold, and their a.S.

        States that differ in the first signs only are represented by the best of them, and with
        ``distinct`` so are states of equal value. The best state of all is among those returned,
        unless ``share`` picks only some of the tasks.
        """
        vector = coefficients.copy()
        vector[0] = 0
        tasks = np.ascontiguousarray(self.tasks[share])
        mode = (NEW_VALUES if distinct else BEST_SIGNS) + 4 * self.real
        if self.frame is None:
            return _search_tree(vector, tasks, count, threshold, mode, self.control)
        values, states = np.empty(0), np.empty((0, self.frame.num_qubits), dtype=np.int32)
        for sector, logical in enumerate(self.frame.sectors(vector)):
            more, found = _search_tree(logical, tasks, count, threshold, mode, self.control)
            lifted = self.frame.lift_states(found, sector)
            values, states = _best(np.append(values, more), np.vstack([states, lifted]), count)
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


def support(coefficients: ArrayLike, control: Control | None = None) -> float:
    """Return b(a), the largest a.S of any stabilizer state. The identity's entry is ignored.

    Raises:
        Stopped: At the time limit of ``control``.
    """
    vector, num_qubits = _checked(coefficients)
    paulis = np.flatnonzero(vector)
    axis = real_axis(paulis, num_qubits) if num_qubits >= _THREADED else None
    real = axis is not None and Scanner(num_qubits, paulis, (), None).frame is None
    if real:
        vector = rotate_vector(vector, axis)
    symmetry = find_symmetry(vector, tolerance=0.0) if num_qubits >= _LONG else ()
    scanner = Scanner(num_qubits, paulis, symmetry, control, real)
    return float(scanner.best(vector, 1)[0][0])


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
    values, states = _search_tree(
        vector,
        _tasks(num_qubits, ()),
        int(max(1, min(count, total))),
        float(np.nextafter(threshold, -np.inf)),
        EVERY_STATE,
        control or Control(),
    )
    order = np.argsort(-values, kind="stable")[:count]
    return values[order], states[order]
