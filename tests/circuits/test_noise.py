import warnings
from functools import reduce
from operator import add

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Reset
from qiskit.circuit.library import DiagonalGate, HGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import (
    PTM,
    DensityMatrix,
    Kraus,
    Statevector,
    SuperOp,
    pauli_basis,
    random_quantum_channel,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    PauliError,
    PauliLindbladError,
    QuantumError,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
    pauli_error,
    thermal_relaxation_error,
)
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_magic import InputError, MagicWarning, estimate_magic, pauli_vector
from qiskit_magic.circuits.noise import Noise, twirled_model
from qiskit_magic.circuits.reading import read_circuit
from qiskit_magic.circuits.transfer import Transfers
from tests.circuits import circuit_models as models
from tests.oracles import pauli_values

NAMES = ("rx", "ry", "sx", "t", "cx", "cz")


def channel(rng, width):
    """Weak noise with no symmetry, so that the order of gates and of qubits shows."""
    noise = Kraus(random_quantum_channel(2**width, rank=2, seed=rng)).data
    return Kraus([0.95**0.5 * np.eye(2**width), *(0.05**0.5 * k for k in noise)])


def model_of(**errors):
    model = NoiseModel(basis_gates=list(NAMES))
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(QuantumError(error), name)
    return model


def aer_matrix(circuit, model=None, qubits=None, method="density_matrix", shots=1, seed=1):
    circuit = circuit.copy()
    circuit.save_density_matrix(qubits=qubits)
    simulator = AerSimulator(method=method, noise_model=model, seed_simulator=seed)
    return simulator.run(circuit, shots=shots).result().data()["density_matrix"]


def ghz_t(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.t(0)
    for target in range(1, width):
        circuit.cx(0, target)
    return circuit


@pytest.mark.parametrize("seed", range(6))
def test_gate_noise_agrees_with_aer(seed):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(2, 6))
    model = model_of(rx=channel(rng, 1), cx=channel(rng, 2), reset=channel(rng, 1))
    model.add_quantum_error(QuantumError(channel(rng, 2)), "cx", [1, 0], warnings=False)
    model.add_quantum_error(QuantumError(channel(rng, 1)), "sx", [1])
    circuit = models.add_gates(QuantumCircuit(width), rng, 25, NAMES)
    circuit.reset(0)
    models.add_gates(circuit, rng, 10, NAMES)
    qubits = models.some_qubits(rng, width)
    found = pauli_vector(circuit, qubits=qubits, noise_model=model)
    assert_allclose(found.values, pauli_values(aer_matrix(circuit, model, qubits)), atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_noisy_dynamic_circuits_with_readout_errors(seed):
    rng = np.random.default_rng(seed)
    errors = {name: channel(rng, 1) for name in ("sx", "measure", "reset")}
    errors["cx"], readout = channel(rng, 2), np.array([[0.9, 0.1], [0.25, 0.75]])
    model = model_of(**errors)
    model.add_all_qubit_readout_error(ReadoutError(readout))
    circuit, qubits = models.dynamic(rng, 3, NAMES), models.some_qubits(rng, 3)
    wanted = models.values_on(models.average_matrix(circuit, errors, readout), qubits)
    assert_allclose(pauli_vector(circuit, qubits=qubits, noise_model=model).values, wanted, 0, 1e-9)


def test_aer_samples_one_branch_and_its_mean_is_our_state():
    model = model_of(measure=amplitude_damping_error(0.3), reset=depolarizing_error(0.2, 1))
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.3, 0.7]])
    circuit = QuantumCircuit(2, 1)
    circuit.sx(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.ry(2.0, 1)
        circuit.reset(0)
    circuit.sx(0)
    ours = pauli_vector(circuit, noise_model=model).values
    assert np.abs(pauli_values(aer_matrix(circuit, model)) - ours).max() > 0.2
    assert_allclose(pauli_values(aer_matrix(circuit, model, shots=8000)), ours, atol=0.04)


def test_an_aer_trajectory_is_pure_and_our_state_is_not():
    model, circuit = model_of(sx=depolarizing_error(0.5, 1)), QuantumCircuit(1)
    circuit.sx(0)
    assert aer_matrix(circuit, model, method="automatic").purity() == pytest.approx(1)
    assert pauli_vector(circuit, noise_model=model)["Y"] == pytest.approx(-0.5)


def test_final_measurements_and_their_noise_are_ignored():
    model = model_of(cx=depolarizing_error(0.1, 2), measure=depolarizing_error(0.5, 1))
    circuit = ghz_t(2)
    measured = circuit.measure_all(inplace=False)
    with pytest.raises(QiskitError):
        DensityMatrix(measured)
    assert pauli_vector(measured, noise_model=model) == pauli_vector(circuit, noise_model=model)


def test_aer_skips_gates_that_the_model_does_not_name_and_we_translate_them():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.2, 1), "sx")
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rzz(0.4, 0, 1)
    assert aer_matrix(circuit, model).purity() == pytest.approx(1)
    native = transpile(circuit, basis_gates=model.basis_gates, optimization_level=0)
    wanted = aer_matrix(native, model)
    assert wanted.purity().real < 0.7
    assert_allclose(pauli_vector(circuit, noise_model=model).values, pauli_values(wanted), 0, 1e-10)


def test_gates_that_cancel_keep_their_noise():
    model = model_of(cx=depolarizing_error(0.1, 2), id=depolarizing_error(0.2, 1))
    circuit = QuantumCircuit(2)
    circuit.cx([0, 0], [1, 1])
    circuit.id(0)
    assert pauli_vector(circuit, noise_model=model)["IZ"] == pytest.approx(0.9 * 0.9 * 0.8)


def test_noise_reaches_the_gates_inside_a_custom_gate():
    model, outer = model_of(cx=depolarizing_error(0.1, 2)), QuantumCircuit(2)
    outer.append(ghz_t(2).to_gate(label="prepare"), [0, 1])
    assert pauli_vector(outer, noise_model=model)["ZZ"] == pytest.approx(0.9)


@pytest.fixture(scope="module")
def device():
    backend = FakeManilaV2()
    return backend, NoiseModel.from_backend(backend)


@pytest.mark.parametrize("scheduling", [None, "alap", "asap"])
def test_a_device_with_a_layout_and_idle_relaxation(device, scheduling):
    backend, model = device
    routed = transpile(
        ghz_t(3), backend, initial_layout=[3, 0, 2], scheduling_method=scheduling, seed_transpiler=1
    )
    assert ("delay" in routed.count_ops()) == bool(scheduling)
    wanted = aer_matrix(routed, model, routed.layout.final_index_layout())
    with warnings.catch_warnings(action="error", category=MagicWarning):
        assert_allclose(
            pauli_vector(routed, noise_model=model).values, pauli_values(wanted), 0, 1e-7
        )


def test_an_uncoupled_pair_gets_a_warning(device):
    with pytest.warns(MagicWarning, match=r"no error for cx on \(0, 2\)"):
        pauli_vector(ghz_t(3), noise_model=device[1])


@pytest.mark.parametrize("model", [NoiseModel(), model_of(cz=depolarizing_error(0.1, 2))])
def test_a_model_that_touches_no_gate_gets_a_warning(model):
    with pytest.warns(MagicWarning, match="touched no gate") as caught:
        found = pauli_vector(ghz_t(2), noise_model=model)
    assert caught[0].filename == __file__
    assert_allclose(found.values, pauli_values(Statevector(ghz_t(2))), atol=1e-12)


def test_labels_select_errors_as_in_aer():
    model = model_of(h=depolarizing_error(0.1, 1), slow=depolarizing_error(0.3, 1))
    circuit = QuantumCircuit(3)
    for qubit, label in enumerate([None, "slow", "other"]):
        circuit.append(HGate(label=label), [qubit])
    with pytest.warns(MagicWarning, match="labelled 'other'"):
        found = pauli_vector(circuit, noise_model=model)
    assert_allclose(found.values, pauli_values(aer_matrix(circuit, model)), atol=1e-10)


def test_errors_placed_in_the_circuit():
    circuit = ghz_t(2)
    circuit.append(amplitude_damping_error(0.2).tensor(depolarizing_error(0.1, 1)), [1, 0])
    circuit.append(depolarizing_error(0.1, 1).to_instruction(), [0])
    assert_allclose(pauli_vector(circuit).values, pauli_values(aer_matrix(circuit)), atol=1e-10)


def test_noise_needs_a_model_and_a_circuit():
    with pytest.raises(InputError, match="must be an Aer NoiseModel"):
        pauli_vector(ghz_t(2), noise_model=depolarizing_error(0.1, 1))
    with pytest.raises(InputError, match="Statevector has none"):
        pauli_vector(Statevector.from_label("0"), noise_model=NoiseModel())


def test_a_label_selects_the_error_of_a_gate_but_not_of_a_reset():
    model = model_of(slow=depolarizing_error(0.3, 1), reset=depolarizing_error(0.1, 1))
    circuit = QuantumCircuit(2)
    circuit.append(HGate(label="slow"), [0])
    circuit.append(Reset(label="slow"), [1])
    found = pauli_vector(circuit, noise_model=model)
    assert_allclose(found.values, pauli_values(aer_matrix(circuit, model)), atol=1e-10)


def test_labelled_gates_keep_their_noise_on_the_way_to_aer():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.4), "slow")
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "sx")
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.unitary(np.diag([1, 1j**0.5]), [0], label="slow")
    circuit.append(ghz_t(1).to_gate(label="slow"), [1])
    circuit.append(DiagonalGate([1, 1j]), [1])
    circuit.append(HGate(label="slow"), [0])
    impostor = ghz_t(2).to_gate()
    impostor.name = "cx"
    circuit.append(impostor, [0, 1])
    sent = Noise(model).translate(circuit, {"sx", "rz", "cx", "unitary", "diagonal"})
    wanted = pauli_vector(circuit, noise_model=model).values
    assert_allclose(pauli_values(aer_matrix(sent, model)), wanted, atol=1e-10)


def test_shots_have_the_noise_of_a_labelled_gate():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.4, 1), "slow")
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.unitary(np.diag([1, 1j**0.5]), [0], label="slow")
    estimate = estimate_magic(
        circuit, AerSimulator(noise_model=model, seed_simulator=1), shots=8000
    )
    assert estimate.averages["X"] == pytest.approx(0.6 * 0.5**0.5, abs=0.04)
    assert not estimate.is_magic


def test_an_edited_error_is_not_taken_for_the_old_one_of_its_id():
    model = NoiseModel(["h", "t"])
    model.add_all_qubit_quantum_error(pauli_error([("I", 0.99), ("Z", 0.01)]), "t")
    error = model._default_quantum_errors["t"]
    for chance in (0.01, 0.1, 0.3):
        error._probs = [1 - chance, chance]
        found = pauli_vector(ghz_t(1), noise_model=model)
        assert found["X"] == pytest.approx((1 - 2 * chance) * 0.5**0.5)


def errors_of_every_kind():
    relaxation = thermal_relaxation_error(50, 40, 10, 0.1)
    return [
        depolarizing_error(0.1, 2).compose(relaxation.tensor(thermal_relaxation_error(50, 70, 10))),
        coherent_unitary_error(random_unitary(4, seed=1)).compose(
            amplitude_damping_error(0.2), [1]
        ),
        pauli_error([("XI", 0.1), ("YZ", 0.2), ("II", 0.7)]),
        PauliError(["XI", "YZ", "II"], [0.1, 0.2, 0.7]),
        PauliLindbladError(["XI", "YZ"], [0.1, 0.2]),
    ]


@pytest.mark.parametrize("error", errors_of_every_kind())
def test_transfer_matrices_and_twirls_against_qiskits_own(error):
    whole = error.to_quantumchannel()
    assert_allclose(Transfers().matrix(error), PTM(whole).data.real, atol=1e-12)
    paulis = [SuperOp(pauli) for pauli in pauli_basis(2)]
    twirled = reduce(add, (pauli.compose(whole).compose(pauli) for pauli in paulis)) / 16
    model, circuit = NoiseModel(["h", "t"]), ghz_t(2)
    model.add_all_qubit_quantum_error(error, "cx")
    wanted = pauli_values(DensityMatrix(circuit).evolve(twirled))
    assert_allclose(pauli_vector(circuit, noise_model=model, twirl=True).values, wanted, atol=1e-12)
    for_shots = twirled_model(model)
    assert_allclose(pauli_values(aer_matrix(circuit, for_shots)), wanted, atol=1e-9)
    assert model._default_quantum_errors["cx"] is error


def test_a_wide_lindblad_error_is_split_into_small_channels():
    labels = ["XIII", "IYZI", "IZXI", "ZIIY", "XYZI", "YYXZ", "IIII"]
    error = PauliLindbladError(labels, np.linspace(0.02, 0.1, 7))
    circuit = models.add_gates(QuantumCircuit(4), np.random.default_rng(0), 20, NAMES)
    wanted = DensityMatrix(circuit).evolve(error.to_quantumchannel(), [2, 0, 3, 1])
    circuit.append(error, [2, 0, 3, 1])
    assert_allclose(pauli_vector(circuit).values, pauli_values(wanted), atol=1e-12)

    wide = QuantumCircuit(60)
    wide.h(range(60))
    chain = ["I" * (58 - i) + "ZZ" + "I" * i for i in range(59)]
    wide.append(PauliLindbladError(chain, [0.01] * 59), range(60))
    assert pauli_vector(wide, qubits=[30])["X"] == pytest.approx(np.exp(-0.04))
    assert len(read_circuit(wide, qubits=[58]).wires) <= 4


def test_a_noise_step_knows_its_gate_qubits_layer_and_instruction():
    inner = QuantumCircuit(2)
    inner.cx(1, 0)
    circuit = QuantumCircuit(3)
    circuit.sx([0, 1])
    circuit.append(inner.to_gate(), [0, 2])
    damping = amplitude_damping_error(0.1).to_instruction()
    damping.label = "decay"
    circuit.append(damping, [1])
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "sx")
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    reading = read_circuit(circuit, noise_model=model)
    assert [step.origin for step in reading.steps if step.origin] == [
        ("sx", (0,), 0),
        ("sx", (1,), 1),
        ("cx", (2, 0), 2),
        ("decay", (1,), 3),
    ]
    assert reading.layer_numbers() == {0: 1, 1: 1, 2: 2, 3: 2}
