"""Sequences a plan into its best shots, for one number of them or for each."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, takewhile

import numpy as np

from isofront_planning.cases import has_point_targets
from isofront_planning.delivery.biology import bed_order
from isofront_planning.delivery.delivery import (
    Delivery,
    Order,
    Sequencing,
    loses_little,
    loss_warnings,
    lost_lesions,
)
from isofront_planning.delivery.exact_shots import exact_shots
from isofront_planning.delivery.route import in_route_order
from isofront_planning.dose import Shot, numbered, resized, sector_times
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import Executor, LocalExecutor, Shared, Worker
from isofront_planning.metrics import Metrics
from isofront_planning.navigation import ChosenPlan
from isofront_planning.shot_fit import Aim, Layout, aim_to_hold
from isofront_planning.shot_search import (
    Candidate,
    Finisher,
    Problem,
    Reference,
    SearchSpace,
    as_shots,
    drafts,
    may_move,
    point_shots,
    worth_measuring,
)
from isofront_planning.shots import CheckedShots, check_timed

#: More shots are not always better, so this many of the last counts within a cap are finished.
_LAST_COUNTS = 3
#: One more shot may lower the Paddick index only if it covers this much more.
_MORE_COVERAGE = 0.002
#: The fewest shots may miss the plan's time and fall-off at this cost, about one JND's.
_LITTLE_PENALTY = 0.015
#: Sector times that agree to this many decimals of a minute are the same plan.
_KEY_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Sequencer:
    """Makes the shots of one plan or blend. Each worker that is sent one builds its parts anew."""

    calculator: DoseCalculator
    chosen: ChosenPlan
    wanted: Sequencing

    def __post_init__(self) -> None:
        if faults := self.chosen.nearest.faults:
            raise _undeliverable(self.chosen, faults)

    def key(self, max_shots: int | None) -> str:
        """Compute the digest that the shots within that number are stored under."""
        times = resized(
            self.chosen.times_min, len(self.calculator.result.formulation.isocentres_mm)
        )
        given = [(shot.position_mm, shot.collimators_mm, shot.seconds) for shot in self.solved]
        moves = self.wanted.move_shots and may_move(self.calculator.case)
        asked = given, max_shots and int(max_shots), moves, self.wanted.least_isodose
        content = (times.round(_KEY_DECIMALS) + 0.0).astype("<f8").tobytes() + repr(asked).encode()
        return hashlib.sha256(content).hexdigest()[:32]

    @property
    def solved(self) -> tuple[Shot, ...]:
        """The shots that the chosen plan consists of, if it was solved or imported."""
        return () if self.chosen.is_blend else self.chosen.nearest.shots

    def stored(self, max_shots: int | None) -> Sequence[Shot]:
        """Return the shots that this request has been answered with before, if any."""
        if self._keeps_its_own(max_shots):
            return self.solved
        return self.calculator.result.stored_shots.get(self.key(max_shots), ())

    @cached_property
    def before(self) -> Metrics:
        """The plan's metrics. Those of a blend, or of format 1, are measured now."""
        plan = self.chosen.nearest
        is_measured = self.chosen.times_min is plan.times_min and plan.metrics.format_version > 1
        if is_measured or self.solved:
            return plan.metrics
        return self.calculator.metrics(self.chosen.times_min)

    @cached_property
    def aim(self) -> Aim:
        """The aim of holding what the plan has, and its organs' doses if chosen for those."""
        case = self.calculator.case
        holds_organs = (
            self.chosen.weights.organs is not None or bool(self.solved) or self.is_of_points
        )
        return aim_to_hold(case, self.before, holds_organs, self.wanted.least_isodose)

    @property
    def is_of_points(self) -> bool:
        """Whether the case's targets are points."""
        return has_point_targets(self.calculator.case)

    @cached_property
    def finisher(self) -> Finisher:
        """The finisher that times this plan's shots."""
        return self.space.finisher(self.aim, self.before)

    @cached_property
    def space(self) -> SearchSpace:
        """The space in which its shots are sought."""
        return SearchSpace(self.calculator, self.wanted.move_shots)

    def problem(self) -> Problem:
        """Set up the search for this plan's shots."""
        times = resized(
            self.chosen.times_min, len(self.calculator.result.formulation.isocentres_mm)
        )
        return self.space.problem(self.aim, Reference(self.before, times, self.solved))

    def point_shots(self) -> Iterator[Candidate]:
        """Yield the best shots for a case of points, for each number of them."""
        calculator = self.calculator
        foci_mm = calculator.result.formulation.isocentres_mm
        return point_shots(calculator.shot_meter, foci_mm, self.aim)

    def finish(self, layout: Layout) -> Candidate:
        """Time a layout on its true dose, and check it."""
        return self.finisher.finish(as_shots(layout))

    def delivery(self, checked: CheckedShots, max_shots: int | None) -> Delivery:
        """Deliver shots that were just found, lesion by lesion and on a short route."""
        return self._delivery(in_route_order(checked, self.calculator.shot_meter), max_shots)

    def recalled(self, max_shots: int | None) -> Delivery:
        """Check the stored shots again, and deliver them. A plan's own keep their order."""
        meter, shots = self.calculator.shot_meter, self.stored(max_shots)
        if self._keeps_its_own(max_shots):
            return self._delivery(
                check_timed(meter, shots, self.chosen.nearest.shot_set), max_shots
            )
        shot_set = self.calculator.result.stored_sets.get(self.key(max_shots))
        checked = check_timed(meter, shots, shot_set)
        # A release that stored only times had put them on a route already.
        return (self.delivery if shot_set else self._delivery)(checked, max_shots)

    def _keeps_its_own(self, max_shots: int | None) -> bool:
        return 0 < len(self.solved) <= (max_shots or np.inf)

    def _delivery(self, checked: CheckedShots, max_shots: int | None) -> Delivery:
        """Turn checked shots into a delivery, or refuse them. Every delivery is made here."""
        if faults := checked.verdict.faults:
            raise _undeliverable(self.chosen, faults)
        if self.wanted.order == Order.BED:
            meter, pause_s = self.calculator.shot_meter, self.wanted.seconds_between_shots
            checked = checked.in_order(bed_order(meter, checked.shots, pause_s))
        shots, isocentres_mm = numbered(checked.shots, self.calculator.isocentres_mm)
        return Delivery(
            shots=shots,
            times_min=sector_times(shots, len(isocentres_mm)),
            shots_before=len(self.solved or exact_shots(self.chosen.times_min)),
            before=self.before,
            after=checked.metrics,
            seconds_between_shots=self.wanted.seconds_between_shots,
            warnings=tuple(loss_warnings(self.before, checked.metrics, max_shots)),
            shot_set=checked.shot_set,
        )


def make_deliverable(sequencer: Sequencer) -> Delivery:
    """Deliver the best shots within the number asked for, or else the fewest that lose little."""
    max_shots = sequencer.wanted.max_shots
    if sequencer.stored(max_shots):
        return sequencer.recalled(max_shots)
    if sequencer.is_of_points:
        return sequencer.delivery(_for_points(sequencer, max_shots), max_shots)
    with LocalExecutor() as executor:
        problem = sequencer.problem()
        layouts = drafts(executor, problem)
        if max_shots is None:
            best = _fewest(sequencer, worth_measuring(layouts, len(problem.groups)))
        else:
            best = _best_within(sequencer, layouts, max_shots)
    return sequencer.delivery(best, max_shots)


def shots_by_count(executor: Executor, sequencer: Sequencer) -> Iterator[Delivery]:
    """Yield the best shots at each count that is better than all before it, found by workers."""
    shared = executor.share(sequencer)
    most = sequencer.wanted.max_shots or np.inf

    def each_count() -> Iterator[Candidate]:
        if sequencer.is_of_points:
            found = executor.submit(_point_shots, shared).result()
            yield from (checked for checked in found if len(checked.shots) <= most)
            return
        layouts = drafts(executor, executor.submit(_problem, shared).result())
        for layout in takewhile(lambda each: len(each) <= most, layouts):
            yield executor.submit(_finish, shared, layout).result()

    best = None
    for checked in each_count():
        if _is_better(checked, best):
            best = checked
            if not checked.verdict.faults:
                yield executor.submit(_delivery, shared, checked).result()
        if len(checked.shots) == most:
            break
    if best is None or best.verdict.faults:
        raise refusal(best, sequencer.wanted.max_shots, None)


def _problem(worker: Worker, shared: Shared[Sequencer]) -> Problem:
    return shared.fetch().problem()


def _point_shots(worker: Worker, shared: Shared[Sequencer]) -> list[Candidate]:
    sequencer = shared.fetch()
    return list(sequencer.point_shots())


def _finish(worker: Worker, shared: Shared[Sequencer], layout: Layout) -> Candidate:
    return shared.fetch().finish(layout)


def _delivery(worker: Worker, shared: Shared[Sequencer], checked: Candidate) -> Delivery:
    """Deliver shots, as a task. Any that were stored for this count stand in their place."""
    sequencer = shared.fetch()
    count = len(checked.shots)
    is_stored = len(sequencer.stored(count)) == count
    return sequencer.recalled(count) if is_stored else sequencer.delivery(checked, count)


def _for_points(sequencer: Sequencer, max_shots: int | None) -> Candidate:
    """Find the points' best shots within a number, or else the fewest that hold the plan."""
    found = []
    for checked in sequencer.point_shots():
        if max_shots is None and checked.penalty <= _LITTLE_PENALTY and not checked.verdict.faults:
            return checked
        found.append(checked)
    within = [checked for checked in found if len(checked.shots) <= (max_shots or np.inf)]
    best = min(within, key=lambda checked: checked.rank, default=None)
    if best is None or best.verdict.faults:
        enough = next((len(each.shots) for each in found if not each.verdict.faults), None)
        raise refusal(best, max_shots, enough, len(found[0].shots))
    return best


def _fewest(sequencer: Sequencer, layouts: Iterable[Layout]) -> Candidate:
    """Finish layouts in turn until one loses little of the plan, or else return the best."""
    best = None
    for checked in map(sequencer.finish, layouts):
        before, after = sequencer.before, checked.metrics
        is_near = loses_little(before, after) and not lost_lesions(before, after)
        if (
            is_near
            and checked.penalty <= _LITTLE_PENALTY * len(after.lesions)
            and not checked.verdict.faults
        ):
            return checked
        best = checked if _is_better(checked, best) else best
    if best is None or best.verdict.faults:
        raise refusal(best, None, None)
    return best


def _best_within(sequencer: Sequencer, layouts: Iterator[Layout], max_shots: int) -> Candidate:
    """Find the best shots within a number, or refuse and say how many would do."""
    grown = []
    for layout in layouts:
        grown.append(layout)
        if len(layout) >= max_shots:
            break
    within = [layout for layout in grown if len(layout) <= max_shots]
    best = None
    for checked in map(sequencer.finish, within[-_LAST_COUNTS:]):
        best = checked if _is_better(checked, best) else best
    if best and not best.verdict.faults:
        return best
    for layout in chain(within[:-_LAST_COUNTS][::-1], grown[len(within) :], layouts):
        if not (other := sequencer.finish(layout)).verdict.faults:
            if len(layout) <= max_shots:
                return other
            raise refusal(best, max_shots, len(layout), len(grown[0]))
    raise refusal(best, None, None)


def _is_better(more: Candidate, fewer: Candidate | None) -> bool:
    """Say whether further shots are worth having: they cost less, and are no less conformal."""
    if fewer is None or fewer.verdict.faults:
        return fewer is None or more.rank < fewer.rank
    now, was = more.metrics, fewer.metrics
    is_as_conformal = now.paddick is None or now.paddick >= (was.paddick or 0)
    covers_more = (now.coverage or 0) > (was.coverage or 0) + _MORE_COVERAGE
    return more.rank < fewer.rank and (is_as_conformal or covers_more)


def _undeliverable(chosen: ChosenPlan, faults: Sequence[str]) -> InputError:
    plan = chosen.nearest
    remedy = f"`solve --from {plan.plan_id}`" if plan.shots else "`solve`"
    return InputError(
        f"The shots of {chosen.label.lower()} cannot be delivered: {'; '.join(faults)}. Solve "
        f"again: {remedy} gives shots that keep every limit."
    )


def refusal(
    nearest: Candidate | None, max_shots: int | None, enough: int | None, lesions: int = 0
) -> InputError:
    """Build the error that says why no shots are handed over, and how many would do."""
    if nearest is None:
        cause = f"{lesions or 'The'} lesions need at least as many shots, and not {max_shots}."
    else:
        tried = "No shots were" if max_shots is None else f"Within {max_shots} shot(s), none were"
        faults = "; ".join(nearest.verdict.faults)
        cause = f"{tried} found that keep every limit. At best, {faults}."
    if enough:
        return InputError(f"{cause} {enough} shots would do.", "max_shots")
    remedy = "Allow more shots." if max_shots else "Loosen that limit, or give other isocentres."
    return InputError(f"{cause} {remedy}", "max_shots" if max_shots else "")
