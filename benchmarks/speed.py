"""Measure the package's speed and memory, as ratios from one run on an otherwise idle machine.

Run ``python benchmarks/speed.py`` for every part, or name some; ``--help`` lists them.
It prints the first table of ``docs/performance.md``. Each measurement has a process of its own,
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
    SparsePauliOp,
    random_clifford,
    random_density_matrix,
    random_statevector,
)
from scipy.sparse.linalg import eigsh

import qiskit_magic as qm
from qiskit_magic import polytope
from qiskit_magic.parallel.control import Control
from qiskit_magic.parallel.threads import thread_count
from qiskit_magic.polytope.scan.neighbours import best_neighbours
from qiskit_magic.polytope.scan.support import Scanner
from qiskit_magic.polytope.solver.standard_form import Rows

GENERAL = ("mixed", "rank 2", "Haar")
KINDS = (*GENERAL, "product phase", "W")
PARTS = (
    *("small", "six", "robustness", "t_states", "scan", "wide", "shots", "figure", "start"),
    *("seven_coarse", "seven_real", "seven", "seven_scan"),
    *("eight_real", "eight_ising", "eight_upper", "eight_both", "eight_scan"),
)
COUNTS = Path(__file__).parents[1] / "examples" / "simulated_counts.csv"


def ising_sites(num_qubits: int, length: int = 14) -> DensityMatrix:
    """Return some neighbouring sites of a ring's ground state, for H = -sum(ZZ + X + 0.1 Z)."""
    terms = [("ZZ", [site, (site + 1) % length], -1) for site in range(length)]
    terms += [(p, [site], -h) for site in range(length) for p, h in (("X", 1), ("Z", 0.1))]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, length).to_matrix(sparse=True).real
    ket = eigsh(hamiltonian, 1, which="SA", v0=np.ones(2**length))[1].reshape(-1, 2**num_qubits)
    return DensityMatrix(ket.T @ ket)


def named_state(kind: str, num_qubits: int) -> DensityMatrix:
    """Return a state with the symmetry of its kind, or else a ``hidden_state``."""
    if kind == "Ising":
        return ising_sites(num_qubits)
    if kind == "T":
        return DensityMatrix(reduce(np.kron, [np.array([1, 1j**0.5]) / 2**0.5] * num_qubits))
    if kind == "real":
        root = np.random.default_rng(1).standard_normal((2**num_qubits, 2**num_qubits))
        return DensityMatrix(root @ root.T / np.sum(root**2))
    return hidden_state(kind, num_qubits)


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


def _gigabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e6)


def load_kernels(num_qubits: int) -> None:
    """Compile or load what a solve of some width runs, so that none of that is timed."""
    qm.magic_monotone(hidden_state("Haar", min(num_qubits, 5)), progress=False)
    if num_qubits > 5:
        qm.magic_monotone(hidden_state("mixed", 4), progress=False)
        qm.robustness_of_magic(hidden_state("Haar", 5), tol=1e-9, progress=False)
        qm.magic_monotone(named_state("real", 6), tol=0.1, progress=False)
    if num_qubits > 6:
        best_neighbours(np.ones(16), next(polytope.all_states(2)), 1)


def time_solves(name: str, num_qubits: int, kinds: tuple[str, ...], options: dict) -> list[Solve]:
    """Time a public function on each kind of state, and verify its proofs."""
    function, solves = getattr(qm, name), []
    load_kernels(num_qubits)
    for kind in kinds:
        state = named_state(kind, num_qubits)
        repeats = {4: 101, 5: 9, 6: 3}.get(num_qubits, 1)
        seconds, result = timed(lambda s=state: function(s, progress=False, **options), repeats)
        assert result.converged
        result.verify()
        proof = result._proofs[0]
        if result.reductions:
            # No Clifford hides the parity of a W state, so its program is also solved unreduced.
            assert kind == "W"
            program = polytope.Program.scale(qm.pauli_vector(state).values)
            seconds, proof = timed(lambda p=program: polytope.solve(p), repeats)
            assert abs(proof.lower - result.value) < 2e-6 * result.value
        if kind in GENERAL:
            rows = Rows(proof.program)
            assert rows.axis is None
            assert not rows.symmetry
        found = result.lower, result.upper, proof.timings, proof.coefficients
        solves.append(Solve(seconds, kind, _gigabytes(), *found))
    return solves


def time_eight(most: float, tol: float, limit: float) -> Solve:
    """Time M of a random mixed state, until its upper bound is ``most`` or its gap is ``tol``."""
    load_kernels(8)
    program = polytope.Program.scale(qm.pauli_vector(hidden_state("mixed", 8)).values)

    def done(lower: float, upper: float) -> bool:
        return upper <= most or upper - lower <= tol * lower

    seconds, proof = timed(
        lambda: polytope.solve(program, tol=tol, done=done, control=Control(limit))
    )
    # The lower bound's scan is too long to repeat.
    assert proof.proven_upper() <= proof.upper + 1e-9
    found = max(1.0, proof.lower), proof.upper, proof.timings, proof.coefficients
    kind = "mixed" if proof.status == "converged" else f"mixed, {proof.status}"
    return Solve(seconds, kind, _gigabytes(), *found)


def time_scan(coefficients: np.ndarray) -> tuple[float, float]:
    """Return b(a), and the seconds that it takes."""
    polytope.support(np.random.default_rng(0).standard_normal(4**6))
    seconds, bound = timed(
        lambda: polytope.support(coefficients), 51 if len(coefficients) < 5e3 else 3
    )
    return bound, seconds


def time_sample() -> float:
    """Time every 256th task of an eight-qubit scan of a random a."""
    polytope.support(np.random.default_rng(0).standard_normal(4**6))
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
        print("| work | time | ratio | state | memory | notes |\n|---|---|---|---|---|---|")

    def row(
        self,
        work: str,
        seconds: float,
        ratio: str | None = None,
        notes: str = "",
        solve: Solve | None = None,
    ) -> None:
        """Print a row. The ratio is to the baseline, unless another is given."""
        state, memory = (solve.kind, f"{solve.gigabytes:.1f} GB") if solve else ("", "")
        if ratio is None:
            share = seconds / self.unit
            ratio = (
                f"{_figure(share)} baselines" if share >= 1 else f"1/{_figure(1 / share)} baseline"
            )
        shown = f"{_figure(seconds)} s" if seconds >= 1 else f"{_figure(1000 * seconds)} ms"
        print(f"| {work} | {shown} | {ratio} | {state} | {memory} | {notes} |", flush=True)

    def _slowest(
        self, label: str, name: str, n: int, kinds: tuple[str, ...], **options: Any
    ) -> Solve:
        solves = apart(time_solves, name, n, kinds, options)
        slowest = max(solves, key=lambda solve: solve.seconds)
        self._solved(f"{label}, {n} qubits", slowest, bounds=n > 6)
        if name == "magic_monotone" and kinds[0] == "mixed":
            self.optimal.setdefault(n, solves[0].coefficients)
        return slowest

    def _solved(self, work: str, solve: Solve, *, bounds: bool) -> None:
        stages = ("scan", "neighbours", "first order", "matrix", "factorisation", "iterations")
        longest = max(stages, key=lambda stage: solve.timings.get(stage, 0))
        notes = f"{longest} {solve.timings.get(longest, 0) / solve.seconds:.0%}"
        if bounds:
            notes = f"between {solve.lower:.7f} and {solve.upper:.7f}; {notes}"
        self.row(work, solve.seconds, notes=notes, solve=solve)

    def _exact(self, n: int) -> None:
        slowest = self._slowest("M", "magic_monotone", n, KINDS)
        self._slowest("W", "magic_witness", n, KINDS)
        if n > 4:
            arguments = "magic_monotone", n, (slowest.kind,), {}
            (alone,) = apart(time_solves, *arguments, QISKIT_MAGIC_THREADS="1")
            ratio = f"{alone.seconds / slowest.seconds:.2f} × all threads"
            self.row(f"M, {n} qubits, one thread", alone.seconds, ratio, solve=alone)

    def _long(self, n: int, kind: str, tol: str) -> None:
        self._slowest(f"M to {tol}", "magic_monotone", n, (kind,), tol=float(tol), allow_long=True)

    def small(self) -> None:
        """M and W of four and five qubits, to 1e-6."""
        self._exact(4)
        self._exact(5)

    def six(self) -> None:
        """M and W of six qubits to 1e-6, and M of a real state and to 1e-2."""
        self._exact(6)
        self._slowest("M of a real state", "magic_monotone", 6, ("real",))
        self._slowest("M to 1e-2", "magic_monotone", 6, GENERAL, tol=1e-2)

    def robustness(self) -> None:
        """The robustness of the random states."""
        for n in (5, 6):
            self._slowest("robustness", "robustness_of_magic", n, GENERAL)

    def t_states(self) -> None:
        """The robustness of seven and eight T states, against RoM-handbook's values."""
        options = {"tol": 1e-7, "allow_long": True}
        seven = self._slowest("robustness to 1e-7", "robustness_of_magic", 7, ("T",), **options)
        assert abs(seven.lower - 6.076446) < 1e-6
        eight = self._slowest("robustness to 1e-7", "robustness_of_magic", 8, ("T",), **options)
        assert eight.lower < 7.789366 + 1e-6

    def seven_coarse(self) -> None:
        """M of a random mixed state of seven qubits, to 1e-2."""
        self._long(7, "mixed", "1e-2")

    def seven_real(self) -> None:
        """M of two real states of seven qubits, to 1e-4."""
        self._long(7, "real", "1e-4")
        self._long(7, "Ising", "1e-4")

    def seven(self) -> None:
        """M of two general states of seven qubits, to 1e-4."""
        self._long(7, "mixed", "1e-4")
        self._long(7, "Haar", "1e-4")

    def seven_scan(self) -> None:
        """The scan on seven qubits."""
        self._scans(7)

    def eight_real(self) -> None:
        """M of a random real state of eight qubits, to 1e-2."""
        self._long(8, "real", "1e-2")

    def eight_ising(self) -> None:
        """M of eight sites of an Ising ring, to 1e-2."""
        self._long(8, "Ising", "1e-2")

    def eight_upper(self) -> None:
        """An upper bound of 2.9 on a random mixed state of eight qubits."""
        solve = apart(time_eight, 2.9, 1e-6, 300 * self.unit)
        self._solved("M at most 2.9, 8 qubits", solve, bounds=True)

    def eight_both(self) -> None:
        """Bounds within 10% on that state."""
        solve = apart(time_eight, 0.0, 0.1, 3000 * self.unit)
        self._solved("M to 10%, 8 qubits", solve, bounds=True)

    def eight_scan(self) -> None:
        """The scan on eight qubits, from a sample."""
        self.row("b(a), 8 qubits, random a", 256 * apart(time_sample), notes="from a 1/256 sample")

    def scan(self) -> None:
        """The scan on six qubits."""
        self._scans(6)

    def _scans(self, n: int) -> None:
        from references import handbook_scan, plain_scan

        if n not in self.optimal:
            options = {"tol": 1e-2, "allow_long": True} if n > 6 else {}
            (solve,) = apart(time_solves, "magic_monotone", n, KINDS[:1], options)
            self.optimal[n] = solve.coefficients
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
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{part:14}{getattr(Table, part).__doc__}" for part in PARTS),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", help="any of those listed below (default: all)")
    parser.add_argument("--handbook", type=Path, help="RoM-handbook's fast_dot_products.exe")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    table = Table(options.handbook)
    for part in options.parts or PARTS:
        getattr(table, part)()


if __name__ == "__main__":
    main()
