"""The best part of a circuit that is too wide to simulate: a code's sector, or a few neighbours."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qiskit.circuit.library import HGate, SXGate

from ..circuits.reading import Reading
from ..circuits.steps import Measure, Step, Unitary, without_noise
from ..errors import LimitError, NeverAccepted
from ..pauli.dense import DENSE_QUBITS
from ..pauli.frame import FramedState, plain_frame
from ..pauli.indexing import Floats
from ..polytope import Program, solve
from ..simulation.choice import QUICK_SECONDS, simulate
from ..simulation.outcome import Clock, LightCone, Remainder, Simulated
from ..summary import counted
from .codes import frame_of_code
from .cores import reduced
from .parts import (
    Checks,
    Part,
    Search,
    View,
    as_state,
    best_parts,
    likeliest_check,
    scored_part,
    view_of_values,
    widened,
)
from .prepared import PreparedState

# The qubits in a window, by preference.
_SIZES = (6, 4, 2, 1)
# The checks together must pass this often, or the sector is lost in the rounding.
_LEAST_CHANCE = 1e-9
# After this many windows that cannot be simulated, and none that can, the circuit is given up.
_ATTEMPTS = 4


class _Found(NamedTuple):
    """A part of one window, by the window's own numbers, and how to look into that window."""

    part: Part
    window: list[int]
    view: View

    def placed(self, search: Search, checks: Checks, weight: float) -> Part:
        """Return the widened part by the state's numbers, under some checks outside the window."""
        part = widened(self.part, self.view, len(self.window), search)
        return part.within(self.window, checks, weight)


def part_of_circuit(reading: Reading, search: Search) -> PreparedState | None:
    """Return the best part that is found, or ``None`` if not one qubit can be simulated."""
    return _in_noiseless_code(reading, search) or _in_windows(reading, search)


def _in_noiseless_code(reading: Reading, search: Search) -> PreparedState | None:
    """Return the sector in which all stabilizers of the noiseless state pass, if it has magic.

    Clifford gates spread magic over many qubits, where no window shows it.
    """
    seconds = max(QUICK_SECONDS, search.remaining / 2)
    tick = Clock(3 * seconds)
    with suppress(LimitError, NeverAccepted):
        ideal = simulate(LightCone(without_noise(reading.steps), reading.kept), tick, None, 0)
        code = frame_of_code(ideal, seconds / 4)
        if not 0 < len(code.xs) <= search.size:
            return None
        acceptance = 1.0
        if reading.selection:
            acceptance = simulate(reading.on(reading.qubits[:1]), tick, None, seconds).acceptance
        found = simulate(reading, tick, code, seconds)
        series = found.remainder or Remainder()
        if series.num_checks:
            return None
        values = _values(replace(found, remainder=None))
        scale = solve(Program.scale(values), done=lambda low, up: low > 1.001 or up < 1.002)
        if scale.lower > 1.001:
            state, count = FramedState(code, values), len(code.stabilizers)
            words = f"the sector that passes the noiseless state's {counted(count, 'stabilizer')}"
            share = (found.acceptance - found.acceptance_error) / acceptance
            rest = Remainder(share, share * (found.rounding + series.error), count, part=words)
            return PreparedState(
                state, state, range(code.num_qubits), acceptance=acceptance, remainder=rest
            )
    return None


def _values(found: Simulated) -> Floats:
    """Return all Pauli values. The caller puts their rounding into the bounds."""
    return reduced(replace(found, rounding=0), DENSE_QUBITS).pauli_vector().values


def _in_windows(reading: Reading, search: Search) -> PreparedState | None:
    windows, reserve = _Windows(reading, search), search.remaining / 2
    checked: list[_Found] = []
    unchecked: list[_Found] = []
    likeliest: dict[int, tuple[int, float]] = {}
    for window, values in windows:
        view = partial(view_of_values, values)
        for place, qubit in enumerate(window):
            bloch = view([place], {})
            letter = likeliest_check(bloch)
            likeliest[qubit] = letter, (1 + abs(bloch[abs(letter)])) / 2
        # Once there is magic, checks on more qubits gain more than a better window does.
        if search.remaining > reserve or not any(found.part.excess for found in checked):
            parts = best_parts(view, len(window), search)
            checked.append(_Found(parts[0], window, view))
            unchecked.append(_Found(parts[1], window, view))
        if search.is_over(checked[-1].part):
            break
    if not checked:
        return None
    chosen, alone = (max(some, key=lambda found: found.part.merit) for some in (checked, unchecked))
    best = chosen.placed(search, {}, 1.0)
    plain_rounding = windows.rounding
    if best.scale > 1.001 and not search.verdict_only:
        for checks in _sectors(likeliest, chosen.window):
            with suppress(LimitError, NeverAccepted):
                values, weight = windows.simulate(chosen.window, checks)
                view = partial(view_of_values, values)
                part = scored_part(view, chosen.part.checks, chosen.part.qubits)
                wider = _Found(part, chosen.window, view).placed(search, checks, weight)
                best = max(best, wider, key=lambda part: part.merit)
                break
    parts = best, alone.placed(search, {}, 1.0)
    state = as_state(parts, plain_frame(len(reading.qubits)), reading.qubits)
    subsystem = state.subsystem and _with_rounding(state.subsystem, plain_rounding)
    state = replace(_with_rounding(state, windows.rounding), subsystem=subsystem)
    return state.with_provenance(acceptance=windows.acceptance)


def _with_rounding(state: PreparedState, rounding: float) -> PreparedState:
    assert state.remainder is not None
    error = state.remainder.share * rounding
    return replace(state, remainder=replace(state.remainder, error=error))


def _sectors(likeliest: dict[int, tuple[int, float]], window: list[int]) -> Iterator[Checks]:
    """Yield checks on the qubits outside a window: on as many as can be, and then on fewer."""
    chosen, chance = [], 1.0
    for qubit, (letter, own) in sorted(likeliest.items(), key=lambda item: -item[1][1]):
        if qubit not in window and own > 0.55:
            chance *= own
            if chance > _LEAST_CHANCE:
                chosen.append((qubit, letter))
    while chosen:
        yield dict(chosen)
        chosen = chosen[: len(chosen) // 4]


class _Windows:
    """Simulates windows. Qubits are numbered by their place in the state."""

    def __init__(self, reading: Reading, search: Search) -> None:
        self._reading, self._search = reading, search
        self.acceptance, self.rounding = 1.0, 0.0
        places = {wire: place for place, wire in enumerate(reading.kept)}
        self._neighbours: dict[int, dict[int, None]] = defaultdict(dict)
        for step in reading.all_steps:
            held = [places[wire] for wire in step.qubits if wire in places]
            if len(held) > 1:
                for place in held:
                    self._neighbours[place].update(dict.fromkeys(held))

    def simulate(self, window: Sequence[int], checks: Checks) -> tuple[Floats, float]:
        """Return a window's Pauli values in a sector, and 2^m times the sector's probability."""
        reading, selection = self._reading, dict(self._reading.selection)
        steps: list[Step] = [*reading.appended]
        for bit, (place, letter) in enumerate(checks.items(), reading.free_bit if checks else 0):
            wire = (reading.kept[place],)
            if abs(letter) < 3:
                steps.append(Unitary(HGate() if abs(letter) == 1 else SXGate(), qubits=wire))
            steps.append(Measure([], qubits=wire, writes=1 << bit))
            selection[bit] = int(letter < 0)
        qubits = [reading.qubits[place] for place in window]
        seconds = max(QUICK_SECONDS, self._search.remaining / 2)
        part = replace(reading, qubits=qubits, selection=selection, appended=steps)
        found = simulate(part, Clock(3 * seconds), max_seconds=seconds)
        if found.remainder is not None:
            raise LimitError("the window is known only from a series")
        self.rounding = max(self.rounding, found.rounding)
        if not checks:
            self.acceptance = found.acceptance
        weight = math.ldexp(found.acceptance / self.acceptance, len(checks))
        return _values(found), weight

    def __iter__(self) -> Iterator[tuple[list[int], Floats]]:
        """Yield windows that cover the qubits, from the middle on, with their Pauli values."""
        count, sizes, failures = len(self._reading.qubits), list(_SIZES), 0
        covered: set[int] = set()
        for seed in (*range(count // 2, count), *range(count // 2)):
            while seed not in covered:
                window = self._around(seed, sizes[0], covered)
                try:
                    values, _ = self.simulate(window, {})
                except LimitError:
                    if len(sizes) > 1:
                        del sizes[0]
                        continue
                    failures += 1
                    if failures >= _ATTEMPTS:
                        return
                    break
                covered.update(window)
                yield window, values

    def _around(self, seed: int, size: int, covered: set[int]) -> list[int]:
        """Return the qubits nearest to one, by the gates between them, new ones first."""
        window = [seed]
        while len(window) < size:
            near = [q for held in window for q in self._neighbours[held] if q not in window]
            if not near:
                break
            window.append(min(near, key=lambda q: q in covered))
        return window
