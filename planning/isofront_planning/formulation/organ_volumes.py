"""Samples points that stand for an organ's volume, most finely where its dose will be highest."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.cases import Anatomy, Prior, Summing
from isofront_planning.formulation.points import Average
from isofront_planning.geometry import Shape, even_points, inside_any

#: This many even points give an organ's mean, and its histogram in steps of 1 %.
_EVEN_POINTS = 2500
#: A large organ's hottest volumes of these sizes are sampled more finely, for a small Dx.
_ZONES_MM3 = (120, 900, 6000)
#: Each zone gets this many points, which puts some hundreds in the hottest 0.035 cc.
_POINTS_A_ZONE = 1200
#: A pilot sample of this many points finds the box of each zone.
_PILOT_POINTS = 30_000
#: A thin zone fills little of its box, so its draws are capped to bound the time.
_MOST_DRAWS = 60_000
#: The distance to a lesion is measured to this many points, about 0.2 mm apart.
_POINTS_ON_A_LESION = 20_000


class ExpectedDose:
    """The dose to expect from geometry alone. It only has to rank an organ's points."""

    def __init__(self, anatomy: Anatomy, prior: Prior | None) -> None:
        self._anatomy = anatomy
        #: Gives the earlier dose that counts at some points, or zeros.
        self.prior_gy: Callable[[np.ndarray], np.ndarray] = Summing(prior).earlier_gy

    def under(self, summing: Summing, limit_gy: float) -> Self:
        """Count as the earlier dose the room that it takes from today's, under a limit on a sum."""
        ranking = copy(self)
        ranking.prior_gy = partial(_room_taken_gy, summing, limit_gy)
        return ranking

    def __call__(self, points_mm: np.ndarray) -> np.ndarray:
        tree, prescriptions_gy, fall_off_mm = self._surfaces
        distance, index = tree.query(points_mm, eps=0.02)
        is_inside = self._anatomy.lesion_at(points_mm) >= 0
        fall = (1 + distance / fall_off_mm[index]) ** np.where(is_inside, 2, -2)
        return prescriptions_gy[index] * fall + self.prior_gy(points_mm)

    @cached_property
    def _surfaces(self) -> tuple[KDTree, np.ndarray, np.ndarray]:
        lesions = self._anatomy.lesions
        count = round(_POINTS_ON_A_LESION / np.sqrt(len(lesions)))
        rng = np.random.default_rng(0)
        points = np.vstack([lesion.shape.surface_points(count, rng)[0] for lesion in lesions])
        values = np.array([(each.prescription_gy, each.fall_off_mm) for each in lesions], float)
        tree = KDTree(points, 32, compact_nodes=False, balanced_tree=False)
        prescriptions_gy, fall_off_mm = values.repeat(count, axis=0).T
        return tree, prescriptions_gy, fall_off_mm


@dataclass(frozen=True, eq=False)
class OrganVolume(Average):
    """An organ's points, each with its share of the whole volume."""

    volume_mm3: float

    def hottest_first(self, expected_gy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Order the points from the hottest, and sum the volume up to and with each."""
        order = np.argsort(-expected_gy, kind="stable")
        return order, self.volume_mm3 * np.cumsum(self.shares[order])


def _room_taken_gy(summing: Summing, limit_gy: float, points_mm: np.ndarray) -> np.ndarray:
    whole_gy = summing.room_gy(limit_gy, np.zeros(1))
    return whole_gy - summing.room_gy(limit_gy, summing.earlier_gy(points_mm))


def even_volume(parts: list[Shape], rng: np.random.Generator) -> OrganVolume:
    """Sample an organ evenly."""
    points = _fill(parts, _EVEN_POINTS, rng)
    volume_mm3 = float(sum(part.volume_mm3 for part in parts))
    return OrganVolume(points, np.full(len(points), 1 / len(points)), volume_mm3)


def graded_volume(even: OrganVolume, parts: list[Shape], expected_gy: ExpectedDose) -> OrganVolume:
    """Sample the hottest zones of a large organ more finely than `even` does.

    In a brainstem, 0.035 cc holds three even points. This gives it some hundreds.
    """
    zones = [mm3 for mm3 in _ZONES_MM3 if 4 * mm3 < even.volume_mm3]
    if not zones:
        return even
    rng = np.random.default_rng(1)
    pilot_mm = _fill(parts, _PILOT_POINTS, rng)
    pilot_gy = expected_gy(pilot_mm)
    levels = np.quantile(pilot_gy, 1 - np.array(zones) / even.volume_mm3)
    margin_mm = 2 * np.cbrt(even.volume_mm3 / len(pilot_mm))
    points = []
    volumes = []
    for zone_mm3, top, bottom in zip(zones, [np.inf, *levels], levels, strict=False):
        seen = pilot_mm[pilot_gy >= bottom]
        low = seen.min(axis=0) - margin_mm
        box = seen.max(axis=0) + margin_mm - low
        draws = min(round(_POINTS_A_ZONE * box.prod() / zone_mm3), _MOST_DRAWS)
        drawn = low + even_points(draws, rng) * box
        drawn = drawn[inside_any(parts, drawn)]
        expected = expected_gy(drawn)
        points.append(drawn[(expected >= bottom) & (expected < top)])
        volumes.append(np.full(len(points[-1]), box.prod() / draws))
    points.append(even.points_mm[expected_gy(even.points_mm) < levels[-1]])
    rest_mm3 = max(even.volume_mm3 - sum(each.sum() for each in volumes), 0)
    volumes.append(np.full(len(points[-1]), rest_mm3 / max(len(points[-1]), 1)))
    sizes = np.concatenate(volumes)
    return OrganVolume(np.vstack(points), sizes / sizes.sum(), even.volume_mm3)


def _fill(parts: list[Shape], count: int, rng: np.random.Generator) -> np.ndarray:
    density = count / sum(part.volume_mm3 for part in parts)
    points = np.vstack([p.interior_points(round(density * p.volume_mm3), rng) for p in parts])
    return points if len(points) else parts[0].vertices_mm
