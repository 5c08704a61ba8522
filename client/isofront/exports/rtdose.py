"""A DICOM RT Dose of a sequenced plan, in the frame of reference of its structures."""

import io
import warnings
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.tag import Tag
from pydicom.valuerep import format_number_as_ds

from isofront._version import __version__
from isofront.readers.dicom import IDENTITY, name_of
from isofront.readers.provenance import provenance_of
from isofront_planning.cases import beam_data_of, source_notice
from isofront_planning.delivery import Delivery, DoseGrid, bed_at, dose_on_grid
from isofront_planning.evaluation import DoseCalculator

_NOTICE = "Research only. Not a medical device. Beam model not commissioned"


def write_rtdose(
    path: Path, calculator: DoseCalculator, delivery: Delivery, label: str, is_bed: bool = False
) -> None:
    """Write the shots' physical dose, or their biologically effective dose."""
    dose = Dataset()
    now = datetime.now()
    dose.file_meta = FileMetaDataset()
    dose.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dose.SpecificCharacterSet = "ISO_IR 192"
    dose.SOPClassUID = uid.RTDoseStorage
    dose.SOPInstanceUID = _new_uid()
    identity = provenance_of(calculator.case).identity
    # The identity is copied as it came, valid or not.
    with warnings.catch_warnings(action="ignore"):
        for keyword in (*IDENTITY, "FrameOfReferenceUID"):
            unknown = _new_uid() if keyword.endswith("UID") else ""
            setattr(dose, keyword, name_of(identity.get(keyword)) or unknown)
    dose.Modality = "RTDOSE"
    dose.SeriesInstanceUID = _new_uid()
    dose.SeriesNumber = dose.InstanceNumber = 1
    dose.SeriesDescription = f"isofront {label}, research only"
    dose.DoseComment = _NOTICE
    dose.ImageComments = source_notice(calculator.case)
    dose.ContentDate = f"{now:%Y%m%d}"
    dose.ContentTime = f"{now:%H%M%S}"
    dose.Manufacturer = "isofront"
    dose.ManufacturerModelName = beam_data_of(calculator.case).replace("\\", "/")
    dose.SoftwareVersions = __version__
    dose.OperatorsName = dose.PositionReferenceIndicator = ""
    dose.DoseUnits = "GY"
    dose.DoseType = "PHYSICAL"
    dose.DoseSummationType = "PLAN"
    # The standard requires a plan to refer to, though none has fields for sector settings.
    plan = Dataset()
    plan.ReferencedSOPClassUID = uid.RTPlanStorage
    plan.ReferencedSOPInstanceUID = _new_uid()
    dose.ReferencedRTPlanSequence = [plan]
    values_at = None
    if is_bed:
        dose.DoseType = "EFFECTIVE"
        dose.SeriesDescription = "isofront BED, a model, research only"
        dose.ImageComments += f". BED with {calculator.case.repair_model}"
        pause_s = delivery.seconds_between_shots
        values_at = partial(bed_at, calculator.shot_meter, delivery.shots, pause_s)
    _add_pixels(dose, dose_on_grid(calculator, delivery.shots, values_at))
    # pydicom would wrap a full disk's error in a traceback of its own.
    dose.save_as(buffer := io.BytesIO(), enforce_file_format=True)
    path.write_bytes(buffer.getbuffer())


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


def _new_uid() -> str:
    return uid.generate_uid(prefix=None)
