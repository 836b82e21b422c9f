"""Noiseless circuits of any width with few rotations, as a Clifford frame around a small ket.

Clifford gates move only the frame. A rotation about a Pauli that commutes with all stabilizers
acts on the core; any other one turns a stabilizer into one more qubit of the core.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.quantum_info import Clifford, Operator

from ..circuits.lowering import definition_of, is_standard, lower
from ..circuits.noise import STANDARD
from ..circuits.steps import Measure, Reset, Step, Unitary
from ..pauli import strings as st
from ..pauli.dense import Complexes, width
from ..pauli.frame import Coordinates, Frame
from ..tolerances import NEGLIGIBLE
from .kets import apply_string, shrink

# The core may grow to this size on the way. From _TIDY_FROM on, new stabilizers are sought.
_MAX_CORE = 16
_TIDY_FROM = 9

_WORDS = {
    "h": "h",
    "s": "s",
    "z": "ss",
    "sdg": "sss",
    "x": "hssh",
    "y": "sshssh",
    "sx": "hsh",
    "sxdg": "hsssh",
}
_AXES = {"rz": (0, 1), "p": (0, 1), "u1": (0, 1), "rx": (1, 0), "ry": (1, 1)}
_QUARTER_TURNS = {(0, 1): "s", (1, 0): "hsh", (1, 1): "ssh"}


class TooMuchMagic(Exception):
    """The circuit is not close enough to a Clifford one for this method."""


@cache
def _standard_parts(name: str) -> list[Step]:
    return lower(STANDARD[name].definition)


class _Simulation:
    """The frame is held by rows for rotations, and by one integer a qubit for Clifford gates."""

    def __init__(self, num_qubits: int) -> None:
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
        if not letters:
            return
        self._by_columns()
        x, z, (low, high) = self._x[q], self._z[q], self._phase
        for letter in letters:
            if letter == "h":
                x, z, high = z, x, high ^ x & z
            else:
                z, low, high = z ^ x, low ^ x, high ^ low & x
        self._x[q], self._z[q], self._phase = x, z, [low, high]

    def cx(self, control: int, target: int) -> None:
        self._by_columns()
        self._x[target] ^= self._x[control]
        self._z[control] ^= self._z[target]

    def clifford(self, clifford: Clifford, qubits: Sequence[int]) -> None:
        images = [st.scattered(row, qubits) for row in st.from_tableau(clifford.tableau)]
        xs = [(1 << q, 0, 0) for q in range(self._n)]
        zs = [(0, 1 << q, 0) for q in range(self._n)]
        for i, q in enumerate(qubits):
            xs[q], zs[q] = images[i], images[len(qubits) + i]
        self._rows = Frame(self._n, tuple(xs), tuple(zs)).nest(self.frame)

    def rotate(self, axis: tuple[int, int], angle: float, q: int) -> None:
        """Apply exp(-i angle P / 2), where P has these X and Z bits on one qubit."""
        turns = round(2 * angle / math.pi)
        if abs(angle - turns * math.pi / 2) <= NEGLIGIBLE:
            self.word(_QUARTER_TURNS[axis] * (turns % 4), q)
            return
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
            raise TooMuchMagic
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

    def gate(self, step: Unitary, qubits: Sequence[int]) -> None:
        operation = step.operation
        name = operation.name if is_standard(operation) else ""
        if name in _WORDS:
            self.word(_WORDS[name], qubits[0])
        elif name == "cx":
            self.cx(*qubits)
        elif name in ("t", "tdg"):
            self.rotate((0, 1), math.pi / 4 if name == "t" else -math.pi / 4, qubits[0])
        elif name in _AXES:
            self.rotate(_AXES[name], float(operation.params[0]), qubits[0])
        elif name == "u":
            for axis, angle in _euler(*map(float, operation.params)):
                self.rotate(axis, angle, qubits[0])
        elif isinstance(operation, Clifford):
            self.clifford(operation, qubits)
        else:
            for part in _standard_parts(name) if name and not operation.params else _parts(step):
                if not isinstance(part, Unitary):
                    raise TooMuchMagic
                self.gate(part, [qubits[q] for q in part.qubits])


def _euler(theta: float, phi: float, lam: float) -> Iterator[tuple[tuple[int, int], float]]:
    """Yield the rotations of a U gate. At the poles its two Z rotations are one."""
    if abs(math.sin(theta / 2)) <= NEGLIGIBLE:
        phi, lam = phi + lam, 0
    elif abs(math.cos(theta / 2)) <= NEGLIGIBLE:
        phi, lam = phi - lam, 0
    yield from (((0, 1), lam), ((1, 1), theta), ((0, 1), phi))


def _parts(step: Unitary) -> list[Step]:
    """Take a gate apart, unless its definition only approximates its matrix, as synthesis may."""
    definition: Any = definition_of(step.operation)
    if not is_standard(step.operation):
        wanted, made = step.matrix(), Operator(definition).data
        if step.prepares is not None:
            wanted, made = wanted[:, 0], made[:, 0]
        phase = np.exp(1j * np.angle(np.vdot(made, wanted)))
        if np.abs(made * phase - wanted).max() > NEGLIGIBLE:
            raise TooMuchMagic
    return lower(definition)


def simulate_near_clifford(
    steps: Sequence[Step], wires: Sequence[int], tick: Callable[[], None]
) -> tuple[Frame, Complexes]:
    """Return the frame and the core's ket after gates, resets and unread measurements.

    The frame's qubits are ``wires``, and then one for each reset or measurement, which holds what
    that step discards.

    Raises:
        TooMuchMagic: If the core grows too large, or a step is of another kind.
    """
    if not all(isinstance(step, Unitary | Reset | Measure) for step in steps):
        raise TooMuchMagic
    position = {qubit: i for i, qubit in enumerate(wires)}
    spare = len(wires)
    simulation = _Simulation(spare + sum(not isinstance(step, Unitary) for step in steps))
    for step in steps:
        tick()
        qubits = [position[qubit] for qubit in step.qubits]
        if isinstance(step, Unitary):
            simulation.gate(step, qubits)
            continue
        if isinstance(step, Measure) and step.noise:
            raise TooMuchMagic
        simulation.cx(qubits[0], spare)
        if isinstance(step, Reset):
            simulation.cx(spare, qubits[0])
        spare += 1
    simulation.tidy()
    return simulation.frame, simulation.ket
