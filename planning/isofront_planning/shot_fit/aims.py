"""Says what a search for shots aims at: prices on the clinic's metrics, and bounds on any of them.

Costs are in units of the Paddick index: a cost of 0.01 is as bad as losing 0.01 of it. A bound's
price is what it costs to miss it by one just-noticeable difference (JND).
"""

import math
from collections.abc import Sequence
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
    requirements_of,
)
from isofront_planning.metrics import Metrics, Tally, value_of
from isofront_planning.navigation import shortfall, trade_offs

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
#: One more shot for each lesion has to gain this much.
SHOT_PRICE = 0.004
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
    #: The price of the logarithm of the volume that gets the prescription.
    spill: float = 1.0

    def among(self, lesions: int) -> Self:
        """Adapt the prices to a head with so many lesions, where V12 is what limits a session."""
        part = 1 / min(lesions, _MOST_FALL_OFF_EMPHASIS)
        return replace(
            self, missed=part * self.missed, time=part * self.time, spill=part * self.spill
        )


#: These prices seek the Paddick index, with time and fall-off as tie-breakers.
CONFORMITY = Prices(missed=1.0, fall_off=0.03, time=0.02, organ=0.0)
#: These are about the rates at which the middle of a front trades one metric for another.
USUAL_TRADE = Prices(missed=5.0, fall_off=0.42, time=0.135, organ=0.125)


@dataclass(frozen=True)
class Bound:
    """A goal, with the price of missing it by one JND."""

    goal: Goal
    price: float


@dataclass(frozen=True)
class Aim:
    """All that a search minimises: the prices of the qualities, and of any missed bounds."""

    prices: Prices
    bounds: tuple[Bound, ...]
    seconds_between_shots: float = 0.0

    def penalty(self, metrics: Metrics, tally: Tally) -> float:
        """Compute what measured shots pay for the bounds that they miss."""
        shortfalls = (
            (bound.price, measured_shortfall(bound.goal, metrics, tally)) for bound in self.bounds
        )
        return sum(price * lack for price, lack in shortfalls if lack > 0)

    def cost(self, metrics: Metrics, tally: Tally, prescription_gy: float) -> float:
        """Compute what a measured dose costs in all. A surrogate is a smooth stand-in for this."""
        time = self.prices.time * np.log(SET_UP_MIN + metrics.beam_on_min)
        if not metrics.lesions:  # A point has nothing to conform to, so the quickest is the best.
            return float(time + self.penalty(metrics, tally))
        volume_cc = sum(each.volume_cc or 0 for each in metrics.structures if each.is_target)
        coverage = metrics.coverage or 0
        coverages = [coverage, metrics.least_lesion_coverage or coverage]
        if metrics.selectivity:
            prescribed = coverage / metrics.selectivity
        else:  # Targets' isodoses merge, or there is none.
            prescribed = coverage + (metrics.v12_outside_cc or 0) / volume_cc
        halved = (metrics.gradient_index or 0) * prescribed or (metrics.v12_cc or 0) / volume_cc
        organs = [each for each in trade_offs([metrics]) if each.structure]
        organs_gy = sum(value_of(criterion, metrics) or 0 for criterion in organs) / 2
        return float(
            self.prices.missed * (1 - np.mean(coverages))
            + self.prices.spill * np.log(1 + prescribed - coverage)
            + self.prices.fall_off * np.log(1 + halved)
            + time
            + self.prices.organ * organs_gy / prescription_gy
            + self.penalty(metrics, tally)
        )


def shot_price(lesions: int) -> float:
    """Say what one more shot a lesion has to gain. A long list is worse to type in and check."""
    return float(SHOT_PRICE * np.sqrt(lesions))


def in_dose(goal: Goal, metrics: Metrics) -> Goal:
    """Restate a goal on a volume as the same bound on a dose. Other goals stay as they are."""
    if goal.criterion.quantity not in DOSE_VOLUME:
        return goal
    return as_dose_bound(goal, metrics.structure(goal.criterion.structure).volume_cc or 1)


def measured_shortfall(goal: Goal, metrics: Metrics, tally: Tally) -> float:
    """Count the JNDs by which a dose misses a goal. It is NaN where the metric is undefined."""
    goal = in_dose(goal, metrics)
    return shortfall(goal, value_of(goal.criterion, metrics, goal.at_least, tally))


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
    return Aim(CONFORMITY, tuple(bounds))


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
