"""A program as min c.x with A x = b and x >= 0, over the states that are held so far."""

import numpy as np

from ...parallel.control import Control
from ...pauli.indexing import Floats, Ints
from ..stabilizers import States
from .columns import Columns
from .dense import DenseColumns, is_small
from .program import Program
from .rows import Rows

#: A narrower range is taken as an equality.
_NARROW = 1e-12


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
