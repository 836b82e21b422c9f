"""Signed Pauli strings of any width, as Python integers, and linear algebra on them over GF(2).

A string ``(x, z, e)`` is the operator i^e X^x Z^z, where bit q of a mask belongs to qubit q.
Without its phase it is the vector ``x | z << n``. Bits of a vector above the first 2n are a tag:
they take part in every sum, and so record how the vector was made.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .indexing import Ints

String = tuple[int, int, int]

IDENTITY: String = (0, 0, 0)

_LETTERS = str.maketrans("0123", "IXZY")
_X_BITS, _Z_BITS = str.maketrans("IXYZ", "0110"), str.maketrans("IXYZ", "0011")


def bits(mask: int) -> Iterator[int]:
    """Yield the positions of the set bits, lowest first."""
    while mask:
        low = mask & -mask
        yield low.bit_length() - 1
        mask ^= low


def hermitian(x: int, z: int, minus: int = 0) -> String:
    """Return the product of the letters I, X, Y and Z with these masks, or minus it."""
    return x, z, ((x & z).bit_count() + 2 * minus) & 3


def sign(string: String) -> int:
    """Return the factor, 1 or -1, in front of the letters of a Hermitian string."""
    x, z, e = string
    return 1 - ((e - (x & z).bit_count()) & 2)


def negated(string: String, minus: int = 1) -> String:
    """Return the string times (-1)^minus."""
    return string[0], string[1], (string[2] + 2 * minus) & 3


def times(a: String, b: String) -> String:
    """Return the product ab."""
    return a[0] ^ b[0], a[1] ^ b[1], (a[2] + b[2] + 2 * (a[1] & b[0]).bit_count()) & 3


def product(strings: Sequence[String], chosen: int, start: String = IDENTITY) -> String:
    """Return ``start`` times the strings at the set bits of ``chosen``, in order."""
    for position in bits(chosen):
        start = times(start, strings[position])
    return start


def anticommute(a: String, b: String) -> int:
    """Return 1 if two strings anticommute, else 0."""
    return ((a[0] & b[1]) ^ (a[1] & b[0])).bit_count() & 1


def to_label(string: String, num_qubits: int) -> str:
    """Return the letters of a string."""
    # Reading binary digits as hexadecimal ones gives each qubit a digit of its own.
    digits = int(f"{string[0]:b}", 16) + 2 * int(f"{string[1]:b}", 16)
    return f"{digits:0{num_qubits}x}".translate(_LETTERS)


def from_label(label: str) -> String:
    """Return the string with these letters."""
    return hermitian(int(label.translate(_X_BITS), 2), int(label.translate(_Z_BITS), 2))


def to_index(string: String) -> int:
    """Return the position of a string's letters in a Pauli vector."""
    return int(f"{string[0]:b}", 4) ^ 3 * int(f"{string[1]:b}", 4)


def from_index(index: int, minus: int = 0) -> String:
    """Return the string at a position of a Pauli vector, or minus it."""
    digits = f"0{index:b}"[::-1]
    low, high = int(digits[::2][::-1], 2), int(digits[1::2][::-1], 2)
    return hermitian(low ^ high, high, minus)


def gathered(string: String, qubits: Sequence[int]) -> String:
    """Renumber a string that acts only on these qubits, so that they become 0, 1, ..."""
    x, z = (sum((mask >> q & 1) << i for i, q in enumerate(qubits)) for mask in string[:2])
    return x, z, string[2]


def scattered(string: String, qubits: Sequence[int]) -> String:
    """Undo :func:`gathered`."""
    x, z = (sum(1 << qubits[i] for i in bits(mask)) for mask in string[:2])
    return x, z, string[2]


def to_rows(masks: Iterable[int], length: int) -> NDArray[np.bool_]:
    """Return one row of bits for each mask."""
    size = max(1, (length + 7) // 8)
    packed = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, bitorder="little")[:, :length] > 0


def from_rows(rows: NDArray[np.bool_]) -> list[int]:
    """Return one mask for each row of bits."""
    packed = np.packbits(rows, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def from_tableau(tableau: NDArray[np.bool_]) -> list[String]:
    """Return the rows of a tableau in Qiskit's layout: X bits, Z bits, sign."""
    n = tableau.shape[1] // 2
    columns = from_rows(tableau[:, :n]), from_rows(tableau[:, n:-1]), tableau[:, -1].tolist()
    return [hermitian(x, z, minus) for x, z, minus in zip(*columns, strict=True)]


def to_tableau(strings: Sequence[String], num_qubits: int) -> NDArray[np.bool_]:
    """Undo :func:`from_tableau`."""
    n = num_qubits
    return to_rows((to_vector(s, n) | (sign(s) < 0) << 2 * n for s in strings), 2 * n + 1)


def to_vector(string: String, num_qubits: int) -> int:
    """Drop a string's phase."""
    return string[0] | string[1] << num_qubits


def from_vector(vector: int, num_qubits: int) -> String:
    """Return the letters of a vector as a string."""
    mask = (1 << num_qubits) - 1
    return hermitian(vector & mask, vector >> num_qubits & mask)


def clash(u: int, v: int, num_qubits: int) -> int:
    """Return 1 if the strings of two vectors anticommute, else 0."""
    n = num_qubits
    return (((u & v >> n) ^ (v & u >> n)) & (1 << n) - 1).bit_count() & 1


def swapped(vector: int, num_qubits: int) -> int:
    """Exchange a vector's X and Z bits. Its clash with v is the parity of the result AND v."""
    mask = (1 << num_qubits) - 1
    return vector >> num_qubits & mask | (vector & mask) << num_qubits


class Echelon:
    """Gaussian elimination over GF(2), on vectors whose first ``length`` bits count.

    A member's *pivot* is its highest such bit. No two members share one.
    """

    def __init__(self, length: int) -> None:
        self._mask = (1 << length) - 1
        self._rows: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def reduce(self, vector: int) -> int:
        """Add members to a vector. Only a tag is left if it lies in their span."""
        while (row := self._rows.get((vector & self._mask).bit_length())) is not None:
            vector ^= row
        return vector

    def add(self, vector: int) -> int | None:
        """Take in a vector. If it depends on the members, return the tag of their sum instead."""
        vector = self.reduce(vector)
        if not vector & self._mask:
            return vector >> self._mask.bit_length()
        self._rows[(vector & self._mask).bit_length()] = vector
        return None

    def reduced(self) -> dict[int, int]:
        """Return the reduced echelon form by rising pivot. Just one vector has each pivot."""
        basis: dict[int, int] = {}
        pivots = 0
        for length, vector in sorted(self._rows.items()):
            for pivot in bits(vector & pivots):
                vector ^= basis[pivot]
            basis[length - 1] = vector
            pivots |= 1 << length - 1
        return basis


def span_basis(vectors: Ints) -> list[int]:
    """Do the elimination of :class:`Echelon` on a whole array at once, and return the members."""
    basis = []
    while vectors.size and (largest := int(vectors.max())):
        basis.append(largest)
        vectors = np.minimum(vectors, vectors ^ largest)
    return basis


def symplectic_basis(
    vectors: Iterable[int], num_qubits: int
) -> tuple[list[tuple[int, int]], list[int]]:
    """Split the span of vectors into qubits and a centre.

    Returns:
        Anticommuting pairs, and a basis of the vectors that commute with the whole span.
        Everything else commutes.
    """
    n, echelon = num_qubits, Echelon(2 * num_qubits)
    pool = [vector for vector in vectors if echelon.add(vector) is None]
    pairs, centre = [], []
    while pool:
        u = pool.pop(0)
        partner = next((i for i, v in enumerate(pool) if clash(u, v, n)), None)
        if partner is None:
            centre.append(u)
            continue
        v = pool.pop(partner)
        pairs.append((u, v))
        on_u, on_v = swapped(u, n), swapped(v, n)
        pool = [
            w ^ u * ((w & on_v).bit_count() & 1) ^ v * ((w & on_u).bit_count() & 1) for w in pool
        ]
    return pairs, centre
