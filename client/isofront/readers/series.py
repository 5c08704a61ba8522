"""Finds the image series that structures were drawn on: by their references, or by their frame."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from pydicom import Dataset

from isofront.readers.dicom import frame_affine, text_of
from isofront.readers.provenance import DrawnOn, Provenance
from isofront.readers.rtstruct import points_of


@dataclass(frozen=True)
class Image:
    """One file of a series."""

    file: str
    frame_of_reference: str
    study_uid: str
    series_uid: str
    sop_class_uid: str
    instance_uid: str
    #: A point on its plane. It is empty for a file of several frames.
    position_mm: tuple[float, ...]

    @classmethod
    def of(cls, path: Path, header: Dataset) -> Self:
        """Describe a file by its header."""
        keywords = "FrameOfReference", "StudyInstance", "SeriesInstance", "SOPClass", "SOPInstance"
        frame, study, series, sop_class, own = (text_of(header.get(f"{k}UID")) for k in keywords)
        position_mm = tuple(map(float, header.get("ImagePositionPatient") or ()))
        return cls(str(path.resolve()), frame, study, series, sop_class, own, position_mm)


def with_images(provenance: Provenance, images: list[Image], dataset: Dataset) -> Provenance:
    """Add the series that a structure set or a segmentation refers to, and its files if any.

    Where it refers to none of the images, the longest series in its frame is shown.
    """
    stated = _stated_series(dataset)
    referenced = {each for series in stated for each in (series.series_uid, *series.slices)} - {""}
    named = {i.series_uid for i in images if {i.series_uid, i.instance_uid} & referenced}
    in_frame = defaultdict(list)
    for image in images:
        if image.frame_of_reference == provenance.frame_of_reference:
            in_frame[image.series_uid].append(image)
    candidates = [each for series_uid, each in in_frame.items() if series_uid in named]
    chosen = max(candidates or in_frame.values(), key=len, default=[])
    warnings = list(provenance.warnings)
    if images and not chosen:
        which = "that the structures refer to" if named else "of this export"
        warnings.append(
            f"The images {which} are in another frame of reference than the structures, so they "
            "are not shown. Check that the structures lie where they were drawn."
        )
    elif chosen and not candidates and (referenced or len(in_frame) > 1):
        warnings.append(
            "The structures name no image series of this export as theirs. The navigator shows "
            "the longest one in their frame of reference."
        )
    drawn_on = max((s for s in stated if s.series_uid), key=_placed_slices, default=None)
    if candidates or (chosen and not drawn_on):
        slices = {image.instance_uid: list(image.position_mm) for image in chosen}
        first = chosen[0]
        drawn_on = DrawnOn(first.study_uid, first.series_uid, first.sop_class_uid, slices)
    files = [image.file for image in chosen]
    return replace(provenance, image_files=files, warnings=warnings, drawn_on=drawn_on)


def _placed_slices(series: DrawnOn) -> int:
    return sum(map(bool, series.slices.values()))


def _stated_series(dataset: Dataset) -> list[DrawnOn]:
    """List the series that a file refers to. Images outside any are a series with no UID."""
    placed = {}
    with suppress(ValueError, TypeError, AttributeError):  # The structures can do without.
        placed = dict(_placed_images(dataset))
    found = []
    for study_uid, series in _series_items(dataset):
        images = (
            series.get("ContourImageSequence") or series.get("ReferencedInstanceSequence") or []
        )
        uids = [text_of(image.get("ReferencedSOPInstanceUID")) for image in images]
        sop_class = text_of(images[0].get("ReferencedSOPClassUID")) if images else ""
        slices = {each: placed.pop(each, []) for each in uids}
        found.append(
            DrawnOn(study_uid, text_of(series.get("SeriesInstanceUID")), sop_class, slices)
        )
    return [*found, DrawnOn("", "", "", placed)]


def _series_items(dataset: Dataset) -> Iterator[tuple[str, Dataset]]:
    """Yield each item that refers to a series, with the UID of its study."""
    for series in dataset.get("ReferencedSeriesSequence") or []:
        yield text_of(dataset.get("StudyInstanceUID")), series
    for frame in dataset.get("ReferencedFrameOfReferenceSequence") or []:
        for study in frame.get("RTReferencedStudySequence") or []:
            for series in study.get("RTReferencedSeriesSequence") or []:
                yield text_of(study.get("ReferencedSOPInstanceUID")), series


def _placed_images(dataset: Dataset) -> Iterator[tuple[str, list[float]]]:
    """Yield the UID of each image that has a contour or a segment on it, with a point of that."""
    seen = set()
    for roi in dataset.get("ROIContourSequence") or []:
        for contour in roi.get("ContourSequence") or []:
            for image in contour.get("ContourImageSequence") or []:
                image_uid = text_of(image.get("ReferencedSOPInstanceUID"))
                if image_uid not in seen and len(points := points_of(contour)) > 2:
                    seen.add(image_uid)
                    yield image_uid, np.round(points[0], 4).tolist()
    for index, frame in enumerate(dataset.get("PerFrameFunctionalGroupsSequence") or []):
        for derivation in frame.get("DerivationImageSequence") or []:
            for image in derivation.get("SourceImageSequence") or []:
                position_mm = frame_affine(dataset, index)[:3, 3].tolist()
                yield text_of(image.get("ReferencedSOPInstanceUID")), position_mm
