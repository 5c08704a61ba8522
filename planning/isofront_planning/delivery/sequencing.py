"""Sequences a plan into its best shots, for one number of them or for each."""

import hashlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import Self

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
from isofront_planning.delivery.plan_view import as_checked
from isofront_planning.delivery.route import in_route_order
from isofront_planning.dose import Shot, numbered, resized, sector_times
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import Executor
from isofront_planning.metrics import Metrics
from isofront_planning.navigation import ChosenPlan
from isofront_planning.remote import Remote
from isofront_planning.shot_fit import HELD_PRICE, Aim, aim_to_hold
from isofront_planning.shot_search import TUNING, Archive, Reference, Search, search_of
from isofront_planning.shots import CheckedShots, check_timed

#: One more shot may lower the Paddick index only if it covers this much more.
_MORE_COVERAGE = 0.002
#: Sector times that agree to this many decimals of a minute are the same plan.
_KEY_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Sequencer:
    """Makes the shots of one plan or blend. Its costly methods are called as tasks."""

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
        asked = given, max_shots and int(max_shots), self.search.moves, self.wanted.least_isodose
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
            self.chosen.weights.organs is not None or bool(self.solved) or has_point_targets(case)
        )
        return aim_to_hold(case, self.before, holds_organs, self.wanted.least_isodose)

    @cached_property
    def search(self) -> Search:
        """The search for its shots."""
        return search_of(self.calculator, self.wanted.move_shots)

    def on(self, executor: Executor) -> "Remote[Sequencer]":
        """Hand it to some workers, for a `with` block."""
        return Remote(executor, self, Sequencer.set_up)

    def set_up(self) -> Self:
        """Build now what all its tasks read."""
        if self.stored(self.wanted.max_shots):
            self.calculator.shot_meter.set_up()
        else:
            _ = self.aim
            self.search.set_up()
        return self

    def search_inputs(self) -> tuple[Aim, Reference, Archive]:
        """List what a search needs: the aim, the plan, and the result's sets of shots."""
        calculator = self.calculator
        times = resized(self.chosen.times_min, len(self.search.isocentres_mm))
        known = (as_checked(calculator, plan) for plan in calculator.result.plans if plan.shots)
        return self.aim, Reference(self.before, times, self.solved), Archive(known)

    def finish(self, shots: Sequence[Shot]) -> CheckedShots:
        """Time some shots on their true dose, and check them."""
        return self.search.finish(self.aim, self.before, shots)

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

    def entry(self, checked: CheckedShots) -> Delivery:
        """Deliver an entry of the list. Any shots that were stored for its count stand instead."""
        count = len(checked.shots)
        if len(self.stored(count)) == count:
            return self.recalled(count)
        return self.delivery(checked, count)

    def _keeps_its_own(self, max_shots: int | None) -> bool:
        """Say whether a plan's own shots answer a request: they fit it, and none were listed."""
        is_listed = self.key(max_shots) in self.calculator.result.stored_shots
        is_own_count = len(self.solved) == (max_shots or len(self.solved))
        return 0 < len(self.solved) <= (max_shots or np.inf) and (is_own_count or not is_listed)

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


def make_deliverable(sequencer: Remote[Sequencer]) -> Delivery:
    """Deliver the best shots within the number asked for, or else the fewest that lose little."""
    max_shots = sequencer.value.wanted.max_shots
    if sequencer.value.stored(max_shots):
        return sequencer.call(Sequencer.recalled, max_shots)
    aim, planned, archive = sequencer.call(Sequencer.search_inputs)
    with closing(_by_count(sequencer, aim, planned, archive)) as candidates:
        if max_shots:
            best = _best_within(sequencer, aim, candidates, max_shots)
        else:
            best = _fewest(sequencer, aim, planned.metrics, candidates)
    return sequencer.call(Sequencer.delivery, best, max_shots)


def shots_by_count(sequencer: Remote[Sequencer]) -> Iterator[Delivery]:
    """Yield the best shots at each count that is better than all before it."""
    max_shots = sequencer.value.wanted.max_shots
    most = max_shots or np.inf
    aim, planned, archive = sequencer.call(Sequencer.search_inputs)
    best, least = None, 0
    with closing(_by_count(sequencer, aim, planned, archive)) as candidates:
        for shots in candidates:
            least = least or len(shots)
            if len(shots) <= most:
                checked = sequencer.call(Sequencer.finish, shots)
                best = _better(aim, checked, best)
                if best is checked and not checked.verdict.faults:
                    yield sequencer.call(Sequencer.entry, checked)
            if len(shots) >= most:
                break
    if best is None or best.verdict.faults:
        raise refusal(best, max_shots, None, least)


def _by_count(
    sequencer: Remote[Sequencer], aim: Aim, planned: Reference, archive: Archive
) -> Generator[list[Shot], None, None]:
    return sequencer.value.search.by_count(
        sequencer.part(attrgetter("search")), aim, planned, archive
    )


def _fewest(
    sequencer: Remote[Sequencer], aim: Aim, before: Metrics, candidates: Iterator[list[Shot]]
) -> CheckedShots:
    """Finish candidates in turn until one loses little of the plan, or else return the best."""
    best, lesions = None, max(len(before.lesions), 1)
    slight, last_penalty = HELD_PRICE * lesions, np.inf
    for shots in _worth_measuring(candidates, lesions):
        checked = sequencer.call(Sequencer.finish, shots)
        after = checked.metrics
        is_near = loses_little(before, after) and not lost_lesions(before, after)
        penalty = aim.penalty(after, aim.tally(checked))
        # Of several lesions, one nearly always just misses a bound, however many shots it has.
        has_stalled = lesions > 1 and abs(last_penalty - penalty) <= slight
        if is_near and (penalty <= slight or has_stalled) and not checked.verdict.faults:
            return checked
        last_penalty = penalty
        best = _better(aim, checked, best)
    if best is None or best.verdict.faults:
        raise refusal(best, None, None)
    return best


def _worth_measuring(candidates: Iterator[list[Shot]], lesions: int) -> Iterator[list[Shot]]:
    """Skip candidates among many lesions, where one more shot changes little. The last is kept."""
    skipped = None
    for index, shots in enumerate(candidates):
        skipped = shots if index % (1 + lesions // 3) else None
        if skipped is None:
            yield shots
    if skipped:
        yield skipped


def _best_within(
    sequencer: Remote[Sequencer], aim: Aim, candidates: Iterator[list[Shot]], max_shots: int
) -> CheckedShots:
    """Find the best shots within a number, or refuse and say how many would do."""
    grown = []
    for shots in candidates:
        grown.append(shots)
        if len(shots) >= max_shots:
            break
    within = [shots for shots in grown if len(shots) <= max_shots]
    last = 1 + TUNING.spare_shots  # More shots are not always better, so several are finished.
    best = None
    for task in [sequencer.submit(Sequencer.finish, shots) for shots in within[-last:]]:
        best = _better(aim, task.result(), best)
    if best and not best.verdict.faults:
        return best
    for shots in chain(within[:-last][::-1], grown[len(within) :], candidates):
        if not (other := sequencer.call(Sequencer.finish, shots)).verdict.faults:
            if len(shots) <= max_shots:
                return other
            raise refusal(best, max_shots, len(shots), len(grown[0]))
    raise refusal(best, None, None, len(grown[0]))


def _better(aim: Aim, more: CheckedShots, fewer: CheckedShots | None) -> CheckedShots:
    """Take the further shots if they rank better, and are no less conformal or cover more."""
    if fewer is None:
        return more
    now, was = more.metrics, fewer.metrics
    is_as_conformal = now.paddick is None or now.paddick >= (was.paddick or 0)
    covers_more = (now.coverage or 0) > (was.coverage or 0) + _MORE_COVERAGE
    is_worth_listing = is_as_conformal or covers_more or bool(fewer.verdict.faults)
    return min(fewer, more, key=aim.rank) if is_worth_listing else fewer


def _undeliverable(chosen: ChosenPlan, faults: Sequence[str]) -> InputError:
    plan = chosen.nearest
    remedy = f"`solve --from {plan.plan_id}`" if plan.shots else "`solve`"
    return InputError(
        f"The shots of {chosen.label.lower()} cannot be delivered: {'; '.join(faults)}. Solve "
        f"again: {remedy} gives shots that keep every limit."
    )


def refusal(
    nearest: CheckedShots | None, max_shots: int | None, enough: int | None, lesions: int = 0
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
