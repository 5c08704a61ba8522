"""Searches for shots that meet some goals, by goal programming, and remembers all that it finds.

Each goal becomes a bound with a price for one JND of shortfall, as in `shot_fit.aims`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from isofront_planning.cases import (
    OF_SHOTS,
    Criterion,
    Goal,
    Quantity,
    has_point_targets,
    is_met,
    upper_bounds,
)
from isofront_planning.delivery.conflicts import meets
from isofront_planning.evaluation import MEASURED_AT_ONCE, DoseCalculator
from isofront_planning.executor import Executor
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
    held_coverages,
    limits_of,
    shot_price,
)
from isofront_planning.shot_search import (
    Candidate,
    Reference,
    SearchSpace,
    find_shots,
    point_shots,
    priced,
)
from isofront_planning.shots import CheckedShots, check_timed

#: A goal's price is far above what the usual trade would give, so that one in reach is met.
GOAL_PRICE = 1.0
#: The least coverage has a higher price, so that no goal is met by leaving a lesion untreated.
_FLOOR_PRICE = 1.5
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


class GoalSearch:
    """The searches of one `solve`. `asked` has all its goals, and each search takes some."""

    def __init__(
        self,
        executor: Executor,
        calculator: DoseCalculator,
        asked: Sequence[Goal],
        pause_s: float,
        move_shots: bool,
        start: CheckedShots | None = None,
        locked: Sequence[int] = (),
    ) -> None:
        """Prepare to search, from nothing or from a `start` whose `locked` shots stay."""
        self._executor = executor
        self._calculator = calculator
        self._asked = asked
        self._pause_s = pause_s
        self._start = start
        self._locked = [start.shots[index] for index in locked] if start else []
        #: Where shots are sought. None for point targets, whose shots are found by trying all.
        self._space: SearchSpace | None = None
        if not has_point_targets(calculator.case):
            typed = [start.shot_set.shots[index] for index in locked] if start else []
            self._space = SearchSpace(calculator, move_shots, start.shots if start else (), typed)
        self._plans = _measured(calculator)
        self._prescription_gy = float(calculator.patient.prescriptions_gy.mean())
        self._prices = USUAL_TRADE.among(len(calculator.patient.anatomy.lesions))
        if self._space and self._space.has_several_groups and upper_bounds(asked, "", _OF_TIME):
            self._prices = replace(self._prices, time=_TIME_WITHIN_A_GOAL * self._prices.time)
        self._tried: set[Aim] = set()
        #: All shots that have passed the check, and the nearest of those that have not.
        self.found: list[Candidate] = []
        self.failed: Candidate | None = None
        if start:
            self._offer(start)

    def is_defined(self, goal: Goal) -> bool:
        """Say whether a goal's criterion has a value for this case at all."""
        values = (value_of(goal.criterion, plan.metrics) for plan in self._plans)
        return goal.criterion.quantity in OF_SHOTS or any(each is not None for each in values)

    def nearest_plan(self, goals: Sequence[Goal]) -> Plan:
        """Find the best plan, by the usual trade, among those that meet the earliest goals."""
        aim = Aim(self._prices, ())

        def rank(plan: Plan) -> tuple[list[bool], float]:
            cost = aim.cost(plan.metrics, _unsequenced(plan), self._prescription_gy)
            return _misses(plan, goals), cost

        return min(self._plans, key=rank)

    def is_met_by_a_plan(self, goals: Sequence[Goal]) -> bool:
        """Say whether some plan's sector times meet all of these goals."""
        return not any(_misses(self.nearest_plan(goals), goals))

    def aim(
        self, goals: Sequence[Goal], lesser: Sequence[Goal] = (), wishes: Sequence[Goal] = ()
    ) -> Aim:
        """Aim to meet the goals, then the lesser ones, and to near the wishes within reason."""
        planned = self.nearest_plan(goals).metrics
        bounds = limits_of(self._calculator.case, planned, self._asked)
        bounds += [Bound(goal, GOAL_PRICE) for goal in goals]
        bounds += [_sought(goal, planned, _LESSER_PRICE) for goal in lesser]
        held = held_coverages(planned, min([USUAL_COVERAGE, *_coverages(self._asked)]))
        bounds += [Bound(goal, COVERAGE_PRICE / len(held)) for goal in held]
        floors = held_coverages(planned, least_coverage(self._asked))
        bounds += [Bound(goal, _FLOOR_PRICE) for goal in floors]
        bounds += [_sought(wish, planned, _WISH_PRICE) for wish in wishes]
        if wishes and not upper_bounds(goals, "", _OF_TIME):
            minutes = max(_LONGEST * planned.beam_on_min, _UNREMARKABLE_MIN)
            bounds.append(Bound(Goal(Criterion(Quantity.BEAM_ON), False, minutes), _LESSER_PRICE))
        return Aim(self._prices, tuple(bounds), self._pause_s)

    def best(
        self, aim: Aim, goals: Sequence[Goal], among: Sequence[Candidate] = ()
    ) -> Candidate | None:
        """Find the shots that cost the aim least, among those that meet the earliest goals."""

        def rank(checked: Candidate) -> tuple[list[bool], float]:
            cost = aim.cost(checked.metrics, checked.tally, self._prescription_gy)
            lesions = len(self._calculator.patient.anatomy.lesions)
            typing = shot_price(lesions) * len(checked.shots) / lesions
            return [not meets(checked, [goal]) for goal in goals], cost + typing

        return min(among or self.found, key=rank, default=None)

    def has_met(self, goals: Sequence[Goal]) -> bool:
        """Say whether any shots that were found meet all of these goals."""
        return any(meets(each, goals) for each in self.found)

    def run(self, aim: Aim, goals: Sequence[Goal], *, may_give_up: bool = True) -> None:
        """Search for shots. Unless it may give up, it also adds shots for a bound out of reach."""
        if aim in self._tried:
            return
        self._tried.add(aim)
        calculator, space = self._calculator, self._space
        if space is None:
            foci_mm = calculator.result.formulation.isocentres_mm
            for candidate in point_shots(calculator.shot_meter, foci_mm, aim):
                self._keep(candidate)
            return
        cap = min((int(g.value) for g in upper_bounds(goals, "", [Quantity.SHOTS])), default=None)

        def is_enough(candidate: Candidate) -> bool:
            return not candidate.verdict.faults and meets(candidate, goals)

        plan = self.nearest_plan(goals)
        reference = Reference(plan.metrics, plan.times_min)
        search = partial(find_shots, self._executor, space, aim, reference, cap, is_enough)
        found = search(self._start.shots, may_grow=False) if self._start else []
        # Other shots are sought only if those of the start cannot be made to do.
        if not any(map(is_enough, found)):
            found += search(self._locked, may_grow=True, may_give_up=may_give_up)
        for candidate in found:
            self._keep(candidate)

    def recall(self) -> None:
        """Add the shots that the result has stored, where the caller can place them."""
        calculator = self._calculator
        result = calculator.result
        moves = self._space and self._space.moves
        known = set(map(tuple, calculator.isocentres_mm.tolist()))
        stored = {plan.shots: plan.shot_set for plan in result.plans if plan.shots}
        stored |= {shots: result.stored_sets.get(key) for key, shots in result.stored_shots.items()}
        for shots, shot_set in stored.items():
            if not self._locked and (moves or all(shot.position_mm in known for shot in shots)):
                self._offer(check_timed(calculator.shot_meter, shots, shot_set))

    def _offer(self, checked: CheckedShots) -> None:
        """Keep shots that no search of this `solve` made, if they can be typed as they are."""
        if checked.shot_set.is_typable(self._calculator.case.leksell):
            aim = Aim(self._prices, (), self._pause_s)
            self._keep(priced(checked, aim, self._calculator.shot_meter))

    def _keep(self, checked: Candidate) -> None:
        if checked.verdict.faults:
            self.failed = checked
        else:
            self.found.append(checked)


def least_coverage(asked: Sequence[Goal]) -> float:
    """Return the coverage that no lesion gives up for a goal, if its plan has that much."""
    coverages = _coverages(asked)
    return min(*coverages, _HALF_COVERED) if coverages else _LEAST_COVERAGE


def _coverages(goals: Sequence[Goal]) -> list[float]:
    return [goal.value for goal in goals if goal.criterion.quantity in _OF_COVERAGE]


def _sought(goal: Goal, planned: Metrics, price: float) -> Bound:
    """Price a goal. One far under the plan's value has a small JND, so it pays less for each."""
    usual = value_of(goal.criterion, planned, goal.at_least) or goal.value or 1
    return Bound(goal, price * min(max(goal.value / usual, 1e-5), 1))


def _unsequenced(plan: Plan) -> Tally:
    """Count sector times as no shots, which take only their beam-on time."""
    return Tally(0, plan.metrics.beam_on_min)


def _misses(plan: Plan, goals: Sequence[Goal]) -> list[bool]:
    return [
        not is_met(goal, value_of(goal.criterion, plan.metrics, goal.at_least, _unsequenced(plan)))
        for goal in goals
    ]


def _measured(calculator: DoseCalculator) -> list[Plan]:
    """List the result's sector-time plans, measured again if their format lacks some metric."""
    plans = [plan for plan in calculator.result.plans if not plan.shots]
    if plans[0].metrics.format_version >= FORMAT_WITH_ALL_METRICS:
        return plans
    times = np.array([plan.times_min for plan in plans])
    pieces = np.array_split(times, -(-len(times) // MEASURED_AT_ONCE))
    metrics = [each for piece in pieces for each in calculator.metrics_of_each(piece)]
    return [replace(plan, metrics=own) for plan, own in zip(plans, metrics, strict=True)]
