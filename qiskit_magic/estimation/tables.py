"""Tables of expectation values as sources.

A table with known normal errors is split into independent folds by adding noise, of the same
covariance, that sums to zero over the folds. Repeated tables with correlated errors, such as an
Estimator's batches, are dealt whole into the folds. A lone table with unknown correlations is split
as if its errors were independent but larger. Once the assumed covariance exceeds the true one, the
folds are anticorrelated, and the estimate can only err low.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..errors import InputError, warn_user
from ..execution.guidance.forecast import all_bases, measured_paulis
from ..measurements.counts import characters
from ..measurements.tables import ValueTable
from ..pauli.indexing import Floats, Ints
from .report import listed
from .sources import FOLDS, SMOOTHING, Source, deal, fold_sizes, is_dense, normal_errors

MIN_BATCHES = 2 * FOLDS
# Errors below this cannot be told from rounding, and their inverse squares would overflow.
_EXACT = 1e-12
_MAX_ERROR = 1e6
_EXACT_AGREEMENT = 1e-9
_SAME_SHOTS = 1.5
_CHANCE_OF_A_COPY = 1e-9


@dataclass(frozen=True)
class _Table:
    """A table as arrays, with the shots that its errors imply (0 if they imply none)."""

    paulis: Ints
    values: Floats
    errors: Floats
    shots: float
    covariance: Floats | None

    @classmethod
    def read(cls, table: ValueTable, columns: Mapping[str, int]) -> _Table:
        """Keep the entries whose Paulis have a column."""
        paulis = np.array([columns.get(label, 0) for label in table.values])
        kept = paulis > 0
        values, errors = np.array(list(table.values.values())).T
        errors = np.where(errors < _EXACT, 0.0, np.minimum(errors, _MAX_ERROR))
        inside = (errors > 0) & (abs(values) < 1)
        implied = (1 - values[inside] ** 2) / errors[inside] ** 2
        implied = implied if inside.any() else errors[errors > 0] ** -2.0
        shots = float(np.median(implied)) if implied.size else 0.0
        covariance = None if table.covariance is None else table.covariance[kept][:, kept]
        return cls(paulis[kept], values[kept], errors[kept], shots, covariance)


class GaussianSource:
    """Values with independent Gaussian errors, pooled."""

    def __init__(self, size: int) -> None:
        self.sums, self.second_moment, self.mean_square_weight = np.zeros((3, size))
        self.weights = np.zeros((FOLDS, size))

    def add(self, paulis: Ints, values: Floats, variances: Floats, weights: Floats) -> None:
        """Take in one more table."""
        self.sums[paulis] += weights * values
        self.second_moment[paulis] += weights**2 * variances
        self.weights[:, paulis] += weights / FOLDS

    def split(self, splits: int, rng: Generator) -> Floats:
        """Return folds that are independent, and add up to the data."""
        noise = rng.standard_normal((splits, *self.weights.shape)) * np.sqrt(
            self.second_moment / FOLDS
        )
        return np.asarray(self.sums / FOLDS + noise - noise.mean(axis=1, keepdims=True))

    def resample(self, forms: Floats, resamples: int, rng: Generator) -> Floats:
        """Draw from the stated errors."""
        return _gaussian_errors(forms, self.second_moment, resamples, rng)


class CovarianceSource:
    """One table with a full covariance matrix. Its exact entries are left out."""

    def __init__(self, table: _Table, covariance: Floats, size: int) -> None:
        noisy = table.errors > 0
        self._paulis, errors = table.paulis[noisy], table.errors[noisy]
        self.sums, self.second_moment, self.mean_square_weight = np.zeros((3, size))
        self.sums[self._paulis] = table.values[noisy] / errors**2
        self.second_moment[self._paulis] = errors**-2
        self.weights = np.tile(self.second_moment / FOLDS, (FOLDS, 1))
        covariance = covariance[noisy][:, noisy]
        deviations = np.sqrt(covariance.diagonal())
        sizes, axes = np.linalg.eigh(covariance / deviations / deviations[:, None])
        # A fold's sums are their mean plus this matrix times independent standard normals.
        self._root = axes * np.sqrt(np.maximum(sizes, 0) / FOLDS) / errors[:, None]

    def split(self, splits: int, rng: Generator) -> Floats:
        """Return folds that are independent, and add up to the data."""
        noise = rng.standard_normal((splits, FOLDS, len(self._root))) @ self._root.T
        folds = np.tile(self.sums / FOLDS, (splits, FOLDS, 1))
        folds[..., self._paulis] += noise - noise.mean(axis=1, keepdims=True)
        return folds

    def resample(self, forms: Floats, resamples: int, rng: Generator) -> Floats:
        """Draw from the stated covariance."""
        variances = ((forms[..., self._paulis] @ self._root) ** 2).sum(axis=(1, 2))
        return normal_errors(variances, resamples, rng)


class BatchSource:
    """Independent repeats of one table, whose errors may be correlated within a repeat."""

    def __init__(self, batches: Sequence[_Table], size: int) -> None:
        paulis = batches[0].paulis
        shots = float(np.median([batch.shots for batch in batches if batch.shots] or 1.0))
        self._batches = np.zeros((len(batches), size))
        self._batches[:, paulis] = [shots * batch.values for batch in batches]
        self._sizes = fold_sizes(np.array([len(batches)]))[0]
        self.sums = self._batches.sum(axis=0)
        self.weights = np.zeros((FOLDS, size))
        self.weights[:, paulis] = shots * self._sizes[:, None]
        self.second_moment = self.mean_square_weight = self.weights.sum(axis=0)
        self._smoothing = SMOOTHING * np.minimum((self.sums / (shots * len(batches))) ** 2, 1)

    def split(self, splits: int, rng: Generator) -> Floats:
        """Deal the repeats into folds."""
        return deal(self._batches, self._sizes, splits, rng)

    def resample(self, forms: Floats, resamples: int, rng: Generator) -> Floats:
        """Draw whole repeats again, which keeps their correlations."""
        count = len(self._batches)
        residuals = forms @ (self._batches - self.sums / count).T
        times = rng.multinomial(self._sizes, np.full(count, 1 / count), size=(resamples, FOLDS))
        errors = times.reshape(resamples, -1) @ residuals.reshape(len(forms), -1).T
        # The variance is itself estimated from few repeats, so the tails are Student's.
        errors *= np.sqrt(count / rng.chisquare(count - 1, size=(resamples, 1)))
        return np.asarray(errors + _gaussian_errors(forms, self._smoothing, resamples, rng))


def _gaussian_errors(forms: Floats, variances: Floats, resamples: int, rng: Generator) -> Floats:
    return normal_errors((forms**2 @ variances).mean(axis=1), resamples, rng)


def table_sources(
    tables: Sequence[ValueTable], labels: Sequence[str]
) -> tuple[list[Source], Floats, list[str]]:
    """Sort tables by the way their errors are known.

    Args:
        tables: The tables.
        labels: The Pauli of each column. Other entries are left out.

    Returns:
        The sources, the exact values (NaN where there is none), and notes for the summary.

    Raises:
        InputError: Two tables give different exact values for one Pauli.
    """
    size, num_qubits = len(labels), len(labels[0])
    gaussian, exact = GaussianSource(size), np.full(size, np.nan)
    sources: list[Source] = []
    notes: list[str] = []

    def add(table: _Table, inflation: Floats | float, worth: float = 1) -> None:
        variances, weights = _variances(table)
        noisy = variances > 0
        gaussian.add(
            table.paulis[noisy],
            table.values[noisy],
            (variances * inflation)[noisy],
            weights[noisy] * worth,
        )
        add_exact(table.paulis[~noisy], table.values[~noisy])

    def add_exact(paulis: Ints, values: Floats) -> None:
        for clash in paulis[abs(exact[paulis] - values) > _EXACT_AGREEMENT]:
            raise InputError(
                f"two tables give different values for {labels[clash]}, both "
                "with a std_error of 0, which means exact; give their real errors"
            )
        exact[paulis] = values

    repeats: dict[bytes, list[_Table]] = {}
    for table, correlated in _distinct(tables, labels):
        if table.covariance is not None:
            add_exact(table.paulis[table.errors == 0], table.values[table.errors == 0])
            if table.errors.any():
                sources.append(CovarianceSource(table, table.covariance, size))
        elif correlated:
            repeats.setdefault(table.paulis.tobytes(), []).append(table)
        elif np.ptp(table.errors) > 0:
            dense = is_dense(labels)
            add(table, _sharing(table, num_qubits) if dense else _compatible(table, labels))
        else:
            # Errors that are all equal were not computed from shots: they are a stated precision.
            add(table, 1)
            if table.errors.any() and num_qubits > 1:
                notes.append(
                    "The table's errors are all equal, and were taken as independent. If several "
                    "Paulis came from the same shots, give the counts or each Pauli's own error."
                )
    for batches in (run for group in repeats.values() for run in _by_shots(group)):
        varied = any(b.shots or (b.values != batches[0].values).any() for b in batches)
        if len(batches) >= MIN_BATCHES and varied:
            sources.append(BatchSource(batches, size))
            continue
        # Only Paulis that commute can share shots, so no eigenvalue of the correlation matrix
        # exceeds this. Errors inflated by it cover every correlation there could be.
        inflation = min(batches[0].paulis.size, 2**num_qubits - 1)
        for table in _merge_shots(batches):
            add(table, inflation, 1 / inflation)
        if varied and inflation > 1:
            notes.append(
                f"Correlated errors came in fewer than {MIN_BATCHES} repeats, so the worst "
                "correlation was assumed: the interval is wide, and the value errs low."
            )
    if gaussian.weights.any():
        sources.append(gaussian)
    return sources, exact, list(dict.fromkeys(notes))


def zero_error_note(exact: Sequence[str], everything: bool) -> str:
    """Point out the values that were taken as exact. They may be all that were used."""
    subject = f"Values with an error of 0 ({listed(exact)})"
    if everything:
        subject = "Every stated error is 0, so the values"
    return (
        f"{subject} were taken as exact. Any noise in them counts as magic; an Estimator with a "
        "precision can state 0 for noisy values."
    )


def _variances(table: _Table) -> tuple[Floats, Floats]:
    """Return each entry's variance and its weight in the pool.

    An error that was computed from shots shrinks as the value nears ±1, down to 0 when all shots
    agree. Such an entry is smoothed like counts, and weighted by its shots.
    """
    variances = table.errors**2
    weights = 1 / np.where(variances > 0, variances, np.inf)
    if table.shots < 1:
        return variances, weights
    binomial = (1 - table.values**2) / table.shots
    from_shots = (binomial / 2 <= variances) & (variances <= 2 * binomial)
    smoothing = SMOOTHING * table.values**2 / table.shots**2
    return variances + from_shots * smoothing, np.where(from_shots, table.shots, weights)


def _sharing(table: _Table, num_qubits: int) -> Floats:
    """Return factors on the variances that cover any sharing of shots within a basis.

    Two Paulis P and Q that are read from the same shots have the covariance <PQ> - <P><Q>. The
    table does not say which did, so each takes the largest sum of correlations that any of its
    bases would give it. By Gershgorin's theorem that bounds the whole covariance matrix.
    """
    values = np.full(4**num_qubits, np.nan)
    values[table.paulis], values[0] = np.clip(table.values, -1, 1), 1
    noisy = np.zeros(values.size, dtype=bool)
    noisy[table.paulis] = table.errors > 0
    # Near ±1 a value's own error hides how little it scatters.
    scatter = np.sqrt(np.maximum(1 - values**2, np.median(table.errors[table.errors > 0])))
    factors = np.ones(values.size)
    measured = measured_paulis(all_bases(num_qubits), num_qubits)
    for row in measured[noisy[measured].sum(axis=1) > 1]:
        group = row[noisy[row]]
        covariance = values[group[:, None] ^ group] - np.outer(values[group], values[group])
        # fmin takes 1 where the product is not in the table.
        correlation = np.fmin(abs(covariance) / np.outer(scatter[group], scatter[group]), 1)
        np.fill_diagonal(correlation, 1)
        factors[group] = np.maximum(factors[group], correlation.sum(axis=1))
    return factors[table.paulis]


def _compatible(table: _Table, labels: Sequence[str]) -> Floats:
    """Return factors as :func:`_sharing` does, with every possible correlation taken as 1."""
    fits = np.tile(table.errors > 0, (table.paulis.size, 1))
    for letters in characters([labels[p] for p in table.paulis], len(labels[0])):
        idle = letters == ord("I")
        fits &= (letters[:, None] == letters) | idle | idle[:, None]
    return np.asarray(np.maximum(fits.sum(axis=1), 1.0))


def _merge_shots(batches: list[_Table]) -> list[_Table]:
    """Keep a repeat whose shots all agreed from passing as exact beside others that did not."""
    if all(batch.shots for batch in batches) or len(batches) == 1:
        return batches
    same = all((batch.values == batches[0].values).all() for batch in batches)
    shots = max(batch.shots for batch in batches) or (0.0 if same else 1.0)
    return [replace(batch, shots=batch.shots or shots) for batch in batches]


def _distinct(tables: Sequence[ValueTable], labels: Sequence[str]) -> list[tuple[_Table, bool]]:
    """Put the tables in an order of their own, and count copies once."""
    columns = {label: column for column, label in enumerate(labels)} if tables else {}
    keys = [
        (
            tuple(t.values.items()),
            t.correlated,
            b"" if t.covariance is None else t.covariance.tobytes(),
        )
        for t in tables
    ]
    times, originals = Counter(keys), dict(zip(keys, tables, strict=True))
    kept, copies = [], 0
    for key, count in sorted(times.items()):
        table = _Table.read(originals[key], columns)
        correlated = originals[key].correlated and table.covariance is None
        if count > 1 and table.shots:
            # Shots give few possible values, so small batches can agree by chance.
            steps = table.shots * table.errors[table.errors > 0] * math.sqrt(math.pi)
            log_chance = -(count - 1) * np.log(np.maximum(steps, 1)).sum()
            if not correlated or len(times) == 1 or log_chance < math.log(_CHANCE_OF_A_COPY):
                copies, count = copies + count - 1, 1
        if table.paulis.size:
            kept += [(table, correlated)] * count
    if copies:
        warn_user(
            f"{copies} of the {len(tables)} tables repeat another exactly, as a simulator with a "
            "fixed seed does; copies hold no new information, and were left out"
        )
    return kept


def _by_shots(batches: list[_Table]) -> list[list[_Table]]:
    """Separate runs of clearly different precision, since repeats are weighted alike."""
    runs: list[list[_Table]] = []
    for batch in sorted(batches, key=lambda batch: batch.shots):
        if not runs or batch.shots > _SAME_SHOTS * runs[-1][-1].shots > 0:
            runs.append([])
        runs[-1].append(batch)
    # Stated errors that merely scatter must not break one run into pieces too small to use.
    return runs if min(map(len, runs)) >= MIN_BATCHES else [batches]
