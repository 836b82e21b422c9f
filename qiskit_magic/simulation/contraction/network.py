"""A tensor network, and the exact simplifications that are cheaper than contracting it.

Every index joins two tensors, or is an open end. If a tensor T, read as a matrix from one of its
bonds to all its other indices, has rank r, then T = U Uᵀ T for an isometry U with r columns. Moving
U into the neighbour shrinks the bond to r, and a bond of size 1 is cut. Repeated from both ends of
a circuit, this removes what acts trivially on |0⟩, what is traced out, and every gate that commutes
with all that follows it. The network that is left is often much smaller than the light cone.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...pauli.indexing import Floats
from ..outcome import Tick

# Singular values below this share of the largest are rounding errors of zeros.
_ROUNDING = 1e-13
# Past this many entries, looking for a tensor's ranks costs more than it is likely to save.
_MAX_COMPRESSED = 2**14
# A gate of higher operator rank gains too little from being split into its two wires.
_MAX_SPLIT_RANK = 10
# Products between two ticks: about a tenth of a second.
_CHUNK = 2**30


@dataclass
class Tensor:
    """An array, and the index on each of its axes."""

    array: Floats
    indices: list[int]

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


class Network:
    """Tensors whose contraction, times ``factor``, is an array with the axes ``output``."""

    def __init__(self) -> None:
        self.tensors: dict[int, Tensor] = {}
        self.output: list[int] = []
        self.factor = 1.0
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
        factors: dict[tuple[bytes, int], tuple[Floats, Floats]] = {}
        for key in list(self.tensors):
            self._split(key, factors)

    def _shrink(self, keys: Iterable[int], tick: Tick) -> None:
        queue = deque(keys)
        while queue:
            key = queue.popleft()
            if key not in self.tensors:
                continue
            tick()
            if not self.tensors[key].indices:
                self.factor *= float(self._remove(key).array)
            else:
                queue.extend(self._absorb(key, tick) or self._compress(key))

    def _absorb(self, key: int, tick: Tick) -> list[int]:
        """Contract a tensor with a neighbour, if that gives nothing larger than one of them."""
        tensor = self.tensors[key]
        for other, shared in self._bonds(key).items():
            sizes = tensor.array.size, self.tensors[other].array.size
            bond = math.prod(tensor.array.shape[tensor.indices.index(i)] for i in shared)
            if sizes[0] * sizes[1] <= max(sizes) * bond**2:
                return [self.add(contract(self._remove(key), self._remove(other), tick))]
        return []

    def _compress(self, key: int) -> list[int]:
        """Shrink the first of a tensor's bonds that is larger than its rank."""
        tensor = self.tensors[key]
        if tensor.array.size > _MAX_COMPRESSED:
            return []
        for other, shared in self._bonds(key).items():
            matrix = tensor.matrix(shared)[0]
            isometry = _range(matrix)
            rank = isometry.shape[1]
            if rank == len(matrix):
                continue
            bond = [self.new_index(self._wires[shared[0]])] if rank > 1 else []
            changed = []
            for old in (self._remove(key), self._remove(other)):
                matrix, others, shape = old.matrix(shared)
                array = (isometry.T @ matrix).reshape([rank] * len(bond) + shape)
                changed.append(self.add(Tensor(array, bond + others)))
            return changed
        return []

    def _split(self, key: int, factors: dict[tuple[bytes, int], tuple[Floats, Floats]]) -> None:
        """Split a tensor on two wires into one on each, by its operator Schmidt decomposition."""
        tensor = self.tensors[key]
        wires = [self._wires[index] for index in tensor.indices]
        if len(wires) != 4 or wires.count(wires[0]) != 2 or len(set(wires)) != 2:
            return
        rows = [index for index in tensor.indices if self._wires[index] == wires[0]]
        matrix, columns, shape = tensor.matrix(rows)
        content = matrix.tobytes(), len(matrix)
        if content not in factors:
            isometry = _range(matrix)
            factors[content] = isometry, isometry.T @ matrix
        left, right = factors[content]
        rank = len(right)
        if rank > _MAX_SPLIT_RANK:
            return
        self._remove(key)
        bond, sizes = ([self.new_index(wires[0])], [rank]) if rank > 1 else ([], [])
        own = [tensor.array.shape[tensor.indices.index(index)] for index in rows]
        self.add(Tensor(left.reshape(own + sizes), rows + bond))
        self.add(Tensor(right.reshape(sizes + shape), bond + columns))


def _range(matrix: Floats) -> Floats:
    """Return an orthonormal basis of the span of a matrix's columns, with at least one vector."""
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(vectors[:, : max(1, np.count_nonzero(values > _ROUNDING * values[0]))])
