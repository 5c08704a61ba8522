"""Holds a planning system's own dose-rate kernels, in place of the beam model."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from isofront_planning import size_limits
from isofront_planning.dose.machine import COLLIMATORS_MM, SECTORS, TIMES_PER_ISOCENTRE
from isofront_planning.errors import InputError
from isofront_solver.backends import Array, Backend

#: A kernel is shifted by up to this much, which reaches the typed positions around its isocentre.
_FARTHEST_SHIFT_MM = 0.2


@dataclass(frozen=True, eq=False)
class Kernels:
    """A planning system's dose rates, on grids along the LPS axes. Outside them they are zero.

    Attributes:
        isocentres_mm: [isocentre, LPS]
        rates_gy_per_min: [isocentre, sector, collimator, z, y, x], float32. It may be a memory map.
        origins_mm: [isocentre, LPS]: the centre of each grid's first voxel.
        spacing_mm: Along x, y and z.

    Raises:
        InputError: The shapes disagree, or a position or spacing is out of range.
    """

    isocentres_mm: np.ndarray
    rates_gy_per_min: np.ndarray
    origins_mm: np.ndarray
    spacing_mm: np.ndarray

    def __post_init__(self) -> None:
        count = len(self.isocentres_mm)
        shape = self.rates_gy_per_min.shape
        leading = (count, SECTORS, len(COLLIMATORS_MM))
        if len(shape) != 6 or shape[:3] != leading or min(shape[3:]) < 2 or not count:
            raise InputError(
                f"The kernels have shape {shape}, but {count} isocentres need "
                f"({count}, 8, 3, z, y, x) with at least two voxels along each axis.",
                "kernels",
            )
        size_limits.require_within(count, size_limits.ISOCENTRES, "isocentres", "kernels")
        for name, value in (("isocentres", self.isocentres_mm), ("origins", self.origins_mm)):
            if value.shape != (count, 3) or not (np.abs(value) <= size_limits.COORDINATE_MM).all():
                raise InputError(f"The kernels' {name} must be {count} finite points.", "kernels")
        spacing = self.spacing_mm
        if spacing.shape != (3,) or not ((spacing >= 0.01) & (spacing <= 50)).all():
            raise InputError("The kernels need three spacings from 0.01 to 50 mm.", "kernels")

    def check_values(self) -> None:
        """Check every rate. That reads them all, so construction does not.

        Raises:
            InputError: A rate is negative or not finite.
        """
        for index, kernel in enumerate(self.rates_gy_per_min):
            if not (kernel.min() >= 0 and np.isfinite(kernel.max())):
                raise InputError(
                    f"The kernel of isocentre {index + 1} has a negative or non-finite dose rate.",
                    "kernels",
                )

    def covers(self, points_mm: np.ndarray) -> np.ndarray:
        """Find the points that lie on some isocentre's grid.

        Args:
            points_mm: [point, LPS]

        Returns:
            A boolean for each.
        """
        covered = np.zeros(len(points_mm), dtype=bool)
        for origin in np.unique(self.origins_mm, axis=0):
            covered |= self._locate(origin, points_mm)[1]
        return covered

    def rates(self, backend: Backend, points_mm: np.ndarray) -> Array:
        """Interpolate the rates, trilinearly.

        Args:
            backend: The solver's back end, on whose device the result is put.
            points_mm: [point, LPS]

        Returns:
            Gy/min as [isocentre · sector · collimator, point].
        """
        size = np.array(self.rates_gy_per_min.shape[:2:-1])
        strides = np.array([1, size[0], size[0] * size[1]])
        out = np.zeros((len(self.origins_mm), TIMES_PER_ISOCENTRE, len(points_mm)), np.float32)
        for kernel, origin, rows in zip(self.rates_gy_per_min, self.origins_mm, out, strict=True):
            index, inside = self._locate(origin, points_mm)
            base = np.clip(np.floor(index), 0, size - 2).astype(int)
            share = index - base
            flat = kernel.reshape(TIMES_PER_ISOCENTRE, -1)
            for corner in product((0, 1), repeat=3):
                weight = np.where(corner, share, 1 - share).prod(axis=1) * inside
                rows += flat.take((base + corner) @ strides, axis=1) * weight.astype(np.float32)
        return backend.upload(out.reshape(len(out) * TIMES_PER_ISOCENTRE, -1))

    def _locate(self, origin: np.ndarray, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = (points_mm - origin) / self.spacing_mm
        last = np.array(self.rates_gy_per_min.shape[:2:-1]) - 1
        return index, ((index >= 0) & (index <= last)).all(axis=1)


def kernel_at(kernels: Kernels, position_mm: np.ndarray) -> Kernels:
    """Select the kernel of the isocentre at a position, and shift it there. No rate is copied."""
    offsets_mm = position_mm - kernels.isocentres_mm
    index = int(np.linalg.norm(offsets_mm, axis=1).argmin())
    if np.linalg.norm(offsets_mm[index]) > _FARTHEST_SHIFT_MM:
        x, y, z = np.ravel(position_mm)
        raise InputError(
            f"A shot lies at ({x:g}, {y:g}, {z:g}), and imported kernels give dose only at their "
            "own isocentres. Put it at one of those.",
            "position_mm",
        )
    one = slice(index, index + 1)
    return Kernels(
        kernels.isocentres_mm[one] + offsets_mm[index],
        kernels.rates_gy_per_min[one],
        kernels.origins_mm[one] + offsets_mm[index],
        kernels.spacing_mm,
    )
