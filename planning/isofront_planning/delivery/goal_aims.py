"""Turns a user's goals into aims: each becomes a bound, with a price for one JND of shortfall."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isofront_planning.cases import OF_SHOTS, Criterion, Goal, Quantity, upper_bounds
from isofront_planning.evaluation import MEASURED_AT_ONCE, DoseCalculator
from isofront_planning.metrics import (
    FORMAT_WITH_ALL_METRICS,
    USUAL_COVERAGE,
    Metrics,
    Tally,
    value_of,
)
from isofront_planning.results import Plan
from isofront_planning.shot_fit import (
    COVERAGE_PRICE,
    USUAL_TRADE,
    Aim,
    Bound,
    Prices,
    against_cold_tips,
    held_coverages,
    least_doses,
    limits_of,
)
from isofront_planning.shot_search import Reference

#: A goal's price is far above what the usual trade would give, so that one in reach is met.
GOAL_PRICE = 1.0
#: A goal at this price is sought only as far as those at the full price allow.
_LESSER_PRICE = 0.15
#: A goal that cannot be met is worth about as much as the plan's other qualities.
_WISH_PRICE = 0.04
#: If a goal bounds a session's time, time has this part of its usual price. What the goal allows is
#: better spent on a lower V12.
_TIME_WITHIN_A_GOAL = 0.4
#: For a goal that cannot be met, a plan may take this many times as long as the usual one.
_LONGEST = 1.3
#: It may take this many minutes in any case, which no clinic would call long.
_UNREMARKABLE_MIN = 40
#: Without a goal on coverage, no other goal is met by covering less of a lesion than this.
_LEAST_COVERAGE = 0.8
#: With a goal on coverage, the order of the goals decides, but no lesion is covered less.
_HALF_COVERED = 0.5
_OF_TIME = (Quantity.BEAM_ON, Quantity.TREATMENT)
_OF_COVERAGE = (Quantity.COVERAGE, Quantity.LEAST_COVERAGE)


@dataclass(frozen=True, eq=False)
class GoalAims:
    """Builds the aims for some of the goals that were `asked`, from the nearest ideal plan."""

    calculator: DoseCalculator
    asked: Sequence[Goal]
    pause_s: float

    def is_defined(self, goal: Goal) -> bool:
        """Say whether a goal's criterion has a value for this case at all."""
        criterion = goal.criterion
        if criterion.lesion and criterion.amount:  # Earlier releases measured no lesion's minimum.
            criterion = Criterion(Quantity.COVERAGE, criterion.structure, lesion=criterion.lesion)
        values = (value_of(criterion, plan.metrics) for plan in self._plans)
        return criterion.quantity in OF_SHOTS or any(each is not None for each in values)

    def planned(self, goals: Sequence[Goal]) -> Reference:
        """Find the best ideal plan, by the usual trade, of those that meet the earliest goals."""
        aim = Aim(self._prices, (), tuple(goals))
        plan = min(self._plans, key=lambda p: aim.standing(p.metrics, _unsequenced(p.metrics)))
        return Reference(plan.metrics, plan.times_min)

    @property
    def against_cold_tips(self) -> list[Goal]:
        """The least doses that are held, where the user has said nothing of them."""
        asked = [*self.calculator.case.requirements, *self.asked]
        return least_doses(self._plans[0].metrics, asked)

    @property
    def least_coverage(self) -> float:
        """The coverage that no lesion gives up for a goal, if its plan has that much."""
        return min(*self._coverages, _HALF_COVERED) if self._coverages else _LEAST_COVERAGE

    def to_meet(self, goals: Sequence[Goal], wishes: Sequence[Goal] = ()) -> Aim:
        """Aim to meet the goals, to leave no cold tip, and to near the wishes within reason."""
        planned = self.planned(goals).metrics
        aim, tips = self._aim(goals, planned), self.against_cold_tips
        bounds = [*aim.bounds, *against_cold_tips(tips)]
        bounds += [_sought(wish, planned, _WISH_PRICE) for wish in wishes]
        if wishes and not upper_bounds(goals, "", _OF_TIME):
            minutes = max(_LONGEST * planned.beam_on_min, _UNREMARKABLE_MIN)
            bounds.append(Bound(Goal(Criterion(Quantity.BEAM_ON), False, minutes), _LESSER_PRICE))
        return replace(aim, bounds=tuple(bounds), goals=(*goals, *tips))

    def to_reach(self, held: Sequence[Goal], sought: Sequence[Goal]) -> Aim:
        """Aim to come as near to some goals as those that are held allow, cold tips or not."""
        planned = self.planned(held).metrics
        aim = self._aim(held, planned)
        bounds = (_sought(goal, planned, _LESSER_PRICE) for goal in sought)
        return replace(aim, bounds=(*aim.bounds, *bounds), goals=(*held, *sought))

    def _aim(self, goals: Sequence[Goal], planned: Metrics) -> Aim:
        bounds = limits_of(self.calculator.case, planned, self.asked)
        bounds += [Bound(goal, GOAL_PRICE) for goal in goals]
        held = held_coverages(planned, min([USUAL_COVERAGE, *self._coverages]))
        bounds += [Bound(goal, COVERAGE_PRICE / len(held)) for goal in held]
        # The floor costs more than any goal, so that none is met by leaving a lesion untreated.
        floors = held_coverages(planned, self.least_coverage)
        bounds += [Bound(goal, 1.5 * GOAL_PRICE) for goal in floors]
        return Aim(self._prices, tuple(bounds), tuple(goals), self.pause_s)

    @property
    def _coverages(self) -> list[float]:
        return [goal.value for goal in self.asked if goal.criterion.quantity in _OF_COVERAGE]

    @property
    def _prices(self) -> Prices:
        lesions = len(self._plans[0].metrics.lesions)
        prices = USUAL_TRADE.among(lesions)
        if lesions > 1 and upper_bounds(self.asked, "", _OF_TIME):
            return replace(prices, time=_TIME_WITHIN_A_GOAL * prices.time)
        return prices

    @cached_property
    def _plans(self) -> list[Plan]:
        """The result's ideal plans, measured again if their format lacks some metric."""
        plans = [plan for plan in self.calculator.result.plans if not plan.shots]
        if plans[0].metrics.format_version >= FORMAT_WITH_ALL_METRICS:
            return plans
        times = np.array([plan.times_min for plan in plans])
        pieces = np.array_split(times, -(-len(times) // MEASURED_AT_ONCE))
        metrics = [each for piece in pieces for each in self.calculator.metrics_of_each(piece)]
        return [replace(plan, metrics=own) for plan, own in zip(plans, metrics, strict=True)]


def _sought(goal: Goal, planned: Metrics, price: float) -> Bound:
    """Price a goal. One far under the plan's value has a small JND, so it pays less for each."""
    usual = value_of(goal.criterion, planned, goal.at_least) or goal.value or 1
    return Bound(goal, price * min(max(goal.value / usual, 1e-5), 1))


def _unsequenced(metrics: Metrics) -> Tally:
    """Count sector times as no shots, which take only their beam-on time."""
    return Tally(0, metrics.beam_on_min)
