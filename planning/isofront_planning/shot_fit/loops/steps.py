"""Takes one step of a fit, within its bounds. See `fitting.py`."""

import numpy as np

from isofront_planning.shot_fit.fit_arrays import HARD
from isofront_planning.shot_fit.loops.options import leaf, part

#: Coordinate ascent on a few dozen multipliers has converged long before this.
_SWEEPS = 200


@leaf
def bounded_step(
    values: np.ndarray,
    bounds: np.ndarray,
    hinges: tuple[np.ndarray, np.ndarray, float],
    responses: np.ndarray,
    products: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take one step. Return the new values, and what a JND of each bound then costs.

    The step minimises the model with its hinges kept, and with each shot at least the machine's
    minimum. It comes from the dual of that program, which has only bounds on its variables.

    `hinges` has the shortfalls, prices and curvature. With G the slopes of the cost, the hinges and
    the shots' minima, and H the damped curvature, `responses` is H⁻¹Gᵀ and `products` is GH⁻¹Gᵀ.
    """
    shortfalls, prices, curvature = hinges
    shots, unknowns = values.shape
    rows = len(prices)
    linear, upper = np.empty(rows + shots), np.empty(rows + shots)
    for row in range(rows):
        linear[row], upper[row] = shortfalls[row] - products[1 + row, 0], prices[row]
        products[1 + row, 1 + row] += 1 / curvature
    for shot in range(shots):
        linear[rows + shot] = bounds[0, shot, 0] - values[shot, 0] - products[1 + rows + shot, 0]
        upper[rows + shot] = HARD
    multipliers = _box_maximum(products[1:, 1:], linear, upper)
    moved = np.empty((shots, unknowns))
    for unknown in range(values.size):
        at = divmod(unknown, unknowns)
        step = -responses[unknown, 0]
        for row, multiplier in enumerate(multipliers):
            step -= responses[unknown, 1 + row] * multiplier
        moved[at] = min(max(values[at] + step, bounds[0][at]), bounds[1][at])
    return moved, multipliers[:rows]


@part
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
