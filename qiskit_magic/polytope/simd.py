"""Several numbers that numba treats as one value: the *lanes* of a vector.

An array with two axes holds one vector in each row. With AVX-512 that is 64 bytes: 32 lanes of
int16, 16 of int32 or 8 of float64. Elsewhere it is half as much, which LLVM lowers to one register
of AVX2, or two of SSE2 or NEON. An array with one axis holds vectors of one lane, so the same code
also runs on plain numbers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending
from numba.core import cgutils, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import models, register_model
from numpy.typing import DTypeLike, NDArray

#: Type checkers would take the typing context for an argument of the call.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

_CHOSEN = getattr(config, "CPU_FEATURES", None)
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
#: The size of a vector. A longer one would leave too few registers for the unrolled code.
VECTOR_BYTES = 64 if "+avx512bw" in _FEATURES else 32
INT = ir.IntType(64)


def zero_vectors(rows: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return an array of vectors, none of which straddles two cache lines."""
    raw = np.zeros(VECTOR_BYTES * (rows + 1), np.uint8)
    skip = -raw.ctypes.data % VECTOR_BYTES
    return raw[skip : skip + VECTOR_BYTES * rows].view(dtype).reshape(rows, -1)


class _Lanes(types.Type):
    """The numba type of the vectors in an array."""

    def __init__(self, array: Any) -> None:
        self.dtype = array.dtype
        self.width = 8 * VECTOR_BYTES // array.dtype.bitwidth if array.ndim == 2 else 1
        super().__init__(name=f"Lanes({self.width} x {self.dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        number = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, lanes.width))


def _is_whole(vector: ir.Value) -> bool:
    return isinstance(vector.type.element, ir.IntType)


class Emitter:
    """Writes the LLVM instructions of operations on vectors. No lane may be NaN or overflow."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def _address(self, data: ir.Value, row: ir.Value, array: Any) -> ir.Value:
        vector = ir.VectorType(data.type.pointee, _Lanes(array).width)
        return self.builder.gep(self.builder.bitcast(data, vector.as_pointer()), [row])

    def load(self, data: ir.Value, row: ir.Value, array: Any) -> ir.Value:
        """Read one vector, given the data and the numba type of an array."""
        return self.builder.load(self._address(data, row, array), align=array.dtype.bitwidth // 8)

    def store(self, data: ir.Value, row: ir.Value, value: ir.Value, array: Any) -> None:
        """Write one vector, given the data and the numba type of an array."""
        self.builder.store(value, self._address(data, row, array), align=array.dtype.bitwidth // 8)

    def add(self, left: ir.Value, right: ir.Value) -> ir.Value:
        """Add lane by lane."""
        return (self.builder.add if _is_whole(left) else self.builder.fadd)(left, right)

    def subtract(self, left: ir.Value, right: ir.Value) -> ir.Value:
        """Subtract lane by lane."""
        return (self.builder.sub if _is_whole(left) else self.builder.fsub)(left, right)

    def multiply(self, left: ir.Value, right: ir.Value) -> ir.Value:
        """Multiply lane by lane."""
        return (self.builder.mul if _is_whole(left) else self.builder.fmul)(left, right)

    def _above(self, left: ir.Value, right: ir.Value) -> ir.Value:
        compare = self.builder.icmp_signed if _is_whole(left) else self.builder.fcmp_ordered
        return compare(">", left, right)

    def larger(self, left: ir.Value, right: ir.Value) -> ir.Value:
        """Take the larger in each lane."""
        return self.builder.select(self._above(left, right), left, right)

    def magnitude(self, value: ir.Value) -> ir.Value:
        """Take absolute values."""
        if _is_whole(value):
            return self.larger(value, self.builder.sub(value.type(None), value))
        signature, name = ir.FunctionType(value.type, [value.type]), f"v{value.type.count}f64"
        fabs = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.fabs.{name}")
        return self.builder.call(fabs, [value])

    def lanes_above(self, left: ir.Value, right: ir.Value) -> ir.Value:
        """Return an integer with a bit for each lane in which ``left`` is the larger."""
        bits = self.builder.bitcast(self._above(left, right), ir.IntType(left.type.count))
        return self.builder.zext(bits, INT)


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
    """Read one vector of a C-contiguous array."""
    return lower(_Lanes(array), (array, types.int64), lambda e, *where: e.load(*where, array))


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write one vector of a C-contiguous array."""
    return lower(types.void, (array, types.int64, value), lambda e, *what: e.store(*what, array))


@intrinsic
def collect(_: Any, array: Any, column: Any) -> Any:
    """Return a vector like those of ``array``, with the first numbers of a strided ``column``."""
    lanes = _Lanes(array)

    def generate(context: Any, builder: ir.IRBuilder, _: Any, values: Any) -> ir.Value:
        view = context.make_array(column)(context, builder, values[1])
        stride = builder.extract_value(view.strides, 0)
        vector = context.get_value_type(lanes)(ir.Undefined)
        for lane in range(lanes.width):
            address = cgutils.pointer_add(builder, view.data, builder.mul(stride, INT(lane)))
            vector = builder.insert_element(vector, builder.load(address), INT(lane))
        return vector

    return lanes(array, column), generate


@intrinsic
def add(_: Any, left: Any, right: Any) -> Any:
    """Add lane by lane."""
    return lower(left, (left, right), Emitter.add)


@intrinsic
def subtract(_: Any, left: Any, right: Any) -> Any:
    """Subtract lane by lane."""
    return lower(left, (left, right), Emitter.subtract)


@intrinsic
def multiply(_: Any, left: Any, right: Any) -> Any:
    """Multiply lane by lane."""
    return lower(left, (left, right), Emitter.multiply)


@intrinsic
def larger_magnitude(_: Any, peak: Any, value: Any) -> Any:
    """Compute ``max(peak, |value|)``."""
    return lower(peak, (peak, value), lambda e, p, v: e.larger(p, e.magnitude(v)))


@intrinsic
def lanes_above(_: Any, left: Any, right: Any) -> Any:
    """Return an integer with a bit for each lane in which ``left`` is the larger."""
    return lower(types.int64, (left, right), Emitter.lanes_above)


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """Return the position of the lowest set bit of a mask that is not zero."""
    return lower(types.int64, (types.int64,), lambda e, m: e.builder.cttz(m, cgutils.true_bit))


@intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """Return ``counter[0]`` and raise it by one, as one step that no other thread can split."""

    def emit(emitter: Emitter, data: ir.Value) -> ir.Value:
        return emitter.builder.atomic_rmw("add", data, INT(1), "monotonic")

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
