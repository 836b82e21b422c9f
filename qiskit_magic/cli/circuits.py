"""Reading circuit files, and writing measurement circuits."""

import io
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from qiskit import QuantumCircuit, qasm3, qpy

from ..atomic import write_atomically
from ..errors import InputError
from ..measurements.readers import registry
from ..measurements.readers.parsing.qasm_parsers import acted_on
from .inputs import Input

if TYPE_CHECKING:
    from ..execution.exported_circuits import MeasurementCircuits

__all__ = ["acted_on", "read_circuit", "write_circuits"]


def read_circuit(source: Input) -> tuple[QuantumCircuit, list[int] | None]:
    """Return the circuit in a file, and the qubits of its state if those are not all of them."""
    return registry.read(source.source, "circuit")


def write_circuits(made: "MeasurementCircuits", path: Path) -> None:
    """Write a ``MeasurementCircuits`` as one QPY file, or as a folder of OpenQASM 3 files."""
    if path.suffix.lower() == ".qpy":
        qpy.dump(made.circuits, buffer := io.BytesIO())
        write_atomically(path, buffer.getvalue())
        return
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"--write-circuits needs a .qpy file or a new folder, not {str(path)!r}")
    texts = [qasm3.dumps(circuit) for circuit in made.circuits]
    path.mkdir(exist_ok=True)
    times: Counter[str] = Counter()
    for setting, text in zip(made.settings, texts, strict=True):
        times[setting] += 1
        name = setting if setting.isalpha() else f"prepared-{setting}"
        name += f"-{times[setting]}" if times[setting] > 1 else ""
        write_atomically(path / f"{name}.qasm", text.encode())
