"""Makes new structures from old ones: margins, unions and the like, and balls around a point."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import ArrayLike

from isofront_planning.errors import InputError
from isofront_planning.geometry.contours import Contours
from isofront_planning.geometry.sections import Sections
from isofront_planning.geometry.stacks import Stack, stack_up
from isofront_solver.backends.threads import in_threads

#: A new structure's planes lie this far apart, which follows a margin's curve to 0.01 mm.
_SPACING_MM = 0.25
#: They lie wider apart where a solid would have more than this many, which bounds the time.
_MOST_PLANES = 160
#: They are also wider apart where a margin would span more than this many.
_MOST_IN_A_MARGIN = 10
#: Planes that agree to this part of their spacing are the same.
_SAME_PLANE = 0.02
#: A ball is drawn with this many planes, and four times as many points on each.
_BALL_PLANES = 15
#: Smaller pieces than this are the rounding errors of an operation on outlines.
_SLIVER_MM2 = 1e-4
_Operation = Callable[[shapely.Geometry, shapely.Geometry], shapely.Geometry]
_Planes = Iterable[tuple[float, shapely.Geometry]]


def ball(centre_mm: ArrayLike, radius_mm: float) -> Contours:
    """Outline a ball on axial planes."""
    x, y, z = np.asarray(centre_mm, float)
    heights_mm, spacing_mm = _slabs(-radius_mm, radius_mm, 2 * radius_mm / _BALL_PLANES)
    discs = shapely.buffer(
        shapely.Point(x, y), np.sqrt(radius_mm**2 - heights_mm**2), quad_segs=_BALL_PLANES
    )
    return _as_contours(np.eye(3), zip(z + heights_mm, discs, strict=True), spacing_mm)


def with_margin(contours: Contours, margin_mm: float) -> Contours:
    """Outline all that lies within a distance of a structure. A negative margin shrinks it."""
    if not (margin_mm and (stacks := stack_up(contours))):
        return contours
    solids = [Sections(stack, contours.complete) for stack in stacks]
    step_mm = max(_spacing_for(stacks), abs(margin_mm) / _MOST_IN_A_MARGIN)
    heights_mm, spacing_mm = _slabs(
        min(solid.bottom_mm for solid in solids) - margin_mm,
        max(solid.top_mm for solid in solids) + margin_mm,
        step_mm,
    )
    each = [_offset(solid, margin_mm, heights_mm, step_mm) for solid in solids]
    regions = map(shapely.union_all, zip(*each, strict=True))
    return _as_contours(stacks[0].frame, zip(heights_mm, regions, strict=True), spacing_mm)


def union(first: Contours, second: Contours) -> Contours:
    """Outline all that lies in either structure."""
    return _combined(first, second, shapely.union)


def difference(first: Contours, second: Contours) -> Contours:
    """Outline all that lies in the first structure and not in the second."""
    return _combined(first, second, shapely.difference)


def intersection(first: Contours, second: Contours) -> Contours:
    """Outline all that lies in both structures."""
    return _combined(first, second, shapely.intersection)


def contours_of(stacks: list[Stack]) -> Contours:
    """Outline some solids of one structure on their own planes."""
    planes = [
        pair for stack in stacks for pair in zip(stack.heights_mm, stack.regions, strict=True)
    ]
    spacing_mm = 2 * min(min(stack.caps_mm) for stack in stacks)
    found = _as_contours(stacks[0].frame, planes, spacing_mm)
    return replace(found, complete=_common_spacing_mm(stacks) is not None)


def on_planes(contours: Contours, points_mm: np.ndarray, goes_on: bool) -> Contours | None:
    """Outline a structure on the planes through some points, unless it lies between them all.

    The planes are parallel to its own. If their series `goes_on`, they are only some of it.
    """
    stacks = stack_up(contours)
    heights_mm = np.unique((points_mm @ stacks[0].frame[2]).round(4))
    steps_mm = np.diff(heights_mm)
    if not (steps_mm := steps_mm[steps_mm > _SAME_PLANE]).size:
        return None
    spacing_mm = float(np.median(steps_mm))
    if goes_on:
        ends = np.concatenate([stack.heights_mm for stack in stacks]) - heights_mm[0]
        places = np.arange(ends.min() // spacing_mm, ends.max() // spacing_mm + 2)
        heights_mm = heights_mm[0] + spacing_mm * places
    planes = [(height_mm, _section(stacks, height_mm)) for height_mm in heights_mm]
    found = _as_contours(stacks[0].frame, planes, spacing_mm)
    return found if found.outlines_mm else None


def share_inside(stack: Stack, others: Sequence[Stack]) -> float:
    """Estimate the part of a solid that lies in others, on planes that are parallel to its own."""
    near = [
        _in_frame(other, stack.frame)
        for other in others
        if _are_parallel(other.frame, stack.frame) and _boxes_meet(stack, other)
    ]
    sections = [_section(near, height_mm) for height_mm in stack.heights_mm]
    shared_mm2 = shapely.area(shapely.intersection(stack.regions, sections)).sum()
    return float(shared_mm2 / shapely.area(stack.regions).sum())


def _section(stacks: Sequence[Stack], height_mm: float) -> shapely.Geometry:
    """Join the regions of some solids on the plane of each that is nearest a height."""
    return shapely.union_all(
        [
            stack.regions[np.abs(stack.heights_mm - height_mm).argmin()]
            for stack in stacks
            if -stack.caps_mm[0] <= height_mm - stack.heights_mm[0]
            and height_mm - stack.heights_mm[-1] < stack.caps_mm[1]
        ]
    )


def _boxes_meet(first: Stack, second: Stack) -> bool:
    (low, high), (other_low, other_high) = first.box_mm, second.box_mm
    return bool((low <= other_high).all() and (other_low <= high).all())


def _are_parallel(frame: np.ndarray, other: np.ndarray) -> bool:
    return bool(frame[2] @ other[2] >= 1 - 1e-6)


def _offset(
    solid: Sections, margin_mm: float, heights_mm: np.ndarray, step_mm: float
) -> list[shapely.Geometry]:
    """Add a margin to a solid's sections. Each one nearby reaches as far as a ball on it does."""
    count = int(np.ceil((solid.top_mm - solid.bottom_mm) / step_mm)) + 1
    levels_mm = np.linspace(solid.bottom_mm, solid.top_mm, count)
    samples = list(zip(levels_mm, in_threads(solid.at, levels_mm), strict=True))
    if margin_mm > 0:
        samples += solid.drawn
    levels, sections = map(np.array, zip(*samples, strict=True))

    def section(height_mm: float) -> shapely.Geometry:
        if not solid.bottom_mm - margin_mm < height_mm < solid.top_mm + margin_mm:
            return shapely.Polygon()
        reach_mm2 = margin_mm**2 - (levels - height_mm) ** 2
        reaches_mm = np.sign(margin_mm) * np.sqrt(reach_mm2[reach_mm2 > 0])
        near = [*shapely.buffer(sections[reach_mm2 > 0], reaches_mm)]
        if abs(margin_mm) < 2 * step_mm:  # Too few sections lie within so thin a margin.
            near.append(solid.at(height_mm).buffer(margin_mm))
        joined = shapely.union_all(near) if margin_mm > 0 else shapely.intersection_all(near)
        return joined.simplify(step_mm / 100)

    return in_threads(section, heights_mm)


def _combined(first: Contours, second: Contours, operation: _Operation) -> Contours:
    """Combine two structures exactly on their planes if they share them, and else on finer ones."""
    if not (ours := stack_up(first)):
        raise InputError("Its first structure is empty.")
    frame = ours[0].frame
    theirs = [_in_frame(stack, frame) for stack in stack_up(second)]
    stacks = ours + theirs
    if spacing_mm := _common_spacing_mm(stacks):
        origin_mm = ours[0].heights_mm[0]
        left, right = (_by_plane(each, origin_mm, spacing_mm) for each in (ours, theirs))
        empty = shapely.Polygon()
        planes = [
            (origin_mm + k * spacing_mm, operation(left.get(k, empty), right.get(k, empty)))
            for k in sorted(left | right)
        ]
        return _as_contours(frame, planes, spacing_mm)
    solids = [
        [Sections(s, c.complete) for s in own] for c, own in ((first, ours), (second, theirs))
    ]
    spanned = solids[0] + solids[1] if operation is shapely.union else solids[0]
    heights_mm, spacing_mm = _slabs(
        min(solid.bottom_mm for solid in spanned),
        max(solid.top_mm for solid in spanned),
        _spacing_for(stacks[: len(spanned)]),
    )

    def section(height_mm: float) -> shapely.Geometry:
        return operation(*(shapely.union_all([s.at(height_mm) for s in own]) for own in solids))

    planes = list(zip(heights_mm, in_threads(section, heights_mm), strict=True))
    return _as_contours(frame, planes, spacing_mm)


def _in_frame(stack: Stack, frame: np.ndarray) -> Stack:
    if not _are_parallel(stack.frame, frame):
        raise InputError(
            "Its structures are drawn on planes of different orientations. Export them on one "
            "image series."
        )
    turn = stack.frame @ frame.T
    regions = [
        shapely.transform(region, lambda points, z=z: points @ turn[:2, :2] + z * turn[2, :2])
        for region, z in zip(stack.regions, stack.heights_mm, strict=True)
    ]
    return replace(stack, frame=frame, regions=tuple(regions))


def _common_spacing_mm(stacks: list[Stack]) -> float | None:
    """Find the spacing of the planes that all solids lie on without skipping any, or None."""
    steps_mm = np.concatenate([[*np.diff(s.heights_mm), *2 * np.array(s.caps_mm)] for s in stacks])
    spacing_mm = float(steps_mm.mean())
    places = np.concatenate([s.heights_mm - stacks[0].heights_mm[0] for s in stacks]) / spacing_mm
    strays = np.append(steps_mm / spacing_mm - 1, places - places.round())
    return spacing_mm if np.abs(strays).max() < _SAME_PLANE else None


def _by_plane(
    stacks: list[Stack], origin_mm: float, spacing_mm: float
) -> dict[int, shapely.Geometry]:
    planes: dict[int, shapely.Geometry] = {}
    for stack in stacks:
        for height_mm, region in zip(stack.heights_mm, stack.regions, strict=True):
            k = round((height_mm - origin_mm) / spacing_mm)
            planes[k] = planes[k].union(region) if k in planes else region
    return planes


def _spacing_for(stacks: list[Stack]) -> float:
    return max(_SPACING_MM, *(np.ptp(stack.heights_mm) / _MOST_PLANES for stack in stacks))


def _slabs(bottom_mm: float, top_mm: float, step_mm: float) -> tuple[np.ndarray, float]:
    """Fill a span with equal slabs, so flat ends stay put. Return their middles and thickness."""
    count = max(round((top_mm - bottom_mm) / step_mm), 1)
    spacing_mm = max((top_mm - bottom_mm) / count, 0.01)
    return bottom_mm + spacing_mm * (np.arange(count) + 0.5), spacing_mm


def _as_contours(frame: np.ndarray, planes: _Planes, spacing_mm: float) -> Contours:
    outlines = []
    for height_mm, region in planes:
        parts = shapely.get_parts(region)
        for ring in shapely.get_rings(parts[shapely.area(parts) > _SLIVER_MM2]):
            points = shapely.get_coordinates(ring)[:-1]
            outlines.append(np.column_stack([points, np.full(len(points), height_mm)]) @ frame)
    return Contours(tuple(outlines), float(spacing_mm), complete=True, xor=True)
