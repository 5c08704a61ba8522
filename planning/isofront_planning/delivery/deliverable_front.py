"""Fills a case's Pareto set of real shots, from the usual trade outwards and then gap by gap.

Each member is searched for at prices of its own, from the shots of a neighbour. The extremes come
first, where one quality costs far more than usual. Each later member starts on one side of a wide
gap, with the mean prices of both sides, and with bounds that take it halfway across.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from time import perf_counter
from typing import TypeVar

import numpy as np

from isofront_planning.cases import AnyCase, Criterion, Goal, Quantity, Settings, upper_bounds
from isofront_planning.delivery.front_gaps import Gaps, Step
from isofront_planning.delivery.goal_aims import GOAL_PRICE, GoalAims
from isofront_planning.delivery.plan_view import as_checked, as_plan
from isofront_planning.delivery.route import in_route_order
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import Executor, InlineExecutor, Shared, Worker
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, USUAL_COVERAGE
from isofront_planning.results import Event, Plan, Progress, Result, Summary, beats, pareto_ids
from isofront_planning.shot_fit import HELD_PRICE, USUAL_LEAST_DOSE, USUAL_TRADE, Aim, Bound
from isofront_planning.shot_search import TUNING, Archive, Options, Reference, SearchSpace, search
from isofront_planning.shots import CheckedShots

#: The extremes, as factors on the usual prices of time, of fall-off and of a shot.
_QUICKEST, _MOST_CONFORMAL = (30, 0.3, 2), (0.2, 0.3, 0.4)
_STEEPEST, _FEWEST_SHOTS = (0.7, 3, 1), (1, 1, 8)
#: An organ's own extreme has this factor on the price of its dose.
_SPARING = 20
_Event = TypeVar("_Event")


def with_deliverable_front(
    events: Iterable[_Event],
    case: AnyCase,
    settings: Settings,
    executor: Executor,
    earlier: Sequence[Event] = (),
) -> Iterator[_Event | Event]:
    """Pass on a job's events. If it asks for a deliverable front, add that before its summary.

    A job that is resumed gives the events that it sent `earlier`.
    """
    seen = [event for event in earlier if not (isinstance(event, Plan) and event.shots)]
    for event in events:
        if isinstance(event, Summary) and settings.deliverable:
            yield from _Front(executor, Result.collect(case, settings, seen)).events(event)
            return
        if settings.deliverable and isinstance(event, Event):
            seen.append(event)
        yield event


class _Front:
    """The members so far, of which none beats another."""

    def __init__(self, executor: Executor, result: Result) -> None:
        self._executor = executor
        self._result = result
        self._calculator = DoseCalculator(result)
        # The workers' calculator builds the patient's model, which the coordinator never needs.
        self._space = executor.share(SearchSpace(DoseCalculator(result), move_shots=True))
        aims = GoalAims(self._calculator, (), SECONDS_BETWEEN_SHOTS)
        self._usual, self._planned = aims.to_meet([]), aims.planned([])
        self._organs = [organ.name for organ in self._calculator.case.organs]
        self._gaps = Gaps([plan.metrics for plan in result.plans], Aim(self._usual.prices, ()))
        self._members: dict[int, Plan] = {}
        #: The numbers that are free, or whose plans have been beaten. The next to use is first.
        self._free = list(range(result.settings.plan_count, result.settings.total_count))
        self._sent: dict[int, Plan] = {}
        self._nearest_faults: list[str] = []

    def events(self, summary: Summary) -> Iterator[Event]:
        """Yield each member as soon as it is checked, and then the job's summary with them."""
        total = self._result.settings.plan_count
        clock = perf_counter()
        yield Progress("shots", 0, total)
        try:
            for step, plan in chain.from_iterable(map(self._sought, self._levels())):
                if admitted := self._admit(step.factors, plan):
                    yield admitted
                    yield Progress("shots", len(self._members), total)
        finally:
            self._executor.drop(self._space)
        seconds = summary.seconds.total + perf_counter() - clock
        yield replace(
            summary,
            pareto_ids=pareto_ids([*self._result.plans, *self._sent.values()]),
            warnings=(*summary.warnings, *self._warnings()),
            seconds=replace(summary.seconds, total=seconds),
        )

    def _levels(self) -> Iterator[list[Step]]:
        """Yield the steps that are taken at once. They do not depend on the number of workers."""
        usual = np.zeros(3 + len(self._organs))
        yield [Step(usual)]
        first = next(iter(self._members.values()), None)
        quickest, *others = (
            np.append(np.log(factors), usual[3:])
            for factors in (_QUICKEST, _MOST_CONFORMAL, _FEWEST_SHOTS, _STEEPEST)
        )
        others += list(np.log(_SPARING) * np.eye(len(usual))[3:])
        # Wide shots are quickest, and are sooner grown anew than made from narrow ones.
        extremes = [Step(quickest), *(Step(each, first) for each in others)]
        while extremes and (count := len(self._free)):
            yield extremes[:count]
            del extremes[:count]
        tries = self._result.settings.plan_count + len(self._free)
        while self._free and tries > 0:
            count = min(len(self._free), round(TUNING.stride * len(self._members)) + 2)
            if not (level := self._gaps.widest(count)):
                return
            tries -= len(level)
            yield level

    def _sought(self, level: list[Step]) -> Iterator[tuple[Step, Plan]]:
        """Take a level's steps together, and yield each one's plan in turn."""
        options = Options(TUNING.effort // 2 if len(self._members) < TUNING.coarse_members else 0)
        tasks = []
        for step in level:
            starts = [as_checked(self._calculator, step.start)] if step.start else []
            asked = self._aim(step), self._planned, starts, options
            tasks.append(self._executor.submit(_member, self._space, *asked))
        return zip(level, (task.result() for task in tasks), strict=True)

    def _aim(self, step: Step) -> Aim:
        time, fall_off, shot, *of_organs = np.exp(step.factors).tolist()
        usual = self._usual.prices
        extra = (USUAL_TRADE.organ * (factor - 1) for factor in of_organs)
        prices = replace(
            usual,
            time=time * usual.time,
            fall_off=fall_off * usual.fall_off,
            shot=shot * usual.shot,
            spared=tuple(zip(self._organs, extra, strict=True)),
        )
        bounds = [*self._usual.bounds, *(Bound(goal, HELD_PRICE) for goal in step.halfway)]
        if len(self._planned.metrics.lesions) > 1:  # Their usual trade would buy V12 with coverage.
            covering = Goal(Criterion(Quantity.LEAST_COVERAGE), True, USUAL_COVERAGE)
            bounds.append(Bound(covering, GOAL_PRICE))
        cap = upper_bounds(step.halfway, "", [Quantity.SHOTS])
        return replace(
            self._usual, prices=prices, bounds=tuple(bounds), goals=(*cap, *self._usual.goals)
        )

    def _admit(self, factors: np.ndarray, plan: Plan) -> Plan | None:
        """Number a plan that no member beats. It takes the number of any that it beats itself."""
        if plan.faults:
            self._nearest_faults = list(plan.faults)
            return None
        self._gaps.add(factors, plan)
        if any(beats(member, plan) for member in self._members.values()):
            return None
        beaten = [plan_id for plan_id, member in self._members.items() if beats(plan, member)]
        for plan_id in beaten:
            del self._members[plan_id]
        self._free = beaten + self._free
        if not self._free:
            return None
        plan = replace(plan, plan_id=self._free.pop(0))
        self._members[plan.plan_id] = self._sent[plan.plan_id] = plan
        return plan

    def _warnings(self) -> list[str]:
        if not self._members:
            return [
                "The deliverable front is empty, since no shots were found that keep every limit. "
                f"At best, {'; '.join(self._nearest_faults)}."
            ]
        found = []
        if self._free:
            found.append(
                f"The deliverable front has only {len(self._members)} plan(s), since the other "
                "shots that were found are no better in any way."
            )
        checked = [as_checked(self._calculator, plan) for plan in self._members.values()]
        if cold := sum(not self._usual.is_met(each) for each in checked):
            found.append(
                f"In {cold} of the deliverable plans, part of a lesion gets under "
                f"{USUAL_LEAST_DOSE:.0%} of its prescription. Holding that would break a limit, "
                "or cost too much."
            )
        return found


def _member(
    worker: Worker,
    shared: Shared[SearchSpace],
    aim: Aim,
    planned: Reference,
    starts: list[CheckedShots],
    options: Options,
) -> Plan:
    """Search for one aim's shots, as a task."""
    space = shared.fetch()
    best = Archive(search(InlineExecutor(worker), space, aim, planned, starts, options)).best(aim)
    return as_plan(space.calculator, in_route_order(best, space.meter))
