"""A DICOM RT Dose of a sequenced plan, in the frame of reference of its structures."""

from functools import partial

import numpy as np
from pydicom import Dataset, uid
from pydicom.tag import Tag
from pydicom.valuerep import format_number_as_ds

from isofront.exports.dicom.common import (
    NOTICE,
    distinct_strings,
    item,
    new_object,
    reference,
    study_of,
)
from isofront.readers.provenance import STRUCTURE_SET, provenance_of
from isofront_planning.cases import Case, source_notice
from isofront_planning.delivery import Delivery, DoseGrid, bed_at, dose_on_grid
from isofront_planning.evaluation import DoseCalculator


def rtdose(
    calculator: DoseCalculator,
    delivery: Delivery,
    label: str,
    plan: Dataset | None = None,
    is_bed: bool = False,
) -> Dataset:
    """Make the shots' physical or biologically effective dose. It refers to any `plan`."""
    case = calculator.case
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
    else:
        dose.DoseSummationType = "PLAN_OVERVIEW"
        dose.PlanOverviewSequence = [_overview(case)]
        dose.ImageComments += ". No RT Plan was written with this dose"
    values_at = None
    if is_bed:
        dose.DoseType = "EFFECTIVE"
        dose.SeriesDescription = "isofront BED, a model, research only"
        dose.ImageComments += f". BED with {case.repair_model}"
        pause_s = delivery.seconds_between_shots
        values_at = partial(bed_at, calculator.shot_meter, delivery.shots, pause_s)
    _add_pixels(dose, dose_on_grid(calculator, delivery.shots, values_at))
    return dose


def _overview(case: Case) -> Dataset:
    """Describe a plan that is not written, as the standard has a dose do in place of referring."""
    names = distinct_strings(target.name for target in case.targets)
    overview = item(
        PlanOverviewIndex=1,
        RTPlanLabel="RESEARCH ONLY",
        NumberOfFractionsIncluded=case.fractions,
        TreatmentSite="",
        TreatmentSiteCodeSequence=[],
        PrescriptionOverviewSequence=[
            item(TotalPrescriptionDose=float(target.prescription_gy), EntityLongLabel=name)
            for target, name in zip(case.targets, names, strict=True)
        ],
    )
    if structures_uid := provenance_of(case).identity.get(STRUCTURE_SET):
        overview.ReferencedStructureSetSequence = reference(
            uid.RTStructureSetStorage, structures_uid
        )
    return overview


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
