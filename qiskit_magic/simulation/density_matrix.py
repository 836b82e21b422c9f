"""The exact average state of a noisy, dynamic circuit, evolved as a real Pauli vector.

The state is one unnormalised vector for each value of the classical bits that are still to be
read. It has an axis of length 4 for each qubit between that qubit's first and last use.
"""

from collections.abc import Sequence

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
from .maps import KETS, Map, fused, outcome_maps
from .outcome import IMPOSSIBLE, SMALLER_CONE, Tick, never_accepted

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


def check_average(steps: Sequence[Step], kept: Sequence[int]) -> float:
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
        32 * peak,
        f"the density matrix of a light cone of {max([len(kept), *widths])} qubits",
        SMALLER_CONE,
        _TAKE_SHOTS,
    )
    return float(work + peak)


class _Evolution:
    """Runs steps on branches. ``wires`` names the axes of every branch."""

    def __init__(self, tick: Tick) -> None:
        self.wires: list[int] = []
        self.acceptance = self.rarity = 1.0
        self._tick = tick

    def widen(self, branches: Branches, qubits: Sequence[int]) -> Branches:
        for qubit in qubits:
            if qubit not in self.wires:
                self.wires.append(qubit)
                branches = {bits: np.multiply.outer(v, KETS[0]) for bits, v in branches.items()}
        return branches

    def trace_out(self, branches: Branches, qubits: Sequence[int]) -> Branches:
        for qubit in qubits:
            axis = self.wires.index(qubit)
            del self.wires[axis]
            branches = {bits: np.take(v, 0, axis=axis) for bits, v in branches.items()}
        return branches

    def run(
        self, steps: Sequence[Step], branches: Branches, needed: int, jumps: dict[bool, Branches]
    ) -> Branches:
        """Run steps, keeping the bits ``needed`` apart. Breaks and continues go to ``jumps``."""
        for step in steps:
            self._tick()
            axes = [self.wires.index(qubit) for qubit in step.qubits]
            before, branches = branches, {}
            if isinstance(step, Map):
                branches = {b: apply_matrix(v, step.matrix, axes) for b, v in before.items()}
            elif isinstance(step, Unitary):
                branches = {b: conjugate(v, step.matrix(), axes) for b, v in before.items()}
            elif isinstance(step, Measure):
                outcomes = outcome_maps(step)
                for bits, values in self.run(step.noise, before, needed, jumps).items():
                    for read, matrix in enumerate(outcomes):
                        key = bits & ~step.writes | step.writes * read
                        _add(branches, {key & needed: apply_matrix(values, matrix, axes)})
            elif isinstance(step, Store):
                for bits, values in before.items():
                    number = step.value(bits)
                    stored = sum((number >> i & 1) << p for i, p in enumerate(step.positions))
                    _add(branches, {(bits & ~step.writes | stored) & needed: values})
            elif isinstance(step, Branch):
                _add(branches, {b: v for b, v in before.items() if step.choose(b) is None})
                for number, case in enumerate(step.cases):
                    chosen = {b: v for b, v in before.items() if step.choose(b) == number}
                    _add(branches, self.run(case, chosen, needed, jumps))
            elif isinstance(step, Loop):
                branches = self._loop(step, before, needed)
            elif isinstance(step, Jump):
                _add(jumps[step.breaks], before)
            elif isinstance(step, Select):
                branches = self._select(step, before)
        return branches

    def _select(self, step: Select, branches: Branches) -> Branches:
        """Keep the accepted branches, scaled up so that a long selection stays above rounding."""
        accepted = {b: v for b, v in branches.items() if b & step.reads == step.values}
        total, passed = (sum(v.flat[0] for v in part.values()) for part in (branches, accepted))
        if passed <= IMPOSSIBLE * total:
            raise never_accepted()
        self.acceptance *= passed / total
        self.rarity *= min(1.0, 4 * passed / total)
        return {bits: values * (total / passed) for bits, values in accepted.items()}

    def _loop(self, loop: Loop, branches: Branches, needed: int) -> Branches:
        finished: Branches = {}
        holds = loop.condition
        for body in loop.bodies * (1 if holds is None else _MAX_ROUNDS):
            if holds is not None:
                _add(finished, {b: v for b, v in branches.items() if not holds(b)})
                branches = {b: v for b, v in branches.items() if holds(b)}
            if not branches:
                return finished
            continued: Branches = {}
            branches = self.run(body, branches, needed, {True: finished, False: continued})
            _add(branches, continued)
        left = sum(v.flat[0] for v in branches.values())
        if holds is not None and left > 1e-15:
            raise InputError(
                f"a while_loop is still running with probability {left:.3g} after {_MAX_ROUNDS:,} "
                "rounds, so its state cannot be averaged exactly",
                Remedy("bound it with a for_loop"),
            )
        _add(finished, branches)
        return finished


def _add(total: Branches, more: Branches) -> None:
    for bits, values in more.items():
        if bits in total:
            total[bits] = total[bits] + values
        elif values.flat[0] > _NEVER:
            total[bits] = values


def average_state(steps: Sequence[Step], kept: Sequence[int], tick: Tick) -> Floats:
    """Return the Pauli vector of the kept qubits. Its first entry is the acceptance."""
    return average_state_and_rarity(steps, kept, tick)[0]


def average_state_and_rarity(
    steps: Sequence[Step], kept: Sequence[int], tick: Tick
) -> tuple[Floats, float]:
    """Also return the chance of the unlikely selections alone, which magnify the rounding."""
    steps = fused(_selected_early(steps), tick)
    evolution = _Evolution(tick)
    branches: Branches = {0: np.ones(())}
    ending, _ = _lifetimes(steps, kept)
    for step, ended, needed in zip(steps, ending, _needed_bits(steps), strict=True):
        if isinstance(step, Jump):
            raise InputError("the circuit has a break or a continue outside any loop")
        branches = evolution.widen(branches, step.qubits)
        branches = evolution.run([step], branches, needed | step.reads, {True: {}, False: {}})
        apart, branches = evolution.trace_out(branches, ended), {}
        for bits, values in apart.items():
            _add(branches, {bits & needed: values})
    total = evolution.widen(branches, kept).get(0, np.zeros((4,) * len(kept)))
    values = total.transpose([evolution.wires.index(q) for q in reversed(kept)]).ravel()
    return evolution.acceptance * values, evolution.rarity
