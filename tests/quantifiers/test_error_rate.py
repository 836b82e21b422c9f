import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    DensityMatrix,
    StabilizerState,
    Statevector,
    random_clifford,
    random_density_matrix,
    random_statevector,
    state_fidelity,
)
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error, pauli_error

import qiskit_magic as qm


def flip(letter, rate):
    return pauli_error([(letter, rate), ("I", 1 - rate)])


def ghz_t(width):
    circuit = QuantumCircuit(width)
    circuit.h(0), circuit.t(0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
    return circuit


@pytest.mark.parametrize("seed", range(4))
def test_the_infidelity_is_qiskits(seed):
    ideal = random_circuit(3, 4, seed=seed)
    noisy = ideal.copy()
    (
        noisy.append(amplitude_damping_error(0.2), [0]),
        noisy.append(depolarizing_error(0.1, 2), [1, 2]),
    )
    assert qm.infidelity(noisy) == pytest.approx(
        1 - state_fidelity(DensityMatrix(noisy), Statevector(ideal))
    )
    clifford = random_clifford(3, seed=seed)
    for state in random_density_matrix(8, seed=seed), random_statevector(8, seed=seed):
        for target in ghz_t(3), random_statevector(8, seed=9), clifford.to_circuit():
            wanted = 1 - state_fidelity(state, Statevector(target))
            assert qm.infidelity(state, target) == pytest.approx(wanted)
        assert qm.infidelity(state, StabilizerState(clifford)) == pytest.approx(wanted)
    assert qm.infidelity([1, 0], [0, 1]) == 1


@pytest.mark.parametrize("rate", [1e-3, 1e-9, 1e-12])
@pytest.mark.parametrize("width", [1, 4, 10, 40])
def test_a_tiny_infidelity_keeps_its_digits(width, rate):
    circuit = ghz_t(width)
    circuit.append(flip("Z", rate), [0])
    for qubit in range(1, width):
        circuit.append(flip("X", rate), [qubit])
    wanted = -np.expm1(width * np.log1p(-rate))
    assert qm.infidelity(circuit) == pytest.approx(wanted, rel=3e-3, abs=0)


def test_a_code_detects_the_flips():
    circuit, code = ghz_t(3), qm.StabilizerCode(["ZZI", "IZZ"], ["XXX"], ["IIZ"])
    for qubit in range(3):
        circuit.append(flip("X", 0.1), [qubit])
    wanted = 0.5 * 0.1**3 / (0.1**3 + 0.9**3)
    assert qm.infidelity(circuit, code=code) == pytest.approx(wanted)
    assert qm.infidelity(circuit, ghz_t(1), code=code) == pytest.approx(wanted)


@pytest.mark.parametrize("width", [3, 20])
def test_observables_give_the_logical_error_rate(width):
    checks, observables = ClassicalRegister(1, "detectors"), ClassicalRegister(2, "observables")
    circuit = QuantumCircuit(QuantumRegister(width), checks, observables)
    circuit.append(flip("X", 0.1), [0]), circuit.cx(range(width - 1), range(1, width))
    circuit.measure(width - 1, checks), circuit.measure([0, 1], observables)
    noise = NoiseModel()
    noise.add_all_qubit_readout_error([[0.99, 0.01], [0.01, 0.99]])
    right = (0.9 * 0.99**3 + 0.1 * 0.01**3) / (0.9 * 0.99 + 0.1 * 0.01)
    assert qm.infidelity(circuit) == pytest.approx(0.1)
    found = qm.infidelity(circuit, noise_model=noise, postselect={"detectors": 0})
    assert found == pytest.approx(1 - right)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (([1, 0],), {}, "no noiseless state.*target="),
        (([1, 0], np.eye(2) / 2), {}, "target is not pure"),
        (([1, 0], [1, 0, 0, 0]), {}, "1 qubit.*target 2"),
        (({"Z": 1}, [1, 0]), {}, "unknown"),
        ((ghz_t(2),), {"qubits": [0]}, "without noise is not pure"),
    ],
)
def test_what_has_no_infidelity_is_refused(arguments, options, cause):
    with pytest.raises(qm.InputError, match=cause):
        qm.infidelity(*arguments, **options)
