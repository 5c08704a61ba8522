"""Draws the solids that phantoms are made of: spheres, lumps and a skull."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from isofront_planning.geometry import Contours, volume_cc

#: The half-axes of the head.
SKULL_MM = np.array([76.0, 94.0, 82.0])
#: A solid around the origin, as the distance to its surface along each of some unit vectors.
Radius = Callable[[np.ndarray], np.ndarray]


def spheres(centres_mm: np.ndarray, radii_mm: np.ndarray) -> Contours:
    """Outline some spheres, on axial planes half a millimetre apart."""
    angle = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    circle = np.column_stack([np.cos(angle), np.sin(angle), np.zeros_like(angle)])
    outlines = [
        np.array([x, y, plane]) + np.sqrt(radius**2 - (plane - z) ** 2) * circle
        for (x, y, z), radius in zip(centres_mm, radii_mm, strict=True)
        for plane in np.arange(np.floor(z - radius), z + radius, 0.5)
        if abs(plane - z) < radius - 0.02
    ]
    return Contours(tuple(outlines), plane_spacing_mm=0.5, complete=True)


def skull() -> Contours:
    """Outline an ellipsoid of the size of an adult's head."""
    return Contours(tuple(_slices(lambda u: np.linalg.norm(u / SKULL_MM, axis=-1) ** -1, 4.0)))


def lumpy_radius(roughness: float, rng: np.random.Generator) -> Radius:
    """Draw a stretched and turned unit ball with bulges and dents."""
    stretch = Rotation.random(rng=rng).as_matrix() * np.exp(roughness * np.array([2.0, 0.0, -2.0]))
    waves = rng.normal(0, 2.0, (3, 8))
    phases = rng.uniform(0, 2 * np.pi, 8)

    def radius(u: np.ndarray) -> np.ndarray:
        bulge = roughness * np.cos(u @ waves + phases).sum(axis=-1) / 2
        return np.exp(bulge) / np.linalg.norm(u @ stretch, axis=-1)

    return radius


def lump(volume_mm3: float, roughness: float, rng: np.random.Generator) -> np.ndarray:
    """Draw a lumpy solid of that volume, as outlines [plane, point, xyz]."""
    radius = lumpy_radius(roughness, rng)
    size = np.cbrt(3 * volume_mm3 / (4 * np.pi))
    outlines = _slices(lambda u: size * radius(u), min(1.0, size / 4))
    return outlines * np.cbrt(volume_mm3 / 1000 / volume_cc(Contours(tuple(outlines))))


def _slices(radius: Radius, spacing_mm: float) -> np.ndarray:
    """Outline the solid whose surface is at `radius(direction)`, on axial planes."""
    top, bottom = radius(np.array([[0.0, 0, 1], [0, 0, -1]]))
    z = np.arange(-bottom + spacing_mm / 2, top, spacing_mm)[:, None]
    angle = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    low, high = np.zeros((len(z), len(angle))), np.full((len(z), len(angle)), 4 * (top + bottom))
    for _ in range(24):
        r = (low + high) / 2
        points = np.stack([r * np.cos(angle), r * np.sin(angle), np.broadcast_to(z, r.shape)], -1)
        distance = np.linalg.norm(points, axis=-1)
        inside = distance < radius(points / distance[..., None])
        low, high = np.where(inside, r, low), np.where(inside, high, r)
    return points
