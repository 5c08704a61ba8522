"""Reads a NIfTI-1 or NIfTI-2 file, and places it as the standard says."""

import gzip
import logging
import math
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from isofront.readers.voxels import NotALabelMap, Volume
from isofront_planning import size_limits
from isofront_planning.errors import InputError

#: A header starts with its own size, in either byte order, which tells NIfTI-1 from NIfTI-2.
HEADER_SIZES = {
    size.to_bytes(4, order): version
    for version, size in ((1, 348), (2, 540))
    for order in ("little", "big")
}
GZIP = b"\x1f\x8b"
_RAS_TO_LPS = np.diag([-1.0, -1, 1, 1])
#: By the code in the header's three lowest bits of units.
_UNITS_MM = {1: 1000.0, 3: 0.001}
#: The sform and the qform agree if they place the voxels within this distance.
_SAME_MM = 0.1


class _Faults:
    """Takes the place of nibabel's logger, which would print what it mends in a header."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def log(self, level: int, message: str) -> None:
        if level >= logging.WARNING and "SPM" not in message:
            self.messages.append(message)


def read_nifti(path: Path) -> Volume:
    """Read a NIfTI file's header."""
    import nibabel  # Slow to import.

    with path.open("rb") as file:
        opener: Any = gzip.open if file.read(2) == GZIP else open
    with opener(path, "rb") as file:
        kind = nibabel.Nifti1Header if HEADER_SIZES[file.read(4)] == 1 else nibabel.Nifti2Header
        file.seek(0)
        header = kind.from_fileobj(file, check=False)
    header.check_fix(logger=(faults := _Faults()))
    shape = header.get_data_shape()
    # The fourth axis is time, and the fifth holds layers.
    if len(shape) < 3 or math.prod(shape[3:4] + shape[5:]) > 1:
        raise NotALabelMap(f"{path} has {len(shape)} dimensions. A label map needs three.")
    size_limits.require_within(math.prod(shape), size_limits.MASK_VOXELS, "mask voxels")
    if header["magic"].item() in (header.pair_magic, b""):
        raise InputError(f"{path} is a header without its voxels. Save it as one .nii file.")

    def read_layers() -> np.ndarray:
        with opener(path, "rb") as file:
            voxels = np.asarray(nibabel.arrayproxy.ArrayProxy(file, header, mmap=False))
            file.read(1)  # So that gzip reaches its checksum.
        return np.moveaxis(voxels.reshape(*shape[:3], -1), 3, 0)

    notes = [f"has a faulty header: {message}." for message in faults.messages]
    return Volume(shape[:3], _affine(header, shape[:3], notes), read_layers, notes)


def _affine(header: Any, shape: tuple[int, ...], notes: list[str]) -> np.ndarray:
    """The sform, which registration tools write and which can hold shear; or else the qform."""
    unit_mm = _UNITS_MM.get(int(header["xyzt_units"]) & 7, 1.0)
    to_mm = np.diag([unit_mm, unit_mm, unit_mm, 1])
    sform, _ = header.get_sform(coded=True)
    try:
        qform, _ = header.get_qform(coded=True)
    except ValueError:  # Its quaternion is no rotation.
        qform = None
    if sform is not None and not abs(np.linalg.det(sform)) > 0:
        notes.append("has an sform that gives its voxels no volume, which was ignored.")
        sform = None
    if sform is None and qform is None:
        notes.append("states no orientation, so left and right may be wrong.")
        return to_mm @ np.diag([*header.get_zooms()[:3], 1.0])
    if sform is not None and qform is not None:
        corners = np.array(list(product(*((0, size - 1) for size in shape), [1])))
        apart_mm = unit_mm * np.linalg.norm(corners @ (sform - qform).T, axis=1).max()
        if apart_mm > _SAME_MM:
            notes.append(
                f"has an sform and a qform that differ by up to {apart_mm:.1f} mm. The sform was "
                "used; a program that uses the qform will show it elsewhere."
            )
    return _RAS_TO_LPS @ to_mm @ (qform if sform is None else sform)
