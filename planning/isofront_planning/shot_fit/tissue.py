"""Samples the points on which shots are optimised: few, and densest at each lesion's surface."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.cases import Anatomy, Lesion
from isofront_planning.formulation import point_factors
from isofront_planning.geometry import even_points, farthest_first, spread_index
from isofront_planning.patient import PatientModel
from isofront_solver import in_threads

#: The layers around a surface end at these depths, in fall-off lengths. Negative is inside.
_DEPTHS = np.array([-np.inf, -0.09, 0.11, 0.3, 0.85, 2.2])
#: Each layer's part of the points. Most lie where the prescription isodose does.
_SHARES = np.array([0.17, 0.47, 0.13, 0.17, 0.06])
#: Among several lesions, a small one may get a wide shot to save time, so the layers reach further.
_WIDER_DEPTHS = np.array([-np.inf, -0.09, 0.11, 0.3, 0.85, 1.7, 3.0])
#: Each of those wider layers has this part of the points.
_WIDER_SHARES = np.array([0.15, 0.43, 0.11, 0.15, 0.11, 0.05])
#: Around a lesion of this radius, the usual layers already reach past a 16 mm shot's isodoses.
_SMALL_MM = 5.0
#: A lesion has at least this many coarse points, so that one is a small part of its coverage.
_LEAST_POINTS = 2500
#: It has this many more for each mm² of its surface, which is where they are needed.
_POINTS_PER_MM2 = 3.0
#: A small lesion beside larger ones has fewer, down to this part.
_LEAST_PART = 0.25
#: It has at most this many. More would slow a large tumour's search more than they steady it.
_MOST_POINTS = 12_000
#: This many draws are enough to tell what part of its box a layer fills.
_PILOT_DRAWS = 1500
#: A layer that fills less of its box than this gets fewer points than its share.
_LEAST_FILL = 0.02
#: The surface is known by this many points, which puts a depth right to a few tenths of a mm.
_SURFACE_POINTS = 6000
#: A lesion's least dose, and an organ's greatest, is explored at this many points of its surface.
_EXTREME_POINTS = 350


@dataclass(frozen=True, eq=False)
class Tissue:
    """Points in and around the lesions, each standing for a volume; and on the organs.

    The points of no volume lie on the lesions' surfaces, where their least doses are.
    """

    points_mm: np.ndarray
    volume_mm3: np.ndarray
    #: The lesion that holds each point or, failing that, is nearest.
    lesion: np.ndarray
    #: Whether that lesion holds the point.
    inside: np.ndarray
    #: The point's distance from that lesion's surface, in the lesion's fall-off lengths.
    distance: np.ndarray
    #: Its place in an even sequence. Those under any number are an even sample, and those under 1
    #: are the coarse points, on which shots are explored.
    rank: np.ndarray
    #: For each organ: the points among which its maximum is looked for.
    organ_surfaces_mm: list[np.ndarray]


def sample_tissue(patient: PatientModel, fineness: float) -> Tissue:
    """Sample `fineness` times as many points as the coarse ones, from the geometry alone."""
    anatomy = patient.anatomy
    _ = anatomy.nearest_lesion(np.zeros((1, 3)))  # Builds its tree before the threads need it.
    parts = np.maximum(point_factors(anatomy.radii_mm), _LEAST_PART)
    each = in_threads(lambda k: _around(anatomy, k, fineness, parts[k]), range(len(parts)))
    for k, (lesion, part) in enumerate(zip(anatomy.lesions, parts, strict=True)):
        each.append(
            _on_a_surface(k, lesion.shape.extreme_points(round(part * _EXTREME_POINTS)), rank=0)
        )
    return _joined(patient, each)


def tissue_of_cells(patient: PatientModel) -> Tissue:
    """Take the cells on which a dose is measured as tissue, so that a fit sees them too."""
    cells, anatomy = patient.cells, patient.anatomy
    distance_mm = cells.distance_mm.copy()
    distance_mm[cells.inside] = anatomy.nearest_lesion(cells.centres_mm[cells.inside])[1]
    fall_off_mm = np.array([lesion.fall_off_mm for lesion in anatomy.lesions])
    distance = distance_mm / fall_off_mm[cells.lesion]
    rank = np.zeros(len(distance))
    columns = cells.centres_mm, cells.volume_mm3, cells.lesion, cells.inside, distance, rank
    return _joined(patient, [columns])


def _joined(patient: PatientModel, parts: list[tuple[np.ndarray, ...]]) -> Tissue:
    """Join some columns of `Tissue`, and add the points on the lesions' and organs' surfaces."""
    surfaces = (_on_a_surface(k, own, rank=1) for k, own in enumerate(patient.lesion_surfaces_mm))
    points_mm, volume, lesion, inside, distance, rank = map(
        np.concatenate, zip(*parts, *surfaces, strict=True)
    )
    organs_mm = []
    for dense in patient.limits[: len(patient.organ_volumes)]:
        dense = dense[spread_index(np.arange(len(dense.points_mm)), 10 * _EXTREME_POINTS)]
        organs_mm.append(
            dense.points_mm[farthest_first(dense.points_mm, _EXTREME_POINTS, dense.spacing)]
        )
    return Tissue(points_mm, volume, lesion, inside, distance, rank, organs_mm)


def _on_a_surface(lesion: int, points_mm: np.ndarray, rank: float) -> tuple[np.ndarray, ...]:
    return points_mm, *(np.full(len(points_mm), each) for each in (0.0, lesion, False, 0.0, rank))


def _around(anatomy: Anatomy, index: int, fineness: float, part: float) -> tuple[np.ndarray, ...]:
    """Sample one lesion's columns of `Tissue`, with a `part` of the points that it has alone."""
    lesion = anatomy.lesions[index]
    rng = np.random.default_rng(0)
    surface_mm, _ = lesion.shape.surface_points(round(part * _SURFACE_POINTS), rng)
    draw = partial(_layer, lesion, KDTree(surface_mm, 32, compact_nodes=False), fineness, rng)
    count = part * min(_LEAST_POINTS + _POINTS_PER_MM2 * lesion.shape.area_mm2, _MOST_POINTS)
    is_alone, is_small = len(anatomy.lesions) == 1, lesion.shape.radius_mm < _SMALL_MM
    depths, shares = (
        (_WIDER_DEPTHS, _WIDER_SHARES) if is_small and not is_alone else (_DEPTHS, _SHARES)
    )
    layers = []
    for (near, far), share in zip(pairwise(depths), shares, strict=True):
        fill = max(len(draw(_PILOT_DRAWS, near, far)[0]) / _PILOT_DRAWS, _LEAST_FILL)
        layers.append(draw(round(fineness * share * count / fill), near, far))
    points, volumes, distances, ranks = map(np.concatenate, zip(*layers, strict=True))
    holder = anatomy.lesion_at(points)
    own = np.arange(len(points)) if is_alone else np.flatnonzero(anatomy.owners(points) == index)
    # Neighbours in memory then read neighbouring parts of a shot's table.
    own = own[np.lexsort(np.floor(points[own].T[::-1]))]
    lesions = np.full(len(own), index)
    return points[own], volumes[own], lesions, holder[own] >= 0, distances[own], ranks[own]


def _layer(
    lesion: Lesion,
    surface: KDTree,
    fineness: float,
    rng: np.random.Generator,
    draws: int,
    near: float,
    far: float,
) -> tuple[np.ndarray, ...]:
    """Draw points in a box, and keep those between two depths, with volume, distance and rank."""
    low, high = lesion.shape.vertices_mm.min(axis=0), lesion.shape.vertices_mm.max(axis=0)
    reach_mm = max(far, 0) * lesion.fall_off_mm
    box = high - low + 2 * reach_mm
    points = low - reach_mm + even_points(draws, rng) * box
    is_inside = lesion.shape.contains(points)
    # Finding the nearest point of the surface is far quicker within a bound.
    depth = np.full(len(points), np.inf)
    for side, most in ((is_inside, -near), (~is_inside, far)):
        if most > 0:
            bound_mm = most * lesion.fall_off_mm
            depth[side] = surface.query(points[side], eps=0.1, distance_upper_bound=bound_mm)[0]
    depth *= np.where(is_inside, -1, 1) / lesion.fall_off_mm
    kept = (near <= depth) & (depth < far) & np.isfinite(depth)
    rank = np.flatnonzero(kept) * fineness / draws
    return points[kept], np.full(kept.sum(), box.prod() / draws), np.abs(depth[kept]), rank
