"""The error that a fixed hyperplane's estimate will have, and the shots that make it least.

The estimate of a·p is a sum over independent shots. If one shot in basis b adds a term of variance
σ_b², the estimate has the variance Σ n_b σ_b². Each Pauli is averaged over all the bases that
measure it, so σ_b depends on the shots n. Repeating n_b ← n_b σ_b, scaled to the budget, leads to
the allocation in which every σ_b is the same, which is the best one.
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from ...pauli import strings as st
from ...pauli.indexing import Floats, Ints, pauli_index, qubit_count, walsh_hadamard

Mask = NDArray[np.bool_]

#: The analysis deals the shots of each basis into so many folds.
FOLDS = 4
#: The folds' hyperplanes are trained on each other's data, which up to doubles the variance.
WIDENING = math.sqrt(2)
#: Shots added to each basis, spread evenly over its outcomes, before resampling. Without them a
#: basis that gave one outcome would claim no error. On one qubit this is Agresti and Coull's rule.
PSEUDO_SHOTS = 4
#: The rare elements of a code's group can all be missed. Each differs from the mean by at most
#: 1 - <Π>, so the variance between draws is given this many more draws that do.
PSEUDO_DRAWS = 2
_ROUNDS = 10


def shared_level(confidence: float) -> float:
    """Return the level of each of two intervals that must hold together: fixed and learnt."""
    return (1 + confidence) / 2


def sigmas(confidence: float) -> float:
    """Return the standard errors from the middle of a two-sided normal interval to its end."""
    return NormalDist().inv_cdf((1 + confidence) / 2)


def all_bases(num_qubits: int) -> Ints:
    """Return the Pauli indices of the 3^n bases, in the order of the alphabet."""
    bases: Ints = np.zeros(1, dtype=np.int64)
    for _ in range(num_qubits):
        bases = (4 * bases[:, None] + np.arange(1, 4)).ravel()
    return bases


def measured_paulis(bases: Ints, num_qubits: int) -> Ints:
    """Return the Pauli that each subset of qubits measures in each basis, or 0 if it meets an I."""
    subsets = np.arange(2**num_qubits)
    paulis = np.zeros((len(bases), subsets.size), dtype=np.int64)
    valid = np.ones(paulis.shape, dtype=bool)
    for qubit in range(num_qubits):
        letter, inside = bases[:, None] & 3 << 2 * qubit, subsets >> qubit & 1
        paulis += letter * inside
        valid &= (letter > 0) | (inside == 0)
    return paulis * valid


def by_letter(factors: Floats) -> Floats:
    """Return, for every Pauli, the product of ``factors[q]`` over the qubits q that it acts on."""
    return np.asarray(reduce(np.kron, [np.array([1.0, x, x, x]) for x in factors[::-1]]))


@dataclass(frozen=True)
class Expectation:
    """What an experiment is expected to measure.

    Attributes:
        values: The Pauli values of the state; with a code, of the logical one.
        known: Which of them the expectation gives.
        flips: Shape (n, 2): the chance that each measured qubit misreads 0 and 1.
        is_corrected: Whether the analysis undoes that.
        acceptance: The share of the shots that pass ``postselect``.
        in_code: <Π> among those.
    """

    values: Floats
    known: Mask
    flips: Floats
    is_corrected: bool = False
    acceptance: float = 1.0
    in_code: float = 1.0

    @property
    def contrast(self) -> Floats:
        """The factor by which each qubit's balanced readout shrinks its sign."""
        return np.maximum(1 - self.flips.sum(axis=1), 1e-3)

    @property
    def estimated(self) -> Floats:
        """The values that the analysis will find, if there is no code."""
        return self.values if self.is_corrected else self.values * by_letter(self.contrast)

    def calibration_variance(self, acting: Floats, offset: Floats) -> float:
        """Return the variance that one calibration shot leaves in a·p.

        A sign s is corrected to z = (s + e₀ − e₁)/c, so dz/de = (z ± 1)/c. For each qubit,
        ``acting`` is Σ a p over the terms on it, and ``offset`` the same with its letter left out.
        """
        slopes = np.stack([acting + offset, acting - offset], axis=1) / self.contrast[:, None]
        return float(2 * np.sum(slopes**2 * self.flips * (1 - self.flips)))


class Forecast(ABC):
    """The estimate of one hyperplane's value from some bases.

    Attributes:
        bases: The bases.
        repeats: How often each was drawn.
        value: The expected a·p.
        is_ratio: Whether that is divided by the acceptance of a code.
        acceptance: The share of the shots that count.
        calibration: The variance that one calibration shot would leave.
        scatter: The variance from the random choice of a code's bases, which no shots reduce.
    """

    bases: list[str]
    repeats: Floats
    value: float
    is_ratio = False
    acceptance: float
    calibration: float
    scatter = 0.0

    @abstractmethod
    def moments(self, accepted: Floats) -> tuple[Floats, Floats]:
        """Return the variance and the range of what one accepted shot in each basis adds."""

    def error(self, shots: Floats, calibration_shots: float = 0) -> float:
        """Return the standard error, as the analysis will find it."""
        accepted = shots * self.acceptance
        of_calibration = self.calibration / calibration_shots if calibration_shots else 0
        return math.sqrt(accepted @ self.moments(accepted)[0] + of_calibration + self.scatter)

    def allocate(self, total: float, floors: Floats, calibration: float) -> tuple[Floats, float]:
        """Return the best shots of each basis and of the calibration, above these least ones."""
        lowest = np.append(floors, calibration)
        shots = lowest * total / lowest.sum()
        for _ in range(_ROUNDS if total > lowest.sum() else 0):
            variances = self.moments(shots[:-1] * self.acceptance)[0] * self.acceptance
            wanted = shots[:-1] * np.sqrt(variances)
            wanted = np.append(wanted, math.sqrt(self.calibration) if calibration else 0)
            shots = _filled(wanted + 1e-12 * lowest, lowest, total)
        shots = np.maximum(shots, lowest)
        return shots[:-1], float(shots[-1])


def _filled(wanted: Floats, floors: Floats, total: float) -> Floats:
    """Return max(floors, λ wanted), with the λ that spends the total."""
    free = wanted > 0
    while True:
        shots = wanted * (total - floors[~free].sum()) / wanted[free].sum()
        if (shots >= floors)[free].all():
            return np.where(free, shots, floors)
        free &= shots >= floors


class DenseForecast(Forecast):
    """On up to eight qubits, where each basis's distribution of outcomes is known.

    Args:
        expected: The state and its readout.
        coefficients: The hyperplane.
        bases: The bases.
        paulis: Shape (bases, 2^n): the Paulis that are taken from each, and 0 for the others.
        is_gaussian: Whether each Pauli has normal noise of its own, as from an exact Estimator.
    """

    def __init__(
        self,
        expected: Expectation,
        coefficients: Floats,
        bases: Sequence[str],
        paulis: Ints | None = None,
        is_gaussian: bool = False,
    ) -> None:
        n, shrink = qubit_count(coefficients), by_letter(expected.contrast)
        measured = measured_paulis(np.array([pauli_index(basis) for basis in bases]), n)
        self.bases, self.acceptance = list(bases), expected.acceptance
        self.repeats = np.ones(len(bases))
        self.value = float(coefficients @ expected.estimated)
        self.paulis = measured if paulis is None else paulis
        self._coefficients = coefficients / shrink if expected.is_corrected else coefficients
        read = np.zeros(shrink.size) if is_gaussian else expected.values * shrink
        chances = np.maximum(walsh_hadamard(np.r_[1.0, read[1:]][measured]), 0)
        self._chances = chances / chances.sum(axis=1, keepdims=True)
        index = np.arange(coefficients.size)
        acting, offset = np.zeros((2, n))
        for qubit in range(n):
            terms = coefficients * (index >> 2 * qubit & 3 > 0)
            acting[qubit] = terms @ expected.values
            offset[qubit] = terms @ expected.values[index & ~(3 << 2 * qubit)]
        self.calibration = expected.calibration_variance(acting, offset)

    def shots_by_pauli(self, accepted: Floats) -> Floats:
        """Return the shots that measure each Pauli."""
        each = np.repeat(accepted, self.paulis.shape[1])
        return np.bincount(self.paulis.ravel(), each, self._coefficients.size).astype(float)

    def moments(self, accepted: Floats) -> tuple[Floats, Floats]:
        """Score every outcome of every basis by one Walsh-Hadamard transform."""
        forms = self._coefficients / np.maximum(self.shots_by_pauli(accepted), 1e-9)
        scores = walsh_hadamard(forms[self.paulis])
        shots = accepted[:, None]
        smoothed = (shots * self._chances + PSEUDO_SHOTS / scores.shape[1]) / (shots + PSEUDO_SHOTS)
        variances = [
            (chances * scores**2).sum(axis=1) - (chances * scores).sum(axis=1) ** 2
            for chances in (self._chances, smoothed)
        ]
        return np.maximum(np.max(variances, axis=0), 0), np.ptp(scores, axis=1)


class TermForecast(Forecast):
    """At any width, for a hyperplane on the logical qubits of a code or on a state's core.

    With probability <Π> a shot is taken to hold the logical state, and otherwise to give each
    element gL a random sign. For a code, the error of the ratio is that of (a·<ΠL> − a·p <Π>)/<Π>.

    Args:
        expected: The logical state, and the readout of the physical qubits.
        coefficients: The hyperplane on the logical qubits.
        elements: For each logical Pauli, the physical ones that are averaged, with their bases.
        is_drawn: Whether those are a random sample of the group.
    """

    def __init__(
        self,
        expected: Expectation,
        coefficients: Floats,
        elements: Mapping[str, Sequence[Sequence[str]]],
        is_drawn: bool = False,
    ) -> None:
        rows = [(pauli_index(name), x[0], x[1]) for name, pairs in elements.items() for x in pairs]
        logical, size = np.array([row[0] for row in rows]), coefficients.size
        acts = np.array([[x != "I" for x in label.lstrip("+-")[::-1]] for _, label, _ in rows])
        counts = np.bincount(logical, minlength=size)
        shrinks = np.exp(acts @ np.log(expected.contrast))
        shrink = np.where(counts, np.bincount(logical, shrinks, size) / np.maximum(counts, 1), 1)
        read, in_code = expected.values * shrink / shrink[0], expected.in_code * shrink[0]
        self.value = float(coefficients @ (expected.values if expected.is_corrected else read))
        forms = np.r_[-self.value, coefficients[1:]]
        weights = forms[logical] / counts[logical] * acts.any(axis=1)
        weights /= expected.in_code * shrinks if expected.is_corrected else in_code
        members: dict[str, list[int]] = defaultdict(list)
        for number, (_, _, basis) in enumerate(rows):
            members[basis] += [number] if acts[number].any() or is_drawn else []
        members = {basis: own for basis, own in members.items() if own}
        self.bases, self.acceptance = list(members), expected.acceptance
        self.repeats = np.array([len(own) if is_drawn else 1.0 for own in members.values()])
        self.is_ratio = bool(counts[0])
        self._moments = np.array(
            [_shot_moments(logical[own], weights[own], read, in_code) for own in members.values()]
        ).T
        acting = (weights * in_code * read[logical]) @ acts
        self.calibration = expected.calibration_variance(acting, 0 * acting)
        if is_drawn:
            # Two errors have the same syndrome about once in n times.
            draws = np.maximum(counts, 1)
            spread = (1 / in_code - 1) ** 2 * (PSEUDO_DRAWS / draws + 1 / acts.shape[1])
            # Where all draws share one basis, that measures the whole projector.
            for name, pairs in elements.items():
                spread[pauli_index(name)] *= len({basis for _, basis in pairs}) > 1
            self.scatter = float(forms**2 @ (spread / draws))

    def moments(self, accepted: Floats) -> tuple[Floats, Floats]:
        """Average each element over the one basis that it was given."""
        means, squares, of_noise, ranges = self._moments
        real = accepted / (accepted + PSEUDO_SHOTS)
        smoothed = np.maximum(real * squares + (1 - real) * of_noise - (real * means) ** 2, 0)
        return smoothed / accepted**2, ranges / accepted


def _shot_moments(
    logical: Ints, weights: Floats, values: Floats, in_code: float
) -> tuple[float, ...]:
    """Return a shot's mean score, its mean square, that for random outcomes, and its range."""
    indices, place = np.unique(logical, return_inverse=True)
    sums, strings = np.bincount(place, weights), [st.from_index(x) for x in indices.tolist()]
    products = [st.times(first, second) for first in strings for second in strings]
    together = [st.sign(product) * values[st.to_index(product)] for product in products]
    of_noise = float(weights @ weights)
    square = in_code * (np.outer(sums, sums).ravel() @ together) + (1 - in_code) * of_noise
    return float(in_code * sums @ values[indices]), square, of_noise, 2 * float(abs(weights).sum())
