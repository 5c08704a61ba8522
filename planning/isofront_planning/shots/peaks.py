"""Finds the true maxima of a dose, which lie between the points that it is measured on.

It is a pattern search. From each likely start, it moves to the hottest of 26 neighbours while that
gains, and then halves its step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from isofront_planning.geometry import first_in_each_cube

#: The first step spans a large lesion's cells. The last puts a peak right to a part in 10⁴.
STEPS_MM = (0.8, 0.4, 0.2, 0.1, 0.05)
#: A climb takes at most this many steps of one length, which is further than any start is off.
_MOST_MOVES = 8
#: Starts are sought among this many of a region's hottest points.
_HOTTEST = 300
#: A point with a hotter one this near would climb the same peak.
_APART_MM = 2.0
#: An optimiser levels several peaks, so a region has up to this many starts.
_MOST_STARTS = 8
#: A start under this part of its region's hottest cannot climb past that.
PROMISING = 0.9
#: Once it has climbed, a peak is followed only if it has this part of the highest one's dose.
_NEARLY_LEVEL = 0.97
_NEIGHBOURS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])


@dataclass(frozen=True, eq=False)
class Peaks:
    """Some points of several regions, with their doses. Each region has at least one."""

    positions_mm: np.ndarray
    dose_gy: np.ndarray
    region: np.ndarray

    @classmethod
    def among(cls, regions: Sequence[tuple[np.ndarray, np.ndarray]]) -> Self:
        """Choose where to climb from, given each region's points and their doses."""
        starts = [_local_maxima(*region) for region in regions]
        positions_mm, dose_gy = map(np.concatenate, zip(*starts, strict=True))
        region = np.arange(len(starts)).repeat([len(own) for own, _ in starts])
        return cls(positions_mm, dose_gy.astype(float), region)

    def __getitem__(self, kept: np.ndarray) -> Self:
        return type(self)(self.positions_mm[kept], self.dose_gy[kept], self.region[kept])

    @property
    def maxima_gy(self) -> np.ndarray:
        """The highest dose in each region."""
        found = np.zeros(self.region.max() + 1)
        np.maximum.at(found, self.region, self.dose_gy)
        return found


def climb(
    starts: Peaks,
    dose_at: Callable[[np.ndarray], np.ndarray],
    holds: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Peaks:
    """Climb from each start to its peak. `holds(points, regions)` keeps each in its own region."""
    # The doses that chose the starts may have been estimates.
    peaks = Peaks(
        starts.positions_mm.copy(), dose_at(starts.positions_mm).astype(float), starts.region
    )
    for step_mm in STEPS_MM:
        moving = np.arange(len(peaks.region))
        for _ in range(_MOST_MOVES):
            around_mm = (peaks.positions_mm[moving, None] + step_mm * _NEIGHBOURS).reshape(-1, 3)
            is_inside = holds(around_mm, peaks.region[moving].repeat(len(_NEIGHBOURS)))
            if not is_inside.any():
                break
            dose_gy = np.zeros(len(around_mm))
            dose_gy[is_inside] = dose_at(around_mm[is_inside])
            best = dose_gy.reshape(len(moving), -1).argmax(axis=1)
            best += len(_NEIGHBOURS) * np.arange(len(moving))
            gains = dose_gy[best] > peaks.dose_gy[moving]
            moving, best = moving[gains], best[gains]
            peaks.positions_mm[moving], peaks.dose_gy[moving] = around_mm[best], dose_gy[best]
        peaks = peaks[peaks.dose_gy >= _NEARLY_LEVEL * peaks.maxima_gy[peaks.region]]
    return peaks


def _local_maxima(points_mm: np.ndarray, dose_gy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Select the hot points that have no hotter one beside them, from the hottest."""
    hot = np.flatnonzero(dose_gy >= PROMISING * dose_gy.max())
    hot = hot[np.argsort(-dose_gy[hot], kind="stable")]
    # A speck's points lie so densely that one peak's would crowd out all others.
    hot = hot[first_in_each_cube(points_mm[hot], _APART_MM / 2)[:_HOTTEST]]
    is_near = cdist(points_mm[hot], points_mm[hot], "sqeuclidean") < _APART_MM**2
    kept = hot[~np.tril(is_near, -1).any(axis=1)][:_MOST_STARTS]
    return points_mm[kept], dose_gy[kept]
