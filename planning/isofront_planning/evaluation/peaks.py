"""Finds the true maxima of a dose, which lie between the points that it is measured on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from isofront_planning.geometry import Shape, inside_any

#: Each climb looks this far around its best point, in turn. The first spans a large lesion's cells.
_STEPS_MM = (0.8, 0.5, 0.3, 0.15, 0.07)
#: Several hot spots can be nearly level, so a climb starts from each of this many points.
_STARTS = 4
#: Starts nearer than this to each other would climb the same hot spot.
_APART_MM = 1.5
#: A start under this part of the hottest known dose cannot climb past it.
_NEARLY_LEVEL = 0.9
_AROUND = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])


@dataclass(frozen=True, eq=False)
class Region:
    """A solid whose maximum is wanted, and the dose that is known at some points of it."""

    shapes: list[Shape]
    points_mm: np.ndarray
    dose_gy: np.ndarray


def peaks_gy(regions: Sequence[Region], dose_at: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Find each region's maximum, by climbing from its hottest points without leaving it."""
    starts = [_hottest_apart(region) for region in regions]
    places = np.array([each.points_mm[own] for each, own in zip(regions, starts, strict=True)])
    best_gy = np.array([each.dose_gy[own] for each, own in zip(regions, starts, strict=True)])
    is_climbing = best_gy >= _NEARLY_LEVEL * best_gy[:, :1]
    is_climbing[:, 1:] &= np.array(starts)[:, 1:] != np.array(starts)[:, :1]
    for step_mm in _STEPS_MM:
        around = places[:, :, None] + step_mm * _AROUND
        is_inside = np.array(
            [
                inside_any(region.shapes, points.reshape(-1, 3)).reshape(_STARTS, -1)
                for region, points in zip(regions, around, strict=True)
            ]
        )
        is_inside &= is_climbing[..., None]
        dose_gy = np.zeros(is_inside.shape)
        if is_inside.any():
            dose_gy[is_inside] = dose_at(around[is_inside])
        higher = np.take_along_axis(around, dose_gy.argmax(axis=2)[..., None, None], 2)[:, :, 0]
        places = np.where((dose_gy.max(axis=2) > best_gy)[..., None], higher, places)
        best_gy = np.maximum(best_gy, dose_gy.max(axis=2))
    return best_gy.max(axis=1)


def _hottest_apart(region: Region) -> list[int]:
    """Choose where a region's climbs start. A region too small for all repeats the first."""
    dose_gy = region.dose_gy.copy()
    chosen: list[int] = []
    for _ in range(_STARTS):
        chosen.append(int(dose_gy.argmax()) if dose_gy.max() >= 0 else chosen[0])
        offsets = region.points_mm - region.points_mm[chosen[-1]]
        dose_gy[np.einsum("px,px->p", offsets, offsets) < _APART_MM**2] = -1
    return chosen
