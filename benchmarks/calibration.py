"""The calibration study: do the intervals of ``analyze_measurements`` keep their promise?

    python benchmarks/calibration.py --jobs 2   # the whole study, about 40 CPU minutes
    python benchmarks/calibration.py --table 2  # selections, codes, shadows and systematic errors
    python benchmarks/calibration.py --table 3  # guided shots and transversal readout
    python benchmarks/calibration.py --scale 0.1 --only "2 mitigated"

Each row of a table is a design. Each of its three cells is a family of states, drawn afresh for
every run: stabilizer states, mixed states exactly on the boundary, and random pure states. A cell
fails if it claims magic falsely, or misses a true value, more often than a 5% rate explains.
The tables go to standard output, and the exit status is 1 if a cell or a target fails.
"""

from __future__ import annotations

import argparse
import os
import sys
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.random import Generator
from qiskit.quantum_info import random_statevector
from scipy.stats import binom

from qiskit_magic import (
    InputError,
    MagicEstimate,
    MagicWarning,
    Measurements,
    ReadoutCalibration,
    analyze_measurements,
    magic_map,
    plan_measurements,
)
from qiskit_magic.estimation.counts import CountSource
from qiskit_magic.estimation.readout import read_calibration
from qiskit_magic.polytope import Program, all_states, solve, state_vectors

if __package__:
    from . import calibration_data as simulate
    from . import calibration_wide as wide
else:
    import calibration_data as simulate
    import calibration_wide as wide

RISK = 0.05
# A cell whose true rate is exactly 5% fails with this chance.
SAMPLING_ERROR = 0.005
RESAMPLES = 400
# With 39 resamples, the least and the greatest are the 2.5% and 97.5% points.
NAIVE_RESAMPLES = 39
NAIVE_SHARE = 0.1
FAMILIES = ("stabilizer", "boundary", "pure")
AXIS_ERROR = 0.02
_ROUNDING = 1e-6

Intervals = dict[str, tuple[float, float]]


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
FURTHER_DESIGNS = (
    Design(1, "post-selected", 200, 200),
    Design(2, "post-selected", 1000, 100),
    Design(5, "code, whole", 100, 150),
    Design(7, "code, whole", 100, 60),
    Design(4, "code, whole", 1000, 80),
    Design(7, "code, drawn", 100, 100),
    Design(12, "code, drawn", 1000, 80),
    Design(50, "code, drawn", 100, 100),
    Design(50, "code, drawn, mitigated", 100, 50),
    Design(50, "shadow", 2000, 60),
    Design(50, "shadow, map of 4 pairs", 2000, 40),
    Design(50, "shadow, named Paulis", 20_000, 60),
    Design(2, "robustness", 100, 80),
    Design(2, "robustness", 10_000, 80),
    Design(3, "robustness", 1000, 40),
    Design(1, "covariance", 1000, 200),
    Design(2, "covariance", 1000, 100),
    Design(1, "twirled", 40_000, 200),
    Design(2, "twirled", 1000, 80),
    Design(1, "tilted", 1_000_000, 200),
    Design(2, "tilted", 100_000, 80),
)
GUIDED_DESIGNS = (
    Design(1, "guided", 300, 150),
    Design(2, "guided", 200, 100),
    Design(2, "guided", 100_000, 60),
    Design(3, "guided", 150, 50),
    Design(3, "guided", 3000, 50),
    Design(4, "guided", 2000, 15),
    Design(2, "guided wrongly", 2000, 60),
    Design(3, "guided wrongly", 3000, 30),
    Design(2, "guided, mitigated", 300, 60),
    Design(1, "guided, post-selected", 200, 100),
    Design(2, "guided, Estimator", 1000, 60),
    Design(5, "guided, code, whole", 100, 60),
    Design(7, "transversal", 200, 150),
    Design(7, "transversal", 20_000, 150),
)


@dataclass
class Tally:
    """The errors of one method in one cell."""

    runs: int = 0
    false_claims: int = 0
    misses: dict[str, int] = field(default_factory=dict)

    def add(self, truth: dict[str, float], intervals: Intervals) -> None:
        """Count one run."""
        self.runs += 1
        self.false_claims += truth["M"] <= 1 + _ROUNDING and intervals["M"][0] > 1
        for name, (low, high) in intervals.items():
            missed = not low - _ROUNDING <= truth[name] <= high + _ROUNDING
            self.misses[name] = self.misses.get(name, 0) + missed

    def __add__(self, other: Tally) -> Tally:
        misses = Counter(self.misses)
        misses.update(other.misses)
        return Tally(self.runs + other.runs, self.false_claims + other.false_claims, dict(misses))

    def failures(self) -> list[str]:
        """Name the rates that are above 5% by more than sampling error."""
        allowed = int(binom.ppf(1 - SAMPLING_ERROR, self.runs, RISK))
        counts = {"false claims": self.false_claims}
        counts |= {f"misses of {name}": n for name, n in self.misses.items()}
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


def naive_intervals(data: Measurements, shots: int, rng: Generator) -> Intervals:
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
    return dict(zip("MW", np.quantile(values, [0, 1], axis=0).T, strict=True))


def experiment(
    design: Design, family: str, rng: Generator
) -> tuple[Measurements, dict[str, float], dict[str, object]]:
    """Simulate one run. Return its data, the true values, and the options of its analysis."""
    kind, shots, qubits = design.kind.removeprefix("guided, "), design.shots, design.qubits
    if kind.startswith("guided"):
        return budgeted(design, family, rng)
    if kind.startswith(("code", "shadow", "transversal")):
        qubits = 2 if "shadow" in kind or qubits == wide.ICEBERG.num_qubits else 1
    bases = simulate.labels(qubits, "XYZ")
    if kind == "partial":
        bases = rng.choice(bases, len(bases) // 2 + 1, replace=False).tolist()
    known = np.array([simulate.is_measured(p, bases) for p in simulate.labels(qubits)])
    rho, (scale, witness) = draw_state(family, known, qubits, rng)
    truth, options = {"M": scale, "W": witness}, {}
    if kind.startswith("code"):
        data, truth["acceptance"] = wide.logical_experiment(kind, rho, design.qubits, shots, rng)
    elif kind == "transversal":
        truth["acceptance"] = rng.uniform(0.6, 1)
        data = wide.transversal(rho, truth["acceptance"], shots, rng)
        options = {"code": wide.STEANE, "transversal": True}
    elif kind == "post-selected":
        truth["acceptance"], options["postselect"] = rng.uniform(0.1, 1), {"flag": 0}
        data = wide.flagged(rho, truth["acceptance"], shots, rng)
    elif kind.startswith("shadow"):
        pair = rng.choice(design.qubits, 2, replace=False).tolist()
        data = wide.shadow({tuple(pair): rho}, design.qubits, shots, rng)
        labels = [wide.placed(label, pair, design.qubits) for label in simulate.labels(2)]
        options = {"paulis": labels} if "Paulis" in kind else {"qubits": pair}
    elif kind == "robustness":
        values = np.array([1, *simulate.expectations(rho).values()])
        truth["R"], options["also"] = solve(Program.robustness(values), tol=1e-8).lower, kind
        data = Measurements(simulate.sample_counts(rho, shots, rng))
    elif kind == "tilted":
        options["axis_error"] = AXIS_ERROR
        data = Measurements(simulate.sample_tilted(rho, AXIS_ERROR, shots, rng))
    else:
        data = simulate.experiment(kind, rho, shots, rng, bases)
    if design.kind.startswith("guided"):
        options["expected"] = near(rho, rng)
    return data, truth, options


def near(rho: simulate.Matrix, rng: Generator) -> simulate.Matrix:
    """Return a pure state with magic, close to the main component of a state."""
    push = random_statevector(len(rho), seed=rng).data
    return simulate.projector(np.linalg.eigh(rho)[1][:, -1] + 0.2 * push)


def budgeted(
    design: Design, family: str, rng: Generator
) -> tuple[Measurements, dict[str, float], dict[str, object]]:
    """Simulate a run whose hyperplane and shots follow an expected state.

    Unless that is wrong, the states without magic lie on the expected hyperplane: a stabilizer
    state, or a mixture of three.
    """
    n, is_wrong = design.qubits, "wrongly" in design.kind
    expected = simulate.random_pure(n, rng) if rng.integers(3) else simulate.ghz(n, np.pi / 4)
    plan = plan_measurements(expected, total_shots=design.shots, progress=False)
    known = np.array([simulate.is_measured(p, plan.bases) for p in simulate.labels(n)])
    if is_wrong:
        rho, (scale, witness) = draw_state(family, known, n, rng)
    elif family == "pure":
        rho = expected
        scale, witness = magic_of(np.array([1, *simulate.expectations(rho).values()]), known)
    else:
        vertices = all_vertices(n)
        heights = vertices @ plan.hyperplane.coefficients
        touching = vertices[heights > 1 - 1e-5]
        values = rng.choice(touching, 1 if family == "stabilizer" else 3).mean(axis=0)
        rho, scale, witness = simulate.from_expectations(values), 1.0, 0.0
    shots = iter(plan.shots_by_basis.values())
    data = Measurements(simulate.sample_counts(rho, lambda: next(shots), rng, plan.bases))
    options = {"hyperplane": plan.hyperplane, "expected": expected}
    return data, {"M": max(scale, 1.0), "W": witness}, options


@cache
def all_vertices(qubits: int) -> np.ndarray:
    """Return the Pauli vector of every stabilizer state."""
    return np.concatenate([state_vectors(block) for block in all_states(qubits)])


def _generator(design: Design, family: str, run: int) -> Generator:
    return np.random.default_rng([zlib.crc32(f"{design} {family}".encode()), run])


def trials(
    design: Design, family: str, runs: int
) -> Iterator[tuple[dict[str, float], MagicEstimate, Generator]]:
    """Yield the true values, the estimate and the random generator of each run of a cell."""
    for run in range(runs):
        rng = _generator(design, family, run)
        data, truth, options = experiment(design, family, rng)
        with warnings.catch_warnings():
            # Among thousands of honest runs, a few look inconsistent by chance.
            warnings.simplefilter("ignore", MagicWarning)
            options |= {"resamples": RESAMPLES, "seed": run, "progress": False}
            try:
                yield truth, analyze_measurements(data, **options), rng
            except InputError as error:
                # A refusal claims nothing. The table gives the runs that are left.
                if "acceptance cannot be told from zero" not in str(error):
                    raise


def intervals_of(result: MagicEstimate, names: Iterable[str]) -> Intervals:
    """Return an estimate's intervals by name."""
    found = {e.name: e.interval for e in (result.monotone, result.witness, result.robustness) if e}
    if result.conventional:  # These are lower bounds.
        found = {name: (low, np.inf) for name, (low, _) in found.items()}
    return {name: found.get(name, result.acceptance_interval) for name in names}


def run_maps(design: Design, family: str, runs: int) -> Tally:
    """Run a cell of maps. A run errs if any one of its pairs does."""
    total, known = Tally(), np.ones(16, dtype=bool)
    for run in range(runs):
        rng, parts = _generator(design, family, run), Tally()
        pairs = np.sort(rng.choice(design.qubits, (4, 2), replace=False)).tolist()
        states = {tuple(pair): draw_state(family, known, 2, rng) for pair in pairs}
        data = wide.shadow(
            {k: rho for k, (rho, _) in states.items()}, design.qubits, design.shots, rng
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MagicWarning)
            study = magic_map(
                data, qubits=pairs[0], pairs=pairs, quantities="monotone", seed=run, progress=False
            )
        for row in study:
            if (pair := (row["qubit_a"], row["qubit_b"])) in states:
                ends = row["monotone_lower"], row["monotone_upper"]
                parts.add({"M": states[pair][1][0]}, {"M": ends})
        assert parts.runs == len(pairs)
        total += Tally(1, min(parts.false_claims, 1), {"M": min(parts.misses["M"], 1)})
    return total


def run_cell(design: Design, family: str, runs: int, naive_runs: int = 0) -> tuple[Tally, Tally]:
    """Run one cell, and return the errors of the package's method and of the naive bootstrap."""
    ours, naive = Tally(), Tally()
    if "map" in design.kind:
        return run_maps(design, family, runs), naive
    for truth, result, rng in trials(design, family, runs):
        ours.add(truth, intervals_of(result, truth))
        if ours.runs <= naive_runs:
            naive.add(truth, naive_intervals(result.measurements, design.shots, rng))
    return ours, naive


def run_row(design: Design, with_naive: bool) -> list[tuple[Tally, ...]]:
    """Return a design's three cells for the package's method, then for the naive bootstrap."""
    naive_runs = max(round(design.runs * NAIVE_SHARE), 1) * with_naive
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
    """Return the worst cell's rate of false claims, and its coverage of each true value."""
    claims = max(cell.false_claims / cell.runs for cell in cells)
    covered = [min(1 - cell.misses[name] / cell.runs for cell in cells) for name in cells[0].misses]
    return [f"{100 * rate:.{digits}f}" for rate in (claims, *covered)]


def print_table(designs: Sequence[Design], with_naive: bool, jobs: int) -> list[str]:
    """Run some designs, print their table, and return the failures."""
    failures, totals = [], {family: Tally() for family in FAMILIES}
    heads = ["qubits", "data", "shots", "runs a cell", "false claims", "M covered", "W covered"]
    heads += [f"naive: {head}" for head in heads[4:]] if with_naive else ["acceptance or R covered"]
    print("|", " | ".join(heads), "|\n|--:|---|" + "--:|" * (len(heads) - 2))
    with ProcessPoolExecutor(jobs) as pool:
        rows = (map if jobs == 1 else pool.map)(run_row, designs, [with_naive] * len(designs))
        for design, (ours, naive) in zip(designs, rows, strict=True):
            for family, cell in zip(FAMILIES, ours, strict=True):
                failures += [f"{design}, {family} states: {failure}" for failure in cell.failures()]
                totals[family] += cell
            row = [design.qubits, design.kind, f"{design.shots:,}", min(c.runs for c in ours)]
            row += _columns(ours, 1)
            row += _columns(naive, 0) if with_naive else [""] * (len(heads) - len(row))
            print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
    # A fault too small to show in any one cell shows in their sum.
    for family, total in totals.items():
        misses = ", ".join(f"{n} misses of {name}" for name, n in total.misses.items())
        claims = f"{total.false_claims} false claims"
        print(f"- All {total.runs:,} runs on {family} states: {claims}, {misses}")
        failures += [f"all {family} states: {failure}" for failure in total.failures()]
    return failures


def main(arguments: list[str] | None = None) -> int:
    """Run the study, and return the exit status."""
    parser = argparse.ArgumentParser(description="Check the coverage of the error bars.")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    parser.add_argument("--table", type=int, choices=(1, 2, 3), help="run one of the three tables")
    parser.add_argument("--only", default="", help='part of a design, such as "3 counts"')
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    options = parser.parse_args(arguments)

    failures = []
    for number, table in enumerate((DESIGNS, FURTHER_DESIGNS, GUIDED_DESIGNS), 1):
        designs = [
            replace(design, runs=max(round(design.runs * options.scale), 1))
            for design in table
            if options.only in str(design) and options.table in (None, number)
        ]
        failures += print_table(designs, number == 1, options.jobs) if designs else []
    if options.only in "targets" and options.table in (None, 1):
        for name, figure, limit in targets(max(round(200 * options.scale), 2)):
            print(f"- {name} {figure:.3f} (at most {limit})")
            failures += [f"{name} is above {limit}"] * (figure > limit)
    print(f"{sum(os.times()[:4]) / 60:.1f} CPU minutes", file=sys.stderr)
    for failure in failures:
        print(f"FAILED: {failure}", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
