"""Measures and bounds how far a front's plans lie from the true Pareto front.

Each plan proves a lower bound on the optimum at its own weights. The optimum is concave in the
weights, so a small LP can combine those into a bound at any others.
"""

from collections.abc import Sequence

import numpy as np

from isofront_planning.cases import Weights
from isofront_planning.formulation import all_weights
from isofront_planning.front.weight_space import WeightSpace
from isofront_planning.geometry import spread_index
from isofront_planning.highs import new_program, solution_of
from isofront_planning.results import FrontError, Plan

#: The errors are stated over this many weights, which is enough for a steady median.
_WEIGHTS_TRIED = 200


def front_error(space: WeightSpace, plans: Sequence[Plan], costs: np.ndarray) -> FrontError:
    """Say how far the best of the plans may lie above the optimum. `costs` is [plan, objective]."""
    weights = [plan.weights for plan in plans]
    bounds = np.array([plan.lower_bound for plan in plans])
    errors = certified_errors(weights, costs, bounds, space.random(_WEIGHTS_TRIED, seed=0))
    measured = _errors_left_out(weights, costs)
    return FrontError(
        certified_median=float(np.median(errors)),
        certified_worst=float(errors.max()),
        measured_median=float(np.median(measured)),
        measured_worst=float(measured.max()),
    )


def _errors_left_out(weights: Sequence[Weights], costs: np.ndarray) -> np.ndarray:
    """Measure, at some plans' weights, how far the best of the other plans lies above each."""
    left_out = spread_index(np.arange(len(weights)), _WEIGHTS_TRIED)
    objectives = all_weights(weights)[left_out] @ costs.T
    places = np.arange(len(left_out)), left_out
    own = objectives[places]
    objectives[places] = np.inf
    return np.maximum(1 - own / objectives.min(axis=1), 0)


def certified_errors(
    weights: Sequence[Weights], costs: np.ndarray, bounds: np.ndarray, tried: Sequence[Weights]
) -> np.ndarray:
    """Bound how far the best plan is above the optimum at each of `tried`, as a part of itself.

    No objective is negative, so V(w) ≥ Σ μⱼ·V(wⱼ) for any μ ≥ 0 with Σ μⱼ·wⱼ ≤ w. The best such
    μ is a small linear program, and each plan's certificate bounds its V(wⱼ).
    """
    known = all_weights(weights)
    scale = known.mean(axis=0)  # HiGHS's tolerances are absolute.
    count, objectives = known.shape
    highs = new_program(count)
    highs.setOptionValue("presolve", "off")
    highs.changeColsCost(count, np.arange(count), -bounds / max(bounds.mean(), 1e-30))
    for column in (known / scale).T:
        highs.addRow(-np.inf, 0, count, np.arange(count), column)
    errors = []
    for w in all_weights(tried):
        for row in range(objectives):
            highs.changeRowBounds(row, -np.inf, w[row] / scale[row])
        mu = np.maximum(solution_of(highs).col_value, 0)
        mu /= max((mu @ known / w).max(), 1)
        errors.append(1 - mu @ bounds / (costs @ w).min())
    return np.array(errors)
