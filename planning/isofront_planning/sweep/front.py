"""Spends a number of plans over all of a case's trade-offs, and bounds what is left unknown."""

from collections.abc import Iterator, Sequence

import highspy
import numpy as np

from isofront_planning.cases import Weights
from isofront_planning.evaluation import FrontError
from isofront_planning.formulation import all_weights, weight_positions
from isofront_planning.geometry import spread_index
from isofront_planning.sweep.dispatch import Solve, Work, solutions_of
from isofront_planning.sweep.placing import LARGEST_BATCH, next_weights
from isofront_planning.sweep.shards import LastPassShard
from isofront_planning.sweep.weight_space import WeightSpace
from isofront_solver import PrimalDual, after

#: Each batch makes the plans this many times more.
_GROWTH = 2.2
_FEWEST_IN_A_SHARD = 8
_WEIGHTS_TRIED = 200


class Front:
    """All of its plans have one program, so that each one's objectives compare with the others'."""

    def __init__(self, space: WeightSpace, first: Work, count: int, shard_size: int) -> None:
        self._space = space
        self._first = first
        self._count = count
        self._shard_size = shard_size
        self._weights = list(first.weights)
        self._costs = np.zeros((count, space.axes))
        self._bounds = np.zeros(count)

    def parts(self, solve: Solve) -> Iterator[LastPassShard]:
        """From coarse to fine."""
        work = self._first
        solved: dict[int, PrimalDual] = {}
        while True:
            is_last = len(self._weights) == self._count
            for part in solve(work):
                ids = part.plan_ids
                self._costs[ids] = part.costs
                self._bounds[ids] = [plan.lower_bound for plan in part.plans]
                solved |= solutions_of(part, set() if is_last else set(ids.tolist()))
                yield part
            if is_last:
                return
            work = self._next(solved)

    def error(self) -> FrontError:
        tried = self._space.random(_WEIGHTS_TRIED, seed=0)
        errors = certified_errors(self._weights, self._costs, self._bounds, tried)
        measured = _errors_left_out(self._weights, self._costs)
        return FrontError(
            certified_median=float(np.median(errors)),
            certified_worst=float(errors.max()),
            measured_median=float(np.median(measured)),
            measured_worst=float(measured.max()),
        )

    def _next(self, solved: dict[int, PrimalDual]) -> Work:
        done = len(self._weights)
        total = round(_GROWTH * done)
        total = self._count if 1.25 * total > self._count else total
        total = min(total, done + LARGEST_BATCH)
        self._weights += next_weights(self._space, self._weights, self._costs[:done], total - done)
        size = min(max((total - done) // 4, _FEWEST_IN_A_SHARD), self._shard_size)
        masks = self._first.masks
        assert masks is not None
        return Work(
            tuple(self._weights),
            after(weight_positions(self._weights), done, size),
            np.broadcast_to(masks[0], (total, masks.shape[1])),
            known=dict(solved),
        )


def _errors_left_out(weights: Sequence[Weights], costs: np.ndarray) -> np.ndarray:
    """At some plans' weights, how far the best of the other plans lies above each."""
    left_out = spread_index(np.arange(len(weights)), _WEIGHTS_TRIED)
    objectives = all_weights(weights)[left_out] @ costs.T
    places = np.arange(len(left_out)), left_out
    own = objectives[places]
    objectives[places] = np.inf
    return np.maximum(1 - own / objectives.min(axis=1), 0)


def certified_errors(
    weights: Sequence[Weights], costs: np.ndarray, bounds: np.ndarray, tried: Sequence[Weights]
) -> np.ndarray:
    """At each of `tried`, how far the best plan can be above the optimum, as a part of itself.

    No objective is negative, so V(w) ≥ Σ μⱼ·V(wⱼ) for any μ ≥ 0 with Σ μⱼ·wⱼ ≤ w. The best such
    μ is a small linear program, and each plan's certificate bounds its V(wⱼ).
    """
    known = all_weights(weights)
    scale = known.mean(axis=0)  # HiGHS's tolerances are absolute.
    count, objectives = known.shape
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.addVars(count, np.zeros(count), np.full(count, np.inf))
    highs.changeColsCost(count, np.arange(count), -bounds / max(bounds.mean(), 1e-30))
    for column in (known / scale).T:
        highs.addRow(-np.inf, 0, count, np.arange(count), column)
    errors = []
    for w in all_weights(tried):
        for row in range(objectives):
            highs.changeRowBounds(row, -np.inf, w[row] / scale[row])
        highs.run()
        mu = np.maximum(highs.getSolution().col_value, 0)
        mu /= max((mu @ known / w).max(), 1)
        errors.append(1 - mu @ bounds / (costs @ w).min())
    return np.array(errors)
