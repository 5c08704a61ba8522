"""How much there is to choose at each lesion, by its size beside the others'."""

import numpy as np

from isofront_planning.cases import Anatomy

#: The thickness of the ring around a lesion, in which dose over the prescription is priced.
RING_MM = 1.5
#: From this radius up, which is that of 1 cc, a lesion is shaped as carefully as if it were alone.
_FULL_CARE_MM = 6.2


def sparing_factors(anatomy: Anatomy) -> np.ndarray:
    """What the tissue around each lesion counts for, from 0 to 1.

    A minute costs the same wherever it is spent, but around a speck it spares far less brain. So
    the factor is the volume of a lesion's ring over that of the largest lesion's, or of 1 cc's.
    """
    radii_mm = np.minimum([lesion.shape.radius_mm for lesion in anatomy.lesions], _FULL_CARE_MM)
    rings = (radii_mm + RING_MM) ** 3 - radii_mm**3
    return rings / rings.max()
