"""Shots on Aer are of the very state that an exact call means, noise and twirl included."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, TGate
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import DensityMatrix, Kraus, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_aer.noise import NoiseModel, PauliLindbladError, amplitude_damping_error
from qiskit_ibm_runtime import SamplerV2

from qiskit_magic import InputError, MagicWarning, collect_measurements, estimate_magic
from qiskit_magic.execution.runner_copy import variant
from tests.execution.doubles import Scripted, averages, depolarizing, distance, ghz_t, manila

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

RUNNERS = {
    "backend": lambda backend: backend,
    "aer": lambda backend: aer.SamplerV2.from_backend(backend),
    "aer estimator": lambda backend: aer.EstimatorV2.from_backend(backend),
    "wrapped": lambda backend: BackendSamplerV2(backend=backend),
    "wrapped estimator": lambda backend: BackendEstimatorV2(backend=backend),
    "runtime": SamplerV2,
}


def values(circuit, model, name="backend", **options):
    runner = RUNNERS[name](AerSimulator(noise_model=model, seed_simulator=1))
    return averages(collect_measurements(circuit, runner, shots=4000, **options))


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("kind", ["unitary", "standard", "custom"])
def test_a_labelled_gate_keeps_its_noise(kind, nested):
    inner, custom = QuantumCircuit(1), QuantumCircuit(1)
    custom.t(0)
    inner.h(0)
    if kind == "unitary":
        inner.unitary(TGate().to_matrix(), [0], label="slow")
    else:
        inner.append(
            TGate(label="slow") if kind == "standard" else custom.to_gate(label="slow"), [0]
        )
    circuit = QuantumCircuit(1)
    circuit.append(inner.to_instruction(), [0])
    found = values(circuit if nested else inner, depolarizing(0.4, ["slow"]))
    assert found["Y"] == pytest.approx(0.6 / np.sqrt(2), abs=0.05)


def test_a_label_that_a_device_cannot_keep_is_warned_of():
    circuit = QuantumCircuit(1)
    circuit.unitary(TGate().to_matrix(), [0], label="slow")
    runner = AerSimulator(noise_model=depolarizing(0.4, ["slow"]))
    with pytest.raises(MagicWarning, match="labelled 'slow'"):
        collect_measurements(circuit, runner, backend=manila())


@pytest.mark.parametrize("name", ["backend", "aer", "wrapped", "runtime"])
@pytest.mark.parametrize("gates", [["rz", "sx"], ["h", "u", "x", "sdg"]])
def test_basis_changes_pick_up_no_noise(gates, name):
    model, circuit = NoiseModel([*gates, "cx"]), QuantumCircuit(1)
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.3), gates)
    circuit.sx(0) if "sx" in gates else circuit.h(0)
    runner = RUNNERS[name](AerSimulator(noise_model=model, seed_simulator=1))
    state = DensityMatrix(circuit).evolve(amplitude_damping_error(0.3).to_quantumchannel())
    assert distance(collect_measurements(circuit, runner, shots=4000), state) < 0.06


def test_a_measurement_that_ends_a_subcircuit_or_a_branch_is_final():
    inner = QuantumCircuit(1, 1).compose(ghz_t(1))
    branch = inner.copy()
    inner.measure(0, 0)
    outer = QuantumCircuit(1, 1)
    outer.append(inner, [0], [0])
    with branch.if_test((0, 0)):
        branch.measure(0, 0)
    for circuit in (outer, branch):
        data = collect_measurements(circuit, AerSimulator(seed_simulator=1), shots=1000)
        assert distance(data, ghz_t(1)) < 0.13


def test_an_evolution_gate_is_its_product_formula():
    gate, circuit = PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 0.7), QuantumCircuit(1)
    circuit.append(gate, [0])
    with pytest.warns(MagicWarning, match="Trotter"):
        data = collect_measurements(circuit, StatevectorSampler(seed=1), shots=1000)
    assert distance(data, gate.definition) < 0.13


def test_a_pauli_lindblad_error_on_three_qubits():
    def model(rate):
        made = NoiseModel()
        made.add_all_qubit_quantum_error(PauliLindbladError(["XXX"], [rate]), "ccx")
        return made

    circuit, options = QuantumCircuit(3), {"paulis": "IIZ", "shots": 4000}
    circuit.ccx(0, 1, 2)
    runner = AerSimulator(noise_model=model(0.3), seed_simulator=1)
    data = collect_measurements(circuit, runner, **options)
    assert averages(data)["IIZ"] == pytest.approx(np.exp(-0.6), abs=0.05)
    with pytest.raises(InputError, match="it ran on"):
        collect_measurements(circuit, AerSimulator(noise_model=model(0.2)), resume=data, **options)


@pytest.mark.parametrize("name", RUNNERS)
def test_twirl_replaces_the_models_channels_on_a_copy(name):
    model, circuit = NoiseModel(), QuantumCircuit(1)
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.4), "id")
    circuit.id(0)
    runner = RUNNERS[name](AerSimulator(noise_model=model, seed_simulator=1))
    twirled, plain = (
        collect_measurements(circuit, runner, shots=4000, paulis="Z", twirl=twirl)
        for twirl in (True, False)
    )
    assert averages(twirled)["Z"] == pytest.approx(0.6, abs=0.05)
    assert averages(plain)["Z"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("as_kraus", [False, True])
def test_twirl_reaches_channels_in_the_circuit_and_is_named(as_kraus):
    circuit, error = QuantumCircuit(1), amplitude_damping_error(0.4)
    circuit.append(Kraus(error.to_quantumchannel()) if as_kraus else error, [0])
    runner, options = AerSimulator(seed_simulator=1), {"shots": 2000, "paulis": "Z"}
    result = estimate_magic(circuit, runner, twirl=True, **options)
    assert averages(result.measurements)["Z"] == pytest.approx(0.6, abs=0.06)
    assert "Pauli twirl" in " ".join(str(result).split())
    with pytest.raises(InputError, match="it had twirl=True"):
        collect_measurements(circuit, runner, resume=result.measurements, **options)


def test_twirl_is_refused_where_the_noise_is_not_a_model():
    for runner, message in [(manila(), "from_backend"), (Scripted(), "enable_gates")]:
        with pytest.raises(InputError, match=message):
            collect_measurements(ghz_t(), runner, twirl=True)


@pytest.mark.parametrize("name", RUNNERS)
def test_run_options_and_variants_reach_the_simulator(name):
    circuit, model = QuantumCircuit(1), depolarizing(0.5, ["id"])
    circuit.id(0)
    runner, options = RUNNERS[name](AerSimulator(seed_simulator=1)), {"shots": 2000, "paulis": "Z"}
    given = collect_measurements(circuit, runner, run_options={"noise_model": model}, **options)
    one, two, again = (
        averages(collect_measurements(circuit, variant(runner, stream, model), **options))["Z"]
        for stream in (1, 2, 1)
    )
    assert [averages(given)["Z"], one, two] == pytest.approx([0.5] * 3, abs=0.08)
    assert one == again != two
    assert averages(collect_measurements(circuit, runner, **options))["Z"] > 0.9
