"""A device's noise, scaled noise and learnt noise, against Aer and Qiskit's own channels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.classical import expr
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, PauliLindbladMap, PauliList, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, PauliLindbladError, amplitude_damping_error, pauli_error
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.results import noise_learner

from qiskit_magic import (
    InputError,
    MagicWarning,
    magic_monotone,
    measurement_circuits,
    pauli_vector,
)
from qiskit_magic.circuits.noise import scaled_channels, scaled_model
from qiskit_magic.circuits.reading import read_circuit
from tests.execution.doubles import ghz_t, manila, sherbrooke
from tests.oracles import pauli_values

boxing = pytest.importorskip("samplomatic.transpiler")


@pytest.fixture(scope="module")
def whole_model():
    return NoiseModel.from_backend(manila())


def assert_same(found, wanted, atol=1e-12):
    assert_allclose(found.values, getattr(wanted, "values", wanted), atol=atol)


def by_aer(circuit, model, wires):
    circuit = circuit.copy()
    circuit.save_density_matrix(wires)
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    return pauli_values(simulator.run(circuit).result().data()["density_matrix"].data)


@pytest.mark.parametrize("seed", range(2))
def test_a_backend_is_its_noise_model_on_the_routed_circuit(seed, whole_model):
    circuit = random_circuit(3, 4, max_operands=2, seed=seed)
    routed = transpile(circuit, manila(), seed_transpiler=seed, scheduling_method="alap")
    found = pauli_vector(routed, backend=manila())
    assert_same(found, pauli_vector(routed, noise_model=whole_model))
    assert_same(found, by_aer(routed, whole_model, routed.layout.final_index_layout()), 1e-7)

    reading = read_circuit(circuit, backend=manila())
    assert reading.kept == reading.source.layout.final_index_layout()
    assert_same(pauli_vector(reading.without()), pauli_values(DensityMatrix(circuit).data), 1e-9)
    wanted = by_aer(reading.source, whole_model, reading.kept)
    assert_same(pauli_vector(circuit, backend=manila()), wanted, 1e-7)


def gates(circuit):
    steps = (step for step in circuit.data if step.name != "barrier")
    wires = ([circuit.find_bit(q).index for q in step.qubits] for step in steps)
    return sorted(on for on in wires if len(on) == 2)


def test_a_selected_circuit_is_placed_as_its_shots_are():
    circuit = QuantumCircuit(4, 3).compose(ghz_t(2))
    circuit.cx([0, 1, 0, 1], [2, 2, 3, 3])
    circuit.measure([2, 3], [0, 1])
    circuit.store(circuit.clbits[2], expr.bit_xor(*circuit.clbits[:2]))
    for chosen in ({"postselect": {0: 0, 1: 0}}, {"postselect": {2: 0}, "qubits": [0, 1]}):
        reading = read_circuit(circuit, backend=sherbrooke(), **chosen)
        made = measurement_circuits(circuit, sherbrooke(), **chosen)
        assert reading.qubits == [0, 1]
        assert gates(made.circuits[0]) == gates(reading.source)
        assert len(reading.noise_model.noise_qubits) <= 6
        assert 0.4 < magic_monotone(reading).acceptance < 1


def test_a_circuit_for_another_device_and_its_own_channels():
    circuit = ghz_t(3)
    circuit.cx(0, 2)
    other = transpile(circuit, basis_gates=["u", "cz"], coupling_map=[[0, 2], [2, 3], [3, 1]])
    reading = read_circuit(other, backend=manila())
    assert_same(pauli_vector(reading.without()), pauli_vector(circuit), 1e-9)
    assert reading.kept == reading.source.layout.final_index_layout()
    circuit.append(pauli_error([("XI", 1.0)]), [0, 2])
    found = pauli_vector(circuit, backend=manila())
    assert_same(found, pauli_vector(circuit), 0.15)


def test_a_backend_with_a_noise_model(whole_model):
    simulator = AerSimulator(noise_model=whole_model)
    routed = transpile(ghz_t(2), manila(), seed_transpiler=1)
    assert_same(pauli_vector(routed, backend=simulator), pauli_vector(routed, backend=manila()))
    with pytest.raises(InputError, match="BackendV2"):
        magic_monotone(routed, backend="manila")


@pytest.mark.parametrize("strength", [0, 0.4, 1, 2.5])
def test_scaled_noise_acts_a_whole_number_of_times_and_once_more_by_chance(strength):
    error = amplitude_damping_error(0.2)
    once, whole = SuperOp(error), int(strength)
    repeats = [SuperOp(np.linalg.matrix_power(once.data, times)) for times in (whole, whole + 1)]
    scaled = (whole + 1 - strength) * repeats[0] + (strength - whole) * repeats[1]
    wanted = pauli_values(DensityMatrix(ghz_t(1)).evolve(scaled).evolve(scaled).data)
    circuit, model = ghz_t(1), NoiseModel(["h"])
    circuit.append(error, [0])
    model.add_all_qubit_quantum_error(error, "t")
    assert_same(pauli_vector(read_circuit(circuit, noise_model=model).scaled(strength)), wanted)
    for_shots = scaled_channels(circuit, strength), scaled_model(model, strength)
    assert_allclose(by_aer(*for_shots, [0]), wanted, atol=1e-8)


def test_a_scaled_device_for_shots_is_the_scaled_reading():
    circuit = QuantumCircuit(2, 1).compose(ghz_t(2))
    circuit.delay(4000, 0)
    circuit.ry(0.5, 1)
    circuit.measure(1, 0)
    reading = read_circuit(circuit, backend=manila(), postselect={0: 0})
    model = scaled_model(reading.noise_model, 3.5)
    found = pauli_vector(reading.source, noise_model=model, postselect={0: 0})
    assert_same(found, pauli_vector(reading.scaled(3.5)), 1e-7)


def brickwork(rng):
    circuit = QuantumCircuit(4)
    for pairs in ([(0, 1), (2, 3)], [(1, 2)], [(0, 1), (2, 3)], [(1, 2)]):
        for qubit in range(4):
            circuit.u(*rng.uniform(0, 3, 3), qubit)
        for pair in pairs:
            circuit.cx(*pair)
        circuit.barrier()
    return circuit


def random_map(rng, width):
    labels = ["".join(rng.choice([*"IXYZ"], width)) for _ in range(5)]
    return PauliLindbladMap.from_list([(label, rng.uniform(0, 0.05)) for label in labels])


def as_error(noise):
    return PauliLindbladError(noise.generators().to_pauli_list(), noise.rates)


@pytest.mark.parametrize("seed", range(3))
def test_learnt_noise_in_each_form(seed):
    rng = np.random.default_rng(seed)
    circuit, maps = brickwork(rng), [random_map(rng, 4), random_map(rng, 4)]
    by_hand = circuit.copy_empty_like()
    for step in circuit.data:
        by_hand.append(step)
        if step.name == "barrier":
            by_hand.append(as_error(maps[(by_hand.count_ops()["barrier"] - 1) % 2]), range(4))
    wanted = by_aer(by_hand, None, range(4))

    even, odd = QuantumCircuit(4), QuantumCircuit(4)
    even.cx([0, 2], [1, 3])
    odd.cx(1, 2)
    pairs = list(zip([even, odd], maps, strict=True))
    errors = []
    for layer, noise in pairs:  # The runtime may list a layer's qubits in any order.
        labels = [label[::-1] for label in noise.generators().to_pauli_list().to_labels()]
        error = noise_learner.PauliLindbladError(PauliList(labels), noise.rates)
        errors.append(noise_learner.LayerError(layer.reverse_bits(), [3, 2, 1, 0], error))
    for noise in (pairs, iter(pairs), errors, noise_learner.NoiseLearnerResult(errors)):
        assert_same(pauli_vector(circuit, noise_model=noise), wanted, 1e-9)
    with pytest.warns(MagicWarning, match=r"no learnt layer fits cx on \(1, 2\)"):
        pauli_vector(circuit, noise_model=pairs[:1])
    again = read_circuit(circuit, noise_model=pairs).source
    assert_same(pauli_vector(again, noise_model=pairs), wanted, 1e-9)


@pytest.mark.parametrize("site", ["before", "after"])
def test_learnt_noise_of_boxes(site):
    from samplomatic import InjectNoise
    from samplomatic.utils import find_unique_box_instructions, get_annotation

    rng = np.random.default_rng(5)
    circuit = brickwork(rng)
    circuit.measure_all()
    manager = boxing.generate_boxing_pass_manager(
        inject_noise_targets="all", inject_noise_site=site
    )
    boxed = manager.run(circuit)
    layers = find_unique_box_instructions(boxed.data)
    layers = [layer for layer in layers if get_annotation(layer.operation, InjectNoise)]
    maps = [random_map(rng, len(layer.qubits)) for layer in layers]
    refs = [get_annotation(layer.operation, InjectNoise).ref for layer in layers]
    by_ref = dict(zip(refs, maps, strict=True))

    by_hand = QuantumCircuit(4)
    for box in (step for step in boxed.data if step.name == "box"):
        wires = [boxed.find_bit(qubit).index for qubit in box.qubits]
        body = box.operation.body
        parts = [[], [], []]
        for step in (step for step in body.data if step.name != "measure"):
            on = [wires[body.find_bit(qubit).index] for qubit in step.qubits]
            parts[0 if len(on) == 1 else 1].append((step.operation, on))
        if parts[1]:
            noise = by_ref[get_annotation(box.operation, InjectNoise).ref]
            parts[0 if site == "before" else 2].append((as_error(noise), sorted(wires)))
        for operation, on in (entry for part in parts for entry in part):
            by_hand.append(operation, on)
    wanted = by_aer(by_hand, None, range(4))
    for noise in (by_ref, zip(layers, maps, strict=True)):
        assert_same(pauli_vector(boxed, noise_model=noise), wanted, 1e-9)


@pytest.mark.parametrize(("strategy", "seed"), [("active", 2), ("active-accum", 3), ("all", 4)])
def test_a_circuit_falls_into_the_layers_that_the_runtime_boxes(strategy, seed):
    circuit, rng = random_circuit(4, 4, 2, measure=True, seed=seed), np.random.default_rng(seed)
    routed = transpile(circuit, manila(), optimization_level=1, seed_transpiler=1)
    twirling = {"enable_gates": True, "enable_measure": False, "strategy": strategy}
    layers = SamplerV2(AerSimulator(), options={"twirling": twirling}).find_unique_layers([routed])
    noise = [(layer, random_map(rng, len(layer.qubits))) for layer in layers]
    manager = boxing.generate_boxing_pass_manager(twirling_strategy=strategy.replace("-", "_"))
    qubits = routed.layout.final_index_layout()
    wanted = pauli_vector(manager.run(routed), noise_model=noise, qubits=qubits)
    assert_same(pauli_vector(routed, noise_model=noise), wanted)
    assert np.abs(wanted.values - pauli_vector(routed).values).max() > 0.05
    assert (
        read_circuit(routed, noise_model=noise).coupled_pairs()
        == read_circuit(routed).coupled_pairs()
    )


def test_the_noise_of_a_measuring_layer_spares_the_final_measurements():
    circuit, layer = QuantumCircuit(2, 2).compose(product := ghz_t(1), [0]), QuantumCircuit(2, 2)
    for each in (circuit, layer):
        each.measure([0, 1], [0, 1])
    noise = [(layer, PauliLindbladMap.from_list([("XZ", 0.1)]))]
    found = magic_monotone(circuit, noise_model=noise, postselect={1: 0})
    assert found.value == pytest.approx(magic_monotone(product).value)
    assert found.acceptance == pytest.approx((1 + np.exp(-0.2)) / 2)
    del layer.data[0]  # Qubit 0 now only waits for the measurement, and suffers from it.
    noise = [(layer, PauliLindbladMap.from_list([("IZ", 0.1)]))]
    found = magic_monotone(circuit, noise_model=noise, postselect={1: 0})
    assert found.value == pytest.approx(np.exp(-0.2) * 2**0.5)


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ([0.1], "entry 0 is a float"),
        ([(ghz_t(2), 0.1)], "must be a PauliLindbladMap"),
        ([(ghz_t(2), PauliLindbladMap.from_list([("XX", -0.1)]))], "negative"),
        ([(ghz_t(2), PauliLindbladMap.from_list([("XXX", 0.1)]))], "is on 3 qubits"),
    ],
)
def test_bad_learnt_noise(noise, cause):
    with pytest.raises(InputError, match=cause):
        magic_monotone(ghz_t(2), noise_model=noise)
