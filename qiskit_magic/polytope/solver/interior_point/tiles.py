"""Vector code for the Cholesky factor, whose columns are stored in *strips* of three registers.

Four strips stay in twelve registers while a sum runs, which keeps the multipliers busy. The code is
LLVM's generic vector arithmetic: only the width of a register depends on the processor.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from ...simd import VECTOR_BYTES, Emitter, intrinsic, lower

_REGISTERS = 3
#: The size of a strip.
STRIP_BYTES = _REGISTERS * VECTOR_BYTES
#: The strips that :func:`subtract_block` updates at once.
BLOCK = 4

_INT = ir.IntType(64)
Strip = list[ir.Value]


class _Strips:
    """Writes the LLVM instructions of operations on strips of float32 or float64."""

    def __init__(self, builder: ir.IRBuilder, dtype: Any) -> None:
        self.builder, self.bits = builder, dtype.bitwidth
        self.height = 8 * STRIP_BYTES // self.bits
        number = ir.FloatType() if self.bits == 32 else ir.DoubleType()
        self.vector = ir.VectorType(number, self.height // _REGISTERS)

    def _addresses(self, data: ir.Value, at: ir.Value) -> Strip:
        first = self.builder.bitcast(self.builder.gep(data, [at]), self.vector.as_pointer())
        return [self.builder.gep(first, [_INT(i)]) for i in range(_REGISTERS)]

    def load(self, data: ir.Value, at: ir.Value) -> Strip:
        return [self.builder.load(address, align=4) for address in self._addresses(data, at)]

    def store(self, data: ir.Value, at: ir.Value, strip: Strip) -> None:
        for address, value in zip(self._addresses(data, at), strip, strict=True):
            self.builder.store(value, address, align=4)

    def splat(self, number: ir.Value) -> ir.Value:
        first = self.builder.insert_element(self.vector(None), number, _INT(0))
        mask = ir.VectorType(ir.IntType(32), self.vector.count)(None)
        return self.builder.shuffle_vector(first, first, mask)

    def minus_product(self, base: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.fsub(
            base, self.builder.fmul(left, right, flags=["contract"]), flags=["contract"]
        )

    def offset(self, at: ir.Value, count: ir.Value, stride: ir.Value | None = None) -> ir.Value:
        return self.builder.add(at, self.builder.mul(count, stride or _INT(self.height)))


def _subtraction(array: Any, width: int) -> tuple[Any, Callable[..., Any]]:
    def generate(emit: Emitter, *operands: ir.Value) -> None:
        out, at, strips, first, factors, start, stride, depth = operands
        builder, code = emit.builder, _Strips(emit.builder, array.dtype)
        targets = [code.offset(at, _INT(c)) for c in range(width)]
        sums = [
            [cgutils.alloca_once_value(builder, part) for part in code.load(out, target)]
            for target in targets
        ]
        with cgutils.for_range(builder, depth) as loop:
            strip = code.load(strips, code.offset(first, loop.index))
            row = builder.gep(factors, [code.offset(start, loop.index, stride)])
            for c, slots in enumerate(sums):
                factor = code.splat(builder.load(builder.gep(row, [_INT(c)])))
                for slot, part in zip(slots, strip, strict=True):
                    builder.store(code.minus_product(builder.load(slot), part, factor), slot)
        for target, slots in zip(targets, sums, strict=True):
            code.store(out, target, [builder.load(slot) for slot in slots])

    return lower(types.void, (array, types.int64) * 3 + (types.int64,) * 2, generate)


@intrinsic
def subtract_block(
    _: Any, out: Any, at: Any, strips: Any, first: Any, factors: Any, start: Any, step: Any, n: Any
) -> Any:
    """From strip c of ``out[at:]``, for c < BLOCK, subtract a sum over k < n.

    Term k is strip k of ``strips[first:]`` times ``factors[start + k * step + c]``.
    """
    return _subtraction(out, BLOCK)


@intrinsic
def subtract_strip(
    _: Any, out: Any, at: Any, strips: Any, first: Any, factors: Any, start: Any, step: Any, n: Any
) -> Any:
    """Do as :func:`subtract_block`, for c = 0 alone."""
    return _subtraction(out, 1)


@intrinsic
def scale_strip(_: Any, array: Any, at: Any, factor: Any) -> Any:
    """Multiply the strip at ``array[at]`` by a number."""

    def generate(emit: Emitter, data: ir.Value, index: ir.Value, number: ir.Value) -> None:
        code = _Strips(emit.builder, array.dtype)
        scaled = [emit.builder.fmul(part, code.splat(number)) for part in code.load(data, index)]
        code.store(data, index, scaled)

    return lower(types.void, (array, types.int64, array.dtype), generate)


@intrinsic
def dot_strips(_: Any, left: Any, left_at: Any, right: Any, right_at: Any) -> Any:
    """Return the scalar product of two strips."""

    def generate(emit: Emitter, *operands: ir.Value) -> ir.Value:
        builder, code = emit.builder, _Strips(emit.builder, left.dtype)
        products = map(builder.fmul, code.load(*operands[:2]), code.load(*operands[2:]))
        total = reduce(builder.fadd, products)
        while (half := total.type.count // 2) > 0:
            mask = ir.VectorType(ir.IntType(32), half)
            halves = (mask(list(range(start, start + half))) for start in (0, half))
            total = builder.fadd(*(builder.shuffle_vector(total, total, part) for part in halves))
        return builder.extract_element(total, _INT(0))

    return lower(left.dtype, (left, types.int64, right, types.int64), generate)


@intrinsic
def strip_height(_: Any, array: Any) -> Any:
    """Return the numbers in one strip of an array, as a constant."""
    return lower(types.int64, (array,), lambda e, _: _INT(_Strips(e.builder, array.dtype).height))
