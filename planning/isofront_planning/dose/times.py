"""Works with a plan's sector times, which are minutes by isocentre, sector and collimator."""

import numpy as np

from isofront_planning.dose.machine import COLLIMATORS_MM, SECTORS


def as_sector_times(times: np.ndarray) -> np.ndarray:
    """Reshape one plan's flat times to [isocentre, sector, collimator]."""
    return np.reshape(times, (-1, SECTORS, len(COLLIMATORS_MM)))


def beam_on_min(times: np.ndarray) -> float:
    """Sum the isocentres' times. Sectors run at once, so each takes as long as its busiest."""
    return float(as_sector_times(times).sum(axis=2).max(axis=1).sum())


def resized(times_min: np.ndarray, isocentres: int) -> np.ndarray:
    """Cut sector times to that many isocentres, or fill them up with zeros."""
    kept = times_min[:isocentres]
    # Untouched zeros take no memory, and a deliverable front adds thousands of rows to each plan.
    found = np.zeros((isocentres, *kept.shape[1:]), kept.dtype)
    found[: len(kept)] = kept
    return found
