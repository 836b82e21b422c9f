"""The mean sign of each path, jointly with one syndrome: Φ(χ) = E[1(u = τ) (-1)^(χ·f)].

The faults occur as independent Poisson counts. Their syndromes add up to u and their flips to f.
Faults with no syndrome only damp a path. The others are merged by syndrome into *classes*, and
class s has the signed rate λ_s(χ) = Σ r (-1)^(χ·f) over its faults. With Λ the sum of all rates,

    Φ = e^-Λ × the coefficient of τ in exp(Σ_s λ_s [s]),    where [s][t] = [s ⊕ t].

A transform over all syndromes gives that exactly, and so does a trellis. Where both are too
large, ``series`` sums the first terms and bounds the rest.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...pauli import strings as st
from ...pauli.indexing import Floats, Ints, walsh_hadamard
from ..outcome import Tick, TooManyTerms
from .series import Series, poisson_tail

# Work, in updated numbers: what an exact way gets at once, and what it gets if a series is poor.
_QUICK, _PATIENT = 3e7, 2e9
# A series is good enough if it leaves out this share of the sector.
_ENOUGH = 2e-8
# The most numbers in one array.
_BLOCK = 2**23


@dataclass(frozen=True, eq=False)
class SectorSum:
    """One sector.

    Attributes:
        signs: Φ for each path. The first is the sector's probability.
        error: A bound on the total weight of the terms that were left out.
        peak: A bound on the probability of any one syndrome other than 0.
    """

    signs: Floats
    error: float
    peak: float


def parity_signs(flips: Ints, labels: Ints) -> Floats:
    """Return (-1)^(f·χ) for each f (rows) and χ (columns)."""
    return 1.0 - 2.0 * (np.bitwise_count(flips[:, None] & labels) & 1)


def damping(faults: Mapping[int, float], labels: Ints) -> Floats:
    """Return the factor exp(Σ r ((-1)^(χ·f) - 1)) by which these faults damp each label χ."""
    flips, rates = np.array(list(faults), dtype=np.int64), np.array(list(faults.values()))
    basis = st.span_basis(labels) if len(flips) * len(labels) > _BLOCK else []
    if 0 < len(basis) <= 23:
        # In a basis of the labels' span, one transform of the rates gives every sum.
        rest, coordinates, dual = labels, np.zeros_like(labels), np.zeros_like(flips)
        for i, vector in enumerate(basis):
            present = rest ^ vector < rest
            rest, coordinates = np.where(present, rest ^ vector, rest), coordinates | present << i
            dual |= (np.bitwise_count(flips & vector) & 1).astype(np.int64) << i
        sums = walsh_hadamard(np.bincount(dual, rates, 1 << len(basis)))
        return np.exp(sums[coordinates] - sums[0])
    parts = np.array_split(labels, 1 + len(flips) * len(labels) // _BLOCK)
    return np.exp(np.concatenate([rates @ (parity_signs(flips, part) - 1) for part in parts]))


def check_size(faults: Mapping[tuple[int, int], float], labels: Ints) -> None:
    """Decline if the paths and the faults that have a syndrome are too many for any sum."""
    if sum(syndrome > 0 for syndrome, _ in faults) * len(labels) > _PATIENT:
        raise TooManyTerms("its rotations and its faults together are too many")


class _Classes(NamedTuple):
    """The faults that have a syndrome, in their order, merged by it."""

    syndromes: list[int]
    members: list[int]  # the class of each fault
    flips: Ints
    merge: Any  # a sparse matrix of the faults' rates, with a row for each class
    total: float
    sizes: Floats  # the absolute rate of each class
    growth: float  # negative rates make a signed measure, whose weight is at most this


def _classes(faults: Mapping[tuple[int, int], float]) -> _Classes:
    from scipy.sparse import csr_array

    loud = {key: rate for key, rate in faults.items() if key[0]}
    numbers: dict[int, int] = {}
    members = [numbers.setdefault(syndrome, len(numbers)) for syndrome, _ in loud]
    rates, flips = np.array(list(loud.values())), np.array([key[1] for key in loud], dtype=np.int64)
    merge = csr_array((rates, (members, np.arange(len(rates)))))
    sizes = np.bincount(members, np.abs(rates)).astype(np.float64)
    growth = math.exp(-2 * sum(min(0.0, rate) for rate in faults.values()))
    return _Classes(list(numbers), members, flips, merge, float(rates.sum()), sizes, growth)


def sector_sum(
    faults: Mapping[tuple[int, int], float], target: int, labels: Ints, tick: Tick
) -> SectorSum:
    """Return Φ at one syndrome.

    Args:
        faults: The rate of each pair of a syndrome and a pattern of flips, in the order of time.
            The syndromes must span all their bits.
        target: The syndrome τ.
        labels: The label of each path, the first being 0.
        tick: Raises once the time is up.
    """
    silent = {flips: rate for (syndrome, flips), rate in faults.items() if not syndrome}
    damped = damping(silent, labels)
    if len(silent) == len(faults):
        return SectorSum(damped, 0.0, 0.0)
    classes = _classes(faults)
    syndromes, _, flips, merge, total, sizes, growth = classes

    def evaluate(way: Callable[[Floats], Floats], rows: int) -> Floats:
        found = []
        for part in np.array_split(labels, min(len(labels), 1 + rows * len(labels) // _BLOCK)):
            tick()
            found.append(way(merge @ parity_signs(flips, part)))
        return damped * np.concatenate(found)

    repeat = float(sizes @ sizes / sizes.sum() ** 2)  # the chance that two faults share a class
    peak = math.exp(-sizes.sum()) * sizes.max() + poisson_tail(sizes.sum(), 2) * repeat
    peak = min(1.0, growth * float(peak))
    trellis = Trellis(syndromes, merge.sum(axis=1), target)
    bits = max(syndromes).bit_length()
    exact: list[tuple[float, Callable[[Floats], Floats], int, float]]
    exact = [(trellis.work, trellis.weights, trellis.states, 0.0)]
    if bits <= 24:
        # The transform has cancellations, so its rounding is absolute.
        exact.append((bits << bits, _transform(classes, target), 1 << bits, 1e-15))
    work, way, rows, rounding = min(exact, key=lambda option: option[0])
    work *= len(labels)
    if work > _QUICK:
        series = Series(syndromes, sizes, target, len(labels), tick)
        factor = math.exp(-total)
        signs = evaluate(lambda signed: factor * series.sum(signed), max(len(flips), series.size))
        if work > _PATIENT or growth * series.error <= _ENOUGH * signs[0]:
            return SectorSum(signs, growth * series.error, min(peak, growth * series.peak))
    return SectorSum(evaluate(way, max(len(flips), rows)), rounding, peak)


def shifted_sums(
    faults: Mapping[tuple[int, int], float],
    target: int,
    labels: Ints,
    amplitudes: Floats,
    tick: Tick,
) -> tuple[Floats, float, float]:
    """Return Σ_χ amplitude (-1)^(χ·f) Φ(χ) at τ ⊕ s for each fault (s, f).

    Also returned are bounds on the weight that is left out of Φ, at τ and at the others.
    """
    check_size(faults, labels)
    is_loud = np.array([syndrome > 0 for syndrome, _ in faults])
    silent = {flips: rate for (syndrome, flips), rate in faults.items() if not syndrome}
    flips = np.array([key[1] for key in faults], dtype=np.int64)
    rows, errors = np.zeros(len(faults), dtype=np.int64), (0.0, 0.0)
    way: Callable[[Floats], Floats] | None = None
    held = len(faults)
    if is_loud.any():
        classes = _classes(faults)
        rows[is_loud] = 1 + np.array(classes.members)
        way, size, errors = _shifted_way(classes, target, len(labels), tick)
        held = max(held, size)
    amplitudes, sums = amplitudes * damping(silent, labels), np.zeros(len(faults))
    for part in np.array_split(
        np.arange(len(labels)), min(len(labels), 1 + held * len(labels) // _BLOCK)
    ):
        tick()
        signs = parity_signs(flips, labels[part])
        sums += (signs if way is None else signs * way(signs[is_loud])[rows]) @ amplitudes[part]
    return sums, *errors


def _shifted_way(
    classes: _Classes, target: int, num_paths: int, tick: Tick
) -> tuple[Callable[[Floats], Floats], int, tuple[float, float]]:
    """Return what gives Φ at τ and at each τ ⊕ s from the faults' signs, its size and errors."""
    bits = max(classes.syndromes).bit_length()
    if bits <= 24 and (bits << bits) * num_paths <= _PATIENT / 10:
        every = _transform(classes, [target, *(s ^ target for s in classes.syndromes)])
        return lambda signs: every(classes.merge @ signs), 1 << bits, (1e-15, 1e-15)
    series = Series(classes.syndromes, classes.sizes, target, num_paths, tick)

    def summed(signs: Floats) -> Floats:
        signed = classes.merge @ signs
        return math.exp(-classes.total) * np.vstack([series.sum(signed), series.shifted(signed)])

    errors = classes.growth * series.error, classes.growth * series.shifted_error
    return summed, 4 * series.size, errors


def _transform(classes: _Classes, targets: int | list[int]) -> Callable[[Floats], Floats]:
    """Return Φ = the mean over y of (-1)^(y·τ) exp(Σ_s λ_s (-1)^(y·s) - Λ), at one τ or several."""
    size = 1 << max(classes.syndromes).bit_length()

    def weights(signed: Floats) -> Floats:
        spread = np.zeros((signed.shape[1], size))
        spread[:, classes.syndromes] = signed.T
        terms = np.exp(walsh_hadamard(spread) - classes.total) / size
        if isinstance(targets, list):
            return walsh_hadamard(terms)[:, targets].T
        return terms @ parity_signs(np.arange(size), np.array([targets]))[:, 0]

    return weights


def _start(row: int, low: int = 1) -> int:
    """Return the first column of a row, whose ``low`` bits are no columns."""
    return next(st.bits(row >> low))


def short_rows(rows: Iterable[int], low: int, columns: int) -> list[int]:
    """Return a basis of independent rows in which no two begin, or end, in the same column.

    The rows are then as short as they can be. Their ``low`` bits are no columns, but take part in
    every sum.
    """
    by_end, starting, short = st.Echelon(low + columns), dict[int, list[int]](), list[int]()
    waiting = []
    for row in rows:
        waiting.append(by_end.reduce(row))
        by_end.add(waiting[-1])
    for column in range(columns + 1):
        for row in waiting:
            (starting.setdefault(_start(row, low), []) if row >> low else short).append(row)
        # Adding a row that ends sooner keeps the end.
        rivals = sorted(starting.pop(column, ()))
        short += rivals[:1]
        waiting = [sooner ^ later for sooner, later in itertools.pairwise(rivals)]
    return short


class Trellis:
    """Adds one class at a time, and keeps only the parities that are begun and not yet finished.

    A row of the parity-check matrix is a mask over the classes. Row operations make the rows as
    short as they can be, so a chain or a small code needs few bits at once, however long it is.
    An even count of class s has the weight e^-r cosh λ_s, and an odd one e^-r sinh λ_s, where r is
    the class's rate.
    """

    def __init__(self, syndromes: list[int], rates: Floats, target: int) -> None:
        self._rates, count = rates, len(syndromes)
        bits = max(syndromes).bit_length()
        masks = st.from_rows(st.to_rows(syndromes, bits).T)
        # Bit 0 of a row is its target, and class j is bit j + 1.
        rows = (mask << 1 | target >> bit & 1 for bit, mask in enumerate(masks))
        self._starts = {_start(row): row for row in short_rows(rows, 1, count)}
        changes = np.zeros(count + 1, dtype=np.int64)
        np.add.at(changes, list(self._starts), 1)
        np.add.at(changes, [row.bit_length() - 1 for row in self._starts.values()], -1)
        open_rows = np.cumsum(changes)[:-1]
        self.states = 1 << int(open_rows.max())
        self.work = float(np.exp2(open_rows).sum()) if self.states <= _BLOCK else math.inf

    def weights(self, signed: Floats) -> Floats:
        """Return Φ for the signed rates of each class (rows) and path (columns)."""
        up, down = (np.exp(side * signed - self._rates[:, None]) / 2 for side in (1, -1))
        even, odd = up + down, up - down
        state = np.ones((1, signed.shape[1]))
        rows: list[int] = []
        for number in range(len(signed)):
            if number in self._starts:
                rows.append(self._starts[number])
                state = np.concatenate([state, np.zeros_like(state)])
            shift = sum((row >> number + 1 & 1) << i for i, row in enumerate(rows))
            state = even[number] * state + odd[number] * state[np.arange(len(state)) ^ shift]
            for i, row in enumerate(rows):
                if row.bit_length() == number + 2:
                    halves = state.reshape(-1, 2, 1 << i, state.shape[1])
                    state = halves[:, rows.pop(i) & 1].reshape(-1, state.shape[1])
                    break
        return state[0]
