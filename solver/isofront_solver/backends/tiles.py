"""The innermost loops of narrow.py, as LLVM instructions that keep a tile's sums in registers.

A tile is given each C-contiguous array as a pair: the array, and a flat index to start from.
It checks no bound.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from isofront_solver.backends.vectors import VectorWriter

# A full tile's sums take three quarters of the vector registers, so that none spills.
_HAS_AVX512 = binding.get_host_cpu_features().get("avx512f")
LANES, _VECTORS, ROWS = (16, 4, 6) if _HAS_AVX512 else (8, 2, 3)
WIDTH = LANES * _VECTORS


def outer_products(plans: int) -> Any:
    """out[outs[plan]:][:WIDTH] += Σ left[i·plans + plan] · matrix[starts[i]:][:WIDTH], i < count.

    The rows of `ahead` from `ahead_starts` are fetched meanwhile.
    """

    def write(w: VectorWriter, *arguments: Any) -> None:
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

    def write(w: VectorWriter, *arguments: Any) -> None:
        left, lefts, matrix, starts, ahead_starts, out, count = arguments
        factors = [w.row(left, lefts, plan) for plan in range(plans)]
        rows = [w.row(matrix, starts, i) for i in range(ROWS)]
        upcoming = [w.row(matrix, ahead_starts, i) for i in range(2)]
        sums = [w.zeros(plans) for _ in rows]
        # One side stays in registers while the other streams past. Only the smaller leaves room.
        held, streamed, sums_of = factors, rows, sums
        if plans > ROWS:
            held, streamed, sums_of = rows, factors, list(map(list, zip(*sums, strict=True)))
        first, step = map(cgutils.intp_t, (0, LANES))
        with cgutils.for_range_slice(w.builder, first, count, step) as (column, _):
            for row in upcoming:
                w.prefetch(w.at(row, column))
            vectors = [w.load(w.at(each, column)) for each in held]
            for each, totals in zip(streamed, sums_of, strict=True):
                w.accumulate(totals, w.load(w.at(each, column)), vectors)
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
        write(VectorWriter(builder, LANES), *map(unpack, signature.args[0], arguments))
        return context.get_dummy_value()

    def declare(_typing_context: Any, arguments: Any) -> Any:
        return types.none(arguments), generate

    return intrinsic(declare)
