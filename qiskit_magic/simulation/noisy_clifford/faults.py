"""The rotations and the faults of a circuit, with every Clifford gate moved to its end."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import Clifford

from ...circuits.steps import Step
from ...pauli import strings as st
from ...pauli.dense import apply_matrix
from ...pauli.frame import Frame
from ...pauli.indexing import Floats
from ...pauli.strings import String
from ...tolerances import NEGLIGIBLE
from ..clifford_machine import NOT_PAULI, Axis, CliffordMachine, X, Y, Z, is_pauli_channel
from ..outcome import Declined

#: The most rotations. Each takes a bit of a path's 62-bit label, and may double the paths.
MAX_ROTATIONS = 38

# Entry [p, q] is -1 where the one-qubit Paulis p and q anticommute.
_SIGNS = np.array([[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
# An eigenvalue of 0 needs an infinite rate. This one is 0 to rounding.
_LEAST_EIGENVALUE = 1e-16
_LEAST_RATE = 1e-15
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class PauliChannel:
    """A Pauli gate, followed by each Pauli f a Poisson number of times, with a rate r_f.

    The eigenvalue on a Pauli P is exp(-2 Σ r_f), summed over the f that anticommute with P. So a
    fault of probability p has the rate -ln(1 - 2p)/2. A rate may be negative.

    Attributes:
        certain: The index of the gate: the likeliest Pauli, which is most often the identity.
        rates: The rate of each Pauli's index, where it is not 0.
    """

    certain: int
    rates: list[tuple[int, float]]

    @classmethod
    def from_transfer(cls, transfer: Floats) -> "PauliChannel":
        """Read a Pauli transfer matrix, or raise ``Declined``."""
        eigenvalues = np.diag(transfer)
        if not is_pauli_channel(transfer):
            raise Declined(NOT_PAULI)
        if not abs(eigenvalues[0] - 1) <= NEGLIGIBLE:
            raise Declined("one of its channels loses probability")
        chances = _transform(eigenvalues)
        certain = int(np.argmax(chances >= chances.max() - NEGLIGIBLE))
        eigenvalues = eigenvalues * _transform(np.eye(len(transfer))[certain])
        rates = _transform(np.log(np.maximum(eigenvalues, _LEAST_EIGENVALUE))) / len(transfer)
        if eigenvalues.min() < -NEGLIGIBLE or rates[1:].min() < -1:
            raise Declined("one of its channels is too strong to be a product of rare faults")
        found = np.flatnonzero(np.abs(rates[1:]) > _LEAST_RATE) + 1
        return cls(certain, list(zip(found.tolist(), rates[found].tolist(), strict=True)))


def _transform(values: Floats) -> Floats:
    """Return for each Pauli the sum of the values, with a minus on those that anticommute."""
    tensor = values.reshape((4,) * (len(values).bit_length() // 2))
    for axis in range(tensor.ndim):
        tensor = apply_matrix(tensor, _SIGNS, [axis])
    return tensor.ravel()


class FaultyCircuit(CliffordMachine):
    """Keeps C† X C and C† Z C of each qubit, where C is all the Clifford gates so far.

    Attributes:
        rotations: The axis, seen from the start, and the angle of each rotation in turn.
    """

    def __init__(self, steps: Sequence[Step], wires: Sequence[int]) -> None:
        super().__init__(steps, wires)
        self._xs: list[String] = [(1 << q, 0, 0) for q in range(self.num_qubits)]
        self._zs: list[String] = [(0, 1 << q, 0) for q in range(self.num_qubits)]
        self.rotations: list[tuple[String, float]] = []
        self._channels: dict[bytes, PauliChannel] = {}
        self._coins: list[int] = []
        # Each noisy place: its channel, its width, and the number of rotations before it.
        self._places: list[tuple[PauliChannel, int, int]] = []
        self._generators: list[String] = []  # the X and the Z of each qubit of each place

    def word(self, letters: str, qubit: int) -> None:
        """Apply H and S gates. S† X S is -iXZ."""
        x, z = self._xs[qubit], self._zs[qubit]
        for letter in letters:
            x, z = (z, x) if letter == "h" else (st.times((0, 0, 3), st.times(x, z)), z)
        self._xs[qubit], self._zs[qubit] = x, z

    def cx(self, control: int, target: int) -> None:
        """Apply CX."""
        self._xs[control] = st.times(self._xs[control], self._xs[target])
        self._zs[target] = st.times(self._zs[control], self._zs[target])

    def clifford(self, clifford: Clifford, qubits: Sequence[int]) -> None:
        """Apply a whole tableau at once."""
        rows = st.from_tableau(clifford.adjoint().tableau)
        images = [self.at_start(st.scattered(row, qubits)) for row in rows]
        for i, qubit in enumerate(qubits):
            self._xs[qubit], self._zs[qubit] = images[i], images[len(qubits) + i]

    def turn(self, axis: Axis, angle: float, qubit: int) -> None:
        """Note a rotation. One that directly follows another about the same axis joins it."""
        string = self.at_start(st.hermitian(axis[0] << qubit, axis[1] << qubit))
        undisturbed = not self._places or self._places[-1][2] < len(self.rotations)
        if self.rotations and undisturbed and self.rotations[-1][0] == string:
            self.rotate(axis, self.rotations.pop()[1] + angle, qubit)
        elif len(self.rotations) == MAX_ROTATIONS:
            raise Declined(f"it has noise and more than {MAX_ROTATIONS} rotations")
        else:
            self.rotations.append((string, angle))

    def noise(self, transfer: Floats, qubits: Sequence[int]) -> None:
        """Note the faults of a Pauli channel."""
        if (channel := self._channels.get(key := transfer.tobytes())) is None:
            channel = self._channels[key] = PauliChannel.from_transfer(transfer)
        for place, qubit in enumerate(qubits):
            if digit := channel.certain >> 2 * place & 3:
                self.rotate((X, Y, Z)[digit - 1], np.pi, qubit)
        if channel.rates:
            self._places.append((channel, len(qubits), len(self.rotations)))
            self._generators += [side[qubit] for qubit in qubits for side in (self._xs, self._zs)]

    def assume_fair_coin(self, qubit: int) -> None:
        """Note where the qubit's Z has an X, seen from the start."""
        self._coins.append(self._zs[qubit][0])

    def check_coins(self, target: Frame) -> None:
        """Decline unless the conditions of noisy branches are fair coins, unseen by the target.

        Noise under a condition is its mean over both cases, plus a term with the condition's Z. On
        |0...0> that term is 0 unless the target and the rotations can cancel the X part of that Z.
        """
        span = st.Echelon(self.num_qubits)
        for x, _, _ in (*target.xs, *target.zs, *target.stabilizers) if self._coins else ():
            span.add(x)
        for (x, _, _), _ in self.rotations:
            span.add(x)
        if any(span.add(coin) is not None for coin in self._coins):
            raise Declined(
                "it has noise under a condition that is not an independent fair coin, as the "
                "outcomes of a teleportation are"
            )

    def at_start(self, string: String) -> String:
        """Return C† P C."""
        x, z, e = string
        return st.product(self._zs, z, st.product(self._xs, x, (0, 0, e)))

    def noiseless_frame(self) -> Frame:
        """Return the frame of |0...0> whose core holds the rotations.

        Its core is |0...0> too. The rotations reach the core's qubits in their order.
        """
        xs: list[String] = []
        zs: list[int] = []
        stabilizers = [1 << q for q in range(self.num_qubits)]
        for (x, _, _), _ in self.rotations:
            if pivot := next((z for z in stabilizers if (z & x).bit_count() & 1), 0):
                stabilizers.remove(pivot)
                stabilizers, zs = (
                    [z ^ pivot * ((z & x).bit_count() & 1) for z in part]
                    for part in (stabilizers, zs)
                )
                xs.append((x, 0, 0))
                zs.append(pivot)
        images, fixed = (tuple((0, z, 0) for z in part) for part in (zs, stabilizers))
        return Frame(self.num_qubits, tuple(xs), images, fixed)

    def flips(self, observables: Sequence[String]) -> dict[int, float]:
        """Return the total rate of the faults that flip each set of signs.

        The lowest bits of a key are the rotations, of which a fault reverses only later ones. The
        bits above them are the observables.
        """
        n = self.num_qubits
        columns = [axis for axis, _ in self.rotations] + list(observables)
        if not columns:
            return {}
        swapped = st.to_rows((z | x << n for x, z, _ in columns), 2 * n).T.astype(np.float32)
        patterns: list[int] = []
        for start in range(0, len(self._generators), _ROWS_AT_ONCE):
            some = self._generators[start : start + _ROWS_AT_ONCE]
            rows = st.to_rows((st.to_vector(s, n) for s in some), 2 * n).astype(np.float32)
            patterns += st.from_rows((rows @ swapped).astype(np.int32) & 1 > 0)
        generators, total = iter(patterns), dict[int, float]()
        for channel, size, earlier in self._places:
            table = [0]
            for _ in range(size):
                x, z = (next(generators) >> earlier << earlier for _ in range(2))
                table = [letter ^ lower for letter in (0, x, x ^ z, z) for lower in table]
            for index, rate in channel.rates:
                total[table[index]] = total.get(table[index], 0.0) + rate
        return {key: rate for key, rate in total.items() if key and abs(rate) > _LEAST_RATE}
