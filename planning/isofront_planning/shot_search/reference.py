"""Describes the plan that a search starts from, and each group of lesions' dose in it."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.dose import ROUGH_SOURCE_STEP, Shot, interpolation_matrix
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.geometry import farthest_first, spread_index
from isofront_planning.metrics import Metrics

#: Dose from foci this near a group's lesions is summed at each of its points.
_NEAR_MM = 12.0
#: Dose from farther off is flat, so it is summed at this many nodes a lesion and interpolated.
_NODES = 24
#: The nodes are chosen among this many of the points, which is quicker and nearly as even.
_NODE_CANDIDATES = 1500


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
            self._foci_mm = np.array([shot.position_mm for shot in shots])
            self._minutes = np.array([shot.seconds / 60 for shot in shots])
        else:
            self._foci_mm = calculator.result.formulation.isocentres_mm
            self._minutes = reference.times_min.sum(axis=2).max(axis=1)
        self._owners = calculator.patient.anatomy.owners(self._foci_mm)
        self._organs_gy = self._dose_gy(self._owners >= 0, organ_points_mm)

    def of_group(self, lesions: np.ndarray, tissue_mm: np.ndarray) -> GroupDose:
        """Split the dose at a group's points into its own and that of the others."""
        boxes_mm = np.array([self._calculator.patient.anatomy.lesions[k].box_mm for k in lesions])
        outside_mm = self._foci_mm[:, None] - self._foci_mm[:, None].clip(*boxes_mm.swapaxes(0, 1))
        is_near = np.linalg.norm(outside_mm, axis=2).min(axis=1) < _NEAR_MM
        is_own = np.isin(self._owners, lesions)
        own_gy = self._dose_gy(is_own, np.vstack([tissue_mm, self._organ_points_mm]))
        candidates_mm = tissue_mm[spread_index(np.arange(len(tissue_mm)), _NODE_CANDIDATES)]
        nodes_mm = candidates_mm[farthest_first(candidates_mm, _NODES * len(lesions))]
        far_gy = self._dose_gy(~is_near & ~is_own, nodes_mm)
        others_gy = self._dose_gy(is_near & ~is_own, tissue_mm)
        others_gy = others_gy + far_gy @ interpolation_matrix(nodes_mm, tissue_mm)
        others_gy = np.append(others_gy, self._organs_gy - own_gy[len(tissue_mm) :])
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
