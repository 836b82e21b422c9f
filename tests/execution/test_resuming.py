"""No failure loses a shot or a job id, and going on pays for nothing twice."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit.classical import expr
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, random_clifford, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error

from qiskit_magic import (
    InputError,
    MagicWarning,
    Measurements,
    RunError,
    collect_measurements,
    load_measurements,
)
from qiskit_magic.execution.fingerprint import fingerprint
from tests.execution.doubles import (
    Job,
    Limited,
    Opaque,
    Scripted,
    depolarizing,
    ghz_t,
    lopsided,
    manila,
)

WHOLE = dict.fromkeys(("XX", "XY", "XZ", "YX", "YY", "YZ", "ZX", "ZY", "ZZ"), 100)


def collect(runner, circuit=None, **options):
    options = {"shots": 100, "bases_per_job": 2, **options}
    return collect_measurements(circuit or lopsided(), runner, **options)


def stopped(runner, kind=RunError, **options):
    with pytest.raises(kind) as caught:
        collect(runner, **options)
    return caught.value


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def test_the_file_grows_job_by_job_and_holds_an_id_before_its_result(path, monkeypatch):
    seen, original = [], Job.result

    def result(job):
        saved = load_measurements(path)
        seen.append((len(saved.counts), saved.job_ids[-1] == job.job_id()))
        return original(job)

    monkeypatch.setattr(Job, "result", result)
    data = collect(Scripted(), save=path)
    assert seen == [(count, True) for count in (0, 2, 4, 6, 8)]
    assert load_measurements(path) == data
    assert [file.name for file in path.parent.iterdir()] == ["run.json"]


@pytest.mark.parametrize(("event", "jobs"), [("fail", 3), ("refuse", 2)])
@pytest.mark.parametrize("way", ["error", "pickled error", "measurements", "path", "true"])
def test_after_a_failed_job(event, jobs, way, path):
    runner, save = Scripted({2: event}), {"save": path} if way in ("path", "true") else {}
    error = stopped(runner, **save)
    assert list(error.measurements.shots.values()) == [100] * 4
    assert error.job_ids == tuple(runner.jobs)
    assert len(error.job_ids) == jobs
    assert str(error.__cause__) in str(error)
    assert error.job_ids[-1] in str(error)
    assert "\n" not in str(error)
    resume = {
        "error": {"resume": error},
        "pickled error": {"resume": pickle.loads(pickle.dumps(error))},
        "measurements": {"resume": error.measurements},
        "path": {"resume": str(path)},
        "true": {"resume": True, "save": path},
    }[way]
    data = collect(runner, **resume)
    assert (data.shots, runner.paid) == (WHOLE, 900)
    assert all(data.counts[basis] == x for basis, x in error.measurements.counts.items())
    assert data.job_ids == tuple(runner.jobs)
    assert not save or load_measurements(path) == data


def test_ctrl_c_stays_an_interrupt_and_the_running_job_is_not_paid_again(path):
    runner = Scripted({1: "interrupt"})
    error = stopped(runner, KeyboardInterrupt, save=path)
    assert (len(error.measurements.counts), len(error.job_ids), runner.calls) == (2, 2, 2)
    assert str(path) in error.__notes__[0]
    assert load_measurements(path) == error.measurements
    data = collect(runner, resume=error, save=path)
    assert (data.shots, runner.paid) == (WHOLE, 900)
    assert load_measurements(path) == data


@pytest.mark.parametrize(
    ("event", "kind"), [("interrupt", KeyboardInterrupt), ("offline", RunError)]
)
def test_a_providers_queued_jobs_are_fetched_by_id(event, kind, path):
    runner = Scripted({1: event}, remote=True)
    stopped(runner, kind, save=path)
    assert runner.calls == 4
    assert collect(runner, resume=path).shots == WHOLE
    assert runner.paid == 900


def test_jobs_queued_beside_a_failed_one_are_still_collected():
    runner = Scripted({0: "fail"}, remote=True)
    error = stopped(runner)
    assert (runner.calls, len(error.measurements.counts), error.jobs) == (3, 4, ())


def test_a_job_that_failed_while_nobody_waited_is_sent_again(path):
    runner = Scripted({0: "interrupt", 1: "fail"}, remote=True)
    stopped(runner, KeyboardInterrupt, save=path)
    with pytest.warns(MagicWarning, match="taken again.*fridge"):
        assert collect(runner, resume=path).shots == WHOLE
    assert runner.paid == 900


def test_a_job_that_cannot_be_reached_stays_due_and_nothing_is_sent(path):
    runner = Scripted({0: "interrupt"}, remote=True)
    stopped(runner, KeyboardInterrupt, save=path)
    jobs = dict(runner.jobs)
    runner.jobs.clear()
    stopped(runner, resume=path)
    assert runner.calls == 3
    runner.jobs.update(jobs)
    assert (collect(runner, resume=path).shots, runner.paid) == (WHOLE, 900)


def test_a_job_that_the_runner_cannot_fetch_is_handed_in_or_warned_of(path):
    runner = Scripted({0: "interrupt"})
    error = stopped(runner, KeyboardInterrupt, save=path)
    with pytest.raises(InputError, match="not one of the run"):
        collect(runner, resume=path, jobs=[Job(None)])
    assert collect(runner, resume=path, jobs=list(runner.jobs.values())).shots == WHOLE
    assert runner.paid == 900
    with pytest.warns(MagicWarning, match="pass the job in jobs="):
        assert collect(runner, resume=error.measurements).shots == WHOLE


def test_a_finished_run_takes_nothing_and_more_shots_take_only_the_rest(path):
    runner = Scripted()
    data = collect(runner, save=path, resume=True)
    assert collect(runner, save=path, resume=True) == data
    assert runner.paid == 900
    more = collect(runner, save=path, resume=True, shots=150, mitigate=True)
    assert set(more.shots.values()) == {150}
    assert runner.paid == 9 * 150 + 4 * 300


def test_half_a_calibration_survives():
    runner = Scripted({1: "fail"})
    error = stopped(runner, mitigate=True, bases_per_job=1)
    data = collect(runner, mitigate=True, resume=error)
    assert data.calibration.counts == {x: {x: 200} for x in ("00", "01", "10", "11")}
    assert runner.paid == 900 + 800


def test_an_estimator_goes_on_with_its_missing_batches(path):
    estimator = Opaque(StatevectorEstimator(seed=np.random.default_rng(1)), fail_at=[5])
    options = {"shots": 160, "bases_per_job": 5, "save": path}
    stopped(estimator, **options)
    with pytest.raises(InputError, match="batches have 10 shots"):
        collect(estimator, resume=True, **{**options, "shots": 320})
    data = collect(estimator, resume=True, **options)
    assert [len(table.values) for table in data.tables] == [15] * 16
    assert estimator.calls == 32 + 1


def test_the_good_circuits_of_a_partly_failed_job_are_kept():
    class Partial(Limited):
        def run(self, circuits, **options):
            result = super().run(circuits, **options).result()
            result.results[1].success, result.results[1].status = False, "ERROR: heating"
            return Job(result)

    error = stopped(Partial(), bases_per_job=4)
    assert "heating" in str(error)
    assert list(error.measurements.counts) == ["XX", "XZ", "YX"]


def test_another_circuit_device_or_kind_is_refused(path):
    noisy = AerSimulator(noise_model=depolarizing(0.1, ["cx"], 2))
    collect(noisy, save=path, shots=10)
    before, turned = path.read_bytes(), lopsided()
    turned.rz(1e-6, 0)
    for runner, options, message in [
        (noisy, {"circuit": turned}, "another circuit"),
        (noisy, {"qubits": [1, 0]}, "other qubits"),
        (StatevectorSampler(), {}, "an ideal simulator"),
        (AerSimulator(noise_model=depolarizing(0.2, ["cx"], 2)), {}, "it ran on"),
        (manila(), {}, "fake_manila"),
        (StatevectorEstimator(), {}, "holds 'counts'"),
    ]:
        with pytest.raises(InputError, match=message):
            collect(runner, resume=path, **options)
    assert path.read_bytes() == before
    renamed = lopsided()
    renamed.measure_all()
    again = AerSimulator(noise_model=depolarizing(0.1, ["cx"], 2))
    assert collect(again, circuit=renamed, resume=path).shots == WHOLE


def test_a_resumed_run_stays_on_its_qubits_when_the_device_has_changed():
    monday, friday = (GenericBackendV2(5, seed=seed) for seed in (1, 2))
    first = collect(Scripted(), backend=monday, shots=5)
    where = first.metadata["run"]["physical_qubits"]
    assert collect(Scripted(), backend=friday, shots=5).metadata["run"]["physical_qubits"] != where
    runner = Scripted()
    collect(runner, backend=friday, resume=first)
    circuit = runner.pubs[0][0].circuit
    assert [circuit.find_bit(step.qubits[0]).index for step in circuit.data[-2:]] == where


def test_other_data_are_never_overwritten(path, tmp_path):
    runner, other = Scripted(), collect(Scripted(), circuit=ghz_t())
    path.write_text("a thesis")
    for options in ({}, {"resume": True}, {"resume": collect(Scripted(), shots=5)}):
        with pytest.raises(InputError):
            collect(runner, save=path, **options)
        assert path.read_text() == "a thesis"
    other.save(path)
    with pytest.raises(InputError, match="exists"):
        collect(runner, save=path)
    assert (load_measurements(path), runner.calls) == (other, 0)


def test_an_old_exception_cannot_overwrite_a_file_that_went_further(path):
    runner = Scripted({1: "fail"})
    error = stopped(runner, save=path)
    data = collect(runner, resume=path)
    with pytest.raises(InputError, match="exists"):
        collect(runner, resume=error, save=path)
    assert load_measurements(path) == data


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"save": "missing/run.json"}, "cannot save"),
        ({"save": "."}, "needs a file"),
        ({"save": 3}, "path of a file"),
        ({"resume": True}, "needs save="),
        ({"resume": "missing.json"}, "no file"),
        ({"resume": Measurements({"XX": {"00": 1}})}, "merge"),
    ],
)
def test_a_bad_path_is_found_before_the_first_job(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = Scripted()
    with pytest.raises(InputError, match=message):
        collect(runner, **options)
    assert runner.calls == 0


def test_a_run_that_sent_nothing_leaves_no_file(path):
    stopped(Scripted({0: "refuse"}), save=path)
    assert not path.exists()


def test_a_file_that_something_else_wrote_meanwhile_is_left_alone(path):
    runner = Scripted(on_run=lambda: runner.calls == 3 and path.write_text("a thesis"))
    with pytest.warns(MagicWarning, match="something else changed"):
        data = collect(runner, save=path)
    assert path.read_text() == "a thesis"
    assert [load_measurements(file) for file in path.parent.glob("run-*.json")] == [data]


def test_a_lost_disk_does_not_stop_the_run(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    runner = Scripted(on_run=lambda: runner.calls == 2 and folder.rename(tmp_path / "gone"))
    with pytest.warns(MagicWarning, match="the run goes on") as caught:
        assert collect(runner, save=folder / "run.json").shots == WHOLE
    assert len(caught) == 1


def test_a_broken_record_of_jobs_is_refused(path):
    stopped(Scripted({0: "interrupt"}), KeyboardInterrupt, save=path)
    document = json.loads(path.read_text())
    document["metadata"]["run"]["pending"] = {"job": 5}
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="broken"):
        collect(Scripted(), resume=path)


def variants():
    def circuit(operation, *wires):
        made = QuantumCircuit(2, 2)
        made.append(operation, *wires or ([0],))
        return made

    def custom(inner):
        inner.name = "same"
        return circuit(inner.to_gate(), [0, 1])

    def conditional(condition):
        made = QuantumCircuit(2, 2)
        with made.if_test(condition(made)):
            made.x(0)
        return made

    return [
        *(circuit(UnitaryGate(random_unitary(2, seed=seed))) for seed in (1, 2)),
        *(circuit(random_clifford(1, seed=seed)) for seed in (1, 2)),
        *(circuit(PauliEvolutionGate(Pauli(axis), 0.3)) for axis in "XY"),
        *(circuit(depolarizing_error(strength, 1)) for strength in (0.1, 0.2)),
        *(custom(inner) for inner in (ghz_t(), lopsided())),
        *(conditional(lambda c, x=x: (c.clbits[x % 2], x // 2)) for x in range(4)),
        *(conditional(lambda c, x=x: expr.equal(c.cregs[0], x)) for x in range(2)),
    ]


def test_fingerprints_tell_circuits_apart_and_survive_rebuilding():
    prints = [fingerprint(circuit) for circuit in variants()]
    assert len(set(prints)) == len(prints)
    assert prints == [fingerprint(circuit) for circuit in variants()]


def test_resuming_in_another_process_from_a_saved_circuit(path, tmp_path):
    stopped(Scripted({2: "fail"}), save=path)
    with open(tmp_path / "circuit.qpy", "wb") as file:
        qpy.dump(lopsided(), file)
    code = """
from qiskit import qpy
from qiskit.primitives import StatevectorSampler
from qiskit_magic import collect_measurements
(circuit,) = qpy.load(open("circuit.qpy", "rb"))
collect_measurements(circuit, StatevectorSampler(), shots=100, resume="run.json")
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert load_measurements(path).shots == WHOLE
