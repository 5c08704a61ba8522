"""Chooses which of a limit's dense points a program should hold."""

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.geometry import farthest_first

#: A limit may bind in the second pass wherever a first-pass plan used this much of it.
NEAR_LIMIT = 0.85
#: A point is compared with this many of its nearest, about two rings of them on a surface.
_NEIGHBOURS = 12


def likely_to_bind(points_mm: np.ndarray, ratios: np.ndarray, most: int) -> np.ndarray:
    """Choose up to `most` spread points and `most` peaks, by `ratios` of dose over limit."""
    near = np.flatnonzero(ratios > NEAR_LIMIT)
    spacing = np.maximum(1.04 - ratios[near], 0.04) ** 0.7
    spread = near[farthest_first(points_mm[near], most, spacing)]
    return np.union1d(spread, near[_peaks(points_mm[near], ratios[near], most)])


def _peaks(points_mm: np.ndarray, ratios: np.ndarray, most: int) -> np.ndarray:
    """Find the points that few neighbours exceed: the corners and ridges that a spread misses."""
    if len(ratios) <= _NEIGHBOURS:
        return np.arange(len(ratios))
    _, around = KDTree(points_mm).query(points_mm, _NEIGHBOURS)
    higher = (ratios[around] > ratios[:, None]).sum(axis=1)
    found = np.flatnonzero(higher <= 2)
    return found[np.argsort(-ratios[found])[:most]]
