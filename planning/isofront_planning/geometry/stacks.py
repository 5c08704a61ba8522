"""Joins the islands of a structure's planes into connected solids.

Each solid has a plane spacing of its own, since one structure may hold lesions that were drawn on
different images.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist

from isofront_planning.geometry.contours import Contours
from isofront_planning.geometry.planes import Islands, find_islands

#: A gap of up to this many spacings is one skipped plane; a wider one separates two solids.
_SKIP = 2.5
#: Planning images have slices of up to 5 mm, so one wider gap alone is no spacing.
_THICKEST_SLICE_MM = 5.05
#: Several like gaps show a spacing up to 10 mm, as where every other plane was drawn.
_WIDEST_SPACING_MM = 10.1
#: A single plane with no stated spacing is taken to be this thick, as most images are.
_DEFAULT_SPACING_MM = 1.0
#: Islands that are a spacing apart sideways, but no more than this, still touch.
_SIDEWAYS_MM = 1.5


@dataclass(frozen=True, eq=False)
class Stack:
    """One connected solid. `frame` has the two in-plane axes and the normal as rows."""

    frame: np.ndarray
    heights_mm: np.ndarray
    regions: tuple[shapely.Geometry, ...]
    #: How far the solid reaches below its first plane and above its last.
    caps_mm: tuple[float, float]

    @property
    def volume_mm3(self) -> float:
        """Its volume, with each plane reaching half-way to its neighbours."""
        areas = shapely.area(self.regions)
        return float(np.trapezoid(areas, self.heights_mm) + areas[[0, -1]] @ self.caps_mm)

    @property
    def centroid_mm(self) -> np.ndarray:
        """Its centre of volume, in LPS."""
        heights = self.heights_mm
        ends = heights[[0, -1]] + np.multiply(self.caps_mm, [-1, 1])
        edges = np.concatenate([ends[:1], (heights[:-1] + heights[1:]) / 2, ends[1:]])
        in_plane = shapely.get_coordinates(shapely.centroid(self.regions))
        centres = np.column_stack([in_plane, (edges[:-1] + edges[1:]) / 2])
        slabs = shapely.area(self.regions) * np.diff(edges)
        return slabs @ centres @ self.frame / slabs.sum()

    @cached_property
    def box_mm(self) -> np.ndarray:
        """The low and high corners of a box that holds it, in LPS."""
        low, high = np.split(shapely.total_bounds(self.regions), 2)
        ends = self.heights_mm[[0, -1]] + np.multiply(self.caps_mm, [-1, 1])
        corners = np.array(list(product(*zip(low, high, strict=True), ends))) @ self.frame
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @property
    def diameter_mm(self) -> float:
        """The longest distance between two points of its outlines, as measured on the images."""
        corners, plane = shapely.get_coordinates(
            shapely.convex_hull(self.regions), return_index=True
        )
        points = np.column_stack([corners, self.heights_mm[plane]])
        if len(self.regions) > 1:
            points = points[ConvexHull(points).vertices]
        return float(pdist(points).max())

    @property
    def cavity(self) -> "Stack | None":
        """What its holes enclose, if it has any and they are closed at both of its ends."""
        holes = [_filled(region).difference(region) for region in self.regions]
        is_open = ~shapely.is_empty(holes)
        if not is_open.any() or is_open[0] or is_open[-1]:
            return None
        return Stack(self.frame, self.heights_mm, tuple(holes), self.caps_mm)

    @property
    def skips_a_plane(self) -> bool:
        """Whether one gap between its planes is much wider than another."""
        gaps = np.diff(self.heights_mm)
        return bool(len(gaps) > 1 and gaps.max() > 1.75 * gaps.min())


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Islands that lie above or beside each other, near enough to belong to one solid."""

    lower: np.ndarray
    upper: np.ndarray
    rise_mm: np.ndarray
    sideways_mm: np.ndarray

    def __getitem__(self, kept: np.ndarray) -> "_Pairs":
        return _Pairs(*(values[kept] for values in vars(self).values()))


def _filled(region: shapely.Geometry) -> shapely.Geometry:
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(region))))


def volume_cc(contours: Contours) -> float:
    """Sum the volumes of the solids that some contours describe."""
    return sum(stack.volume_mm3 for stack in stack_up(contours)) / 1000


def plane_spacing_mm(contours: Contours) -> float | None:
    """Find the usual distance between planes, if the outlines show one."""
    islands = find_islands(contours)
    pairs = _near_pairs(islands, _WIDEST_SPACING_MM)
    return _shown_spacing(pairs.rise_mm[_are_successive(islands, pairs)], _THICKEST_SLICE_MM)


def stack_up(contours: Contours) -> list[Stack]:
    """Join outlines into the separate solids that they describe, largest first."""
    islands = find_islands(contours)
    count = len(islands.polygons)
    stated = contours.plane_spacing_mm
    if contours.complete and stated:
        pairs = _near_pairs(islands, 1.5 * stated)
        spacing = np.full(count, stated)
    else:
        pairs = _near_pairs(islands, _SKIP * max(_WIDEST_SPACING_MM, stated or 0))
        is_step = _are_successive(islands, pairs)
        spacing = _spacings(islands, pairs[is_step], stated)
        pairs = pairs[_are_joined(pairs, is_step, spacing)]
    pairs = pairs[pairs.sideways_mm <= np.minimum(spacing[pairs.lower], _SIDEWAYS_MM)]
    solid_of = components(count, pairs.lower, pairs.upper)
    solids = [solid_of == solid for solid in np.unique(solid_of)]
    stacks = [
        stack_of(
            islands.frame, islands.heights_mm[mine], islands.polygons[mine], spacing[mine].min()
        )
        for mine in solids
    ]
    return sorted(stacks, key=lambda stack: -stack.volume_mm3)


def stack_of(
    frame: np.ndarray, heights_mm: np.ndarray, polygons: np.ndarray, spacing_mm: float
) -> Stack:
    """Build one solid from polygons in any order. The spacing serves if too few planes show one."""
    heights = np.unique(heights_mm)
    regions = tuple(shapely.union_all(polygons[heights_mm == height]) for height in heights)
    gaps = np.diff(heights) if len(heights) > 2 else np.array([spacing_mm])
    # The smaller of two gaps, because the outermost may be a skipped plane.
    return Stack(frame, heights, regions, (float(gaps[:2].min() / 2), float(gaps[-2:].min() / 2)))


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label the connected components of `count` things, linked from `first` to `second`."""
    links = coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def _near_pairs(islands: Islands, most_rise_mm: float) -> _Pairs:
    """List the pairs of islands that are near enough to belong to one solid."""
    polygons = islands.polygons
    margin = _SIDEWAYS_MM * np.array([-1, -1, 1, 1])
    boxes = shapely.box(*(shapely.bounds(polygons) + margin).T)
    lower, upper = shapely.STRtree(polygons).query(boxes)
    rise = islands.heights_mm[upper] - islands.heights_mm[lower]
    near = (lower < upper) & (rise <= most_rise_mm)
    lower, upper = lower[near], upper[near]
    pairs = _Pairs(lower, upper, rise[near], shapely.distance(polygons[lower], polygons[upper]))
    return pairs[pairs.sideways_mm <= _SIDEWAYS_MM]


def _are_successive(islands: Islands, pairs: _Pairs) -> np.ndarray:
    """Say whether each island of a pair lies on the other's next plane.

    Sideways distance counts triple, so that a lesion follows its own planes and not those of a
    neighbour that lie between them.
    """
    successive = pairs.rise_mm > 0
    by_distance = np.argsort(np.where(successive, pairs.rise_mm + 3 * pairs.sideways_mm, np.inf))
    for end in (pairs.lower, pairs.upper):
        island, nearest = np.unique(end[by_distance], return_index=True)
        next_rise = np.zeros(len(islands.polygons))
        next_rise[island] = pairs.rise_mm[by_distance[nearest]]
        successive &= pairs.rise_mm == next_rise[end]
    return successive


def _spacings(islands: Islands, steps: _Pairs, stated_mm: float | None) -> np.ndarray:
    """Find each island's spacing from its own column of islands. A lone plane borrows one."""
    count = len(islands.polygons)
    steps = steps[steps.rise_mm <= _WIDEST_SPACING_MM]
    shown = _shown_spacing(steps.rise_mm, _THICKEST_SLICE_MM)
    borrowed = stated_mm or shown
    # One wide gap alone is more likely two thin lesions than a coarse spacing.
    widest_alone = np.inf
    if borrowed:
        widest_alone = max(_SKIP * borrowed, 0 if stated_mm else _THICKEST_SLICE_MM)
    spacing = np.full(count, borrowed or _DEFAULT_SPACING_MM)
    column_of = components(count, steps.lower, steps.upper)
    for column in np.unique(column_of[steps.lower]):
        if own := _shown_spacing(steps.rise_mm[column_of[steps.lower] == column], widest_alone):
            spacing[column_of == column] = own
    return spacing


def _shown_spacing(rises_mm: np.ndarray, widest_alone_mm: float) -> float | None:
    """Take the median rise as the spacing, unless it is a single wide gap."""
    if not len(rises_mm) or (len(rises_mm) == 1 and rises_mm[0] > widest_alone_mm):
        return None
    return float(np.sort(rises_mm)[(len(rises_mm) - 1) // 2])


def _are_joined(pairs: _Pairs, is_step: np.ndarray, spacing_mm: np.ndarray) -> np.ndarray:
    """Say which pairs belong to one solid, given which are steps to the next plane."""
    steps = pairs[is_step]
    below, above = np.zeros((2, len(spacing_mm)))
    below[steps.upper] = above[steps.lower] = steps.rise_mm
    beside = np.maximum(below[pairs.lower], above[pairs.upper])
    # A run of thicker slices continues the solid, however fine the rest is.
    in_a_run = pairs.rise_mm <= np.minimum(_SKIP * beside, _THICKEST_SLICE_MM)
    planes = pairs.rise_mm / np.maximum(spacing_mm[pairs.lower], spacing_mm[pairs.upper])
    # Other than by steps, islands join only if the same evenly spaced planes hold both.
    is_in_step = np.abs(planes - planes.round()) < 0.05
    is_alike = np.isclose(spacing_mm[pairs.lower], spacing_mm[pairs.upper], rtol=0.05)
    is_near = planes <= _SKIP
    return (
        (pairs.rise_mm == 0) | (is_step & (is_near | in_a_run)) | (is_near & is_in_step & is_alike)
    )
