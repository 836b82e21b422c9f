"""The passes give the magic of the user's qubits, wherever they run."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import DensityMatrix
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager, passes
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qiskit_magic import (
    Estimate,
    InputError,
    MagicMonotone,
    MagicWarning,
    MagicWitness,
    RunError,
    StabilizerCode,
    as_measurements,
    magic_monotone,
    quantifiers,
    run_passes,
)
from qiskit_magic.passes import magic
from tests.execution.doubles import (
    Scripted,
    depolarizing,
    distance,
    ghz_t,
    lopsided,
    manila,
    sherbrooke,
)
from tests.execution.test_preparation import marginal, teleported, triangle

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

ROOT = np.sqrt(2)
GHZ_T = 1 + 2 * (ROOT - 1)


def near(value):
    return pytest.approx(value, abs=1e-5)


def monotone(manager, circuit):
    manager.run(circuit)
    return manager.property_set["magic_monotone"]


def is_of(result, state):
    """Whether a result is of this very state. Its value alone is blind to the order of qubits."""
    plane, truth = result.hyperplane, magic_monotone(state).scale
    found = DensityMatrix(state).expectation_value(plane.operator).real / plane.bound
    return result.scale == pytest.approx(truth, abs=1e-4) == found


def preset(level, stage, *tasks, **options):
    manager = generate_preset_pass_manager(level, manila(), seed_transpiler=1, **options)
    setattr(manager, stage, PassManager(list(tasks)))
    return manager


def test_both_passes_with_noise_leave_the_circuit_as_it_was():
    noise, circuit = depolarizing(0.1, ["cx"], 2), ghz_t()
    circuit.measure_all()
    circuit.metadata = {"mine": 1}
    before = circuit.copy()
    manager = PassManager([MagicMonotone(noise_model=noise), MagicWitness(noise_model=noise)])
    out = manager.run(circuit)
    assert manager.property_set["magic_monotone"].value == near(0.9 * GHZ_T)
    assert manager.property_set["magic_witness"].value == near(0.9 * GHZ_T - 1)
    assert out == circuit == before
    assert circuit.metadata == {"mine": 1}
    plain = json.loads(json.dumps(out.metadata, allow_nan=False))
    assert (plain["mine"], plain["magic_monotone"]["value"]) == (1, near(0.9 * GHZ_T))


def test_passes_share_a_simulation_only_where_it_is_the_same(monkeypatch):
    calls, original = [], magic.prepare
    monkeypatch.setattr(magic, "prepare", lambda *a, **k: calls.append(1) or original(*a, **k))
    weak, strong = (depolarizing(strength, ["cx"], 2) for strength in (0.1, 0.2))
    run_passes([MagicMonotone(noise_model=weak), MagicWitness(noise_model=weak)], ghz_t())
    assert len(calls) == 1
    found = run_passes([MagicMonotone(noise_model=x) for x in (weak, strong)], ghz_t())
    assert found["magic_monotone"].value == near(0.8 * GHZ_T)
    found = run_passes([MagicMonotone(), MagicWitness(qubits=np.array([0]))], ghz_t())
    assert found["magic_witness"].value == near(0)
    circuit = ghz_t()
    circuit.measure_all()
    edit = passes.RemoveDiagonalGatesBeforeMeasure()
    circuit.data = [step for step in circuit.data if step.name != "barrier"]
    with pytest.warns(MagicWarning, match="deleted diagonal gates"):
        found = run_passes([MagicMonotone(), edit, MagicWitness()], circuit)
    assert (found["magic_monotone"].value, found["magic_witness"].value) == (near(GHZ_T), near(0))


def test_a_noise_model_that_was_changed_between_runs_is_simulated_again():
    noise = depolarizing(0.1, ["cx"], 2)
    manager = PassManager(MagicMonotone(noise_model=noise))
    assert monotone(manager, ghz_t()).value == near(0.9 * GHZ_T)
    noise.add_all_qubit_quantum_error(depolarizing(1, ["t"])._default_quantum_errors["t"], "t")
    manager.run(ghz_t(), property_set=manager.property_set)
    assert manager.property_set["magic_monotone"].value == near(1)


def test_resets_and_measurements_give_the_average_state():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.ry(np.pi / 4, 1)  # Either branch alone would have M = sqrt(2).
    measured, reset = circuit.copy(), circuit.copy()
    measured.measure(0, 0)
    measured.x(0)
    reset.reset(0)
    found = run_passes(MagicMonotone(qubits=[1]), [measured, reset, teleported()])
    assert [each["magic_monotone"].value for each in found] == near([1, 1, ROOT])


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize(
    "stage",
    [
        "pre_init",
        "post_init",
        "post_layout",
        "post_routing",
        "post_optimization",
        "post_scheduling",
    ],
)
def test_in_any_stage_of_a_preset_manager(level, stage):
    manager = preset(level, stage, MagicMonotone(qubits=[2, 0]))
    out = manager.run(triangle())
    assert is_of(manager.property_set["magic_monotone"], marginal(triangle(), [2, 0]))
    assert out == generate_preset_pass_manager(level, manila(), seed_transpiler=1).run(triangle())


@settings(max_examples=12)
@given(st.integers(0, 1000), st.permutations(range(3)), st.integers(0, 3), st.integers(0, 3))
def test_every_way_to_run_on_a_transpiled_circuit(seed, order, level, way):
    circuit = random_circuit(3, 3, seed=seed)
    circuit.compose(triangle(), inplace=True)
    circuit.swap(0, 2)
    placed = transpile(circuit, manila(), optimization_level=level, seed_transpiler=seed)
    task = MagicMonotone(qubits=order)
    if way == 0:
        result = run_passes(task, placed)["magic_monotone"]
    elif way == 1:
        assert task(placed).layout.final_index_layout() == placed.layout.final_index_layout()
        result = task.property_set["magic_monotone"]
    elif way == 2:
        result = monotone(PassManager(task), placed)
    else:
        result = monotone(preset(level, "post_optimization", task), placed)
    assert is_of(result, marginal(circuit, order))


def test_a_plain_manager_keeps_the_layout_and_never_counts_ancillas():
    placed = transpile(ghz_t(), manila(), initial_layout=[4, 3])
    manager = PassManager([MagicMonotone(), MagicWitness()])
    out = manager.run(placed)
    assert manager.property_set["magic_monotone"].value == near(GHZ_T)
    assert manager.property_set["magic_witness"].value == near(GHZ_T - 1)
    if hasattr(placed.layout, "write_into_property_set"):
        assert out.layout.final_index_layout() == [4, 3]
    else:  # Qiskit 2.1 could only be given a wrong one.
        assert out.layout is None
    elsewhere = transpile(ghz_t(), manila(), initial_layout=[0, 1])
    manager.run(elsewhere, property_set=manager.property_set)
    assert manager.property_set["magic_monotone"].value == near(GHZ_T)


@pytest.mark.parametrize("name", ["q", "data"])
def test_an_elided_swap_is_followed_whatever_the_registers_name(name):
    circuit = QuantumCircuit(QuantumRegister(3, name)).compose(ghz_t(1))
    circuit.swap([0, 1], [1, 2])
    elided = transpile(circuit, AerSimulator())
    assert "swap" not in elided.count_ops()
    for qubit, expected in enumerate([1, 1, ROOT]):
        task = MagicMonotone(qubits=[qubit])
        found = [
            run_passes(task, elided)["magic_monotone"],
            monotone(PassManager(task), elided),
            monotone(PassManager([passes.ElidePermutations(), task]), circuit),
            monotone(preset(2, "post_routing", task), circuit),
            monotone(preset(2, "post_routing", task), elided),
            run_passes([passes.Optimize1qGates(), task], elided)["magic_monotone"],
        ]
        assert [result.value for result in found] == near([expected] * len(found))


def test_a_transpiled_circuit_among_passes_that_change_it():
    placed, task = transpile(lopsided(), manila(), initial_layout=[4, 3]), MagicMonotone()
    moving = [passes.SetLayout([2, 0, 4, 3, 1]), passes.ApplyLayout()]
    for tasks in ([passes.Optimize1qGates(), task], [*moving, task]):
        assert is_of(run_passes(tasks, placed)["magic_monotone"], lopsided())
    if hasattr(placed.layout, "write_into_property_set"):
        placed.layout.write_into_property_set(properties := {})
        manager = PassManager(task)
        manager.run(placed.decompose(), property_set=properties)
        assert is_of(manager.property_set["magic_monotone"], lopsided())


def test_selection_codes_and_twirls_reach_the_state():
    circuit = QuantumCircuit(3, 1).compose(ghz_t())
    circuit.h(2)
    circuit.cz(0, 2)
    circuit.measure(2, 0)
    placed = transpile(circuit, manila(), initial_layout=[3, 2, 4], optimization_level=1)
    noise = NoiseModel(["rz", "sx", "x"])
    noise.add_all_qubit_quantum_error(
        amplitude_damping_error(0.1).expand(depolarizing_error(0.02, 1)), "cx"
    )
    options = {"postselect": {"c": 1}, "code": StabilizerCode(["ZZ"]), "noise_model": noise}
    for twirl in (False, True):
        direct = magic_monotone(placed, twirl=twirl, **options)
        manager = PassManager(MagicMonotone(twirl=twirl, **options))
        found = manager.run(placed).metadata["magic_monotone"]
        assert (found["value"], found["acceptance"]) == near((direct.value, direct.acceptance))
        assert direct.num_qubits == 1
        assert ("twirl" in str(manager.property_set["magic_monotone"])) == twirl
    task = MagicMonotone(postselect={"c": 1}, runner=AerSimulator(seed_simulator=1), shots=2000)
    estimate = run_passes(task, placed)["magic_estimate"]
    assert estimate.monotone.value == pytest.approx(GHZ_T, abs=0.15)
    assert estimate.acceptance == pytest.approx(0.5, abs=0.02)


def test_a_layout_that_is_chosen_but_not_applied_moves_nothing():
    line = CouplingMap.from_line(2)
    for tasks in ([passes.SetLayout([1, 0])], [passes.TrivialLayout(line), passes.ApplyLayout()]):
        assert is_of(monotone(PassManager([*tasks, MagicMonotone()]), lopsided()), lopsided())


def test_a_reused_pass_or_manager_forgets_the_last_circuit():
    task = MagicMonotone()
    manager = preset(1, "post_optimization", task)
    for n in (3, 1, 2):
        expected = near(1 + 2 ** (n - 1) * (ROOT - 1))
        assert monotone(manager, ghz_t(n)).value == expected
        for circuit in (transpile(ghz_t(n), manila()), ghz_t(n)):
            task(circuit)
            assert task.property_set["magic_monotone"].value == expected


def test_on_127_qubits():
    placed = transpile(lopsided(), sherbrooke(), initial_layout=[101, 100], optimization_level=1)
    assert is_of(monotone(PassManager(MagicMonotone()), placed), lopsided())
    bare = QuantumCircuit(127).compose(placed)
    with pytest.raises(InputError, match="125 of the circuit's 127 qubits are idle"):
        run_passes(MagicMonotone(), bare)
    assert is_of(run_passes(MagicMonotone(qubits=[101, 100]), bare)["magic_monotone"], lopsided())


def test_a_devices_noise_agrees_with_aer():
    noise = NoiseModel.from_backend(manila())
    manager = preset(1, "post_scheduling", MagicMonotone(noise_model=noise))
    placed = manager.run(triangle())
    placed.save_density_matrix(placed.layout.final_index_layout())
    result = AerSimulator(method="density_matrix", noise_model=noise).run(placed).result()
    assert is_of(manager.property_set["magic_monotone"], result.data()["density_matrix"])


def test_a_t_that_the_transpiler_deleted_is_warned_of():
    circuit = QuantumCircuit(1, 1).compose(ghz_t(1))
    circuit.measure(0, 0)
    with pytest.warns(MagicWarning, match="deleted diagonal gates"):
        assert monotone(preset(2, "post_optimization", MagicMonotone()), circuit).value == near(1)
    for level, stage in [(1, "post_optimization"), (2, "pre_init")]:
        assert monotone(preset(level, stage, MagicMonotone()), circuit).value == near(ROOT)


def test_noise_that_touches_no_gate_is_warned_of():
    with pytest.warns(MagicWarning, match="no gate"):
        run_passes(MagicMonotone(noise_model=depolarizing(0.1, ["y"])), ghz_t())


def test_a_list_in_worker_processes_after_a_solve_in_the_parent():
    code = """
import json
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_statevector
from qiskit.transpiler import PassManager
from qiskit.utils import should_run_in_parallel
from qiskit_magic import MagicMonotone, magic_monotone

magic_monotone(random_statevector(16, seed=1))
circuits = [QuantumCircuit(4) for _ in range(2)]
for circuit, rotated in zip(circuits, (range(4), range(1))):
    circuit.h(range(4))
    circuit.t(rotated)
manager = PassManager(MagicMonotone())
with should_run_in_parallel.override(True):
    outs = manager.run(circuits, num_processes=2)
values = [out.metadata["magic_monotone"]["value"] for out in outs]
print(json.dumps([manager.property_set["magic_monotone"], values]))
"""
    environment = {**os.environ, "QISKIT_MAGIC_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, timeout=300, check=True
    )
    assert json.loads(done.stdout) == [None, near([3.060660, 1 + 8 * (ROOT - 1)])]


def test_two_passes_share_one_set_of_shots():
    runner = Scripted()
    tasks = [MagicMonotone(runner=runner, shots=2000), MagicWitness(runner=runner, shots=2000)]
    found = run_passes(tasks, transpile(ghz_t(), manila(), initial_layout=[4, 3]))
    assert runner.paid == 9 * 2000
    for key, truth in [("magic_monotone", GHZ_T), ("magic_witness", GHZ_T - 1)]:
        assert isinstance(found[key], Estimate)
        assert found[key].interval[0] < truth < found[key].interval[1]
    assert found["magic_estimate"].monotone is found["magic_monotone"]


def test_other_analysis_options_reuse_the_shots_and_other_shots_do_not(tmp_path):
    runner = Scripted()
    options = {"runner": runner, "shots": 100, "save": tmp_path / "run.json"}
    found = run_passes(
        [MagicMonotone(**options), MagicWitness(confidence=0.9, **options)], ghz_t(1)
    )
    assert (found["magic_monotone"].confidence, found["magic_witness"].confidence) == (0.95, 0.9)
    assert runner.paid == 300
    run_passes([MagicMonotone(runner=runner, shots=x) for x in (10, 20)], ghz_t(1))
    assert runner.paid == 300 + 90


@pytest.mark.parametrize("runner", [StatevectorEstimator(), AerSimulator(seed_simulator=1)])
def test_a_runner_in_a_preset_manager_measures_the_users_qubits(runner):
    manager = preset(2, "post_scheduling", MagicMonotone(runner=runner, shots=4000, qubits=[2, 0]))
    out = manager.run(triangle())
    data = manager.property_set["magic_estimate"].measurements
    assert distance(data, marginal(triangle(), [2, 0])) < 4 / np.sqrt(4000)
    assert as_measurements(out.metadata["magic_measurements"]) == data


def test_a_failed_job_reaches_the_user_with_its_shots():
    runner = Scripted({1: "fail"})
    with pytest.raises(RunError) as caught:
        run_passes(MagicMonotone(runner=runner, shots=500, bases_per_job=1), ghz_t(1))
    found = run_passes(MagicMonotone(runner=runner, shots=500, resume=caught.value), ghz_t(1))
    assert found["magic_monotone"].is_magic
    assert runner.paid == 1500


def test_ctrl_c_stores_the_bounds_and_stops_the_manager(monkeypatch):
    stopped = SimpleNamespace(
        value=1.0, lower=1.0, upper=np.inf, converged=False, is_magic=None, status="interrupted"
    )
    stopped.acceptance = 1.0
    monkeypatch.setattr(quantifiers, "magic_monotone", lambda *args, **options: stopped)
    manager = PassManager([MagicMonotone(), MagicWitness()])
    with pytest.raises(KeyboardInterrupt):
        manager.run(ghz_t())
    assert manager.property_set["magic_monotone"] is stopped
    assert manager.property_set["magic_witness"] is None


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"shots": 100}, InputError, "give runner="),
        ({"noise": 0.1}, TypeError, "argument 'noise'"),
        ({"tol": -1}, InputError, "tol"),
        ({"runner": StatevectorSampler(), "noise_model": NoiseModel()}, InputError, "AerSimulator"),
        ({"runner": StatevectorSampler(), "verdict_only": True}, InputError, "exact values"),
    ],
)
def test_bad_arguments_are_refused_when_the_pass_is_made(options, kind, message):
    with pytest.raises(kind, match=message):
        MagicMonotone(**options)


def test_bad_circuits_and_qubits_are_refused():
    unbound = QuantumCircuit(1)
    unbound.rx(Parameter("theta"), 0)
    for task, circuit, message in [
        (MagicMonotone(), unbound, "theta"),
        (MagicMonotone(qubits=[3]), transpile(ghz_t(), manila()), "qubit"),
        (MagicMonotone(), "ghz.qasm", "expected a circuit"),
        (MagicMonotone, ghz_t(), "expected a pass"),
    ]:
        with pytest.raises(InputError, match=message):
            run_passes(task, circuit)


def test_a_backend_and_qubit_objects_before_and_after_routing():
    circuit = triangle()
    options = {"backend": manila(), "qubits": [circuit.qubits[2], circuit.qubits[0]]}
    found = run_passes(MagicMonotone(**options), circuit)["magic_monotone"]
    assert found.scale == near(magic_monotone(circuit, backend=manila(), qubits=[2, 0]).scale)
    preset = generate_preset_pass_manager(1, manila(), seed_transpiler=1)
    preset.post_scheduling = PassManager(MagicMonotone(**options))
    wanted = magic_monotone(preset.run(circuit), backend=manila(), qubits=[2, 0])
    assert preset.property_set["magic_monotone"].scale == near(wanted.scale)


@pytest.mark.parametrize("options", [{}, {"precision": 0.2}, {"expected": False}])
def test_two_passes_spend_one_budget(options):
    options = {"runner": (runner := Scripted()), "total_shots": 2000, "resamples": 50, **options}
    found = run_passes([MagicMonotone(**options), MagicWitness(**options, seed=1)], ghz_t())
    assert runner.paid == sum(found["magic_estimate"].measurements.shots.values()) <= 2000
    assert found["magic_monotone"].is_magic
