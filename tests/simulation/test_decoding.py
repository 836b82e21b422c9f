import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_clifford
from qiskit_aer.noise import NoiseModel, amplitude_damping_error

import qiskit_magic as qm
from qiskit_magic.circuits.reading import read_circuit
from qiskit_magic.simulation.decoding import with_decoding
from qiskit_magic.simulation.density_matrix import average_state
from tests.circuits import circuit_models as models
from tests.simulation import wide_circuits as wide


@pytest.mark.parametrize("seed", range(4))
def test_decoding_steps_give_the_logical_state(seed):
    rng = np.random.default_rng(seed)
    circuit = models.add_gates(QuantumCircuit(4), rng, 20, ["u", "cx"])
    clifford, k = random_clifford(3, seed=rng), 1 + seed % 2
    zs, xs = clifford.to_labels(mode="S"), clifford.to_labels(mode="D")
    code = qm.StabilizerCode(zs[k:], xs[:k], zs[:k])
    matrix = wide.selected_state(wide.aer_state(circuit), {1: 1}, [3, 0, 2])
    circuit.measure_all()
    reading = read_circuit(circuit, qubits=[3, 0, 2], postselect={1: 1})
    values = average_state(*with_decoding(reading.steps, reading.kept, code.frame), lambda: None)
    assert_allclose(values, wide.logical_values(matrix, code), atol=1e-12)


def test_a_wide_code_under_amplitude_damping():
    width, gamma = 30, 0.01
    noise = NoiseModel(["h", "t", "cx"])
    noise.add_all_qubit_quantum_error(amplitude_damping_error(gamma), "id")
    circuit = wide.ghz_t(width)
    circuit.id(range(width))
    # |1...1> passes if no qubit decays, or all do. Only the first keeps its phase.
    ones = (1 - gamma) ** width
    acceptance = (1 + ones + gamma**width) / 2
    scale = (2**0.5 * ones**0.5 + (1 - ones + gamma**width) / 2) / acceptance
    logical = qm.magic_monotone(circuit, noise_model=noise, code=wide.repetition_code(width))
    assert (logical.acceptance, logical.value) == pytest.approx((acceptance, scale))
    whole = qm.magic_monotone(circuit, noise_model=noise, verdict_only=True)
    assert whole.is_magic
    assert whole.verify()
    whole = qm.magic_monotone(whole.state, time_limit=600)
    assert whole.lower == pytest.approx(1 + 2 ** (width - 1) * acceptance * (scale - 1))
