"""The best part of a circuit that is too wide to simulate: a window of neighbouring qubits."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from qiskit.circuit.library import HGate, SXGate

from ..circuits.reading import Reading
from ..circuits.steps import Measure, Step, Unitary
from ..errors import LimitError, NeverAccepted
from ..pauli.frame import plain_frame
from ..pauli.indexing import Floats
from ..simulation.choice import QUICK_SECONDS, simulate
from ..simulation.outcome import clock
from .cores import reduced
from .parts import (
    Checks,
    Part,
    Search,
    as_state,
    best_parts,
    likeliest_check,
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


def part_of_circuit(reading: Reading, search: Search) -> PreparedState | None:
    """Return the best part that is found, or ``None`` if not one qubit can be simulated."""
    windows = _Windows(reading, search)
    found: list[tuple[Part, Part, list[int], Floats]] = []
    likeliest: dict[int, tuple[int, float]] = {}
    for window, values in windows:
        view = partial(view_of_values, values)
        found.append((*best_parts(view, len(window), search), window, values))
        for place, qubit in enumerate(window):
            letter = likeliest_check(bloch := view([place], {}))
            likeliest[qubit] = letter, (1 + abs(bloch[abs(letter)])) / 2
        if search.is_over(found[-1][0]):
            break
    if not found:
        return None

    def finished(side: int) -> tuple[Part, list[int], Floats]:
        *parts, window, values = max(found, key=lambda entry: entry[side].merit)  # type: ignore[union-attr]
        return parts[side], window, values

    def placed(
        part: Part, window: list[int], values: Floats, checks: Checks, weight: float
    ) -> Part:
        part = widened(part, partial(view_of_values, values), len(window), search)
        return part.within(window, checks, weight)

    alone = placed(*finished(1), {}, 1.0)
    part, window, values = finished(0)
    best = placed(part, window, values, {}, 1.0)
    if not (search.verdict_only and search.is_over(best)):
        for checks in _sectors(likeliest, window):
            with suppress(LimitError, NeverAccepted):
                values, weight = windows.simulate(window, checks)
                part = best_parts(partial(view_of_values, values), len(window), search)[0]
                best = max(
                    best, placed(part, window, values, checks, weight), key=lambda p: p.merit
                )
                break
    state = as_state((best, alone), plain_frame(len(reading.qubits)), reading.qubits)
    return state.with_facts(acceptance=windows.acceptance)


def _sectors(likeliest: dict[int, tuple[int, float]], window: list[int]) -> Iterator[Checks]:
    """Yield checks on the qubits outside a window: on as many as can be, and then on fewer."""
    chosen, chance = [], 1.0
    for qubit, (letter, own) in sorted(likeliest.items(), key=lambda item: -item[1][1]):
        if qubit not in window and own > 0.55 and (chance := chance * own) > _LEAST_CHANCE:
            chosen.append((qubit, letter))
    while chosen:
        yield dict(chosen)
        chosen = chosen[: len(chosen) // 4]


class _Windows:
    """Simulates windows. Qubits are numbered by their place in the state."""

    def __init__(self, reading: Reading, search: Search) -> None:
        self._reading, self._search = reading, search
        self.acceptance = 1.0
        places = {wire: place for place, wire in enumerate(reading.kept)}
        self._neighbours: dict[int, dict[int, None]] = defaultdict(dict)
        for step in reading.all_steps:
            if len(held := [places[wire] for wire in step.qubits if wire in places]) > 1:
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
        found = simulate(part, clock(3 * seconds), max_seconds=seconds)
        if found.remainder is not None:
            raise LimitError("the window is known only from a series")
        if not checks:
            self.acceptance = found.acceptance
        weight = math.ldexp(found.acceptance / self.acceptance, len(checks))
        return reduced(found, len(window)).pauli_vector().values, weight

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
                    if (failures := failures + 1) >= _ATTEMPTS:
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
