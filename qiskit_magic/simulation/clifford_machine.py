"""A circuit as Clifford gates, one-qubit rotations and Pauli noise, with nothing classical left.

A measurement copies its qubit to a spare one, and a reset swaps its qubit with one. Each classical
bit is then a parity of spare qubits. Feed-forward is a gate that such a parity controls, and
post-selection checks a product of their Zs. The spare qubits are traced out at the end, which
averages over the outcomes.

Every Clifford gate is moved to the end, by C† exp(-iθP/2) C = exp(-iθ C†PC/2). What is left are
rotations and faults about Pauli strings *as seen from the start*, which act on |0...0>. Clifft
(arXiv:2604.27058) compiles circuits in the same way.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
from qiskit.quantum_info import Clifford, Operator

from ..circuits.lowering import lower
from ..circuits.operations import STANDARD, definition_of, is_standard
from ..circuits.steps import Branch, Channel, Measure, Reset, Select, Step, Store, Unitary, walk
from ..pauli import strings as st
from ..pauli.frame import CliffordTracker, Frame, plain_frame
from ..pauli.indexing import Floats, anticommute
from ..tolerances import NEGLIGIBLE
from .outcome import Declined, Tick, never_accepted

#: The X bit and the Z bit of a one-qubit Pauli.
Axis = tuple[int, int]
X, Y, Z = (1, 0), (1, 1), (0, 1)

_ROTATIONS = {
    "x": (X, math.pi),
    "y": (Y, math.pi),
    "z": (Z, math.pi),
    "s": (Z, math.pi / 2),
    "sdg": (Z, -math.pi / 2),
    "sx": (X, math.pi / 2),
    "sxdg": (X, -math.pi / 2),
    "t": (Z, math.pi / 4),
    "tdg": (Z, -math.pi / 4),
}
_AXES = {"rz": Z, "p": Z, "u1": Z, "rx": X, "ry": Y}
# Zero to three quarter turns about each axis, as H and S gates from left to right.
_WORDS = {
    Z: ("", "s", "ss", "sss"),
    X: ("", "hsh", "hssh", "hsssh"),
    Y: ("", "ssh", "sshssh", "hss"),
}
# A frame of n qubits takes n² bits, and n² steps to compare with another.
_MAX_QUBITS = 10_000
#: The most qubits that rotations may reach at a time, where they are held as a ket.
MAX_CORE = 16

NOT_PAULI = "its noise is not Pauli noise"


class _Gates(ABC):
    """Takes any gate apart into the few that a subclass knows."""

    @abstractmethod
    def hadamard(self, qubit: int) -> None:
        """Apply H."""

    @abstractmethod
    def rotate(self, axis: Axis, angle: float, qubit: int) -> None:
        """Apply exp(-i angle P / 2)."""

    @abstractmethod
    def cx(self, control: int, target: int) -> None:
        """Apply CX."""

    def clifford(self, clifford: Clifford, qubits: Sequence[int]) -> None:
        """Apply any Clifford."""
        self._parts(lower(clifford.to_circuit()), qubits)

    def gate(self, step: Unitary, qubits: Sequence[int]) -> None:
        """Apply a step's gate, up to its global phase."""
        operation = step.operation
        name = operation.name if is_standard(operation) else ""
        if name == "h":
            self.hadamard(qubits[0])
        elif name == "cx":
            self.cx(*qubits)
        elif name in _ROTATIONS:
            self.rotate(*_ROTATIONS[name], qubits[0])
        elif name in _AXES:
            self.rotate(_AXES[name], float(operation.params[0]), qubits[0])
        elif name == "u":
            for axis, angle in _euler(*map(float, operation.params)):
                self.rotate(axis, angle, qubits[0])
        elif isinstance(operation, Clifford):
            self.clifford(operation, qubits)
        elif name and not operation.params:
            self._parts(_standard_parts(name), qubits)
        else:
            self._parts(_exact_parts(step), qubits)

    def _parts(self, parts: Sequence[Step], qubits: Sequence[int]) -> None:
        for part in parts:
            if not isinstance(part, Unitary):
                raise Declined("one of its gates is defined by steps that are no gates")
            self.gate(part, [qubits[q] for q in part.qubits])


class CliffordMachine(_Gates):
    """Runs steps on ``wires``, which become qubits 0, 1, ..., and on spare qubits after them."""

    def __init__(self, steps: Sequence[Step], wires: Sequence[int]) -> None:
        self._steps = steps
        self._position = {wire: qubit for qubit, wire in enumerate(wires)}
        spares = sum(isinstance(step, Measure | Reset | Branch) for step in steps)
        self.num_qubits = len(wires) + spares
        if self.num_qubits > _MAX_QUBITS:
            raise Declined(f"its qubits, measurements and resets are over {_MAX_QUBITS:,}")
        self.tracker = CliffordTracker(self.num_qubits)
        self._spares = iter(range(len(wires), self.num_qubits))
        self._parities: dict[int, tuple[int, int]] = {}  # each bit's spare qubits, and a constant
        self._checks: list[st.String] = []

    @abstractmethod
    def apply_rotation(self, axis: Axis, angle: float, qubit: int) -> None:
        """Apply a rotation that is no Clifford."""

    def noise(self, source: Step, transfer: Floats, qubits: Sequence[int]) -> None:
        """Apply the channel with this Pauli transfer matrix."""
        raise Declined("it is noisy")

    def misread(self, source: Step, readout: Floats, spare: int) -> None:
        """Apply a readout error, as a channel on the bit's spare qubit."""
        up, down = readout[0, 1], readout[1, 0]
        transfer = np.diag([1, 1, 1 - up - down, 1 - up - down])
        transfer[3, 0] = down - up
        self.noise(source, transfer, [spare])

    def begin(self, step: Unitary) -> None:
        """Note that a step's gate comes next."""

    def settle(self, spare: int) -> None:
        """Note that a spare qubit is classical from here on."""

    def branch_noise(self, step: Branch, control: int) -> None:
        """Apply the channels of a branch of Pauli gates, whose condition a spare qubit holds."""
        raise Declined("it is noisy")

    def track(self, gate: Callable[[CliffordTracker], None]) -> None:
        """Apply a Clifford gate to the tracker."""
        gate(self.tracker)

    def word(self, letters: str, qubit: int) -> None:
        """Apply H and S gates, from left to right."""
        self.track(lambda tracker: tracker.word(letters, qubit))

    def hadamard(self, qubit: int) -> None:
        """Apply H."""
        self.word("h", qubit)

    def cx(self, control: int, target: int) -> None:
        """Apply CX."""
        self.track(lambda tracker: tracker.cx(control, target))

    def clifford(self, clifford: Clifford, qubits: Sequence[int]) -> None:
        """Apply a whole tableau at once."""
        inverse = st.from_tableau(clifford.adjoint().tableau)
        self.track(lambda tracker: tracker.apply(inverse, qubits))

    def rotate(self, axis: Axis, angle: float, qubit: int) -> None:
        """Apply exp(-i angle P / 2)."""
        turns = round(2 * angle / math.pi)
        if abs(angle - turns * math.pi / 2) > NEGLIGIBLE:
            self.apply_rotation(axis, angle, qubit)
        elif turns % 4:
            self.word(_WORDS[axis][turns % 4], qubit)

    def from_start(self, axis: Axis, qubit: int) -> st.String:
        """Return a qubit's Pauli as seen from the start."""
        return self.tracker.conjugate_by_inverse(st.hermitian(axis[0] << qubit, axis[1] << qubit))

    def qubits_of(self, step: Step) -> list[int]:
        """Return the qubits that a step's wires have become."""
        return [self._position[wire] for wire in step.qubits]

    def parity(self, bits: int, constant: int = 0) -> tuple[int, int]:
        """Return the XOR of some classical bits as a mask of spare qubits, and a constant."""
        spares = 0
        for bit in st.bits(bits):
            mask, flip = self._parities.get(bit, (0, 0))
            spares, constant = spares ^ mask, constant ^ flip
        return spares, constant

    def run(self, tick: Tick, read: int = 0) -> None:
        """Apply every step. The bits ``read`` are wanted afterwards, with their readout error.

        Raises:
            Declined: If a step has no such form.
        """
        for step in self._steps:
            read |= step.reads
        for step in self._steps:
            tick()
            self._step(step, read)

    def target(self, num_kept: int, code: Frame | None) -> Frame:
        """Return the frame of the selection's checks, and of the first qubits or a code on them."""
        wanted = code or plain_frame(num_kept)
        return Frame(self.num_qubits, wanted.xs, wanted.zs, (*wanted.stabilizers, *self._checks))

    def _step(self, step: Step, read: int) -> None:
        qubits = self.qubits_of(step)
        if isinstance(step, Unitary):
            self.begin(step)
            self.gate(step, qubits)
        elif isinstance(step, Channel):
            self.noise(step, step.transfer(), qubits)
        elif isinstance(step, Reset):
            spare = next(self._spares)
            self.cx(qubits[0], spare)
            self.cx(spare, qubits[0])
            self.settle(spare)
        elif isinstance(step, Measure):
            for error in step.noise:
                self._step(error, read)
            spare = next(self._spares)
            self.cx(qubits[0], spare)
            self._parities[step.writes.bit_length() - 1] = 1 << spare, 0
            self.settle(spare)
            if step.readout is not None and step.writes & read:
                self.misread(step, step.readout, spare)
        elif isinstance(step, Store) and step.parities is not None:
            stored = [self.parity(*parity) for parity in step.parities]
            self._parities.update(zip(step.positions, stored, strict=True))
        elif isinstance(step, Branch):
            self._branch(step)
        elif isinstance(step, Select):
            self._select(step)
        else:
            raise Declined("it has a loop with a condition, or stores more than an XOR of bits")

    def _select(self, step: Select) -> None:
        """Add a check for each selected parity, unless the earlier ones decide it."""
        independent = st.Echelon(self.num_qubits)
        for bit in st.bits(step.reads):
            spares, minus = self.parity(1 << bit, step.values >> bit & 1)
            contradiction = independent.add(spares | minus << self.num_qubits)
            if contradiction is None:
                self._checks.append(st.hermitian(0, spares, minus))
            elif contradiction:
                raise never_accepted()

    def _branch(self, step: Branch) -> None:
        if step.parity is None:
            raise Declined("one of its conditions is neither one bit nor an XOR of bits")
        spares, constant = self.parity(*step.parity)
        control = next(self._spares)
        for spare in st.bits(spares):
            self.cx(spare, control)
        self.rotate(X, math.pi * constant, control)
        controlled = _Controlled(self, control)
        for case in step.cases:
            for inner in case:
                if isinstance(inner, Unitary):
                    self.begin(inner)
                    controlled.gate(inner, self.qubits_of(inner))
                elif not isinstance(inner, Channel):
                    raise Declined("it has more than gates under a condition")
            self.rotate(X, math.pi, control)
        if any(isinstance(inner, Channel) for inner in walk([step])):
            if not controlled.only_paulis:
                raise Declined("it has noise under a condition, on other than Pauli gates")
            self.branch_noise(step, control)


class _Controlled(_Gates):
    """Applies gates only where a spare qubit is 1. A phase on that qubit does not matter."""

    def __init__(self, machine: CliffordMachine, control: int) -> None:
        self._machine, self._control = machine, control
        self.only_paulis = True

    def hadamard(self, qubit: int) -> None:
        self.only_paulis = False
        self._machine.rotate(Y, math.pi / 4, qubit)
        self.rotate(X, math.pi, qubit)
        self._machine.rotate(Y, -math.pi / 4, qubit)

    def rotate(self, axis: Axis, angle: float, qubit: int) -> None:
        # A controlled Pauli that anticommutes with the axis reverses the second half turn.
        machine = self._machine
        self.only_paulis &= abs(math.remainder(angle, math.pi)) <= NEGLIGIBLE
        for half in (angle / 2, -angle / 2):
            machine.rotate(axis, half, qubit)
            if axis == X:
                machine.hadamard(qubit)
            machine.cx(self._control, qubit)
            if axis == X:
                machine.hadamard(qubit)

    def cx(self, control: int, target: int) -> None:
        raise Declined("it has a gate on several qubits under a condition")


def is_noisy(steps: Sequence[Step]) -> bool:
    """Whether any step is a channel, or a measurement with an error."""
    return any(
        isinstance(step, Channel)
        or (isinstance(step, Measure) and (bool(step.noise) or step.readout is not None))
        for step in walk(steps)
    )


def zero_frame(num_qubits: int) -> Frame:
    """Return the frame of |0...0>."""
    return Frame(num_qubits, (), (), plain_frame(num_qubits).zs)


def with_axis_in_core(frame: Frame, axis: st.String) -> Frame:
    """Return a frame of the same state, in whose core a rotation about a string stays.

    If the axis anticommutes with a stabilizer, that one becomes the Z of a new last qubit of the
    core, which is |0>. Otherwise the frame is returned as it is.
    """
    pivot = next((s for s in frame.stabilizers if st.anticommute(axis, s)), None)
    if pivot is None:
        return frame
    others = tuple(
        st.times(s, pivot) if st.anticommute(axis, s) else s
        for s in frame.stabilizers
        if s is not pivot
    )
    x, z = (
        sum(st.anticommute(axis, s) << j for j, s in enumerate(part))
        for part in (frame.zs, frame.xs)
    )
    partner = st.times(axis, frame.image(st.hermitian(x, z)))
    return Frame(frame.num_qubits, (*frame.xs, partner), (*frame.zs, pivot), others)


def pauli_eigenvalues(transfer: Floats, twirl: bool = False) -> Floats:
    """Return the diagonal of a Pauli channel's transfer matrix, or with ``twirl`` of any."""
    eigenvalues = np.diag(transfer)
    if not (twirl or np.abs(transfer - np.diag(eigenvalues)).max() <= NEGLIGIBLE):
        raise Declined(NOT_PAULI)
    if not abs(eigenvalues[0] - 1) <= NEGLIGIBLE:
        raise Declined("one of its channels loses probability")
    return eigenvalues


def pauli_chances(eigenvalues: Floats) -> Floats:
    """Return each Pauli's probability, p_P = Σ_Q ±λ_Q / 4^n, with minus where they anticommute."""
    paulis = np.arange(len(eigenvalues))
    return (1.0 - 2 * anticommute(paulis[:, None], paulis)) @ eigenvalues / len(paulis)


@cache
def _standard_parts(name: str) -> list[Step]:
    return lower(STANDARD[name].definition)


def _euler(theta: float, phi: float, lam: float) -> Iterator[tuple[Axis, float]]:
    """Yield the rotations of a U gate. At the poles its two Z rotations are one."""
    if abs(math.sin(theta / 2)) <= NEGLIGIBLE:
        phi, lam = phi + lam, 0
    elif abs(math.cos(theta / 2)) <= NEGLIGIBLE:
        phi, lam = phi - lam, 0
    yield from ((Z, lam), (Y, theta), (Z, phi))


def _exact_parts(step: Unitary) -> list[Step]:
    """Take a gate apart, unless its definition only approximates its matrix, as synthesis may."""
    definition = definition_of(step.operation)
    if not is_standard(step.operation):
        wanted, made = step.matrix(), Operator(definition).data
        if step.prepares is not None:
            wanted, made = wanted[:, 0], made[:, 0]
        phase = np.exp(1j * np.angle(np.vdot(made, wanted)))
        if np.abs(made * phase - wanted).max() > NEGLIGIBLE:
            raise Declined("one of its gates has no exact decomposition")
    return lower(definition)
