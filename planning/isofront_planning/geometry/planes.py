"""Sorts loose outlines into parallel planes, each with the region that they enclose."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import shapely

from isofront_planning.errors import InputError
from isofront_planning.geometry.contours import Contours

#: Exporters round coordinates, so outlines whose heights differ by less share a plane.
_SAME_PLANE_MM = 0.04
#: An outline that strays further than this from a plane was not drawn on one.
_FLAT_MM = 0.5
#: A smaller piece than this is a rounding error of the outlines' union.
_SMALLEST_ISLAND_MM2 = 1e-6


@dataclass(frozen=True, eq=False)
class Islands:
    """The connected pieces of every plane, from the lowest plane up."""

    #: The two in-plane axes and the normal, as rows.
    frame: np.ndarray
    heights_mm: np.ndarray
    polygons: np.ndarray


def find_islands(contours: Contours) -> Islands:
    """Find the connected pieces of each plane of some contours."""
    frame, heights, rings = _planes(contours)
    regions = np.array([_region(outlines, contours.xor) for outlines in rings], dtype=object)
    polygons, plane = shapely.get_parts(regions, return_index=True)
    kept = shapely.area(polygons) > _SMALLEST_ISLAND_MM2
    return Islands(frame, heights[plane[kept]], polygons[kept])


def filled(region: shapely.Geometry) -> shapely.Geometry:
    """Fill a region's holes."""
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(region))))


def _planes(contours: Contours) -> tuple[np.ndarray, np.ndarray, list[list[np.ndarray]]]:
    """Find the frame, the height of each plane, and its outlines in two dimensions."""
    outlines = [o for o in contours.outlines_mm if len(o) >= 3 and _spans_a_plane(o)]
    if not outlines:
        return np.eye(3), np.empty(0), []
    frame = _frame(outlines)
    local = sorted((outline @ frame.T for outline in outlines), key=lambda o: o[:, 2].mean())
    warp = max(np.ptp(outline[:, 2]) for outline in local)
    if warp > _FLAT_MM:
        raise InputError(
            f"Its contours are not on parallel planes (one strays by {warp:.1f} mm). "
            "Export the structure resampled to one image series."
        )
    levels = np.array([outline[:, 2].mean() for outline in local])
    breaks = np.flatnonzero(np.diff(levels) > max(_SAME_PLANE_MM, warp / 2)) + 1
    groups = np.split(np.arange(len(local)), breaks)
    rings = [[local[i][:, :2] for i in group] for group in groups]
    return frame, np.array([levels[group].mean() for group in groups]), rings


def _spans_a_plane(outline: np.ndarray) -> bool:
    return bool(np.linalg.svd(outline - outline.mean(axis=0), compute_uv=False)[1] > 1e-4)


def _frame(outlines: list[np.ndarray]) -> np.ndarray:
    centred = np.vstack([outline - outline.mean(axis=0) for outline in outlines])
    normal = np.linalg.eigh(centred.T @ centred).eigenvectors[:, 0]
    nearest_axis = np.abs(normal).argmax()
    normal *= np.sign(normal[nearest_axis])
    first = np.cross(np.eye(3)[(nearest_axis + 2) % 3], normal)
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])


def _region(rings: list[np.ndarray], xor: bool) -> shapely.Geometry:
    """Combine one plane's outlines into a region, in which an outline inside another is a hole."""
    polygons = [
        shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)
        for ring in rings
    ]
    if xor:
        return reduce(shapely.symmetric_difference, polygons)
    region = shapely.Polygon()
    seen: list[shapely.Geometry] = []
    for polygon in sorted(polygons, key=lambda polygon: -polygon.area):
        if any(_shared(polygon, other) > 0.999 * other.area for other in seen):
            continue  # Exported twice.
        is_hole = _shared(polygon, region) > 0.98 * polygon.area
        region = region.difference(polygon) if is_hole else region.union(polygon)
        seen.append(polygon)
    return region


def _shared(a: shapely.Geometry, b: shapely.Geometry) -> float:
    return float(a.intersection(b).area) if a.intersects(b) else 0.0
