"""The inner loops of the search, compiled. `surrogate.py` and `rates.py` say what they compute."""

import numpy as np
from numba import njit

from isofront_solver.backends.simd import cached_njit

#: The kinds of measure, as `surrogate.Kind` numbers them.
_VOLUME, _DEFICIT, _MEAN = 0, 1, 2
#: Brings a quantile within a part in 10⁴ of its range, which one Newton step then finishes.
_BISECTIONS = 14
#: Coordinate ascent on a few dozen multipliers has converged long before this.
_SWEEPS = 200
_FAST = {"contract", "nnan", "ninf", "nsz", "reassoc", "arcp"}
_compiled = cached_njit(fastmath=_FAST, error_model="numpy")
_inlined = njit(inline="always", fastmath=_FAST, error_model="numpy")
_ONE, _HALF, _QUARTER, _THREE_QUARTERS = (np.float32(each) for each in (1, 0.5, 0.25, 0.75))


@_inlined
def _step(x: np.float32) -> tuple[np.float32, np.float32]:
    """A step from 0 at −1 to 1 at +1 that is smooth between them, and its slope."""
    x = min(max(x, -_ONE), _ONE)
    return _HALF + x * (_THREE_QUARTERS - _QUARTER * x * x), _THREE_QUARTERS * (_ONE - x * x)


@_inlined
def _quantile(
    doses: np.ndarray, weights: np.ndarray, share: float, width: float, slopes: np.ndarray
) -> float:
    """The dose that a share of the weights exceeds. It fills in its slope by each dose."""
    wanted = share * weights.sum()
    low, high = doses.min() * (1 - width), doses.max() * (1 + width) + 1e-6
    level, above, density = high, np.float32(0), 0.0
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        centre, sharpness = np.float32(level), np.float32(1 / (width * level))
        above = np.float32(0)
        for n in range(len(doses)):
            above += weights[n] * _step((doses[n] - centre) * sharpness)[0]
        low, high = (level, high) if above > wanted else (low, level)
    for n in range(len(doses)):
        slopes[n] = weights[n] * _step(np.float32((doses[n] - level) / (width * level)))[1]
        density += slopes[n]
    if density == 0:
        slopes[np.abs(doses - level).argmin()] = 1
        return level
    slopes /= density
    return min(max(level + (above - wanted) * width * level / density, low), high)


@_compiled
def measure(
    dose: np.ndarray,
    starts: np.ndarray,
    kinds: np.ndarray,
    shares: np.ndarray,
    point: np.ndarray,
    weight: np.ndarray,
    scale: np.ndarray,
    base: np.ndarray,
    widths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each measure's value, and each entry's slope: that of its measure by its point's dose."""
    values = np.zeros(len(kinds))
    slopes = np.empty(len(point), np.float32)
    levels = np.empty(len(point), np.float32)
    for n in range(len(point)):
        levels[n] = dose[point[n]] * scale[n] + base[n]
    for k in range(len(kinds)):
        sharpness = np.float32(1 / widths[k])
        own = slice(starts[k], starts[k + 1])
        level, weights, scales, slope = levels[own], weight[own], scale[own], slopes[own]
        total = 0.0
        if kinds[k] == _VOLUME:
            for n in range(len(level)):
                height, steepness = _step((level[n] - _ONE) * sharpness)
                total += weights[n] * height
                slope[n] = weights[n] * steepness * sharpness * scales[n]
        elif kinds[k] == _DEFICIT:
            for n in range(len(level)):
                lack = max(_ONE - level[n], np.float32(0))
                total += weights[n] * lack * lack
                slope[n] = -2 * weights[n] * lack * scales[n]
        elif kinds[k] == _MEAN:
            for n in range(len(level)):
                total += weights[n] * level[n]
                slope[n] = weights[n]
        elif len(level):
            total = _quantile(level, weights, shares[k], widths[k], slope)
        values[k] = total
    return values, slopes


@_compiled
def spread(
    points: int,
    starts: np.ndarray,
    point: np.ndarray,
    slopes: np.ndarray,
    stiffness: np.ndarray,
    worth: np.ndarray,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points whose dose matters, the curvature at each, and each row's slope at each.

    `rows` is [row, measure], and `worth` has what a unit of each measure now costs.
    """
    place = np.full(points, -1, np.int32)
    for k in range(len(starts) - 1):
        for n in range(starts[k], starts[k + 1]):
            if slopes[n] != 0:
                place[point[n]] = 0
    active = np.flatnonzero(place == 0)
    for n in range(len(active)):
        place[active[n]] = n
    curvature = np.zeros(len(active), np.float32)
    gradients = np.zeros((len(rows), len(active)), np.float32)
    for k in range(len(starts) - 1):
        users = np.flatnonzero(rows[:, k])
        for n in range(starts[k], starts[k + 1]):
            if slopes[n] != 0:
                at = place[point[n]]
                curvature[at] += abs(worth[k] * slopes[n]) * stiffness[n]
                for row in users:
                    gradients[row, at] += rows[row, k] * slopes[n]
    return active, curvature, gradients


@_compiled
def box_maximum(matrix: np.ndarray, linear: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Maximise linear·x − x·matrix·x / 2 over 0 ≤ x ≤ upper, one coordinate at a time."""
    x = np.zeros(len(linear))
    slope = linear.copy()
    for _ in range(_SWEEPS):
        gain = 0.0
        for i in range(len(x)):
            change = min(max(x[i] + slope[i] / matrix[i, i], 0.0), upper[i]) - x[i]
            if change != 0:
                gain += change * change * matrix[i, i]
                x[i] += change
                for j in range(len(x)):
                    slope[j] -= change * matrix[i, j]
        if gain < 1e-11:
            break
    return x


@_inlined
def _locate(
    coordinates: np.ndarray, centre: np.float32, nodes: int, bend: np.float32
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along one axis: the node below each point, the share of the next, and nodes per mm."""
    count = len(coordinates)
    below = np.empty(count, np.uint32)
    share, pace = np.empty(count, np.float32), np.empty(count, np.float32)
    middle, half, last = (
        np.float32((nodes - 1) / 2),
        np.float32(nodes / 2),
        np.float32(nodes - 1.001),
    )
    for n in range(count):
        offset = coordinates[n] - centre
        inverse = _ONE / np.sqrt(offset * offset + bend * bend)
        index = min(max(middle + half * offset * inverse, np.float32(0)), last)
        whole = np.int32(index)
        below[n] = whole
        share[n] = index - np.float32(whole)
        pace[n] = half * bend * bend * inverse * inverse * inverse
    return below, share, pace


@_compiled
def shot_rates(
    tables: np.ndarray,
    which: np.ndarray,
    bend: np.float32,
    points: np.ndarray,
    positions: np.ndarray,
    out: np.ndarray,
) -> None:
    """Interpolate a table for each shot, in one call so that other threads can run meanwhile."""
    for shot in range(len(which)):
        _interpolate(tables[which[shot]], bend, points, positions[shot], out[shot])


@_inlined
def _interpolate(
    table: np.ndarray, bend: np.float32, points: np.ndarray, position: np.ndarray, out: np.ndarray
) -> None:
    """Interpolate one shot's table. If `out` has four rows, the last three get the gradient."""
    nodes = len(table)
    flat = table.ravel()
    i, u, du = _locate(points[0], position[0], nodes, bend)
    j, v, dv = _locate(points[1], position[1], nodes, bend)
    k, w, dw = _locate(points[2], position[2], nodes, bend)
    one, row, plane = np.uint64(1), np.uint64(nodes), np.uint64(nodes * nodes)
    has_gradient = len(out) > 1
    for n in range(points.shape[1]):
        at = i[n] * plane + j[n] * row + k[n]
        a, b, c, d = flat[at], flat[at + row], flat[at + plane], flat[at + plane + row]
        da, db = flat[at + one] - a, flat[at + row + one] - b
        dc, dd = flat[at + plane + one] - c, flat[at + plane + row + one] - d
        a, b, c, d = a + w[n] * da, b + w[n] * db, c + w[n] * dc, d + w[n] * dd
        near, far = a + v[n] * (b - a), c + v[n] * (d - c)
        out[0, n] = near + u[n] * (far - near)
        if has_gradient:
            out[1, n] = (near - far) * du[n]
            out[2, n] = (a - b + u[n] * (c - d - a + b)) * dv[n]
            near, far = da + v[n] * (db - da), dc + v[n] * (dd - dc)
            out[3, n] = -(near + u[n] * (far - near)) * dw[n]


@_compiled
def sector_rates(
    table: np.ndarray,
    strengths: np.ndarray,
    bend: np.float32,
    points: np.ndarray,
    position: np.ndarray,
    out: np.ndarray,
) -> None:
    """Interpolate a table of [x, y, z, sector time] to `out`, which is [point, sector time]."""
    nodes, times = len(table), table.shape[3]
    flat = table.reshape(-1, times)
    i, u, _ = _locate(points[0], position[0], nodes, bend)
    j, v, _ = _locate(points[1], position[1], nodes, bend)
    k, w, _ = _locate(points[2], position[2], nodes, bend)
    one, row, plane = np.uint64(1), np.uint64(nodes), np.uint64(nodes * nodes)
    for n in range(len(out)):
        at = i[n] * plane + j[n] * row + k[n]
        x, y, z = u[n], v[n], w[n]
        for t in range(times):
            a, b = flat[at, t], flat[at + row, t]
            c, d = flat[at + plane, t], flat[at + plane + row, t]
            a += z * (flat[at + one, t] - a)
            b += z * (flat[at + row + one, t] - b)
            c += z * (flat[at + plane + one, t] - c)
            d += z * (flat[at + plane + row + one, t] - d)
            a += y * (b - a)
            out[n, t] = strengths[t] * (a + x * (c + y * (d - c) - a))


@_compiled
def sum_tables(
    tables: np.ndarray, used: np.ndarray, strengths: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the sum of some of the tables, each times its strength."""
    flat = out.ravel()
    flat.fill(0)
    for index in used:
        one, strength = tables[index].ravel(), strengths[index]
        for n in range(len(flat)):
            flat[n] += strength * one[n]
