"""The order in which to contract a network, its cost, and the contraction itself.

The orders come from cotengra (Gray and Kourtis, Quantum 5, 410, 2021). Only its pure Python
searches are called, as they give the same order on every machine. They lie below its documented
interface, so this file alone uses them.
"""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from cotengra import ContractionTree
from cotengra.pathfinders.path_basic import ContractionProcessor, OptimalOptimizer

from ...circuits.steps import Step, Unitary, walk
from ...pauli.dense import DENSE_QUBITS, free_memory
from ...pauli.indexing import Floats
from ..maps import fused, scattered_keys
from ..outcome import Declined, Tick
from ..variations import UNVARIED, Changes, Key, Varied
from .circuit import circuit_network
from .network import CHANGE, Network, Tensor, contract

#: Pairs of tensors' keys. The inputs have the first keys, and each pair's product the next one.
Path = Sequence[Sequence[int]]

# Products, plus 64 times the entries that are written.
_OBJECTIVE = "combo-64"
_OPTIMAL = OptimalOptimizer(minimize=_OBJECTIVE, accel=False)

# The cost model, in seconds on one core. It is fixed, so that a plan depends on the circuit alone.
_PER_PRODUCT = 1e-10
_PER_ENTRY = 64 * _PER_PRODUCT
_PER_CONTRACTION = 3e-5
_PER_STEP = 4e-5
_GREEDY_PER_TENSOR = 6e-5
_PER_SUBTREE = 2e-3
# A longer light cone is not shallow, and merely writing its network would delay a refusal.
_MAX_STEPS = 20_000
_MAX_ENTANGLING_GATES = 1_500
# A search seldom gains more than this factor on its first few orders.
_MAX_GAIN = 1e4
# Greedy orders in a round, and the seconds that the first round may take however they turn out.
_TRIALS = 16
_FIRST_TRIALS = 0.15
# The index that runs over the observables of a backward pass.
_OBSERVABLE = -2


@dataclass(frozen=True)
class Contraction:
    """A planned contraction. No large array exists until it is run.

    Attributes:
        peak_bytes: The most memory that its arrays take at once.
        seconds: An estimate of its time on one core.
    """

    peak_bytes: int
    seconds: float
    _network: Network
    _path: Path
    _sliced: dict[int, int]
    _unknown: set[Key] = field(default_factory=set)

    def _slices(self) -> Iterator[list[Tensor]]:
        for values in np.ndindex(*self._sliced.values()):
            fixed = dict(zip(self._sliced, values, strict=True))
            yield [_slice(tensor, fixed) for tensor in self._network.tensors.values()]

    def run(self, tick: Tick = lambda: None) -> Floats:
        """Return the Pauli vector of the kept qubits. Its first entry is the acceptance."""
        total = np.zeros(4 ** len(self._network.output))
        for inputs in self._slices():
            pool = dict(enumerate(inputs))
            for key, (first, second) in enumerate(self._path, len(pool)):
                pool[key] = contract(pool.pop(first), pool.pop(second), tick)
            total += pool.popitem()[1].matrix(self._network.output)[0].ravel()
        return total * self._network.factor.array

    def changes(self, observables: Floats, tick: Tick) -> Changes:
        """Contract, and then undo the order to find what surrounds each tensor, and its changes."""
        factor, output = self._network.factor, self._network.output
        found = Changes(np.zeros(len(observables)), unknown=self._unknown)
        seed = Tensor(observables.reshape(-1, *[4] * len(output)), [_OBSERVABLE, *output])
        for pool in self._slices():
            for first, second in self._path:
                pool.append(contract(pool[first], pool[second], tick))
            found.values += contract(seed, pool[-1], tick).array
            around = {len(pool) - 1: seed}
            for first, second in reversed(self._path):
                pool.pop()
                outside = around.pop(len(pool))
                around[first] = contract(outside, pool[second], tick)
                around[second] = contract(outside, pool[first], tick)
            for number, tensor in enumerate(pool):
                if tensor.changes:
                    moved = contract(tensor.stacked_changes(), around[number], tick)
                    for (key, _), change in zip(
                        tensor.changes, moved.matrix([CHANGE])[0], strict=True
                    ):
                        found.add(key, change * factor.array)
        for key, change in factor.changes:
            found.add(key, change * found.values)
        found.values *= factor.array
        return found


def plan_contraction(
    steps: Sequence[Step],
    kept: Sequence[int],
    *,
    max_seconds: float = 600.0,
    max_bytes: int = 2**31,
    max_search: float = 60.0,
    tick: Tick = lambda: None,
    varied: Varied = UNVARIED,
) -> Contraction | None:
    """Plan the exact contraction of the state of some qubits. The steps are left as they are.

    The plan depends on the arguments alone. The search for it takes about half as long as the best
    plan found would take to run, and at most about ``max_search`` seconds. To fit in ``max_bytes``
    and in the free memory, it is cut into slices. With ``varied`` steps, it is planned for
    :meth:`Contraction.changes`.

    Returns:
        The plan, or None if there is none within the limits, or a step is a while loop, a break, a
        gate on over five qubits, or a condition on over twelve bits that is not their parity.
    """
    flat = list(itertools.islice(walk(steps), _MAX_STEPS + 1))
    gates = sum(isinstance(step, Unitary) and len(step.qubits) > 1 for step in flat)
    deep = gates > _MAX_ENTANGLING_GATES or len(flat) > min(_MAX_STEPS, max_seconds / _PER_STEP)
    if deep or len(kept) > DENSE_QUBITS or max_seconds <= 0:
        return None
    steps = fused(steps, tick, varied)
    try:
        network = circuit_network(steps, kept, tick)
    except Declined:
        return None
    max_seconds, max_bytes = min(max_seconds, 1e9), min(max_bytes, free_memory() // 2)
    search = _OrderSearch(network, max_seconds, max_search, tick, bool(varied))
    search.run()
    plan = search.sliced(max_bytes)
    fits = plan.seconds <= max_seconds and plan.peak_bytes <= max_bytes
    return replace(plan, _unknown=scattered_keys(steps)) if fits else None


class _OrderSearch:
    """Tries orders of contraction, and holds the cheapest in ``best``."""

    def __init__(
        self, network: Network, max_seconds: float, max_search: float, tick: Tick, backward: bool
    ) -> None:
        self._max_search, self._backward = max_search, backward
        self._network, self._max_seconds, self._tick = network, max_seconds, tick
        self._spent, self._rng = 0.0, random.Random(0)
        tensors = network.tensors.values()
        self._inputs = [tuple(tensor.indices) for tensor in tensors]
        self._sizes = {i: n for t in tensors for i, n in zip(t.indices, t.array.shape, strict=True)}
        self._shape = self._inputs, network.output, self._sizes
        self.best = Contraction(0, math.inf, network, (), {})

    def _costed(self, path: Path, sliced: Sequence[int] = ()) -> Contraction:
        """Return the plan of an order. Each pair of ``path`` makes the tensor of the next key."""
        self._tick()
        size = {index: 1 if index in sliced else n for index, n in self._sizes.items()}
        pool = [(frozenset(term), math.prod(size[i] for i in term)) for term in self._inputs]
        products = written = 0
        held = peak = sum(entries for _, entries in pool) + 2 * 4 ** len(self._network.output)
        for first, second in path:
            (left, left_size), (right, right_size) = pool[first], pool[second]
            bond = math.prod(size[index] for index in left & right)
            entries = left_size * right_size // bond**2
            pool.append((left ^ right, entries))
            products += entries * bond
            written += entries
            # Both factors may be copied to put their axes in order.
            peak = max(peak, held + left_size + right_size + entries)
            held += 2 * entries if self._backward else entries - left_size - right_size
        slices = {index: self._sizes[index] for index in sliced}
        count = math.prod(slices.values())
        each = products * _PER_PRODUCT + written * _PER_ENTRY + len(path) * _PER_CONTRACTION
        return Contraction(8 * peak, count * each, self._network, path, slices)

    def _budget(self) -> float:
        """Return half of the best time. A plan over the limit gets less, the further over it is."""
        excess = max(self.best.seconds / self._max_seconds, 1)
        return min(self.best.seconds, self._max_seconds, 2 * self._max_search) / 2 / excess

    def run(self) -> None:
        """Refine the best of a few greedy orders, and start afresh for as long as that pays."""
        while not self._spent or self._spent < self._budget():
            plan = self._greedy()
            if plan:
                self._refine(plan)

    def _offer(self, path: Path) -> Contraction:
        plan = self._costed(path)
        self.best = min(self.best, plan, key=lambda each: each.seconds)
        return plan

    def _greedy(self) -> Contraction | None:
        """Return the best of some greedy orders with random weights, unless all are hopeless."""
        start = ContractionProcessor(*self._shape, track_flops=True)
        most, plans, rng = _MAX_GAIN * self._max_seconds, [], self._rng
        for _ in range(_TRIALS):
            self._tick()
            weights = (rng.uniform(0.1, 4), 10 ** rng.uniform(-3, 0)) if self._spent else (1.0, 0.0)
            order = start.copy()
            order.flops_limit = most / _PER_PRODUCT
            if order.optimize_greedy(*weights, seed=rng):
                order.optimize_remaining_by_size()
                plans.append(self._offer(order.ssa_path))
                most = min(most, plans[-1].seconds)
            self._spent += len(self._inputs) * _GREEDY_PER_TENSOR
            if self._spent >= max(self._budget() / 2, min(_FIRST_TRIALS, self.best.seconds)):
                break
        return min(plans, key=lambda plan: plan.seconds, default=None)

    def _refine(self, plan: Contraction) -> None:
        """Put the costliest few contractions in their optimal order, until that gains no more."""
        tree, idle, seconds = None, 0, plan.seconds
        while idle < 4 and self._spent < self._budget():
            tree = tree or ContractionTree.from_path(*self._shape, ssa_path=plan._path)
            before, seconds = seconds, self._offer(_refined(tree, 25)).seconds
            idle = 0 if seconds < 0.9 * before else idle + 1
            self._spent += 25 * _PER_SUBTREE

    def sliced(self, max_bytes: int) -> Contraction:
        """Fix the indices of the largest tensors, one by one, until the plan fits in memory."""
        plan, tree = self.best, None
        while plan.peak_bytes > max_bytes and plan.seconds <= self._max_seconds:
            tree = tree or ContractionTree.from_path(*self._shape, ssa_path=plan._path)
            half = tree.max_size() // 2
            try:
                tree.slice_(target_size=half, allow_outer=False, minimize=_OBJECTIVE, seed=0)
            except (RuntimeError, ValueError):  # no index is left
                break
            # The best order for the whole network is seldom the best for one slice of it.
            plan = self._costed(_refined(tree, 50), list(tree.sliced_inds))
        return plan


def _refined(tree: ContractionTree, subtrees: int) -> Path:
    tree.subtree_reconfigure_(maxiter=subtrees, minimize=_OBJECTIVE, optimize=_OPTIMAL, seed=0)
    return tree.get_ssa_path()


def _slice(tensor: Tensor, fixed: dict[int, int]) -> Tensor:
    place = tuple(fixed.get(index, slice(None)) for index in tensor.indices)
    changes = [(key, change[place]) for key, change in tensor.changes]
    left = [index for index in tensor.indices if index not in fixed]
    return Tensor(np.asarray(tensor.array[place]), left, changes)
