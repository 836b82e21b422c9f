import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, partial_trace
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_magic import ClassicalShadow, InputError, StabilizerCode, magic_map, pauli_vector
from qiskit_magic.studies.measured_maps import covering_paulis
from tests.execution.doubles import Scripted
from tests.oracles import pauli_values, whole_scale

ROOT = np.sqrt(2)

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


def cells(study, name="monotone"):
    return {(row["qubit_a"], row["qubit_b"]): row[name] for row in study}


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_each_part_is_qiskits_partial_trace(seed, depth):
    circuit = random_circuit(4, depth, max_operands=2, seed=seed)
    whole = DensityMatrix(circuit)
    for state in (circuit, whole):
        study = magic_map(state, quantities="monotone")
        assert len(study) == 4 + 6
        for (part, value), results in zip(cells(study).items(), study.results, strict=True):
            point = pauli_values(partial_trace(whole, list(set(range(4)) - set(part))))
            assert value == pytest.approx(max(1, whole_scale(point)), abs=2e-6)
            assert pauli_vector(results["monotone"].state).values == pytest.approx(point)


def test_a_wide_noisy_circuit():
    circuit = QuantumCircuit(60)
    circuit.h(range(0, 60, 2))
    circuit.t(40)
    circuit.cx(range(0, 60, 2), range(1, 60, 2))
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    found = cells(magic_map(circuit, pairs="coupled", noise_model=model, quantities="monotone"))
    assert len(found) == 60 + 30
    magic = {part: value for part, value in found.items() if value > 1 + 1e-6}
    assert magic == pytest.approx({(40, 41): 0.9 * (2 * ROOT - 1)})


def test_qubits_joined_only_by_a_classical_bit_are_no_product():
    circuit = QuantumCircuit(3, 1)
    circuit.h([0, 1])
    circuit.measure(0, 0)
    circuit.t(1)
    for gate, qubit in ((circuit.z, 1), (circuit.x, 2)):
        with circuit.if_test((0, 1)):
            gate(qubit)
    found = cells(magic_map(circuit, qubits=[1, 2]))
    assert found == pytest.approx({(1, 1): 1, (2, 2): 1, (1, 2): ROOT})


def test_a_transpiled_circuit_is_mapped_by_its_original_qubits():
    circuit = QuantumCircuit(3)
    circuit.h(2)
    circuit.t(2)
    circuit.cx(0, 1)
    line = CouplingMap.from_line(15)
    placed = transpile(circuit, coupling_map=line, initial_layout=[9, 8, 2], optimization_level=0)
    expected = {(0, 0): 1, (1, 1): 1, (2, 2): ROOT, (0, 1): 1}
    assert cells(magic_map(placed, pairs="coupled")) == pytest.approx(expected)
    listed = magic_map(placed, qubits=[2], pairs=[(2, 0), (0, 2)], quantities="robustness")
    assert cells(listed, "robustness") == pytest.approx({(2, 2): ROOT, (2, 0): ROOT})


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ("near", "coupled"),
        ("coupled", "needs a circuit"),
        ((0, 1), "two qubit numbers"),
        ([(0,)], "two qubit numbers"),
        ([(0, 0)], "twice"),
        ([(0, 2)], "out of range"),
    ],
)
def test_bad_pairs_are_refused(pairs, cause):
    with pytest.raises(InputError, match=cause):
        magic_map(np.eye(4) / 4, pairs=pairs)


def test_coupled_pairs_follow_the_routing():
    circuit = QuantumCircuit(4)
    circuit.h(1)
    circuit.t(1)
    circuit.cx([1, 3], [2, 0])
    line = CouplingMap.from_line(4)
    routed = transpile(circuit, coupling_map=line, initial_layout=range(4), seed_transpiler=12)
    found = cells(magic_map(routed, pairs="coupled"))
    assert found == pytest.approx(cells(magic_map(circuit, pairs="coupled")))
    assert found[1, 2] == pytest.approx(2 * ROOT - 1)


def heralded():
    """Qubit 0 holds a T state if the flag reads 0, and its opposite if not."""
    circuit = QuantumCircuit(QuantumRegister(3), flag := ClassicalRegister(1, "flag"))
    circuit.h([0, 2])
    circuit.t(0)
    circuit.cz(0, 2)
    circuit.measure(2, flag)
    return circuit


def test_a_selected_map_leaves_out_the_flag_and_gives_the_acceptance():
    study = magic_map(heralded(), postselect={"flag": 0}, quantities="robustness")
    assert cells(study, "robustness") == pytest.approx({(0, 0): ROOT, (1, 1): 1, (0, 1): ROOT})
    assert study["acceptance"] == pytest.approx([0.5] * 3)
    assert not magic_map(heralded())["is_magic"][0]


def test_a_code_is_mapped_by_its_logical_qubits():
    circuit = QuantumCircuit(4)
    circuit.h(2)
    circuit.t(2)
    circuit.cx([0, 2], [1, 3])
    code = StabilizerCode(["IIZZ", "ZZII"], ["IIXX", "XXII"], ["IIIZ", "IZII"])
    study = magic_map(circuit, code=code, quantities="robustness")
    assert cells(study, "robustness") == pytest.approx({(0, 0): 1, (1, 1): ROOT, (0, 1): ROOT})
    assert study["acceptance"] == pytest.approx([1] * 3)


def product_shadow(blochs, shots, seed):
    rng = np.random.default_rng(seed)
    recipes = rng.integers(3, size=(shots, len(blochs)))
    means = np.asarray(blochs)[np.arange(len(blochs)), recipes]
    return ClassicalShadow(rng.random(recipes.shape) > (1 + means) / 2, recipes)


def test_a_wide_shadow_shows_where_the_magic_is():
    blochs = np.tile([0.5, 0.5, 0], (50, 1))
    blochs[31] = [0.7, 0.7, 0]
    shadow = product_shadow(blochs, 20_000, 1)
    study = magic_map(shadow, qubits=[30, 31, 49], pairs=[(30, 31), (49, 2)], quantities="monotone")
    assert [part for part, found in cells(study, "is_magic").items() if found] == [
        (31, 31),
        (30, 31),
    ]
    assert study["monotone_lower"][1] < 1.4 < study["monotone_upper"][1]
    assert "testing 5 parts" in repr(study)


def test_verdicts_allow_for_the_number_of_parts():
    # X + Y is 1.046 on qubit 0: enough for one test, and not for twelve.
    row = {"0" * 11 + "0": 7615, "0" * 11 + "1": 2385}
    counts = {
        "Z" * 11 + "X": row,
        "Z" * 11 + "Y": row,
        "Z" * 12: {"0" * 12: 5000, "0" * 11 + "1": 5000},
    }
    alone = magic_map(counts, qubits=[0], pairs=[], quantities="monotone")
    among = magic_map(counts, pairs=[], quantities="monotone")
    assert alone["is_magic"][0]
    assert not among["is_magic"].any()
    assert among["p_value"][0] == pytest.approx(12 * among.estimates[0].p_value)
    assert among["monotone_lower"][0] <= 1 < alone["monotone_lower"][0]


@pytest.mark.parametrize(
    "option", [{"mitigate": "yes"}, {"confidence": 95}, {"calibration": [np.eye(2)]}, {"plan": 1}]
)
def test_a_bad_option_costs_no_shots(option):
    runner = Scripted()
    with pytest.raises(InputError, match=next(iter(option))):
        magic_map(QuantumCircuit(2), runner=runner, **option)
    assert runner.calls == 0


def test_one_run_measures_every_part_and_can_be_resumed(tmp_path):
    options = {"postselect": {"flag": 0}, "quantities": "monotone", "save": tmp_path / "run.json"}
    runner = AerSimulator(seed_simulator=1)
    first = magic_map(heralded(), runner=runner, shots=200, **options)
    study = magic_map(heralded(), runner=runner, shots=1000, resume=first, **options)
    assert cells(study, "is_magic") == {(0, 0): True, (1, 1): False, (0, 1): True}
    assert list(study.measurements[0].total_shots.values()) == [1000] * 9
    assert study["acceptance"] == pytest.approx([0.5] * 3, abs=0.02)
    again = magic_map(tmp_path / "run.json", quantities="monotone")
    assert list(again["monotone"]) == list(study["monotone"])


@pytest.mark.parametrize(("width", "bases"), [(2, 9), (3, 9), (9, 15), (10, 21), (81, 27)])
def test_few_bases_measure_all_pairs(width, bases):
    pairs = list(itertools.combinations(range(width), 2))
    labels = covering_paulis(pairs, list(range(width)))
    whole = np.array([list(label) for label in labels if "I" not in label])
    assert len(whole) == bases
    assert all(len(set(map(tuple, whole[:, pair]))) == 9 for pair in pairs)


@pytest.mark.parametrize(
    "option",
    [{"noise_model": NoiseModel()}, {"twirl": True}, {"shots": 5}, {"tol": 0.1}, {"save": "x"}],
)
def test_an_option_that_does_not_apply_to_data_is_refused(option):
    with pytest.raises(InputError, match=f"{next(iter(option))} does not apply"):
        magic_map({"X": {"0": 5}}, **option)
