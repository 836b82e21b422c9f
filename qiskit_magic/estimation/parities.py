"""Shots at any width, as a source of a few Paulis. Nothing here has size 2^n.

A shot's *score* for an observable is its unbiased estimate of it. For a Pauli that is the product
of the ±1 outcomes z_i on its qubits, each corrected for readout error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from ..measurements.counts import Bytes, Counts, ShotArray, characters
from ..measurements.shadows import ClassicalShadow
from ..pauli import strings as st
from ..pauli.indexing import Floats, Ints
from .readout import Readout
from .sources import FOLDS, PSEUDO_SHOTS, Mask, fold_sizes, normal_errors, split_counts

# Stands for a factor of 0, whose logarithm is needed.
_TINY = 1e-30


class Records:
    """Counts and a shadow together, with one record for each outcome seen in a basis.

    Attributes:
        letters: Shape (qubits, bases): the ASCII codes of the bases.
        basis: The basis of each record.
        bits: Shape (qubits, records): the outcomes.
        counts: The shots of each record.
    """

    def __init__(self, counts: Counts, shadow: ClassicalShadow | None, width: int) -> None:
        records = ShotArray(counts, width)
        self.letters: Bytes = characters(counts, width)
        self.basis, self.bits, self.counts = records.setting, records.bits, records.weights
        if shadow:
            self.letters = np.hstack([self.letters, shadow.recipes.T + np.uint8(ord("X"))])
            self.basis = np.r_[self.basis, len(counts) + np.arange(shadow.num_shots)]
            self.bits = np.hstack([self.bits, shadow.bits.T])
            self.counts = np.r_[self.counts, np.ones(shadow.num_shots, dtype=np.int64)]

    def measure(self, label: str) -> Mask:
        """Return which bases measure a Pauli."""
        wanted = characters([label], len(label))
        qubits = np.flatnonzero(wanted != ord("I"))
        return np.asarray((self.letters[qubits] == wanted[qubits]).all(axis=0))


class Observables(Protocol):
    """What is scored on each shot."""

    def scores(self, bits: Bytes, counts: Floats, readout: Readout) -> tuple[Floats, Floats]:
        """Score outcomes of shape (qubits, records).

        Returns:
            The scores, as (records, observables), and the derivative of ``counts @ scores`` by
            each flip probability, as (2n, observables). That is 0 for an exact calibration.
        """


@dataclass(frozen=True)
class Products:
    """Observables that are sums of products over the qubits.

    Observable c is the sum over t of ``mixing[t, c] prod_i (constant[t, i] + linear[t, i] z_i)``.
    Without ``mixing`` each product is an observable.
    """

    constant: Floats
    linear: Floats
    mixing: Floats | None = None

    @classmethod
    def of_paulis(cls, strings: Sequence[st.String], width: int) -> Products:
        """Return the parities of the qubits on which some strings act. Signs are left out."""
        acts = st.to_rows((x | z for x, z, _ in strings), width).astype(float)
        return cls(1 - acts, acts)

    def scores(self, bits: Bytes, counts: Floats, readout: Readout) -> tuple[Floats, Floats]:
        """Score outcomes, each qubit by its corrected sign."""
        qubits = np.flatnonzero((self.linear != 0).any(axis=0))
        linear, signs = self.linear[:, qubits].T, readout.signs[qubits]
        read = [1.0 - bits[qubits].T, 1.0 * bits[qubits].T]
        factors = [self.constant[:, qubits].T + linear * signs[:, [bit]] for bit in (0, 1)]
        factors = [np.where(abs(factor) < _TINY, _TINY, factor) for factor in factors]
        # A product over the qubits is a matrix product of logarithms, and one of minus signs.
        logs = sum(shots @ np.log(abs(f)) for shots, f in zip(read, factors, strict=True))
        minus = sum(shots @ (f < 0) for shots, f in zip(read, factors, strict=True))
        products = np.exp(logs) * (1 - 2 * (minus % 2))

        slopes: Floats = np.zeros((len(bits), 2, len(self.linear)))
        for bit in (0, 1) if readout.counts is not None else ():
            by_sign = (read[bit].T * counts) @ products * linear / factors[bit]
            by_offset = np.array([1, -1]) * (1 - 2 * readout.inverted)
            by_flip = (signs[:, [bit]] + by_offset) / readout.contrast[qubits, None]
            slopes[qubits] += by_flip[:, :, None] * by_sign[:, None]
        slopes = slopes.reshape(-1, len(self.linear))
        if self.mixing is None:
            return products, slopes
        return products @ self.mixing, slopes @ self.mixing


@dataclass(frozen=True)
class Group:
    """The records of all bases that measure the same columns, and those columns' observables."""

    records: Ints
    columns: Ints
    observables: Observables


def group_by_columns(shots: Records, measured: Mask) -> list[tuple[Ints, Ints]]:
    """Return the records and the columns of each group. ``measured`` is (columns, bases)."""
    packed = np.ascontiguousarray(np.packbits(measured, axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    kinds = kind[shots.basis]
    records = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    pairs = zip(records, (np.flatnonzero(measured[:, basis]) for basis in first), strict=False)
    return [(rows, columns) for rows, columns in pairs if columns.size]


def pauli_groups(shots: Records, labels: Sequence[str]) -> list[Group]:
    """Group shots by the Paulis that they measure. The first label is the identity."""
    measured = np.array([shots.measure(label) for label in labels])
    measured[0] = False
    strings, width = [st.from_label(label) for label in labels], len(labels[0])
    return [
        Group(records, columns, Products.of_paulis([strings[c] for c in columns], width))
        for records, columns in group_by_columns(shots, measured)
    ]


class ParitySource:
    """Shots that are split one by one, and resampled from their smoothed covariance.

    Args:
        shots: The shots.
        groups: What is scored on which of them.
        size: The number of columns.
        readout: The readout error to undo.
    """

    def __init__(self, shots: Records, groups: list[Group], size: int, readout: Readout) -> None:
        self.readout, self._groups = readout, groups
        self._counts = [shots.counts[group.records] for group in groups]
        self._sizes = fold_sizes(np.array([counts.sum() for counts in self._counts], np.int64))
        self._scores: list[Floats] = []
        self.slopes = np.zeros((readout.flips.size, size))
        self.sums, self.second_moment = np.zeros((2, size))
        self.weights = np.zeros((FOLDS, size))
        # The mean square of each column's score on uniform outcomes, and its greatest size.
        self._squares, self._peaks = np.ones((2, size))
        self._acts = np.zeros((size, len(readout.flips)), dtype=bool)
        for group, counts, sizes in zip(groups, self._counts, self._sizes, strict=True):
            columns, observables = group.columns, group.observables
            scores, slopes = observables.scores(
                shots.bits[:, group.records], counts.astype(float), readout
            )
            self._scores.append(scores)
            self.slopes[:, columns] += slopes
            self.sums[columns] += counts @ scores
            self.weights[:, columns] += sizes[:, None]
            if isinstance(observables, Products) and observables.mixing is None:
                self._acts[columns] = acts = observables.linear > 0
                self._squares[columns] = np.exp(acts @ np.log((readout.signs**2).mean(axis=1)))
                self._peaks[columns] = np.exp(acts @ np.log(abs(readout.signs).max(axis=1)))
        self.mean_square_weight = self.weights.sum(axis=0)
        self.second_moment = self.mean_square_weight * self._squares

    def squared_ranges(self, form: Floats) -> float:
        """Bound the sum over all shots of the squared range of what each adds to a form."""
        ranges = [2 * abs(form * self._peaks)[group.columns].sum() for group in self._groups]
        return float(self._sizes.sum(axis=1) @ np.square(ranges))

    def exposure(self, coefficients: Floats) -> Floats:
        """Bound, for each qubit, the sum of |coefficient| × range of score over its Paulis."""
        return np.asarray(2 * abs(coefficients) * self._peaks @ self._acts)

    def split(self, splits: int, rng: Generator) -> Floats:
        """Return the sums of independent folds."""
        sums = np.zeros((splits, *self.weights.shape))
        for group, counts, sizes, scores in self._parts():
            folds = split_counts(counts[None], sizes[None], splits, rng)[:, :, 0]
            sums[..., group.columns] += folds @ scores
        return sums

    def resample(self, forms: Floats, resamples: int, rng: Generator) -> Floats:
        """Draw normal errors. The pseudo-shots have mean 0, and no correlation between columns."""
        variances = np.zeros(len(forms))
        for group, counts, sizes, scores in self._parts():
            local, total = forms[..., group.columns], counts.sum() + PSEUDO_SHOTS
            mean = counts @ scores / total
            moments = scores.T * counts @ scores + PSEUDO_SHOTS * np.diag(
                self._squares[group.columns]
            )
            covariance = moments / total - np.outer(mean, mean)
            variances += (local @ covariance * local).sum(axis=2) @ sizes
        return normal_errors(variances, resamples, rng)

    def _parts(self) -> zip[tuple[Group, Ints, Ints, Floats]]:
        return zip(self._groups, self._counts, self._sizes, self._scores, strict=True)
