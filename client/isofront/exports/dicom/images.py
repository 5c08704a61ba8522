"""Ties a written structure set to the images that its case was drawn on."""

import numpy as np
from pydicom import Dataset

from isofront.exports.dicom.common import item, reference
from isofront.readers.provenance import DrawnOn
from isofront_planning.geometry import Contours, on_planes

#: A structure set refers to a study as to an object of this retired class, as all exporters do.
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
#: A contour within this distance of an image's plane lies on it.
_ON_A_PLANE_MM = 0.05


class Images:
    """The images of a case, as far as its input refers to them. There may be none."""

    def __init__(self, series: DrawnOn | None) -> None:
        self._series = series
        placed = {uid: mm for uid, mm in series.slices.items() if len(mm) == 3} if series else {}
        self._uids = list(placed)
        self._points_mm = np.reshape(list(placed.values()), (-1, 3))
        #: Without the images themselves, only the places of those with a contour are known.
        self._are_all_placed = bool(series and len(placed) == len(series.slices))

    def study_references(self, own_study_uid: str) -> list[Dataset]:
        """Refer to the study, the series and every image."""
        if not (series := self._series):
            return []
        images = [each for uid in series.slices for each in reference(series.sop_class_uid, uid)]
        (study,) = reference(_STUDY_CLASS, series.study_uid or own_study_uid)
        study.RTReferencedSeriesSequence = [
            item(SeriesInstanceUID=series.series_uid, ContourImageSequence=images)
        ]
        return [study]

    def reference_at(self, outline_mm: np.ndarray) -> list[Dataset]:
        """Refer to the image that an outline lies on, if any."""
        if not (self._series and self._uids):
            return []
        centre_mm = outline_mm.mean(axis=0)
        normal = np.linalg.svd(outline_mm - centre_mm, full_matrices=False)[2][-1]
        apart_mm = np.abs((self._points_mm - centre_mm) @ normal)
        if apart_mm.min() > _ON_A_PLANE_MM:
            return []
        return reference(self._series.sop_class_uid, self._uids[apart_mm.argmin()])

    def resampled(self, contours: Contours) -> Contours:
        """Move a structure to the images' planes. One that lies between them all stays."""
        if len(self._uids) < 2:
            return contours
        return on_planes(contours, self._points_mm, goes_on=not self._are_all_placed) or contours
