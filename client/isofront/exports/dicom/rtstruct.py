"""A DICOM RT Structure Set of a case's targets, organs and skull, on the planes that they have."""

from itertools import cycle

import numpy as np
from pydicom import Dataset, uid

from isofront.exports.dicom.common import NOTICE, item, long_string, new_object
from isofront.exports.labels import COLOURS
from isofront_planning.cases import Case
from isofront_planning.geometry import Contours


def rtstruct(case: Case, study: dict[str, str]) -> Dataset:
    """The structures that were planned with. A point target is a POINT ROI."""
    found = new_object(case, study, "RTSTRUCT", uid.RTStructureSetStorage)
    # With explicit VRs, a contour could have no more than 64 KiB.
    found.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    found.SeriesDescription = "isofront structures, research only"
    found.StructureSetLabel = "RESEARCH ONLY"
    found.StructureSetDescription = NOTICE
    found.StructureSetDate = found.InstanceCreationDate
    found.StructureSetTime = found.InstanceCreationTime
    found.ApprovalStatus = "UNAPPROVED"
    frame = found.FrameOfReferenceUID
    found.ReferencedFrameOfReferenceSequence = [item(FrameOfReferenceUID=frame)]
    rows = [
        (t.name, "MARKER" if t.point_mm else "PTV", t.contours, t.point_mm) for t in case.targets
    ]
    rows += [(organ.name, "ORGAN", organ.contours, None) for organ in case.organs]
    rows += [("Skull", "EXTERNAL", case.skull, None)] if case.skull else []
    found.StructureSetROISequence = []
    found.ROIContourSequence = []
    found.RTROIObservationsSequence = []
    colours = cycle(list(bytes.fromhex(colour[1:])) for colour in COLOURS[:-1])
    for number, (name, kind, contours, point_mm) in enumerate(rows, 1):
        roi = item(
            ROINumber=number,
            ROIName=long_string(name),
            ReferencedFrameOfReferenceUID=frame,
            ROIGenerationAlgorithm="",
        )
        if contours.definition:
            roi.ROIDescription = long_string(contours.definition)
        drawn = [_contour("POINT", np.array([point_mm]))] if point_mm else _outlines(contours)
        found.StructureSetROISequence.append(roi)
        found.ROIContourSequence.append(
            item(ReferencedROINumber=number, ROIDisplayColor=next(colours), ContourSequence=drawn)
        )
        found.RTROIObservationsSequence.append(
            item(
                ObservationNumber=number,
                ReferencedROINumber=number,
                RTROIInterpretedType=kind,
                ROIInterpreter="",
            )
        )
    return found


def _outlines(contours: Contours) -> list[Dataset]:
    outlines = [_contour("CLOSED_PLANAR", each) for each in contours.outlines_mm if len(each) > 2]
    for outline in outlines if contours.plane_spacing_mm else ():
        # A lesion on one plane has no other way to say how thick it is.
        outline.ContourSlabThickness = f"{contours.plane_spacing_mm:.4f}"
    return outlines


def _contour(kind: str, points_mm: np.ndarray) -> Dataset:
    return item(
        ContourGeometricType=kind,
        NumberOfContourPoints=len(points_mm),
        ContourData=[f"{mm:z.4f}" for mm in points_mm.ravel()],
    )
