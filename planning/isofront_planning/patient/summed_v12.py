"""Counts the volume of the whole head that gets 12 Gy from this and earlier treatments.

The cells of the dose grid lie around today's targets, and are coarse far from them. So what the
earlier doses bring to 12 Gy by themselves is counted on their own voxels, once. The cells count
only what today's dose adds to it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from isofront_planning.cases import Anatomy, Prior
from isofront_planning.formulation import Cells
from isofront_solver import Array, Backend

#: The dose whose volume predicts radionecrosis.
V12_GY = 12
#: An earlier dose can cross 12 Gy within a cell of over this size, so that is counted in parts.
_COARSE_MM = 1.5
#: A coarse cell is counted in this many parts, each about a quarter of its width.
_PARTS_OF_A_CELL = 64
#: Today's dose is too low in coarse cells to lift an earlier dose under this to 12 Gy.
_WARM_GY = 3.0
#: A cell over which the earlier dose varies by less than this counts as one.
_FLAT_GY = 0.3


@dataclass(frozen=True, eq=False)
class SummedV12:
    """The pieces of tissue that today's dose could still bring to 12 Gy."""

    #: The volume that has 12 Gy before this treatment.
    already_mm3: float
    #: For each piece under 12 Gy: its cell, the dose that it still lacks, and its volume.
    cell: np.ndarray
    lacking_gy: np.ndarray
    volume_mm3: np.ndarray

    @classmethod
    def of(cls, prior: Prior, anatomy: Anatomy, cells: Cells) -> Self:
        """Cut the cells into pieces, finely where the earlier dose varies within one."""
        coarse = np.flatnonzero(cells.size_mm > _COARSE_MM)
        places = np.tile(np.arange(_PARTS_OF_A_CELL), len(coarse))
        parts = cells.random_points(
            coarse.repeat(_PARTS_OF_A_CELL), places, np.random.default_rng(0)
        )
        parts_gy = prior.counted_gy(parts).reshape(-1, _PARTS_OF_A_CELL)
        is_split = (parts_gy.max(axis=1) > _WARM_GY) & (np.ptp(parts_gy, axis=1) > _FLAT_GY)
        whole = np.setdiff1d(np.arange(len(cells.size_mm)), coarse[is_split])
        cell = np.append(whole, coarse[is_split].repeat(_PARTS_OF_A_CELL))
        lacking_gy = V12_GY - np.append(cells.prior_gy[whole], parts_gy[is_split])
        volume_mm3 = cells.volume_mm3[cell]
        volume_mm3[len(whole) :] /= _PARTS_OF_A_CELL
        kept = (lacking_gy > 0) & cells.in_head[cell]
        return cls(_already_mm3(prior, anatomy), cell[kept], lacking_gy[kept], volume_mm3[kept])

    def mm3(self, backend: Backend, cells_gy: Array) -> np.ndarray:
        """Count each plan's summed V12, from its own dose as [plan, cell]."""
        cell, lacking_gy, volume_mm3 = map(
            backend.upload, (self.cell, self.lacking_gy, self.volume_mm3)
        )
        added = [(row[cell] >= lacking_gy).astype(np.float64) @ volume_mm3 for row in cells_gy]
        return self.already_mm3 + backend.download(backend.xp.stack(added))


def _already_mm3(prior: Prior, anatomy: Anatomy) -> float:
    """Count what has 12 Gy already, each point on the grid of the dose that gave it most."""
    total_mm3 = 0.0
    for index, part in enumerate(prior.parts):
        points_mm, volumes_mm3 = part.dose.sample_above(
            V12_GY / len(prior.parts) / max(part.factor, 1e-9)
        )
        each_gy = np.array([other.counted_gy(points_mm) for other in prior.parts])
        counts = (each_gy.sum(axis=0) >= V12_GY) & (each_gy.argmax(axis=0) == index)
        total_mm3 += float(volumes_mm3 @ (counts & anatomy.in_head(points_mm)))
    return total_mm3
