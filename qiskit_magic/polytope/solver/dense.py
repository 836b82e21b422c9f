"""Programs with few rows, whose matrix is small enough to write out.

On one or two qubits, NumPy is as fast as the kernels, and a first run need not wait for those to
compile. Where symmetry or unknown Paulis leave fewer rows than a state has terms, it is faster.
"""

import numpy as np
from numpy.typing import NDArray

from ...parallel.control import Control
from ...pauli.indexing import Floats, Ints
from ..stabilizers import States, expand
from .columns import Columns


def is_small(num_rows: int, num_qubits: int) -> bool:
    """Tell whether a program is best written out."""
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
