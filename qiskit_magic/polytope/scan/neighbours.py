"""The best of the nearest neighbours of some stabilizer states: a local, inexact scan.

A stabilizer state psi has 4 (2^n - 1) nearest neighbours, (1 + i^k D) psi / sqrt(2), with one Pauli
D from each coset of its group. With A = sum_P a_P P, the overlap a.S of such a neighbour is::

    (<psi|A|psi> + <D psi|A|D psi>) / 2 + Re(i^-k <D psi|A|psi>)

So one product A psi and three Walsh-Hadamard transforms score them all.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...parallel.control import Control
from ...parallel.kernels import kernel, subroutine
from ...parallel.threads import for_each, thread_count
from ...pauli.dense import to_matrix
from ...pauli.indexing import Floats, Ints, qubit_count, to_masks
from ..simd import lowest_bit
from ..stabilizers import States, as_states, product_codes

Singles = NDArray[np.float32]
Words = NDArray[np.int32]

#: The entries of A that one call of the kernel reads: some milliseconds of work.
_BLOCK = 1 << 25


@cache
def _masks(num_qubits: int) -> Words:
    """Return ``x | z << 8 | e << 16`` for each code, whose Pauli is i^e X^x Z^z."""
    codes = np.arange(2 * 4**num_qubits)
    x, z = to_masks(codes >> 1, num_qubits)
    return (x | z << 8 | (np.bitwise_count(x & z) + 2 * codes & 3) << 16).astype(np.int32)


def _columns(vector: Floats, real: bool) -> Singles:
    """Return one row for each column of A: its real part and then, unless real, the imaginary."""
    columns = to_matrix(vector).T * 2 ** qubit_count(vector)
    parts = (columns.real,) if real else (columns.real, columns.imag)
    return np.ascontiguousarray(np.hstack(parts), dtype=np.float32)


@subroutine
def _reduce_generators(state: Ints, generators: Ints) -> int:
    """Give each qubit q a generator, the only one to anticommute with Z_q or else with X_q.

    Returns the mask of the qubits of the first kind, the pivots. The others' generators have no X.
    """
    n = len(state)
    unused, pivots = (1 << n) - 1, 0
    for column in range(2 * n):
        qubit, is_z = (column, 0) if column < n else (column - n, 1)
        if pivots >> qubit & 1:
            continue
        hit = 0
        for row in range(n):
            digit = state[row] >> 2 * qubit + 1
            hit |= ((digit >> 1 ^ digit & ~is_z) & 1) << row
        if hit & unused:
            generators[qubit] = chosen = lowest_bit(hit & unused)
            unused, hit = unused ^ 1 << chosen, hit ^ 1 << chosen
            pivots |= (1 - is_z) << qubit
            code = state[chosen]
            for row in range(n):
                state[row] = product_codes(state[row], code & -(hit >> row & 1))
    for qubit in range(n):
        generators[qubit] = state[generators[qubit]]
    return pivots


@subroutine
def _combine(columns: Singles, chosen: Words, signs: Singles, count: int, out: Singles) -> None:
    """Write the signed sum of ``count`` columns, four at a time. Further signs must be zero."""
    for i in range(len(out)):
        out[i] = 0
    for at in range(0, count, 4):
        one, two = columns[chosen[at]], columns[chosen[at + 1]]
        three, four = columns[chosen[at + 2]], columns[chosen[at + 3]]
        a, b, c, d = signs[at], signs[at + 1], signs[at + 2], signs[at + 3]
        for i in range(len(out)):
            out[i] += a * one[i] + b * two[i] + (c * three[i] + d * four[i])


@subroutine
def _transform(work: Singles, row: int, bits: int, n: int) -> int:
    """Apply the Walsh-Hadamard transform over some bits of the index to an even row of ``work``.

    The row after it is spare. Returns the one of the two that holds the result.
    """
    half = 1 << (n - 1)
    for bit in range(n):
        values, low, high = work[row], work[row ^ 1], work[row ^ 1, half:]
        mixing = np.float32(bits >> bit & 1)
        sign = np.float32(1) - mixing - mixing
        for t in range(half):
            even, odd = values[2 * t], values[2 * t + 1]
            low[t], high[t] = even + mixing * odd, mixing * even + sign * odd
        row ^= 1
    return row


@subroutine
def _apply(
    columns: Singles, packed: Words, origin: int, pivots: int, chosen: Words, work: Singles
) -> None:
    """Write the terms of <D psi|A|psi> to rows 2 and 4 of ``work``: real and imaginary parts.

    The state is psi = sum_c i^e(c) |origin ^ x(c)>, over the products c of the pivots' generators.
    Entry u belongs to D = X^(u & ~pivots) Z^(u & pivots), once the pivots' bits are transformed.
    """
    size, length = columns.shape
    evens = odds = c = 0
    while True:
        power = packed[np.uint64(c)] >> 16
        odd = power & 1
        at = np.uint64(odds if odd else evens)
        chosen[odd, at], work[6 + odd, at] = origin ^ packed[np.uint64(c)] & 255, 1 - (power & 2)
        evens, odds, c = evens + 1 - odd, odds + odd, (c - pivots) & pivots
        if not c:
            break
    for odd in range(2):
        count = odds if odd else evens
        for spare in range(count, count + 4):
            work[6 + odd, spare] = 0
        _combine(columns, chosen[odd], work[6 + odd], count, work[8 + odd, :length])
    # A psi is the first sum plus i times the second.
    re, im, norm = work[8], work[8, size:], np.float32(1 / (evens + odds))
    odd_re, odd_im = work[9], work[9, size:]
    for t in range(size):
        re[t], im[t] = norm * (re[t] - odd_im[t]), norm * (im[t] + odd_re[t])
    for t in range(size):
        source = packed[np.uint64(t & pivots)]
        y, power = np.uint64(origin ^ source & 255 ^ t & ~pivots), source >> 16
        sign, swap = np.float32(1 - (power & 2)), np.uint64((power & 1) * size)
        work[2, t] = sign * re[y + swap]
        work[4, t] = np.float32(1 - (power + 1 & 2)) * re[y + np.uint64(size) - swap]


@subroutine
def _take(group: Words, pivots: int, move: int, state: Ints) -> None:
    """Write the generators of the neighbour ``u << 2 | imaginary << 1 | minus``."""
    u, fresh = move >> 2, move & 1
    for qubit in range(len(state)):
        fresh |= (u >> qubit & 1) * (6 if pivots >> qubit & 1 else 2) << 2 * qubit
    lowest = u & -u
    if move & 2:
        fresh = product_codes(np.int64(group[lowest]), fresh)
    for qubit in range(len(state)):
        commuting = group[1 << qubit | (lowest if u >> qubit & 1 else 0)]
        state[qubit] = fresh if 1 << qubit == lowest else commuting


@kernel(_nrt=False, error_model="numpy")
def _score(
    states: States,
    signed: Singles,
    columns: Singles,
    masks: Words,
    values: Singles,
    found: States,
    keys: Ints,
    room: tuple[Ints, Words, Singles],
) -> None:
    """Write each state's best neighbours to ``found``, best first, with a hash of each in ``keys``.

    ``values`` starts full of the threshold. ``signed`` is a.P for each code P.
    """
    n, size, kept = states.shape[1], len(columns), values.shape[1]
    short, words, work = room
    state, generators, moves = short[0, :n], short[1], short[2]
    group, packed = words[0], words[1]
    for j in range(len(states)):
        for qubit in range(n):
            state[qubit] = states[j, qubit]
        pivots, origin = _reduce_generators(state, generators), 0
        for qubit in range(n):
            code, fresh = generators[qubit], group[1 << qubit :]
            for t in range(1 << qubit):
                fresh[t] = product_codes(np.int64(group[t]), code)
            origin |= (code & ~(pivots >> qubit) & 1) << qubit
        for t in range(size):
            packed[t], work[0, t] = masks[np.uint32(group[t])], signed[np.uint32(group[t])]
        _apply(columns, packed, origin, pivots, words[2:], work)

        diagonal = work[_transform(work, 0, size - 1, n)]
        best, filled = values[j], 0
        for imaginary in range(columns.shape[1] >> n):
            cross, least = work[_transform(work, 2 + 2 * imaginary, pivots, n)], best[kept - 1]
            for u in range(1, size):
                middle = np.float32(0.5) * (diagonal[0] + diagonal[np.uint64(u)])
                if middle + abs(cross[np.uint64(u)]) <= least:
                    continue
                for minus in range(2):
                    value, slot = middle - cross[u] if minus else middle + cross[u], kept - 1
                    if value > least:
                        while slot and best[slot - 1] < value:
                            best[slot], moves[slot] = best[slot - 1], moves[slot - 1]
                            slot -= 1
                        best[slot], moves[slot] = value, u << 2 | imaginary << 1 | minus
                        filled, least = filled + (filled < kept), best[kept - 1]

        for slot in range(filled):
            _take(group, pivots, moves[slot], state)
            _reduce_generators(state, generators)
            key = 0
            for qubit in range(n):
                found[j, slot, qubit] = generators[qubit]
                key = (key ^ key >> 29) * 0x2545F4914F6CDD1D + generators[qubit]
            keys[j, slot] = key | 1 << 62


def best_neighbours(
    coefficients: Floats,
    states: States,
    count: int,
    threshold: float = -np.inf,
    *,
    per_state: int = 4,
    real: bool = False,
    control: Control | None = None,
) -> tuple[Floats, States]:
    """Return the best neighbours of some states with a.S above a threshold: values, then states.

    The states are distinct, and the best comes first. Their values have float32's precision, so
    they can steer a solver but prove nothing.

    Args:
        coefficients: The vector a. The identity's entry is ignored.
        states: The states whose neighbours are scored.
        count: The most states to return.
        threshold: The value to exceed.
        per_state: The most neighbours to take from one state.
        real: Score real neighbours only. Then a and the states must be real.
        control: The time limit.
    """
    states, n = as_states(states), qubit_count(coefficients)
    scale = float(np.abs(coefficients[1:]).max()) or 1.0
    vector = np.append(0, coefficients[1:] / scale)
    signed = (vector[:, None] * [1, -1]).astype(np.float32).ravel()
    columns, step = _columns(vector, real), min(_BLOCK >> 2 * n, 2048)
    values = np.full((len(states), per_state), np.clip(threshold / scale, -1e9, 1e9), np.float32)
    found = np.empty((*values.shape, n), np.int32)
    keys = np.zeros(values.shape, np.int64)

    def work(block: int) -> None:
        if control:
            control.check()
        rows = slice(block * step, (block + 1) * step)
        short = np.zeros((3, max(n, per_state)), np.int64)
        room = (
            short,
            np.zeros((4, 2**n + 4), np.int32),
            np.zeros((10, 2 ** (n + 1) + 16), np.float32),
        )
        _score(
            states[rows], signed, columns, _masks(n), values[rows], found[rows], keys[rows], room
        )

    for_each(work, -(-len(states) // step), thread_count())
    distinct, first = np.unique(keys, return_index=True)
    first = first[distinct != 0]
    first = first[np.argsort(-values.ravel()[first])[:count]]
    return scale * values.ravel()[first].astype(np.float64), found.reshape(-1, n)[first]
