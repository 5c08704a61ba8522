"""TODO"""

import numpy as np

from isofront_planning.dose.machine import COLLIMATORS_MM, SECTORS


def as_sector_times(times: np.ndarray) -> np.ndarray:
    return np.reshape(times, (-1, SECTORS, len(COLLIMATORS_MM)))


def beam_on_min(times: np.ndarray) -> float:
    """Sectors run at once, so each isocentre takes as long as its busiest sector."""
    return float(as_sector_times(times).sum(axis=2).max(axis=1).sum())


def resized(times_min: np.ndarray, isocentres: int) -> np.ndarray:
    kept = times_min[:isocentres]
    return np.pad(kept, ((0, isocentres - len(kept)), (0, 0), (0, 0)))
