"""Says what a search for shots aims at: prices on the clinic's metrics, and bounds on any of them.

Costs are in units of the Paddick index: a cost of 0.01 is as bad as losing 0.01 of it. A bound's
price is what it costs to miss it by one just-noticeable difference (JND).
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isofront_planning.cases import (
    DOSE_VOLUME,
    Case,
    Criterion,
    Goal,
    Quantity,
    as_dose_bound,
    is_least_dose,
    is_met,
    least_dose,
    requirements_of,
)
from isofront_planning.metrics import POOR_COVERAGE, Metrics, Tally, tally, value_of
from isofront_planning.navigation import shortfall, trade_offs
from isofront_planning.shot_fit.margins import VOLUME_IN_HAND
from isofront_planning.shots import CheckedShots

#: The usual least prescription isodose. Under it, the hot spot is over twice the prescription.
USUAL_ISODOSE = 0.5
#: A patient spends about this long on imaging and set-up, so halving a short plan saves little.
SET_UP_MIN = 30.0

#: A requirement's price is far above all else, so that no goal wins over it.
REQUIRED_PRICE = 100.0
#: The least isodose's price is above any goal's, so that a hot spot never buys coverage.
_ISODOSE_PRICE = 10.0
#: At this price, the last 1 % of a plan's coverage is worth up to 0.2 of Paddick index.
COVERAGE_PRICE = 0.08
#: A plan's time, fall-off and organ doses are cheap enough to give way where few shots must.
HELD_PRICE = 0.012
#: No part of a lesion gets less than this part of its prescription. Clinics' median is 0.74.
USUAL_LEAST_DOSE = 0.75
#: That is held at this price, which is under any goal's and over what it usually costs.
_LEAST_DOSE_PRICE = 0.05
#: Among several lesions, fall-off counts up to this many times more beside the other qualities.
_MOST_FALL_OFF_EMPHASIS = 6
#: Shots may cover this much less than their plan. That lies in corners, and costs the most.
_COVERAGE_GIVEN = 0.0045
#: Shots may take this much longer than their plan, whose sectors run without waiting.
_LONGER = 1.035
#: Their fall-off and organ doses may exceed the plan's by this factor, which is under one JND.
_LOOSER = 1.02


@dataclass(frozen=True)
class Prices:
    """The prices that shots pay for each of their qualities."""

    #: The price of the part of a lesion that is not covered.
    missed: float
    #: The price of the logarithm of the volume that gets half the prescription.
    fall_off: float
    #: The price of the logarithm of the time, with set-up.
    time: float
    #: The price of an organ's dose, in prescriptions.
    organ: float
    #: The price of one more shot for each lesion.
    shot: float
    #: The price of the logarithm of the volume that gets the prescription.
    spill: float = 1.0
    #: What some organs' doses cost beyond the price of any, by name.
    spared: tuple[tuple[str, float], ...] = ()

    def among(self, lesions: int) -> Self:
        """Adapt the prices to a head with so many lesions, where V12 is what limits a session."""
        if not lesions:  # A point's quickest shots are its usual ones.
            return replace(self, organ=0.0)
        part = 1 / min(lesions, _MOST_FALL_OFF_EMPHASIS)
        shot = self.shot * math.sqrt(lesions)  # A long list is worse to type in and check.
        return replace(
            self,
            missed=part * self.missed,
            time=part * self.time,
            spill=part * self.spill,
            shot=shot,
        )

    def of_organs(self, metrics: Metrics) -> dict[Criterion, float]:
        """List the price of a gray in each of the organs' means and maxima that has one."""
        doses_gy = [each.prescription_gy or 0 for each in metrics.lesions] or [
            each.prescription_gy or 0 for each in metrics.structures if each.is_target
        ]
        spared = dict(self.spared)
        return {
            criterion: price / 2 / float(np.mean(doses_gy))
            for criterion in trade_offs([metrics])
            if criterion.structure and (price := self.organ + spared.get(criterion.structure, 0))
        }


#: These prices seek the Paddick index, with time, fall-off and shots as tie-breakers.
CONFORMITY = Prices(missed=1.0, fall_off=0.03, time=0.02, organ=0.0, shot=0.0003)
#: These are about the rates at which the middle of a front trades one metric for another.
USUAL_TRADE = Prices(missed=5.0, fall_off=0.42, time=0.135, organ=0.125, shot=0.004)


@dataclass(frozen=True)
class Bound:
    """A goal, with the price of missing it by one JND."""

    goal: Goal
    price: float

    @property
    def is_required(self) -> bool:
        """Whether it is one of the case's requirements, which no shots may break."""
        return self.price == REQUIRED_PRICE


@dataclass(frozen=True)
class Aim:
    """All that a search minimises: the prices of the qualities, and of any missed bounds."""

    prices: Prices
    bounds: tuple[Bound, ...]
    #: What shots should meet whatever that costs. Earlier ones win.
    goals: tuple[Goal, ...] = ()
    seconds_between_shots: float = 0.0

    @classmethod
    def of_goals(cls, goals: Iterable[Goal], seconds_between_shots: float) -> Self:
        """Make an aim that only asks whether some goals are met."""
        return cls(CONFORMITY, (), tuple(goals), seconds_between_shots)

    def rank(self, checked: CheckedShots) -> tuple[bool, list[bool], float]:
        """Give the key by which better shots sort first: no fault, then the goals, then cost."""
        return bool(checked.verdict.faults), *self.standing(checked.metrics, self.tally(checked))

    def standing(self, metrics: Metrics, counted: Tally) -> tuple[list[bool], float]:
        """Say which goals a dose misses, and what it costs."""
        return self.misses(metrics, counted), self.cost(metrics, counted)

    def is_met(self, checked: CheckedShots) -> bool:
        """Say whether shots have no fault, and meet every goal."""
        return not (
            checked.verdict.faults or any(self.misses(checked.metrics, self.tally(checked)))
        )

    def tally(self, checked: CheckedShots) -> Tally:
        """Count some shots and their treatment time."""
        return tally(checked.shots, self.seconds_between_shots)

    def misses(self, metrics: Metrics, counted: Tally) -> list[bool]:
        """Say of each goal whether a dose misses it."""
        values = (value_of(each.criterion, metrics, each.at_least, counted) for each in self.goals)
        return [not is_met(goal, value) for goal, value in zip(self.goals, values, strict=True)]

    def penalty(self, metrics: Metrics, counted: Tally) -> float:
        """Compute what a dose pays for the bounds that it misses."""
        shortfalls = (
            (bound.price, measured_shortfall(bound.goal, metrics, counted)) for bound in self.bounds
        )
        return sum(price * lack for price, lack in shortfalls if lack > 0)

    def cost(self, metrics: Metrics, counted: Tally) -> float:
        """Compute what a measured dose costs in all. A surrogate is a smooth stand-in for this."""
        prices = self.prices
        cost = self.penalty(metrics, counted)
        cost += prices.time * math.log(SET_UP_MIN + metrics.beam_on_min)
        cost += prices.shot * counted.shots / max(len(metrics.lesions), 1)
        for criterion, price in prices.of_organs(metrics).items():
            cost += price * (value_of(criterion, metrics) or 0)
        if not metrics.lesions:  # A point has nothing to conform to.
            return cost
        coverage = metrics.coverage or 0
        prescribed, halved = _isodose_volume_ratios(metrics)
        cost += prices.missed * (1 - (coverage + (metrics.least_lesion_coverage or coverage)) / 2)
        cost += prices.spill * math.log(1 + prescribed - coverage)
        return cost + prices.fall_off * math.log(1 + halved)


def _isodose_volume_ratios(metrics: Metrics) -> tuple[float, float]:
    """Find the volumes of the prescription and of half of it, over the targets' volume."""
    volume_cc = sum(each.volume_cc or 0 for each in metrics.structures if each.is_target)
    coverage = metrics.coverage or 0
    # Where isodoses merge and a ratio is undefined, V12 stands in for it.
    if metrics.selectivity:
        prescribed = coverage / metrics.selectivity
    else:
        prescribed = coverage + (metrics.v12_outside_cc or 0) / volume_cc
    if metrics.gradient_index:
        return prescribed, metrics.gradient_index * prescribed
    return prescribed, (metrics.v12_cc or 0) / volume_cc


def in_dose(goal: Goal, metrics: Metrics) -> Goal:
    """Restate a goal on a volume as the same bound on a dose. Other goals stay as they are."""
    if goal.criterion.quantity not in DOSE_VOLUME:
        return goal
    return as_dose_bound(goal, metrics.structure(goal.criterion.structure).volume_cc or 1)


def measured_shortfall(goal: Goal, metrics: Metrics, counted: Tally) -> float:
    """Count the JNDs by which a dose misses a goal. It is NaN where the metric is undefined."""
    goal = in_dose(goal, metrics)
    return shortfall(goal, value_of(goal.criterion, metrics, goal.at_least, counted))


def limits_of(case: Case, planned: Metrics, goals: Sequence[Goal] = ()) -> list[Bound]:
    """Bound the case's requirements, and the usual least isodose unless another is asked for."""
    limits = requirements_of(case).limits
    bounds = [Bound(limit, REQUIRED_PRICE) for limit in limits]
    return bounds + [
        Bound(goal, _ISODOSE_PRICE) for goal in least_isodoses(planned, [*limits, *goals])
    ]


def least_isodoses(planned: Metrics, asked: Sequence[Goal]) -> list[Goal]:
    """Ask for a 50 % isodose, or the plan's if lower, in each lesion that has no such goal."""
    targets = {lesion.target for lesion in planned.lesions}
    own = [goal for goal in asked if _sets_hot_spot(goal, targets)]
    return [
        Goal(
            Criterion(Quantity.ISODOSE, lesion.target, lesion=lesion.lesion),
            True,
            whole_percent(min(lesion.prescription_isodose or 1, USUAL_ISODOSE), rounds_up=False),
        )
        for lesion in planned.lesions
        if not any(
            goal.criterion.structure in ("", lesion.target)
            and goal.criterion.lesion in (0, lesion.lesion)
            for goal in own
        )
    ]


def least_doses(planned: Metrics, asked: Sequence[Goal]) -> list[Goal]:
    """Ask for the usual least dose in each lesion that has no goal or requirement on its own."""
    own = {(g.criterion.structure, g.criterion.lesion) for g in asked if is_least_dose(g.criterion)}
    return [
        Goal(least_dose(each.target, each.lesion), True, USUAL_LEAST_DOSE * each.prescription_gy)
        for each in planned.lesions
        if each.prescription_gy and not own & {(each.target, 0), (each.target, each.lesion)}
    ]


def against_cold_tips(goals: Sequence[Goal]) -> list[Bound]:
    """Price the goals of `least_doses`, with a little in hand for another program's sampling."""
    raised = (replace(goal, value=(1 + VOLUME_IN_HAND) * goal.value) for goal in goals)
    return [Bound(goal, _LEAST_DOSE_PRICE) for goal in raised]


def whole_percent(isodose: float, *, rounds_up: bool) -> float:
    """Round an isodose to one that can be typed."""
    percent = round(100 * isodose, 6)
    return (math.ceil(percent) if rounds_up else math.floor(percent)) / 100


def _sets_hot_spot(goal: Goal, targets: set[str]) -> bool:
    """Say whether a goal decides how hot a lesion may be, in place of the usual isodose."""
    criterion = goal.criterion
    if criterion.quantity == Quantity.ISODOSE:
        return goal.at_least or goal.value < USUAL_ISODOSE * _LOOSER**2
    return criterion.quantity == Quantity.MAX and criterion.structure in targets


def aim_to_hold(
    case: Case, planned: Metrics, holds_organs: bool, least_isodose: float | None
) -> Aim:
    """Aim at the most conformal shots that hold a plan's coverage, time and fall-off."""
    asked = (
        [] if least_isodose is None else [Goal(Criterion(Quantity.ISODOSE), True, least_isodose)]
    )
    bounds = limits_of(case, planned, asked) + [Bound(goal, _ISODOSE_PRICE) for goal in asked]
    bounds += [Bound(goal, COVERAGE_PRICE) for goal in held_coverages(planned)]
    bounds.append(Bound(at_most(Criterion(Quantity.BEAM_ON), planned, _LONGER), 2 * HELD_PRICE))
    bounds += [
        Bound(at_most(criterion, planned, _LOOSER), HELD_PRICE)
        for criterion in trade_offs([planned])
        if criterion.quantity in (Quantity.GRADIENT_INDEX, Quantity.V12)
        or (criterion.structure and holds_organs)
    ]
    # A plan that was chosen with part of a lesion left out has its reason.
    covered = [each for each in planned.lesions if (each.coverage or 0) >= POOR_COVERAGE]
    tips = least_doses(replace(planned, lesions=tuple(covered)), case.requirements)
    return Aim(CONFORMITY, (*bounds, *against_cold_tips(tips)))


def held_coverages(planned: Metrics, most: float = 1.0) -> list[Goal]:
    """Ask for each lesion's coverage in a plan, less the little that is not worth a shot."""
    return [
        Goal(
            Criterion(Quantity.COVERAGE, lesion.target, lesion=lesion.lesion),
            True,
            float(np.clip((lesion.coverage or 0) - _COVERAGE_GIVEN, 0, most)),
        )
        for lesion in planned.lesions
    ]


def at_most(criterion: Criterion, planned: Metrics, factor: float) -> Goal:
    """Bound a criterion at a multiple of its value in a plan."""
    value = factor * (value_of(criterion, planned) or 0)
    return Goal(criterion, False, min(value, criterion.most))
