"""Navigates a deliverable front. Shots cannot be blended, so a slider picks one of its members."""

from collections.abc import Sequence

import numpy as np

from isofront_planning.cases import Criterion, Quantity
from isofront_planning.metrics import Metrics, Tally, value_of
from isofront_planning.navigation.criteria import scales_of
from isofront_planning.navigation.sliders import Clamps
from isofront_planning.results import Plan

#: Missing the slider's value counts this many times as much as a loss in any other criterion.
_MOVED_WEIGHT = 8.0


class ShotSliders:
    """Has a slider for each of some criteria that all members have, and for the number of shots."""

    def __init__(self, members: Sequence[Plan], criteria: Sequence[Criterion]) -> None:
        self._members = members
        self.criteria = [
            *(c for c in criteria if all(value_of(c, m.metrics) is not None for m in members)),
            Criterion(Quantity.SHOTS),
        ]
        #: [member, criterion]
        self._values = np.array([self.values(m.metrics, len(m.shots)) for m in members])
        self.spans = np.column_stack([self._values.min(axis=0), self._values.max(axis=0)])
        self._scales = scales_of(self.criteria, self.spans)

    def values(self, metrics: Metrics, shots: int) -> np.ndarray:
        """Read each slider's criterion. Sector times, which have no shots, have NaN for those."""
        counted = Tally(shots or np.nan, np.nan)
        return np.array([value_of(each, metrics, tally=counted) for each in self.criteria], float)

    def reach(self, clamps: Clamps, now: np.ndarray) -> np.ndarray:
        """Give each criterion's range over `now` and the members that keep the clamps."""
        values = np.vstack([self._values[self._keep(clamps)], now])
        values = np.where(np.isnan(values), self.spans[:, 0], values)
        return np.column_stack([values.min(axis=0), values.max(axis=0)])

    def nearest(self, before: np.ndarray, slider: int, value: float, clamps: Clamps) -> Plan | None:
        """Find the member near a slider's value that gives up least, if any keeps the clamps."""
        if not (kept := np.flatnonzero(self._keep(clamps))).size:
            return None
        losses = np.nan_to_num((self._values[kept] - before) / self._scales)
        off = np.abs((self._values[kept, slider] - value) / self._scales[slider])
        worst = np.delete(losses, slider, axis=1).max(axis=1, initial=0)
        return self._members[kept[np.argmin(_MOVED_WEIGHT * off + worst)]]

    def _keep(self, clamps: Clamps) -> np.ndarray:
        """Mark the members that are no worse than any clamp."""
        kept = np.ones(len(self._members), bool)
        for k, bound in clamps.items():
            kept &= (self._values[:, k] - bound) / self._scales[k] <= 0
        return kept
