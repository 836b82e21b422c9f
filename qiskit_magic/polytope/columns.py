"""The columns that the solver holds, and the products with them.

The matrix A is a list of signed rows. Column j is the sum of ``entries[starts[j]:starts[j + 1]]``,
where ``2 * row`` stands for +1 in that row and ``2 * row + 1`` for -1. They are in rising order,
and a row repeats where an orbit meets a group more than once. The kernels keep vectors with a slot
for each sign, so that their inner loops only add.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .paulis import Floats, Ints
from .states import States, group_codes

Starts = NDArray[np.uint64]
Entries = NDArray[np.uint16]


class Matrix(NamedTuple):
    """A sparse matrix of signed rows."""

    starts: Starts
    entries: Entries


@njit(cache=True, nogil=True)
def times(starts: Starts, entries: Entries, x: Floats, out: Floats) -> None:
    """Add A x to ``out``."""
    sums = np.zeros(2 * len(out))
    for j in range(len(x)):
        weight = x[j]
        for e in range(starts[j], starts[j + 1]):
            sums[entries[e]] += weight
    for row in range(len(out)):
        out[row] += sums[2 * row] - sums[2 * row + 1]


@njit(cache=True, nogil=True)
def transposed_times(starts: Starts, entries: Entries, y: Floats, out: Floats) -> None:
    """Write A^T y to ``out``."""
    signed = np.empty(2 * len(y))
    for row in range(len(y)):
        signed[2 * row], signed[2 * row + 1] = y[row], -y[row]
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for j in range(len(out)):
        total = 0.0
        e, end = starts[j], starts[j + 1]
        while e + three < end:
            # Added in pairs, these do not wait for each other.
            first = signed[entries[e]] + signed[entries[e + one]]
            total += first + (signed[entries[e + two]] + signed[entries[e + three]])
            e += two + two
        while e < end:
            total += signed[entries[e]]
            e += one
        out[j] = total


@njit(cache=True, nogil=True)
def _append(
    starts: Starts,
    entries: Entries,
    keys: Ints,
    count: int,
    groups: States,
    signs: Floats,
    row_of: Ints,
    row_keys: Ints,
) -> Ints:
    """Write the columns of the groups that are new, and return which those were.

    A column's key is its product with the random ``row_keys``, modulo 2^64.
    """
    slots = 64
    while slots < 2 * (count + len(groups)):
        slots *= 2
    table = np.zeros(slots, dtype=np.int64)
    added = np.empty(len(groups), dtype=np.int64)
    first_new = count
    for j in range(-count, len(groups)):
        key = keys[j + count] if j < 0 else 0
        if j >= 0:
            begin = end = np.int64(starts[count])
            for code in groups[j]:
                row = row_of[code >> 1]
                if row >= 0:
                    negative = code & 1 ^ (signs[j] < 0)
                    key += (1 - 2 * negative) * row_keys[row]
                    entry, at = 2 * row + negative, end
                    while at > begin and entries[at - 1] > entry:
                        entries[at] = entries[at - 1]
                        at -= 1
                    entries[at] = entry
                    end += 1
            starts[count + 1] = end
        slot = key >> 20 & (slots - 1)
        while table[slot] != 0 and table[slot] != key:
            slot = (slot + 1) & (slots - 1)
        if table[slot] != key:
            table[slot] = key
            if j >= 0:
                added[count - first_new], keys[count] = j, key
                count += 1
    return added[: count - first_new]


@njit(cache=True, nogil=True)
def _compact(starts: Starts, entries: Entries, kept: Ints) -> None:
    end = np.uint64(0)
    for new, old in enumerate(kept):
        first, last = starts[old], starts[old + 1]
        starts[new] = end
        for e in range(first, last):
            entries[end] = entries[e]
            end += np.uint64(1)
    starts[len(kept)] = end


def _grown(array: np.ndarray, size: int) -> np.ndarray:
    if size <= len(array):
        return array
    larger = np.empty(2 * size, dtype=array.dtype)
    larger[: len(array)] = array
    return larger


class Columns:
    """Columns with at most one entry, followed by those of stabilizer states.

    Args:
        rows: The row of each of the first columns.
        values: Its entry there: 1, -1 or 0.
        row_of: The row of each Pauli, or -1.
        num_qubits: The width of the states.

    Attributes:
        fixed: The number of those first columns.
        states: The state of each other column.
        signs: -1 where a column is minus its state, else 1.
    """

    def __init__(self, rows: Ints, values: Ints, row_of: Ints, num_qubits: int) -> None:
        self.fixed = self.count = len(rows)
        self.matrix = Matrix(
            np.append(0, np.cumsum(values != 0)).astype(np.uint64),
            (2 * rows + (values < 0))[values != 0].astype(np.uint16),
        )
        self.states: States = np.empty((0, num_qubits), dtype=np.int32)
        self.signs: Floats = np.empty(0)
        self._size = int(row_of.max()) + 1
        self._rows = row_of, np.random.default_rng(0).integers(-(2**63), 2**63, self._size)
        self._keys = np.zeros(self.count, dtype=np.int64)

    def add(self, states: States, signs: Floats) -> Ints:
        """Append the states whose columns are not there yet, and return which those were."""
        starts, entries = self.matrix
        room = int(starts[self.count]) + (len(states) << states.shape[1])
        most = self.count + len(states) + 1
        self.matrix = Matrix(_grown(starts, most), _grown(entries, room))
        self._keys = _grown(self._keys, most)
        groups = group_codes(states)
        added = _append(*self.matrix, self._keys, self.count, groups, signs, *self._rows)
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

    def times(self, x: Floats) -> Floats:
        """Return A x."""
        out = np.zeros(self._size)
        times(*self.matrix, x, out)
        return out

    def transposed_times(self, y: Floats) -> Floats:
        """Return A^T y."""
        out = np.empty(self.count)
        transposed_times(*self.matrix, y, out)
        return out
