"""Builds what an organ adds to the program beside its maximum: other limits, and a soft term.

A limit on a volume is not convex. Here it becomes a maximum outside one fixed part of the organ,
which is. So a blend of plans keeps it too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.cases import (
    DOSE_VOLUME,
    MEANS,
    Anatomy,
    Case,
    Goal,
    hottest_share,
    summing_of,
    upper_bounds,
)
from isofront_planning.errors import InputError
from isofront_planning.formulation.dose_limits import DoseLimit, check_room, room_under
from isofront_planning.formulation.organ_volumes import ExpectedDose, OrganVolume
from isofront_planning.formulation.points import DosePoints, Term
from isofront_planning.geometry import Shape, inside_any, spread_index

#: The exempt part is this much of what is allowed, since its volume is only sampled.
_EXEMPT = 0.97
#: The exempt part's border, where such a limit binds, is held at this many points.
_BORDER_POINTS = 3000
#: This many bisections put a point on that border to under 1 % of the way that it started from.
_BISECTIONS = 7
#: The soft term is the mean dose in this much of an organ's hottest part, or in all of it.
WEIGHED_MM3 = 300
#: That mean is taken at this many points, which adds little to a program's thousands.
_WEIGHED_POINTS = 150
#: Dose under this part of the mean prescription is free, which keeps the columns alike in size.
_FREE = 0.1


@dataclass(frozen=True, eq=False)
class MeanLimit:
    """A limit on an organ's mean dose, as one column of the program."""

    name: str
    #: A single point that averages over the organ's own, so that it needs no denser check.
    column: DosePoints
    #: The lesion that is nearest.
    lesion: int


def mean_limits(
    goals: Sequence[Goal],
    name: str,
    volume: OrganVolume,
    anatomy: Anatomy,
    expected_gy: ExpectedDose,
) -> list[MeanLimit]:
    """Build the tightest limit on an organ's mean, if the goals have any."""
    if not (bounds := upper_bounds(goals, name, MEANS)):
        return []
    limit_gy = min(goal.value for goal in bounds)
    used_gy = float(volume.shares @ expected_gy.prior_gy(volume.points_mm))
    check_room(f"the mean of {name!r}", used_gy, limit_gy)
    column = DosePoints.mean_limit(volume, limit_gy - used_gy)
    return [MeanLimit(name, column, int(anatomy.nearest_lesion(column.positions_mm)[0][0]))]


def volume_limits(
    case: Case,
    maximum: DoseLimit,
    parts: list[Shape],
    volume: OrganVolume,
    anatomy: Anatomy,
    expected_gy: ExpectedDose,
) -> list[DoseLimit]:
    """Turn each limit on an organ's Dx or Vx into a maximum outside its hottest part.

    `maximum` is the limit on the organ's maximum, whose dense points are used again.
    """
    limits = []
    for goal in upper_bounds(case.requirements, maximum.name, list(DOSE_VOLUME)):
        share, limit_gy = hottest_share(goal, volume.volume_mm3 / 1000)
        if share >= 1:
            continue
        if share < 0:
            raise InputError(
                f"{goal.words} cannot hold, since the whole organ has only "
                f"{volume.volume_mm3 / 1000:.3g} cc.",
                "requirements",
            )
        summing = summing_of(case, replace(goal.criterion, with_prior=True))
        ranking = expected_gy.under(summing, limit_gy) if goal.criterion.in_eqd2 else expected_gy
        points = _outside_the_hottest(share, maximum.points_mm, parts, volume, ranking)
        nearest, distance = anatomy.nearest_lesion(points)
        limits.append(
            replace(
                maximum,
                points_mm=points,
                spacing=2 + distance - distance.min(),
                lesion=nearest,
                room_gy=room_under(goal.criterion.words, limit_gy, summing, points),
                prior_gy=expected_gy.prior_gy(points),
            )
        )
    return limits


def _outside_the_hottest(
    share: float,
    dense_mm: np.ndarray,
    parts: list[Shape],
    volume: OrganVolume,
    expected_gy: ExpectedDose,
) -> np.ndarray:
    """Sample an organ outside the `share` that should be hottest, most densely along its border."""
    order, sizes = volume.hottest_first(doses_gy := expected_gy(volume.points_mm))
    count = int(np.searchsorted(sizes, _EXEMPT * share * volume.volume_mm3))
    if not count:
        return dense_mm
    level = doses_gy[order[count]]
    exempt, rest = np.split(volume.points_mm[order], [count])
    on_surface = np.vstack([dense_mm, *(part.extreme_points(_BORDER_POINTS) for part in parts)])
    cooler = np.vstack([rest[:_BORDER_POINTS], on_surface[expected_gy(on_surface) <= level]])
    cooler = cooler[np.argsort(-expected_gy(cooler), kind="stable")]
    border = _border(exempt, cooler[:_BORDER_POINTS], level, expected_gy)
    far = cooler[spread_index(np.arange(len(cooler)), _BORDER_POINTS)]
    return np.vstack([border[inside_any(parts, border, 0.02)], far])


def _border(
    exempt: np.ndarray, cooler: np.ndarray, level: float, expected_gy: ExpectedDose
) -> np.ndarray:
    """Find where the way from each cooler point to the nearest exempt one crosses the level."""
    hotter = exempt[KDTree(exempt).query(cooler)[1]]
    for _ in range(_BISECTIONS):
        middle = (hotter + cooler) / 2
        is_hot = (expected_gy(middle) > level)[:, None]
        hotter = np.where(is_hot, middle, hotter)
        cooler = np.where(is_hot, cooler, middle)
    return cooler


def organ_points(volumes: Sequence[OrganVolume], anatomy: Anatomy) -> DosePoints:
    """Sample each organ's soft term, which is about its mean dose over the prescription."""
    expected_gy = ExpectedDose(anatomy, None)
    threshold_gy = _FREE * float(np.mean([lesion.prescription_gy for lesion in anatomy.lesions]))
    parts = [DosePoints.of(Term.ORGAN, np.empty((0, 3)), threshold_gy)]
    for number, volume in enumerate(volumes):
        order, sizes = volume.hottest_first(expected_gy(volume.points_mm))
        marks = (np.arange(_WEIGHED_POINTS) + 0.5) / _WEIGHED_POINTS * min(WEIGHED_MM3, sizes[-1])
        chosen = volume.points_mm[order[np.searchsorted(sizes, marks)]]
        parts.append(DosePoints.of(Term.ORGAN + number, chosen, threshold_gy, _FREE))
    return DosePoints.join(parts)
