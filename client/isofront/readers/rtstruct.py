"""Reads DICOM RT structure sets, as their exporters really write them."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from isofront.readers.dicom import identity_of, name_of, text_of
from isofront.readers.provenance import STRUCTURE_SET, Provenance
from isofront.readers.structures import Structure, StructureSet, structure_set
from isofront_planning.errors import InputError, SizeError
from isofront_planning.geometry import Contours, plane_spacing_mm

#: A structure with more outlines than this is sure to show a spacing of its own.
_FEW_OUTLINES = 50


def read_rtstruct(path: Path, dataset: pydicom.Dataset) -> StructureSet:
    if (modality := text_of(dataset.get("Modality"))) not in ("", "RTSTRUCT"):
        raise InputError(f"{path} is DICOM {modality!r}. Give an RTSTRUCT or SEG, or its folder.")
    if "StructureSetROISequence" not in dataset or "ROIContourSequence" not in dataset:
        raise EOFError("it has no list of structures and contours")
    drawn = defaultdict[int, list[pydicom.Dataset]](list)
    types = {}
    for item in dataset.ROIContourSequence:
        drawn[int(item.ReferencedROINumber)] += item.get("ContourSequence") or []
    for item in dataset.get("RTROIObservationsSequence") or []:
        types[item.get("ReferencedROINumber")] = text_of(item.get("RTROIInterpretedType")).upper()
    numbers = [int(roi.ROINumber) for roi in dataset.StructureSetROISequence]
    if len(set(numbers)) < len(numbers):
        raise ValueError("two structures have one number, so their contours cannot be told apart")

    structures = []
    for number, roi in zip(numbers, dataset.StructureSetROISequence, strict=True):
        contours = Contours(())
        fault = remark = ""
        point_mm = None
        try:
            contours, point_mm = _contours(drawn[number]), _single_point(drawn[number])
            if not (contours.outlines_mm or point_mm):
                remark = _without_area(drawn[number])
        except SizeError:
            raise
        except ValueError as error:
            fault = f"a contour is damaged ({str(error)[:120]}). Export it again."
        name = name_of(roi.get("ROIName")) or f"ROI {number}"
        frame = text_of(roi.get("ReferencedFrameOfReferenceUID"))
        kind = types.get(number, "")
        structures.append(
            Structure(name, contours, number, kind, frame, fault, point_mm, remark=remark)
        )
    identity = identity_of(dataset)
    holders = [dataset, *(dataset.get("ReferencedFrameOfReferenceSequence") or [])]
    frames = [s.frame_of_reference for s in structures] + [
        text_of(h.get("FrameOfReferenceUID")) for h in holders
    ]
    identity["FrameOfReferenceUID"] = next(filter(None, frames), "")
    identity[STRUCTURE_SET] = text_of(dataset.get("SOPInstanceUID"))
    provenance = Provenance(path.name, identity, files=[str(path.resolve())])
    return structure_set(_with_plane_spacing(structures), provenance)


def _contours(items: list[pydicom.Dataset]) -> Contours:
    outlines = []
    thickness = None
    xor = False
    for item in items:
        kind = text_of(item.get("ContourGeometricType")).upper()
        points = points_of(item)
        returns_to_start = len(points) > 3 and np.allclose(points[0], points[-1], rtol=0, atol=1e-3)
        if kind == "POINT" or len(points) < 3 or (kind.startswith("OPEN") and not returns_to_start):
            continue
        # The middle of the contour's slab lies this far from its points.
        outlines.append(points + np.array(item.get("ContourOffsetVector") or [0, 0, 0], float))
        xor |= kind.endswith("XOR")
        if 0.01 <= float(item.get("ContourSlabThickness") or 0) <= 50:
            thickness = float(item.ContourSlabThickness)
    return Contours(tuple(outlines), thickness, xor=xor)


def _single_point(items: list[pydicom.Dataset]) -> tuple[float, ...] | None:
    """The position of a POINT ROI."""
    points = points_of(items[0]) if len(items) == 1 else np.empty((0, 3))
    return tuple(points[0].tolist()) if len(points) == 1 and np.isfinite(points).all() else None


def _without_area(items: list[pydicom.Dataset]) -> str:
    """Say what an ROI holds that is neither a volume nor one point."""
    counts = [len(points_of(item)) for item in items]
    if not sum(counts):
        return ""
    if max(counts) > 2:
        return "open lines, which enclose nothing"
    return f"{sum(counts)} separate points, and no volume"


def points_of(item: pydicom.Dataset) -> np.ndarray:
    """Read one contour's points."""
    # The raw bytes parse far faster, and a long contour's VR is often written as UN.
    element = item.get_item("ContourData")
    value: Any = [] if element is None or not element.value else element.value
    if isinstance(value, bytes):
        value = value.replace(b",", b".").strip(b"\0 \\").split(b"\\")
    numbers = np.array(value, dtype=float)
    stated = int(item.get("NumberOfContourPoints") or 0)
    # Some exporters count the closing point without writing it.
    if numbers.size % 3 or numbers.size < 3 * (stated - 1):
        raise ValueError(f"it has {numbers.size} coordinates for {stated} points")
    return numbers.reshape(-1, 3)


def _with_plane_spacing(structures: list[Structure]) -> list[Structure]:
    """Give a structure whose planes show no spacing that of the one most like it in size."""
    drawn = [s for s in structures if s.contours.outlines_mm]
    sizes = {s: np.ptp(np.vstack(s.contours.outlines_mm), axis=0).max() for s in drawn}

    @cache
    def shown(structure: Structure) -> float | None:
        with suppress(InputError):
            return plane_spacing_mm(structure.contours)
        return None

    def completed(structure: Structure) -> Structure:
        count = len(structure.contours.outlines_mm)
        if (
            structure.contours.plane_spacing_mm
            or not 0 < count <= _FEW_OUTLINES
            or shown(structure)
        ):
            return structure
        alike = [s for s in drawn if s.frame_of_reference == structure.frame_of_reference]
        alike.sort(key=lambda other: abs(sizes[other] - sizes[structure]))
        spacing = next(filter(None, map(shown, alike)), None)
        return replace(structure, contours=replace(structure.contours, plane_spacing_mm=spacing))

    return [completed(structure) for structure in structures]
