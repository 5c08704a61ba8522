"""Samples the dose points that do not depend on the weights: targets, rings and limits."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.anatomy import Anatomy, Lesion
from isofront_planning.case import Case
from isofront_planning.geometry.sequences import farthest_first
from isofront_planning.geometry.shape import Shape
from isofront_planning.points import DosePoints, Term

#: How a lesion's points are divided: surface, interior, ring, and each of two low-dose volumes.
_SURFACE, _INTERIOR, _RING, _LOW_DOSE = 0.30, 0.16, 0.30, 0.12
_POINTS_PER_LIMIT = 200
_RING_MM = 1.5
#: The spacing of an organ's dense points doubles at these distances beyond its nearest one.
_DENSE_MM, _DOUBLINGS_MM = 0.04, (1.5, 3, 4.5, 8, 16, 32)
#: Under the paper's weights a lesion far smaller than the rest would go untreated, so none gets
#: less than this part of an equal share.
_SMALLEST_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Limit:
    """A structure with a hard maximum, and the dense points on which that is checked."""

    name: str
    limit_gy: float
    points_mm: np.ndarray
    #: Smaller where the limit is likelier to bind.
    spacing: np.ndarray


def dense_limits(case: Case, anatomy: Anatomy) -> list[Limit]:
    """The organs in the case's order, then each lesion that has a maximum."""
    rng, found = np.random.default_rng(0), []
    for organ, parts in zip(case.organs, anatomy.organs, strict=True):
        points = np.vstack([_organ_points(part, anatomy, rng) for part in parts])
        _, distance = anatomy.nearest_lesion(points)
        found.append(Limit(organ.name, organ.limit_gy, points, 2 + distance - distance.min()))
    for lesion in anatomy.lesions:
        if lesion.max_dose_gy is not None:
            count = int(np.clip(8 * lesion.shape.volume_mm3, 2000, 30_000))
            points = lesion.shape.interior_points(count, rng)
            name = case.targets[lesion.target_index].name
            found.append(Limit(name, lesion.max_dose_gy, points, np.ones(len(points))))
    return found


def limit_points(limits: list[Limit]) -> list[DosePoints]:
    """A spread of each limit's dense points, closest together on the side facing a target."""
    return [
        DosePoints.of(
            Term.LIMIT,
            limit.points_mm[farthest_first(limit.points_mm, _POINTS_PER_LIMIT, limit.spacing)],
            limit.limit_gy,
        )
        for limit in limits
    ]


def point_budgets(case: Case, anatomy: Anatomy, limit_count: int) -> np.ndarray:
    """How many points each lesion gets, limits aside."""
    area = np.array([lesion.shape.area_mm2 for lesion in anatomy.lesions])
    usual = usual_budgets(area)
    if case.dose_point_count is None:
        return usual
    total = max(case.dose_point_count - limit_count * _POINTS_PER_LIMIT, 300 * len(area))
    return usual * total / usual.sum()


def usual_budgets(areas_mm2: np.ndarray) -> np.ndarray:
    """Close to the paper's sizes: 4,000 points at 0.7 cc, 9,000 at 6 cc and 22,000 at 30 cc."""
    budgets = 3000 / np.sqrt(len(areas_mm2)) + 3.0 * areas_mm2
    return budgets * min(1, 60_000 / budgets.sum())


def low_dose_count(budgets: np.ndarray) -> int:
    """N_LD: the points in each low-dose volume."""
    return round(_LOW_DOSE * budgets.sum())


def target_points(anatomy: Anatomy, budgets: np.ndarray, rng: np.random.Generator) -> DosePoints:
    """Surface, interior and ring of every lesion, with the appendix's q_A, q_V and 1/n."""
    lesions, parts = anatomy.lesions, []
    q_area = _shares([lesion.shape.area_mm2 for lesion in lesions])
    q_volume = _shares([lesion.shape.volume_mm3 for lesion in lesions])
    for lesion, budget, q_a, q_v in zip(lesions, budgets, q_area, q_volume, strict=True):
        surface, _ = lesion.shape.surface_points(round(_SURFACE * budget), rng)
        interior = lesion.shape.interior_points(round(_INTERIOR * budget), rng)
        ring = _ring(lesion, anatomy, round(_RING * budget), rng)
        parts += [
            DosePoints.of(Term.TARGET, surface, lesion.prescription_gy, q_a),
            DosePoints.of(Term.TARGET, interior, lesion.prescription_gy, q_v),
            DosePoints.of(Term.RING, ring, lesion.prescription_gy, 1 / len(lesions)),
        ]
    return DosePoints.join(parts)


def _shares(sizes: list[float]) -> np.ndarray:
    return np.maximum(np.divide(sizes, sum(sizes)), _SMALLEST_SHARE / len(sizes))


def _ring(lesion: Lesion, anatomy: Anatomy, count: int, rng: np.random.Generator) -> np.ndarray:
    surface, normals = lesion.shape.surface_points(count, rng)
    # Successive points are neighbours, so golden-ratio steps spread their offsets evenly.
    offsets = (rng.random() + 0.6180339887 * np.arange(count)) % 1
    points = surface + normals * (_RING_MM * offsets[:, None])
    return points[anatomy.lesion_at(points) < 0]


def _organ_points(shape: Shape, anatomy: Anatomy, rng: np.random.Generator) -> np.ndarray:
    """The mesh's vertices, the outlines, whose corners it rounds, and some of the interior.

    Away from the targets the dose is lower and flatter, so there only the nearest point in each of
    ever larger cubes is kept.
    """
    points = np.vstack([shape.vertices_mm, shape.outlines_mm])
    _, distance = anatomy.nearest_lesion(points)
    points, beyond = points[distance.argsort()], np.sort(distance) - distance.min()
    doublings = np.searchsorted(_DOUBLINGS_MM, beyond)[:, None]
    cubes = np.hstack([doublings, np.floor(points / (_DENSE_MM * 2.0**doublings))])
    _, kept = np.unique(cubes, axis=0, return_index=True)
    return np.vstack([points[kept], shape.interior_points(300, rng)])
