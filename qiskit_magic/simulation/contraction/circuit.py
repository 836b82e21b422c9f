"""The steps of a circuit as a tensor network.

A qubit's wire has size 4 and carries its Pauli values, so a gate with its noise is one real Pauli
transfer matrix. A classical bit's wire has size 2 and carries its probabilities. Qubit q is wire q,
and bits have negative numbers. In a matrix on several wires, the first is the lowest digit.

A conditional block is applied gate by gate, each controlled by an extra bit that holds the
condition's value. So conditions cost what they entangle, and not a branch for each outcome.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import Clifford

from ...circuits.steps import Branch, Channel, Loop, Measure, Reset, Select, Step, Store, Unitary
from ...circuits.transfer import kraus_transfer
from ...errors import InputError
from ...pauli.dense import Complexes, apply_matrix
from ...pauli.indexing import Floats
from .network import Network, Tensor

_MAX_GATE_QUBITS = 5
# A condition that is no parity is a table with an entry for each value of the bits that it reads.
_MAX_READ_BITS = 12

_KETS = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])
_PROJECTORS = np.einsum("bp,bq->bpq", _KETS, _KETS) / 2
_TRACE = np.array([1.0, 0, 0, 0])
_COPY = np.einsum("ab,ac->abc", np.eye(2), np.eye(2))
_CNOT = np.eye(4)[[0, 3, 2, 1]]


class UnsupportedError(Exception):
    """A step has no small tensor: it is a while loop, a break, or on too many qubits or bits."""


@dataclass
class _Map:
    matrix: Floats
    wires: tuple[int, ...]
    invertible: bool


@dataclass
class _Function:
    """Writes to a new bit, the last of ``wires``, a function of the others."""

    table: Floats
    wires: tuple[int, ...]


def circuit_network(
    steps: Sequence[Step], kept: Sequence[int], tick: Callable[[], None]
) -> Network:
    """Return the simplified network of the Pauli vector of the kept qubits, not normalised.

    Raises:
        UnsupportedError: A step cannot be written as a tensor.
    """
    maps = _Maps(tick)
    maps.add_steps(steps, None)
    network, singular = Network(), []
    ends: dict[int, int] = {}

    def add(array: Floats, indices: list[int]) -> None:
        singular.append(network.add(Tensor(array, indices)))

    def advance(wire: int) -> tuple[int, int]:
        """Return the indices before and after something on a wire, which starts as 0."""
        if wire not in ends:
            ends[wire] = network.new_index(wire)
            add(_KETS[0] if wire >= 0 else np.array([1.0, 0]), [ends[wire]])
        before, ends[wire] = ends[wire], network.new_index(wire)
        return before, ends[wire]

    for item in maps.items:
        if isinstance(item, _Function):
            *read, result = item.wires
            taps = [network.new_index(wire) for wire in item.wires]
            for wire, tap in zip(read, taps, strict=False):
                add(_COPY, [*advance(wire), tap])
            add(item.table, taps)
            ends[result] = taps[-1]
            continue
        before, after = zip(*(advance(wire) for wire in reversed(item.wires)), strict=True)
        add(item.matrix.reshape(_sizes(item.wires) * 2), [*after, *before])
        if item.invertible and len(item.wires) > 1:
            singular.pop()
    for wire in reversed(kept):
        add(np.eye(4), list(advance(wire)))
        network.output.append(ends.pop(wire))
    for wire, index in ends.items():
        add(_TRACE if wire >= 0 else np.ones(2), [index])
    network.simplify(singular, tick)
    return network


def _sizes(wires: Sequence[int]) -> list[int]:
    """Return the size of each wire, highest digit first."""
    return [4 if wire >= 0 else 2 for wire in reversed(wires)]


def _bit_wires(mask: int) -> list[int]:
    return [-1 - 2 * bit for bit in range(mask.bit_length()) if mask >> bit & 1]


class _Maps:
    """Turns steps into linear maps, and folds each into the last one that covers its wires."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self.items: list[_Map | _Function] = []
        self._tick = tick
        self._last: dict[int, _Map | _Function] = {}
        self._spare_bits = itertools.count(-2, -2)
        self._transfers: dict[bytes, Floats] = {}

    def add_steps(self, steps: Sequence[Step], control: int | None) -> None:
        """Add steps that happen only where the bit ``control`` is 1, or always for None."""
        for step in steps:
            self._tick()
            if isinstance(step, Unitary) and isinstance(step.operation, Clifford):
                gates = step.operation.to_circuit()
                for gate in gates.data:
                    on = [step.qubits[gates.find_bit(qubit).index] for qubit in gate.qubits]
                    self._add(self._transfer(gate.operation.to_matrix()), on, control, True)
            elif isinstance(step, Unitary | Channel) and len(step.qubits) <= _MAX_GATE_QUBITS:
                if isinstance(step, Unitary):
                    self._add(self._transfer(step.matrix()), step.qubits, control, True)
                else:
                    matrix = step.transfer()
                    self._add(matrix, step.qubits, control, bool(matrix.diagonal().all()))
            elif isinstance(step, Reset):
                self._add(np.outer(_KETS[0], _TRACE), step.qubits, control)
            elif isinstance(step, Measure):
                self.add_steps(step.noise, control)
                readout = np.eye(2) if step.readout is None else step.readout
                matrix = np.einsum("tr,tpq,b->rpbq", readout, _PROJECTORS, np.ones(2))
                self._add(matrix.reshape(8, 8), [*step.qubits, *_bit_wires(step.writes)], control)
            elif isinstance(step, Select):
                for wire in _bit_wires(step.reads):
                    value = step.values >> (-1 - wire) // 2 & 1
                    self._add(np.diag([1.0 - value, value]), [wire], control)
            elif isinstance(step, Branch):
                self._add_branch(step, control)
            elif isinstance(step, Store):
                self._add_store(step, control)
            elif isinstance(step, Loop) and step.condition is None:
                for body in step.bodies:
                    self.add_steps(body, control)
            else:
                raise UnsupportedError

    def _add_branch(self, step: Branch, control: int | None) -> None:
        # All conditions are read before any case runs, as a case may overwrite their bits.
        if parity := step.parity:
            total = next(self._spare_bits)
            for wire in _bit_wires(parity[0]):
                self._add(_CNOT, [wire, total], None)
            wires, numbers = [total], np.array([1 ^ parity[1], parity[1]])
        else:
            wires, numbers = _bit_wires(step.reads), _tabulated(step.choose, step.reads)
        flags = [self._flag(numbers == case, wires, control) for case in range(len(step.cases))]
        for case, flag in zip(step.cases, flags, strict=True):
            self.add_steps(case, flag)

    def _add_store(self, step: Store, control: int | None) -> None:
        numbers, wires = _tabulated(step.value, step.reads), _bit_wires(step.reads)
        digits = [self._flag(numbers >> i & 1, wires, None) for i in range(len(step.positions))]
        assign = np.einsum("abc,d->abcd", _COPY, np.ones(2)).transpose(0, 1, 3, 2).reshape(4, 4)
        for digit, position in zip(digits, step.positions, strict=True):
            self._add(assign, [digit, *_bit_wires(1 << position)], control)

    def _flag(self, truth: np.ndarray, wires: list[int], control: int | None) -> int:
        """Return a new bit that is ``truth[bits of wires]``, and 0 wherever ``control`` is 0."""
        truth = truth.astype(float)
        if control is not None:
            truth, wires = np.stack([0 * truth, truth]), [control, *wires]
        flag = next(self._spare_bits)
        self._append(_Function(np.stack([1 - truth, truth], axis=-1), (*wires, flag)))
        return flag

    def _transfer(self, unitary: Complexes) -> Floats:
        if (key := unitary.tobytes()) not in self._transfers:
            self._transfers[key] = kraus_transfer([unitary])
        return self._transfers[key]

    def _add(
        self, matrix: Floats, wires: Sequence[int], control: int | None, invertible: bool = False
    ) -> None:
        if control is not None:
            zeros = np.zeros_like(matrix)
            matrix = np.block([[np.eye(len(matrix)), zeros], [zeros, matrix]])
            wires, invertible = [*wires, control], False
        host = self._last.get(wires[0])
        if isinstance(host, _Map) and all(self._last.get(wire) is host for wire in wires):
            axes = [len(host.wires) - 1 - host.wires.index(wire) for wire in wires]
            tensor = apply_matrix(host.matrix.reshape([*_sizes(host.wires), -1]), matrix, axes)
            host.matrix = tensor.reshape(host.matrix.shape)
            host.invertible &= invertible
        else:
            self._append(_Map(matrix, tuple(wires), invertible))

    def _append(self, item: _Map | _Function) -> None:
        self.items.append(item)
        self._last.update(dict.fromkeys(item.wires, item))


def _tabulated(expression: Callable[[int], int | None], reads: int) -> np.ndarray:
    """Return an expression's value, or −1 for None, with one axis for each bit that it reads."""
    masks = [(0, 1 << bit) for bit in range(reads.bit_length()) if reads >> bit & 1]
    if len(masks) > _MAX_READ_BITS:
        raise UnsupportedError
    try:
        values = [expression(sum(bits)) for bits in itertools.product(*masks)]
    except (InputError, ArithmeticError):  # on bits that the circuit may never reach
        raise UnsupportedError from None
    numbers = [-1 if value is None else int(value) for value in values]
    return np.array(numbers, dtype=object).reshape((2,) * len(masks))
