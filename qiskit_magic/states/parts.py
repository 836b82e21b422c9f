"""The best part of a state that is too wide to solve: a few qubits, in one sector of the others.

A *check* here is a signed X, Y or Z on one qubit. With m of them, the part's Pauli values times
∏(1 + check) form a vector v, and M ≥ 1 + γ(v) - v[0] for the whole state. The search is a
heuristic. It only chooses which true bound is given.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..pauli import strings as st
from ..pauli.dense import Complexes, marginal, to_paulis, width
from ..pauli.frame import Frame, FramedState, plain_frame
from ..pauli.indexing import Floats, qubit_count
from ..polytope import Program, solve
from ..simulation.outcome import Remainder, Simulated
from ..summary import counted
from .choice import Effort
from .cores import from_terms, span_of_labels
from .prepared import PreparedState

#: For each checked qubit, its letter (1, 2 or 3 for X, Y or Z) times its sign.
Checks = Mapping[int, int]
#: Gives v for some qubits, in their order, and some checks on others.
View = Callable[[Sequence[int], Checks], Floats]

# Parts are ranked by their 1-norm. Up to this size, the first few are then solved.
_SOLVED, _TRIES = 4, 3
# The seconds from which a part gets a fifth, a sixth and a seventh qubit.
_SECONDS_FOR = {5: 3.0, 6: 60.0, 7: 900.0}
# The share of the time limit that goes to the search, and the seconds if there is no limit.
_SHARE, _UNLIMITED = 0.5, 20.0
# A part grows to its size even if the time is up, with these seconds for each qubit.
_GRACE = 0.1
# An excess that decides the verdict with room to spare.
_CLEAR = 1e-3
_EIGENVECTORS = {1: (1, 1), -1: (1, -1), 2: (1, 1j), -2: (1, -1j), 3: (2**0.5, 0), -3: (0, 2**0.5)}


class Search:
    """The time for a search, and whether any magic at all ends it."""

    def __init__(self, effort: Effort, began: float) -> None:
        seconds = _UNLIMITED if effort.time_limit is None else effort.time_limit
        self._end = began + seconds
        self._deadline = time.monotonic() + _SHARE * max(0.0, self._end - time.monotonic())
        self.verdict_only = effort.verdict_only

    @property
    def remaining(self) -> float:
        """The seconds that are left for searching."""
        return self._deadline - time.monotonic()

    @property
    def size(self) -> int:
        """The most qubits that can still be solved in the time after the search."""
        left = self._end - time.monotonic()
        return max([_SOLVED, *(size for size, seconds in _SECONDS_FOR.items() if left > seconds)])

    def is_decided(self, best: "Part") -> bool:
        """Whether a verdict is all that is wanted, and this part gives it."""
        return self.verdict_only and best.excess > _CLEAR

    def is_over(self, best: "Part") -> bool:
        """Whether to stop looking for a better part."""
        return self.remaining <= 0 or self.is_decided(best)


@dataclass(frozen=True, eq=False)
class Part:
    """Some qubits in one sector. ``scale`` is a lower bound on γ of their normalised state."""

    qubits: tuple[int, ...]
    checks: Checks
    values: Floats
    scale: float

    @property
    def excess(self) -> float:
        """What it proves of M - 1."""
        return max(0.0, self.scale - 1) * float(self.values[0])

    @property
    def l1_upper_bound(self) -> float:
        """The 1-norm of v without the identity, which is an upper bound on γ(v)."""
        return float(np.abs(self.values[1:]).sum())

    @property
    def merit(self) -> tuple[float, float]:
        """Orders parts by their excess, and those with none by how near they come."""
        return self.excess, self.scale

    def within(self, qubits: Sequence[int], checks: Checks, weight: float) -> "Part":
        """Renumber a part of these qubits, whose sector of further checks has v[0] = ``weight``."""
        inner = {qubits[q]: letter for q, letter in self.checks.items()}
        renumbered = tuple(qubits[q] for q in self.qubits)
        return Part(renumbered, {**checks, **inner}, self.values * weight, self.scale)


def view_of_values(values: Floats, qubits: Sequence[int], checks: Checks) -> Floats:
    """Return v from all the Pauli values."""
    tensor, n = values, qubit_count(values)
    for qubit in reversed(range(n)):  # the lower qubits still have all their digits
        if qubit not in qubits:
            parts, letter = tensor.reshape(-1, 4, 4**qubit), checks.get(qubit, 0)
            tensor = parts[:, 0] + np.sign(letter) * parts[:, abs(letter)]
    order = sorted(qubits, reverse=True)
    return (
        tensor.reshape((4,) * len(order)).transpose([order.index(q) for q in qubits[::-1]]).ravel()
    )


def view_of_ket(
    ket: Complexes, wires: Sequence[int], qubits: Sequence[int], checks: Checks
) -> Floats:
    """Return v from a ket, of which ``wires`` are the state's qubits."""
    left = list(range(width(ket)))
    for wire, letter in sorted(((wires[q], letter) for q, letter in checks.items()), reverse=True):
        halves, (zero, one) = ket.reshape(-1, 2, 1 << wire), np.conj(_EIGENVECTORS[letter])
        ket = (zero * halves[:, 0] + one * halves[:, 1]).ravel()
        left.remove(wire)
    weight = np.vdot(ket, ket).real
    if not weight:
        return np.zeros(4 ** len(qubits))
    return weight * to_paulis(marginal(ket, [left.index(wires[q]) for q in qubits]))


def likeliest_check(bloch: Floats) -> int:
    """Return the signed letter with the greatest value in one qubit's Pauli vector."""
    letter = 1 + int(np.abs(bloch[1:]).argmax())
    return letter if bloch[letter] >= 0 else -letter


def best_parts(view: View, n: int, search: Search) -> tuple[Part, Part]:
    """Return the best part that is found with checks on the other qubits, and the best without."""
    alone = _improved(view, n, {}, search)
    if search.is_decided(alone):
        return alone, alone
    checks: dict[int, int] = {}
    for qubit in range(n):
        checks[qubit] = likeliest_check(view([qubit], checks))
    return max(alone, _improved(view, n, checks, search), key=lambda part: part.merit), alone


def _unsolved(view: View, checks: Checks, qubits: tuple[int, ...]) -> Part:
    others = {q: letter for q, letter in checks.items() if q not in qubits}
    return Part(qubits, others, view(qubits, others), 0.0)


def _solved(part: Part) -> Part:
    weight = part.values[0]
    if not weight > 1e-9:
        return part
    if part.l1_upper_bound <= weight:  # γ is at most the 1-norm, so there is no magic to look for
        return replace(part, scale=part.l1_upper_bound / weight / 2 ** len(part.qubits))
    tol = 1e-4 if len(part.qubits) < 3 else 1e-2
    return replace(part, scale=solve(Program.scale(part.values / weight), tol=tol).lower)


def scored_part(view: View, checks: Checks, qubits: tuple[int, ...]) -> Part:
    """Return some qubits in the sector of the checks on all the others."""
    return _solved(_unsolved(view, checks, qubits))


def _improved(view: View, n: int, checks: Checks, search: Search) -> Part:
    """Grow a part one qubit at a time, and exchange single qubits for as long as that helps."""

    def best_of(options: Iterable[tuple[int, ...]], *held: Part) -> Part:
        tried: list[Part] = []
        grace = time.monotonic() + _GRACE
        for qubits in options:
            if tried and search.remaining <= 0 and time.monotonic() > grace:
                break
            tried.append(_unsolved(view, checks, qubits))
        tried.sort(key=lambda part: -part.l1_upper_bound)
        return max([*held, *map(_solved, tried[:_TRIES])], key=lambda part: part.merit)

    best = best_of((q,) for q in range(n))
    while len(best.qubits) < min(n, _SOLVED) and not search.is_decided(best):
        best = best_of((*best.qubits, q) for q in range(n) if q not in best.qubits)
    before = None
    while best is not before and not search.is_over(best):
        before, held = best, best.qubits
        outside = [q for q in range(n) if q not in held]
        swaps = ((*held[:i], *held[i + 1 :], q) for i in range(len(held)) for q in outside)
        best = best_of(swaps, best)
    return best


def widened(part: Part, view: View, n: int, search: Search) -> Part:
    """Add the qubits that the time allows. A qubit never proves less than its check did."""
    if search.is_decided(part):
        return part
    while _SOLVED <= len(part.qubits) < min(n, search.size):
        options = []
        for qubit in set(range(n)).difference(part.qubits):
            others = {q: letter for q, letter in part.checks.items() if q != qubit}
            values = view((*part.qubits, qubit), others)
            scale = 1 + part.excess / max(values[0], 1e-9)
            options.append(Part((*part.qubits, qubit), others, values, scale))
        part = max(options, key=lambda option: option.l1_upper_bound)
    return part


def search_view(view: View, n: int, search: Search) -> tuple[Part, Part]:
    """Return :func:`best_parts`, each as wide as the time allows."""
    best, alone = best_parts(view, n, search)
    return widened(best, view, n, search), widened(alone, view, n, search)


def as_state(parts: tuple[Part, Part], outer: Frame, names: Sequence[int] | None) -> PreparedState:
    """Return the state that is known in these parts of a frame's core.

    ``names`` are the user's numbers of the core's qubits, where it has such.
    """
    best, alone = (_known_in(part, outer, names) for part in parts)
    return replace(best, subsystem=alone if parts[0].checks and parts[1].excess else None)


def _known_in(part: Part, outer: Frame, names: Sequence[int] | None) -> PreparedState:
    plain = plain_frame(len(outer.xs))
    xs, zs = (tuple(side[q] for q in part.qubits) for side in (plain.xs, plain.zs))
    checks = tuple(st.from_index(abs(x) << 2 * q, x < 0) for q, x in part.checks.items())
    weight = float(part.values[0])
    state = FramedState(outer.nest(Frame(len(plain.xs), xs, zs, checks)), part.values / weight)
    words = f"{len(xs)} of the {len(plain.xs)} qubits that exact reductions leave"
    if names is not None:
        named = sorted(names[q] for q in part.qubits)
        noun = "qubits" if len(named) > 1 else "qubit"
        words = f"{noun} {', '.join(map(str, named))}"
    if checks:
        words += f", in one sector of {counted(len(checks), 'other')}"
    remainder = Remainder(math.ldexp(weight, -len(checks)), num_checks=len(checks), part=words)
    return PreparedState(state, state, range(outer.num_qubits), remainder=remainder)


def part_of(found: Simulated, search: Search, names: Sequence[int]) -> PreparedState:
    """Return the best part of a ket or a matrix."""
    array, wires = found.state, found.qubits
    assert not isinstance(array, FramedState)
    outer = found.frame or plain_frame(len(wires))
    if array.ndim == 1:
        wires = list(range(width(array))) if found.frame else wires
        view: View = partial(view_of_ket, array, wires)
    else:
        wires = wires[:10]
        view = partial(view_of_values, to_paulis(marginal(array, wires)))
    return as_state(search_view(view, len(wires), search), outer, None if found.frame else names)


def part_of_prepared(state: PreparedState, search: Search) -> PreparedState:
    """Return the best part of a reduced state's core."""
    frame = state.reduced.frame.promoted()
    if isinstance(state.source, dict):
        return _like(part_of_terms(state.source, search), state)
    parts = search_view(partial(view_of_values, state.reduced.core), len(frame.xs), search)
    found = as_state(parts, frame, range(frame.num_qubits) if frame.is_plain else None)
    return _like(found, state)


def part_of_terms(terms: dict[str, float], search: Search) -> PreparedState:
    """Return the best of some subsets of the terms, each of which a Clifford puts on few qubits."""
    n = len(next(iter(terms)))
    labels = sorted(terms.keys() - {"I" * n}, key=lambda label: (-abs(terms[label]), label))
    best: tuple[float, PreparedState] | None = None
    while labels and (best is None or search.remaining > 0):
        generators, chosen, span = dict[str, float](), {"I" * n: 1.0}, st.Echelon(2 * n)
        # Terms that anticommute with the first come first, as commuting ones show no magic.
        seed = st.from_label(labels[0])
        for label in sorted(
            labels, key=lambda x: x != labels[0] and not st.anticommute(seed, st.from_label(x))
        ):
            vector = st.to_vector(st.from_label(label), n)
            if (
                len(span) < 2 * _SOLVED
                and span.reduce(vector)
                and len(span_of_labels(generators | {label: 0}, n).zs) <= _SOLVED
            ):
                generators[label] = 0
                span.add(vector)
            if not span.reduce(vector):
                chosen[label] = terms[label]
        labels = [label for label in labels if label not in chosen]
        state = from_terms(chosen)
        known = np.ones(len(state.reduced.core), dtype=bool) if state.known is None else state.known
        ends = (np.where(known, state.reduced.core, side * np.inf) for side in (-1, 1))
        scale = solve(Program.scale(*ends), tol=1e-3).lower
        if best is None or scale > best[0]:
            words = f"{len(chosen) - 1} of the given values"
            best = scale, replace(state, remainder=Remainder(part=words))
    assert best is not None
    return best[1]


def in_best_sector(state: PreparedState) -> PreparedState:
    """Turn a state's classical qubits into checks, at the value that looks the most magic."""
    frame, sectors = state.reduced.frame, state.reduced.sectors()
    k, shares = len(frame.xs), sectors[:, 0]
    best = int((np.abs(sectors).sum(axis=1) * (shares > 1e-9)).argmax())
    checks = tuple(st.negated(z, best >> i & 1) for i, z in enumerate(frame.zs[k:]))
    inside = Frame(frame.num_qubits, frame.xs, frame.zs[:k], frame.stabilizers + checks)
    known = FramedState(inside, sectors[best] / shares[best])
    remainder = Remainder(float(shares[best]), num_checks=len(checks))
    return _like(PreparedState(known, known, range(frame.num_qubits), remainder=remainder), state)


def _like(part: PreparedState, whole: PreparedState) -> PreparedState:
    """Give a part the provenance of the whole state, and what its reduction neglects."""
    neglected = {"residual": whole.residual, "residual_weight": whole.residual_weight}
    return part.derived_from(whole).with_provenance(**neglected)
