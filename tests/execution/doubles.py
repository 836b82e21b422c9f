"""Runners that record, fail or hide what they are, and checks shared by the collecting tests."""

import itertools
from functools import cache
from types import SimpleNamespace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import DensityMatrix, Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime import fake_provider

_IDS = itertools.count()


@cache
def manila():
    return fake_provider.FakeManilaV2()


@cache
def sherbrooke():
    return fake_provider.FakeSherbrooke()


def ghz_t(n=2):
    circuit = QuantumCircuit(n)
    circuit.h(0)
    for qubit in range(1, n):
        circuit.cx(qubit - 1, qubit)
    circuit.t(n - 1)
    return circuit


def lopsided():
    """A state that any mix-up of qubits, bits, bases or signs would change."""
    circuit = QuantumCircuit(2)
    circuit.ry(0.7, 0)
    circuit.rz(0.9, 0)
    circuit.rx(2.2, 1)
    circuit.cx(0, 1)
    circuit.t(1)
    return circuit


def depolarizing(strength, gates, width=1):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, width), gates)
    return model


def averages(data):
    """Each Pauli's plain average, computed here and not by the package."""
    seen = {}
    for table in data.tables:
        for label, (value, _) in table.values.items():
            seen.setdefault(label, []).append(value)
    for basis, counts in data.counts.items():
        for label in map("".join, itertools.product(*(("I", axis) for axis in basis))):
            mask = int("".join("0" if letter == "I" else "1" for letter in label), 2)
            total = sum(n * (-1) ** (int(bits, 2) & mask).bit_count() for bits, n in counts.items())
            seen.setdefault(label, []).append(total / sum(counts.values()))
    return {label: np.mean(values) for label, values in seen.items() if label.strip("I")}


def distance(data, state):
    """The largest error of a measured Pauli."""
    state = DensityMatrix(state)
    return max(abs(x - state.expectation_value(Pauli(p)).real) for p, x in averages(data).items())


class Job:
    """A provider's job. `trouble` is raised by result(), `times` times."""

    def __init__(self, result, trouble=None, status="DONE", times=1):
        self._id, self._result, self._status = f"job-{next(_IDS)}", result, status
        self._troubles = [trouble] * times if trouble else []

    def job_id(self):
        return self._id

    def status(self):
        return self._status

    def result(self):
        if self._troubles:
            raise self._troubles.pop()
        return self._result


class Scripted(BaseSamplerV2):
    """A Sampler that tells nothing about itself, and whose n-th job meets `script[n]`.

    "fail" is a job that ends in an error, "refuse" a submission that raises, "interrupt" Ctrl-C
    while waiting, and "offline" a lost connection to a job that goes on.
    """

    def __init__(self, script=(), seed=None, remote=False, on_run=None):
        sampler = StatevectorSampler(seed=np.random.default_rng(0) if seed is None else seed)
        self._run = sampler.run
        self.script, self.jobs, self.pubs, self.on_run = dict(script), {}, [], on_run
        self.calls = self.paid = 0
        if remote:
            self.service = SimpleNamespace(job=self.jobs.__getitem__)

    def run(self, pubs, *, shots=None):
        event, self.calls = self.script.get(self.calls), self.calls + 1
        if self.on_run:
            self.on_run()
        if event == "refuse":
            raise ConnectionError("the queue is full")
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        self.pubs.append(pubs)
        result = self._run(pubs).result()
        if event == "fail":
            job = Job(None, RuntimeError("the fridge warmed up"), "ERROR", times=99)
        else:
            self.paid += sum(pub.size * pub.shots for pub in pubs)
            trouble = {"interrupt": KeyboardInterrupt(), "offline": TimeoutError("no route")}
            job = Job(result, trouble.get(event), "RUNNING")
        self.jobs[job.job_id()] = job
        return job


class Opaque(BaseEstimatorV2):
    """An Estimator that hides the one that does its work, and fails its jobs `fail_at`."""

    def __init__(self, estimator, fail_at=()):
        self._run, self.fail_at, self.calls = estimator.run, fail_at, 0

    def run(self, pubs, *, precision=None):
        self.calls += 1
        if self.calls - 1 in self.fail_at:
            return Job(None, RuntimeError("the fridge warmed up"), "ERROR")
        return Job(self._run(pubs, precision=precision).result())


def spy_on(monkeypatch, cls):
    """Record the arguments of every call of `cls.run`."""
    calls, original = [], cls.run

    def run(self, work, *args, **options):
        calls.append(SimpleNamespace(runner=self, work=work, options=options))
        return original(self, work, *args, **options)

    monkeypatch.setattr(cls, "run", run)
    return calls


class Limited(AerSimulator):
    """A simulator that enforces a provider's limits on a job."""

    max_circuits = 4

    def __init__(self, **options):
        super().__init__(**options)
        self.options.set_validator("shots", (1, 300))

    def run(self, circuits, **options):
        assert len(circuits) <= 4
        assert options["shots"] <= 300
        return super().run(circuits, **options)
