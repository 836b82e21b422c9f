import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Clbit, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.random import random_circuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.quantum_info import DensityMatrix
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qiskit_magic import InputError, LimitError, MagicWarning, StabilizerCode, magic_by_layer
from tests.oracles import pauli_values, whole_scale, whole_witness

ROOT = np.sqrt(2)

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


def t_state(qubits, clbits=0):
    circuit = QuantumCircuit(qubits, clbits)
    circuit.h(0)
    circuit.t(0)
    return circuit


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_rows_follow_qiskits_layers_and_aers_errors(seed):
    basis = {"basis_gates": ["u", "cx"], "optimization_level": 0}
    circuit = transpile(random_circuit(2, 2, seed=seed), **basis)
    errors = {"u": amplitude_damping_error(0.05), "cx": depolarizing_error(0.05, 2)}
    model = NoiseModel()
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(error, name)
    states = [DensityMatrix.from_label("00")]
    for layer in circuit_to_dag(circuit).layers():
        state = states[-1]
        for step in dag_to_circuit(layer["graph"]):
            on = [circuit.find_bit(qubit).index for qubit in step.qubits]
            state = state.evolve(step.operation, on)
            state = state.evolve(errors[step.name].to_quantumchannel(), on)
        states.append(state)
    circuit.measure_all()
    before = circuit.copy()
    study = magic_by_layer(circuit, noise_model=model)
    assert circuit == before
    assert list(study["layer"]) == list(range(len(states)))
    points = list(map(pauli_values, states))
    assert study["monotone"] == pytest.approx([max(1, whole_scale(p)) for p in points], abs=2e-6)
    assert study["witness"] == pytest.approx([whole_witness(p) for p in points], abs=2e-6)


def test_a_mid_circuit_measurement_acts_in_its_own_layer():
    circuit = t_state(1, 1)
    circuit.measure(0, 0)
    circuit.x(0)
    study = magic_by_layer(circuit)
    assert list(study["operations"]) == ["", "h", "t", "measure", "x"]
    assert study["monotone"] == pytest.approx([1, 1, ROOT, 1, 1])


def test_a_final_measurement_never_acts_though_other_qubits_go_on():
    circuit = t_state(2, 1)
    circuit.measure(0, 0)
    circuit.delay(100, 0)
    for _ in range(5):
        circuit.x(1)
    assert magic_by_layer(circuit, qubits=[0])["monotone"] == pytest.approx([1, 1, *[ROOT] * 4])


@pytest.mark.parametrize("stored", [False, True])
def test_a_measurement_that_is_read_acts_and_its_reader_waits(stored):
    circuit = t_state(2, 1)
    circuit.h(1)
    circuit.t(1)
    circuit.measure(0, 0)
    bit = circuit.clbits[0]
    with circuit.if_test(circuit.add_var("v", expr.lift(bit)) if stored else (bit, 1)):
        circuit.z(1)
    for qubit, expected in enumerate([[ROOT, 1, *[1] * stored, 1], [*[ROOT] * (2 + stored), 1]]):
        assert magic_by_layer(circuit, qubits=[qubit])["monotone"][2:] == pytest.approx(expected)


def test_barriers_hold_gates_back_or_cut_the_layers():
    circuit = t_state(2)
    circuit.barrier()
    circuit.x(1)
    circuit.barrier()
    circuit.barrier()
    circuit.tdg(0)
    assert list(magic_by_layer(circuit)["operations"]) == ["", "h", "t", "x", "tdg"]
    study = magic_by_layer(circuit, layers="barriers", quantities="robustness")
    assert list(study["operations"]) == ["", "h, t", "x", "tdg"]
    assert study["robustness"] == pytest.approx([1, ROOT, ROOT, 1])
    assert len(magic_by_layer(QuantumCircuit(1))) == 1


def test_a_layout_is_followed_and_routing_is_pointed_out():
    circuit = t_state(2)
    circuit.cx(0, 1)
    line = {"coupling_map": CouplingMap.from_line(20), "optimization_level": 0}
    placed = transpile(circuit, initial_layout=[12, 11], **line)
    assert magic_by_layer(placed)["witness"] == pytest.approx([0, 0, 2 * ROOT - 2, 2 * ROOT - 2])
    assert magic_by_layer(placed, qubits=[0])["monotone"] == pytest.approx([1, 1, ROOT, 1])
    routed = transpile(circuit, initial_layout=[12, 9], seed_transpiler=0, **line)
    with pytest.warns(MagicWarning, match="routing moves the qubits"):
        assert magic_by_layer(routed)["witness"][-1] == pytest.approx(2 * ROOT - 2)


def test_no_row_gets_the_noise_of_a_gate_that_the_circuit_lacks():
    circuit, model = QuantumCircuit(2, 1), NoiseModel(["ry", "rz", "sx", "cx"])
    circuit.ry(np.pi / 4, 0)
    circuit.measure(1, 0)
    with circuit.if_test((0, 0)):
        circuit.rz(0, 0)
    circuit.rz(0, 0)
    model.add_all_qubit_quantum_error(depolarizing_error(0.2, 1), "sx")
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 1), "ry")
    study = magic_by_layer(circuit, noise_model=model, qubits=[0])
    assert study["monotone"] == pytest.approx([1, *[0.99 * ROOT] * 3])


def heralded():
    """The flag tells whether qubit 0 got a Z, but only from its second writing on."""
    circuit = t_state(2, 1)
    circuit.measure(1, 0)
    circuit.h(1)
    circuit.cz(0, 1)
    circuit.measure(1, 0)
    circuit.x(0)
    circuit.x(0)
    return circuit


def test_a_bit_is_selected_from_the_layer_that_writes_it_last():
    study = magic_by_layer(heralded(), postselect={0: 1})
    assert study["monotone"] == pytest.approx([1, 1, ROOT, 1, ROOT, ROOT])
    assert study["acceptance"] == pytest.approx([1, 1, 1, 1, 0.5, 0.5])


def test_rows_from_shots_are_of_the_same_states():
    circuit, model = heralded(), NoiseModel(["h", "t", "cz"])
    circuit.add_bits([Clbit()])
    circuit.measure(0, 1)  # It ends the last row but one, and must not pass for final there.
    circuit.x(0)
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 1), "x")
    options = {"postselect": {0: 1}, "noise_model": model, "quantities": "monotone"}
    exact = magic_by_layer(circuit, **options)
    runner = AerSimulator(seed_simulator=1)
    measured = magic_by_layer(circuit, runner=runner, shots=2000, resamples=200, **options)
    assert list(measured["is_magic"]) == list(exact["is_magic"])
    assert measured["monotone"] == pytest.approx(exact["monotone"], abs=0.12)
    assert measured["acceptance"] == pytest.approx(exact["acceptance"], abs=0.03)


def test_rows_of_a_logical_qubit():
    circuit = t_state(2)
    circuit.x(1)
    circuit.cx(0, 1)
    study = magic_by_layer(circuit, code=StabilizerCode(["-ZZ"]), quantities="monotone")
    assert list(study["layer"]) == [1, 2, 3]  # |00> is outside the code.
    assert "layers [0]" in str(study)
    assert study["acceptance"] == pytest.approx([0.5, 0.5, 1])
    assert study["monotone"] == pytest.approx([1, 1, ROOT])


def test_bad_circuits_are_refused():
    unbound, wide = t_state(1), QuantumCircuit(7)
    unbound.rz(Parameter("a"), 0)
    wide.ry(0.3, range(7))
    with pytest.raises(InputError, match="unbound"):
        magic_by_layer(unbound)
    with pytest.raises(LimitError, match="time_limit"):
        magic_by_layer(wide)
    with pytest.raises(InputError, match="only a QuantumCircuit"):
        magic_by_layer([1, 0])
    with pytest.raises(InputError, match="barriers"):
        magic_by_layer(t_state(1), layers="gates")
