import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Measure
from qiskit.circuit.library import CXGate, SGate, TGate
from qiskit.quantum_info import Choi, Kraus, Operator, SuperOp, random_quantum_channel
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import (
    NoiseModel,
    PauliLindbladError,
    amplitude_damping_error,
    depolarizing_error,
    pauli_error,
)

from qiskit_magic import InputError, LimitError, MagicWarning, magic_monotone, noise_threshold
from qiskit_magic.states.channels import choi_state
from tests.circuits.circuit_models import add_gates

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


def qiskits(channel):
    return pytest.approx(Choi(channel).data / 2**channel.num_qubits, abs=1e-8)


def model(error, names):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(error, names)
    return noise


@pytest.mark.parametrize("seed", range(3))
def test_it_is_qiskits_choi_matrix(seed):
    channel = random_quantum_channel(4, seed=seed)
    circuit = add_gates(QuantumCircuit(2), np.random.default_rng(seed), 8)
    assert choi_state(channel).data == qiskits(channel)
    for form in (circuit, circuit.to_gate(), Operator(circuit), Operator(circuit).data):
        assert choi_state(form).data == qiskits(circuit)


def test_aers_errors_and_their_twirls():
    damping = amplitude_damping_error(0.36)
    for error in (damping, PauliLindbladError(["XZ", "YI"], [0.1, 0.2])):
        assert choi_state(error).data == qiskits(error.to_quantumchannel())
    twirled = pauli_error([("I", 0.81), ("X", 0.09), ("Y", 0.09), ("Z", 0.01)])
    assert choi_state(damping, twirl=True).data == qiskits(twirled.to_quantumchannel())


def test_the_gate_has_its_noise_and_the_bell_pairs_have_none():
    error = amplitude_damping_error(0.3).tensor(depolarizing_error(0.1, 1))
    noise = model(error, "cx")
    noise.add_all_qubit_quantum_error(depolarizing_error(0.5, 1), "h")
    expected = SuperOp(CXGate()).compose(error.to_quantumchannel())
    assert choi_state(CXGate(), noise_model=noise).data == qiskits(expected)


@pytest.mark.parametrize("coupling", [None, CouplingMap.from_line(9)])
def test_a_transpiled_circuit_acts_on_its_original_qubits(coupling):
    circuit = add_gates(QuantumCircuit(3), np.random.default_rng(1), 9, ["cx", "ry", "t", "swap"])
    circuit.swap(0, 2)
    placed = transpile(
        circuit,
        coupling_map=coupling,
        initial_layout=[5, 2, 3] if coupling else None,
        basis_gates=["cx", "u"],
        seed_transpiler=1,
    )
    assert choi_state(placed).data == qiskits(circuit)


def test_gate_teleportation_and_measurement_are_channels():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(1, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.s(1)
    assert choi_state(circuit, qubits=[1]).data == qiskits(TGate())
    assert choi_state(Measure()).data == pytest.approx(np.diag([0.5, 0, 0, 0.5]))


def test_the_noise_at_which_a_t_gate_loses_its_magic():
    # Both are known in closed form: the noisy gate becomes a mixture of Clifford gates there.
    assert magic_monotone(choi_state(SGate())).is_magic is False
    found = noise_threshold(TGate(), depolarized, between=(0.1, 1))
    assert found.value == pytest.approx((6 - 2 * np.sqrt(2)) / 7, abs=2e-4)
    assert noise_threshold(TGate(), "depolarizing").value == pytest.approx(found.value, abs=2e-4)
    dephased = noise_threshold(TGate(), "dephasing", between=(0, 0.5))
    assert dephased.value == pytest.approx((1 - np.sqrt(0.5)) / 2, abs=2e-4)


def depolarized(strength):
    return model(depolarizing_error(strength, 1), "t")


@pytest.mark.parametrize(
    ("operation", "options", "cause"),
    [
        (Kraus([np.eye(2) / 2]), {}, "does not preserve the trace"),
        (Kraus([np.eye(3)]), {}, "as many qubits"),
        (np.eye(2) / 2, {}, "no gate, unitary matrix"),
        ("t", {}, "no gate, unitary matrix"),
        (TGate, {}, r"write TGate\(\)"),
        (Kraus([np.eye(2)]), {"noise_model": NoiseModel()}, "noise_model applies to gates"),
    ],
)
def test_what_is_no_channel_is_refused(operation, options, cause):
    with pytest.raises(InputError, match=cause):
        choi_state(operation, **options)


def test_seven_qubits_are_too_many():
    with pytest.raises(LimitError, match="qubits="):
        choi_state(QuantumCircuit(7))


def test_a_heralded_gate_is_selected_or_said_to_be_averaged():
    injection = QuantumCircuit(2, 1)
    injection.h(1)
    injection.t(1)
    injection.cx(0, 1)
    injection.measure(1, 0)
    assert choi_state(injection, postselect={0: 0}) == choi_state(TGate())
    with pytest.warns(MagicWarning, match="averaged over a measurement.*postselect="):
        assert not magic_monotone(choi_state(injection, qubits=[0])).is_magic
