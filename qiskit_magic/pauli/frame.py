"""A wide state as a Clifford applied to a small core, some |0> and some maximally mixed qubits."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from . import strings as st
from .dense import require_dense
from .indexing import Floats, Ints, from_masks, walsh_hadamard
from .strings import String


@dataclass(frozen=True)
class Frame:
    """Where a Clifford sends the Paulis of a core, as strings on all the qubits.

    Attributes:
        num_qubits: The full width.
        xs: The image of X on each quantum qubit of the core.
        zs: The image of Z on those, and then on each classical qubit of the core. The state
            commutes with a classical qubit's Z, so the image of its X is not needed.
        stabilizers: The image of Z on each qubit that is |0>. All further qubits are mixed.
    """

    num_qubits: int
    xs: tuple[String, ...]
    zs: tuple[String, ...]
    stabilizers: tuple[String, ...] = ()

    @property
    def num_classical(self) -> int:
        """The number of classical qubits in the core."""
        return len(self.zs) - len(self.xs)

    @property
    def num_mixed(self) -> int:
        """The number of maximally mixed qubits."""
        return self.num_qubits - len(self.zs) - len(self.stabilizers)

    @property
    def is_plain(self) -> bool:
        """Whether the core is the state itself."""
        return len(self.xs) == self.num_qubits and self == plain_frame(self.num_qubits)

    def image(self, string: String) -> String:
        """Return the full-width string that stands for a string on the core."""
        x, z, e = string
        return st.product(self.zs, z, st.product(self.xs, x, (0, 0, e)))

    def nest(self, inner: "Frame") -> "Frame":
        """Return the frame that results when the core itself has the frame ``inner``."""
        xs, zs, more = (tuple(map(self.image, s)) for s in (inner.xs, inner.zs, inner.stabilizers))
        return Frame(self.num_qubits, xs, zs, self.stabilizers + more)

    def span(self) -> tuple[Ints, Ints]:
        """Return the index and the sign of each product of the frame's strings, on few qubits.

        Both have the axes: product of stabilizers, product of classical Zs, quantum Pauli index.
        """
        k = len(self.xs)
        factors = [
            [st.IDENTITY, x, st.times((0, 0, 1), st.times(x, z)), z]
            for x, z in zip(self.xs, self.zs, strict=False)
        ] + [[st.IDENTITY, z] for z in self.zs[k:] + self.stabilizers]
        x = z = e = np.zeros(1, dtype=np.int64)
        for factor in factors:
            dx, dz, de = np.array(factor).T[:, :, None]
            e = (e + de + 2 * np.bitwise_count(z & dx)).ravel()
            x, z = (x ^ dx).ravel(), (z ^ dz).ravel()
        shape = (-1, 2**self.num_classical, 4**k)
        signs = 1 - ((e - np.bitwise_count(x & z)) & 2)
        return from_masks(x, z, self.num_qubits).reshape(shape), signs.reshape(shape)

    @cached_property
    def clifford(self) -> "Frame":
        """A whole Clifford that agrees with this frame: the core, then mixed qubits, then |0>."""
        n, k = self.num_qubits, len(self.xs)
        if k == n:
            return self
        commuting = [st.to_vector(s, n) for s in self.zs[k:] + self.stabilizers]
        # The duals found so far, and then a basis of what commutes with the strings so far.
        rest = [1 << bit for bit in range(2 * n)]
        for i, vector in enumerate([st.to_vector(s, n) for s in self.xs + self.zs[:k]] + commuting):
            mask = st.swapped(vector, n)
            hit = [j for j, v in enumerate(rest) if (v & mask).bit_count() & 1]
            first = hit.pop(bisect_left(hit, i))
            for j in hit:
                rest[j] ^= rest[first]
            rest.insert(i, rest.pop(first))
        # Each partner anticommutes with its own string alone. Now make all the rest commute.
        rest, partners = rest[2 * k :], []
        for vector in commuting:
            partners.append(rest.pop(0))
            mask = st.swapped(partners[-1], n)
            rest = [v ^ vector if (v & mask).bit_count() & 1 else v for v in rest]
        mixed, _ = st.symplectic_basis(rest, n)
        c = self.num_classical
        xs = partners[:c] + [pair[0] for pair in mixed] + partners[c:]
        return Frame(
            n,
            self.xs + tuple(st.from_vector(v, n) for v in xs),
            self.zs + tuple(st.from_vector(pair[1], n) for pair in mixed) + self.stabilizers,
        )

    def promoted(self) -> "Frame":
        """Return this frame with its classical qubits treated as quantum ones."""
        return replace(self, xs=self.clifford.xs[: len(self.zs)]) if self.num_classical else self

    def is_valid(self) -> bool:
        """Whether the strings are Hermitian, independent, and commute as a Clifford's images do."""
        n, k = self.num_qubits, len(self.xs)
        strings = self.xs + self.zs + self.stabilizers
        echelon = st.Echelon(2 * n)
        return all(
            not (a[2] + (a[0] & a[1]).bit_count()) & 1
            and echelon.add(st.to_vector(a, n)) is None
            and all(st.anticommute(a, strings[j]) == (j < k and i == j + k) for j in range(i))
            for i, a in enumerate(strings)
        )


@cache
def plain_frame(num_qubits: int) -> Frame:
    """Return the frame whose core is the whole state."""
    masks = [1 << q for q in range(num_qubits)]
    return Frame(num_qubits, tuple((m, 0, 0) for m in masks), tuple((0, m, 0) for m in masks))


def frame_of(vectors: Iterable[int], num_qubits: int) -> Frame:
    """Return the frame with the smallest core that holds the strings of these vectors."""
    pairs, centre = st.symplectic_basis(vectors, num_qubits)
    xs = tuple(st.from_vector(u, num_qubits) for u, _ in pairs)
    zs = tuple(st.from_vector(v, num_qubits) for v in [v for _, v in pairs] + centre)
    return Frame(num_qubits, xs, zs)


class CliffordTracker:
    """Follows Clifford gates C by their inverse tableau: C† X C and C† Z C of each qubit.

    A gate then changes only the strings of its own qubits, and any Pauli is quickly moved to before
    the first gate. Stim's simulator works this way too.

    Attributes:
        xs: C† X C of each qubit.
        zs: C† Z C of each qubit.
    """

    def __init__(self, num_qubits: int) -> None:
        identity = plain_frame(num_qubits)
        self.xs, self.zs = list(identity.xs), list(identity.zs)

    def word(self, letters: str, qubit: int) -> None:
        """Apply the gates ``"h"`` and ``"s"``, from left to right. S† X S is -iXZ."""
        x, z = self.xs[qubit], self.zs[qubit]
        for letter in letters:
            x, z = (z, x) if letter == "h" else (st.times((0, 0, 3), st.times(x, z)), z)
        self.xs[qubit], self.zs[qubit] = x, z

    def cx(self, control: int, target: int) -> None:
        """Apply CX."""
        self.xs[control] = st.times(self.xs[control], self.xs[target])
        self.zs[target] = st.times(self.zs[control], self.zs[target])

    def apply(self, inverse: Sequence[String], qubits: Sequence[int]) -> None:
        """Apply a gate G to some qubits, given G† X G of each of them and then G† Z G."""
        images = [self.conjugate_by_inverse(st.scattered(row, qubits)) for row in inverse]
        for i, qubit in enumerate(qubits):
            self.xs[qubit], self.zs[qubit] = images[i], images[len(qubits) + i]

    def conjugate_by_inverse(self, string: String) -> String:
        """Return C† P C."""
        x, z, e = string
        return st.product(self.zs, z, st.product(self.xs, x, (0, 0, e)))


def core_indices(frame: Frame) -> Ints:
    """Return the indices in the core's Pauli vector that match the last two axes of ``span``."""
    k, c = len(frame.xs), frame.num_classical
    return from_masks(0, np.arange(2**c), c)[:, None] << 2 * k | np.arange(4**k)


class Coordinates:
    """Finds the string on a frame's core that a full-width string stands for."""

    def __init__(self, frame: Frame) -> None:
        self._frame, n = frame, frame.num_qubits
        self._echelon = st.Echelon(2 * n)
        for i, string in enumerate(frame.xs + frame.zs + frame.stabilizers):
            self._echelon.add(st.to_vector(string, n) | 1 << 2 * n + i)

    def __call__(self, string: String) -> String | None:
        """Return the core's string, or ``None`` if the expectation is 0 whatever the core is."""
        frame = self._frame
        n, k, size = frame.num_qubits, len(frame.xs), len(frame.zs)
        tag, left = divmod(self._echelon.reduce(st.to_vector(string, n)), 1 << 2 * n)
        if left:
            return None
        x, z = tag & (1 << k) - 1, tag >> k & (1 << size) - 1
        found = st.product(frame.stabilizers, tag >> k + size, frame.image((x, z, 0)))
        return x, z, (string[2] - found[2]) & 3


@dataclass(frozen=True, eq=False)
class FramedState:
    """A state of any width: a frame, and the Pauli vector of its core."""

    frame: Frame
    core: Floats

    def values(self) -> Floats:
        """Return the Pauli vector of all the qubits."""
        if self.frame.is_plain:
            return self.core
        require_dense(self.frame.num_qubits)
        indices, signs = self.frame.span()
        values = np.zeros(4**self.frame.num_qubits)
        values[indices] = signs * self.core[core_indices(self.frame)]
        return values

    def sectors(self) -> Floats:
        """Return the quantum qubits' Pauli vector for each value of the classical ones.

        Each is unnormalised: its first entry is the probability of that value.
        """
        if not self.frame.num_classical:
            return self.core[None]
        table = self.core[core_indices(self.frame)]
        return walsh_hadamard(table.T).T / len(table)

    def square_sum(self) -> float:
        """Return log2 of the sum of all squared Pauli values, which is 2^n times the purity."""
        return float(np.log2(self.core @ self.core)) + len(self.frame.stabilizers)

    def expectations(self, strings: Iterable[String]) -> Floats:
        """Return the expectation values of Hermitian strings."""
        found = strings if self.frame.is_plain else map(Coordinates(self.frame), strings)
        return np.array([st.sign(s) * self.core[st.to_index(s)] if s else 0.0 for s in found])

    def keep(self, qubits: Sequence[int]) -> "FramedState":
        """Trace out all but these qubits: keep the products of strings that act only on them."""
        frame = self.frame
        n, m, k, size = frame.num_qubits, len(frame.stabilizers), len(frame.xs), len(frame.zs)
        if list(qubits) == list(range(n)):
            return self
        traced = (1 << n) - 1 - sum(1 << q for q in qubits)
        echelon = st.Echelon(2 * n)
        stabilizers, survivors = [], []
        for i, (x, z, _) in enumerate(frame.stabilizers + frame.xs + frame.zs):
            tag = echelon.add(x & traced | (z & traced) << n | 1 << 2 * n + i)
            if tag is not None and i < m:
                stabilizers.append(st.gathered(st.product(frame.stabilizers, tag), qubits))
            elif tag is not None:  # a vector on the core, tagged with the stabilizers it needs
                logical, needed = divmod(tag, 1 << m)
                vector = logical & (1 << k) - 1 | logical >> k << size
                survivors.append(vector | needed << 2 * size)

        def outer(vector: int) -> String:
            image = frame.image(st.from_vector(vector, size))
            return st.gathered(st.product(frame.stabilizers, vector >> 2 * size, image), qubits)

        pairs, centre = st.symplectic_basis(survivors, size)
        xs, zs = [u for u, _ in pairs], [v for _, v in pairs] + centre
        inner = Frame(size, *(tuple(st.from_vector(v, size) for v in part) for part in (xs, zs)))
        kept = Frame(len(qubits), tuple(map(outer, xs)), tuple(map(outer, zs)), tuple(stabilizers))
        return FramedState(kept, read_core(self.core, inner))


def read_core(values: Floats, frame: Frame) -> Floats:
    """Return the Pauli vector of the core of a state that is given by all its Pauli values."""
    indices, signs = replace(frame, stabilizers=()).span()
    core = np.zeros(4 ** len(frame.zs))
    core[core_indices(frame)] = signs[0] * values[indices[0]]
    return core
