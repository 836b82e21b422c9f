"""How Qiskit, Aer and the IBM runtime behave, wherever the package relies on it or works round it.

A failure here means that a library has changed, and that a workaround should be looked at again.
"""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import SXGate
from qiskit.exceptions import QiskitError
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, PauliList, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, pauli_error
from qiskit_ibm_runtime import EstimatorV2, SamplerV2

from qiskit_magic import collect_measurements
from qiskit_magic.execution.jobs import AER_SEED_STRIDE
from qiskit_magic.execution.rotations import _ANGLES
from tests.execution.doubles import depolarizing, ghz_t, manila, spy_on


def coin(measure=True):
    circuit = QuantumCircuit(1)
    circuit.rz(Parameter("a"), 0)
    circuit.sx(0)
    if measure:
        circuit.measure_all()
    return circuit


def runtime(primitive, **options):
    return primitive(AerSimulator(), options={"simulator": {"seed_simulator": 5}, **options})


def half_reset():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.reset(0)
    return circuit


@pytest.mark.parametrize(("level", "kept"), [(0, True), (1, True), (2, False), (3, False)])
def test_high_levels_delete_a_t_before_a_measurement(level, kept):
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.t(0)
    circuit.measure(0, 0)
    out = transpile(circuit, optimization_level=level).remove_final_measurements(inplace=False)
    assert (abs(DensityMatrix(out).expectation_value(Pauli("Y"))) > 0.7) == kept


def test_level_one_deletes_gates_that_carry_noise():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.cx(0, 1)
    circuit.id(0)
    sizes = [transpile(circuit, manila(), optimization_level=level).size() for level in (0, 1)]
    assert sizes == [3, 0]


@pytest.mark.parametrize(
    ("letter", "axis"), [*zip("XYZ0xyz1", [*"XYZZ", "-X", "-Y", "-Z", "-Z"], strict=True)]
)
def test_the_angles_measure_their_axis(letter, axis):
    circuit = QuantumCircuit(1)
    for angle in _ANGLES[letter]:
        circuit.rz(angle, 0)
        circuit.sx(0)
    change = Operator(circuit)
    assert change.adjoint() @ Operator(Pauli("Z")) @ change == Operator(Pauli(axis))


def test_aer_skips_unnamed_gates_uncoupled_pairs_and_labelled_gates():
    model = depolarizing(1, ["sx"])
    model.add_quantum_error(depolarizing_error(1, 2), "cx", [0, 1])
    circuit = QuantumCircuit(2)
    circuit.h(1)
    circuit.cx(1, 0)
    circuit.append(SXGate(label="mine"), [0])
    circuit.save_density_matrix()
    result = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result()
    assert result.data()["density_matrix"].purity() == pytest.approx(1)


def test_one_aer_run_is_one_branch_of_a_measurement_but_the_average_of_a_reset():
    def purity(circuit, method):
        circuit = circuit.copy()
        circuit.save_density_matrix()
        result = AerSimulator(method=method).run(circuit, shots=1).result()
        return result.data()["density_matrix"].purity().real

    measured = QuantumCircuit(1, 1)
    measured.h(0)
    measured.measure(0, 0)
    assert purity(measured, "density_matrix") == pytest.approx(1)
    assert purity(half_reset(), "density_matrix") == pytest.approx(0.5)
    assert purity(half_reset(), "automatic") == pytest.approx(1)
    with pytest.raises(QiskitError):
        DensityMatrix(measured)


def test_statevector_primitives_follow_one_branch_of_a_reset():
    values = StatevectorEstimator(seed=1).run([(half_reset(), ["ZI"] * 20)]).result()[0].data.evs
    assert set(np.round(values)) == {-1, 1}
    circuit = half_reset()
    circuit.measure_all()
    assert len(StatevectorSampler().run([circuit]).result()[0].data.meas.get_counts()) == 1


def test_aer_estimator_averages_trajectories_and_claims_to_be_exact():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("X", 0.3), ("I", 0.7)]), "id")
    circuit = QuantumCircuit(1)
    circuit.id(0)
    options = {"noise_model": model, "method": "statevector", "seed_simulator": 1}
    data = aer.EstimatorV2(options={"backend_options": options}).run([(circuit, "Z")]).result()[0]
    assert data.data.stds == 0
    assert abs(data.data.evs - 0.4) > 1e-4


def test_aer_estimator_ignores_readout_error():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.5, 0.5], [0.5, 0.5]]))
    estimator = aer.EstimatorV2(options={"backend_options": {"noise_model": model}})
    assert estimator.run([(QuantumCircuit(1), "Z")]).result()[0].data.evs == 1


@pytest.mark.parametrize(
    ("estimator", "std"),
    [
        (StatevectorEstimator(seed=1), 0),
        (aer.EstimatorV2(options={"run_options": {"seed_simulator": 1}}), 0.1),
    ],
)
def test_gaussian_estimators_blur_everything_and_repeat_across_pubs(estimator, std):
    pub = (QuantumCircuit(1), ["I"] * 200)
    first, second = estimator.run([pub, pub], precision=0.1).result()
    assert np.std(first.data.evs) == pytest.approx(0.1, rel=0.2)
    assert first.data.evs.max() > 1
    assert set(first.data.stds) == {std}
    assert (first.data.evs == second.data.evs).all()


def test_backend_estimator_shares_shots_and_states_no_error_when_they_agree():
    estimator = BackendEstimatorV2(backend=AerSimulator(), options={"abelian_grouping": True})
    result = estimator.run([(ghz_t(), ["ZI", "IZ", "ZZ"])]).result()[0]
    assert result.metadata["shots"] == 64**2
    assert result.data.evs[0] == result.data.evs[1]
    assert result.data.stds[2] == 0 < result.data.stds[0]


def test_a_pauli_list_gives_values_and_an_operator_their_sum():
    pubs = [(ghz_t(), kind(["ZZ", "XX"])) for kind in (PauliList, SparsePauliOp)]
    listed, summed = StatevectorEstimator().run(pubs).result()
    assert listed.data.evs.shape == (2,)
    assert summed.data.evs == pytest.approx(listed.data.evs.sum())


@pytest.mark.parametrize(
    ("sampler", "across_bindings", "across_pubs"),
    [
        (StatevectorSampler(seed=5), True, True),
        (aer.SamplerV2(seed=5), False, False),
        (aer.SamplerV2(options={"backend_options": {"seed_simulator": 5}}), False, False),
        (BackendSamplerV2(backend=AerSimulator(seed_simulator=5)), False, False),
        (runtime(SamplerV2), False, True),
    ],
)
def test_where_a_fixed_seed_repeats(sampler, across_bindings, across_pubs):
    def shots():
        result = sampler.run([(coin(), [[0.0], [0.0]])] * 2, shots=100).result()
        return np.array([pub.data.meas.array for pub in result])

    first = shots()
    assert (first == shots()).all()
    assert (first[0, 0] == first[0, 1]).all() == across_bindings
    assert (first[0] == first[1]).all() == across_pubs


def test_aer_streams_overlap_between_seeds_and_between_the_circuits_of_a_job():
    circuit = QuantumCircuit(1, 2)
    for bit in range(2):
        circuit.h(0)
        circuit.measure(0, bit)

    def shots(count, **options):
        result = AerSimulator().run([circuit] * 2, shots=count, memory=True, **options).result()
        return result.get_memory(0), result.get_memory(1)

    assert shots(50, seed_simulator=1)[0][1:] == shots(49, seed_simulator=2)[0]
    first, second = shots(AER_SEED_STRIDE + 50)
    assert first[AER_SEED_STRIDE:] == second[:50]


def test_runtime_estimator_defaults_and_mixed_jobs():
    estimator, circuit = (
        runtime(EstimatorV2, resilience_level=0),
        coin(False).assign_parameters([0]),
    )
    assert EstimatorV2(AerSimulator()).options.resilience_level == 1
    first, second = estimator.run([(circuit, "Z")] * 2).result()
    assert first.data.evs == second.data.evs
    with pytest.raises(Exception, match=r"same precision|different 'precision'"):
        estimator.run([(circuit, "Z", None, 0.1), (circuit, "Z", None, 0.2)])
    with pytest.raises(Exception, match="shots"):
        runtime(SamplerV2).run([(coin(), [0.0], 10), (coin(), [0.0], 20)])


def test_local_runtime_estimator_measures_idle_qubits_too(monkeypatch):
    calls = spy_on(monkeypatch, aer.SamplerV2)
    circuit = QuantumCircuit(5)
    circuit.sx(0)
    runtime(EstimatorV2, resilience_level=0).run([(circuit, "IIIIZ")], precision=0.5).result()
    assert calls[0].work[0].circuit.count_ops()["measure"] == 5


def test_aers_fusion_of_gates_can_drop_a_store_and_so_is_turned_off():
    circuit = QuantumCircuit(3, 3)
    circuit.x([1, 2])
    circuit.measure([1, 2], [0, 1])
    circuit.store(circuit.clbits[2], expr.bit_and(*circuit.clbits[:2]))
    circuit.rz(0.2, range(3))
    circuit.cz([2, 1], [1, 0])
    with circuit.if_test((2, 1)):
        circuit.x(0)
    results = []

    class Watched(AerSimulator):
        def run(self, *arguments, **options):
            job = super().run(*arguments, **options)
            results.append(job.result())
            return job

    simulator = Watched(method="statevector", fusion_threshold=1)
    simulator.run(circuit, shots=10)
    assert results.pop().get_counts() == {"011": 10}
    data = collect_measurements(circuit, simulator, shots=10, qubits=[0])
    assert data.counts["Z"] == {"1": 10}
    assert not results[0].results[0].metadata["fusion"]["enabled"]
