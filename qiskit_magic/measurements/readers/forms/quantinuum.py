"""OpenQASM 2 as pytket writes it for Quantinuum, with the gates of ``hqslib1.inc``.

It may test a single bit, which OpenQASM 2 cannot, so the parser of OpenQASM 3 reads it. The gates
cu3, c3sqrtx and c4x are left out: that file and ``qelib1.inc`` define them differently.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from ..form import Form
from ..parsing.qasm_parsers import parse_version_3
from ..parsing.source import Source
from ..read_options import ReadOptions
from .braket import GATES as BRAKET

if TYPE_CHECKING:
    from ..parsing.qasm_parsers import Loaded

GATES = {
    "Rz": "rz",
    "u": "u3",
    "cu1": "cp",
    "U1q": BRAKET["prx"],
    "RZZ": BRAKET["zz"],
    "rzz": BRAKET["zz"],
    "rxx": BRAKET["xx"],
    "sxdg": BRAKET["vi"],
    "csx": BRAKET["cv"],
    "ZZ": " a, b { cz a, b; s a; s b; }",
    "cs": " a, b { cp(pi/2) a, b; }",
    "csdg": " a, b { cp(-pi/2) a, b; }",
    "c3x": " a, b, c, d { ctrl(3) @ x a, b, c, d; }",
    "rccx": " a, b, c { h c; t c; cx b, c; tdg c; cx a, c; t c; cx b, c; tdg c; h c; }",
    # exp(-i (α XX + β YY + γ ZZ) / 2), in the basis that a cx makes of the three.
    "Rxxyyzz": "(α, β, γ) a, b { cx a, b; rx(α) a; rz(γ) b; cz a, b; rx(-β) a; cz a, b; cx a, b; }",
}
_HEADER = re.compile(r'OPENQASM\s*2[.0]*\s*;|include\s*"(?:hqslib1\w*|qelib1)\.inc"\s*;')


def _matches(source: Source) -> bool:
    return (
        any(x.startswith("hqslib1") for x in source.program.includes) if source.program else False
    )


def _read(source: Source, options: ReadOptions) -> Loaded:
    assert source.program
    text = _HEADER.sub(lambda match: "\n" * match[0].count("\n"), source.program.text)
    return parse_version_3(source.program, text, GATES, floats=True)


FORM = Form("a circuit in Quantinuum's OpenQASM", _matches, _read, "circuit")
