"""Samples the dose points that do not depend on the weights: targets, rings and limits."""

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.cases import Anatomy, Lesion
from isofront_planning.formulation.allotment import Allotment
from isofront_planning.formulation.dose_limits import DoseLimit
from isofront_planning.formulation.lesion_sizes import RING_MM
from isofront_planning.formulation.points import DosePoints, Term
from isofront_planning.geometry import even_points, farthest_first

#: This part of a lesion's points lies on its surface, where coverage is decided.
_SURFACE = 0.30
#: This part lies inside it, where fewer suffice to prevent a cold spot.
_INTERIOR = 0.16
#: As many lie in its ring as on its surface. The rest are for the low dose.
_RING = 0.30
#: The first pass holds each limit at this many points. The second adds more where it binds.
POINTS_PER_LIMIT = 200
#: A lesion with few points gets about this many more, at the corners that a sample would miss.
_CORNERS = 12
#: A least maximum is asked for at one spot. That has this part of the interior's points and weight.
_PEAK = 0.5
#: Those points lie within this distance of the lesion's deepest point, so that they act as one.
_PEAK_MM = 0.1
#: A least maximum or minimum is asked for this many times over, since the points are a sample.
_OVER_LEAST = 1.015
#: A least minimum weighs this many times the surface's coverage, so that no trade gives it up.
_RIM = 50.0


def limit_points(limits: list[DoseLimit]) -> list[DosePoints]:
    """Choose a spread of each limit's dense points, closest on the side that faces a target."""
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
            threshold_gy = _OVER_LEAST * lesion.least_peak_gy
            parts.append(DosePoints.of(Term.TARGET, peak, threshold_gy, _PEAK * interior_share))
        if lesion.least_dose_gy:
            rim = lesion.shape.extreme_points(len(surface))
            share = _RIM * allotment.surface_shares[k]
            parts.append(DosePoints.of(Term.TARGET, rim, _OVER_LEAST * lesion.least_dose_gy, share))
    return DosePoints.join(parts)


def _peak_points(lesion: Lesion, anatomy: Anatomy, count: int) -> np.ndarray:
    """Sample the spot at which a least maximum is asked for, as a penalty far above its price.

    It has many light points, since one heavy column would scale badly.
    """
    rng = np.random.default_rng(0)
    inside = lesion.shape.interior_points(2000, rng)
    walls = [lesion.shape, *anatomy.organ_parts]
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
    """Sample a layer between two distances from a lesion's surface, and outside every lesion."""
    surface, normals = lesion.shape.surface_points(count, rng)
    # Successive points are neighbours, so golden-ratio steps spread their offsets evenly.
    offsets = (rng.random() + 0.6180339887 * np.arange(count)) % 1
    points = surface + normals * (near_mm + (far_mm - near_mm) * offsets[:, None])
    return points[anatomy.lesion_at(points) < 0]
