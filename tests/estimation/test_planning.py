import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks import calibration_data as simulate
from benchmarks import calibration_wide as wide
from qiskit_magic import (
    Hyperplane,
    InputError,
    LimitError,
    Measurements,
    StabilizerCode,
    analyze_measurements,
    estimate_magic,
    plan_measurements,
)
from tests.oracles import stabilizer_matrix

GHZ_T = simulate.whiten(simulate.ghz(3, np.pi / 4), 0.4)


@pytest.mark.parametrize(("noise", "most"), [(0.1, 3), (0.7, 24)])
def test_five_qubit_ghz_t_needs_few_bases(noise, most):
    rho = simulate.whiten(simulate.ghz(5, np.pi / 4), noise)
    plan = plan_measurements(rho)
    assert len(plan.bases) <= most
    assert all(simulate.is_measured(pauli, plan.bases) for pauli in plan.paulis)
    assert np.trace(plan.hyperplane.operator.to_matrix() @ rho).real > 1.2
    assert plan.monotone == pytest.approx((1 - noise) * (1 + 16 * (np.sqrt(2) - 1)), abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_hyperplane_is_true_and_measured(seed):
    rho = simulate.whiten(simulate.random_pure(3, np.random.default_rng(seed)), 0.3)
    plan = plan_measurements(rho)
    assert (stabilizer_matrix(3) @ plan.hyperplane.coefficients).max() == pytest.approx(1)
    assert all(simulate.is_measured(pauli, plan.bases) for pauli in plan.paulis)
    expected = np.trace(plan.hyperplane.operator.to_matrix() @ rho).real
    assert 1 < plan.expectation == pytest.approx(expected)
    assert len(plan.bases) < 14


def test_the_planned_shots_suffice_and_a_fifth_do_not():
    plan, rng = plan_measurements(GHZ_T), np.random.default_rng(0)

    def successes(shots, runs):
        results = (
            analyze_measurements(
                simulate.sample_counts(GHZ_T, shots, rng, plan.bases),
                hyperplane=plan.hyperplane,
                resamples=200,
            )
            for _ in range(runs)
        )
        return sum(result.is_magic and result.any_shots_bound.is_magic for result in results)

    assert successes(plan.shots, 16) >= 12
    assert successes(plan.shots // 5, 8) <= 4


def test_more_bases_may_save_shots():
    rho = simulate.whiten(simulate.ghz(3, np.pi / 4), 0.25)
    two, many = (plan_measurements(rho, max_bases=most) for most in (2, 27))
    assert len(two.bases) == 2
    assert many.total_shots < two.total_shots / 3


def test_a_plan_for_part_of_a_circuit():
    circuit = QuantumCircuit(3)
    circuit.h(2)
    circuit.t(2)
    plan = plan_measurements(circuit, qubits=[2])
    assert plan.bases == ("X", "Y")
    assert pickle.loads(pickle.dumps(plan)) == plan
    assert json.loads(json.dumps(plan.to_dict()))["shots"] == plan.shots
    assert "2 of 3 bases" in str(plan)
    assert "2 of 3 bases" in plan._repr_html_()


def ghz_t_circuit(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


def test_a_wide_state_gets_a_short_hyperplane():
    plan, rng = plan_measurements(ghz_t_circuit(100)), np.random.default_rng(0)
    assert (plan.num_qubits, len(plan.bases), plan.code) == (100, 2, None)
    assert Hyperplane(plan.hyperplane.terms).bound == pytest.approx(1)
    device = wide.repetition_device([0] * 100, simulate.t_states(1), 1, rng)
    results = [
        analyze_measurements(
            Measurements({basis: wide.tally(device(basis, plan.shots)) for basis in plan.bases}),
            hyperplane=plan.hyperplane,
            resamples=200,
        )
        for _ in range(10)
    ]
    assert sum(result.is_magic and result.any_shots_bound.is_magic for result in results) >= 8
    assert plan.shots < 200
    assert "2 bases of 100 qubits" in str(plan)


def test_a_noisy_wide_state_is_planned_on_its_own_code():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    plan = plan_measurements(ghz_t_circuit(50), noise_model=noise)
    assert (plan.code.num_qubits, plan.num_qubits) == (50, 1)
    assert plan.expectation == pytest.approx(1.246283, abs=1e-4)
    assert plan.total_shots == plan.shots * plan.max_bases < 20_000
    assert json.loads(json.dumps(plan.to_dict()))["code"] == plan.code.to_dict()
    with pytest.raises(InputError, match=r"scatter between.*max_bases="):
        plan_measurements(ghz_t_circuit(50), noise_model=noise, max_bases=24)


@pytest.mark.filterwarnings("ignore:the sign of")
def test_a_plan_on_a_small_code_has_the_shots_that_its_acceptance_needs():
    rng = np.random.default_rng(0)
    rho = wide.with_rejects(wide.FIVE, simulate.whiten(simulate.t_states(1), 0.15), 0.5, rng)
    plan = plan_measurements(rho, code=wide.FIVE)

    def successes(shots):
        device = wide.dense_device(rho, rng)
        runs = (wide.measure_code(wide.FIVE, device, shots, None, rng) for _ in range(6))
        options = {"paulis": plan.paulis, "hyperplane": plan.hyperplane, "resamples": 200}
        return sum(analyze_measurements(run, **options).is_magic for run in runs)

    assert plan.bases == ("X", "Y")
    assert successes(plan.shots) >= 5
    assert successes(plan.shots // 8) <= 3


@pytest.mark.parametrize(
    ("state", "options", "error", "cause"),
    [
        (simulate.ghz(2), {}, InputError, "no magic"),
        (GHZ_T, {"max_bases": 2}, InputError, "fewest found"),
        (GHZ_T, {"max_bases": 1}, InputError, "max_bases"),
        (GHZ_T, {"power": 1}, InputError, "power"),
        (simulate.ghz(7), {}, InputError, "no magic"),
        (simulate.t_states(7), {}, LimitError, "qubits="),
    ],
)
def test_impossible_plans_are_explained(state, options, error, cause):
    with pytest.raises(error, match=cause):
        plan_measurements(state, **options)


@pytest.mark.parametrize("encoded", [False, True])
def test_a_wide_plan_is_measured_and_shows_magic(encoded):
    circuit = ghz_t_circuit(9 if encoded else 7)
    code = StabilizerCode.from_circuit(circuit) if encoded else None
    plan = plan_measurements(circuit, code=code, max_bases=24, power=0.999)
    result = estimate_magic(circuit, AerSimulator(seed_simulator=1), plan=plan, resamples=200)
    assert result.is_magic
    assert result.code == code
    assert sum(result.measurements.shots.values()) == plan.total_shots
