"""Measure what a noise budget and a gradient cost beside M alone, on an otherwise idle machine.

Run ``python benchmarks/budget.py``, which takes about two minutes, or name some parts. It prints a
Markdown table. Each row has a process of its own. ``--cpu`` counts CPU time, for a busy machine.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from noisy import GATES, gate_noise
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import efficient_su2
from qiskit_aer.noise import amplitude_damping_error
from speed import _gigabytes, apart, load_kernels
from wide import brickwork, chain, depolarizing, ghz_t

import qiskit_magic as qm

#: A circuit with parameters, their values, and the options that choose its state.
Case = tuple[QuantumCircuit, np.ndarray, dict[str, Any]]


def su2(width: int, reps: int, **options: Any) -> Case:
    """Return a hardware-efficient circuit at random angles, with the benchmarks' usual noise."""
    circuit = transpile(efficient_su2(width, reps=reps), basis_gates=GATES, optimization_level=1)
    angles = np.random.default_rng(7).uniform(0, 2 * np.pi, circuit.num_parameters)
    return circuit, angles, {"noise_model": gate_noise(0.01), **options}


def ising_chain(steps: int) -> Case:
    """Return Trotter steps on 50 qubits, each with its own angles, of which two qubits are kept."""
    circuit, angles = QuantumCircuit(50), ParameterVector("θ", 3 * steps)
    for step in range(steps):
        circuit.rx(angles[3 * step], range(50))
        circuit.rz(angles[3 * step + 1], range(50))
        for layer in chain(50):
            circuit.rzz(angles[3 * step + 2], *zip(*layer, strict=True))
    model = depolarizing(0.01, "rzz")
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.003), "rx")
    return circuit, np.tile([0.5, 0.3, 0.4], steps), {"noise_model": model, "qubits": [24, 25]}


def near_clifford(circuit: QuantumCircuit, strength: float, **options: Any) -> Case:
    """Return a circuit with a parameter for the angle of each T gate."""
    angles = ParameterVector("θ", circuit.count_ops()["t"])
    opened, left = circuit.copy_empty_like(), iter(angles)
    for step in circuit.data:
        if step.name == "t":
            opened.rz(next(left), step.qubits)
        else:
            opened.append(step)
    model = depolarizing(strength, "cx")
    model.add_basis_gates(["h", "s"])
    return opened, np.full(len(angles), np.pi / 4), {"noise_model": model, **options}


def in_its_code(circuit: QuantumCircuit, strength: float) -> Case:
    """Return :func:`near_clifford`, in the code of the noiseless state."""
    return near_clifford(circuit, strength, code=qm.StabilizerCode.from_circuit(circuit))


# The part, the label, the case, and the most times that M alone may be taken.
ROWS: list[tuple[str, str, Callable[[], Case], int]] = [
    ("narrow", "su2, 6 qubits", lambda: su2(6, 2), 2),
    ("wide", "2 of 50 qubits, 3 Ising steps", lambda: ising_chain(3), 5),
    ("wide", "2 of 50 qubits, 8 Ising steps", lambda: ising_chain(8), 5),
    ("wide", "GHZ-T, 50 qubits", lambda: near_clifford(ghz_t(50)[0], 0.01), 5),
    ("wide", "GHZ-T in its code, 200 qubits", lambda: in_its_code(ghz_t(200)[0], 0.001), 5),
    ("wide", "brickwork in its code, 50 qubits", lambda: in_its_code(brickwork(50, 20), 1e-3), 5),
    ("memory", "su2, 8 qubits, 2,000 gates", lambda: su2(8, 42, time_limit=10), 0),
]


def measure(number: int, cpu: bool) -> str:
    """Return a row of the table: the median times of M, a budget and a gradient, and the memory."""
    part, label, case, target = ROWS[number]
    circuit, angles, options = case()
    bound, clock = (
        circuit.assign_parameters(angles),
        time.process_time if cpu else time.perf_counter,
    )
    load_kernels(6 if part == "narrow" else 3)
    small, few, noise = su2(2, 1)
    qm.magic_gradient(small, few, **noise)
    qm.magic_monotone(ghz_t(20)[0], noise_model=depolarizing(0.01, "cx"))
    chained, few, noise = ising_chain(2)
    qm.magic_gradient(chained, few, **noise)

    seconds = []
    for _ in range(3 if target else 1):
        began = clock()
        result = qm.magic_monotone(bound, **options)
        solved = clock()
        budget = qm.noise_budget(bound, by="instruction", **options)
        budgeted = clock()
        # A copy, since a gradient would start from the last result for the same circuit.
        scale, gradient = qm.magic_gradient(circuit.copy(), angles, **options)
        seconds.append([solved - began, budgeted - solved, clock() - budgeted])
    alone, for_budget, for_gradient = np.median(seconds, axis=0)

    assert not target or np.allclose([budget.baseline.scale, scale], result.scale, rtol=1e-5)
    assert np.isfinite([*budget["loss"], *gradient]).all()
    return (
        f"| {label} | {alone:.2f} s | {for_budget / alone:.1f} ({len(budget)} rows) "
        f"| {for_gradient / alone:.1f} ({len(gradient)} parameters) | {_gigabytes():.1f} GB "
        f"| {f'{target} times M' if target else '2 GB'} |"
    )


def main() -> None:
    """Print the rows of the chosen parts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="any of narrow, wide and memory")
    parser.add_argument("--cpu", action="store_true")
    arguments = parser.parse_args()
    print("| state | M alone | budget, in times M | gradient, in times M | memory | target |")
    print("|---|---|---|---|---|---|", flush=True)
    for number, (part, *_) in enumerate(ROWS):
        if part in (arguments.parts or [part]):
            print(apart(measure, number, arguments.cpu), flush=True)


if __name__ == "__main__":
    main()
