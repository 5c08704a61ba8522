"""Products of a few plans with a large matrix, on one core.

BLAS repacks the large matrix on every call, which for a narrow batch costs more than the
arithmetic. These kernels read it in place, in blocks that stay in the cache for all the plans.
All arrays are C-contiguous float32.
"""

import numpy as np

from isofront_solver.backends.simd import cached_njit, prefer_wide_vectors
from isofront_solver.backends.tiles import LANES, ROWS, WIDTH, inner_products, outer_products

_outer_6, _outer_4, _outer_2 = map(outer_products, (6, 4, 2))
_inner_4, _inner_2 = map(inner_products, (4, 2))
#: The plans' values for this many columns fit in the second-level cache.
_BLOCK = 2048
#: A tile's values for this many fit in the first-level cache.
_CHUNK = 512
#: A tile sums this many rows before it stores, which keeps their streams in the cache.
_ROW_BLOCK = 32
#: How many columns ahead of the arithmetic the matrix is fetched.
_LEAD = 128

_kernel = cached_njit(fastmath=True)
#: Allocates nothing, so it can do without Numba's reference counts, which are atomic and slow.
_loops = cached_njit(_nrt=False)


@_kernel
def add_product(
    left: np.ndarray, matrix: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """Add left @ matrix to some columns of `out`. A row that every plan has zero of is not read."""
    prefer_wide_vectors()
    plans, columns = out.shape
    rows = _nonzero_columns(left)
    starts = _row_starts(rows, columns)
    outs = _row_starts(np.arange(plans), columns)
    tiled = stop - (stop - start) % WIDTH
    _outer_tiles(_in_groups_of_six(left, rows), matrix, starts, out, outs, len(rows), start, tiled)
    for row in rows[: len(rows) if tiled < stop else 0]:
        for plan in range(plans):
            factor = left[plan, row]
            for column in range(np.uint64(tiled), np.uint64(stop)):
                out[plan, column] += factor * matrix[row, column]


@_kernel
def multiply_transposed(left: np.ndarray, matrix: np.ndarray, out: np.ndarray, first: int) -> None:
    """Put left @ matrixᵀ in `out`, from its `first` column. Runs of zeros in `left` are skipped."""
    plans, columns = left.shape
    rows = len(matrix)
    starts = _row_starts(np.arange(rows), columns)
    lefts = _row_starts(np.arange(plans), columns)
    tiled = columns - columns % LANES
    sums = np.zeros((-(-rows // ROWS), -(-plans // 4), 2 * LANES), np.float32)
    is_used = np.zeros(-(-columns // _CHUNK), np.bool_)
    for chunk in range(len(is_used)):
        is_used[chunk] = _has_nonzero(left, chunk * _CHUNK, min((chunk + 1) * _CHUNK, columns))
    _inner_tiles(left, lefts, matrix, starts, sums, is_used, tiled)
    for tile in range(len(sums)):
        for plan in range(plans):
            size = 4 if plans - plan // 4 * 4 > 2 else 2
            for i in range(min(ROWS, rows - tile * ROWS)):
                out[plan, first + tile * ROWS + i] = sums[tile, plan // 4, i * size + plan % 4]
    for column in range(tiled, columns):
        for row in range(rows):
            for plan in range(plans):
                out[plan, first + row] += left[plan, column] * matrix[row, column]


@_loops
def _outer_tiles(
    factors: np.ndarray,
    matrix: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
    outs: np.ndarray,
    rows: int,
    start: int,
    end: int,
) -> None:
    prefer_wide_vectors()
    plans = len(out) + len(out) % 2
    # Where memory is the limit, fewer streams at a time read it faster.
    height = _ROW_BLOCK if plans > 12 else _ROW_BLOCK // 2
    for first in range(start, end, _BLOCK):
        stop = min(first + _BLOCK, end)
        for row in range(0, rows, height):
            for column in range(first, stop, WIDTH):
                wraps = column + _LEAD >= stop
                for plan in range(0, plans, 6):
                    size = min(plans - plan, 6)
                    tile = (
                        (factors, plan * rows + row * size),
                        (matrix, column),
                        (starts, row),
                        (matrix, column + _LEAD - wraps * (stop - first) + plan // 6 % 2 * 16),
                        (starts, row + wraps * height),
                        (out, column),
                        (outs, plan),
                        min(height, rows - row),
                    )
                    if size == 6:
                        _outer_6(tile)
                    elif size == 4:
                        _outer_4(tile)
                    else:
                        _outer_2(tile)


@_loops
def _inner_tiles(
    left: np.ndarray,
    lefts: np.ndarray,
    matrix: np.ndarray,
    starts: np.ndarray,
    sums: np.ndarray,
    is_used: np.ndarray,
    columns: int,
) -> None:
    prefer_wide_vectors()
    row_tiles, groups, size = sums.shape
    for first in range(0, columns, _BLOCK):
        stop = min(first + _BLOCK, columns)
        for index in range(row_tiles):
            for column in range(first, stop, _CHUNK):
                for group in range(groups * is_used[column // _CHUNK]):
                    tile = (
                        (left, column),
                        (lefts, 4 * group),
                        (matrix, column),
                        (starts, index * ROWS),
                        (starts, (index + 1) * ROWS + 2 * group % ROWS),
                        (sums, (index * groups + group) * size),
                        min(_CHUNK, stop - column),
                    )
                    if len(left) - 4 * group > 2:
                        _inner_4(tile)
                    else:
                        _inner_2(tile)


@_loops
def _has_nonzero(left: np.ndarray, start: int, stop: int) -> bool:
    for plan in range(len(left)):
        for column in range(start, stop):
            if left[plan, column] != 0:
                return True
    return False


@_kernel
def _nonzero_columns(left: np.ndarray) -> np.ndarray:
    used = np.zeros(left.shape[1], np.bool_)
    for plan in range(len(left)):
        for i in range(len(used)):
            used[i] |= left[plan, i] != 0
    found = np.empty(len(used), np.intp)
    count = 0
    for i in range(len(used)):
        found[count] = i
        count += used[i]
    return found[:count]


@_kernel
def _row_starts(rows: np.ndarray, columns: int) -> np.ndarray:
    """Flat indices, and then the first row's again, for tiles and fetches that pass the end."""
    starts = np.zeros(len(rows) + 2 * _ROW_BLOCK, np.intp)
    for i, row in enumerate(rows):  # Numba takes seconds to compile an assignment to a slice.
        starts[i] = row * columns
    return starts


@_kernel
def _in_groups_of_six(left: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """left[:, rows] as [group][row][plan], with the last group padded to an even size."""
    even = len(left) + len(left) % 2
    packed = np.zeros(even * len(rows), np.float32)
    for plan in range(len(left)):
        first = plan - plan % 6
        size = min(even - first, 6)
        at = first * len(rows) + plan % 6
        for i, row in enumerate(rows):
            packed[at + i * size] = left[plan, row]
    return packed
