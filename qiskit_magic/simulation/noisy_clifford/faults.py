"""The rotations and the faults of a circuit, with every Clifford gate moved to its end."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ...circuits.steps import Branch, Channel, Step, Unitary
from ...pauli import strings as st
from ...pauli.frame import CliffordTracker, Frame
from ...pauli.indexing import Floats, anticommute
from ...pauli.strings import String
from ...tolerances import NEGLIGIBLE
from ..clifford_machine import (
    Axis,
    CliffordMachine,
    X,
    Y,
    Z,
    pauli_chances,
    pauli_eigenvalues,
    with_axis_in_core,
    zero_frame,
)
from ..maps import followed_by
from ..outcome import Declined, Tick, TooManyTerms
from ..variations import Rotation

# Each rotation takes a bit of a path's 62-bit label. A sweep takes more, between checks.
MAX_ROTATIONS, _MAX_BETWEEN_CHECKS = 38, 300

_MAX_NOISY_BRANCH = 4
# An eigenvalue of 0 needs an infinite rate. This one is 0 to rounding.
_LEAST_EIGENVALUE = 1e-16
LEAST_RATE = 1e-15
_NO_PROBES: Mapping[int, Iterable[int]] = MappingProxyType({})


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
    def from_eigenvalues(cls, eigenvalues: Floats) -> "PauliChannel":
        """Read the diagonal of a Pauli transfer matrix, or raise ``Declined``."""
        chances = pauli_chances(eigenvalues)
        certain = int(np.argmax(chances >= chances.max() - NEGLIGIBLE))
        eigenvalues = eigenvalues * (1.0 - 2 * anticommute(np.arange(len(chances)), certain))
        rates = pauli_chances(np.log(np.maximum(eigenvalues, _LEAST_EIGENVALUE)))
        if eigenvalues.min() < -NEGLIGIBLE or rates[1:].min() < -1:
            raise Declined("one of its channels is too strong to be a product of rare faults")
        found = np.flatnonzero(np.abs(rates[1:]) > LEAST_RATE) + 1
        return cls(certain, list(zip(found.tolist(), rates[found].tolist(), strict=True)))


class Place(NamedTuple):
    """A Pauli channel in the circuit.

    Attributes:
        channel: Its faults.
        qubits: Where it acts.
        earlier: The number of rotations before it.
        eigenvalues: The diagonal of its transfer matrix.
        without: What that becomes without each step that it stems from.
    """

    channel: PauliChannel
    qubits: Sequence[int]
    earlier: int
    eigenvalues: Floats
    without: dict[Step, Floats]


class FaultyCircuit(CliffordMachine):
    """Lists a circuit's rotations and faults. With ``twirl``, any channel gives its Pauli twirl.

    Attributes:
        rotations: The axis, seen from the start, and the angle of each rotation in turn.
        shares: For the number of each rotation that stems from a ``Rotation``, that step and the
            share of its angle.
    """

    def __init__(
        self, steps: Sequence[Step], wires: Sequence[int], has_checks: bool, tick: Tick, twirl: bool
    ) -> None:
        super().__init__(steps, wires)
        self._tick, self._twirl = tick, twirl
        self._max_rotations = _MAX_BETWEEN_CHECKS if has_checks else MAX_ROTATIONS
        self.rotations: list[tuple[String, float]] = []
        self._channels: dict[bytes, PauliChannel] = {}
        self._eigenvalues: dict[bytes, Floats] = {}
        self._coins: list[int] = []
        self.shares: dict[int, tuple[Step, float]] = {}
        self._gate: Step | None = None
        self._history: list[Place | Callable[[CliffordTracker], None]] = []
        self._before_noise = 0  # the number of rotations before the latest place

    def track(self, gate: Callable[[CliffordTracker], None]) -> None:
        """Apply a Clifford gate, and keep it for :meth:`places`."""
        super().track(gate)
        self._history.append(gate)

    def begin(self, step: Unitary) -> None:
        """Note the gate that the next rotations stem from."""
        self._gate = step

    def apply_rotation(self, axis: Axis, angle: float, qubit: int) -> None:
        """Note a rotation. One that directly follows another about the same axis joins it."""
        string = self.from_start(axis, qubit)
        is_fixed = len(self.rotations) - 1 not in self.shares
        if isinstance(self._gate, Rotation):
            self.shares[len(self.rotations)] = self._gate, angle / self._gate.operation.params[0]
            is_fixed = False
        if (
            self._before_noise < len(self.rotations)
            and is_fixed
            and self.rotations[-1][0] == string
        ):
            self.rotate(axis, self.rotations.pop()[1] + angle, qubit)
        elif len(self.rotations) == self._max_rotations:
            raise TooManyTerms(f"it has noise and more than {self._max_rotations} rotations")
        else:
            self.rotations.append((string, angle))

    def noise(self, source: Step, transfer: Floats, qubits: Sequence[int]) -> None:
        """Note the faults of a Pauli channel."""
        key = transfer.tobytes()
        if key not in self._eigenvalues:
            self._eigenvalues[key] = pauli_eigenvalues(transfer, self._twirl)
        self._place(self._eigenvalues[key], qubits, {source: np.ones(len(transfer))})

    def _place(
        self, eigenvalues: Floats, qubits: Sequence[int], without: dict[Step, Floats]
    ) -> None:
        key = eigenvalues.tobytes()
        if key not in self._channels:
            self._channels[key] = PauliChannel.from_eigenvalues(eigenvalues)
        channel = self._channels[key]
        for position, qubit in enumerate(qubits):
            digit = channel.certain >> 2 * position & 3
            if digit:
                self.rotate((X, Y, Z)[digit - 1], np.pi, qubit)
        if channel.rates or channel.certain:
            self._history.append(Place(channel, qubits, len(self.rotations), eigenvalues, without))
            self._before_noise = len(self.rotations)

    def branch_noise(self, step: Branch, control: int) -> None:
        """Apply the mean of both cases' noise. Pauli noise commutes with their Pauli gates."""
        if len(step.qubits) > _MAX_NOISY_BRANCH:
            raise Declined("it has noise under a condition, on more than a few Pauli gates")

        def mean(skipped: Step | None) -> Floats:
            cases = []
            for case in (*step.cases, [])[:2]:
                transfer = np.eye(4 ** len(step.qubits))
                for inner in case:
                    if isinstance(inner, Channel) and inner is not skipped:
                        own = np.diag(pauli_eigenvalues(inner.transfer(), self._twirl))
                        transfer = followed_by(transfer, step.qubits, own, inner.qubits)
                cases.append(np.diag(transfer))
            return (cases[0] + cases[1]) / 2

        channels: list[Step] = [s for case in step.cases for s in case if isinstance(s, Channel)]
        self._place(mean(None), self.qubits_of(step), {s: mean(s) for s in channels})
        self._coins.append(self.from_start(Z, control)[0])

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

    def noiseless_frame(self) -> Frame:
        """Return the frame of |0...0> whose core holds the rotations.

        Its core is |0...0> too. The rotations reach the core's qubits in their order.
        """
        axes = (axis for axis, _ in self.rotations)
        return reduce(with_axis_in_core, axes, zero_frame(self.num_qubits))

    def places(self, observables: Sequence[String]) -> Iterator[tuple[Place, list[int]]]:
        """Yield each place, with the *pattern* of each Pauli there: the signs that it flips.

        The lowest bits of a pattern are the rotations, of which a fault reverses only later ones.
        The bits above them are the observables. A pattern is linear in its Pauli, so the gates
        carry those of each qubit's X and Z along, as they do the strings.
        """
        n = self.num_qubits
        columns = [axis for axis, _ in self.rotations] + list(observables)
        patterns = st.from_rows(st.to_rows((z | x << n for x, z, _ in columns), 2 * n).T)
        tracker = CliffordTracker(n)
        tracker.xs, tracker.zs = (
            [(f, 0, 0) for f in side] for side in (patterns[:n], patterns[n:])
        )
        for event in self._history:
            if not isinstance(event, Place):
                event(tracker)
                continue
            self._tick()
            table, earlier = [0], event.earlier
            for qubit in event.qubits:
                x, z = (side[qubit][0] >> earlier << earlier for side in (tracker.xs, tracker.zs))
                table = [letter ^ lower for letter in (0, x, x ^ z, z) for lower in table]
            yield event, table

    def faults(
        self, observables: Sequence[String], probes: Mapping[int, Iterable[int]] = _NO_PROBES
    ) -> list[dict[int, float]]:
        """Return the total rate of each pattern, by the number of rotations before its first use.

        ``probes`` lists, by the number of a place, patterns to include even without a rate.
        """
        found: list[dict[int, float]] = [{} for _ in range(len(self.rotations) + 1)]
        homes: dict[int, dict[int, float]] = {}
        for number, (place, table) in enumerate(self.places(observables)):
            rates = [(table[index], rate) for index, rate in place.channel.rates]
            for pattern, rate in rates + [(probe, 0.0) for probe in probes.get(number, ())]:
                home = homes.setdefault(pattern, found[place.earlier])
                home[pattern] = home.get(pattern, 0.0) + rate
        homes.get(0, {}).pop(0, None)
        return found

    def flips(self, observables: Sequence[String]) -> dict[int, float]:
        """Return the total rate of each pattern that occurs."""
        rates = (item for some in self.faults(observables) for item in some.items())
        return {pattern: rate for pattern, rate in rates if abs(rate) > LEAST_RATE}
