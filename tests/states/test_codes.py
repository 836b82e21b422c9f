import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    PauliList,
    StabilizerState,
    Statevector,
    random_clifford,
    random_density_matrix,
    random_statevector,
)
from qiskit_aer.noise import pauli_error

import qiskit_magic as qm
from tests.circuits import circuit_models as models
from tests.simulation import wide_circuits as wide


def test_a_code_keeps_signs_drops_repeats_and_is_stored():
    code = qm.StabilizerCode([Pauli("-ZZI"), "IZZ", "-ZIZ"])
    assert code.stabilizers == ("-ZZI", "+IZZ")
    assert (code.num_qubits, code.num_logical_qubits) == (3, 1)
    assert code == qm.StabilizerCode(PauliList(["-ZZI", "IZZ"]))
    assert code == qm.StabilizerCode.from_dict(json.loads(json.dumps(code.to_dict())))
    assert code == pickle.loads(pickle.dumps(code))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["XI", "ZI"],), "'XI' and 'ZI' anticommute"),
        ((["XX", "ZZ", "YY"],), "minus a product"),
        ((["ZZ", "Z"],), "differ in length"),
        ((["iZZ"],), "no Hermitian Pauli"),
        (([],), "at least one"),
        ((3,), "list of Pauli labels"),
        ((["ZZ"], ["XX"]), "both logical_x and logical_z"),
        ((["ZZ"], ["XI"], ["ZI"]), "'XI' must commute with 'ZZ'"),
        ((["ZZ"], ["XX"], ["ZZ"]), "must anticommute"),
        ((["ZZI"], ["XXI"], []), "leave 2 logical"),
    ],
)
def test_bad_codes(arguments, message):
    with pytest.raises(qm.InputError, match=message):
        qm.StabilizerCode(*arguments)


@pytest.mark.parametrize(
    ("state", "options", "message"),
    [
        (wide.ghz_t(3), {"code": qm.StabilizerCode(["ZZ"])}, "on 2 qubits, and the state has 3"),
        (wide.ghz_t(2), {"code": ["ZZ"]}, "must be a StabilizerCode"),
        (wide.ghz_t(2), {"code": qm.StabilizerCode(["ZZ", "XX"])}, "no logical qubit"),
        (wide.ghz_t(2), {"code": qm.StabilizerCode(["-ZZ"])}, "acceptance is 0"),
        (wide.ghz_t(30), {"code": qm.StabilizerCode(["-ZZ" + "I" * 28])}, "acceptance is 0"),
        ({"XX": 0.7}, {"code": qm.StabilizerCode(["ZZ"])}, "some are unknown"),
        ([1, 0], {"postselect": {0: 0}}, "classical bits of a QuantumCircuit"),
        ([1, 0], {"twirl": True}, "noise of a QuantumCircuit"),
    ],
)
def test_options_that_cannot_apply(state, options, message):
    with pytest.raises(qm.InputError, match=message):
        qm.magic_monotone(state, **options)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:the sign of")
def test_the_logical_state_of_every_kind_of_state(seed):
    rng = np.random.default_rng(seed)
    circuit = models.near_clifford(rng, 11 + 2 * (seed % 2), 3)
    kept = rng.permutation(circuit.num_qubits)[:4].tolist()
    clifford = random_clifford(4, seed=rng)
    code = qm.StabilizerCode(clifford.to_labels(mode="S")[1 + seed % 2 :])
    ket, matrix = random_statevector(2**11, seed=seed), random_density_matrix(32, seed=seed)
    stabilizer = StabilizerState(random_clifford(5, seed=rng))
    vector = qm.pauli_vector(matrix)
    for state, plain, qubits in (
        (circuit, Statevector(circuit), kept),
        (ket, ket, [7, 2, 10, 0]),
        (stabilizer, Statevector(stabilizer.clifford.to_circuit()), [4, 0, 1, 3]),
        *((kind, matrix, [4, 0, 1, 3]) for kind in (matrix, vector, vector.to_dict())),
    ):
        wanted = wide.logical_values(wide.selected_state(plain, {}, qubits), code)
        if wanted[0] > 1e-9:
            found = qm.pauli_vector(state, qubits=qubits, code=code)
            assert_allclose(found.values, wanted / wanted[0], atol=1e-10)
    result = qm.magic_monotone(matrix, qubits=qubits, code=code)
    assert result.acceptance == result.to_dict()["acceptance"] == pytest.approx(wanted[0])
    assert f"{result.acceptance:.6g}, by the code" in str(result)


def test_a_mapping_gives_the_logical_paulis_that_it_holds_whole():
    state = DensityMatrix(wide.ghz_t(2)) * 0.8 + DensityMatrix.from_label("01") * 0.2
    vector, code = qm.pauli_vector(state), qm.StabilizerCode(["ZZ"], ["XX"], ["IZ"])
    terms = {label: vector[label] for label in ("ZZ", "XX", "YY", "XY", "YX", "IZ")}
    result = qm.magic_monotone(terms, code=code)
    assert (result.value, result.acceptance, result.is_partial) == (
        pytest.approx(2**0.5),
        pytest.approx(0.8),
        True,
    )


@pytest.mark.parametrize("width", [4, 30])
def test_the_code_of_a_circuit_holds_its_state_and_all_its_magic(width):
    circuit = QuantumCircuit(width)
    circuit.h([0, 1])
    circuit.t([0, 1])
    circuit.append(random_clifford(width, seed=1), range(width))
    code = qm.StabilizerCode.from_circuit(circuit)
    result = qm.robustness_of_magic(circuit, code=code)
    assert (code.num_logical_qubits, result.acceptance) == (2, pytest.approx(1))
    assert result.value == pytest.approx((1 + 3 * 2**0.5) / 3)


def test_the_code_of_a_chain_has_short_stabilizers():
    code = qm.StabilizerCode.from_circuit(wide.ghz_t(20))
    assert {label.strip("+I") for label in code.stabilizers} == {"ZZ"}


def test_a_long_selection_needs_no_branches_and_keeps_a_tiny_acceptance():
    circuit = QuantumCircuit(2, 70)
    circuit.u(0.7, 0.4, 0, 0)
    for bit in range(70):
        circuit.h(1)
        circuit.measure(1, bit)
    result = qm.magic_monotone(circuit, postselect={"c": 0})
    assert result.acceptance == pytest.approx(2.0**-70, rel=1e-9, abs=0)
    assert result.value == pytest.approx(np.cos(0.7) + np.sin(0.7) * (np.cos(0.4) + np.sin(0.4)))


@pytest.mark.parametrize("rarity", [1e-9, 1e-11, 3e-13])
def test_the_rounding_in_a_rare_selection_is_no_magic(rarity):
    # Qubit 1 is seldom 1, and qubit 0 is on a face of the octahedron whatever qubit 1 is.
    face = DensityMatrix(np.array([[1.3, 0.3 - 0.4j], [0.3 + 0.4j, 0.7]]) / 2)
    matrix = DensityMatrix(np.diag([1 - rarity, rarity])).tensor(face)
    code = qm.StabilizerCode(["-ZI"])
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.append(pauli_error([("I", 0.75), ("Z", 0.25)]), [0])
    circuit.rz(np.pi / 4, 0)
    circuit.append(pauli_error([("I", (1 + 0.5**0.5) / 2), ("X", (1 - 0.5**0.5) / 2)]), [0])
    circuit.ry(2 * rarity**0.5, 1)
    circuit.measure(1, 0)
    scale = 0.5 * (0.5**0.5 + 0.5)
    stabilizer = wide.ghz_t(3)
    stabilizer.t(0)
    stabilizer.append(pauli_error([("X", rarity), ("I", 1 - rarity)]), [0])
    for state, options, wanted in (
        (matrix, {"code": code}, 1),
        (qm.pauli_vector(matrix).to_dict(), {"code": code}, 1),
        (stabilizer, {"code": qm.StabilizerCode(["-IZZ", "ZZI"])}, 1),
        (circuit, {"postselect": {0: 1}}, scale),
    ):
        result = qm.magic_monotone(state, time_limit=600, **options)
        assert not result.is_magic
        assert result.scale_bounds[0] <= wanted <= result.scale_bounds[1]
        assert result.verify()


def with_gauge():
    """A T state on qubits 0 and 1, beside a check of qubits 1 and 2 whose sign is random."""
    circuit = QuantumCircuit(3, 1)
    circuit.h([0, 2]), circuit.t(0), circuit.measure(2, 0), circuit.cx(0, 1), circuit.cx(1, 2)
    return circuit


@pytest.mark.parametrize("stabilizers", [[], ["IZZ"]])
def test_what_a_code_leaves_over_is_traced_out(stabilizers):
    code = qm.StabilizerCode(stabilizers, logical_x=["XXX"], logical_z=["IIZ"])
    assert code == qm.StabilizerCode.from_dict(code.to_dict())
    vector = qm.pauli_vector(with_gauge())
    for state in with_gauge(), vector, vector.to_dict():
        result = qm.magic_monotone(state, code=code)
        assert (result.value, result.acceptance) == pytest.approx((2**0.5, 1))


def test_stabilizers_with_random_signs_are_named():
    for state in with_gauge(), qm.pauli_vector(with_gauge()):
        with pytest.warns(qm.MagicWarning, match=r"sign of 1 .*\('ZZI'\)"):
            result = qm.magic_monotone(state, code=qm.StabilizerCode(["IZZ", "ZZI"]))
        assert result.acceptance == pytest.approx(0.5)


def test_stims_paulis_are_read_in_stims_order():
    stim = pytest.importorskip("stim")
    paulis = [stim.PauliString("-Z0*Z1*I2"), stim.PauliString("X2")]
    assert qm.StabilizerCode(paulis).stabilizers == ("-IZZ", "+XII")
    with pytest.warns(qm.MagicWarning, match="Stim has qubit 0 on the left"):
        qm.StabilizerCode(map(str, paulis))
