import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit

from benchmarks import calibration_data as simulate
from qiskit_magic import InputError, LimitError, analyze_measurements, plan_measurements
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


@pytest.mark.parametrize(
    ("state", "options", "error", "cause"),
    [
        (simulate.ghz(2), {}, InputError, "no magic"),
        (GHZ_T, {"max_bases": 2}, InputError, "fewest found"),
        (GHZ_T, {"max_bases": 1}, InputError, "max_bases"),
        (GHZ_T, {"power": 1}, InputError, "power"),
        (simulate.t_states(7), {}, LimitError, "qubits="),
    ],
)
def test_impossible_plans_are_explained(state, options, error, cause):
    with pytest.raises(error, match=cause):
        plan_measurements(state, **options)
