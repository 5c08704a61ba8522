"""Defines the dose points of the linear program, each with the term that it feeds."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Self

import numpy as np

from isofront_planning.dose import DoseEngine
from isofront_planning.geometry import spread_index
from isofront_solver import Array, Backend


class Term(IntEnum):
    """The terms of the program. Stored results hold these numbers, so they never change."""

    #: Dose is wanted here, up to the prescription.
    TARGET = 1
    #: Dose over the prescription is priced here, just outside a target.
    RING = 2
    #: Dose is priced here, around the isodose at 50 % of the prescription.
    LOW_DOSE_1 = 3
    #: Likewise around the isodose at 25 %.
    LOW_DOSE_2 = 4
    #: A hard maximum.
    LIMIT = 5
    #: The dose in the first organ's hottest part. The other organs have the numbers that follow.
    ORGAN = 6


LOW_DOSE_TERMS = (Term.LOW_DOSE_1, Term.LOW_DOSE_2)
POINT_ARRAYS = ("positions_mm", "term", "threshold_gy", "share")
#: Dose rates are computed for this many points at a time, which bounds their memory.
POINTS_AT_ONCE = 1024
#: A rough mean uses every n-th point, which is good to a few per cent.
_THINNING = 10


@dataclass(frozen=True, eq=False)
class Average:
    """Points that stand for a volume."""

    points_mm: np.ndarray
    #: Each one's part of it.
    shares: np.ndarray

    def rates(self, backend: Backend, engine: DoseEngine) -> Array:
        """Compute the volume's mean dose rate for each sector time."""
        parts = (
            slice(at, at + POINTS_AT_ONCE) for at in range(0, len(self.shares), POINTS_AT_ONCE)
        )
        shares = backend.upload(self.shares.astype(np.float32))
        each = [engine.rates(backend, self.points_mm[part]) @ shares[part] for part in parts]
        return backend.xp.stack(each).sum(axis=0)

    def thinned(self) -> "Average":
        """Keep a few of the points, whose mean is good to a few per cent."""
        kept = spread_index(np.arange(len(self.shares)), 1 + len(self.shares) // _THINNING)
        return Average(self.points_mm[kept], self.shares[kept] / self.shares[kept].sum())


@dataclass(frozen=True, eq=False)
class DosePoints:
    """The columns of a program. Each is a position with its term, threshold and weight."""

    positions_mm: np.ndarray
    term: np.ndarray
    threshold_gy: np.ndarray
    #: The point's part of its term's weight: q / N in the paper's appendix. Limits have none.
    #: Low-dose points that have none divide the weight equally among those that a plan uses.
    share: np.ndarray
    #: The points, by index, whose dose is a mean over a volume. Their positions are its centre.
    means: Mapping[int, Average] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.term)

    def __getitem__(self, index: np.ndarray | slice) -> Self:
        kept = np.arange(len(self))[index] if self.means else np.empty(0, int)
        places = np.flatnonzero(np.isin(kept, list(self.means))).tolist()
        means = {place: self.means[kept[place]] for place in places}
        return type(self)(
            **{name: getattr(self, name)[index] for name in POINT_ARRAYS}, means=means
        )

    def rates(self, backend: Backend, engine: DoseEngine) -> Array:
        """Compute Gy/min as [sector time, point]."""
        rates = engine.rates(backend, self.positions_mm)
        for index, average in self.means.items():
            rates[:, index] = average.rates(backend, engine)
        return rates

    def sampled(self, at: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Evaluate doses or rates at the points, and average them for those that are means."""
        values = at(self.positions_mm)
        for index, average in self.means.items():
            values[..., index] = at(average.points_mm) @ average.shares
        return values

    def with_rough_means(self) -> Self:
        """Thin every mean, for a program that only has to be roughly right."""
        return replace(self, means={i: each.thinned() for i, each in self.means.items()})

    @property
    def is_low_dose(self) -> np.ndarray:
        """Whether each point is of a low-dose volume."""
        return (self.term == Term.LOW_DOSE_1.value) | (self.term == Term.LOW_DOSE_2.value)

    @classmethod
    def of(
        cls, term: int, positions_mm: np.ndarray, threshold_gy: float | np.ndarray, q: float = 0
    ) -> Self:
        """Make points of one term, which divide the share `q` between them."""
        count = len(positions_mm)
        thresholds = np.full(count, threshold_gy, dtype=float)
        shares = np.full(count, q / max(count, 1))
        return cls(positions_mm, np.full(count, term, np.uint8), thresholds, shares)

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """Put several sets of points one after another."""
        sets = list(parts)
        starts = np.cumsum([0, *map(len, sets)]).tolist()
        means = {
            start + index: average
            for start, each in zip(starts, sets, strict=False)
            for index, average in each.means.items()
        }
        arrays = {name: np.concatenate([getattr(s, name) for s in sets]) for name in POINT_ARRAYS}
        return cls(**arrays, means=means)

    @classmethod
    def mean_limit(cls, average: Average, limit_gy: float) -> Self:
        """Make the single point that limits the mean dose of a volume."""
        centre = average.shares @ average.points_mm
        return replace(cls.of(Term.LIMIT, centre[None], limit_gy), means={0: average})
