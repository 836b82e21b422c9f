"""The state of a noisy Clifford circuit: all of it if that is small, or else its main sector.

The noisy state commutes with the stabilizers of the noiseless one. Those that a fault can flip are
its classical qubits. A few are kept in the core. Any others become *checks*: the core is then the
state in their likeliest sector, and a ``Remainder`` bounds the rest.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...pauli import strings as st
from ...pauli.dense import DENSE_QUBITS
from ...pauli.frame import Frame, FramedState
from ...pauli.indexing import MAX_QUBITS, Floats, Ints
from ...pauli.strings import String
from ...tolerances import NEGLIGIBLE
from ..outcome import (
    IMPOSSIBLE,
    ROUNDING,
    Declined,
    LightCone,
    Remainder,
    Simulated,
    Tick,
    never_accepted,
)
from ..projection import Overlap, core_of, mapped, normalised
from .faults import FaultyCircuit
from .paths import Paths, trace_paths
from .sweep import Sweep
from .syndromes import check_size, damping, sector_sum

# Syndromes with a rate above this rival the main sector, so they stay in the core while it has
# at most _CORE_WITH_RIVALS qubits.
_RIVAL_RATE, _CORE_WITH_RIVALS = 0.1, 5
# The most qubits of a wide state's core if every classical qubit is to be kept.
_WHOLE_CORE = 6

Faults = dict[tuple[int, int], float]


class _Sum(NamedTuple):
    """The paths of some terms, their faults, and the syndrome of the sector that is wanted."""

    paths: Paths
    faults: Faults
    syndrome: int


def _split(
    strings: Sequence[String], syndromes: Iterable[int], most: float = np.inf
) -> tuple[list[int], dict[int, String]]:
    """Return which strings flip independently, and for each other one a product that never does.

    Only the first ``most`` independent syndromes count. A product holds earlier strings only.
    """
    size = len(strings)
    echelon = st.Echelon(size)
    for syndrome in syndromes:
        if len(echelon) >= min(most, size):
            break
        echelon.add(int(f"{syndrome:0{size}b}"[::-1], 2))  # reversed, so that early ones are pivots
    basis = echelon.reduced()
    steady = {i: string for i, string in enumerate(strings) if size - 1 - i not in basis}
    for pivot, row in basis.items():
        for bit in st.bits(row ^ 1 << pivot):
            steady[size - 1 - bit] = st.times(steady[size - 1 - bit], strings[size - 1 - pivot])
    return sorted(size - 1 - pivot for pivot in basis), steady


class NoisyClifford:
    """Sorts the stabilizers by what the faults do to them.

    The kept wires are wanted, or the logical qubits of their code. With ``twirl``, each channel
    stands for its Pauli twirl.

    Attributes:
        core: The generators of the core, and the checks that act on it, as seen from the start.
        syndrome_checks: The stabilizers that faults flip, and that must be +1.
        strings: All of those, in the order of a pattern's bits.

    Raises:
        Declined: If the circuit is not of this kind.
        NeverAccepted: If no run passes.
    """

    def __init__(
        self, cone: LightCone, code: Frame | None, tick: Tick, twirl: bool = False
    ) -> None:
        has_checks = cone.is_selected or bool(code and code.stabilizers)
        circuit = FaultyCircuit(cone.steps, cone.wires, has_checks, tick, twirl)
        circuit.run(tick)
        target = mapped(circuit.target(len(cone.kept), code), circuit.tracker.conjugate_by_inverse)
        circuit.check_coins(target)
        overlap, width = Overlap(circuit.noiseless_frame(), target), len(target.xs)
        self.circuit, self.overlap, self._tick = circuit, overlap, tick
        self._rotations = [(overlap.on_core(axis), angle) for axis, angle in circuit.rotations]
        strings, selected = overlap.fixed + overlap.free, len(overlap.fixed)
        flipped, steady = _split(strings, self._syndromes(strings))
        # Each accepted run has +1 on every selected string, and so on their steady products.
        if any(overlap.is_flipped(steady[i]) for i in steady if i < selected):
            raise never_accepted()
        self._selected = [strings[i] for i in flipped if i < selected]
        self._stabilizers = [
            st.negated(string, overlap.is_flipped(string))
            for i, string in steady.items()
            if i >= selected
        ]
        self._classical = [strings[i] for i in flipped if i >= selected]
        self._checks: list[String] = []
        if len(overlap.xs) > MAX_QUBITS and width > DENSE_QUBITS:
            raise Declined(f"its rotations leave {len(overlap.xs)} qubits after exact reductions")
        size = len(overlap.zs) + len(self._classical)
        if size > max(_WHOLE_CORE, width if width <= DENSE_QUBITS else 0):
            self._choose_sector()
        self.core = Frame(
            0, tuple(overlap.xs), (*overlap.zs, *self._classical), tuple(overlap.checks)
        )
        self.syndrome_checks = self._selected + self._checks
        self.strings = [*self.core.xs, *self.core.zs, *self.core.stabilizers, *self.syndrome_checks]

    def _syndromes(self, strings: Sequence[String]) -> dict[int, float]:
        """Return the rate at which each set of these stabilizers is flipped, the highest first."""
        rates: dict[int, float] = {}
        for key, rate in self.circuit.flips(strings).items():
            syndrome = key >> len(self._rotations)
            rates[syndrome] = rates.get(syndrome, 0.0) + abs(rate)
        return dict(sorted(rates.items(), key=lambda item: -item[1]))

    def _target(self, strings: Sequence[String]) -> int:
        """Return the syndrome at which all these strings are +1."""
        return sum(self.overlap.is_flipped(string) << i for i, string in enumerate(strings))

    def _choose_sector(self) -> None:
        """Turn all but a few classical qubits into checks, signed for their likeliest sector."""
        strings, count = self._classical, len(self._selected)
        rates = self._syndromes(self._selected + strings)
        low = (1 << count) - 1
        rivals = (s >> count for s, rate in rates.items() if rate > _RIVAL_RATE and not s & low)
        kept, steady = _split(strings, rivals, _CORE_WITH_RIVALS - len(self.overlap.zs))
        self._classical, self._checks = [strings[i] for i in kept], list(steady.values())
        wanted = self._target(self._selected)
        if wanted:  # the selection asks for faults
            rates, echelon = self._syndromes(self._selected + self._checks), st.Echelon(count)
            alone = next((syndrome for syndrome in rates if syndrome & low == wanted), None)
            for syndrome in rates:
                echelon.add(syndrome)
            flips = (echelon.reduce(wanted) if alone is None else alone) >> count
            self._checks = [st.negated(s, flips >> i & 1) for i, s in enumerate(self._checks)]

    def _sum(self, generators: Frame, checks: Sequence[String]) -> _Sum:
        """Trace the paths of a frame's span, for the sector where ``checks`` are +1."""
        paths = trace_paths(self._on_core(generators), self._rotations)
        inner = [*generators.xs, *generators.zs, *generators.stabilizers]
        size = 1 << len(self._rotations) + len(inner)
        flips = self.circuit.flips([*inner, *checks])
        faults = {divmod(key, size): rate for key, rate in flips.items()}
        check_size(faults, paths.labels)
        return _Sum(paths, faults, self._target(checks))

    @cached_property
    def main_sum(self) -> _Sum:
        """The paths of the core, in the wanted sector."""
        return self._sum(self.core, self.syndrome_checks)

    def _on_core(self, generators: Frame) -> Frame:
        on_core = mapped(generators, self.overlap.on_core)
        return replace(on_core, num_qubits=self.overlap.terms().num_qubits)

    def frame(self) -> Frame:
        """Return the frame of the state on the wanted qubits."""
        frame = replace(self.core, stabilizers=(*self._stabilizers, *self._checks))
        frame = replace(frame, num_qubits=self.overlap.frame().num_qubits)
        return mapped(frame, self.overlap.logical)

    @property
    def is_whole(self) -> bool:
        """Whether the core is all of the state, and not only one sector."""
        return not self._checks

    def sweep(self, faults: list[dict[int, float]] | None = None) -> Sweep:
        """Plan the sweep for the core's table, by default with the circuit's own faults."""
        terms = replace(self.core, stabilizers=(*self.core.stabilizers, *self.syndrome_checks))
        faults = faults or self.circuit.faults(self.strings)
        return Sweep(self._on_core(terms), self._rotations, faults)

    def swept(self, sweep: Sweep) -> Simulated:
        """Return the whole state from a sweep."""
        return normalised(self.overlap, self.frame(), sweep.table(self._tick))

    def state(self) -> Simulated:
        """Return the state from its paths, its acceptance, and bounds on what is left out."""
        overlap, core, (paths, faults, syndrome) = self.overlap, self.core, self.main_sum
        sector = selection = sector_sum(faults, syndrome, paths.labels, self._tick)
        table = paths.table(sector.signs)
        weight = accepted = float(table[0, 0])
        if self._checks:
            few = self._sum(Frame(0, (), (), core.stabilizers), self._selected)
            selection = sector_sum(few.faults, few.syndrome, few.paths.labels, self._tick)
            accepted = float(few.paths.table(selection.signs)[0, 0])
        if not selection.error > 1e-15 and not accepted > IMPOSSIBLE * selection.signs[0]:
            raise never_accepted()
        if not (accepted > 2 * selection.error and weight > 0):
            raise Declined("its noise is too strong, or the selected runs too rare, for a series")

        frame = self.frame()
        share = min(1.0, weight / accepted)
        least = accepted - selection.error
        rounding = ROUNDING * float(selection.signs[0]) / accepted
        remainder = Remainder(share, (sector.error + share * selection.error) / least)
        if self._checks:
            remainder = replace(
                remainder,
                num_checks=len(self._checks),
                peak=sector.peak / least,
                total=(float(selection.signs[0]) + selection.error) / least,
                extremes=self._extremes(paths, faults, frame),
            )
        return Simulated(
            FramedState(frame, core_of(table / weight, frame)),
            list(range(frame.num_qubits)),
            acceptance=min(1.0, overlap.acceptance(accepted)),
            acceptance_error=overlap.acceptance(selection.error),
            remainder=remainder if self._checks or remainder.error > NEGLIGIBLE else None,
            rounding=rounding,
        )

    def _extremes(
        self, paths: Paths, faults: Faults, frame: Frame
    ) -> tuple[tuple[float, Floats], ...] | None:
        """Return the cores that every sector is a mixture of, unless they are too many to solve.

        They are the state with only the faults that have no syndrome, under each pattern of flips.
        That needs those faults to be independent of the others, which no negative rate allows.
        """
        is_positive = min(faults.values()) > 0
        silent = {flips: rate for (s, flips), rate in faults.items() if is_positive and not s}
        basis = st.span_basis(paths.labels)

        def action(flips: int) -> int:
            return sum(((flips & label).bit_count() & 1) << i for i, label in enumerate(basis))

        seen = st.Echelon(len(basis))
        for bit in range(len(frame.xs) + len(frame.zs)):  # a logical Pauli changes no quantifier
            seen.add(action(1 << len(self._rotations) + bit))
        patterns: Ints = np.zeros(1, dtype=np.int64)
        for flips in {flips for syndrome, flips in faults if syndrome or not is_positive}:
            if seen.add(action(flips)) is None:
                patterns = np.concatenate([patterns, patterns ^ flips])
                if len(patterns) > (64 if len(frame.zs) <= 4 else 1):
                    return None
        damped = damping(silent, paths.labels)
        tables = (
            paths.table(np.where(np.bitwise_count(paths.labels & flips) & 1, -damped, damped))
            for flips in patterns
        )
        return tuple(
            (float(t[0, 0]), core_of(t / t[0, 0], frame)) for t in tables if t[0, 0] > IMPOSSIBLE
        )
