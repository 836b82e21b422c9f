"""Gates and noise as Pauli transfer matrices, with each run of them fused into one.

A map E takes the Pauli values p_j = tr(ρ P_j) to Σ_j R_ij p_j, with the real matrix
R_ij = tr(P_i E(P_j)) / 2^n, as in Qiskit's ``PTM``. The first qubit is the lowest digit of i and j.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit.quantum_info import Clifford

from ..circuits.lowering import lower
from ..circuits.steps import Branch, Channel, Jump, Loop, Measure, Reset, Step, Unitary, walk
from ..circuits.transfer import kraus_transfer
from ..pauli.dense import apply_matrix
from ..pauli.indexing import Floats
from .outcome import Tick
from .variations import UNVARIED, Key, Rotation, Varied

#: The Pauli values of |0> and of |1>.
KETS = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])
#: The row that traces a qubit out.
TRACE = np.array([1.0, 0, 0, 0])

# A wider gate is cheaper to apply as a unitary.
_MAX_GATE_QUBITS = 3
# Each fusion carries all of a map's changes along, so a map with this many takes no further step.
_MAX_CHANGES = 48
# A rotation about P turns the Pauli Q towards R, where PQ = iR. These are the indices of Q and R.
_TURNS = {"rx": (2, 3), "ry": (3, 1), "rz": (1, 2)}


@dataclass(eq=False)
class Map(Step):
    """A transfer matrix, which may stand for a run of gates and noise, and its ``changes``."""

    matrix: Floats
    has_full_rank: bool = False
    changes: dict[Key, Floats] = field(default_factory=dict)

    def extend(self, later: "Map") -> None:
        """Append a map L on some of the qubits. Under one key, δ(LM) = L δM + δL (M + δM)."""
        before = np.hstack([self.matrix, *self.changes.values()])
        after = followed_by(before, self.qubits, later.matrix, later.qubits)
        matrix, *carried = after.reshape(len(after), -1, len(after)).swapaxes(0, 1)
        changes = dict(zip(self.changes, carried, strict=True))
        for key, change in later.changes.items():
            changed = self.matrix + self.changes.get(key, 0.0)
            own = followed_by(changed, self.qubits, change, later.qubits)
            changes[key] = changes.get(key, 0.0) + own
        self.matrix, self.changes = matrix, changes
        self.has_full_rank &= later.has_full_rank


@dataclass(eq=False)
class Outcomes(Step):
    """A measurement into the bit ``writes``, as the map of each recorded value, noise included."""

    maps: list[Map]


def _recorded(readout: Floats) -> Floats:
    """Return the transfer matrix of each recorded bit b: ρ → Σ_a P(b|a) |a><a| ρ |a><a|."""
    return np.einsum("ab,ai,aj->bij", readout, KETS, KETS) / 2


def without_tableaus(steps: Iterable[Step]) -> Iterator[Step]:
    """Yield the steps, with the gates of each ``Clifford`` in its place."""
    for step in steps:
        if isinstance(step, Unitary) and isinstance(step.operation, Clifford):
            for part in lower(step.operation.to_circuit()):
                yield replace(part, qubits=tuple(step.qubits[q] for q in part.qubits))
        else:
            yield step


def followed_by(matrix: Floats, wires: Sequence[int], later: Floats, on: Sequence[int]) -> Floats:
    """Return a transfer matrix on some wires, and then another on some of them."""
    axes = [len(wires) - 1 - wires.index(wire) for wire in on]
    tensor = apply_matrix(matrix.reshape((4,) * len(wires) + (-1,)), later, axes)
    return tensor.reshape(matrix.shape)


def fused(steps: Sequence[Step], tick: Tick, varied: Varied = UNVARIED) -> list[Step]:
    """Turn gates, noise and resets into maps, and fold each into the last that covers it."""
    gates: dict[bytes, Floats] = {}
    waiting = Counter(key for keys in varied.values() for key in keys)

    def changed(step: Step, change: Floats) -> dict[Key, Floats]:
        return dict.fromkeys(varied.get(step, ()), change)

    def as_map(step: Step) -> Step:
        if isinstance(step, Unitary) and len(step.qubits) <= _MAX_GATE_QUBITS:
            unitary = step.matrix()
            content = unitary.tobytes()
            if content not in gates:
                gates[content] = kraus_transfer([unitary])
            gate = Map(gates[content], True, qubits=step.qubits)
            if isinstance(step, Rotation):
                start, end = _TURNS[step.operation.name]
                slope = np.zeros((4, 4))
                slope[end], slope[start] = gate.matrix[start], -gate.matrix[end]
                gate.changes = changed(step, slope)
            return gate
        if isinstance(step, Channel):
            matrix = step.transfer()
            changes = changed(step, np.eye(len(matrix)) - matrix) if step in varied else {}
            return Map(matrix, bool(matrix.diagonal().all()), changes, qubits=step.qubits)
        if isinstance(step, Reset):
            return Map(np.outer(KETS[0], TRACE), qubits=step.qubits)
        if isinstance(step, Measure):
            return Outcomes(
                [outcome(step, 0), outcome(step, 1)], qubits=step.qubits, writes=step.writes
            )
        if isinstance(step, Branch):
            return replace(step, cases=list(map(block, step.cases)))
        if isinstance(step, Loop):
            return replace(step, bodies=list(map(block, step.bodies)))
        return step

    def outcome(step: Measure, bit: int) -> Map:
        ideal = _recorded(np.eye(2))[bit]
        matrix = ideal if step.readout is None else _recorded(step.readout)[bit]
        whole = Map(np.eye(4), qubits=step.qubits)
        for noise in block(step.noise):
            assert isinstance(noise, Map)
            whole.extend(noise)
        whole.extend(Map(matrix, changes=changed(step, ideal - matrix), qubits=step.qubits))
        return whole

    def block(steps: Sequence[Step]) -> list[Step]:
        out: list[Step] = []
        last: dict[int, Step] = {}
        for step in map(as_map, without_tableaus(steps)):
            tick()
            if isinstance(step, Map):
                host = last.get(step.qubits[0])
                fits = isinstance(host, Map) and all(last.get(q) is host for q in step.qubits)
                if isinstance(host, Map) and len(host.changes) >= _MAX_CHANGES:
                    fits &= any(waiting[key] > 0 for key in host.changes)
                waiting.subtract(step.changes.keys())
                if isinstance(host, Map) and fits:
                    host.extend(step)
                    continue
            if isinstance(step, Jump | Branch | Loop):  # nothing may move across a possible jump
                last.clear()
            out.append(step)
            last.update(dict.fromkeys(step.qubits, step))
        return out

    return block(steps)


def scattered_keys(steps: Sequence[Step]) -> set[Key]:
    """Return the keys that change several fused steps, whose changes then do not just add up."""
    maps = (step.maps[0] if isinstance(step, Outcomes) else step for step in walk(steps))
    counts = Counter(key for step in maps if isinstance(step, Map) for key in step.changes)
    return {key for key, count in counts.items() if count > 1}
