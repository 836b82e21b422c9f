"""What the analysis needs from each kind of data, and how the kinds are pooled.

Arrays have one *column* for each Pauli of a list that starts with the identity: all 4^n Paulis on
up to eight qubits, and a chosen few beyond. For each column a source reports a weighted *sum* of
its observations and their total *weight* (for counts: the sum of the ±1 outcomes, and the shots).
The pooled estimate is all sums over all weights. Weights never depend on the outcomes, so it is
linear in them and unbiased.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from ..execution.guidance.forecast import FOLDS, PSEUDO_SHOTS, WIDENING, Mask
from ..pauli.indexing import MAX_QUBITS, Floats, Ints, pauli_labels
from ..states.provenance import precision_of

# A violation this small is rounding, not magic.
ROUNDING = 1e-7
# The variance that the pseudo-shots add to a sum of outcomes that all agree.
SMOOTHING = 2 * PSEUDO_SHOTS
# NumPy draws without replacement only from fewer items than this.
MAX_HYPERGEOMETRIC = 10**9
_WORST_VARIANCE = FOLDS / WIDENING**2


class Source(Protocol):
    """Data whose noise is independent of all other sources. The last axis is the column."""

    sums: Floats
    # Shape (FOLDS, columns): the weight that each fold holds. It is the same in every split.
    weights: Floats
    # The variance of a sum is about second_moment - mean_square_weight * (the true value)^2.
    second_moment: Floats
    mean_square_weight: Floats

    def split(self, splits: int, rng: Generator) -> Floats:
        """Return the sums of independent folds, of shape (splits, FOLDS, columns)."""

    def resample(self, forms: Floats, resamples: int, rng: Generator) -> Floats:
        """Bootstrap the errors of linear forms of the folds' sums.

        ``forms`` has shape (F, FOLDS, columns) and the result (resamples, F). Only the distribution
        of each column by itself has a meaning.
        """


@dataclass(frozen=True)
class Folds:
    """Random splits of the data. Arrays have shape (splits, FOLDS, columns).

    Attributes:
        held: The estimate from one fold.
        training: The estimate from the other folds.
        errors: The standard error of ``training``, computed without looking at ``held``.
        held_slack: See ``Pool.slack``: the estimate from one fold.
        training_slack: That from the others.
        usable: Of shape (FOLDS, columns): the Paulis that both sides measured.
    """

    held: Floats
    training: Floats
    errors: Floats
    usable: Mask
    held_slack: Floats | float = 0.0
    training_slack: Floats | float = 0.0


class Pool:
    """All the data on one state.

    Args:
        labels: The Pauli of each column.
        sources: The noisy data.
        exact: Values that are known exactly, and NaN elsewhere. They overrule the sources.
        chosen: The Paulis to use.
        precision: The weight of the state that the rounding of its circuit may have changed.

    Attributes:
        known: The chosen Paulis that were measured.
        noisy: Those of them that are not exact.
        values: The raw averages, and 0 on the other Paulis.
        tilts: The most that each known value moves for each radian of error in the measurement
            axes. That is the Pauli's weight.
        slack: How far each true value may lie from ``values``, even without any noise.
        shots: About the number of shots behind each value. It does not depend on their outcomes.
        rounding: The most that the rounding of the input moves each value that is exact.
        has_only_shots: Whether all values are plain averages, whose folds show their true noise.
    """

    has_only_shots = False

    def __init__(
        self,
        labels: Sequence[str],
        sources: Sequence[Source],
        exact: Floats,
        chosen: Mask,
        precision: float = 0.0,
    ) -> None:
        self.labels = labels
        self._sources = sources
        self._is_exact = chosen & ~np.isnan(exact)
        self._exact = np.where(self._is_exact, exact, 0.0)
        zero = np.zeros(exact.size)
        self._weights = sum((source.weights for source in sources), np.zeros((FOLDS, exact.size)))
        self._total = self._weights.sum(axis=0)
        self._sums = sum((source.sums for source in sources), zero)
        self._second_moment = sum((source.second_moment for source in sources), zero)
        self._mean_square_weight = sum((source.mean_square_weight for source in sources), zero)
        self.noisy = chosen & ~self._is_exact & (self._total > 0)
        self.slack, self.shots = zero, np.where(self._is_exact, np.inf, self._total)
        self.known = self.noisy | self._is_exact
        self.values = self._mean(self._sums, self._total)
        self.tilts: Floats = self.known * np.array([len(p) - p.count("I") for p in labels], float)
        precision += precision_of(self._exact)
        self.rounding: Floats = np.where(self._is_exact, 2 * precision, 0.0)

    def _per_weight(self, values: Floats, weights: Floats) -> Floats:
        present = self.noisy & (weights > 0)
        return np.where(present, values / np.where(present, weights, 1), 0.0)

    def _mean(self, sums: Floats, weights: Floats) -> Floats:
        return self._per_weight(sums, weights) + self._exact

    def split(self, splits: int, rng: Generator) -> Folds:
        """Split the data at random, several times over."""
        held = np.zeros((splits, *self._weights.shape))
        for source in self._sources:
            held += source.split(splits, rng)
        rest = self._total - self._weights
        training = self._mean(self._sums - held, rest)
        smoothed = np.clip(training, -1, 1) * rest / (rest + PSEUDO_SHOTS)
        per_weight = self._per_weight(
            self._second_moment - self._mean_square_weight * smoothed**2, self._total
        )
        return Folds(
            held=self._mean(held, self._weights),
            training=training,
            errors=np.sqrt(np.maximum(self._per_weight(per_weight, rest), 0)),
            usable=self._is_exact | (self.noisy & (self._weights > 0) & (rest > 0)),
        )

    def resample(
        self, by_fold: Floats, whole: Floats, resamples: int, rng: Generator
    ) -> tuple[Floats, Floats]:
        """Bootstrap the errors of fixed hyperplanes.

        Args:
            by_fold: Shape (F, FOLDS, columns): hyperplanes evaluated on their folds, then averaged.
            whole: Shape (G, columns): hyperplanes evaluated on the raw averages.
            resamples: The number of resamples.
            rng: The source of randomness.

        Returns:
            The errors of both kinds, of shape (resamples, F) and (resamples, G).
        """
        on_all = np.repeat(self._per_weight(whole, self._total)[:, None], FOLDS, axis=1)
        forms = np.concatenate([self._per_weight(by_fold, self._weights) / FOLDS, on_all])
        errors = np.zeros((resamples, len(forms)))
        for source in self._sources:
            errors += source.resample(forms, resamples, rng)
        return errors[:, : len(by_fold)], errors[:, len(by_fold) :]


def normal_errors(variances: Floats, resamples: int, rng: Generator) -> Floats:
    """Draw one column of normal errors for each variance."""
    return np.asarray(rng.standard_normal((resamples, 1)) * np.sqrt(np.maximum(variances, 0)))


def deal(rows: Floats, sizes: Ints, splits: int, rng: Generator) -> Floats:
    """Deal rows at random into folds of these sizes, and return the folds' sums for each split."""
    folds = np.repeat(np.eye(FOLDS), sizes, axis=1)
    return np.array([folds @ rng.permutation(rows) for _ in range(splits)])


def fold_sizes(totals: Ints) -> Ints:
    """Deal each row's items round the folds, going on where the row before stopped."""
    first = (np.cumsum(totals % FOLDS) - totals % FOLDS)[:, None]
    extra = (np.arange(FOLDS) - first) % FOLDS < (totals % FOLDS)[:, None]
    return np.asarray(totals[:, None] // FOLDS + extra)


def split_counts(counts: Ints, sizes: Ints, splits: int, rng: Generator) -> Floats:
    """Deal the shots of each row into folds of the given sizes, without replacement.

    ``counts`` has shape (rows, outcomes), and the result (splits, FOLDS, rows, outcomes).
    """
    folds = np.zeros((splits, FOLDS, *counts.shape))
    for row, (left, size) in enumerate(zip(counts, sizes, strict=True)):
        if left.sum() >= MAX_HYPERGEOMETRIC:
            # Each shot picks its own fold. The sizes then differ by a part in 10^4, scaled away.
            dealt = rng.multinomial(left, np.full(FOLDS, 1 / FOLDS), size=(splits, left.size))
            folds[:, :, row] = (dealt / dealt.sum(axis=1, keepdims=True) * size).swapaxes(1, 2)
            continue
        for split in range(splits):
            rest = left
            for fold in range(FOLDS - 1):
                drawn = rng.multivariate_hypergeometric(rest, size[fold])
                folds[split, fold, row], rest = drawn, rest - drawn
            folds[split, -1, row] = rest
    return folds


def smooth(counts: Ints) -> Floats:
    """Return the outcome probabilities that the bootstrap draws from, along the last axis."""
    padded = counts + PSEUDO_SHOTS / counts.shape[-1]
    return np.asarray(padded / padded.sum(axis=-1, keepdims=True))


def margin(errors: Floats, confidence: float) -> Floats:
    """Return how far each column's error reaches on one side of a two-sided interval.

    The longer tail is used, so it holds whichever way the errors are skewed. Past the last resample
    a Chernoff bound for a mean of Gaussian folds takes over, whatever their dependence.
    """
    count, alpha = len(errors), 1 - confidence
    beyond = int((2 * np.arange(1, count + 1) / (count + 1) < alpha).sum()) - 1
    ordered = np.sort(errors, axis=0)
    rank = max(beyond, 0)
    reach = np.maximum(np.maximum(ordered[-1 - rank], -ordered[rank]), 0)
    if beyond < 0:
        variance = _WORST_VARIANCE * (errors**2).mean(axis=0)
        reach = np.maximum(reach, np.sqrt(2 * variance * math.log(2 / alpha)))
    return np.asarray(reach)


def p_value(errors: Floats, excess: float) -> float:
    """Return the least ``1 - confidence`` at which an excess beats its margin."""
    if excess <= 0:
        return 1.0
    beyond = max(int((errors >= excess).sum()), int((errors <= -excess).sum()))
    chance = 2 * (beyond + 1) / (len(errors) + 1)
    if not beyond:
        variance = _WORST_VARIANCE * float((errors**2).mean())
        chance = min(chance, 2 * math.exp(-(excess**2) / (2 * variance))) if variance else 0.0
    return min(chance, 1.0)


def is_dense(labels: Sequence[str]) -> bool:
    """Whether a list of Paulis is all 4^n of them, in the order of their indices."""
    width = len(labels[0])
    return width <= MAX_QUBITS and len(labels) == 4**width and labels == pauli_labels(width)


def marked(labels: Sequence[str], wanted: Iterable[str] | None) -> Mask:
    """Mark the wanted labels, or all for None. The first label, the identity, is never marked."""
    chosen = set(labels if wanted is None else wanted) - {labels[0]}
    return np.array([label in chosen for label in labels])
