"""Weights on all the states of many stabilizer groups, and the steps that fit them to a state.

A group has D = 2ⁿ Paulis and D states, and a Walsh–Hadamard transform turns weights on its states
into their Pauli values. Arrays hold ``_LANES`` groups side by side, with the axes (block, Pauli or
state, lane), so that each transform runs on whole vectors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import ProofError
from ..parallel.kernels import kernel
from ..pauli.indexing import LOW_BITS, Floats, anticommute
from ..polytope.stabilizers import States, as_states, group_codes

Singles = NDArray[np.float32]

_LANES = 16
# The candidates for a generator that are tested at once.
_BATCH = 64


class Weights(NamedTuple):
    """The nonzero weights of some groups, by their flat positions in :class:`Groups`."""

    generators: States
    positions: NDArray[np.int32]
    values: Singles


@dataclass(eq=False)
class Groups:
    """Some groups: their generators, the codes of all their Paulis, and their states' weights."""

    generators: States
    codes: NDArray[np.int32]
    weights: Singles

    @classmethod
    def of(cls, generators: States) -> "Groups":
        """Return a multiple of 16 groups, with no weight yet."""
        codes = group_codes(as_states(generators))
        codes = codes.reshape(-1, _LANES, codes.shape[1]).transpose(0, 2, 1).copy()
        return cls(generators, codes, np.zeros(codes.shape, dtype=np.float32))

    @classmethod
    def holding(cls, held: Weights) -> "Groups":
        """Undo :meth:`held`.

        Raises:
            ProofError: If a row of generators is no stabilizer group.
        """
        paulis = held.generators >> 1
        is_in_range = paulis.min() >= 0 and paulis.max() < 4 ** paulis.shape[1]
        if not is_in_range or anticommute(paulis[:, :, None], paulis[:, None]).any():
            raise ProofError("the decomposition has generators that are no commuting Paulis")
        groups = cls.of(held.generators)
        if not (groups.codes[:, 1:] > 1).all():
            raise ProofError("the decomposition has generators that are not independent")
        groups.weights.ravel()[held.positions] = held.values
        return groups

    def held(self) -> Weights:
        """Return a small copy."""
        positions = np.flatnonzero(self.weights).astype(np.int32)
        return Weights(self.generators, positions, self.weights.ravel()[positions])

    def add_to(self, sums: Floats) -> None:
        """Add the weighted states' Pauli values, in double precision, to ``sums`` by code."""
        _add_up(self.codes, self.weights, sums)

    def count_in(self, counts: Singles) -> None:
        """Add 1 at the index of each Pauli of each group."""
        _count(self.codes.ravel(), counts)

    def step(self, push: Singles, cost: float, signed: bool, sums: Singles) -> None:
        """Move each weight by its state's overlap with ``push``, less ``cost``, and add them up."""
        _step(self.codes, self.weights, push, np.float32(cost), np.float32(signed), sums)

    def renewed(self, fresh: States) -> "Groups":
        """Return these groups with fresh ones in place of those that have the least weight."""
        lightest = np.abs(self.weights).sum(axis=1).ravel().argsort()[: len(fresh)]
        generators = self.generators.copy()
        generators[lightest] = fresh
        groups = Groups.of(generators)
        groups.weights = self.weights
        groups.weights[lightest // _LANES, :, lightest % _LANES] = 0
        return groups


def drawn_generators(values: Floats, count: int, seed: int) -> Iterator[States]:
    """Yield ``count`` random groups at a time, that favour the Paulis with large values.

    Each generator is drawn with the weight ∣p∣^1.5 among those that commute with the earlier ones.
    The power 2 leaves the small values of a very noisy state in no group, and 1 fits others worse.
    """
    rng, weights = np.random.default_rng(seed), np.abs(values) ** 1.5
    weights[0] = 1e-300
    drawn = rng.choice(len(values), min(64 * len(values), 2**20), p=weights / weights.sum())
    pool, num_qubits = drawn.astype(np.int32), len(values).bit_length() // 2
    del weights, drawn
    while True:
        generators = np.empty((count, num_qubits), dtype=np.int32)
        _draw(pool, rng, generators)
        yield generators


@kernel
def _draw(pool: NDArray[np.int32], rng: np.random.Generator, generators: States) -> None:
    """Take each generator from the pool, or uniformly if the pool seems to have none that fits."""
    count, n = generators.shape
    echelon, clashes = np.empty(n, np.int64), np.empty(_BATCH, np.int32)
    for group in range(count):
        place = int(rng.random() * len(pool))
        for k in range(n):
            tries = echelon[k] = 0
            while not echelon[k]:
                place = place + _BATCH if place + 2 * _BATCH <= len(pool) else 0
                batch = pool[place : place + _BATCH]
                tries += _BATCH
                if tries > _BATCH + (16 << k):
                    batch = (rng.random(_BATCH) * 4**n).astype(np.int32)
                clashes[:] = 0
                for earlier in generators[group, :k]:
                    swapped = (earlier >> 1 & LOW_BITS) << 1 | earlier >> 2 & LOW_BITS
                    for j in range(_BATCH):
                        bits = batch[j] & swapped
                        bits ^= bits >> 16
                        bits ^= bits >> 8
                        bits ^= bits >> 4
                        bits ^= bits >> 2
                        clashes[j] |= (bits ^ bits >> 1) & 1
                for j in range(_BATCH):
                    if not (clashes[j] or echelon[k]):
                        rest = np.int64(batch[j])
                        for row in echelon[:k]:
                            rest = min(rest, rest ^ row)
                        echelon[k], generators[group, k] = rest, 2 * batch[j]


@kernel(fastmath=True)
def _transform(block: Singles | Floats) -> None:
    """Apply the Walsh–Hadamard transform to each lane of a flat block."""
    half = _LANES
    while half < len(block):
        for start in range(0, len(block), 2 * half):
            low, high = block[start : start + half], block[start + half : start + 2 * half]
            for i in range(half):
                low[i], high[i] = low[i] + high[i], low[i] - high[i]
        half *= 2


@kernel(fastmath=True)
def _step(
    codes: NDArray[np.int32],
    weights: Singles,
    push: Singles,
    cost: np.float32,
    signed: np.float32,
    sums: Singles,
) -> None:
    work, zero = np.empty(codes[0].size, np.float32), np.float32(0)
    for block in range(len(codes)):
        paulis, held = codes[block].ravel(), weights[block].ravel()
        for i in range(len(work)):
            work[i] = push[np.uint32(paulis[i])]
        _transform(work)
        for i in range(len(work)):
            moved = held[i] + work[i]
            held[i] = work[i] = max(moved - cost, zero) + signed * min(moved + cost, zero)
        _transform(work)
        for i in range(len(work)):
            sums[np.uint32(paulis[i])] += work[i]


@kernel
def _add_up(codes: NDArray[np.int32], weights: Singles, sums: Floats) -> None:
    for block in range(len(codes)):
        paulis, work = codes[block].ravel(), weights[block].ravel().astype(np.float64)
        _transform(work)
        for i in range(len(work)):
            sums[np.uint32(paulis[i])] += work[i]


@kernel
def _count(codes: NDArray[np.int32], counts: Singles) -> None:
    for code in codes:
        counts[code >> 1] += 1
