"""A program's rows as the solver sees them: unknown and imaginary Paulis dropped, orbits merged."""

import numpy as np
from numpy.typing import NDArray

from ...pauli.indexing import Floats, Ints
from ..scan.support import smaller_frame
from ..stabilizers import States
from ..symmetry import Symmetry, find_permutations, is_imaginary, orbit_leaders, real_axis
from .program import Program

#: Below this width, looking for a symmetry costs more than it saves.
_SYMMETRIC_FROM = 4
#: Rounding in a simulation breaks a symmetry by about this much.
ROUNDING = 1e-13


class Rows:
    """The constraints of a program. A row is the sum over an orbit of Paulis.

    The bounds are always taken against the program's own ranges. So a symmetry that holds only to
    within ``tolerance`` can cost accuracy, but never correctness.

    Attributes:
        symmetry: The qubit permutations that make the orbits.
        axis: If the program is real, its axis (see ``symmetry``). Otherwise ``None``.
        paulis: The Paulis that belong to a row. The identity is one where the weights sum to 1.
        of_pauli: The row of each Pauli, or -1.
        sizes: The number of Paulis in each row.
        low: The least sum of each row.
        width: The width of each row's range.
        first: The first row that is not the identity.
    """

    def __init__(self, program: Program, tolerance: float = ROUNDING) -> None:
        num_qubits = program.num_qubits
        self.first = int(program.kind != "scale")
        self.paulis = np.flatnonzero(np.isfinite(program.low))[1 - self.first :]
        self.symmetry: Symmetry = ()
        self.axis: int | None = None
        if num_qubits >= _SYMMETRIC_FROM:
            self.symmetry, self.axis = _symmetries(program, self.paulis, tolerance)
        if self.axis is not None:
            self.paulis = self.paulis[~is_imaginary(self.paulis, self.axis)]
        self._rows = np.arange(len(self.paulis))
        if self.symmetry:
            leaders = orbit_leaders(num_qubits, self.symmetry)[self.paulis]
            self._rows = np.unique(leaders, return_inverse=True)[1]
        self.of_pauli = np.full(4**num_qubits, -1, dtype=np.int64)
        self.of_pauli[self.paulis] = self._rows
        self.sizes = np.bincount(self._rows).astype(np.float64)
        self.low = self.gather(program.low)
        self.width = self.gather(program.high) - self.low
        every = 4**num_qubits if self.axis is None else (4**num_qubits + 2**num_qubits) // 2
        #: Whether different states can give the same column.
        self.merges_states = len(self) - self.first < every - 1

    def __len__(self) -> int:
        return len(self.sizes)

    def admits(self, states: States) -> NDArray[np.bool_]:
        """Tell which states may be columns. Where rows were dropped, they must vanish on those."""
        if self.axis is None:
            return np.ones(len(states), dtype=np.bool_)
        return np.asarray(~is_imaginary(states >> 1, self.axis).any(axis=1))

    def gather(self, vector: Floats) -> Floats:
        """Sum a Pauli vector over each row."""
        return np.bincount(self._rows, vector[self.paulis]).astype(np.float64, copy=False)

    def spread(self, values: Floats) -> Floats:
        """Give each Pauli its row's value, and zero where it has no row."""
        vector = np.zeros(len(self.of_pauli))
        vector[self.paulis] = values[self._rows]
        return vector


def _symmetries(program: Program, known: Ints, tolerance: float) -> tuple[Symmetry, int | None]:
    """Return the permutations that fix a program, and an axis that makes it real and that they fix.

    The real part of a stabilizer state is a mixture of real ones. So a program is as good as real
    if the range of each imaginary Pauli holds zero.
    """
    num_qubits = program.num_qubits
    ends = [program.low] if program.high is program.low else [program.low, program.high]
    symmetry = find_permutations(*ends, tolerance=tolerance)
    needed = np.flatnonzero((program.low > tolerance) | (program.high < -tolerance))
    axis = real_axis(needed, num_qubits, symmetry)
    if axis is None:
        return symmetry, None
    if smaller_frame(known[~is_imaginary(known, axis)], num_qubits):
        return symmetry, None  # The scan of a smaller frame saves more.
    if symmetry and axis:
        marker = (np.arange(4**num_qubits) == axis) * (1 + 2 * tolerance)
        symmetry = find_permutations(*ends, marker, tolerance=tolerance)
    return symmetry, axis
