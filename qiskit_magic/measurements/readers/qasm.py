"""OpenQASM as text: telling it from other files, and its size before any parser expands it.

A few lines can stand for billions of qubits or gates, through the size of a register, loops,
gates made of gates, and gates on whole registers. One pass over the statements counts them all.
"""

import ast
import operator
import re
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError, LimitError
from ..checks import shown
from .job_results import MAX_BITS
from .source import InputSource
from .text import line_at, placed, read_bytes

MAX_CONTROLS = 20
MAX_DEPTH = 100
# What two things cost Qiskit's parsers, in operations: each use of a gate that OpenQASM 3 defines,
# which copies its definition, and each bit that a condition tests.
_COST_OF_COPY, _COST_OF_TEST = 20, 2

# OpenQASM 3 may leave out its version line.
_START = re.compile(
    r"""(?:\s++|//[^\r\n]*+|/\*(?s:.*?)\*/)*+"""
    r"""(?:(?i:OPENQASM)\s*[0-9]|include\s*["']|[qc]reg\s+\w+\s*\[|#pragma\s+braket"""
    r"""|(?:(?:qu)?bit|input\s+(?:float|angle))(?:\s*\[[^]\n]*]\s*|\s+)\w+\s*;"""
    r"""[ \t]*(?:[\r\n/]|\w+[ ([]\S)"""
    r"""|gate\s+\w+[\w\s(),]*\{|\w+(?:\([^;\n]*\))? +\$[0-9]+\s*[,;])"""
)
# With stray text above it, a circuit's own parser gives the better message.
_VERSION_LINE = re.compile(r"^OPENQASM [0-9.]+;", re.MULTILINE)
_VERSION = re.compile(r"\s*OPENQASM\s*([0-9]+)", re.IGNORECASE)
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_PRAGMA = re.compile(r"^[ \t]*(?:#?pragma\b|@)[^\n]*", re.MULTILINE)
_SET = re.compile(r"(\bin\s*|\[\s*)\{([^{};]*)}")
_STATEMENT = re.compile(r"\s*+([^;{}]*+)([;{}]|\Z)")
_DECLARATION = re.compile(
    r"\b(?:[qc]reg\s+(\w+)\s*\[(?P<old>[^]]*)]|(?:qu)?bit\s*\[(?P<new>[^]]*)]\s*(\w+))"
)
_LOOP = re.compile(r"\bfor\b[^;]*?\bin\s*\[([^]]*)]")
_CONDITION = re.compile(r"\b(?:if|while)\s*\(([^()]*+(?:\([^()]*+\)[^()]*+)*+)\)|\belse\b")
_CONTROLS = re.compile(r"ctrl\s*\(([^@]*)\)\s*@")
_GATE = re.compile(r"gate\s+(\w+)")
_CALL = re.compile(r"\s*(\w+)(?=\s*\(|\s+[\w$])")
_WHOLE = re.compile(r"\b([^\W\d]\w*+)(?!\s*\[\s*[0-9]+\s*])")
_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}


@dataclass
class QasmProgram:
    """An OpenQASM program that is within the limits.

    Attributes:
        text: The source without its comments, with the line numbers unchanged.
        version: 2 or 3.
        folder: Where included files are looked up.
        includes: The names of the included files.
        defined: The number of operations in each gate that the program defines.
        called: The names of the gates that it applies.
    """

    text: str
    version: int
    folder: Path
    includes: list[str] = field(default_factory=list)
    defined: dict[str, int] = field(default_factory=dict)
    called: set[str] = field(default_factory=set)


def find_program(source: InputSource) -> QasmProgram | None:
    """Return the program that a file holds, or None if it is no OpenQASM."""
    text = source.text
    if not (_START.match(text) or _VERSION_LINE.search(text, 0, 10_000)):
        return None
    text = _without_comments(text)
    stated = _VERSION.match(text)
    is_two = stated[1] == "2" if stated else "qelib1.inc" in text or "qreg" in text
    program = QasmProgram(text, 2 if is_two else 3, Path(source.folder))
    _SizeCounter(program).count(text)
    return program


def _without_comments(text: str) -> str:
    # Comments go first: they may hold any letters, and words that look like statements.
    text = re.sub(r"\r\n?", "\n", text)
    text = _COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
    return text.replace("\u00a0", " ").replace("\u2212", "-")


@dataclass
class _Braces:
    """What stands between a pair of braces: its repetitions, the gate it defines, and its size."""

    times: int = 1
    gate: str | None = None
    operations: int = 0


class _SizeCounter:
    """Counts bits and operations. Whatever it cannot make sense of, it leaves to the parser."""

    def __init__(self, program: QasmProgram) -> None:
        # Imported here, since it brings Qiskit with it.
        from ...circuits.operations import MAX_OPERATIONS

        self.program, self.limit = program, MAX_OPERATIONS
        self.sizes: dict[str, int] = {}
        self.bits = 0
        self.blocks = [_Braces()]

    def count(self, text: str) -> None:
        """Go through the statements of the program, or of a file that it includes."""
        text = _PRAGMA.sub("", text)
        text = _SET.sub(_set_as_range, text)
        for match in _STATEMENT.finditer(text):
            try:
                self._statement(match[1], match[2])
            except InputError as error:
                raise placed(f"line {line_at(text, match.start(1))}", error) from None

    def _statement(self, text: str, end: str) -> None:
        if len(self.blocks) > MAX_DEPTH or (text.count("(") > MAX_DEPTH < _depth(text)):
            raise LimitError(f"brackets are nested more than {MAX_DEPTH} deep; flatten the program")
        times = 1
        for loop in _LOOP.finditer(text) if "for" in text else ():
            times *= _repetitions(loop[1])
        if "$" in text:
            self._check_bits(max(map(_integer, ["0", *re.findall(r"\$([0-9]+)", text)])))
        if end == "{":
            gate = _GATE.match(text)
            self.blocks.append(_Braces(times, gate[1] if gate else None))
        elif text:
            self._add(times * self._operations(_LOOP.sub("", text) if times != 1 else text))
        if end == "}" and len(self.blocks) > 1:
            block = self.blocks.pop()
            if block.gate:
                self.program.defined[block.gate] = block.operations + (
                    _COST_OF_COPY if self.program.version == 3 else 1
                )
            # Qiskit builds each definition of OpenQASM 3 whole, even if it is never applied.
            if not block.gate or self.program.version == 3:
                self._add(block.times * max(block.operations, 1))

    def _operations(self, text: str) -> int:
        """Return how many operations a statement stands for."""
        if text.startswith("include"):
            self._include(text[len("include") :].strip().strip("\"'"))
            return 0
        if declared := _DECLARATION.search(text):
            size = max(_integer(declared["old"] or declared["new"] or "0"), 0)
            self.sizes[declared[1] or declared[4]] = size
            self.bits += size
            self._check_bits(self.bits)
            return 0
        tested = sum(self._widest(match[1] or "") for match in _CONDITION.finditer(text))
        text = _CONDITION.sub("", text) if tested else text
        for modifier in _CONTROLS.finditer(text):
            if _integer(modifier[1]) > MAX_CONTROLS:
                raise LimitError(f"a gate has more than {MAX_CONTROLS} controls; decompose it")
        if call := _CALL.match(text.rpartition("@")[2]):
            self.program.called.add(call[1])
            if call[1] == "let":
                self.sizes[text.split()[1].partition("=")[0]] = self.bits
        size = self.program.defined.get(call[1], 1) if call else 1
        return (size + _COST_OF_TEST * tested) * self._widest(text)

    def _widest(self, text: str) -> int:
        """Return the size of the largest register that is named whole or by a slice, or 1."""
        return max([1, *(self.sizes.get(name, 1) for name in _WHOLE.findall(text))])

    def _add(self, operations: int) -> None:
        block = self.blocks[-1]
        block.operations += operations
        if block.operations > self.limit:
            raise LimitError(
                f"the program stands for more than {self.limit:,} operations, the limit, once "
                "its loops and gates are written out; shorten it"
            )

    def _check_bits(self, bits: int) -> None:
        if bits > MAX_BITS:
            raise LimitError(
                f"the registers hold more than {MAX_BITS:,} bits; declare only those that the "
                "circuit uses"
            )

    def _include(self, name: str) -> None:
        program = self.program
        is_own = program.version == 2 and not re.fullmatch(r"(qelib1|hqslib1\w*)\.inc", name)
        if is_own and name in program.includes:
            raise InputError(f"{shown(name)} is included twice, or includes itself")
        program.includes.append(name)
        if is_own and len(name) < 250 and (path := program.folder / name).is_file():
            with open(path, "rb") as file:
                self.count(_without_comments(read_bytes(file).decode(errors="replace")))


def _set_as_range(match: re.Match[str]) -> str:
    """Put a range of as many values in place of a set, whose braces are those of no block."""
    size, lines = match[2].count(",") + 1, "\n" * match[2].count("\n")
    return f"{match[1]}[1:{size}]{lines}" if match[1][0] == "i" else f"{match[1]}0{lines}"


def _repetitions(bounds: str) -> int:
    """Return the length of a range ``start:end`` or ``start:step:end``, which holds its end."""
    numbers = [_integer(part) for part in bounds.split(":")]
    step = numbers[1] if len(numbers) == 3 else 1
    return max((numbers[-1] - numbers[0]) // (step or 1) + 1, 1)


def _depth(text: str) -> int:
    depth = deepest = 0
    for bracket in re.findall("[()]", text):
        depth += 1 if bracket == "(" else -1
        deepest = max(deepest, depth)
    return deepest


def _integer(text: str) -> int:
    """Return the value of whole numbers joined by + - * and /. The text is parsed, never run."""

    def value(node: ast.AST) -> int:
        if isinstance(node, ast.Constant) and type(node.value) is int:
            return node.value
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return -value(node.operand)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            return value(node.left) // value(node.right)
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            return int(_ARITHMETIC[type(node.op)](value(node.left), value(node.right)))
        raise ValueError

    digits = re.sub(r"\b0+(?=[0-9])", "", " ".join(text.split()))
    try:
        if len(digits) > 200 or not re.fullmatch(r"[-+*/()0-9a-fA-FxXoO_ ]+", digits):
            raise ValueError
        return value(ast.parse(digits, mode="eval").body)
    except (ValueError, SyntaxError, ZeroDivisionError):
        raise InputError(f"write {shown(text.strip())} as a whole number") from None
