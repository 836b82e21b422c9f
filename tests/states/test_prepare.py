import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, QuantumRegister, transpile
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    SparsePauliOp,
    StabilizerState,
    Statevector,
    pauli_basis,
    random_clifford,
    random_density_matrix,
    random_statevector,
)
from qiskit.transpiler import CouplingMap

from qiskit_magic import InputError, LimitError, MagicWarning, PauliVector, ProofError, pauli_vector
from qiskit_magic.states.choice import StateChoice
from qiskit_magic.states.prepare import prepare
from tests.circuits import circuit_models as models
from tests.oracles import pauli_values
from tests.states.hidden_states import hidden


def test_every_kind_of_state_gives_the_same_values():
    clifford = random_clifford(3, seed=4)
    ket = Statevector(clifford.to_circuit())
    labels = pauli_basis(3).to_labels()
    values = np.array([ket.expectation_value(SparsePauliOp(label)).real for label in labels])
    kinds = [
        *(ket, ket.data, ket.data.tolist(), ket.data.astype(np.complex64)),
        *(DensityMatrix(ket), DensityMatrix(ket).data),
        *(StabilizerState(clifford), clifford.to_circuit()),
        *(PauliVector(values), dict(zip(labels, values, strict=True))),
    ]
    for state in kinds:
        assert_allclose(pauli_vector(state).values, values, atol=1e-7)
        some = pauli_vector(state, qubits=[2, 0]).values
        assert_allclose(some, models.values_on(ket, [2, 0]), atol=1e-7)


def test_qubit_zero_is_the_rightmost_letter():
    state = Statevector.from_label("1+r")
    assert pauli_vector(state)["ZXY"] == pytest.approx(-1)
    assert pauli_vector(state, qubits=np.array([2, 0]))["YZ"] == pytest.approx(-1)


def test_a_mapping_leaves_other_paulis_unknown():
    vector = pauli_vector({"XIZ": 0.5, "IYZ": 0.25, "IIX": 0.0}, qubits=[2, 0])
    assert vector.to_dict() == {"II": 1, "XI": 0, "ZX": 0.5}
    with pytest.raises(KeyError):
        vector["ZZ"]
    assert PauliVector(vector.to_dict()) == pickle.loads(pickle.dumps(vector)) == vector
    assert not vector.values.flags.writeable


def test_a_prepared_state_does_not_follow_later_changes_to_the_array():
    for array in random_density_matrix(4, seed=1).data, hidden(0, 2, 0, 8, 0, pure=True).data:
        prepared, wanted = prepare(array), pauli_vector(array)
        array[:] = 0
        assert prepared.pauli_vector() == wanted


@pytest.mark.parametrize("seed", range(16))
def test_the_smallest_core_is_found(seed):
    counts = np.random.default_rng(seed).multinomial(1 + seed % 6, [0.25] * 4).tolist()
    state = hidden(seed, *counts)
    prepared = prepare(state)
    frame = prepared.reduced.frame
    assert [len(frame.xs), frame.num_classical, len(frame.stabilizers), frame.num_mixed] == counts
    assert frame.is_valid()
    assert frame.clifford.is_valid()
    assert_allclose(prepared.reduced.values(), pauli_values(state), atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_stabilizers_of_a_wide_ket_are_found(seed):
    ket = hidden(seed, seed % 7, 0, 13 - seed % 7, 0, pure=True)
    prepared = prepare(ket)
    assert len(prepared.reduced.frame.zs) == seed % 7
    assert prepared.residual < 1e-7
    prepared.check_reduction()
    qubits = np.random.default_rng(seed).permutation(13)[:9].tolist()
    prepared = prepare(ket, StateChoice(qubits=qubits))
    assert_allclose(prepared.reduced.values(), models.values_on(ket, qubits), atol=1e-10)
    prepared.check_reduction()


def test_a_near_miss_is_not_taken_for_a_stabilizer():
    circuit = QuantumCircuit(10)
    circuit.ry(1e-7, 3)
    circuit.compose(random_clifford(10, seed=1).to_circuit(), inplace=True)
    for state in circuit, Statevector(circuit), DensityMatrix(Statevector(circuit)):
        assert len(prepare(state).reduced.frame.stabilizers) == 9


def test_a_wrong_reduction_is_caught():
    prepared = prepare(models.near_clifford(np.random.default_rng(0), 20, 3))
    prepared.check_reduction()
    frame, core = prepared.reduced.frame, prepared.reduced.core
    (x, z, e), *rest = frame.stabilizers
    for change in (
        {"core": core[[0, *range(len(core) - 1, 0, -1)]]},
        {"frame": replace(frame, stabilizers=((x, z, e ^ 2), *rest))},
        {"frame": replace(frame, stabilizers=tuple(rest))},
        {"frame": replace(frame, stabilizers=(rest[0], *rest))},
    ):
        with pytest.raises(ProofError):
            replace(prepared, reduced=replace(prepared.reduced, **change)).check_reduction()


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([np.nan, 0], "NaN"),
        ([[1, np.inf], [0, 0]], "NaN or infinite"),
        ([[0.5, 0.3], [0.1, 0.5]], "not Hermitian"),
        (np.eye(2), "trace 2"),
        ([1, 0.5, 0.5, 0], "norm .* always a ket"),
        (np.zeros(1024), "norm 0"),
        (np.random.default_rng(0).normal(size=1024) * np.nan, "NaN"),
        (np.eye(3) / 3, r"shape \(3, 3\)"),
        (np.ones((2, 1)), "shape"),
        ([[1, 0], [0]], "shape"),
        ([], "shape"),
        (DensityMatrix(np.eye(4) / 4, dims=[4]), "only qubits"),
        (["a", "b"], "must be numbers"),
        (None, "not NoneType"),
        ("01", "not str"),
        (Operator(np.eye(2) / 2), "not Operator"),
        ({}, "empty"),
        ({"XA": 1}, "no Pauli label"),
        ({"X": 1, "XX": 0}, "differ in length"),
        ({"X": np.nan}, "NaN"),
        ({"X": 1j}, "complex"),
        ({"X": 10**400}, "above 1"),
        (PauliVector([1, 1e300, 0, 0]), "above 1"),
        ({"I": 0.5, "X": 0}, "trace"),
        ({"X": {"0": 5}}, "analyze_measurements"),
        ({"II": 1}, "no Pauli but the identity"),
    ],
)
def test_bad_states(state, message):
    with pytest.raises(InputError, match=message):
        prepare(state)


@pytest.mark.parametrize("qubits", [[2], [-1], [0, 0], [], 1, "0", [0.5], [True], {0, 1}])
def test_bad_qubits(qubits):
    for state in QuantumCircuit(2), np.eye(4) / 4, {"XX": 0.5}:
        with pytest.raises(InputError, match="qubits"):
            prepare(state, StateChoice(qubits=qubits))


@pytest.mark.parametrize(
    ("values", "message"),
    [([1, 0, 0], "4, 16, 64"), ([0, 0, 0, 1], "trace"), ([1, np.nan, 0, 0], "NaN")],
)
def test_bad_pauli_vectors(values, message):
    with pytest.raises(InputError, match=message):
        PauliVector(values)


def test_a_ket_is_refused_on_one_block_only_if_it_does_not_reduce():
    phases = np.exp(0.25j * np.pi * np.bitwise_count(np.arange(2**17)))
    with pytest.raises(LimitError, match="17 qubits are too many"):
        prepare(phases / 2**8.5)
    few = np.tile(phases[:256], 512) / 2**8.5
    assert len(prepare(few).reduced.frame.stabilizers) == 9


def test_too_many_qubits():
    for state in random_statevector(2**18, seed=1), DensityMatrix(random_statevector(512, seed=1)):
        with pytest.raises(LimitError, match=r"qubits are too many.*qubits="):
            prepare(state)
    with pytest.raises(LimitError, match="limit is 12"):
        pauli_vector(StabilizerState(random_clifford(13, seed=1)))
    with pytest.raises(LimitError, match="limit is 12"):
        pauli_vector(random_statevector(2**13, seed=1))


def test_negative_eigenvalues_get_a_warning():
    for state in np.diag([1.1, -0.1]), PauliVector([1, 0.8, 0.8, 0]), {"XZ": 1.2}:
        with pytest.warns(MagicWarning, match="analyze_measurements"):
            prepare(state)
    with warnings.catch_warnings(action="error"):
        prepare(DensityMatrix(random_statevector(16, seed=1)))


def test_qubits_may_be_a_circuits_own_objects():
    idle, data = QuantumRegister(2, "idle"), QuantumRegister(2, "data")
    circuit = QuantumCircuit(idle, data)
    circuit.ry(0.3, data[0]), circuit.cx(data[0], data[1]), circuit.t(data[1]), circuit.h(data[1])
    wanted = pauli_vector(circuit, qubits=[2, 3]).values
    placed = transpile(circuit, coupling_map=CouplingMap.from_line(5), initial_layout=[1, 2, 4, 0])
    ends = [placed.qubits[wire] for wire in placed.layout.final_index_layout()[2:]]
    for state, qubits in (circuit, data), (circuit, [2, data[1]]), (placed, data), (placed, ends):
        assert pauli_vector(state, qubits=qubits).values == pytest.approx(wanted)
    with pytest.raises(InputError, match="none of the circuit's own"):
        pauli_vector(circuit, qubits=QuantumRegister(1, "other"))
    with pytest.raises(InputError, match="only a circuit has"):
        pauli_vector([1, 0], qubits=data)


def test_a_list_of_states_is_sent_to_the_batch():
    for state in QuantumCircuit(1), np.eye(2) / 2, {"X": 1}:
        with pytest.raises(InputError, match="magic_batch"):
            pauli_vector([state, state])
