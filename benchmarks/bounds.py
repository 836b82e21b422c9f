"""Measure the bounds on M for nine to twelve qubits, on an otherwise idle machine.

Run ``python benchmarks/bounds.py`` for every part, or name some. ``nine`` takes about 60 baselines,
``drowned`` 5, ``ten`` 300 and ``twelve`` 150. Each row has a process of its own, so that its peak
memory is its own too. Times include the simulation, and every result is verified.
"""

import argparse
import time

import numpy as np
from noisy import GATES, gate_noise
from qiskit import transpile
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import random_statevector
from references import baseline
from speed import _gigabytes, apart

import qiskit_magic as qm

#: The rows of each part: qubits, the noise on each cx or ``None`` for a ket, baselines, the target.
PARTS = {
    "nine": [(9, 0.01, 30, "ratio 12"), (9, None, 30, "ratio 12")],
    "drowned": [(9, 0.3, 30, "no magic")],
    "ten": [(10, 0.01, 150, "ratio 18"), (10, None, 150, "ratio 18")],
    "twelve": [(12, None, 150, "8 GB")],
}


def bounded(n: int, strength: float | None, seconds: float, seed: int) -> tuple[str, float, float]:
    """Return the outcome for su2 with three repetitions, or for a ket, its seconds and its GB."""
    qm.magic_monotone(random_statevector(2**9, seed=0), time_limit=2)  # loads the kernels
    state, options = random_statevector(2**n, seed=seed), {}
    if strength is not None:
        ansatz = efficient_su2(n, reps=3)
        angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, ansatz.num_parameters)
        bound = ansatz.assign_parameters(angles)
        state = transpile(bound, basis_gates=GATES, optimization_level=1, seed_transpiler=1)
        options = {"noise_model": gate_noise(strength)}
    began = time.perf_counter()
    result = qm.magic_monotone(state, time_limit=seconds, **options)
    spent = time.perf_counter() - began
    assert result.verify()
    low, high = result.scale_bounds
    outcome = "no magic" if result.is_magic is False else f"ratio {result.upper / result.lower:.1f}"
    return f"[{low:.4g}, {high:.4g}] | {outcome}", spent, _gigabytes()


def main() -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--seed", type=int, default=7, help="draws the angles and the kets")
    parser.add_argument("--baselines", type=int, help="a shorter time limit for every row")
    options = parser.parse_args()
    for unknown in set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown!r}")
    unit = baseline()
    print(f"One baseline: {unit:.2f} s.\n")
    print(
        "| state | baselines | bounds on γ | outcome | memory | target |\n|---|---|---|---|---|---|"
    )
    for part in options.parts or PARTS:
        for n, strength, allowed, target in PARTS[part]:
            baselines = min(allowed, options.baselines or allowed)
            outcome, spent, gigabytes = apart(bounded, n, strength, baselines * unit, options.seed)
            name = "a random ket" if strength is None else f"su2 at {strength:.0%}"
            cells = f"{name}, {n} qubits", f"{spent / unit:.0f} of {baselines}", outcome
            print(f"| {' | '.join(cells)} | {gigabytes:.1f} GB | {target} |", flush=True)


if __name__ == "__main__":
    main()
