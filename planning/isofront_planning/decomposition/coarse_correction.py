"""Anticipates how groups answer each other, so that the sweeps do not overshoot in turn.

All groups move at once, and mostly the same way. With one number for each group, its mean dose,
that common move is a small linear system, which is solved outright.
"""

from dataclasses import dataclass

import numpy as np

#: Leaves a group that has no time of its own as it is.
_RIDGE = 0.01
_LEAST_SCALE, _MOST_SCALE = 0.2, 1.5


@dataclass(frozen=True, eq=False)
class CoarseCorrection:
    #: Of each group.
    rows: list[np.ndarray]
    #: [group, row]: the mean dose rate in its targets, as a part of their prescription.
    reach: np.ndarray

    def times(self, t: np.ndarray, assumed: np.ndarray) -> np.ndarray:
        """Each group's `t`, scaled to give the mean dose that it planned beside `assumed`."""
        now = self._doses(t)
        own = np.eye(len(self.rows))
        missing = ((self._doses(assumed) - now) * (1 - own)).sum(axis=2)
        change = np.linalg.solve(now + _RIDGE * own, missing[..., None])[..., 0]
        scaled = t.copy()
        for k, rows in enumerate(self.rows):
            scaled[:, rows] *= np.clip(1 + change[:, [k]], _LEAST_SCALE, _MOST_SCALE)
        return scaled

    def _doses(self, t: np.ndarray) -> np.ndarray:
        """[plan, to group, from group]"""
        return np.dstack([t[:, rows] @ self.reach[:, rows].T for rows in self.rows])
