"""Readout error, as two flip probabilities for each qubit, and the scores that undo it.

A qubit that reads 0 as 1 with probability e0, and 1 as 0 with e1, reports a sign s whose mean is
(1 - e0 - e1) z + (e1 - e0). Scoring each shot with (s - e1 + e0) / (1 - e0 - e1) in place of s
removes the error from every Pauli at once, and leaves the estimates linear in the shots.

In balanced counts half of the shots were read with every bit inverted, which reverses each offset
e1 - e0. The offsets then survive only in pairs, and the scores are no longer products.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist

import numpy as np

from ..errors import InputError, MagicWarning
from ..measurements.data import Measurements, ReadoutCalibration
from ..pauli.indexing import Floats, Ints, walsh_hadamard
from .sources import smooth

# The calibration's noise is carried to first order, which needs a contrast well clear of zero.
_MIN_CONTRAST_IN_ERRORS = 5
_FALSE_ALARMS = 1e-4


@dataclass(frozen=True)
class Readout:
    """The readout of each qubit.

    Attributes:
        flips: Shape (n, 2): the chance of a wrong reading, for prepared 0 and 1.
        counts: Shape (n, 2, 2): the right and wrong readings behind it. None if it is exact.
        balanced: Whether the counts to be corrected are balanced.
    """

    flips: Floats
    counts: Ints | None = None
    balanced: bool = False

    @property
    def contrast(self) -> Floats:
        """The factor by which each qubit's readout shrinks its sign."""
        return np.asarray(1 - self.flips.sum(axis=1))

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
        signs = (1, -1) if self.balanced else (1,)
        halves = [reduce(np.kron, factors[::-1] * [[1, 1], [sign, 1]]) for sign in signs]
        return np.asarray(np.mean(halves, axis=0))


def count_table(counts: Mapping[str, Mapping[str, int]], num_qubits: int) -> Ints:
    """Return counts as an array with one row for each setting and one column for each outcome."""
    table = np.zeros((len(counts), 2**num_qubits), dtype=np.int64)
    for row, outcomes in zip(table, counts.values(), strict=True):
        row[[int(outcome, 2) for outcome in outcomes]] = list(outcomes.values())
    return table


def readout_balance(measurements: Measurements) -> bool | None:
    """Return whether the counts are balanced, or None if only some merged runs were."""
    flag = measurements.metadata.get("balanced_readout", False)
    return flag if isinstance(flag, bool) else None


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

    table = count_table(calibration.counts, num_qubits)
    qubits = np.arange(num_qubits)
    prepared = np.array([int(bits, 2) for bits in calibration.counts])[:, None] >> qubits & 1
    wrong = (np.arange(2**num_qubits)[:, None] >> qubits & 1) ^ prepared[:, None]
    counts = np.zeros((num_qubits, 2, 2), dtype=np.int64)
    np.add.at(counts, (qubits, prepared[:, None], wrong), table[:, :, None])
    shots = counts.sum(axis=2)
    readout = Readout(counts[:, :, 1] / shots, counts)

    errors = np.sqrt((smooth(counts).prod(axis=2) / shots).sum(axis=1))
    for qubit, (contrast, error) in enumerate(zip(readout.contrast, errors, strict=True)):
        if abs(contrast) < _MIN_CONTRAST_IN_ERRORS * error:
            raise InputError(
                f"the calibration hardly tells 0 from 1 on qubit {qubit} (contrast {contrast:.2f} "
                f"± {error:.2f}); take more calibration shots, or pass mitigate=False"
            )
    _warn_of_crosstalk(table, prepared, wrong, readout)
    return readout


def _warn_of_crosstalk(table: Ints, prepared: Ints, wrong: Ints, readout: Readout) -> None:
    """Warn if flips, alone or in pairs, are far from what independent qubits would give."""
    shots = table.sum(axis=1)[:, None, None]
    seen = np.einsum("so,soq,sor->sqr", table, wrong, wrong) / shots
    alone = readout.flips[np.arange(prepared.shape[1]), prepared]
    expected = alone[:, :, None] * alone[:, None]
    np.einsum("sqq->sq", expected)[:] = alone
    # The arcsine gives a proportion the same variance at any size, rare flips included.
    scores = 2 * np.sqrt(shots) * abs(np.arcsin(np.sqrt(seen)) - np.arcsin(np.sqrt(expected)))
    if scores.max() > 1 - NormalDist().inv_cdf(_FALSE_ALARMS / scores.size):
        _, first, second = np.unravel_index(scores.argmax(), scores.shape)
        cause = (
            f"the readout of qubit {first} depends on the state of the others"
            if first == second
            else f"qubits {first} and {second} are not misread independently"
        )
        warnings.warn(
            f"the calibration shows that {cause}; mitigation corrects each qubit by itself, "
            "and the interval does not cover what that leaves",
            MagicWarning,
            stacklevel=3,
        )
