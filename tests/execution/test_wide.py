"""Shots on many qubits: a few Paulis, random bases, and the logical qubits of a code."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import Pauli, random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import SamplerV2

from qiskit_magic import (
    InputError,
    LimitError,
    RunError,
    StabilizerCode,
    analyze_measurements,
    collect_measurements,
    estimate_magic,
    load_measurements,
    magic_monotone,
    measurement_circuits,
    plan_measurements,
    read_results,
)
from qiskit_magic.execution import bases
from qiskit_magic.execution.choice import ShotChoice
from tests.execution.doubles import Scripted, depolarizing, ghz_t


def repetition(n):
    checks = ["I" * i + "ZZ" + "I" * (n - 2 - i) for i in range(n - 1)]
    return StabilizerCode(checks, ["X" * n], ["I" * (n - 1) + "Z"])


def draws(data):
    return data.metadata["code_draws"]["draws"]


def holds(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_whole_group_sums_to_the_projector_times_each_logical(seed):
    clifford = random_clifford(4, seed=seed)
    zs, xs = clifford.to_labels(mode="S"), clifford.to_labels(mode="D")
    code = StabilizerCode(zs[2:], xs[:2], zs[:2])
    record = bases.choose(4, ShotChoice(), code).record["code_draws"]
    assert record["exhaustive"]
    assert len(record["draws"]) == 16
    encode, zeros = clifford.to_matrix(), np.diag([1, 0, 0, 0])
    for logical, row in record["draws"].items():
        expected = encode @ np.kron(zeros, Pauli(logical).to_matrix()) @ encode.conj().T
        assert np.allclose(np.mean([Pauli(x).to_matrix() for x, _ in row], axis=0), expected)
        assert all(a in ("I", b) for x, basis in row for a, b in zip(x[1:], basis, strict=True))


def test_draws_are_uniform_over_the_group_and_keep_to_max_bases():
    design = bases.choose(12, ShotChoice(max_bases=4001), repetition(12), seed=1)
    found = design.record["code_draws"]["draws"]
    assert [len(row) for row in found.values()] == [1000] * 4
    assert sorted(design.order) == sorted(basis for row in found.values() for _, basis in row)
    for label, _ in found["X"]:  # XX times ZZ is -YY.
        assert label[0] == "+-"[label.count("Y") // 2 % 2]
        assert label.count("Y") % 2 == 0
    is_y = np.array([[letter == "Y" for letter in basis] for _, basis in found["X"]])
    assert abs(np.corrcoef(is_y.T) - np.eye(12)).max() < 0.13
    assert abs(is_y.mean(axis=0) - 0.5).max() < 0.06


def test_a_plain_noisy_simulator_gives_the_logical_magic_of_a_wide_state():
    model, code = depolarizing(0.01, ["cx"], 2), repetition(17)
    runner = AerSimulator(noise_model=model, seed_simulator=1)
    result = estimate_magic(ghz_t(17), runner, code=code, shots=40, max_bases=64)
    exact = magic_monotone(ghz_t(17), noise_model=model, code=code)
    assert result.is_magic
    assert holds(result.monotone, exact.value)
    assert result.acceptance_interval[0] < exact.acceptance < result.acceptance_interval[1]
    assert sum(result.measurements.shots.values()) == 64 * 40
    assert runner.options.method == "automatic"


def test_a_code_on_100_qubits_is_saved_and_resumed_with_its_draw(tmp_path):
    options = {"code": repetition(100), "max_bases": 32, "save": tmp_path / "run"}
    first = collect_measurements(ghz_t(100), AerSimulator(), shots=2, **options)
    runner = AerSimulator(seed_simulator=1)
    more = collect_measurements(ghz_t(100), runner, shots=6, resume=True, **options)
    assert draws(more) == draws(first)
    assert more.shots == {basis: 3 * shots for basis, shots in first.shots.items()}
    estimate = analyze_measurements(load_measurements(tmp_path / "run"), confidence=0.9999)
    assert holds(estimate.monotone, np.sqrt(2))
    assert estimate.acceptance == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda backend: backend,
        lambda backend: BackendSamplerV2(backend=backend),
        lambda backend: aer.SamplerV2.from_backend(backend),
        SamplerV2,
    ],
)
def test_a_few_paulis_of_100_qubits_are_read_bit_for_bit(make):
    circuit = ghz_t(100)
    circuit.x(70)
    labels = ["Z" * 100, "Y" + "X" * 99]
    data = collect_measurements(circuit, make(AerSimulator()), paulis=labels, shots=8)
    ones = "1" * 29 + "0" + "1" * 70
    assert set(data.counts["Z" * 100]) <= {ones, ones.translate(str.maketrans("01", "10"))}
    assert data.metadata["paulis"] == sorted(labels)


@pytest.mark.parametrize("logical", [False, True])
def test_a_plan_for_a_wide_state_is_measured_and_tested(logical):
    plan = plan_measurements(ghz_t(20), code=repetition(20) if logical else None)
    shots = 4 * plan.shots
    result = estimate_magic(ghz_t(20), AerSimulator(seed_simulator=1), plan=plan, shots=shots)
    assert result.is_magic
    assert (result.num_qubits, result.measurements.num_qubits) == (1 if logical else 20, 20)


def test_wide_readout_error_is_calibrated_and_undone():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.03, 0.97]]))
    options = {"paulis": ["X" * 10, "Y" + "X" * 9], "shots": 4000, "also": "robustness"}
    raw, mitigated = (
        estimate_magic(
            ghz_t(10), AerSimulator(noise_model=model, seed_simulator=1), mitigate=x, **options
        )
        for x in (False, True)
    )
    assert not raw.is_magic
    assert holds(mitigated.monotone, np.sqrt(2))
    assert holds(mitigated.robustness, np.sqrt(2))


def test_a_stopped_run_keeps_its_draw_and_only_a_seed_repeats_one():
    runner, options = Scripted({1: "fail"}), {"code": repetition(8), "max_bases": 32, "shots": 4}
    with pytest.raises(RunError) as caught:
        collect_measurements(ghz_t(8), runner, bases_per_job=10, **options)
    for change, message in [
        ({"code": None}, "same code="),
        ({"code": StabilizerCode(["Z" * 8, *repetition(8).stabilizers[:6]])}, "this code"),
        ({"max_bases": 64}, "another number of bases"),
        ({"paulis": "X"}, "other Paulis"),
    ]:
        with pytest.raises(InputError, match=message):
            collect_measurements(ghz_t(8), runner, resume=caught.value, **options | change)
    data = collect_measurements(ghz_t(8), runner, resume=caught.value, **options)
    assert (draws(data), runner.paid) == (draws(caught.value.measurements), 32 * 4)
    seeded, same, fresh = (
        draws(collect_measurements(ghz_t(8), AerSimulator(seed_simulator=seed), **options))
        for seed in (1, 1, None)
    )
    assert seeded == same != fresh != draws(data)


def test_exported_circuits_carry_a_codes_draw_once():
    options = {"code": repetition(8), "max_bases": 32, "shots": 200}
    made, run = measurement_circuits(ghz_t(8), **options), AerSimulator(seed_simulator=1).run
    first = run(made.circuits[:1], shots=200, seed_simulator=10**6)
    rest = run(made.circuits[1:], shots=200)
    assert holds(analyze_measurements(read_results(rest, first)).monotone, np.sqrt(2))
    with pytest.raises(InputError, match="pass that job too"):
        read_results(rest)
    other = measurement_circuits(ghz_t(8), seed=1, **options)
    with pytest.raises(InputError, match="different circuits, qubits, bases"):
        read_results(first, run(other.circuits[1:], shots=200))


def test_an_estimator_takes_a_small_group_whole():
    result = estimate_magic(ghz_t(3), StatevectorEstimator(), code=repetition(3))
    assert result.monotone.value == pytest.approx(np.sqrt(2), abs=1e-5)


def test_random_bases_cover_every_pair_and_a_resumed_run_adds_to_them():
    circuit = QuantumCircuit(12)
    first = collect_measurements(circuit, AerSimulator(seed_simulator=1), max_bases=50, shots=1)
    data = collect_measurements(
        circuit, AerSimulator(seed_simulator=1), max_bases=120, shots=1, resume=first
    )
    assert list(data.shots.values()) == [1] * 120
    assert all(data.counts[basis] == row for basis, row in first.counts.items())
    assert all(len(data.marginal(pair).counts) == 9 for pair in itertools.pairwise(range(12)))


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({}, LimitError, "paulis=.*plan=.*code="),
        ({"max_bases": 100}, LimitError, "magic_map"),
        ({"max_bases": 0}, InputError, "max_bases must"),
        ({"code": repetition(11)}, InputError, "code is on 11 qubits"),
        ({"code": repetition(12), "max_bases": 31}, InputError, "raise it to max_bases=32"),
        (
            {"code": repetition(12), "paulis": ["X" * 12]},
            InputError,
            "not 1 of .* its logical qubits",
        ),
        ({"code": repetition(12), "also": "entropy"}, InputError, "also"),
        ({"code": repetition(12), "axis_error": -1}, InputError, "axis_error"),
        ({"code": StabilizerCode(["Z" * 12])}, LimitError, "11 logical"),
        ({"paulis": ["X" * 12, "Y" * 12], "max_bases": 1}, InputError, "need 2 bases"),
    ],
)
def test_what_cannot_be_measured_or_analysed_costs_no_shot(options, kind, message):
    runner = Scripted()
    with pytest.raises(kind, match=message):
        estimate_magic(ghz_t(12), runner, **options)
    assert runner.calls == 0


def test_a_runner_that_cannot_do_it_names_one_that_can():
    with pytest.raises(InputError, match="use a Sampler"):
        collect_measurements(ghz_t(12), StatevectorEstimator(), code=repetition(12))
    tangled = ghz_t(60)
    for qubit in range(30):
        tangled.cx(qubit, 59 - qubit)
    for circuit, runner in [(tangled, AerSimulator()), (ghz_t(60), StatevectorSampler())]:
        with pytest.raises(LimitError, match="matrix_product_state"):
            collect_measurements(circuit, runner, paulis="X" * 60)
