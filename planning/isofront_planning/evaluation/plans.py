"""What planning produces: the events of its stream, and the result that they add up to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np

from isofront_planning.cases import AnyCase, Case, Goal, Settings, Weights, weighs_organs
from isofront_planning.dose import COLLIMATORS_MM, SECTORS, Shot, numbered, sector_times
from isofront_planning.errors import InputError
from isofront_planning.evaluation.records import Metrics
from isofront_planning.formulation import Program
from isofront_solver import Status as Status

DISCLAIMER = "Research software, not a medical device. Its beam model is not commissioned."


@dataclass(frozen=True, eq=False)
class Plan:
    """The sector times for one vector of weights, with their metrics and certificate.

    Attributes:
        plan_id: The position of its weights in the settings, or its place in a front. Plans that
            `solve` made have the numbers that follow.
        weights: What it was optimised for. Those of the nearest plan, if `solve` made it.
        times_min: [isocentre, sector, collimator], for the 4, 8 and 16 mm collimators.
        metrics: Of these times. Unless it has `shots`, that is before any sequencing.
        objective: The value of its second-pass linear program.
        lower_bound: Certified: that program's optimum is no lower.
        status: Whether the solver met its stopping rule.
        iterations: ADMM iterations in the last pass.
        low_dose_mask: Which of the program's low-dose points it used, packed eight to a byte.
        shots: If `solve` made it: those that were judged, and that it is exported as.
        goals: What they were judged on.
    """

    plan_id: int
    weights: Weights
    times_min: np.ndarray
    metrics: Metrics
    objective: float
    lower_bound: float
    status: Status
    iterations: int
    low_dose_mask: np.ndarray
    shots: tuple[Shot, ...] = ()
    goals: tuple[Goal, ...] = ()

    @property
    def gap(self) -> float:
        """Certified: the optimum is no further than this fraction below `objective`."""
        return 1 - self.lower_bound / self.objective


@dataclass(frozen=True)
class Progress:
    """How far a job has come.

    Attributes:
        stage: "setup", "pass1" or "pass2".
        done: Plans finished in this stage.
        total: Plans in all.
        warning: What should be known before the job ends, if anything. The summary repeats it.
    """

    stage: str
    done: int
    total: int
    warning: str = ""


@dataclass(frozen=True, eq=False)
class Formulation:
    """What all plans of a job share.

    Attributes:
        isocentres_mm: [isocentre, LPS]. Zeros for a case of bare matrices.
        program: The second pass's dose `points`, and its `beam_on_scale` per minute.
        shot_positions: How many of the last isocentres are no part of the program, but the
            positions of solved plans' shots. Every other plan has no time at them.
    """

    isocentres_mm: np.ndarray
    program: Program
    shot_positions: int = 0


@dataclass(frozen=True)
class Seconds:
    """Wall time by stage.

    Attributes:
        setup: Geometry, dose points and dose rates.
        pass1: The first pass, with its factorisation and transfers.
        dose: Its doses, and the low-dose points that follow from them.
        pass2: The second pass, with its factorisation and transfers.
        metrics: Its doses and metrics.
        total: The whole job.
    """

    setup: float
    pass1: float
    dose: float
    pass2: float
    metrics: float
    total: float


@dataclass(frozen=True)
class FrontError:
    """How far the best plan of a front lies above the optimum, as a part of its objective.

    A blend does better than either figure.

    Attributes:
        certified_median: Of the bounds that the plans' certificates give at 200 fresh weights.
        certified_worst: The largest of those.
        measured_median: Of the errors at up to 200 plans' own weights, with each left out.
        measured_worst: The largest of those.
    """

    certified_median: float
    certified_worst: float
    measured_median: float
    measured_worst: float

    def __str__(self) -> str:
        return (
            "Distance from the true front, in objective, at the median and at worst: "
            f"{self.measured_median:.1%} and {self.measured_worst:.1%} as measured with each plan "
            f"left out, and at most {self.certified_median:.1%} and {self.certified_worst:.1%} by "
            "the certificates at fresh weights."
        )


@dataclass(frozen=True)
class Summary:
    """The last event of a job.

    Attributes:
        pareto_ids: The plans that no other dominates.
        backend: "cpu" or "cuda".
        workers: How many there were.
        warnings: Show these to the user.
        seconds: Wall time by stage.
        beam_data: The name and digest of the machine file, or what took its place.
        front_error: If the job was a front.
    """

    pareto_ids: tuple[int, ...]
    backend: str
    workers: int
    warnings: tuple[str, ...]
    seconds: Seconds
    beam_data: str = ""
    front_error: FrontError | None = None


Event = Progress | Formulation | Plan | Summary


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
    """

    case: AnyCase
    settings: Settings
    formulation: Formulation
    plans: Sequence[Plan]
    summary: Summary | None
    stored_shots: Mapping[str, tuple[Shot, ...]] = field(default_factory=dict)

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
            _check_heeded(case, settings, next(iter(plans.values())).metrics)
            plans = {i: _with_prescriptions(plan, case) for i, plan in plans.items()}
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
    """The result with its program's isocentres alone. Moved shots then have only a position."""
    formulation = result.formulation
    count = len(formulation.isocentres_mm) - formulation.shot_positions
    plans = [with_isocentres(plan, count) for plan in result.plans]
    planned = Formulation(formulation.isocentres_mm[:count], formulation.program)
    return replace(result, formulation=planned, plans=plans)


def with_shot_positions(result: _AnyResult) -> _AnyResult:
    """The result with its solved shots' positions as further isocentres.

    A shot's `isocentre` and a plan's `times_min` then always lead to the right position.
    """
    if not any(plan.shots for plan in result.plans):
        return result
    result = as_planned(result)
    isocentres_mm = planned_mm = result.formulation.isocentres_mm
    plans = []
    for plan in result.plans:
        if plan.shots:
            shots, isocentres_mm = numbered(plan.shots, isocentres_mm)
            plan = replace(
                plan, shots=tuple(shots), times_min=sector_times(shots, len(isocentres_mm))
            )
        plans.append(plan)
    added = len(isocentres_mm) - len(planned_mm)
    return replace(
        result,
        formulation=Formulation(isocentres_mm, result.formulation.program, added),
        plans=[with_isocentres(plan, len(isocentres_mm)) for plan in plans],
    )


def with_isocentres(plan: Plan, count: int) -> Plan:
    """The plan with its times cut, or filled up with zeros, to that many isocentres."""
    return (
        plan
        if len(plan.times_min) == count
        else replace(plan, times_min=resized(plan.times_min, count))
    )


def resized(times_min: np.ndarray, isocentres: int) -> np.ndarray:
    kept = times_min[:isocentres]
    return np.pad(kept, ((0, isocentres - len(kept)), (0, 0), (0, 0)))


def _with_prescriptions(plan: Plan, case: Case) -> Plan:
    """Earlier formats left them out of the metrics, where goals in per cent look for them."""
    metrics = plan.metrics
    if metrics.lesions and metrics.lesions[0].prescription_gy is not None:
        return plan
    doses_gy = {target.name: target.prescription_gy for target in case.targets}
    structures = (replace(s, prescription_gy=doses_gy.get(s.name)) for s in metrics.structures)
    lesions = (replace(each, prescription_gy=doses_gy[each.target]) for each in metrics.lesions)
    metrics = replace(metrics, structures=tuple(structures), lesions=tuple(lesions))
    return replace(plan, metrics=metrics)


def _check_heeded(case: Case, settings: Settings, metrics: Metrics) -> None:
    """A gateway skips the fields that it does not know, and its metrics give that away."""
    is_old = metrics.v12_outside_cc is None
    ignored = {
        "earlier dose": case.prior and metrics.v12_with_prior_cc is None,
        "further earlier doses": (
            case.prior and len(case.prior.parts) > 1 and metrics.v12_outside_with_prior_cc is None
        ),
        "requirements": case.requirements and is_old,
        "lesions' own prescriptions": (
            any(target.lesion_prescriptions_gy for target in case.targets)
            and not any(lesion.prescription_gy for lesion in metrics.lesions)
        ),
        "fractions": case.fractions > 1 and is_old,
        "front": weighs_organs(settings) and is_old,
    }
    for what in filter(ignored.get, ignored):
        raise InputError(
            f"These plans were made without the {what}, by a gateway that is too old to know of "
            "such a thing. Do not use them. Upgrade the gateway."
        )


def as_sector_times(times: np.ndarray) -> np.ndarray:
    return np.reshape(times, (-1, SECTORS, len(COLLIMATORS_MM)))


def beam_on_min(times: np.ndarray) -> float:
    """Sectors run at once, so each isocentre takes as long as its busiest sector."""
    return float(as_sector_times(times).sum(axis=2).max(axis=1).sum())
