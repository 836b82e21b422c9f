"""Measure the package's speed and memory, as ratios from one run on an otherwise idle machine.

Run ``python benchmarks/speed.py``, which takes about 25 minutes on two cores, or name some parts.
RoM-handbook's scans add 7 minutes.
It prints the Markdown table of ``docs/performance.md``. Each measurement has a process of its own,
so that its peak memory is its own too. Every timed answer is checked.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    DensityMatrix,
    random_clifford,
    random_density_matrix,
    random_statevector,
)

import qiskit_magic as qm
from qiskit_magic import polytope
from qiskit_magic.parallel.threads import thread_count
from qiskit_magic.polytope.scan.support import Scanner

KINDS = ("mixed", "rank 2", "Haar", "product phase", "W")
PARTS = ("exact", "robustness", "scan", "wide", "shots", "figure", "start", "eight", "seven")
COUNTS = Path(__file__).parents[1] / "examples" / "simulated_counts.csv"


def hidden_state(kind: str, num_qubits: int) -> DensityMatrix:
    """Return a test state behind a random Clifford. Those with structure get 10% white noise."""
    size = 2**num_qubits
    if kind in ("mixed", "rank 2"):
        state = random_density_matrix(size, rank=None if kind == "mixed" else 2, seed=1)
    elif kind == "Haar":
        state = DensityMatrix(random_statevector(size, seed=1))
    else:
        angles = np.random.default_rng(1).uniform(0, 2 * np.pi, num_qubits)
        ket = reduce(np.kron, [np.array([1, np.exp(1j * angle)]) for angle in angles])
        if kind == "W":
            ket = (np.bitwise_count(np.arange(size)) == 1).astype(float)
        pure = np.outer(ket, ket.conj()) / np.vdot(ket, ket)
        state = DensityMatrix(0.9 * pure + 0.1 * np.eye(size) / size)
    return state.evolve(random_clifford(num_qubits, seed=2).to_operator())


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median seconds of some work, and its result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds)), result


def apart(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    """Call a function in a new process, with more environment variables."""
    os.environ.update(environment)
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()
    finally:
        for name in environment:
            del os.environ[name]


class Solve(NamedTuple):
    """One timed call."""

    seconds: float
    kind: str
    gigabytes: float
    lower: float
    upper: float
    timings: dict[str, float]
    coefficients: np.ndarray


def time_solves(name: str, num_qubits: int, kinds: tuple[str, ...], options: dict) -> list[Solve]:
    """Time a public function on each kind of state, once its kernels are loaded."""
    function, solves = getattr(qm, name), []
    function(hidden_state("Haar", min(num_qubits, 5)))
    for kind in kinds:
        state = hidden_state(kind, num_qubits)
        repeats = {4: 101, 5: 9}.get(num_qubits, 1)
        seconds, result = timed(lambda s=state: function(s, progress=False, **options), repeats)
        assert result.converged or "time_limit" in options
        result.verify()
        proof = result._proofs[0]
        if result.reductions:
            # No Clifford hides the parity of a W state, so its program is also solved unreduced.
            program = polytope.Program.scale(qm.pauli_vector(state).values)
            seconds, proof = timed(lambda p=program: polytope.solve(p), repeats)
            assert abs(proof.lower - result.value) < 2e-6 * result.value
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
        found = result.lower, result.upper, proof.timings, proof.coefficients
        solves.append(Solve(seconds, kind, gigabytes, *found))
    return solves


def time_scan(coefficients: np.ndarray) -> tuple[float, float]:
    """Return b(a), and the seconds that it takes."""
    polytope.support(np.ones(4**5))
    seconds, bound = timed(
        lambda: polytope.support(coefficients), 51 if len(coefficients) < 5e3 else 3
    )
    return bound, seconds


def time_sample() -> float:
    """Time every 256th task of an eight-qubit scan of a random a."""
    polytope.support(np.ones(4**5))
    scanner = Scanner(8, np.arange(1, 4**8), (), None)
    coefficients = np.random.default_rng(1).standard_normal(4**8)
    return timed(lambda: scanner.best(coefficients, 1, share=slice(128, None, 256)))[0]


def time_wide() -> float:
    """Time 40 qubits: three T states, then a random Clifford."""
    circuit = QuantumCircuit(40)
    circuit.h(range(3))
    circuit.t(range(3))
    circuit.compose(random_clifford(40, seed=1).to_circuit(), inplace=True)
    qm.magic_monotone(hidden_state("Haar", 3))
    seconds, result = timed(lambda: qm.magic_monotone(circuit), 3)
    assert result.converged
    assert abs((result.value - 1) / 2**37 - 1.2071068) < 1e-5
    return seconds


def time_analysis(num_qubits: int) -> float:
    """Time the analysis of full tomography at 1,000 shots a basis, for the slower of two states."""
    from itertools import product

    rotations = {"X": [[1, 1], [1, -1]], "Y": [[1, -1j], [1, 1j]], "Z": np.sqrt(2) * np.eye(2)}
    random, seconds = np.random.default_rng(1), []
    qm.magic_monotone(hidden_state("Haar", 5))
    for kind in ("mixed", "Haar"):
        matrix, counts = hidden_state(kind, num_qubits).data, {}
        for basis in product("XYZ", repeat=num_qubits):
            change = reduce(np.kron, [np.array(rotations[letter]) for letter in basis])
            odds = np.abs(np.einsum("ij,jk,ik->i", change, matrix, change.conj()))
            drawn = random.multinomial(1000, odds / odds.sum()).tolist()
            counts["".join(basis)] = {f"{k:0{num_qubits}b}": c for k, c in enumerate(drawn)}
        repeats = 3 if num_qubits < 5 else 1
        seconds.append(timed(lambda c=counts: qm.analyze_measurements(c), repeats)[0])
    return max(seconds)


def time_figure() -> float:
    """Time all four panels of the paper's Fig. 2."""
    from figure_two import figure_two

    figure_two(2)
    return timed(figure_two)[0]


def time_command(*arguments: Any, repeats: int = 7, **environment: str) -> float:
    """Time a new Python process."""
    command, env = [sys.executable, *arguments], os.environ | environment
    return timed(
        lambda: subprocess.run(command, check=True, capture_output=True, env=env), repeats
    )[0]


def _figure(number: float) -> str:
    return f"{number:.3g}" if number < 100 else f"{number:,.0f}"


class Table:
    """Measures each part, and prints its rows."""

    def __init__(self, handbook: Path | None) -> None:
        from references import baseline

        self.handbook, self.unit = handbook, baseline()
        self.optimal: dict[int, np.ndarray] = {}
        print(f"One baseline: {self.unit:.2f} s. Threads: {thread_count()}.\n")
        print("| work | time | ratio | notes |\n|---|---|---|---|")

    def row(self, work: str, seconds: float, ratio: str | None = None, notes: str = "") -> None:
        """Print a row. The ratio is to the baseline, unless another is given."""
        if ratio is None:
            share = seconds / self.unit
            ratio = (
                f"{_figure(share)} baselines" if share >= 1 else f"1/{_figure(1 / share)} baseline"
            )
        shown = f"{_figure(seconds)} s" if seconds >= 1 else f"{_figure(1000 * seconds)} ms"
        print(f"| {work} | {shown} | {ratio} | {notes} |", flush=True)

    def _slowest(
        self, label: str, name: str, n: int, kinds: tuple[str, ...], **options: Any
    ) -> Solve:
        solves = apart(time_solves, name, n, kinds, options)
        slowest = max(solves, key=lambda solve: solve.seconds)
        parts = ("scan", "matrix", "factorisation", "iterations")
        split = " / ".join(f"{slowest.timings.get(p, 0) / slowest.seconds:.0%}" for p in parts)
        notes = f"{slowest.kind}; {solves[-1].gigabytes:.1f} GB; {split}"
        self.row(f"{label}, {n} qubits", slowest.seconds, notes=notes)
        if name == "magic_monotone":
            self.optimal.setdefault(n, solves[0].coefficients)
        return slowest

    def exact(self) -> None:
        """M and W to 1e-6, and what a second core gives."""
        for n in (4, 5, 6):
            slowest = self._slowest("M", "magic_monotone", n, KINDS)
            self._slowest("W", "magic_witness", n, KINDS)
            if n > 4:
                arguments = "magic_monotone", n, (slowest.kind,), {}
                (alone,) = apart(time_solves, *arguments, QISKIT_MAGIC_THREADS="1")
                ratio = f"{alone.seconds / slowest.seconds:.2f} × all threads"
                self.row(f"M, {n} qubits, one thread", alone.seconds, ratio, slowest.kind)

    def robustness(self) -> None:
        """The robustness of the random states."""
        for n in (5, 6):
            self._slowest("robustness", "robustness_of_magic", n, KINDS[:3])

    def seven(self) -> None:
        """M of seven qubits, and the scan there."""
        for kind in ("mixed", "Haar"):
            self._slowest("M to 1e-4", "magic_monotone", 7, (kind,), tol=1e-4, allow_long=True)
        self._scans(7)

    def eight(self) -> None:
        """What a time limit leaves of eight qubits."""
        (solve,) = apart(time_solves, "magic_monotone", 8, ("Haar",), {"time_limit": 90})
        notes = f"Haar; {solve.gigabytes:.1f} GB; {solve.lower:.2f} ≤ M ≤ {solve.upper:.1f}"
        self.row("M, 8 qubits, `time_limit=90`", solve.seconds, notes=notes)
        self.row("b(a), 8 qubits, random a", 256 * apart(time_sample), notes="from a 1/256 sample")

    def scan(self) -> None:
        """The scan on six qubits."""
        self._scans(6)

    def _scans(self, n: int) -> None:
        from references import handbook_scan, plain_scan

        if n not in self.optimal:
            self.optimal[n] = apart(time_solves, "magic_monotone", n, KINDS[:1], {})[0].coefficients
        random = np.random.default_rng(1).standard_normal(4**n)
        for label, coefficients in (("random", random), ("optimal", self.optimal[n])):
            bound, seconds = apart(time_scan, coefficients)
            others = {"the plain scan": plain_scan(coefficients, n)} if n == 6 else {}
            if self.handbook:
                others["RoM-handbook"] = handbook_scan(self.handbook, coefficients, n)
            assert all(abs(other - bound) < 1e-9 * bound for other, _ in others.values())
            ratios = [f"1/{spent / seconds:.0f} of {name}" for name, (_, spent) in others.items()]
            notes = [f"{name} {_figure(spent)} s" for name, (_, spent) in others.items()]
            alone = apart(time_scan, coefficients, QISKIT_MAGIC_THREADS="1")[1]
            notes.append(f"one thread {alone / seconds:.2f} × as long")
            self.row(f"b(a), {n} qubits, {label} a", seconds, ", ".join(ratios), "; ".join(notes))

    def wide(self) -> None:
        """A wide circuit that reduces."""
        self.row("M, 40 qubits, three T gates and a random Clifford", apart(time_wide))

    def shots(self) -> None:
        """Error bars from counts."""
        for n in (2, 4, 5):
            self.row(f"error bars from full tomography, {n} qubits", apart(time_analysis, n))

    def figure(self) -> None:
        """The paper's Fig. 2."""
        self.row("the paper's Fig. 2, 21 values of μ", apart(time_figure))

    def start(self) -> None:
        """The command on two-qubit counts: its first run, which compiles, and later ones."""
        unit = time_command("-c", "import qiskit")
        with tempfile.TemporaryDirectory() as cache:
            for label, repeats in (("first run, with compiling", 1), ("later runs", 7)):
                seconds = time_command(
                    "-m", "qiskit_magic", COUNTS, repeats=repeats, NUMBA_CACHE_DIR=cache
                )
                ratio = f"{seconds / unit:.3g} × `import qiskit`"
                self.row(f"the command on two-qubit counts, {label}", seconds, ratio)


def main() -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--handbook", type=Path, help="RoM-handbook's fast_dot_products.exe")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    table = Table(options.handbook)
    for part in options.parts or PARTS:
        getattr(table, part)()


if __name__ == "__main__":
    main()
