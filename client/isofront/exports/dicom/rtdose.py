"""A DICOM RT Dose of a sequenced plan, in the frame of reference of its structures."""

from functools import partial

import numpy as np
from pydicom import Dataset, uid
from pydicom.tag import Tag
from pydicom.valuerep import format_number_as_ds

from isofront.exports.dicom.common import NOTICE, new_object, new_uid, reference, study_of
from isofront_planning.cases import source_notice
from isofront_planning.delivery import Delivery, DoseGrid, bed_at, dose_on_grid
from isofront_planning.evaluation import DoseCalculator


def rtdose(
    calculator: DoseCalculator,
    delivery: Delivery,
    label: str,
    plan: Dataset | None = None,
    is_bed: bool = False,
) -> Dataset:
    """The shots' physical or biologically effective dose, in the study of their `plan` if any."""
    case = calculator.case
    study = {key: plan.get(key) if plan else value for key, value in study_of(case).items()}
    dose = new_object(case, study, "RTDOSE", uid.RTDoseStorage)
    dose.SeriesDescription = f"isofront {label}, research only"
    dose.DoseComment = NOTICE
    dose.ImageComments = source_notice(case)
    dose.ContentDate, dose.ContentTime = dose.InstanceCreationDate, dose.InstanceCreationTime
    dose.DoseUnits = "GY"
    dose.DoseType = "PHYSICAL"
    dose.DoseSummationType = "PLAN"
    # The standard requires a plan to refer to, even where none is written.
    plan_uid = plan.SOPInstanceUID if plan else new_uid()
    dose.ReferencedRTPlanSequence = reference(uid.RTPlanStorage, plan_uid)
    values_at = None
    if is_bed:
        dose.DoseType = "EFFECTIVE"
        dose.SeriesDescription = "isofront BED, a model, research only"
        dose.ImageComments += f". BED with {case.repair_model}"
        pause_s = delivery.seconds_between_shots
        values_at = partial(bed_at, calculator.shot_meter, delivery.shots, pause_s)
    _add_pixels(dose, dose_on_grid(calculator, delivery.shots, values_at))
    return dose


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
