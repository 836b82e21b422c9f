"""The scan for b(a) = max a.S, and for the states that come closest to it.

This file finds what makes a scan smaller: a frame of fewer qubits, a real form, qubit swaps. It
cuts what is left of the tree into tasks.
"""

import itertools
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, LimitError
from ...parallel.control import Control
from ...pauli.indexing import MAX_QUBITS, Floats, Ints, qubit_count
from ..sector_table import SectorTable
from ..symmetry import Swaps, find_symmetry, real_axis, rotate_vector
from ..tree import first_z_move, moves_after
from .subtrees import LONG, Found, Query, keep_best, search_subtrees

#: From this width on it pays to look for a real form, and for a smaller frame.
_REAL, _FRAMED = 5, 6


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
    symmetry = find_symmetry(vector, tolerance=0.0) if num_qubits >= LONG else ()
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
