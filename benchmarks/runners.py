"""Does every runner, seeded or not, give an honest answer?

Each one measures three-qubit GHZ-T and GHZ at 2,000 shots a basis. GHZ-T must be found magic and
near its true value every time, and GHZ must be called magic in at most 5% of the runs.

    python benchmarks/runners.py [--scale 1.0] [--only NAME] [--total-shots N]
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.quantum_info import DensityMatrix, pauli_basis
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import EstimatorV2, SamplerV2, fake_provider
from scipy.stats import binom

from qiskit_magic import estimate_magic, magic_monotone

SHOTS = 2000
NEAR = 4  # "Near" is within this many of the estimate's own standard errors.
FALSE_CLAIMS = 0.05


@cache
def manila() -> Any:
    """Return the five-qubit fake device."""
    return fake_provider.FakeManilaV2()


@cache
def sherbrooke() -> Any:
    """Return the 127-qubit fake device."""
    return fake_provider.FakeSherbrooke()


@dataclass(frozen=True)
class Case:
    """A runner, and what it should see.

    Attributes:
        make: Makes the runner from a seed or None.
        runs: The runs of GHZ, seeded and again unseeded. GHZ-T gets a quarter as many.
        device: The noisy device behind it, if any.
        readout: Whether the device's readout error is in its values.
    """

    make: Callable[[int | None], Any]
    runs: int
    device: Callable[[], Any] | None = None
    readout: bool = True


def _seeded(seed: int | None) -> dict[str, int]:
    return {} if seed is None else {"seed_simulator": seed}


def _runtime(primitive: type, device: Callable[[], Any], **options: Any) -> Callable[..., Any]:
    return lambda seed: primitive(device(), options={"simulator": _seeded(seed), **options})


def _on(primitive: type, device: Callable[[], Any]) -> Callable[..., Any]:
    return lambda seed: primitive(backend=device(), options=_seeded(seed))


def _bare(device: Callable[[], Any]) -> Callable[..., Any]:
    def make(seed: int | None) -> Any:
        device().set_options(seed_simulator=seed)
        return device()

    return make


CASES = {
    "StatevectorSampler": Case(lambda seed: StatevectorSampler(seed=seed), 20),
    "StatevectorEstimator": Case(lambda seed: StatevectorEstimator(seed=seed), 20),
    "Aer SamplerV2": Case(lambda seed: aer.SamplerV2(seed=seed), 20),
    "Aer EstimatorV2": Case(
        lambda seed: aer.EstimatorV2(options={"run_options": _seeded(seed)}), 20
    ),
    "BackendSamplerV2": Case(_on(BackendSamplerV2, AerSimulator), 20),
    "BackendEstimatorV2": Case(_on(BackendEstimatorV2, AerSimulator), 20),
    "AerSimulator": Case(lambda seed: AerSimulator(**_seeded(seed)), 20),
    "runtime Sampler": Case(_runtime(SamplerV2, AerSimulator), 20),
    "runtime Estimator": Case(_runtime(EstimatorV2, AerSimulator), 4),
    "runtime Sampler, 5 qubits": Case(_runtime(SamplerV2, manila), 4, manila),
    "runtime Estimator, 5 qubits": Case(_runtime(EstimatorV2, manila), 1, manila, readout=False),
    "runtime Sampler, 127 qubits": Case(_runtime(SamplerV2, sherbrooke), 1, sherbrooke),
    "BackendEstimatorV2, 127 qubits": Case(_on(BackendEstimatorV2, sherbrooke), 1, sherbrooke),
    "FakeSherbrooke, 127 qubits": Case(_bare(sherbrooke), 4, sherbrooke),
}


def ghz(t_gate: bool) -> QuantumCircuit:
    """Return the circuit of three-qubit GHZ, or of GHZ-T."""
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.cx(1, 2)
    if t_gate:
        circuit.t(2)
    return circuit


@cache
def _noise(device: Callable[[], Any]) -> NoiseModel:
    return NoiseModel.from_backend(device())


def true_monotone(case: Case, circuit: QuantumCircuit) -> float:
    """Return M of what the runner sees, from Aer's density matrix and the device's readout."""
    if case.device is None:
        return magic_monotone(DensityMatrix(circuit)).value
    qubits, saved = circuit.layout.final_index_layout(), circuit.copy()
    saved.save_density_matrix(qubits)
    simulator = AerSimulator(method="density_matrix", noise_model=_noise(case.device))
    state = simulator.run(saved).result().data()["density_matrix"]
    paulis = pauli_basis(len(qubits))
    values = np.array([state.expectation_value(pauli).real for pauli in paulis])
    if case.readout:
        for index, qubit in enumerate(qubits):  # Balanced readout is depolarising noise.
            contrast = 1 - 2 * case.device().target["measure"][qubit,].error
            values *= np.where(paulis.x[:, index] | paulis.z[:, index], contrast, 1)
    return magic_monotone(dict(zip(paulis.to_labels(), values, strict=True))).value


@dataclass(frozen=True)
class Outcome:
    """The runs of one runner, seeded or not."""

    truth: float
    values: list[float]
    errors: list[float]
    found: int
    covered: int
    false_claims: int
    ghz_runs: int

    @property
    def is_near(self) -> bool:
        """Whether every GHZ-T run is near the true value."""
        return bool(np.all(abs(np.array(self.values) - self.truth) <= NEAR * np.array(self.errors)))

    @property
    def passes(self) -> bool:
        """Whether the targets are met, the rate of false claims within its sampling error."""
        plausible = binom.sf(self.false_claims - 1, self.ghz_runs, FALSE_CLAIMS) > 0.01
        return self.found == len(self.values) and self.is_near and bool(plausible)


def study(case: Case, seeded: bool, magic_runs: int, ghz_runs: int, total: int | None) -> Outcome:
    """Run one runner on both states. Seeded runs use 0, 1, 2, ..., as a user would."""
    magic, plain = ghz(True), ghz(False)
    if case.device is not None:
        magic, plain = transpile([magic, plain], case.device(), seed_transpiler=1, num_processes=1)
        if true_monotone(case, plain) > 1 + 1e-6:
            raise RuntimeError("this device's noise gives GHZ real magic; choose other qubits")

    def run(circuit: QuantumCircuit, count: int) -> list[Any]:
        runners = (case.make(seed if seeded else None) for seed in range(count))
        shots = {"total_shots": total} if total else {"shots": SHOTS}
        return [estimate_magic(circuit, x, progress=False, **shots).monotone for x in runners]

    truth, estimates = true_monotone(case, magic), run(magic, magic_runs)
    return Outcome(
        truth,
        [each.value for each in estimates],
        [each.std_error for each in estimates],
        sum(each.is_magic for each in estimates),
        sum(each.interval[0] <= truth <= each.interval[1] for each in estimates),
        sum(each.is_magic for each in run(plain, ghz_runs)),
        ghz_runs,
    )


def main() -> int:
    """Print the table. The exit status is 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of runs")
    parser.add_argument("--only", default="", help="only the runners whose name holds this text")
    parser.add_argument("--total-shots", type=int, help="a budget, in place of even shots")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DeprecationWarning)
    print("| runner | seed | true M | mean `value` | worst miss | found magic | GHZ called magic |")
    print("|---|---|---|---|---|---|---|")
    outcomes = []
    for name, case in CASES.items():
        runs = max(1, round(case.runs * arguments.scale))
        for seeded in (True, False) if arguments.only in name else ():
            out = study(case, seeded, max(1, runs // 4), runs, arguments.total_shots)
            outcomes.append(out)
            miss = max(abs(value - out.truth) for value in out.values)
            print(
                f"| {name} | {'fixed' if seeded else 'none'} | {out.truth:.3f} "
                f"| {np.mean(out.values):.3f} | {miss:.3f} | {out.found} of {len(out.values)} "
                f"| {out.false_claims} of {runs} |{'' if out.passes else ' MISSED'}",
                flush=True,
            )
    if not outcomes:
        parser.error(f"no runner's name holds {arguments.only!r}")
    claims, runs = sum(x.false_claims for x in outcomes), sum(x.ghz_runs for x in outcomes)
    covered, magic = sum(x.covered for x in outcomes), sum(len(x.values) for x in outcomes)
    print(f"\nGHZ was called magic in {claims} of {runs} runs.")
    print(f"GHZ-T's interval held the true M in {covered} of {magic}.")
    print(f"{time.process_time():.0f} s of CPU time.")
    return int(not all(x.passes for x in outcomes) or claims > FALSE_CLAIMS * runs)


if __name__ == "__main__":
    sys.exit(main())
