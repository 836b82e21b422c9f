"""The mean sign of each path, jointly with one syndrome: Φ(χ) = E[1(u = τ) (-1)^(χ·f)].

The faults occur as independent Poisson counts. Their syndromes add up to u and their flips to f.
Faults with no syndrome only damp a path. The others are merged by syndrome into *classes*, and
class s has the signed rate λ_s(χ) = Σ r (-1)^(χ·f) over its faults. With Λ the sum of all rates,

    Φ = e^-Λ × the coefficient of τ in exp(Σ_s λ_s [s]),    where [s][t] = [s ⊕ t].

A transform over all syndromes gives that exactly, and so does a trellis. Where both are too
large, ``series`` sums the first terms and bounds the rest.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...pauli import strings as st
from ...pauli.indexing import Floats, Ints, walsh_hadamard
from ..outcome import Declined, Tick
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


def _signs(flips: Ints, labels: Ints) -> Floats:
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
    return np.exp(np.concatenate([rates @ (_signs(flips, part) - 1) for part in parts]))


def check_size(faults: Mapping[tuple[int, int], float], labels: Ints) -> None:
    """Decline if the paths and the faults that have a syndrome are too many for any sum."""
    if sum(syndrome > 0 for syndrome, _ in faults) * len(labels) > _PATIENT:
        raise Declined("its rotations and its faults together are too many")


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
    from scipy.sparse import csr_array

    silent = {flips: rate for (syndrome, flips), rate in faults.items() if not syndrome}
    loud = {key: rate for key, rate in faults.items() if key[0]}
    damped = damping(silent, labels)
    if not loud:
        return SectorSum(damped, 0.0, 0.0)
    numbers: dict[int, int] = {}
    classes = [numbers.setdefault(syndrome, len(numbers)) for syndrome, _ in loud]
    syndromes, rates = list(numbers), np.array(list(loud.values()))
    flips = np.array([key[1] for key in loud], dtype=np.int64)
    merge = csr_array((rates, (classes, np.arange(len(rates)))))
    total, sizes = float(rates.sum()), np.bincount(classes, np.abs(rates)).astype(np.float64)
    # Negative rates make a signed measure, which is bounded by that of the absolute rates.
    growth = math.exp(-2 * sum(min(0.0, rate) for rate in faults.values()))

    def evaluate(way: Callable[[Floats], Floats], rows: int) -> Floats:
        found = []
        for part in np.array_split(labels, min(len(labels), 1 + rows * len(labels) // _BLOCK)):
            tick()
            found.append(way(merge @ _signs(flips, part)))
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
        exact.append((bits << bits, _transform(syndromes, total, target), 1 << bits, 1e-15))
    work, way, rows, rounding = min(exact, key=lambda option: option[0])
    work *= len(labels)
    if work > _QUICK:
        series = Series(syndromes, sizes, target, len(labels), tick)
        factor = math.exp(-total)
        signs = evaluate(lambda signed: factor * series.sum(signed), max(len(rates), series.size))
        if work > _PATIENT or growth * series.error <= _ENOUGH * signs[0]:
            return SectorSum(signs, growth * series.error, min(peak, growth * series.peak))
    return SectorSum(evaluate(way, max(len(rates), rows)), rounding, peak)


def _transform(syndromes: list[int], total: float, target: int) -> Callable[[Floats], Floats]:
    """Return Φ = the mean over y of (-1)^(y·τ) exp(Σ_s λ_s (-1)^(y·s) - Λ)."""
    size = 1 << max(syndromes).bit_length()

    def weights(signed: Floats) -> Floats:
        spread = np.zeros((signed.shape[1], size))
        spread[:, syndromes] = signed.T
        parities = _signs(np.arange(size), np.array([target]))[:, 0]
        return np.exp(walsh_hadamard(spread) - total) @ parities / size

    return weights


def _start(row: int) -> int:
    """Return the first class of a row of a trellis."""
    return next(st.bits(row >> 1))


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
        # Bit 0 of a row is its target, and class j is bit j + 1. First make the ends distinct.
        by_end = st.Echelon(count + 1)
        for bit, mask in enumerate(masks):
            by_end.add(mask << 1 | target >> bit & 1)
        self._starts: dict[int, int] = {}
        for row in by_end.reduced().values():  # adding a row that ends sooner keeps the end
            while _start(row) in self._starts:
                row ^= self._starts[_start(row)]
            self._starts[_start(row)] = row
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
