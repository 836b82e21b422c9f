"""The last four levels of the tree, unrolled into straight vector code.

Nearly all the work of a scan is there. The rows of such small nodes are constants, so the code has
no loop and no branch, but for one between real and complex nodes.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import types

from ..simd import INT, Emitter, intrinsic, lower
from ..tree import generator_row, move_table
from .workspace import BEST, GROUPS, LIMITS, PEAKS, first_row

Node = dict[int, ir.Value]


class _Code(Emitter):
    """Writes the code for one node, which starts at row ``node`` of the lanes."""

    def __init__(self, builder: ir.IRBuilder, array: Any, real: bool, *values: ir.Value) -> None:
        super().__init__(builder)
        self._array, self.real = array, real
        self._data, self._node, *self._move = values

    def rows(self, x: int, k: int) -> list[int]:
        """List the rows with this X part that graph moves read and that may be non-zero."""
        every = range(1 << k if x else 1)
        return [x << k | z for z in every if not (self.real and (x & z).bit_count() & 1)]

    def read(self, row: ir.Value) -> ir.Value:
        return self.load(self._data, row, self._array)

    def write(self, row: int, value: ir.Value) -> None:
        self.store(self._data, INT(row), value, self._array)

    def entry(self, row: ir.Value) -> ir.Value:
        return self.read(self.builder.add(self._node, row))

    def passes(self, value: ir.Value, bit: int) -> ir.Value:
        """Return ``1 << bit`` if some lane is above its limit, and else 0."""
        is_open = self.builder.icmp_signed("!=", self.survivors(value), INT(0))
        return self.builder.shl(self.builder.zext(is_open, INT), INT(bit))

    def survivors(self, value: ir.Value) -> ir.Value:
        return self.lanes_above(value, self.read(INT(LIMITS)))

    def peak(self, values: list[ir.Value]) -> ir.Value:
        return reduce(self.larger, map(self.magnitude, values))

    def children(self, rows: list[int]) -> tuple[Node, Node]:
        """Return some rows of the two children of the move."""
        builder, (table, lift, partner) = self.builder, self._move
        plus, minus = {}, {}
        for row in rows:
            address = builder.gep(table, [builder.add(lift, INT(row))])
            entry = builder.zext(builder.load(address), INT)
            source, sign = builder.lshr(entry, INT(1)), self.read(builder.and_(entry, INT(1)))
            own = self.entry(source)
            other = self.multiply(self.entry(builder.xor(source, partner)), sign)
            plus[row], minus[row] = self.add(own, other), self.subtract(own, other)
        return plus, minus

    def two_qubit_children(self) -> tuple[Node, Node]:
        return self.children([row for x in range(4) for row in self.rows(x, 2)])

    def groups(self, node: Node, move: int) -> Iterator[tuple[ir.Value, ir.Value]]:
        """Yield the one entry of both children, for each last move after a move on two qubits."""
        for row in self.rows(1, 1):
            source, negative = divmod(int(move_table(2)[move, row]), 2)
            pair = node[source], node[source ^ generator_row(move, 2)]
            both = self.add(*pair), self.subtract(*pair)
            yield both[negative], both[1 - negative]

    def best(self, node: Node, move: int, groups: list[tuple[ir.Value, ir.Value]]) -> ir.Value:
        """Return the largest overlap in some groups of one move, without the identity's term."""
        plus, minus = (self.peak(list(entries)) for entries in zip(*groups, strict=True))
        generator = node[generator_row(move, 2)]
        return self.larger(self.add(plus, generator), self.subtract(minus, generator))


def _unrolled(generate: Callable[[_Code], ir.Value], lanes: Any, table: Any = None) -> Any:
    """Return the signature and the code of an intrinsic that branches on its first argument."""

    def either(emit: Emitter, real: ir.Value, *values: ir.Value) -> ir.Value:
        builder, results = emit.builder, []
        with builder.if_else(builder.icmp_signed("!=", real, INT(0))) as branches:
            for is_real, branch in zip((True, False), branches, strict=True):
                with branch:
                    result = generate(_Code(builder, lanes, is_real, *values))
                    results.append((result, builder.block))
        merged = builder.phi(INT)
        for result in results:
            merged.add_incoming(*result)
        return merged

    move = () if table is None else (table, types.int64, types.int64)
    return lower(types.int64, (types.int64, lanes, types.int64, *move), either)


@intrinsic
def split_four(
    _: Any, real: Any, lanes: Any, node: Any, table: Any, lift: Any, partner: Any
) -> Any:
    """Do what ``workspace.split`` does, for a node of four qubits whose children take no Z move.

    The node starts at row ``node``. The move's table starts at ``lift``, and its generator is row
    ``partner``.
    """

    def generate(code: _Code) -> ir.Value:
        peaks: tuple[list[ir.Value], ...] = [], []
        for x in range(8):
            for side, child in enumerate(code.children(code.rows(x, 3))):
                for row, value in child.items():
                    code.write(first_row(3, side) + row, value)
                if x:
                    peaks[side].append(code.peak(list(child.values())))
        for side in range(2):
            code.write(PEAKS + 2 * 3 + side, reduce(code.add, peaks[side]))
        return INT(0)

    return _unrolled(generate, lanes, table)


@intrinsic
def open_moves(_: Any, real: Any, lanes: Any, node: Any) -> Any:
    """Return a bit for each graph move of a three-qubit node that may pass the limit in some lane.

    As max(|u + v|, |u - v|) = |u| + |v|, one sum of peaks covers both children of a move.
    """

    def generate(code: _Code) -> ir.Value:
        moves = range(8 >> code.real)

        def size(row: int) -> ir.Value:
            return code.magnitude(code.entry(INT(row)))

        totals = [code.add(code.entry(INT(0)), size(generator_row(move, 3))) for move in moves]
        for x in range(1, 4):
            sizes = {row: size(row) for row in code.rows(x, 3) + code.rows(x + 4, 3)}
            for move in moves:
                sources = (move_table(3)[move, code.rows(x, 2)] >> 1).tolist()
                sums = [code.add(sizes[s], sizes[s ^ generator_row(move, 3)]) for s in sources]
                totals[move] = code.add(totals[move], reduce(code.larger, sums))
        return reduce(code.builder.or_, map(code.passes, totals, moves))

    return _unrolled(generate, lanes)


@intrinsic
def surviving_lanes(
    _: Any, real: Any, lanes: Any, node: Any, table: Any, lift: Any, partner: Any
) -> Any:
    """Return a bit for each lane in which a move of a three-qubit node leads above the limit.

    The best overlaps go to the row ``BEST``.
    """

    def generate(code: _Code) -> ir.Value:
        tops = []
        for child in code.two_qubit_children():
            moves = range(4 >> code.real)
            options = [code.best(child, move, list(code.groups(child, move))) for move in moves]
            tops.append(code.add(child[0], reduce(code.larger, options)))
        best = code.larger(*tops)
        code.write(BEST, best)
        return code.survivors(best)

    return _unrolled(generate, lanes, table)


@intrinsic
def surviving_groups(
    _: Any, real: Any, lanes: Any, node: Any, table: Any, lift: Any, partner: Any
) -> Any:
    """Return a bit for each group of four states that passes the limit below such a move.

    Group ``side << 3 | move << 1 | last`` takes this side, and then these two graph moves. Its
    best overlaps go to the rows from ``GROUPS`` on.
    """

    def generate(code: _Code) -> ir.Value:
        mask = INT(0)
        for side, child in enumerate(code.two_qubit_children()):
            for move in range(4 >> code.real):
                for last, entries in enumerate(code.groups(child, move)):
                    group = side << 3 | move << 1 | last
                    best = code.add(child[0], code.best(child, move, [entries]))
                    code.write(GROUPS + group, best)
                    mask = code.builder.or_(mask, code.passes(best, group))
        return mask

    return _unrolled(generate, lanes, table)
