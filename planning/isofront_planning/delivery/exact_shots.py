"""Lists the shots that reproduce sector times exactly, of which there are usually hundreds."""

import numpy as np

from isofront_planning.dose import COLLIMATORS_MM, Shot

#: A blocked sector has this in place of a collimator's size.
BLOCKED = 0
_WIDEST_FIRST = np.array([*COLLIMATORS_MM[::-1], BLOCKED])


def exact_shots(times_min: np.ndarray) -> list[Shot]:
    """Start all sectors together, from wide to narrow, and end a shot whenever one changes."""
    shots = []
    for isocentre, times in enumerate(times_min):
        ends = 60 * np.cumsum(times[:, ::-1], axis=1)
        changes = np.unique(np.append(ends, 0))
        for start, seconds in zip(changes, np.diff(changes), strict=False):
            collimators = _WIDEST_FIRST[(ends <= start).sum(axis=1)]
            shots.append(Shot(isocentre, tuple(collimators.tolist()), float(seconds)))
    return shots
