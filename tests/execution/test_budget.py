"""A budget of shots is never exceeded, and uneven shots take few jobs."""

import math
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import EstimatorV2

from qiskit_magic import (
    InputError,
    MagicWarning,
    Measurements,
    RunError,
    StabilizerCode,
    analyze_measurements,
    collect_measurements,
    estimate_magic,
    load_measurements,
    measurement_circuits,
    plan_measurements,
    read_results,
)
from qiskit_magic.execution.count_jobs import pack_counts
from tests.execution.doubles import Job, Scripted, distance, ghz_t, lopsided, spy_on
from tests.execution.test_stopping import flagged


def seen(runner):
    """Every shot that was accepted as a job, whatever became of it."""
    return sum(pub.size * pub.shots for job in runner.pubs for pub in job)


class Counting(AerSimulator):
    """A backend that counts its shots, and takes at least `least` of a circuit."""

    def __init__(self, least=1, failing=()):
        super().__init__(seed_simulator=1)
        self.options.set_validator("shots", (least, 10**6))
        self.options.update_options(shots=1024)
        self.least, self.failing, self.sizes = least, failing, []

    def run(self, circuits, **options):
        assert options["shots"] >= self.least
        self.sizes.append(len(circuits) * options["shots"])
        if len(self.sizes) - 1 in self.failing:
            return Job(None, RuntimeError("the fridge warmed up"), "ERROR", times=99)
        return super().run(circuits, **options)


TASKS = [
    (ghz_t(1), {}),
    (lopsided(), {}),
    (lopsided(), {"expected": False}),
    (lopsided(), {"paulis": ["XX", "YZ", "IZ"]}),
    (lopsided(), {"max_bases": 4}),
    (flagged(), {"postselect": {0: 1}}),
    (ghz_t(2), {"code": StabilizerCode(["ZZ"])}),
]
TROUBLES = st.dictionaries(
    st.integers(0, 5), st.sampled_from(["fail", "refuse", "interrupt", "offline"]), max_size=3
)


@given(
    task=st.sampled_from(TASKS),
    total=st.integers(1, 1500),
    script=TROUBLES,
    remote=st.booleans(),
    from_data=st.booleans(),
    sending=st.fixed_dictionaries(
        {
            "mitigate": st.booleans(),
            "bases_per_job": st.sampled_from([None, 1, 3]),
            "max_shots": st.sampled_from([None, 70]),
        }
    ),
)
def test_no_run_spends_more_than_its_budget(task, total, script, remote, from_data, sending):
    (circuit, options), runner = task, Scripted(script, remote=remote)
    options, resume, data = {**options, **sending, "total_shots": total}, None, None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MagicWarning)
        for _ in range(8):
            before = seen(runner)
            try:
                data = collect_measurements(circuit, runner, resume=resume, **options)
                break
            except (RunError, KeyboardInterrupt) as error:
                resume = error
                if from_data:
                    resume = Measurements.from_dict(error.measurements.to_dict())
                options.pop("total_shots", None)  # The run remembers it.
            except InputError as error:
                needed = error.remedies[0].options["total_shots"]
                assert (needed > total, seen(runner)) == (True, before)
                total = options["total_shots"] = needed
            assert seen(runner) <= total
    assert data.metadata["run"]["spent"] == seen(runner) <= total
    if not script and total > 300:
        assert seen(runner) > 0.9 * total
        assert "half balanced" not in data.readout.values()


@pytest.mark.parametrize("mitigate", [False, True])
@pytest.mark.parametrize(
    "make", [Scripted, lambda: Counting(least=100), lambda: BackendEstimatorV2(backend=Counting())]
)
def test_a_small_budget_is_refused_with_the_least_that_would_do(make, mitigate):
    runner = make()
    options = {"expected": False, "mitigate": mitigate and not hasattr(runner, "backend")}
    with pytest.raises(InputError, match="too small") as caught:
        collect_measurements(lopsided(), runner, total_shots=5, **options)
    least = caught.value.remedies[0].options["total_shots"]
    with pytest.raises(InputError, match="too small"):
        collect_measurements(lopsided(), runner, total_shots=least - 1, **options)
    data = collect_measurements(lopsided(), runner, total_shots=least, **options)
    sizes = getattr(getattr(runner, "backend", runner), "sizes", None)
    assert data.metadata["run"]["spent"] == (sum(sizes) if sizes else seen(runner)) == least


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: BackendEstimatorV2(backend=x)])
def test_fewer_shots_than_a_device_takes_are_refused(wrap):
    backend = Counting(least=100)
    with pytest.raises(InputError, match="at least 100 shots") as caught:
        collect_measurements(ghz_t(1), wrap(backend), shots=99)
    assert not backend.sizes
    data = collect_measurements(ghz_t(1), wrap(backend), **caught.value.remedies[0].options)
    assert distance(data, ghz_t(1)) < 0.35


def test_shots_that_failed_count_and_can_be_made_up():
    runner, options = Scripted({1: "fail"}), {"bases_per_job": 1, "expected": False}
    with pytest.raises(RunError) as caught:
        collect_measurements(ghz_t(1), runner, total_shots=600, **options)
    with pytest.warns(MagicWarning, match="200 of the budget's 600") as warned:
        data = collect_measurements(ghz_t(1), runner, resume=caught.value, **options)
    assert (data.shots, seen(runner)) == ({"X": 200, "Y": 100, "Z": 100}, 600)
    total = warned[0].message.remedies[0].options["total_shots"]
    with warnings.catch_warnings():
        warnings.simplefilter("error", MagicWarning)
        data = collect_measurements(ghz_t(1), runner, resume=data, total_shots=total, **options)
    assert (data.shots, seen(runner)) == (dict.fromkeys("XYZ", 200), 800)


@pytest.mark.filterwarnings("ignore:.*gave nothing")
@pytest.mark.parametrize("failing", [0, 1])
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: BackendEstimatorV2(backend=x)])
def test_one_failed_job_never_takes_the_whole_budget(wrap, failing):
    backend, options = Counting(failing=[failing]), {"total_shots": 4800, "expected": False}
    with pytest.raises(RunError) as caught:
        estimate_magic(ghz_t(1), wrap(backend), **options)
    assert estimate_magic(ghz_t(1), wrap(backend), resume=caught.value, **options).is_magic
    assert sum(backend.sizes) == 4800


def test_a_file_of_version_2_has_spent_what_it_holds():
    runner = Scripted()
    document = collect_measurements(ghz_t(1), runner, shots=100).to_dict()
    document["format_version"] = 2
    document["metadata"].pop("guide", None)
    for key in ("spent", "allocation"):
        del document["metadata"]["run"][key]
    earlier = Measurements.from_dict(document)
    with pytest.raises(InputError, match="at least 300"):
        collect_measurements(ghz_t(1), runner, resume=earlier, total_shots=299)
    data = collect_measurements(ghz_t(1), runner, resume=earlier, total_shots=900, expected=False)
    assert (data.shots, seen(runner)) == (dict.fromkeys("XYZ", 300), 900)


@pytest.mark.parametrize("failing", [(), (0,), (2,)])
@pytest.mark.parametrize(
    "options", [{}, {"paulis": ["XI", "IZ", "YY", "ZI"]}, {"code": StabilizerCode(["ZZ"])}]
)
def test_an_estimator_keeps_to_a_budget(options, failing):
    backend = Counting(failing=failing)
    runner = BackendEstimatorV2(backend=backend, options={"abelian_grouping": False})
    options = {**options, "total_shots": 3000, "bases_per_job": 20}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MagicWarning)
        try:
            data = collect_measurements(ghz_t(2), runner, **options)
        except RunError as error:
            data = collect_measurements(ghz_t(2), runner, resume=error, **options)
    assert 2500 < data.metadata["run"]["spent"] == sum(backend.sizes) <= 3000
    assert distance(data, ghz_t(2)) < 0.7
    assert not runner.options.abelian_grouping


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"twirling": {"shots_per_randomization": 30}},
        {"resilience_level": 0},
    ],
)
def test_the_runtime_estimators_own_calibration_is_counted(options, monkeypatch):
    executor = pytest.importorskip("qiskit_ibm_runtime.executor.executor").Executor
    calls = spy_on(monkeypatch, executor)
    runner = EstimatorV2(AerSimulator(), options=options)
    data = collect_measurements(ghz_t(1), runner, total_shots=20_000, paulis=["X", "Y"])
    spent = sum(x.work.shots * math.prod(item.shape) for x in calls for item in x.work.items)
    assert 15_000 < data.metadata["run"]["spent"] == spent <= 20_000


def test_a_mapping_names_the_bases_and_their_shots():
    shots = {"XX": 3700, "YZ": 1200, "ZZ": 0, "ZY": 10}
    wanted = {basis: count for basis, count in shots.items() if count}
    for runner in (Scripted(), StatevectorSampler()):
        assert collect_measurements(lopsided(), runner, shots=shots).shots == wanted
    (table,) = collect_measurements(lopsided(), StatevectorEstimator(), shots=shots).tables
    errors = {label: round(table.values[label][1] ** -2) for label in ("XI", "IZ", "ZY")}
    assert errors == {"XI": 3700, "IZ": 1200, "ZY": 10}
    made = measurement_circuits(lopsided(), shots={"XX": 300, "YZ": 100})
    assert (Counter(made.settings), made.shots) == ({"XX": 3, "YZ": 1}, 100)
    assert estimate_magic(ghz_t(1), Scripted(), shots={"X": 900, "Y": 700}).is_magic


def test_uneven_shots_take_few_jobs():
    rng, runner = np.random.default_rng(1), Scripted()
    bases = [a + b + c for a in "XYZ" for b in "XYZ" for c in "XYZ"]
    shots = {basis: 2 * int(rng.lognormal(4, 1.5)) + 2 for basis in bases}
    assert collect_measurements(ghz_t(3), runner, shots=shots, expected=False).shots == shots
    assert len(set(shots.values())) > 20
    assert [len(job) for job in runner.pubs] == [1] * runner.calls
    assert runner.calls <= 5


@given(
    st.lists(st.integers(1, 300), min_size=1, max_size=30),
    st.integers(1, 20),
    st.integers(1, 50),
    st.integers(1, 400),
)
def test_packing_keeps_to_the_least_and_the_most_shots(units, least, factor, circuits):
    missing = [("X" * (index + 1), least * count) for index, count in enumerate(units)]
    taken = Counter()
    for request in pack_counts(missing, least * factor, circuits, 10**7, least):
        assert least <= request.shots <= least * factor
        assert len(request.settings) <= circuits
        taken.update({x: n * request.shots for x, n in Counter(request.settings).items()})
    assert taken == dict(missing)


@pytest.mark.parametrize("mitigate", [False, True])
@pytest.mark.parametrize("total", [300, 4321, 100_000])
def test_exported_circuits_keep_to_a_budget(total, mitigate):
    made = measurement_circuits(lopsided(), total_shots=total, mitigate=mitigate)
    assert 0.9 * total < len(made.settings) * made.shots <= total
    assert len(made.settings) <= 400
    data = read_results(StatevectorSampler(seed=np.random.default_rng(1)).run(made.pubs))
    assert (data.calibration is not None) == mitigate


def test_exported_shots_that_share_no_divisor_are_rounded_down_in_all():
    with pytest.warns(MagicWarning, match="multiple of 150"):
        made = measurement_circuits(ghz_t(1), shots={"X": 20_001, "Y": 10_000})
    assert (Counter(made.settings), made.shots) == ({"X": 133, "Y": 67}, 150)


@pytest.mark.parametrize("mitigate", [False, True])
def test_a_plan_is_followed_shot_for_shot(mitigate):
    plan = plan_measurements(
        lopsided(), backend=GenericBackendV2(2, seed=1), total_shots=5000, mitigate=mitigate
    )
    runner = Scripted()
    data = collect_measurements(lopsided(), runner, plan=plan)
    assert data.shots == plan.shots_by_basis
    assert (seen(runner), runner.calls) == (plan.total_shots, plan.jobs)
    assert (data.calibration is not None) == mitigate


def test_exported_circuits_carry_the_guide_and_version_2_is_read():
    made = measurement_circuits(lopsided(), total_shots=2000, mitigate=True)
    pubs = made.pubs
    jobs = [StatevectorSampler(seed=np.random.default_rng(i)).run([x]) for i, x in enumerate(pubs)]
    data = read_results(*jobs)
    assert analyze_measurements(data, resamples=100).monotone.is_guided
    with pytest.warns(MagicWarning, match="goes without"):
        assert "guide" not in read_results(jobs[1]).metadata
    for circuit, _, _ in pubs:
        label = circuit.metadata["qiskit_magic"]
        label["format_version"] = 2
        del label["guide"], label["parities"]
    assert read_results(*jobs).counts == data.counts


def test_a_saved_run_gives_the_same_result_again(tmp_path):
    options = {"total_shots": 3000, "save": tmp_path / "run.json"}
    first = estimate_magic(lopsided(), Scripted(), resamples=200, **options)
    again = analyze_measurements(load_measurements(tmp_path / "run.json"), resamples=200)
    assert again.monotone.interval == first.monotone.interval


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 5, "total_shots": 100}, "together"),
        ({"shots": 5, "precision": 0.1}, "together"),
        ({"total_shots": 0}, "total_shots must be a positive whole"),
        ({"total_shots": 10.5}, "total_shots must be a positive whole"),
        ({"total_shots": True}, "total_shots must be a positive whole"),
        ({"precision": float("nan")}, "precision must be a positive"),
        ({"shots": {}}, "no basis"),
        ({"shots": {"XI": 5}}, "not a string of X, Y, Z"),
        ({"shots": {"XXX": 5}}, "for 2 qubit"),
        ({"shots": {"XX": -1}}, "the shots of 'XX'"),
        ({"shots": {"XX": 5}, "paulis": "ZZ"}, "measures 'ZZ'"),
        ({"shots": {"XX": 5}, "code": StabilizerCode(["ZZ"])}, "the code's bases"),
    ],
)
def test_a_bad_amount_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        collect_measurements(QuantumCircuit(2), Scripted({0: "refuse"}), **options)
