"""Each provider's limits and habits, and jobs that cannot be read. No service is contacted."""

import signal
import socket
from math import pi

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import PauliLindbladMap
from qiskit.transpiler import TranspilerError
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePluginManager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend

from qiskit_magic import (
    InputError,
    MagicWarning,
    RunError,
    collect_measurements,
    foreign,
    load_measurements,
    measurement_circuits,
    read_results,
)
from tests.execution import providers
from tests.execution.doubles import Job, Scripted, averages, distance, ghz_t, lopsided, spy_on

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")


@pytest.fixture(autouse=True)
def _offline(monkeypatch):
    for owner, name in [(socket.socket, "connect"), (socket, "getaddrinfo")]:
        monkeypatch.setattr(owner, name, lambda *_: pytest.fail("a connection was attempted"))


def stopped(kind, *arguments, **options):
    with pytest.raises(kind) as caught:
        collect_measurements(*arguments, **options)
    return caught.value


def twirling(primitive=SamplerV2, backend=None, seed=1, **twirl):
    options = {"twirling": {"enable_measure": True, **twirl}, "simulator": {"seed_simulator": seed}}
    return primitive(backend or AerSimulator(), options=options)


def test_twirled_shots_spread_as_independent_ones_do():
    # With 64 shots a frame, the variance here would be 28 times as large.
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[1, 0], [0.6, 0.4]]))
    backend, options = AerSimulator(noise_model=model), {"shots": 128, "paulis": "Z"}
    runners = [twirling(backend=backend, seed=seed) for seed in range(1, 17)]
    found = [averages(collect_measurements(QuantumCircuit(1), x, **options))["Z"] for x in runners]
    assert np.mean((np.array(found) - 0.4) ** 2) < 2.2 * (1 - 0.4**2) / 128
    assert runners[0].options.twirling.shots_per_randomization == "auto"


def test_twirling_counts_do_not_override_the_shots(monkeypatch):
    counts = {"num_randomizations": 4, "shots_per_randomization": 2}
    with pytest.warns(MagicWarning, match="set aside"):
        data = collect_measurements(ghz_t(1), twirling(**counts), shots=50, paulis="X")
    assert data.shots == {"X": 50}
    seen = []
    monkeypatch.setattr(EstimatorV2, "run", lambda self, *_, **__: seen.append(self.options) / 0)
    with pytest.warns(MagicWarning, match="override the shots"):
        stopped(RunError, ghz_t(1), twirling(EstimatorV2, **counts), shots=160)
    assert seen[0].twirling.num_randomizations == "auto"


def test_results_that_share_frames_are_warned_of():
    made = measurement_circuits(ghz_t(1), shots=128, paulis="X")
    result = twirling().run(made.pubs).result()
    if "num_randomizations" not in result[0].metadata:
        pytest.skip("this runtime does not twirl in local mode")
    with pytest.warns(MagicWarning, match="shots_per_randomization = 1"):
        read_results(result)
    read_results(twirling(shots_per_randomization=1).run(made.pubs))


def test_fewer_shots_than_asked_are_warned_of():
    class Stingy(AerSimulator):
        def run(self, circuits, **options):
            return super().run(circuits, **options | {"shots": 160})

    with pytest.warns(MagicWarning, match="160 of the 2,000 shots"):
        collect_measurements(ghz_t(1), Stingy(), shots=2000, paulis="X")


@pytest.mark.parametrize("angle", [-0.3, 2.0, -2.5, 7.0])
def test_fractional_angles_are_folded(angle):
    device, circuit = FakeFractionalBackend(), QuantumCircuit(2)
    circuit.rx(1, [0, 1])
    circuit.rzz(angle, 0, 1)
    made = measurement_circuits(circuit, device, paulis="XX")
    (sent,) = (step.params[0] for step in made.circuits[0].data if step.name == "rzz")
    assert 0 <= sent <= pi / 2
    data = collect_measurements(circuit, StatevectorEstimator(), backend=device)
    assert distance(data, circuit) < 1e-9


@pytest.mark.parametrize("trouble", ["not found", "already read"])
@pytest.mark.parametrize("way", ["id", "true"])
def test_a_job_that_cannot_be_read_blocks_no_other_and_can_be_given_up(trouble, way, tmp_path):
    runner = Scripted({0: "interrupt"}, remote=True)
    options = {"shots": 100, "bases_per_job": 2, "save": tmp_path / "run", "resume": True}
    bad = stopped(KeyboardInterrupt, lopsided(), runner, **options).job_ids[0]
    runner.jobs[bad] = Job(None, PermissionError("private"), times=99)
    if trouble == "not found":
        del runner.jobs[bad]
    assert f"give_up=[{bad!r}]" in str(stopped(RunError, lopsided(), runner, **options))
    assert (len(load_measurements(tmp_path / "run").counts), runner.calls) == (4, 3)
    stopped(InputError, lopsided(), runner, give_up="another", **options)
    if way == "id":
        data = collect_measurements(lopsided(), runner, give_up=[bad], **options)
    else:
        with pytest.warns(MagicWarning, match=f"{bad}.*left out"):
            data = collect_measurements(lopsided(), runner, give_up=True, **options)
    assert (list(data.shots.values()), runner.paid) == ([100] * 9, 1100)
    assert bad in data.job_ids


@pytest.mark.parametrize("reply", [None, "half a reply"])
def test_an_empty_or_garbled_reply_leaves_its_job_pending(reply, monkeypatch, tmp_path):
    runner, options = (
        Scripted(remote=True),
        {"shots": 100, "save": tmp_path / "run", "resume": True},
    )
    with monkeypatch.context() as patch:
        patch.setattr(Job, "result", lambda self: reply)
        for _ in range(2):
            stopped(RunError, ghz_t(1), runner, **options)
    assert collect_measurements(ghz_t(1), runner, **options).shots == dict.fromkeys("XYZ", 100)
    assert runner.calls == 1


@pytest.mark.parametrize(("shots", "frames"), [(64_000, 4000), (1600, 512)])
def test_the_estimators_calibration_keeps_up_with_its_frames(shots, frames, monkeypatch):
    seen = []
    monkeypatch.setattr(EstimatorV2, "run", lambda self, *_, **__: seen.append(self.options) / 0)
    stopped(RunError, ghz_t(1), twirling(EstimatorV2, shots_per_randomization=1), shots=shots)
    assert seen[0].resilience.measure_noise_learning.num_randomizations == frames


def test_noise_on_the_runtimes_layers_is_not_pooled_with_none():
    options = {"twirling": {"enable_gates": True, "enable_measure": False}}
    noisy, ideal = (SamplerV2(AerSimulator(), options=options) for _ in range(2))
    layers = noisy.find_unique_layers([ghz_t(2).measure_all(inplace=False)])
    rates = PauliLindbladMap.from_list([("IX", 0.5)])
    noisy.options.simulator.layer_noise_model = [(layer, rates) for layer in layers]
    first = collect_measurements(ghz_t(2), noisy, shots=2, paulis="ZZ")
    assert "layer noise" in str(stopped(InputError, ghz_t(2), ideal, paulis="ZZ", resume=first))


def test_ctrl_c_while_a_job_is_sent_waits_for_its_id():
    runner = Scripted(remote=True, on_run=lambda: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        error = stopped(KeyboardInterrupt, ghz_t(1), runner, shots=10)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert error.job_ids == tuple(runner.jobs) != ()
    assert collect_measurements(ghz_t(1), runner, resume=error).shots == dict.fromkeys("XYZ", 10)


def test_max_shots_splits_circuits_and_run_options_are_passed_on(monkeypatch):
    calls = spy_on(monkeypatch, AerSimulator)
    options = {"shots": 250, "max_shots": 100, "run_options": {"precision": "single"}}
    for runner in (AerSimulator(), BackendSamplerV2(backend=AerSimulator())):
        assert collect_measurements(ghz_t(1), runner, **options).shots == dict.fromkeys("XYZ", 250)
    assert {(x.options["shots"], x.options["precision"]) for x in calls} == {
        (83, "single"),
        (84, "single"),
    }
    assert measurement_circuits(ghz_t(1), shots=250, max_shots=100).shots == 84


@pytest.mark.parametrize(
    ("runner", "options", "message"),
    [
        (StatevectorSampler(), {"run_options": {"native": True}}, "cannot pass 'native'"),
        (AerSimulator(), {"run_options": {"shots": 5}}, "pass shots="),
        (AerSimulator(), {"run_options": ["native"]}, "dictionary"),
        (AerSimulator(), {"run_options": {"meas_level": 1}}, "IQ points"),
        (AerSimulator(), {"run_options": {"native": True}}, "no option 'native'"),
        (AerSimulator(), {"max_shots": 0}, "positive"),
        (StatevectorEstimator(), {"max_shots": 10}, "does not apply"),
        (AerSimulator(), {"give_up": True}, "needs resume="),
    ],
)
def test_an_option_that_cannot_apply_is_refused(runner, options, message):
    assert message in str(stopped(InputError, ghz_t(1), runner, **options))


@pytest.fixture
def ionq(monkeypatch):
    """Return a mock service, and a function that makes IonQ's real backends on it."""
    package = pytest.importorskip("qiskit_ionq")
    service = providers.IonQService()
    monkeypatch.setattr(package.ionq_backend, "get_n_qubits", lambda name: 4)
    monkeypatch.setattr(package.ionq_backend, "warn_bad_transpile_level", lambda: None)
    monkeypatch.setattr(package.ionq_provider, "resolve_credentials", lambda token, url: locals())
    monkeypatch.setattr(package.ionq_client.requests, "get", service.get)
    monkeypatch.setattr(package.ionq_client.requests, "post", service.post)
    return service, package.IonQProvider("none", "mock://ionq").get_backend


def test_ionqs_private_attributes_are_still_there(ionq):
    assert foreign.IONQ_IS_SIMULATOR.of(ionq[1]("simulator"))
    assert foreign.IONQ_MAX_SHOTS.of(ionq[1]("qpu")) == 10_000


def test_ionq_keeps_to_its_shots_and_does_not_debias(ionq):
    from qiskit_ionq import ErrorMitigation

    service, backend = ionq
    data = collect_measurements(lopsided(), backend("qpu"), shots=50_000)
    assert distance(data, lopsided()) < 0.02
    assert all(job["shots"] <= 10_000 for job in service.jobs.values())
    settings = [job["settings"]["error_mitigation"] for job in service.jobs.values()]
    assert settings == [{"debiasing": False}] * len(data.job_ids)
    asked = {"error_mitigation": ErrorMitigation.DEBIASING}
    with pytest.warns(MagicWarning, match="debiasing"):
        collect_measurements(ghz_t(1), backend("qpu"), run_options=asked)


def test_ionqs_seed_repeats_the_run_but_not_the_noise_within_it(ionq):
    service, backend = ionq
    simulator, options = backend("simulator"), {"paulis": ["XX", "XY", "YX", "YY"], "shots": 2000}
    simulator.set_options(sampler_seed=5)
    data, again = (collect_measurements(QuantumCircuit(2), simulator, **options) for _ in "12")
    assert data.counts == again.counts
    seeds = [job["noise"]["seed"] for job in service.jobs.values()]
    assert (len(set(seeds)), simulator.options.sampler_seed) == (8, 5)
    assert len({tuple(row.values()) for row in data.counts.values()}) == 4


def test_ionq_gets_circuits_with_resets_one_at_a_time(ionq):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.reset(0)
    data = collect_measurements(circuit.compose(ghz_t(1)), ionq[1]("qpu"), shots=400)
    assert distance(data, ghz_t(1)) < 0.2


def test_an_ionq_job_that_failed_or_was_deleted_meanwhile(ionq):
    service, backend = ionq
    service.hanging, options = {"job0"}, {"shots": 100, "bases_per_job": 1}
    data = stopped(KeyboardInterrupt, ghz_t(1), backend("qpu"), **options).measurements
    service.failing, service.deleted = {"job0"}, {"job1"}
    with pytest.warns(MagicWarning, match="job0.*left out"):
        error = stopped(RunError, ghz_t(1), backend("qpu"), resume=data, **options)
    assert error.measurements.shots == {"Z": 100}
    data = collect_measurements(ghz_t(1), backend("qpu"), resume=error, give_up="job1", **options)
    assert (data.shots, len(service.jobs)) == (dict.fromkeys("XYZ", 100), 5)


@pytest.fixture
def plugins(monkeypatch):
    known, original = dict(providers.PLUGINS), PassManagerStagePluginManager.get_passmanager_stage

    def stage(self, stage_name, name, *arguments, **options):
        if name in known:
            return known[name]()
        return original(self, stage_name, name, *arguments, **options)

    monkeypatch.setattr(PassManagerStagePluginManager, "get_passmanager_stage", stage)
    return known


def test_aqt_gets_its_angles_and_its_shots(plugins):
    circuit, device = QuantumCircuit(2), providers.AQT()
    circuit.rxx(-0.4, 0, 1)
    assert distance(collect_measurements(circuit, device, shots=5000), circuit) < 0.06
    made = measurement_circuits(circuit, device, shots=5000)
    assert distance(read_results(device.run(made.circuits, made.shots)), circuit) < 0.06


def test_an_iqm_star_gets_its_moves_and_a_routed_circuit_keeps_them(plugins):
    device = providers.IQMStar()
    data = collect_measurements(lopsided(), device, shots=1000, mitigate=True)
    assert distance(data, lopsided()) < 0.13
    routed = QuantumCircuit(4)
    routed.r(1, 0, 0)
    routed.append(providers.MOVE, [0, 3])
    routed.cz(3, 1)
    routed.append(providers.MOVE, [0, 3])
    data = collect_measurements(routed, device, qubits=[0], paulis="Z", shots=1000)
    assert averages(data)["Z"] == pytest.approx(np.cos(1), abs=0.1)


def test_a_circuit_that_the_plugin_refuses_costs_no_calibration(plugins):
    def refuse(circuit):
        if "cz" in circuit.count_ops():
            raise TranspilerError("no route")
        return circuit

    plugins["iqm_default_scheduling"] = lambda: providers.PassManager(providers.Rewrite(refuse))
    device = providers.IQMStar()
    assert "no route" in str(stopped(InputError, lopsided(), device, mitigate=True))
    assert not device.sent
