"""What a circuit is taken to mean: its qubits, final measurements, selection and size."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, transpile
from qiskit.circuit.classical import expr
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.synthesis import LieTrotter, MatrixExponential, SuzukiTrotter
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error

import qiskit_magic as qm
from qiskit_magic.circuits.operations import Census
from qiskit_magic.circuits.outline import circuit_light_cone
from qiskit_magic.circuits.reading import read_circuit
from qiskit_magic.circuits.steps import Branch
from tests.circuits import circuit_models as models
from tests.oracles import pauli_values

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

ROOT = np.sqrt(2)
T_STATE = [1, 1 / ROOT, 1 / ROOT, 0]
MIXED = [1, 0, 0, 0]


def t_state(qubits=1, clbits=2):
    circuit = QuantumCircuit(qubits, clbits)
    circuit.h(0)
    circuit.t(0)
    return circuit


def measuring(*more):
    """A sub-circuit on two qubits that measures the first, and then applies these gates to it."""
    inner = QuantumCircuit(2, 1)
    inner.measure(0, 0)
    inner.x(1)
    for name in more:
        getattr(inner, name)(0)
    return inner


def in_a_subcircuit(c):
    outer = QuantumCircuit(2, 1)
    outer.append(measuring(), [0, 1], [0])
    c.append(outer, [0, 1], [1])


def in_both_branches(c):
    with c.if_test((1, 0)) as otherwise:
        c.measure(0, 0)
    with otherwise:
        c.measure(0, 1)


def in_a_switch(c):
    with c.switch(c.cregs[0]) as case:
        with case(0):
            c.measure(0, 0)
        with case(case.DEFAULT):
            c.x(0)


def in_a_box(c):
    with c.box():
        c.measure(0, 0)


def in_every_round(c):
    with c.for_loop(range(3)) as i:
        c.rx(i, 1)
        c.measure(0, 0)


def read_only_to_measure_again(c):
    c.measure(0, 0)
    with c.if_test((0, 1)):
        c.measure(0, 1)


def before_waiting(c):
    c.measure(0, 0)
    c.barrier()
    c.delay(16, 0)
    c.id(0)


def beside_a_gate_that_spares_it(c):
    c.measure(0, 0)
    inner = QuantumCircuit(2)
    inner.x(1)
    c.append(inner.to_gate(), [0, 1])


def overwritten_before_it_is_read(c):
    c.measure(0, 0)
    c.measure(1, 0)
    with c.if_test((0, 1)):
        c.x(1)


def beside_the_bit_that_is_read(c):
    c.measure(0, 0)
    with c.if_test(expr.index(c.cregs[0], 1)):
        c.x(1)


def before_a_gate(c):
    c.append(measuring("x"), [0, 1], [0])


def read_in_a_branch(c):
    c.measure(0, 0)
    with c.if_test((1, 0)), c.if_test((0, 1)):
        c.x(1)


def in_an_earlier_round(c):
    with c.for_loop(range(2)):
        c.z(0)
        c.measure(0, 0)


def in_a_while_loop(c):
    with c.while_loop((1, 0)):
        c.measure(0, 0)
        c.x(1)
        c.measure(1, 1)


FINAL = [in_a_subcircuit, in_both_branches, in_a_switch, in_a_box, in_every_round]
FINAL += [read_only_to_measure_again, before_waiting, beside_a_gate_that_spares_it]
FINAL += [overwritten_before_it_is_read, beside_the_bit_that_is_read]
NOT_FINAL = [before_a_gate, read_in_a_branch, in_an_earlier_round, in_a_while_loop]


@pytest.mark.parametrize("measure", FINAL + NOT_FINAL)
def test_which_measurements_are_final(measure):
    measure(circuit := t_state(2))
    before, wanted = circuit.copy(), T_STATE if measure in FINAL else MIXED
    result = qm.magic_monotone(circuit, qubits=[0])
    assert_allclose(result.state.pauli_vector().values, wanted, atol=1e-12)
    assert ("averaged over" in str(result)) == (measure in NOT_FINAL)
    rows = qm.magic_by_layer(circuit, qubits=[0], quantities="monotone")["monotone"]
    assert rows[-1] == pytest.approx(result.value)
    # One shot of what is sent would collapse the qubit, had its measurement stayed.
    sent = read_circuit(circuit).circuit.decompose(reps=2)
    if measure not in (in_a_box, beside_the_bit_that_is_read):  # Aer can run neither.
        sent.save_density_matrix([0])
        runner = AerSimulator(method="density_matrix")
        shot = runner.run(transpile(sent, runner, optimization_level=0), shots=1).result()
        assert_allclose(pauli_values(shot.data()["density_matrix"])[1:3], wanted[1:3], atol=1e-9)
    assert circuit == before


def test_the_other_gates_of_a_loop_keep_their_rounds():
    in_every_round(circuit := t_state(2))
    assert qm.pauli_vector(circuit, qubits=[1])["Z"] == pytest.approx(np.cos(0 + 1 + 2))


def test_shots_leave_out_the_final_measurement_of_a_subcircuit():
    in_a_subcircuit(circuit := t_state(2))
    estimate = qm.estimate_magic(circuit, AerSimulator(seed_simulator=1), shots=4000, qubits=[0])
    assert estimate.monotone.value == pytest.approx(ROOT, abs=0.06)


def test_an_identity_after_a_final_measurement_adds_no_noise():
    circuit, model = t_state(), NoiseModel(["h", "t"])
    circuit.measure(0, 0)
    circuit.id(0)
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), ["t", "id"])
    rows = qm.magic_by_layer(circuit, noise_model=model)["monotone"]
    assert rows == pytest.approx([1, 1, 0.9 * ROOT, 0.9 * ROOT])


def test_the_bits_that_removed_measurements_would_have_written():
    circuit = QuantumCircuit(3, 4)
    circuit.measure([0, 1, 2], [0, 1, 1])
    with circuit.if_test((3, 0)):
        circuit.measure(0, 2)
    reading = read_circuit(circuit)
    assert (reading.final, reading.lost_bits) == ([(0, 0), (2, 1)], [0, 1, 2])
    assert not reading.circuit.data


def heralded():
    """Qubit 0 is |T> if the flag is 0, and Z|T> if it is 1."""
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1, "flag")).compose(
        t_state(1, 0)
    )
    circuit.h(1)
    circuit.cz(0, 1)
    circuit.measure(1, 0)
    return circuit


def test_a_selected_qubit_leaves_the_state_unless_it_is_named():
    circuit = heralded()
    circuit.measure_all()
    assert_allclose(qm.pauli_vector(circuit, postselect={"flag": 0}).values, T_STATE, atol=1e-12)
    both = qm.pauli_vector(circuit, postselect={"flag": 1}, qubits=[0, 1])
    assert (both["ZI"], both["IX"]) == pytest.approx((-1, -1 / ROOT))
    circuit = heralded()
    circuit.x(1)
    reading = read_circuit(circuit, postselect={"flag": 0})
    assert (reading.qubits, reading.notes) == ([0, 1], ())


def test_a_selected_measurement_has_its_noise_and_its_readout_error():
    model = NoiseModel(["h", "t", "cz"])
    model.add_all_qubit_quantum_error(pauli_error([("I", 0.9), ("X", 0.1)]), "measure")
    model.add_all_qubit_readout_error([[1, 0], [0.2, 0.8]])
    for twirl, (right, wrong) in [(False, (0.92, 0.28)), (True, (0.82, 0.18))]:
        found = qm.magic_monotone(heralded(), noise_model=model, postselect={0: 0}, twirl=twirl)
        assert found.acceptance == pytest.approx((right + wrong) / 2)
        shrunk = (right - wrong) / (right + wrong)
        assert found.state.pauli_vector()["X"] == pytest.approx(shrunk / ROOT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"postselect": {1: 0}}, "bit 1, which the circuit never writes"),
        ({"postselect": {0: 0}}, "none is left for the state"),
        ({"twirl": "yes"}, "twirl must be True or False"),
    ],
)
def test_bad_options(options, message):
    circuit = t_state()
    circuit.measure(0, 0)
    with pytest.raises(qm.InputError, match=message):
        qm.pauli_vector(circuit, **options)


def test_a_bit_that_is_never_written_is_zero_in_a_selected_register():
    circuit = t_state(2)
    circuit.measure(1, 0)
    assert qm.magic_monotone(circuit, postselect={"c": 0}).value == pytest.approx(ROOT)
    with pytest.raises(qm.InputError, match="bit 1, which the circuit never writes"):
        qm.magic_monotone(circuit, postselect={"c": "10"})


def test_a_twirl_of_no_noise_is_pointed_out():
    with pytest.warns(qm.MagicWarning, match="twirl=True changes nothing"):
        qm.pauli_vector(t_state(), twirl=True)


def test_conditions_that_are_parities():
    circuit = QuantumCircuit(1, 12)
    bits, (register,) = circuit.clbits, circuit.cregs
    wide = expr.lift(bits[0])
    for bit in bits[1:]:
        wide = expr.bit_xor(wide, bit)
    cases = [
        ((bits[2], 0), (0b100, 1)),
        (expr.equal(bits[0], bits[3]), (0b1001, 1)),
        (expr.logic_not(wide), (0xFFF, 1)),
        (expr.index(register, 4), (0b10000, 0)),
        (expr.logic_and(bits[0], bits[0]), (1, 0)),
        (expr.logic_and(bits[0], bits[1]), None),
        (expr.logic_or(bits[0], bits[1]), None),
        ((register, 0), None),
    ]
    for condition, _ in cases:
        with circuit.if_test(condition):
            circuit.x(0)
    found = [step.parity for step in read_circuit(circuit).steps if isinstance(step, Branch)]
    assert found == [parity for _, parity in cases]


def test_the_light_cone_of_a_circuit_follows_classical_bits():
    circuit = QuantumCircuit(4, 2)
    circuit.h(range(4))
    circuit.barrier()
    circuit.measure([1, 2], [0, 1])
    with circuit.if_test((0, 1)):
        circuit.z(0)
    assert circuit_light_cone(circuit, [0]).count_ops() == {"h": 2, "measure": 1, "if_else": 1}
    assert circuit_light_cone(circuit, [3], [1]).count_ops() == {"h": 2, "measure": 1}


def evolution(width, synthesis=None):
    circuit, terms = QuantumCircuit(width), ["I" * (width - 1) + letter for letter in "XZ"]
    gate = PauliEvolutionGate(SparsePauliOp(terms), np.pi / 4, synthesis=synthesis)
    circuit.append(gate, range(width))
    return circuit


@pytest.mark.parametrize("synthesis", [None, SuzukiTrotter(reps=2), MatrixExponential()])
def test_an_evolution_gate_is_its_definition_everywhere(synthesis):
    tiny = NoiseModel()
    tiny.add_all_qubit_quantum_error(depolarizing_error(1e-10, 1), "sx")
    circuit, exact = evolution(1, synthesis), isinstance(synthesis, MatrixExponential)
    wanted = pauli_values(Statevector(circuit.decompose()))
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = [qm.pauli_vector(circuit), qm.pauli_vector(circuit, noise_model=tiny)]
        found += [] if exact else [qm.pauli_vector(evolution(11, synthesis), qubits=[0])]
        found.append(qm.estimate_magic(circuit, StatevectorEstimator()).averages)
        summary = str(qm.magic_monotone(circuit))
    for each in found:
        assert_allclose(each.values, wanted, atol=1e-8)
    assert ("product formula" in summary) != exact
    warned = [each for each in caught if "one Trotter step" in str(each.message)]
    assert len(warned) >= 5 if synthesis is None else not warned


def test_an_evolution_of_commuting_terms_is_exact_and_needs_no_word():
    circuit = t_state(2)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XX", "YY"]), 0.3), [0, 1])
    assert read_circuit(circuit).notes == ()


def placed(circuit, width, **options):
    options = {"basis_gates": ["rz", "sx", "x", "cz"], "seed_transpiler": 1, **options}
    return transpile(circuit, coupling_map=CouplingMap.from_line(width), **options)


@pytest.mark.parametrize("width", [5, 16])
def test_a_lost_layout_is_warned_of_and_the_advice_works(width):
    circuit = t_state(2, 0)
    circuit.cx(0, 1)
    first = placed(circuit, width, initial_layout=[3, 2])
    wanted = pauli_values(Statevector(circuit))
    for later, cause in [
        (placed(first, width, optimization_level=0), "a second transpile"),
        (first.decompose(), r"decompose\(\)"),
    ]:
        for qubits in (None, [0, 1]):
            with pytest.warns(qm.MagicWarning, match=f"are idle.*{cause}"):
                read_circuit(later, qubits=qubits)
        found = qm.pauli_vector(later, qubits=first.layout.final_index_layout())
        assert_allclose(found.values, wanted, atol=1e-9)
    qm.magic_map(first.decompose(), qubits=[0, 2], pairs=[])
    read_circuit(t_state(5))  # The user's own idle qubits are no cause for a warning.


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(0, 1), st.booleans())
def test_coupled_pairs_follow_the_qubits_through_routing(seed, level, translated):
    rng, circuit, pairs = np.random.default_rng(seed), QuantumCircuit(5), set()
    while len(pairs) < 4:
        pair = tuple(sorted(rng.choice(5, 2, replace=False).tolist()))
        if pair not in pairs:
            pairs.add(pair)
            models.add_gates(circuit, rng, 1, ["cx", "cz", "rzz"], pair)
            circuit.h(pair)
    options = {"initial_layout": rng.permutation(7)[:5].tolist(), "optimization_level": level}
    routed = placed(circuit, 7, **options, **({} if translated else {"basis_gates": None}))
    for each in (circuit, routed):
        assert read_circuit(each, warn=False).coupled_pairs() == sorted(pairs)


def test_a_map_of_a_routed_circuit_has_the_users_pairs():
    circuit = QuantumCircuit(4)
    circuit.h(1)
    circuit.t(1)
    circuit.cx([1, 3], [2, 0])
    for level in (1, 2):
        routed = placed(circuit, 4, initial_layout=[0, 1, 2, 3], optimization_level=level)
        rows = list(qm.magic_map(routed, pairs="coupled"))[4:]
        found = [(row["qubit_a"], row["qubit_b"], row["is_magic"]) for row in rows]
        assert found == [(0, 3, False), (1, 2, True)]


def test_swaps_that_hide_the_pairs_are_warned_of():
    circuit = t_state(3)
    circuit.cx(0, 1)
    circuit.swap(1, 2)
    with pytest.warns(qm.MagicWarning, match="own swaps"):
        assert (0, 1) in read_circuit(transpile(circuit, optimization_level=2)).coupled_pairs()


def doubling_gates(depth):
    gates = "".join(f"gate g{i + 1} a {{ g{i} a; g{i} a; }}" for i in range(depth))
    head = 'OPENQASM 2.0; include "qelib1.inc"; gate g0 a { rx(0.01) a; }'
    return qasm2.loads(f"{head} {gates} qreg q[1]; g{depth} q[0];")


def nested_loops(*rounds):
    circuit = QuantumCircuit(1)
    circuit.rx(0.01, 0)
    for count in rounds:
        body, circuit = circuit, QuantumCircuit(1)
        circuit.for_loop(range(count), None, body, [0], [])
    return circuit


@pytest.mark.parametrize(
    "circuit", [doubling_gates(6), nested_loops(2, 8, 4)], ids=["gates", "loops"]
)
def test_nested_circuits_are_counted_and_simulated(circuit):
    assert Census(circuit).count == 64
    assert qm.pauli_vector(circuit)["Z"] == pytest.approx(np.cos(0.64))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: doubling_gates(30), "more than 2,000,000 operations"),
        (lambda: nested_loops(1000, 1000, 1000), "more than 2,000,000 operations"),
        (lambda: evolution(1, LieTrotter(reps=10**9)), "more than 2,000,000 operations"),
        (lambda: doubling_gates(2000), "nest more than 150 deep"),
    ],
)
def test_a_short_circuit_that_stands_for_a_huge_one_is_refused_everywhere(make, message):
    circuit = make()
    for call in (
        qm.magic_monotone,
        qm.magic_by_layer,
        qm.magic_map,
        lambda circuit: qm.estimate_magic(circuit, AerSimulator()),
    ):
        with pytest.raises(qm.LimitError, match=message):
            call(circuit)


def test_a_very_wide_circuit_is_refused_whole_and_answered_in_part():
    circuit = QuantumCircuit(6000)
    circuit.h(circuit.qubits)
    circuit.t(0)
    with pytest.raises(qm.LimitError, match=r"6,000 qubits.*qubits="):
        qm.magic_monotone(circuit)
    assert qm.magic_monotone(circuit, qubits=[0]).value == pytest.approx(ROOT)


def test_the_qubits_of_a_selected_parity_stay_in_the_state():
    circuit = QuantumCircuit(3, 3)
    circuit.h([0, 1])
    circuit.t(0)
    circuit.cx(1, 2)
    circuit.measure([1, 2], [0, 1])
    circuit.store(circuit.clbits[2], expr.bit_xor(*circuit.clbits[:2]))
    result = qm.magic_monotone(circuit, postselect={2: 0})
    assert (result.num_qubits, result.value) == pytest.approx((3, 2 * np.sqrt(2) - 1))
