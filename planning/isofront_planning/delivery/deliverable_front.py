"""Fills a case's Pareto set of real shots, from the usual trade outwards and then gap by gap.

Each member is searched for at prices of its own, from the shots of a neighbour. The extremes come
first, where one quality costs far more than usual. Each later member starts on one side of a wide
gap, with the mean prices of both sides, and with bounds that take it halfway across.

Many steps are under way at once, but their plans are taken up in the order in which they began,
and each new step is chosen then. So the front depends neither on the workers nor on their speed.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from time import perf_counter
from typing import TypeVar

import numpy as np

from isofront_planning.cases import AnyCase, Criterion, Goal, Quantity, Settings, upper_bounds
from isofront_planning.delivery.front_gaps import Gaps, Step
from isofront_planning.delivery.goal_aims import GOAL_PRICE, GoalAims
from isofront_planning.delivery.plan_view import as_checked, new_plan
from isofront_planning.evaluation import DoseCalculator, KeptPatient
from isofront_planning.executor import Executor, InlineExecutor, Shared, Worker, on_a_cpu
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, USUAL_COVERAGE, tally
from isofront_planning.remote import Remote
from isofront_planning.results import Event, Plan, Progress, Result, Summary, beats, pareto_ids
from isofront_planning.shot_fit import HELD_PRICE, USUAL_LEAST_DOSE, USUAL_TRADE, Aim, Bound
from isofront_planning.shot_search import TUNING, Archive, Options, Reference, Search, search_of
from isofront_planning.shots import CheckedShots

#: The extremes, as factors on the usual prices of time, of fall-off and of a shot.
_QUICKEST, _MOST_CONFORMAL = (30, 0.3, 2), (0.2, 0.3, 0.4)
_STEEPEST, _FEWEST_SHOTS = (0.7, 3, 1), (1, 1, 8)
#: An organ's own extreme has this factor on the price of its dose.
_SPARING = 20
#: A front gives up after this many steps for each plan that was asked for.
_TRIES = 2
#: At least this many steps are under way. With more, gaps would be chosen before any are known.
_LEAST_AT_ONCE = 4
_Event = TypeVar("_Event")


@dataclass(frozen=True, eq=False)
class Sought:
    """The plan that one step found, member or not. A job that keeps these can be resumed."""

    step: int
    plan: Plan


def with_deliverable_front(
    events: Iterable[Event],
    case: AnyCase,
    settings: Settings,
    executor: Executor,
    kept: KeptPatient | None = None,
) -> Iterator[Event]:
    """Pass on a job's events. If it asks for a deliverable front, add that before its summary."""
    added = resume_front(events, case, settings, executor, (), (), kept)
    return (event for event in added if not isinstance(event, Sought))


def resume_front(
    events: Iterable[_Event],
    case: AnyCase,
    settings: Settings,
    executor: Executor,
    earlier: Sequence[Event],
    sought: Sequence[Plan],
    kept: KeptPatient | None = None,
) -> Iterator[_Event | Event | Sought]:
    """Do likewise for a job that has sent `earlier` events, and whose first steps were `sought`.

    Those steps are taken again without their searches, and no member is sent twice.
    """
    seen = [event for event in earlier if not (isinstance(event, Plan) and event.shots)]
    sent = len(earlier) - len(seen)
    for event in events:
        if isinstance(event, Summary) and settings.deliverable:
            calculator = DoseCalculator(Result.collect(case, settings, seen), kept=kept)
            yield from _Front(executor, calculator, sought).events(event, sent)
            return
        if settings.deliverable and isinstance(event, Event):
            seen.append(event)
        yield event


class _Front:
    """The members so far, of which none beats another."""

    def __init__(
        self, executor: Executor, calculator: DoseCalculator, sought: Sequence[Plan]
    ) -> None:
        self._result = result = calculator.result
        self._sought = sought
        self._calculator = calculator
        self._search = search_of(calculator, move_shots=True).on(executor)
        #: A coarse member's search is many tasks, which one of these coordinates.
        self._threads = ThreadPoolExecutor(TUNING.coarse_members, "member")
        aims = GoalAims(self._calculator, (), SECONDS_BETWEEN_SHOTS)
        self._usual, self._planned = aims.to_meet([]), aims.planned([])
        self._organs = [organ.name for organ in self._calculator.case.organs]
        self._gaps = Gaps([plan.metrics for plan in result.plans], Aim(self._usual.prices, ()))
        self._members: dict[int, Plan] = {}
        #: The numbers that are free, or whose plans have been beaten. The next to use is first.
        self._free = list(range(result.settings.plan_count, result.settings.total_count))
        self._sent: dict[int, Plan] = {}
        self._nearest_faults: list[str] = []

    def events(self, summary: Summary, sent: int) -> Iterator[Event | Sought]:
        """Yield each member but those that were `sent`, and then the job's summary with them."""
        total = self._result.settings.plan_count
        clock, admitted = perf_counter(), 0
        yield Progress("shots", 0, total)
        for number, (step, plan) in enumerate(self._outcomes()):
            if number >= len(self._sought):
                yield Sought(number, plan)
            if member := self._admit(step, plan):
                admitted += 1
                if admitted > sent:
                    yield member
                yield Progress("shots", len(self._members), total)
        seconds = summary.seconds.total + perf_counter() - clock
        yield replace(
            summary,
            pareto_ids=pareto_ids([*self._result.plans, *self._sent.values()]),
            warnings=(*summary.warnings, *self._warnings()),
            seconds=replace(summary.seconds, total=seconds),
        )

    def _outcomes(self) -> Iterator[tuple[Step, Plan]]:
        """Yield each step with its plan. Before each, begin as many more as there is room for."""
        usual = Step(np.zeros(3 + len(self._organs)))
        most_steps = _TRIES * self._result.settings.plan_count
        with self._search:
            try:
                yield usual, self._begin(0, usual).result()
                extremes, begun = self._extremes(), 1
                under_way: deque[tuple[Step, Future[Plan]]] = deque()
                while True:
                    at_once = max(round(TUNING.stride * len(self._members)) + 2, _LEAST_AT_ONCE)
                    room = min(min(at_once, len(self._free)) - len(under_way), most_steps - begun)
                    for step in self._next_steps(extremes, max(room, 0)):
                        under_way.append((step, self._begin(begun, step)))
                        begun += 1
                    if not under_way:
                        return
                    step, task = under_way.popleft()
                    yield step, task.result()
            finally:
                self._threads.shutdown(wait=False, cancel_futures=True)

    def _extremes(self) -> list[Step]:
        """List the steps in which one quality costs far more than usual."""
        first, organs = next(iter(self._members.values()), None), len(self._organs)
        quickest, *others = (
            np.append(np.log(factors), np.zeros(organs))
            for factors in (_QUICKEST, _MOST_CONFORMAL, _FEWEST_SHOTS, _STEEPEST)
        )
        others += list(np.log(_SPARING) * np.eye(3 + organs)[3:])
        # Wide shots are quickest, and are sooner grown anew than made from narrow ones. But groups
        # that grow anew overlook each other's dose, and would flood the brain between them.
        start = first if len(self._planned.metrics.lesions) > 1 else None
        return [Step(quickest, start), *(Step(each, first) for each in others)]

    def _next_steps(self, extremes: list[Step], count: int) -> list[Step]:
        """Take up to so many steps: the extremes that are left, and then into the widest gaps."""
        steps = extremes[:count]
        del extremes[:count]
        return steps + self._gaps.widest(count - len(steps))

    def _begin(self, number: int, step: Step) -> Future[Plan]:
        if number < len(self._sought):
            known: Future[Plan] = Future()
            known.set_result(self._sought[number])
            return known
        starts = [as_checked(self._calculator, step.start)] if step.start else []
        asked = self._aim(step), self._planned, starts
        if number < TUNING.coarse_members:
            return self._threads.submit(_member, self._search, *asked, Options(TUNING.effort // 2))
        return self._search.executor.submit(_fit_member, self._search.shared, *asked)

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

    def _admit(self, step: Step, plan: Plan) -> Plan | None:
        """Number a plan that no member beats. It takes the number of any that it beats itself."""
        if plan.faults:
            self._nearest_faults = list(plan.faults)
            return None
        if self._has_failed(step, plan):
            return None
        self._gaps.add(step.factors, plan)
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

    def _has_failed(self, step: Step, plan: Plan) -> bool:
        """Say whether a search ended far worse than it began, at its own prices.

        Such shots may leave a lesion untreated, and yet be unbeaten for being few or quick.
        """
        if step.start is None:
            return False
        aim = self._aim(step)
        before, after = (
            aim.cost(each.metrics, tally(each.shots, aim.seconds_between_shots))
            for each in (step.start, plan)
        )
        return after > before + GOAL_PRICE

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
    search: Remote[Search],
    aim: Aim,
    planned: Reference,
    starts: list[CheckedShots],
    options: Options,
) -> Plan:
    """Search for one aim's shots."""
    found = search.value.find(search, aim, planned, starts, options)
    return search.call(new_plan, Archive(found).best(aim))


@on_a_cpu
def _fit_member(
    worker: Worker,
    shared: Shared[Search],
    aim: Aim,
    planned: Reference,
    starts: list[CheckedShots],
) -> Plan:
    """Fit a neighbour's shots to an aim. That is so little work that it is one task."""
    search = Remote(InlineExecutor(worker), shared.fetch())
    # Several groups give up shots only in add–drop cycles, and a fit takes none.
    if search.value.has_several_groups:
        caps = upper_bounds(aim.goals, "", [Quantity.SHOTS])
        aim = replace(aim, goals=tuple(goal for goal in aim.goals if goal not in caps))
    return _member(search, aim, planned, starts, Options(effort=0))
