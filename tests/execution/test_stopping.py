"""A run that stops after any job goes on as it began, whatever the call that resumes it says."""

import inspect
from dataclasses import replace

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error

from qiskit_magic import (
    InputError,
    Measurements,
    RunError,
    StabilizerCode,
    collect_measurements,
    estimate_magic,
    plan_measurements,
)
from tests.execution.doubles import Scripted, ghz_t, manila

MATRICES = [[[0.99, 0.05], [0.01, 0.95]]]


def flagged():
    circuit = QuantumCircuit(2, 1)
    circuit.h([0, 1])
    circuit.t(1)
    circuit.cx(0, 1)
    circuit.measure(1, 0)
    return circuit


def content(data):
    return replace(data, job_ids=(), counts={} if data.clbit_counts else data.counts)


def stop(after, circuit=None, call=collect_measurements, make=Scripted, **options):
    runner = make({after: "refuse"})
    with pytest.raises(RunError) as caught:
        call(circuit or ghz_t(1), runner, **options)
    return runner, caught.value


class Stopping(AerSimulator):
    """A noisy simulator whose n-th job is refused, and which counts its shots."""

    def __init__(self, script=()):
        damping = NoiseModel()
        damping.add_all_qubit_quantum_error(amplitude_damping_error(0.2), "h")
        super().__init__(noise_model=damping, seed_simulator=1)
        self.refused, self.sent = set(script), []

    calls = property(lambda self: len(self.sent))
    paid = property(lambda self: sum(self.sent))

    def run(self, circuits, **options):
        refuse = self.calls in self.refused
        self.sent.append(0 if refuse else len(circuits) * options["shots"])
        if refuse:
            raise ConnectionError("the queue is full")
        return super().run(circuits, **options)


CASES = {
    "balanced": lambda: {"bases_per_job": 1},
    "mitigate": lambda: {"mitigate": True, "bases_per_job": 1},
    "paulis": lambda: {"paulis": ["X", "Y"], "max_shots": 10, "bases_per_job": 1},
    "random": lambda: {"max_bases": 2, "bases_per_job": 1},
    "plan": lambda: {"plan": plan_measurements(ghz_t(1)), "bases_per_job": 1},
    "postselect": lambda: {"postselect": {0: 1}, "qubits": [0], "bases_per_job": 2},
    "qubits": lambda: {"qubits": [1], "bases_per_job": 2},
    "code": lambda: {"code": StabilizerCode(["ZZ"]), "bases_per_job": 3},
    "backend": lambda: {"backend": GenericBackendV2(2, seed=1), "bases_per_job": 2},
    "mapping": lambda: {"shots": {"X": 60, "Y": 20}, "bases_per_job": 1},
    "budget": lambda: {"shots": None, "total_shots": 400, "mitigate": True, "bases_per_job": 2},
    "precision": lambda: {"shots": None, "precision": 0.3, "bases_per_job": 2},
    "expected": lambda: {"shots": None, "total_shots": 200, "expected": False, "max_shots": 30},
    "twirl": lambda: {"twirl": True, "bases_per_job": 2},
    "run_options": lambda: {"run_options": {"noise_model": NoiseModel()}, "bases_per_job": 2},
}


def test_each_option_has_a_case():
    tried = {"shots", *(name for case in CASES.values() for name in case())}
    of_resuming = {"save", "resume", "jobs", "give_up"}  # test_resuming.py has these.
    options = set(inspect.signature(collect_measurements).parameters)
    assert options - tried == {"circuit", "runner", "progress", *of_resuming}


@pytest.mark.parametrize("case", CASES)
def test_after_each_job_and_without_each_option(case):
    options = {"shots": 40, **CASES[case]()}
    circuit = {"postselect": flagged(), "code": ghz_t(2), "qubits": ghz_t(2)}.get(case, ghz_t(1))
    make = Stopping if case in ("twirl", "run_options") else Scripted
    unbroken = make()
    whole = collect_measurements(circuit, unbroken, **options)
    refused = set()
    for after in range(unbroken.calls):
        for left_out in (None, *options):
            runner, error = stop(after, circuit, make=make, **options)
            rest = {name: value for name, value in options.items() if name != left_out}
            try:
                data = collect_measurements(circuit, runner, resume=error.measurements, **rest)
            except InputError:
                refused.add(left_out)
                assert runner.calls == after + 1
                continue
            assert runner.paid == unbroken.paid
            if case == "random":  # Each run draws anew.
                assert list(data.readout.values()) == ["balanced"] * 2
            else:
                assert content(data) == content(whole)
    assert refused == {"plan", "code", "backend", "qubits", "twirl", "run_options"} & {case}


@pytest.mark.parametrize("after", range(3))
def test_a_given_calibration_stays_with_the_run(after):
    options = {"shots": 40, "bases_per_job": 1, "resamples": 10}
    whole = estimate_magic(ghz_t(1), Scripted(), calibration=MATRICES, **options)
    runner, error = stop(after, call=estimate_magic, calibration=MATRICES, **options)
    with pytest.raises(InputError, match="without mitigation"):
        estimate_magic(ghz_t(1), runner, resume=error, mitigate=False, **options)
    resumed = estimate_magic(ghz_t(1), runner, resume=error, **options)
    assert resumed.mitigated
    assert resumed.monotone.interval == whole.monotone.interval


def as_released(data):
    new = ("asked", "corrected_by", "finished")
    ledger = {key: value for key, value in data.metadata["run"].items() if key not in new}
    return replace(data, metadata={**data.metadata, "run": ledger})


def test_an_older_run_tells_its_readout_by_what_it_holds():
    def resumed(after, **changes):
        runner, error = stop(after, shots=40, mitigate=True, bases_per_job=1)
        earlier = replace(as_released(error.measurements), **changes)
        return set(
            collect_measurements(ghz_t(1), runner, shots=40, resume=earlier).readout.values()
        )

    assert resumed(0) == {"balanced"}
    assert resumed(1) == resumed(3) == {"calibrated"}
    with pytest.raises(InputError, match="look like magic"):
        resumed(3, calibration=None)


def test_a_half_balanced_basis_stays_so_in_files_marginals_and_merges():
    _, error = stop(1, ghz_t(2), shots=40, paulis=["XX", "XY"], max_shots=10, bases_per_job=3)
    data = error.measurements
    assert data.inverted_shots == {"XX": 20, "XY": 0}
    assert data.readout == {"XX": "balanced", "XY": "half balanced"}
    assert Measurements.from_dict(data.to_dict()).readout == data.readout
    assert data.marginal([0]).readout == {"X": "balanced", "Y": "half balanced"}
    assert data.marginal([1]).inverted_shots == {"X": 20}
    assert data.marginal([1]).readout == {"X": "half balanced"}
    plain = Measurements({"XX": {"00": 3}})
    assert plain.readout == {"XX": "neither"}
    assert data.merge(plain).inverted_shots == data.inverted_shots
    assert set(data.merge(plain).readout.values()) == {"half balanced"}


@pytest.mark.parametrize(
    ("runner", "options"),
    [
        (StatevectorEstimator, {"max_shots": 5}),
        (StatevectorSampler, {"paulis": ["XX", "YY"], "max_bases": 1}),
        (StatevectorSampler, {"code": StabilizerCode(["ZZ"]), "max_bases": 2}),
        (Scripted, {"twirl": True}),
        (AerSimulator, {"run_options": {"shots": 5}}),
        (manila, {"backend": GenericBackendV2(7, ["u", "cz"], seed=1), "paulis": "XX"}),
    ],
)
def test_the_first_remedy_works(runner, options):
    with pytest.raises(InputError) as caught:
        collect_measurements(ghz_t(2), runner(), **options)
    data = collect_measurements(ghz_t(2), runner(), **options | caught.value.remedies[0].options)
    assert data.counts or data.tables


def test_the_remedies_of_a_stopped_run_work(tmp_path):
    runner, options = Scripted({0: "offline"}, remote=True), {"save": tmp_path / "run", "shots": 4}
    with pytest.raises(RunError):
        collect_measurements(ghz_t(1), runner, **options)
    runner.jobs.clear()
    for kind in (InputError, RunError):
        with pytest.raises(kind) as caught:
            collect_measurements(ghz_t(1), runner, **options)
        options |= caught.value.remedies[-1 if kind is RunError else 0].options
    assert sum(collect_measurements(ghz_t(1), runner, **options).shots.values()) == 12
