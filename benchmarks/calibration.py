"""The calibration study: do the intervals of ``analyze_measurements`` keep their promise?

    python benchmarks/calibration.py --jobs 2   # the whole study, about 25 CPU minutes
    python benchmarks/calibration.py --scale 0.1 --only "2 mitigated"

Each row of the table is a design. Each of its three cells is a family of states, drawn afresh for
every run: stabilizer states, mixed states exactly on the boundary, and random pure states. A cell
fails if it claims magic falsely, or misses the true M or W, more often than a 5% rate explains.
The table goes to standard output, and the exit status is 1 if a cell or a target fails.
"""

from __future__ import annotations

import argparse
import os
import sys
import warnings
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from qiskit.quantum_info import random_statevector
from scipy.stats import binom

from qiskit_magic import MagicWarning, Measurements, ReadoutCalibration, analyze_measurements
from qiskit_magic.estimation.counts import CountSource
from qiskit_magic.estimation.readout import read_calibration
from qiskit_magic.polytope import Program, solve

if __package__:
    from . import calibration_data as simulate
else:
    import calibration_data as simulate

RISK = 0.05
# A cell whose true rate is exactly 5% fails with this chance.
SAMPLING_ERROR = 0.005
RESAMPLES = 400
# With 39 resamples, the least and the greatest are the 2.5% and 97.5% points.
NAIVE_RESAMPLES = 39
NAIVE_SHARE = 0.1
FAMILIES = ("stabilizer", "boundary", "pure")
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Design:
    """One row of the table. ``runs`` is for each of its cells."""

    qubits: int
    kind: str
    shots: int
    runs: int

    def __str__(self) -> str:
        return f"{self.qubits} {self.kind} {self.shots}"


DESIGNS = (
    *(Design(1, "counts", shots, 150) for shots in (100, 1000, 10_000)),
    *(Design(2, "counts", shots, 100) for shots in (10, 100, 1000, 10_000)),
    *(Design(3, "counts", shots, 80) for shots in (100, 1000, 10_000)),
    *(Design(4, "counts", shots, 40) for shots in (100, 1000, 10_000)),
    Design(2, "uneven", 300, 80),
    Design(3, "uneven", 300, 50),
    Design(1, "Estimator", 100, 100),
    Design(2, "Estimator", 1000, 80),
    Design(3, "Estimator", 1000, 50),
    Design(1, "table", 100, 100),
    Design(2, "table", 1000, 80),
    Design(3, "table", 1000, 50),
    Design(2, "shot table", 100, 80),
    Design(3, "shot table", 1000, 50),
    Design(2, "merged", 300, 60),
    Design(2, "partial", 1000, 80),
    Design(3, "partial", 1000, 50),
    Design(1, "mitigated", 100, 100),
    Design(2, "mitigated", 10_000, 80),
    Design(3, "mitigated", 1000, 50),
)


@dataclass
class Tally:
    """The errors of one method in one cell."""

    runs: int = 0
    false_claims: int = 0
    misses: list[int] = field(default_factory=lambda: [0, 0])

    def add(self, truth: tuple[float, float], intervals: list[tuple[float, float]]) -> None:
        """Count one run."""
        self.runs += 1
        self.false_claims += truth[0] <= 1 + _ROUNDING and intervals[0][0] > 1
        for which, (true, (low, high)) in enumerate(zip(truth, intervals, strict=True)):
            self.misses[which] += not low - _ROUNDING <= true <= high + _ROUNDING

    def __add__(self, other: Tally) -> Tally:
        misses = [a + b for a, b in zip(self.misses, other.misses, strict=True)]
        return Tally(self.runs + other.runs, self.false_claims + other.false_claims, misses)

    def failures(self) -> list[str]:
        """Name the rates that are above 5% by more than sampling error."""
        allowed = int(binom.ppf(1 - SAMPLING_ERROR, self.runs, RISK))
        counts = {"false claims": self.false_claims, "misses of M": self.misses[0]}
        counts["misses of W"] = self.misses[1]
        return [f"{n} {name} in {self.runs} runs" for name, n in counts.items() if n > allowed]


def magic_of(values: np.ndarray, known: np.ndarray, tol: float = 1e-8) -> tuple[float, float]:
    """Return the unclamped scale and W of a Pauli vector, from the known entries."""
    low, high = np.where(known, values, -np.inf), np.where(known, values, np.inf)
    scale = solve(Program.scale(low, high), tol=tol)
    if scale.lower <= 1:
        return scale.lower, 0.0
    return scale.lower, max(solve(Program.witness(low, high), tol=tol, start=scale).lower, 0.0)


def draw_state(
    family: str, known: np.ndarray, qubits: int, rng: Generator
) -> tuple[simulate.Matrix, tuple[float, float]]:
    """Return a state of a family, with its true M and W as far as the known Paulis tell."""
    if family == "stabilizer":
        # In a product state most Paulis of a basis share their noise.
        if rng.integers(2):
            return simulate.product_of(simulate.random_stabilizer, qubits, rng), (1.0, 0.0)
        return simulate.random_stabilizer(qubits, rng), (1.0, 0.0)
    while True:
        rho = simulate.random_pure(qubits, rng)
        shape = rng.integers(5) if family == "boundary" else 0
        if shape == 1:
            # Their best hyperplanes are easy to learn, so the value hardly errs low.
            rho = simulate.t_states(qubits) if rng.integers(2) else simulate.ghz(qubits, np.pi / 4)
        elif shape == 2:
            # Two stabilizer states that overlap span an edge, where very many facets meet.
            first, second = (simulate.random_stabilizer(qubits, rng) for _ in range(2))
            if qubits > 1 and np.trace(first @ second).real > 1e-9:
                return (first + second) / 2, (1.0, 0.0)
        elif shape == 3:
            # A face of the octahedron, beside idle qubits that copy its noise to other Paulis.
            face, _ = draw_state("boundary", np.ones(4, dtype=bool), 1, rng)
            return np.kron(face, simulate.projector(np.eye(2 ** (qubits - 1))[0])), (1.0, 0.0)
        scale, witness = magic_of(np.array([1, *simulate.expectations(rho).values()]), known)
        if family == "pure":
            return rho, (max(scale, 1.0), witness)
        if scale > 1 + _ROUNDING:
            return simulate.whiten(rho, 1 - 1 / scale), (1.0, 0.0)


def naive_intervals(data: Measurements, shots: int, rng: Generator) -> list[tuple[float, float]]:
    """Return the percentile bootstrap of the plug-in M and W."""
    size = data.num_qubits

    def again(counts: simulate.Counts) -> simulate.Counts:
        redrawn = {}
        for setting, row in counts.items():
            seen = np.array(list(row.values()))
            drawn = rng.multinomial(seen.sum(), seen / seen.sum()).tolist()
            redrawn[setting] = dict(zip(row, drawn, strict=True))
        return redrawn

    batches = np.array([list(t.values.values()) for t in data.tables if t.correlated])
    tables = np.array([list(t.values.values()) for t in data.tables if not t.correlated])
    values = []
    for _ in range(NAIVE_RESAMPLES):
        sums, weights = np.zeros((2, 4**size))
        if data.counts:
            calibration = data.calibration and ReadoutCalibration(again(data.calibration.counts))
            source = CountSource(again(data.counts), read_calibration(calibration, size))
            sums, weights = source.sums, source.weights.sum(axis=0)
        if len(batches):
            sums[1:] += shots * rng.choice(batches[:, :, 0], len(batches)).mean(axis=0)
            weights[1:] += shots
        for centre, error in tables.reshape(-1, 4**size - 1, 2).swapaxes(1, 2):
            error = np.maximum(error, 1e-4)
            sums[1:] += rng.normal(centre, error) / error**2
            weights[1:] += error**-2
        scale, witness = magic_of(sums / np.maximum(weights, 1e-9), weights > 0, tol=1e-4)
        values.append((max(scale, 1), witness))
    return list(zip(np.min(values, axis=0), np.max(values, axis=0), strict=True))


def run_cell(design: Design, family: str, runs: int, naive_runs: int = 0) -> tuple[Tally, Tally]:
    """Run one cell, and return the errors of the package's method and of the naive bootstrap."""
    ours, naive = Tally(), Tally()
    for run in range(runs):
        rng = np.random.default_rng([zlib.crc32(f"{design} {family}".encode()), run])
        bases = simulate.labels(design.qubits, "XYZ")
        if design.kind == "partial":
            bases = rng.choice(bases, len(bases) // 2 + 1, replace=False).tolist()
        known = np.array([simulate.is_measured(p, bases) for p in simulate.labels(design.qubits)])
        rho, truth = draw_state(family, known, design.qubits, rng)
        data = simulate.experiment(design.kind, rho, design.shots, rng, bases)
        with warnings.catch_warnings():
            # Among thousands of honest runs, a few look inconsistent by chance.
            warnings.simplefilter("ignore", MagicWarning)
            result = analyze_measurements(data, resamples=RESAMPLES, seed=run, progress=False)
            ours.add(truth, [result.monotone.interval, result.witness.interval])
            if run < naive_runs:
                naive.add(truth, naive_intervals(data, design.shots, rng))
    return ours, naive


def run_row(design: Design) -> list[tuple[Tally, ...]]:
    """Return a design's three cells for the package's method, then for the naive bootstrap."""
    naive_runs = max(round(design.runs * NAIVE_SHARE), 1)
    cells = [run_cell(design, family, design.runs, naive_runs) for family in FAMILIES]
    return list(zip(*cells, strict=True))


def targets(runs: int) -> Iterator[tuple[str, float, float]]:
    """Yield the name, the measured figure and the limit of each target on precision."""

    def repeat(rho: simulate.Matrix, shots: int, times: int) -> tuple[list, tuple[float, float]]:
        rng = np.random.default_rng(shots)
        results = [
            analyze_measurements(
                simulate.sample_counts(rho, shots, rng), resamples=RESAMPLES, progress=False
            )
            for _ in range(times)
        ]
        values = np.array([1, *simulate.expectations(rho).values()])
        return results, magic_of(values, np.ones(values.size, dtype=bool))

    def rmse(values: list[float], truth: float) -> float:
        return float(np.sqrt(np.mean((np.array(values) - truth) ** 2)))

    results, (scale, _) = repeat(simulate.whiten(simulate.t_states(2), 0.1), 1000, runs)
    name = "T⊗T with 10% white noise, 1,000 shots"
    width = float(np.mean([np.ptp(result.monotone.interval) for result in results]))
    yield f"{name}: mean width of M's interval", width, 0.4
    yield f"{name}: RMSE of M", rmse([result.monotone.value for result in results], scale), 0.075

    rho = simulate.projector(random_statevector(8, seed=5).data)
    results, (scale, witness) = repeat(rho, 100, runs // 2)
    means = np.mean([(result.monotone.value, result.witness.value) for result in results], axis=0)
    yield (
        f"random_statevector(8, seed=5), 100 shots (mean M {means[0]:.2f} of {scale:.2f}, "
        f"mean W {means[1]:.2f} of {witness:.2f}): RMSE of W",
        rmse([result.witness.value for result in results], witness),
        1.3,
    )


def _columns(cells: Sequence[Tally], digits: int) -> list[str]:
    """Return the worst cell's rate of false claims, and its coverage of M and of W."""
    claims = max(cell.false_claims / cell.runs for cell in cells)
    covered = [min(1 - cell.misses[which] / cell.runs for cell in cells) for which in (0, 1)]
    return [f"{100 * rate:.{digits}f}" for rate in (claims, *covered)]


def main(arguments: list[str] | None = None) -> int:
    """Run the study, and return the exit status."""
    parser = argparse.ArgumentParser(description="Check the coverage of the error bars.")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    parser.add_argument("--only", default="", help='part of a design, such as "3 counts"')
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    options = parser.parse_args(arguments)

    designs = [
        replace(design, runs=max(round(design.runs * options.scale), 1))
        for design in DESIGNS
        if options.only in str(design)
    ]
    failures, totals = [], {family: Tally() for family in FAMILIES}
    print(
        "| qubits | data | shots | runs a cell | false claims | M covered | W covered "
        "| naive: false claims | naive: M covered | naive: W covered |"
    )
    print("|--:|---|" + "--:|" * 8)
    with ProcessPoolExecutor(options.jobs) as pool:
        rows = (map if options.jobs == 1 else pool.map)(run_row, designs)
        for design, (ours, naive) in zip(designs, rows, strict=True):
            for family, cell in zip(FAMILIES, ours, strict=True):
                failures += [f"{design}, {family} states: {failure}" for failure in cell.failures()]
                totals[family] += cell
            row = [design.qubits, design.kind, f"{design.shots:,}", design.runs]
            row += [*_columns(ours, 1), *_columns(naive, 0)]
            print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
    # A fault too small to show in any one cell shows in their sum.
    for family, total in totals.items():
        print(
            f"- All {total.runs:,} runs on {family} states: {total.false_claims} false claims, "
            f"{total.misses[0]} misses of M, {total.misses[1]} misses of W"
        )
        failures += [f"all {family} states: {failure}" for failure in total.failures()]
    if options.only in "targets":
        for name, figure, limit in targets(max(round(200 * options.scale), 2)):
            print(f"- {name} {figure:.3f} (at most {limit})")
            failures += [f"{name} is above {limit}"] * (figure > limit)
    print(f"{sum(os.times()[:4]) / 60:.1f} CPU minutes", file=sys.stderr)
    for failure in failures:
        print(f"FAILED: {failure}", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
