"""Finds the head in an outline that may be bone alone, or may hold a couch, a shell or a frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from numpy.typing import ArrayLike

from isofront_planning.errors import InputError
from isofront_planning.geometry.contours import Contours
from isofront_planning.geometry.gaps import BLUNT, fill_gaps, find_gaps
from isofront_planning.geometry.planes import Islands, filled, find_islands
from isofront_planning.geometry.stacks import Stack, stack_of, stack_up

#: Most planes of a head hold a circle of this radius, and those of bone or skin do not.
_SOLID_RADIUS_MM = 15.0
#: Whatever is thinner than twice this, and sticks out of the head, is equipment.
_CORE_RADIUS_MM = 30.0
#: The head reaches this far beyond its rounded core, which keeps its own bumps.
_CORE_MARGIN_MM = 5.0
#: A plane that fills less of its convex hull than this has something attached, or an opening.
_COMPACT = 0.85
#: A hole up to this area is a sinus, and is filled. A larger one lies inside equipment.
_LARGEST_SINUS_MM2 = 1500.0
#: Leaving out less than this part of the head's volume is not worth a warning.
_NOTICEABLE = 0.03
#: Beams cross no tissue further than this above or below their target.
_NEAR_MM = 100.0
#: Only this many of a shell's largest pieces are joined. The rest are splinters.
_MOST_PIECES = 20
_BRIDGED = "has unevenly spaced or missing planes, which were bridged."


@dataclass(frozen=True, eq=False)
class Head:
    """All that attenuates the beams."""

    stack: Stack
    #: The outline was a shell, such as bone, and this is what it encloses.
    is_hollow: bool
    #: What had to be assumed, each as the rest of a sentence that begins with the outline's name.
    notes: list[str]


def find_head(contours: Contours) -> Head | None:
    """Find the head in some contours. None if no contour encloses an area."""
    islands = find_islands(contours)
    if not len(islands.polygons):
        return None
    # Equipment holds smaller circles than a head does, however wide it is.
    radii = _inner_radii_mm(islands.polygons)
    planes = [islands.heights_mm == height for height in np.unique(islands.heights_mm)]
    is_thick = np.median([radii[plane].max() for plane in planes]) >= _SOLID_RADIUS_MM
    hulls = shapely.convex_hull(islands.polygons)
    if is_thick or shapely.area(islands.polygons).sum() > _COMPACT * shapely.area(hulls).sum():
        return _solid_head(islands, int(radii.argmax()), contours.plane_spacing_mm)
    return _enclosed_head(stack_up(contours))


def rank_heads(outlines: Sequence[Contours], around_mm: np.ndarray | None) -> list[int]:
    """Rank outlines as heads: best is one that holds these points, is no shell, and encloses most.

    Only tissue near the points counts, so a body is no better for reaching to the feet. Outlines
    that enclose about the same keep their order.
    """
    kinds, volumes = zip(*(_merit(contours, around_mm) for contours in outlines), strict=True)
    most = max(volume for kind, volume in zip(kinds, volumes, strict=True) if kind == max(kinds))
    return sorted(range(len(kinds)), key=lambda i: (-kinds[i], -min(volumes[i], 0.98 * most)))


def _merit(contours: Contours, around_mm: np.ndarray | None) -> tuple[int, float]:
    """Rate an outline as a head, by its kind and by its volume near the points."""
    try:
        head = find_head(contours)
    except InputError:
        head = None
    if head is None:
        return -1, 0.0
    stack = head.stack
    centre = stack.centroid_mm if around_mm is None else around_mm.mean(axis=0)
    x, y, height = stack.frame @ centre
    rise = np.abs(stack.heights_mm - height)
    holds = rise.min() < _NEAR_MM / 5 and shapely.contains_xy(stack.regions[rise.argmin()], x, y)
    near = shapely.area(stack.regions) * (rise < _NEAR_MM)
    return 2 * holds + (not head.is_hollow), float(np.trapezoid(near, stack.heights_mm))


def _solid_head(islands: Islands, widest: int, stated_spacing_mm: float | None) -> Head:
    """Follow a solid head up and down from its widest island."""
    start = float(islands.heights_mm[widest])
    heights = np.unique(islands.heights_mm)
    regions = {start: _trimmed(islands.polygons[widest], islands.polygons[widest])}
    regions |= _follow(islands, regions[start], heights[heights > start])
    regions |= _follow(islands, regions[start], heights[heights < start][::-1])
    levels = np.array(list(regions))
    spacing = np.ptp(levels) if len(levels) == 2 else stated_spacing_mm or 1.0
    stack = stack_of(islands.frame, levels, np.array(list(regions.values())), spacing)

    notes = [_BRIDGED] if stack.skips_a_plane else []
    drawn = shapely.area(islands.polygons).sum()
    kept = shapely.area(stack.regions).sum()
    if drawn > (1 + _NOTICEABLE) * kept:
        notes.append(
            "holds more than the head, such as a couch, a shell or a frame. That part, and any "
            "air that it encloses, was left out and attenuates nothing."
        )
    return Head(stack, False, notes)


def _follow(
    islands: Islands, start: shapely.Geometry, heights_mm: np.ndarray
) -> dict[float, shapely.Geometry]:
    """Find the head on each of these planes in turn, as what continues it from the one before."""
    regions = {}
    last = start
    has_lapsed = False
    for height in heights_mm:
        polygons = islands.polygons[islands.heights_mm == height]
        shared = shapely.area(shapely.intersection(polygons, last))
        mine = polygons[shared > 0.3 * np.minimum(shapely.area(polygons), last.area)]
        # Once the head has tapered to its end, whatever lies beyond is something else.
        if has_lapsed and last.area < BLUNT * start.area:
            break
        has_lapsed = not len(mine)
        if len(mine):
            last = regions[float(height)] = shapely.union_all([_trimmed(p, last) for p in mine])
    return regions


def _trimmed(polygon: shapely.Polygon, head_nearby: shapely.Geometry) -> shapely.Geometry:
    """Fill a polygon's cavities, and cut off any equipment that touches it."""
    large = [hole for hole in polygon.interiors if shapely.Polygon(hole).area > _LARGEST_SINUS_MM2]
    tissue = shapely.Polygon(polygon.exterior, large)
    if tissue.area > _COMPACT * tissue.convex_hull.area:
        return filled(tissue)
    rough = tissue.simplify(1.0)
    radius = min(_CORE_RADIUS_MM, 0.6 * _inner_radii_mm([rough])[0])
    cores = shapely.get_parts(rough.buffer(-radius))
    core = cores[shapely.area(shapely.intersection(cores, head_nearby)).argmax()]
    pieces = shapely.get_parts(tissue.intersection(core.buffer(radius + _CORE_MARGIN_MM)))
    return filled(pieces[shapely.area(pieces).argmax()])


def _enclosed_head(stacks: list[Stack]) -> Head:
    """Take the head to be all that a shell, such as bone, encloses."""
    closed = [_closed(stack) for stack in stacks[:_MOST_PIECES]]
    solids = [stack for stack, _ in closed]
    stack = fill_gaps(solids, gaps := find_gaps(solids))[0]
    openings = ", with its openings closed" if closed[0][1] else ""
    note = (
        f"is a shell, such as bone. The head was taken as all that it encloses{openings}. "
        "Any scalp outside it attenuates nothing."
    )
    return Head(stack, True, [note, _BRIDGED] if gaps or stack.skips_a_plane else [note])


def _closed(shell: Stack) -> tuple[Stack, bool]:
    """Fill a shell, and say whether it had openings."""
    regions = np.array([filled(region) for region in shell.regions])
    hulls = shapely.convex_hull(regions)
    is_open = shapely.area(regions) < _COMPACT * shapely.area(hulls)
    return replace(shell, regions=tuple(np.where(is_open, hulls, regions))), bool(is_open.any())


def _inner_radii_mm(polygons: ArrayLike) -> np.ndarray:
    return shapely.length(shapely.maximum_inscribed_circle(shapely.simplify(polygons, 0.5), 2.0))
