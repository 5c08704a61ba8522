"""Defines the events that a job streams: progress, its formulation, plans and a summary."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.cases import Goal, Weights
from isofront_planning.dose import Shot
from isofront_planning.formulation import Program
from isofront_planning.metrics import Metrics
from isofront_planning.shots import ShotSet
from isofront_solver import Status as Status


@dataclass(frozen=True, eq=False)
class Plan:
    """The sector times for one vector of weights, with their metrics and certificate.

    A result also lists sets of shots as plans. Such a plan has `shots`, and solves no program: its
    weights, objective and mask are those of a program near it, and its lower bound is zero.

    Attributes:
        plan_id: The position of its weights in the settings, or its place in a front. Plans of
            shots have the numbers that follow.
        weights: What it was optimised for.
        times_min: [isocentre, sector, collimator], for the 4, 8 and 16 mm collimators.
        metrics: Of these times. Unless it has `shots`, that is before any sequencing.
        objective: The value of its second-pass linear program.
        lower_bound: Certified: that program's optimum is no lower.
        status: Whether the solver met its stopping rule.
        iterations: ADMM iterations in the last pass.
        low_dose_mask: Which of the program's low-dose points it used, packed eight to a byte.
        shots: If it is a set of shots: those that were judged, and that it is exported as.
        goals: What they were judged on.
        shot_set: Those shots as they are typed. None where a release stored only their times.
        faults: Why those shots cannot be delivered. A plan with any is never exported.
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
    shot_set: ShotSet | None = None
    faults: tuple[str, ...] = ()

    @property
    def gap(self) -> float:
        """The certified gap: the optimum is no further than this fraction below `objective`."""
        return 1 - self.lower_bound / self.objective


@dataclass(frozen=True)
class Progress:
    """How far a job has come.

    Attributes:
        stage: "setup", "pass1", "pass2", or "shots" for a deliverable front.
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
        pareto_ids: The plans that no other of their kind, sector times or shots, dominates.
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
