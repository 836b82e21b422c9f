"""Measure the solver on what users bring: circuits with noise on their gates.

Run ``python benchmarks/noisy.py`` for every part, or name some; ``--help`` lists them. Times are in
baselines (see ``references``), from one run on an otherwise idle machine, and include the
simulation. Other benchmarks take their circuits from here.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import QFTGate, RZGate, efficient_su2
from qiskit.quantum_info import random_density_matrix
from qiskit_aer import noise

import qiskit_magic as qm

GATES = ["cx", "sx", "rz", "x"]
#: GHZ-T reduces to one qubit, so only the others tell anything about the solver.
NAMES = ("GHZ-T", "su2", "Ising", "QFT", "QAOA")
HAS_RANDOM_ANGLES = ("su2", "QAOA")
STRENGTHS = (0.001, 0.01, 0.05)
QUANTITIES = {"M": "magic_monotone", "W": "magic_witness", "R": "robustness_of_magic"}
PARTS = ("four", "five", "six", "seven", "sweep", "limit", "eight")


def noisy_circuit(
    name: str, num_qubits: int, strength: float = 0.01, seed: int = 0
) -> tuple[QuantumCircuit, noise.NoiseModel]:
    """Return one of ``NAMES`` in the basis ``GATES``, and its noise. The seed draws its angles."""
    n, random = num_qubits, np.random.default_rng(seed)
    circuit = QuantumCircuit(n)
    if name == "GHZ-T":
        circuit.h(0)
        circuit.t(0)
        circuit.cx(range(n - 1), range(1, n))
    elif name == "su2":
        ansatz = efficient_su2(n, reps=2)
        circuit = ansatz.assign_parameters(random.uniform(0, 2 * np.pi, ansatz.num_parameters))
    elif name == "Ising":
        for _ in range(3):
            circuit.rx(0.5, range(n))
            circuit.rz(0.3, range(n))
            for qubit in (*range(0, n - 1, 2), *range(1, n - 1, 2)):
                circuit.rzz(0.4, qubit, qubit + 1)
    elif name == "QFT":
        circuit.x(range(0, n, 2))
        circuit.append(QFTGate(n), range(n))
    elif name == "QAOA":
        circuit.h(range(n))
        for cost, mixer in random.uniform(0, np.pi, (2, 2)):
            for edge in (*((qubit, (qubit + 1) % n) for qubit in range(n)), (0, n // 2)):
                circuit.rzz(cost, *edge)
            circuit.rx(mixer, range(n))
    else:
        raise ValueError(f"the circuits are {NAMES}, not {name!r}")
    circuit = transpile(circuit, basis_gates=GATES, optimization_level=1, seed_transpiler=1)
    return circuit, gate_noise(strength)


def gate_noise(strength: float) -> noise.NoiseModel:
    """Return depolarising noise on each cx, and 0.3% damping and an rz(0.03) on each sx."""
    model = noise.NoiseModel(basis_gates=GATES)
    model.add_all_qubit_quantum_error(noise.depolarizing_error(strength, 2), "cx")
    turn = noise.coherent_unitary_error(RZGate(0.03).to_matrix())
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.003).compose(turn), "sx")
    return model


def _shown(baselines: float) -> str:
    return f"{baselines:.3g}" if baselines >= 0.5 else f"1/{1 / baselines:.3g}"


class Table:
    """Measures each part, and prints its rows."""

    def __init__(self, seeds: list[int], only: list[str]) -> None:
        from references import baseline
        from speed import load_kernels

        self.seeds, self.only, self.unit = seeds, only, baseline()
        load_kernels(7)
        circuit, model = noisy_circuit("su2", 3)
        qm.sweep_noise(circuit, [0, 1], model, quantities="monotone", progress=False)
        print(f"One baseline: {self.unit:.2f} s.\n")
        print("| work | noise | median | slowest | which | target |\n|---|---|---|---|---|---|")

    def _timed(
        self, work: Callable[..., Any], *arguments: Any, **options: Any
    ) -> tuple[float, Any]:
        began = time.perf_counter()
        result = work(*arguments, progress=False, **options)
        return (time.perf_counter() - began) / self.unit, result

    def _row(self, *cells: str) -> None:
        print(f"| {' | '.join(cells)} |", flush=True)

    def _summary(self, work: str, noise: str, times: list[tuple[float, str]], target: str) -> None:
        median, (slowest, which) = float(np.median([spent for spent, _ in times])), max(times)
        self._row(work, noise, _shown(median), _shown(slowest), which, target)

    def _solves(self, quantity: str, n: int, strength: float, target: str, **options: Any) -> None:
        """Time one quantity on all the circuits. The target holds for the slowest at 1%."""
        function, times = getattr(qm, QUANTITIES[quantity]), []
        for name in NAMES[1:]:
            for seed in self.seeds if name in HAS_RANDOM_ANGLES else self.seeds[:1]:
                circuit, model = noisy_circuit(name, n, strength, seed)
                given = {"noise_model": model, "time_limit": 30 * self.unit, **options}
                runs = [self._timed(function, circuit, **given) for _ in range(5 if n < 6 else 1)]
                result = runs[0][1]
                result.verify()
                label = name if result.converged else f"{name}, still open"
                times.append((float(np.median([spent for spent, _ in runs])), label))
        work = f"{quantity}{' to 1%' if options else ''}, {n} qubits"
        self._summary(work, f"{100 * strength:g}%", times, target if strength == 0.01 else "")

    def four(self) -> None:
        """M of the four-qubit states of ``speed.py``, to 1e-6."""
        from speed import KINDS, time_solves

        solves = time_solves("magic_monotone", 4, KINDS, {})
        times = [(solve.seconds / self.unit, solve.kind) for solve in solves]
        self._summary("M, 4 qubits", "", times, "1/200")

    def five(self) -> None:
        """M, W and R of five qubits, to 1e-6."""
        for quantity, target in (("M", "1/15"), ("W", ""), ("R", "")):
            for strength in STRENGTHS:
                self._solves(quantity, 5, strength, target)

    def six(self) -> None:
        """The same for six qubits."""
        for quantity, target in (("M", "1.5"), ("W", "3"), ("R", "4")):
            for strength in STRENGTHS:
                self._solves(quantity, 6, strength, target)

    def seven(self) -> None:
        """M of seven qubits, to 1%."""
        self._solves("M", 7, 0.01, "10", tol=1e-2)

    def sweep(self) -> None:
        """M of six qubits at 21 strengths of noise, as a sweep and as separate solves."""
        strengths, ratios = np.linspace(0, 5, 21), []
        for name in NAMES[1:]:
            circuit, model = noisy_circuit(name, 6, seed=self.seeds[0])
            sweep = partial(
                self._timed, qm.sweep_noise, circuit, noise=model, quantities="monotone"
            )
            together, study = sweep(strengths)
            apart = 0.0
            for strength, row in zip(strengths, study, strict=True):
                spent, (alone,) = sweep([strength])
                assert abs(alone["monotone"] - row["monotone"]) < 3e-6 * row["monotone"]
                apart += spent
            ratios.append((together / apart, name))
        self._summary("a sweep of M, 6 qubits, over 21 separate solves", "0% to 5%", ratios, "1/3")

    def _bounded(self, quantity: str, which: str, limit: int, state: Any, **options: Any) -> Any:
        function = getattr(qm, QUANTITIES[quantity])
        spent, result = self._timed(function, state, time_limit=limit * self.unit, **options)
        work = f"{quantity}, 8 qubits, within {limit} baselines (took {spent:.0f})"
        gap = f"{result.upper / result.lower - 1:.2%} apart"
        return work, f"{result.lower:.6g} to {result.upper:.6g}", gap, which

    def _chosen(self, rows: tuple[str, ...]) -> list[str]:
        return [row for row in rows if row in self.only] or list(rows)

    def limit(self) -> None:
        """M and R of a random mixed state of eight qubits, after 300 baselines each."""
        for quantity in self._chosen(("M", "R")):
            state = random_density_matrix(256, seed=self.seeds[0])
            work, *figures = self._bounded(quantity, "mixed", 300, state)
            self._row(work, "", *figures, "20% apart")

    def eight(self) -> None:
        """M of eight qubits, to 1e-4 or for 400 baselines."""
        for name in self._chosen(NAMES[1:]):
            circuit, model = noisy_circuit(name, 8, seed=self.seeds[0])
            work, *figures = self._bounded("M", name, 400, circuit, noise_model=model, tol=1e-4)
            self._row(work, "1%", *figures, "")


def main() -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"{part:8}{getattr(Table, part).__doc__}" for part in PARTS),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", help="any of those listed below (default: all)")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13], help="of the angles")
    parser.add_argument("--only", nargs="+", default=[], help="rows of limit or eight: R, su2, ...")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    table = Table(options.seeds, options.only)
    for part in options.parts or PARTS:
        getattr(table, part)()


if __name__ == "__main__":
    main()
