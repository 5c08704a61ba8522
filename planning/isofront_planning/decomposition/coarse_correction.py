"""Corrects the block iteration on a coarse level, so that the groups do not overshoot in turn.

All groups move at once, and mostly the same way. With one number for each group, its mean dose,
that common move is a small linear system, which is solved outright.
"""

from dataclasses import dataclass

import numpy as np

#: This is added to the system's diagonal, so that a group with no time of its own stays as it is.
_RIDGE = 0.01
#: A group keeps at least this part of its time, since a mean dose says little of its shape.
_LEAST_SCALE = 0.2
#: For the same reason, its time grows by no more than this factor.
_MOST_SCALE = 1.5


@dataclass(frozen=True, eq=False)
class CoarseCorrection:
    """The coarse system, with one unknown for each group: the factor on all of its times."""

    #: The rows of each group's sector times.
    rows: list[np.ndarray]
    #: [group, row]: the mean dose rate in its targets, as a part of their prescription.
    reach: np.ndarray

    def times(self, t: np.ndarray, assumed: np.ndarray) -> np.ndarray:
        """Scale each group's times to give the mean dose that it planned beside `assumed`."""
        now = self._doses(t)
        own = np.eye(len(self.rows))
        missing = ((self._doses(assumed) - now) * (1 - own)).sum(axis=2)
        change = np.linalg.solve(now + _RIDGE * own, missing[..., None])[..., 0]
        scaled = t.copy()
        for k, rows in enumerate(self.rows):
            scaled[:, rows] *= np.clip(1 + change[:, [k]], _LEAST_SCALE, _MOST_SCALE)
        return scaled

    def _doses(self, t: np.ndarray) -> np.ndarray:
        """Compute the groups' mean doses as [plan, to group, from group]."""
        return np.dstack([t[:, rows] @ self.reach[:, rows].T for rows in self.rows])
