"""Holds a dose that was computed elsewhere, on parallel planes of voxels."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.ndimage import binary_dilation, find_objects, map_coordinates, maximum_filter

from isofront_planning.geometry import even_points

#: A point this part of a grid's size beyond its face is outside it, whatever the rounding.
_BEYOND = 1e-3
#: A dose that steps to zero from over this part of its maximum was cut off, and not rounded.
_STEP = 0.01
#: Zeros are padding if the dose fills this part of the box within them. A head fills about half.
_FILLED = 0.95
#: This many points count an isodose's volume to a few parts in a thousand.
_POINTS_IN_AN_ISODOSE = 300_000


@dataclass(frozen=True, eq=False)
class VoxelDose:
    """A dose on parallel planes of voxels.

    Attributes:
        dose_gy: [plane, row, column]
        affine: 4 × 4, from (column, row, millimetres along the normal, 1) to LPS.
        heights_mm: Of each plane along the normal, ascending but not always evenly.
    """

    dose_gy: np.ndarray
    affine: np.ndarray
    heights_mm: np.ndarray

    def at(self, points_mm: np.ndarray) -> np.ndarray:
        """Interpolate it trilinearly.

        Args:
            points_mm: [point, LPS]

        Returns:
            Gy at each, and NaN outside the grid.
        """
        column, row, height = np.linalg.solve(
            self.affine[:3, :3], (points_mm - self.affine[:3, 3]).T
        )
        plane = np.interp(height, self.heights_mm, np.arange(len(self.heights_mm)), -1, -1)
        return map_coordinates(self.dose_gy, [plane, row, column], order=1, cval=np.nan)

    def positions_mm(self, plane: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Compute the centres of some voxels, in LPS."""
        local = np.column_stack([column, row, self.heights_mm[plane]])
        return local @ self.affine[:3, :3].T + self.affine[:3, 3]

    @cached_property
    def hottest_mm(self) -> np.ndarray:
        """Where its maximum lies, in LPS."""
        voxel = np.unravel_index([self.dose_gy.argmax()], self.dose_gy.shape)
        return np.asarray(self.positions_mm(*voxel)[0])

    def on_grid_of(self, other: "VoxelDose") -> np.ndarray:
        """Resample it on the voxels of another dose. It is NaN at those beyond its own."""
        if (
            self.dose_gy.shape == other.dose_gy.shape
            and np.array_equal(self.affine, other.affine)
            and np.array_equal(self.heights_mm, other.heights_mm)
        ):
            return self.dose_gy
        voxels = np.indices(other.dose_gy.shape).reshape(3, -1)
        return self.at(other.positions_mm(*voxels)).reshape(other.dose_gy.shape)

    def voxels_in(self, low_mm: np.ndarray, high_mm: np.ndarray) -> np.ndarray:
        """List the centres of the voxels in and around a box. The dose's peaks lie on those."""
        corners = np.array(list(product(*zip(low_mm, high_mm, strict=True))))
        local = np.linalg.solve(self.affine[:3, :3], (corners - self.affine[:3, 3]).T)
        axes = np.arange(self.dose_gy.shape[2]), np.arange(self.dose_gy.shape[1]), self.heights_mm
        column, row, plane = (
            np.flatnonzero((axis >= span.min()) & (axis <= span.max()))
            for axis, span in zip(axes, local, strict=True)
        )
        return self.positions_mm(*(index.ravel() for index in np.meshgrid(plane, row, column)))

    def sample_above(self, dose_gy: float) -> tuple[np.ndarray, np.ndarray]:
        """Sample evenly wherever the grid may reach a dose. Return points, and each one's mm³."""
        # The greatest of the eight voxels around each gap between them.
        gaps = np.argwhere(maximum_filter(self.dose_gy, 2)[1:, 1:, 1:] >= dose_gy)
        count = _POINTS_IN_AN_ISODOSE if len(gaps) else 0
        chosen = gaps[np.arange(count) * len(gaps) // _POINTS_IN_AN_ISODOSE]
        up, down, along = even_points(count, np.random.default_rng(0)).T
        thickness = np.diff(self.heights_mm)[chosen[:, 0]]
        points_mm = self.positions_mm(chosen[:, 0], chosen[:, 1] + down, chosen[:, 2] + along)
        points_mm += np.outer(up * thickness, self.affine[:3, 2])
        gap_mm3 = thickness * abs(np.linalg.det(self.affine[:3, :3]))
        return points_mm, gap_mm3 * len(gaps) / _POINTS_IN_AN_ISODOSE

    @property
    def greatest_at_the_border_gy(self) -> float:
        """The greatest dose on the grid's faces. An isodose at or under it leaves the grid."""
        return max(float(self.dose_gy.take([0, -1], axis).max()) for axis in range(3))

    @cached_property
    def cut_off_gy(self) -> float:
        """The greatest dose from which the grid steps to zero, or zero if it falls smoothly."""
        is_zero = self.dose_gy == 0
        step_gy = float(self.dose_gy[binary_dilation(is_zero)].max(initial=0))
        return step_gy if step_gy > _STEP * self.dose_gy.max() else 0.0

    @property
    def spacing_mm(self) -> float:
        """The longest side of a voxel."""
        in_plane_mm = np.linalg.norm(self.affine[:3, :2], axis=0)
        return float(max(*in_plane_mm, np.median(np.diff(self.heights_mm))))

    @property
    def grids(self) -> tuple["VoxelDose", ...]:
        """The grids that the dose is on, which are this one alone."""
        return (self,)

    def without_padding(self) -> "VoxelDose":
        """Cut away zeros that only fill out a smaller grid, since they are no dose."""
        if not self.cut_off_gy:
            return self
        (box,) = find_objects((self.dose_gy != 0).astype(np.int8))
        kept_gy = self.dose_gy[box]
        if min(kept_gy.shape) < 2 or np.count_nonzero(kept_gy) < _FILLED * kept_gy.size:
            return self
        affine = self.affine.copy()
        affine[:, 3] = affine @ [box[2].start, box[1].start, 0, 1]
        return VoxelDose(kept_gy, affine, self.heights_mm[box[0]])


@dataclass(frozen=True, eq=False)
class JoinedDose:
    """One plan's dose on several grids, each of which has all of it where it reaches."""

    grids: tuple[VoxelDose, ...]

    def at(self, points_mm: np.ndarray) -> np.ndarray:
        """Interpolate in the first grid that holds each point, and give NaN outside them all."""
        dose_gy = np.full(len(points_mm), np.nan)
        for grid in self.grids:
            unknown = np.isnan(dose_gy)
            dose_gy[unknown] = grid.at(points_mm[unknown])
        return dose_gy

    @cached_property
    def greatest_at_the_border_gy(self) -> float:
        """The greatest dose on a face of the grids that lies inside no other grid."""
        greatest = 0.0
        for grid in self.grids:
            is_border = np.ones(grid.dose_gy.shape, bool)
            is_border[1:-1, 1:-1, 1:-1] = False
            points_mm = grid.positions_mm(*np.nonzero(is_border))
            # A step outwards keeps two grids that share a face from covering for each other.
            points_mm += _BEYOND * (points_mm - points_mm.mean(axis=0))
            is_outer = np.isnan(self.at(points_mm))
            greatest = max(greatest, float(grid.dose_gy[is_border][is_outer].max(initial=0)))
        return greatest


ForeignDose = VoxelDose | JoinedDose
