import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, partial_trace
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_magic import InputError, magic_map, pauli_vector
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
