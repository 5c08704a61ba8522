"""Chooses the weights of a front, each batch where the front is least known.

The optimum V(w) is concave in the weights, and its gradient is the plan's vector of objectives f.
So by the trapezoid rule, the plan of weights wⱼ lies about ½·(w − wⱼ)·(fⱼ − f) above the optimum
at w. With f interpolated between the known plans, that costs nothing to work out for a thousand
candidates. Each new plan is the one that most lowers the sum of their squared errors.
"""

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from isofront_planning.cases import Weights
from isofront_planning.formulation import all_weights, weight_positions
from isofront_planning.sweep.weight_space import WeightSpace

_CANDIDATES = 1024
LARGEST_BATCH = _CANDIDATES // 4
#: Candidates reach this far past each end of a range, and are moved onto it. The ends are the
#: hardest to stand for, since they have neighbours on one side only.
_OVERHANG = 0.2
#: The interpolation is from at most this many plans.
_MOST_KNOWN = 500
#: An objective under this part of the whole is too small to be interpolated by its logarithm.
_NEGLIGIBLE = 0.01
#: Distance alone counts a little, so that a wrong interpolation leaves no region out.
_DISTANCE_COST = 0.002


def next_weights(
    space: WeightSpace, known: list[Weights], costs: np.ndarray, count: int
) -> tuple[Weights, ...]:
    """`costs` is [known plan, objective]. `count` is at most LARGEST_BATCH."""
    from scipy.stats import qmc  # Slow to import, and only a front needs it.

    parts = qmc.Sobol(space.axes, seed=len(known)).random(_CANDIDATES)
    candidates = space.at(((1 + 2 * _OVERHANG) * parts - _OVERHANG).clip(0, 1))
    everything = [*known, *candidates]
    positions = weight_positions(everything)
    w = all_weights(everything)
    f = np.vstack([costs, _interpolated(positions, w, costs)])
    w /= (w * f).sum(axis=1, keepdims=True)

    new = slice(len(known), None)
    # [plan, candidate]. With every w·f scaled to 1, this is the trapezoid rule.
    errors = np.abs(f @ w[new].T + w @ f[new].T - 2) / 2
    errors += _DISTANCE_COST * cdist(positions, positions[new], "sqeuclidean")
    squares = np.square(errors, dtype=np.float32)
    left = squares[: len(known)].min(axis=0)
    chosen = []
    for _ in range(count):
        chosen.append(int(np.minimum(squares[new], left).sum(axis=1).argmin()))
        left = np.minimum(left, squares[new][chosen[-1]])
    return tuple(candidates[j] for j in chosen)


def _interpolated(positions: np.ndarray, w: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """At the positions that follow the known plans'."""
    known = len(costs)
    floor = _NEGLIGIBLE * ((w[:known] * costs).sum(axis=1, keepdims=True) / w[:known]).min(axis=0)
    used = slice(min(known, _MOST_KNOWN))
    logs = np.log(costs[used] + floor)
    between = RBFInterpolator(positions[used], logs, kernel="linear", smoothing=0.01, degree=0)
    return np.exp(between(positions[known:])) - floor
