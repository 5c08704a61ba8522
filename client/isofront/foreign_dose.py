"""Scores another program's dose with the code that scores isofront's own."""

import math
from dataclasses import dataclass, replace

from isofront.readers.rtdose import DoseFile, check_belongs_to, differences_from
from isofront_planning.cases import Case, build_anatomy
from isofront_planning.metrics import (
    SECONDS_BETWEEN_SHOTS,
    Metrics,
    Score,
    Tally,
    measure_foreign,
    score_foreign,
    treatment_min,
)
from isofront_planning.patient import bare_patient_model


@dataclass(frozen=True, eq=False)
class ScoredDose:
    """A dose's metrics, and how it does on its case's goals and requirements."""

    metrics: Metrics
    scores: list[Score]
    warnings: list[str]


def score_dose(case: Case, found: DoseFile) -> ScoredDose:
    """Score a dose on a case. One of another patient, or in another frame, is refused."""
    warnings = check_belongs_to(found, case) + differences_from(found, case)
    patient = bare_patient_model(case, build_anatomy(case))
    is_complete = not found.is_one_of_several
    metrics, more = measure_foreign(case, patient, found.dose, is_complete)
    metrics = replace(metrics, beam_on_min=found.beam_on_min or math.nan)
    scores = score_foreign(case, patient, found.dose, metrics, _tally(found), is_complete)
    return ScoredDose(metrics, scores, [*patient.warnings, *warnings, *more])


def _tally(found: DoseFile) -> Tally:
    """NaN stands for what only its plan could have said."""
    if found.shots is None or found.beam_on_min is None:
        return Tally(math.nan, math.nan)
    return Tally(found.shots, treatment_min(found.beam_on_min, found.shots, SECONDS_BETWEEN_SHOTS))
