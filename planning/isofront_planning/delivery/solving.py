"""Finds the best deliverable plan for some goals, and explains whatever it misses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from isofront_planning.cases import (
    Goal,
    check_goals,
    lesions_in_words,
    names_of,
    requirements_of,
)
from isofront_planning.delivery.conflicts import Conflict, conflict_of, nearest_to
from isofront_planning.delivery.delivery import Sequencing
from isofront_planning.delivery.goal_aims import GoalAims
from isofront_planning.delivery.goal_search import GoalSearch
from isofront_planning.delivery.plan_view import as_checked, new_plan, next_plan_id
from isofront_planning.delivery.sequencing import Sequencer, make_deliverable, refusal
from isofront_planning.dose import numbered, sector_times
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import Executor
from isofront_planning.metrics import POOR_COVERAGE, Metrics, Score, fullness, scorecard, value_of
from isofront_planning.navigation import choose
from isofront_planning.remote import Remote
from isofront_planning.results import Plan
from isofront_planning.shot_fit import USUAL_ISODOSE, USUAL_LEAST_DOSE, least_isodoses
from isofront_planning.shot_search import Archive, Search, search_of
from isofront_planning.shots import CheckedShots
from isofront_planning.sweep import time_warnings

#: A limit of which the shots use this much may be what stops a goal.
_REACHED = 0.98
#: A hint offers this part of the isodose that was kept: 40 % for the usual 50 %.
_HOTTER = 0.8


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
    executor: Executor,
    calculator: DoseCalculator,
    goals: Sequence[Goal],
    wanted: Sequencing,
    on_warning: Callable[[str], None] | None = None,
    start: Plan | None = None,
    locked: Sequence[str | int] = (),
    search: Search | None = None,
) -> Solution:
    """Find the best shots for the goals, or else for the case's own.

    From a `start`, improve its shots where they are, and keep those that `locked` names. A `search`
    of the same calculator saves building one.
    """
    case = calculator.case
    search = search or search_of(calculator, wanted.move_shots)
    goals = list(dict.fromkeys(goals or case.goals or search.usual_goals))
    if not goals:
        raise InputError('Give goals, such as "coverage >= 98 %, shots <= 20". The case has none.')
    check_goals(goals, names_of(case), "goals")
    given = _shots_of(executor, start, calculator, wanted) if start else None
    search = search.around(given, _locked_indices(given, locked))
    aims = GoalAims(calculator, goals, wanted.seconds_between_shots)
    held = defined = list(filter(aims.is_defined, goals))
    early = []
    with search.on(executor) as remote:
        asking = GoalSearch(remote, aims)
        if not asking.has_a_good_answer(aims.to_meet(defined)):
            early = remote.call(_check_time, goals, aims.pause_s)
            if on_warning and early:
                on_warning(*early)
            held = asking.hold_in_order(defined)
        aim = aims.to_meet(held, wishes=[goal for goal in defined if goal not in held])
        best = asking.archive.best(aim)
        if best.verdict.faults:
            raise refusal(best, None, None)
        plan = _stored_plan(best, calculator, goals) or remote.call(new_plan, best, goals)
    scores = scorecard(best.metrics, goals, requirements_of(case), aim.tally(best))
    missed = [score.goal for score in scores if not score.is_met]
    conflicts = [_conflict(goal, held, best, asking.archive, aims) for goal in missed]
    floors = (each for c in conflicts for each in _floor_warnings(c, asking.archive, aims))
    warnings = [*early, *_warnings(best.metrics, aims), *dict.fromkeys(floors)]
    return Solution(plan, tuple(scores), tuple(conflicts), tuple(warnings))


def _check_time(search: Search, goals: list[Goal], pause_s: float) -> list[str]:
    return time_warnings(search.meter.case, search.meter.patient.anatomy, goals, pause_s)


def _stored_plan(best: CheckedShots, calculator: DoseCalculator, goals: list[Goal]) -> Plan | None:
    """Make the result's next plan of shots that it has already, which need no measuring."""
    result = calculator.result
    stored = next((plan for plan in result.plans if plan.metrics is best.metrics), None)
    if stored is None:
        return None
    shots, isocentres_mm = numbered(stored.shots, calculator.isocentres_mm)
    return replace(
        stored,
        plan_id=next_plan_id(result),
        times_min=sector_times(shots, len(isocentres_mm)),
        shots=tuple(shots),
        goals=tuple(goals),
    )


def _shots_of(
    executor: Executor, plan: Plan, calculator: DoseCalculator, wanted: Sequencing
) -> CheckedShots:
    """Take a plan's shots as a start, faults and all. Sector times are first made into shots."""
    if not plan.shots:
        with Sequencer(calculator, choose(plan), wanted).on(executor) as sequencer:
            found = make_deliverable(sequencer)
        shots, metrics = tuple(found.shots), found.after
        plan = replace(plan, shots=shots, shot_set=found.shot_set, metrics=metrics)
    with Remote(executor, calculator) as remote:
        return remote.call(as_checked, plan)


def _locked_indices(start: CheckedShots | None, locked: Sequence[str | int]) -> list[int]:
    if not locked:
        return []
    if start is None:
        raise InputError(
            "Only the shots of a plan can be locked. Name one to start from.", "locked"
        )
    return sorted(set(map(start.shot_set.index_of, locked)))


def _conflict(
    goal: Goal, held: list[Goal], best: CheckedShots, archive: Archive, aims: GoalAims
) -> Conflict:
    """Explain a missed goal by the earlier ones, and by the limits that the best shots reach."""
    earlier = [each for each in aims.asked[: aims.asked.index(goal)] if each in held]
    limits = requirements_of(aims.calculator.case).limits
    reached = tuple(limit for limit in limits if (fullness(limit, best.metrics) or 0) > _REACHED)
    return replace(conflict_of(goal, earlier, archive, aims.pause_s), limits=reached)


def _warnings(metrics: Metrics, aims: GoalAims) -> list[str]:
    """Warn of poor coverage, and of cold tips."""
    found = []
    if metrics.lesions and (least := metrics.least_lesion_coverage or 0) < POOR_COVERAGE:
        found.append(f"These shots cover only {least:.1%} of a lesion.")
    cold = {
        (goal.criterion.structure, goal.criterion.lesion): USUAL_LEAST_DOSE * gy / goal.value
        for goal in aims.against_cold_tips
        if (gy := value_of(goal.criterion, metrics) or 0) < goal.value
    }
    if cold:
        found.append(
            f"The least dose in {lesions_in_words(cold)} is down to {min(cold.values()):.0%} of "
            f"the prescription. The usual {USUAL_LEAST_DOSE:.0%} was not reached within the limits "
            "and the goals."
        )
    return found


def _floor_warnings(conflict: Conflict, archive: Archive, aims: GoalAims) -> list[str]:
    """Name the floors of our own that hold back the shots which come nearest to a missed goal."""
    _, nearest = nearest_to(conflict.goals[-1], conflict.goals, archive, aims.pause_s)
    if nearest is None or not nearest.metrics.lesions:
        return []
    metrics, found = nearest.metrics, []
    asked = [*requirements_of(aims.calculator.case).limits, *aims.asked]
    isodoses = (value_of(goal.criterion, metrics) or 1 for goal in least_isodoses(metrics, asked))
    if (lowest := min(isodoses, default=1)) * _REACHED < USUAL_ISODOSE:
        percent = round(100 * min(lowest, USUAL_ISODOSE))
        found.append(
            f"The prescription isodose was kept at {percent}% or more. To allow a hotter centre, "
            f"add a goal such as: isodose >= {_HOTTER * percent:.0f} %"
        )
    if (metrics.least_lesion_coverage or 0) * _REACHED < aims.least_coverage:
        found.append(
            f"No goal is met by covering less than {aims.least_coverage:.0%} of a lesion, unless a "
            "goal on coverage is lower."
        )
    return found
