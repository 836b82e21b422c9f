import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import TGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qiskit_magic as qm
from tests.execution.doubles import depolarizing, ghz_t, lopsided, manila

ROOT = np.sqrt(2)
MODEL = depolarizing(0.04, "t")

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


def shrunk(strength):
    return 0.96 ** int(strength) * (1 - 0.04 * (strength % 1))


def test_each_channel_acts_a_whole_number_of_times_and_once_more_by_chance():
    strengths = [0, 0.5, 1, 2.25, 7]
    inside = ghz_t(1)
    inside.append(depolarizing_error(0.04, 1), [0])
    for state, noise in [(ghz_t(1), MODEL), (inside, "circuit")]:
        study = qm.sweep_noise(state, strengths, noise, quantities=["monotone", "infidelity"])
        assert study["monotone"] == pytest.approx([ROOT * shrunk(s) for s in strengths])
        assert study["infidelity"] == pytest.approx([(1 - shrunk(s)) / 2 for s in strengths])
    gate = qm.sweep_noise(TGate(), [2], MODEL)["monotone"]
    assert gate == pytest.approx(qm.sweep_noise(TGate(), [1 - 0.96**2], "depolarizing")["monotone"])


def test_a_strength_of_one_is_the_device_and_zero_is_the_noiseless_circuit():
    device, model = manila(), NoiseModel.from_backend(manila())
    placed = transpile(lopsided(), device, initial_layout=[3, 2], seed_transpiler=1)
    expected = [qm.magic_monotone(placed, noise_model=each).value for each in (None, model)]
    for noise in (device, model):
        assert qm.sweep_noise(placed, [0, 1], noise)["monotone"] == pytest.approx(expected, 1e-5)


def test_every_study_takes_a_backend():
    device, circuit = manila(), lopsided()
    noisy = pytest.approx(qm.magic_monotone(circuit, backend=device).value, 1e-5)
    assert noisy != qm.magic_monotone(circuit).value
    assert qm.sweep_noise(circuit, [1], device)["monotone"][0] == noisy
    assert qm.sweep_noise(circuit, [0], "dephasing", backend=device)["monotone"][0] == noisy
    assert qm.sweep_parameter(lambda _: circuit, [0], backend=device)["monotone"][0] == noisy
    assert qm.magic_by_layer(circuit, backend=device)["monotone"][-1] == noisy
    assert qm.magic_map(circuit, backend=device)["monotone"][-1] == noisy
    assert 1 / (1 - qm.noise_threshold(circuit, backend=device).value) == noisy


def test_how_many_times_the_noise_magic_survives():
    threshold = qm.noise_threshold(ghz_t(1), MODEL)
    exact = 8 + (1 - 1 / (ROOT * 0.96**8)) / 0.04
    assert threshold.lower <= exact <= threshold.upper < exact + 1e-3
    assert f"{threshold:.1f}" == "8.5"
    assert repr(threshold).startswith("Magic survives 8.49")
    assert qm.noise_threshold(ghz_t(1), MODEL, between=(0, 3)).upper == np.inf


def test_scaled_noise_from_shots():
    options = {"runner": AerSimulator(seed_simulator=1), "shots": 4000, "resamples": 200}
    for noise, strengths in [(MODEL, [0, 5.5]), (manila(), [0.5])]:
        exact = qm.sweep_noise(ghz_t(1), strengths, noise)["monotone"]
        study = qm.sweep_noise(ghz_t(1), strengths, noise, mitigate=True, **options)
        assert study["monotone"] == pytest.approx(exact, abs=0.06)


def test_scaled_noise_that_cannot_be_meant():
    with pytest.raises(qm.InputError, match="at least 0"):
        qm.sweep_noise(ghz_t(1), [-1], MODEL)
    with pytest.raises(qm.InputError, match="needs the gates of a QuantumCircuit"):
        qm.sweep_noise([1, 0], [1], MODEL)
    with pytest.raises(qm.InputError, match="noise='circuit'"):
        qm.sweep_noise(ghz_t(1), [1], MODEL, backend=manila())
    with pytest.warns(qm.MagicWarning, match="no noise stands in the circuit"):
        qm.sweep_noise(ghz_t(1), [1], "circuit")


def test_a_stim_circuits_error_rate_and_acceptance():
    stim = pytest.importorskip("stim")
    circuit = stim.Circuit(
        "X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    options = {"quantities": "infidelity", "postselect": {"detectors": 0}}
    study = qm.sweep_noise(circuit, [1e-4, 1], "circuit", **options)
    flips = np.array([1e-5, 0.1])
    assert study["acceptance"] == pytest.approx(flips**2 + (1 - flips) ** 2)
    assert study["infidelity"] == pytest.approx(flips**2 / study["acceptance"], rel=1e-3)
    assert "e-10" in repr(study)


def fidelity(state):
    return state.expectation_value(qm.Hyperplane({"X": 0.5 / ROOT, "Y": 0.5 / ROOT}).operator) + 0.5


@pytest.mark.parametrize("noise", ["white", "depolarizing", lambda p: depolarizing(p, "t")])
def test_a_function_of_the_state_and_the_infidelity_stand_beside_the_magic(noise):
    study = qm.sweep_noise(
        ghz_t(1), [0, 0.2], noise, quantities=[fidelity, "monotone", "infidelity"]
    )
    assert study["fidelity"] == pytest.approx([1, 0.9])
    assert study["infidelity"] == pytest.approx([0, 0.1], abs=1e-12)
    assert study["monotone"] == pytest.approx([ROOT, 0.8 * ROOT])
    assert repr(study).splitlines()[1].split()[:3] == ["strength", "fidelity", "M"]


def test_functions_in_every_study():
    def purity(state):
        return state.purity()

    turned = QuantumCircuit(2)
    turned.ry(Parameter("a"), 0)
    turned.cx(0, 1)
    swept = qm.sweep_parameter(turned, [0, np.pi / 2], quantities=purity, qubits=[1])
    assert swept["purity"] == pytest.approx([1, 0.5])
    assert qm.magic_map(ghz_t(), quantities=[purity])["purity"] == pytest.approx([0.5, 0.5, 1])
    layers = qm.magic_by_layer(ghz_t(1), noise_model=MODEL, quantities=[purity, "infidelity"])
    assert layers["purity"] == pytest.approx([1, 1, (1 + 0.96**2) / 2])
    assert layers["infidelity"] == pytest.approx([0, 0, 0.02], abs=1e-12)
    wide = qm.sweep_noise(ghz_t(20), [0.1], quantities="infidelity")
    assert wide["infidelity"] == pytest.approx(0.1 * (1 - 2.0**-20))


def monotone(state):
    return 1


@pytest.mark.parametrize(
    ("state", "quantities", "cause"),
    [
        (ghz_t(1), [lambda state: 1, lambda state: 2], "'<lambda>' is taken"),
        (ghz_t(1), [monotone], "'monotone' is taken"),
        (ghz_t(1), [lambda state: 1j], "one real number"),
        (ghz_t(1), [lambda state: state.data], "one real number"),
        (ghz_t(20), [fidelity], "fidelity is given a density matrix"),
        ({"X": 0.5}, [fidelity], "unknown"),
    ],
)
def test_a_function_that_gives_no_column_is_refused(state, quantities, cause):
    with pytest.raises(qm.InputError, match=cause):
        qm.sweep_parameter(lambda _: state, [0], quantities=quantities)
