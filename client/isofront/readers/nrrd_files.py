"""Reads an NRRD file, with its space, its units and 3D Slicer's segment names."""

import math
import re
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from isofront.readers.dicom import name_of
from isofront.readers.voxels import NotALabelMap, Volume
from isofront_planning import size_limits
from isofront_planning.errors import InputError

#: The signs that turn each anatomical space into LPS, by its initials.
_SPACES = {"lps": (1, 1, 1), "ras": (-1, -1, 1), "las": (1, -1, 1)}
#: The millimetres in each unit that a header may name, without its ending.
_UNITS_MM = {
    "": 1.0, "mm": 1.0, "millimet": 1.0, "cm": 10.0, "centimet": 10.0, "m": 1e3, "met": 1e3,
    "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "micron": 1e-3, "micromet": 1e-3,
}  # fmt: skip


def read_nrrd(path: Path) -> Volume:
    """Read an NRRD file's header."""
    import nrrd

    with path.open("rb") as file:
        # Given bytes, pynrrd would drop every letter of a name that is not ASCII.
        lines = takewhile(bytes.strip, iter(file.readline, b""))
        header = nrrd.read_header([name_of(line.decode("latin-1")) for line in lines])
        start = file.tell()
    sizes = header["sizes"].tolist()
    size_limits.require_within(math.prod(sizes), size_limits.MASK_VOXELS, "mask voxels")
    axes = _space_axes(header)
    if len(axes) != 3 or len(sizes) > 4:
        raise NotALabelMap(f"{path} has {len(sizes)} dimensions. A label map needs three.")
    shape = tuple(sizes[axis] for axis in axes)

    def read_layers() -> np.ndarray:
        with path.open("rb") as file:
            file.seek(start)
            voxels = nrrd.read_data(header, file, str(path))
        return np.moveaxis(voxels, axes, [-3, -2, -1]).reshape(-1, *shape)

    notes: list[str] = []
    affine = _affine(path, header, axes, notes)
    names = _segment_names(header, math.prod(sizes) // max(math.prod(shape), 1))
    detached = header.get("data file") or header.get("datafile")
    return Volume(shape, affine, read_layers, notes, names, detached and path.parent / detached)


def _space_axes(header: dict[str, Any]) -> list[int]:
    count = len(header["sizes"])
    if "space directions" in header:
        steps = np.array(header["space directions"], float)
        return np.flatnonzero(np.abs(np.nan_to_num(steps[:, :3])).sum(axis=1)).tolist()
    kinds = header.get("kinds", ["domain"] * count)
    return [i for i in range(count) if count == 3 or kinds[i] in ("domain", "space")]


def _affine(path: Path, header: dict[str, Any], axes: list[int], notes: list[str]) -> np.ndarray:
    affine = np.eye(4)
    if "space directions" not in header:
        spacings = np.array(header.get("spacings", np.full(len(header["sizes"]), np.nan)))[axes]
        units = np.array(header.get("units", [""] * len(header["sizes"])))[axes]
        affine[:3, :3] = np.diag(np.nan_to_num(spacings * _in_mm(path, units), nan=1))
        notes.append("states no position or orientation, so left and right may be wrong.")
        if np.isnan(spacings).any():
            notes.append("states no spacing, so its voxels were taken as 1 mm.")
        return affine

    affine[:3, :3] = np.array(header["space directions"], float)[axes, :3].T
    if "space origin" in header:
        affine[:3, 3] = header["space origin"][:3]
    else:
        notes.append("states no origin, so its first voxel was put at (0, 0, 0).")
    words = header.get("space", "").lower().split("-")
    initials = "".join(word[:1] for word in words) if len(words) > 2 else words[0]
    if (signs := _SPACES.get(initials[:3])) is None:
        notes.append("states no anatomical orientation, so it was taken as LPS.")
    scale = np.multiply(signs or 1, _in_mm(path, header.get("space units", [""] * 3)[:3]))
    return np.diag([*scale, 1]) @ affine


def _in_mm(path: Path, units: Iterable[str]) -> np.ndarray:
    try:
        return np.array([_UNITS_MM[re.sub("(er|re)?s?$", "", unit.lower())] for unit in units])
    except KeyError as unit:
        raise InputError(f"{path} is in the unit {unit}. Export it in millimetres.") from None


def _segment_names(header: dict[str, Any], layers: int) -> dict[tuple[int, int], str]:
    """Older files give each segment a layer of its own, and say neither its layer nor its label."""
    names = {}
    for key, name in header.items():
        if match := re.fullmatch(r"(Segment(\d+)_)Name", key):
            index = int(match[2])
            layer = header.get(f"{match[1]}Layer", index if layers > 1 else 0)
            label = header.get(f"{match[1]}LabelValue", 1 if layers > 1 else index + 1)
            names[int(layer), int(label)] = name
    return names
