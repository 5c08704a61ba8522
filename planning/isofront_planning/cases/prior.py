"""Holds the doses that the patient has had already."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isofront_planning import size_limits
from isofront_planning.dose import VoxelDose
from isofront_planning.errors import InputError

#: A larger factor than this is a percentage that was meant as a fraction.
_MOST_FACTOR = 10
#: Even twice a day, no course has more fractions than this.
_MOST_FRACTIONS = 100


@dataclass(frozen=True, eq=False)
class PriorDose:
    """An earlier treatment. It counts towards the organs' limits and the low dose.

    Attributes:
        dose: On its grid, in the case's frame of reference. Outside the grid it is zero.
        factor: The part of it that still counts, above 0 and at most 10. It applies to sums
            in plain grays alone.
        fractions: How many it was given in. A sum in EQD2 needs that.
        recovery: The part of its EQD2 that no longer counts, from 0 to 1.
        prescription_gy: What it prescribed, if that is known.

    Raises:
        InputError: A value or the grid is out of range.
    """

    dose: VoxelDose
    factor: float = 1.0
    fractions: int | None = None
    recovery: float = 0.0
    prescription_gy: float | None = None

    def __post_init__(self) -> None:
        if self.fractions is not None and self.fractions not in range(1, _MOST_FRACTIONS + 1):
            raise InputError(
                f"An earlier course has 1 to {_MOST_FRACTIONS} fractions, not {self.fractions}.",
                "prior.fractions",
            )
        if not 0 <= self.recovery <= 1:
            raise InputError(
                f"The earlier dose's recovery is {self.recovery:g}. Give a part from 0 to 1, such "
                "as 0.25 for a quarter.",
                "prior.recovery",
            )
        if not 0 < (self.prescription_gy or 1) <= size_limits.DOSE_GY:
            raise InputError("The earlier prescription is no dose in Gy.", "prior.prescription_gy")
        if not 0 < self.factor <= _MOST_FACTOR:
            raise InputError(
                f"The earlier dose's factor is {self.factor}. Give the part of it that still "
                "counts, such as 0.5.",
                "prior.factor",
            )
        values = self.dose.dose_gy
        heights = self.dose.heights_mm
        affine = self.dose.affine
        size_limits.require_within(values.size, size_limits.MASK_VOXELS, "voxels", "prior")
        is_grid = values.ndim == 3 and min(values.shape) > 1 and heights.shape == values.shape[:1]
        is_placed = np.isfinite([*affine.ravel(), *heights]).all() and (np.diff(heights) > 0).all()
        if not (is_grid and is_placed and affine.shape == (4, 4) and np.linalg.det(affine[:3, :3])):
            raise InputError(
                "The earlier dose needs at least two voxels along each axis, an ascending height "
                "for each plane, and an affine that can be inverted.",
                "prior",
            )
        if not (values.min() >= 0 and np.isfinite(values.max())):
            raise InputError("The earlier dose has a negative or non-finite value.", "prior")

    def counted_gy(self, points_mm: np.ndarray) -> np.ndarray:
        """Interpolate it, and apply the factor.

        Args:
            points_mm: [point, LPS]

        Returns:
            Gy at each.
        """
        return self.factor * np.nan_to_num(self.dose.at(points_mm))

    @cached_property
    def isodose_gy(self) -> float:
        """Its prescription; or else half of its maximum, which is the usual one."""
        return self.prescription_gy or float(self.dose.dose_gy.max()) / 2

    @property
    def parts(self) -> tuple["PriorDose", ...]:
        """The earlier treatments, of which this is the only one."""
        return (self,)


@dataclass(frozen=True, eq=False)
class PriorSum:
    """Several earlier treatments, whose doses add. Each keeps its own grid and factor."""

    parts: tuple[PriorDose, ...]

    def __post_init__(self) -> None:
        size_limits.require_within(len(self.parts), size_limits.PRIORS, "earlier doses", "prior")

    def counted_gy(self, points_mm: np.ndarray) -> np.ndarray:
        """Sum what counts of each treatment at some points."""
        return np.sum([part.counted_gy(points_mm) for part in self.parts], axis=0)


Prior = PriorDose | PriorSum


def sum_of(parts: Sequence[PriorDose]) -> Prior | None:
    """Combine any number of earlier treatments into what a case holds."""
    return PriorSum(tuple(parts)) if len(parts) > 1 else next(iter(parts), None)


def parts_of(prior: Prior | None) -> tuple[PriorDose, ...]:
    """List the earlier treatments that a case holds, which may be none."""
    return prior.parts if prior else ()
