"""Measure the speed and memory of fault-tolerant circuits, on an otherwise idle machine.

Run ``python benchmarks/stim_circuits.py``, which takes half a minute and prints a Markdown table.
``--cultivation PATH`` adds Clifft's ``circuit_d3_t_gate_p0.001.stim``. Each time includes reading
the file, and each result is checked against its reference value.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace

from qiskit_aer.noise import NoiseModel, pauli_error
from speed import Table, apart, timed
from wide import Timed, with_memory

import qiskit_magic as qm

FILES = Path(__file__).parents[1] / "tests/states/stim"
NONE_FIRES = {"detectors": 0}


def error_rate(path: Path) -> float:
    """Return the logical error rate of the runs in which no detector fires."""
    return qm.infidelity(qm.load_circuit(path), postselect=NONE_FIRES)


def injected_magic(path: Path) -> float:
    """Return M of a surface code's logical qubit."""
    code = qm.StabilizerCode([], logical_x=["IIXIIXIIX"], logical_z=["IIIIIIZZZ"])
    circuit = qm.load_circuit(path)
    return qm.magic_monotone(circuit, postselect=NONE_FIRES, qubits=range(9), code=code).value


def distilled_magic(path: Path) -> float:
    """Return M of the output, with a 1% Z error on each ``tdg``."""
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(pauli_error([("I", 0.99), ("Z", 0.01)]), "tdg")
    circuit = qm.load_circuit(path)
    return qm.magic_monotone(circuit, noise_model=noise, postselect={"s_0": 0}, qubits=[2]).value


def checked(work: Callable[[Path], float], path: Path, reference: float) -> Timed:
    """Time some work, whose result must have the reference value's six digits."""
    seconds, value = timed(lambda: work(path))
    assert abs(value / reference - 1) < 3e-6
    return seconds, f"{value:.7g}"


def main() -> None:
    """Print a row for each circuit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cultivation", type=Path)
    rows = [
        ("error rate, 15-to-1 with noisy gates", error_rate, FILES / "rm15_noisy.stim", 3.01460e-3),
        ("M, surface code injection", injected_magic, FILES / "surface_injection.stim", 1.348001),
        ("M, 15-to-1 by teleportation", distilled_magic, FILES / "rm15_teleported.qasm", 1.414111),
    ]
    if path := parser.parse_args().cultivation:
        rows.append(("error rate, cultivation at distance 3", error_rate, path, 8.98279e-7))
    table = Table(None)
    for label, *arguments in rows:
        seconds, found, gigabytes = apart(with_memory, checked, *arguments)
        notes = f"{found}; target 5 baselines and 4 GB"
        table.row(label, seconds, notes=notes, solve=SimpleNamespace(kind="", gigabytes=gigabytes))


if __name__ == "__main__":
    main()
