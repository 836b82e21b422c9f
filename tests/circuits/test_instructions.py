"""Instructions are known by what they are, and bits may hold parities."""

import io
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import ClassicalRegister, QuantumCircuit, qpy, transpile
from qiskit.circuit import Annotation, Instruction
from qiskit.circuit.classical import expr
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error
from qiskit_ibm_runtime.circuit import library as ibm

from qiskit_magic import (
    InputError,
    MagicWarning,
    collect_measurements,
    estimate_magic,
    magic_monotone,
    pauli_vector,
)
from qiskit_magic.circuits.outline import without_parities
from qiskit_magic.circuits.reading import read_circuit
from qiskit_magic.circuits.steps import Store
from tests.execution.doubles import averages, ghz_t, manila

samplomatic = pytest.importorskip("samplomatic")
VARIANTS = [
    (ibm.MidCircuitMeasure(), ["measure"]),
    (ibm.MidCircuitMeasure("measure_3"), ["measure"]),
    (ibm.MidCircuitReset(), ["reset"]),
    (ibm.MeasureReset(), ["measure", "reset"]),
]


def around(operations, goes_on=True):
    circuit = QuantumCircuit(2, 1).compose(ghz_t(2))
    circuit.ry(0.4, 0)
    for operation in operations:
        if isinstance(operation, str):
            circuit.measure(0, 0) if operation == "measure" else circuit.reset(0)
        else:
            circuit.append(operation, [0], range(operation.num_clbits))
    if goes_on:
        circuit.ry(0.7, 0)
    return circuit


def through_qpy(circuit):
    qpy.dump(circuit, file := io.BytesIO())
    return qpy.load(io.BytesIO(file.getvalue()))[0]


@pytest.mark.parametrize(("variant", "standard"), VARIANTS)
@pytest.mark.parametrize("goes_on", [True, False])
def test_ibms_variants_are_the_standard_instructions(variant, standard, goes_on):
    model = NoiseModel()
    flips = pauli_error([("X", 0.1), ("I", 0.9)])
    model.add_all_qubit_quantum_error(flips, ["measure", "reset", "ry"])
    model.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.2, 0.8]]))
    selected = {"postselect": {0: 1}} if variant.num_clbits else {}
    for options in ({}, {"noise_model": model, **selected}, {"backend": manila(), **selected}):
        wanted = pauli_vector(around(standard, goes_on), **options).values
        for circuit in (around([variant], goes_on), through_qpy(around([variant], goes_on))):
            assert_allclose(pauli_vector(circuit, **options).values, wanted, atol=1e-12)


@pytest.mark.parametrize("model", [None, NoiseModel()])
def test_variants_and_boxes_run_on_aer(model):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    for variant, _ in VARIANTS[::-1]:
        circuit.append(variant, [0], range(variant.num_clbits))
    with circuit.box():
        circuit.h(0)
        circuit.t(0)
    runner = AerSimulator(noise_model=model, seed_simulator=1)
    low, high = estimate_magic(circuit, runner, shots=300, resamples=50).monotone.interval
    assert 1 < low < 2**0.5 < high


@pytest.mark.parametrize("variant", [variant for variant, _ in VARIANTS])
def test_a_variants_own_error_acts_in_exact_values_and_in_shots(variant):
    circuit, model = QuantumCircuit(2, 1), NoiseModel()
    circuit.x(1)
    circuit.append(variant, [1], range(variant.num_clbits))
    circuit.x(1)
    model.add_quantum_error(pauli_error([("X", 1.0)]), variant.name, [1])
    options = {"qubits": [1], "postselect": {0: 0} if variant.num_clbits else None}
    wanted = -1 if variant.num_clbits else 1
    assert pauli_vector(circuit, noise_model=model, **options)["Z"] == pytest.approx(wanted)
    data = collect_measurements(
        circuit, AerSimulator(noise_model=model), shots=8, paulis="Z", **options
    )
    assert averages(data.select(options["postselect"]) if variant.num_clbits else data) == {
        "Z": wanted
    }


@pytest.mark.parametrize(
    "operation",
    [
        Instruction("measure_x", 1, 1, []),
        Instruction("measurement", 1, 1, []),
        Instruction("reset_to_plus", 1, 0, []),
        Instruction("barrier_like", 1, 0, []),
        Instruction("save_me", 1, 0, []),
        Instruction("break_loop", 1, 0, []),
    ],
    ids=lambda operation: operation.name,
)
@pytest.mark.parametrize("goes_on", [True, False])
def test_a_name_does_not_make_an_instruction(operation, goes_on):
    with pytest.raises(InputError, match=operation.name):
        magic_monotone(around([operation], goes_on))


@pytest.mark.parametrize("name", ["measure_2", "reset", "delay", "barrier", "kraus"])
def test_a_circuit_with_a_known_name_is_its_gates(name):
    inner = ghz_t(1)
    inner.name = name
    for operation in (inner.to_gate(), inner.to_instruction()):
        circuit = QuantumCircuit(1, 1)
        circuit.append(operation, [0])
        assert magic_monotone(circuit).value == pytest.approx(2**0.5)


@pytest.mark.parametrize("name", ["h", "sx", "reset"])
def test_a_custom_gate_with_a_standard_name_is_itself_on_a_device_and_in_shots(name):
    inner, outer, circuit = ghz_t(1), QuantumCircuit(1), QuantumCircuit(1)
    inner.name = name
    outer.append(inner.to_gate(), [0])
    circuit.append(outer.to_gate(), [0])
    for each in (outer, circuit):
        assert magic_monotone(each, backend=manila()).value == pytest.approx(2**0.5, abs=0.01)
        data = collect_measurements(each, AerSimulator(seed_simulator=1), shots=400, expected=False)
        assert averages(data) == pytest.approx({"X": 0.707, "Y": 0.707, "Z": 0}, abs=0.15)


def test_a_channel_on_more_qubits_than_its_own_is_refused():
    circuit = ghz_t(2)
    circuit.append(pauli_error([("X", 0.1), ("I", 0.9)]), [[0, 1]])
    with pytest.raises(InputError, match="each in turn"):
        magic_monotone(circuit)


def boxed(annotation):
    circuit = QuantumCircuit(1)
    with circuit.box([annotation]):
        circuit.h(0)
        circuit.t(0)
    return circuit


def test_annotations():
    class Mine(Annotation):
        namespace = "my.own"

    assert magic_monotone(boxed(samplomatic.Twirl())).value == pytest.approx(2**0.5)
    for annotation, word in ((samplomatic.InjectNoise("r"), "InjectNoise"), (Mine(), "my.own")):
        with pytest.warns(MagicWarning, match=word):
            assert magic_monotone(boxed(annotation)).value == pytest.approx(2**0.5)
    with pytest.raises(InputError, match="change_basis"):
        magic_monotone(boxed(samplomatic.ChangeBasis(mode="prepare")))


def test_boxing_loses_the_layout_aloud():
    from samplomatic.transpiler import generate_boxing_pass_manager

    circuit = ghz_t(2)
    circuit.measure_all()
    routed = transpile(circuit, manila(), optimization_level=0)
    for strategy in ("active", "all"):
        boxing = generate_boxing_pass_manager(twirling_strategy=strategy, measure_annotations="all")
        with pytest.warns(MagicWarning, match="3 of the circuit's 5 qubits are idle"):
            magic_monotone(boxing.run(routed))
        found = magic_monotone(boxing.run(routed), qubits=[0, 1])
        assert found.value == pytest.approx(magic_monotone(routed).value)


def random_stores(rng, circuit, sources, targets):
    """Append stores of XORs, and return a function that does the same to a list of bits."""
    steps = []
    for _ in range(6):
        target = int(rng.choice(targets))
        bits = [int(x) for x in rng.choice([*sources, *targets], rng.integers(1, 5))]
        negated = bool(rng.integers(2))
        value = reduce(expr.bit_xor, (expr.lift(circuit.clbits[bit]) for bit in bits))
        circuit.store(circuit.clbits[target], expr.bit_not(value) if negated else value)
        steps.append((target, bits, negated))

    def run(values):
        for target, bits, negated in steps:
            values[target] = (sum(values[bit] for bit in bits) + negated) % 2
        return values

    return run


@pytest.mark.parametrize("seed", range(10))
def test_parities_can_be_worked_out_after_the_run(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3, 6)
    circuit.measure(range(3), range(3))
    run = random_stores(rng, circuit, range(3), range(3, 6))
    bare, parities = without_parities(circuit)
    assert "store" not in bare.count_ops()
    for outcome in range(8):
        wanted = run([outcome >> bit & 1 for bit in range(6)])
        for bit, (mask, constant) in parities.items():
            assert ((outcome & mask).bit_count() + constant) % 2 == wanted[bit]


def test_a_parity_stays_if_its_source_changes_or_a_gate_needs_it():
    circuit = QuantumCircuit(1, 4)
    bits = circuit.clbits
    circuit.measure(0, 0)
    circuit.store(bits[1], expr.bit_not(bits[0]))
    circuit.measure(0, 0)
    circuit.store(bits[2], bits[0])
    circuit.store(bits[3], expr.bit_xor(bits[1], bits[2]))
    with circuit.if_test((bits[2], 1)):
        circuit.x(0)
    bare, parities = without_parities(circuit)
    assert (bare.count_ops()["store"], parities) == (2, {3: (0b110, 0)})


def test_a_selected_parity_is_a_selected_flag():
    start = QuantumCircuit(4, 3)
    start.ry(0.3, 0)
    start.ry(0.9, 1)
    start.ry(1.4, 2)
    start.cx([1, 2, 0], [0, 0, 2])
    start.t(0)
    start.measure([1, 2], [0, 1])
    flagged, stored = start.copy(), start.copy()
    flagged.cx([1, 2], 3)
    flagged.measure(3, 2)
    stored.store(stored.clbits[2], expr.logic_not(expr.bit_xor(*stored.clbits[:2])))
    wanted = magic_monotone(flagged, postselect={2: 1}, qubits=[0, 3])
    found = magic_monotone(stored, postselect={2: 0}, qubits=[0, 3])
    assert (found.num_qubits, found.notes) == (2, ())
    assert (found.value, found.acceptance) == pytest.approx((wanted.value, wanted.acceptance))


def test_a_long_chain_of_xors_and_a_whole_register():
    circuit = QuantumCircuit(1, 600)
    circuit.add_register(pair := ClassicalRegister(2), other := ClassicalRegister(2))
    circuit.store(pair[0], reduce(expr.bit_xor, circuit.clbits[:600]))
    circuit.store(other, expr.bit_xor(pair, 2))
    circuit.store(pair[1], expr.bit_and(*other))
    first, second, third = (s for s in read_circuit(circuit).all_steps if isinstance(s, Store))
    assert first.parities == [(2**600 - 1, 0)]
    assert second.parities == [(1 << 600, 0), (1 << 601, 1)]
    assert third.parities is None
