"""Shots of a circuit of Clifford gates, rotations and Pauli noise, drawn many at a time.

A shot's state is F C |ψ>|0...0>. The Clifford C is the same in every shot, and is worked out once.
The Pauli F holds the shot's faults. The ket ψ of the *core* gains a qubit at some rotations, and
loses one at some measurements. Clifft (arXiv:2604.27058) factors its states in the same way. Here
all shots with the same ψ share it, and under weak noise most do.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..circuits.lowering import Lowering
from ..circuits.steps import Branch, Channel, Select, Step, without_noise
from ..errors import InputError, LimitError
from ..foreign import NoiseModel, QuantumCircuit
from ..pauli import strings as st
from ..pauli.dense import Complexes
from ..pauli.frame import plain_frame
from ..pauli.indexing import Floats, Ints
from ..pauli.strings import String
from .clifford_machine import MAX_CORE, Axis, CliffordMachine, Z, pauli_chances, pauli_eigenvalues
from .kets import apply_string, without_pivot
from .outcome import Declined

Bits = NDArray[np.bool_]
Words = NDArray[np.uint64]
#: Takes the number of shots and a random generator. Row s of its result holds the bits of shot s.
Draw = Callable[[int, np.random.Generator], NDArray[np.uint8]]

# The most amplitudes, or words of Paulis, that a batch of shots holds.
_BATCH = 2**22


def sampler(circuit: QuantumCircuit, noise_model: NoiseModel | None = None) -> Draw | None:
    """Return a function that draws shots of all classical bits, or ``None`` if none applies."""
    try:
        lowering = Lowering(circuit, noise_model)
        steps = lowering.steps(circuit.data)
        steps.append(Select(0, reads=(1 << circuit.num_clbits) - 1))
        lowering.check(steps, warn=False)
        program = _Program(steps[:-1], range(circuit.num_qubits))
    except (Declined, InputError):
        return None

    def draw(shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        size = max(1, _BATCH // max(1 << program.widest_core, program.num_words))
        bits = np.zeros((shots, circuit.num_clbits), dtype=np.uint8)
        for start in range(0, shots, size):
            batch = bits[start : start + size]
            batch[:] = program.bits(_Shots(len(batch), program, rng), circuit.num_clbits)
        return bits

    return draw


def reference_bits(steps: Sequence[Step], wires: Sequence[int]) -> int:
    """Return the bits of the noiseless run that takes each likelier outcome, and 0 on a tie.

    Raises:
        LimitError: If the steps are no Clifford circuit with few rotations.
    """
    try:
        program = _Program(without_noise(steps), wires)
    except Declined as declined:
        raise LimitError(f"the circuit's noiseless run cannot be found: {declined}") from None
    count = max((step.writes.bit_length() for step in steps), default=0)
    return st.from_rows(program.bits(_Shots(1, program, None), count))[0]


class _Shots:
    """A batch of shots. Without a random generator, each measurement has its likelier outcome."""

    def __init__(self, count: int, program: "_Program", rng: np.random.Generator | None) -> None:
        self.count, self._rng = count, rng
        self._paulis = np.zeros((program.num_words, count), dtype=np.uint64)
        self._kets: Complexes = np.ones((1, 1), dtype=np.complex128)
        self._ket_of: Ints = np.zeros(count, dtype=np.int64)
        self.outcomes: dict[int, Bits] = {}  # by spare qubit

    def _flipped(self, swapped: Words) -> Bits:
        """Whether each shot's Pauli anticommutes with a string."""
        used = np.flatnonzero(swapped)
        both = np.bitwise_xor.reduce(self._paulis[used] & swapped[used, None], axis=0)
        return np.bitwise_count(both) & 1 > 0

    def _split(self, bits: Bits) -> tuple[Ints, Floats]:
        """Give a ket to each pair of an old ket and a bit that occurs. Return those, as signs."""
        pairs = 2 * self._ket_of + bits
        present = np.bincount(pairs) > 0
        self._ket_of = (np.cumsum(present) - 1)[pairs]
        old, bit = np.divmod(np.flatnonzero(present), 2)
        return old, 1.0 - 2 * bit[:, None]

    def rotate(self, swapped: Words, on_core: String, angle: float, size: int) -> None:
        """Apply exp(-iθP/2), with -θ where the shot's Pauli anticommutes with P."""
        old, signs = self._split(self._flipped(swapped))
        kets = np.pad(self._kets[old], ((0, 0), (0, size - self._kets.shape[1])))
        turned = apply_string(kets, on_core)
        self._kets = math.cos(angle / 2) * kets - 1j * math.sin(angle / 2) * signs * turned

    def measure(self, spare: int, swapped: Words, on_core: String | None, mend: Words) -> None:
        """Measure P, which is a fair coin if it leaves the core. ``mend`` takes P = -1 to P = 1."""
        means: Floats = np.zeros(1)
        if on_core is not None:
            moved = apply_string(self._kets, on_core)
            means = np.einsum("ij,ij->i", self._kets.conj(), moved).real[self._ket_of]
        flipped = self._flipped(swapped)
        chances = (1 - np.where(flipped, -means, means)) / 2
        threshold = 0.5 + 1e-9 if self._rng is None else self._rng.random(self.count)
        self.outcomes[spare] = chances > threshold
        minus = self.outcomes[spare] ^ flipped
        used = np.flatnonzero(mend)
        self._paulis[used] ^= mend[used, None] * minus
        if on_core is not None and on_core[:2] != (0, 0):
            old, signs = self._split(minus)
            kets = without_pivot(self._kets[old] + signs * moved[old], on_core)
            self._kets = kets / np.linalg.norm(kets, axis=1, keepdims=True)

    def fault(self, generators: Words, chances: Floats, when: tuple[int, int] | None) -> None:
        """Draw a Pauli by its index. With ``when``, only where that spare qubit had that value."""
        assert self._rng is not None
        total = chances[1:].sum()
        count = self._rng.binomial(self.count, min(total, 1.0))
        if not count:
            return
        hit = self._rng.choice(self.count, count, replace=False)
        if when is not None:
            hit = hit[self.outcomes[when[0]][hit] == when[1]]
        indices = 1 + self._rng.choice(len(chances) - 1, len(hit), p=chances[1:] / total)
        for place, (x, z) in enumerate(generators.reshape(-1, 2, len(self._paulis))):
            self._paulis[:, hit] ^= np.stack([0 * x, x, x ^ z, z], 1)[:, indices >> 2 * place & 3]


class _Program(CliffordMachine):
    """Turns steps into operations on shots. ``_xs`` and ``_zs`` are C's images, from the start."""

    def __init__(self, steps: Sequence[Step], wires: Sequence[int]) -> None:
        super().__init__(steps, wires)
        self.num_words, self.widest_core = 1 + self.num_qubits // 32, 0
        plain = plain_frame(self.num_qubits)
        self._xs, self._zs = list(plain.xs), list(plain.zs)
        self._core: list[int] = []
        self._reached = 0  # the qubits from this one on are untouched
        self._chances: dict[bytes, Floats] = {}
        self._operations: list[Callable[[_Shots], None]] = []
        self.run(lambda: None, read=-1)

    def bits(self, shots: _Shots, num_bits: int) -> Bits:
        """Run a batch of shots, and return a row of classical bits for each."""
        for operation in self._operations:
            operation(shots)
        rows = np.zeros((num_bits, shots.count), dtype=bool)
        for bit, row in enumerate(rows):
            spares, row[:] = self.parity(1 << bit)
            for spare in st.bits(spares):
                row ^= shots.outcomes[spare]
        return rows.T

    def _words(self, x: int, z: int) -> Words:
        packed = (x | z << self.num_qubits).to_bytes(8 * self.num_words, "little")
        return np.frombuffer(packed, dtype=np.uint64)

    def _located(self, pauli: String) -> tuple[String, int | None]:
        """Return what a string is on the core, and a qubit outside the core that it flips."""
        self._reached = max(self._reached, (pauli[0] | pauli[1]).bit_length())
        x, z = (
            sum(1 << q for q in range(self._reached) if st.anticommute(pauli, side[q]))
            for side in (self._zs, self._xs)
        )
        phase = pauli[2] - st.product(self._zs, z, st.product(self._xs, x))[2]
        outside = next((q for q in st.bits(x) if q not in self._core), None)
        return st.gathered((x, z, phase & 3), self._core), outside

    def _isolate(self, pauli: String, partner: String, qubit: int) -> None:
        """Make a string the Z of a qubit, whose X is ``partner``, by mending all other qubits."""
        for side in (self._xs, self._zs):
            for q in range(self._reached):
                if st.anticommute(pauli, side[q]):
                    side[q] = st.times(side[q], partner)
        self._xs[qubit], self._zs[qubit] = partner, pauli

    def apply_rotation(self, axis: Axis, angle: float, qubit: int) -> None:
        """Add a rotation. One that flips a qubit outside the core brings it in."""
        pauli = self.from_start(axis, qubit)
        on_core, outside = self._located(pauli)
        if outside is not None:
            if len(self._core) == MAX_CORE:
                raise Declined(f"its rotations reach more than {MAX_CORE} qubits")
            stabilizer = self._zs[outside]
            self._isolate(pauli, stabilizer, outside)
            self._xs[outside], self._zs[outside] = pauli, stabilizer
            on_core = (1 << len(self._core), 0, 0)
            self._core.append(outside)
            self.widest_core = max(self.widest_core, len(self._core))
        swapped, size = self._words(pauli[1], pauli[0]), 1 << len(self._core)
        self._operations.append(lambda shots: shots.rotate(swapped, on_core, angle, size))

    def settle(self, spare: int) -> None:
        """Add the measurement of a spare qubit. If it acts on the core, that loses a qubit."""
        pauli = self.from_start(Z, spare)
        on_core, outside = self._located(pauli)
        x, z, _ = on_core
        mend = st.IDENTITY
        if outside is not None or x or z:
            pivot = self._core.pop((x or z).bit_length() - 1) if outside is None else outside
            mend = self._zs[pivot] if x or outside is not None else self._xs[pivot]
            self._isolate(pauli, mend, pivot)
        swapped, words = self._words(pauli[1], pauli[0]), self._words(*mend[:2])
        inside = on_core if outside is None else None
        self._operations.append(lambda shots: shots.measure(spare, swapped, inside, words))

    def _fault(self, chances: Floats, qubits: Sequence[int], when: tuple[int, int] | None) -> None:
        strings = (side[q] for q in qubits for side in (self.tracker.xs, self.tracker.zs))
        generators = np.array([self._words(x, z) for x, z, _ in strings])
        self._operations.append(
            partial(_Shots.fault, generators=generators, chances=chances, when=when)
        )

    def noise(
        self,
        source: Step,
        transfer: Floats,
        qubits: Sequence[int],
        when: tuple[int, int] | None = None,
    ) -> None:
        """Add the faults of a Pauli channel."""
        key = transfer.tobytes()
        if key not in self._chances:
            self._chances[key] = np.maximum(pauli_chances(pauli_eigenvalues(transfer)), 0)
        self._fault(self._chances[key], qubits, when)

    def misread(self, source: Step, readout: Floats, spare: int) -> None:
        """Flip a measured spare qubit with a chance that depends on its value, and read it anew."""
        for value in (0, 1):
            flip = readout[value, 1 - value]
            self._fault(np.array([1 - flip, flip, 0, 0]), [spare], (spare, value))
        self.settle(spare)

    def branch_noise(self, step: Branch, control: int) -> None:
        """Add each case's faults where it ran. The control is 0 where the last case did."""
        self.settle(control)
        for number, case in enumerate(reversed(step.cases)):
            for inner in case:
                if isinstance(inner, Channel):
                    self.noise(inner, inner.transfer(), self.qubits_of(inner), (control, number))
