import warnings

import numpy as np
import pytest

from benchmarks import calibration_data as simulate
from qiskit_magic import InputError, MagicWarning, Measurements, analyze_measurements
from qiskit_magic.estimation.counts import CountSource
from qiskit_magic.estimation.readout import Readout

READOUT = [simulate.confusion(0.02, 0.15), simulate.confusion(0.08, 0.03)]
STATE = simulate.projector([1, 1, 1, 1j])


def run(shots, rho=STATE):
    return simulate.sample_counts(rho, shots, np.random.default_rng(0), readout=READOUT)


def test_scores_recover_every_pauli():
    rho = simulate.random_pure(2, np.random.default_rng(1))
    source = CountSource(run(10**12, rho), Readout(np.array([[0.02, 0.15], [0.08, 0.03]])))
    expected = list(simulate.expectations(rho).values())
    assert source.sums[1:] / source.weights.sum(axis=0)[1:] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize(("qubit", "prepared"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_derivatives_match_differences(qubit, prepared, balanced):
    flips = np.array([[0.02, 0.15], [0.08, 0.03]])
    moved = flips.copy()
    moved[qubit, prepared] += 1e-7
    after, before = (Readout(each, inverted=balanced / 2) for each in (moved, flips))
    difference = (after.scores() - before.scores()) / 1e-7
    assert before.derivative(qubit, prepared) == pytest.approx(difference, abs=1e-5)


def test_balanced_counts_are_corrected_exactly():
    rng, readout = np.random.default_rng(0), [*READOUT, simulate.confusion(0.01, 0.2)]
    rho, bases = simulate.random_pure(3, rng), [*simulate.labels(3, "XYZ"), "XIZ"]
    data = simulate.sample_balanced(rho, 10**12, rng, readout, bases)
    result = analyze_measurements(data, calibration=readout, resamples=10)
    expected = list(simulate.expectations(rho).values())
    assert result.averages.values[1:] == pytest.approx(expected, abs=1e-5)


def test_the_summary_tells_balanced_counts_from_others():
    data = simulate.sample_balanced(STATE, 1000, np.random.default_rng(0), READOUT)
    assert "not mitigated; balanced" in str(analyze_measurements(data))
    assert "can look like magic" in str(analyze_measurements(data.counts))


def test_each_basis_is_corrected_as_it_was_read():
    rng = np.random.default_rng(0)
    balanced = simulate.sample_balanced(STATE, 10**12, rng, READOUT)
    plain = Measurements(simulate.sample_counts(STATE, 3 * 10**12, rng, ["XX", "ZY"], READOUT))
    with pytest.warns(MagicWarning, match="differ"):
        data = balanced.merge(plain)
    assert set(data.readout.values()) == {"balanced", "half balanced"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MagicWarning)
        result = analyze_measurements(data, calibration=READOUT)
        assert "only partly balanced" in str(analyze_measurements(data))
    expected = list(simulate.expectations(STATE).values())
    assert result.averages.values[1:] == pytest.approx(expected, abs=1e-5)


def test_counts_that_are_balanced_in_unknown_shares_are_not_mitigated():
    data = Measurements(run(100), metadata={"balanced_readout": "partly"})
    with pytest.raises(InputError, match="with and without balanced readout"):
        analyze_measurements(data, calibration=READOUT)


def test_given_matrices_restore_the_magic():
    counts = run(10**6)
    raw, fixed = analyze_measurements(counts), analyze_measurements(counts, calibration=READOUT)
    assert not raw.monotone.interval[0] < 2 < raw.monotone.interval[1]
    assert fixed.monotone.interval[0] < 2 < fixed.monotone.interval[1] < 2.03
    assert fixed.mitigated
    assert fixed.to_dict()["mitigated"]
    assert "not mitigated" not in str(fixed)
    assert analyze_measurements(fixed.measurements) == fixed
    assert analyze_measurements(fixed.measurements, mitigate=False).monotone == raw.monotone


def test_the_calibration_s_own_noise_is_in_the_error():
    rng = np.random.default_rng(0)
    rho, readout = simulate.t_states(1), READOUT[:1]
    counts = simulate.sample_counts(rho, 10**8, rng, readout=readout)
    estimates = [
        analyze_measurements(
            Measurements(counts, calibration=simulate.sample_calibration(readout, 1000, rng)),
            resamples=100,
        ).monotone
        for _ in range(40)
    ]
    scatter = np.std([estimate.value for estimate in estimates])
    stated = np.mean([estimate.std_error for estimate in estimates]) / np.sqrt(2)
    assert scatter > 0.01
    assert stated == pytest.approx(scatter, rel=0.3)


def test_a_useless_calibration_is_refused():
    calibration = {"00": {"00": 50, "10": 50}, "11": {"11": 52, "01": 48}}
    with pytest.raises(InputError, match="hardly tells 0 from 1 on qubit 1"):
        analyze_measurements(run(100), calibration=calibration)


def test_a_calibration_of_another_width_is_refused():
    with pytest.raises(InputError, match="calibration is on 1 qubit"):
        analyze_measurements(run(100), calibration=READOUT[:1])


def test_crosstalk_is_reported():
    calibration = {"00": {"00": 9500, "11": 500}, "11": {"11": 9500, "00": 500}}
    with pytest.warns(MagicWarning, match="qubits 0 and 1 are not misread independently"):
        analyze_measurements(run(100), calibration=calibration)


def test_tables_are_never_said_to_be_mitigated():
    table = {"XX": (0.7, 0.01), "XY": (0.7, 0.01)}
    with pytest.warns(MagicWarning, match="calibration was not used"):
        assert not analyze_measurements(table, calibration=READOUT).mitigated
    with pytest.raises(InputError, match="needs counts"):
        analyze_measurements(table, calibration=READOUT, mitigate=True)


def test_uneven_readout_error_looks_like_magic_until_it_is_mitigated():
    counts = run(10**5, simulate.projector([1, 1, 1, 1]))
    assert analyze_measurements(counts).is_magic
    assert not analyze_measurements(counts, calibration=READOUT).is_magic


def test_matrices_that_overcorrect_are_reported():
    counts = simulate.sample_counts(simulate.ghz(2), 10_000, np.random.default_rng(0))
    with pytest.warns(MagicWarning, match="No state has"):
        result = analyze_measurements(counts, calibration=READOUT)
    assert "readout correction" in result.notes[0]
