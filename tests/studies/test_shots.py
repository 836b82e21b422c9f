import pickle

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_magic import (
    InputError,
    MagicWarning,
    RunError,
    magic_by_layer,
    magic_map,
    magic_monotone,
    sweep_noise,
    sweep_parameter,
)
from tests.execution.doubles import averages, ghz_t, lopsided, manila

QUICK = {"shots": 2000, "resamples": 200}
ANGLES = [0.3, 0.6, 0.9]


def phased(angle=None):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.p(Parameter("θ") if angle is None else angle, 0)
    return circuit


def noisy_phase(strength):
    model = NoiseModel(["p", "h", "rz", "sx", "x"])
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 1), "p")
    return model


class Counting(StatevectorSampler):
    """Counts its jobs in a list that its copies share, and can fail one of them."""

    def __init__(self, failing=None, error=None):
        super().__init__(seed=5)
        self.jobs, self.failing, self.error = [], failing, error

    def run(self, pubs, **options):
        self.jobs.append([SamplerPub.coerce(pub, options.get("shots")) for pub in pubs])
        if len(self.jobs) == self.failing:
            raise self.error
        return super().run(pubs, **options)


def test_the_bands_hold_the_exact_values():
    names = ["monotone", "robustness"]
    options = {"quantities": names, "shots": 2000, "confidence": 0.999, "resamples": 4000}
    study = sweep_parameter(phased(), ANGLES, runner=Counting(), **options)
    exact = np.cos(ANGLES) + np.sin(ANGLES)
    for name in names:
        assert np.all((study[f"{name}_lower"] < exact) & (exact < study[f"{name}_upper"]))
        assert np.all(study[f"{name}_upper"] - study[f"{name}_lower"] < 0.3)
    assert "degrees" in repr(study)
    assert "witness" not in study.columns
    assert [set(run.shots.values()) for run in study.measurements] == [{2000}] * 3
    assert list(pickle.loads(pickle.dumps(study))) == list(study)


@pytest.mark.parametrize(
    ("noise", "factor"),
    [("white", 0.8), ("dephasing", 0.6), ("readout", 0.6), (noisy_phase, 0.8)],
)
def test_noise_reaches_the_shots_and_spares_the_runner(noise, factor):
    runner = AerSimulator(seed_simulator=2)
    study = sweep_noise(phased(np.pi / 4), [0.2], noise, runner=runner, **QUICK)
    averages = study.estimates[0].averages
    assert averages["X"] + averages["Y"] == pytest.approx(factor * np.sqrt(2), abs=0.08)
    assert runner.options.noise_model is None


def test_rows_of_one_circuit_are_independent_and_the_study_is_reproducible():
    first, again = (sweep_parameter(phased(), [0.7] * 2, runner=Counting(), **QUICK) for _ in "ab")
    assert first.measurements[0].counts != first.measurements[1].counts
    assert list(first) == list(again)


@pytest.mark.parametrize("way", ["error", "folder", "ctrl-c"])
def test_no_shot_is_lost_or_taken_twice(way, tmp_path):
    options = {"bases_per_job": 1, "save": tmp_path / "rows" if way == "folder" else None, **QUICK}
    runner = Counting(5, KeyboardInterrupt if way == "ctrl-c" else OSError("no network"))
    if way == "ctrl-c":
        with pytest.warns(MagicWarning, match="1 of its 3 rows"):
            stopped = part = sweep_parameter(phased(), ANGLES, runner=runner, **options)
    else:
        with pytest.raises(RunError, match="row 1 of 3 failed: no network") as caught:
            sweep_parameter(phased(), ANGLES, runner=runner, **options)
        stopped, part = pickle.loads(pickle.dumps(caught.value)), caught.value.study
    assert (len(part), part.complete) == (1, False)
    assert [len(run.counts) for run in part.measurements] == [3, 1]
    if way == "folder":
        with pytest.raises(InputError, match="resume=True"):
            sweep_parameter(phased(), ANGLES, runner=runner, **options)
    resume = True if way == "folder" else stopped
    study = sweep_parameter(phased(), ANGLES, runner=runner, resume=resume, **options)
    assert (study.complete, len(runner.jobs)) == (True, 9 + 1)
    for before, after in zip(part.measurements, study.measurements, strict=False):
        assert before.counts.items() <= after.counts.items()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"runner": None, "shots": 100}, "shots does not apply to an exact"),
        ({"runner": None, "confidence": 0.9}, "confidence does not apply to an exact"),
        ({"quantities": "y1"}, "and not y1"),
        ({"tol": 1e-3}, "tol does not apply to shots"),
        ({"resume": True}, "name it with save="),
        ({"resume": "rows"}, "resume must be"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_refused_before_any_job(options, cause):
    runner = Counting()
    with pytest.raises(InputError, match=cause):
        sweep_parameter(phased(), ANGLES, **({"runner": runner} | options))
    with pytest.raises(InputError, match="needs a QuantumCircuit"):
        sweep_parameter(lambda x: phased(x) if x < 0.5 else [1, 0], ANGLES, runner=runner)
    with pytest.raises(TypeError, match="shot"):
        sweep_parameter(phased(), ANGLES, runner=runner, shot=5)
    assert not runner.jobs


def spent(sampler):
    return sum(pub.shots * pub.size for job in sampler.jobs for pub in job)


def by_parameter(runner, **options):
    return sweep_parameter(phased(), ANGLES, runner=runner, resamples=50, **options)


def by_layer(runner, **options):
    return magic_by_layer(phased(0.7), runner=runner, resamples=50, **options)


def by_part(runner, **options):
    return magic_map(ghz_t(3), pairs="coupled", runner=runner, resamples=200, **options)


@pytest.mark.parametrize("study", [by_parameter, by_layer, by_part])
@pytest.mark.parametrize("mitigate", [False, True])
def test_a_whole_study_keeps_to_its_budget(study, mitigate):
    sampler = Counting()
    study(sampler, total_shots=3001, mitigate=mitigate)
    assert 2800 < spent(sampler) <= 3001

    sampler = Counting()
    with pytest.raises(InputError, match="too small") as refusal:
        study(sampler, total_shots=2, mitigate=mitigate)
    assert not sampler.jobs
    least = refusal.value.remedies[0].options
    study(sampler, mitigate=mitigate, **least)
    assert spent(sampler) <= least["total_shots"]


def test_each_row_gets_the_precision():
    swept = sweep_parameter(phased(), ANGLES[1:], runner=Counting(), precision=0.05)
    for found in (swept, magic_map(lopsided(), runner=Counting(), precision=0.05)):
        distances = found["monotone"] - found["monotone_lower"]
        assert 0.02 < distances.max() < 0.065


def test_what_is_expected_steers_each_part_of_a_map():
    circuit = lopsided()
    plain = magic_map(circuit, runner=Counting(), shots=300)
    guided = magic_map(plain.measurements[0], expected=circuit)
    assert [each.estimates[-1].monotone.is_guided for each in (plain, guided)] == [False, True]
    plane, means = magic_monotone(circuit).hyperplane.normalized(), averages(plain.measurements[0])
    value = sum(coefficient * means[label] for label, coefficient in plane.terms.items())
    assert guided["monotone"][-1] == pytest.approx(value, abs=1e-3)
    with pytest.raises(InputError, match="expected is a state of 3 qubits"):
        magic_map(plain.measurements[0], expected=ghz_t(3))


def test_a_backend_beside_an_ideal_runner_brings_no_noise_and_says_so():
    with pytest.warns(MagicWarning, match="do not have its noise"):
        sweep_parameter(phased(), [1], runner=AerSimulator(), backend=manila(), **QUICK)


@pytest.mark.parametrize("again", [{}, {"total_shots": 900}])
def test_a_resumed_study_keeps_to_its_budget(tmp_path, again):
    first, second = Counting(2, OSError("lost")), Counting()
    with pytest.raises(RunError):
        by_parameter(first, total_shots=900, save=tmp_path)
    del first.jobs[-1]  # It was never taken on.
    assert by_parameter(second, save=tmp_path, resume=True, **again).complete
    assert 800 < spent(first) + spent(second) <= 900
    with pytest.raises(InputError, match="too small"):
        by_parameter(second, total_shots=600, save=tmp_path, resume=True)
