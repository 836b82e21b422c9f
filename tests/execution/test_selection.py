"""Shots keep the circuit's own classical bits, and select on them now or later."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_ibm_runtime import SamplerV2

from qiskit_magic import (
    InputError,
    MagicWarning,
    collect_measurements,
    estimate_magic,
    load_measurements,
    measurement_circuits,
    read_results,
)
from tests.execution.doubles import Scripted, distance, ghz_t

PASSES = np.cos(0.5) ** 2
RUNNERS = {
    "backend": lambda: AerSimulator(seed_simulator=1),
    "aer": lambda: aer.SamplerV2(seed=1),
    "wrapped": lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=1)),
    "runtime": lambda: SamplerV2(AerSimulator(), options={"simulator": {"seed_simulator": 1}}),
}


def flagged(reuse=False):
    """Qubit 1 holds T|+> where the flag reads 0, and Z T|+> where it reads 1."""
    registers = ClassicalRegister(10, "data"), ClassicalRegister(1, "flag")
    circuit = QuantumCircuit(QuantumRegister(2), *registers)
    circuit.compose(ghz_t(1), [1], inplace=True)
    circuit.ry(1, 0)
    circuit.cz(0, 1)
    circuit.measure(0, registers[1][0])
    if reuse:
        circuit.reset(0)
    circuit.measure(1, registers[0][8])
    return circuit


def check(data, shots):
    """The data hold both branches of `flagged`, in the right proportion."""
    turned = ghz_t(1)
    turned.z(0)
    passed, failed = data.select({"flag": 0}), data.select({"flag": "1"})
    assert distance(passed, ghz_t(1)) < 4 / np.sqrt(shots * PASSES)
    assert distance(failed, turned) < 4 / np.sqrt(shots * (1 - PASSES))
    assert passed.total_shots == dict.fromkeys("XYZ", shots)
    assert sum(passed.shots.values()) / (3 * shots) == pytest.approx(PASSES, abs=1 / shots**0.5)


@pytest.mark.parametrize("reuse", [False, True])
@pytest.mark.parametrize("name", RUNNERS)
def test_a_saved_run_can_be_selected_later(name, reuse, tmp_path):
    options = {"qubits": [1], "shots": 600, "mitigate": True, "save": tmp_path / "run"}
    collect_measurements(flagged(reuse), RUNNERS[name](), **options)
    data = load_measurements(tmp_path / "run")
    check(data, 600)
    assert data.calibration.counts == {bit: {bit: 2400} for bit in "01"}
    with pytest.raises(InputError, match="did not record"):
        data.select({"data": 0})
    assert data.select({0: 0}).counts == data.counts


@pytest.mark.parametrize("key", ["name", "register", "bit", "index"])
def test_a_selected_flag_leaves_the_state_and_is_no_mid_circuit_measurement(key):
    circuit = flagged()
    flag = circuit.cregs[1]
    key = {"name": "flag", "register": flag, "bit": flag[0], "index": 10}[key]
    data = collect_measurements(circuit, StatevectorSampler(seed=1), postselect={key: 0}, shots=600)
    assert data.counts == data.select({"flag": 0}).counts
    check(data, 600)


def test_the_estimate_is_of_the_accepted_state():
    result = estimate_magic(flagged(), RUNNERS["backend"](), postselect={"flag": 0}, shots=4000)
    assert result.monotone.interval[0] < np.sqrt(2) < result.monotone.interval[1]
    assert result.acceptance_interval[0] < PASSES < result.acceptance_interval[1]
    averaged = estimate_magic(flagged(True), RUNNERS["backend"](), qubits=[1], shots=500)
    assert not averaged.is_magic


def test_a_selected_qubit_that_is_named_stays_in_the_state_collapsed():
    options = {"postselect": {"flag": "1"}, "qubits": [1, 0], "shots": 800}
    data = collect_measurements(flagged(), RUNNERS["backend"](), **options)
    state = ghz_t(1)
    state.z(0)
    assert distance(data, Statevector.from_label("1").tensor(Statevector(state))) < 0.3


def test_routing_moves_the_flag_and_inverted_readout_leaves_it_alone():
    line = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], seed=1)
    placed = transpile(flagged(), line, initial_layout=[0, 2], optimization_level=0)
    for circuit in (flagged(), placed):
        data = collect_measurements(circuit, Scripted(), backend=line, qubits=[1], shots=600)
        assert data.metadata["balanced_readout"]
        check(data, 600)


@pytest.mark.parametrize("reuse", [False, True])
def test_exported_circuits_carry_the_bits_and_the_selection(reuse):
    options = {"postselect": {"flag": 0}, "qubits": [1], "shots": 600, "mitigate": True}
    made = measurement_circuits(flagged(reuse), **options)
    # A register that nothing writes is left out of some providers' results.
    assert all(c.num_clbits == c.count_ops()["measure"] for c in made.circuits[-3:])
    result = RUNNERS["backend"]().run(made.circuits, shots=600).result()
    for data in (
        read_results(result),
        made.read(result.get_counts()),
        read_results(RUNNERS["aer"]().run(made.pubs)),
    ):
        assert data.selection == {10: 0}
        check(data, 600)


def test_a_resumed_run_counts_rejected_shots_and_may_select_anew():
    runner = Scripted()
    first = collect_measurements(flagged(), runner, qubits=[1], shots=300)
    more = collect_measurements(flagged(), runner, postselect={"flag": 0}, shots=600, resume=first)
    again = collect_measurements(flagged(), runner, postselect={10: 1}, shots=600, resume=more)
    assert (again.selection, runner.paid) == ({10: 1}, 1800)
    check(again, 600)
    moved = flagged()
    moved.add_bits([Clbit()])
    with pytest.raises(InputError, match="other classical bits"):
        collect_measurements(moved, runner, qubits=[1], resume=first)


def test_a_simulator_drops_the_bits_that_would_widen_it_unless_they_are_selected():
    circuit = QuantumCircuit(40, 40)
    circuit.h(range(40))
    circuit.measure(range(40), range(40))
    options = {"qubits": [0], "shots": 50}
    data = collect_measurements(circuit, StatevectorSampler(), **options)
    assert not data.clbit_counts
    with pytest.raises(InputError, match="did not record classical bit 39"):
        collect_measurements(
            circuit, StatevectorSampler(), postselect={39: 1}, resume=data, **options
        )
    data = collect_measurements(circuit, StatevectorSampler(), postselect={39: 1}, **options)
    assert set(data.clbit_counts["X"]) == {bit + "x" * 39 for bit in "01"}


def test_a_selection_that_cannot_work_is_refused_or_told():
    runner = Scripted()
    with pytest.raises(InputError, match="no register"):
        collect_measurements(flagged(), runner, postselect={"flags": 0})
    assert runner.calls == 0
    with pytest.raises(InputError, match="postselect needs counts"):
        collect_measurements(flagged(), StatevectorEstimator(), postselect={10: 0})
    never = QuantumCircuit(2, 1)
    never.measure(1, 0)
    with pytest.warns(MagicWarning, match="acceptance is zero"):
        data = collect_measurements(never, runner, postselect={0: 1}, shots=10)
    assert sum(data.total_shots.values()) == 30
