"""Selects among plans by goals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import OF_SHOTS, Goal, Understood, is_met, understand
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, Metrics, names_in, tally, value_of
from isofront_planning.results import Plan


@dataclass(frozen=True)
class Selection:
    """The plans that meet some goals.

    Attributes:
        plan_ids: Those that meet every goal.
        best_id: The best of them, or None.
        obstacle: Where no plan does: which goal cannot be met, and how near it can come.
        goals: Each as it was understood, in words and with its unit.
        warnings: Of goals that may not mean what was intended.
    """

    plan_ids: tuple[int, ...]
    best_id: int | None
    obstacle: str | None = None
    goals: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def select(plans: Sequence[Plan], goals: str) -> Selection:
    """Find the plans that meet some goals, and the best balanced of them.

    Paddick index, gradient index and beam-on time are each scaled to their range over those plans,
    and the best is nearest to the ideal of all three. If any sets of shots meet the goals, the best
    is one of those, since sector times can lose a goal when they become shots.

    Args:
        plans: Of one result.
        goals: Such as "coverage >= 98 %, beam-on <= 40 min".

    Returns:
        The selection.

    Raises:
        InputError: A goal is unclear, or its unit does not suit its metric.
    """
    understood = understand(goals, names_in(plans[0].metrics))
    found = select_by(plans, understood)
    is_of_shots = any(plan.shots for plan in plans if plan.plan_id == found.best_id)
    left_out = (
        f"{goal.words} is left out: only shots can be judged on it, and `solve` does that."
        for goal in understood.goals
        if goal.criterion.quantity in OF_SHOTS and not is_of_shots
    )
    return replace(found, warnings=(*found.warnings, *left_out))


def select_by(plans: Sequence[Plan], understood: Understood) -> Selection:
    """Select by goals that have been read already. Only shots are judged on those of shots."""
    parsed = [goal for goal in understood.goals if goal.criterion.quantity not in OF_SHOTS]
    warnings = list(understood.warnings)
    if plans[0].metrics.format_version == 1 and any(g.criterion.amount for g in parsed):
        warnings.append(
            "This result stored its histograms in steps of 1 %, so Dx and Vx are rough."
        )
    of_shots = [goal for goal in understood.goals if goal not in parsed]
    if not (plans := [p for p in plans if not p.faults and _meets_as_shots(p, of_shots)]):
        return Selection((), None, "None of these plans can be delivered within those goals.")
    found = _select({plan.plan_id: plan.metrics for plan in plans}, parsed)
    if deliverable := {
        p.plan_id: p.metrics for p in plans if p.shots and p.plan_id in found.plan_ids
    }:
        found = replace(found, best_id=_select(deliverable, []).best_id)
    judged = understood.goals if deliverable else parsed
    return replace(found, goals=tuple(g.words for g in judged), warnings=tuple(warnings))


def _meets_as_shots(plan: Plan, goals: Sequence[Goal]) -> bool:
    """Say whether a plan meets goals on its shots and their time. Sector times always pass."""
    counted = tally(plan.shots, SECONDS_BETWEEN_SHOTS)
    values = (value_of(goal.criterion, plan.metrics, goal.at_least, counted) for goal in goals)
    return not plan.shots or all(map(is_met, goals, values))


def _select(everyone: dict[int, Metrics], goals: list[Goal]) -> Selection:
    """Keep the plans that meet each goal in turn, and find the best balanced of them."""
    values = {
        goal: {i: value_of(goal.criterion, m, goal.at_least) for i, m in everyone.items()}
        for goal in goals
    }
    for goal, each in values.items():
        if not any(is_met(goal, value) for value in each.values()):
            return Selection((), None, _obstacle(goal, list(each.values()), "in any plan"))
    kept = list(everyone)
    for goal, each in values.items():
        before = [each[i] for i in kept]
        if not (kept := [i for i in kept if is_met(goal, each[i])]):
            return Selection((), None, _obstacle(goal, before, "with the goals before it"))
    rows = [everyone[i] for i in kept]
    conformity = "coverage" if any(row.paddick is None for row in rows) else "paddick"
    names = conformity, "gradient_index", "beam_on_min"
    costs = np.array([[getattr(row, name) for name in names] for row in rows], float) * [-1, 1, 1]
    costs = costs[:, ~np.isnan(costs).any(axis=0)]
    distance = np.linalg.norm((costs - costs.min(axis=0)) / (np.ptp(costs, axis=0) + 1e-12), axis=1)
    return Selection(tuple(kept), kept[distance.argmin()])


def _obstacle(goal: Goal, values: list[float | None], where: str) -> str:
    """Say that a goal cannot be met, and how near the plans come."""
    defined = [value for value in values if value is not None]
    if not defined:
        return f"{goal.words} cannot be met: the metric is undefined for this case."
    best = max(defined) if goal.at_least else min(defined)
    return f"{goal.words} cannot be met {where}: the nearest is {goal.criterion.show(best)}."
