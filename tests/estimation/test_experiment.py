"""estimate_magic, from a circuit and a runner to a number."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_aer.noise import NoiseModel, ReadoutError

from benchmarks import calibration_wide as wide
from qiskit_magic import (
    InputError,
    LimitError,
    RunError,
    analyze_measurements,
    estimate_magic,
    load_measurements,
    measurement_circuits,
    plan_measurements,
    read_results,
)
from qiskit_magic.estimation import experiment
from tests.execution.doubles import Scripted, ghz_t
from tests.execution.test_balance import decaying

ROOT = np.sqrt(2)
RUNNERS = {
    "sampler": lambda: StatevectorSampler(seed=3),
    "gaussian estimator": lambda: StatevectorEstimator(seed=3),
    "estimator of shots": lambda: BackendEstimatorV2(backend=AerSimulator(seed_simulator=3)),
    "backend": lambda: AerSimulator(seed_simulator=3),
}


def true_monotone(n):
    return 1 + 2 ** (n - 1) * (ROOT - 1)


def holds(estimate, truth):
    low, high = estimate.interval
    return low <= truth <= high and abs(estimate.value - truth) < 4 * estimate.std_error


@pytest.mark.parametrize("name", RUNNERS)
def test_a_seeded_runner_finds_ghz_t_magic_and_ghz_not(name):
    result = estimate_magic(ghz_t(3), RUNNERS[name](), shots=2000)
    assert result.is_magic
    assert holds(result.monotone, true_monotone(3))
    assert holds(result.witness, true_monotone(3) - 1)
    ghz = ghz_t(3)
    ghz.tdg(0)
    result = estimate_magic(ghz, RUNNERS[name](), shots=2000)
    assert result.monotone.plug_in > 1.1
    assert not result.is_magic


@pytest.mark.parametrize("estimator", [StatevectorEstimator, aer.EstimatorV2])
def test_an_exact_estimator_gives_the_exact_value(estimator):
    result = estimate_magic(ghz_t(), estimator())
    assert result.is_magic
    assert result.monotone.interval == pytest.approx((true_monotone(2),) * 2, abs=1e-5)
    assert result.witness.value == pytest.approx(true_monotone(2) - 1, abs=1e-5)
    bell = ghz_t()
    bell.t(0)
    assert not estimate_magic(bell, estimator()).is_magic


@pytest.mark.parametrize("name", ["sampler", "estimator of shots"])
def test_the_saved_file_gives_the_same_answer(name, tmp_path):
    options = {"confidence": 0.9, "resamples": 300, "seed": 5}
    result = estimate_magic(ghz_t(1), RUNNERS[name](), shots=320, save=tmp_path / "a", **options)
    again = analyze_measurements(load_measurements(tmp_path / "a"), **options)
    assert again.to_dict() == result.to_dict()


@pytest.mark.parametrize("name", RUNNERS)
def test_a_few_paulis_give_a_labelled_lower_bound(name):
    result = estimate_magic(ghz_t(), RUNNERS[name](), shots=4000, paulis=iter(["XX", "XY"]))
    assert result.is_lower_bound
    assert result.num_paulis == 2
    assert holds(result.monotone, ROOT)


@pytest.mark.parametrize("name", RUNNERS)
def test_a_plan_measures_only_its_bases(name):
    plan = plan_measurements(ghz_t(3))
    result = estimate_magic(ghz_t(3), RUNNERS[name](), plan=plan, shots=2000)
    assert result.is_magic
    assert result.is_lower_bound
    assert result.monotone.interval[0] < true_monotone(3)
    if "estimator" not in name:
        assert result.measurements.shots == dict.fromkeys(plan.bases, 2000)
        assert result.any_shots_bound.is_magic


def test_readout_error_is_corrected_on_the_qubits_that_were_read():
    circuit = QuantumCircuit(3)
    circuit.compose(ghz_t(), [2, 0], inplace=True)
    model, matrices = NoiseModel(), ([[0.97, 0.2], [0.03, 0.8]], [[0.88, 0.02], [0.12, 0.98]])
    for qubit, matrix in zip([2, 0], matrices, strict=True):
        model.add_readout_error(ReadoutError(np.transpose(matrix)), [qubit])

    def estimate(**options):
        runner = AerSimulator(noise_model=model, seed_simulator=1)
        return estimate_magic(circuit, runner, qubits=[2, 0], shots=8000, **options)

    raw, measured, given = estimate(), estimate(mitigate=True), estimate(calibration=matrices)
    assert (raw.mitigated, measured.mitigated, given.mitigated) == (False, True, True)
    assert raw.monotone.interval[1] < true_monotone(2) - 0.2
    assert holds(measured.monotone, true_monotone(2))
    assert holds(given.monotone, true_monotone(2))


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: BackendEstimatorV2(backend=x)])
def test_unequal_readout_errors_do_not_pass_for_magic(wrap):
    plus = QuantumCircuit(1)
    plus.h(0)
    made = measurement_circuits(plus, shots=4000)
    unbalanced = read_results(decaying().run(made.circuits, shots=made.shots))
    assert analyze_measurements(unbalanced).monotone.interval[0] > 1.3
    assert not estimate_magic(plus, wrap(decaying()), shots=4000).is_magic


def test_balanced_counts_can_be_mitigated_later():
    data = estimate_magic(ghz_t(1), decaying(), shots=20_000).measurements
    given = analyze_measurements(data, calibration=[[[1, 0.2], [0, 0.8]]])
    measured = estimate_magic(ghz_t(1), decaying(), shots=20_000, resume=data, mitigate=True)
    assert measured.measurements.counts == data.counts
    assert holds(given.monotone, ROOT)
    assert holds(measured.monotone, ROOT)


@pytest.mark.parametrize(
    ("trouble", "kind"), [(MemoryError(), RunError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_analysis_keeps_the_shots(trouble, kind, monkeypatch):
    def fail(*args, **options):
        raise trouble

    runner = Scripted()
    with monkeypatch.context() as patch:
        patch.setattr(experiment, "analyze", fail)
        with pytest.raises(kind) as caught:
            estimate_magic(ghz_t(1), runner, shots=500)
    result = estimate_magic(ghz_t(1), runner, shots=500, resume=caught.value)
    assert result.is_magic
    assert result.measurements == caught.value.measurements
    assert runner.paid == 1500


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"confidence": 95}, InputError, "confidence"),
        ({"resamples": 0}, InputError, "resamples"),
        ({"seed": -1}, InputError, "seed"),
        ({"time_limit": -1}, InputError, "time_limit"),
        ({"circuit": ghz_t(7)}, LimitError, "time_limit"),
        ({"hyperplane": SparsePauliOp("XXX")}, InputError, "3 qubits"),
        ({"hyperplane": SparsePauliOp("YY"), "paulis": ["XX"]}, InputError, "YY"),
        ({"circuit": ghz_t(50)}, LimitError, "qubits="),
        ({"circuit": ghz_t(50), "max_bases": 9}, LimitError, "too many"),
        ({"code": wide.STEANE}, InputError, "code is on 7"),
        ({"circuit": ghz_t(7), "code": wide.STEANE, "paulis": ["X" * 7]}, InputError, "logical"),
        ({"also": ["fidelity"]}, InputError, "no interval"),
        ({"axis_error": 2}, InputError, "radians"),
        ({"calibration": [np.eye(2)]}, InputError, "calibration is on 1"),
        ({"calibration": {"00": {"00": 9}, "11": {"00": 9}}}, InputError, "qubit"),
    ],
)
def test_what_the_analysis_would_refuse_costs_no_shot(options, kind, message):
    runner = Scripted()
    with pytest.raises(kind, match=message):
        estimate_magic(**{"circuit": ghz_t(), **options}, runner=runner)
    assert runner.calls == 0


@pytest.mark.parametrize("options", [{"mitigate": True}, {"calibration": [np.eye(2)] * 2}])
def test_an_estimator_cannot_be_mitigated(options):
    with pytest.raises(InputError, match="use a Sampler"):
        estimate_magic(ghz_t(), StatevectorEstimator(), **options)
