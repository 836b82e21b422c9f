import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_magic.estimation.shrinkage import shrunk
from qiskit_magic.estimation.sources import fold_sizes, margin, p_value, split_counts


@given(st.integers(0, 2**32), st.integers(10, 500), st.sampled_from([0.5, 0.9, 0.95, 1 - 1e-7]))
def test_the_p_value_is_the_inverse_of_the_margin(seed, count, confidence):
    errors = np.random.default_rng(seed).exponential(size=count).round(1) - 1
    reach = float(margin(errors, confidence))
    assert p_value(errors, reach + 1e-9) < 1 - confidence <= p_value(errors, reach - 1e-9)


def test_the_margin_of_gaussian_errors():
    errors = np.random.default_rng(0).normal(size=100_000)
    assert margin(errors, 0.95) == pytest.approx(1.96, abs=0.03)
    assert margin(errors[:100], 1 - 5.7e-7) > 5


@given(st.lists(st.lists(st.integers(0, 9), min_size=4, max_size=4), min_size=1, max_size=6))
def test_every_shot_lands_in_one_fold_and_the_folds_are_even(rows):
    counts = np.array(rows)
    sizes = fold_sizes(counts.sum(axis=1))
    folds = split_counts(counts, sizes, 2, np.random.default_rng(0))
    assert (folds.sum(axis=1) == counts).all()
    assert (folds.sum(axis=3) == sizes.T).all()
    assert np.ptp(sizes, axis=1).max() <= 1
    assert np.ptp(sizes.sum(axis=0)) <= 1


def test_denoising_helps_on_few_sizes_and_leaves_precise_values():
    rng = np.random.default_rng(0)
    sparse, spread = rng.choice([0, 0, 0, 0.7, -0.7], size=255), rng.uniform(-1, 1, size=255)
    errors = np.array([[0.1], [1e-6]]) * np.ones(255)
    values = np.array([sparse, spread]) + errors * rng.normal(size=(2, 255))
    means, _ = shrunk(values, errors, None, False)
    assert np.std(means[0] - sparse) < 0.05
    assert means[1] == pytest.approx(spread, abs=1e-5)
