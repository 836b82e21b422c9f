"""Qiskit's OpenQASM parsers, with their errors in one line and the gaps of the newer one closed."""

from __future__ import annotations

import contextlib
import io
import math
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ....errors import InputError
from ....plain import printable
from .qasm import Program
from .text import line_at

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit

    #: A circuit, and the qubits of its state if those are not all of them.
    Loaded = tuple[QuantumCircuit, list[int] | None]

_PLACE = re.compile(r"(?:<input>:|line |L)?([0-9]+)(?:,|:C?)[0-9]+:? ")
_UNDEFINED = re.compile(r"cannot use non-builtin custom instruction ('\w+') before definition")
# One integer over another, at the start of a product: no float has come before it.
_FRACTION = re.compile(
    r"(?<=[(,=+-])(?<![0-9.][eE].)(?<![*/]-)\s*+((?:[0-9]{1,9} ?\* ?){0,3}[0-9]{1,9}) ?/ ?"
    r"([1-9][0-9]{0,8})(?![\w.])"
)


@contextlib.contextmanager
def parsing_errors() -> Iterator[None]:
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


def parse_version_3(
    program: Program, text: str, gates: Mapping[str, str] | None = None, *, floats: bool = False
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
    known = (
        {name: gates[name] for name in gates or () if name not in program.defined} if gates else {}
    )
    renamed = {name: new for name, new in known.items() if new.isidentifier()}
    with parsing_errors():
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
        reader._interp.predictionMode = antlr4.PredictionMode.SLL
        reader._errHandler = antlr4.BailErrorStrategy()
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


def _cause(error: BaseException, complaint: str) -> str:
    """Find words for a parser's error. That of OpenQASM 3 often has only a token to show."""
    inner = error.__cause__
    for candidate in (inner, *getattr(inner, "args", ())):
        if token := getattr(candidate, "offendingToken", None):
            found = "the end of the file" if token.text == "<EOF>" else repr(token.text)
            return f"{token.line},0: did not expect {found}"
    cause = complaint or str(getattr(error, "message", error)) or type(error).__name__
    return _UNDEFINED.sub(r'gate \1 is not defined: is "qelib1.inc" included?', cause)
