"""A DICOM RT Dose of a sequenced plan, in the frame of reference of its structures."""

from functools import partial

import numpy as np
from pydicom import Dataset, uid
from pydicom.tag import Tag
from pydicom.valuerep import format_number_as_ds

from isofront.exports.courses import summing_note
from isofront.exports.dicom.common import (
    NOTICE,
    distinct_strings,
    item,
    new_object,
    reference,
    study_of,
)
from isofront.readers.provenance import STRUCTURE_SET, provenance_of
from isofront_planning.cases import Case, parts_of, source_notice
from isofront_planning.delivery import Delivery, DoseGrid, bed_at, dose_on_grid, summed_on_grid
from isofront_planning.evaluation import DoseCalculator


def rtdose(
    calculator: DoseCalculator, delivery: Delivery, label: str, plan: Dataset | None = None
) -> Dataset:
    """Make the shots' physical dose. It refers to any `plan`."""
    dose = _without_pixels(calculator.case, label, plan)
    _add_pixels(dose, dose_on_grid(calculator, delivery.shots))
    return dose


def bed_rtdose(calculator: DoseCalculator, delivery: Delivery) -> Dataset:
    """Make the shots' biologically effective dose."""
    dose = _without_pixels(calculator.case, "BED, a model")
    dose.DoseType = "EFFECTIVE"
    dose.ImageComments += f". BED with {calculator.case.repair_model}"
    pause_s = delivery.seconds_between_shots
    values_at = partial(bed_at, calculator.shot_meter, delivery.shots, pause_s)
    _add_pixels(dose, dose_on_grid(calculator, delivery.shots, values_at))
    return dose


def summed_rtdose(calculator: DoseCalculator, delivery: Delivery, is_eqd2: bool) -> Dataset:
    """Make the sum of the shots' dose and the earlier ones, in plain grays or in EQD2."""
    case = calculator.case
    dose = _without_pixels(case, f"sum of all courses{' in EQD2' if is_eqd2 else ''}")
    dose.DoseType = "EFFECTIVE" if is_eqd2 else "PHYSICAL"
    dose.ImageComments += f". {summing_note(case, is_eqd2)}"
    for number, prior in enumerate(parts_of(case.prior), 1):
        doses_gy = {"Earlier target": prior.prescription_gy} if prior.prescription_gy else {}
        overview = _overview(number + 1, f"EARLIER {number}", prior.fractions, doses_gy)
        dose.PlanOverviewSequence.append(overview)
    _add_pixels(dose, summed_on_grid(calculator, delivery.shots, is_eqd2))
    return dose


def _without_pixels(case: Case, label: str, plan: Dataset | None = None) -> Dataset:
    dose = new_object(case, study_of(case), "RTDOSE", uid.RTDoseStorage)
    dose.SeriesDescription = f"isofront {label}, research only"
    dose.DoseComment = NOTICE
    dose.ImageComments = source_notice(case)
    dose.ContentDate, dose.ContentTime = dose.InstanceCreationDate, dose.InstanceCreationTime
    dose.DoseUnits = "GY"
    dose.DoseType = "PHYSICAL"
    if plan:
        dose.DoseSummationType = "PLAN"
        dose.ReferencedRTPlanSequence = reference(uid.RTPlanStorage, plan.SOPInstanceUID)
        return dose
    names = distinct_strings(target.name for target in case.targets)
    doses_gy = {name: each.prescription_gy for name, each in zip(names, case.targets, strict=True)}
    overview = _overview(1, "RESEARCH ONLY", case.fractions, doses_gy)
    if structures_uid := provenance_of(case).identity.get(STRUCTURE_SET):
        overview.ReferencedStructureSetSequence = reference(
            uid.RTStructureSetStorage, structures_uid
        )
    dose.DoseSummationType = "PLAN_OVERVIEW"
    dose.PlanOverviewSequence = [overview]
    dose.ImageComments += ". No RT Plan was written with this dose"
    return dose


def _overview(index: int, label: str, fractions: int | None, doses_gy: dict[str, float]) -> Dataset:
    """Describe a plan that is not written, as the standard has a dose do in place of referring."""
    return item(
        PlanOverviewIndex=index,
        RTPlanLabel=label,
        NumberOfFractionsIncluded=fractions,
        TreatmentSite="",
        TreatmentSiteCodeSequence=[],
        PrescriptionOverviewSequence=[
            item(TotalPrescriptionDose=float(gy), EntityLongLabel=name)
            for name, gy in doses_gy.items()
        ],
    )


def _add_pixels(dose: Dataset, grid: DoseGrid) -> None:
    dose.NumberOfFrames, dose.Rows, dose.Columns = grid.dose_gy.shape
    dose.ImagePositionPatient = grid.origin_mm.tolist()
    dose.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    dose.PixelSpacing = [grid.spacing_mm] * 2
    dose.SliceThickness = grid.spacing_mm
    dose.FrameIncrementPointer = Tag("GridFrameOffsetVector")
    dose.GridFrameOffsetVector = (grid.spacing_mm * np.arange(dose.NumberOfFrames)).tolist()
    dose.SamplesPerPixel = 1
    dose.PhotometricInterpretation = "MONOCHROME2"
    dose.BitsAllocated = 16
    dose.BitsStored = 16
    dose.HighBit = 15
    dose.PixelRepresentation = 0
    dose.DoseGridScaling = format_number_as_ds(max(float(grid.dose_gy.max()), 1.0) / 65_000)
    dose.PixelData = np.round(grid.dose_gy / float(dose.DoseGridScaling)).astype("<u2").tobytes()
