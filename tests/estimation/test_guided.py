"""Budgets, and hyperplanes that are fixed by an expectation."""

import json
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error

import qiskit_magic as qm
from benchmarks import calibration_data as simulate
from benchmarks.calibration import Design, run_cell
from tests.execution.doubles import ghz_t
from tests.oracles import stabilizer_matrix

QUICK = {"resamples": 300}
FLIPS = simulate.confusion(0.02, 0.05)


def true_monotone(n):
    return 1 + 2 ** (n - 1) * (np.sqrt(2) - 1)


def estimate(circuit, **options):
    return qm.estimate_magic(circuit, StatevectorSampler(seed=1), **QUICK, **options)


def spent(result):
    return sum(result.measurements.total_shots.values())


def misreading():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError(FLIPS.T))
    return noise


def test_a_budget_goes_where_the_magic_is_and_the_saved_run_repeats_its_result(tmp_path):
    result = estimate(ghz_t(3), total_shots=1500, save=tmp_path / "run.json")
    shots, (low, high) = result.measurements.shots, result.monotone.interval
    assert 1450 <= spent(result) <= 1500
    assert shots["XXX"] > 2 * shots["XZX"] > 0
    assert result.monotone.is_guided
    assert not result.is_lower_bound
    assert result.monotone.value - 0.55 < low < true_monotone(3) < high
    assert (stabilizer_matrix(3) @ result.monotone.hyperplane.coefficients).max() <= 1 + 1e-9
    again = qm.analyze_measurements(tmp_path / "run.json", **QUICK)
    assert again.to_dict() == result.to_dict()
    unguided = qm.analyze_measurements(tmp_path / "run.json", expected=False, **QUICK)
    assert not unguided.monotone.is_guided


def test_a_recorded_hyperplane_that_was_changed_is_refused():
    data = qm.collect_measurements(ghz_t(1), StatevectorSampler(seed=1), total_shots=100)
    metadata = json.loads(json.dumps(data.to_dict()))["metadata"]
    metadata["guide"]["terms"]["X"] = 5.0
    with pytest.raises(qm.InputError, match=r"damaged.*expected=False"):
        qm.analyze_measurements(replace(data, metadata=metadata))


def test_the_least_budget_that_is_named_is_the_least_that_works():
    with pytest.raises(qm.InputError, match="too small") as caught:
        estimate(ghz_t(3), total_shots=10)
    least = caught.value.remedies[0].options["total_shots"]
    with pytest.raises(qm.InputError, match="too small"):
        estimate(ghz_t(3), total_shots=least - 1)
    result = estimate(ghz_t(3), total_shots=least)
    assert spent(result) == least
    assert "at least" in str(result)


@pytest.mark.parametrize("runner", [StatevectorSampler, StatevectorEstimator])
@pytest.mark.parametrize("expected", [None, False])
def test_a_precision_is_met(runner, expected):
    found = qm.estimate_magic(ghz_t(2), runner(seed=2), precision=0.05, expected=expected).monotone
    assert found.value - found.interval[0] == pytest.approx(0.05, rel=0.25)


def test_the_learnt_hyperplane_takes_over_from_a_wrong_one():
    wrong = ghz_t(2)
    wrong.z(0)
    with pytest.warns(qm.MagicWarning, match="does not steer the shots"):
        misled = estimate(ghz_t(2), total_shots=9000, expected=wrong).monotone
    plain = estimate(ghz_t(2), total_shots=9000, expected=False).monotone
    assert not misled.is_guided
    assert misled.value == pytest.approx(plain.value, abs=0.03)
    assert misled.value - misled.interval[0] < 1.3 * (plain.value - plain.interval[0])


@pytest.mark.parametrize("family", ["stabilizer", "boundary"])
def test_states_on_the_expected_hyperplane_are_not_called_magic(family):
    cell, _ = run_cell(Design(1, "guided", 300, 0), family, 15)
    assert cell.false_claims <= 1


def test_few_shots_give_a_value_near_the_truth_even_without_an_expectation():
    rng = np.random.default_rng(0)
    rho = simulate.whiten(simulate.random_pure(4, rng), 0.1)
    result = qm.analyze_measurements(simulate.sample_counts(rho, 24, rng), **QUICK)
    assert result.monotone.value > 0.75 * qm.magic_monotone(rho).value
    assert "read each value as a lower bound" in " ".join(str(result).split())


def test_the_expected_state_may_be_of_all_qubits_or_of_those_analysed():
    circuit = QuantumCircuit(3)
    circuit.compose(ghz_t(1), [2], inplace=True)
    data = qm.collect_measurements(circuit, StatevectorSampler(seed=1), shots=50, expected=False)
    states = (circuit, Statevector(circuit), Statevector(ghz_t(1)), {"X": 0.7, "Y": 0.7})
    for expected in states:
        found = qm.analyze_measurements(data, qubits=[2], expected=expected, **QUICK).monotone
        assert found.is_guided
        assert found.hyperplane.terms == pytest.approx({"X": 1, "Y": 1}, abs=1e-4)
    with pytest.raises(qm.InputError, match="2 qubits, and 1 are analysed"):
        qm.analyze_measurements(data, qubits=[2], expected=ghz_t(2))
    with pytest.raises(qm.InputError, match="expected cannot be used"):
        estimate(circuit, expected=3)


def test_rejected_shots_count_and_the_accepted_state_guides():
    circuit = QuantumCircuit(2, 1)
    circuit.h([0, 1])
    circuit.t(1)
    circuit.cx(0, 1)
    circuit.measure(1, 0)
    options = {"postselect": {0: 0}, "qubits": [0], "total_shots": 4000}
    plan = qm.plan_measurements(circuit, **options)
    result = qm.estimate_magic(circuit, AerSimulator(seed_simulator=1), **options)
    assert spent(result) <= 4000
    assert result.monotone.is_guided
    assert result.monotone.std_error == pytest.approx(plan.expected_error, rel=0.15)


def test_a_code_takes_a_budget():
    circuit = ghz_t(4)
    code = qm.StabilizerCode.from_circuit(circuit)
    plan, result = (
        f(circuit, code=code, total_shots=3000) for f in (qm.plan_measurements, estimate)
    )
    assert spent(result) <= 3000
    assert result.monotone.is_guided
    assert result.monotone.std_error == pytest.approx(plan.expected_error, rel=0.25)


def test_seven_qubits_need_neither_all_bases_nor_a_time_limit():
    result = estimate(ghz_t(7), total_shots=20_000)
    low, high = result.monotone.interval
    assert len(result.measurements.shots) <= 129
    assert result.is_lower_bound
    assert 0.9 * true_monotone(7) < low < true_monotone(7) < high


@pytest.mark.parametrize("mitigate", [False, True])
def test_a_plan_is_followed_to_the_shot_and_foresees_its_interval(mitigate):
    circuit, noise = ghz_t(2), misreading()
    plan = qm.plan_measurements(circuit, noise_model=noise, total_shots=20_000, mitigate=mitigate)
    runner = AerSimulator(noise_model=noise, seed_simulator=1)
    result = qm.estimate_magic(circuit, runner, plan=plan)
    data, found = result.measurements, result.monotone
    assert data.shots == plan.shots_by_basis
    assert result.mitigated == mitigate == (plan.calibration_shots > 0)
    assert 19_600 < spent(result) + plan.calibration_shots == plan.total_shots <= 20_000
    assert len(data.job_ids) == plan.jobs
    assert found.value == pytest.approx(plan.expectation, abs=3 * plan.expected_error)
    distance = plan.expectation - plan.expected_interval[0]
    assert found.value - found.interval[0] == pytest.approx(distance, rel=0.2)
    assert f"{plan.total_shots:,} shots in {plan.jobs} job" in str(plan)
    assert json.loads(json.dumps(plan.to_dict()))["shots_by_basis"] == plan.shots_by_basis


def test_a_channel_on_the_measurement_counts_as_readout_error():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.05), ("I", 0.95)]), "measure")
    plan = qm.plan_measurements(ghz_t(1), noise_model=noise)
    assert plan.expectation == pytest.approx(0.9 * np.sqrt(2))


def test_a_plan_says_when_readout_error_hides_the_magic():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError(simulate.confusion(0.2, 0.2)))
    with pytest.raises(qm.InputError, match=r"readout error hides.*mitigate=True"):
        qm.plan_measurements(ghz_t(1), noise_model=noise)
    assert qm.plan_measurements(ghz_t(1), noise_model=noise, mitigate=True).chance > 0.89
