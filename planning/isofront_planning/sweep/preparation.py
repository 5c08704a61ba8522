"""The tasks that come before each pass: dose points, dose rates and the matrix."""

from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import Case, Method, Settings, course_rate_gy_per_min, weighs_organs
from isofront_planning.evaluation import (
    DoseTable,
    Evaluator,
    PatchedTable,
    PatientModel,
    build_patient_model,
    set_up_dose,
    volume_table,
)
from isofront_planning.executor import Shared, Worker
from isofront_planning.formulation import (
    Allotment,
    DosePoints,
    Group,
    Program,
    Term,
    allot,
    close_groups,
    geometric_volumes,
    isocentre_counts,
    likely_to_bind,
    limit_points,
    organ_points,
    packed,
    pay_apart,
    sample_low_dose,
    target_points,
)
from isofront_planning.sweep.quickest import time_warnings
from isofront_solver import Problem, scale_as_paper, scale_for_speed, with_inverse

#: The second pass's further points for each organ, and each target maximum, which fills a volume.
_ADDED_TO_AN_ORGAN = 600
_ADDED_TO_A_TARGET = 4000
#: In a front's quick plans each lesion leans on the others' stray dose, and sweeps over blocks then
#: stall. So a front is one program up to this many isocentres, where its matrix nears 2 GiB.
_MOST_IN_ONE_FRONT = 300


@dataclass(frozen=True, eq=False)
class Sample:
    """The dose points of one pass."""

    program: Program
    #: For each limit point in turn, the name of its structure.
    limit_names: list[str]
    #: [plan]: the packed low-dose points of each plan. None where all plans use them all.
    masks: np.ndarray | None = None
    low_dose_count: int = 0


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that comes before the dose points."""

    patient: PatientModel
    allotment: Allotment
    beam_on_scale: float
    #: The groups that are planned apart. Empty where all lesions are planned as one.
    groups: list[Group]
    volumes: DoseTable | PatchedTable


def model_patient(
    worker: Worker,
    case: Shared[Case],
    each_lesion: bool,
    isocentres_mm: np.ndarray | None,
    settings: Settings,
) -> PatientModel:
    return build_patient_model(
        case.fetch(), isocentres_mm, each_lesion, is_for_front=bool(settings.front)
    )


def check_time(worker: Worker, case: Shared[Case], patient: PatientModel) -> list[str]:
    """A warning if the case's goals allow too little time, even with no pause between shots."""
    return time_warnings(case.fetch(), patient.anatomy, case.fetch().goals, pause_s=0)


def prepare(
    worker: Worker,
    shared: Shared[Case],
    patient: PatientModel,
    each_lesion: bool,
    chosen_mm: np.ndarray | None = None,
    settings: Settings | None = None,
) -> Prepared:
    """Any `chosen_mm` replace the patient model's isocentres."""
    case = shared.fetch()
    if chosen_mm is not None:
        beam_model, _ = set_up_dose(case, patient.anatomy, chosen_mm)
        owners = patient.anatomy.owners(chosen_mm)
        patient = replace(patient, beam_model=beam_model, isocentre_lesions=owners)
    limits = sum(each.can_bind for each in patient.limits)
    allotment = allot(case, patient.anatomy, limits, each_lesion, bool(settings and settings.front))
    if settings and weighs_organs(settings):
        patient = replace(
            patient, weighed_points=organ_points(patient.organ_volumes, patient.anatomy)
        )
    return Prepared(
        patient,
        allotment,
        course_rate_gy_per_min(case) / float(patient.prescriptions_gy.mean()),
        groups_apart(patient) if each_lesion else [],
        volume_table(patient),
    )


def groups_apart(patient: PatientModel) -> list[Group]:
    """The groups to plan separately in the first pass; empty if one joint solve is cheaper.

    Imported kernels are always planned as one, since they cannot be interpolated.
    """
    if patient.beam_model is None:
        return []
    groups = close_groups(patient.anatomy, patient.beam_model.isocentres_mm)
    return groups if pay_apart(isocentre_counts(groups)) else []


def fits_one_front(counts: np.ndarray) -> bool:
    """Whether a front over groups with so many isocentres each is solved as one program."""
    return bool(counts.sum() <= _MOST_IN_ONE_FRONT)


def needs_blocks(groups: list[Group], is_front: bool = False) -> bool:
    """Whether the second pass over these groups is cheaper in blocks than as one program."""
    if not groups or (is_front and fits_one_front(isocentre_counts(groups))):
        return False
    return pay_apart(isocentre_counts(packed(groups)))


def sample_first_pass(
    worker: Worker,
    shared: Shared[PatientModel],
    allotment: Allotment,
    beam_on_scale: float,
    seed: int,
) -> Sample:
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
    """The first pass's other points, more where limits were close, and new low-dose points."""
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
    if allotment.has_one_band:
        volumes = volumes[:1].repeat(len(volumes), axis=0)
    low_dose = sample_low_dose(volumes, allotment, patient.cells, patient.anatomy, rng)
    kept = first.program.points[~first.program.points.is_low_dose]
    program = Program(DosePoints.join([kept, *added, low_dose.points]), first.program.beam_on_scale)
    return Sample(
        program, first.limit_names + _names(patient, added), low_dose.masks, first.low_dose_count
    )


def build_problem(
    worker: Worker, evaluator: Evaluator, sample: Sample, method: Method, is_cold: bool
) -> tuple[Problem, float]:
    """A, and its inverse if full-size iterations will run; and the seconds of dose calculation."""
    backend = worker.backend
    points = sample.program.points
    started = worker.clock()
    problem = sample.program.problem(backend, evaluator.engine(), worker.check)
    rate_seconds = worker.clock() - started
    if method == Method.PAPER:
        low_dose = 2 * sample.low_dose_count or int(points.is_low_dose.sum())
        soft_points = int(np.isin(points.term, (Term.TARGET, Term.RING)).sum()) + low_dose
        problem = scale_as_paper(backend, problem, soft_points)
    else:
        problem = scale_for_speed(backend, problem)
    if is_cold:
        # The adaptive method only takes its first few iterations with this inverse.
        precision = np.float64 if method == Method.PAPER else np.float32
        problem = with_inverse(backend, problem, worker.check, precision)
    return problem.off(backend), rate_seconds


def _names(patient: PatientModel, limit_sets: list[DosePoints]) -> list[str]:
    pairs = zip(patient.limits, limit_sets, strict=True)
    return [limit.name for limit, points in pairs for _ in range(len(points))]
