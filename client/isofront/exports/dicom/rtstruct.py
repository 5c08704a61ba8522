"""Makes a DICOM RT Structure Set of a case's targets, organs and skull, on their images."""

from itertools import cycle

import numpy as np
from pydicom import Dataset, uid

from isofront.exports.dicom.common import NOTICE, distinct_strings, item, long_string, new_object
from isofront.exports.dicom.images import Images
from isofront.exports.labels import COLOURS
from isofront.readers.provenance import provenance_of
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
    images = Images(provenance_of(case).drawn_on)
    if studies := images.study_references(found.StudyInstanceUID):
        found.ReferencedFrameOfReferenceSequence[0].RTReferencedStudySequence = studies
    rows = [
        (t.name, "MARKER" if t.point_mm else "PTV", t.contours, t.point_mm) for t in case.targets
    ]
    rows += [(organ.name, "ORGAN", organ.contours, None) for organ in case.organs]
    rows += [("Skull", "EXTERNAL", case.skull, None)] if case.skull else []
    found.StructureSetROISequence = []
    found.ROIContourSequence = []
    found.RTROIObservationsSequence = []
    colours = cycle(list(bytes.fromhex(colour[1:])) for colour in COLOURS[:-1])
    names = distinct_strings(name for name, *_ in rows)
    for number, (_, kind, contours, point_mm) in enumerate(rows, 1):
        roi = item(
            ROINumber=number,
            ROIName=names[number - 1],
            ReferencedFrameOfReferenceUID=frame,
            ROIGenerationAlgorithm="",
        )
        if contours.definition:
            roi.ROIDescription = long_string(contours.definition)
        drawn = (
            [_contour("POINT", np.array([point_mm]))] if point_mm else _outlines(contours, images)
        )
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


def _outlines(contours: Contours, images: Images) -> list[Dataset]:
    if contours.definition:  # Viewers drop the contours that lie between images, as a margin's do.
        contours = images.resampled(contours)
    outlines = []
    for points_mm in (each for each in contours.outlines_mm if len(each) > 2):
        outlines.append(outline := _contour("CLOSED_PLANAR", points_mm))
        if contours.plane_spacing_mm:
            # A lesion on one plane has no other way to say how thick it is.
            outline.ContourSlabThickness = f"{contours.plane_spacing_mm:.4f}"
        if image := images.reference_at(points_mm):
            outline.ContourImageSequence = image
    return outlines


def _contour(kind: str, points_mm: np.ndarray) -> Dataset:
    return item(
        ContourGeometricType=kind,
        NumberOfContourPoints=len(points_mm),
        ContourData=[f"{mm:z.4f}" for mm in points_mm.ravel()],
    )
