"""Noiseless circuits of any width with few rotations, as a Clifford frame around a small ket.

Clifford gates move only the frame. A rotation about a Pauli that commutes with all stabilizers
acts on the core; any other one turns a stabilizer into one more qubit of the core.
"""

import math
from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import Clifford

from ..circuits.steps import Step
from ..pauli import strings as st
from ..pauli.dense import Complexes, width
from ..pauli.frame import Coordinates, Frame
from ..pauli.indexing import Floats
from .clifford_machine import Axis, CliffordMachine
from .kets import apply_string, shrink
from .outcome import Declined

# The core may grow to this size on the way. From _TIDY_FROM on, new stabilizers are sought.
_MAX_CORE = 16
_TIDY_FROM = 9


class NearClifford(CliffordMachine):
    """The frame is held by rows for rotations, and by one integer a qubit for Clifford gates."""

    def __init__(self, steps: Sequence[Step], wires: Sequence[int]) -> None:
        super().__init__(steps, wires)
        num_qubits = self.num_qubits
        self.ket: Complexes = np.ones(1, dtype=np.complex128)
        self._n = num_qubits
        self._rows: Frame | None = Frame(
            num_qubits, (), (), tuple((0, 1 << q, 0) for q in range(num_qubits))
        )
        self._x: list[int] = []
        self._z: list[int] = []
        self._phase = [0, 0]  # the low and the high bit of each row's power of i

    @property
    def frame(self) -> Frame:
        """The Clifford around the core."""
        if self._rows is None:
            k = width(self.ket)
            x, z, e = (
                st.from_rows(st.to_rows(columns, self._n + k).T)
                for columns in (self._x, self._z, self._phase)
            )
            rows = tuple(zip(x, z, e, strict=True))
            self._rows = Frame(self._n, rows[:k], rows[k : 2 * k], rows[2 * k :])
        return self._rows

    def _by_columns(self) -> None:
        if (frame := self._rows) is not None:
            rows = frame.xs + frame.zs + frame.stabilizers
            self._x, self._z, self._phase = (
                st.from_rows(st.to_rows((row[part] for row in rows), length).T)
                for part, length in enumerate((self._n, self._n, 2))
            )
            self._rows = None

    def word(self, letters: str, q: int) -> None:
        """Apply H and S gates to a qubit, from left to right."""
        self._by_columns()
        x, z, (low, high) = self._x[q], self._z[q], self._phase
        for letter in letters:
            if letter == "h":
                x, z, high = z, x, high ^ x & z
            else:
                z, low, high = z ^ x, low ^ x, high ^ low & x
        self._x[q], self._z[q], self._phase = x, z, [low, high]

    def cx(self, control: int, target: int) -> None:
        """Apply CX."""
        self._by_columns()
        self._x[target] ^= self._x[control]
        self._z[control] ^= self._z[target]

    def clifford(self, clifford: Clifford, qubits: Sequence[int]) -> None:
        """Apply a whole tableau at once."""
        images = [st.scattered(row, qubits) for row in st.from_tableau(clifford.tableau)]
        xs = [(1 << q, 0, 0) for q in range(self._n)]
        zs = [(0, 1 << q, 0) for q in range(self._n)]
        for i, q in enumerate(qubits):
            xs[q], zs[q] = images[i], images[len(qubits) + i]
        self._rows = Frame(self._n, tuple(xs), tuple(zs)).nest(self.frame)

    def turn(self, axis: Axis, angle: float, q: int) -> None:
        """Rotate the core, which first grows if the axis anticommutes with a stabilizer."""
        pauli = st.hermitian(axis[0] << q, axis[1] << q)
        if width(self.ket) >= _TIDY_FROM and self._leaves_core(pauli):
            self.tidy()
        if self._leaves_core(pauli):
            self._grow(pauli)
        inner = Coordinates(self.frame)(pauli)
        assert inner is not None
        moved = apply_string(self.ket, inner)
        self.ket = math.cos(angle / 2) * self.ket - 1j * math.sin(angle / 2) * moved

    def _leaves_core(self, pauli: st.String) -> bool:
        return any(st.anticommute(pauli, s) for s in self.frame.stabilizers)

    def _grow(self, pauli: st.String) -> None:
        frame = self.frame
        if len(frame.xs) == _MAX_CORE:
            raise Declined(f"its rotations reach more than {_MAX_CORE} qubits")
        pivot = next(s for s in frame.stabilizers if st.anticommute(pauli, s))
        others = tuple(
            st.times(s, pivot) if st.anticommute(pauli, s) else s
            for s in frame.stabilizers
            if s is not pivot
        )
        x, z = (
            sum(st.anticommute(pauli, s) << j for j, s in enumerate(part))
            for part in (frame.zs, frame.xs)
        )
        partner = st.times(pauli, frame.image(st.hermitian(x, z)))
        self._rows = Frame(self._n, (*frame.xs, partner), (*frame.zs, pivot), others)
        self.ket = np.concatenate([self.ket, np.zeros_like(self.ket)])

    def tidy(self) -> None:
        """Take stabilizers that the rotations have restored out of the core."""
        frame = self.frame
        inner, self.ket, _ = shrink(self.ket / np.linalg.norm(self.ket), _MAX_CORE)
        self._rows = frame.nest(inner)

    def noise(self, transfer: Floats, qubits: Sequence[int]) -> None:
        """Decline: the core is a ket."""
        raise Declined("it is noisy")

    def assume_fair_coin(self, qubit: int) -> None:
        """Do nothing: noise has been declined by now."""
