"""Says which goals can be made to hold in every plan, and what each then bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from isofront_planning import size_limits
from isofront_planning.cases.criterion_names import Names
from isofront_planning.cases.goals import (
    DOSE_VOLUME,
    MAXIMA,
    OF_A_STRUCTURE,
    Criterion,
    Goal,
    Quantity,
    is_least_dose,
)
from isofront_planning.errors import InputError

#: A lesion's maximum cannot be held within a smaller ratio than this, as both ends need room.
_NARROWEST_RANGE = 1.04
#: Under this isodose, the maximum would be over five times the prescription.
LOWEST_ISODOSE = 0.2


@dataclass(frozen=True)
class Requirements:
    """All that a case requires of any dose. `metrics.check` judges a dose by it."""

    #: The case's `requirements`, as they were given.
    listed: tuple[Goal, ...] = ()
    #: The maxima that its targets and organs carry.
    maxima: tuple[Goal, ...] = ()
    #: The structures whose limits hold for the sum with the earlier dose.
    summed: frozenset[str] = frozenset()

    @property
    def limits(self) -> list[Goal]:
        """Each requirement once, as a bound on the figure that it limits."""
        return list(dict.fromkeys(map(self.as_limited, (*self.maxima, *self.listed))))

    def as_limited(self, goal: Goal) -> Goal:
        """Restate a goal as a requirement means it: with the earlier dose, where that counts."""
        is_summed = goal.criterion.structure in self.summed
        return (
            replace(goal, criterion=replace(goal.criterion, with_prior=True)) if is_summed else goal
        )


def bounds_dose_above(goal: Goal) -> bool:
    """Say whether a goal on a structure's dose asks for less, as a least cold volume does."""
    return goal.at_least == (goal.criterion.quantity == Quantity.CC_UNDER_GY)


def hottest_share(goal: Goal, structure_cc: float) -> tuple[float, float]:
    """Restate a DVH goal as a Dx: the part of the structure, and the dose in Gy."""
    amount, value = goal.criterion.amount, goal.value
    return {
        Quantity.DOSE_AT_PERCENT: (amount / 100, value),
        Quantity.DOSE_AT_CC: (amount / structure_cc, value),
        Quantity.DOSE_TO_COLDEST_CC: (1 - amount / structure_cc, value),
        Quantity.FRACTION_AT_GY: (value, amount),
        Quantity.CC_AT_GY: (value / structure_cc, amount),
        Quantity.CC_UNDER_GY: (1 - value / structure_cc, amount),
    }[goal.criterion.quantity]


def as_dose_bound(goal: Goal, structure_cc: float) -> Goal:
    """Restate a DVH goal as a bound on a Dx %, whose value grows in proportion to the dose."""
    share, dose_gy = hottest_share(goal, structure_cc)
    percent = 100 * min(max(share, 0), 1)
    criterion = replace(goal.criterion, quantity=Quantity.DOSE_AT_PERCENT, amount=percent)
    return Goal(criterion, not bounds_dose_above(goal), dose_gy)


def maximum_goal(structure: str, limit_gy: float) -> Goal:
    """State a limit on a structure's maximum as a goal."""
    return Goal(Criterion(Quantity.MAX, structure), False, limit_gy)


def is_organ_limit(goal: Goal, names: Names) -> bool:
    """Say whether a goal is a positive upper bound on an organ's dose."""
    criterion = goal.criterion
    is_dose = criterion.quantity in OF_A_STRUCTURE and criterion.structure in names.others
    dose_gy = hottest_share(goal, 1)[1] if criterion.quantity in DOSE_VOLUME else goal.value
    return is_dose and bounds_dose_above(goal) and dose_gy > 0


def upper_bounds(goals: Sequence[Goal], name: str, quantities: Sequence[Quantity]) -> list[Goal]:
    """Select the goals that bound one of some quantities of a structure from above."""
    return [
        goal
        for goal in goals
        if goal.criterion.structure == name
        and goal.criterion.quantity in quantities
        and bounds_dose_above(goal)
    ]


def greatest_dose_gy(goals: Sequence[Goal], name: str, given_gy: float | None) -> float | None:
    """Find the tightest of the limits on a structure's maximum in plain grays."""
    limits = [g.value for g in upper_bounds(goals, name, MAXIMA) if not g.criterion.in_eqd2]
    return min(limits + ([] if given_gy is None else [given_gy]), default=None)


def least_dose_gy(goals: Sequence[Goal], target: str) -> float | None:
    """Find the highest of the bounds on a target's minimum."""
    return max((goal.value for goal in goals if _is_minimum_of(goal, [target])), default=None)


def _is_minimum_of(goal: Goal, targets: Sequence[str]) -> bool:
    return goal.at_least and is_least_dose(goal.criterion) and goal.criterion.structure in targets


def peak_range_gy(
    goals: Sequence[Goal], target: str, prescription_gy: float, given_gy: float | None
) -> tuple[float | None, float | None]:
    """Find the least and the most that the maximum of each of a target's lesions may be."""
    least = []
    most = [greatest_dose_gy(goals, target, given_gy)]
    for goal in goals:
        criterion = goal.criterion
        is_its_own = criterion.structure in ("", target) and not criterion.lesion
        if criterion.quantity == Quantity.ISODOSE and is_its_own and goal.value:
            if goal.at_least:
                most.append(prescription_gy / goal.value)
            else:
                least.append(prescription_gy / goal.value)
    return max(least, default=None), min(filter(None, most), default=None)


def check_goals(goals: Sequence[Goal], names: Names, field: str) -> None:
    """Refuse too many goals, or one that names a structure which it cannot be of."""
    size_limits.require_within(len(goals), size_limits.GOALS, field, field)
    for goal in goals:
        criterion = goal.criterion
        known = [*names.targets, *(names.others if criterion.quantity in OF_A_STRUCTURE else ())]
        if criterion.in_eqd2 and criterion.structure not in names.with_alpha_beta:
            remedy = f"Add --alpha-beta {criterion.structure}=GY."
            cause = "Only an organ has one." if criterion.structure in names.targets else remedy
            raise InputError(f"{goal.words!r} needs an α/β. {cause}", field)
        if criterion.structure and criterion.structure not in known:
            raise InputError(f"{goal.words!r} needs one of {', '.join(map(repr, known))}.", field)


def check_requirement(goal: Goal, names: Names) -> None:
    """Refuse a goal that cannot be made to hold in every plan."""
    criterion = goal.criterion
    is_isodose = criterion.quantity == Quantity.ISODOSE and not criterion.lesion
    is_maximum = criterion.quantity == Quantity.MAX and not goal.at_least and goal.value > 0
    if is_isodose and not LOWEST_ISODOSE <= goal.value < 1:
        raise InputError(
            f"In {goal.words!r}, the isodose must be from {LOWEST_ISODOSE:.0%} to under 100%.",
            "requirements",
        )
    is_minimum = _is_minimum_of(goal, names.targets) and not criterion.lesion and goal.value > 0
    if not (is_isodose or is_maximum or is_minimum or is_organ_limit(goal, names)):
        raise InputError(
            f"{goal.words!r} cannot be required of every plan. That takes a positive upper limit "
            "on an organ's maximum, mean, Dx or Vx, or a target's maximum, minimum or isodose. "
            "Give it to `isofront solve` as a goal.",
            "requirements",
        )


def check_peak_range(
    name: str, prescription_gy: float, least_gy: float | None, most_gy: float | None
) -> None:
    """Refuse limits that leave a lesion's maximum no room."""
    if most_gy is not None and most_gy <= prescription_gy:
        raise InputError(f"The maximum of {name!r} must exceed its prescription.", "requirements")
    if least_gy and most_gy and most_gy < _NARROWEST_RANGE * least_gy:
        raise InputError(
            f"The maximum of {name!r} would have to be at least {least_gy:.3g} Gy and at most "
            f"{most_gy:.3g} Gy. Widen the range of its isodose.",
            "requirements",
        )
