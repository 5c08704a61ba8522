"""Finds the plans that no other plan beats in every clinical metric."""

from collections.abc import Sequence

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
    """List the Pareto-optimal plans, by the criteria that are defined for every one of them."""
    plans = [plan for plan in plans if not plan.faults]
    costs = np.array([_costs(plan) for plan in plans], float)
    kept = non_dominated(costs[:, ~np.isnan(costs).any(axis=0)])
    return tuple(sorted(plan.plan_id for plan, keep in zip(plans, kept, strict=True) if keep))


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
