"""Shots of near-Clifford circuits follow the exact distribution of their bits."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, pauli_error
from scipy.stats import chi2_contingency

from qiskit_magic.circuits.lowering import lower
from qiskit_magic.simulation.sampling import reference_bits, sampler
from tests.circuits import circuit_models as models
from tests.simulation import wide_circuits as wide


def dynamic_circuit(rng):
    circuit = QuantumCircuit(4, 5)
    for bit in range(5):
        models.add_gates(circuit, rng, 6, ["h", "s", "cx", "cz", "sx"])
        models.add_gates(circuit, rng, 2, ["t", "rx", "ry"])
        circuit.append(
            pauli_error([("II", 0.8), ("XZ", 0.15), ("IY", 0.05)]), [bit % 4, bit - 4 & 3 ^ 1]
        )
        qubit = int(rng.integers(4))
        circuit.measure(qubit, bit)
        if rng.integers(2):
            circuit.reset(qubit)
        with circuit.if_test(
            expr.bit_xor(circuit.clbits[bit], circuit.clbits[4 - bit // 2])
        ) as other:
            (circuit.x if bit % 2 else circuit.t)(int(rng.integers(4)))
        if bit == 1:
            with other:
                circuit.y(0)
    return circuit


@pytest.mark.parametrize("seed", range(6))
def test_shots_agree_with_aer(seed):
    circuit = dynamic_circuit(np.random.default_rng(seed))
    model = NoiseModel(list(models.GATES))
    model.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.2, 0.8]]))
    model.add_all_qubit_quantum_error(pauli_error([("I", 0.7), ("Y", 0.3)]), "x")
    bits = sampler(circuit, model)(40_000, np.random.default_rng(seed))
    ours = np.bincount(bits @ 2 ** np.arange(5), minlength=32)
    run = AerSimulator(noise_model=model).run(circuit, shots=4_000, seed_simulator=seed)
    counts = run.result().get_counts()
    theirs = [counts.get(f"{value:05b}", 0) for value in range(32)]
    table = np.array([ours, theirs])
    assert chi2_contingency(table[:, table.any(axis=0)]).pvalue > 1e-3


def test_a_wide_circuit_keeps_its_parities():
    circuit = QuantumCircuit(80, 81).compose(wide.ghz_t(80))
    circuit.h(range(80))
    circuit.measure(range(80), range(80))
    circuit.store(circuit.clbits[80], expr.bit_not(expr.bit_xor(*circuit.clbits[:2])))
    bits = sampler(circuit)(20_000, np.random.default_rng(0))
    assert (bits[:, :80].sum(axis=1) % 2).mean() == pytest.approx(np.sin(np.pi / 8) ** 2, abs=0.01)
    assert bits[:, :80].mean(axis=0) == pytest.approx(0.5, abs=0.02)
    assert (bits[:, 80] == 1 ^ bits[:, 0] ^ bits[:, 1]).all()


def test_other_noise_and_many_rotations_are_left_to_another_simulator():
    damped = QuantumCircuit(1, 1)
    damped.append(amplitude_damping_error(0.1), [0])
    assert sampler(damped) is None
    assert sampler(wide.ising_chain(20, 1)) is None


def test_the_reference_run_takes_the_likelier_outcomes():
    circuit = QuantumCircuit(4, 4)
    circuit.h(0)
    circuit.x(1)
    circuit.cx(0, 1)
    circuit.rx(2.0, 2)
    circuit.rx(1.0, 3)
    circuit.append(pauli_error([("X", 1.0)]), [3])
    circuit.measure(range(4), range(4))
    assert reference_bits(lower(circuit), range(4)) == 0b0110
