"""What is sent: the user's state, on the target, with its noise, and nothing more."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter
from qiskit.circuit.library import HGate
from qiskit.circuit.random import random_circuit
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.quantum_info import DensityMatrix, Statevector, partial_trace
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

from qiskit_magic import (
    InputError,
    LimitError,
    MagicWarning,
    collect_measurements,
    measurement_circuits,
)
from qiskit_magic.circuits import placement
from qiskit_magic.execution import bases, count_jobs
from tests.execution.doubles import (
    Scripted,
    averages,
    depolarizing,
    distance,
    ghz_t,
    lopsided,
    manila,
    sherbrooke,
    spy_on,
)

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


def marginal(circuit, qubits):
    """The state of some qubits, in their order, by Qiskit alone."""
    rest = [q for q in range(circuit.num_qubits) if q not in qubits]
    moved = QuantumCircuit(circuit.num_qubits)
    moved.compose(circuit, np.argsort([*qubits, *rest]).tolist(), inplace=True)
    return partial_trace(Statevector(moved), range(len(qubits), circuit.num_qubits))


def triangle():
    """No device here has a triangle, so this needs a swap."""
    circuit = QuantumCircuit(3)
    for qubit in range(3):
        circuit.ry(0.5 + qubit, qubit)
        circuit.cx(qubit, (qubit + 1) % 3)
        circuit.t(qubit)
    return circuit


def reset_half():
    circuit = ghz_t()
    circuit.ry(0.6, 1)
    circuit.reset(0)
    return circuit


def teleported():
    """Qubit 1 ends in T|+> whatever is measured, but only if the correction is applied."""
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1, "magic"), [Clbit()])
    circuit.h([0, 1])
    circuit.t(0)
    circuit.cz(0, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.h(1)
    circuit.measure(1, 1)
    return circuit


def dephased():
    circuit = QuantumCircuit(1, 1)
    circuit.ry(1, 0)
    circuit.measure(0, 0)
    circuit.h(0)
    return circuit


@settings(max_examples=10)
@given(st.integers(0, 1000), st.permutations(range(4)), st.integers(1, 3), st.integers(-1, 3))
def test_any_qubits_of_any_circuit_on_a_device(seed, order, count, level):
    circuit, qubits = random_circuit(4, 3, seed=seed), order[:count]
    given = circuit
    if level >= 0:
        given = transpile(circuit, manila(), optimization_level=level, seed_transpiler=seed)
    data = collect_measurements(given, StatevectorEstimator(), qubits=qubits, backend=manila())
    assert distance(data, marginal(circuit, qubits)) < 1e-4


@pytest.mark.parametrize("device", [manila, sherbrooke])
def test_circuits_are_valid_share_one_preparation_and_measure_the_asked_qubits(device):
    made = measurement_circuits(triangle(), device(), qubits=[2, 0], mitigate=True)
    circuits = [*made.circuits, *(pub[0] for pub in made.pubs)]
    validate_isa_circuits(circuits, device().target)
    read = {tuple(step.qubits for step in c.data if step.name == "measure") for c in circuits}
    assert [len(qubits) for qubits in read] == [2]
    starts = [c.data[:-11] for c, x in zip(circuits, made.settings, strict=False) if x.isalpha()]
    assert len(starts) == 9
    assert all(start == starts[0] != [] for start in starts)


def test_transpiles_once_and_not_at_all_if_the_circuit_fits(monkeypatch):
    calls, original = [], placement.translate
    monkeypatch.setattr(placement, "translate", lambda *args: calls.append(1) or original(*args))
    collect_measurements(
        triangle(), Scripted(), backend=manila(), shots=5, expected=False, bases_per_job=9
    )
    assert len(calls) == 1
    placed = transpile(triangle(), manila(), initial_layout=[4, 3, 2], seed_transpiler=1)
    data = collect_measurements(placed, Scripted(), backend=manila(), shots=5, expected=False)
    assert len(calls) == 1
    assert data.metadata["run"]["physical_qubits"] == placed.layout.final_index_layout()


def test_a_gate_added_after_transpiling_stays_on_its_qubit():
    placed = transpile(QuantumCircuit(1), manila(), initial_layout=[3])
    placed.h(3)
    placed.t(3)
    data = collect_measurements(placed, aer.EstimatorV2(), backend=manila())
    assert data.metadata["run"]["physical_qubits"] == [3]
    assert distance(data, ghz_t(1)) < 1e-9


def test_a_scheduled_circuit_on_127_qubits_with_the_runtime_sampler():
    circuit = lopsided()
    circuit.measure_all()
    placed = transpile(
        circuit, sherbrooke(), scheduling_method="asap", optimization_level=2, seed_transpiler=1
    )
    sampler = SamplerV2(sherbrooke(), options={"simulator": {"seed_simulator": 1}})
    assert distance(collect_measurements(placed, sampler, shots=2000), lopsided()) < 0.15
    for runner in (StatevectorEstimator(), aer.EstimatorV2()):
        assert distance(collect_measurements(placed, runner), lopsided()) < 1e-6


@pytest.mark.parametrize(
    "make",
    [
        lambda: EstimatorV2(manila(), options={"simulator": {"seed_simulator": 1}}),
        lambda: BackendEstimatorV2(backend=sherbrooke(), options={"seed_simulator": 1}),
    ],
    ids=["runtime on 5 qubits", "backend on 127 qubits"],
)
def test_estimators_on_fake_devices(make):
    data = collect_measurements(lopsided(), make(), shots=1600, paulis=["ZY", "ZI"])
    assert len(data.tables) == 16
    assert distance(data, lopsided()) < 0.13


def test_the_local_runtime_estimator_is_refused_on_127_qubits():
    placed = transpile(ghz_t(), sherbrooke(), initial_layout=[100, 101])
    with pytest.raises(LimitError, match="use the runtime Sampler or BackendEstimatorV2"):
        collect_measurements(placed, EstimatorV2(sherbrooke()))


def test_a_circuit_or_backend_of_another_device_is_refused():
    placed = transpile(ghz_t(), sherbrooke(), initial_layout=[100, 101])
    with pytest.raises(InputError, match="transpiled for another"):
        collect_measurements(placed, manila())
    with pytest.raises(InputError, match="backend=None"):
        collect_measurements(ghz_t(), manila(), backend=sherbrooke())


def test_final_measurements_are_ignored_and_t_gates_before_them_kept():
    circuit = QuantumCircuit(QuantumRegister(2), *(ClassicalRegister(1, x) for x in ("a", "magic")))
    circuit.compose(lopsided(), inplace=True)
    circuit.measure([0, 1], [1, 0])
    circuit.delay(160, 0)
    circuit.measure_all()
    data = collect_measurements(circuit, StatevectorEstimator(), backend=manila())
    assert distance(data, lopsided()) < 1e-9
    assert [c.num_clbits for c in measurement_circuits(circuit).circuits] == [2] * 9


def noisy_runners(model):
    seeded = {"noise_model": model, "seed_simulator": 1}
    return [
        AerSimulator(**seeded),
        aer.SamplerV2(options={"backend_options": seeded}),
        aer.SamplerV2(options={"run_options": seeded}),
        aer.EstimatorV2(options={"run_options": seeded}),
        BackendSamplerV2(backend=AerSimulator(), options={"run_options": {"noise_model": model}}),
        BackendEstimatorV2(backend=AerSimulator(**seeded)),
        SamplerV2(AerSimulator(**seeded)),
    ]


@pytest.mark.parametrize("index", range(7))
def test_noise_reaches_gates_that_cancel_or_that_the_model_does_not_name(index):
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.cx(0, 1)
    circuit.cz(0, 1)
    runner = noisy_runners(depolarizing(0.2, ["cx"], 2))[index]
    data = collect_measurements(circuit, runner, shots=4000, paulis="ZZ")
    assert averages(data)["ZZ"] == pytest.approx(0.8**3, abs=0.065)


@pytest.mark.parametrize("method", ["automatic", "statevector"])
def test_the_aer_estimator_gives_the_average_and_not_trajectories(method):
    circuit = ghz_t(1)
    circuit.id(0)
    options = {"noise_model": depolarizing(0.2, ["id", "t"]), "method": method}
    estimator = aer.EstimatorV2(options={"backend_options": options})
    values = averages(collect_measurements(circuit, estimator))
    assert values["Y"] == pytest.approx(0.64 / np.sqrt(2), abs=1e-12)
    assert estimator.options.run_options == {}
    assert distance(collect_measurements(reset_half(), aer.EstimatorV2()), reset_half()) < 1e-12


def test_initialize_is_no_reset_and_does_not_escape_the_noise():
    circuit = QuantumCircuit(2)
    circuit.initialize(Statevector(lopsided()))
    assert distance(collect_measurements(circuit, StatevectorEstimator()), lopsided()) < 1e-9
    noisy = AerSimulator(noise_model=depolarizing(1, ["cx"], 2), seed_simulator=1)
    assert distance(collect_measurements(circuit, noisy, shots=1000), np.eye(4) / 4) < 0.13


def test_noise_that_is_skipped_is_warned_of_before_any_job(monkeypatch):
    calls = spy_on(monkeypatch, AerSimulator)
    pairs, readout = NoiseModel(), NoiseModel()
    pairs.add_quantum_error(depolarizing_error(0.1, 2), "cx", [1, 0])
    readout.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    labelled = QuantumCircuit(1)
    labelled.append(HGate(label="mine"), [0])
    for circuit, runner, message in [
        (ghz_t(), AerSimulator(noise_model=depolarizing(0.1, ["y"])), "touched no gate"),
        (ghz_t(), AerSimulator(noise_model=pairs), r"no error for cx on \(0, 1\)"),
        (labelled, AerSimulator(noise_model=depolarizing(0.1, ["h"])), "labelled 'mine'"),
        (ghz_t(), noisy_runners(readout)[3], "no readout error"),
    ]:
        with pytest.raises(MagicWarning, match=message):
            collect_measurements(circuit, runner)
    assert not calls


@pytest.mark.parametrize(
    "runner",
    [
        AerSimulator(seed_simulator=1),
        aer.SamplerV2(seed=1),
        SamplerV2(AerSimulator(seed_simulator=1)),
        BackendEstimatorV2(backend=AerSimulator(seed_simulator=1)),
    ],
)
def test_dynamic_circuits_give_their_average_state(runner):
    after = DensityMatrix(np.diag([np.cos(0.5) ** 2, np.sin(0.5) ** 2])).evolve(HGate())
    for circuit, qubits, state in [
        (reset_half(), None, reset_half()),
        (dephased(), None, after),
        (teleported(), [1], ghz_t(1)),
    ]:
        data = collect_measurements(circuit, runner, qubits=qubits, shots=800)
        assert distance(data, state) < 4 / np.sqrt(800)


@pytest.mark.parametrize(
    ("circuit", "runner", "message"),
    [
        (reset_half(), StatevectorSampler(), "a reset; use Aer's SamplerV2"),
        (reset_half(), StatevectorEstimator(), "a reset; use Aer's SamplerV2"),
        (dephased(), StatevectorSampler(), "mid-circuit measurement; use Aer's SamplerV2"),
        (teleported(), StatevectorEstimator(), "use Aer's SamplerV2"),
        (dephased(), aer.EstimatorV2(), "branches.*use Aer's SamplerV2"),
        (teleported(), EstimatorV2(AerSimulator()), "use the runtime Sampler"),
    ],
)
def test_a_runner_that_would_give_one_branch_is_refused(circuit, runner, message):
    wrapped = QuantumCircuit(circuit.num_qubits, circuit.num_clbits)
    if not circuit.has_control_flow_op():
        wrapped.append(circuit.to_instruction(), wrapped.qubits, wrapped.clbits)
    for each in (circuit, wrapped)[: 1 + len(wrapped)]:
        with pytest.raises(InputError, match=message):
            collect_measurements(each, runner)


def test_a_channel_in_the_circuit():
    circuit = ghz_t(1)
    circuit.append(depolarizing_error(0.5, 1), [0])
    values = averages(collect_measurements(circuit, aer.EstimatorV2()))
    assert values["X"] == pytest.approx(0.5 / np.sqrt(2))
    with pytest.raises(InputError, match="noise channel; use Aer's"):
        collect_measurements(circuit, StatevectorEstimator())


def test_only_the_light_cone_has_to_fit_in_memory():
    assert distance(
        collect_measurements(ghz_t(60), StatevectorEstimator(), qubits=[0]), np.eye(2) / 2
    ) == pytest.approx(0, abs=1e-12)
    for runner in (StatevectorSampler(), AerSimulator(method="statevector")):
        with pytest.raises(LimitError, match=r"60 qubits.*matrix_product_state"):
            collect_measurements(ghz_t(60), runner, qubits=[59])
    runner = AerSimulator(method="matrix_product_state")
    data = collect_measurements(ghz_t(60), runner, qubits=[0, 59], paulis="ZZ", shots=20)
    assert averages(data)["ZZ"] == 1


def unbound(angle):
    circuit = QuantumCircuit(1)
    circuit.rx(angle, 0)
    return circuit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"circuit": Statevector([1, 0])}, "one QuantumCircuit"),
        ({"circuit": QuantumCircuit()}, "no qubits"),
        ({"circuit": unbound(Parameter("theta"))}, "unbound parameters.*theta"),
        ({"circuit": unbound(float("nan"))}, "NaN"),
        ({"circuit": ghz_t(9)}, "limit is 8.*qubits="),
        ({"qubits": [0, 0]}, "qubit"),
        ({"qubits": [2]}, "qubit"),
        *[({"shots": x}, "shots") for x in (0, -1, 2.5, "9", True, np.nan, np.inf, 10**400)],
        ({"shots": 10**9, "circuit": ghz_t(8)}, "jobs"),
        ({"paulis": ["XYZ"]}, "not 2 of I, X"),
        ({"paulis": ["XQ"]}, "not 2 of I, X"),
        ({"paulis": ["II"]}, "other than the identity"),
        ({"paulis": 3}, "list of labels"),
        ({"plan": ["XX"]}, "plan_measurements"),
        ({"backend": "manila"}, "BackendV2"),
        ({"mitigate": "yes"}, "True or False"),
        ({"mitigate": np.array([np.eye(2)] * 2)}, "goes in calibration="),
        ({"bases_per_job": 0}, "positive"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_arguments_are_refused_before_any_job_or_file(options, message, tmp_path):
    runner = Scripted()
    with pytest.raises(InputError, match=message):
        collect_measurements(**{"circuit": ghz_t(), **options}, runner=runner, save=tmp_path / "a")
    assert runner.calls == 0
    assert not list(tmp_path.iterdir())


@given(st.sets(st.text("IXYZ", min_size=4, max_size=4).filter(lambda x: x != "IIII"), min_size=1))
def test_each_pauli_is_in_one_basis_that_measures_it(labels):
    groups = bases.cover(sorted(labels))
    assert sorted(label for group in groups.values() for label in group) == sorted(labels)
    for basis, group in groups.items():
        assert "I" not in basis
        assert all(
            x in ("I", axis) for label in group for x, axis in zip(label, basis, strict=True)
        )


@given(
    st.dictionaries(st.sampled_from(["X", "Y", "Z", "0", "1"]), st.integers(1, 5000)),
    st.integers(50, 3000),
    st.integers(1, 9),
    st.integers(100, 9000),
)
def test_packing_takes_every_shot_once_within_the_limits(missing, shots, circuits, executions):
    taken = dict.fromkeys(missing, 0)
    for request in count_jobs.pack_counts(list(missing.items()), shots, circuits, executions):
        assert request.shots <= shots
        assert len(request.settings) <= min(circuits, executions // request.shots)
        assert len({setting.isdigit() for setting in request.settings}) == 1
        for setting in request.settings:
            taken[setting] += request.shots
    assert taken == missing
