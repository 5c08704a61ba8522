"""Finds the plans that no other plan beats in every clinical metric."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from isofront_planning.results.events import Plan

#: Each criterion's sign as a cost.
_CRITERIA = {
    "coverage": -1,
    "selectivity": -1,
    "gradient_index": 1,
    "beam_on_min": 1,
    "least_lesion_coverage": -1,
}


def pareto_ids(plans: Sequence[Plan]) -> tuple[int, ...]:
    """List the Pareto-optimal plans. Sector times cannot be given, so they beat no shots."""
    of_times = [plan for plan in plans if not plan.shots]
    of_shots = [plan for plan in plans if plan.shots and not plan.faults]
    found: list[Plan] = []
    for kind, costs_of in ((of_times, _costs), (of_shots, _costs_of_shots)):
        if kind:
            costs = np.array(list(map(costs_of, kind)), float)
            found += compress(kind, non_dominated(costs[:, ~np.isnan(costs).any(axis=0)]))
    return tuple(sorted(plan.plan_id for plan in found))


def beats(first: Plan, second: Plan) -> bool:
    """Say whether one set of shots is at least as good as another in every criterion."""
    return not (_costs_of_shots(first) > _costs_of_shots(second)).any()


def _costs_of_shots(plan: Plan) -> np.ndarray:
    """List the criteria of a set of shots as costs. Several lesions' fall-off is their V12."""
    metrics = plan.metrics
    wanted = np.array([metrics.coverage, metrics.paddick], float)
    fall_off = metrics.gradient_index if len(metrics.lesions) == 1 else metrics.v12_cc
    organs = [gy for s in metrics.structures if not s.is_target for gy in (s.mean_gy, s.max_gy)]
    return np.array([*-wanted, fall_off, metrics.beam_on_min, len(plan.shots), *organs], float)


def _costs(plan: Plan) -> np.ndarray:
    """List a plan's criteria as costs. Where organs are weighed, their doses count too."""
    metrics = plan.metrics
    weighs_organs = plan.weights.organs or metrics.isodose_50_cc is not None
    values = np.array([getattr(metrics, name) for name in _CRITERIA], float)
    organs = [s for s in metrics.structures if weighs_organs and not s.is_target]
    return np.append(values * list(_CRITERIA.values()), [(s.mean_gy, s.max_gy) for s in organs])


def non_dominated(costs: np.ndarray) -> np.ndarray:
    """Mark the rows for which no other is as low in every column and lower in one."""
    columns = np.ascontiguousarray(costs.T)
    kept = np.ones(len(costs), dtype=bool)
    for i, row in enumerate(costs[:, :, None]):
        kept[i] = not (columns[:, (columns <= row).all(axis=0)] < row).any()
    return kept
