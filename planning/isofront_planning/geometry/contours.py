"""Holds a structure as it was drawn: closed planar outlines in patient coordinates."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import shapely
from numpy.typing import ArrayLike

from isofront_planning import size_limits
from isofront_planning.errors import InputError


@dataclass(frozen=True, eq=False)
class Contours:
    """A structure as closed outlines on parallel planes. An outline inside another is a hole.

    Attributes:
        outlines_mm: Each is [point, LPS]. They may come in any order.
        plane_spacing_mm: Spacing of the image planes, used where the outlines cannot show it.
        complete: Every plane of that spacing was drawn, so an empty one is a gap and not skipped.
        xor: Outlines that partly overlap cancel where they do. Otherwise they are joined.
        provenance: What a reader noted of its file and patient. It is never sent to a gateway.
        definition: How it was made from other structures, such as "GTV + 2 mm", if it was.

    Raises:
        InputError: A point is not finite, there are too many, or the spacing is out of range.
    """

    outlines_mm: tuple[np.ndarray, ...]
    plane_spacing_mm: float | None = None
    complete: bool = False
    xor: bool = False
    provenance: object = field(default=None, repr=False)
    definition: str = ""

    def __post_init__(self) -> None:
        outlines = tuple(np.asarray(outline, dtype=float) for outline in self.outlines_mm)
        object.__setattr__(self, "outlines_mm", outlines)
        if any(outline.ndim != 2 or outline.shape[1] != 3 for outline in outlines):
            raise InputError("Each outline must be a list of x, y, z points.", "contours")
        count = sum(map(len, outlines))
        size_limits.require_within(count, size_limits.CONTOUR_POINTS, "contour points", "contours")
        if not all((np.abs(outline) <= size_limits.COORDINATE_MM).all() for outline in outlines):
            raise InputError(
                "A contour point is not finite, or lies over 10 m from the origin. "
                "Give positions in millimetres.",
                "contours",
            )
        spacing = self.plane_spacing_mm
        if (self.complete and spacing is None) or not (spacing is None or 0.01 <= spacing <= 50):
            raise InputError("The plane spacing must be from 0.01 to 50 mm.", "contours")

    @classmethod
    def from_mask(cls, mask: ArrayLike, index_to_lps_mm: ArrayLike) -> Self:
        """Trace the faces of a mask's voxels.

        Args:
            mask: [i, j, k], not zero inside.
            index_to_lps_mm: The 4 × 4 affine that takes (i, j, k, 1) to a voxel's centre.

        Returns:
            Contours with the volume of the voxels.

        Raises:
            InputError: The mask holds fractions or is too large, or the affine is singular.
        """
        voxels = np.asarray(mask)
        affine = np.asarray(index_to_lps_mm, dtype=float)
        if voxels.ndim != 3:
            raise InputError(f"A mask needs three dimensions, not {voxels.ndim}.", "mask")
        size_limits.require_within(voxels.size, size_limits.MASK_VOXELS, "mask voxels", "mask")
        if affine.shape != (4, 4) or not np.isfinite(affine).all():
            raise InputError("A mask needs a finite 4 × 4 affine.", "mask")
        if voxels.dtype.kind == "f" and not (voxels == np.round(voxels)).all():
            raise InputError("The mask holds fractions or NaN. Threshold it first.", "mask")
        voxel_mm3 = abs(np.linalg.det(affine[:3, :3]))
        if voxel_mm3 < 1e-9:
            raise InputError("The mask's affine gives voxels no volume.", "mask")

        # Slice across the coarsest axis, where blending between planes helps most.
        order = np.argsort(np.linalg.norm(affine[:3, :3], axis=0).round(3), kind="stable")
        inside = voxels.transpose(order) != 0
        steps = affine[:3, order]
        outlines = [
            np.column_stack([ring, np.full(len(ring), k)]) @ steps.T + affine[:3, 3]
            for k in np.flatnonzero(inside.any(axis=(0, 1)))
            for ring in _pixel_outlines(inside[:, :, k])
        ]
        spacing = voxel_mm3 / np.linalg.norm(np.cross(steps[:, 0], steps[:, 1]))
        return cls(tuple(outlines), float(spacing), complete=True, xor=True)


def _pixel_outlines(image: np.ndarray) -> list[np.ndarray]:
    edges = np.diff(np.pad(image, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    row, start = np.nonzero(edges == 1)
    _, stop = np.nonzero(edges == -1)
    region = shapely.union_all(shapely.box(row - 0.5, start - 0.5, row + 0.5, stop - 0.5))
    rings = shapely.get_rings(shapely.get_parts(region))
    return [shapely.get_coordinates(ring)[:-1] for ring in rings]
