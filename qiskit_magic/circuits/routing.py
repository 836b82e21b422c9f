"""Which of the user's qubits a circuit's gates couple, wherever routing has moved them."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import warn_user
from ..pauli.dense import Complexes, apply_matrix
from .steps import Step, Unitary

Pair = tuple[int, int]

_ROUNDING = 1e-9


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
            runs.append(run := _Run(wires, start if multiply and len(wires) == 2 else None))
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
