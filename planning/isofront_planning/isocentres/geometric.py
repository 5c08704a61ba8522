"""Places isocentres from geometry alone. The optimiser starts its own choice from these."""

from itertools import repeat

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.cases import Anatomy, Case, has_point_targets
from isofront_planning.dose import nearest_typable
from isofront_planning.errors import InputError
from isofront_planning.formulation import Recipe
from isofront_planning.geometry import Shape, farthest_first, inside_any
from isofront_solver import in_threads

#: A lesion's volume is sampled with at least this many points, among which isocentres settle.
_CANDIDATES = 4000
#: Lloyd's relaxation takes this many steps. The first few even out most of the spacing.
_RELAXATION_STEPS = 8
#: An isocentre stays this far outside every organ, so that rounding cannot put it inside.
ORGAN_CLEARANCE_MM = 0.2


def initial_isocentres(case: Case, anatomy: Anatomy, recipe: Recipe) -> np.ndarray:
    """Return the isocentres that a case brings with it, or else place them where shots can be."""
    if case.kernels is not None:
        return case.kernels.isocentres_mm
    if has_point_targets(case):
        return nearest_typable(np.array([target.point_mm for target in case.targets]), case.leksell)
    if case.isocentres_mm is not None:
        return case.isocentres_mm
    return nearest_typable(place_isocentres(anatomy, case.isocentre_count, recipe), case.leksell)


def place_isocentres(anatomy: Anatomy, count: int | None, recipe: Recipe) -> np.ndarray:
    """Spread isocentres through the lesions. Each gets at least one, and none lies in an organ."""
    counts = recipe.isocentre_counts(anatomy, count)
    shapes = [lesion.shape for lesion in anatomy.lesions]
    organs = anatomy.organ_parts
    has_central = recipe.keeps_centres and len(shapes) > 1
    return np.vstack(in_threads(_fill, shapes, repeat(organs), counts, repeat(has_central)))


def _fill(shape: Shape, organs: list[Shape], count: int, has_central: bool) -> np.ndarray:
    """Spread isocentres by Lloyd's relaxation, closely under the surface and widely in the core."""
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
