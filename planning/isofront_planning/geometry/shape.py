"""Models a solid as a level set, with the surface mesh that follows from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import shapely
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

from isofront_planning.geometry.spreading import even_points, first_in_each_cube
from isofront_planning.geometry.stacks import Stack
from isofront_solver.backends.threads import in_threads

#: A point off the field's grid is taken to be this far outside.
_FAR_MM = 1e3
#: A grid reaches this many voxels past its solid, so that the mesh closes.
_MARGIN_VOXELS = 2
_DIRECTIONS = np.array([step for step in product(range(-2, 3), repeat=3) if any(step)])


@dataclass(frozen=True, eq=False)
class Shape:
    """A solid on a grid. `field` is negative inside, and near the surface is its distance in mm."""

    frame: np.ndarray
    origin_mm: np.ndarray
    voxel_mm: np.ndarray
    field: np.ndarray
    vertices_mm: np.ndarray
    faces: np.ndarray
    volume_mm3: float
    #: Points along the outlines that it was built from.
    outlines_mm: np.ndarray
    #: The middle of each end cap, which the mesh can miss where the solid ends in a point.
    tips_mm: np.ndarray
    #: Solids that have been taken out of the field's inside.
    cavities: tuple["Shape", ...] = ()

    @property
    def radius_mm(self) -> float:
        """The radius of the sphere with the same volume."""
        return float(np.cbrt(3 * self.volume_mm3 / (4 * np.pi)))

    @cached_property
    def area_mm2(self) -> float:
        """The area of its surface."""
        return float(np.linalg.norm(self._face_vectors, axis=1).sum())

    def level(self, points_mm: np.ndarray) -> np.ndarray:
        """Interpolate the field at some points, with the cavities taken out."""
        index = (points_mm @ self.frame.T - self.origin_mm) / self.voxel_mm
        level = map_coordinates(self.field, np.moveaxis(index, -1, 0), order=1, cval=_FAR_MM)
        for cavity in self.cavities:
            level = np.maximum(level, -cavity.level(points_mm))
        return level

    def contains(self, points_mm: np.ndarray) -> np.ndarray:
        """Mark the points that lie inside it."""
        return self.level(points_mm) < 0

    def surface_points(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Spread points evenly by area, and return them with the outward normal at each."""
        vectors = self._face_vectors
        areas = np.linalg.norm(vectors, axis=1)
        marks = (np.arange(count) + rng.random(count)) / count * areas.sum()
        face = np.minimum(np.searchsorted(np.cumsum(areas), marks), len(areas) - 1)
        corners = self.vertices_mm[self.faces[face]]
        points = np.einsum("pc,pcx->px", rng.dirichlet(np.ones(3), count), corners)
        return points, vectors[face] / np.maximum(areas[face, None], 1e-30)

    def interior_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Spread about `count` points evenly by volume."""
        box = self.voxel_mm * (np.array(self.field.shape) - 1)
        draws = min(int(count * box.prod() / self.volume_mm3), 200 * count)
        points = (self.origin_mm + even_points(draws, rng) * box) @ self.frame
        return points[self.contains(points)]

    def extreme_points(self, count: int) -> np.ndarray:
        """Choose about `count` points of the surface: its corners, and a spread over the rest."""
        points = np.vstack([self.vertices_mm, self.outlines_mm, self.tips_mm])
        spread = first_in_each_cube(points, np.sqrt(1.5 * self.area_mm2 / count))
        corners = (_DIRECTIONS @ points.T).argmax(axis=1)
        return points[np.union1d(spread, corners)]

    def without(self, other: "Shape") -> "Shape":
        """Take another solid out of it. Its surface then includes the cavity's wall."""
        outer = self.faces[~other.contains(self.vertices_mm[self.faces].mean(axis=1))]
        wall = other.faces[self.contains(other.vertices_mm[other.faces].mean(axis=1)), ::-1]
        used, faces = np.unique(
            np.vstack([outer, wall + len(self.vertices_mm)]), return_inverse=True
        )
        shared = self.contains(other.interior_points(4000, np.random.default_rng(0))).mean()
        return replace(
            self,
            vertices_mm=np.vstack([self.vertices_mm, other.vertices_mm])[used],
            faces=faces.reshape(-1, 3),
            volume_mm3=self.volume_mm3 - shared * other.volume_mm3,
            outlines_mm=self.outlines_mm[~other.contains(self.outlines_mm)],
            tips_mm=self.tips_mm[~other.contains(self.tips_mm)],
            cavities=(*self.cavities, other),
        )

    @property
    def _face_vectors(self) -> np.ndarray:
        a, b, c = self.vertices_mm[self.faces].transpose(1, 0, 2)
        return np.cross(b - a, c - a) / 2


def build_shape(stack: Stack, resolution: int = 56, coarsest_mm: float = 3.0) -> Shape:
    """Blend the planes' signed distances into a solid that passes through every outline.

    A plain blend loses volume between unlike outlines, so each slice is then grown until its
    area is the blend of theirs. The solid thus keeps the stack's volume.
    """
    heights = stack.heights_mm
    bottom, top = heights[0] - stack.caps_mm[0], heights[-1] + stack.caps_mm[1]
    low, high = np.split(shapely.total_bounds(stack.regions), 2)
    pixel = min(np.sqrt((high - low).prod()) / resolution, coarsest_mm)
    pixel = max(pixel, (high - low).max() / 256, (top - bottom) / 512)
    x, y = (grid_axis(a, b, pixel, a) for a, b in zip(low, high, strict=True))
    # An odd number of slices a gap puts a slice on each plane and the caps between slices.
    gap = 2 * min(stack.caps_mm)
    slice_mm = gap / (2 * np.ceil(max(gap / pixel - 1, 0) / 2) + 1)
    slice_mm = max(slice_mm, (top - bottom) / 512)
    z = grid_axis(bottom, top, slice_mm, heights[0])

    planes = np.stack(
        in_threads(lambda region: signed_distance(region, x, y, pixel), stack.regions)
    )
    position = np.interp(z, heights, np.arange(len(heights)))
    below = position.astype(int)
    share = (position % 1).astype(np.float32)[:, None, None]
    field = (1 - share) * planes[below] + share * planes[np.minimum(below + 1, len(planes) - 1)]
    field -= area_offsets(field, np.interp(z, heights, shapely.area(stack.regions)), pixel)
    field = np.maximum(field, np.maximum(bottom - z, z - top).astype(np.float32)[:, None, None])
    field = np.ascontiguousarray(field.transpose(1, 2, 0))
    # Growing a slice can push it to the field's border, where the mesh would be left open.
    field[[0, -1]] = np.maximum(field[[0, -1]], pixel)
    field[:, [0, -1]] = np.maximum(field[:, [0, -1]], pixel)
    field.flat[field.argmin()] = min(field.min(), -1e-3)

    origin = np.array([x[0], y[0], z[0]])
    voxel = np.array([pixel, pixel, slice_mm])
    vertices, faces, _, _ = marching_cubes(field, 0.0, spacing=tuple(voxel))
    vertices_mm = (vertices + origin) @ stack.frame
    edges = shapely.segmentize(shapely.boundary(stack.regions), pixel)
    in_plane, plane = shapely.get_coordinates(edges, return_index=True)
    outlines_mm = np.column_stack([in_plane, heights[plane]]) @ stack.frame
    middles = shapely.point_on_surface([stack.regions[0], stack.regions[-1]])
    return Shape(
        stack.frame,
        origin,
        voxel,
        field,
        vertices_mm,
        faces,
        volume_mm3=stack.volume_mm3,
        outlines_mm=outlines_mm,
        tips_mm=np.column_stack([shapely.get_coordinates(middles), [bottom, top]]) @ stack.frame,
    )


def inside_any(shapes: list[Shape], points_mm: np.ndarray, margin_mm: float = 0.0) -> np.ndarray:
    """Mark the points that lie inside any of some solids, or within a margin of one."""
    inside = np.zeros(len(points_mm), dtype=bool)
    for shape in shapes:
        inside |= shape.level(points_mm) < margin_mm
    return inside


def grid_axis(low: float, high: float, step: float, through: float) -> np.ndarray:
    """Lay even nodes that pass `through` a value, and reach a little past both ends."""
    first, last = np.floor((low - through) / step), np.ceil((high - through) / step)
    return through + step * np.arange(first - _MARGIN_VOXELS, last + _MARGIN_VOXELS + 1)


def signed_distance(
    region: shapely.Geometry, x: np.ndarray, y: np.ndarray, pixel: float
) -> np.ndarray:
    """Compute the distance of each node of a grid from a region's edge, negative inside."""
    nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    edge = shapely.get_coordinates(shapely.segmentize(region.boundary, pixel / 4))
    distance, _ = KDTree(edge, leafsize=32).query(nodes, eps=0.02)
    inside = shapely.contains_xy(region, nodes[..., 0], nodes[..., 1])
    return np.where(inside, -distance, distance).astype(np.float32)


def area_offsets(field: np.ndarray, areas_mm2: np.ndarray, pixel: float) -> np.ndarray:
    """Find for each slice, by bisection, the level whose inside has the given area."""
    scaled = field / np.float32(pixel)
    low, high = scaled.min(axis=(1, 2)) - 1, scaled.max(axis=(1, 2))
    for _ in range(14):
        middle = (low + high) / 2
        pixels = np.clip(middle[:, None, None] + 0.5 - scaled, 0, 1).sum(axis=(1, 2))
        small = pixels * pixel**2 < areas_mm2
        low, high = np.where(small, middle, low), np.where(small, high, middle)
    return ((low + high) / 2 * np.float32(pixel))[:, None, None]
