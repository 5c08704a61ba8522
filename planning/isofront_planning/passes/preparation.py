"""Prepares a job: models the patient, allots the dose points and groups the lesions."""

from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import Case, course_rate_gy_per_min
from isofront_planning.evaluation import DoseTable, PatchedTable, volume_table
from isofront_planning.executor import Shared, Worker
from isofront_planning.formulation import (
    Allotment,
    Group,
    Recipe,
    close_groups,
    is_cheaper_apart,
    isocentre_counts,
    organ_points,
)
from isofront_planning.isocentres import initial_isocentres
from isofront_planning.patient import PatientModel, build_patient_model, set_up_beams


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that a job needs before it samples its dose points."""

    patient: PatientModel
    recipe: Recipe
    allotment: Allotment
    #: κ of the paper, per minute.
    beam_on_scale: float
    #: The groups of lesions that the first pass plans separately. Empty if it plans all as one.
    groups: list[Group]
    #: Gives the dose at the patient model's volume points.
    volumes: DoseTable | PatchedTable


def initial_patient(
    case: Case, recipe: Recipe, isocentres_mm: np.ndarray | None = None
) -> PatientModel:
    """Model a patient, with the isocentres that are given or else those that a job starts from."""
    anatomy = recipe.anatomy(case)
    if isocentres_mm is None:
        isocentres_mm = initial_isocentres(case, anatomy, recipe)
    return build_patient_model(case, anatomy, isocentres_mm)


def model_patient(
    worker: Worker, case: Shared[Case], recipe: Recipe, isocentres_mm: np.ndarray | None
) -> PatientModel:
    """Run `initial_patient` as a task."""
    return initial_patient(case.fetch(), recipe, isocentres_mm)


def prepare(
    worker: Worker,
    shared: Shared[Case],
    patient: PatientModel,
    recipe: Recipe,
    chosen_mm: np.ndarray | None = None,
    has_organ_weights: bool = False,
) -> Prepared:
    """Allot the dose points and group the lesions. Any `chosen_mm` replace the isocentres."""
    case = shared.fetch()
    if chosen_mm is not None:
        beam_model, _ = set_up_beams(case, patient.anatomy, chosen_mm)
        owners = patient.anatomy.owners(chosen_mm)
        patient = replace(patient, beam_model=beam_model, isocentre_lesions=owners)
    if has_organ_weights:
        weighed = organ_points(patient.organ_volumes, patient.anatomy)
        patient = replace(patient, weighed_points=weighed)
    return Prepared(
        patient,
        recipe,
        recipe.allot(case, patient.anatomy, sum(each.can_bind for each in patient.limits)),
        course_rate_gy_per_min(case) / float(patient.prescriptions_gy.mean()),
        separate_groups(patient) if recipe.may_decompose else [],
        volume_table(patient),
    )


def separate_groups(patient: PatientModel) -> list[Group]:
    """List the groups to plan separately in the first pass; none if one solve is cheaper.

    Imported kernels are always planned as one, since they cannot be interpolated.
    """
    if patient.beam_model is None:
        return []
    groups = close_groups(patient.anatomy, patient.beam_model.isocentres_mm)
    return groups if is_cheaper_apart(isocentre_counts(groups)) else []
