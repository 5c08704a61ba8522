"""Computes a surrogate's cost, and its slopes by each point's dose. See `surrogate.py`."""

import numpy as np

from isofront_planning.shot_fit.fit_arrays import Kind, Reading, Terms
from isofront_planning.shot_fit.loops.options import ONE, ZERO, leaf, part

#: A bound with this many JNDs of room cannot be reached in one step.
_FAR_JNDS = 20
#: The least argument of a logarithm, which keeps the cost finite.
_LEAST_LOGGED = 1e-6
#: This many bring a quantile within a part in 10⁴ of its range, and one Newton step finishes it.
_BISECTIONS = 14
_HALF, _QUARTER, _THREE_QUARTERS = (np.float32(each) for each in (0.5, 0.25, 0.75))


@part
def _step(x: np.float32) -> tuple[np.float32, np.float32]:
    """Evaluate a step from 0 at −1 to 1 at +1 that is smooth between them, and its slope."""
    x = min(max(x, -ONE), ONE)
    return _HALF + x * (_THREE_QUARTERS - _QUARTER * x * x), _THREE_QUARTERS * (ONE - x * x)


@part
def _quantile(
    doses: np.ndarray, weights: np.ndarray, share: float, width: float, slopes: np.ndarray
) -> float:
    """Find the dose that a share of the weights exceeds, and fill in its slope by each dose."""
    low, high, wanted = float(doses[0]), float(doses[0]), 0.0
    for n in range(len(doses)):
        low, high = min(low, doses[n]), max(high, doses[n])
        wanted += share * weights[n]
    low, high = low * (1 - width), high * (1 + width) + 1e-6
    level, above, density = high, ZERO, 0.0
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        centre, sharpness = np.float32(level), np.float32(1 / (width * level))
        above = ZERO
        for n in range(len(doses)):
            above += weights[n] * _step((doses[n] - centre) * sharpness)[0]
        low, high = (level, high) if above > wanted else (low, level)
    for n in range(len(doses)):
        slopes[n] = weights[n] * _step(np.float32((doses[n] - level) / (width * level)))[1]
        density += slopes[n]
    if density == 0:
        nearest = 0
        for n in range(len(doses)):
            if abs(doses[n] - level) < abs(doses[nearest] - level):
                nearest = n
        slopes[nearest] = 1
        return level
    for n in range(len(doses)):
        slopes[n] /= np.float32(density)
    return min(max(level + float(above - wanted) * width * level / density, low), high)


@leaf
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


@part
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
                height, steepness = _step((level[n] - ONE) * sharpness)
                total += weights[n] * height
                slope[n] = weights[n] * steepness * sharpness * scales[n]
        elif kind == Kind.DEFICIT.value:
            for n in range(len(level)):
                lack = max(ONE - level[n], ZERO)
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


@part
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


@leaf
def spread(
    terms: Terms, reading: Reading, multipliers: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """List the points whose dose matters, with the curvature and each row's slope at each.

    Last come the rows' slopes by each measure. The first row is the cost's, and then the bounds'.
    """
    rows, worth = _factors(terms, reading, multipliers)
    point, stiffness, slopes = terms.point, terms.stiffness, reading.slopes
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
    return active[:count], curvature, gradients, rows
