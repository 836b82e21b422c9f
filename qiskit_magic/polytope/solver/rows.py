"""A program's rows as the solver sees them: unknown Paulis dropped, and orbits merged."""

import numpy as np

from ...pauli.indexing import Floats
from ..symmetry import find_symmetry, orbit_leaders
from .program import Program

#: Below this width, looking for a symmetry costs more than it saves.
_SYMMETRIC_FROM = 4
#: Rounding in a simulation breaks a symmetry by about this much. The bounds are always taken
#: against the true ranges, so a wrong guess could cost convergence but never correctness.
_SYMMETRY_TOLERANCE = 1e-13


class Rows:
    """The constraints of a program. A row is the sum over an orbit of Paulis.

    Attributes:
        symmetry: The qubit swaps that make the orbits.
        paulis: The Paulis that belong to a row. The identity is one where the weights sum to 1.
        of_pauli: The row of each Pauli, or -1.
        sizes: The number of Paulis in each row.
        low: The least sum of each row.
        width: The width of each row's range.
        first: The first row that is not the identity.
    """

    def __init__(self, program: Program) -> None:
        num_qubits = program.num_qubits
        self.first = int(program.kind != "scale")
        self.paulis = np.flatnonzero(np.isfinite(program.low))[1 - self.first :]
        self.symmetry = (
            find_symmetry(program.low, program.high, tolerance=_SYMMETRY_TOLERANCE)
            if num_qubits >= _SYMMETRIC_FROM
            else ()
        )
        self._rows = np.arange(len(self.paulis))
        if self.symmetry:
            leaders = orbit_leaders(num_qubits, self.symmetry)[self.paulis]
            self._rows = np.unique(leaders, return_inverse=True)[1]
        self.of_pauli = np.full(4**num_qubits, -1, dtype=np.int64)
        self.of_pauli[self.paulis] = self._rows
        self.sizes = np.bincount(self._rows).astype(np.float64)
        self.low = self.gather(program.low)
        self.width = self.gather(program.high) - self.low

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def merges_states(self) -> bool:
        """Whether different states can give the same column."""
        return len(self) - self.first < len(self.of_pauli) - 1

    def gather(self, vector: Floats) -> Floats:
        """Sum a Pauli vector over each row."""
        return np.bincount(self._rows, vector[self.paulis]).astype(np.float64, copy=False)

    def spread(self, values: Floats) -> Floats:
        """Give each Pauli its row's value, and zero where it has no row."""
        vector = np.zeros(len(self.of_pauli))
        vector[self.paulis] = values[self._rows]
        return vector
