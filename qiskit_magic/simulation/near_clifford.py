"""Noiseless circuits of any width with few rotations, as a Clifford frame around a small ket.

A rotation about a Pauli P that commutes with all stabilizers acts on the core, as
exp(-iθP/2) = cos(θ/2) - i sin(θ/2) P. Any other one first turns a stabilizer into one more qubit of
the core.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from qiskit.quantum_info import Clifford

from ..circuits.steps import Step
from ..pauli import strings as st
from ..pauli.dense import Complexes, width
from ..pauli.frame import CliffordTracker, Coordinates, Frame
from .clifford_machine import MAX_CORE, Axis, CliffordMachine, with_axis_in_core, zero_frame
from .kets import apply_string, shrink
from .outcome import Declined
from .projection import mapped

# From this size of the core on, new stabilizers are sought before it grows.
_SHRINK_FROM = 9


class NearClifford(CliffordMachine):
    """Holds the core's ket, its frame as seen from the start, and the inverse of each Clifford."""

    def __init__(self, steps: Sequence[Step], wires: Sequence[int]) -> None:
        super().__init__(steps, wires)
        self._ket: Complexes = np.ones(1, dtype=np.complex128)
        self._frame = zero_frame(self.num_qubits)
        self._backwards = CliffordTracker(self.num_qubits)
        self._inverses: list[Callable[[], None]] = []

    def word(self, letters: str, qubit: int) -> None:
        """Apply H and S gates, from left to right."""
        super().word(letters, qubit)
        inverse = letters[::-1].replace("s", "sss").replace("ssss", "")
        self._inverses.append(partial(self._backwards.word, inverse, qubit))

    def cx(self, control: int, target: int) -> None:
        """Apply CX."""
        super().cx(control, target)
        self._inverses.append(partial(self._backwards.cx, control, target))

    def clifford(self, clifford: Clifford, qubits: Sequence[int]) -> None:
        """Apply a whole tableau at once."""
        super().clifford(clifford, qubits)
        rows = st.from_tableau(clifford.tableau)
        self._inverses.append(partial(self._backwards.apply, rows, qubits))

    def apply_rotation(self, axis: Axis, angle: float, qubit: int) -> None:
        """Rotate the core, which first grows if the axis anticommutes with a stabilizer."""
        pauli = self.from_start(axis, qubit)
        frame = with_axis_in_core(self._frame, pauli)
        if frame is not self._frame and width(self._ket) >= _SHRINK_FROM:
            self._shrink()
            frame = with_axis_in_core(self._frame, pauli)
        if len(frame.xs) > MAX_CORE:
            raise Declined(f"its rotations reach more than {MAX_CORE} qubits")
        ket = np.pad(self._ket, (0, 2 ** len(frame.xs) - len(self._ket)))
        on_core = Coordinates(frame)(pauli)
        assert on_core is not None
        turned = apply_string(ket, on_core)
        self._ket = math.cos(angle / 2) * ket - 1j * math.sin(angle / 2) * turned
        self._frame = frame

    def _shrink(self) -> None:
        """Take stabilizers that the rotations have restored out of the core."""
        inner, self._ket, _ = shrink(self._ket / np.linalg.norm(self._ket), MAX_CORE)
        self._frame = self._frame.nest(inner)

    def final_state(self) -> tuple[Frame, Complexes]:
        """Return the frame after all the Clifford gates, and the ket of its smallest core."""
        self._shrink()
        while self._inverses:
            self._inverses.pop()()
        return mapped(self._frame, self._backwards.conjugate_by_inverse), self._ket
