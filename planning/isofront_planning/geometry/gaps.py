"""Finds where planes are missing between two parts of a structure, and fills them in."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import shapely
from shapely import affinity

from isofront_planning.geometry.stacks import Stack, components, stack_of

#: An end with over this part of its solid's widest area was cut off, and did not taper.
BLUNT = 0.35
#: A gap between tapering ends is filled up to this width. Wider ones part separate things.
_WIDEST_MM = 20.0
#: Blunt ends show that planes are missing, so their gap is filled up to this width.
_WIDEST_BLUNT_MM = 50.0


@dataclass(frozen=True, eq=False)
class Gap:
    """The space between the last plane of one solid and the first of another that continues it."""

    below: Stack
    above: Stack

    @property
    def heights_mm(self) -> tuple[float, float]:
        """The heights of its lower and its upper side."""
        return float(self.below.heights_mm[-1]), float(self.above.heights_mm[0])

    @property
    def width_mm(self) -> float:
        """Its extent along the planes' normal."""
        return self.heights_mm[1] - self.heights_mm[0]

    @property
    def sideways_mm(self) -> float:
        """The distance between its two ends within the plane, or zero if they overlap."""
        return float(self.below.regions[-1].distance(self.above.regions[0]))

    @property
    def is_blunt(self) -> bool:
        """Whether both solids were cut off there, and did not taper."""
        ends = (self.below.regions, -1), (self.above.regions, 0)
        return all(areas[end].area > BLUNT * shapely.area(areas).max() for areas, end in ends)

    def holds(self, points_mm: np.ndarray) -> np.ndarray:
        """Mark the points whose heights lie within it."""
        heights = points_mm @ self.below.frame[2]
        return (heights > self.heights_mm[0]) & (heights < self.heights_mm[1])


def find_gaps(stacks: list[Stack]) -> list[Gap]:
    """Find where one solid goes on from the end of another, at a slant of up to 45°."""
    gaps = []
    for gap in sorted((Gap(*pair) for pair in permutations(stacks, 2)), key=lambda g: g.width_mm):
        if not 0 < gap.width_mm <= _WIDEST_BLUNT_MM or gap.sideways_mm > gap.width_mm:
            continue
        if gap.width_mm <= _WIDEST_MM or gap.is_blunt:
            gaps.append(gap)
    # A gap that is not the narrowest at either of its ends only jumps over a third solid.
    from_below = {gap.below: gap for gap in reversed(gaps)}
    from_above = {gap.above: gap for gap in reversed(gaps)}
    return [gap for gap in gaps if gap in (from_below[gap.below], from_above[gap.above])]


def fill_gaps(stacks: list[Stack], gaps: list[Gap]) -> list[Stack]:
    """Join the solids that a gap parts, and return all from the largest."""
    below = np.array([stacks.index(gap.below) for gap in gaps], int)
    above = np.array([stacks.index(gap.above) for gap in gaps], int)
    solid_of = components(len(stacks), below, above)
    solids = []
    for solid in np.unique(solid_of):
        parts = [stack for stack, its in zip(stacks, solid_of, strict=True) if its == solid]
        solids.append(_joined(parts, [gap for gap in gaps if gap.below in parts]))
    return sorted(solids, key=lambda stack: -stack.volume_mm3)


def _joined(parts: list[Stack], gaps: list[Gap]) -> Stack:
    """Join parts into one solid, drawing each part and gap on every plane that it crosses."""
    if not gaps:
        return parts[0]
    spacing = 2 * min(min(part.caps_mm) for part in parts)
    heights = np.unique(np.concatenate([part.heights_mm for part in parts]))
    for gap in gaps:
        missing = np.linspace(*gap.heights_mm, round(gap.width_mm / spacing) + 1)
        is_new = np.abs(missing[:, None] - heights).min(axis=1) > spacing / 2
        heights = np.append(heights, missing[is_new])
    drawn = []
    for part in parts:
        for height in heights[(heights >= part.heights_mm[0]) & (heights <= part.heights_mm[-1])]:
            drawn.append((height, part.regions[np.abs(part.heights_mm - height).argmin()]))
    for gap in gaps:
        low, high = gap.heights_mm
        for height in heights[(heights > low) & (heights < high)]:
            share = (height - low) / gap.width_mm
            drawn.append((height, _between(gap.below.regions[-1], gap.above.regions[0], share)))
    levels, regions = zip(*drawn, strict=True)
    return stack_of(parts[0].frame, np.array(levels), np.array(regions), spacing)


def _between(first: shapely.Geometry, second: shapely.Geometry, share: float) -> shapely.Geometry:
    """Move and scale both regions to `share` of the way from one to the other, and join them."""
    ends = [first, second]
    centres = shapely.get_coordinates(shapely.centroid(ends))
    sizes = np.sqrt(shapely.area(ends))
    shares = np.array([1 - share, share])
    moved = []
    for end, centre, size in zip(ends, centres, sizes, strict=True):
        scale = shares @ sizes / size
        shift = shares @ centres - scale * centre
        moved.append(affinity.affine_transform(end, [scale, 0, 0, scale, *shift]))
    return shapely.union_all(shapely.make_valid(moved, method="structure", keep_collapsed=False))
