"""Turns NIfTI, NRRD and MetaImage label maps and masks into structures."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import ndimage

from isofront.readers.metaimage import looks_like_metaimage, read_metaimage
from isofront.readers.nifti import GZIP, HEADER_SIZES, read_nifti
from isofront.readers.nrrd_files import read_nrrd
from isofront.readers.provenance import Provenance
from isofront.readers.structures import Structure, StructureSet, structure_set
from isofront.readers.voxels import IsAScan, NotALabelMap, Volume, labels_of
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours

#: A scan fills over this part of its grid, even with the skull stripped. Blurred lesions do not.
_FILLED_BY_A_SCAN = 0.1


def looks_like_label_map(head: bytes) -> bool:
    """Say by its first bytes whether a file is a label map, whatever it is named."""
    if head.startswith(GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, 4)
        except zlib.error:
            return False
        return head in HEADER_SIZES
    return head.startswith(b"NRRD") or head[:4] in HEADER_SIZES or looks_like_metaimage(head)


def read_volume(path: Path) -> Volume:
    """Read the header of a file that looks like a label map."""
    with path.open("rb") as file:
        head = file.read(4)
    with _blaming(path):
        if head == b"NRRD":
            return read_nrrd(path)
        is_nifti = head.startswith(GZIP) or head in HEADER_SIZES
        return read_nifti(path) if is_nifti else read_metaimage(path)


def read_voxels(path: Path, volume: Volume) -> np.ndarray:
    """Read the voxels of a file whose header has been read, as [layer, i, j, k]."""
    with _blaming(path):
        return volume.read_layers()


def read_label_map(path: Path) -> StructureSet:
    """Read a label map. Labels are named by their number, or as 3D Slicer named them."""
    volume = read_volume(path)
    layers = read_voxels(path, volume)
    notes = list(volume.notes)
    structures = []
    for layer, values in enumerate(layers):
        if values.dtype.kind not in "buif":
            raise NotALabelMap(f"{path} holds colours or complex numbers, not labels.")
        if not values.any():
            continue
        box = _occupied_box(values)
        if (labels := labels_of(values[box], notes)) is None:
            is_scan = np.count_nonzero(values) > _FILLED_BY_A_SCAN * values.size
            raise (IsAScan if is_scan else NotALabelMap)(
                f"{path} holds an image or blurred labels. Threshold it first, or resample it by "
                "nearest neighbour."
            )
        for label, contours in _traced(labels, _from_corner(volume.index_to_lps_mm, box)):
            structures.append(_structure(label, volume.names.get((layer, label)), contours))
    drawn = {structure.name for structure in structures}
    structures += [
        Structure(name, Contours(()), label)
        for (_, label), name in volume.names.items()
        if name not in drawn
    ]
    files = [str(each.resolve()) for each in (path, volume.data_file) if each]
    found = [f"{path.name} {note}" for note in dict.fromkeys(notes)]
    return structure_set(structures, Provenance(path.name, warnings=found, files=files))


def _traced(labels: np.ndarray, affine: np.ndarray) -> Iterator[tuple[int, Contours]]:
    """Trace each label within its own box, which keeps an atlas quick."""
    values = np.unique(labels)
    boxes = ndimage.find_objects(np.searchsorted(values, labels).astype(np.int32) + 1)
    for value, box in zip(values, boxes, strict=True):
        if value:
            yield int(value), Contours.from_mask(labels[box] == value, _from_corner(affine, box))


def _structure(label: int, name: str | None, contours: Contours) -> Structure:
    if label < 0 and name is None:
        remark = "a negative label, which marks what lies outside"
        return Structure(str(label), contours, label, remark=remark, known_as=())
    return Structure(name or str(label), contours, label)


def _from_corner(affine: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
    """Move an affine's origin to the first voxel of a box."""
    moved = affine.copy()
    moved[:, 3] = affine @ [*(part.start for part in box), 1]
    return moved


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn any failure to read a file into an error that names it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, PermissionError):
        raise
    except Exception as error:  # Damaged bytes raise almost anything in these libraries.
        reason = " ".join(str(error).split())[:160]
        raise InputError(f"{path} is truncated or corrupt ({reason}). Export it again.") from None


def _occupied_box(values: np.ndarray) -> tuple[slice, ...]:
    """Find a box around all that is not background, with some of the background."""
    occupied = values != 0
    spans = [np.flatnonzero(occupied.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return tuple(slice(max(span[0] - 2, 0), span[-1] + 3) for span in spans)
