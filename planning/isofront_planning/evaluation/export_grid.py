"""How fine the grid is on which a case's dose is exported. Its nodes are multiples of that."""

import numpy as np

from isofront_planning.cases import Anatomy

#: The finest of these spacings, in mm, that needs no more than its number of voxels.
_MOST_VOXELS = {0.25: 1.2e6, 0.5: 3e7, 1.0: 3e7, 2.0: np.inf}
#: Targets of under this many mm³ in all may have a finer one, or their isodoses would shrink.
_TINY_MM3 = 100
_FINEST = {0.125: 6e6}
#: The isodose at 40 % of the prescription lies about this many fall-off lengths outside a lesion.
_REACH = 0.6
#: The grid reaches this far beyond all that it has to hold.
EXPORT_MARGIN_MM = 2


def export_spacing_mm(anatomy: Anatomy) -> float:
    """It follows from the anatomy alone, so shots can be timed for the grid that they will get."""
    points = [part.vertices_mm for parts in anatomy.organs for part in parts]
    for lesion in anatomy.lesions:
        points.append(lesion.box_mm + _REACH * lesion.fall_off_mm * np.array([[-1], [1]]))
    volume_mm3 = (np.ptp(np.vstack(points), axis=0) + 2 * EXPORT_MARGIN_MM).prod()
    is_tiny = sum(lesion.shape.volume_mm3 for lesion in anatomy.lesions) < _TINY_MM3
    choices = (_FINEST if is_tiny else {}) | _MOST_VOXELS
    return next(mm for mm, most in choices.items() if volume_mm3 / mm**3 <= most)
