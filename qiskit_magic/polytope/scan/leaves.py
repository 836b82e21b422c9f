"""The last levels of the tree, unrolled into straight vector code.

Most nodes have two or three qubits left. There the tables of ``tree`` are constants, so a node's
whole subtree is judged in registers, with no index arithmetic and no branch.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import types

from ..simd import Emitter, intrinsic, lower
from ..tree import generator_row, move_table

Node = dict[int, ir.Value]
_INT = ir.IntType(64)


def _graph_rows(k: int) -> list[int]:
    """Return the rows that graph moves read: the identity, and those with x != 0."""
    return [0, *range(1 << k, 4**k)]


def _children(emit: Emitter, node: Node, k: int, move: int) -> tuple[Node, Node]:
    plus: Node = {}
    minus: Node = {}
    table, partner = move_table(k)[move], generator_row(move, k)
    for row in _graph_rows(k - 1):
        source, negative = divmod(int(table[row]), 2)
        pair = node[source], node[source ^ partner]
        both = emit.add(*pair), emit.subtract(*pair)
        plus[row], minus[row] = both[negative], both[1 - negative]
    return plus, minus


def _ceiling(emit: Emitter, node: Node, k: int) -> ir.Value:
    """Return c(0, 0) + sum_{x != 0} max_z |c(x, z)|, which is exact on one qubit."""
    peaks = [
        reduce(emit.larger, [emit.magnitude(node[x << k | z]) for z in range(1 << k)])
        for x in range(1, 1 << k)
    ]
    return reduce(emit.add, peaks, node[0])


def _open_moves(k: int) -> Callable[..., ir.Value]:
    def generate(emit: Emitter, nodes: ir.Value, base: ir.Value, threshold: ir.Value) -> ir.Value:
        builder = emit.builder
        node = {row: emit.load(nodes, builder.add(base, _INT(row))) for row in _graph_rows(k)}
        mask = _INT(0)
        for move in range(1 << k):
            ceilings = [_ceiling(emit, child, k - 1) for child in _children(emit, node, k, move)]
            is_open = builder.zext(emit.exceeds(emit.larger(*ceilings), threshold), _INT)
            mask = builder.or_(mask, builder.shl(is_open, _INT(move)))
        return mask

    return generate


@intrinsic
def open_moves_of_two(_: Any, nodes: Any, base: Any, threshold: Any) -> Any:
    """Return a bit for each graph move of a two-qubit node that leads above the threshold."""
    return lower(types.int64, (nodes, types.int64, types.float64), _open_moves(2))


@intrinsic
def open_moves_of_three(_: Any, nodes: Any, base: Any, threshold: Any) -> Any:
    """Return a bit for each graph move of a three-qubit node that may lead above the threshold."""
    return lower(types.int64, (nodes, types.int64, types.float64), _open_moves(3))
