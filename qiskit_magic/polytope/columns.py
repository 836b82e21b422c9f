"""The columns that the solver holds, and the products with them.

The matrix A is in compressed columns: column j has ``values[e]`` at ``rows[e]`` for e from
``starts[j]`` to ``starts[j + 1]``, in rising order of row.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .paulis import Floats, Ints
from .states import States, group_codes


class Matrix(NamedTuple):
    """A sparse matrix in compressed columns."""

    starts: NDArray[np.uint64]
    rows: NDArray[np.uint16]
    values: NDArray[np.float32]


@njit(cache=True, nogil=True)
def times(starts: Ints, rows: Ints, values: Floats, x: Floats, out: Floats) -> None:
    """Add A x to ``out``."""
    for j in range(len(x)):
        weight = x[j]
        for e in range(starts[j], starts[j + 1]):
            out[rows[e]] += weight * values[e]


@njit(cache=True, nogil=True)
def transposed_times(starts: Ints, rows: Ints, values: Floats, y: Floats, out: Floats) -> None:
    """Write A^T y to ``out``."""
    one = np.uint64(1)
    for j in range(len(out)):
        # Two sums halve the chain of additions that wait for each other.
        even = odd = 0.0
        e, end = starts[j], starts[j + 1]
        while e + one < end:
            even += y[rows[e]] * values[e]
            odd += y[rows[e + one]] * values[e + one]
            e += one + one
        if e < end:
            even += y[rows[e]] * values[e]
        out[j] = even + odd


@njit(cache=True, nogil=True)
def _append(
    starts: Ints,
    rows: Ints,
    values: Floats,
    keys: Ints,
    count: int,
    groups: States,
    signs: Floats,
    row_of: Ints,
) -> Ints:
    """Write the columns of the groups that are new, and return which those were."""
    slots = 64
    while slots < 2 * (count + len(groups)):
        slots *= 2
    table = np.zeros(slots, dtype=np.int64)
    added = np.empty(len(groups), dtype=np.int64)
    first_new = count
    for j in range(-count, len(groups)):
        begin = end = np.int64(starts[count])
        key = keys[j + count] if j < 0 else 0
        if j >= 0:
            for code in groups[j]:
                row = row_of[code >> 1]
                if row < 0:
                    continue
                value = signs[j] * (1 - 2 * (code & 1))
                scrambled = (row + 1) * 0x2545F4914F6CDD1D
                key += np.int64(value) * (scrambled ^ scrambled >> 29) * (scrambled >> 31 | 1)
                at = end
                while at > begin and rows[at - 1] > row:
                    at -= 1
                if at > begin and rows[at - 1] == row:
                    values[at - 1] += value
                    continue
                for e in range(end, at, -1):
                    rows[e], values[e] = rows[e - 1], values[e - 1]
                rows[at], values[at] = row, value
                end += 1
        slot = key >> 20 & (slots - 1)
        while table[slot] != 0 and table[slot] != key:
            slot = (slot + 1) & (slots - 1)
        if table[slot] != key:
            table[slot] = key
            if j >= 0:
                added[count - first_new], keys[count], starts[count + 1] = j, key, end
                count += 1
    return added[: count - first_new]


@njit(cache=True, nogil=True)
def _compact(starts: Ints, rows: Ints, values: Floats, kept: Ints) -> None:
    end = np.uint64(0)
    for new, old in enumerate(kept):
        first, last = starts[old], starts[old + 1]
        starts[new] = end
        for e in range(first, last):
            rows[end], values[end] = rows[e], values[e]
            end += np.uint64(1)
    starts[len(kept)] = end


def _grown(array: np.ndarray, size: int) -> np.ndarray:
    if size <= len(array):
        return array
    larger = np.empty(2 * size, dtype=array.dtype)
    larger[: len(array)] = array
    return larger


class Columns:
    """Columns with one entry each, followed by those of stabilizer states.

    Args:
        rows: The row of each column with one entry.
        values: That entry.
        row_of: The row of each Pauli, or -1.
        num_qubits: The width of the states.

    Attributes:
        fixed: The number of columns with one entry.
        states: The state of each other column.
        signs: -1 where a column is minus its state, else 1.
    """

    def __init__(self, rows: Ints, values: Floats, row_of: Ints, num_qubits: int) -> None:
        self.fixed = self.count = len(rows)
        self.matrix = Matrix(
            np.arange(self.count + 1, dtype=np.uint64),
            rows.astype(np.uint16),
            values.astype(np.float32),
        )
        self.states: States = np.empty((0, num_qubits), dtype=np.int32)
        self.signs: Floats = np.empty(0)
        self._row_of = row_of
        self._keys = np.zeros(self.count, dtype=np.int64)

    def add(self, states: States, signs: Floats) -> Ints:
        """Append the states whose columns are not there yet, and return which those were."""
        starts, rows, values = self.matrix
        entries = int(starts[self.count]) + (len(states) << states.shape[1])
        most = self.count + len(states) + 1
        self.matrix = Matrix(_grown(starts, most), _grown(rows, entries), _grown(values, entries))
        self._keys = _grown(self._keys, most)
        groups = group_codes(states)
        added = _append(*self.matrix, self._keys, self.count, groups, signs, self._row_of)
        self.count += len(added)
        self.states = np.concatenate([self.states, states[added]])
        self.signs = np.concatenate([self.signs, signs[added]])
        return added

    def keep(self, kept: Ints) -> None:
        """Keep only some columns, given in rising order. The fixed ones must be among them."""
        _compact(*self.matrix, kept)
        self._keys[: len(kept)] = self._keys[kept]
        self.count = len(kept)
        of_states = kept[self.fixed :] - self.fixed
        self.states, self.signs = self.states[of_states], self.signs[of_states]

    def times(self, x: Floats, size: int) -> Floats:
        """Return A x, which has ``size`` rows."""
        out = np.zeros(size)
        times(*self.matrix, x, out)
        return out

    def transposed_times(self, y: Floats) -> Floats:
        """Return A^T y."""
        out = np.empty(self.count)
        transposed_times(*self.matrix, y, out)
        return out
