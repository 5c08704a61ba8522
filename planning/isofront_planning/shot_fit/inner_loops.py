"""Holds the compiled core of the search: a surrogate's cost, the shots' dose, and their fit.

`surrogate.py`, `rates.py` and `fitting.py` say what is computed. The loops release the GIL, so
that several groups of lesions are fitted at once.
"""

import numpy as np
from numba import njit

from isofront_planning.shot_fit.fit_arrays import (
    BEND_MM,
    WORTH_A_STEP,
    Expansion,
    Kind,
    Reading,
    ShotRates,
    Terms,
)
from isofront_solver.backends.simd import cached_njit

#: The damping that a fit starts with, as a part of the curvature's diagonal.
_FIRST_DAMPING = 0.02
#: Two shots can be nearly alike, so some damping always stays.
_LEAST_DAMPING = 5e-4
#: Past this, no step along the slope lowers the cost.
_MOST_DAMPING = 300.0
#: Damping grows by this factor after a step that failed, so that few steps are wasted.
_STIFFENING = 6.0
#: It shrinks by this factor after a step that gained, more slowly than it grows.
_EASING = 0.4
#: Curvature per mm² that every shot has at least, so that one with no slope stays in place.
_LEAST_CURVATURE = 2e-3
#: This stands for a hard bound's infinite price.
_HARD = 1e9
#: A bound with this many JNDs of room cannot be reached in one step.
_FAR_JNDS = 20
#: The least argument of a logarithm, which keeps the cost finite.
_LEAST_LOGGED = 1e-6
#: Points are interpolated this many at a time, so that their scratch arrays stay in the cache.
_BLOCK = 256
#: This many bring a quantile within a part in 10⁴ of its range, and one Newton step finishes it.
_BISECTIONS = 14
#: Coordinate ascent on a few dozen multipliers has converged long before this.
_SWEEPS = 200
_FAST = {"contract", "nnan", "ninf", "nsz", "reassoc", "arcp"}
# A function that is not inlined has a copy in each caller, optimised anew, and whichever is loaded
# first serves them all. Their sums round differently, so the run that compiles would find other
# shots than the runs that read the cache.
_compiled = cached_njit(forceinline=True, fastmath=_FAST, error_model="numpy")
_called = njit(forceinline=True, fastmath=_FAST, error_model="numpy")
_inlined = njit(inline="always", fastmath=_FAST, error_model="numpy")
#: Literals would be float64, and would widen the loops that they stand in.
_ONE, _HALF, _QUARTER, _THREE_QUARTERS = (np.float32(each) for each in (1, 0.5, 0.25, 0.75))


@_inlined
def _step(x: np.float32) -> tuple[np.float32, np.float32]:
    """Evaluate a step from 0 at −1 to 1 at +1 that is smooth between them, and its slope."""
    x = min(max(x, -_ONE), _ONE)
    return _HALF + x * (_THREE_QUARTERS - _QUARTER * x * x), _THREE_QUARTERS * (_ONE - x * x)


@_inlined
def _quantile(
    doses: np.ndarray, weights: np.ndarray, share: float, width: float, slopes: np.ndarray
) -> float:
    """Find the dose that a share of the weights exceeds, and fill in its slope by each dose."""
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
def read(terms: Terms, dose: np.ndarray, minutes: float, shots: float) -> Reading:
    """Compute the surrogate's measures of a dose, and their cost."""
    measures = terms.constants.copy()
    slopes = _add_measures(terms, dose, measures)
    measures[-2] += minutes
    measures[-1] += shots
    cost = 0.0
    for k, value in enumerate(measures):
        cost += terms.linear[k] * value
        if terms.log_prices[k]:
            cost += terms.log_prices[k] * np.log(max(terms.log_bases[k] + value, _LEAST_LOGGED))
    shortfalls = terms.offsets.copy()
    for row in range(len(shortfalls)):
        for k in range(len(measures)):
            shortfalls[row] += terms.rows[row, k] * measures[k]
        paid = min(max(terms.curvature * shortfalls[row], 0.0), terms.prices[row])
        cost += paid * (shortfalls[row] - paid / (2 * terms.curvature))
    return Reading(cost, measures, shortfalls, slopes)


@_called
def _add_measures(terms: Terms, dose: np.ndarray, measures: np.ndarray) -> np.ndarray:
    """Add each measure's value to `measures`, and return each entry's slope."""
    point, weight, scale, base = terms.point, terms.weight, terms.scale, terms.base
    slopes = np.empty(len(point), np.float32)
    levels = np.empty(len(point), np.float32)
    for n in range(len(point)):
        levels[n] = dose[np.uint32(point[n])] * scale[n] + base[n]
    for k, kind in enumerate(terms.kinds):
        sharpness = np.float32(1 / terms.widths[k])
        own = slice(terms.starts[k], terms.starts[k + 1])
        level, weights, scales, slope = levels[own], weight[own], scale[own], slopes[own]
        total = 0.0
        if kind == Kind.VOLUME.value:
            for n in range(len(level)):
                height, steepness = _step((level[n] - _ONE) * sharpness)
                total += weights[n] * height
                slope[n] = weights[n] * steepness * sharpness * scales[n]
        elif kind == Kind.DEFICIT.value:
            for n in range(len(level)):
                lack = max(_ONE - level[n], np.float32(0))
                total += weights[n] * lack * lack
                slope[n] = -2 * weights[n] * lack * scales[n]
        elif kind == Kind.MEAN.value:
            for n in range(len(level)):
                total += weights[n] * level[n]
                slope[n] = weights[n]
        elif len(level):
            total = _quantile(level, weights, terms.shares[k], terms.widths[k], slope)
        measures[k] += total
    return slopes


@_called
def _factors(
    terms: Terms, reading: Reading, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the slopes of the cost and of each row by each measure, and each measure's worth."""
    rows = np.zeros((1 + len(multipliers), len(reading.measures)))
    worth = np.empty(len(reading.measures))
    for k, value in enumerate(reading.measures):
        logged = max(terms.log_bases[k] + value, _LEAST_LOGGED)
        rows[0, k] = worth[k] = terms.linear[k] + terms.log_prices[k] / logged
    for row, multiplier in enumerate(multipliers):
        if multiplier or reading.shortfalls[row] >= -_FAR_JNDS:
            for k in range(len(worth)):
                rows[1 + row, k] = terms.rows[row, k]
                worth[k] += multiplier * terms.rows[row, k]
    for k, kind in enumerate(terms.kinds):
        if kind == Kind.QUANTILE.value:
            worth[k] /= max(reading.measures[k], 1e-3)
    return rows, worth


@_called
def _spread(
    terms: Terms, slopes: np.ndarray, rows: np.ndarray, worth: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the points whose dose matters, with the curvature and each row's slope at each."""
    point, stiffness = terms.point, terms.stiffness
    # Which entries have a slope is too irregular to branch on, so they are listed without a test.
    sloping = np.empty(len(point) + 1, np.uint32)
    ends = np.zeros(len(terms.starts), np.int64)
    count = 0
    for k in range(len(terms.kinds)):
        for n in range(terms.starts[k], terms.starts[k + 1]):
            sloping[count] = n
            count += slopes[n] != 0
        ends[k + 1] = count
    place = np.zeros(points, np.uint32)
    for n in sloping[:count]:
        place[point[n]] = 1
    active = np.empty(points + 1, np.int64)
    count = 0
    for at in range(points):
        is_active = place[at] != 0
        active[count] = at
        place[at] = count
        count += is_active
    curvature = np.zeros(count, np.float32)
    gradients = np.zeros((len(rows), count), np.float32)
    for k in range(len(terms.kinds)):
        own = sloping[ends[k] : ends[k + 1]]
        for n in own:
            curvature[place[point[n]]] += abs(worth[k] * slopes[n]) * stiffness[n]
        for row in range(len(rows)):
            factor, gradient = rows[row, k], gradients[row]
            if factor != 0:
                for n in own:
                    gradient[place[point[n]]] += factor * slopes[n]
    return active[:count], curvature, gradients


@_compiled
def expand(
    terms: Terms,
    shot_rates: ShotRates,
    values: np.ndarray,
    bounds: np.ndarray,
    reading: Reading,
    multipliers: np.ndarray,
) -> Expansion:
    """Model the cost near a reading, given each bound's multiplier. `values` is [shot, unknown].

    An unknown whose two bounds are equal gets so much curvature that no step moves it.
    """
    rows, worth = _factors(terms, reading, multipliers)
    points, root, by_dose = _spread(terms, reading.slopes, rows, worth, _point_count(shot_rates))
    weighted = effects(shot_rates, values, points)
    slopes = (by_dose @ weighted.T).astype(np.float64)
    for n in range(len(root)):
        root[n] = np.sqrt(root[n])
    for unknown in range(len(weighted)):
        for n in range(len(root)):
            weighted[unknown, n] *= root[n]
    by_minutes = rows[:, -2].copy()
    floor = np.full(len(weighted), _LEAST_CURVATURE)
    total_min = values[:, 0].sum()
    for unknown in range(0, len(weighted), values.shape[1]):
        floor[unknown] = 1 / total_min**2
        for row in range(len(rows)):
            slopes[row, unknown] += by_minutes[row]
    curvature = (weighted @ weighted.T).astype(np.float64)
    for unknown in range(len(weighted)):
        at = divmod(unknown, values.shape[1])
        if bounds[0][at] == bounds[1][at]:
            curvature[unknown, unknown] += _HARD
    return Expansion(points, root, by_dose, by_minutes, weighted, slopes, curvature, floor)


@_compiled
def damped(expansion: Expansion, damping: float) -> np.ndarray:
    """Add Marquardt's damping to the diagonal of the curvature."""
    matrix = expansion.curvature.copy()
    for i in range(len(matrix)):
        matrix[i, i] += damping * (matrix[i, i] + expansion.floor[i])
    return matrix


@_compiled
def fit(
    terms: Terms,
    shot_rates: ShotRates,
    bounds: np.ndarray,
    start: tuple[np.ndarray, np.ndarray, Reading, np.ndarray],
    steps: int,
) -> tuple[np.ndarray, np.ndarray, Reading, np.ndarray]:
    """Take Levenberg–Marquardt steps from some values with their dose, reading and multipliers.

    `bounds` is [(low, high), shot, unknown].
    """
    values, dose, reading, multipliers = start
    damping = _FIRST_DAMPING
    for _ in range(steps):
        expansion = expand(terms, shot_rates, values, bounds, reading, multipliers)
        while True:
            moved, prices = _step_from(terms, values, bounds, reading, expansion, damping)
            new_dose = dose_of(shot_rates, moved)
            after = read(terms, new_dose, moved[:, 0].sum(), float(len(moved)))
            if after.cost < reading.cost:
                break
            damping *= _STIFFENING
            if damping > _MOST_DAMPING:
                return values, dose, reading, multipliers
        gain = reading.cost - after.cost
        values, dose, reading, multipliers = moved, new_dose, after, prices
        if gain < WORTH_A_STEP:
            break
        damping = max(damping * _EASING, _LEAST_DAMPING)
    return values, dose, reading, multipliers


@_called
def _step_from(
    terms: Terms,
    values: np.ndarray,
    bounds: np.ndarray,
    reading: Reading,
    expansion: Expansion,
    damping: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Take one step. Return the new values, and what a JND of each bound then costs.

    The step minimises the model with its hinges kept, and with each shot at least the machine's
    minimum. It comes from the dual of that program, which has only bounds on its variables.
    """
    shots, unknowns = values.shape
    rows = len(terms.prices)
    slopes = np.zeros((1 + rows + shots, values.size))
    for row in range(1 + rows):
        for unknown in range(values.size):
            slopes[row, unknown] = expansion.slopes[row, unknown]
    for shot in range(shots):
        slopes[1 + rows + shot, shot * unknowns] = -1
    responses = np.linalg.solve(damped(expansion, damping), slopes.T)
    products = slopes @ responses
    linear, upper = np.empty(rows + shots), np.full(rows + shots, _HARD)
    for row in range(rows):
        linear[row], upper[row] = reading.shortfalls[row] - products[1 + row, 0], terms.prices[row]
        products[1 + row, 1 + row] += 1 / terms.curvature
    for shot in range(shots):
        linear[rows + shot] = bounds[0, shot, 0] - values[shot, 0] - products[1 + rows + shot, 0]
    multipliers = _box_maximum(products[1:, 1:].copy(), linear, upper)
    moved = np.empty_like(values)
    for unknown in range(values.size):
        at = divmod(unknown, unknowns)
        step = -responses[unknown, 0]
        for row, multiplier in enumerate(multipliers):
            step -= responses[unknown, 1 + row] * multiplier
        moved[at] = min(max(values[at] + step, bounds[0][at]), bounds[1][at])
    return moved, multipliers[:rows]


@_called
def _box_maximum(matrix: np.ndarray, linear: np.ndarray, upper: np.ndarray) -> np.ndarray:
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
def _point_count(shot_rates: ShotRates) -> int:
    return int(max(shot_rates.points.shape[1], shot_rates.given.shape[1]))


@_compiled
def dose_of(shot_rates: ShotRates, values: np.ndarray) -> np.ndarray:
    """Sum the dose of all shots at each point. `values` is [shot, unknown]."""
    dose = np.zeros(_point_count(shot_rates), np.float32)
    scratch = np.empty((1, len(dose)), np.float32)
    for shot in range(len(values)):
        if len(shot_rates.slots):
            table = shot_rates.tables[shot_rates.slots[shot]]
            interpolate(table, shot_rates.points, values[shot, 1:], scratch)
        rates = scratch[0] if len(shot_rates.slots) else shot_rates.given[shot]
        minutes = np.float32(values[shot, 0])
        for n in range(len(dose)):
            dose[n] += minutes * rates[n]
    return dose


@_compiled
def effects(shot_rates: ShotRates, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Compute how the dose at some points changes with each unknown, as [unknown, point]."""
    shots, unknowns = values.shape
    source = shot_rates.points if len(shot_rates.slots) else shot_rates.given
    taken = np.empty((len(source), len(points)), np.float32)
    for row in range(len(source)):
        for n, point in enumerate(points):
            taken[row, n] = source[row, np.uint64(point)]
    if not len(shot_rates.slots):
        return taken
    out = np.empty((values.size, len(points)), np.float32)
    for shot in range(shots):
        own = out[shot * unknowns : (shot + 1) * unknowns]
        interpolate(shot_rates.tables[shot_rates.slots[shot]], taken, values[shot, 1:], own)
        minutes = np.float32(values[shot, 0])
        for axis in range(1, unknowns):
            for n in range(len(points)):
                own[axis, n] *= minutes
    return out


@_called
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
    cells[:] = 0
    for axis in range(3):
        along, centre = points[axis, start : start + _BLOCK], np.float32(position[axis])
        share, pace = shares[axis], paces[axis]
        for n in range(len(along)):
            offset = along[n] - centre
            inverse = _ONE / np.sqrt(offset * offset + BEND_MM * BEND_MM)
            index = min(max(middle + half * offset * inverse, np.float32(0)), last)
            below = np.int32(index)
            cells[n] = cells[n] * np.int32(nodes) + below
            share[n] = index - np.float32(below)
            pace[n] = half * BEND_MM * BEND_MM * inverse * inverse * inverse
    return len(along)


@_inlined
def _scratch() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Allocate the arrays that `_locate` fills in."""
    shape = 3, _BLOCK
    return np.empty(_BLOCK, np.uint32), np.empty(shape, np.float32), np.empty(shape, np.float32)


@_compiled
def interpolate(
    table: np.ndarray, points: np.ndarray, position: np.ndarray, out: np.ndarray
) -> None:
    """Interpolate one shot's table. If `out` has four rows, the last three get the gradient.

    Fetching the corners is a loop of its own, so that its cache misses overlap and the rest
    vectorises.
    """
    nodes, flat = len(table), table.ravel()
    cells, shares, paces = _scratch()
    u, v, w, du, dv, dw = shares[0], shares[1], shares[2], paces[0], paces[1], paces[2]
    corners = np.empty((4, 2 * _BLOCK), np.float32)
    aa, bb, cc, dd = corners[0], corners[1], corners[2], corners[3]
    one, row, plane = np.uint64(1), np.uint64(nodes), np.uint64(nodes * nodes)
    for start in range(0, points.shape[1], _BLOCK):
        count = _locate(points, start, position, nodes, cells, shares, paces)
        for n in range(count):
            at = np.uint64(cells[n])
            aa[2 * n], aa[2 * n + 1] = flat[at], flat[at + one]
            bb[2 * n], bb[2 * n + 1] = flat[at + row], flat[at + row + one]
            cc[2 * n], cc[2 * n + 1] = flat[at + plane], flat[at + plane + one]
            dd[2 * n], dd[2 * n + 1] = flat[at + plane + row], flat[at + plane + row + one]
        rates = out[0, start : start + count]
        for n in range(count):
            a, b, c, d = (
                _edge(aa, w, n)[0],
                _edge(bb, w, n)[0],
                _edge(cc, w, n)[0],
                _edge(dd, w, n)[0],
            )
            near, far = a + v[n] * (b - a), c + v[n] * (d - c)
            rates[n] = near + u[n] * (far - near)
        if len(out) == 1:
            continue
        by_x, by_y, by_z = out[1, start:], out[2, start:], out[3, start:]
        for n in range(count):
            (a, da), (b, db) = _edge(aa, w, n), _edge(bb, w, n)
            (c, dc), (d, dz) = _edge(cc, w, n), _edge(dd, w, n)
            by_x[n] = (a - c + v[n] * (b - a - d + c)) * du[n]
            by_y[n] = (a - b + u[n] * (c - d - a + b)) * dv[n]
            near, far = da + v[n] * (db - da), dc + v[n] * (dz - dc)
            by_z[n] = -(near + u[n] * (far - near)) * dw[n]


@njit(forceinline=True, fastmath=_FAST)
def _edge(pairs: np.ndarray, shares: np.ndarray, n: int) -> tuple[np.float32, np.float32]:
    """Interpolate along one edge of the nth point's cell. Return the value and the edge's rise."""
    rise = pairs[2 * n + 1] - pairs[2 * n]
    return pairs[2 * n] + shares[n] * rise, rise


@_compiled
def sector_rates(
    table: np.ndarray,
    strengths: np.ndarray,
    points: np.ndarray,
    positions: np.ndarray,
) -> np.ndarray:
    """Interpolate a table of [x, y, z, sector time] to [position, point, sector time]."""
    nodes, times = len(table), table.shape[3]
    flat = table.reshape(-1, times)
    out = np.empty((len(positions), points.shape[1], times), np.float32)
    cells, shares, paces = _scratch()
    one, row, plane = np.uint64(1), np.uint64(nodes), np.uint64(nodes * nodes)
    for shot in range(len(positions)):
        for start in range(0, points.shape[1], _BLOCK):
            own = out[shot, start:]
            for n in range(_locate(points, start, positions[shot], nodes, cells, shares, paces)):
                at = np.uint64(cells[n])
                x, y, z = shares[0, n], shares[1, n], shares[2, n]
                for t in range(times):
                    a, b = flat[at, t], flat[at + row, t]
                    c, d = flat[at + plane, t], flat[at + plane + row, t]
                    a += z * (flat[at + one, t] - a)
                    b += z * (flat[at + row + one, t] - b)
                    c += z * (flat[at + plane + one, t] - c)
                    d += z * (flat[at + plane + row + one, t] - d)
                    a += y * (b - a)
                    own[n, t] = strengths[t] * (a + x * (c + y * (d - c) - a))
    return out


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
