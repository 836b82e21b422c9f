"""Every kind of runner measures the right state, with honest noise, and is left as it was."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    BaseSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_ibm_runtime import Batch, EstimatorV2, SamplerV2

from qiskit_magic import InputError, LimitError, MagicWarning, RunError, collect_measurements
from qiskit_magic.execution.jobs import AER_SEED_STRIDE
from qiskit_magic.execution.runners import describe
from tests.execution.doubles import (
    Limited,
    Opaque,
    Scripted,
    averages,
    distance,
    ghz_t,
    lopsided,
    spy_on,
)


class Wrapper(BaseSamplerV2):
    def __init__(self, inner):
        self.inner = inner

    def run(self, pubs, *, shots=None):
        return self.inner.run(pubs, shots=shots)


def server_side(name, options):
    module = pytest.importorskip("qiskit_ibm_runtime.server_side")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return getattr(module, name)(AerSimulator(), options=options)


SEED = {"seed_simulator": 7}
SAMPLERS = {
    "statevector": lambda: StatevectorSampler(seed=7),
    "aer": lambda: aer.SamplerV2(seed=7),
    "aer, seeded in its run options": lambda: aer.SamplerV2(options={"run_options": dict(SEED)}),
    "aer, seeded in its backend": lambda: aer.SamplerV2(options={"backend_options": dict(SEED)}),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(), options=dict(SEED)),
    "backend, seeded in its backend": lambda: BackendSamplerV2(backend=AerSimulator(**SEED)),
    "runtime": lambda: SamplerV2(AerSimulator(), options={"simulator": SEED}),
    "runtime, in a batch": lambda: SamplerV2(Batch(AerSimulator()), options={"simulator": SEED}),
    "runtime, server side": lambda: server_side("SamplerV2", {"simulator": SEED}),
    "wrapped": lambda: Wrapper(StatevectorSampler(seed=7)),
    "bare Aer": lambda: AerSimulator(**SEED),
    "bare BasicSimulator": lambda: BasicSimulator(**SEED),
}
GAUSSIAN = {
    "statevector estimator": lambda: StatevectorEstimator(seed=7),
    "aer estimator": lambda: aer.EstimatorV2(options={"run_options": dict(SEED)}),
}
BATCHED = {
    "backend estimator": lambda: BackendEstimatorV2(backend=AerSimulator(), options=dict(SEED)),
    "runtime estimator": lambda: EstimatorV2(
        AerSimulator(), options={"simulator": SEED, "resilience_level": 0}
    ),
    "runtime estimator, server side": lambda: server_side("EstimatorV2", {"simulator": SEED}),
}
ALL = SAMPLERS | GAUSSIAN | BATCHED


def settings(runner):
    core = getattr(runner, "inner", runner)
    backend = describe(runner).backend
    parts = (
        getattr(core, "seed", None),
        getattr(core, "options", None),
        backend and backend.options,
    )
    return repr(parts)


@pytest.mark.parametrize("name", ALL)
def test_measures_the_state_and_leaves_runner_and_circuit_alone(name):
    runner, circuit = ALL[name](), lopsided()
    before = settings(runner)
    data = collect_measurements(circuit, runner, shots=2000)
    assert len(averages(data)) == 15
    assert distance(data, circuit) < 4 / np.sqrt(2000)
    assert settings(runner) == before
    assert circuit == lopsided()
    assert data.job_ids
    if name in BATCHED:
        assert len(data.tables) == 16
        assert all(table.correlated for table in data.tables)
        assert all(one != other for one, other in combinations(data.tables, 2))
        errors = np.array([[error for _, error in t.values.values()] for t in data.tables])
        assert 0 < errors.min() <= errors.max() <= 125**-0.5 * 1.001
    elif name in SAMPLERS:
        assert set(data.shots.values()) == {2000}


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_seed_repeats_the_run_but_not_the_noise_within_it(name):
    # The four bases of X and Y have the same distribution on |00>, so shared noise would show.
    circuit, options = QuantumCircuit(2), {"paulis": ["XX", "XY", "YX", "YY"], "bases_per_job": 2}
    data = collect_measurements(circuit, SAMPLERS[name](), shots=500, **options)
    assert (
        collect_measurements(circuit, SAMPLERS[name](), shots=500, **options).counts == data.counts
    )
    more = collect_measurements(circuit, SAMPLERS[name](), shots=1000, resume=data, **options)
    parts = [dict(counts) for counts in data.counts.values()]
    parts += [{k: n - data.counts[b][k] for k, n in c.items()} for b, c in more.counts.items()]
    assert len(more.job_ids) == 4
    assert all(one != other for one, other in combinations(parts, 2))


@pytest.mark.parametrize("name", GAUSSIAN)
def test_gaussian_errors_are_the_precision_or_exact(name):
    (table,) = collect_measurements(ghz_t(4), GAUSSIAN[name](), shots=400, bases_per_job=9).tables
    exact = collect_measurements(ghz_t(4), GAUSSIAN[name]())
    assert distance(exact, ghz_t(4)) < 1e-12
    assert {error for _, error in exact.tables[0].values.values()} == {0}
    assert {error for _, error in table.values.values()} == {0.05}
    assert not table.correlated
    noise = [value - exact.tables[0].values[label][0] for label, (value, _) in table.values.items()]
    assert np.std(noise) == pytest.approx(0.05, rel=0.15)
    assert len(set(np.round(noise, 9))) == 255


def test_default_shots_are_the_runners_own():
    circuit = ghz_t(1)
    assert collect_measurements(circuit, StatevectorSampler(default_shots=77)).shots["X"] == 77
    assert collect_measurements(circuit, AerSimulator(shots=55)).shots["X"] == 55
    data = collect_measurements(circuit, StatevectorEstimator(default_precision=0.01))
    assert data.tables[0].values["X"][1] == pytest.approx(0.01)


def test_an_estimator_takes_no_more_shots_than_asked(monkeypatch):
    calls = spy_on(monkeypatch, AerSimulator)
    for batch in (2, 3, 7, 125):
        collect_measurements(ghz_t(1), BATCHED["backend estimator"](), shots=16 * batch, paulis="X")
    assert [call.options["shots"] for call in calls] == [2, 3, 7, 125]


def test_an_unknown_estimator_without_stds_gets_the_precision():
    estimator = Opaque(StatevectorEstimator(seed=np.random.default_rng(1)))
    data = collect_measurements(ghz_t(), estimator, shots=1600)
    assert len(data.tables) == 16
    assert {error for table in data.tables for _, error in table.values.values()} == {0.1}


def test_copies_from_a_hidden_seed_are_refused_and_left_out():
    with pytest.raises(RunError, match=r"same random numbers.*remove the fixed seed") as caught:
        collect_measurements(ghz_t(), Scripted(seed=3), shots=200)
    assert 0 < len(caught.value.measurements.counts) < 9
    with pytest.raises(RunError, match="same random numbers") as caught:
        collect_measurements(ghz_t(), Opaque(StatevectorEstimator(seed=3)), shots=1600)
    assert len(caught.value.measurements.tables) < 3


def test_copies_are_seen_across_a_resumed_run():
    first = collect_measurements(ghz_t(1), Scripted(seed=3), shots=600, paulis="X")
    with pytest.raises(RunError, match="same random numbers") as caught:
        collect_measurements(ghz_t(1), Scripted(seed=3), shots=1200, paulis="X", resume=first)
    assert caught.value.measurements.shots == {"X": 600}


def test_shots_that_rightly_agree_are_no_copies():
    data = collect_measurements(
        ghz_t(), BATCHED["backend estimator"](), shots=160, paulis=["ZZ", "ZI", "IZ"]
    )
    assert len(data.tables) == 16
    assert (
        collect_measurements(QuantumCircuit(1), Limited(), shots=900, paulis="Z").shots["Z"] == 900
    )


def test_aer_never_gets_enough_single_shots_to_replay_a_basis(monkeypatch):
    calls = spy_on(monkeypatch, AerSimulator)
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.h(0)
    assert collect_measurements(circuit, AerSimulator(), shots=5000, paulis="X").shots["X"] == 5000
    assert max(call.options["shots"] for call in calls) <= AER_SEED_STRIDE
    collect_measurements(ghz_t(1), AerSimulator(), shots=5000, paulis="X")
    assert calls[-1].options["shots"] == 5000


@pytest.mark.parametrize("primitive", [None, BackendSamplerV2, BackendEstimatorV2])
def test_jobs_keep_to_a_backends_limits(primitive):
    runner = primitive(backend=Limited(**SEED)) if primitive else Limited(**SEED)
    data = collect_measurements(lopsided(), runner, shots=1001)
    assert distance(data, lopsided()) < 4 / np.sqrt(1001)
    assert set(data.shots.values()) <= {1001}
    assert len(data.job_ids) > 8


def test_an_estimator_past_a_backends_shots_is_refused():
    with pytest.raises(LimitError, match="at most 4,800 shots a basis"):
        collect_measurements(ghz_t(), BackendEstimatorV2(backend=Limited()), shots=5000)


def test_a_job_holds_at_most_ten_million_executions():
    class Counting(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            raise OverflowError(sum(len(values) for _, values in pubs) * shots)

    with pytest.raises(RunError) as caught:
        collect_measurements(ghz_t(5), Counting(), shots=100_000)
    assert caught.value.__cause__.args == (10_000_000,)


def test_runtime_batches_are_jobs_with_calibrations_of_their_own(monkeypatch):
    calls = spy_on(monkeypatch, EstimatorV2)
    estimator = EstimatorV2(AerSimulator())
    collect_measurements(ghz_t(1), estimator, shots=160, paulis="X")
    assert [len(call.work) for call in calls] == [1] * 16
    assert calls[0].runner.options.resilience.measure_noise_learning.num_randomizations == 32
    assert estimator.options.resilience.measure_noise_learning.num_randomizations == "auto"


def test_extrapolation_is_warned_of():
    estimator = EstimatorV2(AerSimulator(), options={"resilience_level": 2})
    other = collect_measurements(QuantumCircuit(1), StatevectorEstimator())
    with pytest.warns(MagicWarning, match="ZNE"), pytest.raises(InputError, match="cannot resume"):
        collect_measurements(ghz_t(1), estimator, resume=other)


@pytest.mark.parametrize("wrap", [lambda backend: backend, SamplerV2])
def test_a_device_without_sx_gets_its_own_gates(wrap):
    backend = GenericBackendV2(3, ["cz", "rx", "ry"], seed=1, noise_info=False)
    backend.set_options(seed_simulator=1)
    data = collect_measurements(lopsided(), wrap(backend), shots=1000, mitigate=True)
    assert distance(data, lopsided()) < 4 / np.sqrt(1000)
    assert all(set(read) == {state} for state, read in data.calibration.counts.items())


def test_zeros_that_a_sampler_filled_in_are_refused():
    class CountsOnly(AerSimulator):
        def run(self, circuits, **options):
            return super().run(circuits, **{**options, "memory": False})

    with pytest.raises(RunError, match="pass the backend itself"):
        collect_measurements(lopsided(), BackendSamplerV2(backend=CountsOnly()), shots=100)
    data = collect_measurements(lopsided(), CountsOnly(**SEED), shots=1000)
    assert distance(data, lopsided()) < 4 / np.sqrt(1000)


@pytest.mark.parametrize(
    ("runner", "message"),
    [
        (None, "V2 Sampler"),
        ("ibm_brisbane", "V2 Sampler"),
        (StatevectorSampler, "make an instance"),
        (SamplerV2(AerSimulator(), options={"execution": {"meas_type": "kerneled"}}), "IQ points"),
    ],
)
def test_what_is_no_runner_is_refused(runner, message):
    with pytest.raises(InputError, match=message):
        collect_measurements(ghz_t(), runner)
