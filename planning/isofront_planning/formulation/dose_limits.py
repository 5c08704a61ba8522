"""Holds the hard limits on dose, with the dense points on which every plan is checked."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isofront_planning.cases import (
    MAXIMA,
    Anatomy,
    Case,
    Organ,
    Summing,
    greatest_dose_gy,
    in_eqd2,
    upper_bounds,
)
from isofront_planning.errors import InputError
from isofront_planning.geometry import Shape

#: An organ's dense points lie this close where it faces a lesion, since the dose is steep there.
_DENSE_MM = 0.04
#: Their spacing doubles at these distances beyond the nearest one, as the dose flattens.
_DOUBLINGS_MM = (1.5, 3, 4.5, 8, 16, 32)
#: A limit with less than this part of it left is used up.
_LEAST_ROOM = 0.01
#: A watched organ needs the dense points for its maximum, so it has a limit that no plan nears.
_UNLIMITED_GY = 1e5


@dataclass(frozen=True, eq=False)
class DoseLimit:
    """A structure with a hard maximum, and the dense points on which that is checked."""

    name: str
    points_mm: np.ndarray
    #: The relative spacing for a sample of the points, smaller where the limit may bind.
    spacing: np.ndarray
    #: The lesion that each point is nearest.
    lesion: np.ndarray
    #: The dose that this treatment may give each point.
    room_gy: np.ndarray
    #: What counts there of the earlier treatments, in plain grays.
    prior_gy: np.ndarray
    is_organ: bool

    @property
    def can_bind(self) -> bool:
        """Whether it is a real limit, and not only the points of a watched organ."""
        return bool((self.room_gy < _UNLIMITED_GY / 2).any())

    def __getitem__(self, points: np.ndarray) -> Self:
        arrays = ("points_mm", "spacing", "lesion", "room_gy", "prior_gy")
        return replace(self, **{name: getattr(self, name)[points] for name in arrays})


def dense_limits(case: Case, anatomy: Anatomy) -> list[DoseLimit]:
    """Build the limits of the organs in the case's order, and then of each limited lesion."""
    rng = np.random.default_rng(0)
    found = [
        _organ_limit(case, organ, parts, anatomy, rng)
        for organ, parts in zip(case.organs, anatomy.organs, strict=True)
    ]
    for k, lesion in enumerate(anatomy.lesions):
        if lesion.max_dose_gy is not None:
            count = int(np.clip(8 * lesion.shape.volume_mm3, 2000, 30_000))
            points = lesion.shape.interior_points(count, rng)
            found.append(
                DoseLimit(
                    case.targets[lesion.target_index].name,
                    points,
                    spacing=np.ones(len(points)),
                    lesion=np.full(len(points), k),
                    room_gy=np.full(len(points), float(lesion.max_dose_gy)),
                    prior_gy=np.zeros(len(points)),
                    is_organ=False,
                )
            )
    return found


def _organ_limit(
    case: Case, organ: Organ, parts: list[Shape], anatomy: Anatomy, rng: np.random.Generator
) -> DoseLimit:
    plain, equieffective = Summing(case.prior), in_eqd2(case, organ.name)
    limit_gy = greatest_dose_gy(case.requirements, organ.name, organ.limit_gy) or _UNLIMITED_GY
    points = np.vstack([_organ_points(part, anatomy, rng) for part in parts])
    for summing in filter(None, (plain, equieffective)) if case.prior else ():
        points = np.vstack([points, *(_hottest(part, summing, rng) for part in parts)])
    room_gy = room_under(repr(organ.name), limit_gy, plain, points)
    left = room_gy / limit_gy
    for goal in upper_bounds(case.requirements, organ.name, MAXIMA):
        if equieffective and goal.criterion.in_eqd2:
            own_gy = room_under(goal.criterion.words, goal.value, equieffective, points)
            room_gy, left = np.minimum(room_gy, own_gy), np.minimum(left, own_gy / own_gy.max())
    nearest, distance = anatomy.nearest_lesion(points)
    spacing = (2 + distance - distance.min()) * left
    return DoseLimit(
        organ.name, points, spacing, nearest, room_gy, plain.earlier_gy(points), is_organ=True
    )


def room_under(what: str, limit_gy: float, summing: Summing, points_mm: np.ndarray) -> np.ndarray:
    """Find the dose that a limit on a sum leaves at some points, or refuse one that is used up."""
    earlier_gy = summing.earlier_gy(points_mm)
    check_room(what, float(earlier_gy.max()), limit_gy)
    return summing.room_gy(limit_gy, earlier_gy)


def check_room(what: str, used_gy: float, limit_gy: float) -> None:
    """Refuse a limit that the earlier dose has used up."""
    if used_gy > (1 - _LEAST_ROOM) * limit_gy:
        raise InputError(
            f"The earlier dose has used up the limit on {what}: it counts for {used_gy:.3g} Gy "
            f"there, and the limit is {limit_gy:g} Gy. Give a limit for all treatments together, "
            "or check the factor or the recovery.",
            "prior",
        )


def _hottest(shape: Shape, summing: Summing, rng: np.random.Generator) -> np.ndarray:
    """Find where the earlier dose is highest in an organ, however far from today's targets."""
    assert summing.prior is not None
    inside = np.vstack([shape.vertices_mm, shape.interior_points(30_000, rng)])
    box = shape.vertices_mm.min(axis=0), shape.vertices_mm.max(axis=0)
    voxels = np.vstack([part.dose.voxels_in(*box) for part in summing.prior.parts])
    points = np.vstack([inside, voxels[shape.contains(voxels)]])
    order = np.argsort(-summing.earlier_gy(points), kind="stable")
    # Every one of the hottest, and ever fewer of the cooler.
    return points[order[np.unique(np.geomspace(1, len(order), 4000).astype(int)) - 1]]


def _organ_points(shape: Shape, anatomy: Anatomy, rng: np.random.Generator) -> np.ndarray:
    """Sample an organ densely: its mesh, its outlines, and some of its interior.

    Away from the targets the dose is lower and flatter, so there only the nearest point in each of
    ever larger cubes is kept.
    """
    points = np.vstack([shape.vertices_mm, shape.outlines_mm])
    _, distance = anatomy.nearest_lesion(points)
    points = points[distance.argsort()]
    beyond = np.sort(distance) - distance.min()
    doublings = np.searchsorted(_DOUBLINGS_MM, beyond)[:, None]
    cubes = np.hstack([doublings, np.floor(points / (_DENSE_MM * 2.0**doublings))])
    _, kept = np.unique(cubes, axis=0, return_index=True)
    return np.vstack([points[kept], shape.interior_points(300, rng)])
