"""Unequal readout errors look like magic, so a noisy runner reads half of its shots inverted."""

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import EstimatorV2, SamplerV2

from qiskit_magic import RunError, collect_measurements
from tests.execution.doubles import Scripted, averages, ghz_t, lopsided

SHOTS = 8000


def decaying(basis_gates=None):
    """A simulator that reads 1 as 0 a fifth of the time, and never 0 as 1."""
    model = NoiseModel(basis_gates)
    model.add_all_qubit_readout_error(ReadoutError([[1, 0], [0.2, 0.8]]))
    return AerSimulator(noise_model=model, seed_simulator=1)


@pytest.mark.parametrize(
    "make",
    [
        decaying,
        lambda: decaying(["u", "cx"]),
        lambda: BackendSamplerV2(backend=decaying()),
        lambda: SamplerV2(decaying()),
        lambda: BackendEstimatorV2(backend=decaying()),
        lambda: EstimatorV2(decaying(), options={"resilience_level": 0}),
    ],
)
def test_the_offset_cancels_and_only_the_loss_of_contrast_is_left(make):
    data = collect_measurements(lopsided(), make(), shots=SHOTS)
    for label, value in averages(data).items():
        true = Statevector(lopsided()).expectation_value(Pauli(label)).real
        # The product of two offsets stays wherever both qubits are always inverted together.
        together = "I" not in label and (bool(data.counts) or label[0] == label[1])
        expected = 0.8 ** (2 - label.count("I")) * true + together * 0.2**2
        assert value == pytest.approx(expected, abs=4 / np.sqrt(SHOTS))


def test_only_counts_that_need_it_are_balanced():
    def collect(runner, **options):
        data = collect_measurements(ghz_t(1), runner, shots=11, paulis="X", **options)
        return data.shots["X"], data.metadata.get("balanced_readout")

    assert collect(decaying()) == collect(Scripted()) == (12, True)
    assert collect(decaying(), mitigate=True) == collect(AerSimulator()) == (11, None)
    twirling = SamplerV2(AerSimulator(), options={"twirling": {"enable_measure": True}})
    assert collect(twirling, mitigate=True)[1] is True


def test_a_resumed_run_makes_up_for_a_lost_half():
    class OneAtATime(AerSimulator):
        max_circuits, calls = 1, 0

        def run(self, circuits, **options):
            OneAtATime.calls += 1
            if OneAtATime.calls == 2:
                raise ConnectionError
            return super().run(circuits, **options)

    runner = OneAtATime(noise_model=decaying().options.noise_model, seed_simulator=1)
    options = {"shots": SHOTS, "paulis": "Z"}
    with pytest.raises(RunError) as caught:
        collect_measurements(ghz_t(1), runner, **options)
    assert averages(caught.value.measurements)["Z"] == pytest.approx(0.2, abs=0.06)
    data = collect_measurements(ghz_t(1), runner, resume=caught.value, **options)
    assert data.shots == {"Z": SHOTS}
    assert averages(data)["Z"] == pytest.approx(0, abs=0.04)
