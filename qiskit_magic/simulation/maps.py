"""Gates and noise as Pauli transfer matrices, with each run of them fused into one.

A map E takes the Pauli values p_j = tr(ρ P_j) to Σ_j R_ij p_j, with the real matrix
R_ij = tr(P_i E(P_j)) / 2^n, as in Qiskit's ``PTM``. The first qubit is the lowest digit of i and j.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.quantum_info import Clifford

from ..circuits.lowering import lower
from ..circuits.steps import Branch, Channel, Jump, Loop, Measure, Reset, Step, Unitary
from ..circuits.transfer import kraus_transfer
from ..pauli.dense import apply_matrix
from ..pauli.indexing import Floats
from .outcome import Tick

#: The Pauli values of |0> and of |1>.
KETS = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])
#: The row that traces a qubit out.
TRACE = np.array([1.0, 0, 0, 0])

# A wider gate is cheaper to apply as a unitary.
_MAX_GATE_QUBITS = 3


@dataclass(eq=False)
class Map(Step):
    """A transfer matrix, which may stand for a run of gates and noise."""

    matrix: Floats
    has_full_rank: bool = False


def outcome_maps(step: Measure) -> Floats:
    """Return the transfer matrix of each recorded bit b: ρ → Σ_a P(b|a) |a><a| ρ |a><a|."""
    readout = np.eye(2) if step.readout is None else step.readout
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


def fused(steps: Sequence[Step], tick: Tick) -> list[Step]:
    """Turn gates, noise and resets into maps, and fold each into the last that covers it."""
    gates: dict[bytes, Floats] = {}

    def as_map(step: Step) -> Step:
        if isinstance(step, Unitary) and len(step.qubits) <= _MAX_GATE_QUBITS:
            unitary = step.matrix()
            key = unitary.tobytes()
            if key not in gates:
                gates[key] = kraus_transfer([unitary])
            return Map(gates[key], True, qubits=step.qubits)
        if isinstance(step, Channel):
            matrix = step.transfer()
            return Map(matrix, bool(matrix.diagonal().all()), qubits=step.qubits)
        if isinstance(step, Reset):
            return Map(np.outer(KETS[0], TRACE), qubits=step.qubits)
        if isinstance(step, Measure):
            return replace(step, noise=fused(step.noise, tick))
        if isinstance(step, Branch):
            return replace(step, cases=[fused(case, tick) for case in step.cases])
        if isinstance(step, Loop):
            return replace(step, bodies=[fused(body, tick) for body in step.bodies])
        return step

    out: list[Step] = []
    last: dict[int, Step] = {}
    for step in map(as_map, without_tableaus(steps)):
        tick()
        if isinstance(step, Map):
            host = last.get(step.qubits[0])
            if isinstance(host, Map) and all(last.get(q) is host for q in step.qubits):
                host.matrix = followed_by(host.matrix, host.qubits, step.matrix, step.qubits)
                host.has_full_rank &= step.has_full_rank
                continue
        if isinstance(step, Jump | Branch | Loop):  # nothing may move across a possible jump
            last.clear()
        out.append(step)
        last.update(dict.fromkeys(step.qubits, step))
    return out
