"""Better Pauli values for training, so that hyperplanes do not chase noise.

This sees training data only. It decides the power of the analysis, and never its validity.

Each value is split into a prediction and a residual. The prediction is zero, or the expected state,
or the pure state that fits best, and the last two are damped by Pauli weight as local noise would
damp them. Most residuals then share a few sizes, so a symmetric prior is fitted to them by
expectation-maximisation, and each is replaced by its posterior mean (empirical Bayes). The
prediction with the greatest likelihood is used, less its number of parameters (Akaike's rule).
"""

import numpy as np

from ..pauli.dense import to_matrix, to_paulis
from ..pauli.indexing import Floats, qubit_count

_ATOMS, _ITERATIONS = 24, 30
_DAMPINGS = np.linspace(0.6, 1, 21)
# A pure state is fitted from three qubits on, where some error is above this.
_PURE_QUBITS, _FEW_SHOTS, _PURE_STEPS = 3, 0.06, 25


def shrunk(
    values: Floats, errors: Floats, expected: Floats | None, is_dense: bool
) -> tuple[Floats, Floats]:
    """Return the posterior mean and deviation of each row of values.

    Args:
        values: Shape (rows, columns).
        errors: Their standard errors. An entry with none is kept.
        expected: The values of the expected state, if there is one.
        is_dense: Whether the columns are all 4^n Paulis, in order.
    """
    means, deviations, best = _posterior(values, errors)
    predictions = []
    if is_dense and errors.any():
        n, weights = qubit_count(values[0]), _weights(errors)
        rows = list(zip(values, weights, strict=True))
        if expected is not None:
            predictions.append(([_damped(expected, *row) for row in rows], 2))
        if n >= _PURE_QUBITS and errors.max() > _FEW_SHOTS:
            predictions.append(([_pure_fit(*row) for row in rows], 2 ** (n + 1)))
    for prediction, parameters in predictions:
        residuals, spreads, likelihood = _posterior(values - prediction, errors)
        better = (likelihood - parameters > best)[:, None]
        means = np.where(better, prediction + residuals, means)
        deviations = np.where(better, spreads, deviations)
        best = np.maximum(best, likelihood - parameters)
    return means, deviations


def _weights(errors: Floats) -> Floats:
    """Return inverse variances, cut off at 1 for all that are measured better than most."""
    typical = np.quantile(errors[errors > 0], 0.25)
    return np.where(errors > 0, (typical / np.maximum(errors, typical)) ** 2, 0)


def _damped(state: Floats, values: Floats, weights: Floats) -> Floats:
    """Return A λ^w times a state's values, for Paulis of weight w, with the best A and λ."""
    n = qubit_count(state)
    sizes = sum(np.arange(state.size) >> 2 * qubit & 3 > 0 for qubit in range(n))
    powers = _DAMPINGS[:, None] ** np.arange(n + 1)
    overlaps = powers @ np.bincount(sizes, weights * state * values)
    norms = powers**2 @ np.bincount(sizes, weights * state**2) + 1e-12
    best = (overlaps / np.sqrt(norms)).argmax()
    return np.asarray(max(overlaps[best], 0) / norms[best] * powers[best, sizes] * state)


def _pure_fit(values: Floats, weights: Floats) -> Floats:
    """Fit a damped pure state: step along the weighted residual, and take the top eigenvector."""
    fit = pure = np.zeros(values.size)
    for _ in range(_PURE_STEPS):
        ket = np.linalg.eigh(to_matrix(pure + weights * (values - fit)))[1][:, -1]
        pure = to_paulis(np.ascontiguousarray(ket))
        fit = _damped(pure, values, weights)
    return fit


def _posterior(values: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the posterior means and deviations, and each row's log-likelihood."""
    noisy = errors > 0
    columns = noisy.any(axis=0)
    if not columns.any():
        return values, errors, np.zeros(len(values))
    x, noisy = values[:, columns], noisy[:, columns]
    sigma = np.where(noisy, errors[:, columns], 1)[:, :, None]

    # The prior has atoms at 0, at ±1 and where the data lie, and a flat part for values that
    # are measured more finely than the atoms are spaced.
    sizes = np.sort(np.minimum(abs(x), 1), axis=1)
    picks = np.linspace(0, x.shape[1] - 1, min(_ATOMS, x.shape[1])).round().astype(int)
    atoms = np.hstack([np.tile([0.0, 1.0], (len(x), 1)), sizes[:, picks]])[:, None]
    plus, minus = (
        np.exp(-0.5 * ((x[:, :, None] - sign * atoms) / sigma) ** 2) / (sigma * np.sqrt(8 * np.pi))
        for sign in (1, -1)
    )
    flat, clipped = np.full((*x.shape, 1), 0.5), np.clip(x, -1, 1)[:, :, None]
    likelihood = np.concatenate([plus + minus, flat], axis=2)
    first = np.concatenate([(plus - minus) * atoms, flat * clipped], axis=2)
    second = np.concatenate([(plus + minus) * atoms**2, flat * (clipped**2 + sigma**2)], axis=2)

    prior = np.ones((len(x), likelihood.shape[2], 1))
    prior[:, 0] = len(picks)
    share = noisy[:, :, None] / np.maximum(noisy.sum(axis=1), 1)[:, None, None]
    for _ in range(_ITERATIONS):
        prior *= likelihood.swapaxes(1, 2) @ (share / (likelihood @ prior))
        prior += 1e-12
    evidence = (likelihood @ prior)[:, :, 0]
    mean, square = ((moment @ prior)[:, :, 0] / evidence for moment in (first, second))
    means, deviations = values.copy(), errors.copy()
    means[:, columns] = np.where(noisy, mean, x)
    deviations[:, columns] = noisy * np.sqrt(np.maximum(square - mean**2, 0))
    return means, deviations, (noisy * np.log(evidence)).sum(axis=1)
