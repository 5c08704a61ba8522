"""The image series under the isodoses, where the input had one."""

import io
from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
import pydicom
from scipy.ndimage import map_coordinates

from isofront.readers.archives import unpacked
from isofront.readers.dicom import frame_affine, functional_group, pixels_of, reading
from isofront.readers.provenance import Provenance


@dataclass(frozen=True, eq=False)
class ImageSeries:
    #: [slice, row, column]
    voxels: np.ndarray
    #: Of each slice's first pixel, in order along the normal.
    positions_mm: np.ndarray
    #: As rows: one step down a column, one step along a row, and the unit normal.
    steps_mm: np.ndarray
    #: What is drawn black, and what white.
    window: tuple[float, float]

    @classmethod
    def read(cls, files: list[str]) -> Self:
        """Single slices or multi-frame files. Scouts, and any other stray slices, are left out."""
        archive = next((parent for parent in Path(files[0]).parents if parent.is_file()), None)
        if archive is not None:
            names = [Path(file).relative_to(archive).as_posix() for file in files]
            with unpacked(archive, set(names)) as folder:
                return cls.read([str(folder / name) for name in names])

        alike = defaultdict(list)
        for frame in (frame for file in files for frame in _frames(file)):
            alike[frame.shape, *frame.steps_mm.round(2).ravel()].append(frame)
        frames = max(alike.values(), key=len)
        steps = frames[0].steps_mm
        positions = np.array([frame.position_mm for frame in frames])
        _, order = np.unique((positions @ steps[2]).round(2), return_index=True)
        if len(order) < 2:
            raise ValueError("it has only one slice")
        pixels = cache(_pixels)
        voxels = np.stack([pixels(frames[i].file)[frames[i].index] for i in order])
        brightest = (
            float(np.percentile(voxels[voxels > 0][::16], 99.8)) if voxels.max() > 0 else 1.0
        )
        window = (-100.0, 300.0) if frames[0].is_ct else (0.0, brightest)
        return cls(voxels, positions[order], steps, window)

    def picture(self, points_mm: np.ndarray) -> str:
        """A PNG as a data URL, of the series at [row, column, xyz]."""
        from matplotlib.image import imsave

        slices = np.arange(len(self.voxels))
        normal = self.steps_mm[2]
        at = np.interp(points_mm @ normal, self.positions_mm @ normal, slices, left=-9, right=-9)
        origins = np.stack([np.interp(at, slices, axis) for axis in self.positions_mm.T], axis=-1)
        rows, columns = ((points_mm - origins) @ step / (step @ step) for step in self.steps_mm[:2])
        values = map_coordinates(self.voxels, [at, rows, columns], order=1, cval=self.window[0])
        imsave(buffer := io.BytesIO(), values, *self.window, cmap="gray", format="png")
        return f"data:image/png;base64,{b64encode(buffer.getvalue()).decode()}"


def images_of(provenance: Provenance) -> tuple[ImageSeries | None, list[str]]:
    """An input's image series if it has one, or a warning if that cannot be read."""
    try:
        return ImageSeries.read(provenance.image_files) if provenance.image_files else None, []
    except Exception:  # Damaged images raise almost anything, and the page can do without.
        return None, ["The input's image series has moved or cannot be read, so it is not shown."]


@dataclass(frozen=True, eq=False)
class _Frame:
    file: str
    index: int
    shape: tuple[int, int]
    position_mm: np.ndarray
    steps_mm: np.ndarray
    is_ct: bool


def _frames(file: str) -> Iterator[_Frame]:
    header = pydicom.dcmread(file, force=True, stop_before_pixels=True)
    is_placed = "ImagePositionPatient" in header or "PerFrameFunctionalGroupsSequence" in header
    if "LOCALIZER" in header.get("ImageType", ()) or not is_placed:
        return
    for index in range(int(header.get("NumberOfFrames") or 1)):
        along_row, down_column, normal, position = frame_affine(header, index)[:3].T
        steps = np.array([down_column, along_row, normal])
        shape = header.Rows, header.Columns
        yield _Frame(file, index, shape, position, steps, is_ct=header.Modality == "CT")


def _pixels(file: str) -> np.ndarray:
    """[frame, row, column], in the image's own unit, such as Hounsfield's."""
    with reading(Path(file)) as dataset:
        scaling = functional_group(dataset, 0, "PixelValueTransformationSequence")
        slope, intercept = scaling.get("RescaleSlope") or 1, scaling.get("RescaleIntercept") or 0
        return pixels_of(dataset).astype(np.float32) * float(slope) + float(intercept)
