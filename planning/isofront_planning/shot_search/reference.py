"""Describes the plan that a search starts from, and each group of lesions' dose in it."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.dose import ROUGH_SOURCE_STEP, Shot
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import Metrics


@dataclass(frozen=True, eq=False)
class Reference:
    """A plan's metrics, and its sector times or else its shots."""

    metrics: Metrics
    times_min: np.ndarray
    shots: tuple[Shot, ...] = ()


@dataclass(frozen=True, eq=False)
class GroupDose:
    """One group's part in a reference. Doses are at its tissue's points, and then the organs'."""

    own_gy: np.ndarray
    others_gy: np.ndarray
    minutes: float


class ReferenceDose:
    """Splits a reference's dose by the lesions that its shots or isocentres belong to."""

    def __init__(
        self, calculator: DoseCalculator, reference: Reference, organ_points_mm: np.ndarray
    ) -> None:
        self._calculator = calculator
        self._reference = reference
        self._organ_points_mm = organ_points_mm
        if shots := reference.shots:
            foci_mm = np.array([shot.position_mm for shot in shots])
            self._minutes = np.array([shot.seconds / 60 for shot in shots])
        else:
            foci_mm = calculator.result.formulation.isocentres_mm
            self._minutes = reference.times_min.sum(axis=2).max(axis=1)
        self._owners = calculator.patient.anatomy.owners(foci_mm)
        self._organs_gy = self._dose_gy(self._owners >= 0, organ_points_mm)

    def of_group(self, lesions: np.ndarray, tissue_mm: np.ndarray) -> GroupDose:
        """Split the dose at a group's points into its own and that of the others."""
        is_own = np.isin(self._owners, lesions)
        own_gy = self._dose_gy(is_own, np.vstack([tissue_mm, self._organ_points_mm]))
        organs_gy = self._organs_gy - own_gy[len(tissue_mm) :]
        others_gy = np.append(self._dose_gy(~is_own, tissue_mm), organs_gy)
        return GroupDose(own_gy, others_gy, float(self._minutes[is_own].sum()))

    def _dose_gy(self, is_source: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
        """Compute the dose of some of the shots or isocentres."""
        calculator, reference = self._calculator, self._reference
        sources = np.flatnonzero(is_source)
        if not (len(sources) and len(points_mm)):
            return np.zeros(len(points_mm), np.float32)
        if reference.shots:
            return calculator.shot_meter.dose_gy([reference.shots[i] for i in sources], points_mm)
        if (beams := calculator.patient.beam_model) is None:
            return calculator.dose_gy(reference.times_min * is_source[:, None, None], points_mm)
        beams = beams.of_isocentres(sources).thinned(ROUGH_SOURCE_STEP)
        return beams.dose_gy(reference.times_min[sources], points_mm)
