"""The columns that the solver holds, and the products with them.

The matrix A starts with *units*, columns with at most one entry. Each further column is a
stabilizer state times a sign, stored as the 2^n codes of its group in rising order. The kernels
keep vectors with a slot for each code, so that their inner loops only add. ``slots`` then maps a
code to ``2 * row``, or to ``2 * row + 1`` for -1 in that row. A spare last row takes the rest.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...parallel.control import Control
from ...parallel.kernels import kernel
from ...parallel.threads import for_each, thread_count
from ...pauli.indexing import Floats, Ints
from ..stabilizers import States, expand, group_codes

Groups = NDArray[np.unsignedinteger]

#: Entries that are worth a thread of their own, and that one call should not exceed.
_FEWEST, _MOST = 1 << 20, 1 << 25


@kernel
def product(
    units: Ints, groups: Groups, signs: Floats, slots: Ints, x: Floats, out: Floats
) -> None:
    """Write A x to ``out``."""
    of_code, of_slot = np.zeros(len(slots)), np.zeros(2 * len(out) + 2)
    for j in range(len(units)):
        of_slot[units[j]] += x[j]
    for j in range(len(groups)):
        weight, group = x[len(units) + j] * signs[j], groups[j]
        for t in range(len(group) if weight else 0):
            of_code[group[t]] += weight
    for code in range(len(slots)):
        of_slot[np.uint64(slots[code])] += of_code[code]
    for row in range(len(out)):
        out[row] = of_slot[2 * row] - of_slot[2 * row + 1]


@kernel
def transposed_product(
    units: Ints, groups: Groups, signs: Floats, slots: Ints, y: Floats, out: Floats
) -> None:
    """Write A^T y to ``out``."""
    of_code, of_slot = np.empty(len(slots)), np.zeros(2 * len(y) + 2)
    for row in range(len(y)):
        of_slot[2 * row], of_slot[2 * row + 1] = y[row], -y[row]
    for code in range(len(slots)):
        of_code[code] = of_slot[np.uint64(slots[code])]
    for j in range(len(units)):
        out[j] = of_slot[units[j]]
    for j in range(len(groups)):
        group = groups[j]
        total = of_code[group[0]] + of_code[group[1]] if len(group) == 2 else 0.0
        for quarter in range(len(group) >> 2):
            # Added in pairs, these do not wait for each other.
            first = of_code[group[4 * quarter]] + of_code[group[4 * quarter + 1]]
            total += first + (of_code[group[4 * quarter + 2]] + of_code[group[4 * quarter + 3]])
        out[len(units) + j] = total * signs[j]


@kernel
def tally_codes(groups: Groups, weights: Floats, of_code: Floats, leads: Ints) -> None:
    """Add up the weights that hold each code, and count the groups where each Pauli can be P."""
    for j in range(len(groups)):
        group, weight = groups[j], weights[j]
        for t in range(len(group) if weight else 0):
            of_code[group[t]] += weight
        for t in range(1, len(group) >> 1 if len(leads) else 0):
            leads[group[t] >> 1] += 1


@kernel
def _append(
    groups: Groups, keys: Ints, count: int, fresh: States, signs: Floats, code_keys: Ints, new: Ints
) -> int:
    """Write those ``fresh`` groups whose columns are new, list them in ``new`` and count them.

    A column's key is the sum of its codes' random keys, modulo 2^64.
    """
    size = 64
    while size < 2 * (count + len(fresh)):
        size *= 2
    table = np.zeros(size, dtype=np.int64)
    added = 0
    for j in range(-count, len(fresh)):
        key = keys[j + count] if j < 0 else 0
        if j >= 0:
            for t in range(fresh.shape[1]):
                key += code_keys[np.uint64(fresh[j, t] ^ (signs[j] < 0))]
        slot = key >> 20 & (size - 1)
        while table[slot] != 0 and table[slot] != key:
            slot = (slot + 1) & (size - 1)
        if table[slot] != key:
            table[slot] = key
            if j >= 0:
                for t in range(fresh.shape[1]):
                    groups[count + added, t] = fresh[j, t]
                new[added], keys[count + added] = j, key
                added += 1
    return added


@lru_cache(maxsize=8)
def _slot_keys(num_rows: int) -> Ints:
    """Return a random key for each slot. Opposite signs get opposite keys, and the spare row 0."""
    keys = np.random.default_rng(0).integers(-(2**63) + 1, 2**63, num_rows)
    return (np.append(keys, 0)[:, None] * [1, -1]).ravel()


class Columns:
    """The units, followed by the columns of stabilizer states.

    Args:
        rows: The row of each unit.
        values: Its entry there: 1, -1 or 0.
        row_of: The row of each Pauli, or -1.
        num_qubits: The width of the states.
        control: The time limit.

    Attributes:
        height: The Paulis in a state's group.
        units: The slot of each unit.
        slots: The slot of each code.
        groups: The codes of each other column.
        states: Its state.
        signs: -1 where it is minus its state, else 1.
    """

    def __init__(
        self, rows: Ints, values: Ints, row_of: Ints, num_qubits: int, control: Control
    ) -> None:
        self.height = 1 << num_qubits
        self._size, self._control = int(row_of.max()) + 1, control
        self.units = np.where(values != 0, 2 * rows + (values < 0), 2 * self._size)
        self.slots = (2 * np.where(row_of < 0, self._size, row_of)[:, None] + [0, 1]).ravel()
        self._room = np.empty((0, 1 << num_qubits), np.uint16 if num_qubits < 8 else np.uint32)
        self.groups: Groups = self._room
        self.states: States = np.empty((0, num_qubits), dtype=np.int32)
        self.signs: Floats = np.empty(0)
        self._keys = np.empty(0, dtype=np.int64)
        self._code_keys = _slot_keys(self._size)[self.slots]

    def __len__(self) -> int:
        return len(self.units) + len(self.signs)

    def add(self, states: States, signs: Floats) -> Ints:
        """Append the states whose columns are not there yet, and return which those were."""
        count, most = len(self.groups), len(self.groups) + len(states)
        if most > len(self._room):
            # Memory that is never written costs nothing.
            self._room = np.empty((4 * most, self._room.shape[1]), self._room.dtype)
            self._room[:count] = self.groups
            self._keys = np.resize(self._keys, 4 * most)
        self._control.check()
        new = np.empty(len(states), dtype=np.int64)
        fresh = group_codes(states)
        new = new[: _append(self._room, self._keys, count, fresh, signs, self._code_keys, new)]
        self.groups = self._room[: count + len(new)]
        self.states = np.concatenate([self.states, states[new]])
        self.signs = np.concatenate([self.signs, signs[new]])
        return new

    def drop(self, dropped: NDArray[np.bool_]) -> Ints:
        """Remove some states, by moving the last ones into their places. Return the new order."""
        order = np.arange(len(dropped) - np.count_nonzero(dropped))
        holes = np.flatnonzero(dropped[: len(order)])
        order[holes] = moved = len(order) + np.flatnonzero(~dropped[len(order) :])
        self._room[holes], self._keys[holes] = self._room[moved], self._keys[moved]
        self.groups = self._room[: len(order)]
        self.states, self.signs = self.states[order], self.signs[order]
        return order

    def tally(self, weights: Floats, *, leads: bool = False) -> tuple[Floats, Floats, Floats, Ints]:
        """Return sums over weighted columns, whatever their signs.

        They are sum w S_P^2 and sum w S_P for each Pauli, the units' weight in each row, and if
        asked for, the ``leads`` of ``normal_equations.add_pairs``.
        """
        fixed, of_code = len(self.units), np.zeros(len(self.slots))
        counts = np.zeros(leads * len(of_code) // 2, dtype=np.int64)
        tally_codes(self.groups, weights[fixed:], of_code, counts)
        units = np.bincount(self.units >> 1, weights[:fixed], self._size + 1)[:-1].astype(float)
        return of_code[::2] + of_code[1::2], of_code[::2] - of_code[1::2], units, counts

    def _parts(self) -> int:
        entries = self.groups.size
        return max(1, min(entries // _FEWEST, thread_count()), -(-entries // _MOST))

    def _part(self, part: int, parts: int) -> tuple[slice, tuple[Ints, Groups, Floats, Ints]]:
        """Return some of the columns: their numbers, and the first arguments of a kernel."""
        self._control.check()
        fixed, count = len(self.units), len(self.groups)
        first, last = count * part // parts, count * (part + 1) // parts
        units = self.units[: 0 if part else fixed]
        matrix = units, self.groups[first:last], self.signs[first:last], self.slots
        return slice(fixed + first - len(units), fixed + last), matrix

    def times(self, x: Floats) -> Floats:
        """Return A x."""
        if self.groups.size < 2 * _FEWEST:
            out = np.empty(self._size)
            product(self.units, self.groups, self.signs, self.slots, x, out)
            return out
        sums = np.empty((self._parts(), self._size))

        def work(part: int) -> None:
            span, matrix = self._part(part, len(sums))
            product(*matrix, x[span], sums[part])

        for_each(work, len(sums), thread_count())
        return sums.sum(axis=0)

    def transposed_times(self, y: Floats) -> Floats:
        """Return A^T y."""
        out = np.empty(len(self))
        if self.groups.size < 2 * _FEWEST:
            transposed_product(self.units, self.groups, self.signs, self.slots, y, out)
            return out
        parts = self._parts()

        def work(part: int) -> None:
            span, matrix = self._part(part, parts)
            transposed_product(*matrix, y, out[span])

        for_each(work, parts, thread_count())
        return out


def is_small(num_rows: int, num_qubits: int) -> bool:
    """Tell whether a program's matrix is best written out.

    On one or two qubits, NumPy is as fast as the kernels, and a first run need not wait for those
    to compile. Where symmetry or unknown Paulis leave fewer rows than a state has terms, it is
    faster.
    """
    return num_qubits <= 2 or num_rows <= 2 << num_qubits


class DenseColumns(Columns):
    """Columns that are also stored as the rows of ``transposed``."""

    def __init__(
        self, rows: Ints, values: Ints, row_of: Ints, num_qubits: int, control: Control
    ) -> None:
        super().__init__(rows, values, row_of, num_qubits, control)
        every = np.arange(self._size)
        self.transposed: Floats = (rows[:, None] == every) * values[:, None].astype(np.float64)
        self._seen: list[bytes] = []

    def add(self, states: States, signs: Floats) -> Ints:
        """Append the states whose columns are not there yet, and return which those were."""
        self._control.check()
        (paulis, entries), width = expand(states), self._size + 1
        places = (self.slots[2 * paulis] >> 1) + width * np.arange(len(states))[:, None]
        sums = np.bincount(places.ravel(), (entries * signs[:, None]).ravel(), width * len(states))
        fresh, seen = sums.reshape(-1, width)[:, :-1], set(self._seen)
        keys = map(np.ndarray.tobytes, fresh.astype(np.int16))
        unseen = {key: j for j, key in enumerate(keys) if key not in seen}
        self._seen += unseen
        new = np.fromiter(unseen.values(), np.int64)
        self.transposed = np.concatenate([self.transposed, fresh[new]])
        self.states = np.concatenate([self.states, states[new]])
        self.signs = np.concatenate([self.signs, signs[new]])
        return new

    def drop(self, dropped: NDArray[np.bool_]) -> Ints:
        """Remove some states, and return the others' old places."""
        order, fixed = np.flatnonzero(~dropped), len(self.units)
        self.transposed = self.transposed[np.append(np.arange(fixed), fixed + order)]
        self.states, self.signs = self.states[order], self.signs[order]
        self._seen = [self._seen[j] for j in order]
        return order

    def times(self, x: Floats) -> Floats:
        """Return A x."""
        return x @ self.transposed

    def transposed_times(self, y: Floats) -> Floats:
        """Return A^T y."""
        return self.transposed @ y
