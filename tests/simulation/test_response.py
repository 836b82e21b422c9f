"""Each backward pass against removing the noise by hand, and against finite differences."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    depolarizing_error,
    pauli_error,
)

from qiskit_magic import pauli_vector
from qiskit_magic.circuits.reading import read_circuit
from qiskit_magic.circuits.steps import without_noise
from qiskit_magic.pauli import strings as st
from qiskit_magic.simulation import choice, response, variations
from qiskit_magic.simulation.contraction.plan import plan_contraction
from qiskit_magic.simulation.density_matrix import average_state
from qiskit_magic.simulation.noisy_clifford import changes, syndromes
from qiskit_magic.simulation.outcome import Clock
from qiskit_magic.simulation.response import (
    Observable,
    angle_gradient,
    expectation,
    noise_response,
)
from tests.circuits import circuit_models as models
from tests.simulation import wide_circuits as wide

TICK = Clock(None)
ROUTES = ["density matrix", "network", "sweep", "paths"]


@pytest.fixture
def route(request, monkeypatch):
    """Make small circuits take one route, and fail if anything is simulated again."""
    name = request.param

    def contracted(cone, observables, varied, tick, _):
        plan = plan_contraction(cone.steps, cone.kept, varied=varied)
        less = plan.peak_bytes * 9 // 10
        plan = plan_contraction(cone.steps, cone.kept, max_bytes=less, varied=varied) or plan
        return 0.0, lambda: plan.changes(observables, tick)

    if name == "density matrix":
        monkeypatch.setattr(variations, "_KEPT_BYTES", 10_000)
    if name == "network":
        monkeypatch.setattr(response, "plan_backward", contracted)
    if name in ("sweep", "paths"):
        monkeypatch.setattr(response, "MAX_QUBITS", 0)
        monkeypatch.setattr(response, "plan_backward", None)
        monkeypatch.setattr(changes, "_QUICK_SECONDS", 0 if name == "paths" else math.inf)
    monkeypatch.setattr(response, "simulate", None)
    return name


def by_instruction(steps):
    groups = {}
    for step in steps:
        groups.setdefault(step.origin.instruction, []).append(step)
    return list(groups.values())


def sources(reading):
    return list(response._sources(reading.steps))


def value_of(steps, kept, coefficients):
    values = average_state(steps, kept, TICK)
    return values @ coefficients / values[0]


@pytest.mark.parametrize("route", ROUTES, indirect=True)
@pytest.mark.parametrize("seed", range(4))
def test_each_rise_is_what_aer_gives_without_that_channel(route, seed):
    rng = np.random.default_rng(seed)
    circuit = wide.noisy_circuit(rng, 5, 2, 0.1)
    if route in ROUTES[:2]:
        circuit.append(amplitude_damping_error(0.2), [1])
        models.add_gates(circuit, rng, 3, ["cx", "rx", "ccx"])
    outcomes, kept = ({0: 1} if seed % 2 else {}), [3, 1, 4]
    code = wide.random_code(rng, 3, 2) if seed > 1 else None
    coefficients = rng.normal(size=16 if code else 64)

    def truth(skipped):
        rest = circuit.copy()
        rest.data = [step for i, step in enumerate(circuit.data) if i != skipped]
        matrix = wide.selected_state(wide.aer_state(rest), outcomes, kept)
        values = wide.logical_values(matrix, code) if code else wide.all_values(matrix)
        return values @ coefficients / values[0], values[0]

    measured = QuantumCircuit(5, 1).compose(circuit)
    measured.measure(0, 0)
    reading = read_circuit(measured, qubits=kept, postselect=outcomes)
    found = noise_response(reading, Observable.dense(coefficients), TICK, code and code.frame)
    assert (found.value, found.acceptance) == pytest.approx(truth(None), abs=1e-11)
    for step, rise in list(found.rises.items())[::3]:
        assert found.value + rise == pytest.approx(truth(step.origin.instruction)[0], abs=1e-11)


def teleporting(rng, angles):
    circuit = QuantumCircuit(4, 3)
    circuit.rx(angles[0], 0)
    circuit.h([1, 3])
    circuit.rzz(angles[1], 0, 3)
    circuit.cx([1, 0], [2, 1])
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((1, 1)):
        circuit.x(2)
    with circuit.if_test((0, 1)):
        circuit.z(2)
    circuit.reset(1)
    models.add_gates(circuit, rng, 3, ["s", "sx"])
    circuit.swap(3, 2)
    circuit.ry(angles[2], 1)
    circuit.cx(2, 1)
    circuit.measure(1, 2)
    model = NoiseModel(["h", "s", "sx", "rz", "rx", "ry", "z"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    model.add_all_qubit_quantum_error(pauli_error([("I", 0.9), ("X", 0.07), ("Z", 0.03)]), "x")
    model.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    return circuit, {"noise_model": model, "qubits": [3, 2], "postselect": {2: 0}}


@pytest.mark.parametrize("route", ROUTES, indirect=True)
def test_feed_forward_readout_and_whole_instructions(route):
    rng = np.random.default_rng(1)
    circuit, options = teleporting(rng, rng.normal(size=3))
    reading, coefficients = read_circuit(circuit, **options), rng.normal(size=16)
    groups = by_instruction(sources(reading))
    assert sorted(map(len, groups))[-2:] == [2, 3]
    found = noise_response(reading, Observable.dense(coefficients), TICK, groups=groups)
    removed = [*([step] for step in found.rises), *groups]
    wanted = [
        value_of(without_noise(reading.steps, x), reading.kept, coefficients) for x in removed
    ]
    rises = np.array([*found.rises.values(), *found.group_rises])
    assert found.value + rises == pytest.approx(wanted, abs=1e-12)


@pytest.mark.parametrize("route", ROUTES[:2], indirect=True)
def test_a_long_run_of_gates_on_one_pair(route):
    rng, circuit = np.random.default_rng(5), QuantumCircuit(2)
    for angle in rng.normal(size=40):
        circuit.rx(angle, 0)
        circuit.rzz(angle, 0, 1)
    reading, coefficients = (
        read_circuit(circuit, noise_model=wide.depolarizing(0.01)),
        rng.normal(size=16),
    )
    groups = by_instruction(sources(reading))
    found = noise_response(reading, Observable.dense(coefficients), TICK, groups=groups)
    wanted = [value_of(without_noise(reading.steps, x), [0, 1], coefficients) for x in groups[::5]]
    assert found.value + np.array(found.group_rises[::5]) == pytest.approx(wanted, abs=1e-12)


@pytest.mark.parametrize("route", ["sweep"], indirect=True)
def test_a_wide_pass_leaves_strong_channels_to_a_new_simulation(route, monkeypatch):
    monkeypatch.setattr(response, "simulate", choice.simulate)
    circuit = wide.ghz_t(3)
    circuit.append(pauli_error([("X", 0.9), ("I", 0.1)]), [1])
    circuit.append(depolarizing_error(1.0, 1), [2])
    zz = Observable.of_terms(3, [(st.from_label("IZZ"), 1.0), (st.from_label("ZIZ"), 10.0)])
    found = noise_response(read_circuit(circuit), zz, TICK)
    assert [found.value, *found.rises.values()] == pytest.approx([-0.8, 1.8, 10])


def slopes(circuit, point, coefficients, **options):
    def value(shifted):
        reading = read_circuit(circuit.assign_parameters(shifted), warn=False, **options)
        return value_of(reading.steps, reading.kept, coefficients)

    return [(value(point + h) - value(point - h)) / 2e-5 for h in 1e-5 * np.eye(len(point))]


def gradient(circuit, point, coefficients, **options):
    reading = read_circuit(circuit, unbound=True, warn=False, **options)
    values = dict(zip(circuit.parameters, point, strict=True))
    return list(angle_gradient(reading, values, Observable.dense(coefficients), TICK).values())


@pytest.mark.parametrize("route", ROUTES, indirect=True)
@pytest.mark.parametrize("point", [[0.3, -1.1], [0, math.pi / 2]])
def test_the_gradient_with_shared_parameters_and_at_clifford_angles(route, point):
    rng, (a, b) = np.random.default_rng(2), ParameterVector("θ", 2)
    circuit, options = teleporting(rng, [b, a * b + 2 * a, b - a.sin()])
    arguments = circuit, np.array(point), rng.normal(size=16)
    assert gradient(*arguments, **options) == pytest.approx(slopes(*arguments, **options), abs=1e-6)


def test_the_gradient_of_every_standard_gate():
    rng = np.random.default_rng(3)
    for gate in get_standard_gate_name_mapping().values():
        if gate.params and gate.num_qubits and gate.name != "delay":
            circuit = QuantumCircuit(2)
            circuit.u(0.4, 0.5, 0.6, [0, 1])
            circuit.append(gate, [1, 0][: gate.num_qubits])
            arguments = circuit, rng.normal(size=len(gate.params)), rng.normal(size=16)
            assert gradient(*arguments) == pytest.approx(slopes(*arguments), abs=1e-7), gate.name


def test_without_a_backward_pass_the_angles_are_shifted(monkeypatch):
    rng, angles = np.random.default_rng(4), ParameterVector("θ", 3)
    circuit, options = teleporting(rng, angles)
    monkeypatch.setattr(response, "_changes", lambda *_: None)
    arguments = circuit, rng.normal(size=3), rng.normal(size=16)
    assert gradient(*arguments, **options) == pytest.approx(slopes(*arguments, **options), abs=1e-7)


def test_certain_errors_and_loops_are_removed_exactly():
    circuit = QuantumCircuit(2, 2)
    circuit.append(pauli_error([("X", 1.0)]), [1])
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    reading, z = read_circuit(circuit, qubits=[0]), Observable.dense(np.array([0, 0, 0, 1.0]))
    assert list(noise_response(reading, z, TICK).rises.values()) == pytest.approx([2])
    selected = read_circuit(circuit, qubits=[0], postselect={0: 1})
    assert math.isnan(*noise_response(selected, z, TICK).rises.values())
    with circuit.while_loop((1, 0)):
        circuit.append(pauli_error([("I", 0.9), ("X", 0.1)]), [0])
        circuit.h(1)
        circuit.measure(1, 1)
    found = noise_response(read_circuit(circuit, qubits=[0]), z, TICK)
    # The number of rounds is geometric, and each shrinks Z by 0.8.
    assert found.value == pytest.approx(-0.4 / (1 - 0.4))
    assert found.value + list(found.rises.values())[-1] == pytest.approx(-1)


@pytest.mark.parametrize("by_series", [False, True])
def test_a_projector_on_many_checks(by_series, monkeypatch):
    width = 30
    reading = read_circuit(wide.ghz_t(width), noise_model=wide.depolarizing(0.002))
    checks = [st.from_label(label) for label in wide.repetition_code(width).stabilizers]
    terms = [(st.from_label("X" * (width - 1) + letter), 1.0) for letter in "XY"]
    observable = Observable.of_terms(width, [*terms, (st.IDENTITY, -1.0)], checks, 1.0)
    groups = [sources(reading)[:1], sources(reading)[5:9], sources(reading)]
    wanted = [expectation(reading.without(group), observable, TICK).value for group in groups]
    assert wanted[-1] == pytest.approx(1 + 2**29 * (math.sqrt(2) - 1))
    if by_series:
        monkeypatch.setattr(changes, "_QUICK_SECONDS", 0)
        monkeypatch.setattr(syndromes, "_PATIENT", 1e6)
    found = noise_response(reading, observable, TICK, groups=groups)
    assert (found.error > 1e-12 * found.value) == by_series
    assert found.error < 1e-5 * found.value
    errors = np.abs(found.value + np.array(found.group_rises) - wanted)
    assert errors.max() <= found.error + 1e-13 * found.value


def test_a_shallow_wide_circuit_in_a_code():
    model = NoiseModel(["rz", "rzz"])
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.05), "rx")
    reading = read_circuit(wide.ising_chain(14, 1), noise_model=model)
    code, observable = wide.repetition_code(14).frame, Observable.dense(np.array([0, 1.0, 2, 3]))
    found = noise_response(reading, observable, TICK, code)
    for step, rise in list(found.rises.items())[::6]:
        wanted = expectation(reading.without([step]), observable, TICK, code).value
        assert found.value + rise == pytest.approx(wanted, abs=1e-11)


def test_a_light_cone_keeps_the_bonds_that_a_change_needs():
    """At these angles the network falls apart, but its derivatives do not."""
    circuit, angles = QuantumCircuit(30), ParameterVector("θ", 3)
    for step in range(3):
        circuit.rx(angles[0] if step else 0.5, range(30))
        circuit.ry(angles[1], range(30))
        for qubit in [*range(0, 29, 2), *range(1, 29, 2)]:
            circuit.rzz(angles[2] if step == 1 else 0.4, qubit, qubit + 1)
    model = wide.depolarizing(0.02, "rzz")
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.05), "ry")
    options, point = {"noise_model": model, "qubits": [14, 15]}, np.array([0.0, 0.3, 0.0])
    coefficients = np.random.default_rng(6).normal(size=16)

    def value(shifted):
        return pauli_vector(circuit.assign_parameters(shifted), **options).values @ coefficients

    wanted = [(value(point + h) - value(point - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert gradient(circuit, point, coefficients, **options) == pytest.approx(wanted, abs=1e-6)
    reading = read_circuit(circuit.assign_parameters(point), **options)
    found = noise_response(reading, Observable.dense(coefficients), TICK)
    for step, rise in list(found.rises.items())[::7]:
        other = expectation(reading.without([step]), Observable.dense(coefficients), TICK)
        assert found.value + rise == pytest.approx(other.value, abs=1e-11)
