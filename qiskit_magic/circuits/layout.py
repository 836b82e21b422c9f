"""Which of a circuit's wires hold the user's qubits, and which of those its gates couple.

A *wire* is a position in the circuit as it stands. The user's qubits are numbered as in the circuit
that they wrote, before any transpiler placed, routed or swapped them.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit, Qubit
from qiskit.transpiler import Layout, TranspileLayout

from ..errors import InputError, Remedy, Written, warn_user
from ..pauli.dense import Complexes, apply_matrix
from ..pauli.indexing import MAX_QUBITS
from ..plain import checked_qubits
from .operations import kind_of, plain, without_boxes
from .steps import Step, Unitary

Pair = tuple[int, int]

# A transpiler leaves some of the first gates, and none but these and the second.
_COMPILED = {"rz", "sx", "r", "p", "u", "u1", "u2", "u3"}
_ELEMENTARY = {"x", "h", "s", "sdg", "rx", "id", "cx", "cz", "ecr", "measure", "reset", "if_else"}
_PASSIVE = ("barrier", "delay")
_SMALLEST_DEVICE = 5
_ROUNDING = 1e-9


def physical_qubits(circuit: QuantumCircuit, qubits: Iterable[int] | None = None) -> list[int]:
    """Return the wires on which some or all of the user's qubits end, by the circuit's layout."""
    if not circuit.num_qubits:
        raise InputError("the circuit has no qubits")
    layout = circuit.layout
    places = range(circuit.num_qubits) if layout is None else layout.final_index_layout()
    return [places[qubit] for qubit in checked_qubits(qubits, len(places))]


def layout_between(
    circuit: QuantumCircuit, starts: list[int], ends: list[int], inputs: Sequence[Qubit]
) -> TranspileLayout:
    """Return a layout with these first and last wires. The ancillas take the others in order."""
    everything = set(range(circuit.num_qubits))
    first, last = (some + sorted(everything.difference(some)) for some in (starts, ends))
    virtual = [*inputs, *(Qubit() for _ in first[len(inputs) :])]
    return TranspileLayout(
        Layout(dict(zip(virtual, first, strict=True))),
        {qubit: i for i, qubit in enumerate(virtual)},
        Layout({circuit.qubits[start]: end for start, end in zip(first, last, strict=True)}),
        len(inputs),
        list(circuit.qubits),
    )


def unused_name(circuit: QuantumCircuit, name: str) -> str:
    """Return a register name that the circuit does not have yet."""
    taken = {register.name for register in (*circuit.qregs, *circuit.cregs)}
    while name in taken:
        name += "_"
    return name


def idle_wires(circuit: QuantumCircuit, wires: Iterable[int]) -> list[int]:
    """Return those of the wires on which nothing acts but barriers, delays and measurements."""
    quiet, steps = ("directive", "delay", "measure"), without_boxes(circuit).data
    acting = (s for s in steps if s.is_standard_gate() or kind_of(s.operation) not in quiet)
    used = {qubit for step in acting for qubit in step.qubits}
    return [wire for wire in wires if circuit.qubits[wire] not in used]


def is_mostly_idle(circuit: QuantumCircuit, wires: Sequence[int]) -> bool:
    """Whether more wires than the solver takes are mostly idle, as a whole device's would be."""
    return len(wires) > MAX_QUBITS and len(wires) < 2 * len(idle_wires(circuit, wires))


def warn_if_layout_is_lost(circuit: QuantumCircuit, kept: Sequence[int]) -> None:
    """Warn if idle qubits of the state look like a device's spare ones.

    ``decompose()``, OpenQASM and a second ``transpile()`` all forget the first layout, and leave
    nothing in the circuit from which to recover it.
    """
    idle, places = idle_wires(circuit, kept), physical_qubits(circuit)
    if not idle or len(idle_wires(circuit, places)) == len(places):
        return
    if not is_mostly_idle(circuit, places) and not _looks_compiled(circuit, places):
        return
    cause = (
        "decompose(), OpenQASM, boxing and some transpiling drop a layout"
        if circuit.layout is None
        else "a second transpile() forgets the first layout"
    )
    warn_user(
        f"{len(idle)} of the {'circuit' if len(kept) == len(places) else 'state'}'s {len(kept)} "
        f"qubits are idle, and each idle |0> doubles M - 1 and W; {cause}",
        Remedy(
            "if they are a device's spare qubits, pass {}, where first is the circuit as it was "
            "first transpiled",
            qubits=Written("first.layout.final_index_layout()"),
        ),
    )


def _looks_compiled(circuit: QuantumCircuit, places: Sequence[int]) -> bool:
    """Whether the user's qubits are a whole register ``q`` that holds a transpiler's output."""
    if not _SMALLEST_DEVICE <= len(places) == circuit.num_qubits:
        return False
    inputs = circuit.qubits if circuit.layout is None else circuit.layout.input_qubit_mapping
    names = set(plain(circuit).count_ops()).difference(_PASSIVE)
    return (
        set(inputs) == set(QuantumCircuit(circuit.num_qubits).qubits)
        and names <= _COMPILED | _ELEMENTARY
        and not names.isdisjoint(_COMPILED)
    )


@dataclass
class _Run:
    """Consecutive gates on the same wires. For two wires, ``matrix`` is their product."""

    wires: tuple[int, ...]
    matrix: Complexes | None


def coupled_pairs(
    steps: Sequence[Step], starts: Sequence[int] | None, ends: Sequence[int]
) -> list[Pair]:
    """Return the pairs of the user's qubits that share a gate, each in ascending order.

    A router's swaps may be translated, and merged with their neighbours. So each run of gates on
    two wires is multiplied out, and counts as a swap if it is closer to one than to the identity.

    Args:
        steps: The circuit's steps, without noise.
        starts: The wire on which each of the user's qubits starts, or ``None`` without a layout.
        ends: The wire on which each ends.
    """
    runs = _runs(steps, multiply=starts is not None)
    pairs, origins = _follow(reversed(runs), ends)
    if starts is not None and origins != list(starts):
        warn_user(
            "the circuit's own swaps cannot be told from the transpiler's, so the coupled pairs "
            "may differ from those of the circuit as you wrote it; list the pairs to be sure"
        )
        pairs |= _follow(runs, starts)[0]
    return sorted(pairs)


def _runs(steps: Sequence[Step], multiply: bool) -> list[_Run]:
    runs: list[_Run] = []
    latest: dict[int, _Run | None] = {}
    for step in steps:
        wires = step.qubits
        if not isinstance(step, Unitary):
            runs += [run for block in step.blocks() for run in _runs(block, multiply)]
            latest.update(dict.fromkeys(wires))
            continue
        run = latest.get(wires[0])
        if run is None or run.matrix is None or any(latest.get(w) is not run for w in wires):
            if len(wires) == 1:
                continue
            start = np.eye(4, dtype=np.complex128).reshape(2, 2, 2, 2)
            run = _Run(wires, start if multiply and len(wires) == 2 else None)
            runs.append(run)
            latest.update(dict.fromkeys(wires, run))
        if run.matrix is not None:
            axes = [run.wires.index(wire) for wire in wires]
            run.matrix = apply_matrix(run.matrix, step.matrix(), axes)
    return runs


def _follow(runs: Iterable[_Run], places: Sequence[int]) -> tuple[set[Pair], list[int]]:
    """Carry the user's qubits through the runs. Return their pairs, and the wires they reach."""
    owner: dict[int, int | None] = {wire: qubit for qubit, wire in enumerate(places)}
    pairs: set[Pair] = set()
    for run in runs:
        held = [owner.get(wire) for wire in run.wires]
        if run.matrix is not None:
            stays, swaps = _entanglement(run.matrix), _entanglement(run.matrix.swapaxes(0, 1))
            if swaps < stays - _ROUNDING:
                owner.update(zip(run.wires, reversed(held), strict=True))
                if swaps < _ROUNDING:
                    continue
        pairs.update(itertools.combinations(sorted(q for q in held if q is not None), 2))
    wires = {qubit: wire for wire, qubit in owner.items()}
    return pairs, [wires[qubit] for qubit in range(len(places))]


def _entanglement(gate: Complexes) -> float:
    """Return a gate's operator entanglement: 0 for a product, 1/2 for CX and 3/4 for a swap."""
    realigned = gate.transpose(0, 2, 1, 3).reshape(4, 4) / 2
    return float(1 - np.linalg.norm(realigned @ realigned.conj().T) ** 2)
