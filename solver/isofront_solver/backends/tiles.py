"""The innermost loops of narrow.py, as LLVM instructions that keep a tile's sums in registers.

A tile is given each C-contiguous array as a pair: the array, and a flat index to start from.
It checks no bound.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# A full tile's sums take three quarters of the vector registers, so that none spills.
_HAS_AVX512 = binding.get_host_cpu_features().get("avx512f")
LANES, _VECTORS, ROWS = (16, 4, 6) if _HAS_AVX512 else (8, 2, 3)
WIDTH = LANES * _VECTORS
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _Writer:
    """Writes vector operations on pointers to float."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def at(self, pointer: Any, offset: Any) -> Any:
        step = cgutils.intp_t(offset) if isinstance(offset, int) else offset
        return self.builder.gep(pointer, [step])

    def row(self, matrix: Any, starts: Any, index: Any) -> Any:
        return self.at(matrix, self.builder.load(self.at(starts, index)))

    def load(self, pointer: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def add_to(self, pointer: Any, vector: Any) -> None:
        total = self.builder.fadd(self.load(pointer), vector)
        self.builder.store(total, self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def broadcast(self, pointer: Any) -> Any:
        first = self.builder.insert_element(_VECTOR(None), self.builder.load(pointer), _INDEX(0))
        return self._shuffle(first, first, [0] * LANES)

    def prefetch(self, pointer: Any) -> None:
        address = self.builder.bitcast(pointer, cgutils.voidptr_t)
        self._call("llvm.prefetch.p0", ir.VoidType(), address, *map(_INDEX, (0, 2, 1)))

    def zeros(self, count: int) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, _VECTOR(None)) for _ in range(count)]

    def accumulate(self, sums: list[Any], factor: Any, vectors: list[Any]) -> None:
        for total, vector in zip(sums, vectors, strict=True):
            terms = factor, vector, self.builder.load(total)
            self.builder.store(self._call(f"llvm.fmuladd.v{LANES}f32", _VECTOR, *terms), total)

    def lane_sums(self, vectors: list[Any]) -> list[Any]:
        """The sum of each vector's lanes, side by side in fewer vectors."""
        even, odd = (list(range(first, 2 * LANES, 2)) for first in (0, 1))
        for _ in range(LANES.bit_length() - 1):
            pairs = zip(vectors[::2], [*vectors[1::2], _VECTOR(None)], strict=False)
            vectors = [
                self.builder.fadd(self._shuffle(*pair, even), self._shuffle(*pair, odd))
                for pair in pairs
            ]
        return vectors

    def _shuffle(self, first: Any, second: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(_INDEX, LANES)(lanes))

    def _call(self, name: str, returns: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)


def outer_products(plans: int) -> Any:
    """out[outs[plan]:][:WIDTH] += Σ left[i·plans + plan] · matrix[starts[i]:][:WIDTH], i < count.

    The rows of `ahead` from `ahead_starts` are fetched meanwhile.
    """

    def write(w: _Writer, *arguments: Any) -> None:
        left, matrix, starts, ahead, ahead_starts, out, outs, count = arguments
        sums = [w.zeros(_VECTORS) for _ in range(plans)]
        with cgutils.for_range(w.builder, count) as loop:
            upcoming = w.row(ahead, ahead_starts, loop.index)
            for offset in range(0, WIDTH, 32):
                w.prefetch(w.at(upcoming, offset))
            row = w.row(matrix, starts, loop.index)
            vectors = [w.load(w.at(row, i * LANES)) for i in range(_VECTORS)]
            factors = w.at(left, w.builder.mul(loop.index, cgutils.intp_t(plans)))
            for plan in range(plans):
                w.accumulate(sums[plan], w.broadcast(w.at(factors, plan)), vectors)
        for plan in range(plans):
            row = w.row(out, outs, plan)
            for i, total in enumerate(sums[plan]):
                w.add_to(w.at(row, i * LANES), w.builder.load(total))

    return _as_intrinsic(write)


def inner_products(plans: int) -> Any:
    """out[i·plans + plan] += left[lefts[plan]:][:count] · matrix[starts[i]:][:count], i < ROWS.

    `count` is a multiple of LANES. Two rows from `ahead_starts` are fetched meanwhile.
    """

    def write(w: _Writer, *arguments: Any) -> None:
        left, lefts, matrix, starts, ahead_starts, out, count = arguments
        factors = [w.row(left, lefts, plan) for plan in range(plans)]
        rows = [w.row(matrix, starts, i) for i in range(ROWS)]
        upcoming = [w.row(matrix, ahead_starts, i) for i in range(2)]
        sums = [w.zeros(plans) for _ in rows]
        first, step = map(cgutils.intp_t, (0, LANES))
        with cgutils.for_range_slice(w.builder, first, count, step) as (column, _):
            for row in upcoming:
                w.prefetch(w.at(row, column))
            vectors = [w.load(w.at(factor, column)) for factor in factors]
            for row, totals in zip(rows, sums, strict=True):
                w.accumulate(totals, w.load(w.at(row, column)), vectors)
        for i, vector in enumerate(w.lane_sums([w.builder.load(s) for row in sums for s in row])):
            w.add_to(w.at(out, i * LANES), vector)

    return _as_intrinsic(write)


def _as_intrinsic(write: Callable[..., None]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def unpack(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Integer):
                return value
            array, index = cgutils.unpack_tuple(builder, value)
            return builder.gep(context.make_array(kind[0])(context, builder, array).data, [index])

        arguments = cgutils.unpack_tuple(builder, values[0])
        write(_Writer(builder), *map(unpack, signature.args[0], arguments))
        return context.get_dummy_value()

    def declare(_typing_context: Any, arguments: Any) -> Any:
        return types.none(arguments), generate

    return intrinsic(declare)
