"""Places isocentres from geometry alone. The optimiser starts its own choice from these."""

from itertools import repeat

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.cases import Anatomy
from isofront_planning.errors import InputError
from isofront_planning.formulation.groups import MOST_ISOCENTRES, close_lesions
from isofront_planning.formulation.lesion_sizes import isocentre_factors
from isofront_planning.geometry import Shape, farthest_first, inside_any
from isofront_solver import in_threads

_CANDIDATES = 4000
_RELAXATION_STEPS = 8
ORGAN_CLEARANCE_MM = 0.2
#: For a front, a count grows only by its root past this. Its shots will move anyway, and half as
#: many isocentres cost its plans about 0.005 of Paddick index.
_FRONT_KNEE = 12


def place_isocentres(
    anatomy: Anatomy,
    count: int | None = None,
    each_lesion: bool = False,
    is_for_front: bool = False,
) -> np.ndarray:
    """Every lesion gets at least one, and none lies in an organ at risk.

    With `each_lesion` and no `count`, a lesion's number depends on its close neighbours at most,
    and a speck beside larger lesions gets only one.
    """
    shapes = [lesion.shape for lesion in anatomy.lesions]
    areas = np.array([shape.area_mm2 for shape in shapes])
    if each_lesion and count is None:
        counts = np.empty(len(shapes), int)
        factors = isocentre_factors(anatomy.radii_mm)
        for close in close_lesions(anatomy):
            counts[close] = np.maximum((usual_counts(areas[close]) * factors[close]).round(), 1)
        if is_for_front:
            counts = front_counts(counts)
    else:
        counts = _divided(usual_counts(areas), count)
    organs = [part for parts in anatomy.organs for part in parts]
    # Among several lesions each has so few that none might lie where one round shot belongs.
    has_central = each_lesion and len(shapes) > 1
    return np.vstack(in_threads(_fill, shapes, repeat(organs), counts, repeat(has_central)))


def front_counts(counts: np.ndarray) -> np.ndarray:
    """The smaller numbers of isocentres that lesions get in a front."""
    return np.minimum(counts, np.sqrt(_FRONT_KNEE * counts).round().astype(int))


def _divided(wanted: np.ndarray, count: int | None) -> np.ndarray:
    count = count or round(wanted.sum())
    if count < len(wanted):
        raise InputError(
            f"{len(wanted)} lesions need at least as many isocentres.", "isocentre_count"
        )
    spare = np.round(np.cumsum(wanted) / wanted.sum() * (count - len(wanted)))
    return 1 + np.diff(spare, prepend=0).astype(int)


def usual_counts(areas_mm2: np.ndarray) -> np.ndarray:
    """Grows with the surface to be shaped: about 17 at 0.7 cc, 45 at 6 cc and 115 at 30 cc."""
    counts = 0.2 * areas_mm2**0.72 + 1
    return counts * min(1, max(MOST_ISOCENTRES, 3 * len(counts)) / counts.sum())


def _fill(shape: Shape, organs: list[Shape], count: int, has_central: bool) -> np.ndarray:
    """Weighted Lloyd relaxation: close together under the surface, far apart in the core."""
    rng = np.random.default_rng(0)
    points = shape.interior_points(max(_CANDIDATES, 30 * count), rng)
    points = points[~inside_any(organs, points, ORGAN_CLEARANCE_MM)]
    if len(points) < count:
        raise InputError(
            "Organs at risk leave a target no room for its isocentres. Ask for fewer isocentres, "
            "or leave out the organs that overlap it.",
            "organs",
        )
    depth, _ = KDTree(shape.surface_points(3000, rng)[0]).query(points, eps=0.1)
    spacing = depth + 2.0
    seeds = np.flatnonzero(depth >= np.quantile(depth, 0.3 * (len(points) > 2 * count)))
    centres = points[seeds[farthest_first(points[seeds], count, np.sqrt(spacing[seeds]))]]
    weight = spacing**-1.0
    for _ in range(_RELAXATION_STEPS):
        _, cell = KDTree(centres).query(points)
        mass = np.bincount(cell, weight, count)[:, None]
        moments = np.column_stack([np.bincount(cell, weight * x, count) for x in points.T])
        centres = np.where(mass > 0, moments / np.maximum(mass, 1e-12), centres)
    if has_central:
        centroid = points.mean(axis=0)
        centres[np.linalg.norm(centres - centroid, axis=1).argmin()] = centroid
    # The centroid of a curved cell can fall outside the target, or in an organ.
    stray = ~shape.contains(centres) | inside_any(organs, centres, ORGAN_CLEARANCE_MM)
    centres[stray] = points[KDTree(points).query(centres[stray])[1]]
    return centres
