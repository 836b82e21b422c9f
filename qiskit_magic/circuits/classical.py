"""A circuit's bits and variables as positions in one integer, and its expressions as functions."""

import operator
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from ..errors import InputError, Remedy
from ..pauli import strings as st
from .steps import Expression, Parity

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

    def stored(self, store: Any, clbits: Mapping[Clbit, int]) -> list[Parity] | None:
        """Return the parity that a ``store`` gives each bit of its target, if all get one."""
        try:
            if len(self.positions(store.lvalue, clbits)) > 1:
                return self.parities(store.rvalue, clbits)
            parity = self.parity(store.rvalue, clbits)
        except InputError:  # A device may run what cannot be compiled here.
            return None
        return parity and [parity]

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
        parities = self.parities(node, clbits)
        if parities is not None:
            reads = reduce(operator.or_, (mask for mask, _ in parities), 0)
            return partial(_evaluated, parities), reads
        if isinstance(node, tuple):
            read, mask = self.compile(node[0], clbits)
            return lambda memory: int(read(memory) == node[1]), mask
        full = (1 << _width(node)) - 1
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

    def parities(self, root: Any, clbits: Mapping[Clbit, int]) -> list[Parity] | None:
        """Write each bit of an expression as a parity, if it is built from XOR and NOT alone.

        A detector may be a chain of hundreds of XORs, so this does not recurse.
        """
        values: list[list[Parity]] = []
        pending = [(root, -1)]
        while pending:
            node, count = pending.pop()
            if count >= 0:
                combined = _combined(node, *(values.pop() for _ in range(count)))
                if combined is None:
                    return None
                values.append(combined)
            elif isinstance(node, Clbit | ClassicalRegister | expr.Var):
                values.append([(1 << place, 0) for place in self.positions(node, clbits)])
            else:
                operands = _linear_operands(node)
                if operands is None:
                    return None
                pending += [(node, len(operands)), *((operand, -1) for operand in operands)]
        return values[0]

    def parity(self, node: Any, clbits: Mapping[Clbit, int]) -> Parity | None:
        """Write a condition or a bit's value as a parity, if it is one."""
        if parities := self.parities(node, clbits):
            return parities[0]
        holds, reads = self.compile(node, clbits)
        constant, places = int(bool(holds(0))), list(st.bits(reads))
        mask = sum(1 << place for place in places if bool(holds(1 << place)) != constant)
        if len(places) > _TABLE_BITS:
            return None
        for row in range(1 << len(places)):
            bits = sum((row >> i & 1) << place for i, place in enumerate(places))
            if bool(holds(bits)) != ((bits & mask).bit_count() ^ constant) & 1:
                return None
        return mask, constant


def _evaluated(parities: list[Parity], memory: int) -> int:
    values = (((memory & mask).bit_count() ^ constant) & 1 for mask, constant in parities)
    return sum(value << position for position, value in enumerate(values))


def _linear_operands(node: Any) -> list[Any] | None:
    """Return the operands of an operation that may keep parities, and ``None`` for any other."""
    if not isinstance(node, expr.Expr) or node.type.kind not in (types.Bool, types.Uint):
        return None
    if isinstance(node, expr.Value):
        return []
    if isinstance(node, expr.Cast):
        return [node.operand]
    if isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
        return [node.operand]
    if isinstance(node, expr.Binary) and node.op.name in ("BIT_XOR", "EQUAL", "NOT_EQUAL"):
        return [node.left, node.right]
    if isinstance(node, expr.Index) and isinstance(node.index, expr.Value):
        return [node.target]
    return None


def _combined(node: Any, *operands: list[Parity]) -> list[Parity] | None:
    """Apply such an operation. A comparison or a truth value of several bits is no parity."""
    width = _width(node)
    if isinstance(node, expr.Value):
        return [(0, int(node.value) >> position & 1) for position in range(width)]
    first = operands[0]
    if isinstance(node, expr.Index):
        return first[node.index.value : node.index.value + 1] or [(0, 0)]
    if node.type.kind is types.Bool and len(first) > 1:
        return None
    if isinstance(node, expr.Cast):
        return (first + [(0, 0)] * width)[:width]
    if isinstance(node, expr.Unary):
        return [(mask, constant ^ 1) for mask, constant in first]
    is_negated = node.op.name == "EQUAL"
    return [(a ^ b, c ^ d ^ is_negated) for (a, c), (b, d) in zip(*operands, strict=True)]
