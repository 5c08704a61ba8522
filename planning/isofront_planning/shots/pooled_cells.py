"""Pools the finest cells for distant shots, whose dose is too flat to tell them apart.

Around each of many small lesions lie thousands of cells a fraction of a millimetre wide. Without
pools, measuring the shots would cost the product of all shots and all those cells.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from isofront_planning.dose import Shot
from isofront_planning.formulation import Cells

#: The cells whose centres share a cube of this size are one pool.
_POOL_MM = 1.2
#: A shot is distant from this far beyond its widest collimator's diameter.
_DISTANT_MM = 6.0


@dataclass(frozen=True, eq=False)
class PooledCells:
    """The cells of the dose grid, gathered into pools of about a millimetre."""

    cells: Cells
    #: [cell]: its pool.
    pool: np.ndarray
    #: [pool]: its centre of volume, and its lesion.
    centres_mm: np.ndarray
    lesion: np.ndarray

    @classmethod
    def of(cls, cells: Cells) -> Self:
        """Pool the cells of each lesion by the cube that their centres lie in."""
        cubes = np.floor((cells.centres_mm - cells.centres_mm.min(axis=0)) / _POOL_MM).astype(int)
        keys = np.column_stack([cubes, cells.lesion])
        _, first, pool = np.unique(np.ravel_multi_index(keys.T, keys.max(axis=0) + 1), True, True)
        moments = [np.bincount(pool, cells.volume_mm3 * axis) for axis in cells.centres_mm.T]
        centres_mm = np.column_stack(moments) / np.bincount(pool, cells.volume_mm3)[:, None]
        return cls(cells, pool, centres_mm, cells.lesion[first])

    def rates(self, shot: Shot, lesion: int, at: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Compute a shot's rate in each cell, calling `at` for near cells and distant pools."""
        (distance_mm,) = cdist([shot.position_mm], self.centres_mm)
        is_near = (self.lesion == lesion) | (distance_mm < max(shot.collimators_mm) + _DISTANT_MM)
        near = np.flatnonzero(is_near[self.pool])
        near_mm = self.cells.centres_mm.take(near, axis=0)
        found = at(np.vstack([near_mm, self.centres_mm.compress(~is_near, axis=0)]))
        pooled = np.zeros(len(is_near), np.float32)
        pooled[~is_near] = found[len(near) :]
        rates = pooled[self.pool]
        rates[near] = found[: len(near)]
        return rates
