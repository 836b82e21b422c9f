"""Eight float64 numbers that numba treats as one value.

The type is LLVM's ``<8 x double>``. LLVM lowers it to whatever the processor has: one AVX-512
register, two of AVX2, or four of SSE2 or NEON. No instruction set is named here.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, register_model

#: Type checkers would take the typing context for an argument of the call.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


class Emitter:
    """Writes the LLVM instructions of one operation on lanes."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def _call(self, name: str, *operands: ir.Value) -> ir.Value:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"{name}.v8f64")
        return self.builder.call(function, operands)

    def _address(self, data: ir.Value, row: ir.Value) -> ir.Value:
        return self.builder.gep(self.builder.bitcast(data, _VECTOR.as_pointer()), [row])

    def load(self, data: ir.Value, row: ir.Value) -> ir.Value:
        """Read one row of an array with eight columns."""
        return self.builder.load(self._address(data, row), align=8)

    def store(self, data: ir.Value, row: ir.Value, value: ir.Value) -> None:
        """Write one row of an array with eight columns."""
        self.builder.store(value, self._address(data, row), align=8)

    def splat(self, number: ir.Value) -> ir.Value:
        """Repeat a number in every lane."""
        first = self.builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    def add(self, left: ir.Value, right: ir.Value) -> ir.Value:
        """Add lane by lane."""
        return self.builder.fadd(left, right)

    def subtract(self, left: ir.Value, right: ir.Value) -> ir.Value:
        """Subtract lane by lane."""
        return self.builder.fsub(left, right)

    def add_product(self, base: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
        """Compute ``base + left * right``."""
        return self._call("llvm.fmuladd", left, right, base)

    def subtract_product(self, base: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
        """Compute ``base - left * right``."""
        return self.add_product(base, self.builder.fneg(left), right)

    def magnitude(self, value: ir.Value) -> ir.Value:
        """Take absolute values."""
        return self._call("llvm.fabs", value)

    def larger(self, left: ir.Value, right: ir.Value) -> ir.Value:
        """Take the larger in each lane. Neither may be NaN."""
        return self.builder.select(self.builder.fcmp_ordered(">", left, right), left, right)

    def exceeds(self, value: ir.Value, number: ir.Value) -> ir.Value:
        """Tell whether any lane is above a number."""
        above = self.builder.fcmp_ordered(">", value, self.splat(number))
        bits = self.builder.bitcast(above, ir.IntType(WIDTH))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))


def lower(result: Any, operands: tuple[Any, ...], emit: Callable[..., Any]) -> tuple[Any, Any]:
    """Return an intrinsic's signature and code. ``emit`` sees each array as its data pointer."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        unpacked = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(Emitter(builder), *unpacked)

    return result(*operands), generate


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Read one row of a C-contiguous array with eight columns."""
    return lower(lanes, (array, types.int64), Emitter.load)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write one row of a C-contiguous array with eight columns."""
    return lower(types.void, (array, types.int64, lanes), Emitter.store)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Repeat a number in every lane."""
    return lower(lanes, (types.float64,), Emitter.splat)


@intrinsic
def add(_: Any, left: Any, right: Any) -> Any:
    """Add lane by lane."""
    return lower(lanes, (lanes, lanes), Emitter.add)


@intrinsic
def add_product(_: Any, base: Any, left: Any, right: Any) -> Any:
    """Compute ``base + left * right``."""
    return lower(lanes, (lanes, lanes, lanes), Emitter.add_product)


@intrinsic
def subtract_product(_: Any, base: Any, left: Any, right: Any) -> Any:
    """Compute ``base - left * right``."""
    return lower(lanes, (lanes, lanes, lanes), Emitter.subtract_product)


@intrinsic
def larger_magnitude(_: Any, peak: Any, value: Any) -> Any:
    """Compute ``max(peak, |value|)``."""
    return lower(lanes, (lanes, lanes), lambda e, p, v: e.larger(p, e.magnitude(v)))


@intrinsic
def exceeds(_: Any, value: Any, number: Any) -> Any:
    """Tell whether any lane is above a number."""
    return lower(types.boolean, (lanes, types.float64), Emitter.exceeds)


@intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """Return ``counter[0]`` and raise it by one, as one step that no other thread can split."""

    def emit(emitter: Emitter, data: ir.Value) -> ir.Value:
        return emitter.builder.atomic_rmw("add", data, ir.IntType(64)(1), "monotonic")

    return lower(types.int64, (counter,), emit)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an element of a one-dimensional array to be brought into the cache."""

    def emit(emitter: Emitter, data: ir.Value, offset: ir.Value) -> None:
        builder, word = emitter.builder, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])

    return lower(types.void, (array, types.int64), emit)
