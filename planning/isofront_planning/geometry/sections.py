"""Gives a solid's smooth cross-sections at any height, for margins and for joining unlike planes.

Planning ends a solid flat, half a slice past its last outline, and keeps a mask's voxels. A margin
would grow from all those corners, and be several per cent too large. Here a mask's steps are
smoothed, and a solid that narrows towards its end goes on narrowing.
"""

import numpy as np
import shapely
from contourpy import FillType, contour_generator
from scipy.interpolate import Akima1DInterpolator
from scipy.ndimage import gaussian_filter

from isofront_planning.geometry.shape import area_offsets, grid_axis, signed_distance
from isofront_planning.geometry.stacks import Stack
from isofront_solver.backends.threads import in_threads

#: A solid's outlines are traced on a grid with this many pixels across it.
_PIXELS = 80
#: A large solid gets more pixels, until they are this fine.
_FINE_MM = 0.5
#: It gets no more than this many across, which bounds the time for a whole brain.
_MOST_PIXELS = 256
#: Outlines with longer edges than this are meant as they are, and are no steps of voxels.
_WIDEST_VOXEL_MM = 2.0
#: A solid's end is looked for in this many steps over one slice.
_END_STEPS = 50


class Sections:
    """The sections of one solid. Each has the area that the drawn ones lead to expect there."""

    def __init__(self, stack: Stack, is_mask: bool) -> None:
        self._heights_mm = heights = stack.heights_mm
        self._regions = stack.regions
        self._areas_mm2 = areas = shapely.area(stack.regions)
        if len(heights) == 1:
            heights, areas = heights + np.array([-1, 1]), areas.repeat(2)
        self._area_at = Akima1DInterpolator(heights, areas, extrapolate=True)
        #: The heights of its two ends.
        self.bottom_mm = self._end_mm(self._heights_mm[0], -stack.caps_mm[0])
        self.top_mm = self._end_mm(self._heights_mm[-1], stack.caps_mm[1])
        low, high = np.split(shapely.total_bounds(stack.regions), 2)
        width_mm = (high - low).max()
        self._pixel_mm = pixel = max(min(width_mm / _PIXELS, _FINE_MM), width_mm / _MOST_PIXELS)
        self._voxel_mm = _voxel_mm(stack) if is_mask else 0.0
        self._x, self._y = (
            grid_axis(a - 2 * self._voxel_mm, b + 2 * self._voxel_mm, pixel, a)
            for a, b in zip(low, high, strict=True)
        )
        self._distances = np.array(in_threads(self._distance_map, stack.regions))

    @property
    def drawn(self) -> list[tuple[float, shapely.Geometry]]:
        """The region surely inside on each plane: the outline, or the centres of a mask's voxels.

        Smoothing can take a thin spur away, and a margin must still go around it.
        """
        inner = shapely.buffer(self._regions, -0.49 * self._voxel_mm, join_style="mitre")
        return list(zip(self._heights_mm.tolist(), inner, strict=True))

    def at(self, height_mm: float) -> shapely.Geometry:
        """Trace the section at a height. It is empty beyond the solid's ends."""
        if not self.bottom_mm <= height_mm <= self.top_mm:
            return shapely.Polygon()
        place = np.interp(height_mm, self._heights_mm, np.arange(len(self._heights_mm)))
        below, above = int(np.floor(place)), int(np.ceil(place))
        share = np.float32(place - below)
        field = (1 - share) * self._distances[below] + share * self._distances[above]
        area_mm2 = self._area_at(height_mm)
        if below == above:  # Past its last plane, a solid never widens.
            area_mm2 = min(area_mm2, self._areas_mm2[below])
        field -= area_offsets(field[None], np.array([area_mm2]), self._pixel_mm)[0]
        tracer = contour_generator(self._x, self._y, field.T, fill_type=FillType.OuterOffset)
        parts = []
        for points, offsets in zip(*tracer.filled(-np.inf, 0), strict=True):
            shell, *holes = np.split(np.asarray(points), np.asarray(offsets)[1:-1])
            parts.append(shapely.Polygon(shell, holes).simplify(self._pixel_mm / 50).buffer(0))
        return shapely.union_all(parts)

    def _end_mm(self, last_mm: float, cap_mm: float) -> float:
        """Find where the area falls to zero, if that is before the next plane, or else half-way."""
        heights_mm = last_mm + np.linspace(0, 2 * cap_mm, _END_STEPS + 1)
        ended = np.flatnonzero(self._area_at(heights_mm) <= 0)
        return float(heights_mm[ended[0] - 1] if len(ended) else last_mm + cap_mm)

    def _distance_map(self, region: shapely.Geometry) -> np.ndarray:
        distances = signed_distance(region, self._x, self._y, self._pixel_mm)
        return gaussian_filter(distances, self._voxel_mm / self._pixel_mm, mode="nearest")


def _voxel_mm(stack: Stack) -> float:
    """Find the width of a mask's voxels, which is that of its shortest edge."""
    rings = shapely.get_rings(shapely.get_parts(stack.regions))
    edges_mm = [np.linalg.norm(np.diff(ring.coords, axis=0), axis=1).min() for ring in rings]
    return float(min(edges_mm)) if min(edges_mm) <= _WIDEST_VOXEL_MM else 0.0
