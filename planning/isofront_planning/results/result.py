"""Gathers a job's events into a result, and adds the positions of solved shots to it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Self, TypeVar

from isofront_planning.cases import AnyCase, Case, Settings
from isofront_planning.dose import Shot, numbered, resized, sector_times
from isofront_planning.errors import InputError
from isofront_planning.results.events import Event, Formulation, Plan, Summary
from isofront_planning.results.migration import check_heeded, migrated
from isofront_planning.shots import ShotSet


@dataclass(frozen=True, eq=False)
class Result:
    """A case with its plans.

    Attributes:
        case: What was planned.
        settings: Which plans were asked for.
        formulation: What they share.
        plans: In order of `plan_id`.
        summary: None until the job has finished.
        stored_shots: The shots that have been made of its plans, by a digest of what was asked.
            Asking the same again gives these.
        stored_sets: The same as they are typed, but for those of a release that stored only times.
    """

    case: AnyCase
    settings: Settings
    formulation: Formulation
    plans: Sequence[Plan]
    summary: Summary | None
    stored_shots: Mapping[str, tuple[Shot, ...]] = field(default_factory=dict)
    stored_sets: Mapping[str, ShotSet] = field(default_factory=dict)

    @classmethod
    def collect(cls, case: AnyCase, settings: Settings, events: Iterable[Event]) -> Self:
        """Gather a job's events. Of two versions of a plan or summary, the later is kept.

        Args:
            case: What was submitted.
            settings: What it was submitted with.
            events: As `Client.watch` yields them.

        Returns:
            The result so far.

        Raises:
            InputError: No plan is among them, or they ignore a part of what was asked.
        """
        formulation = None
        summary = None
        plans = {}
        for event in events:
            if isinstance(event, Plan):
                plans[event.plan_id] = event
            elif isinstance(event, Formulation):
                formulation = event
            elif isinstance(event, Summary):
                summary = event
        if formulation is None or not plans:
            raise InputError("The job has not produced a plan yet.")
        if isinstance(case, Case):
            check_heeded(case, settings, next(iter(plans.values())).metrics)
            plans = {i: migrated(plan, case) for i, plan in plans.items()}
        found = cls(case, settings, formulation, [plans[i] for i in sorted(plans)], summary)
        return with_shot_positions(found)

    def plan(self, plan_id: int) -> Plan:
        """Look up one plan.

        Args:
            plan_id: The position of its weights in the settings.

        Returns:
            The plan.

        Raises:
            InputError: There is no such plan.
        """
        for plan in self.plans:
            if plan.plan_id == plan_id:
                return plan
        raise InputError(f"There is no plan {plan_id}. Choose from 0 to {self.plans[-1].plan_id}.")


_AnyResult = TypeVar("_AnyResult", bound=Result)


def as_planned(result: _AnyResult) -> _AnyResult:
    """Return the result with only its program's isocentres, without those of moved shots."""
    formulation = result.formulation
    count = len(formulation.isocentres_mm) - formulation.shot_positions
    plans = [with_isocentres(plan, count) for plan in result.plans]
    planned = Formulation(formulation.isocentres_mm[:count], formulation.program)
    return replace(result, formulation=planned, plans=plans)


def with_shot_positions(result: _AnyResult) -> _AnyResult:
    """Return the result with its solved shots' positions as further isocentres.

    A shot's `isocentre` and a plan's `times_min` then always lead to the right position.
    """
    if not any(plan.shots for plan in result.plans):
        return result
    result = as_planned(result)
    planned_mm = result.formulation.isocentres_mm
    shots, isocentres_mm = numbered((s for plan in result.plans for s in plan.shots), planned_mm)
    remaining, count = iter(shots), len(isocentres_mm)
    plans = []
    for plan in result.plans:
        if own := tuple(islice(remaining, len(plan.shots))):
            plan = replace(plan, shots=own, times_min=sector_times(own, count))
        plans.append(with_isocentres(plan, count))
    formulation = Formulation(isocentres_mm, result.formulation.program, count - len(planned_mm))
    return replace(result, formulation=formulation, plans=plans)


def with_isocentres(plan: Plan, count: int) -> Plan:
    """Cut a plan's times to that many isocentres, or fill them up with zeros."""
    return (
        plan
        if len(plan.times_min) == count
        else replace(plan, times_min=resized(plan.times_min, count))
    )
