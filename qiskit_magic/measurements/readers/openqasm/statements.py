"""Running the tree of an OpenQASM 3 program, to get its circuit.

Whatever is known before the run is worked out here: subroutines, and the loops and branches that
depend on no measurement.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr, types
from qiskit.exceptions import QiskitError

from ....circuits.operations import MAX_OPERATIONS
from ....errors import InputError, LimitError
from ...checks import shown
from ..annotated import warn_of_annotations
from ..text import placed
from .declarations import Steps, assigned
from .expressions import (
    Variable,
    as_condition,
    cast,
    check_no_call,
    is_measured,
    listed,
    nodes,
    not_read,
)
from .gates import GateCalls
from .limits import check_operations
from .program import LIBRARIES, QasmProgram

_JUMPS = (ast.BreakStatement, ast.ContinueStatement)
_MAX_ROUNDS = 100_000


class _Jump(Exception):
    """A ``break``, ``continue``, ``return`` or ``end`` that is known to be reached."""

    def __init__(self, node: Any, value: Any = None) -> None:
        self.node, self.value = node, value


class CircuitBuilder(GateCalls):
    """Builds the circuit of one program.

    Attributes:
        jumps: For each kind of jump, the depth at which it is resolved here. A ``break`` or a
            ``continue`` with None is left to the circuit.
        annotations: The keywords of the boxes' annotations so far.
    """

    def __init__(self, program: QasmProgram, tree: Any) -> None:
        super().__init__(program, tree)
        self.jumps: dict[type, int | None] = {ast.EndStatement: 0}
        self.annotations: set[str] = set()
        self._statements, self._unrolled = tree.statements, 1

    def build(self) -> QuantumCircuit:
        """Return the circuit. An error names its line."""
        try:
            with contextlib.suppress(_Jump):
                self._run(self._statements)
            self._append(self.circuit, self.steps)
        except RecursionError:
            cause = "a gate or a subroutine calls itself, or they nest too deeply"
            raise LimitError(f"line {self.line}: {cause}") from None
        except InputError as error:
            raise placed(f"line {self.line}", error) from None
        except (QiskitError, ArithmeticError, AttributeError, TypeError, ValueError) as error:
            cause = str(getattr(error, "message", error))[:200]
            raise placed(f"line {self.line}", f"the operands do not fit: {cause}") from error
        warn_of_annotations(self.annotations)
        return self.circuit

    def _block(self, statements: Any, names: Any = None, **changes: Any) -> Steps:
        """Return the steps of a block that the circuit keeps."""
        line = self.line
        with self._inside(names, steps=[], depth=self.depth + 1, **changes):
            self._run(statements)
            self.line = line
            return self.steps

    def _run(self, statements: Iterable[Any]) -> None:
        for node in statements:
            if node.span and (self.own or not self.in_gate):  # The library has other lines.
                self.line = node.span.start_line
            self._statement(node)

    def _statement(self, node: Any) -> None:
        match node:
            case ast.QuantumGate() | ast.QuantumPhase():
                self._apply(node)
            case ast.QuantumMeasurementStatement():
                self._assign(self.value(node.target) if node.target else None, node.measure)
            case ast.QuantumReset():
                qubits = self._qubits([node.qubits])
                self._add(lambda circuit: circuit.reset(qubits), len(qubits))
            case ast.QuantumBarrier():
                qubits = self._qubits(node.qubits)
                self._add(lambda circuit: circuit.barrier(qubits or circuit.qubits))
            case ast.DelayInstruction():
                time, qubits = self._duration(node.duration), self._qubits(node.qubits)
                self._add(lambda x: x.delay(time.value, qubits or x.qubits, unit=time.unit))
            case ast.QubitDeclaration():
                self._declare_qubits(node.qubit.name, self.size_of(node))
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration() | ast.IODeclaration():
                self._declare(node)
            case ast.AliasStatement():
                self._alias(node.target.name, self.value(node.value))
            case ast.ClassicalAssignment():
                self._assignment(node)
            case ast.QuantumGateDefinition() | ast.SubroutineDefinition():
                self._define(node)
            case ast.ExpressionStatement():
                self.value(node.expression)
            case ast.BranchingStatement():
                self._branch(self.scalar(node.condition), node.if_block, node.else_block)
            case ast.SwitchStatement():
                self._run(_as_branches(node))
            case ast.ForInLoop():
                self._for_loop(node)
            case ast.WhileLoop():
                self._while_loop(node)
            case ast.Box():
                self._box(node)
            case ast.CompoundStatement():
                self._branch(True, node.statements, [])
            case _ if isinstance(node, (*_JUMPS, ast.ReturnStatement, ast.EndStatement)):
                self._jump(node)
            case ast.Include() if not LIBRARIES.fullmatch(node.filename):
                raise InputError(f"there is no file {shown(node.filename)} beside this one")
            case ast.Pragma():
                _check_pragma(node.command.split())
            case _ if not isinstance(node, ast.Include | ast.ExternDeclaration):
                raise not_read(node)

    def call(self, node: Any, target: Any = None) -> Any:
        """Write out a subroutine. The bits that it returns are ``target``, if they can be."""
        routine, line = self._subroutine(node), self.line
        if routine is None:
            raise InputError(f"function {shown(node.name.name)} is not defined")
        if len(node.arguments) != len(routine.arguments):
            raise InputError(f"{shown(node.name.name)} takes {len(routine.arguments)} argument(s)")
        names = {}
        for formal, given in zip(routine.arguments, node.arguments, strict=True):
            kind = getattr(formal, "type", None)
            value = self.typed(given, kind) if kind else self.value(given)
            # Bits are passed by value, so the caller's must not be written to.
            kind = None if isinstance(kind, ast.BitType) else kind
            names[formal.name.name] = Variable(value, kind, self.depth, self.writes)
        self._add(lambda circuit: None)
        jumps = {ast.EndStatement: 0, ast.ReturnStatement: self.depth}
        result = self._result(routine, node, target)
        with self._inside(names, scope=self.globals, jumps=jumps, result=result):
            try:
                self._run(routine.body)
            except _Jump as jump:
                if isinstance(jump.node, ast.EndStatement):
                    raise
                self.line = line
                return routine.return_type and self.converted(jump.value, routine.return_type)
        self.line = line
        return None

    def _result(self, routine: Any, call: Any, target: Any) -> tuple[str | None, Any]:
        """Let a subroutine write into its target, unless it may read that too."""
        returned = [node.expression for node in nodes(routine.body, ast.ReturnStatement)]
        if target is None or len(returned) != 1:
            return None, None
        seen = (self.scope.get(x.name) for x in nodes([call, routine.body], ast.Identifier))
        read = {bit for x in seen if x and is_measured(x.value) for bit in listed(x.value)}
        fits = (self.size_of(routine.return_type) or 1) == len(listed(target))
        if not fits or not read.isdisjoint(listed(target)):
            return None, None
        return getattr(returned[0], "name", None), target

    def _jump(self, node: Any) -> None:
        depth = self.jumps.get(type(node), -1)
        if depth is None:
            is_break = isinstance(node, ast.BreakStatement)
            self._add(QuantumCircuit.break_loop if is_break else QuantumCircuit.continue_loop)
        elif depth != self.depth:
            raise InputError(
                "this jump depends on a measurement, or leads nowhere; use if and else"
            )
        elif isinstance(getattr(node, "expression", None), ast.QuantumMeasurement):
            raise _Jump(node, self._assign(self.result[1], node.expression))
        else:
            returned = getattr(node, "expression", None)
            raise _Jump(node, returned and self.value(returned))

    def _branch(self, condition: Any, if_true: Sequence[Any], if_false: Sequence[Any]) -> None:
        if not isinstance(condition, expr.Expr):
            with self._inside():
                return self._run(if_true if float(condition) else if_false)
        first, second = self._block(if_true), self._block(if_false)

        def append(circuit: QuantumCircuit) -> None:
            with circuit.if_test(as_condition(condition)) as otherwise:
                self._append(circuit, first)
            if second:
                with otherwise:
                    self._append(circuit, second)

        self._add(append, sum(getattr(x.type, "width", 1) for x in expr.iter_vars(condition)))

    def _changes_numbers(self, body: Any) -> bool:
        """Whether a loop's body assigns to a variable outside it, other than bits."""
        names = [name for node in nodes(body, ast.ClassicalAssignment) for name in assigned(node)]
        return any(x in self.scope and not is_measured(self.scope[x].value) for x in names)

    def _for_loop(self, node: Any) -> None:
        name, values = node.identifier.name, self.value(node.set_declaration)
        rounds = len(values[: MAX_OPERATIONS + 1])
        check_operations(rounds * self.times * self._unrolled)
        is_used = any(each.name == name for each in nodes(node.block, ast.Identifier))
        tests = [branch.condition for branch in nodes(node.block, ast.BranchingStatement)]
        tested = (self.scope.get(each.name) for each in nodes(tests, ast.Identifier))
        may_stop = any(nodes(node.block, _JUMPS)) and any(
            x and is_measured(x.value) for x in tested
        )
        if rounds and (may_stop or not (is_used or self._changes_numbers(node.block))):
            index = Parameter(f"{name}_{len(self.steps)}_{self.depth}") if is_used else None
            indices = values if is_used or isinstance(values, range) else range(rounds)
            names = {name: Variable(index)}
            self._loop(lambda x: x.for_loop(indices, index), node.block, names, rounds)
        else:
            with self._inside(_unrolled=self._unrolled * rounds):
                each = ({name: Variable(value, node.type, self.depth)} for value in values)
                self._unroll(node.block, each)

    def _while_loop(self, node: Any) -> None:
        check_no_call(node.while_condition)
        self.writes += 1
        condition = self.scalar(node.while_condition)
        is_endless = not self._changes_numbers(node.block) and any(nodes(node.block, _JUMPS))
        if isinstance(condition, expr.Expr) or (condition and is_endless):
            test = as_condition(cast(condition, types.Bool()))
            return self._loop(lambda circuit: circuit.while_loop(test), node.block)

        def rounds() -> Iterator[dict[str, Variable]]:
            for _ in range(_MAX_ROUNDS):
                if not self.integer(node.while_condition):
                    return
                yield {}
            raise LimitError(f"the loop has not ended after {_MAX_ROUNDS:,} rounds")

        self._unroll(node.block, rounds())

    def _loop(self, opened: Any, body: Any, names: Any = None, rounds: int = 1) -> None:
        """Leave a loop to the circuit."""
        self.writes += 1
        jumps = self.jumps | dict.fromkeys(_JUMPS)
        self._within(opened, self._block(body, names, jumps=jumps, times=self.times * rounds))

    def _unroll(self, body: Any, rounds: Iterable[dict[str, Variable]]) -> None:
        for names in rounds:
            self.count += 1
            check_operations(self.count)
            try:
                with self._inside(names, jumps=self.jumps | dict.fromkeys(_JUMPS, self.depth)):
                    self._run(body)
            except _Jump as jump:
                if isinstance(jump.node, ast.BreakStatement):
                    break
                if not isinstance(jump.node, ast.ContinueStatement):
                    raise

    def _box(self, node: Any) -> None:
        self.annotations.update(annotation.keyword for annotation in node.annotations)
        time = self._duration(node.duration) if node.duration else None
        timing = {"duration": time.value, "unit": time.unit} if time else {}
        with self._inside(steps=[]):
            self._run(node.body)
            steps = self.steps
        self._within(lambda circuit: circuit.box(**timing), steps)

    def _within(self, opened: Callable[[QuantumCircuit], Any], steps: Steps) -> None:
        def append(circuit: QuantumCircuit) -> None:
            with opened(circuit):
                self._append(circuit, steps)

        self._add(append)


def _as_branches(switch: Any) -> list[Any]:
    """Write a ``switch`` as ``if`` and ``else``."""
    check_no_call(switch.target)
    rest = switch.default.statements if switch.default else []
    equal, either = ast.BinaryOperator["=="], ast.BinaryOperator["||"]
    for values, block in reversed(switch.cases):
        tests = [ast.BinaryExpression(equal, switch.target, value) for value in values]
        test = functools.reduce(functools.partial(ast.BinaryExpression, either), tests)
        rest = [ast.BranchingStatement(test, block.statements, rest)]
    return rest


def _check_pragma(words: list[str]) -> None:
    """Pass Braket's pragmas on what to return and how to compile. Others may change the state."""
    if words[:1] != ["braket"] or len(words) < 2:
        raise InputError(f"the pragma {shown(' '.join(words))} is not read; remove it")
    if words[1] not in ("result", "verbatim"):
        advice = "give the noise separately" if words[1] == "noise" else "write it as gates"
        raise InputError(
            f"Braket's pragma {shown(words[1])} changes the state, and is not read; remove it, "
            f"and {advice}"
        )
