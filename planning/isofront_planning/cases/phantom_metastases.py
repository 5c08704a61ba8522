"""Draws seeded synthetic metastases: spheres, or lumpy masks of the sizes that clinics see."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from isofront_planning.cases.phantom_shapes import SKULL_MM, lumpy_radius, spheres
from isofront_planning.geometry import Contours

#: Spheres range from a speck to a lesion of 4 cc.
_SPHERE_RADII_MM = 1.5, 10.0
#: Lesions that are not placed beside each other on purpose are at least this far apart.
_GAP_MM = 3.0
#: Every lesion lies at least this far under the scalp.
_DEPTH_MM = 8.0
#: Quantiles of volume. The inner six are published, and the ends are 2 mm³ and a ball of 3 cm.
_QUANTILES = (0, 0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 1)
#: The volumes at those quantiles of 244 treated metastases (Brain-TR-GammaKnife).
_TREATED_MM3 = (2, 21, 47, 136, 535, 5600, 9400, 14000)
#: The same for 10,119 that were drawn on scans, treated or not (BraTS-METS 2025).
_DRAWN_MM3 = (2, 3, 13, 40, 171, 890, 2700, 14000)
#: Lesions past this many have the second set of sizes. A hundred of the first would be 130 cc.
_MOST_TREATED = 20
#: The range of volume of three specks: two that touch, and one beside the largest lesion.
_SPECKS_MM3 = (4.0, 20.0)
#: This gap between voxels' centres leaves one or two voxels between the two specks.
_TOUCHING_MM = 2.0
#: The third speck lies this far from its lesion, inside that one's fall-off.
_BESIDE_MM = 2.8
#: This gives about the published median sphericity of 0.85.
_ROUGHNESS = 0.11
#: The masks have the voxels of a usual planning MR.
_VOXEL_MM = np.array([0.5, 0.5, 1.0])


def round_metastases(count: int, rng: np.random.Generator) -> Contours:
    """Draw spheres. Every count has the same spread of sizes, most of them small."""
    smallest, largest = _SPHERE_RADII_MM
    radii = smallest * (largest / smallest) ** (((np.arange(count)[::-1] + 0.5) / count) ** 1.35)
    centres = np.empty((0, 3))
    for radius in radii:
        centres = np.vstack([centres, _free_centre(radius, centres, radii, rng)])
    return spheres(centres, radii)


def lumpy_metastases(count: int, rng: np.random.Generator) -> Contours:
    """Draw masks of real sizes, with two specks that touch and one beside the largest lesion."""
    treated = min(count, _MOST_TREATED)
    sizes_mm3 = [*_sizes(_TREATED_MM3, treated, rng), *_sizes(_DRAWN_MM3, count - treated, rng)]
    sizes_mm3 = [*sorted(sizes_mm3, reverse=True)[:-3], *rng.uniform(*_SPECKS_MM3, 3)]
    *apart, touching, beside = (_voxels(size_mm3, rng) for size_mm3 in sizes_mm3)
    # The reach leaves room for the speck that may join a lesion.
    reaches_mm = np.array([np.linalg.norm(each, axis=1).max() for each in apart])
    reaches_mm[[0, -1]] += 2 * _BESIDE_MM
    centres = np.empty((0, 3))
    for reach_mm in reaches_mm:
        centres = np.vstack([centres, _free_centre(reach_mm, centres, reaches_mm, rng)])
    lesions = [each + _on_the_grid(centre) for each, centre in zip(apart, centres, strict=True)]
    lesions += [
        _next_to(lesions[-1], touching, _TOUCHING_MM, rng),
        _next_to(lesions[0], beside, _BESIDE_MM, rng),
    ]
    outlines = [outline for each in lesions for outline in _traced(each).outlines_mm]
    return Contours(tuple(outlines), _VOXEL_MM[2], complete=True, xor=True)


def _sizes(table_mm3: tuple[int, ...], count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw one volume from each of `count` equally likely ranges."""
    quantiles = (np.arange(count) + rng.random(count)) / count
    return np.exp(np.interp(quantiles, _QUANTILES, np.log(table_mm3)))


def _free_centre(
    radius_mm: float, taken_mm: np.ndarray, radii_mm: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw a centre for a ball in the head, clear of the balls that are placed so far."""
    while True:
        spot = rng.uniform(-1, 1, 3)
        centre = spot * (SKULL_MM - radius_mm - _DEPTH_MM)
        gaps = np.linalg.norm(taken_mm - centre, axis=1) - radii_mm[: len(taken_mm)] - radius_mm
        if np.linalg.norm(spot) < 1 and (gaps > _GAP_MM).all():
            return centre


def _voxels(volume_mm3: float, rng: np.random.Generator) -> np.ndarray:
    """Draw one lump around the origin, as the centres of its voxels."""
    reach = np.ceil((1 + 1.25 * np.cbrt(volume_mm3)) / _VOXEL_MM).astype(int)
    grid = np.mgrid[tuple(slice(-n, n + 1) for n in reach)]
    centres_mm = np.moveaxis(grid, 0, -1) * _VOXEL_MM
    offsets = centres_mm - rng.uniform(-0.4, 0.4, 3) * _VOXEL_MM
    distance = np.linalg.norm(offsets, axis=-1)
    level = distance / lumpy_radius(_ROUGHNESS, rng)(offsets / distance[..., None])
    inside = level < np.sort(level, axis=None)[round(volume_mm3 / _VOXEL_MM.prod())]
    parts = ndimage.label(inside)[0]
    return centres_mm[parts == np.bincount(parts[inside]).argmax()]


def _next_to(
    lesion_mm: np.ndarray, speck_mm: np.ndarray, gap_mm: float, rng: np.random.Generator
) -> np.ndarray:
    """Move a speck's voxels out from a lesion's centre until they are clear by that gap."""
    direction = rng.normal(size=3)
    step_mm = _VOXEL_MM.min() * direction / np.linalg.norm(direction)
    tree, centre_mm = KDTree(lesion_mm), lesion_mm.mean(axis=0)
    while tree.query(speck_mm + _on_the_grid(centre_mm))[0].min() < gap_mm:
        centre_mm = centre_mm + step_mm
    return speck_mm + _on_the_grid(centre_mm)


def _on_the_grid(point_mm: np.ndarray) -> np.ndarray:
    return np.round(point_mm / _VOXEL_MM) * _VOXEL_MM


def _traced(centres_mm: np.ndarray) -> Contours:
    """Outline some voxels, as a reader of masks does."""
    affine = np.diag([*_VOXEL_MM, 1])
    affine[:3, 3] = centres_mm.min(axis=0)
    index = np.round((centres_mm - affine[:3, 3]) / _VOXEL_MM).astype(int)
    mask = np.zeros(index.max(axis=0) + 1, bool)
    mask[tuple(index.T)] = True
    return Contours.from_mask(mask, affine)
