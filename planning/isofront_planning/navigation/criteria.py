"""Lists a case's trade-offs in clinical units, and says how large a step in each is.

Steps are counted in just-noticeable differences (JNDs), so that unlike criteria can be compared.
"""

from collections.abc import Sequence

import numpy as np

from isofront_planning.cases import OF_A_STRUCTURE, Criterion, Goal, Quantity, is_least_dose
from isofront_planning.formulation import WEIGHED_MM3
from isofront_planning.metrics import Metrics, value_of

COVERAGES = (Quantity.COVERAGE, Quantity.LEAST_COVERAGE)
#: A criterion that hardly varies, as one at its limit does, must not seem precious. So its range
#: counts as at least this part of its value.
_LEAST_RANGE = 0.03
_RATIOS = (Quantity.SELECTIVITY, Quantity.PADDICK)
_V12S = tuple(map(Criterion, (Quantity.V12, Quantity.V12_OUTSIDE, Quantity.V12_WITH_PRIOR)))


def is_wanted(criterion: Criterion) -> bool:
    """Say whether more is better of a criterion that has a slider."""
    return criterion.quantity in (*COVERAGES, *_RATIOS) or is_least_dose(criterion)


def trade_offs(plans: Sequence[Metrics], named: Sequence[Goal] = ()) -> list[Criterion]:
    """List the criteria that all plans have. A large organ's mean counts only if it is `named`."""

    def first_defined(*quantities: Quantity) -> list[Criterion]:
        criteria = map(Criterion, quantities)
        return [c for c in criteria if all(value_of(c, each) is not None for each in plans)][:1]

    found = [
        *first_defined(Quantity.COVERAGE),
        *(first_defined(Quantity.LEAST_COVERAGE) if len(plans[0].lesions) > 1 else ()),
        *first_defined(Quantity.SELECTIVITY),
        *first_defined(Quantity.GRADIENT_INDEX, Quantity.V12),
        *first_defined(*(goal.criterion.quantity for goal in named if goal.criterion in _V12S)),
        Criterion(Quantity.BEAM_ON),
    ]
    for organ in (each for each in plans[0].structures if not each.is_target):
        if 1000 * (organ.volume_cc or np.inf) <= WEIGHED_MM3:
            found.append(Criterion(Quantity.MEAN, organ.name))
        found.append(Criterion(Quantity.MAX, organ.name))
        found += [
            goal.criterion
            for goal in named
            if goal.criterion.structure == organ.name and goal.criterion.quantity in OF_A_STRUCTURE
        ]
    return list(dict.fromkeys(found))


def scales_of(criteria: Sequence[Criterion], spans: np.ndarray) -> np.ndarray:
    """Give each criterion's range over some plans, with the sign of a change for the worse."""
    signs = np.array([-1 if is_wanted(each) else 1 for each in criteria])
    return signs * np.maximum(np.ptp(spans, axis=1), _LEAST_RANGE * spans[:, 1] + 1e-9)


def just_noticeable(goal: Goal) -> float:
    """Return the least change in a goal's criterion that a planner would notice, in its unit."""
    quantity = goal.criterion.quantity
    if quantity in COVERAGES or (quantity == Quantity.FRACTION_AT_GY and goal.at_least):
        return 0.004
    return 0.012 if quantity in _RATIOS else max(0.025 * goal.value, 1e-4)


def shortfall(goal: Goal, value: float | None) -> float:
    """Count the JNDs by which a value misses a goal: negative if met, and NaN if undefined."""
    if value is None:
        return np.nan
    return (goal.value - value if goal.at_least else value - goal.value) / just_noticeable(goal)
