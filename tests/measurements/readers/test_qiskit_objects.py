import io
import json

import numpy as np
import pandas as pd
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BitArray, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import Pauli, PauliList, Statevector, partial_trace
from qiskit.result import Counts, QuasiDistribution
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_experiments.framework import ParallelExperiment
from qiskit_experiments.library import (
    LocalReadoutError,
    MitigatedStateTomography,
    ProcessTomography,
    StateTomography,
)
from qiskit_experiments.library.tomography.basis import LocalMeasurementBasis

from qiskit_magic import (
    InputError,
    MagicWarning,
    Measurements,
    ValueTable,
    as_calibration,
    as_measurements,
)

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

COUNTS = {"XZ": {"00": 480, "01": 7, "10": 13, "11": 500}, "ZY": {"01": 300, "10": 700}}
VALUES = {"XX": (1.004, 0.012), "ZI": (-0.125, 0.01)}


def lopsided(clbits=0):
    circuit = QuantumCircuit(3, clbits)
    circuit.ry(0.7, 0)
    circuit.rx(1.1, 1)
    circuit.cx(0, 2)
    circuit.ry(2.0, 2)
    circuit.t(2)
    return circuit


def experiment_data(experiment, shots=2000, **options):
    backend = AerSimulator(seed_simulator=1, **options)
    return experiment.run(backend, shots=shots, analysis=None).block_for_results()


def assert_sampled_from(data, state, tolerance=0.08):
    for basis, row in data.counts.items():
        for label, mask in ((basis, 3), ("I" + basis[1], 1), (basis[0] + "I", 2)):
            signs = [(-1) ** (int(outcome, 2) & mask).bit_count() for outcome in row]
            mean = np.average(signs, weights=list(row.values()))
            assert mean == pytest.approx(state.expectation_value(Pauli(label)).real, abs=tolerance)


def test_state_tomography_of_some_qubits_beside_the_circuits_own_bits():
    circuit = lopsided(clbits=2)
    circuit.x(1)
    circuit.measure(1, 0)
    run = experiment_data(StateTomography(circuit, measurement_indices=[2, 0]))
    data = as_measurements(run)
    assert set(data.shots.values()) == {2000}
    assert (len(data.counts), data.job_ids) == (9, tuple(run.job_ids))
    assert_sampled_from(data, partial_trace(Statevector(lopsided()), [1]).reverse_qargs())
    assert as_measurements(json.loads(json.dumps(run.data()))).counts == data.counts
    with pytest.raises(InputError, match="always uses Qiskit's bit order"):
        as_measurements(run, bit_order="left-to-right")


def test_mitigated_tomography_brings_the_calibration_of_its_qubits():
    noise = NoiseModel()
    noise.add_readout_error(ReadoutError([[0.7, 0.3], [0, 1]]), [2])
    experiment = MitigatedStateTomography(lopsided(), measurement_indices=[2, 0])
    data = as_measurements(experiment_data(experiment, noise_model=noise))
    assert len(data.counts) == 9
    assert data.calibration.counts["11"] == {"11": 2000}
    assert data.calibration.counts["00"] == pytest.approx({"00": 1400, "01": 600}, abs=80)
    alone = as_calibration(experiment_data(LocalReadoutError([2, 0]), noise_model=noise))
    assert alone.counts["00"] == pytest.approx({"00": 1400, "01": 600}, abs=80)


def test_other_experiments_are_refused():
    one, measured = QuantumCircuit(1), QuantumCircuit(1, 1)
    measured.measure(0, 0)
    tilted = QuantumCircuit(1)
    tilted.ry(0.3, 0)
    pair = [StateTomography(one, physical_qubits=[qubit]) for qubit in (0, 1)]
    for experiment, cause in [
        (ProcessTomography(one), "process tomography"),
        (StateTomography(measured, conditional_circuit_clbits=True), "conditional"),
        (StateTomography(one, measurement_basis=LocalMeasurementBasis("tilt", [tilted])), "Pauli"),
        (ParallelExperiment(pair), "child_data"),
        (LocalReadoutError([0]), "no tomography counts"),
    ]:
        with pytest.raises(InputError, match=cause):
            as_measurements(experiment_data(experiment, shots=5))


def measuring(basis, split=False):
    registers = [ClassicalRegister(1), ClassicalRegister(1)] if split else [ClassicalRegister(2)]
    circuit = QuantumCircuit(QuantumRegister(3), *registers, metadata={"basis": basis})
    circuit.compose(lopsided(), inplace=True)
    for qubit, letter in enumerate(reversed(basis)):
        if letter == "Y":
            circuit.sdg(qubit)
        if letter != "Z":
            circuit.h(qubit)
    circuit.measure([0, 1], [0, 1])
    return circuit


def test_sampler_and_backend_results():
    bases, state = ["YZ", "ZX", "YZ"], partial_trace(Statevector(lopsided()), [2])
    circuits = [measuring("YZ"), measuring("ZX", split=True), measuring("YZ")]
    result = StatevectorSampler(seed=np.random.default_rng(1)).run(circuits, shots=2000).result()
    data = as_measurements((bases, result))
    assert data.shots == {"YZ": 4000, "ZX": 2000}
    assert_sampled_from(data, state)
    assert as_measurements(result) == as_measurements((PauliList(bases), result)) == data
    assert as_measurements({"ZX": result[1]}).counts["ZX"] == data.counts["ZX"]
    legacy = AerSimulator(seed_simulator=1).run(circuits, shots=2000).result()
    assert as_measurements((bases, legacy)).shots == data.shots
    assert_sampled_from(as_measurements((bases, legacy)), state)
    with pytest.raises(InputError, match="2 bases for 3"):
        as_measurements((bases[:2], result))
    with pytest.raises(InputError, match="open which holds the qubits"):
        as_measurements({"X": result[1]})


def test_a_fixed_seed_that_repeats_the_noise_is_noticed():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.measure_all()
    result = StatevectorSampler(seed=1).run([circuit] * 2).result()
    with pytest.warns(MagicWarning, match="integer seed"):
        as_measurements((["ZZ", "YY"], result))
    # Independent runs would repeat these four counts once in 30,000 times, and two bases never.
    with pytest.warns(MagicWarning, match="same data"):
        as_measurements((["ZZ", "ZZ"], result))
    with pytest.raises(InputError, match="same data"), pytest.warns(MagicWarning, match="seed"):
        as_measurements((["ZZ", "YY", "ZZ", "YY"], [*result, *result]))
    with pytest.raises(InputError, match="does not say which basis"):
        as_measurements(result)


def test_parameter_sets_are_never_pooled_by_accident():
    bits = BitArray.from_counts(list(COUNTS.values()), num_bits=2)
    assert as_measurements((list(COUNTS), bits)) == Measurements(COUNTS)
    with pytest.raises(InputError, match="2 parameter sets"):
        as_measurements({"XZ": bits})


@pytest.mark.parametrize(
    "convert",
    [
        lambda row: BitArray.from_counts(row, num_bits=2),
        lambda row: Counts({hex(int(o, 2)): c for o, c in row.items()}),
        lambda row: Counts(row, creg_sizes=[["a", 1], ["b", 1]], memory_slots=2),
        lambda row: {int(o, 2): np.int64(c) for o, c in row.items()},
        lambda row: QuasiDistribution({o: c / 1000 for o, c in row.items()}, shots=1000),
        lambda row: [o for o, c in row.items() for _ in range(c)],
    ],
)
def test_counts_in_qiskits_types(convert):
    assert as_measurements({b: convert(row) for b, row in COUNTS.items()}) == Measurements(COUNTS)


def test_counts_without_a_width_are_not_ambiguous():
    assert as_measurements({"XXXX": Counts({3: 5})}).counts == {"XXXX": {"0011": 5}}


def test_data_frames_of_counts():
    rows = [(b, o, c) for b, row in COUNTS.items() for o, c in row.items()]
    long = pd.DataFrame(rows, columns=["Basis", "Outcome", "Count"])
    for frame in (
        long,
        pd.read_csv(io.StringIO(long.to_csv())),
        long.set_index(["Basis", "Outcome"]),
        long.set_index(["Basis", "Outcome"])["Count"],
        pd.DataFrame(COUNTS),
        pd.DataFrame(COUNTS).T,
        pd.DataFrame(COUNTS).T.reset_index(names="basis"),
    ):
        assert as_measurements(frame) == Measurements(COUNTS)
    assert as_measurements(pd.DataFrame(COUNTS) / 1000, shots=1000) == Measurements(COUNTS)
    with pytest.raises(InputError, match="row 0: the count is negative"):
        as_measurements(long.assign(Count=-long["Count"]))


def test_tables_of_values():
    frame = pd.DataFrame(VALUES, index=["value", "std_error"]).T
    for data in (
        VALUES,
        {Pauli(label): np.array(entry) for label, entry in VALUES.items()},
        ValueTable(VALUES),
        frame,
        frame.reset_index(names="pauli"),
    ):
        assert as_measurements(data) == Measurements(tables=[ValueTable(VALUES)])


def test_what_is_not_data_is_told_where_it_belongs():
    estimates = StatevectorEstimator().run([(lopsided(), "XXX")]).result()
    for data, cause in [
        (lopsided(), "estimate_magic"),
        (Statevector(lopsided()), "magic_monotone"),
        ({"XX": 0.7}, "no std_error"),
        ((["XXX"], estimates), "Estimator's result"),
        (Counts({"00": 5}), "no basis"),
        (BitArray.from_counts({"00": 5}), "which basis"),
        (None, "no known form"),
    ]:
        with pytest.raises(InputError, match=cause):
            as_measurements(data)
