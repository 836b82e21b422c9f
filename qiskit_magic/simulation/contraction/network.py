"""A tensor network, and the exact simplifications that are cheaper than contracting it.

Every index joins two tensors, or is an open end. If a tensor T, read as a matrix from one of its
bonds to all its other indices, has rank r, then T = U Uᵀ T for an isometry U with r columns. Moving
U into the neighbour shrinks the bond to r, and a bond of size 1 is cut. Repeated from both ends of
a circuit, this removes what acts trivially on |0⟩, what is traced out, and every gate that commutes
with all that follows it. The network that is left is often much smaller than the light cone.

For a backward pass, a tensor also carries its changes. They follow the product rule, and a bond is
shrunk only so far that it still holds each of them.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...pauli.indexing import Floats
from ..outcome import Tick
from ..variations import Key

# Singular values below this share of the largest are rounding errors of zeros.
_ROUNDING = 1e-13
# Past this many entries, looking for a tensor's ranks costs more than it is likely to save.
_MAX_COMPRESSED = 2**14
# A gate of higher operator rank gains too little from being split into its two wires.
_MAX_SPLIT_RANK = 10
# Products between two ticks: about a tenth of a second.
_CHUNK = 2**30
# A change below this is rounding, and singular values below this share are not divided by.
_NO_CHANGE, _WELL_DEFINED = 1e-15, 1e-4

#: The index that runs over a tensor's changes.
CHANGE = -1


@dataclass
class Tensor:
    """An array, the index on each of its axes, and the array's change under some keys."""

    array: Floats
    indices: list[int]
    changes: Sequence[tuple[Key, Floats]] = ()

    def stacked_changes(self) -> "Tensor":
        """Return the changes as one tensor, whose first index is ``CHANGE``."""
        return Tensor(np.array([change for _, change in self.changes]), [CHANGE, *self.indices])

    def changes_as_matrices(self, rows: list[int]) -> list[Floats]:
        """Return each change as :meth:`matrix` does the array."""
        return [Tensor(change, self.indices).matrix(rows)[0] for _, change in self.changes]

    def matrix(self, rows: list[int]) -> tuple[Floats, list[int], list[int]]:
        """Return the array as a matrix from these indices to the others, with their sizes."""
        others = [index for index in self.indices if index not in rows]
        array = self.array.transpose([self.indices.index(index) for index in rows + others])
        shape = list(array.shape[len(rows) :])
        return array.reshape(-1, math.prod(shape)), others, shape


def contract(first: Tensor, second: Tensor, tick: Tick) -> Tensor:
    """Return the sum of two tensors' product over the indices that they share."""
    if first.array.size < second.array.size:
        first, second = second, first
    shared = [index for index in first.indices if index in second.indices]
    large, columns, column_shape = first.matrix(shared)
    small, rows, row_shape = second.matrix(shared)
    product = np.empty((small.shape[1], large.shape[1]))
    width = max(_CHUNK // small.size, 64)
    for start in range(0, large.shape[1], width):
        tick()
        np.matmul(small.T, large[:, start : start + width], out=product[:, start : start + width])
    return Tensor(product.reshape(row_shape + column_shape), rows + columns)


def _joined(first: Tensor, second: Tensor, tick: Tick) -> Tensor:
    """Contract two tensors with their changes: δ(AB) = δA B + A δB."""
    product, changes = contract(first, second, tick), list[tuple[Key, Floats]]()
    for changed, other in ((first, second), (second, first)):
        if changed.changes:
            stack = contract(changed.stacked_changes(), other, tick)
            order = [stack.indices.index(index) for index in (CHANGE, *product.indices)]
            changes += _keyed(changed, stack.array.transpose(order))
    return Tensor(product.array, product.indices, changes)


def _keyed(source: Tensor, arrays: Floats) -> list[tuple[Key, Floats]]:
    """Give new arrays the keys of a tensor's changes, and drop those that have become 0."""
    sizes = np.abs(arrays).reshape(len(arrays), -1).max(axis=1)
    return [(source.changes[i][0], arrays[i]) for i in np.flatnonzero(sizes > _NO_CHANGE).tolist()]


class Network:
    """Tensors whose contraction, times the scalar ``factor``, has the axes ``output``."""

    def __init__(self) -> None:
        self.tensors: dict[int, Tensor] = {}
        self.output: list[int] = []
        self.factor = Tensor(np.ones(()), [])
        self._wires: list[int] = []
        self._holders: dict[int, list[int]] = {}
        self._count = 0

    def new_index(self, wire: int) -> int:
        """Return an index that lies on a wire."""
        self._wires.append(wire)
        return len(self._wires) - 1

    def add(self, tensor: Tensor) -> int:
        """Add a tensor, and return its key."""
        self._count += 1
        self.tensors[self._count] = tensor
        for index in tensor.indices:
            self._holders.setdefault(index, []).append(self._count)
        return self._count

    def _remove(self, key: int) -> Tensor:
        for index in self.tensors[key].indices:
            self._holders[index].remove(key)
        return self.tensors.pop(key)

    def _bonds(self, key: int) -> dict[int, list[int]]:
        """Return the indices that a tensor shares with each of its neighbours."""
        shared: dict[int, list[int]] = {}
        for index in self.tensors[key].indices:
            for other in self._holders[index]:
                if other != key:
                    shared.setdefault(other, []).append(index)
        return shared

    def simplify(self, singular: Iterable[int], tick: Tick) -> None:
        """Shrink the bonds, starting at the tensors that may lack full rank, and split the gates.

        A gate is split last, as its halves hide ranks that the whole shows.
        """
        self._shrink(singular, tick)
        isometries: dict[tuple[bytes, int], Floats] = {}
        for key in list(self.tensors):
            tick()
            self._split(key, isometries, tick)

    def _shrink(self, keys: Iterable[int], tick: Tick) -> None:
        queue = deque(keys)
        while queue:
            key = queue.popleft()
            if key not in self.tensors:
                continue
            tick()
            if not self.tensors[key].indices:
                self.factor = _joined(self.factor, self._remove(key), tick)
            else:
                queue.extend(self._absorb(key, tick) or self._compress(key, tick))

    def _absorb(self, key: int, tick: Tick) -> list[int]:
        """Contract a tensor with a neighbour, if that gives nothing larger than one of them."""
        tensor = self.tensors[key]
        for other, shared in self._bonds(key).items():
            sizes = tensor.array.size, self.tensors[other].array.size
            bond = math.prod(tensor.array.shape[tensor.indices.index(i)] for i in shared)
            if sizes[0] * sizes[1] <= max(sizes) * bond**2:
                return [self.add(_joined(self._remove(key), self._remove(other), tick))]
        return []

    def _compress(self, key: int, tick: Tick) -> list[int]:
        """Shrink the first of a tensor's bonds that is larger than its rank."""
        tensor = self.tensors[key]
        if tensor.array.size > _MAX_COMPRESSED:
            return []
        for other, shared in self._bonds(key).items():
            matrix = np.hstack([tensor.matrix(shared)[0], *tensor.changes_as_matrices(shared)])
            isometry = _range(matrix)
            rank = isometry.shape[1]
            if rank == len(matrix):
                continue
            bond = [self.new_index(self._wires[shared[0]])] if rank > 1 else []
            shape = [tensor.array.shape[tensor.indices.index(index)] for index in shared]
            narrowing = Tensor(isometry.reshape(shape + [rank] * len(bond)), shared + bond)
            ends = self._remove(key), self._remove(other)
            return [self.add(_joined(end, narrowing, tick)) for end in ends]
        return []

    def _split(self, key: int, isometries: dict[tuple[bytes, int], Floats], tick: Tick) -> None:
        """Split a tensor on two wires into one on each, by its operator Schmidt decomposition.

        With T = U R, a change is δT = δU R + U δR. That holds once U also spans what δT does
        outside the rows of T, which is δT (1 - T⁺T).
        """
        tensor = self.tensors[key]
        wires = [self._wires[index] for index in tensor.indices]
        if len(wires) != 4 or wires.count(wires[0]) != 2 or len(set(wires)) != 2:
            return
        rows = [index for index in tensor.indices if self._wires[index] == wires[0]]
        matrix, changes = tensor.matrix(rows)[0], np.array(tensor.changes_as_matrices(rows))
        spanned = matrix
        if tensor.changes:
            quotients = changes @ np.linalg.pinv(matrix, _WELL_DEFINED)
            spanned = np.hstack([matrix, *(changes - quotients @ matrix)])
        content = spanned.tobytes(), len(spanned)
        if content not in isometries:
            isometries[content] = _range(spanned)
        isometry = isometries[content]
        rank = isometry.shape[1]
        if rank > _MAX_SPLIT_RANK:
            return
        bond = [self.new_index(wires[0])] if rank > 1 else []
        shape = [tensor.array.shape[tensor.indices.index(i)] for i in rows] + [rank] * len(bond)
        left = Tensor(isometry.reshape(shape), rows + bond)
        right = _joined(self._remove(key), left, tick)
        if tensor.changes:
            outside = (quotients - isometry @ isometry.T @ quotients) @ isometry
            left.changes = _keyed(tensor, outside.reshape(-1, *shape))
        self.add(left)
        self.add(right)


def _range(matrix: Floats) -> Floats:
    """Return an orthonormal basis of the span of a matrix's columns, with at least one vector."""
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(vectors[:, : max(1, np.count_nonzero(values > _ROUNDING * values[0]))])
