import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qiskit_magic.simulation.noisy_clifford import series, syndromes


def random_faults(rng, rate, negative=False, bits=7, count=25):
    """Faults whose syndromes span their bits, with four bits of flips."""
    words = [*(1 << np.arange(bits)), *rng.integers(2**bits, size=count), 0, 0]
    faults = {(int(s), int(rng.integers(1, 16))): rate * rng.random() for s in words}
    if negative:
        faults[list(faults)[-3]] *= -0.2
    return faults


def enumerated(faults, bits=7):
    """Return Φ[syndrome, label] from the whole distribution, one independent fault at a time."""
    chances = np.zeros((2**bits, 16))
    chances[0, 0] = 1
    for (syndrome, flips), rate in faults.items():
        p = -np.expm1(-2 * rate) / 2
        chances = (1 - p) * chances + p * chances[np.arange(2**bits) ^ syndrome][
            :, np.arange(16) ^ flips
        ]
    return chances @ [[(-1) ** (f & label).bit_count() for label in range(16)] for f in range(16)]


def weights(faults, target):
    return syndromes.sector_sum(faults, target, np.arange(16), lambda: None)


@pytest.mark.parametrize(
    ("seed", "way"), list(itertools.product(range(4), ["trellis", "transform"]))
)
def test_the_exact_ways_against_the_whole_distribution(seed, way, monkeypatch):
    build = syndromes.Trellis.__init__

    def priced(self, *arguments):
        build(self, *arguments)
        self.work = 0 if way == "trellis" else np.inf

    monkeypatch.setattr(syndromes.Trellis, "__init__", priced)
    rng = np.random.default_rng(seed)
    faults, target = random_faults(rng, 0.2, seed % 2), seed and int(rng.integers(128))
    found, wanted = weights(faults, target), enumerated(faults)
    assert_allclose(found.signs, wanted[target], atol=1e-14)
    assert wanted[1:, 0].max() <= found.peak


@pytest.mark.parametrize(("seed", "order"), list(itertools.product(range(6), [2, 4])))
def test_a_series_is_within_its_bound_and_has_every_term_of_its_order(seed, order, monkeypatch):
    monkeypatch.setattr(syndromes, "_QUICK", 0)
    monkeypatch.setattr(syndromes, "_PATIENT", 600)
    monkeypatch.setattr(series, "_PAIRS_IN_BUCKET", 64 if seed % 2 else 2**19)
    monkeypatch.setattr(series, "_MAX_CLASSES", 2**16 - 1 if order == 4 else 0)
    errors = []
    for rate in 0.004, 0.002:
        rng = np.random.default_rng(seed)
        faults, target = random_faults(rng, rate, seed == 1), int(rng.integers(128)) * (seed > 2)
        found, wanted = weights(faults, target), enumerated(faults)
        errors.append(np.abs(found.signs - wanted[target]).max())
        assert 0 < errors[-1] <= found.error
        assert wanted[1:, 0].max() <= found.peak
    assert errors[0] / errors[1] > 0.9 * 2 ** (order + 1)


def test_damping_by_a_transform_is_damping_fault_by_fault(monkeypatch):
    rng = np.random.default_rng(0)
    faults = dict(zip(rng.integers(2**40, size=30).tolist(), rng.random(30) / 50, strict=True))
    labels = np.bitwise_xor.reduce(rng.integers(2**40, size=9) * rng.integers(2, size=(200, 9)), 1)
    direct = syndromes.damping(faults, labels)
    monkeypatch.setattr(syndromes, "_BLOCK", 1)
    assert_allclose(syndromes.damping(faults, labels), direct, atol=1e-14)
    assert np.ptp(direct) > 0.1


@pytest.mark.parametrize("target", [0, 5])
@pytest.mark.parametrize("by_series", [False, True])
def test_the_sums_with_one_more_fault(target, by_series, monkeypatch):
    monkeypatch.setattr(syndromes, "_PATIENT", 2e4 if by_series else 1e9)
    rng = np.random.default_rng(target)
    faults, amplitudes = random_faults(rng, 0.001), rng.normal(size=16)
    sums, _, error = syndromes.shifted_sums(faults, target, np.arange(16), amplitudes, lambda: None)
    table, signs = (
        enumerated(faults),
        (-1.0) ** np.bitwise_count(np.arange(16)[:, None] & range(16)),
    )
    wanted = [table[target ^ syndrome] * signs[flips] @ amplitudes for syndrome, flips in faults]
    assert (error > 1e-14) == by_series
    assert np.abs(sums - wanted).max() <= error * np.abs(amplitudes).sum() < 1e-6
