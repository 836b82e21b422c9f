"""Each remedy is followed, in Python and in the command, and must end the error or the warning.

A remedy is known by its folder and by the function or the options that it names. To add one, write
a ``@case`` that returns the call which offers it.
"""

import ast
import itertools
import re
import shlex
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import CXGate, TGate
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import (
    DensityMatrix,
    Statevector,
    random_statevector,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from qiskit_experiments.library import StateTomography
from qiskit_ibm_runtime import EstimatorV2

import qiskit_magic as qm
from qiskit_magic.cli import main
from qiskit_magic.errors import Advice, Advising, Written
from qiskit_magic.measurements.data import CODE_DRAWS
from qiskit_magic.visualization import plot_bootstrap, plot_magic_map, plot_study
from tests.execution.doubles import Scripted, depolarizing, ghz_t, manila

PACKAGE = Path(qm.__file__).parent
COUNTS = {"X": {"0": 85, "1": 15}, "Y": {"0": 84, "1": 16}, "Z": {"0": 52, "1": 48}}
FLAT = "0.5\n0.35355339-0.35355339j\n0.35355339+0.35355339j\n0.5\n"
TWO_COLUMNS = "pauli,expectation,measured,std_error\nX,0.7,0.5,0.01\nY,0.7,0.5,0.01\n"
FEW = {"shots": 50, "resamples": 10}
CASES = []
# Following these takes minutes or gigabytes, or data that only a damaged record has.
NOT_FOLLOWED = {
    "geometry": "allow_long",
    "simulation": "allow_long code",
    "estimation": "allow_long collect_measurements+resume",
    "execution": "estimate_magic+calibration",
}


class Begun(Exception):
    """Ends long work as soon as it has begun."""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def case(folder, actions):
    """Declare the remedies that a case follows, by function or by options joined with +.

    The case returns the call, as a `partial`. It may add a dictionary with the value of each option
    that the user must choose, or with a function that does what a remedy says.
    """

    def declare(build):
        CASES.extend((folder, action, build) for action in actions.split())
        return build

    return declare


def sampler():
    return StatevectorSampler(seed=np.random.default_rng(0))


def shots(circuit=None, runner=None, **options):
    runner = runner or sampler()
    return partial(qm.estimate_magic, circuit or ghz_t(1), runner=runner, **(FEW | options))


def written(name, text):
    Path(name).write_text(text)
    return name


def product(width):
    circuit = QuantumCircuit(width)
    circuit.ry(0.9, range(width))
    circuit.t(range(width))
    return circuit


def damping():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.01).tensor(IDLE), "cx")
    return model


def steane():
    """Return a circuit for the Steane code's logical T state."""
    circuit = QuantumCircuit(7).compose(ghz_t(1), [2])
    circuit.cx(2, [4, 5])
    for first, *others in ((0, 2, 4, 6), (1, 2, 5, 6), (3, 4, 5, 6)):
        circuit.h(first)
        circuit.cx(first, others)
    return circuit


CHECKS = [row.replace("1", x) for row in ("1I1I1I1", "11II11I", "1111III") for x in "XZ"]
STEANE = qm.StabilizerCode(CHECKS, ["X" * 7], ["Z" * 7])
IDLE = depolarizing_error(0, 1)


@case("polytope", "checkpoint")
def foreign_checkpoint():
    state, path = random_statevector(8, seed=1), written("notes", "no checkpoint")
    return partial(qm.magic_monotone, state, checkpoint=path), {"checkpoint": "new"}


@case("parallel", "executor")
def closed_executor():
    with ThreadPoolExecutor(1) as executor:
        return partial(qm.magic_batch, [ghz_t(1), ghz_t(2)], executor=executor)


@case("pauli", "qubits")
def too_many_values():
    return partial(qm.pauli_vector, ghz_t(13)), {"qubits": [0, 1]}


@case("states", "qubits")
def code_of_another_width():
    call = partial(qm.magic_monotone, ghz_t(3), code=qm.StabilizerCode(["ZZ"]))
    return call, {"qubits": [0, 1]}


@case("states", "postselect")
def channel_with_an_unread_measurement():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure(1, 0)
    return partial(qm.choi_state, circuit, qubits=[0]), {"postselect": {0: 0}}


@case("states", "time_limit verdict_only qubits")
def wide_product():
    return partial(qm.magic_monotone, product(14)), {"qubits": [0], "time_limit": 0.1}


@case("states", "code")
def postselected_ket():
    call = partial(qm.magic_monotone, Statevector(ghz_t(2)), postselect={0: 0})
    return call, {"code": lambda code: call(code=code, postselect=None)}


@case("states", "analyze_measurements")
def counts_as_a_state():
    return partial(qm.magic_monotone, COUNTS)


@case("states", "choi_state")
def gate_as_a_state():
    return partial(qm.magic_monotone, TGate())


@case("quantifiers", "qubits time_limit")
def long_solve():
    return partial(qm.magic_monotone, product(7)), {"qubits": [0], "time_limit": 0.01}


@case("quantifiers", "allow_long")
def long_solve_with_consent():
    def stop(lower, upper):
        raise Begun

    call = partial(qm.magic_monotone, product(7), progress=stop)

    def begin(consent):
        with pytest.raises(Begun):
            call(allow_long=consent)

    return call, {"allow_long": begin}


@case("quantifiers", "verdict_only")
def nine_classical_qubits_that_count():
    matrix = np.kron(np.diag(np.arange(1, 257)) / 32896, DensityMatrix(ghz_t(1)).data)
    return partial(qm.magic_witness, matrix)


@case("quantifiers", "magic_monotone")
def entropy_of_a_few_values():
    return partial(qm.stabilizer_renyi_entropy, {"X": 0.7})


@case("quantifiers", "robustness_of_magic")
def monotone_past_a_float():
    return partial(qm.magic_monotone, ghz_t(1100))


@case("simulation", "twirl qubits")
def wide_damping():
    return partial(qm.magic_monotone, ghz_t(20), noise_model=damping()), {"qubits": [0]}


@case("simulation", "time_limit")
def no_time_to_simulate():
    circuit = QuantumCircuit(2)
    for _ in range(20):
        circuit.cx(0, 1)
        circuit.ry(0.3, 0)

    def call(time_limit):
        with mock.patch("time.monotonic", itertools.count().__next__):  # A second at each look.
            qm.magic_monotone(circuit, noise_model=damping(), time_limit=time_limit)

    return partial(call, time_limit=1), {"time_limit": 10**6}


@case("simulation", "estimate_magic")
def many_branches():
    circuit = QuantumCircuit(2, 17)
    for bit in range(17):
        circuit.ry(0.3, 1)
        circuit.measure(1, bit)
    with circuit.if_test((circuit.cregs[0], 5)):
        circuit.t(0)
    call = partial(qm.magic_monotone, circuit, qubits=[0])
    return call, {"estimate_magic": shots(circuit, AerSimulator(), qubits=[0])}


@case("circuits", "estimate_magic")
def division_of_bits():
    circuit = QuantumCircuit(1, 2)
    circuit.measure([0, 0], [0, 1])
    with circuit.if_test(expr.equal(expr.div(circuit.cregs[0], 2), 0)):
        circuit.h(0)
    make = partial(qm.measurement_circuits, circuit)  # Aer cannot divide, and a device may.
    return partial(qm.magic_monotone, circuit), {"estimate_magic": make}


@case("circuits", "qubits")
def lost_layout():
    first = transpile(ghz_t(2), GenericBackendV2(5, seed=1), seed_transpiler=1)
    return partial(qm.magic_monotone, first.decompose()), {"first": first}


@case("circuits", "noise_model")
def twirl_without_noise():
    return partial(qm.magic_monotone, ghz_t(2), twirl=True), {"noise_model": damping()}


@case("passes", "qubits")
def idle_device():
    circuit = QuantumCircuit(20).compose(ghz_t(2))
    return partial(lambda **options: qm.MagicMonotone(**options)(circuit)), {"qubits": [0, 1]}


@case("passes", "runner")
def shots_without_a_runner():
    return partial(qm.MagicMonotone, shots=100), {"runner": sampler()}


@case("execution", "qubits paulis plan code")
def too_many_bases():
    code = qm.StabilizerCode.from_circuit(ghz_t(9))
    plan = qm.plan_measurements(ghz_t(9))
    yours = {"qubits": [0], "paulis": ["X" * 9], "plan": plan, "code": code}
    return partial(qm.measurement_circuits, ghz_t(9)), yours


@case("execution", "max_bases")
def too_few_bases():
    return shots(paulis=["X", "Y", "Z"], max_bases=2)


@case("execution", "run_options+shots")
def shots_among_the_run_options():
    return shots(run_options={"shots": 20})


@case("execution", "resume save")
def file_of_another_run():
    shots(save="run.json")()
    return shots(save="run.json"), {"save": "other.json"}


@case("execution", "resume")
def failed_job():
    return shots(runner=Scripted({1: "fail"}), bases_per_job=1)


@case("execution", "give_up")
def unreadable_job():
    runner = Scripted({1: "offline"}, remote=True)
    with suppress(qm.RunError):
        shots(runner=runner, bases_per_job=1, save="run.json")()
    runner.service.job = lambda job_id: 1 / 0
    return shots(runner=runner, save="run.json", resume=True)


@case("execution", "jobs")
def job_that_cannot_be_fetched():
    runner = Scripted({1: "offline"})
    with pytest.raises(qm.RunError) as caught:
        shots(runner=runner, bases_per_job=1)()
    return shots(runner=runner, resume=caught.value.measurements), {"jobs": caught.value.jobs}


@case("execution", "mitigate")
def resumed_without_its_calibration():
    runner = Scripted({1: "fail"})
    with pytest.raises(qm.RunError) as caught:
        shots(runner=runner, bases_per_job=1, mitigate=True)()
    return shots(runner=runner, resume=caught.value, mitigate=False)


@case("execution", "backend")
def backend_of_another_runner():
    own = GenericBackendV2(2, basis_gates=["rz", "sx", "cz"], seed=1)
    return shots(ghz_t(2), own, backend=GenericBackendV2(5, seed=1))


@case("execution", "twirl")
def twirl_of_an_unknown_runner():
    return shots(runner=Scripted(), twirl=True)


@case("execution", "runner noise_model")
def noise_for_a_runner_that_takes_none():
    model = depolarizing(0.1, "t")
    return partial(qm.magic_by_layer, product(1), runner=sampler(), noise_model=model, **FEW)


@case("execution", "max_shots")
def limit_for_an_exact_estimator():
    return shots(runner=StatevectorEstimator(), max_shots=10)


@case("execution", "magic_monotone")
def shots_of_a_ket():
    ket = Statevector(ghz_t(1))
    call = partial(qm.collect_measurements, ket, sampler())
    return call, {"magic_monotone": partial(qm.magic_monotone, ket)}


@case("execution", "analyze_measurements")
def shots_of_counts():
    call = partial(qm.collect_measurements, COUNTS, sampler())
    return call, {"analyze_measurements": partial(qm.analyze_measurements, COUNTS)}


@case("execution", "calibration")
def calibration_as_mitigate():
    matrices = [[[0.98, 0.02], [0.02, 0.98]]]
    return shots(mitigate=matrices), {"calibration": lambda _: shots(calibration=matrices)()}


@case("measurements", "registers")
def outcomes_with_a_flag():
    return partial(qm.as_measurements, {"X": {"0 1": 5, "1 0": 5}})


@case("measurements", "shots")
def probabilities():
    return partial(qm.as_measurements, {"X": {"0": 0.25, "1": 0.75}}), {"shots": 100}


@case("measurements", "decimal")
def thousands_or_decimals():
    path = written("counts.csv", "basis;outcome;count\nX;0;1.234\nX;1;766\n")
    return partial(qm.load_measurements, path)


@case("measurements", "covariance")
def values_without_errors():
    return partial(qm.as_measurements, {"X": 0.7, "Y": 0.7}), {"covariance": np.eye(2) / 1e4}


@case("measurements", "qubits")
def labels_that_count_from_one():
    return partial(qm.as_measurements, {"X1": (0.7, 0.01), "Y1": (0.7, 0.01)})


@case("measurements", "name")
def several_states():
    np.savez("states.npz", zero=[1.0, 0.0], one=[0.0, 1.0])
    return partial(qm.load_state, "states.npz")


@case("measurements", "load_circuit")
def circuit_file_as_a_state():
    return partial(qm.load_state, written("circuit.qasm", qasm2.dumps(ghz_t(1))))


@case("measurements", "as_measurements")
def counts_as_a_path():
    return partial(qm.load_measurements, COUNTS)


@case("measurements", "magic_monotone estimate_magic")
def circuit_as_data():
    return partial(qm.as_measurements, ghz_t(1)), {"estimate_magic": shots()}


@case("measurements", "postselect")
def selection_on_a_bit_that_was_not_recorded():
    circuit = QuantumCircuit(2, 2).compose(ghz_t(2))
    circuit.measure([1, 0], [0, 1])
    circuit.h(0)
    take = partial(qm.collect_measurements, circuit, AerSimulator(), shots=50)
    call = partial(qm.analyze_measurements, take(), postselect={0: 0}, resamples=10)
    return call, {"postselect": lambda _: call.func(take(postselect={0: 0}), **call.keywords)}


@case("measurements", "collect_measurements+resume")
def runs_with_other_draws():
    code = qm.StabilizerCode(["ZZ"])
    take = partial(qm.collect_measurements, ghz_t(2), Scripted(), code=code, shots=2)
    first, other = take(), take().to_dict()
    other["metadata"][CODE_DRAWS]["draws"] = {}
    more = {"collect_measurements+resume": partial(take, resume=first)}
    return partial(first.merge, qm.as_measurements(other)), more


@case("measurements", "measurement_circuits")
def result_without_metadata():
    made = qm.measurement_circuits(ghz_t(1), shots=20)
    bare = [circuit.copy() for circuit in made.circuits]
    for circuit in bare:
        circuit.metadata = {}
    result = sampler().run(bare, shots=20).result()
    return partial(qm.read_results, result), {"measurement_circuits": partial(made.read, result)}


@case("measurements", "bit_order")
def tomography_in_another_order():
    data = StateTomography(ghz_t(1)).run(AerSimulator(), analysis=None, shots=20)
    return partial(qm.as_measurements, data.block_for_results(), bit_order="left-to-right")


@case("measurements", "read_results")
def job_as_data():
    return partial(qm.as_measurements, sampler().run(qm.measurement_circuits(ghz_t(1)).pubs))


@case("estimation", "also")
def entropy_from_shots():
    return partial(qm.analyze_measurements, COUNTS, also="entropy", resamples=10)


@case("estimation", "resamples")
def too_many_resamples():
    return partial(qm.analyze_measurements, COUNTS, resamples=10**7)


@case("estimation", "calibration")
def calibration_as_mitigate_of_an_analysis():
    matrices = [[[0.98, 0.02], [0.02, 0.98]]]
    call = partial(qm.analyze_measurements, COUNTS, mitigate=matrices)
    return call, {"calibration": lambda _: call(mitigate=None, calibration=matrices)}


@case("estimation", "magic_map qubits paulis")
def shadow_of_many_qubits():
    data = qm.collect_measurements(ghz_t(9), sampler(), shots=2, max_bases=40)
    shadow = qm.as_measurements((np.zeros((40, 9), int), np.arange(360).reshape(40, 9) % 7 % 3))
    yours = {"qubits": [0], "paulis": ["I" * 8 + "X"]}
    yours["magic_map"] = partial(qm.magic_map, data, pairs=[], resamples=10)
    return partial(qm.analyze_measurements, shadow, resamples=10), yours


@case("estimation", "mitigate")
def calibration_without_contrast():
    coin = {bit: {"0": 50, "1": 50} for bit in "01"}
    coin["0"]["0"] = 55
    return partial(qm.analyze_measurements, COUNTS, calibration=coin, resamples=10)


@case("estimation", "postselect")
def bits_that_were_averaged_over():
    counts = {basis: {"0 0": 80, "0 1": 20, "1 0": 50} for basis in "XYZ"}
    data = qm.as_measurements(counts, registers=["flag", "outcome"])
    return partial(qm.analyze_measurements, data, resamples=10), {"postselect": {"flag": 0}}


@case("quantifiers", "analyze_measurements")
def averages_of_shots_as_a_state():
    averages = qm.PauliVector({"X": 0.7, "Y": 0.68, "Z": 0.04}, measured=True)
    counted = {"analyze_measurements": partial(qm.analyze_measurements, COUNTS, resamples=10)}
    return partial(qm.magic_monotone, averages), counted


@case("estimation", "collect_measurements+code")
def bases_that_miss_a_code():
    code = qm.StabilizerCode(["ZZ"])
    data = qm.collect_measurements(ghz_t(2), sampler(), shots=50, paulis=["XI"])

    def anew():
        qm.analyze_measurements(qm.collect_measurements(ghz_t(2), sampler(), code=code, shots=50))

    return partial(qm.analyze_measurements, data, code=code), {"collect_measurements+code": anew}


@case("estimation", "code")
def damaged_record_of_a_code():
    data = qm.collect_measurements(ghz_t(2), sampler(), shots=50, code=qm.StabilizerCode(["ZZ"]))
    document = data.to_dict()
    document["metadata"][CODE_DRAWS]["draws"] = 5
    return partial(qm.analyze_measurements, document, resamples=10)


@case("studies", "runner estimate_magic")
def measured_map_of_a_code():
    code = qm.StabilizerCode(["ZZ"])
    call = partial(qm.magic_map, ghz_t(2), code=code, runner=sampler())
    return call, {"estimate_magic": shots(ghz_t(2), code=code)}


@case("studies", "analyze_measurements")
def map_of_data_with_a_code():
    code = qm.StabilizerCode(["ZZ"])
    data = qm.collect_measurements(ghz_t(2), sampler(), shots=50)
    return partial(qm.magic_map, data, code=code, resamples=10)


@case("studies", "load_measurements")
def map_of_probabilities():
    path = written("shares.json", '{"X": {"0": 0.25, "1": 0.75}}')
    return partial(qm.magic_map, path, shots=100)


@case("studies", "pairs")
def coupled_pairs_of_a_ket():
    return partial(qm.magic_map, Statevector(ghz_t(2)), pairs="coupled")


@case("studies", "quantities")
def entropy_in_a_measured_study():
    return partial(
        qm.sweep_noise, ghz_t(1), [0], quantities="entropy", runner=AerSimulator(), **FEW
    )


@case("studies", "sweep_noise+runner")
def threshold_of_readout_error():
    sweep = partial(qm.sweep_noise, ghz_t(1), [0.1], "readout", runner=AerSimulator(), **FEW)
    return partial(qm.noise_threshold, ghz_t(1), "readout"), {"sweep_noise+runner": sweep}


@case("studies", "qubits")
def part_of_a_noisy_gate():
    return partial(
        qm.sweep_noise, CXGate(), [0.1], lambda p: depolarizing_error(p, 1), qubits=[0, 1]
    )


@case("studies", "name")
def parameter_named_as_a_column():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    return partial(qm.sweep_parameter, circuit, [0.5], name="monotone")


@case("studies", "resume save")
def folder_of_another_study():
    call = partial(qm.sweep_noise, ghz_t(1), [0], runner=AerSimulator(), save="rows", **FEW)
    call()
    return call, {"save": "other"}


@case("visualization", "analyze_measurements")
def bootstrap_of_an_exact_result():
    draw = {"analyze_measurements": lambda: plot_bootstrap(qm.analyze_measurements(COUNTS))}
    return partial(plot_bootstrap, qm.magic_monotone(ghz_t(1))), draw


@case("visualization", "plot_study")
def sweep_drawn_as_a_map():
    sweep = qm.sweep_noise(ghz_t(1), [0, 0.1])
    return partial(plot_magic_map, sweep), {"plot_study": partial(plot_study, sweep)}


@case("visualization", "plot_magic_map")
def map_drawn_as_a_sweep():
    parts = qm.magic_map(ghz_t(1))
    return partial(plot_study, parts), {"plot_magic_map": partial(plot_magic_map, parts)}


@case("states", "magic_batch")
def list_of_circuits():
    return partial(qm.magic_monotone, [ghz_t(1), ghz_t(2)])


@case("quantifiers", "target")
def infidelity_of_a_ket():
    return partial(qm.infidelity, [0.6, 0.8]), {"target": [1, 0]}


@case("quantifiers", "checkpoint")
def foreign_checkpoint_of_nine_qubits():
    state, path = random_statevector(2**9, seed=1), written("notes", "no checkpoint")
    return partial(qm.magic_monotone, state, checkpoint=path, time_limit=0), {"checkpoint": "new"}


@case("circuits", "backend noise_model")
def backend_and_noise_model():
    return partial(qm.magic_monotone, ghz_t(2), backend=manila(), noise_model=damping())


@case("circuits", "backend+noise_model")
def device_as_a_noise_model():
    return partial(qm.magic_monotone, ghz_t(2), noise_model=manila()), {"device": manila()}


@case("execution", "shots")
def shots_and_a_budget():
    return shots(total_shots=300)


@case("execution", "shots+total_shots")
def shots_of_other_bases_than_a_codes():
    return shots(ghz_t(2), code=qm.StabilizerCode(["ZZ"]), shots={"XZ": 2000})


@case("execution", "total_shots")
def budget_too_small():
    return shots(shots=None, total_shots=2)


@case("estimation", "time_limit")
def values_on_seven_qubits():
    values = {"I" * q + letter + "I" * (6 - q): (0.5, 0.01) for q in range(7) for letter in "XZ"}
    return partial(qm.analyze_measurements, values, resamples=10), {"time_limit": 0.05}


@case("studies", "total_shots")
def budget_too_small_for_the_rows():
    return partial(qm.sweep_noise, ghz_t(1), [0, 0.1], runner=AerSimulator(), total_shots=3)


@case("studies", "noise")
def two_noise_models():
    return partial(qm.sweep_noise, ghz_t(2), [1], noise=damping(), noise_model=damping())


@case("studies", "infidelity+qubits")
def map_of_infidelity():
    one_part = {"infidelity+qubits": partial(qm.infidelity, product(2), qubits=[0])}
    return partial(qm.magic_map, product(2), quantities="infidelity"), one_part


@case("studies", "noise_model backend")
def budget_without_noise():
    return partial(qm.noise_budget, ghz_t(2)), {"noise_model": damping(), "backend": manila()}


@case("estimation", "code+plan")
def transversal_readout_without_a_code():
    return shots(steane(), transversal=True), {"code": STEANE}


@case("estimation", "transversal")
def three_bases_of_a_code():
    data = qm.collect_measurements(steane(), sampler(), shots={x * 7: 200 for x in "XYZ"})
    return partial(qm.analyze_measurements, data, code=STEANE, resamples=10)


@case("estimation", "code+transversal")
def three_bases_without_their_code():
    data = qm.collect_measurements(steane(), sampler(), shots={x * 7: 200 for x in "XYZ"})
    return partial(qm.analyze_measurements, data, expected=False, resamples=10), {"code": STEANE}


@case("estimation", "max_bases")
def plan_with_too_few_bases():
    code, noise = qm.StabilizerCode.from_circuit(ghz_t(16)), depolarizing(0.02, "cx", 2)
    options = {"noise_model": noise, "code": code, "max_bases": 32, "precision": 0.01}
    return partial(qm.plan_measurements, ghz_t(16), **options)


@case("estimation", "hyperplane")
def expectation_of_nine_qubits():
    plan = qm.plan_measurements(ghz_t(9))
    data = qm.collect_measurements(ghz_t(9), sampler(), plan=plan)
    call = partial(qm.analyze_measurements, data, expected=ghz_t(9), resamples=10)
    return call, {"hyperplane": lambda _: call(hyperplane=plan.hyperplane, expected=None)}


@case("estimation", "max_bases+total_shots")
def plan_for_seven_qubits():
    values = {"I" * q + letter + "I" * (6 - q): 0.7 for q in range(7) for letter in "XZ"}
    return partial(qm.plan_measurements, values)


@case("measurements", "read_as")
def ket_or_flat_matrix():
    return partial(qm.load_state, written("flat.csv", FLAT))


@case("measurements", "columns")
def two_columns_of_values():
    return partial(qm.load_measurements, written("two.csv", TWO_COLUMNS))


@case("execution", "expected")
def expectation_of_other_qubits():
    part = qm.pauli_vector(ghz_t(2), qubits=[0])
    return shots(expected=Statevector(ghz_t(2))), {"expected": part}


@case("execution", "plan_measurements+mitigate")
def plan_without_its_calibration():
    def anew():
        shots(shots=None, plan=qm.plan_measurements(ghz_t(1), mitigate=True))()

    call = shots(shots=None, plan=qm.plan_measurements(ghz_t(1)), mitigate=True)
    return call, {"plan_measurements+mitigate": anew}


@case("execution", "precision+shots+total_shots")
def budget_for_an_extrapolating_estimator():
    runner = EstimatorV2(AerSimulator(), options={"resilience": {"zne_mitigation": True}})
    return shots(runner=runner, shots=None, total_shots=10_000)


@case("circuits", "magic_gradient")
def unbound_parameter():
    circuit = ghz_t(1)
    circuit.rz(Parameter("angle"), 0)
    at_a_value = partial(qm.magic_gradient, circuit, [0.1])
    return partial(qm.magic_monotone, circuit), {"magic_gradient": at_a_value}


def action_of(function, names):
    return "+".join([*filter(None, [function]), *sorted(names)])


def complaints(call):
    """Return the error of a call, or else its warnings and the notes of its result."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            notes = [x for x in getattr(call(), "notes", ()) if isinstance(x, Advice)]
        except Advising as error:
            return [error]
    return notes + [each.message for each in caught if isinstance(each.message, Advising)]


def following(remedy, call, yours, error):
    """Return the call that does what a remedy says."""
    options = {}
    for name, value in remedy.options.items():
        if name in yours and not callable(yours[name]):
            value = yours[name]
        elif isinstance(value, Written):
            value = eval(
                value.python,
                {**globals(), **{x: getattr(qm, x) for x in qm.__all__}, **yours, "error": error},
            )
        options[name] = value
    own = yours.get(action_of(remedy.function, remedy.options))
    if callable(own):
        return own if remedy.function else partial(own, *options.values())
    function = getattr(qm, remedy.function) if remedy.function else call.func
    return partial(function, *call.args, **(call.keywords | options))


@pytest.mark.parametrize(
    ("action", "build"),
    [pytest.param(action, build, id=f"{build.__name__}-{action}") for _, action, build in CASES],
)
def test_a_remedy_works(action, build):
    built = build()
    call, yours = built if isinstance(built, tuple) else (built, {})
    offers = [(found, remedy) for found in complaints(call) for remedy in found.remedies]
    offers = [(found, r) for found, r in offers if action_of(r.function, r.options) == action]
    assert offers, "the remedy was not offered"
    for complaint, remedy in offers:
        left = complaints(following(remedy, call, yours, complaint))
        assert [x for x in left if not isinstance(x, Warning | Advice)] == []
        assert str(complaint) not in map(str, left)


def test_every_remedy_in_the_source_is_followed():
    known = {(folder, action) for folder, action, _ in CASES}
    known |= {(folder, x) for folder, actions in NOT_FOLLOWED.items() for x in actions.split()}
    unknown = []
    for path in PACKAGE.glob("*/**/*.py"):
        folder = path.relative_to(PACKAGE).parts[0]
        source = path.read_text("utf-8")
        for node in ast.walk(ast.parse(source if "Remedy(" in source else "")):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Remedy":
                named = [x.value for x in node.args[1:] if isinstance(x, ast.Constant)]
                action = action_of("".join(named), [x.arg for x in node.keywords if x.arg])
                if action and (folder, action) not in known:
                    unknown.append(f"{path.relative_to(PACKAGE)}:{node.lineno} {action}")
    assert unknown == []


@pytest.mark.parametrize(
    ("line", "flags", "yours"),
    [
        ("wide.qasm", "--qubits --time-limit --verdict-only", {"LIST": "0", "60": "0.3"}),
        ("chain.qasm --noise amplitude-damping=0.01", "--twirl", {}),
        ("chain.qasm --code ZZ", "--qubits", {"LIST": "0,1"}),
        ("chain.qasm --write-circuits out.qpy", "--qubits --plan", {"LIST": "0"}),
        ("t.qasm --twirl", "--noise", {"NAME=P": "dephasing=0.1"}),
        ("chain.qasm --code circuit --write-circuits out.qpy --max-bases 2", "--max-bases", {}),
        ("t.qasm --shots 9 --save run.json", "--resume --save", {"FILE": "new.json"}),
        ("run.json --resamples 2000000", "--resamples", {}),
        ("flags.json", "--registers", {}),
        ("shares.json", "--shots", {"N": "100"}),
        ("flat.csv", "--read-as", {}),
        ("two.csv", "--columns", {}),
        ("marks.csv", "--decimal", {}),
        ("t.qasm --total-shots 2", "--total-shots", {}),
        ("ket.npy --also infidelity", "--target", {"FILE": "ket.npy"}),
        ("ket.npy --map --pairs coupled", "--pairs", {}),
    ],
)
def test_a_remedy_works_in_the_command(line, flags, yours, capfd):
    for name, circuit in {"wide": product(14), "chain": ghz_t(20), "t": ghz_t(1)}.items():
        written(f"{name}.qasm", qasm2.dumps(circuit))
    written("flags.json", '{"X": {"0 1": 5, "1 0": 5}}')
    written("shares.json", '{"X": {"0": 0.25, "1": 0.75}}')
    written("marks.csv", "basis;outcome;count\nX;0;1.234\nX;1;766\n")
    written("flat.csv", FLAT)
    written("two.csv", TWO_COLUMNS)
    np.save("ket.npy", Statevector(ghz_t(2)).data)
    if "run.json" in line:
        main(["t.qasm", "--shots", "9", "--save", "run.json"])

    def run(words):
        capfd.readouterr()
        return main(shlex.split(words)), capfd.readouterr().err

    _, complaint = run(line)
    assert not re.search(
        r"(?<![-\w])[a-z_]+=|\b[a-z]+_[a-z]+\(", re.sub(r"--\S+ \S+", "", complaint)
    )
    for flag in flags.split():
        takes_value = flag not in ("--verdict-only", "--twirl", "--plan", "--resume")
        value = (
            re.findall(rf"{flag} (\S+?);?\s", complaint.split(";", 1)[1])[-1] if takes_value else ""
        )
        assert flag in complaint
        status, left = run(f"{line} {flag} {yours.get(value, value)}")
        assert status == 0, left
        assert complaint not in left
