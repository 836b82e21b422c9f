"""A circuit's bits and variables as positions in one integer, and its expressions as functions."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from ..errors import InputError, Remedy
from ..pauli import strings as st
from .steps import Expression

_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": lambda a, b: a << min(b, 4096),
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
}

# A condition on at most this many bits is tested for being a parity by its truth table.
_TABLE_BITS = 8


def _unsupported(what: Any) -> InputError:
    return InputError(
        f"the circuit's state cannot be averaged exactly over the classical expression {what}",
        Remedy("use Boolean and unsigned integer operations"),
        Remedy("measure it with {}", "estimate_magic"),
    )


def _width(node: Any) -> int:
    if node.type.kind not in (types.Bool, types.Uint):
        raise _unsupported(node)
    return getattr(node.type, "width", 1)


class Memory:
    """Places variables after a circuit's bits, and compiles expressions over both."""

    def __init__(self, num_clbits: int) -> None:
        self.has_clbits = num_clbits > 0
        self._size = num_clbits
        self._variables: dict[Any, list[int]] = {}

    def positions(self, target: Any, clbits: Mapping[Clbit, int]) -> list[int]:
        """Return where a bit, a register or a variable is kept, lowest bit first."""
        if isinstance(target, Clbit):
            return [clbits[target]]
        if isinstance(target, ClassicalRegister):
            return [clbits[bit] for bit in target]
        if isinstance(target, expr.Index) and isinstance(target.index, expr.Value):
            return [self.positions(target.target, clbits)[target.index.value]]
        if not isinstance(target, expr.Var):
            raise _unsupported(target)
        if not target.standalone:
            return self.positions(target.var, clbits)
        if target not in self._variables:
            width = getattr(target.type, "width", 1)
            self._variables[target] = list(range(self._size, self._size + width))
            self._size += width
        return self._variables[target]

    def compile(self, node: Any, clbits: Mapping[Clbit, int]) -> tuple[Expression, int]:
        """Return a condition or an expression as a function of the memory, and the bits read."""
        if isinstance(node, tuple):
            read, mask = self.compile(node[0], clbits)
            return lambda memory: int(read(memory) == node[1]), mask
        fixed_bit = isinstance(node, expr.Index) and isinstance(node.index, expr.Value)
        if isinstance(node, Clbit | ClassicalRegister | expr.Var) or (
            fixed_bit and isinstance(node.target, expr.Var)
        ):
            places = self.positions(node, clbits)
            return (
                lambda memory: sum((memory >> place & 1) << i for i, place in enumerate(places)),
                sum(1 << place for place in places),
            )
        full = (1 << _width(node)) - 1
        if isinstance(node, expr.Value):
            return lambda memory: int(node.value), 0
        if isinstance(node, expr.Cast | expr.Unary):
            inner, mask = self.compile(node.operand, clbits)
            if isinstance(node, expr.Cast) and node.type.kind is types.Bool:
                return lambda memory: int(inner(memory) != 0), mask
            if isinstance(node, expr.Cast):
                return lambda memory: inner(memory) & full, mask
            if node.op.name in ("BIT_NOT", "LOGIC_NOT"):
                return lambda memory: inner(memory) ^ full, mask
        if isinstance(node, expr.Index):
            combine, operands = _BINARY["SHIFT_RIGHT"], (node.target, node.index)
        elif isinstance(node, expr.Binary) and node.op.name in _BINARY:
            combine, operands = _BINARY[node.op.name], (node.left, node.right)
        else:
            raise _unsupported(node)
        (left, first), (right, second) = (self.compile(part, clbits) for part in operands)
        return lambda memory: combine(left(memory), right(memory)) & full, first | second

    def mask(self, node: Any, clbits: Mapping[Clbit, int]) -> int:
        """Return the bits that an expression names, even if it cannot be compiled."""
        try:
            return self.compile(node, clbits)[1]
        except InputError:
            places = {p for var in expr.iter_vars(node) for p in self.positions(var, clbits)}
            return sum(1 << place for place in places)

    def parity(self, node: Any, clbits: Mapping[Clbit, int]) -> tuple[int, int] | None:
        """Write a condition as ``parity(bits & mask) ^ constant``, if it has that form."""
        holds, reads = self.compile(node, clbits)
        constant, places = int(bool(holds(0))), list(st.bits(reads))
        mask = sum(1 << place for place in places if bool(holds(1 << place)) != constant)
        if _is_xor_of_bits(node):
            return mask, constant
        if len(places) > _TABLE_BITS:
            return None
        for row in range(1 << len(places)):
            bits = sum((row >> i & 1) << place for i, place in enumerate(places))
            if bool(holds(bits)) != ((bits & mask).bit_count() ^ constant) & 1:
                return None
        return mask, constant


def _is_xor_of_bits(node: Any) -> bool:
    """Whether an expression combines single bits by XOR, NOT and comparisons alone."""
    if not isinstance(node, expr.Expr) or _width(node) != 1:
        return False
    if isinstance(node, expr.Binary):
        linear = node.op.name in ("BIT_XOR", "EQUAL", "NOT_EQUAL")
        return linear and _is_xor_of_bits(node.left) and _is_xor_of_bits(node.right)
    if isinstance(node, expr.Cast | expr.Unary):
        return _is_xor_of_bits(node.operand)
    if isinstance(node, expr.Index):
        return isinstance(node.target, expr.Var) and isinstance(node.index, expr.Value)
    return True
