"""Adds today's dose to earlier ones: in plain grays, or as the equieffective dose EQD2.

For a dose D in n fractions, EQD2 = D (D/n + α/β) / (2 + α/β). Each course is converted first, its
recovery is then taken off, and the courses are added (Radiother Oncol 214:111313, 2026).
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from isofront_planning.cases.case import Case
from isofront_planning.cases.goals import Criterion
from isofront_planning.cases.prior import Prior

#: EQD2 is the dose that would do the same in fractions of this size.
_REFERENCE_GY = 2
_Dose = TypeVar("_Dose", float, np.ndarray)


@dataclass(frozen=True, eq=False)
class Summing:
    """One way to turn today's dose at a point into the sum that a limit bounds."""

    prior: Prior | None
    fractions: int = 1
    #: With None, plain grays are added.
    alpha_beta_gy: float | None = None

    def today_gy(self, dose_gy: _Dose) -> _Dose:
        """Convert a dose of today's course."""
        return self._converted(dose_gy, self.fractions)

    def earlier_gy(self, points_mm: np.ndarray) -> np.ndarray:
        """Sum what still counts of the earlier courses at some points."""
        if self.prior is None:
            return np.zeros(len(points_mm))
        if self.alpha_beta_gy is None:
            return self.prior.counted_gy(points_mm)
        total_gy = np.zeros(len(points_mm))
        for part in self.prior.parts:
            assert part.fractions is not None
            given_gy = np.nan_to_num(part.dose.at(points_mm))
            total_gy += (1 - part.recovery) * self._converted(given_gy, part.fractions)
        return total_gy

    def room_gy(self, limit_gy: float, earlier_gy: np.ndarray) -> np.ndarray:
        """Find the dose that today's course may give on top of some. It is negative if none."""
        left_gy = limit_gy - earlier_gy
        if (ratio := self.alpha_beta_gy) is None:
            return left_gy
        root = np.sqrt(
            ratio**2 + 4 * np.maximum(left_gy, 0) * (_REFERENCE_GY + ratio) / self.fractions
        )
        return np.where(left_gy > 0, self.fractions * (root - ratio) / 2, left_gy / self.slope(0.0))

    def slope(self, dose_gy: _Dose) -> _Dose:
        """Give how much the sum rises with one more gray today, at some dose."""
        if (ratio := self.alpha_beta_gy) is None:
            return 0 * dose_gy + 1
        return (2 * dose_gy / self.fractions + ratio) / (_REFERENCE_GY + ratio)

    def _converted(self, dose_gy: _Dose, fractions: int) -> _Dose:
        if (ratio := self.alpha_beta_gy) is None:
            return dose_gy
        return dose_gy * (dose_gy / fractions + ratio) / (_REFERENCE_GY + ratio)


def has_eqd2(case: Case) -> bool:
    """Say whether any organ's dose is summed in EQD2."""
    return any(organ.alpha_beta_gy for organ in case.organs)


def in_eqd2(case: Case, organ: str) -> Summing | None:
    """Give an organ's sum in EQD2, if it has an α/β."""
    ratio = next((each.alpha_beta_gy for each in case.organs if each.name == organ), None)
    return Summing(case.prior, case.fractions, ratio) if ratio else None


def summing_of(case: Case, criterion: Criterion) -> Summing:
    """Give the sum that a criterion is of, which may be today's dose alone."""
    if criterion.in_eqd2 and (summing := in_eqd2(case, criterion.structure)):
        return summing
    return Summing(case.prior if criterion.with_prior else None)
