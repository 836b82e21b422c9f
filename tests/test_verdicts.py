"""No entry point calls a stabilizer state magic, however it was rounded on the way."""

import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import DensityMatrix, Operator, Statevector, random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qiskit_magic as qm
from qiskit_magic import geometry, visualization
from qiskit_magic.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_magic.MagicWarning")

SEEDS = range(3)


def rounded_circuit(seed):
    """Clifford gates, with angles as other programs print them."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(2)
    for _ in range(3):
        circuit.ry(round(np.pi / 2 * rng.choice([1, 3]), 3 + seed % 2), rng.integers(2))
        circuit.rz(round(np.pi / 2 * rng.integers(1, 4), 3 + seed % 2), rng.integers(2))
        circuit.cx(0, 1)
    return circuit


def rounded_states(seed):
    """Stabilizer mixtures on the polytope's surface, beside zeros that magnify their rounding."""
    rng = np.random.default_rng(seed)
    x, y, z = rng.dirichlet(np.ones(3)) + 2e-7
    qubit = np.array([[1 + z, x - 1j * y], [x + 1j * y, 1 - z]]) / 2
    matrix = np.kron(np.diag(np.arange(8) == 0), qubit).astype(np.complex64)
    ket = Statevector(random_clifford(2, seed).to_circuit()).data * np.exp(1j * rng.random())
    ket = np.kron(np.arange(4) == 0, ket + 4e-7 * rng.normal(size=4)).astype(np.complex64)
    return {
        "single matrix": matrix,
        "widened matrix": DensityMatrix(matrix),
        "single ket": ket,
        "widened ket": Statevector(ket),
        "printed values": dict(zip("XYZ", np.ceil(np.array([x, y, z]) * 1e4) / 1e4, strict=True)),
        "single values": qm.PauliVector(qm.pauli_vector(matrix).values.astype(np.float32)),
        "printed angles": rounded_circuit(seed),
    }


def verdicts(*results):
    return [result.is_magic for result in results]


def at_threshold(state, noise):
    found = qm.noise_threshold(state, noise, tol=0.1)
    return [found.at_lower is not None]


def by_title(state):
    title = visualization.plot_summary(qm.magic_monotone(state)).get_suptitle()
    return ["undecided" not in title and "no magic" not in title]


def by_pass(make, key):
    return lambda circuit: verdicts(qm.run_passes(make(), circuit)[key])


def swept(circuit):
    circuit = circuit.copy()
    circuit.rz(Parameter("a"), 0)
    return qm.sweep_parameter(circuit, [0, np.pi])["is_magic"]


def faint_noise():
    noise = NoiseModel(["ry", "rz"])
    noise.add_all_qubit_quantum_error(depolarizing_error(1e-7, 2), "cx")
    return noise


def from_shots(circuit):
    return qm.collect_measurements(circuit, StatevectorSampler(seed=1), shots=200)


def exported(circuit):
    circuits = qm.measurement_circuits(circuit, shots=200)
    result = AerSimulator(seed_simulator=1).run(circuits.circuits, shots=200).result()
    return verdicts(qm.analyze_measurements(qm.read_results(result), seed=1))


ONLY_M = {"quantities": "monotone"}

#: How each public name judges any state.
FOR_STATES = {
    "magic_monotone": lambda s: verdicts(qm.magic_monotone(s), qm.magic_monotone(s, qubits=[0])),
    "magic_witness": lambda s: verdicts(qm.magic_witness(s, verdict_only=True)),
    "magic_witness_y": lambda s: verdicts(qm.magic_witness_y(s, 2, verdict_only=True)),
    "robustness_of_magic": lambda s: verdicts(qm.robustness_of_magic(s, verdict_only=True)),
    "magic_batch": lambda s: verdicts(*qm.magic_batch([s])),
    "pauli_vector": lambda s: verdicts(qm.magic_monotone(qm.pauli_vector(s))),
    "PauliVector": lambda s: verdicts(
        qm.magic_monotone(pickle.loads(pickle.dumps(qm.pauli_vector(s))).marginal([0]))
    ),
    "PreparedState": lambda s: verdicts(qm.magic_monotone(qm.magic_monotone(s).state)),
    "sweep_noise": lambda s: [
        verdict
        for noise in ("white", "dephasing")
        for verdict in qm.sweep_noise(s, [0, 1e-9], noise, **ONLY_M)["is_magic"]
    ],
    "noise_threshold": lambda s: at_threshold(s, "white") + at_threshold(s, "dephasing"),
    "sweep_parameter": lambda s: qm.sweep_parameter(lambda _: s, [0], **ONLY_M)["is_magic"],
    "magic_map": lambda s: qm.magic_map(s, pairs=[], **ONLY_M)["is_magic"],
}

#: How each public name judges a circuit.
FOR_CIRCUITS = {
    "MagicMonotone": by_pass(qm.MagicMonotone, "magic_monotone"),
    "MagicWitness": by_pass(qm.MagicWitness, "magic_witness"),
    "MagicByLayer": lambda c: qm.run_passes(qm.MagicByLayer(), c)["magic_by_layer"]["is_magic"],
    "magic_by_layer": lambda c: qm.magic_by_layer(c, **ONLY_M)["is_magic"],
    "sweep_parameter": swept,
    "noise_budget": lambda c: qm.noise_budget(c, noise_model=faint_noise(), exact=True)["is_magic"],
    "NoiseBudget": lambda c: qm.run_passes(qm.NoiseBudget(noise_model=faint_noise()), c)[
        "noise_budget"
    ]["is_magic"],
    "choi_state": lambda c: verdicts(qm.magic_monotone(qm.choi_state(c), verdict_only=True)),
    "StabilizerCode": lambda c: verdicts(
        qm.magic_monotone(c.tensor(QuantumCircuit(1)), code=qm.StabilizerCode(["IIZ"]))
    ),
    "estimate_magic": lambda c: verdicts(
        qm.estimate_magic(c, StatevectorSampler(seed=1), shots=200, seed=1)
    ),
    "analyze_measurements": lambda c: verdicts(qm.analyze_measurements(from_shots(c), seed=1)),
    "read_results": exported,
    "plot_summary": by_title,
}

#: The names that the calls above, and the tests of files below, pass through.
ON_THE_WAY = """
    run_passes collect_measurements measurement_circuits load_state load_circuit MagicResult
    MonotoneResult Study NoiseThreshold MagicEstimate Estimate AnyShotsBound Measurements
    MeasurementCircuits
"""

#: The names that give no verdict on a state.
NO_VERDICT = """
    InputError LimitError MagicWarning ProofError WorkerError RunError Runner
    stabilizer_bound stabilizer_fidelity stabilizer_norm stabilizer_renyi_entropy
    infidelity magic_gradient
    plan_measurements MeasurementPlan ReadoutCalibration as_calibration as_measurements
    load_measurements ClassicalShadow ValueTable
    Hyperplane boundary_through grow_facet supporting_facet facet_classes facets orbit
    stabilizer_states
    plot_bootstrap plot_study plot_magic_map plot_octahedron plot_projection plot_slice
    plot_hyperplane
"""


def test_every_public_name_is_known_here():
    modules = qm, geometry, visualization
    public = {name for module in modules for name in module.__all__}
    public -= {"geometry", "visualization", "__version__"}
    assert public == {*FOR_STATES, *FOR_CIRCUITS, *ON_THE_WAY.split(), *NO_VERDICT.split()}


@pytest.mark.parametrize("kind", rounded_states(0))
def test_the_rounding_would_pass_for_magic(kind):
    assert any(qm.magic_monotone(rounded_states(seed)[kind]).lower > 1 + 1e-6 for seed in SEEDS)


@pytest.mark.parametrize("name", FOR_STATES)
def test_no_rounded_state_is_called_magic(name):
    for seed in SEEDS:
        for kind, state in rounded_states(seed).items():
            assert not any(FOR_STATES[name](state)), (seed, kind)


@pytest.mark.parametrize("name", FOR_CIRCUITS)
def test_no_rounded_circuit_is_called_magic(name):
    assert not any(FOR_CIRCUITS[name](rounded_circuit(0)))


@pytest.mark.parametrize("name", FOR_STATES)
def test_a_rounded_magic_state_is_still_called_magic(name):
    assert any(FOR_STATES[name](np.array([0.5**0.5, 0.5 + 0.5j], dtype=np.complex64)))


def test_a_facet_of_a_rounded_state_is_broken_by_no_more_than_the_rounding():
    for seed in SEEDS:
        result = qm.magic_monotone(rounded_states(seed)["printed values"])
        vector = qm.pauli_vector(result.state)
        facet = geometry.supporting_facet(vector)
        assert 1 < facet.coefficients @ vector.values / facet.bound <= 1 + result.rounding_reach


def test_a_gate_in_single_precision_is_not_called_magic():
    angle = np.pi / 2 + 1.5e-6
    gate = np.diag([1, np.exp(1j * angle)]).astype(np.complex64)
    result = qm.magic_monotone(qm.choi_state(Operator(gate)))
    assert (result.lower > 1 + 1e-6, result.is_magic) == (True, None)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_rounded_file_is_called_magic(seed, tmp_path, capsys):
    from qiskit import qasm2

    states = rounded_states(seed)
    np.save(tmp_path / "ket.npy", states["single ket"])
    np.save(tmp_path / "matrix.npy", states["single matrix"])
    np.savetxt(tmp_path / "printed.txt", states["single matrix"][:2, :2], fmt="%.4f")
    qasm2.dump(rounded_circuit(seed), tmp_path / "circuit.qasm")
    for path in sorted(tmp_path.iterdir()):
        load = qm.load_circuit if path.suffix == ".qasm" else qm.load_state
        assert not qm.magic_monotone(load(path)).is_magic, path.name
        for flags in [], ["--qubits", "0"], ["--verdict-only"]:
            main([str(path), "--json", *flags])
            assert '"is_magic": true' not in json.dumps(json.loads(capsys.readouterr().out))


@pytest.mark.parametrize("first_is_one", [False, True])
def test_single_precision_is_seen_whichever_amplitudes_are_zero(first_is_one):
    circuit = QuantumCircuit(17)
    if first_is_one:
        circuit.x(0)
    circuit.h(1), circuit.t(1), circuit.cx(1, 2), circuit.t(2)
    circuit.rx(0.3, 2), circuit.rx(-0.3, 2), circuit.cx(range(2, 16), range(3, 17))
    circuit.save_statevector()
    simulator = AerSimulator(precision="single", fusion_enable=False)
    assert not qm.magic_monotone(simulator.run(circuit).result().get_statevector()).is_magic


def test_rounding_counts_only_on_the_qubits_that_hold_the_magic():
    circuit = QuantumCircuit(80)
    circuit.h(range(40)), circuit.cx(range(1, 40), range(41, 80)), circuit.rz(0.7854, 0)
    assert qm.magic_monotone(circuit, qubits=range(40)).is_magic


def test_the_robustness_after_a_rare_selection_is_verified():
    circuit = QuantumCircuit(3, 1)
    circuit.h(0), circuit.t(0), circuit.ry(1e-4, 2), circuit.cx(2, 1), circuit.h(1)
    circuit.cx(0, 1), circuit.tdg(0), circuit.measure(2, 0)
    assert qm.robustness_of_magic(circuit, postselect={0: 1}).verify()


def test_a_wide_witness_is_no_lower_than_the_monotone_proves():
    circuit, noise = QuantumCircuit(14), NoiseModel(["rx"])
    circuit.rx(0.6, range(14))
    for qubit in [*range(0, 13, 2), *range(1, 13, 2)]:
        circuit.rzz(0.6, qubit, qubit + 1)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), "rzz")
    witness = qm.magic_witness(circuit, noise_model=noise, time_limit=1)
    assert witness.lower >= (qm.magic_monotone(witness.state).lower - 1) * (1 - 1e-5) > 0
    assert witness.verify()
