"""Turns NIfTI and NRRD label maps and masks into structures."""

import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from isofront.readers.nifti import GZIP, HEADER_SIZES, read_nifti
from isofront.readers.nrrd_files import read_nrrd
from isofront.readers.provenance import Provenance
from isofront.readers.structures import Structure, StructureSet, structure_set
from isofront.readers.voxels import NotALabelMap, Volume, labels_of
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours


def looks_like_label_map(head: bytes) -> bool:
    """Say by its first bytes whether a file is a label map, whatever it is named."""
    if head.startswith(GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, 4)
        except zlib.error:
            return False
        return head in HEADER_SIZES
    return head.startswith(b"NRRD") or head[:4] in HEADER_SIZES


def read_label_map(path: Path, head: bytes) -> StructureSet:
    """Read a label map. Labels are named by their number, or as 3D Slicer named them."""
    volume = _read_volume(path, read_nrrd if head.startswith(b"NRRD") else read_nifti)
    notes = list(volume.notes)
    structures = []
    for layer, values in enumerate(volume.layers):
        if values.dtype.kind not in "buif":
            raise NotALabelMap(f"{path} holds colours or complex numbers, not labels.")
        if not values.any():
            continue
        box = _occupied_box(values)
        if (labels := labels_of(values[box], notes)) is None:
            raise NotALabelMap(
                f"{path} holds an image or blurred labels. Threshold it first, or resample it by "
                "nearest neighbour."
            )
        affine = volume.index_to_lps_mm.copy()
        affine[:, 3] = affine @ [*(part.start for part in box), 1]
        for label in map(int, np.unique(labels[labels != 0])):
            name = volume.names.get((layer, label), str(label))
            structures.append(Structure(name, Contours.from_mask(labels == label, affine), label))
    warnings = [f"{path.name} {note}" for note in dict.fromkeys(notes)]
    provenance = Provenance(path.name, warnings=warnings, files=[str(path.resolve())])
    return structure_set(structures, provenance)


def _read_volume(path: Path, reader: Callable[[Path], Volume]) -> Volume:
    try:
        return reader(path)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # Damaged bytes raise almost anything in these libraries.
        reason = " ".join(str(error).split())[:160]
        raise InputError(f"{path} is truncated or corrupt ({reason}). Export it again.") from None


def _occupied_box(values: np.ndarray) -> tuple[slice, ...]:
    """Around all that is not background, with some of the background."""
    occupied = values != 0
    spans = [np.flatnonzero(occupied.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return tuple(slice(max(span[0] - 2, 0), span[-1] + 3) for span in spans)
