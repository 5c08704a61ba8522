"""Divides a program's dose points and weights among its lesions."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isofront_planning.cases import Anatomy
from isofront_planning.formulation.lesion_sizes import sparing_factors

#: Each of a lesion's two low-dose volumes has this part of its points, about as in the paper.
_LOW_DOSE_PART = 0.12
#: A sample of fewer points than this would miss a lesion's corners.
_FEW_POINTS = 800
#: Under the paper's weights a lesion far smaller than the rest would go untreated, so none gets
#: less than this part of an equal share.
_SMALLEST_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Allotment:
    """Each lesion's part of a program. Every array has one entry for each lesion."""

    #: How many dose points it gets, apart from those of the limits.
    budgets: np.ndarray
    #: Its shares of the weights of the target's surface, the target's interior and the ring.
    surface_shares: np.ndarray
    interior_shares: np.ndarray
    ring_shares: np.ndarray
    #: Whether its corners are added to its surface points.
    has_corners: np.ndarray
    #: Whether low dose is priced by its volume, at each lesion's `ring_shares`. In the appendix it
    #: is not: the weight is divided equally among however many points a plan uses.
    prices_volume: bool
    #: Whether all plans take the low-dose volumes of the first, and so solve one program.
    is_one_program: bool = False

    @classmethod
    def as_in_appendix(cls, anatomy: Anatomy, budgets: np.ndarray) -> Self:
        """Divide one objective among the lesions, by the appendix's q_A, q_V and 1/n."""
        shapes = [lesion.shape for lesion in anatomy.lesions]
        return cls(
            budgets,
            surface_shares=_shares([shape.area_mm2 for shape in shapes]),
            interior_shares=_shares([shape.volume_mm3 for shape in shapes]),
            ring_shares=np.full(len(shapes), 1 / len(shapes)),
            has_corners=np.zeros(len(shapes), bool),
            prices_volume=False,
        )

    @classmethod
    def per_lesion(cls, anatomy: Anatomy, budgets: np.ndarray) -> Self:
        """Give each lesion a whole objective of its own, as if it were alone."""
        prescriptions_gy = anatomy.prescriptions_gy
        # A minute costs the same for all, so a lesion that needs more of them must count for more.
        scales = prescriptions_gy / prescriptions_gy.mean()
        return cls(
            budgets,
            surface_shares=scales,
            interior_shares=scales,
            ring_shares=scales * sparing_factors(anatomy.radii_mm),
            has_corners=budgets < _FEW_POINTS,
            prices_volume=True,
        )

    def __getitem__(self, lesions: np.ndarray) -> Self:
        arrays = ("budgets", "surface_shares", "interior_shares", "ring_shares", "has_corners")
        return replace(self, **{name: getattr(self, name)[lesions] for name in arrays})

    @property
    def low_dose_counts(self) -> np.ndarray:
        """Each lesion's points in one low-dose volume. Their sum is the paper's N_LD."""
        return _LOW_DOSE_PART * self.budgets


def _shares(sizes: list[float]) -> np.ndarray:
    return np.maximum(np.divide(sizes, sum(sizes)), _SMALLEST_SHARE / len(sizes))
