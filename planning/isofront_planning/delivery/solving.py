"""Finds the best deliverable plan for some goals, by pre-emptive goal programming on the shots.

If all goals cannot be met, they are taken in order, and each is held if shots can be found that
meet it with those held before. The rest are then wishes, which the last search comes near.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from isofront_planning.cases import (
    Case,
    Criterion,
    Goal,
    Quantity,
    check_goals,
    has_point_targets,
    names_of,
    requirements_of,
)
from isofront_planning.delivery.conflicts import Conflict, conflict_of, meets
from isofront_planning.delivery.delivery import Sequencing
from isofront_planning.delivery.goal_search import GoalSearch, least_coverage
from isofront_planning.delivery.plan_view import as_plan
from isofront_planning.delivery.route import in_route_order
from isofront_planning.delivery.sequencing import Sequencer, make_deliverable, refusal
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import LocalExecutor
from isofront_planning.metrics import POOR_COVERAGE, Metrics, Score, fullness, scorecard, value_of
from isofront_planning.navigation import choose
from isofront_planning.results import Plan
from isofront_planning.shot_fit import USUAL_ISODOSE, aim_to_hold, least_isodoses
from isofront_planning.shot_search import MOST_SHOTS_A_POINT, Candidate
from isofront_planning.shots import CheckedShots, check_timed
from isofront_planning.sweep import time_warnings

#: A limit of which the shots use this much may be what stops a goal.
_REACHED = 0.98


@dataclass(frozen=True, eq=False)
class Solution:
    """The best deliverable plan that was found for some goals.

    Attributes:
        plan: With its `shots`, whose metrics it has.
        scores: Each goal, and then each of the case's requirements, as judged on those shots.
        conflicts: Why any goal was missed. Goals that were given earlier win.
        warnings: Of goals that may not mean what was intended.
    """

    plan: Plan
    scores: tuple[Score, ...]
    conflicts: tuple[Conflict, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def met(self) -> bool:
        """Whether the shots meet every goal and requirement, and have no other fault."""
        return all(score.is_met for score in self.scores) and not self.plan.faults

    @property
    def plan_id(self) -> int:
        """The number of its plan. Exporting that gives the shots that were judged."""
        return self.plan.plan_id


def solve_goals(
    calculator: DoseCalculator,
    goals: Sequence[Goal],
    wanted: Sequencing,
    on_warning: Callable[[str], None] | None = None,
    start: Plan | None = None,
    locked: Sequence[str | int] = (),
) -> Solution:
    """Find the best shots for the goals, or else for the case's own.

    From a `start`, improve its shots where they are, and keep those that `locked` names.
    """
    case = calculator.case
    goals = list(dict.fromkeys(goals or case.goals or _usual_goals(case)))
    if not goals:
        raise InputError('Give goals, such as "coverage >= 98 %, shots <= 20". The case has none.')
    check_goals(goals, names_of(case), "goals")
    pause_s = wanted.seconds_between_shots
    early = time_warnings(case, calculator.patient.anatomy, goals, pause_s)
    if on_warning:
        for warning in early:
            on_warning(warning)
    given = _shots_of(start, calculator, wanted) if start else None
    held_still = _locked_indices(case, given, locked)
    with LocalExecutor() as executor:
        search = GoalSearch(
            executor, calculator, goals, pause_s, wanted.move_shots, given, held_still
        )
        held, missed = _hold_in_order(search, case, goals)
        aim = search.aim(held, wishes=[goal for goal in missed if search.is_defined(goal)])
        search.run(aim, held, may_give_up=False)
    if (best := search.best(aim, held)) is None:
        raise refusal(search.failed, None, None)
    required = requirements_of(case)
    conflicts = _conflicts(goals, held, best, search.found, required.limits)
    return Solution(
        as_plan(calculator, in_route_order(best, calculator.shot_meter), goals),
        tuple(scorecard(best.metrics, goals, required, best.tally)),
        conflicts,
        (*early, *_warnings(best.metrics, [*required.limits, *goals], bool(conflicts))),
    )


def _shots_of(plan: Plan, calculator: DoseCalculator, wanted: Sequencing) -> CheckedShots:
    """Take a plan's shots as a start, faults and all. Sector times are first made into shots."""
    if plan.shots:
        return check_timed(calculator.shot_meter, plan.shots, plan.shot_set)
    delivery = make_deliverable(Sequencer(calculator, choose(plan), wanted))
    return check_timed(calculator.shot_meter, delivery.shots, delivery.shot_set)


def _locked_indices(
    case: Case, start: CheckedShots | None, locked: Sequence[str | int]
) -> list[int]:
    if not locked:
        return []
    if start is None:
        raise InputError(
            "Only the shots of a plan can be locked. Name one to start from.", "locked"
        )
    if has_point_targets(case):
        raise InputError(
            "A point's shots are found by trying every pattern, so none can be locked.", "locked"
        )
    return sorted(set(map(start.shot_set.index_of, locked)))


def _conflicts(
    goals: list[Goal],
    held: list[Goal],
    best: Candidate,
    found: Sequence[Candidate],
    limits: Sequence[Goal],
) -> tuple[Conflict, ...]:
    """Explain each goal that the best shots miss, by earlier goals and by the limits they reach."""
    reached = tuple(limit for limit in limits if (fullness(limit, best.metrics) or 0) > _REACHED)
    return tuple(
        replace(conflict_of(goal, [g for g in goals[:at] if g in held], found), limits=reached)
        for at, goal in enumerate(goals)
        if goal not in held and not meets(best, [goal])
    )


def _usual_goals(case: Case) -> list[Goal]:
    """Give a case of points a goal, since its prescriptions say all that is needed."""
    most = MOST_SHOTS_A_POINT * len(case.targets)
    return [Goal(Criterion(Quantity.SHOTS), False, most)] if has_point_targets(case) else []


def _hold_in_order(
    search: GoalSearch, case: Case, goals: list[Goal]
) -> tuple[list[Goal], list[Goal]]:
    """Split the goals into the earliest that can be met together, and the others."""
    defined = list(filter(search.is_defined, goals))
    search.run(search.aim(defined), defined)
    if not search.has_met(defined):
        search.recall()
    held: list[Goal] = []
    for goal in defined:
        together = [*held, goal]
        if not search.has_met(together):
            search.run(search.aim(held, lesser=[goal]), together)
        if not search.has_met(together) and search.is_met_by_a_plan(together):
            planned = search.nearest_plan(together).metrics
            search.run(aim_to_hold(case, planned, True, None), together)
        if search.has_met(together):
            held.append(goal)
        elif held:  # What the goal can reach alone shows which of the others are in its way.
            search.run(search.aim([goal], lesser=held), [goal])
    return held, [goal for goal in goals if goal not in held]


def _warnings(metrics: Metrics, asked: Sequence[Goal], has_missed: bool) -> list[str]:
    """Warn of poor coverage, and of the floors that may have stood in a goal's way."""
    found = []
    is_floored = any(
        goal.value > _REACHED * USUAL_ISODOSE
        and (value_of(goal.criterion, metrics) or 1) * _REACHED < USUAL_ISODOSE
        for goal in least_isodoses(metrics, asked)
    )
    if has_missed and is_floored:
        found.append(
            f"The prescription isodose was kept at {USUAL_ISODOSE:.0%} or more. To allow a hotter "
            "centre, add a goal such as: isodose >= 40 %"
        )
    if not metrics.lesions:  # Points have no coverage.
        return found
    if (least := metrics.least_lesion_coverage or 0) < POOR_COVERAGE:
        found.append(f"These shots cover only {least:.1%} of a lesion.")
    if has_missed and least * _REACHED < (floor := least_coverage(asked)):
        found.append(
            f"No goal is met by covering less than {floor:.0%} of a lesion, unless a goal on "
            "coverage is lower."
        )
    return found
