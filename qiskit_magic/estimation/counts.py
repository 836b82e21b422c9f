"""Counts on up to eight qubits: all 4^n Paulis, each pooled over the bases that measure it."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from ..errors import LimitError
from ..execution.guidance.forecast import measured_paulis
from ..measurements.counts import Counts
from ..pauli.indexing import Floats, Ints, pauli_index
from .readout import Readout
from .sources import FOLDS, fold_sizes, smooth, split_counts

# Past this many binomial draws, each basis is resampled fewer times and its resamples are
# combined at random with those of the other bases. Full tomography gets there at five qubits.
_MAX_DRAWS = 2**24
_MIN_RESAMPLES_A_BASIS = 32
_MAX_SHOTS = 2**62


class CountSource:
    """The shots of all bases, as a table of 2^n outcomes each.

    Args:
        counts: The outcomes of each basis, in sorted order.
        readout: The readout error to undo.

    Attributes:
        table: Shape (bases, 2^n): the counts.
        shots: The shots of each basis.
    """

    def __init__(self, counts: Counts, readout: Readout) -> None:
        num_qubits = len(readout.flips)
        if max(sum(outcomes.values()) for outcomes in counts.values()) > _MAX_SHOTS:
            raise LimitError("a basis holds over 2^62 shots; give exact values as a table")
        self.readout = readout
        self.table = np.zeros((len(counts), 2**num_qubits), dtype=np.int64)
        for row, outcomes in zip(self.table, counts.values(), strict=True):
            row[[int(outcome, 2) for outcome in outcomes]] = list(outcomes.values())
        self.shots = self.table.sum(axis=1)
        self._paulis = measured_paulis(np.array([pauli_index(b) for b in counts]), num_qubits)
        self._size = 4**num_qubits
        self._scores = readout.scores()
        self._sizes = fold_sizes(self.shots)

        self.sums = self._pool(self.table @ self._scores.T)
        self.weights = self._pool(np.ones(self.table.shape[1]) * self._sizes.T[:, :, None])
        self.mean_square_weight = self.weights.sum(axis=0)
        squares = (self._scores**2).mean(axis=1)
        self.second_moment = self._pool(self.shots[:, None] * squares)

    @property
    def slopes(self) -> Floats:
        """The derivative of the sums by each flip probability, as (2n, columns)."""
        flips = np.ndindex(self.readout.flips.shape)
        moved: list[Floats] = [
            np.asarray(self.table @ self.readout.derivative(*f).T, float) for f in flips
        ]
        return np.array([self._pool(by_subset) for by_subset in moved])

    def squared_ranges(self, form: Floats) -> float:
        """Return the sum over all shots of the squared range of what each adds to a form."""
        ranges = np.array([np.ptp(self._shot_scores(form, b)) for b in range(len(self.shots))])
        return float(self.shots @ ranges**2)

    def exposure(self, coefficients: Floats) -> Floats:
        """Return, for each qubit, the sum of |coefficient| × range of score over its Paulis."""
        qubits = np.arange(len(self.readout.flips))
        acts = np.arange(self._size)[:, None] >> 2 * qubits & 3 > 0
        ranges = np.ptp(self._scores, axis=1)[acts @ (1 << qubits)]
        return np.asarray(abs(coefficients) * ranges @ acts)

    def _pool(self, by_subset: Floats) -> Floats:
        """Add entries of shape (..., bases, 2^n) up by Pauli."""
        rows = by_subset.reshape(-1, self._paulis.size)
        pooled = np.array([np.bincount(self._paulis.ravel(), row, self._size) for row in rows])
        pooled[:, 0] = 0
        return pooled.reshape(*by_subset.shape[:-2], self._size).astype(float, copy=False)

    def _shot_scores(self, forms: Floats, basis: int) -> Floats:
        """Return what one shot of each outcome in a basis adds to linear forms of the sums."""
        paulis = self._paulis[basis]
        return np.asarray(forms[..., paulis] * (paulis > 0) @ self._scores)

    def split(self, splits: int, rng: Generator) -> Floats:
        """Return the sums of independent folds."""
        folds = split_counts(self.table, self._sizes, splits, rng)
        return self._pool(folds @ self._scores.T)

    def resample(self, forms: Floats, resamples: int, rng: Generator) -> Floats:
        """Draw every fold of every basis again from its smoothed counts."""
        errors = np.zeros((resamples, len(forms)))
        drawn = min(resamples, max(_MAX_DRAWS // (FOLDS * self.table.size), _MIN_RESAMPLES_A_BASIS))
        for basis, (chances, sizes) in enumerate(zip(smooth(self.table), self._sizes, strict=True)):
            scores = self._shot_scores(forms, basis).reshape(len(forms), -1)
            if not scores.any():
                continue
            counts = rng.multinomial(sizes, chances, size=(drawn, FOLDS))
            part = (counts - sizes[:, None] * chances).reshape(drawn, -1) @ scores.T
            part *= _shortfall(scores.reshape(len(forms), FOLDS, -1), self.table[basis], sizes)
            if drawn < resamples:
                part = (part - part.mean(axis=0)) * np.sqrt(drawn / (drawn - 1))
                part = part[rng.integers(drawn, size=resamples)]
            errors += part
        return errors


def _shortfall(scores: Floats, counts: Ints, sizes: Ints) -> Floats:
    """Return the factor by which each form's smoothed deviation falls short of its sample's.

    On a handful of shots the pseudo-shots dilute what correlated Paulis add to the variance.
    """
    shots = counts.sum()
    seen, smoothed = (
        (scores**2 @ chances - (scores @ chances) ** 2) @ sizes
        for chances in (counts / shots, smooth(counts))
    )
    unbiased = seen * shots / (shots - 1) if shots > 1 else scores**2 @ counts @ sizes
    return np.asarray(
        np.sqrt(np.maximum(unbiased / np.maximum(smoothed, 1e-300), 1) ** (smoothed > 0))
    )
