"""Recognises a hole or notch that was cut in one solid with the contours of another."""

from dataclasses import replace

import numpy as np
import shapely
from shapely import affinity

from isofront_planning.geometry.stacks import Stack

#: Exporters round coordinates, so the two outlines agree only to this.
_SAME_MM = 0.05
#: A cut follows at least this part of its cutter's outline. Less is a chance touch.
_FOLLOWED = 0.15


def uncut(stack: Stack, cutter: Stack) -> Stack | None:
    """Restore a solid as it was before `cutter` was taken out of it. None if it never was.

    A hole is blended between planes otherwise than its cutter is. Left as a hole, it would
    overlap the cutter in some places and stand back from it in others.
    """
    if not np.allclose(stack.frame, cutter.frame, atol=1e-3):
        return None
    # The frames differ by rounding, which far from the origin would move the outlines apart.
    turn = cutter.frame @ stack.frame.T
    regions = list(stack.regions)
    followed = overlap = 0.0
    for height, drawn in zip(cutter.heights_mm, cutter.regions, strict=True):
        level = (np.append(drawn.centroid.coords[0], height) @ turn)[2]
        plane = np.abs(stack.heights_mm - level).argmin()
        if abs(stack.heights_mm[plane] - level) > _SAME_MM:
            continue
        cut = affinity.affine_transform(drawn, [*turn[:2, :2].T.ravel(), *(height * turn[2, :2])])
        grown = cut.buffer(_SAME_MM, join_style="mitre")
        followed += regions[plane].boundary.intersection(grown).length
        overlap += regions[plane].intersection(cut.buffer(-_SAME_MM)).area
        if grown.intersects(regions[plane]):
            regions[plane] = regions[plane].union(grown)
    is_apart = overlap < 0.002 * shapely.area(cutter.regions).sum()
    if is_apart and followed > _FOLLOWED * shapely.length(cutter.regions).sum():
        return replace(stack, regions=tuple(regions))
    return None
