"""The tree whose leaves are the stabilizer states, each exactly once.

A node holds the coefficients c(x, z) of an operator on k qubits, at row ``x << k | z``. A *move*
picks a stabilizer generator g and a sign s, and projects the operator onto that eigenspace, which
leaves k - 1 qubits::

    c'(Q) = c(lift(Q)) + s * sign(Q) * c(lift(Q) g)

After n moves one number is left: the overlap with the state that the generators define.

Two kinds of move keep the choice of generators canonical. They are numbered from 0 to 2^(k+1):

* Move 2^k + b is g = Z^b. These come first on a path, and span the group's Z-only subspace: b is
  its least vector, so the leading bit of the next such move is no lower. That bit's qubit leaves.
* Move b < 2^k is g = X_top Z^b, a row of a graph state. The top qubit leaves.

A state is real if none of its graph moves has the top bit of b set. A real operator stays real
under the other moves, and has only rows with even x.z.

A *path* is an int64. Its low n bits are the signs, and above them each move takes k + 1 bits.
"""

import inspect
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ..parallel.kernels import kernel
from ..pauli.indexing import Ints, from_masks

Paths = NDArray[np.int64]


class Tree(NamedTuple):
    """The tables of the tree for n qubits."""

    #: ``2 * lift(Q) + (sign(Q) < 0)``, at ``starts[k] + move * 4^(k-1) + Q``.
    table: NDArray[np.int32]
    starts: Ints
    #: The package's Pauli index of each row of the root.
    order: Ints
    #: For k qubits, from position 4^k on: the rows for each x in turn, those with even x.z first.
    rows: NDArray[np.int32]


def move_table(k: int) -> NDArray[np.int32]:
    """Return ``2 * lift(Q) + (sign(Q) < 0)`` for each move on k qubits and each remaining Q."""
    half = 1 << (k - 1)
    x, z = np.divmod(np.arange(half * half, dtype=np.int32), half)
    table = np.zeros((4 * half, half * half), dtype=np.int32)
    for move in range(4 * half):
        b = move % (2 * half)
        if move < 2 * half:
            gx, lift_x, lift_z = half, x, z | (_weight(x & b) & 1) * half
        elif b:
            low = (1 << (b.bit_length() - 1)) - 1
            gx, lift_x, lift_z = 0, x + (x & ~low), z + (z & ~low)
            lift_x |= (_weight(lift_x & b) & 1) * (low + 1)
        else:
            continue
        # With P(x, z) = i^|x & z| X^x Z^z, the product of lift(Q) and g has this power of i.
        power = _weight(lift_x & lift_z) + (gx & b).bit_count() + 2 * _weight(lift_z & gx)
        power -= _weight((lift_x ^ gx) & (lift_z ^ b))
        table[move] = 2 * (lift_x << k | lift_z) + (power & 3) // 2
    return table


def _weight(masks: np.ndarray) -> NDArray[np.int32]:
    return np.bitwise_count(masks).astype(np.int32)


@cache
def tree(num_qubits: int) -> Tree:
    """Return the tables for a number of qubits."""
    levels = [move_table(k).ravel() for k in range(1, num_qubits + 1)]
    starts = np.cumsum([0, 0, *map(len, levels)])
    x, z = np.divmod(np.arange(4**num_qubits), 2**num_qubits)
    rows = np.zeros(4**num_qubits // 2, dtype=np.int32)
    for k in range(num_qubits):
        high, low = np.divmod(np.arange(4**k), 2**k)
        rows[4**k : 2 * 4**k] = np.argsort(2 * high + (_weight(high & low) & 1), kind="stable")
    return Tree(np.concatenate(levels), starts, from_masks(x, z, num_qubits), rows)


@register_jitable
def generator_row(move: int, k: int) -> int:
    """Return the row of a move's generator."""
    return move - (1 << k) if move >> k else 1 << (2 * k - 1) | move


@register_jitable
def first_z_move(move: int, k: int) -> int:
    """Return the first Z move that may follow a move on k qubits. There is none from 2^k on."""
    if not move >> k:
        return 1 << k
    lead = 1
    while 2 * lead <= move - (1 << k):
        lead *= 2
    return (1 << (k - 1)) + lead


@register_jitable
def move_shift(k: int, n: int) -> int:
    """Return the position in a path of the move on k qubits. Its sign is bit n - k."""
    return n + ((k - 1) * (k + 2) >> 1)


def moves_after(move: int | None, k: int, real: bool = False) -> list[int]:
    """List the moves on k qubits that may follow a move, or that may start a path."""
    first = (1 << k) + 1 if move is None else first_z_move(move, k + 1)
    return [*range(1 << k - real), *range(first, 2 << k)]


def all_paths(num_qubits: int, real: bool = False) -> Iterator[Paths]:
    """Yield the path of every stabilizer state once, or of every real one, in small blocks."""
    signs = np.arange(1 << num_qubits)

    def walk(path: int, move: int | None, k: int) -> Iterator[Paths]:
        following = moves_after(move, k, real)
        if k > 1:
            for step in following:
                yield from walk(path << (k + 1) | step, step, k - 1)
        else:
            groups = path << 2 | np.array(following)
            yield (groups[:, None] << num_qubits | signs).ravel()

    return walk(0, None, num_qubits)


@kernel
def _decode(
    paths: Paths, n: int, table: NDArray[np.int32], starts: Ints, order: Ints
) -> NDArray[np.int32]:
    """Lift the generator of each move on a path through all the moves before it."""
    states = np.empty((len(paths), n), dtype=np.int32)
    for j in range(len(paths)):
        rest = paths[j] >> n
        for k in range(1, n + 1):
            move = rest & ((2 << k) - 1)
            rest >>= k + 1
            lift = starts[k] + (move << 2 * (k - 1))
            for depth in range(n - k + 1, n):
                states[j, depth] = table[lift + states[j, depth]] >> 1
            states[j, n - k] = generator_row(move, k)
        for depth in range(n):
            states[j, depth] = 2 * order[states[j, depth]] + (paths[j] >> depth & 1)
    return states


def states_of(paths: Paths, num_qubits: int, *, compiled: bool = True) -> NDArray[np.int32]:
    """Return the generator codes of the states at the ends of paths."""
    decode = _decode if compiled else inspect.unwrap(_decode)
    return decode(paths, num_qubits, *tree(num_qubits)[:3])
