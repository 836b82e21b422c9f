"""Orders of contraction from cotengra (Gray and Kourtis, Quantum 5, 410, 2021).

Only its pure Python searches are called, as they give the same order on every machine. They lie
below its documented interface, so this file alone uses them, and a test fails if they change.
"""

import random
from collections.abc import Mapping, Sequence

from cotengra import ContractionTree
from cotengra.pathfinders.path_basic import ContractionProcessor, OptimalOptimizer

#: Pairs of tensors' keys. The inputs have the first keys, and each pair's product the next one.
Path = Sequence[Sequence[int]]
Inputs = Sequence[tuple[int, ...]]

# Products, plus 64 times the entries that are written.
_OBJECTIVE = "combo-64"
_OPTIMAL = OptimalOptimizer(minimize=_OBJECTIVE, accel=False)


class GreedyOrders:
    """Finds orders that always take the pair that shrinks the network most."""

    def __init__(self, inputs: Inputs, output: list[int], sizes: Mapping[int, int]) -> None:
        self._start = ContractionProcessor(inputs, output, sizes, track_flops=True)

    def find(
        self, weight: float, temperature: float, rng: random.Random, most_products: float
    ) -> Path | None:
        """Return an order, or ``None`` if it needs too many products.

        A pair's score is size(ab) / weight - (size(a) + size(b)) weight, with some thermal noise.
        """
        order = self._start.copy()
        order.flops_limit = most_products
        if not order.optimize_greedy(weight, temperature, seed=rng):
            return None
        order.optimize_remaining_by_size()
        return order.ssa_path


class OrderTree:
    """An order that is improved and sliced in place."""

    def __init__(
        self, inputs: Inputs, output: list[int], sizes: Mapping[int, int], path: Path
    ) -> None:
        self._tree = ContractionTree.from_path(inputs, output, sizes, ssa_path=path)

    @property
    def sliced(self) -> list[int]:
        """The indices that are fixed in each slice."""
        return list(self._tree.sliced_inds)

    def refined(self, subtrees: int) -> Path:
        """Put the costliest few subtrees in their optimal order, and return the whole order."""
        self._tree.subtree_reconfigure_(
            maxiter=subtrees, minimize=_OBJECTIVE, optimize=_OPTIMAL, seed=0
        )
        return self._tree.get_ssa_path()

    def halve(self) -> bool:
        """Slice the largest tensor to half its size. Returns whether an index was left for that."""
        half = self._tree.max_size() // 2
        try:
            self._tree.slice_(target_size=half, allow_outer=False, minimize=_OBJECTIVE, seed=0)
        except (RuntimeError, ValueError):
            return False
        return True
