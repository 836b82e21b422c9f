"""OpenQASM as text: telling it from other files, and gathering its includes."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ....errors import InputError
from ...checks import shown
from ..source import InputSource
from ..text import read_bytes

#: The includes whose gates are known without their files.
LIBRARIES = re.compile(r"(stdgates|qelib1|hqslib1\w*|braket_gates)\.inc")

# OpenQASM 3 may leave out its version line.
_START = re.compile(
    r"""(?:\s++|//[^\r\n]*+|/\*(?s:.*?)\*/)*+"""
    r"""(?:(?i:OPENQASM)\s*[0-9]|include\s*["']|[qc]reg\s+\w+\s*\[|#pragma\s+braket"""
    r"""|(?:(?:qu)?bit|input\s+(?:float|angle))(?:\s*\[[^]\n]*]\s*|\s+)\w+\s*;"""
    r"""[ \t]*(?:[\r\n/]|\w+[ ([]\S)"""
    r"""|const\s+(?:u?int|float|angle)\b[^;\n]*=|def\s+\w+\s*\([^()\n]*\bqubit\b"""
    r"""|gate\s+\w+[\w\s(),]*\{|\w+(?:\([^;\n]*\))? +\$[0-9]+\s*[,;])"""
)
# With stray text above it, a circuit's own parser gives the better message.
_VERSION_LINE = re.compile(r"^OPENQASM [0-9.]+;", re.MULTILINE)
_VERSION = re.compile(r"\s*OPENQASM\s*([0-9]+)", re.IGNORECASE)
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_INCLUDE = re.compile(r"""\binclude\s*["']([^"'\n]{1,250})["']\s*;""")


@dataclass
class QasmProgram:
    """An OpenQASM program.

    Attributes:
        text: The source without its comments and with its own includes, on the same lines.
        version: 2 or 3.
        includes: The names of the included files.
        defined: In version 2, the number of operations in each gate that the program defines.
        called: In version 2, the first word of each statement.
    """

    text: str
    version: int
    includes: list[str]
    defined: dict[str, int] = field(default_factory=dict)
    called: set[str] = field(default_factory=set)

    @property
    def is_quantinuum(self) -> bool:
        """Whether it includes Quantinuum's gates."""
        return any(name.startswith("hqslib1") for name in self.includes)

    @property
    def physical_qubits(self) -> int:
        """How many qubits there are up to the highest such as ``$40``."""
        return 1 + max(map(int, re.findall(r"\$([0-9]{1,20})", self.text)), default=-1)


def find_program(source: InputSource) -> QasmProgram | None:
    """Return the program that a file holds, or None if it is no OpenQASM."""
    text = source.text
    if not (_START.match(text) or _VERSION_LINE.search(text, 0, 10_000)):
        return None
    includes: list[str] = []
    text = _with_includes(text, source.path.parent, includes)
    if stated := _VERSION.match(text):
        is_two = stated[1] == "2"
    else:
        is_two = "stdgates.inc" not in includes and ("qelib1.inc" in text or "qreg" in text)
    return QasmProgram(text, 2 if is_two else 3, includes)


def _with_includes(text: str, folder: Path, includes: list[str]) -> str:
    """Drop the comments, and put each file that lies in the folder on the line that includes it."""

    def included(match: re.Match[str]) -> str:
        name = match[1]
        is_own = not LIBRARIES.fullmatch(name) and (folder / name).is_file()
        if is_own and name in includes:
            raise InputError(f"{shown(name)} is included twice, or includes itself")
        includes.append(name)
        if not is_own:
            return match[0]
        with open(folder / name, "rb") as file:
            content = read_bytes(file).decode("utf-8-sig", errors="replace")
        return _with_includes(content, folder, includes).replace("\n", " ")

    # Comments go first: they may hold any letters, and words that look like statements.
    text = re.sub(r"\r\n?", "\n", text)
    text = _COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
    return _INCLUDE.sub(included, text.replace("\u00a0", " ").replace("\u2212", "-"))
