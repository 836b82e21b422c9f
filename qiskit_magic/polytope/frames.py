"""Clifford frames: seeing a few qubits inside many.

A frame splits n qubits into logical qubits, given by anticommuting pairs of Paulis, and commuting
*checks*. Fixing the signs of the checks, a *sector*, leaves an operator on the logical qubits.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..pauli.indexing import Floats, Ints, anticommute, walsh_hadamard
from ..pauli.span import span_basis
from .stabilizers import States, product_codes


def _pair_up(basis: list[int]) -> tuple[list[tuple[int, int]], list[int]]:
    """Turn a basis into anticommuting pairs, and Paulis that commute with everything in it."""
    pairs, centre, rest = [], [], list(basis)
    while rest:
        first = rest.pop(0)
        second = next((other for other in rest if anticommute(first, other)), None)
        if second is None:
            centre.append(first)
            continue
        rest.remove(second)
        pairs.append((first, second))
        rest = [
            int(p ^ first * anticommute(p, second) ^ second * anticommute(p, first)) for p in rest
        ]
    return pairs, centre


def commutant(indices: list[int], num_qubits: int) -> list[int]:
    """Return a basis of the Paulis that commute with all the given ones."""
    basis = [1 << bit for bit in range(2 * num_qubits)]
    for index in indices:
        clashing = [p for p in basis if anticommute(p, index)]
        basis = [p for p in basis if p not in clashing] + [p ^ clashing[0] for p in clashing[1:]]
    return basis


@dataclass(frozen=True)
class Frame:
    """Logical qubits and checks among ``num_qubits`` qubits."""

    num_qubits: int
    #: The Paulis that stand for X and Y of each logical qubit.
    pairs: tuple[tuple[int, int], ...]
    checks: tuple[int, ...]

    @classmethod
    def holding(cls, indices: ArrayLike, num_qubits: int) -> "Frame":
        """Return a frame with the fewest logical qubits (one at least) that holds these Paulis."""
        basis = span_basis(np.asarray(indices, dtype=np.int64)) or [1]
        pairs, checks = _pair_up(basis)
        if not pairs:
            partner = next(p for p in commutant(basis[1:], num_qubits) if anticommute(p, basis[0]))
            pairs, checks = [(basis[0], partner)], basis[1:]
        return cls(num_qubits, tuple(pairs), tuple(checks))

    @cached_property
    def codes(self) -> Ints:
        """The signed Pauli for each product of checks (rows) and each logical Pauli (columns)."""
        logical = np.zeros(1, dtype=np.int64)
        for x, y in self.pairs:
            letters = np.array([0, 2 * x, 2 * y, product_codes(2 * x, 2 * y)])
            logical = product_codes(letters[:, None], logical).ravel()
        codes = logical[None, :]
        for check in self.checks:
            codes = np.concatenate([codes, product_codes(codes, 2 * check)])
        return codes

    def sectors(self, vector: Floats) -> Floats:
        """Return one logical vector for each sector. Bit i of its number is the sign of check i."""
        signed = vector[self.codes >> 1] * (1 - 2 * (self.codes & 1))
        return walsh_hadamard(signed.T).T

    def lift_vector(self, logical: Floats, sector: int) -> Floats:
        """Return the Pauli vector of a logical one times the product of (1 +- check)."""
        flips = np.bitwise_count(np.arange(len(self.codes)) & sector).astype(np.int64)[:, None]
        vector = np.zeros(4**self.num_qubits)
        vector[self.codes >> 1] = logical * (1 - 2 * ((self.codes + flips) & 1))
        return vector

    @cached_property
    def _spectators(self) -> list[int]:
        """Paulis that complete a logical state and the checks to n generators."""
        held = [*(p for pair in self.pairs for p in pair), *self.checks]
        return [first for first, _ in _pair_up(commutant(held, self.num_qubits))[0]]

    def lift_states(self, logical: States, sector: int) -> States:
        """Return n-qubit states that lie in a sector and hold the given logical states."""
        fixed = [2 * check + (sector >> i & 1) for i, check in enumerate(self.checks)]
        fixed += [2 * spectator for spectator in self._spectators]
        states = np.empty((len(logical), self.num_qubits), dtype=np.int32)
        states[:, : len(self.pairs)] = self.codes[0][logical >> 1] ^ logical & 1
        states[:, len(self.pairs) :] = fixed
        return states
