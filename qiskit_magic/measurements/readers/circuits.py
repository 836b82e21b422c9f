"""Circuits in OpenQASM, also as Braket and Quantinuum write it, and in QPY.

Qiskit's parsers read them. Here their errors are put in one line, and their gaps are closed.
"""

import contextlib
import io
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ...errors import InputError
from ...foreign import PARSER_ERROR_HANDLER, PARSER_INTERPRETER, QuantumCircuit
from ...plain import printable
from ..checks import shown
from .options import ReadRequest
from .qasm import QasmProgram
from .source import InputSource
from .text import line_at

#: A circuit, and the qubits of its state if those are not all of them.
Loaded = tuple[QuantumCircuit, list[int] | None]

_ZZ = "cx a, b; rz(θ) b; cx a, b;"
_XX = f"h a; h b; {_ZZ} h a; h b;"
_YY = f"rx(pi/2) a; rx(pi/2) b; {_ZZ} rx(-pi/2) a; rx(-pi/2) b;"
#: The matrices of ``braket.circuits.gates``, with their global phases, which matter under
#: ``ctrl @``. Each is the name of a standard gate, or a definition in standard gates.
BRAKET = {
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
#: The gates of ``hqslib1.inc``, but not cu3, c3sqrtx and c4x, which ``qelib1.inc`` has otherwise.
QUANTINUUM = {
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
_PRAGMA = re.compile(r"^[ \t]*#?pragma\s+braket\s+(\w+)[^\n]*", re.MULTILINE)
_STANDARD_GATES = re.compile(r'include\s*"stdgates\.inc"\s*;')
_HEADER = re.compile(r'OPENQASM\s*2[.0]*\s*;|include\s*"(?:hqslib1\w*|qelib1)\.inc"\s*;')
_PLACE = re.compile(r"(?:<input>:|line |L)?([0-9]+)(?:,|:C?)[0-9]+:? ")
_UNDEFINED = re.compile(r"cannot use non-builtin custom instruction ('\w+') before definition")
# One integer over another, at the start of a product: no float has come before it.
_FRACTION = re.compile(
    r"(?<=[(,=+-])(?<![0-9.][eE].)(?<![*/]-)\s*+((?:[0-9]{1,9} ?\* ?){0,3}[0-9]{1,9}) ?/ ?"
    r"([1-9][0-9]{0,8})(?![\w.])"
)
_QPY_MARK = b"QISKIT"


def find_qpy(source: InputSource) -> bytes | None:
    """Return the content of a file in Qiskit's binary format. Its version follows the mark."""
    content = source.content or b""
    return content if content.startswith(_QPY_MARK) and content[6:7] < b" " else None


def read_qpy(content: bytes, options: ReadRequest) -> Loaded:
    """Read the one circuit of a QPY file."""
    from qiskit import qpy

    version = int.from_bytes(content[6:7])
    if version > qpy.QPY_VERSION:
        raise InputError(
            f"the file is of QPY version {version}, and this Qiskit reads up to "
            f"{qpy.QPY_VERSION}; upgrade Qiskit, or save the circuit as OpenQASM"
        )
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            circuits = qpy.load(io.BytesIO(content))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise InputError("the QPY file is damaged or cut short; save or copy it again") from error
    if len(circuits) != 1:
        raise InputError(f"the QPY file holds {len(circuits)} circuits; save each one by itself")
    return circuits[0], None


def read_qasm(program: QasmProgram, options: ReadRequest) -> Loaded:
    """Read OpenQASM in the dialect that its includes, gates and pragmas show."""
    if any(name.startswith("hqslib1") for name in program.includes):
        # pytket tests single bits, which only the parser of OpenQASM 3 can.
        text = _HEADER.sub(lambda match: "\n" * match[0].count("\n"), program.text)
        return _parse_version_3(program, text, QUANTINUUM, floats=True)
    if program.version == 2:
        return _parse_version_2(program)
    wanted = (program.called & BRAKET.keys()) - program.defined.keys()
    if program.includes:
        wanted = {name for name in wanted if BRAKET[name] != name}
    if wanted or _PRAGMA.search(program.text):
        return _parse_version_3(program, _without_pragmas(program.text), BRAKET)
    return _parse_version_3(program, program.text)


def _without_pragmas(text: str) -> str:
    for pragma in _PRAGMA.finditer(text):
        # These two say what to return and how to compile. The others change the state.
        if pragma[1] not in ("result", "verbatim"):
            advice = "give the noise separately" if pragma[1] == "noise" else "write it as gates"
            raise InputError(
                f"line {line_at(text, pragma.start(1))}: Braket's pragma {shown(pragma[1])} "
                f"changes the state, and is not read; remove it, and {advice}"
            )
    return _STANDARD_GATES.sub("", _PRAGMA.sub("", text))


def _parse_version_2(program: QasmProgram) -> Loaded:
    from qiskit import qasm2

    # Qiskit writes gates such as sx without defining them. But its own versions would also
    # replace, in silence, a gate of the same name that the file does define.
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in program.defined]
    with _parsing_errors():
        circuit = qasm2.loads(
            program.text,
            include_path=(program.folder,),
            custom_instructions=known,
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    return circuit, None


def _parse_version_3(
    program: QasmProgram, text: str, gates: Mapping[str, str] | None = None, *, floats: bool = False
) -> Loaded:
    """Parse OpenQASM 3.

    Args:
        program: What is known of it.
        text: Its text, with any lines that the parser does not know made empty.
        gates: A vendor's gates beyond ``stdgates.inc``: the standard name or the definition of
            each. A definition uses only standard gates.
        floats: Whether ``1/2`` in an angle is a half, as in OpenQASM 2.
    """
    from qiskit_qasm3_import import convert

    if not floats:
        _check_fractions(text)
    known = {name: gate for name, gate in (gates or {}).items() if name not in program.defined}
    renamed = {name: new for name, new in known.items() if new.isidentifier()}
    with _parsing_errors():
        tree = _syntax_tree(text)
        _adapt(tree, renamed, floats)
        if gates is not None:
            used = sorted(program.called & known.keys() - renamed.keys())
            library = "".join(f"gate {name}{known[name]}" for name in used)
            prelude = _syntax_tree(f'include "stdgates.inc"; {library}')
            _adapt(prelude, {}, floats=False)
            tree.statements[:0] = prelude.statements
        circuit = convert(tree)
    return (circuit, None) if circuit.layout is None else _on_physical_qubits(circuit)


def acted_on(circuit: QuantumCircuit, ignored: tuple[str, ...]) -> list[int]:
    """Return the qubits of all instructions but those of these names."""
    steps = (step for step in circuit.data if step.name not in ignored)
    return sorted({circuit.find_bit(qubit).index for step in steps for qubit in step.qubits})


def _on_physical_qubits(circuit: QuantumCircuit) -> Loaded:
    """Drop the layout of qubits such as $40, which tells nothing of any original qubits.

    The device's other qubits are in the circuit only to fill the gaps.
    """
    plain = type(circuit)(circuit.qubits, circuit.clbits, *circuit.cregs)
    plain.compose(circuit, circuit.qubits, circuit.clbits, inplace=True)
    return plain, acted_on(plain, ("barrier", "delay")) or None


def _syntax_tree(text: str) -> Any:
    """Parse in ANTLR's SLL mode, which is ten times as fast, and else as the library does.

    Where SLL finds no error, its tree is that of the full mode.
    """
    from openqasm3 import parser

    with contextlib.suppress(Exception):
        import antlr4

        lexer = parser.qasm3Lexer(antlr4.InputStream(text))
        reader = parser.qasm3Parser(antlr4.CommonTokenStream(lexer))
        PARSER_INTERPRETER.of(reader).predictionMode = antlr4.PredictionMode.SLL
        PARSER_ERROR_HANDLER.set(reader, antlr4.BailErrorStrategy())
        # The lexer only prints its complaints.
        with contextlib.redirect_stderr(complaints := io.StringIO()):
            tree = parser.QASMNodeVisitor().visitProgram(reader.program())
        if not complaints.getvalue() and tree.version in (None, "3", "3.0"):
            return tree
    return parser.parse(text)


def _nodes(root: Any) -> Iterator[Any]:
    """Yield every node of a syntax tree, or of a list of them."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list | tuple):
            waiting += node
        elif hasattr(node, "span"):
            yield node
            waiting += vars(node).values()


def _adapt(tree: Any, renamed: Mapping[str, str], floats: bool) -> None:
    """Rewrite what Qiskit's importer would refuse or misread."""
    from openqasm3 import ast

    nodes = list(_nodes(tree))
    single_bits = {
        node.identifier.name
        for node in nodes
        if isinstance(node, ast.ClassicalDeclaration) and getattr(node.type, "size", 0) is None
    }

    def is_bit(node: Any) -> bool:
        if isinstance(node, ast.IndexExpression) and isinstance(node.index, list):
            return not isinstance(node.index[0], ast.RangeDefinition)
        return isinstance(node, ast.Identifier) and node.name in single_bits

    for node in nodes:
        if isinstance(node, ast.QuantumGate):
            node.name.name = renamed.get(node.name.name, node.name.name)
            for number in _nodes(node.arguments) if floats else ():
                if isinstance(number, ast.IntegerLiteral):
                    vars(number).update(value=float(number.value))
                    number.__class__ = ast.FloatLiteral  # type: ignore[assignment]
        elif isinstance(node, ast.QuantumGateDefinition):
            # The importer binds a gate's arguments in the alphabetical order of their names.
            names = {x.name: f"_{at:04}_{x.name}" for at, x in enumerate(node.arguments)}
            for name in _nodes([node.arguments, node.body]) if len(names) > 1 else ():
                if isinstance(name, ast.Identifier):
                    name.name = names.get(name.name, name.name)
        elif isinstance(node, ast.BinaryExpression) and node.op.name in ("==", "!="):
            # It compares a single bit with true and false only.
            for bit, side in ((node.lhs, "rhs"), (node.rhs, "lhs")):
                other = getattr(node, side)
                if is_bit(bit) and isinstance(other, ast.IntegerLiteral) and other.value < 2:
                    setattr(node, side, ast.BooleanLiteral(bool(other.value)))


def _check_fractions(text: str) -> None:
    for match in _FRACTION.finditer(text):
        quotient, rest = divmod(math.prod(map(int, match[1].split("*"))), int(match[2]))
        if rest:
            raise InputError(
                f"line {line_at(text, match.start(1))}: OpenQASM 3 divides integers as integers, "
                f"so {match[1]}/{match[2]} is {quotient}; write {match[1]}.0/{match[2]} if you "
                f"mean the fraction, or else {quotient}"
            )


@contextlib.contextmanager
def _parsing_errors() -> Iterator[None]:
    """Turn whatever a parser raises or prints into one ``InputError`` with a line number."""
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        cause = _cause(error, complaints.getvalue().split("\n")[0])
        place = _PLACE.match(cause)
        cause = f"line {place[1]}: {cause[place.end() :]}" if place else cause
        raise InputError(f"cannot read the OpenQASM: {printable(cause[:200])}") from error


def _cause(error: BaseException, complaint: str) -> str:
    """Find words for a parser's error. That of OpenQASM 3 often has only a token to show."""
    inner = error.__cause__
    for candidate in (inner, *getattr(inner, "args", ())):
        if token := getattr(candidate, "offendingToken", None):
            found = "the end of the file" if token.text == "<EOF>" else repr(token.text)
            return f"{token.line},0: did not expect {found}"
    cause = complaint or str(getattr(error, "message", error)) or type(error).__name__
    return _UNDEFINED.sub(r'gate \1 is not defined: is "qelib1.inc" included?', cause)
