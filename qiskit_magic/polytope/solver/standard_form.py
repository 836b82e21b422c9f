"""A program as the solver sees it: min c.x with A x = b and x >= 0, over the states held so far.

Unknown and imaginary Paulis have no row, and the Paulis of one orbit share theirs.
"""

import numpy as np
from numpy.typing import NDArray

from ...parallel.control import Control
from ...pauli.indexing import Floats, Ints
from ..scan.support import smaller_frame
from ..stabilizers import States
from ..symmetry import Symmetry, find_permutations, is_imaginary, orbit_leaders, real_axis
from .columns import Columns, DenseColumns, is_small
from .program import Program

#: Below this width, looking for a symmetry costs more than it saves.
_SYMMETRIC_FROM = 4
#: Rounding in a simulation breaks a symmetry by about this much.
ROUNDING = 1e-13
#: A narrower range is taken as an equality.
_NARROW = 1e-12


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


class StandardForm:
    """The columns and the costs, which the first-order and the interior-point steps share.

    The first ``pairs`` variables say how far a row is from the low end of its range, and the next
    ``pairs`` how far from the high end. Then each Pauli row has two columns that let it miss its
    range, at a cost of 1 a unit. For the witness that is the objective. For the other kinds it is
    the true cost of a unit vector, so the optimum stays, and any set of states is feasible. The
    2-norm witness pays half the squared miss instead, which adds ``ridge * y`` to A x.

    Attributes:
        rows: The rows. Their ``low`` is b.
        columns: The matrix A.
        cost: The vector c.
        fixed: The number of columns before the states.
        widths: The sum of each pair.
        state_cost: What a unit of weight on a state costs.
    """

    def __init__(self, program: Program, rows: Rows, control: Control) -> None:
        self.rows = rows
        ranged = np.flatnonzero(rows.width > _NARROW)
        free = np.arange(rows.first, len(rows))
        sizes = [len(ranged), len(ranged), len(free), len(free)]
        self.pairs, self.fixed, self.widths = len(ranged), sum(sizes), rows.width[ranged]
        self.columns = (DenseColumns if is_small(len(rows), program.num_qubits) else Columns)(
            np.concatenate([ranged, ranged, free, free]),
            np.repeat([-1, 0, 1, -1], sizes),
            rows.of_pauli,
            program.num_qubits,
            control,
        )
        self.ridge, miss_cost = np.zeros(len(rows)), 1.0
        self.is_quadratic = program.norm == 2
        if self.is_quadratic:
            self.ridge[free] = rows.sizes[free]
            miss_cost = 4 + 2 * np.abs(rows.low / rows.sizes).max()
        self.state_cost = float(program.kind != "witness")
        self.cost = np.repeat([0.0, 0.0, miss_cost, miss_cost], sizes)

    def usual_slack(self, y: Floats) -> float:
        """Return the slack of a state that has no overlap with the hyperplane."""
        return self.state_cost or max(1.0, -y[0])

    def decomposition(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the signed weights of the states, and their part of A x."""
        weights = x[self.fixed :]
        sums = self.columns.times(np.concatenate([np.zeros(self.fixed), weights]))
        return weights * self.columns.signs, sums

    def completed(self, weights: Floats) -> Floats:
        """Return the x with these weights on the states. A witness's also holds what they miss."""
        x = np.concatenate([np.zeros(self.fixed), weights])
        beyond = self.columns.times(x) - self.rows.low
        x[: self.pairs] = np.clip(beyond[self.rows.width > _NARROW], 0, self.widths)
        if not (self.state_cost or self.is_quadratic):
            missing = (self.rows.low - self.columns.times(x))[self.rows.first :]
            x[2 * self.pairs : self.fixed] = np.maximum(np.append(missing, -missing), 0)
        return x

    def add(self, states: States, signs: Floats) -> Ints:
        """Add the columns of those states that are new, and return which those were."""
        if self.rows.axis is None:
            added = self.columns.add(states, signs)
        else:
            real = np.flatnonzero(self.rows.admits(states))
            added = real[self.columns.add(states[real], signs[real])]
        self.cost = np.concatenate([self.cost, np.full(len(added), self.state_cost)])
        return added

    def keep(self, scores: Floats, most: int) -> Ints:
        """Keep about so many states, those of the least scores. Return the columns' new order."""
        order = self.columns.drop(scores > np.partition(scores, most)[most])
        kept = np.concatenate([np.arange(self.fixed), self.fixed + order])
        self.cost = self.cost[kept]
        return kept
