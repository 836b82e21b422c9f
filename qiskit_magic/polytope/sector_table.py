"""A Clifford frame on a few qubits, tabulated so that whole Pauli vectors can be read through it.

A frame splits the qubits into logical ones and commuting *checks*, the Zs of its classical qubits.
Fixing the signs of the checks, a *sector*, leaves an operator on the logical qubits.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..pauli import strings as st
from ..pauli.frame import Frame, frame_of
from ..pauli.indexing import Floats, Ints, walsh_hadamard
from .stabilizers import States


@dataclass(frozen=True)
class SectorTable:
    """The sectors of a frame that has no stabilizers."""

    frame: Frame

    @classmethod
    def holding(cls, indices: Ints, num_qubits: int) -> "SectorTable":
        """Return a frame with the fewest logical qubits (one at least) that holds these Paulis."""
        strings = map(st.from_index, st.span_basis(indices) or [1])
        frame = frame_of((st.to_vector(string, num_qubits) for string in strings), num_qubits)
        return cls(frame if frame.xs else replace(frame, xs=frame.clifford.xs[:1]))

    @classmethod
    def around(cls, check: int, num_qubits: int) -> "SectorTable":
        """Return the frame of one check and all that commutes with it."""
        whole = Frame(num_qubits, (), (), (st.from_index(check),)).clifford
        return cls(replace(whole, xs=whole.xs[:-1]))

    @property
    def width(self) -> int:
        """The number of logical qubits."""
        return len(self.frame.xs)

    def nest(self, inner: "SectorTable") -> "SectorTable":
        """Return the frame that results when the logical qubits have the frame ``inner``."""
        nested = self.frame.nest(inner.frame)
        return SectorTable(replace(nested, zs=nested.zs + self.frame.zs[self.width :]))

    @cached_property
    def codes(self) -> Ints:
        """The signed Pauli for each product of checks (rows) and each logical Pauli (columns)."""
        indices, signs = self.frame.span()
        return 2 * indices[0] + (signs[0] < 0)

    def sectors(self, vector: Floats) -> Floats:
        """Return one logical vector for each sector. Bit i of its number is the sign of check i."""
        signed = vector[self.codes >> 1] * (1 - 2 * (self.codes & 1))
        return walsh_hadamard(signed.T).T

    def lift_vector(self, logical: Floats, sector: int) -> Floats:
        """Return the Pauli vector of a logical one times the product of (1 +- check)."""
        flips = np.bitwise_count(np.arange(len(self.codes)) & sector).astype(np.int64)[:, None]
        vector = np.zeros(4**self.frame.num_qubits)
        vector[self.codes >> 1] = logical * (1 - 2 * ((self.codes + flips) & 1))
        return vector

    @cached_property
    def _fixed(self) -> Ints:
        """The checks, then Paulis that complete them and a logical state to n generators."""
        strings = self.frame.clifford.zs[self.width :]
        return np.array([2 * st.to_index(s) + (st.sign(s) < 0) for s in strings], dtype=np.int64)

    def lift_states(self, logical: States, sector: int) -> States:
        """Return n-qubit states that lie in a sector and hold the given logical states."""
        states = np.empty((len(logical), self.frame.num_qubits), dtype=np.int32)
        states[:, : self.width] = self.codes[0][logical >> 1] ^ logical & 1
        states[:, self.width :] = self._fixed ^ sector >> np.arange(len(self._fixed)) & 1
        return states
