"""Finding and removing the stabilizers of a ket, without writing out its 4^n Pauli values."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..pauli import strings as st
from ..pauli.dense import Complexes, width
from ..pauli.frame import Frame, plain_frame
from ..pauli.indexing import Floats, walsh_hadamard
from ..pauli.strings import String
from ..tolerances import NEGLIGIBLE

_BLOCK = 2**14


def apply_string(ket: Complexes, string: String) -> Complexes:
    """Return a Pauli string times a ket, or each row of kets. Nothing is rounded."""
    x, z, e = string
    source = np.arange(ket.shape[-1]) ^ x
    phase = (1, 1j, -1, -1j)[e]
    return np.where(np.bitwise_count(source & z) & 1, -phase, phase) * ket[..., source]


def without_pivot(ket: Complexes, string: String) -> Complexes:
    """Drop the last qubit that a ket's stabilizer flips, or else its last. It is not normalised."""
    x, z, _ = string
    halves = ket.reshape(-1, 2, 1 << (x or z).bit_length() - 1)
    return (halves[:, 0] if x else halves.sum(axis=1)).reshape(*ket.shape[:-1], -1)


def ket_expectations(ket: Complexes, strings: Iterable[String]) -> Floats:
    """Return the expectation values of Hermitian strings."""
    return np.array([np.vdot(ket, apply_string(ket, string)).real for string in strings])


def _stripe(ket: Complexes, x: int) -> Floats:
    """Return |<X^x Z^z>| = |Σ_j (-1)^(z·j) ψ*(j ⊕ x) ψ(j)| for every z.

    Each is real or imaginary, so one real Walsh-Hadamard transform gives all.
    """
    products = ket[np.arange(len(ket)) ^ x].conj() * ket
    return np.abs(walsh_hadamard(products.real + products.imag))


def _signed(ket: Complexes, string: String) -> tuple[String | None, Complexes]:
    """Return the string with the sign that makes it a stabilizer, if one does, and its action."""
    moved = apply_string(ket, string)
    minus = int(np.vdot(ket, moved).real < 0)
    error = np.linalg.norm(ket + moved if minus else ket - moved)
    return st.negated(string, minus) if error <= 2 * NEGLIGIBLE else None, moved


def _find_stabilizer(ket: Complexes, max_core: int) -> String | None:
    """Return a stabilizer, or ``None`` if there is none or the core must exceed ``max_core``.

    A stabilizer commutes with every Pauli whose value is not 0. A candidate P that fails shows
    where to find such a Pauli that rules it out: in a stripe on which P ρ P and ρ differ.
    """
    n = width(ket)
    candidates = [1 << bit for bit in reversed(range(2 * n))]
    seen: list[int] = []
    peak = int(np.abs(ket).argmax())
    while candidates:
        candidate = st.from_vector(candidates[0], n)
        found, moved = _signed(ket, candidate)
        if found:
            return found
        x = peak ^ int(np.abs(moved * moved[peak].conj() - ket * ket[peak].conj()).argmax())
        sizes = _stripe(ket, x)
        sizes[0] *= x != 0
        best = int(sizes.argmax())
        found = _signed(ket, st.hermitian(x, best))[0] if sizes[best] > 1 - 1e-9 else None
        if found:
            return found
        odd = (np.bitwise_count(np.arange(len(ket)) & candidate[0]) & 1) ^ st.anticommute(
            (x, 0, 0), candidate
        )
        present = np.flatnonzero(sizes > 1e-9)
        sample = np.random.default_rng(0).choice(present, min(2 * n, present.size), replace=False)
        for z in [int(np.where(odd, sizes, -1).argmax()), *sample.tolist()]:
            vector = x | z << n
            hit = [v for v in candidates if st.clash(v, vector, n)]
            if hit:
                seen.append(vector)
                candidates = [v for v in candidates if v not in hit] + [v ^ hit[0] for v in hit[1:]]
        if candidates and st.from_vector(candidates[0], n) == candidate:
            del candidates[0]  # only rounding kept it from being ruled out
        if len(st.symplectic_basis(seen, n)[0]) > max_core:
            break
    return None


def has_too_many_magnitudes(ket: Complexes, max_core: int) -> bool:
    """Tell quickly that a core is too large: k qubits allow 2^k nonzero sizes of amplitude."""
    if width(ket) <= max_core:
        return False
    sample = np.random.default_rng(0).integers(len(ket), size=2 ** (max_core + 3))
    return np.count_nonzero(np.diff(np.sort(np.abs(ket[sample]))) > 1e-10) > 2**max_core


def shrink(ket: Complexes, max_core: int) -> tuple[Frame, Complexes, float]:
    """Remove the stabilizers of a ket, one qubit at a time, unless over ``max_core`` must stay.

    Returns:
        The frame, the core's ket, and a bound on the norm of the part that was projected away.
    """
    frame, lost = plain_frame(width(ket)), 0.0
    if len(ket) > 4 * _BLOCK:
        # Fixing some qubits' values never enlarges the core, so one block can show it is too large.
        block = ket.reshape(-1, _BLOCK)[np.abs(ket).argmax() // _BLOCK]
        if width(shrink(block / np.linalg.norm(block), max_core)[1]) > max_core:
            return frame, ket, lost
    while len(ket) > 1 and not has_too_many_magnitudes(ket, max_core):
        stabilizer = _find_stabilizer(ket, max_core)
        if stabilizer is None:
            break
        moved = apply_string(ket, stabilizer)
        lost += float(np.linalg.norm(ket - moved)) / 2
        x, z, _ = stabilizer
        pivot = (x or z).bit_length() - 1
        plain = plain_frame(width(ket))
        # The pivot qubit follows from the others, so a Pauli on them may have to act on it too.
        mend = plain.zs[pivot] if x else plain.xs[pivot]
        xs, zs = (
            tuple(
                st.times(s, mend) if st.anticommute(s, stabilizer) else s
                for s in part[:pivot] + part[pivot + 1 :]
            )
            for part in (plain.xs, plain.zs)
        )
        frame = frame.nest(replace(plain, xs=xs, zs=zs, stabilizers=(stabilizer,)))
        ket = without_pivot(ket + moved, stabilizer)
        ket = ket / np.linalg.norm(ket)
    return frame, ket, lost
