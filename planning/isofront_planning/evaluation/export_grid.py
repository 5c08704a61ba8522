"""Decides how fine the grid is on which a case's dose is exported."""

import numpy as np

from isofront_planning.cases import Anatomy
from isofront_planning.geometry import inside_any

#: The grid takes the finest of these spacings, in mm, that needs at most its number of voxels.
_MOST_VOXELS = {0.25: 1.2e6, 0.5: 3e7, 1.0: 3e7, 2.0: np.inf}
#: Targets of under this many mm³ in all need a finer grid, or their isodoses would shrink.
_TINY_MM3 = 100
#: The further spacing that such targets may have, with its most voxels.
_MOST_VOXELS_IF_TINY = {0.125: 6e6}
#: A lesion of under this many mm³ gets 4 mm shots, whose edge a 0.5 mm grid blurs by up to 4 %.
_STEEP_MM3 = 500
#: That blur matters to an organ within this many mm of the lesion.
_STEEP_REACH_MM = 2
#: A case with such an organ may have more voxels, so that it keeps the 0.25 mm grid.
_MOST_VOXELS_IF_STEEP = {0.25: 1.2e7}
#: The isodose at 40 % of the prescription lies about this many fall-off lengths outside a lesion.
_REACH = 0.6
#: The grid reaches this far beyond all that it has to hold.
EXPORT_MARGIN_MM = 2


def export_spacing_mm(anatomy: Anatomy) -> float:
    """Choose the voxels' edge from the anatomy alone, so that shots can be timed for it."""
    organs = anatomy.organ_parts
    points = [part.vertices_mm for part in organs]
    for lesion in anatomy.lesions:
        points.append(lesion.box_mm + _REACH * lesion.fall_off_mm * np.array([[-1], [1]]))
    volume_mm3 = (np.ptp(np.vstack(points), axis=0) + 2 * EXPORT_MARGIN_MM).prod()
    shapes = [lesion.shape for lesion in anatomy.lesions]
    most_voxels = dict(_MOST_VOXELS)
    if sum(shape.volume_mm3 for shape in shapes) < _TINY_MM3:
        most_voxels |= _MOST_VOXELS_IF_TINY
    small = [shape for shape in shapes if shape.volume_mm3 < _STEEP_MM3]
    if any(inside_any(organs, shape.vertices_mm, _STEEP_REACH_MM).any() for shape in small):
        most_voxels |= _MOST_VOXELS_IF_STEEP
    return min(mm for mm, most in most_voxels.items() if volume_mm3 / mm**3 <= most)
