"""The first terms of a syndrome's weight, in powers of the number N of faults, and a bound.

With A₁(s) = λ_s, and A₂(s) the sum of λ_a λ_b over a ⊕ b = s, the terms at the syndrome τ are

    N = 1: A₁(τ)       N = 3: Σ_s A₂(s) A₁(s ⊕ τ) / 3!
    N = 2: A₂(τ) / 2   N = 4: Σ_s A₂(s) A₂(s ⊕ τ) / 4!

So the only pairs of classes that need listing are those whose sum is also that of another pair, or
is a class. They are found by sorting a hash that is linear in the syndrome.

The bound: let q be the classes' shares of the absolute rate, and c_2j the chance that two sums of j
draws from q agree. By Cauchy-Schwarz, 2j or more draws give no one syndrome more often than that.
The terms with N > 4 therefore weigh at most P(N > 4) c₄.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...pauli import strings as st
from ...pauli.indexing import Floats, Ints
from ..outcome import Tick

# Past these, the series stops at N = 2: the classes, the listed pairs, and pairs times paths.
_MAX_CLASSES, _MAX_PAIRS, _MAX_WORK = 2**16 - 1, 2e7, 4e9
_PAIRS_IN_BUCKET = 2**19

Words = NDArray[np.uint64]


def poisson_tail(rate: float, count: int) -> float:
    """Return the chance that a Poisson number with this mean is at least ``count``."""
    from scipy.special import gammainc

    return float(gammainc(count, rate))


class Series:
    """The pairs of classes that matter at one syndrome.

    Class 0 stands for no fault, so that a single fault is a pair too. The pair (0, 0) stands for
    all the pairs of a class with itself.

    Attributes:
        size: The number of listed pairs.
        error: A bound on the weight that :meth:`sum` leaves out, if no rate is negative.
        peak: Likewise, on the probability of any one syndrome but 0.
        shifted_error: Likewise, on the weight that :meth:`shifted` leaves out.
    """

    def __init__(
        self, syndromes: list[int], sizes: Floats, target: int, num_paths: int, tick: Tick
    ) -> None:
        from scipy.sparse import csr_array

        # Syndromes that differ by τ share a key, and a side tells them apart.
        pivot = target & -target
        sides = np.array([0] + [bool(s & pivot) for s in syndromes])
        keys = [0] + [s ^ target if s & pivot else s for s in syndromes]
        self._other_side = int(target != 0)
        found = _collisions(keys, min(_MAX_PAIRS, _MAX_WORK / num_paths), tick)
        self._is_long = found is not None
        self._first, self._second, groups = found or _equal_keys(keys)
        self.size = len(groups)
        slots = 2 * groups + (sides[self._first] ^ sides[self._second])
        self._single = (self._first == 0) & (self._second > 0)
        shape = 2 * int(groups.max()) + 2, self.size
        self._gather = csr_array((np.ones(self.size), (slots, np.arange(self.size))), shape)

        rate = float(sizes.sum())
        _, doubles, unlisted = self._sums(sizes[:, None] / rate)
        two, four = float(doubles[0, 0]), float((doubles**2).sum() + unlisted[0])
        self.error = poisson_tail(rate, 5) * four if self._is_long else poisson_tail(rate, 3) * two
        self.shifted_error = (
            poisson_tail(rate, 4) * four if self._is_long else poisson_tail(rate, 2) * two
        )
        self.peak = 1.0
        if self._is_long:
            few = sizes.max() + rate**2 / 2 * two + rate**3 / 6 * math.sqrt(two * four)
            self.peak = math.exp(-rate) * float(few) + poisson_tail(rate, 4) * four

    def _sums(self, signed: Floats) -> tuple[Floats, Floats, Floats]:
        """Return A₁ and A₂ by group and side, and the sum of A₂² over the pairs not listed."""
        squares = (signed**2).sum(axis=0)
        padded = np.concatenate([np.zeros_like(signed[:1]), signed])
        pairs = 2 * padded[self._first] * padded[self._second]
        unlisted = 2 * (squares**2 - (signed**4).sum(axis=0)) - np.einsum("ij,ij->j", pairs, pairs)
        doubles = self._gather @ pairs
        doubles[0] += squares
        singles = self._gather[:, self._single] @ padded[self._second[self._single]]
        return singles, doubles, unlisted

    def sum(self, signed: Floats) -> Floats:
        """Return e^Λ Φ, for the signed rates of each class (rows) and path (columns)."""
        singles, doubles, unlisted = self._sums(signed)
        side = self._other_side
        total = (1 - side) + singles[side] + doubles[side] / 2
        if self._is_long:
            across = doubles[np.arange(len(doubles)) ^ side]
            total += np.einsum("ij,ij->j", across, singles / 6 + doubles / 24)
            total += (1 - side) * unlisted / 24
        return total

    def shifted(self, signed: Floats) -> Floats:
        """Return e^Λ Φ at τ ⊕ s for each class s, which is the derivative of the sum in λ_s."""
        singles, doubles, _ = self._sums(signed)
        side = self._other_side
        by_singles, by_doubles, by_unlisted = np.zeros_like(singles), np.zeros_like(doubles), 0.0
        if self._is_long:
            across = np.arange(len(doubles)) ^ side
            by_singles, by_doubles = doubles[across] / 6, singles[across] / 6 + doubles[across] / 12
            by_unlisted = (1 - side) / 24
        by_singles[side] += 1
        by_doubles[side] += 1 / 2
        padded = np.concatenate([np.zeros_like(signed[:1]), signed])
        first, second = padded[self._first], padded[self._second]
        by_pairs = self._gather.T @ by_doubles - 4 * by_unlisted * first * second
        total = np.zeros_like(padded)
        np.add.at(total, self._first, 2 * by_pairs * second)
        np.add.at(total, self._second, 2 * by_pairs * first)
        total[self._second[self._single]] += self._gather[:, self._single].T @ by_singles
        by_squares = by_doubles[0] + 4 * by_unlisted * (signed**2).sum(axis=0)
        return total[1:] + 2 * signed * by_squares - 8 * by_unlisted * signed**3


def _equal_keys(keys: list[int]) -> tuple[Ints, Ints, Ints]:
    """Return the pairs whose keys cancel, all in group 0. At most two classes share a key."""
    seen: dict[int, int] = {}
    pairs = [(seen.setdefault(key, i), i) for i, key in enumerate(keys)]
    first, second = np.array([(i, j) for i, j in pairs if i < j or not j]).T
    return first, second, np.zeros_like(first)


def _collisions(keys: list[int], most: float, tick: Tick) -> tuple[Ints, Ints, Ints] | None:
    """Return the pairs i < j that share their sum with another, and a number for each sum.

    The pair (0, 0) is among them, and its group is 0. Returns ``None`` if they are too many.
    """
    if len(keys) > _MAX_CLASSES:
        return None
    rows = st.to_rows(keys, 64 * (1 + max(keys).bit_length() // 64))
    words = np.packbits(rows, axis=1).view(np.uint64)
    mixing = np.random.default_rng(0).integers(2, size=(rows.shape[1], 64)).astype(np.float32)
    hashed = (rows.astype(np.float32) @ mixing).astype(np.int64) & 1
    hashes = np.packbits(hashed, axis=1).view(np.uint64)[:, 0]

    # A pair's bucket is the XOR of its classes' buckets. One word holds 32 more bits of its
    # hash, and both its numbers, so a bucket is one sort of XORs.
    count = 1 << (len(keys) ** 2 // 2 // _PAIRS_IN_BUCKET).bit_length()
    high, numbers = hashes >> 32 << 32, np.arange(len(keys), dtype=np.uint64)
    buckets = (hashes % count).astype(np.int64)
    order = np.argsort(buckets, kind="stable")
    edges = np.searchsorted(buckets[order], np.arange(count + 1))
    lefts, rights = (high | numbers << 16)[order], (high | numbers)[order]
    found, listed = [], 0
    for bucket in range(count):
        tick()
        partners = buckets[order] ^ bucket
        # Each class meets the whole of its partner bucket, or in its own only those after it.
        begin = edges[partners] if bucket else np.arange(len(keys)) + 1
        lengths = edges[partners + 1] - begin
        lengths[partners < buckets[order]] = 0
        offsets = np.repeat(begin - np.cumsum(lengths) + lengths, lengths)
        sums = np.repeat(lefts, lengths) ^ rights[offsets + np.arange(len(offsets))]
        sums = np.sort(sums if bucket else np.append(sums, np.uint64(0)))
        repeated = np.zeros(len(sums) + 1, dtype=bool)
        repeated[1:-1] = sums[1:] ^ sums[:-1] < 1 << 32
        repeated[0] = not bucket
        found.append(sums[repeated[1:] | repeated[:-1]])
        listed += len(found[-1])
        if listed > most:
            return None
    pairs = np.concatenate(found)
    first, second = np.sort([pairs >> 16 & 0xFFFF, pairs & 0xFFFF], axis=0).astype(np.int64)
    return _grouped(first, second, words, hashes)


def _grouped(
    first: Ints, second: Ints, words: Words, hashes: Words
) -> tuple[Ints, Ints, Ints] | None:
    """Number the pairs' true sums. Returns ``None`` if two of them share all 64 bits of a hash."""
    sums = hashes[first] ^ hashes[second]
    order = np.argsort(sums, kind="stable")
    first, second, sums = first[order], second[order], sums[order]
    is_new = sums[1:] != sums[:-1]
    for column in words.T:
        word = column[first] ^ column[second]
        if ((word[1:] != word[:-1]) & ~is_new).any():
            return None
    return first, second, np.concatenate([[0], np.cumsum(is_new)])
