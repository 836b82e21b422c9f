from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Kraus, random_quantum_channel
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    ReadoutError,
    depolarizing_error,
    thermal_relaxation_error,
)

from qiskit_magic import PauliVector, magic_monotone
from qiskit_magic.circuits.reading import read_circuit
from qiskit_magic.simulation.contraction.plan import plan_contraction
from qiskit_magic.simulation.density_matrix import average_state
from tests.circuits.circuit_models import (
    add_composites,
    add_gates,
    average_matrix,
    dynamic,
    some_qubits,
    values_on,
)
from tests.oracles import pauli_values
from tests.simulation.wide_circuits import ising_chain

NAMES = ["rx", "rz", "sx", "t", "cx", "cz", "rzz", "swap"]


def cone(circuit, kept, noise=None, **options):
    return read_circuit(circuit, qubits=kept, noise_model=noise, warn=False, **options).steps


def contracted(circuit, kept, noise=None, **limits):
    return plan_contraction(cone(circuit, kept, noise), kept, **limits).run()


def model(errors, readout=None):
    noise = NoiseModel(basis_gates=NAMES)
    for name, error in errors.items():
        noise.add_all_qubit_quantum_error(error, name)
    if readout is not None:
        noise.add_all_qubit_readout_error(ReadoutError(readout))
    return noise


def random_errors(rng):
    relaxation = thermal_relaxation_error(1, 0.7, 0.1)
    return {
        "sx": relaxation,
        "cx": QuantumError(Kraus(random_quantum_channel(4, rank=2, seed=int(rng.integers(99))))),
        "cz": relaxation.tensor(thermal_relaxation_error(1, 1.5, 0.3)),
        "rzz": depolarizing_error(0.05, 2),
    }


ISING_NOISE = model({"rzz": depolarizing_error(0.01, 2)})


@pytest.mark.parametrize("seed", range(8))
def test_any_noise_agrees_with_aer_and_with_the_density_matrix(seed):
    rng = np.random.default_rng(seed)
    circuit, noise = QuantumCircuit(6), model(random_errors(rng))
    for _ in range(3):
        add_gates(circuit, rng, 15, NAMES).reset(int(rng.integers(6)))
    kept = some_qubits(rng, 6, 4)
    steps = cone(add_gates(circuit, rng, 15, NAMES), kept, noise)
    values = plan_contraction(steps, kept).run()
    assert values == pytest.approx(average_state(steps, kept, lambda: None), abs=1e-11)
    circuit.save_density_matrix(kept)
    result = AerSimulator(method="density_matrix", noise_model=noise).run(circuit).result()
    assert values == pytest.approx(pauli_values(result.data()["density_matrix"]), abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_every_kind_of_gate_is_contracted(seed):
    rng = np.random.default_rng(seed)
    circuit = add_composites(add_gates(QuantumCircuit(5), rng, 12), rng)
    kept = some_qubits(rng, 5)
    assert contracted(circuit, kept) == pytest.approx(values_on(average_matrix(circuit), kept))


@pytest.mark.parametrize("seed", range(8))
def test_measurements_and_nested_conditions_are_averaged(seed):
    rng = np.random.default_rng(seed)
    circuit, errors = dynamic(rng, 3, NAMES), random_errors(rng)
    errors = {"cx": errors["cx"], "measure": errors["sx"]}
    readout, kept = np.array([[0.9, 0.1], [0.3, 0.7]]), some_qubits(rng, 3)
    channels = {name: error.to_quantumchannel() for name, error in errors.items()}
    expected = values_on(average_matrix(circuit, channels, readout), kept)
    assert contracted(circuit, kept, model(errors, readout)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_a_selection_leaves_the_accepted_part(seed):
    rng = np.random.default_rng(seed)
    circuit = add_gates(QuantumCircuit(4, 2), rng, 40, NAMES)
    outcome = int(rng.integers(4))
    projector = np.diag(np.arange(4) == outcome).astype(float)
    part = average_matrix(circuit).evolve(projector, [3, 0])
    circuit.measure([3, 0], [0, 1])
    values = plan_contraction(cone(circuit, [2, 1], postselect={"c": outcome}), [2, 1]).run()
    assert values[0] == pytest.approx(part.trace().real)
    assert values / values[0] == pytest.approx(values_on(part / part.trace(), [2, 1]))


@pytest.mark.parametrize("negated", [False, True])
def test_a_correction_by_the_parity_of_thirty_bits(negated):
    # Measuring all but one qubit of GHZ-T along X leaves the T state, up to Z for odd parity.
    circuit = QuantumCircuit(31, 30)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(range(30), range(1, 31))
    circuit.h(range(30))
    circuit.measure(range(30), range(30))
    parity = reduce(expr.bit_xor, circuit.clbits)
    with circuit.if_test(expr.logic_not(parity) if negated else parity):
        circuit.z(30)
    root = np.sqrt(0.5) * (-1) ** negated
    assert contracted(circuit, [30]) == pytest.approx([1, root, root, 0])


def test_stored_values_are_read_by_later_conditions():
    circuit = QuantumCircuit(3, 2)
    circuit.ry(0.7, 0)
    circuit.ry(1.9, 1)
    circuit.measure([0, 1], [0, 1])
    number = circuit.add_var("number", expr.bit_xor(circuit.cregs[0], 1))
    with circuit.if_test((0, 1)):
        circuit.store(number, expr.shift_right(number, 1))
    with circuit.if_test(expr.equal(number, 1)):
        circuit.x(2)
    # The number is 1 after the outcomes 00 and 11.
    chance = (np.cos(0.35) * np.cos(0.95)) ** 2 + (np.sin(0.35) * np.sin(0.95)) ** 2
    assert contracted(circuit, [2]) == pytest.approx([1, 0, 0, 1 - 2 * chance])


@pytest.mark.parametrize(
    ("width", "steps", "kept", "monotone"),
    [(9, 5, [3, 4], 1.544898), (50, 6, [24, 25], 1.503399), (50, 8, [24, 25], 1.224064)],
)
def test_the_middle_of_a_noisy_ising_chain_has_its_reference_value(width, steps, kept, monotone):
    values = contracted(ising_chain(width, steps), kept, ISING_NOISE)
    assert magic_monotone(PauliVector(values)).value == pytest.approx(monotone, abs=2e-6)


def test_slices_fit_the_memory_and_change_nothing():
    steps = cone(ising_chain(30, 7), [14, 15], ISING_NOISE)
    whole = plan_contraction(steps, [14, 15])
    sliced = plan_contraction(steps, [14, 15], max_bytes=whole.peak_bytes // 3)
    assert sliced.peak_bytes <= whole.peak_bytes // 3
    assert sliced.run() == pytest.approx(whole.run(), abs=1e-12)
    assert plan_contraction(steps, [14, 15]).seconds == whole.seconds
    assert plan_contraction(steps, [14, 15], max_bytes=1000, max_seconds=1) is None


def test_a_tick_stops_the_contraction():
    def tick():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        plan_contraction(cone(ising_chain(20, 5), [9], ISING_NOISE), [9]).run(tick)


def test_deep_circuits_and_while_loops_are_declined():
    assert plan_contraction(cone(ising_chain(50, 20), [24, 25], ISING_NOISE), [24, 25]) is None
    circuit = QuantumCircuit(1, 1)
    with circuit.while_loop((0, 0)):
        circuit.h(0)
        circuit.measure(0, 0)
    assert plan_contraction(cone(circuit, [0]), [0]) is None
