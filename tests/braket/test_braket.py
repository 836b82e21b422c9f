"""Braket's real provider and SDK, over a stand-in for the service."""

import pytest
from qiskit import QuantumCircuit
from qiskit_braket_provider import BraketLocalBackend

from qiskit_magic import (
    InputError,
    RunError,
    collect_measurements,
    foreign,
    load_measurements,
    measurement_circuits,
)
from tests.braket.service import Service
from tests.execution.doubles import averages, distance, ghz_t, lopsided
from tests.execution.test_parities import checked

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning"),
]
POLLING = {"poll_interval_seconds": 0.01, "poll_timeout_seconds": 0.05}
BOTH_WAYS = pytest.mark.parametrize("program_sets", [False, True])


@pytest.fixture
def braket(monkeypatch):
    """Return a function that makes a service, and one that takes shots from its device."""

    def make(*arguments, **keywords):
        service = Service(*arguments, **keywords)
        backend = service.backend(monkeypatch)

        def collect(circuit, **options):
            return collect_measurements(circuit, backend, **{"run_options": POLLING} | options)

        return service, collect

    return make


def test_the_private_attributes_are_still_there(monkeypatch):
    backend = Service().backend(monkeypatch)
    assert foreign.BRAKET_DEVICE.of(backend).name == "iqm"
    job = backend.run(measurement_circuits(ghz_t(1), backend).circuits[0], shots=1)
    assert len(foreign.BRAKET_TASKS.of(job)) == 1


@pytest.mark.parametrize(("vendor", "program_sets"), [("iqm", True), ("ionq", False)])
def test_the_state_is_measured_within_the_devices_limits(braket, vendor, program_sets):
    service, collect = braket(vendor, program_sets=program_sets)
    data = collect(lopsided(), shots=2400)
    assert distance(data, lopsided()) < 0.11
    assert service.paid == 9 * 2400


def test_every_circuit_stays_on_its_physical_qubits(braket):
    service, collect = braket()
    data = collect(QuantumCircuit(2), shots=10, mitigate=True, paulis="ZZ")
    assert all("#pragma braket verbatim" in source for source in service.sources)
    assert data.calibration.counts["00"] == {"00": 20}
    assert data.metadata["run"]["physical_qubits"] == [0, 1]
    free = collect(ghz_t(2), shots=2, paulis="ZZ", run_options={"native": False})
    assert free.metadata["run"]["physical_qubits"] is None


@pytest.mark.parametrize("options", [{"shots": 150}, {"shots": 80, "mitigate": True}])
def test_too_few_shots_for_the_device_are_refused_before_any_task(braket, options):
    service, collect = braket("ionq", shots=(100, 5000))
    with pytest.raises(InputError, match="at least 100 shots") as caught:
        collect(ghz_t(1), **options)
    assert not service.tasks
    assert collect(ghz_t(1), **options | caught.value.remedies[0].options).counts


@BOTH_WAYS
def test_a_budget_and_a_small_remainder_keep_to_the_least_shots(braket, program_sets):
    service, collect = braket(shots=(100, 500), program_sets=program_sets)
    data = collect(ghz_t(1), total_shots=3050, mitigate=True)
    assert 2700 <= service.paid == data.metadata["run"]["spent"] <= 3050
    data = collect(ghz_t(1), shots=200)
    assert set(collect(ghz_t(1), shots=210, resume=data).shots.values()) == {400}


def test_each_tasks_id_is_on_disk_before_the_next_is_made(braket, tmp_path):
    service, collect = braket()
    options = {"shots": 20, "save": tmp_path / "run.json", "resume": True}

    def check():
        assert load_measurements(options["save"]).job_ids == tuple(service.tasks)

    service.refused, service.on_create = {15}, check
    with pytest.raises(RunError, match="Throttling") as caught:
        collect(lopsided(), **options)
    assert len(caught.value.job_ids) == 15
    assert set(collect(lopsided(), **options).shots.values()) == {20}
    assert service.paid == 9 * 20


@BOTH_WAYS
@pytest.mark.parametrize(
    ("state", "kind"), [("QUEUED", RunError), ("INTERRUPT", KeyboardInterrupt)]
)
def test_a_task_that_is_not_back_is_fetched_later(braket, program_sets, state, kind, tmp_path):
    service, collect = braket(program_sets=program_sets)
    options = {"shots": 400, "save": tmp_path / "run.json", "resume": True}
    service.states[0] = state
    with pytest.raises(kind):
        collect(ghz_t(1), **options)
    service.states.clear()
    assert distance(collect(ghz_t(1), **options), ghz_t(1)) < 0.25
    assert service.paid == 3 * 400


@BOTH_WAYS
def test_a_failure_costs_one_circuit(braket, program_sets):
    service, collect = braket(program_sets=program_sets)
    service.states[0] = "FAILED"
    with pytest.raises(RunError) as caught:
        collect(ghz_t(1), shots=100)
    assert sum(caught.value.measurements.shots.values()) == 5 * 50
    assert set(collect(ghz_t(1), resume=caught.value).shots.values()) == {100}
    assert service.paid == 7 * 50


def test_bits_that_are_never_measured_shift_no_other():
    check, circuit = QuantumCircuit(1, 1), QuantumCircuit(3, 3)
    check.measure(0, 0)
    circuit.x([0, 2])
    circuit.append(check.to_instruction(), [2], [1])
    data = collect_measurements(
        circuit, BraketLocalBackend(), postselect={1: 1}, paulis="ZZ", shots=10
    )
    assert data.clbit_counts == {"ZZ": {"010": {"01": 10}}}


def test_a_parity_is_selected_without_a_dynamic_circuit(braket):
    data = braket()[1](checked(), postselect={"parity": 1}, qubits=[0], paulis="Y", shots=2000)
    assert averages(data)["Y"] == pytest.approx(-0.707, abs=0.12)
