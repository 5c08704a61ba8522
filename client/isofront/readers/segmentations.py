"""Reads DICOM segmentations (SEG): binary, fractional, or a label map."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from pydicom import Dataset

from isofront.readers.dicom import (
    frame_affine,
    functional_group,
    identity_of,
    name_of,
    pixels_of,
    text_of,
)
from isofront.readers.provenance import Provenance
from isofront.readers.structures import Structure, StructureSet, structure_set
from isofront_planning.geometry import Contours

#: Frames whose heights differ by less than this lie on one plane, but for rounding.
_SAME_MM = 0.02
#: A frame is traced as if it were this thick, so that its normal is its coarsest axis.
_COARSE_MM = 20


def read_segmentation(path: Path, dataset: Dataset) -> StructureSet:
    """Read a SEG. Each frame is traced where it lies, so they may be uneven or left out."""
    pixels = pixels_of(dataset)
    kind = text_of(dataset.SegmentationType)
    notes = []
    if kind == "FRACTIONAL":
        full = int(dataset.MaximumFractionalValue)
        if pixels.max() == 1 and full > 2:
            notes.append(
                f"{path.name} says that it holds fractions of {full}, but has only 0 and 1. "
                "It was read as a mask."
            )
            full = 1
        else:
            notes.append(f"{path.name} holds fractions, and was cut at one half.")
        pixels = pixels >= full / 2
    affines = [frame_affine(dataset, frame) for frame in range(len(pixels))]
    spacing, is_even = _spacing_mm(path, dataset, affines, notes)

    background = _background(dataset) if kind == "LABELMAP" else 0
    outlines: dict[int, list[np.ndarray]] = defaultdict(list)
    for frame, (image, affine) in enumerate(zip(pixels, affines, strict=True)):
        for value in np.unique(image[image != background]):
            # Masks are traced across their coarsest axis, which must be the normal.
            traced = Contours.from_mask(
                (image == value).T[..., None], affine * [1, 1, _COARSE_MM, 1]
            )
            number = value if kind == "LABELMAP" else _segment_number(dataset, frame)
            outlines[int(number)] += traced.outlines_mm

    identity = identity_of(dataset)
    structures = [
        Structure(
            name_of(segment.get("SegmentLabel")) or f"Segment {number}",
            Contours(tuple(outlines[number]), spacing, complete=is_even, xor=True),
            number,
            frame_of_reference=identity["FrameOfReferenceUID"],
        )
        for segment in dataset.SegmentSequence
        if (number := int(segment.SegmentNumber)) != background or kind != "LABELMAP"
    ]
    provenance = Provenance(path.name, identity, warnings=notes, files=[str(path.resolve())])
    return structure_set(structures, provenance)


def _background(dataset: Dataset) -> int:
    """Find the value of a label map that is no segment. A file may state another than zero."""
    return int(dataset.get("PixelPaddingValue") or 0)


def _segment_number(dataset: Dataset, frame: int) -> int:
    group = functional_group(dataset, frame, "SegmentIdentificationSequence")
    return int(group.ReferencedSegmentNumber)


def _spacing_mm(
    path: Path, dataset: Dataset, affines: list[np.ndarray], notes: list[str]
) -> tuple[float | None, bool]:
    """The spacing of the slices, and whether every frame keeps to it."""
    heights = np.sort([affine[:3, 3] @ affines[0][:3, 2] for affine in affines])
    gaps = np.diff(heights)[np.diff(heights) > _SAME_MM]
    measures = functional_group(dataset, 0, "PixelMeasuresSequence")
    stated = abs(float(measures.get("SpacingBetweenSlices") or 0))
    thickness = float(measures.get("SliceThickness") or 0)
    # Slices may overlap or stand apart, so their thickness is only a last resort.
    narrowest = float(gaps.min(initial=np.inf))
    spacing = stated or (narrowest if narrowest < 1.9 * (thickness or np.inf) else thickness)
    if not spacing:
        return None, False
    # Lesions of one slice each, in a row and evenly apart, are one lesion with a wrong spacing.
    is_narrowest = gaps < narrowest + _SAME_MM
    if narrowest > 1.5 * spacing and (is_narrowest[1:] & is_narrowest[:-1]).any():
        notes.append(
            f"{path.name} states slices of {spacing:g} mm, but they lie {narrowest:g} mm apart. "
            "Each was taken to reach to the next."
        )
        spacing = narrowest
    return spacing, bool((np.abs(gaps / spacing - np.round(gaps / spacing)) < 0.05).all())
