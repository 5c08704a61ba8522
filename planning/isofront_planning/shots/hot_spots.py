"""Finds the maxima that typed isodoses refer to.

A prescription's maximum is the greatest dose, from all shots, among the points that lie nearer to
one of its own shots than to any other. That needs no contour, as in a planning system.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from isofront_planning.dose import Shot
from isofront_planning.shots.meter import ShotMeter
from isofront_planning.shots.peaks import PROMISING, STEPS_MM, Peaks, climb

#: The scales settle once the hottest spots stay the same, which takes fewer rounds than this.
_MOST_ROUNDS = 10
#: A climb that is stopped by its region's border ends within two of its last steps of it.
_AT_THE_BORDER_MM = 2 * np.sqrt(3) * STEPS_MM[-1]


@dataclass(frozen=True, eq=False)
class HotSpots:
    """The peaks that may be a prescription's maximum, and each shot's dose rate at them."""

    #: [shot]: the index of its prescription, and its position.
    owners: np.ndarray
    foci_mm: np.ndarray
    #: Their regions are the prescriptions, in order.
    peaks: Peaks
    #: [shot, peak], in Gy/min.
    rates: np.ndarray

    @classmethod
    def of(
        cls, meter: ShotMeter, shots: Sequence[Shot], owners: np.ndarray, *, is_rough: bool = False
    ) -> Self:
        """Find the peaks of some shots' dose. Rough ones are only the hottest measuring points."""
        foci_mm = np.array([shot.position_mm for shot in shots])
        tree = KDTree(foci_mm)

        def holds(points_mm: np.ndarray, regions: np.ndarray) -> np.ndarray:
            return owners[tree.query(points_mm)[1]] == regions

        foci_gy = meter.dose_gy(shots, foci_mm)
        hottest_foci = Peaks(foci_mm, foci_gy, owners).maxima_gy
        cells_gy = meter.cells_gy(shots)
        hot = np.flatnonzero(cells_gy >= PROMISING * hottest_foci.min())
        cells_mm = meter.patient.cells.centres_mm[hot]
        points_mm, dose_gy = np.vstack([foci_mm, cells_mm]), np.append(foci_gy, cells_gy[hot])
        regions = np.append(owners, owners[tree.query(cells_mm)[1]])
        members = np.split(np.argsort(regions, kind="stable"), np.cumsum(np.bincount(regions))[:-1])
        peaks = Peaks.among([(points_mm[own], dose_gy[own]) for own in members])
        if not is_rough:
            peaks = climb(peaks, lambda at: meter.dose_gy(shots, at), holds)
        rates = np.array([meter.shot_rates(shot, peaks.positions_mm) for shot in shots], float)
        return cls(owners, foci_mm, peaks, rates)

    def maxima_gy(self, minutes: np.ndarray) -> np.ndarray:
        """Compute each prescription's maximum, for minutes as [..., shot]."""
        firsts = np.flatnonzero(np.diff(self.peaks.region, prepend=-1))
        return np.maximum.reduceat(minutes @ self.rates, firsts, axis=-1)

    def hottest(self, minutes: np.ndarray) -> np.ndarray:
        """Find the index of the peak at which each prescription has its maximum."""
        region = self.peaks.region
        order = np.lexsort((-minutes @ self.rates, region))
        return order[np.flatnonzero(np.diff(region[order], prepend=-1))]

    def contributions_gy(self, minutes: np.ndarray) -> np.ndarray:
        """Split the maxima by whose shots give them, as [maximum, prescription]."""
        by_shot = minutes[:, None] * self.rates[:, self.hottest(minutes)]
        return by_shot.T @ np.eye(self.owners.max() + 1)[self.owners]

    def timed(self, minutes: np.ndarray, maxima_gy: np.ndarray) -> np.ndarray:
        """Scale each prescription's minutes by one factor, so that all have these maxima.

        One that the others' shots already take past its maximum is left next to no time.
        """
        for _ in range(_MOST_ROUNDS):
            hottest = self.hottest(minutes)
            factors = np.linalg.lstsq(self.contributions_gy(minutes), maxima_gy)[0]
            minutes = minutes * np.maximum(factors, 1e-9)[self.owners]
            if (self.hottest(minutes) == hottest).all():
                break
        return minutes

    def hotter_neighbours(self, minutes: np.ndarray) -> dict[int, int]:
        """Find the prescriptions without a peak of their own, and whose maximum they have.

        Their dose either rises towards that neighbour, or peaks where the neighbour gives the most.
        """
        givers = self.contributions_gy(minutes).argmax(axis=1).tolist()
        distances_mm = cdist(self.peaks.positions_mm[self.hottest(minutes)], self.foci_mm)
        found = {}
        for owner, own_mm in enumerate(distances_mm):
            others_mm = np.where(self.owners == owner, np.inf, own_mm)
            if others_mm.min() - own_mm.min() < _AT_THE_BORDER_MM:
                found[owner] = int(self.owners[others_mm.argmin()])
            elif givers[owner] != owner:
                found[owner] = givers[owner]
        return found
