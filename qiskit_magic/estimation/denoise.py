"""Empirical-Bayes shrinkage of a noisy Pauli vector, so that hyperplanes do not chase noise.

Most Paulis of most states share a few sizes (0 and 1 for a stabilizer state). A symmetric prior
is fitted to all of them by expectation-maximisation, and each is replaced by its posterior mean.
This sees training data only: it decides the power of the analysis, never its validity.
"""

import numpy as np

from ..pauli.indexing import Floats

_ATOMS = 24
_ITERATIONS = 30


def denoise(values: Floats, errors: Floats) -> Floats:
    """Return posterior means. Each row is fitted by itself; entries with no error are kept."""
    noisy = errors > 0
    columns = noisy.any(axis=0)
    if not columns.any():
        return values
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
    flat = np.full((*x.shape, 1), 0.5)
    likelihood = np.concatenate([plus + minus, flat], axis=2)
    moment = np.concatenate([(plus - minus) * atoms, flat * np.clip(x, -1, 1)[:, :, None]], axis=2)

    prior = np.ones((len(x), likelihood.shape[2], 1))
    prior[:, 0] = len(picks)
    share = noisy[:, :, None] / np.maximum(noisy.sum(axis=1), 1)[:, None, None]
    for _ in range(_ITERATIONS):
        prior *= likelihood.swapaxes(1, 2) @ (share / (likelihood @ prior))
        prior += 1e-12
    means = values.copy()
    means[:, columns] = np.where(noisy, ((moment @ prior) / (likelihood @ prior))[:, :, 0], x)
    return means
