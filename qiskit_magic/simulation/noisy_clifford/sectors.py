"""The state of a noisy Clifford circuit: all of it if that is small, or else its main sector.

The noisy state commutes with the stabilizers of the noiseless one. Those that a fault can flip are
its classical qubits. A few are kept in the core. Any others become *checks*: the core is then the
state in their likeliest sector, and a ``Remainder`` bounds the rest.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...circuits.steps import Step
from ...pauli import strings as st
from ...pauli.dense import DENSE_QUBITS
from ...pauli.frame import Frame, FramedState
from ...pauli.indexing import MAX_QUBITS, Floats, Ints
from ...pauli.span import span_basis
from ...pauli.strings import String
from ...tolerances import NEGLIGIBLE
from ..outcome import IMPOSSIBLE, ROUNDING, Declined, Remainder, Simulated, Tick, never_accepted
from ..projection import Overlap, core_of
from .faults import FaultyCircuit
from .paths import Paths, trace_paths
from .syndromes import Weights, damping, sector_weights

# Syndromes with a rate above this rival the main sector, so they stay in the core while it has
# at most _CORE_WITH_RIVALS qubits.
_RIVAL_RATE, _CORE_WITH_RIVALS = 0.1, 5
# The most qubits of a wide state's core if every classical qubit is to be kept.
_WHOLE_CORE = 6

Faults = dict[tuple[int, int], float]


def simulate_noisy_clifford(
    steps: Sequence[Step], wires: Sequence[int], num_kept: int, code: Frame | None, tick: Tick
) -> Simulated:
    """Return the accepted state of the first wires, or of a code on them.

    Raises:
        Declined: If the circuit is not of this kind.
        NeverAccepted: If no run passes.
    """
    circuit = FaultyCircuit(steps, wires)
    circuit.run(tick)
    target = circuit.target(num_kept, code)
    parts = target.xs, target.zs, target.stabilizers
    target = Frame(target.num_qubits, *(tuple(map(circuit.at_start, part)) for part in parts))
    circuit.check_coins(target)
    return _Sectors(
        circuit, Overlap(circuit.noiseless_frame(), target), len(target.xs), tick
    ).state()


def _reduced(vectors: Iterable[int], most: float = np.inf) -> dict[int, int]:
    """Return a basis by pivot, the lowest bit of each, in which no other vector has that bit."""
    basis: dict[int, int] = {}
    pivots = 0
    for vector in vectors:
        for pivot in st.bits(vector & pivots):
            vector ^= basis[pivot]
        if vector and len(basis) < most:
            pivot = next(st.bits(vector))
            basis = {p: row ^ vector * (row >> pivot & 1) for p, row in basis.items()}
            basis[pivot] = vector
            pivots |= 1 << pivot
    return basis


def _split(
    strings: Sequence[String], basis: Mapping[int, int]
) -> tuple[list[int], dict[int, String]]:
    """Return which strings flip independently, and for each other one a product that never does."""
    steady = {i: string for i, string in enumerate(strings) if i not in basis}
    for pivot, row in basis.items():
        for i in st.bits(row ^ 1 << pivot):
            steady[i] = st.times(steady[i], strings[pivot])
    return sorted(basis), steady


class _Sectors:
    """Sorts the stabilizers by what the faults do to them, and sums the paths."""

    def __init__(self, circuit: FaultyCircuit, overlap: Overlap, width: int, tick: Tick) -> None:
        self._circuit, self._overlap, self._tick = circuit, overlap, tick
        self._rotations = [(overlap.on_core(axis), angle) for axis, angle in circuit.rotations]
        strings, selected = overlap.fixed + overlap.free, len(overlap.fixed)
        flipped, steady = _split(strings, _reduced(self._syndromes(strings)))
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

    def _syndromes(self, strings: Sequence[String]) -> dict[int, float]:
        """Return the rate at which each set of these stabilizers is flipped, the highest first."""
        rates: dict[int, float] = {}
        for key, rate in self._circuit.flips(strings).items():
            syndrome = key >> len(self._rotations)
            rates[syndrome] = rates.get(syndrome, 0.0) + abs(rate)
        return dict(sorted(rates.items(), key=lambda item: -item[1]))

    def _target(self, strings: Sequence[String]) -> int:
        """Return the syndrome at which all these strings are +1."""
        return sum(self._overlap.is_flipped(string) << i for i, string in enumerate(strings))

    def _choose_sector(self) -> None:
        """Turn all but a few classical qubits into checks, signed for their likeliest sector."""
        strings, count = self._classical, len(self._selected)
        rates = self._syndromes(self._selected + strings)
        low = (1 << count) - 1
        rivals = (s >> count for s, rate in rates.items() if rate > _RIVAL_RATE and not s & low)
        kept, steady = _split(strings, _reduced(rivals, _CORE_WITH_RIVALS - len(self._overlap.zs)))
        self._classical, self._checks = [strings[i] for i in kept], list(steady.values())
        if wanted := self._target(self._selected):  # the selection asks for faults
            rates, echelon = self._syndromes(self._selected + self._checks), st.Echelon(count)
            alone = next((syndrome for syndrome in rates if syndrome & low == wanted), None)
            for syndrome in rates:
                echelon.add(syndrome)
            flips = (echelon.reduce(wanted) if alone is None else alone) >> count
            self._checks = [st.negated(s, flips >> i & 1) for i, s in enumerate(self._checks)]

    def _solve(self, generators: Frame, checks: Sequence[String]) -> tuple[Paths, Faults, Weights]:
        """Sum the paths of a frame's span, in the sector where ``checks`` are +1."""
        parts = generators.xs, generators.zs, generators.stabilizers
        on_core = (tuple(map(self._overlap.on_core, part)) for part in parts)
        paths = trace_paths(Frame(self._overlap.terms().num_qubits, *on_core), self._rotations)
        inner = [string for part in parts for string in part]
        size = 1 << len(self._rotations) + len(inner)
        flips = self._circuit.flips([*inner, *checks])
        faults = {divmod(key, size): rate for key, rate in flips.items()}
        return paths, faults, sector_weights(faults, self._target(checks), paths.labels, self._tick)

    def state(self) -> Simulated:
        """Return the normalised state, its acceptance, and bounds on what is left out."""
        overlap, inside = self._overlap, tuple(self._overlap.checks)
        core = Frame(0, tuple(overlap.xs), (*overlap.zs, *self._classical), inside)
        paths, faults, sector = self._solve(core, self._selected + self._checks)
        table, selection = paths.table(sector.signs), sector
        weight = accepted = float(table[0, 0])
        if self._checks:
            few, _, selection = self._solve(Frame(0, (), (), inside), self._selected)
            accepted = float(few.table(selection.signs)[0, 0])
        if not selection.error > 1e-15 and not accepted > IMPOSSIBLE * selection.signs[0]:
            raise never_accepted()
        if not (accepted > 2 * selection.error and weight > 0):
            raise Declined("its noise is too strong, or the selected runs too rare, for a series")

        parts = core.xs, core.zs, (*self._stabilizers, *self._checks)
        width = overlap.frame().num_qubits
        frame = Frame(width, *(tuple(map(overlap.logical, part)) for part in parts))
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
            list(range(width)),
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
        basis = span_basis(paths.labels)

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
