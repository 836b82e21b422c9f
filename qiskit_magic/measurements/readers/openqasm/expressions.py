"""The values of OpenQASM 3's expressions.

A value is a number, a ``Duration``, a qubit or a bit, or a list of these. An ``input`` is a
``Parameter``, and whatever depends on a measurement is one of Qiskit's classical expressions.
"""

import math
import operator
from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast, dumps
from qiskit.circuit import ClassicalRegister, Clbit, ParameterExpression
from qiskit.circuit.classical import expr, types

from ....errors import InputError, LimitError
from ...checks import shown
from ..job_results import MAX_BITS
from .limits import check_bits

_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau}
_CONSTANTS |= {"euler": math.e, "ℇ": math.e}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ln": math.log,
    "ceiling": math.ceil,
    "mod": operator.mod,
    "popcount": int.bit_count,
}
# Each operator for known numbers, and for measured ones where Qiskit has it.
_OPERATORS: dict[str, tuple[Callable[[Any, Any], Any], Any]] = {
    "+": (operator.add, expr.add),
    "-": (operator.sub, None),
    "*": (operator.mul, expr.mul),
    "/": (operator.truediv, None),
    "%": (operator.mod, None),
    "**": (operator.pow, None),
    "<<": (operator.lshift, expr.shift_left),
    ">>": (operator.rshift, expr.shift_right),
    "&": (operator.and_, expr.bit_and),
    "|": (operator.or_, expr.bit_or),
    "^": (operator.xor, expr.bit_xor),
    "==": (operator.eq, expr.equal),
    "!=": (operator.ne, expr.not_equal),
    "<": (operator.lt, expr.less),
    "<=": (operator.le, expr.less_equal),
    ">": (operator.gt, expr.greater),
    ">=": (operator.ge, expr.greater_equal),
    "&&": (lambda a, b: bool(a and b), expr.logic_and),
    "||": (lambda a, b: bool(a or b), expr.logic_or),
}
# Sums and products of measured bits get this many more, so that they do not overflow.
_HEADROOM = 32


@dataclass(frozen=True)
class Duration:
    """A time, in one of the language's units."""

    value: float
    unit: str

    def __mul__(self, factor: float) -> "Duration":
        return Duration(self.value * float(factor), self.unit)

    __rmul__ = __mul__


@dataclass
class Variable:
    """What a name stands for.

    Attributes:
        value: Its present value.
        type: Its type in the tree, or None if it may not be assigned to.
        depth: How many blocks that depend on measurements stand around its declaration.
        writes: How often bits had been written when it got its value.
    """

    value: Any
    type: Any = None
    depth: int = 0
    writes: int = 0


class Evaluator(ABC):
    """Evaluates expressions. A subclass runs subroutines, and adds registers to the circuit."""

    def __init__(self, *, divides_integers: bool) -> None:
        self.divides_integers = divides_integers
        self.scope = ChainMap({}, {name: Variable(value) for name, value in _CONSTANTS.items()})
        self.writes = 0

    @abstractmethod
    def call(self, node: Any, target: Any = None) -> Any:
        """Run a subroutine, and return its value."""

    @abstractmethod
    def register_of(self, bits: list[Clbit]) -> ClassicalRegister:
        """Return a register of these bits."""

    def variable(self, name: str) -> Variable:
        """Look up a name."""
        if name not in self.scope:
            raise InputError(f"{shown(name)} is not declared")
        return self.scope[name]

    def value(self, node: Any, is_real: bool = False) -> Any:
        """Evaluate an expression. ``is_real`` says that an angle or a float is wanted."""
        match node:
            case ast.Identifier(name=name):
                found = self.variable(name)
                if isinstance(found.value, expr.Expr) and found.writes != self.writes:
                    raise InputError(f"{shown(name)} keeps an earlier measurement; make it a bit")
                return found.value
            case ast.IndexedIdentifier():
                value = self.value(node.name)
                for index in node.indices:
                    value = self._indexed(value, index)
                return value
            case ast.IndexExpression():
                return self._indexed(self.value(node.collection), node.index)
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
                return node.value
            case ast.BitstringLiteral():
                return _bits_of(node.value, node.width)
            case ast.DurationLiteral():
                return Duration(node.value, node.unit.name)
            case ast.ArrayLiteral() | ast.DiscreteSet():
                return [self.value(each, is_real) for each in node.values]
            case ast.RangeDefinition():
                return self._range(node)
            case ast.Concatenation():
                return listed(self.value(node.lhs)) + listed(self.value(node.rhs))
            case ast.SizeOf(index=None):
                return len(self.value(node.target))
            case ast.Cast():
                return self.typed(node.argument, node.type)
            case ast.UnaryExpression():
                return self._unary(node.op.name, self.value(node.expression, is_real))
            case ast.BinaryExpression():
                return self._binary(node, is_real)
            case ast.FunctionCall(name=ast.Identifier(name=name)) if name in _FUNCTIONS:
                first, *rest = (self.scalar(each, name != "mod") for each in node.arguments)
                if isinstance(first, ParameterExpression):
                    return first**0.5 if name == "sqrt" else getattr(first, name)()
                return _FUNCTIONS[name](first, *rest)
            case ast.FunctionCall():
                return self.call(node)
        raise not_read(node)

    def scalar(self, node: Any, is_real: bool = False) -> Any:
        """Evaluate an expression to a number, which may be a measured one."""
        return self.as_number(self.value(node, is_real))

    def as_number(self, value: Any) -> Any:
        """Return the number that bits stand for, and any other value as it is."""
        if isinstance(value, list) and all(isinstance(bit, bool) for bit in value):
            return sum(bit << index for index, bit in enumerate(value))
        if is_measured(value):
            bits = listed(value)
            return expr.lift(self.register_of(bits) if len(bits) > 1 else bits[0])
        return value

    def integer(self, node: Any) -> int:
        """Evaluate a size, an index or the end of a range."""
        value = self.scalar(node)
        if not isinstance(value, int | float) or value % 1:
            raise InputError(f"{_text(node)} must be a whole number that is known before the run")
        return int(value)

    def angle(self, node: Any) -> Any:
        """Evaluate a gate's argument."""
        value = self.scalar(node, True)
        if not isinstance(value, int | float | ParameterExpression):
            raise InputError(f"{_text(node)} must be an angle that is known before the run")
        return value if isinstance(value, ParameterExpression) else float(value)

    def typed(self, node: Any, kind: Any) -> Any:
        """Evaluate an expression, and convert it to a declared type."""
        base = getattr(kind, "base_type", kind)
        return self.converted(
            self.value(node, isinstance(base, ast.FloatType | ast.AngleType)), kind
        )

    def converted(self, value: Any, kind: Any) -> Any:
        """Convert a value to a declared type. Integers and angles wrap around."""
        if isinstance(kind, ast.ArrayType | ast.ArrayReferenceType):
            return [self.converted(x, kind if type(x) is list else kind.base_type) for x in value]
        if isinstance(kind, ast.BitType) and is_measured(value):
            return value
        value, size = self.as_number(value), self.size_of(kind)
        if isinstance(value, expr.Expr):
            return expr.cast(value, types.Bool()) if isinstance(kind, ast.BoolType) else value
        if isinstance(value, ParameterExpression | Duration):
            return value
        match kind:
            case ast.BitType() | ast.BoolType():
                return bool(value) if size is None else _bits_of(value, size)
            case ast.UintType():
                return int(value) % 2 ** (size or 64)
            case ast.IntType():
                half = 2 ** ((size or 64) - 1)
                return (int(value) + half) % (2 * half) - half
            case ast.FloatType():
                return float(value)
            case ast.AngleType():
                step = math.tau / 2 ** min(size or 64, 64)
                return round(value % math.tau / step) * step % math.tau
        raise not_read(kind)

    def size_of(self, declared: Any) -> int | None:
        """Return the size in a type or in a declaration of qubits, if it has one."""
        if getattr(declared, "size", None) is None:
            return None
        size = self.integer(declared.size)
        check_bits(size)
        if size < 0:
            raise InputError(f"the size {size} is negative")
        return size

    def _range(self, node: Any, length: int | None = None) -> range:
        """A range holds both its ends. In a slice of ``length`` entries, -1 is the last one."""
        step = 1 if node.step is None else self.integer(node.step)
        if length is None:
            start, end = self.integer(node.start), self.integer(node.end)
        else:
            first, last = (0, length - 1) if step > 0 else (length - 1, 0)
            start = first if node.start is None else _position(self.integer(node.start), length)
            end = last if node.end is None else self.integer(node.end)
            # The specification's own examples end slices just past a register.
            end = last if step > 0 and end == length else _position(end, length)
        return range(start, end + (1 if step > 0 else -1), step)

    def _indexed(self, value: Any, index: Any) -> Any:
        if type(value) is int:
            value = _bits_of(value, max(64, value.bit_length()))
        if not isinstance(value, list):
            raise InputError("only a register or an array takes an index")
        if isinstance(index, ast.DiscreteSet):
            return [value[_position(self.integer(each), len(value))] for each in index.values]
        first, *rest = index
        if not isinstance(first, ast.RangeDefinition):
            entry = value[_position(self.integer(first), len(value))]
            return self._indexed(entry, rest) if rest else entry
        chosen = [value[position] for position in self._range(first, len(value))]
        if not chosen:
            raise InputError("the slice is empty; one that runs backwards needs the step -1")
        return [self._indexed(entry, rest) for entry in chosen] if rest else chosen

    def _unary(self, name: str, value: Any) -> Any:
        number = self.as_number(value)
        if name == "-":
            return -number
        if isinstance(number, expr.Expr):
            is_logical = name == "!" or number.type.kind is types.Bool
            return expr.logic_not(number) if is_logical else expr.bit_not(number)
        if name == "!" or isinstance(value, bool):
            return not number
        if isinstance(value, list):
            return [not bit for bit in value]
        raise InputError("~ is read only for bits")

    def _binary(self, node: Any, is_real: bool) -> Any:
        name, left = node.op.name, self.scalar(node.lhs, is_real)
        if name == "^" and is_real:
            raise InputError("^ is an exclusive or in OpenQASM 3; write ** for a power")
        if name in ("&&", "||") and not isinstance(left, expr.Expr):
            if bool(left) == (name == "||"):
                return bool(left)
        elif name in ("&&", "||"):
            check_no_call(node.rhs)
        right = self.scalar(node.rhs, is_real)
        if isinstance(left, expr.Expr) or isinstance(right, expr.Expr):
            return _measured(name, left, right)
        if isinstance(left, int) and isinstance(right, int):
            grown = right * left.bit_length() if name == "**" else right if name == "<<" else 0
            if max(grown, left.bit_length()) > MAX_BITS:
                raise LimitError(f"{_text(node)} has thousands of digits")
            if name == "/" and self.divides_integers:
                return _quotient(left, right, _text(node) if is_real else None)
        return _OPERATORS[name][0](left, right)


def _quotient(left: int, right: int, in_angle: str | None) -> int:
    """Divide integers as the language does. In an angle, a remainder was surely not meant."""
    quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
    if in_angle and left % right:
        raise InputError(
            f"OpenQASM 3 divides integers as integers, so {in_angle} is {quotient}; write "
            f"{left}.0/{right} if you mean the fraction, or else {quotient}"
        )
    return quotient


def _measured(name: str, left: Any, right: Any) -> Any:
    """Apply an operator to numbers of which at least one is known only in the run."""
    combine = _OPERATORS[name][1]
    known = [side for side in (left, right) if not isinstance(side, expr.Expr)]
    if combine is None or any(not isinstance(side, int) or side < 0 for side in known):
        raise InputError(f"{name} on measured bits is not read with these operands")
    widths = [_width(side) for side in (left, right)]
    if name in ("&&", "||") or (widths == [1, 1] and name in ("&", "|", "^", "==", "!=")):
        if known and name in ("^", "==", "!="):
            bit = left if isinstance(left, expr.Expr) else right
            return bit if bool(known[0]) == (name == "==") else expr.logic_not(bit)
        return combine(*(x if isinstance(x, expr.Expr) else bool(x) for x in (left, right)))
    wide = types.Uint(max(widths) + (_HEADROOM if name in ("+", "*", "<<") else 0))
    return combine(cast(left, wide), cast(right, wide))


def _width(number: Any) -> int:
    if isinstance(number, expr.Expr):
        return getattr(number.type, "width", 1)
    return max(number.bit_length(), 1)


def cast(number: Any, kind: Any) -> expr.Expr:
    """Return a known or a measured number as an expression of one of Qiskit's types."""
    if isinstance(number, expr.Expr):
        return number if number.type == kind else expr.cast(number, kind)
    return expr.lift(bool(number) if kind.kind is types.Bool else number % 2**kind.width, kind)


def as_condition(number: Any) -> Any:
    """Return a condition, as the pair ``(bits, value)`` where it is one: all devices run those."""
    match number:
        case expr.Var(var=Clbit() as bit):
            return bit, True
        case expr.Unary(op=expr.Unary.Op.LOGIC_NOT, operand=expr.Var(var=Clbit() as bit)):
            return bit, False
        case expr.Binary(op=expr.Binary.Op.EQUAL, left=expr.Var(), right=expr.Value()):
            return number.left.var, number.right.value
    return cast(number, types.Bool())


def _position(index: int, length: int) -> int:
    if not -length <= index < length:
        raise InputError(f"index {shown(index)} is out of range for a size of {length}")
    return index % length


def _bits_of(number: int, size: int) -> list[bool]:
    return [bool(number >> index & 1) for index in range(size)]


def _text(node: Any) -> str:
    return "nothing" if node is None else dumps(node).replace(" ", "")[:40]


def listed(value: Any) -> list[Any]:
    """Return a register as it is, and a single bit or qubit as a list of one."""
    return value if isinstance(value, list) else [value]


def is_measured(value: Any) -> bool:
    """Whether a value is one or more of the circuit's bits."""
    return bool(listed(value)) and isinstance(listed(value)[0], Clbit)


def check_no_call(condition: Any) -> None:
    """Refuse a subroutine in a condition that may be evaluated any number of times."""
    calls = nodes(condition, ast.FunctionCall)
    if any(call.name.name not in _FUNCTIONS for call in calls):
        raise InputError("a subroutine in this condition is not read; assign its value to a bit")


def nodes(root: Any, kind: Any) -> Iterator[Any]:
    """Yield the nodes of some kind in a tree, or in a list of trees."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list | tuple):
            waiting += node
        elif isinstance(node, ast.QASMNode):
            waiting += vars(node).values()
            if isinstance(node, kind):
                yield node


def not_read(node: Any) -> InputError:
    """Return the refusal of a part of the language that no circuit here can hold."""
    return InputError(f"{shown(dumps(node).strip())} is not read; write the circuit without it")
