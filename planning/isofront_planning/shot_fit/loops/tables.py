"""Interpolates the tables of moving shots' dose rates. See `rates.py`.

`values` is [shot, (minutes, x, y, z)], `slots` has each shot's table, and `points` is [xyz, point].
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from isofront_planning.dose import TIMES_PER_ISOCENTRE
from isofront_planning.shot_fit.fit_arrays import BEND_MM
from isofront_planning.shot_fit.loops.options import ONE, ZERO, leaf, part
from isofront_solver.backends.simd import prefer_wide_vectors
from isofront_solver.backends.vectors import VectorWriter

#: Points are interpolated this many at a time, so that their scratch arrays stay in the cache.
_BLOCK = 256
#: Tables are summed this many nodes at a time, for the same reason.
_NODES_AT_ONCE = 4096


@leaf
def dose_of(
    tables: np.ndarray, slots: np.ndarray, values: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Sum the dose of all shots at each point."""
    prefer_wide_vectors()
    dose = np.zeros(points.shape[1], np.float32)
    cells, shares, paces = _scratch()
    corners = np.empty((4, 2 * _BLOCK), np.float32)
    u, v, w = shares[0], shares[1], shares[2]
    aa, bb, cc, dd = corners[0], corners[1], corners[2], corners[3]
    for shot in range(len(values)):
        table, minutes = tables[slots[shot]], np.float32(values[shot, 0])
        for start in range(0, len(dose), _BLOCK):
            count = _locate(points, start, values[shot, 1:], len(table), cells, shares, paces)
            _fetch_corners(table, cells, count, corners)
            own = dose[start:]
            for n in range(count):
                a, b = _edge(aa, w, n)[0], _edge(bb, w, n)[0]
                c, d = _edge(cc, w, n)[0], _edge(dd, w, n)[0]
                near, far = a + v[n] * (b - a), c + v[n] * (d - c)
                own[n] += minutes * (near + u[n] * (far - near))
    return dose


@leaf
def effects(
    tables: np.ndarray, slots: np.ndarray, values: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Compute how the dose at each point changes with each value, as [shot · value, point]."""
    prefer_wide_vectors()
    out = np.empty((values.size, points.shape[1]), np.float32)
    cells, shares, paces = _scratch()
    corners = np.empty((4, 2 * _BLOCK), np.float32)
    u, v, w, du, dv, dw = shares[0], shares[1], shares[2], paces[0], paces[1], paces[2]
    aa, bb, cc, dd = corners[0], corners[1], corners[2], corners[3]
    for shot in range(len(values)):
        table, minutes = tables[slots[shot]], np.float32(values[shot, 0])
        for start in range(0, points.shape[1], _BLOCK):
            count = _locate(points, start, values[shot, 1:], len(table), cells, shares, paces)
            _fetch_corners(table, cells, count, corners)
            rates, by_x = out[4 * shot, start:], out[4 * shot + 1, start:]
            by_y, by_z = out[4 * shot + 2, start:], out[4 * shot + 3, start:]
            # In one loop, there would be too many arrays for the compiler to prove them apart.
            for n in range(count):
                (a, da), (b, db) = _edge(aa, w, n), _edge(bb, w, n)
                (c, dc), (d, dz) = _edge(cc, w, n), _edge(dd, w, n)
                near, far = a + v[n] * (b - a), c + v[n] * (d - c)
                rates[n] = near + u[n] * (far - near)
                near, far = da + v[n] * (db - da), dc + v[n] * (dz - dc)
                by_z[n] = -minutes * (near + u[n] * (far - near)) * dw[n]
            for n in range(count):
                a, b = _edge(aa, w, n)[0], _edge(bb, w, n)[0]
                c, d = _edge(cc, w, n)[0], _edge(dd, w, n)[0]
                by_x[n] = minutes * (a - c + v[n] * (b - a - d + c)) * du[n]
                by_y[n] = minutes * (a - b + u[n] * (c - d - a + b)) * dv[n]
    return out


@leaf
def sector_rates(
    table: np.ndarray,
    strengths: np.ndarray,
    points: np.ndarray,
    positions: np.ndarray,
) -> np.ndarray:
    """Interpolate a table of [x, y, z, sector time] to [position, point, sector time]."""
    nodes = len(table)
    out = np.empty((len(positions), points.shape[1], TIMES_PER_ISOCENTRE), np.float32)
    cells, shares, paces = _scratch()
    for shot in range(len(positions)):
        for start in range(0, points.shape[1], _BLOCK):
            count = _locate(points, start, positions[shot], nodes, cells, shares, paces)
            for n in range(count):
                at = (shot * points.shape[1] + start + n) * TIMES_PER_ISOCENTRE
                place = shares[0, n], shares[1, n], shares[2, n]
                _blend_corners(table, nodes, np.int64(cells[n]), place, strengths, out, at)
    return out


@intrinsic
def _blend_corners(
    _: Any, table: Any, nodes: Any, cell: Any, place: Any, strengths: Any, out: Any, at: Any
) -> Any:
    """Interpolate all sector times of a cell at once, and store them from a flat index of `out`.

    The compiler would not vectorise so short a loop, which then takes three times as long.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        w = VectorWriter(builder, TIMES_PER_ISOCENTRE)
        table, strengths, out = (
            context.make_array(signature.args[k])(context, builder, values[k]).data
            for k in (0, 4, 5)
        )
        nodes, cell = values[1:3]
        corners = [cell]
        for stride in (builder.mul(nodes, nodes), nodes, nodes.type(1)):
            corners = [each for low in corners for each in (low, builder.add(low, stride))]
        size = nodes.type(TIMES_PER_ISOCENTRE)
        rates = [w.load(w.at(table, builder.mul(corner, size))) for corner in corners]
        for axis in (2, 1, 0):
            share = w.repeated(builder.extract_value(values[3], axis))
            rates = [w.between(*ends, share) for ends in zip(rates[::2], rates[1::2], strict=True)]
        w.store(w.at(out, values[6]), builder.fmul(w.load(strengths), rates[0]))
        return context.get_dummy_value()

    return types.none(table, nodes, cell, place, strengths, out, at), generate


@leaf
def sum_tables(
    tables: np.ndarray, used: np.ndarray, strengths: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the sum of some rows of [table, node], each times its strength."""
    prefer_wide_vectors()
    for start in range(0, len(out), _NODES_AT_ONCE):
        total = out[start : start + _NODES_AT_ONCE]
        for n in range(len(total)):
            total[n] = 0
        for index in used:
            one, strength = tables[index, start:], strengths[index]
            for n in range(len(total)):
                total[n] += strength * one[n]


@part
def _scratch() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Allocate the arrays that `_locate` fills in."""
    shape = 3, _BLOCK
    return np.empty(_BLOCK, np.uint32), np.empty(shape, np.float32), np.empty(shape, np.float32)


@part
def _locate(
    points: np.ndarray,
    start: int,
    position: np.ndarray,
    nodes: int,
    cells: np.ndarray,
    shares: np.ndarray,
    paces: np.ndarray,
) -> int:
    """Place a block of points in a table around a position, and return how many there are.

    It fills in each point's cell; and for each axis, the next node's share and the nodes per mm.
    """
    middle, half, last = (
        np.float32((nodes - 1) / 2),
        np.float32(nodes / 2),
        np.float32(nodes - 1.001),
    )
    for n in range(_BLOCK):
        cells[n] = 0
    for axis in range(3):
        along, centre = points[axis, start : start + _BLOCK], np.float32(position[axis])
        share, pace = shares[axis], paces[axis]
        for n in range(len(along)):
            offset = along[n] - centre
            inverse = ONE / np.sqrt(offset * offset + BEND_MM * BEND_MM)
            index = min(max(middle + half * offset * inverse, ZERO), last)
            below = np.int32(index)
            cells[n] = cells[n] * np.int32(nodes) + below
            share[n] = index - np.float32(below)
            pace[n] = half * BEND_MM * BEND_MM * inverse * inverse * inverse
    return len(along)


@part
def _fetch_corners(table: np.ndarray, cells: np.ndarray, count: int, corners: np.ndarray) -> None:
    """Copy both ends of four edges of each cell. In a loop of their own, cache misses overlap."""
    nodes, flat = len(table), table.reshape(table.size)
    aa, bb, cc, dd = corners[0], corners[1], corners[2], corners[3]
    one, row, plane = np.uint64(1), np.uint64(nodes), np.uint64(nodes * nodes)
    for n in range(count):
        at = np.uint64(cells[n])
        aa[2 * n], aa[2 * n + 1] = flat[at], flat[at + one]
        bb[2 * n], bb[2 * n + 1] = flat[at + row], flat[at + row + one]
        cc[2 * n], cc[2 * n + 1] = flat[at + plane], flat[at + plane + one]
        dd[2 * n], dd[2 * n + 1] = flat[at + plane + row], flat[at + plane + row + one]


@part
def _edge(pairs: np.ndarray, shares: np.ndarray, n: int) -> tuple[np.float32, np.float32]:
    """Interpolate along one edge of the nth point's cell. Return the value and the edge's rise."""
    rise = pairs[2 * n + 1] - pairs[2 * n]
    return pairs[2 * n] + shares[n] * rise, rise
