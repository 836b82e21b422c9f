"""Guided shots: what does a budget show, and do plans come true?

    python benchmarks/guided.py             # every part, about 15 CPU minutes
    python benchmarks/guided.py five plans  # some parts; --help lists them

Each figure is a mean over seeds, and stands beside its target. None is a time, so the machine need
not be idle. The package takes the first run of each row from Aer, and so chooses the hyperplane and
the shots. The other runs draw those same shots from the density matrix by plain linear algebra.
The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import qiskit_magic as qm

if __package__:
    from . import calibration_data as simulate
    from . import calibration_wide as wide
    from .noisy import noisy_circuit
else:
    import calibration_data as simulate
    import calibration_wide as wide
    from noisy import noisy_circuit

STRENGTH = 0.02
#: The low end that 5,000 shots are to reach on five qubits. That of su2 is for M = 5.22, and is
#: scaled to the M of the angles that are drawn.
LOW_ENDS = {"GHZ-T": 5.5, "su2": 4.0, "Ising": 2.9}
SU2_MONOTONE = 5.22
FLIPS = (0.015, 0.03)

#: What was measured, its figure, and the least and the most that the figure may be.
Row = tuple[str, float, float, float]


def density_matrix(circuit: QuantumCircuit, noise: NoiseModel) -> simulate.Matrix:
    """Return Aer's state of a noisy circuit."""
    saved = circuit.copy()
    saved.save_density_matrix()
    result = AerSimulator(method="density_matrix", noise_model=noise).run(saved).result()
    return np.asarray(result.data()["density_matrix"])


def estimates(
    circuit: QuantumCircuit, noise: NoiseModel, runs: int, seed: int, **options: Any
) -> list[qm.MagicEstimate]:
    """Take one run from Aer, and analyse it and others with the same shots."""
    runner = AerSimulator(noise_model=noise, method="density_matrix", seed_simulator=seed)
    first = qm.collect_measurements(circuit, runner, progress=False, **options)
    rho, rng = density_matrix(circuit, noise), np.random.default_rng(seed)
    misreads = "measure" in noise.noise_instructions
    readout = [simulate.confusion(*FLIPS)] * circuit.num_qubits if misreads else []
    data = [first, *(simulate.sample_again(first, rho, rng, readout) for _ in range(runs - 1))]
    return [qm.analyze_measurements(each, resamples=500, progress=False) for each in data]


def means(results: list[qm.MagicEstimate], name: str = "monotone") -> np.ndarray:
    """Return the mean low end, value and high end."""
    each = [getattr(result, name) for result in results]
    return np.mean([(x.interval[0], x.value, x.interval[1]) for x in each], axis=0)


def five(seed: int, runs: int) -> Iterator[Row]:
    """5,000 shots on five qubits, guided by the noiseless state alone."""
    for name, target in LOW_ENDS.items():
        angles = range(seed, seed + (3 if name == "su2" else 1))
        for circuit, noise in (noisy_circuit(name, 5, STRENGTH, each) for each in angles):
            truth = qm.magic_monotone(circuit, noise_model=noise, tol=1e-4).value
            options = {"total_shots": 5000, "expected": Statevector(circuit)}
            low, value, high = means(estimates(circuit, noise, runs, seed, **options))
            least = target * truth / SU2_MONOTONE if name == "su2" else target
            yield f"{name}, M = {truth:.2f}: low end (high end {high:.2f})", low, least, truth
            yield f"{name}: value over M", value / truth, 0.9, 1.1


def seven(seed: int, runs: int) -> Iterator[Row]:
    """100,000 shots on seven qubits. M is taken at the upper of its two bounds."""
    for name in LOW_ENDS:
        circuit, noise = noisy_circuit(name, 7, STRENGTH, seed)
        exact = qm.magic_monotone(circuit, noise_model=noise, tol=0.15, time_limit=240)
        options = {"total_shots": 100_000, "expected": Statevector(circuit)}
        low, value, _ = means(estimates(circuit, noise, runs, seed, **options))
        subject = f"{name}, M in [{exact.lower:.2f}, {exact.upper:.2f}], value {value:.2f}"
        yield f"{subject}: low end over M", low / exact.upper, 0.7, 1


def eight(seed: int, runs: int) -> Iterator[Row]:
    """100,000 shots on eight qubits, where M itself takes too long."""
    for name in LOW_ENDS:
        circuit, noise = noisy_circuit(name, 8, STRENGTH, seed)
        results = estimates(circuit, noise, max(runs // 4, 1), seed, total_shots=100_000)
        low, value, _ = means(results)
        bases = len(results[0].measurements.shots)
        yield f"{name}, {bases} bases, value {value:.2f}: low end", low, 1, np.inf


def wrong(seed: int, runs: int) -> Iterator[Row]:
    """The distance from M down to the low end with a wrong expectation, over that with none."""
    for name, n, total in ("GHZ-T", 3, 5000), ("su2", 4, 5000), ("Ising", 4, 200_000):
        circuit, noise = noisy_circuit(name, n, STRENGTH, seed)
        truth = qm.magic_monotone(circuit, noise_model=noise).value
        other = noisy_circuit("su2", n, STRENGTH, seed + 1)[0]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the expected state is far")
            none, misled = (
                truth
                - means(estimates(circuit, noise, runs, seed, total_shots=total, expected=x))[0]
                for x in (False, other)
            )
        subject = f"{name}, {n} qubits, {total:,} shots ({none:.3f} with no expectation)"
        yield f"{subject}: another state is expected", misled / none, 0, 1.2
        # Here nothing that is known before the shots tells that they will go to the wrong bases.
        data = qm.collect_measurements(other, AerSimulator(), total_shots=total, progress=False)
        rho, rng = density_matrix(circuit, noise), np.random.default_rng(seed)
        again = (simulate.sample_again(data, rho, rng) for _ in range(runs))
        low = means([qm.analyze_measurements(x, resamples=500, progress=False) for x in again])[0]
        yield f"{subject}: the device makes another state", (truth - low) / none, 0, np.inf


def plans(seed: int, runs: int) -> Iterator[Row]:
    """Plans under readout errors of 1.5% and 3%, against runs that follow them."""
    cases: list[tuple[str, int, dict[str, Any]]] = [
        ("GHZ-T", 4, {}),
        ("GHZ-T", 4, {"mitigate": True}),
        ("GHZ-T", 3, {"total_shots": 200}),
        ("Ising", 3, {"total_shots": 1000, "mitigate": True}),
        ("su2", 4, {"total_shots": 20_000}),
        ("su2", 3, {"precision": 0.1, "mitigate": True}),
    ]
    for name, n, options in cases:
        circuit, noise = noisy_circuit(name, n, STRENGTH, seed)
        noise.add_all_qubit_readout_error(ReadoutError(simulate.confusion(*FLIPS).T))
        plan = qm.plan_measurements(circuit, noise_model=noise, progress=False, **options)
        many = runs if plan.chance > 0.99 else 12 * runs
        results = estimates(circuit, noise, many, seed, plan=plan)
        yield from compared(f"{name}, {n} qubits, {options or 'no budget'}", plan, results)


def codes(seed: int, runs: int) -> Iterator[Row]:
    """Plans for a logical T state, of which a detectable error spoils 30% of the shots."""
    rng = np.random.default_rng(seed)
    for name, code in {"five-qubit": wide.FIVE, "Steane": wide.STEANE}.items():
        rho = wide.with_rejects(code, simulate.whiten(simulate.t_states(1), 0.1), 0.7, rng)
        plan = qm.plan_measurements(DensityMatrix(rho), code=code, total_shots=10_000)
        blank = QuantumCircuit(code.num_qubits)
        first = qm.collect_measurements(blank, AerSimulator(), plan=plan, progress=False)
        data = (simulate.sample_again(first, rho, rng) for _ in range(2 * runs))
        results = [qm.analyze_measurements(each, resamples=500, progress=False) for each in data]
        yield from compared(f"{name} code, 10,000 shots", plan, results)


def compared(name: str, plan: qm.MeasurementPlan, results: list[qm.MagicEstimate]) -> Iterator[Row]:
    """Compare a plan's distance to the low end, and its chance of success, with what came."""
    low, value, high = means(results)
    ends = plan.expected_interval
    subject = f"{name}, foreseen [{ends[0]:.2f}, {ends[1]:.2f}], got [{low:.2f}, {high:.2f}]"
    yield (
        f"{subject}: distance over foreseen",
        (value - low) / (plan.expectation - ends[0]),
        0.8,
        1.2,
    )
    rate = np.mean([result.is_magic for result in results])
    yield f"{name}: success in {len(results)} runs", rate, plan.chance - 0.1, plan.chance + 0.1


def high(seed: int, runs: int) -> Iterator[Row]:
    """High ends for GHZ-T on four qubits, with 1,000 shots a basis."""
    circuit, noise = noisy_circuit("GHZ-T", 4, STRENGTH)
    results = estimates(circuit, noise, runs, seed, shots=1000)
    for name, function in {"monotone": qm.magic_monotone, "witness": qm.magic_witness}.items():
        truth, (low, _, top) = function(circuit, noise_model=noise).value, means(results, name)
        yield f"{name} = {truth:.2f}, low end {low:.2f}: high end", top, truth, np.inf


def unguided(seed: int, runs: int) -> Iterator[Row]:
    """The rows of the first part with no expectation at all."""
    for name in LOW_ENDS:
        circuit, noise = noisy_circuit(name, 5, STRENGTH, seed)
        truth = qm.magic_monotone(circuit, noise_model=noise, tol=1e-4).value
        results = estimates(circuit, noise, runs // 2, seed, total_shots=5000, expected=False)
        low, value, top = means(results)
        yield (
            f"{name}, M = {truth:.2f}, [{low:.2f}, {top:.2f}]: value over M",
            value / truth,
            0,
            1.1,
        )


PARTS = {part.__name__: part for part in (five, seven, eight, wrong, plans, codes, high, unguided)}


def main(arguments: list[str] | None = None) -> int:
    """Print each part's table, and return the exit status."""
    parser = argparse.ArgumentParser(description="Check guided shots and plans against targets.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--seed", type=int, default=2025, help="of the angles and of the shots")
    parser.add_argument("--runs", type=int, default=12, help="of each row")
    options, missed = parser.parse_args(arguments), 0
    for name in options.parts or PARTS:
        print(f"\n{PARTS[name].__doc__}\n\n| row | figure | target |\n|---|--:|---|")
        for subject, figure, least, most in PARTS[name](options.seed, options.runs):
            is_met = least <= figure <= most
            missed += not is_met
            target = f"{least:.2f} to {most:.2f}" + ("" if is_met else ", MISSED")
            print(f"| {subject} | {figure:.2f} | {target} |", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
