"""OpenQASM 2 and 3, by Qiskit's parsers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..form import Form
from ..parsing.qasm_parsers import parse_version_3, parsing_errors
from ..parsing.source import Source
from ..read_options import ReadOptions

if TYPE_CHECKING:
    from ..parsing.qasm_parsers import Loaded


def _read_version_2(source: Source, options: ReadOptions) -> Loaded:
    from qiskit import qasm2

    assert source.program
    program = source.program
    # Qiskit writes gates such as sx without defining them. But its own versions would also
    # replace, in silence, a gate of the same name that the file does define.
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in program.defined]
    with parsing_errors():
        circuit = qasm2.loads(
            program.text,
            include_path=(program.folder,),
            custom_instructions=known,
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    return circuit, None


def _read_version_3(source: Source, options: ReadOptions) -> Loaded:
    assert source.program
    return parse_version_3(source.program, source.program.text)


VERSION_2 = Form(
    "an OpenQASM 2 circuit",
    lambda source: source.program and source.program.version == 2,
    _read_version_2,
    "circuit",
)
VERSION_3 = Form(
    "an OpenQASM circuit",
    lambda source: source.program,
    _read_version_3,
    "circuit",
    recipe='begin it with OPENQASM 3.0; and include "stdgates.inc"; and declare its qubits',
    clues="(?i:openqasm)|q|[qc]reg|measure|barrier|gate|h|t|cx|cnot|r[xyz]",
)
