"""From a program to its circuit, with the parsers' errors put in one line."""

import contextlib
import io
import re
from collections.abc import Iterator
from typing import Any

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Gate

from ....circuits.operations import STANDARD
from ....errors import InputError, LimitError
from ....foreign import PARSER_ERROR_HANDLER, PARSER_INTERPRETER
from ....plain import printable
from ..text import line_at
from .limits import check_text
from .program import QasmProgram

_ONLY_VERSION_2 = re.compile(r"OPENQASM\s*2[.0]*\s*;|\bopaque\s[^;]*+;")
# Without a space after it, the lexer takes a modifier's @ for that of an annotation.
_MODIFIER = re.compile(r"(?:ctrl|inv|\)) *@")
_ASSIGNMENT = re.compile("(?<![=!<>])=(?!=)")
_PLACE = re.compile(r"(?:<input>:|line |L)?([0-9]+)(?:,|:C?)[0-9]+:? ")
_UNDEFINED = re.compile(r"cannot use non-builtin custom instruction ('\w+') before definition")


def parse(program: QasmProgram) -> QuantumCircuit:
    """Return a program's circuit.

    Toolkits write OpenQASM 2 with gates, names and conditions that Qiskit's quick parser refuses.
    Those programs are read as version 3 is.
    """
    check_text(program)
    if program.version == 3 or program.is_quantinuum:
        return _by_reference_parser(program)
    try:
        return _by_qiskit(program)
    except InputError as error:
        # No dialect explains a fault above the include, or a file that is cut short.
        start = line_at(program.text, program.text.find("include"))
        if not program.includes or _line(error) < start or "end-of-file" in str(error):
            raise
        first = error
    try:
        return _by_reference_parser(program)
    except InputError as error:
        # The parser that got further has met the true fault.
        is_later = isinstance(error, LimitError) or _line(error) > _line(first)
        raise error if is_later else first from None


def _line(error: InputError) -> int:
    found = re.search("line ([0-9]+)", str(error))
    return int(found[1]) if found else 0


def _by_qiskit(program: QasmProgram) -> QuantumCircuit:
    # Qiskit and others write gates such as sx without defining them.
    known = {gate.name: gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    for name in program.called - known.keys() if program.includes else ():
        if isinstance(gate := STANDARD.get(name), Gate):
            sizes = len(gate.params), gate.num_qubits
            known[name] = qasm2.CustomInstruction(name, *sizes, gate.base_class, builtin=True)
    with _parsing_errors():
        return qasm2.loads(
            program.text,
            include_path=(),
            # These would also replace, in silence, a gate that the file does define.
            custom_instructions=[x for name, x in known.items() if name not in program.defined],
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )


def _by_reference_parser(program: QasmProgram) -> QuantumCircuit:
    from .statements import CircuitBuilder

    text = _ONLY_VERSION_2.sub(lambda match: "\n" * match[0].count("\n"), program.text)
    text = _MODIFIER.sub(r"\g<0> ", text)
    if program.version == 2:  # Its ^ is a power, but in pytket's assignments an exclusive or.
        statements = text.split(";")
        text = ";".join(x if _ASSIGNMENT.search(x) else x.replace("^", "**") for x in statements)
    with _parsing_errors():
        tree = _syntax_tree(text)
    return CircuitBuilder(program, tree).build()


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
