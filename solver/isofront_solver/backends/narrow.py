"""Products of a few plans with a large matrix, on one core.

BLAS repacks the large matrix on every call, which for a narrow batch costs more than the
arithmetic. These kernels read it in place and hold a tile of the result in vector registers.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from isofront_solver.backends.simd import prefer_wide_vectors

# A tile is _PLANS × _DEPTH vector accumulators: half of the registers, so that none spills.
_LANES, _DEPTH = (16, 4) if binding.get_host_cpu_features().get("avx512f") else (8, 2)
_PLANS = 4
_WIDTH = _LANES * _DEPTH
_ROW_BLOCK = 16
_COLUMN_BLOCK = 4096


class _Tile:
    """Writes the LLVM instructions of one tile. Rows past an array's end repeat its last one."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.vector = ir.VectorType(ir.FloatType(), _LANES)
        pairs = zip(signature.args[:3], arguments[:3], strict=True)
        self.left, self.matrix, self.out = (
            context.make_array(t)(context, builder, a) for t, a in pairs
        )
        self.plan, self.fixed, self.start, self.stop = arguments[3:]
        self.sums = {
            at: cgutils.alloca_once_value(builder, self.vector(None))
            for at in product(range(_PLANS), range(_DEPTH))
        }

    def plus(self, index: Any, offset: int) -> Any:
        return self.builder.add(index, index.type(offset))

    def row(self, array: Any, first: Any, offset: int) -> Any:
        rows, columns = cgutils.unpack_tuple(self.builder, array.shape)
        index, last = self.plus(first, offset), self.plus(rows, -1)
        index = self.builder.select(self.builder.icmp_signed("<", index, last), index, last)
        return self.builder.gep(array.data, [self.builder.mul(index, columns)])

    def address(self, row: Any, column: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(row, [column]), self.vector.as_pointer())

    def load(self, row: Any, column: Any) -> Any:
        return self.builder.load(self.address(row, column), align=4)

    def broadcast(self, row: Any, column: Any) -> Any:
        value = self.builder.load(self.builder.gep(row, [column]))
        first = self.builder.insert_element(self.vector(None), value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(
            first, first, ir.VectorType(ir.IntType(32), _LANES)(None)
        )

    def call(self, name: str, returns: Any, *arguments: Any, **flags: Any) -> Any:
        kind = ir.FunctionType(returns, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments, **flags)

    def prefetch(self, row: Any, column: Any) -> None:
        address = self.builder.bitcast(self.builder.gep(row, [column]), cgutils.voidptr_t)
        self.call("llvm.prefetch.p0", ir.VoidType(), address, *map(ir.IntType(32), (0, 2, 1)))

    def accumulate(self, lefts: list[Any], rights: list[Any]) -> None:
        for (p, d), total in self.sums.items():
            terms = lefts[p], rights[d], self.builder.load(total)
            self.builder.store(self.call(f"llvm.fmuladd.v{_LANES}f32", self.vector, *terms), total)

    def add_to(self, addresses: dict[Any, Any], finish: Callable[[Any], Any]) -> None:
        # All loads come before any store, so that a repeated row is added to only once.
        old = {at: self.builder.load(address, align=4) for at, address in addresses.items()}
        for at, address in addresses.items():
            total = self.builder.fadd(old[at], finish(self.builder.load(self.sums[at])))
            self.builder.store(total, address, align=4)


def _outer_products(tile: _Tile) -> None:
    """out[plans, fixed:fixed + _WIDTH] += left[plans, start:stop] @ matrix[start:stop, same]"""
    lefts = [tile.row(tile.left, tile.plan, p) for p in range(_PLANS)]
    columns = [tile.plus(tile.fixed, d * _LANES) for d in range(_DEPTH)]
    with cgutils.for_range(tile.builder, tile.stop, tile.start) as loop:
        row = tile.row(tile.matrix, loop.index, 0)
        # Successive plans fetch successive parts of the next tile.
        ahead = tile.builder.urem(
            tile.builder.mul(tile.plan, tile.plan.type(8)), tile.plan.type(_WIDTH)
        )
        for line in (0, 16):
            tile.prefetch(row, tile.builder.add(ahead, tile.plus(tile.fixed, _WIDTH + line)))
        tile.accumulate(
            [tile.broadcast(left, loop.index) for left in lefts],
            [tile.load(row, column) for column in columns],
        )
    addresses = {
        (p, d): tile.address(tile.row(tile.out, tile.plan, p), columns[d]) for p, d in tile.sums
    }
    tile.add_to(addresses, lambda vector: vector)


def _inner_products(tile: _Tile) -> None:
    """out[plans, fixed:fixed + _DEPTH] += left[plans, start:stop] @ matrix[same, start:stop]ᵀ"""
    builder = tile.builder
    lefts = [tile.row(tile.left, tile.plan, p) for p in range(_PLANS)]
    rows = [tile.row(tile.matrix, tile.fixed, d) for d in range(_DEPTH)]
    # Each group of plans fetches two of the next tile's rows.
    ahead = builder.add(
        tile.fixed, builder.urem(builder.lshr(tile.plan, tile.plan.type(1)), tile.plan.type(_DEPTH))
    )
    upcoming = [tile.row(tile.matrix, ahead, _DEPTH + d) for d in range(2)]
    with cgutils.for_range_slice(builder, tile.start, tile.stop, tile.start.type(_LANES)) as (k, _):
        for row in upcoming:
            tile.prefetch(row, k)
        tile.accumulate([tile.load(left, k) for left in lefts], [tile.load(row, k) for row in rows])
    addresses = {
        (p, d): builder.gep(tile.row(tile.out, tile.plan, p), [tile.plus(tile.fixed, d)])
        for p, d in tile.sums
    }
    reduce, real = f"llvm.vector.reduce.fadd.v{_LANES}f32", ir.FloatType()
    tile.add_to(addresses, lambda v: tile.call(reduce, real, real(-0.0), v, fastmath=("reassoc",)))


def _as_intrinsic(write: Callable[[_Tile], None]) -> Any:
    def declare(_: Any, left: Any, matrix: Any, out: Any, p: Any, f: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            write(_Tile(context, builder, signature, arguments))
            return context.get_dummy_value()

        return types.none(left, matrix, out, *[types.intp] * 4), generate

    return intrinsic(declare)


_outer_tile, _inner_tile = _as_intrinsic(_outer_products), _as_intrinsic(_inner_products)


@njit(cache=True, nogil=True, fastmath=True)
def multiply(left: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """out = left @ matrix, for C-contiguous float32 arrays."""
    prefer_wide_vectors()
    rows, columns = matrix.shape
    tiled = columns - columns % _WIDTH
    out.fill(0)
    for start in range(0, rows, _ROW_BLOCK):
        stop = min(start + _ROW_BLOCK, rows)
        for column in range(0, tiled, _WIDTH):
            for plan in range(0, len(left), _PLANS):
                _outer_tile(left, matrix, out, plan, column, start, stop)
        for plan in range(len(left) if tiled < columns else 0):
            rest = out[plan, tiled:]
            for row in range(start, stop):
                factor, values = left[plan, row], matrix[row, tiled:]
                for i in range(len(rest)):
                    rest[i] += factor * values[i]


@njit(cache=True, nogil=True, fastmath=True)
def multiply_transposed(left: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """out = left @ matrixᵀ, for C-contiguous float32 arrays."""
    prefer_wide_vectors()
    rows, columns = matrix.shape
    tiled_rows, tiled = rows - rows % _DEPTH, columns - columns % _LANES
    out.fill(0)
    for start in range(0, tiled, _COLUMN_BLOCK):
        stop = min(start + _COLUMN_BLOCK, tiled)
        for row in range(0, tiled_rows, _DEPTH):
            for plan in range(0, len(left), _PLANS):
                _inner_tile(left, matrix, out, plan, row, start, stop)
    for row in range(0 if tiled < columns else tiled_rows, rows):
        values = matrix[row, tiled if row < tiled_rows else 0 :]
        for plan in range(len(left)):
            factors, total = left[plan, columns - len(values) :], np.float32(0)
            for i in range(len(values)):
                total += factors[i] * values[i]
            out[plan, row] += total
