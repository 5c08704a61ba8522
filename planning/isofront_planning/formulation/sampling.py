"""Samples the dose points that do not depend on the weights: targets, rings and limits."""

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.cases import Anatomy, Lesion
from isofront_planning.formulation.allotment import Allotment
from isofront_planning.formulation.dose_limits import DoseLimit
from isofront_planning.formulation.lesion_sizes import RING_MM
from isofront_planning.formulation.points import DosePoints, Term
from isofront_planning.geometry import even_points, farthest_first

#: How a lesion's points are divided: surface, interior, ring, and each of two low-dose volumes.
_SURFACE = 0.30
_INTERIOR = 0.16
_RING = 0.30
POINTS_PER_LIMIT = 200
_CORNERS = 12
#: A least maximum is asked of this many points, as a part of a lesion's interior ones, within the
#: second of its deepest point. The third leaves room for the rounding of shots.
_PEAK, _PEAK_MM, _OVER_PEAK = 0.5, 0.1, 1.015


def limit_points(limits: list[DoseLimit]) -> list[DosePoints]:
    """A spread of each limit's dense points, closest together on the side facing a target."""
    spreads = (
        limit[farthest_first(limit.points_mm, POINTS_PER_LIMIT, limit.spacing)]
        if limit.can_bind
        else limit[np.empty(0, int)]
        for limit in limits
    )
    return [DosePoints.of(Term.LIMIT, spread.points_mm, spread.room_gy) for spread in spreads]


def target_points(anatomy: Anatomy, allotment: Allotment, rng: np.random.Generator) -> DosePoints:
    """Sample the surface, the interior and the ring of every lesion."""
    parts = []
    for k, (lesion, budget) in enumerate(zip(anatomy.lesions, allotment.budgets, strict=True)):
        surface, _ = lesion.shape.surface_points(round(_SURFACE * budget), rng)
        if allotment.has_corners[k]:
            surface = np.vstack([surface, lesion.shape.extreme_points(_CORNERS)])
        interior = lesion.shape.interior_points(round(_INTERIOR * budget), rng)
        ring = layer_points(lesion, anatomy, round(_RING * budget), 0, RING_MM, rng)
        dose_gy, interior_share = lesion.prescription_gy, allotment.interior_shares[k]
        parts += [
            DosePoints.of(Term.TARGET, surface, dose_gy, allotment.surface_shares[k]),
            DosePoints.of(Term.TARGET, interior, dose_gy, interior_share),
            DosePoints.of(Term.RING, ring, dose_gy, allotment.ring_shares[k]),
        ]
        if lesion.least_peak_gy:
            peak = _peak_points(lesion, anatomy, round(_PEAK * len(interior)))
            threshold_gy = _OVER_PEAK * lesion.least_peak_gy
            parts.append(DosePoints.of(Term.TARGET, peak, threshold_gy, _PEAK * interior_share))
    return DosePoints.join(parts)


def _peak_points(lesion: Lesion, anatomy: Anatomy, count: int) -> np.ndarray:
    """A hard minimum, as a penalty far above its price. One heavy column would scale badly."""
    rng = np.random.default_rng(0)
    inside = lesion.shape.interior_points(2000, rng)
    walls = [lesion.shape, *(part for parts in anatomy.organs for part in parts)]
    depth = KDTree(np.vstack([wall.vertices_mm for wall in walls])).query(inside, eps=0.05)[0]
    return inside[depth.argmax()] + _PEAK_MM * (2 * even_points(count, rng) - 1)


def layer_points(
    lesion: Lesion,
    anatomy: Anatomy,
    count: int,
    near_mm: float,
    far_mm: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Between two distances along its surface's normals, and in no lesion."""
    surface, normals = lesion.shape.surface_points(count, rng)
    # Successive points are neighbours, so golden-ratio steps spread their offsets evenly.
    offsets = (rng.random() + 0.6180339887 * np.arange(count)) % 1
    points = surface + normals * (near_mm + (far_mm - near_mm) * offsets[:, None])
    return points[anatomy.lesion_at(points) < 0]
