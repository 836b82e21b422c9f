"""Selection on bits that `store` writes, on runners that know no `store`."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from qiskit_magic import (
    InputError,
    collect_measurements,
    estimate_magic,
    load_circuit,
    magic_monotone,
    measurement_circuits,
    pauli_vector,
    read_results,
)
from tests.execution.doubles import averages, depolarizing, spy_on

DISTILLATION = Path(__file__).parents[2] / "examples" / "distillation.stim"


def checked():
    """Qubit 0 is T|+> if the other two agree, and its conjugate if they differ."""
    read, parity = ClassicalRegister(2, "read"), ClassicalRegister(1, "parity")
    circuit = QuantumCircuit(QuantumRegister(3), read, parity)
    circuit.h([0, 1])
    circuit.ry(1, 2)
    circuit.t(0)
    circuit.cx([1, 2], 0)
    circuit.measure([1, 2], read)
    circuit.store(parity[0], expr.bit_xor(read[0], read[1]))
    return circuit


def device():
    return GenericBackendV2(3, noise_info=False, seed=1)


@pytest.mark.filterwarnings("ignore:Qiskit backend")
@pytest.mark.parametrize(
    "runner",
    [
        lambda: StatevectorSampler(seed=1),
        lambda: AerSimulator(seed_simulator=1),
        lambda: SamplerV2(seed=1),
        lambda: AerSimulator(target=device().target, seed_simulator=1),
    ],
)
def test_every_runner_selects_on_a_parity(runner):
    chosen = {"postselect": {"parity": 0}, "qubits": [0]}
    data = collect_measurements(checked(), runner(), shots=4000, **chosen)
    assert data.num_qubits == 1
    assert averages(data) == pytest.approx({"X": 0.707, "Y": 0.707, "Z": 0}, abs=0.07)
    assert averages(data.select({"parity": 1}))["Y"] == pytest.approx(-0.707, abs=0.07)
    assert set(data.clbit_counts["X"]) == {"000", "011", "101", "110"}


def test_exported_circuits_carry_their_parities():
    made = measurement_circuits(checked(), shots=2000, postselect={"parity": 1}, qubits=[0])
    assert "store" not in made.circuits[0].count_ops()
    backend = AerSimulator(seed_simulator=1)
    sampler = StatevectorSampler(seed=np.random.default_rng(1))
    for job in (backend.run(made.circuits, shots=made.shots), sampler.run(made.pubs)):
        assert averages(read_results(job))["Y"] == pytest.approx(-0.707, abs=0.1)


BIT = st.integers(0, 3)
STEP = st.one_of(
    st.tuples(st.just("measure"), st.integers(1, 3), BIT),
    st.tuples(st.just("flip"), st.integers(1, 3)),
    st.tuples(st.just("store"), BIT, BIT, BIT, st.booleans()),
    st.tuples(st.just("if"), BIT, st.integers(1, 3)),
)


@settings(max_examples=60)
@given(st.lists(STEP, min_size=2, max_size=10))
def test_the_recorded_bits_are_those_of_the_classical_program(steps):
    circuit, qubits, bits = QuantumCircuit(4, 4), [0, 1, 0, 1], [0] * 4
    circuit.x([1, 3])
    for kind, a, *rest in [("measure", 1, 0), *steps]:
        if kind == "measure":
            circuit.measure(a, rest[0])
            bits[rest[0]] = qubits[a]
        elif kind == "flip":
            circuit.x(a)
            qubits[a] ^= 1
        elif kind == "if":
            with circuit.if_test((circuit.clbits[a], 1)):
                circuit.x(rest[0])
            qubits[rest[0]] ^= bits[a]
        else:
            b, c, negated = rest
            value = expr.bit_xor(circuit.clbits[b], circuit.clbits[c])
            circuit.store(circuit.clbits[a], expr.bit_not(value) if negated else value)
            bits[a] = bits[b] ^ bits[c] ^ negated
    data = collect_measurements(circuit, AerSimulator(), qubits=[0], paulis="Z", shots=2)
    assert list(data.clbit_counts["Z"]) == ["".join(map(str, reversed(bits)))]


def test_a_bit_that_is_measured_twice_needs_no_store():
    circuit = QuantumCircuit(3, 3)
    circuit.x(1)
    circuit.measure(1, 0)
    circuit.store(circuit.clbits[1], expr.lift(circuit.clbits[0]))
    circuit.measure(2, 0)
    circuit.store(circuit.clbits[2], expr.bit_xor(circuit.clbits[0], circuit.clbits[1]))
    options = {"qubits": [0], "paulis": "Z", "postselect": {2: 1}}
    data = collect_measurements(circuit, StatevectorSampler(), shots=5, **options)
    data = collect_measurements(circuit, StatevectorSampler(), shots=9, resume=data, **options)
    assert data.clbit_counts == {"Z": {"110": {"0": 9}}}


def test_a_run_with_other_parities_is_not_resumed():
    options = {"shots": 4, "postselect": {"parity": 0}}
    data, other = collect_measurements(checked(), AerSimulator(), **options), checked()
    other.store(other.clbits[2], expr.bit_not(other.clbits[2]))
    with pytest.raises(InputError, match="another circuit"):
        collect_measurements(other, AerSimulator(), resume=data, **options)


@pytest.mark.parametrize("noise", [None, depolarizing(0.002, "cx", 2)])
def test_distillation_is_drawn_without_aer(noise, monkeypatch):
    circuit, calls = load_circuit(DISTILLATION), spy_on(monkeypatch, AerSimulator)
    options = {"postselect": {"detectors": 0}, "qubits": [2]}
    exact = magic_monotone(circuit, noise_model=noise, **options)
    runner = AerSimulator(noise_model=noise, seed_simulator=1)
    found = estimate_magic(circuit, runner, shots=20_000, resamples=200, **options)
    assert not calls
    vector = pauli_vector(circuit, noise_model=noise, **options)
    values = {label: vector[label] for label in "XYZ"}
    assert averages(found.measurements) == pytest.approx(values, abs=0.025)
    assert found.acceptance == pytest.approx(exact.acceptance, abs=0.006)
    patterns = found.measurements.clbit_counts["X"]
    assert all(pattern.count("x") == 14 for pattern in patterns)
    again = collect_measurements(circuit, runner, shots=20_000, **options)
    assert again.counts == found.measurements.counts
