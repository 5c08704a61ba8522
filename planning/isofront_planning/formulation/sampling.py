"""Samples the dose points that do not depend on the weights: targets, rings and limits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.cases import Anatomy, Case, Lesion
from isofront_planning.formulation.dose_limits import DoseLimit
from isofront_planning.formulation.groups import close_lesions
from isofront_planning.formulation.lesion_sizes import RING_MM, point_factors, sparing_factors
from isofront_planning.formulation.points import DosePoints, Term
from isofront_planning.geometry import even_points, farthest_first

#: How a lesion's points are divided: surface, interior, ring, and each of two low-dose volumes.
_SURFACE = 0.30
_INTERIOR = 0.16
_RING = 0.30
_LOW_DOSE = 0.12
_POINTS_PER_LIMIT = 200
#: A speck under one shot has a smooth dose, which this many points describe.
_FEWEST_POINTS = 250
#: With fewer than this, a sample would miss a lesion's corners, so about this many more go there.
_FEW_POINTS = 800
_CORNERS = 12
#: A front has fewer isocentres to fit, so past this its points grow only by their root.
_FRONT_KNEE = 2000
#: In one matrix.
_MOST_POINTS = 60_000
#: Under the paper's weights a lesion far smaller than the rest would go untreated, so none gets
#: less than this part of an equal share.
_SMALLEST_SHARE = 0.5
#: A least maximum is asked of this many points, as a part of a lesion's interior ones, within the
#: second of its deepest point. The third leaves room for the rounding of shots.
_PEAK, _PEAK_MM, _OVER_PEAK = 0.5, 0.1, 1.015


@dataclass(frozen=True, eq=False)
class Allotment:
    """Each lesion's part of the program."""

    #: Its points, limits aside.
    budgets: np.ndarray
    #: What its own objective counts for. None for the appendix's, which all lesions divide.
    scales: np.ndarray | None
    #: Likewise, for the terms of the tissue around it: its ring and its low dose.
    sparing: np.ndarray | None
    #: All plans take the low-dose volumes of the first, and so have one program.
    has_one_band: bool = False

    def __getitem__(self, lesions: np.ndarray) -> Self:
        scales, sparing = (None if a is None else a[lesions] for a in (self.scales, self.sparing))
        return replace(self, budgets=self.budgets[lesions], scales=scales, sparing=sparing)

    @property
    def low_dose_counts(self) -> np.ndarray:
        """Their sum is N_LD, the points in each low-dose volume."""
        return _LOW_DOSE * self.budgets


def limit_points(limits: list[DoseLimit]) -> list[DosePoints]:
    """A spread of each limit's dense points, closest together on the side facing a target."""
    spreads = (
        limit[farthest_first(limit.points_mm, _POINTS_PER_LIMIT, limit.spacing)]
        if limit.can_bind
        else limit[np.empty(0, int)]
        for limit in limits
    )
    return [DosePoints.of(Term.LIMIT, spread.points_mm, spread.room_gy) for spread in spreads]


def allot(
    case: Case, anatomy: Anatomy, limit_count: int, each_lesion: bool, is_for_front: bool
) -> Allotment:
    area = np.array([lesion.shape.area_mm2 for lesion in anatomy.lesions])
    prescriptions = np.array([lesion.prescription_gy for lesion in anatomy.lesions], float)
    budgets = usual_budgets(area)
    if each_lesion:
        together = close_lesions(anatomy) if case.kernels is None else [np.arange(len(area))]
        for close in together:
            budgets[close] = own_budgets(area[close])
        budgets = np.maximum(budgets * point_factors(anatomy.radii_mm), _FEWEST_POINTS)
    if is_for_front:
        budgets = front_budgets(budgets)
    if case.dose_point_count is not None:
        total = max(case.dose_point_count - limit_count * _POINTS_PER_LIMIT, 300 * len(area))
        budgets = budgets * total / budgets.sum()
    if not each_lesion:
        return Allotment(budgets, None, None)
    # A minute costs the same for all, so a lesion that needs more of them must count for more.
    scales = prescriptions / prescriptions.mean()
    return Allotment(
        budgets, scales, scales * sparing_factors(anatomy.radii_mm), has_one_band=is_for_front
    )


def front_budgets(budgets: np.ndarray) -> np.ndarray:
    """The smaller numbers of dose points that lesions get in a front."""
    return np.minimum(budgets, np.sqrt(_FRONT_KNEE * budgets))


def usual_budgets(areas_mm2: np.ndarray) -> np.ndarray:
    """Close to the paper's sizes: 4,000 points at 0.7 cc, 9,000 at 6 cc and 22,000 at 30 cc."""
    budgets = 3000 / np.sqrt(len(areas_mm2)) + 3.0 * areas_mm2
    return budgets * min(1, _MOST_POINTS / budgets.sum())


def own_budgets(areas_mm2: np.ndarray) -> np.ndarray:
    """What each would get alone. A lesion under 0.7 cc has few isocentres, and needs fewer."""
    budgets = np.clip(8 * areas_mm2, 800, 3000) + 3.0 * areas_mm2
    return budgets * min(1, _MOST_POINTS / budgets.sum())


def target_points(anatomy: Anatomy, allotment: Allotment, rng: np.random.Generator) -> DosePoints:
    """Surface, interior and ring of every lesion."""
    lesions = anatomy.lesions
    if allotment.scales is None or allotment.sparing is None:  # The appendix's q_A, q_V and 1/n.
        q_area = _shares([lesion.shape.area_mm2 for lesion in lesions])
        q_volume = _shares([lesion.shape.volume_mm3 for lesion in lesions])
        q_ring = np.full(len(lesions), 1 / len(lesions))
    else:
        q_area = q_volume = allotment.scales
        q_ring = allotment.sparing
    parts = []
    for k, (lesion, budget) in enumerate(zip(lesions, allotment.budgets, strict=True)):
        surface, _ = lesion.shape.surface_points(round(_SURFACE * budget), rng)
        if allotment.scales is not None and budget < _FEW_POINTS:
            surface = np.vstack([surface, lesion.shape.extreme_points(_CORNERS)])
        interior = lesion.shape.interior_points(round(_INTERIOR * budget), rng)
        ring = layer_points(lesion, anatomy, round(_RING * budget), 0, RING_MM, rng)
        parts += [
            DosePoints.of(Term.TARGET, surface, lesion.prescription_gy, q_area[k]),
            DosePoints.of(Term.TARGET, interior, lesion.prescription_gy, q_volume[k]),
            DosePoints.of(Term.RING, ring, lesion.prescription_gy, q_ring[k]),
        ]
        if lesion.least_peak_gy:
            peak = _peak_points(lesion, anatomy, round(_PEAK * len(interior)))
            threshold_gy = _OVER_PEAK * lesion.least_peak_gy
            parts.append(DosePoints.of(Term.TARGET, peak, threshold_gy, _PEAK * q_volume[k]))
    return DosePoints.join(parts)


def _peak_points(lesion: Lesion, anatomy: Anatomy, count: int) -> np.ndarray:
    """A hard minimum, as a penalty far above its price. One heavy column would scale badly."""
    rng = np.random.default_rng(0)
    inside = lesion.shape.interior_points(2000, rng)
    walls = [lesion.shape, *(part for parts in anatomy.organs for part in parts)]
    depth = KDTree(np.vstack([wall.vertices_mm for wall in walls])).query(inside, eps=0.05)[0]
    return inside[depth.argmax()] + _PEAK_MM * (2 * even_points(count, rng) - 1)


def _shares(sizes: list[float]) -> np.ndarray:
    return np.maximum(np.divide(sizes, sum(sizes)), _SMALLEST_SHARE / len(sizes))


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
