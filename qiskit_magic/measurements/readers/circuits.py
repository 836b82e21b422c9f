"""Circuits in files: OpenQASM, QPY and Stim's format. Qiskit is imported only to read one."""

import contextlib
import io
import re
from itertools import islice

from ...errors import InputError
from ...foreign import QuantumCircuit
from .openqasm.program import QasmProgram
from .options import ReadRequest
from .source import InputSource
from .text import content_lines

#: A circuit, and the qubits of its state if those are not all of them.
Loaded = tuple[QuantumCircuit, list[int] | None]

_QPY_MARK = b"QISKIT"
# A name, any tag and arguments, and targets.
_STIM_LINE = re.compile(
    r"}|([A-Z]\w*+)(?:\[[^]]*+])?(?:\([^()]*+\))?"
    r"(?:[\s*]++(?:!?[XYZ]?[0-9]++|(?:REC|SWEEP)\[-?[0-9]++]))*+\s*+\{?\s*+(?:#.*)?"
)
_STIM_NAME = re.compile(
    r"[HSTRM]|[RM]R?[XYZ]|M(R|PP|PAD|XX|YY|ZZ)|[XYZ]?C[XYZ]|CNOT|I?SWAP|TICK|REPEAT|DETECTOR"
    r"|DEPOLARIZE[12]|(SQRT|PAULI|QUBIT|OBSERVABLE|[CHRST])_\w+|[XYZ]_ERROR|U3"
)


def find_qpy(source: InputSource) -> bytes | None:
    """Return the content of a file in Qiskit's binary format. Its version follows the mark."""
    content = source.content or b""
    return content if content.startswith(_QPY_MARK) and content[6:7] < b" " else None


def read_qpy(content: bytes, options: ReadRequest) -> Loaded:
    """Read the one circuit of a QPY file."""
    from qiskit import qpy

    from .annotated import AnyAnnotations, warn_of_annotations

    namespaces: set[str] = set()
    version = int.from_bytes(content[6:7])
    if version > qpy.QPY_VERSION:
        raise InputError(
            f"the file is of QPY version {version}, and this Qiskit reads up to "
            f"{qpy.QPY_VERSION}; upgrade Qiskit, or save the circuit as OpenQASM"
        )
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            factories = {"": lambda: AnyAnnotations(namespaces)}
            circuits = qpy.load(io.BytesIO(content), annotation_factories=factories)
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise InputError("the QPY file is damaged or cut short; save or copy it again") from error
    if len(circuits) != 1:
        raise InputError(f"the QPY file holds {len(circuits)} circuits; save each one by itself")
    warn_of_annotations(namespaces)
    return circuits[0], None


def read_qasm(program: QasmProgram, options: ReadRequest) -> Loaded:
    """Read OpenQASM. Of physical qubits such as $40, only those in use make the state."""
    from .openqasm.parsing import parse

    circuit = parse(program)
    used = acted_on(circuit, ("barrier", "delay")) if program.physical_qubits else []
    return circuit, used or None


def find_stim(source: InputSource) -> str | None:
    """Return text in Stim's format. Rows such as ``X 1`` or ``V 480`` are rather a table's."""
    if source.path.suffix == ".stim":
        return source.text
    head = islice(content_lines(source.text[:10_000].upper()), 20)
    lines = [_STIM_LINE.fullmatch(line) for _, line in head]
    names = [line[1] or "" for line in lines if line]
    if not names or not lines[0] or 2 * len(names) <= len(lines):
        return None
    is_table = any(re.fullmatch("[HR]*[VDAL][HVDARL]*", name) for name in names)
    is_quil = re.search(r"^(DECLARE|MEASURE|PRAGMA) ", source.text[:10_000], re.MULTILINE)
    return None if is_table or is_quil or not any(map(_STIM_NAME.fullmatch, names)) else source.text


def read_stim(text: str, options: ReadRequest) -> Loaded:
    """Read a circuit with its noise, detectors and observables."""
    from ...states.stim_circuit import from_stim

    return from_stim(text), None


def acted_on(circuit: QuantumCircuit, ignored: tuple[str, ...]) -> list[int]:
    """Return the qubits of all instructions but those of these names."""
    steps = (step for step in circuit.data if step.name not in ignored)
    return sorted({circuit.find_bit(qubit).index for step in steps for qubit in step.qubits})
