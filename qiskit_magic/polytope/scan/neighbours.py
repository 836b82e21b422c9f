"""The best of the nearest neighbours of some stabilizer states: a local, inexact scan.

A stabilizer state psi has 4 (2^n - 1) nearest neighbours, (1 + i^k D) psi / sqrt(2), with one Pauli
D from each coset of its group. With A = sum_P a_P P, the overlap a.S of such a neighbour is::

    (<psi|A|psi> + <D psi|A|D psi>) / 2 + Re(i^-k <D psi|A|psi>)

So one product A psi and three Walsh-Hadamard transforms score them all.
"""

from functools import cache

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ...parallel.control import Control
from ...parallel.kernels import kernel
from ...parallel.threads import for_each, thread_count
from ...pauli.indexing import Floats, Ints, from_masks, qubit_count, to_masks, walsh_hadamard
from ..stabilizers import States, as_states, product_codes

Singles = NDArray[np.float32]

#: The entries of A that one call of the kernel reads: some milliseconds of work.
_BLOCK = 1 << 25
_POWERS_OF_I = np.array([1, 1j, -1, -1j])


@cache
def _masks(num_qubits: int) -> Ints:
    """Return ``x | z << n | e << 2n`` for each code, whose Pauli is i^e X^x Z^z."""
    codes = np.arange(2 * 4**num_qubits)
    x, z = to_masks(codes >> 1, num_qubits)
    return x | z << num_qubits | (np.bitwise_count(x & z) + 2 * codes & 3) << 2 * num_qubits


@cache
def _layout(num_qubits: int) -> tuple[Ints, NDArray[np.complex128]]:
    """Return the index of the Pauli with masks (x, z), and its factor in front of X^x Z^z."""
    x, z = np.arange(1 << num_qubits)[:, None], np.arange(1 << num_qubits)
    return from_masks(x, z, num_qubits), _POWERS_OF_I[np.bitwise_count(x & z) & 3]


def _columns(vector: Floats, real: bool) -> Singles:
    """Return one row for each column of A: its real part and then, unless real, the imaginary."""
    indices, phases = _layout(qubit_count(vector))
    terms, y = vector[indices] * phases, np.arange(len(indices))
    parts = (terms.real,) if real else (terms.real, terms.imag)
    by_shift = y[:, None] ^ y, y[:, None]
    return np.hstack([walsh_hadamard(part)[by_shift] for part in parts], dtype=np.float32)


@register_jitable
def _reduce_generators(state: Ints, masks: Ints, generators: Ints) -> int:
    """Give each qubit q a generator, the only one to anticommute with Z_q or else with X_q.

    Returns the mask of the qubits of the first kind, the pivots. The others' generators have no X.
    """
    n = len(state)
    unused, pivots = (1 << n) - 1, 0
    for column in range(2 * n):
        qubit = column % n
        if pivots >> qubit & 1:
            continue
        for row in range(n):
            if unused >> row & masks[state[row]] >> column & 1:
                for other in range(n):
                    if other != row and masks[state[other]] >> column & 1:
                        state[other] = product_codes(state[other], state[row])
                unused ^= 1 << row
                pivots |= (column < n) << qubit
                generators[qubit] = row
                break
    for qubit in range(n):
        generators[qubit] = state[generators[qubit]]
    return pivots


@register_jitable
def _combine(columns: Singles, chosen: Ints, signs: Singles, count: int, out: Singles) -> None:
    """Write the signed sum of ``count`` columns, four at a time. Further signs must be zero."""
    for i in range(len(out)):
        out[i] = 0
    for at in range(0, count, 4):
        one, two = columns[chosen[at]], columns[chosen[at + 1]]
        three, four = columns[chosen[at + 2]], columns[chosen[at + 3]]
        a, b, c, d = signs[at], signs[at + 1], signs[at + 2], signs[at + 3]
        for i in range(len(out)):
            out[i] += a * one[i] + b * two[i] + (c * three[i] + d * four[i])


@register_jitable
def _transform(values: Singles, spare: Singles, bits: int, n: int) -> Singles:
    """Return the Walsh-Hadamard transform over some bits of the index, in one of the two arrays."""
    half = len(values) >> 1
    for bit in range(n):
        mixing = np.float32(bits >> bit & 1)
        sign, high = np.float32(1) - mixing - mixing, spare[half:]
        for t in range(half):
            even, odd = values[2 * t], values[2 * t + 1]
            spare[t], high[t] = even + mixing * odd, mixing * even + sign * odd
        values, spare = spare, values
    return values


@kernel(fastmath={"contract"})
def _score(
    states: States,
    signed: Singles,
    columns: Singles,
    masks: Ints,
    values: Singles,
    found: States,
    keys: Ints,
) -> None:
    """Write each state's best neighbours to ``found``, best first, with a hash of each in ``keys``.

    ``values`` starts full of the threshold. ``signed`` is a.P for each code P.
    """
    n, size, kept = states.shape[1], len(columns), values.shape[1]
    real = columns.shape[1] == size
    state, generators = np.empty(n, np.int64), np.empty(n, np.int64)
    group, moves = np.zeros(size, np.int64), np.empty(kept, np.int64)
    chosen, signs = np.zeros((2, size + 4), np.int64), np.zeros((2, size + 4), np.float32)
    sums, work = np.zeros((2, 2 * size), np.float32), np.zeros((6, size), np.float32)
    for j in range(len(states)):
        for qubit in range(n):
            state[qubit] = states[j, qubit]
        pivots = _reduce_generators(state, masks, generators)
        origin, norm = 0, np.float32(1)
        for qubit in range(n):
            code, fresh = generators[qubit], group[1 << qubit :]
            for t in range(1 << qubit):
                fresh[t] = product_codes(group[t], code)
            if pivots >> qubit & 1:
                norm *= np.float32(0.5)
            else:
                origin |= (code & 1) << qubit

        # psi = sum_c i^e(c) |origin ^ x(c)>, over the products c of the pivots' generators.
        evens = odds = c = 0
        while True:
            packed = masks[group[c]]
            odd = packed >> 2 * n & 1
            at = odds if odd else evens
            chosen[odd, at] = origin ^ packed & (size - 1)
            signs[odd, at] = norm if packed >> 2 * n < 2 else -norm
            evens, odds, c = evens + 1 - odd, odds + odd, (c - pivots) & pivots
            if not c:
                break
        if real and odds:
            continue
        for odd in range(2):
            count = odds if odd else evens
            for at in range(count, count + 4):
                signs[odd, at] = 0
            _combine(columns, chosen[odd], signs[odd], count, sums[odd, : columns.shape[1]])

        # Entry u of each transform belongs to D = X^(u & ~pivots) Z^(u & pivots).
        for t in range(size):
            packed = masks[np.uint64(group[np.uint64(t & pivots)])]
            y = np.uint64(origin ^ packed & (size - 1) ^ t & ~pivots)
            z, power = y + np.uint64(size), packed >> 2 * n
            re, im = sums[0, y] - sums[1, z], sums[0, z] + sums[1, y]
            cosine, sine = np.float32(~power & 1), np.float32(power & 1)
            sign = np.float32(1 - (power & 2))
            work[0, t] = signed[np.uint64(group[t])]
            work[2, t] = sign * (cosine * re + sine * im)
            work[4, t] = sign * (cosine * im - sine * re)
        diagonal = _transform(work[0], work[1], size - 1, n)
        best, filled = values[j], 0
        for imaginary in range(2 - real):
            cross = _transform(work[2 + 2 * imaginary], work[3 + 2 * imaginary], pivots, n)
            for u in range(1, size):
                middle = np.float32(0.5) * (diagonal[0] + diagonal[u])
                if middle + abs(cross[u]) <= best[kept - 1]:
                    continue
                for minus in range(2):
                    value, slot = middle - cross[u] if minus else middle + cross[u], kept - 1
                    if value > best[slot]:
                        while slot and best[slot - 1] < value:
                            best[slot], moves[slot] = best[slot - 1], moves[slot - 1]
                            slot -= 1
                        best[slot], moves[slot] = value, u << 2 | imaginary << 1 | minus
                        filled = min(filled + 1, kept)

        for slot in range(filled):
            u, fresh_code = moves[slot] >> 2, moves[slot] & 1
            for qubit in range(n):
                fresh_code |= (u >> qubit & 1) * (6 if pivots >> qubit & 1 else 2) << 2 * qubit
            lowest = u & -u
            if moves[slot] & 2:
                fresh_code = product_codes(group[lowest], fresh_code)
            key = 0
            for qubit in range(n):
                code = group[1 << qubit | (lowest if u >> qubit & 1 else 0)]
                code = fresh_code if 1 << qubit == lowest else code
                found[j, slot, qubit] = state[qubit] = code
            _reduce_generators(state, masks, generators)
            for qubit in range(n):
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
        _score(states[rows], signed, columns, _masks(n), values[rows], found[rows], keys[rows])

    for_each(work, -(-len(states) // step), thread_count())
    distinct, first = np.unique(keys, return_index=True)
    first = first[distinct != 0]
    first = first[np.argsort(-values.ravel()[first])[:count]]
    return scale * values.ravel()[first].astype(np.float64), found.reshape(-1, n)[first]
