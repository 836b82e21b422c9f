"""The names, qubits and bits of an OpenQASM 3 program, and what it writes into its bits.

Operations are only listed at first, so that a program that stands for too many is refused before
any is built.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import ClassicalRegister, Clbit, Parameter, QuantumRegister, Qubit

from ....errors import InputError
from ...checks import shown
from .expressions import (
    Duration,
    Evaluator,
    Variable,
    cast,
    is_measured,
    listed,
    nodes,
    not_read,
)
from .limits import check_bits, check_operations
from .program import QasmProgram

#: Each adds operations to a circuit, and comes with its line.
Steps = list[tuple[int, Callable[[QuantumCircuit], Any]]]


class Declarations(Evaluator):
    """Keeps the names and the registers of a program, and the list of its steps.

    Attributes:
        steps: Those of the block that is being read.
        depth: How many of the circuit's own blocks stand around that one.
        times: How often the circuit's own loops repeat it.
        count: The operations so far, with loops and gates written out.
        own: The trees of the program's gates and subroutines, by their kind and name.
        result: The name of the bits that the present subroutine returns, and where they go.
    """

    def __init__(self, program: QasmProgram, tree: Any) -> None:
        super().__init__(divides_integers=program.version == 3)
        self.program, self.circuit = program, QuantumCircuit()
        self.globals = self.scope
        self.steps: Steps = []
        self.depth, self.times, self.count, self.line = 0, 1, 0, 1
        self.own: dict[tuple[type, str], Any] = {}
        self.result: tuple[str | None, Any] = None, None
        self._registers: dict[tuple[Clbit, ...], ClassicalRegister] = {}
        assignments = nodes(tree, ast.ClassicalAssignment | ast.QuantumMeasurementStatement)
        self._written = {name for node in assignments for name in assigned(node)}
        self.circuit.add_bits([Qubit() for _ in range(program.physical_qubits)])
        self.scope.update({f"${at}": Variable(x) for at, x in enumerate(self.circuit.qubits)})

    def _append(self, circuit: QuantumCircuit, steps: Steps) -> None:
        line = self.line
        for self.line, step in steps:
            step(circuit)
        self.line = line

    def _add(self, step: Callable[[QuantumCircuit], Any], operations: int = 1) -> None:
        self.steps.append((self.line, step))
        self.count += operations * self.times
        check_operations(self.count)

    @contextlib.contextmanager
    def _inside(self, names: dict[str, Variable] | None = None, **changes: Any) -> Iterator[None]:
        """Open a scope with some names, in which some of the attributes differ."""
        changes["scope"] = changes.get("scope", self.scope).new_child(names)
        before = {name: getattr(self, name) for name in changes}
        vars(self).update(changes)
        try:
            yield
        finally:
            vars(self).update(before)

    def _name(self, name: str, value: Any, kind: Any = None) -> None:
        if name in self.scope.maps[0]:
            raise InputError(f"{shown(name)} is already declared")
        self.scope[name] = Variable(value, kind, self.depth, self.writes)

    def _add_register(self, register: Any) -> list[Any]:
        self.circuit.add_register(register)
        check_bits(self.circuit.width())
        self._registers.setdefault(tuple(register), register)
        return list(register)

    def _new_bits(self, size: int | None, name: str | None = None) -> Any:
        """Add a register. Only one of the outermost scope can be sure that its name is free."""
        if name is None or self.scope is not self.globals:
            name = f"_{name or 'bits'}_{len(self._registers)}"
        bits = self._add_register(ClassicalRegister(1 if size is None else size, name))
        return bits[0] if size is None else bits

    def register_of(self, bits: list[Clbit]) -> ClassicalRegister:
        """Return a register of these bits, which is added if there is none."""
        if tuple(bits) not in self._registers:
            self._add_register(ClassicalRegister(name=f"_bits_{len(self._registers)}", bits=bits))
        return self._registers[tuple(bits)]

    def _declare_qubits(self, name: str, size: int | None) -> None:
        if self.program.physical_qubits:
            raise InputError("the program both declares qubits and uses physical ones such as $0")
        register = QuantumRegister(1 if size is None else size, name)
        self._name(name, register[0] if size is None else list(register))
        self._add_register(register)

    def _declare(self, node: Any) -> None:
        name, kind, first = node.identifier.name, node.type, getattr(node, "init_expression", None)
        is_constant = isinstance(node, ast.ConstantDeclaration) or (
            isinstance(first, ast.BitstringLiteral | ast.IntegerLiteral)
            and name not in self._written
        )
        if getattr(node, "io_identifier", None) is ast.IOKeyword.input:
            if not isinstance(kind, ast.FloatType | ast.AngleType):
                raise InputError("only a float or an angle can be an input; make it a const")
            self._name(name, Parameter(name))
        elif is_constant:
            self._name(name, self.typed(first, kind))
        elif isinstance(kind, ast.BitType):
            is_result = name == self.result[0]
            bits = self.result[1] if is_result else self._new_bits(self.size_of(kind), name)
            self._name(name, bits, kind)
            if first:
                self._assign(bits, first)
            if name == "rec":  # Stim declares its record so, and calls it ms in feedback.
                self.globals.maps[-1]["ms"] = self.scope[name]
        elif isinstance(kind, ast.StretchType):
            raise not_read(node)
        else:
            self._name(name, self.typed(first, kind) if first else None, kind)

    def _alias(self, name: str, value: Any) -> None:
        self._name(name, value, ast.BitType() if is_measured(value) else None)
        if is_measured(value) and self.scope is self.globals:
            self._add_register(ClassicalRegister(name=name, bits=listed(value)))

    def _assignment(self, node: Any) -> None:
        (name,) = assigned(node)
        variable, value = self.variable(name), node.rvalue
        if node.op.name != "=":
            value = ast.BinaryExpression(ast.BinaryOperator[node.op.name[:-1]], node.lvalue, value)
        if variable.type is None:
            raise InputError(f"{shown(name)} cannot be assigned to")
        if isinstance(variable.type, ast.BitType):
            self._assign(self.value(node.lvalue), value)
        elif variable.depth != self.depth:
            raise InputError(f"{shown(name)} would depend on a measurement; make it a bit register")
        elif getattr(node.lvalue, "indices", None):
            raise not_read(node)
        else:
            variable.value, variable.writes = self.typed(value, variable.type), self.writes

    def _assign(self, target: Any, node: Any) -> Any:
        """Write a measurement or a value into bits, or into new ones. Return the bits."""
        if target is not None and not is_measured(target):
            raise InputError("only a bit or a register of bits can take this value")
        if isinstance(node, ast.QuantumMeasurement):
            qubits = self._qubits([node.qubit])
            target = self._new_bits(len(qubits)) if target is None else target
            if len(qubits) != len(listed(target)):
                raise InputError(f"{len(qubits)} qubit(s) are measured into another number of bits")
            self._add(lambda circuit: circuit.measure(qubits, target), len(qubits))
        else:
            is_call = isinstance(node, ast.FunctionCall) and self._subroutine(node)
            value = self.call(node, target) if is_call else self.value(node)
            if value is not target:
                place = self.as_number(target)
                stored = cast(self.as_number(value), place.type)
                self._add(lambda circuit: circuit.store(place, stored))
        self.writes += 1
        return target

    def _qubits(self, operands: Iterable[Any]) -> list[Qubit]:
        qubits = [qubit for operand in operands for qubit in listed(self.value(operand))]
        if qubits and not isinstance(qubits[0], Qubit):
            raise InputError("expected qubits")
        return qubits

    def _duration(self, node: Any) -> Duration:
        time = self.value(node)
        if not isinstance(time, Duration):
            raise InputError("expected a duration such as 100ns")
        return Duration(int(time.value), "dt") if time.unit == "dt" else time

    def _subroutine(self, node: Any) -> Any:
        return self.own.get((ast.SubroutineDefinition, node.name.name))


def assigned(node: Any) -> list[str]:
    """Return the name that an assignment or a measurement writes to, if any."""
    target = getattr(node, "lvalue", None) or getattr(node, "target", None)
    return [getattr(target.name, "name", target.name)] if target else []
