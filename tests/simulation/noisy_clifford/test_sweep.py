"""Selection on parities of measurements, and the sweep for many rotations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit_aer.noise import pauli_error

import qiskit_magic as qm
from qiskit_magic.circuits.reading import read_circuit
from qiskit_magic.errors import NeverAccepted
from qiskit_magic.simulation.contraction.plan import plan_contraction
from qiskit_magic.simulation.density_matrix import average_state
from qiskit_magic.simulation.noisy_clifford.sectors import NoisyClifford
from qiskit_magic.simulation.outcome import Clock, LightCone
from tests.simulation import wide_circuits as wide

TICK = Clock(None)


@pytest.mark.parametrize("seed", range(12))
def test_every_way_selects_on_stored_parities_alike(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4, 7)
    bits = circuit.clbits
    for bit in range(4):
        circuit.compose(wide.noisy_circuit(rng, 4, seed % 4, 0.05), inplace=True)
        circuit.measure(int(rng.integers(4)), bit)
    circuit.store(bits[4], expr.bit_xor(bits[0], bits[2]))
    circuit.store(bits[5], expr.bit_not(expr.bit_xor(bits[4], bits[3])))
    circuit.store(bits[6], expr.bit_xor(bits[5], bits[4]))
    with circuit.if_test(expr.bit_xor(bits[1], bits[5])):
        circuit.s(0)
    selected = {4: 1, 5: 0, 6: 1, 3: 0}  # the last two follow from the first two
    reading = read_circuit(circuit, qubits=[2, 0], postselect=selected)
    wanted = average_state(reading.steps, reading.kept, TICK)
    assert_allclose(plan_contraction(reading.steps, reading.kept).run(), wanted, atol=1e-12)
    plan = NoisyClifford(LightCone(reading.steps, reading.kept), None, TICK)
    found = plan.swept(plan.sweep())
    assert_allclose(found.acceptance * found.state.values(), wanted, atol=1e-12)
    contrary = read_circuit(circuit, qubits=[0], postselect=selected | {6: 0})
    with pytest.raises(NeverAccepted):
        NoisyClifford(LightCone(contrary.steps, [0]), None, TICK)


def repeated_checks(rounds, p):
    """A T state in a repetition code, turned there and back between rounds of checks."""
    circuit = QuantumCircuit(17, rounds * 16).compose(wide.ghz_t(16))
    flip = pauli_error([("I", 1 - p), ("X", p)])
    for number in range(rounds):
        circuit.rz(0.3 * (-1) ** number, [0, 5, 9])
        for qubit in range(16):
            circuit.append(flip, [qubit])
        for qubit in range(15):
            circuit.cx([qubit, qubit + 1], 16)
            circuit.measure(16, number * 16 + qubit)
            circuit.reset(16)
    return circuit


def test_sixty_rotations_between_checks():
    circuit = repeated_checks(20, 0.01)
    result = qm.robustness_of_magic(circuit, postselect={"c": 0}, qubits=range(16))
    assert result.acceptance == pytest.approx(0.99**320, rel=1e-12)
    assert result.value == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize("p", [1e-2, 1e-4, 3e-5])
def test_distillation_keeps_its_digits_down_to_1e_12(p):
    """Bravyi and Kitaev's formula, as a sum over the weights of the Hamming code."""
    columns = {0: 1, 1: 2, 3: 4, 7: 8}
    pairs = [(2, q) for q in (4, 5, 8, 9, 11, 14)]
    pairs += [(c, q) for c, bit in columns.items() for q in range(15) if q + 1 & bit and q != c]
    circuit = QuantumCircuit(15, 14)
    circuit.h([*columns, 2])
    circuit.cx(*zip(*pairs, strict=True))
    for qubit in range(15):
        circuit.tdg(qubit)
        circuit.append(pauli_error([("I", 1 - p), ("Z", p)]), [qubit])
    circuit.cx(*zip(*reversed(pairs), strict=True))
    circuit.h(list(columns))
    circuit.measure([q for q in range(15) if q != 2], range(14))
    counts = {0: 1, 3: 35, 4: 105, 5: 168, 6: 280, 7: 435}
    counts |= {15 - weight: count for weight, count in counts.items()}
    chances = {w: count * p**w * (1 - p) ** (15 - w) for w, count in counts.items()}
    wanted = sum(chance for w, chance in chances.items() if w % 2) / sum(chances.values())
    assert qm.infidelity(circuit, postselect={"c": 0}) == pytest.approx(wanted, rel=1e-9, abs=1e-15)


def test_too_many_noisy_rotations_are_refused_with_the_tool_for_them():
    circuit = QuantumCircuit(45, 44).compose(wide.brickwork(45, 30, 0, rotations=60))
    circuit.measure(range(44), range(44))
    with pytest.raises(qm.LimitError, match=r"rotations are too many.*a sampler is the tool"):
        qm.magic_monotone(circuit, noise_model=wide.depolarizing(0.001), postselect={"c": 0})
