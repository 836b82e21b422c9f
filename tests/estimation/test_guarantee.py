import math
import warnings

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks import calibration_data as simulate
from qiskit_magic import Hyperplane, MagicWarning, analyze_measurements

FACE = {"X": 1, "Y": 1}


def bound_of(data, hyperplane=FACE, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MagicWarning)
        result = analyze_measurements(data, hyperplane=hyperplane, resamples=10, **options)
    return result.any_shots_bound


def test_the_bound_is_hoeffding_s():
    counts = {"X": {"0": 850, "1": 150}, "Y": {"0": 340, "1": 60}}
    result = analyze_measurements(counts, hyperplane={"X": 3, "Y": 3, "I": 5})
    bound, spread = result.any_shots_bound, 4 / 1000 + 4 / 400
    assert bound.expectation == pytest.approx(1.4)
    assert bound.monotone == pytest.approx(1.4 - math.sqrt(spread * math.log(20) / 2))
    assert bound.witness == pytest.approx(bound.monotone - 1)
    assert bound.p_value == pytest.approx(math.exp(-2 * 0.4**2 / spread), rel=1e-3)
    assert result.to_dict()["any_shots_bound"]["is_magic"]
    assert "any-shots bound" in str(result)


def test_the_exact_chance_of_a_miss_is_within_the_risk():
    shots = 12
    ones = np.arange(shots + 1)
    lows = np.empty((shots + 1, shots + 1))
    for i, j in np.ndindex(lows.shape):
        counts = {"X": {"0": shots - i, "1": i}, "Y": {"0": shots - j, "1": j}}
        lows[i, j] = bound_of(counts, confidence=0.8).monotone
    chances = [
        binom.pmf(ones, shots, (1 - x) / 2)
        @ (lows > max(x + y, 1))
        @ binom.pmf(ones, shots, (1 - y) / 2)
        for x in np.linspace(-0.7, 0.7, 15)
        for y in np.linspace(-0.7, 0.7, 15)
    ]
    assert 0.01 < max(chances) <= 0.2


def test_the_bound_allows_for_a_noisy_calibration():
    rng, readout = np.random.default_rng(0), [simulate.confusion(0.05, 0.1)]
    counts = simulate.sample_counts(simulate.t_states(1), 10**8, rng, readout=readout)
    calibrations = (simulate.sample_calibration(readout, 5000, rng) for _ in range(20))
    bounds = [bound_of(counts, calibration=calibration) for calibration in calibrations]
    assert np.mean([bound.expectation > math.sqrt(2) + 1e-3 for bound in bounds]) > 0.3
    assert all(1.2 < bound.monotone < math.sqrt(2) for bound in bounds)


def test_tables_get_no_guarantee():
    result = analyze_measurements({"X": (0.7, 0.01), "Y": (0.7, 0.01)}, hyperplane={"X": 1, "Y": 1})
    assert result.is_magic
    assert result.any_shots_bound is None
    assert "needs counts" in result.notes[0]


def test_a_wrong_hyperplane_spoils_only_its_own_bound():
    counts = simulate.sample_counts(simulate.t_states(1), 1000, np.random.default_rng(0))
    result = analyze_measurements(counts, hyperplane={"X": 1, "Y": -1})
    assert result.is_magic
    assert not result.any_shots_bound.is_magic
    assert result.any_shots_bound.p_value == 1


@pytest.mark.parametrize("balanced", [False, True])
def test_the_allowance_for_the_calibration_covers_its_true_bias(balanced):
    rng, readout = np.random.default_rng(0), [simulate.confusion(0.02, 0.2)] * 2
    rho, bases = np.kron(simulate.projector([1, 0]), simulate.t_states(1)), ["ZX", "ZY"]
    counts = (
        simulate.sample_balanced(rho, 10**12, rng, readout, bases)
        if balanced
        else simulate.sample_counts(rho, 10**12, rng, bases, readout)
    )
    biases = []
    for _ in range(8):
        calibration = simulate.sample_calibration(readout, 20_000, rng)
        bound = bound_of(counts, {"ZX": 1, "ZY": 1}, calibration=calibration)
        biases.append((bound.expectation - math.sqrt(2)) / (bound.expectation - bound.monotone))
    assert 0.03 < max(biases) < 1


def test_a_stated_bound_is_recomputed():
    counts = {"X": {"0": 750, "1": 250}, "Y": {"0": 750, "1": 250}}
    with pytest.warns(MagicWarning, match="stated bound"):
        result = analyze_measurements(
            counts, hyperplane=Hyperplane.from_terms({"X": 1, "Y": 1}, 0.5)
        )
    assert not result.is_magic
    assert not result.any_shots_bound.is_magic
    assert not result.notes


def test_a_bound_that_is_too_long_to_recompute_is_said_to_be_trusted():
    terms = {"I" * q + "ZZ" + "I" * (7 - q): 1 for q in range(8)} | {"X" + "I" * 8: 1}
    table = dict.fromkeys(terms, (0.1, 0.01))
    result = analyze_measurements(
        table, hyperplane=Hyperplane.from_terms(terms, 8), time_limit=1e-3, resamples=10
    )
    assert any("taken on trust" in note for note in result.notes)
