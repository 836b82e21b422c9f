import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import PauliEvolutionGate, QFTGate
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
)
from qiskit.transpiler import CouplingMap

from qiskit_magic import InputError, LimitError, MagicWarning, pauli_vector
from qiskit_magic.pauli import strings
from qiskit_magic.states.choice import Effort, StateChoice
from qiskit_magic.states.prepare import prepare
from tests.circuits import circuit_models as models
from tests.oracles import pauli_values


def assert_state(circuit, state, qubits=None, atol=1e-10):
    """Check the simulation, and that the reduction stands for the same state."""
    wanted = models.values_on(state, qubits or list(range(state.num_qubits)))
    prepared = prepare(circuit, StateChoice(qubits=qubits), warn=False)
    assert_allclose(prepared.pauli_vector().values, wanted, atol=atol)
    assert_allclose(prepared.reduced.values(), wanted, atol=atol)
    prepared.check_reduction()
    return prepared


@pytest.mark.parametrize("seed", range(8))
def test_any_gates_on_any_qubits(seed):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(2, 7))
    circuit = models.add_composites(models.add_gates(QuantumCircuit(width), rng, 12), rng)
    state = Statevector(circuit)
    circuit.measure_all()
    before = circuit.copy()
    assert_state(circuit, state, models.some_qubits(rng, width))
    assert circuit == before


@pytest.mark.parametrize("seed", range(10))
def test_dynamic_circuits_give_the_average_state(seed):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(1, 5))
    circuit = models.dynamic(rng, width)
    assert_state(circuit, models.average_matrix(circuit), models.some_qubits(rng, width))


@pytest.mark.parametrize("seed", range(6))
def test_near_clifford_circuits_against_the_state_vector(seed):
    rng = np.random.default_rng(seed)
    rotations = int(rng.integers(7))
    circuit = models.near_clifford(rng, 13, rotations)
    state, prepared = Statevector(circuit), prepare(circuit)
    frame, core = prepared.reduced.frame, prepared.reduced.core
    assert len(frame.zs) <= rotations
    assert frame.is_valid()
    sample = rng.choice(np.flatnonzero(core), 12).tolist()
    images = [*frame.stabilizers, *(frame.image(strings.from_index(i)) for i in sample)]
    operators = [SparsePauliOp(strings.to_label(s, 13), strings.sign(s)) for s in images]
    found = [state.expectation_value(operator) for operator in operators]
    assert_allclose(found, [1] * len(frame.stabilizers) + core[sample].tolist(), atol=1e-10)
    assert_state(circuit, state, models.some_qubits(rng, 13, 7))


def test_a_few_qubits_of_a_wide_circuit_with_many_rotations():
    narrow = QuantumCircuit(13)
    narrow.ry(0.3, range(12))
    for qubit in range(12):
        narrow.cx(qubit, qubit + 1)
        narrow.sx(qubit)
    # A detour puts all 40 qubits into the light cone.
    wide, detour = QuantumCircuit(40).compose(narrow), random_clifford(40, seed=1).to_circuit()
    wide = wide.compose(detour).compose(detour.inverse())
    assert_state(wide, Statevector(narrow), [12, 3, 11])
    with pytest.raises(LimitError, match="12 qubits are too many"):
        prepare(wide, effort=Effort(allow_long=True))


@pytest.mark.parametrize("seed", range(3))
def test_wide_near_clifford_circuits_with_resets_and_measurements(seed):
    rng = np.random.default_rng(seed)
    circuit, purified = QuantumCircuit(9, 1), QuantumCircuit(12)
    for spare in (9, 10, 11):
        part, qubit = models.near_clifford(rng, 9, 1), int(rng.integers(9))
        circuit.compose(part, inplace=True)
        purified.compose(part, inplace=True)
        if rng.integers(2):
            circuit.reset(qubit)
            purified.swap(qubit, spare)
        else:
            circuit.measure(qubit, 0)
            purified.cx(qubit, spare)
        circuit.h(qubit)
        purified.h(qubit)
    assert_state(circuit, Statevector(purified), rng.permutation(9)[:8].tolist())


@pytest.mark.parametrize("seed", range(4))
def test_a_transpiled_circuit_keeps_the_users_qubits(seed):
    rng = np.random.default_rng(seed)
    circuit = models.add_gates(QuantumCircuit(4), rng, 14)
    routed = transpile(
        circuit,
        coupling_map=CouplingMap.from_grid(10, 12),
        basis_gates=["rz", "sx", "x", "ecr"],
        initial_layout=rng.permutation([0, 1, 2, 12, 13, 14, 25])[:4].tolist(),
        optimization_level=seed % 4,
        seed_transpiler=seed,
    )
    assert assert_state(routed, Statevector(circuit), atol=1e-6).num_qubits == 4
    assert_state(routed, Statevector(circuit), models.some_qubits(rng, 4), atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_transpiled_near_clifford_circuit_still_reduces(seed):
    circuit = models.near_clifford(np.random.default_rng(seed), 24, 3, depth=60)
    routed = transpile(
        circuit,
        coupling_map=CouplingMap.from_grid(5, 6),
        basis_gates=["rz", "sx", "x", "cz"],
        optimization_level=seed % 4,
        seed_transpiler=seed,
    )
    plain, found = prepare(circuit), prepare(routed)
    frame, core = plain.reduced.frame, plain.reduced.core
    images = [frame.image(strings.from_index(i)) for i in range(len(core))]
    assert len(found.reduced.frame.stabilizers) == len(frame.stabilizers)
    assert_allclose(found.expectations(frame.stabilizers), 1, atol=1e-9)
    assert_allclose(found.expectations(images), core, atol=1e-9)


def test_optimisation_removes_a_t_gate_before_a_measurement():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.t(0)
    assert pauli_vector(transpile(circuit, optimization_level=2))["Y"] == pytest.approx(0.5**0.5)
    measured = QuantumCircuit(1, 1).compose(circuit)
    measured.measure(0, 0)
    assert pauli_vector(transpile(measured, optimization_level=2))["Y"] == pytest.approx(0)


def test_the_light_cone_of_a_wide_brick_circuit():
    rng = np.random.default_rng(0)
    wide, narrow = QuantumCircuit(100), QuantumCircuit(8)
    for layer in range(3):
        for first in range(layer % 2, 99, 2):
            brick = models.add_gates(QuantumCircuit(2), rng, 4)
            wide.compose(brick, [first, first + 1], inplace=True)
            if 46 <= first < 53:
                narrow.compose(brick, [first - 46, first - 45], inplace=True)
    prepared = prepare(wide, StateChoice(qubits=[50, 49]))
    assert prepared.light_cone
    wanted = models.values_on(Statevector(narrow), [4, 3])
    assert_allclose(prepared.pauli_vector().values, wanted, atol=1e-10)


def test_a_long_chain_is_traced_out_as_it_goes():
    chain, pair = QuantumCircuit(60), QuantumCircuit(2)
    pair.ry(0.7, 1)
    pair.cry(1.1, 0, 1)
    chain.h(0)
    state = DensityMatrix.from_label("+")
    for qubit in range(59):
        chain.compose(pair, [qubit, qubit + 1], inplace=True)
        both = DensityMatrix.from_label("0").tensor(state).evolve(pair)
        state = DensityMatrix(np.einsum("aibi->ab", both.data.reshape(2, 2, 2, 2)))
    assert_allclose(pauli_vector(chain, qubits=[59]).values, pauli_values(state), atol=1e-10)


def test_a_light_cone_wide_enough_for_aer():
    rng = np.random.default_rng(1)
    circuit = QuantumCircuit(17)
    for _ in range(2):
        for qubit in reversed(range(17)):
            circuit.u(*rng.normal(size=3), qubit)
            circuit.cx(qubit, qubit - 1)
    assert_state(circuit, Statevector(circuit), [16, 2])


def test_library_instructions():
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    circuit.cx(0, 3)
    circuit.initialize(random_statevector(4, seed=1), [2, 0])
    circuit.prepare_state(random_statevector(2, seed=2), [1])
    circuit.append(QFTGate(3), [3, 1, 0])
    circuit.append(PauliEvolutionGate(SparsePauliOp("XY"), 0.4), [1, 2])
    circuit.append(Kraus([np.diag([1, 0.8]), [[0, 0.6], [0, 0]]]), [1])
    circuit.mcx([0, 1, 2], 3)
    circuit.pauli("XZ", [0, 1])
    assert_state(circuit, DensityMatrix(circuit))


def test_a_custom_gate_is_not_taken_for_the_standard_one_of_its_name():
    inner = QuantumCircuit(1, name="h")
    inner.rx(0.3, 0)
    circuit = QuantumCircuit(14)
    circuit.append(inner.to_gate(), [0])
    for qubit in range(13):
        circuit.cx(qubit, qubit + 1)
    assert pauli_vector(circuit, qubits=[13])["Z"] == pytest.approx(np.cos(0.3))


def teleported_t():
    circuit = QuantumCircuit(3, 2)
    circuit.h([0, 1])
    circuit.t(0)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    return circuit


def test_teleportation_needs_its_corrections():
    circuit = teleported_t()
    assert_allclose(pauli_vector(circuit, qubits=[2]).values, [1, 0, 0, 0], atol=1e-12)
    flip = circuit.add_var("flip", expr.lift(circuit.clbits[1]))
    with circuit.if_test(flip):
        circuit.x(2)
    with circuit.if_test(expr.equal(expr.bit_and(circuit.cregs[0], 1), 1)):
        circuit.z(2)
    wanted = [1, 0.5**0.5, 0.5**0.5, 0]
    assert_allclose(pauli_vector(circuit, qubits=[2]).values, wanted, atol=1e-12)


def test_repeat_until_success():
    circuit = QuantumCircuit(2, 1)
    circuit.h(1)
    with circuit.while_loop((0, 0)):
        circuit.rz(0.3, 1)
        circuit.h(0)
        circuit.measure(0, 0)
    mean = sum(0.5**rounds * np.exp(0.3j * rounds) for rounds in range(1, 80))
    assert_allclose(pauli_vector(circuit, qubits=[1]).values, [1, mean.real, mean.imag, 0])


@pytest.mark.parametrize("breaks", [True, False])
def test_break_continue_and_the_loop_parameter(breaks):
    circuit = QuantumCircuit(2, 1)
    circuit.h(1)
    with circuit.for_loop([1, 2]) as index:
        circuit.h(0)
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.break_loop() if breaks else circuit.continue_loop()
        circuit.rz(0.3 * index, 1)
    mean = np.exp(0.3j * np.array([0, 0 if breaks else 2, 1, 3])).mean()
    assert_allclose(pauli_vector(circuit, qubits=[1]).values, [1, mean.real, mean.imag, 0])


def test_a_counter_in_a_variable():
    circuit = QuantumCircuit(1)
    count = circuit.add_var("count", expr.lift(0, types.Uint(4)))
    with circuit.while_loop(expr.less(count, 5)):
        circuit.ry(0.1, 0)
        circuit.store(count, expr.add(count, 1))
    assert pauli_vector(circuit)["Z"] == pytest.approx(np.cos(0.5))


def broken(change):
    circuit = QuantumCircuit(1, 1)
    change(circuit)
    return circuit


def endless(circuit):
    with circuit.while_loop((0, 0)):
        circuit.h(0)


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (broken(lambda c: c.rx(Parameter("theta"), 0)), "unbound parameters .'theta'"),
        (broken(lambda c: c.rx(np.nan, 0)), "NaN"),
        (broken(lambda c: c.append(Gate("mystery", 1, []), [0])), "'mystery' has no matrix"),
        (broken(lambda c: c.add_input("flag", types.Bool())), "unbound input"),
        (broken(endless), "still running"),
        (QuantumCircuit(), "no qubits"),
    ],
)
def test_bad_circuits(circuit, message):
    with pytest.raises(InputError, match=message):
        pauli_vector(circuit)


def scrambler(width, layers):
    circuit = QuantumCircuit(width)
    for layer in range(layers):
        circuit.ry(0.3 + layer, range(width))
        for qubit in range(width):
            circuit.cx(qubit, (qubit + 1 + layer * 7 % (width - 1)) % width)
    return circuit


@pytest.mark.parametrize(
    ("width", "qubits", "message"),
    [(60, None, "60 qubits are too many"), (60, [0], "needs .* of memory"), (10, None, "too many")],
)
def test_wide_magic_circuits_are_refused(width, qubits, message):
    with pytest.raises(LimitError, match=message + ".*qubits="):
        prepare(scrambler(width, 6), StateChoice(qubits=qubits))


def test_the_time_limit_covers_the_simulation(monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    with pytest.raises(LimitError, match="time_limit ran out"):
        prepare(scrambler(4, 3), effort=Effort(time_limit=2))


def test_a_device_circuit_that_lost_its_layout_gets_a_warning():
    circuit = QuantumCircuit(127)
    circuit.append(random_clifford(3, seed=1), [5, 6, 7])
    with pytest.warns(MagicWarning, match="124 of the circuit's 127 qubits are idle"):
        prepare(circuit)
