"""Defines a case without geometry, which is given as bare matrices of dose rates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from isofront_planning import size_limits
from isofront_planning.cases.checks import check_doses, check_names, check_unit
from isofront_planning.dose import DEFAULT_DOSE_RATE, TIMES_PER_ISOCENTRE
from isofront_planning.errors import InputError


class Role(StrEnum):
    """The term of the linear program that a matrix of dose rates stands for."""

    TARGET = "target"
    RING = "ring"
    LOW_DOSE = "low_dose"
    ORGAN = "oar"


@dataclass(frozen=True, eq=False)
class RateMatrix:
    """One structure as bare dose rates.

    Attributes:
        name: Unique in its case.
        role: The term that it feeds.
        dose_gy: The prescription, threshold or limit, by role.
        rates_gy_per_min: [point, isocentre · sector · collimator], the collimator running fastest.
        max_dose_gy: A hard limit on its maximum, or None.
        provenance: What a reader noted of its file. It is never sent to a gateway.

    Raises:
        InputError: The shape is wrong, or a rate is negative or not finite.
    """

    name: str
    role: Role
    dose_gy: float
    rates_gy_per_min: np.ndarray
    max_dose_gy: float | None = None
    provenance: object = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_doses(self.name, self.dose_gy, self.max_dose_gy)
        rates = self.rates_gy_per_min
        if rates.ndim != 2 or not rates.size or rates.shape[1] % TIMES_PER_ISOCENTRE:
            raise InputError(
                f"The matrix of {self.name!r} has shape {rates.shape}. "
                "It needs a row for each point and 24 columns for each isocentre.",
                "matrices",
            )
        if not (rates.min() >= 0 and np.isfinite(rates.max())):
            raise InputError(f"{self.name!r} has a negative or non-finite dose rate.", "matrices")


@dataclass(frozen=True, eq=False)
class MatrixCase:
    """A case without geometry. It is planned in one pass and has no volumes.

    Attributes:
        matrices: With the same columns, and at least one target among them.
        dose_rate_gy_per_min: The calibration dose rate, which scales the beam-on term.

    Raises:
        InputError: The matrices do not fit together, or are past a size limit.
    """

    matrices: Sequence[RateMatrix]
    dose_rate_gy_per_min: float = DEFAULT_DOSE_RATE

    def __post_init__(self) -> None:
        check_names([matrix.name for matrix in self.matrices])
        check_unit(self.dose_rate_gy_per_min)
        if all(matrix.role != Role.TARGET for matrix in self.matrices):
            raise InputError("No matrix has the role of a target.", "matrices")
        rows, columns = np.transpose([matrix.rates_gy_per_min.shape for matrix in self.matrices])
        if len(set(columns)) > 1:
            found = ", ".join(
                f"{m.name!r} {n}" for m, n in zip(self.matrices, columns, strict=True)
            )
            raise InputError(f"The matrices differ in their columns: {found}.", "matrices")
        size_limits.require_within(rows.sum(), size_limits.DOSE_POINTS, "dose points", "matrices")
        isocentres = columns[0] // TIMES_PER_ISOCENTRE
        size_limits.require_within(isocentres, size_limits.ISOCENTRES, "isocentres", "matrices")
