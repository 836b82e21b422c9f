"""Readout error, as two flip probabilities for each qubit, and the scores that undo it.

A qubit that reads 0 as 1 with probability e0, and 1 as 0 with e1, reports a sign s whose mean is
(1 - e0 - e1) z + (e1 - e0). Scoring each shot with (s - e1 + e0) / (1 - e0 - e1) in place of s
removes the error from every Pauli at once, and leaves the estimates linear in the shots.

A shot that is read with every bit inverted, as half of a balanced run's are, has each offset
δ = e1 - e0 reversed. Terms of even order in the δs remain, so the scores come from a 2^n x 2^n
inverse.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from ..errors import YOURS, InputError, Remedy, warn_user
from ..measurements.calibration import ReadoutCalibration
from ..measurements.counts import Counts, ShotArray, characters
from ..measurements.data import Measurements
from ..measurements.readout import BALANCED, HALF_BALANCED
from ..pauli.indexing import Floats, Ints, walsh_hadamard
from .sources import fold_sizes, smooth, split_counts

# The calibration's noise is carried to first order, which needs a contrast well clear of zero.
_MIN_CONTRAST_IN_ERRORS = 5
_FALSE_ALARMS = 1e-4


@dataclass(frozen=True)
class Readout:
    """The readout of each qubit.

    Attributes:
        flips: Shape (n, 2): the chance of a wrong reading, for prepared 0 and 1.
        counts: Shape (n, 2, 2): the right and wrong readings behind it. None if it is exact.
        inverted: The share of the shots to be corrected that were read inverted.
    """

    flips: Floats
    counts: Ints | None = None
    inverted: float = 0.0

    @property
    def contrast(self) -> Floats:
        """The factor by which each qubit's readout shrinks its sign."""
        return np.asarray(1 - self.flips.sum(axis=1))

    @property
    def signs(self) -> Floats:
        """Shape (n, 2): the score of one qubit that reads 0 or 1, as a factor of a product.

        In balanced counts such products leave the terms of second order in the δs.
        """
        offsets = (self.flips[:, 1:] - self.flips[:, :1]) * (1 - 2 * self.inverted)
        return np.asarray((np.array([1, -1]) - offsets) / self.contrast[:, None])

    def scores(self) -> Floats:
        """Return ``[subset of qubits, outcome]``: a shot's estimate of the subset's parity."""
        return walsh_hadamard(np.linalg.inv(self._response(self._factors())))

    def derivative(self, qubit: int, prepared: int) -> Floats:
        """Return the derivative of the scores by one flip probability."""
        factors = self._factors()
        inverse = np.linalg.inv(self._response(factors))
        factors[qubit] = [[0, 0], [2 * prepared - 1, -1]]
        return walsh_hadamard(-inverse @ self._response(factors) @ inverse)

    def _factors(self) -> Floats:
        """Return, for each qubit, the matrix that takes (1, z) to the means of (1, s)."""
        factors = np.tile(np.eye(2), (len(self.flips), 1, 1))
        factors[:, 1, 0], factors[:, 1, 1] = self.flips[:, 1] - self.flips[:, 0], self.contrast
        return factors

    def _response(self, factors: Floats) -> Floats:
        """Return the matrix that takes the true parities of all subsets to those that are read."""
        plain, inverted = (reduce(np.kron, factors[::-1] * [[1, 1], [s, 1]]) for s in (1, -1))
        return np.asarray((1 - self.inverted) * plain + self.inverted * inverted)

    def worst_bias(self, exposure: Floats, alpha: float) -> float:
        """Return the most that a wrong calibration can add, except with probability ``alpha``.

        If each qubit's flip probabilities are off by at most d, the outcomes on a Pauli's qubits
        are off by at most the sum of their d in total variation, whatever the state. The Pauli's
        estimate then moves by at most that times the range of its scores. Chernoff's bound gives
        d, since the relative entropy of a proportion p from a larger q is at least (q - p)²/2q.
        """
        assert self.counts is not None
        level = math.log(2 * self.flips.size / alpha) / self.counts.sum(axis=2)
        seen = np.array([self.flips, 1 - self.flips])
        reach = np.minimum(level + np.sqrt(level**2 + 2 * seen * level), np.sqrt(level / 2))
        return float(exposure @ np.minimum(reach, 1 - seen).max(axis=(0, 2)))


class CalibrationSource:
    """The noise of the calibration shots, carried to first order. It adds no weight of its own.

    Args:
        counts: Shape (n, 2, 2): right and wrong readings, by qubit and prepared bit.
        slopes: Shape (2n, columns): the derivative of the corrected sums by each flip probability.
        weights: Shape (FOLDS, columns): the weights of those sums.
    """

    def __init__(self, counts: Ints, slopes: Floats, weights: Floats) -> None:
        self._counts = counts.reshape(-1, 2)
        self._sizes = fold_sizes(self._counts.sum(axis=1))
        self._slopes = slopes / np.maximum(weights.sum(axis=0), 1)
        self._weights = weights
        self.sums = self.second_moment = self.mean_square_weight = np.zeros(weights.shape[1])
        self.weights = np.zeros(weights.shape)

    def split(self, splits: int, rng: Generator) -> Floats:
        """Give each fold its own calibration shots, or a hyperplane could fit their noise."""
        wrong = split_counts(self._counts, self._sizes, splits, rng)[..., 1]
        shifts = wrong / self._sizes.T - self._counts[:, 1] / self._counts.sum(axis=1)
        return np.asarray(shifts @ self._slopes * self._weights)

    def resample(self, forms: Floats, resamples: int, rng: Generator) -> Floats:
        """Draw the flips of every fold again."""
        sizes, chances = self._sizes.T, smooth(self._counts)[:, 1]
        shifts = rng.binomial(sizes, chances, size=(resamples, *sizes.shape)) / sizes - chances
        slopes = (forms * self._weights) @ self._slopes.T
        return np.asarray(shifts.reshape(resamples, -1) @ slopes.reshape(len(forms), -1).T)


def by_readout(data: Measurements, readout: Readout) -> list[tuple[Readout, Counts]]:
    """Group the bases by the share of their shots that the data record as read inverted."""
    usual = 0.5 if data.metadata.get(BALANCED) else 0.0
    inverted, taken, kinds = data.inverted_shots, data.total_shots, data.readout
    groups: dict[float, dict[str, Mapping[str, int]]] = {}
    for basis, row in data.counts.items():
        is_uneven = kinds[basis] == HALF_BALANCED and readout.flips.any()
        share = inverted[basis] / taken[basis] if inverted and is_uneven else usual
        groups.setdefault(share, {})[basis] = row
    groups = groups or {usual: {}}
    return [(replace(readout, inverted=share), counts) for share, counts in groups.items()]


def is_mitigated(measurements: Measurements, mitigate: bool | None) -> bool:
    """Decide whether to correct the counts. By default they are, if there is a calibration."""
    if mitigate is not None and not mitigate:
        return False
    if measurements.calibration is None:
        if mitigate:
            raise InputError(
                "mitigation needs a readout calibration",
                Remedy("give its shots or confusion matrices as {}", calibration=YOURS),
            )
        return False
    if not measurements.counts and not measurements.shadow:
        cause = "readout mitigation needs counts, and these data are expectation values"
        if mitigate:
            raise InputError(cause)
        warn_user(f"{cause}; the calibration was not used")
        return False
    if measurements.inverted_shots is None:
        raise InputError(
            "these counts mix runs with and without balanced readout in unknown shares, which "
            "one calibration cannot correct",
            Remedy("analyse the runs apart"),
            Remedy("give {}", mitigate=False),
        )
    return True


def read_calibration(calibration: ReadoutCalibration | None, num_qubits: int) -> Readout:
    """Return the readout that a calibration describes, or a perfect one for None.

    Raises:
        InputError: The calibration has too few shots to tell a qubit's 0 from its 1.
    """
    if calibration is None:
        return Readout(np.zeros((num_qubits, 2)))
    if calibration.counts is None:
        matrices = np.array(calibration.matrices, dtype=float)
        return Readout(np.stack([matrices[:, 1, 0], matrices[:, 0, 1]], axis=1))

    records, qubits = ShotArray(calibration.counts, num_qubits), np.arange(num_qubits)
    prepared = (characters(records.settings, num_qubits) & 1).T
    wrong = records.bits.T ^ prepared[records.setting]
    counts = np.zeros((num_qubits, 2, 2), dtype=np.int64)
    np.add.at(counts, (qubits, prepared[records.setting], wrong), records.weights[:, None])
    shots = counts.sum(axis=2)
    readout = Readout(counts[:, :, 1] / shots, counts)

    errors = np.sqrt((smooth(counts).prod(axis=2) / shots).sum(axis=1))
    for qubit, (contrast, error) in enumerate(zip(readout.contrast, errors, strict=True)):
        if abs(contrast) < _MIN_CONTRAST_IN_ERRORS * error:
            raise InputError(
                f"the calibration hardly tells 0 from 1 on qubit {qubit} (contrast {contrast:.2f} "
                f"± {error:.2f})",
                Remedy("take more calibration shots"),
                Remedy("give {}", mitigate=False),
            )
    for setting, bits in enumerate(prepared):
        rows = records.setting == setting
        flips = readout.flips[qubits, bits]
        cause = _crosstalk(wrong[rows] * 1.0, records.weights[rows], flips, len(prepared))
        if cause:
            warn_user(
                f"the calibration shows that {cause}; mitigation corrects each qubit by itself, "
                "and the interval does not cover what that leaves"
            )
            break
    return readout


def _crosstalk(wrong: Floats, counts: Ints, flips: Floats, settings: int) -> str | None:
    """Say if one setting's flips, alone or in pairs, are far from those of independent qubits."""
    shots = counts.sum()
    seen = np.minimum(wrong.T * counts @ wrong / shots, 1)
    expected = np.outer(flips, flips)
    np.fill_diagonal(expected, flips)
    # The arcsine gives a proportion the same variance at any size, rare flips included.
    scores = 2 * np.sqrt(shots) * abs(np.arcsin(np.sqrt(seen)) - np.arcsin(np.sqrt(expected)))
    if scores.max() <= 1 - NormalDist().inv_cdf(_FALSE_ALARMS / scores.size / settings):
        return None
    first, second = np.unravel_index(scores.argmax(), scores.shape)
    if first == second:
        return f"the readout of qubit {first} depends on the state of the others"
    return f"qubits {first} and {second} are not misread independently"
