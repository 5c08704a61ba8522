"""Turns contours into solids: as they were drawn, as stacked on planes, and as planned on."""

from isofront_planning.geometry.algebra import (
    ball,
    contours_of,
    difference,
    intersection,
    on_planes,
    share_inside,
    union,
    with_margin,
)
from isofront_planning.geometry.contours import Contours
from isofront_planning.geometry.cutouts import uncut
from isofront_planning.geometry.gaps import BLUNT, Gap, fill_gaps, find_gaps
from isofront_planning.geometry.head import Head, find_head, rank_heads
from isofront_planning.geometry.shape import Shape, build_shape, inside_any
from isofront_planning.geometry.spreading import (
    even_points,
    farthest_first,
    first_in_each_cube,
    halton,
    kronecker,
    spread_index,
)
from isofront_planning.geometry.stacks import (
    Stack,
    components,
    plane_spacing_mm,
    stack_up,
    volume_cc,
)

__all__ = [
    "BLUNT",
    "Contours",
    "Gap",
    "Head",
    "Shape",
    "Stack",
    "ball",
    "build_shape",
    "components",
    "contours_of",
    "difference",
    "even_points",
    "farthest_first",
    "fill_gaps",
    "find_gaps",
    "find_head",
    "first_in_each_cube",
    "halton",
    "inside_any",
    "intersection",
    "kronecker",
    "on_planes",
    "plane_spacing_mm",
    "rank_heads",
    "share_inside",
    "spread_index",
    "stack_up",
    "uncut",
    "union",
    "volume_cc",
    "with_margin",
]
