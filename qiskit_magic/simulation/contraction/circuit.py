"""The steps of a circuit as a tensor network.

A qubit's wire has size 4 and carries its Pauli values, so a gate with its noise is one real Pauli
transfer matrix. A classical bit's wire has size 2 and carries its probabilities. Qubit q is wire q,
and bits have negative numbers. In a matrix on several wires, the first is the lowest digit.

A conditional block is applied gate by gate, each controlled by an extra bit that holds the
condition's value. So conditions cost what they entangle, and not a branch for each outcome.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ...circuits.steps import Branch, Expression, Loop, Select, Step, Store, Unitary
from ...circuits.transfer import kraus_transfer
from ...errors import InputError
from ...pauli import strings as st
from ...pauli.indexing import Floats
from ..maps import KETS, TRACE, Map, Outcomes
from ..outcome import Declined, Tick
from ..variations import Key
from .network import Network, Tensor

_MAX_GATE_QUBITS = 5
# A condition that is no parity is a table with an entry for each value of the bits that it reads.
_MAX_READ_BITS = 12

_COPY = np.einsum("ab,ac->abc", np.eye(2), np.eye(2))
# On two bits: the first is added to the second, and the first overwrites the second.
_CNOT = np.eye(4)[[0, 3, 2, 1]]
_ASSIGN = np.eye(4)[:, [0, 3, 0, 3]]


def circuit_network(steps: Sequence[Step], kept: Sequence[int], tick: Tick) -> Network:
    """Return the simplified network of the Pauli vector of the kept qubits, after fused steps.

    Raises:
        Declined: If a step has no small tensor.
    """
    wires = _Wires(tick)
    wires.add_steps(steps, None)
    return wires.close(kept)


def _bit_wires(mask: int) -> list[int]:
    return [-1 - 2 * bit for bit in st.bits(mask)]


def _recording(zero: Floats, one: Floats) -> Floats:
    """Return the matrix on a qubit and a bit that records an outcome, whatever the bit was."""
    return np.block([[zero, zero], [one, one]])


class _Wires:
    """Adds tensors to the open ends of a network's wires."""

    def __init__(self, tick: Tick) -> None:
        self._network, self._tick = Network(), tick
        self._ends: dict[int, int] = {}
        self._singular: list[int] = []  # the tensors at which simplifying starts
        self._spare_bits = itertools.count(-2, -2)

    def _tensor(
        self, array: Floats, indices: list[int], changes: Mapping[Key, Floats] = {}
    ) -> None:
        shaped = [(key, change.reshape(array.shape)) for key, change in changes.items()]
        self._singular.append(self._network.add(Tensor(array, indices, shaped)))

    def _advance(self, wire: int) -> tuple[int, int]:
        """Return the indices before and after something on a wire, which starts as 0."""
        ends = self._ends
        if wire not in ends:
            ends[wire] = self._network.new_index(wire)
            self._tensor(KETS[0] if wire >= 0 else np.array([1.0, 0]), [ends[wire]])
        before, ends[wire] = ends[wire], self._network.new_index(wire)
        return before, ends[wire]

    def _map(
        self,
        matrix: Floats,
        wires: Sequence[int],
        control: int | None,
        changes: Mapping[Key, Floats] = {},
    ) -> None:
        if control is not None:
            zeros = np.zeros_like(matrix)
            matrix = np.block([[np.eye(len(matrix)), zeros], [zeros, matrix]])
            changes = {
                key: np.block([[zeros, zeros], [zeros, change]]) for key, change in changes.items()
            }
            wires = [*wires, control]
        before, after = zip(*map(self._advance, reversed(wires)), strict=True)
        sizes = [4 if wire >= 0 else 2 for wire in reversed(wires)]
        self._tensor(matrix.reshape(sizes * 2), [*after, *before], changes)

    def close(self, kept: Sequence[int]) -> Network:
        """Trace out all but the kept qubits, and simplify."""
        for wire in reversed(kept):
            self._map(np.eye(4), [wire], None)
            self._network.output.append(self._ends.pop(wire))
        for wire, index in self._ends.items():
            self._tensor(TRACE if wire >= 0 else np.ones(2), [index])
        self._network.simplify(self._singular, self._tick)
        if not self._network.tensors:  # all of it went into the factor
            self._network.add(Tensor(np.ones(()), []))
        return self._network

    def add_steps(self, steps: Sequence[Step], control: int | None) -> None:
        """Add fused steps that happen only where the bit ``control`` is 1, or always for None."""
        for step in steps:
            self._tick()
            if isinstance(step, Map | Unitary) and len(step.qubits) > _MAX_GATE_QUBITS:
                raise Declined("one of its gates is too wide")
            if isinstance(step, Map):
                self._map(step.matrix, step.qubits, control, step.changes)
                if step.has_full_rank and len(step.qubits) > 1 and control is None:
                    self._singular.pop()
            elif isinstance(step, Unitary):
                self._map(kraus_transfer([step.matrix()]), step.qubits, control)
            elif isinstance(step, Outcomes):
                zero, one = step.maps
                changes = {k: _recording(zero.changes[k], one.changes[k]) for k in zero.changes}
                wires = [*step.qubits, *_bit_wires(step.writes)]
                self._map(_recording(zero.matrix, one.matrix), wires, control, changes)
            elif isinstance(step, Select):
                for bit in st.bits(step.reads):
                    value = step.values >> bit & 1
                    self._map(np.diag([1.0 - value, value]), _bit_wires(1 << bit), control)
            elif isinstance(step, Branch):
                self._branch(step, control)
            elif isinstance(step, Store):
                self._store(step, control)
            elif isinstance(step, Loop) and step.condition is None:
                for body in step.bodies:
                    self.add_steps(body, control)
            else:
                raise Declined("it has a while loop or a break")

    def _branch(self, step: Branch, control: int | None) -> None:
        # All conditions are read before any case runs, as a case may overwrite their bits.
        if step.parity:
            wires, numbers = [self._parity(*step.parity)], np.array([1, 0])
        else:
            wires, numbers = _bit_wires(step.reads), _tabulated(step.choose, step.reads)
        flags = [self._flag(numbers == case, wires, control) for case in range(len(step.cases))]
        for case, flag in zip(step.cases, flags, strict=True):
            self.add_steps(case, flag)

    def _store(self, step: Store, control: int | None) -> None:
        if step.parities is not None:
            digits = [self._parity(*parity) for parity in step.parities]
        else:
            numbers, wires = _tabulated(step.value, step.reads), _bit_wires(step.reads)
            digits = [self._flag(numbers >> i & 1, wires, None) for i in range(len(step.positions))]
        for digit, position in zip(digits, step.positions, strict=True):
            self._map(_ASSIGN, [digit, *_bit_wires(1 << position)], control)

    def _parity(self, mask: int, constant: int) -> int:
        """Return a new bit that is the XOR of some bits and a constant."""
        total = next(self._spare_bits)
        self._map(np.eye(2)[::-1] if constant else np.eye(2), [total], None)
        for wire in _bit_wires(mask):
            self._map(_CNOT, [wire, total], None)
        return total

    def _flag(self, truth: np.ndarray, wires: list[int], control: int | None) -> int:
        """Return a new bit that is ``truth[bits of wires]``, and 0 wherever ``control`` is 0."""
        truth = truth.astype(float)
        if control is not None:
            truth, wires = np.stack([0 * truth, truth]), [control, *wires]
        flag = next(self._spare_bits)
        taps = [self._network.new_index(wire) for wire in (*wires, flag)]
        for wire, tap in zip(wires, taps, strict=False):
            self._tensor(_COPY, [*self._advance(wire), tap])
        self._tensor(np.stack([1 - truth, truth], axis=-1), taps)
        self._ends[flag] = taps[-1]
        return flag


def _tabulated(expression: Expression, reads: int) -> np.ndarray:
    """Return an expression's value, or −1 for None, with one axis for each bit that it reads."""
    masks = [(0, 1 << bit) for bit in st.bits(reads)]
    if len(masks) > _MAX_READ_BITS:
        raise Declined("one of its conditions reads too many bits")
    try:
        values = [expression(sum(bits)) for bits in itertools.product(*masks)]
    except (InputError, ArithmeticError):  # on bits that the circuit may never reach
        raise Declined("one of its expressions is not always defined") from None
    numbers = [-1 if value is None else int(value) for value in values]
    return np.array(numbers, dtype=object).reshape((2,) * len(masks))
