"""The exact average state of a noisy, dynamic circuit, evolved as a real Pauli vector.

The state is one unnormalised vector for each value of the classical bits that are still to be
read. It has an axis of length 4 for each qubit between that qubit's first and last use.

Every operation on a vector is linear. To go backwards through a step, it is run once more and notes
each operation with its transpose.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..circuits.steps import (
    Branch,
    Jump,
    Loop,
    Measure,
    Select,
    Step,
    Store,
    Unitary,
    read_before,
    walk,
)
from ..errors import InputError, LimitError, Remedy
from ..pauli.dense import apply_matrix, conjugate, require_memory
from ..pauli.indexing import Floats
from .maps import KETS, TRACE, Map, Outcomes, fused, scattered_keys
from .outcome import IMPOSSIBLE, SMALLER_CONE, Tick, never_accepted
from .variations import Changes, Varied, in_reverse

Branches = dict[int, Floats]

# A branch less likely than this is lost in the rounding of the others.
_NEVER = 1e-18
_MAX_ROUNDS = 5_000
_MAX_BRANCH_BITS = 16
_TAKE_SHOTS = Remedy("measure the circuit with {}", "estimate_magic")


def _selected_early(steps: Sequence[Step]) -> Sequence[Step]:
    """Select each bit as soon as it has its last value, so that it needs no branch of its own."""
    select = steps[-1] if steps else None
    if not isinstance(select, Select):
        return steps
    pending, out = select.reads, list[Step]()
    for step in reversed(steps[:-1]):
        settled = step.writes & pending
        if settled:
            out.append(Select(select.values & settled, reads=settled))
            pending ^= settled
        out.append(step)
    return [Select(select.values & pending, reads=pending), *reversed(out)]


def _lifetimes(steps: Sequence[Step], kept: Sequence[int]) -> tuple[list[list[int]], list[int]]:
    """Return for each step the qubits that end with it, and how many are alive during it."""
    needed, ending = set(kept), []
    for step in reversed(steps):
        ending.append([q for q in step.qubits if q not in needed])
        needed.update(step.qubits)
    ending.reverse()
    alive: set[int] = set()
    widths = []
    for step, ended in zip(steps, ending, strict=True):
        alive.update(step.qubits)
        widths.append(len(alive))
        alive.difference_update(ended)
    return ending, widths


def _needed_bits(steps: Sequence[Step]) -> list[int]:
    """Return for each step the bits that are read after it."""
    needed = [0]
    for step in reversed(steps):
        needed.append(read_before(step, needed[-1]))
    return needed[-2::-1]


def check_average(steps: Sequence[Step], kept: Sequence[int], copies: int = 1) -> float:
    """Refuse a simulation that does not fit in memory, or estimate the numbers it will update."""
    steps = _selected_early(steps)
    _, widths = _lifetimes(steps, kept)
    measured, work, peak = 0, 0, 4 ** len(kept)
    for step, width, needed in zip(steps, widths, _needed_bits(steps), strict=True):
        inner = list(walk([step]))
        for nested in inner:
            measured |= nested.writes if isinstance(nested, Measure) else 0
        bits = ((needed | step.reads) & measured).bit_count()
        if bits > _MAX_BRANCH_BITS:
            raise LimitError(
                f"the exact average needs a branch for each value of {bits} measured bits at "
                f"once, and the limit is {_MAX_BRANCH_BITS}",
                _TAKE_SHOTS,
            )
        peak = max(peak, 4**width << bits)
        work += sum(isinstance(s, Unitary) and len(s.qubits) > 1 for s in inner) * 4**width << bits
    require_memory(
        32 * copies * peak,
        f"the density matrix of a light cone of {max([len(kept), *widths])} qubits",
        SMALLER_CONE,
        _TAKE_SHOTS,
    )
    return float(work + peak)


class _State(NamedTuple):
    """The branches, and the wire of each of their axes."""

    wires: tuple[int, ...]
    branches: Branches


class _Operation(NamedTuple):
    """A linear operation that was applied. If it was a map on some axes, that map."""

    before: Floats
    after: Floats
    transpose: Callable[[Floats], Floats]
    map: Map | None = None
    axes: Sequence[int] = ()


class _Evolution:
    """Runs fused steps, one in each stage. A last stage puts the kept qubits in their order."""

    def __init__(
        self, steps: Sequence[Step], kept: Sequence[int], tick: Tick, varied: Varied
    ) -> None:
        self.steps = fused(_selected_early(steps), tick, varied)
        self.stages = range(len(self.steps) + 1)
        self.start = _State((), {0: np.ones(())})
        self.chances: dict[Step, float] = {}  # of passing each selection
        self.tape: list[_Operation] | None = None
        self._kept, self._tick = kept, tick
        self._ending, _ = _lifetimes(self.steps, kept)
        self._needed = _needed_bits(self.steps)
        self._wires: list[int] = []
        # An empty branch may fill once a channel is removed.
        self._keeps_empty = bool(varied)

    def advance(self, stage: int, state: _State) -> _State:
        """Return the state after a stage."""
        self._wires = list(state.wires)
        if stage == len(self.steps):
            total = self._widen(state.branches, self._kept).get(0, np.zeros((4,) * len(self._kept)))
            order = [self._wires.index(qubit) for qubit in reversed(self._kept)]
            back = partial(np.transpose, axes=np.argsort(order))
            return _State((), {0: self._noted(total, total.transpose(order), back)})
        step, needed = self.steps[stage], self._needed[stage]
        if isinstance(step, Jump):
            raise InputError("the circuit has a break or a continue outside any loop")
        apart = self._run([step], self._widen(state.branches, step.qubits), needed | step.reads, {})
        for qubit in self._ending[stage]:
            axis = self._wires.index(qubit)
            del self._wires[axis]
            back = partial(_with_axis, vector=TRACE, axis=axis)
            apart = {b: self._noted(v, np.take(v, 0, axis), back) for b, v in apart.items()}
        branches: Branches = {}
        for bits, values in apart.items():
            self._add(branches, {bits & needed: values})
        return _State(tuple(self._wires), branches)

    def _noted(
        self, before: Floats, after: Floats, transpose: Callable[[Floats], Floats]
    ) -> Floats:
        if self.tape is not None:
            self.tape.append(_Operation(before, after, transpose))
        return after

    def _mapped(self, values: Floats, step: Map, axes: list[int]) -> Floats:
        after = apply_matrix(values, step.matrix, axes)
        if self.tape is not None:
            back = partial(apply_matrix, matrix=step.matrix.T, axes=axes)
            self.tape.append(_Operation(values, after, back, step, axes))
        return after

    def _add(self, total: Branches, more: Branches) -> None:
        for bits, values in more.items():
            if bits in total:
                both = self._noted(values, total[bits] + values, np.asarray)
                total[bits] = self._noted(total[bits], both, np.asarray)
            elif self._keeps_empty or values.flat[0] > _NEVER:
                total[bits] = values

    def _widen(self, branches: Branches, qubits: Sequence[int]) -> Branches:
        for qubit in qubits:
            if qubit not in self._wires:
                self._wires.append(qubit)
                branches = {
                    bits: self._noted(v, np.multiply.outer(v, KETS[0]), lambda a: a @ KETS[0])
                    for bits, v in branches.items()
                }
        return branches

    def _run(
        self, steps: Sequence[Step], branches: Branches, needed: int, jumps: dict[bool, Branches]
    ) -> Branches:
        """Run steps, keeping the bits ``needed`` apart. Breaks and continues go to ``jumps``."""
        for step in steps:
            self._tick()
            axes = [self._wires.index(qubit) for qubit in step.qubits]
            before, branches = branches, {}
            if isinstance(step, Map):
                branches = {b: self._mapped(v, step, axes) for b, v in before.items()}
            elif isinstance(step, Unitary):
                unitary = step.matrix()
                back = partial(conjugate, unitary=unitary.conj().T, axes=axes)
                for bits, values in before.items():
                    branches[bits] = self._noted(values, conjugate(values, unitary, axes), back)
            elif isinstance(step, Outcomes):
                for bits, values in before.items():
                    for read, outcome in enumerate(step.maps):
                        key = bits & ~step.writes | step.writes * read
                        self._add(branches, {key & needed: self._mapped(values, outcome, axes)})
            elif isinstance(step, Store):
                for bits, values in before.items():
                    number = step.value(bits)
                    stored = sum((number >> i & 1) << p for i, p in enumerate(step.positions))
                    self._add(branches, {(bits & ~step.writes | stored) & needed: values})
            elif isinstance(step, Branch):
                self._add(branches, {b: v for b, v in before.items() if step.choose(b) is None})
                for number, case in enumerate(step.cases):
                    chosen = {b: v for b, v in before.items() if step.choose(b) == number}
                    self._add(branches, self._run(case, chosen, needed, jumps))
            elif isinstance(step, Loop):
                branches = self._loop(step, before, needed)
            elif isinstance(step, Jump):
                self._add(jumps.setdefault(step.breaks, {}), before)
            elif isinstance(step, Select):
                branches = self._select(step, before)
        return branches

    def _select(self, step: Select, branches: Branches) -> Branches:
        """Keep the accepted branches, scaled up so that a long selection stays above rounding."""
        accepted = {b: v for b, v in branches.items() if b & step.reads == step.values}
        total, passed = (sum(v.flat[0] for v in part.values()) for part in (branches, accepted))
        if passed <= IMPOSSIBLE * total:
            raise never_accepted()
        self.chances[step] = passed / total
        scaled = partial(np.multiply, total / passed)
        return {bits: self._noted(v, scaled(v), scaled) for bits, v in accepted.items()}

    def _loop(self, loop: Loop, branches: Branches, needed: int) -> Branches:
        finished: Branches = {}
        holds = loop.condition
        for body in loop.bodies * (1 if holds is None else _MAX_ROUNDS):
            if holds is not None:
                self._add(finished, {b: v for b, v in branches.items() if not holds(b)})
                branches = {b: v for b, v in branches.items() if holds(b) and v.flat[0] > _NEVER}
            if not branches:
                return finished
            continued: Branches = {}
            branches = self._run(body, branches, needed, {True: finished, False: continued})
            self._add(branches, continued)
        left = sum(v.flat[0] for v in branches.values())
        if holds is not None and left > 1e-15:
            raise InputError(
                f"a while_loop is still running with probability {left:.3g} after {_MAX_ROUNDS:,} "
                "rounds, so its state cannot be averaged exactly",
                Remedy("bound it with a for_loop"),
            )
        self._add(finished, branches)
        return finished


def _with_axis(array: Floats, vector: Floats, axis: int) -> Floats:
    return np.moveaxis(np.multiply.outer(array, vector), -1, axis)


def average_state(steps: Sequence[Step], kept: Sequence[int], tick: Tick) -> Floats:
    """Return the Pauli vector of the kept qubits. Its first entry is the acceptance."""
    return average_state_and_rarity(steps, kept, tick)[0]


def average_state_and_rarity(
    steps: Sequence[Step], kept: Sequence[int], tick: Tick
) -> tuple[Floats, float]:
    """Also return the chance of the unlikely selections alone, which magnify the rounding."""
    evolution = _Evolution(steps, kept, tick, {})
    state = evolution.start
    for stage in evolution.stages:
        state = evolution.advance(stage, state)
    chances = np.array(list(evolution.chances.values()))
    return chances.prod() * state.branches[0].ravel(), float(np.minimum(1, 4 * chances).prod())


def average_changes(
    steps: Sequence[Step], kept: Sequence[int], observables: Floats, varied: Varied, tick: Tick
) -> Changes:
    """Evolve ρ forwards and each row of ``observables`` backwards, and find every change."""
    evolution = _Evolution(steps, kept, tick, varied)
    found = Changes(np.zeros(len(observables)), unknown=scattered_keys(evolution.steps))
    duals: dict[int, list[Floats]] = {}  # the observables, evolved back to each branch

    def size(state: _State) -> int:
        return sum(values.nbytes for values in state.branches.values())

    for stage, before in in_reverse(evolution.advance, evolution.start, evolution.stages, size):
        tape = evolution.tape = []
        after = evolution.advance(stage, before).branches
        evolution.tape = None
        if stage == evolution.stages[-1]:
            observables = observables * math.prod(evolution.chances.values())
            found.values = observables @ after[0].ravel()
            duals = {0: [row.reshape(after[0].shape) for row in observables]}
        by_array = {id(after[bits]): dual for bits, dual in duals.items()}
        for operation in reversed(tape):
            tick()
            _go_back(operation, by_array, found)
        duals = {b: by_array[id(v)] for b, v in before.branches.items() if id(v) in by_array}
    return found


def _go_back(operation: _Operation, duals: dict[int, list[Floats]], found: Changes) -> None:
    """Carry the observables from an operation's result to its input, by their arrays' ids."""
    later = duals.get(id(operation.after))
    if later is None:
        return
    if operation.map is not None and operation.map.changes:
        axes, size = operation.axes[::-1], len(operation.map.matrix)
        state, *rows = (
            np.moveaxis(array, axes, range(len(axes))).reshape(size, -1)
            for array in (operation.before, *later)
        )
        around = np.array([(row @ state.T).ravel() for row in rows])
        for key, change in operation.map.changes.items():
            found.add(key, around @ change.ravel())
    earlier = list(map(operation.transpose, later))
    others = duals.get(id(operation.before))
    duals[id(operation.before)] = earlier if others is None else list(map(np.add, earlier, others))
