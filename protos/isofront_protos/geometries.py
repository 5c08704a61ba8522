"""Reads a case's geometries: contours, masks, and definitions that name the other structures."""

from dataclasses import replace

import numpy as np

from isofront_planning import size_limits
from isofront_planning.cases import Definitions, Geometry, loose, parse_definitions
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours
from isofront_protos.arrays import read_array
from isofront_protos.v1 import planner_pb2 as pb


class Geometries:
    """The structures of one case message. A definition is worked out when it is first needed."""

    def __init__(self, case: pb.Case, payload: np.ndarray) -> None:
        size_limits.require_within(
            len(case.further_structures), size_limits.LESIONS, "structures", "further_structures"
        )
        self._payload = payload
        self._named = {s.name: s.geometry for s in case.further_structures}
        self._named |= {organ.name: organ.geometry for organ in case.organs}
        self._named |= {target.name: target.geometry for target in case.targets}
        self._points = {t.name: tuple(t.point_mm) for t in case.targets if len(t.point_mm) == 3}
        texts = [
            f'"{name}" = {each.definition}'
            for name, each in self._named.items()
            if _is_defined(each)
        ]
        self._definitions = Definitions(parse_definitions(texts), self._lookup)

    def of(self, name: str, geometry: pb.Geometry) -> Contours:
        """The contours of the structure with that name and geometry."""
        if not _is_defined(geometry):
            return replace(_contours(geometry, self._payload), definition=geometry.definition)
        (definition,) = parse_definitions([f'"{name}" = {geometry.definition}'])
        if not isinstance(found := self._definitions.geometry(definition), Contours):
            raise InputError(f"{name!r} is only a point. Give a target's point_mm.", "definition")
        return found

    def _lookup(self, wanted: str) -> Geometry | None:
        for name in (name for name in self._named if loose(name) == loose(wanted)):
            return self._points.get(name) or _contours(self._named[name], self._payload)
        return None


def _is_defined(geometry: pb.Geometry) -> bool:
    return bool(geometry.definition) and geometry.WhichOneof("form") is None


def _contours(geometry: pb.Geometry, payload: np.ndarray) -> Contours:
    if geometry.HasField("mask"):
        voxels = read_array(geometry.mask.voxels, "mask.voxels", (None, None, None), payload)
        if len(geometry.mask.index_to_lps_mm) != 16:
            raise InputError("A mask's affine needs 16 values.", "mask.index_to_lps_mm")
        return Contours.from_mask(voxels, np.reshape(geometry.mask.index_to_lps_mm, (4, 4)))
    message = geometry.contours
    field = "contours.point_counts"
    points = read_array(message.points_mm, "contours.points_mm", (None, 3), payload)
    counts = read_array(message.point_counts, field, (None,), payload)
    size_limits.require_within(
        max(len(points), len(counts)), size_limits.CONTOUR_POINTS, "contour points", field
    )
    if counts.dtype.kind != "u" or counts.sum() != len(points):
        raise InputError(f"The point counts must be integers that add up to {len(points)}.", field)
    outlines = np.split(points, np.cumsum(counts, dtype=int))[:-1]
    spacing_mm = message.plane_spacing_mm if message.HasField("plane_spacing_mm") else None
    return Contours(tuple(outlines), spacing_mm, message.complete, message.exclusive_or)
