"""Samples the dose points of each pass."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.executor import Shared, Worker
from isofront_planning.formulation import (
    Allotment,
    DosePoints,
    Program,
    Term,
    geometric_volumes,
    likely_to_bind,
    limit_points,
    sample_low_dose,
    target_points,
)
from isofront_planning.patient import PatientModel
from isofront_solver import PrimalDual

#: The second pass adds up to this many points where an organ's limit may bind.
_ADDED_TO_AN_ORGAN = 600
#: A target's maximum can bind throughout its volume, so it gets more.
_ADDED_TO_A_TARGET = 4000


@dataclass(frozen=True, eq=False)
class Sample:
    """The dose points of one pass."""

    program: Program
    #: For each limit point in turn, the name of its structure.
    limit_names: list[str]
    #: [plan]: the packed low-dose points of each plan. None where all plans use them all.
    masks: np.ndarray | None = None
    #: The paper's N_LD: how many points a plan usually has in each low-dose volume.
    low_dose_count: int = 0


def sample_first_pass(
    worker: Worker,
    shared: Shared[PatientModel],
    allotment: Allotment,
    beam_on_scale: float,
    seed: int,
) -> Sample:
    """Sample the targets, the limits, and low-dose volumes that are guessed from geometry."""
    patient = shared.fetch()
    anatomy = patient.anatomy
    rng = np.random.default_rng([seed, 1])
    limits = limit_points(patient.limits)
    volumes = geometric_volumes(patient.cells, anatomy)
    low_dose = sample_low_dose(volumes, allotment, patient.cells, anatomy, rng)
    organs = [mean.column for mean in patient.mean_limits]
    if patient.weighed_points is not None:
        organs.append(patient.weighed_points)
    targets = target_points(anatomy, allotment, rng)
    points = DosePoints.join([targets, *limits, *organs, low_dose.points])
    names = _names(patient, limits) + [mean.name for mean in patient.mean_limits]
    count = round(allotment.low_dose_counts.sum())
    return Sample(Program(points, beam_on_scale), names, low_dose_count=count)


def sample_second_pass(
    worker: Worker,
    shared: Shared[PatientModel],
    first: Sample,
    allotment: Allotment,
    volumes: np.ndarray,
    highest_ratios: np.ndarray,
    seed: int,
) -> Sample:
    """Sample each plan's own low-dose volumes, and more points where a limit was close.

    The first pass's other points are kept. `volumes` and `highest_ratios` are of `FirstDoses`.
    """
    patient = shared.fetch()
    rng = np.random.default_rng([seed, 2])
    added = []
    start = 0
    for limit in patient.limits:
        ratios = highest_ratios[start : start + len(limit.points_mm)]
        most = _ADDED_TO_AN_ORGAN if limit.is_organ else _ADDED_TO_A_TARGET
        chosen = likely_to_bind(limit.points_mm, ratios, most)
        added.append(DosePoints.of(Term.LIMIT, limit.points_mm[chosen], limit.room_gy[chosen]))
        start += len(ratios)
    worker.check()
    if allotment.is_one_program:
        volumes = volumes[:1].repeat(len(volumes), axis=0)
    low_dose = sample_low_dose(volumes, allotment, patient.cells, patient.anatomy, rng)
    kept = first.program.points[~first.program.points.is_low_dose]
    program = Program(DosePoints.join([kept, *added, low_dose.points]), first.program.beam_on_scale)
    return Sample(
        program, first.limit_names + _names(patient, added), low_dose.masks, first.low_dose_count
    )


def carry_over(start: PrimalDual, first: Sample, second: Sample) -> PrimalDual:
    """Adapt a first-pass solution to the second pass, which keeps all but the low-dose points."""
    kept = start.x[:, ~first.program.points.is_low_dose]
    return PrimalDual(
        start.t, np.pad(kept, ((0, 0), (0, len(second.program.points) - kept.shape[1])))
    )


def _names(patient: PatientModel, limit_sets: list[DosePoints]) -> list[str]:
    """Name the structure of each limit point in turn."""
    pairs = zip(patient.limits, limit_sets, strict=True)
    return [limit.name for limit, points in pairs for _ in range(len(points))]
