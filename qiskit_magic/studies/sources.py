"""A circuit's sources of noise, and how far removing one can move a quantifier."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from qiskit.quantum_info import PTM, Chi

from ..circuits.reading import Reading
from ..circuits.steps import Channel, Loop, Measure, Step, walk
from ..quantifiers.bounds import implied_bounds, power_of_two

#: The ways to group single channels into sources.
GROUPINGS = ("gate", "qubits", "layer", "instruction")

# The process matrix of a wider channel is not worth building for a bound.
_WIDEST_PROCESS = 3


class NoiseSources:
    """The channels of a circuit, and the readout errors of its mid-circuit measurements.

    Attributes:
        reach: For each of these steps, a bound on the trace distance by which removing it moves
            the state before any selection.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._distances: dict[int, float] = {}
        steps = list(_with_noise_of_measurements(reading.all_steps))
        # A scheduled circuit also delays the device's unused qubits.
        in_use = {wire for step in steps if not isinstance(step, Channel) for wire in step.qubits}
        in_use.update(reading.kept)
        loops = [step for step in steps if isinstance(step, Loop) and step.condition is not None]
        unbounded = set(_with_noise_of_measurements(loops))
        in_cone = set(_with_noise_of_measurements(reading.steps))
        self.reach: dict[Step, float] = {}
        for step, times in Counter(steps).items():
            distance = 0.0 if in_use.isdisjoint(step.qubits) else self._distance(step)
            if distance:
                reach = 1.0 if step in unbounded else times * distance
                self.reach[step] = reach if step in in_cone else 0.0

    def _distance(self, step: Step) -> float:
        if isinstance(step, Measure) and step.readout is not None:
            return float(max(step.readout[0, 1], step.readout[1, 0]))
        if not isinstance(step, Channel):
            return 0.0
        transfer = step.transfer()  # Equal errors share this array, and their steps hold it.
        if id(transfer) not in self._distances:
            self._distances[id(transfer)] = _distance_from_identity(transfer)
        return self._distances[id(transfer)]

    def grouped(self, by: str) -> dict[str, list[Step]]:
        """Return the steps of each source, by its name, in the circuit's order."""
        layers = self._reading.layer_numbers() if by == "layer" else {}
        instructions = self._reading.source.data
        groups: dict[str, list[Step]] = {}
        for step in self.reach:
            assert step.origin is not None
            name, wires, number = step.origin
            if by == "qubits":
                name = _qubits_text(sorted(step.qubits))
            elif by == "layer":
                name = f"layer {layers[number]}"
            elif by == "instruction":
                instruction = instructions[number]
                wires = tuple(self._reading.source.find_bit(q).index for q in instruction.qubits)
                name = f"{number}: {instruction.label or instruction.name} on {_qubits_text(wires)}"
            elif isinstance(step, Measure):
                name = "readout"
            groups.setdefault(name, []).append(step)
        return groups


def _with_noise_of_measurements(steps: Iterable[Step]) -> Iterator[Step]:
    for step in walk(steps):
        if isinstance(step, Measure):
            yield from step.noise
        yield step


def _qubits_text(wires: Sequence[int]) -> str:
    if len(wires) > 6:
        return f"{len(wires)} qubits from {min(wires)} to {max(wires)}"
    return ("qubit " if len(wires) == 1 else "qubits ") + ", ".join(map(str, wires))


def _distance_from_identity(transfer: np.ndarray) -> float:
    """Bound half the diamond distance of E(ρ) = Σ χ_PQ P ρ Q from the identity, by Σ ∣Δχ_PQ∣ / 2.

    For a Pauli channel that is the probability of an error.
    """
    diagonal = np.diag(transfer)
    if np.count_nonzero(transfer) == np.count_nonzero(diagonal):
        distance = np.mean(1 - diagonal)
    elif len(transfer) > 4**_WIDEST_PROCESS:
        distance = 1.0
    else:
        change = Chi(PTM(transfer - np.eye(len(transfer)))).data / math.sqrt(len(transfer))
        distance = np.abs(change).sum() / 2
    return float(distance) if distance > 1e-15 else 0.0


def upper_bound_nearby(name: str, upper: float, distance: float, num_qubits: int) -> float:
    """Bound M, W or R of any state within a trace distance of one that has the bound ``upper``.

    A quantifier rises by at most the distance times the range of its hyperplane's eigenvalues. Let
    B = 1 − A/b, with the trace d = 2ⁿ and an eigenvector ψ of eigenvalue xd. The stabilizer states
    s form a 3-design, which gives the means of ⟨s∣B∣s⟩ f^k for f = ∣⟨s∣ψ⟩∣² and k ≤ 2. As
    ⟨s∣B∣s⟩ ≥ 0, the Cauchy–Schwarz inequality on these leaves

        u − √(u² + u) ≤ x ≤ u + √(u² + u),        u = d/(d + 2).

    R's operator O is bounded likewise, by the one of 1 ± O whose trace is at most d. W's has
    tr A² ≤ d³. For M's scale, ``upper`` and the result may be below 1.
    """
    size = power_of_two(num_qubits)
    u = 1 / (1 + 2 / size)
    root = math.sqrt(u * u + u)
    spread = power_of_two(0.5 + 1.5 * num_qubits) if name == "witness" else 2 * root * size
    moved = upper + spread * min(distance, 1.0) if distance else upper
    greatest = 1 + size * (root - u)
    if name == "monotone":
        return min(moved, greatest)
    return implied_bounds({"monotone": (1.0, greatest), name: (moved, moved)}, num_qubits)[name][1]
