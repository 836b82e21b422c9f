"""The Cholesky factorisation N = L L^T, in place, in a layout that needs no copying.

The lower triangle is cut into *panels* of h rows, where h numbers make one *strip* of three
registers. Panel i holds its columns 0 to (i + 1) h, one strip after another. A panel is factored
from those above it alone, so threads can work on consecutive panels at once, and no call takes
long: L[i, j] = (N[i, j] - sum_{k < j} L[i, k] L[j, k]) / L[j, j].

Four strips stay in twelve registers while a sum runs, which keeps the multipliers busy. The code is
LLVM's generic vector arithmetic: only the width of a register depends on the processor.

It is written by hand because whole solves on OpenBLAS's took 1.10 to 1.27 times as long.
"""

import itertools
import threading
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import register_jitable

from ...parallel.control import Control
from ...parallel.kernels import kernel
from ...parallel.threads import on_threads
from ...pauli.indexing import Floats
from ..simd import INT, VECTOR_BYTES, Emitter, intrinsic, lower

_REGISTERS = 3
#: The size of a strip.
STRIP_BYTES = _REGISTERS * VECTOR_BYTES
#: The strips that :func:`subtract_block` updates at once.
BLOCK = 4
#: The strips of two panels that stay in the first-level cache together.
_DEPTH = 12288 // STRIP_BYTES

Strip = list[ir.Value]


@register_jitable
def panel_start(panel: int, height: int) -> int:
    """Return where a panel begins. Entry (i, k) is ``k * height + i % height`` further on."""
    return height * height * (panel * (panel + 1) >> 1)


@kernel(error_model="numpy")
def eliminate(data: Floats, inverse: Floats, top: int, bottom: int, left: int, right: int) -> bool:
    """In panels ``top`` to ``bottom``, finish the squares of columns ``left`` to ``right``.

    ``inverse`` holds 1 / L[k, k]. Return whether every pivot was positive.
    """
    h = strip_height(data)
    for square in range(left, right):
        above, done = panel_start(square, h), square * h
        for k in range(0, done, _DEPTH):
            depth = min(_DEPTH, done - k)
            for panel in range(max(top, square), bottom):
                own = panel_start(panel, h)
                for c in range(0, h, BLOCK):
                    target, beside = own + (done + c) * h, above + k * h + c
                    subtract_block(data, target, data, own + k * h, data, beside, h, depth)
        corner = above + done * h
        for panel in range(max(top, square), bottom):
            own = panel_start(panel, h) + done * h
            for c in range(0, h, BLOCK):
                subtract_block(data, own + c * h, data, own, data, corner + c, h, c)
                for j in range(c, c + BLOCK):
                    column = own + j * h
                    subtract_strip(
                        data, column, data, own + c * h, data, corner + c * h + j, h, j - c
                    )
                    if panel == square:
                        if not data[column + j] > 0:
                            return False
                        inverse[done + j] = 1 / np.sqrt(data[column + j])
                        for i in range(j):
                            data[column + i] = 0
                    scale_strip(data, column, inverse[done + j])
    return True


@kernel
def substitute(data: Floats, inverse: Floats, right: Floats, out: Floats) -> None:
    """Write the solution of L L^T z = right to ``out``."""
    h = strip_height(data)
    z, rest = np.zeros_like(inverse), np.zeros_like(inverse)
    for i in range(len(right)):
        rest[i] = right[i]
    for done in range(0, len(z), h):
        own = panel_start(done // h, h)
        subtract_strip(rest, done, data, own, z, 0, 1, done)
        for k in range(done, done + h):
            z[k] = rest[k] * inverse[k]
            subtract_strip(rest, done, data, own + k * h, z, k, 1, 1)
    for done in range(len(z) - h, -1, -h):
        own = panel_start(done // h, h)
        for k in range(done + h - 1, done - 1, -1):
            z[k] *= inverse[k]
            for i in range(np.uint64(done), np.uint64(k)):
                z[i] -= data[np.uint64(own + k - done) + i * np.uint64(h)] * z[k]
        for i in range(np.uint64(done)):
            z[i] -= dot_strips(data, own + np.int64(i) * h, z, done)
    for i in range(len(out)):
        out[i] = z[i]


class Triangle:
    """The lower triangle of a symmetric matrix of float32 or float64, and then its factor.

    Attributes:
        data: The panels.
        rows: Where each row begins in ``data``. Its entry k is ``k * height`` further on.
        height: The rows in a panel.
        diagonal: Where the diagonal lies in ``data``, with that of the last panel's padding.
        inverse: 1 / L[k, k].
    """

    def __init__(self, size: int, dtype: type[np.floating]) -> None:
        self.height = height = STRIP_BYTES // np.dtype(dtype).itemsize
        self._panels = -(-size // height)
        length = panel_start(self._panels, height)
        raw = np.empty(length + 16, dtype=dtype)
        skip = -raw.ctypes.data % 64 // raw.itemsize
        self.data: np.ndarray = raw[skip : skip + length]
        padded = np.arange(self._panels * height)
        starts = panel_start(padded // height, height) + padded % height  # type: ignore[arg-type]
        self.rows = np.asarray(starts)[:size]
        self.diagonal = starts + padded * height
        self.inverse = np.empty(len(padded), dtype=dtype)

    def factor(self, diagonal: Floats, shift: float, threads: int, control: Control) -> bool:
        """Add to the diagonal, multiply it by 1 + shift, and factor.

        Returns:
            Whether the matrix was positive definite.
        """
        data, size = self.data, len(diagonal)
        data[self.diagonal[:size]] = (data[self.diagonal[:size]] + diagonal) * (1 + shift)
        data[self.diagonal[size:]] = 1
        if self._panels <= 32 and threads == 1:
            return eliminate(data, self.inverse, 0, self._panels, 0, self._panels)
        # Panels taken together share each read of those above them.
        batch = 2 if self._panels < 100 else 4
        tickets, changed = itertools.count(0, batch), threading.Condition()
        finished, failed = 0, False

        def one_batch(top: int, bottom: int) -> bool:
            left = 0
            while left < bottom:
                with changed:
                    while not failed and finished <= left < top:
                        changed.wait()
                control.check()
                right = bottom if finished == top else finished
                if failed or not eliminate(data, self.inverse, top, bottom, left, right):
                    return False
                left = right
            return True

        def work(_: int) -> None:
            nonlocal finished, failed
            intact = False
            try:
                while (top := next(tickets)) < self._panels:
                    bottom = min(self._panels, top + batch)
                    if not one_batch(top, bottom):
                        return
                    with changed:
                        finished = bottom
                        changed.notify_all()
                intact = True
            finally:
                # Whatever ended this thread early, the others must not wait for its panels.
                with changed:
                    failed = failed or not intact
                    changed.notify_all()

        on_threads(work, threads)
        return not failed

    def solve(self, right: Floats) -> Floats:
        """Return the solution z of L L^T z = right."""
        out = np.empty(len(right))
        substitute(self.data, self.inverse, right, out)
        return out


class _Strips:
    """Writes the LLVM instructions of operations on strips of float32 or float64."""

    def __init__(self, builder: ir.IRBuilder, dtype: Any) -> None:
        self.builder, self.bits = builder, dtype.bitwidth
        self.height = 8 * STRIP_BYTES // self.bits
        number = ir.FloatType() if self.bits == 32 else ir.DoubleType()
        self.vector = ir.VectorType(number, self.height // _REGISTERS)

    def _addresses(self, data: ir.Value, at: ir.Value) -> Strip:
        first = self.builder.bitcast(self.builder.gep(data, [at]), self.vector.as_pointer())
        return [self.builder.gep(first, [INT(i)]) for i in range(_REGISTERS)]

    def load(self, data: ir.Value, at: ir.Value) -> Strip:
        return [self.builder.load(address, align=4) for address in self._addresses(data, at)]

    def store(self, data: ir.Value, at: ir.Value, strip: Strip) -> None:
        for address, value in zip(self._addresses(data, at), strip, strict=True):
            self.builder.store(value, address, align=4)

    def splat(self, number: ir.Value) -> ir.Value:
        first = self.builder.insert_element(self.vector(None), number, INT(0))
        mask = ir.VectorType(ir.IntType(32), self.vector.count)(None)
        return self.builder.shuffle_vector(first, first, mask)

    def minus_product(self, base: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.fsub(
            base, self.builder.fmul(left, right, flags=["contract"]), flags=["contract"]
        )

    def offset(self, at: ir.Value, count: ir.Value, stride: ir.Value | None = None) -> ir.Value:
        return self.builder.add(at, self.builder.mul(count, stride or INT(self.height)))


def _subtraction(array: Any, width: int) -> tuple[Any, Callable[..., Any]]:
    def generate(emit: Emitter, *operands: ir.Value) -> None:
        out, at, strips, first, factors, start, stride, depth = operands
        builder, code = emit.builder, _Strips(emit.builder, array.dtype)
        targets = [code.offset(at, INT(c)) for c in range(width)]
        sums = [
            [cgutils.alloca_once_value(builder, part) for part in code.load(out, target)]
            for target in targets
        ]
        with cgutils.for_range(builder, depth) as loop:
            strip = code.load(strips, code.offset(first, loop.index))
            row = builder.gep(factors, [code.offset(start, loop.index, stride)])
            for c, slots in enumerate(sums):
                factor = code.splat(builder.load(builder.gep(row, [INT(c)])))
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
        return builder.extract_element(total, INT(0))

    return lower(left.dtype, (left, types.int64, right, types.int64), generate)


@intrinsic
def strip_height(_: Any, array: Any) -> Any:
    """Return the numbers in one strip of an array, as a constant."""
    return lower(types.int64, (array,), lambda e, _: INT(_Strips(e.builder, array.dtype).height))
