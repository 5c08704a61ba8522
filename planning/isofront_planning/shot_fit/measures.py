"""Builds the measures that a surrogate is made of: volumes above a dose, means and quantiles."""

from collections.abc import Callable, Hashable

import numpy as np

from isofront_planning.cases import Case, Summing
from isofront_planning.geometry import spread_index
from isofront_planning.patient import V12_GY, PatientModel
from isofront_planning.shot_fit.fit_arrays import Kind
from isofront_planning.shot_fit.surrogate import Entries
from isofront_planning.shot_fit.tissue import Tissue

#: An organ's mean is good to a few parts in a thousand on this many points.
_MEAN_POINTS = 300
#: A Dx needs this many, since only the points near its isodose count.
_VOLUME_POINTS = 1500
#: The isodoses away from a lesion's surface have no kink in their cost, so they count as this far.
_SMOOTH = 0.2


class Measures:
    """Collects a case's measures, adding each when it is first asked for.

    Each method returns the index of a measure. The minutes and the number of shots are the last
    two.
    """

    MINUTES = -2
    SHOTS = -1

    def __init__(self, case: Case, patient: PatientModel, tissue: Tissue) -> None:
        self._case = case
        self._patient = patient
        self._tissue = tissue
        self._points = [tissue.points_mm]
        self._index: dict[Hashable, int] = {}
        self._organ_samples: dict[Hashable, tuple[np.ndarray, np.ndarray]] = {}
        self._kinds: list[tuple[Kind, float]] = []
        self._columns: list[list[np.ndarray]] = []

    @property
    def points_mm(self) -> np.ndarray:
        """The tissue's points, and then those of the organs."""
        return np.vstack(self._points)

    def entries(self) -> Entries:
        """Join the entries of all the measures that have been asked for."""
        point, *values = map(np.concatenate, zip(*self._columns, strict=True))
        return Entries(
            np.cumsum([0, *(len(columns[0]) for columns in self._columns)]),
            np.array([kind for kind, _ in self._kinds]),
            np.array([share for _, share in self._kinds], float),
            point.astype(np.int32),
            *(each.astype(np.float32) for each in values),
        )

    def volume_mm3(self, lesion: int) -> float:
        """Sum a lesion's volume as it was sampled, less what it yields to another lesion."""
        return float(self._tissue.volume_mm3[self._of(lesion, inside=True)].sum())

    def covered(self, lesion: int) -> int:
        """Measure the volume inside a lesion that gets its prescription."""
        return self._at_prescription(Kind.VOLUME, lesion, inside=True)

    def spilt(self, lesion: int) -> int:
        """Measure the volume around a lesion that gets its prescription."""
        return self._at_prescription(Kind.VOLUME, lesion, inside=False)

    def deficit(self, lesion: int) -> int:
        """Measure how far a lesion's cold spots lie under its prescription, as a sum of squares."""
        return self._at_prescription(Kind.DEFICIT, lesion, inside=True)

    def halved(self, lesion: int) -> int:
        """Measure the volume in and around a lesion that gets half its prescription."""
        dose_gy = self._patient.prescriptions_gy[lesion] / 2
        return self._above(lesion, dose_gy, None, with_prior=False)

    def v12(self, lesion: int, outside_only: bool, with_prior: bool) -> int:
        """Measure a lesion's V12. With the earlier dose, that leaves out what had 12 Gy already."""
        return self._above(
            lesion, V12_GY, False if outside_only else None, with_prior, in_head=True
        )

    def of_lesions(self, lesions: list[int], share: float | None, with_prior: bool) -> int:
        """Measure the dose that a share of some lesions exceeds, or their mean for None."""
        points = np.concatenate([self._of(k, inside=True) for k in lesions])
        if share == 1:
            tissue = self._tissue
            points = np.flatnonzero((tissue.volume_mm3 == 0) & np.isin(tissue.lesion, lesions))
        weights = self._tissue.volume_mm3[points]
        return self._dose((*lesions,), points, weights, share, with_prior)

    def of_organ(self, organ: int, share: float | None, with_prior: bool) -> int:
        """Measure the dose that a share of an organ exceeds, or its mean for None."""
        return self._dose(organ, *self._points_of(organ, share), share, with_prior)

    def of_organ_in_eqd2(self, organ: int, share: float, summing: Summing, near_gy: float) -> int:
        """Measure the EQD2 that a share of an organ exceeds, exactly where that is `near_gy`.

        At each point, it follows the tangent at the dose that would bring the sum to that.
        """
        points, weights = self._points_of(organ, share)
        room_gy = summing.room_gy(near_gy, summing.earlier_gy(self.points_mm[points]))
        slopes = summing.slope(np.maximum(room_gy, 0))
        line = slopes, near_gy - slopes * room_gy
        return self._dose((organ, near_gy), points, weights, share, False, line)

    def _points_of(self, organ: int, share: float | None) -> tuple[np.ndarray, np.ndarray]:
        count = _MEAN_POINTS if share is None else _VOLUME_POINTS if share else 0
        if (key := (organ, count)) not in self._organ_samples:
            points_mm, weights = self._sample_organ(organ, count)
            first = sum(map(len, self._points))
            self._points.append(points_mm)
            self._organ_samples[key] = first + np.arange(len(points_mm)), weights
        return self._organ_samples[key]

    def _sample_organ(self, organ: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Choose so many weighted points of an organ's volume, or for none its surface."""
        if not count:
            points_mm = self._tissue.organ_surfaces_mm[organ]
            return points_mm, np.ones(len(points_mm))
        volume = self._patient.organ_volumes[organ]
        kept = spread_index(np.arange(len(volume.shares)), count)
        return volume.points_mm[kept], volume.shares[kept]

    def _of(self, lesion: int, inside: bool | None) -> np.ndarray:
        """List a lesion's points: those inside it, those around it, or all for None."""
        tissue = self._tissue
        is_own = (tissue.lesion == lesion) & (tissue.volume_mm3 > 0)
        return np.flatnonzero(is_own & (inside is None or tissue.inside == inside))

    def _at_prescription(self, kind: Kind, lesion: int, inside: bool) -> int:
        def columns() -> list[np.ndarray | float]:
            points = self._of(lesion, inside)
            scale = 1 / self._patient.prescriptions_gy[lesion]
            return [
                points,
                self._tissue.volume_mm3[points],
                scale,
                0,
                self._tissue.distance[points],
            ]

        return self._add((kind, lesion, inside), kind, columns)

    def _above(
        self,
        lesion: int,
        dose_gy: float,
        inside: bool | None,
        with_prior: bool,
        in_head: bool = False,
    ) -> int:
        def columns() -> list[np.ndarray | float]:
            points, tissue = self._of(lesion, inside), self._tissue
            if in_head:
                is_tissue = self._patient.anatomy.in_head(tissue.points_mm[points])
                points = points[is_tissue | tissue.inside[points]]
            base = self._prior_gy(points, with_prior) / dose_gy
            points, base = points[base < 1], base[base < 1]
            return [points, self._tissue.volume_mm3[points], 1 / dose_gy, base, _SMOOTH]

        return self._add(
            ("above", lesion, dose_gy, inside, with_prior, in_head), Kind.VOLUME, columns
        )

    def _dose(
        self,
        owner: Hashable,
        points: np.ndarray,
        weights: np.ndarray,
        share: float | None,
        with_prior: bool,
        line: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> int:
        """Add a mean or a quantile of the dose, or of the `line`'s slope × dose + base."""
        if share in (0, 1):  # The extremes are those of the points, whatever each stands for.
            weights = np.ones(len(points))
        half_point = 0.5 / max(len(points), 1)
        return self._add(
            ("dose", owner, share, with_prior),
            Kind.MEAN if share is None else Kind.QUANTILE,
            lambda: [
                points,
                weights / weights.sum(),
                *(line or (1, self._prior_gy(points, with_prior))),
                0,
            ],
            min(max(share or 0, half_point), 1 - half_point),
        )

    def _prior_gy(self, points: np.ndarray, with_prior: bool) -> np.ndarray:
        prior = self._case.prior if with_prior else None
        return prior.counted_gy(self.points_mm[points]) if prior else np.zeros(len(points))

    def _add(
        self,
        key: Hashable,
        kind: Kind,
        columns: Callable[[], list[np.ndarray | float]],
        share: float = 0.0,
    ) -> int:
        """Add a measure once. `columns` gives the arrays of `Entries`, from `point` on."""
        if key not in self._index:
            self._index[key] = len(self._kinds)
            self._kinds.append((kind, share))
            self._columns.append(list(np.broadcast_arrays(*columns())))
        return self._index[key]
