"""Running the circuits oneself, and bringing the results back."""

import json
import pickle

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.result import Result
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder, SamplerV2

from qiskit_magic import (
    InputError,
    MagicWarning,
    collect_measurements,
    measurement_circuits,
    read_results,
)
from tests.execution.doubles import Scripted, distance, ghz_t, lopsided, manila
from tests.execution.test_preparation import teleported


def sampler(seed=1):
    return StatevectorSampler(seed=np.random.default_rng(seed))


@pytest.mark.parametrize(
    "run",
    [
        lambda made: sampler().run(made.pubs),
        lambda made: sampler().run(made.circuits, shots=made.shots),
        lambda made: aer.SamplerV2(seed=1).run(made.pubs),
        lambda made: BackendSamplerV2(backend=AerSimulator(seed_simulator=1)).run(made.pubs),
        lambda made: SamplerV2(AerSimulator()).run(made.pubs),
        lambda made: AerSimulator(seed_simulator=1).run(made.circuits, shots=made.shots),
    ],
)
def test_a_result_says_what_it_measured(run):
    made = measurement_circuits(lopsided(), shots=1000, mitigate=True)
    job = run(made)
    data = read_results(job)
    assert distance(data, lopsided()) < 5 / np.sqrt(1000)
    assert data.job_ids == (job.job_id(),)
    assert data.calibration.counts == {x: {x: 2000} for x in ("00", "01", "10", "11")}
    assert read_results(job.result()).counts == made.read(job).counts == data.counts


def test_a_stored_result_is_read_without_its_circuits():
    pubs = measurement_circuits(lopsided(), manila(), shots=500).pubs
    stored = pickle.dumps(SamplerV2(manila()).run(pubs).result())
    assert distance(read_results(pickle.loads(stored)), lopsided()) < 0.35


def test_a_result_survives_the_runtimes_json():
    result = sampler().run(measurement_circuits(lopsided(), shots=50).pubs).result()
    stored = json.dumps(result, cls=RuntimeEncoder)
    assert read_results(json.loads(stored, cls=RuntimeDecoder)) == read_results(result)


def test_a_backend_result_with_other_registers_survives_its_dictionary():
    made = measurement_circuits(teleported(), AerSimulator(), qubits=[1], shots=1000)
    result = AerSimulator(seed_simulator=1).run(made.circuits, shots=made.shots).result()
    data = read_results(Result.from_dict(result.to_dict()))
    assert distance(data, ghz_t(1)) < 4 / np.sqrt(1000)
    assert made.read(result.get_counts()).counts == data.counts


def test_parts_come_back_in_any_order_and_a_runner_can_finish_the_rest():
    made, runner = measurement_circuits(lopsided(), shots=50), Scripted()
    first, second = (
        sampler(seed).run(part, shots=50)
        for seed, part in enumerate((made.circuits[5:], made.circuits[1::-1]))
    )
    data = read_results(second, first)
    assert list(data.counts) == ["XX", "XY", "YZ", "ZX", "ZY", "ZZ"]
    assert len(collect_measurements(lopsided(), runner, shots=50, resume=data).counts) == 9
    assert runner.paid == 150


def test_results_without_metadata_are_read_by_order():
    made = measurement_circuits(lopsided(), shots=1000)
    pubs = made.pubs
    pubs[0][0].metadata = {}
    result = sampler().run(pubs).result()
    with pytest.raises(InputError, match=r"use its read\(\)"):
        read_results(result)
    rebuilt = measurement_circuits(lopsided(), shots=1000)
    assert distance(rebuilt.read(result), lopsided()) < 4 / np.sqrt(1000)
    with pytest.raises(InputError, match="9 circuits, but there are 1"):
        measurement_circuits(lopsided(), paulis="XX").read(result)


def test_wrong_results_are_refused():
    made, other = (measurement_circuits(circuit, shots=200) for circuit in (lopsided(), ghz_t()))
    job, foreign = sampler().run(made.pubs), sampler(2).run(other.pubs)
    backwards = sampler().run(made.circuits[::-1])
    newer = made.pubs
    newer[0][0].metadata["qiskit_magic"]["format_version"] = 4
    for read, message in [
        (lambda: read_results(job, job), "twice"),
        (lambda: read_results(job.result(), pickle.loads(pickle.dumps(job.result()))), "twice"),
        (lambda: read_results(job, foreign), "different circuits"),
        (lambda: made.read(foreign), "other circuits"),
        (lambda: made.read(backwards), "another order"),
        (lambda: read_results(sampler().run(newer)), "newer"),
        (lambda: read_results(), "no shots"),
        (lambda: read_results("job-17"), "expected a job"),
        (lambda: made.read([{"0a": 1}] * 9), "no outcome"),
        (lambda: made.read([{"100": 1}] * 9), "has 2 classical"),
        (lambda: made.read([{"00": 5, "0 0": -1}] * 9), "negative"),
        (lambda: made.read([{"00": 0.5, "11": 0.5}] * 9), "whole number"),
    ]:
        with pytest.raises(InputError, match=message):
            read()


def test_a_fixed_seed_that_ties_the_bases_together_is_warned_of():
    made = measurement_circuits(ghz_t(), shots=200)
    with pytest.warns(MagicWarning, match="same random numbers"):
        read_results(StatevectorSampler(seed=1).run(made.pubs))


def test_pubs_keep_to_the_services_limits():
    with pytest.warns(MagicWarning, match="a job of its own"):
        made = measurement_circuits(ghz_t(5), manila().target, shots=100_000)
    assert [len(values) * shots for _, values, shots in made.pubs] == [10**7, 10**7, 43 * 10**5]
    made = measurement_circuits(ghz_t(1), manila(), shots=250_000)
    assert (made.shots, made.settings.count("X")) == (83_334, 3)
