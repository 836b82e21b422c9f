"""Programs on one or two qubits, whose matrix is small enough to write out.

NumPy is as fast as the kernels there, and a first run need not wait for those to compile.
"""

import numpy as np
from numpy.typing import NDArray

from ...parallel.control import Control
from ...pauli.indexing import Floats, Ints
from ..stabilizers import States, state_vectors
from .columns import Columns

#: The widest programs that are written out.
DENSE_UP_TO = 2


class DenseColumns(Columns):
    """Columns that are also stored as the rows of ``transposed``."""

    def __init__(
        self, rows: Ints, values: Ints, row_of: Ints, num_qubits: int, control: Control
    ) -> None:
        super().__init__(rows, values, row_of, num_qubits, control)
        every = np.arange(self._size)
        self._gather = (row_of[:, None] == every).astype(np.float64)
        self.transposed: Floats = (rows[:, None] == every) * values[:, None].astype(np.float64)
        self._seen: set[bytes] = set()

    def add(self, states: States, signs: Floats) -> Ints:
        """Append the states whose columns were never there, and return which those were."""
        self._control.check()
        fresh = state_vectors(states) * signs[:, None] @ self._gather + 0.0
        unseen = {key: j for j, key in enumerate(map(bytes, fresh)) if key not in self._seen}
        self._seen.update(unseen)
        new = np.sort(np.fromiter(unseen.values(), np.int64))
        self.transposed = np.concatenate([self.transposed, fresh[new]])
        self.states = np.concatenate([self.states, states[new]])
        self.signs = np.concatenate([self.signs, signs[new]])
        return new

    def drop(self, dropped: NDArray[np.bool_]) -> Ints:
        """Keep every state, since there are at most 120 columns of them."""
        return np.arange(len(dropped))

    def times(self, x: Floats) -> Floats:
        """Return A x."""
        return x @ self.transposed

    def transposed_times(self, y: Floats) -> Floats:
        """Return A^T y."""
        return self.transposed @ y
