"""OpenQASM 3 as Amazon Braket writes it: its own gates, with no ``include``, and pragmas.

The gates have the matrices of ``braket.circuits.gates``, with their global phases, which matter
under ``ctrl @``.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from ....errors import InputError
from ...checks import shown
from ..form import Form
from ..parsing.qasm_parsers import parse_version_3
from ..parsing.source import Source
from ..parsing.text import line_at
from ..read_options import ReadOptions

if TYPE_CHECKING:
    from ..parsing.qasm_parsers import Loaded

_ZZ = "cx a, b; rz(θ) b; cx a, b;"
_XX = f"h a; h b; {_ZZ} h a; h b;"
_YY = f"rx(pi/2) a; rx(pi/2) b; {_ZZ} rx(-pi/2) a; rx(-pi/2) b;"
GATES = {
    **{name: name for name in ("h", "x", "y", "z", "s", "t", "rx", "ry", "rz")},
    **{name: name for name in ("cy", "cz", "swap", "cswap")},
    "i": "id",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "cnot": "cx",
    "ccnot": "ccx",
    "phaseshift": "p",
    "cphaseshift": "cp",
    "vi": " a { h a; sdg a; h a; }",
    "cv": " a, b { h b; cp(pi/2) a, b; h b; }",
    "cphaseshift00": "(θ) a, b { x a; x b; cp(θ) a, b; x a; x b; }",
    "cphaseshift01": "(θ) a, b { x a; cp(θ) a, b; x a; }",
    "cphaseshift10": "(θ) a, b { x b; cp(θ) a, b; x b; }",
    "iswap": " a, b { swap a, b; cx a, b; s b; cx a, b; }",
    "pswap": "(θ) a, b { swap a, b; cx a, b; p(θ) b; cx a, b; }",
    "ecr": " a, b { gphase(-pi/4); s a; sx b; cx a, b; x a; }",
    "xx": f"(θ) a, b {{ {_XX} }}",
    "yy": f"(θ) a, b {{ {_YY} }}",
    "zz": f"(θ) a, b {{ {_ZZ} }}",
    "xy": f"(θ) a, b {{ {_XX} {_YY} }}".replace("rz(θ)", "rz(-θ/2)"),
    "prx": "(θ, φ) a { rz(-φ) a; rx(θ) a; rz(φ) a; }",
    "gpi": "(φ) a { rz(-φ) a; x a; rz(φ) a; }",
    "gpi2": "(φ) a { rz(-φ) a; rx(pi/2) a; rz(φ) a; }",
    "ms": f"(φ, χ, θ) a, b {{ rz(-φ) a; rz(-χ) b; {_XX} rz(φ) a; rz(χ) b; }}",
}
_PRAGMA = re.compile(r"^[ \t]*#?pragma\s+braket\s+(\w+)[^\n]*", re.MULTILINE)
_STANDARD_GATES = re.compile(r'include\s*"stdgates\.inc"\s*;')


def _matches(source: Source) -> bool:
    program = source.program
    if not program or program.version == 2:
        return False
    wanted = (program.called & GATES.keys()) - program.defined.keys()
    if program.includes:
        wanted = {name for name in wanted if GATES[name] != name}
    return bool(wanted or _PRAGMA.search(program.text))


def _read(source: Source, options: ReadOptions) -> Loaded:
    assert source.program
    text = source.program.text
    for pragma in _PRAGMA.finditer(text):
        # These two say what to return and how to compile. The others change the state.
        if pragma[1] not in ("result", "verbatim"):
            advice = "give the noise separately" if pragma[1] == "noise" else "write it as gates"
            raise InputError(
                f"line {line_at(text, pragma.start(1))}: Braket's pragma {shown(pragma[1])} "
                f"changes the state, and is not read; remove it, and {advice}"
            )
    return parse_version_3(source.program, _STANDARD_GATES.sub("", _PRAGMA.sub("", text)), GATES)


FORM = Form("a circuit in Braket's OpenQASM", _matches, _read, "circuit")
