"""Fits a set of shots to the value of a slider, quickly enough to follow its release."""

from collections.abc import Sequence
from dataclasses import replace

from isofront_planning.cases import Criterion, Goal, Quantity, is_least_dose
from isofront_planning.delivery.goal_aims import GOAL_PRICE, GoalAims
from isofront_planning.executor import Executor
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS
from isofront_planning.shot_fit import Bound, aim_to_hold
from isofront_planning.shot_search import Archive, Options, Search
from isofront_planning.shots import CheckedShots

#: A clamp's price is this many times a slider's, so that the slider stops at it.
_CLAMP_WEIGHT = 3


def refitted(
    executor: Executor, search: Search, start: CheckedShots, moved: Goal, clamps: Sequence[Goal]
) -> CheckedShots:
    """Adjust some shots to meet one goal within the clamps, and to hold what else they have.

    The start itself is the answer if nothing better is found.
    """
    calculator, goals = search.calculator, (*clamps, moved)
    holding = aim_to_hold(calculator.case, start.metrics, holds_organs=True, least_isodose=None)
    # What is held gives way to the slider. The limits, whose prices are above any goal's, do not.
    bounds = [
        bound
        for bound in holding.bounds
        if bound.price > GOAL_PRICE or not _are_alike(bound.goal.criterion, moved.criterion)
    ]
    bounds += [Bound(moved, GOAL_PRICE), *(Bound(c, _CLAMP_WEIGHT * GOAL_PRICE) for c in clamps)]
    aim = replace(holding, bounds=tuple(bounds), goals=goals)
    planned = GoalAims(calculator, goals, SECONDS_BETWEEN_SHOTS).planned(goals)
    with search.on(executor) as remote:
        found = search.find(remote, aim, planned, [start], Options(effort=0))
    return Archive([start, *found]).best(aim)


def _are_alike(held: Criterion, moved: Criterion) -> bool:
    """Say whether a slider stands for a held criterion, as a coverage does for each lesion's."""
    if moved.quantity in (Quantity.COVERAGE, Quantity.LEAST_COVERAGE):
        return held.quantity == Quantity.COVERAGE
    return held == moved or (is_least_dose(moved) and replace(held, lesion=0) == moved)
