"""Says how much care each lesion needs, by its size beside the others'."""

import numpy as np

#: The thickness of the ring around a lesion, in which dose over the prescription is priced.
RING_MM = 1.5
#: From this radius up, which is that of 1 cc, a lesion is shaped as carefully as if it were alone.
_FULL_CARE_MM = 6.2
#: Among up to this many lesions, the largest gets all the work that it would get alone.
_FEW_LESIONS = 3
#: Among any number it gets at least this part, or a large one could not be shaped at all.
_LEAST_ECONOMY = 0.18


def sparing_factors(radii_mm: np.ndarray) -> np.ndarray:
    """Say what the tissue around each lesion counts for, from 0 to 1.

    A minute costs the same wherever it is spent, but around a speck it spares far less brain. So
    the factor is the volume of a lesion's ring over that of the largest lesion's, or of 1 cc's.
    """
    radii_mm = np.minimum(radii_mm, _FULL_CARE_MM)
    rings = (radii_mm + RING_MM) ** 3 - radii_mm**3
    return rings / rings.max()


def isocentre_factors(radii_mm: np.ndarray) -> np.ndarray:
    """Say what part each lesion gets of the isocentres that it would have alone."""
    return _economy(len(radii_mm)) * sparing_factors(radii_mm)


def point_factors(radii_mm: np.ndarray) -> np.ndarray:
    """Say what part each lesion gets of the dose points that it would have alone."""
    return _economy(len(radii_mm)) * np.sqrt(sparing_factors(radii_mm))


def _economy(lesions: int) -> float:
    """Scale down all lesions' work, since a long session has no time for the finest shaping."""
    return float(np.clip(np.sqrt(_FEW_LESIONS / lesions), _LEAST_ECONOMY, 1))
