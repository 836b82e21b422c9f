"""Proofs on a state's core, written out on the user's qubits.

Each stabilizer or mixed qubit can double a proof, so its size is known before anything is built.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import LimitError
from ..foreign import StabilizerState
from ..geometry.hyperplane import Hyperplane, proven_hyperplane
from ..geometry.vertices import states_from_codes
from ..pauli import strings as st
from ..pauli.frame import Frame
from ..pauli.indexing import Floats
from ..pauli.strings import String
from ..polytope.stabilizers import States
from ..states.prepared import PreparedState

# The most terms or states that are written out, and the most letters in all of them together.
_MAX_PARTS, _MAX_LETTERS = 2**18, 2**27


def count_text(count: int) -> str:
    """Write a number of any size briefly."""
    return f"{count:,}" if count < 10**12 else f"over 2^{(count - 1).bit_length() - 1}"


def _require_room(what: str, count: int, parts: str, letters: int) -> None:
    if count > _MAX_PARTS or count * letters > _MAX_LETTERS:
        raise LimitError(
            f"the {what} has {count_text(count)} {parts} on the state's own qubits, which is too "
            "large to write out; verify() still checks it, in its reduced form"
        )


def core_terms(frame: Frame, coefficients: Floats) -> list[tuple[String, float]]:
    """Return the user's string and the coefficient of each term on the core, but the identity."""
    sizes = np.abs(coefficients[1:])
    indices = np.flatnonzero(sizes > 1e-15 * sizes.max(initial=0)) + 1
    _require_room("hyperplane", len(indices), "terms", frame.num_qubits)
    strings = map(st.from_index, indices.tolist())
    images = strings if frame.is_plain else map(frame.image, strings)
    return list(zip(images, coefficients[indices].tolist(), strict=True))


def sector_strings(frame: Frame, sector: int) -> list[String]:
    """Return the signed strings that are all +1 in one sector, and in no other."""
    classical = frame.zs[len(frame.xs) :]
    return [st.negated(z, sector >> i & 1) for i, z in enumerate(classical)] + [*frame.stabilizers]


def basis_states(num_qubits: int) -> States:
    """Return the codes of the computational basis."""
    qubits = np.arange(num_qubits)
    return (6 << 2 * qubits | np.arange(2**num_qubits)[:, None] >> qubits & 1).astype(np.int32)


def in_sector(codes: States, sector: int, num_classical: int) -> States:
    """Append classical qubits with the value ``sector`` to states."""
    extra = np.arange(num_classical)
    generators = 6 << 2 * (codes.shape[1] + extra) | sector >> extra & 1
    return np.hstack([codes, np.tile(generators, (len(codes), 1))]).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Operator:
    """The sum of ``terms`` times the product of (1 + s) over ``projector``, less its constant."""

    frame: Frame
    terms: list[tuple[String, float]]
    projector: Sequence[String]
    bound: float
    lower_bound: float | None = None

    @property
    def size(self) -> int:
        """The number of terms, counting any constant."""
        return len(self.terms) << len(self.projector)

    def write_out(self) -> Hyperplane:
        """Multiply the product out."""
        n = self.frame.num_qubits
        _require_room("hyperplane", self.size, "terms", n)
        terms = list(self.terms)
        for factor in self.projector:
            terms += [(st.times(string, factor), value) for string, value in terms]
        labels = {st.to_label(string, n): st.sign(string) * value for string, value in terms}
        return proven_hyperplane(labels | {"I" * n: 0}, self.bound, self.lower_bound)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Weighted states on a core, beside the frame's stabilizers and mixed qubits.

    ``noise`` is the weight of the maximally mixed core at each other value of the stabilizers.
    """

    state: PreparedState
    frame: Frame
    blocks: list[tuple[States, Floats]]
    noise: float = 0.0

    def write_out(self) -> tuple[tuple[float, StabilizerState], ...]:
        """Return the weights and the states on the user's qubits."""
        frame = self.frame
        n, size, m = frame.num_qubits, len(frame.zs), len(frame.stabilizers)
        if not self.blocks:  # the maximally mixed state has a scale of 0
            return ()
        codes, weights = (np.concatenate(parts) for parts in zip(*self.blocks, strict=True))
        codes, weights = codes[weights != 0], weights[weights != 0]
        # Where Paulis are unknown, nothing is asked of the qubits outside the core.
        mixed = frame.num_mixed if self.state.known is None else 0
        others = 2**m - 1 if self.noise else 0
        _require_room("decomposition", len(codes) + (others << size) << mixed, "states", n * n)
        if frame.is_plain:
            return tuple(zip(weights.tolist(), states_from_codes(codes), strict=True))
        pairs = list(self._copies(codes, weights / 2**mixed, range(2**mixed)))
        if others:
            weights = np.full(2**size, self.noise / 2 ** (size + mixed))
            pairs += self._copies(basis_states(size), weights, range(2**mixed, 2 ** (n - size)))
        return tuple(pairs)

    def _copies(
        self, codes: States, weights: Floats, values: range
    ) -> Iterator[tuple[float, StabilizerState]]:
        """Yield each core state beside each of these basis states of the other qubits."""
        from qiskit.quantum_info import Clifford, StabilizerState

        whole, size = self.frame.clifford, len(self.frame.zs)
        n = whole.num_qubits
        cores = (s.clifford.tableau for s in states_from_codes(codes))
        signs = st.to_rows(values, n - size)
        for weight in weights.tolist():
            rows = [whole.image(row) for row in st.from_tableau(next(cores))] if size else []
            strings = [*rows[:size], *whole.xs[size:], *rows[size:], *whole.zs[size:]]
            tableau = st.to_tableau(strings, n)
            for flips in signs:
                copy = tableau.copy()
                copy[n + size :, -1] ^= flips
                yield weight, StabilizerState(Clifford(copy, validate=False), validate=False)
