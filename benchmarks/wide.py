"""Measure the speed and memory of wide noisy circuits and wide data, on an otherwise idle machine.

Run ``python benchmarks/wide.py``, which takes about two minutes on two cores, or name some parts.
It prints a Markdown table. Each row has a process of its own, so that its peak memory is its own
too. Kernels are loaded before the clock starts, and every timed answer is checked.
"""

import argparse
import itertools
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import rustworkx
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Pauli
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from speed import Table, _gigabytes, apart, load_kernels, timed

import qiskit_magic as qm

Layers = list[list[tuple[int, int]]]
#: The seconds that some work took, and what it found.
Timed = tuple[float, str]


def depolarizing(strength: float, gate: str) -> NoiseModel:
    """Return two-qubit depolarising noise after each gate of one name."""
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), gate)
    return model


def ghz_t(width: int) -> tuple[QuantumCircuit, qm.StabilizerCode]:
    """Return a T state spread over a repetition code, and that code."""
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(range(width - 1), range(1, width))
    checks = [("I" * qubit + "ZZ").ljust(width, "I") for qubit in range(width - 1)]
    return circuit, qm.StabilizerCode(checks)


def chain(width: int) -> Layers:
    """Return the even bonds of a chain, and the odd ones."""
    return [[(qubit, qubit + 1) for qubit in range(first, width - 1, 2)] for first in (0, 1)]


def brickwork(width: int, depth: int) -> QuantumCircuit:
    """Return layers of random one-qubit Cliffords and ``cx``, with three T gates inside."""
    rng, circuit = np.random.default_rng(1), QuantumCircuit(width)
    inside = {depth * quarter // 4: width * quarter // 4 for quarter in (1, 2, 3)}
    for layer in range(depth):
        for qubit in range(width):
            for name in rng.choice(["h", "s", "sx"], 2):
                getattr(circuit, name)(qubit)
        if layer in inside:
            circuit.t(inside[layer])
        circuit.cx(*zip(*chain(width)[layer % 2], strict=True))
    return circuit


def ising(width: int, layers: Layers, steps: int) -> QuantumCircuit:
    """Return Trotter steps of an Ising model with fields along X and Z."""
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.rx(0.5, range(width))
        circuit.rz(0.3, range(width))
        for bond in itertools.chain(*layers):
            circuit.rzz(0.4, *bond)
    return circuit


def solved(circuit: QuantumCircuit, noise: NoiseModel, **options: Any) -> tuple[float, Any]:
    """Time M of a noisy circuit, from the circuit on, and check its proofs."""
    work = partial(qm.magic_monotone, circuit, noise_model=noise, progress=False, **options)
    seconds, result = timed(work)
    result.verify()
    return seconds, result


def time_ghz() -> Timed:
    """M is 1 + 2^99 q (γ − 1), for the acceptance q and the logical γ of the code."""
    seconds, result = solved(ghz_t(100)[0], depolarizing(0.005, "cx"))
    assert result.converged
    assert abs(result.value / (2**99 * 0.690363 * 0.247161) - 1) < 1e-5
    return seconds, f"M = {result.value:.6g}"


def time_brickwork() -> Timed:
    """The same identity, with q and γ from a second call that projects on the code."""
    circuit, noise = brickwork(100, 20), depolarizing(0.001, "cx")
    seconds, result = solved(circuit, noise)
    code = qm.StabilizerCode.from_circuit(circuit)
    logical = qm.magic_monotone(circuit, noise_model=noise, code=code)
    excess = 2.0 ** len(code.stabilizers) * logical.acceptance * (logical.value - 1)
    assert result.converged
    assert code.num_logical_qubits == 3
    assert abs((result.value - 1) / excess - 1) < 1e-4
    return seconds, f"M = {result.value:.6g}"


def time_chain_pair() -> Timed:
    """The value is that of an independent contraction."""
    seconds, result = solved(ising(50, chain(50), 8), depolarizing(0.01, "rzz"), qubits=[24, 25])
    assert abs(result.value - 1.224064) < 2e-6
    return seconds, f"M = {result.value:.6f}"


def time_hexagon_pair() -> Timed:
    """Each qubit of the pair must be in the state that its own, other, network gives."""
    lattice = CouplingMap.from_heavy_hex(7)
    graph = lattice.graph.to_undirected(multigraph=False)
    colours = rustworkx.graph_bipartite_edge_color(graph)
    bonds = graph.edge_index_map()
    layers = [[bonds[i][:2] for i in sorted(colours) if colours[i] == c] for c in range(3)]
    centre = int(lattice.distance_matrix.max(axis=1).argmin())
    pair = [centre, min(graph.neighbors(centre))]
    circuit, noise = ising(lattice.size(), layers, 4), depolarizing(0.01, "rzz")
    seconds, result = solved(circuit, noise, qubits=pair)
    assert circuit.num_qubits == 115
    assert result.converged
    for place, qubit in enumerate(pair):
        alone = qm.pauli_vector(circuit, qubits=[qubit], noise_model=noise)
        assert np.allclose(alone.values, qm.pauli_vector(result.state, qubits=[place]).values)
    return seconds, f"M = {result.value:.6f}"


def time_verdict(width: int) -> Timed:
    """The whole chain, of which only parts can be solved."""
    circuit = ising(width, chain(width), 3)
    seconds, result = solved(circuit, depolarizing(0.01, "rzz"), verdict_only=True)
    assert result.is_magic
    return seconds, f"M ≥ {result.lower:.3g}"


def time_bound() -> Timed:
    """Qubits 3 to 6, with the others in the sector 000000, prove M ≥ 31.58."""
    seconds, result = solved(ising(10, chain(10), 3), depolarizing(0.01, "rzz"), time_limit=20)
    assert result.lower >= 31.575
    return seconds, f"M ≥ {result.lower:.2f}"


def time_shots() -> Timed:
    """The exact logical M is 1.246283, and the acceptance 0.693463. Aer's time is included."""
    circuit, code = ghz_t(50)
    runner = AerSimulator(noise_model=depolarizing(0.01, "cx"), seed_simulator=1)
    options = {"code": code, "shots": 100, "max_bases": 200, "progress": False}
    seconds, estimate = timed(lambda: qm.estimate_magic(circuit, runner, **options))
    low, high = estimate.monotone.interval
    assert len(estimate.measurements.counts) <= 200
    assert estimate.is_magic
    assert high - low <= 0.25
    assert abs(estimate.monotone.value - 1.246283) < high - low
    assert abs(estimate.acceptance - 0.693463) < np.ptp(estimate.acceptance_interval)
    return seconds, f"magic; logical M in [{low:.3f}, {high:.3f}], {high - low:.3f} wide"


def noisy_pair() -> DensityMatrix:
    """Return GHZ-T on two qubits, with a fifth of white noise."""
    return DensityMatrix(0.8 * DensityMatrix(ghz_t(2)[0]).data + 0.2 * np.eye(4) / 4)


def write_shadow(path: Path, shots: int, width: int) -> None:
    """Write a shadow of ``noisy_pair`` on the qubits (0, 1), (2, 3), …, as arrays or as text."""
    rng, state = np.random.default_rng(1), noisy_pair()
    recipes = rng.integers(3, size=(shots, width), dtype=np.uint8)
    bits = rng.integers(2, size=(shots, width), dtype=np.uint8)
    # Each qubit alone is maximally mixed, so the outcomes' product has all the information.
    labels = [[high + low for high in "XYZ"] for low in "XYZ"]
    means = np.array([[state.expectation_value(Pauli(x)).real for x in row] for row in labels])
    odd = rng.random((shots, width // 2)) > (1 + means[recipes[:, ::2], recipes[:, 1::2]]) / 2
    bits[:, 1::2] = bits[:, ::2] ^ odd
    if path.suffix == ".npz":
        np.savez(path, bits=bits, recipes=recipes)
        return
    words = np.array([f"{axis} {sign} " for axis in "XYZ" for sign in (1, -1)], dtype="S5")
    with path.open("wb") as file:
        file.write(b"%d\n" % width)
        for digits in 2 * recipes + bits:
            file.write(words[digits].tobytes().replace(b"\0", b"") + b"\n")


def time_shadow(path: Path) -> Timed:
    """The pairs that were prepared together have magic, and no other part has."""
    pairs = [(qubit, qubit + 1) for qubit in range(49)]
    loading, data = timed(lambda: qm.load_measurements(path))
    mapping, study = timed(lambda: qm.magic_map(data, pairs=pairs, progress=False))
    exact = qm.magic_monotone(noisy_pair()).value
    assert len(study) == 99
    for row in study:
        together = row["qubit_a"] % 2 == 0 and row["qubit_b"] > row["qubit_a"]
        assert row["is_magic"] == together
        assert row["monotone_lower"] <= (exact if together else 1) <= row["monotone_upper"]
    return loading + mapping, f"{loading:.1f} s to load {path.stat().st_size / 1e6:.0f} MB"


def with_memory(work: Callable[..., Timed], *arguments: Any) -> tuple[float, str, float]:
    """Load the kernels and libraries, do the work, and add the process's peak gigabytes."""
    load_kernels(5)
    qm.magic_monotone(ghz_t(20)[0], noise_model=depolarizing(0.01, "cx"))
    qm.magic_monotone(ising(20, chain(20), 5), noise_model=depolarizing(0.01, "rzz"), qubits=[9])
    seconds, found = work(*arguments)
    return seconds, found, _gigabytes()


#: The rows of each part: what is done, the function that times it, and its arguments.
PARTS: dict[str, list[tuple[Any, ...]]] = {
    "clifford": [
        ("M to 1e-6, GHZ-T on 100 qubits, 0.5% on each `cx`", time_ghz),
        ("M to 1e-6, brickwork on 100 qubits, 20 layers, three T gates, 0.1%", time_brickwork),
    ],
    "pairs": [
        ("M of the middle pair, chain of 50, 8 noisy Ising steps", time_chain_pair),
        ("M of a central pair, 115 qubits on heavy hexagons, 4 noisy steps", time_hexagon_pair),
    ],
    "bounds": [
        ("magic proven, the whole chain of 10 after 3 noisy steps", time_verdict, 10),
        ("magic proven, the whole chain of 100 after 3 noisy steps", time_verdict, 100),
        ("the whole chain of 10, `time_limit=20`", time_bound),
    ],
    "shots": [("GHZ-T on 50 qubits at 1%, 200 bases of 100 shots on Aer", time_shots)],
    "shadows": [
        (
            f"a million shadow shots of 50 qubits, {form}, and the map of neighbours",
            time_shadow,
            name,
        )
        for form, name in (("as arrays", "shadow.npz"), ("as text", "shadow.txt"))
    ],
}


def main() -> None:
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    table = Table(None)
    for label, work, *arguments in (row for part in parts for row in PARTS[part]):
        with tempfile.TemporaryDirectory() as folder:
            if work is time_shadow:
                arguments = [Path(folder, *arguments)]
                apart(write_shadow, *arguments, 10**6, 50)
            seconds, found, gigabytes = apart(with_memory, work, *arguments)
        table.row(label, seconds, notes=found, solve=SimpleNamespace(kind="", gigabytes=gigabytes))


if __name__ == "__main__":
    main()
