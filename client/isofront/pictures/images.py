"""Finds and samples the image series that lies under the isodoses."""

import io
from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pydicom
from PIL import Image
from scipy.ndimage import map_coordinates

from isofront.kept_input import kept_inputs
from isofront.readers.archives import unpacked
from isofront.readers.dicom import frame_affine, functional_group, pixels_of, reading
from isofront.readers.labelmaps import read_label_map, read_volume, read_voxels
from isofront.readers.provenance import Provenance
from isofront.readers.survey import File, Kind, contents_of, identify, of_kind
from isofront.readers.voxels import IsAScan
from isofront_planning.errors import InputError

#: The values that are drawn black and white.
Window = tuple[float, float]
#: Soft tissue and the brain, in Hounsfield units.
_CT_WINDOW = (-100.0, 300.0)
#: An image with values under this is a CT, whose air they are.
_AIR_HU = -900
#: Other images are white from this percentile of their values, so that a few bright ones dim none.
_WHITE_PERCENTILE = 99.8


@dataclass(frozen=True, eq=False)
class ImageSeries:
    #: [slice, row, column]
    voxels: np.ndarray
    #: Of each slice's first pixel, in order along the normal.
    positions_mm: np.ndarray
    #: As rows: one step down a column, one step along a row, and the unit normal.
    steps_mm: np.ndarray
    window: Window

    @classmethod
    def read(cls, files: list[str]) -> Self:
        """Single slices or multi-frame files. Scouts, and any other stray slices, are left out."""
        archive = next((parent for parent in Path(files[0]).parents if parent.is_file()), None)
        if archive is not None:
            names = [Path(file).relative_to(archive).as_posix() for file in files]
            with unpacked(archive, set(names)) as folder:
                return cls.read([str(folder / name) for name in names])

        if identify(Path(files[0])).kind == Kind.VOLUME:
            return cls._of_volume(Path(files[0]))
        alike = defaultdict(list)
        for frame in (frame for file in files for frame in _frames(file)):
            alike[frame.shape, *frame.steps_mm.round(2).ravel()].append(frame)
        frames = max(alike.values(), key=len)
        steps = frames[0].steps_mm
        positions = np.array([frame.position_mm for frame in frames])
        _, order = np.unique((positions @ steps[2]).round(2), return_index=True)
        if len(order) < 2:
            raise InputError("The image series has only one slice.")
        pixels = cache(_pixels)
        voxels = np.stack([pixels(frames[i].file)[frames[i].index] for i in order])
        window = _CT_WINDOW if frames[0].is_ct else _usual_window(voxels)
        return cls(voxels, positions[order], steps, window)

    @classmethod
    def _of_volume(cls, path: Path) -> Self:
        volume = read_volume(path)
        voxels = np.nan_to_num(read_voxels(path, volume)[0].T.astype(np.float32))
        along_row, down_column, across, origin_mm = volume.index_to_lps_mm[:3].T
        normal = np.cross(along_row, down_column)
        normal *= np.sign(normal @ across) / np.linalg.norm(normal)
        positions_mm = origin_mm + np.outer(np.arange(len(voxels)), across)
        window = _CT_WINDOW if voxels.min() < _AIR_HU else _usual_window(voxels)
        return cls(voxels, positions_mm, np.array([down_column, along_row, normal]), window)

    @cached_property
    def finest_mm(self) -> float:
        """The shortest side of a voxel."""
        slice_mm = np.median(np.diff(self.positions_mm @ self.steps_mm[2]))
        return float(min(*np.linalg.norm(self.steps_mm[:2], axis=1), slice_mm))

    @property
    def description(self) -> dict[str, Any]:
        """What a viewer needs to know of it."""
        return {"window": self.window, "finest_mm": self.finest_mm}

    def picture(self, points_mm: np.ndarray, window: Window | None = None) -> str:
        """Sample the series at [row, column, xyz], into a PNG as a data URL."""
        black, white = window or self.window
        slices = np.arange(len(self.voxels))
        normal = self.steps_mm[2]
        at = np.interp(points_mm @ normal, self.positions_mm @ normal, slices, left=-9, right=-9)
        origins = np.stack([np.interp(at, slices, axis) for axis in self.positions_mm.T], axis=-1)
        rows, columns = ((points_mm - origins) @ step / (step @ step) for step in self.steps_mm[:2])
        values = map_coordinates(self.voxels, [at, rows, columns], order=1, cval=black)
        greys = np.clip((values - black) / max(white - black, 1e-6), 0, 1)
        grey_image = Image.fromarray((255 * greys).round().astype(np.uint8))
        grey_image.save(buffer := io.BytesIO(), "png", compress_level=1)
        return f"data:image/png;base64,{b64encode(buffer.getvalue()).decode()}"


def images_of(
    provenance: Provenance, result: Path | None = None
) -> tuple[ImageSeries | None, list[str]]:
    """Read an input's images: where they were, or else where its `result` has kept them.

    If it had some that cannot be read, there is a warning instead.
    """
    # Damaged images raise almost anything, and the page can do without.
    if provenance.image_files:
        with suppress(Exception):
            return ImageSeries.read(provenance.image_files), []
    for kept in kept_inputs(result) if result else ():
        with suppress(Exception), contents_of(kept) as files:
            if paths := images_among(files, provenance):
                return ImageSeries.read(paths), []
    if not provenance.image_files:
        return None, []
    return None, ["The images have moved or cannot be read. Drop them on the page to see them."]


def images_among(files: Sequence[File], provenance: Provenance) -> list[str]:
    """Choose a case's images among some files: the series that it refers to, or the longest.

    DICOM must be in its frame of reference. Masks have none, and take any scan that has none.
    """
    series = defaultdict(list)
    for image in filter(None, (file.image for file in files)):
        if image.frame_of_reference == provenance.frame_of_reference:
            series[image.series_uid].append(image.file)
    drawn_on = provenance.drawn_on.series_uid if provenance.drawn_on else ""
    if series or provenance.frame_of_reference:
        return series.get(drawn_on) or max(series.values(), key=len, default=[])
    for volume in of_kind(files, Kind.VOLUME):
        try:
            read_label_map(volume.path)
        except IsAScan:
            return [str(volume.path)]
        except InputError:
            continue
    return []


def _usual_window(voxels: np.ndarray) -> Window:
    sample = voxels.ravel()[::13]
    return 0.0, float(
        np.percentile(sample[sample > 0], _WHITE_PERCENTILE)
    ) if sample.max() > 0 else 1.0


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
