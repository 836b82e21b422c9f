"""Crooked axes, the robustness, covariances and errors of 0."""

import numpy as np
import pytest

from benchmarks import calibration_data as simulate
from benchmarks import calibration_wide as wide
from qiskit_magic import InputError, MagicWarning, ValueTable, analyze_measurements, magic_monotone
from tests.oracles import pauli_values, stabilizer_matrix, whole_robustness

NOISY_T = simulate.whiten(simulate.t_states(2), 0.1)


def quick(data, **options):
    return analyze_measurements(data, resamples=200, **options)


def counts_of(rho, shots):
    return simulate.sample_counts(rho, shots, np.random.default_rng(0))


def test_a_pauli_of_weight_w_moves_by_w_times_the_angle():
    table = {"XXX": (0.7, 0.001), "XXY": (0.7, 0.001)}
    straight, crooked = quick(table), quick(table, axis_error=0.01)
    assert np.subtract(crooked.monotone.interval, straight.monotone.interval) == pytest.approx(
        [-0.06, 0.06]
    )
    assert crooked.monotone.value == straight.monotone.value
    assert crooked.axis_tolerance == pytest.approx((straight.monotone.interval[0] - 1) / 6)
    assert "axes off by up to 0.573 degrees" in " ".join(str(crooked).split())
    for summary in (str(straight), straight._repr_html_(), str(straight.witness)):
        assert "3.7 degrees" in summary


@pytest.mark.parametrize("logical", [False, True])
def test_the_tolerance_is_the_angle_at_which_the_verdict_turns(logical):
    rng, data = np.random.default_rng(0), counts_of(NOISY_T, 1000)
    if logical:
        data, _ = wide.logical_experiment("whole", simulate.t_states(1), 5, 300, rng)
    tolerance = quick(data).axis_tolerance
    inside, outside = (
        quick(data, axis_error=f * tolerance, also="robustness") for f in (0.999, 1.001)
    )
    assert [e.is_magic for e in (inside, inside.witness, inside.robustness)] == [True] * 3
    assert [e.is_magic for e in (outside, outside.witness, outside.robustness)] == [False] * 3
    assert inside.p_value < 0.05 <= outside.p_value
    assert outside.axis_tolerance == tolerance
    assert "axis tolerance" not in str(outside)


def test_crooked_axes_fake_magic_in_a_bell_pair_unless_they_are_allowed_for():
    rng, angle = np.random.default_rng(0), 0.03
    counts = simulate.sample_tilted(simulate.ghz(2), angle, 10**6, rng)
    naive = quick(counts)
    fixed = naive.monotone.hyperplane
    assert naive.is_magic
    assert naive.axis_tolerance < angle
    again = simulate.sample_tilted(simulate.ghz(2), angle, 10**6, np.random.default_rng(0))
    assert quick(again, hyperplane=fixed).any_shots_bound.is_magic
    careful = quick(again, axis_error=angle, hyperplane=fixed)
    assert not careful.is_magic
    assert not careful.any_shots_bound.is_magic
    assert quick(counts_of(simulate.ghz(2), 1000)).axis_tolerance == 0


def test_the_high_end_allows_for_magic_that_crooked_axes_hide():
    angle = 0.02
    result = quick({"X": (0, 0), "Y": (0, 0), "Z": (1, 0)}, axis_error=angle)
    assert result.monotone.interval[1] >= np.cos(angle) + np.sqrt(2) * np.sin(angle)


@pytest.mark.parametrize("seed", range(2))
def test_the_robustness_agrees_with_the_whole_program(seed):
    rho = simulate.whiten(simulate.random_pure(2, np.random.default_rng(seed)), 0.1)
    truth, counts = whole_robustness(pauli_values(rho)), counts_of(rho, 10**6)
    result = quick(counts, also=["robustness"])
    estimate = result.robustness
    assert estimate.interval[0] < truth < estimate.interval[1] < estimate.interval[0] + 0.02
    assert estimate.plug_in == pytest.approx(whole_robustness(result.averages.values), abs=1e-5)
    overlaps = stabilizer_matrix(2) @ estimate.hyperplane.coefficients
    assert (overlaps.max(), np.ptp(overlaps)) == pytest.approx((estimate.hyperplane.bound, 2))
    assert "robustness" in str(result)
    assert result.to_dict()["robustness"]["value"] == estimate.value
    plain = quick(counts)
    assert plain.robustness is None
    assert (plain.monotone, plain.witness) == (result.monotone, result.witness)


def test_shot_noise_gives_a_stabilizer_state_no_robustness():
    estimate = quick(counts_of(simulate.ghz(2), 1000), also=["robustness"]).robustness
    assert estimate.plug_in > 1.03
    assert estimate.interval[0] == 1
    assert not estimate.is_magic


@pytest.mark.parametrize(("correlation", "error"), [(0.9, 3.8**0.5), (-0.9, 0.2**0.5), (1, 2)])
def test_a_covariance_gives_the_error_of_the_sum(correlation, error):
    covariance = 1e-4 * np.array([[1, correlation, 0], [correlation, 1, 0], [0, 0, 0]])
    table = ValueTable({"Y": 0.7, "X": 0.7, "Z": 0.1}, covariance=covariance)
    result = analyze_measurements(table)
    assert "error of 0 (Z)" in result.notes[0]
    assert result.monotone.value == pytest.approx(1.5, abs=1e-3)
    assert result.monotone.std_error == pytest.approx(np.sqrt(2) * 0.01 * error, rel=0.05)


def test_errors_that_are_all_zero_are_pointed_out():
    result = quick({"X": (0.72, 0), "Y": (0.3, 0)})
    assert result.is_magic
    assert "Every stated error is 0" in result.notes[0]


def test_the_averages_are_known_to_be_noisy():
    mixed = simulate.whiten(simulate.t_states(1), 0.2)
    for data in (counts_of(mixed, 10_000), {"X" * 9: (0.6, 0.01), "Y" * 9: (0.6, 0.01)}):
        with pytest.warns(MagicWarning, match="noise"):
            magic_monotone(quick(data).averages)


@pytest.mark.parametrize(
    "options", [{"axis_error": -0.1}, {"axis_error": 5}, {"axis_error": "1"}, {"also": ["magic"]}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        quick({"X": {"0": 5}}, **options)
