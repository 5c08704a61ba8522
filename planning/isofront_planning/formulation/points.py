"""The dose points of the linear program, each with the term of the objective that it feeds."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Self

import numpy as np

from isofront_planning.dose import DoseEngine
from isofront_planning.geometry import spread_index
from isofront_solver import Array, Backend


class Term(IntEnum):
    TARGET = 1
    RING = 2
    #: Around the isodoses at 50 % and 25 % of the prescription.
    LOW_DOSE_1 = 3
    LOW_DOSE_2 = 4
    #: A hard maximum.
    LIMIT = 5
    #: The dose in the first organ's hottest part. The other organs have the numbers that follow.
    ORGAN = 6


LOW_DOSE_TERMS = (Term.LOW_DOSE_1, Term.LOW_DOSE_2)
POINT_ARRAYS = ("positions_mm", "term", "threshold_gy", "share")
POINTS_AT_ONCE = 1024
_THINNING = 10


@dataclass(frozen=True, eq=False)
class Average:
    """Points that stand for a volume."""

    points_mm: np.ndarray
    #: Each one's part of it.
    shares: np.ndarray

    def rates(self, backend: Backend, engine: DoseEngine) -> Array:
        """The mean, as [sector time]."""
        parts = (
            slice(at, at + POINTS_AT_ONCE) for at in range(0, len(self.shares), POINTS_AT_ONCE)
        )
        shares = backend.upload(self.shares.astype(np.float32))
        each = [engine.rates(backend, self.points_mm[part]) @ shares[part] for part in parts]
        return backend.xp.stack(each).sum(axis=0)

    def thinned(self) -> "Average":
        """Good to a few per cent."""
        kept = spread_index(np.arange(len(self.shares)), 1 + len(self.shares) // _THINNING)
        return Average(self.points_mm[kept], self.shares[kept] / self.shares[kept].sum())


@dataclass(frozen=True, eq=False)
class DosePoints:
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
        """Gy/min as [sector time, point]."""
        rates = engine.rates(backend, self.positions_mm)
        for index, average in self.means.items():
            rates[:, index] = average.rates(backend, engine)
        return rates

    def sampled(self, at: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`at` gives doses or dose rates at positions, along its last axis. Means are averaged."""
        values = at(self.positions_mm)
        for index, average in self.means.items():
            values[..., index] = at(average.points_mm) @ average.shares
        return values

    def with_rough_means(self) -> Self:
        return replace(self, means={i: each.thinned() for i, each in self.means.items()})

    @property
    def is_low_dose(self) -> np.ndarray:
        return (self.term == Term.LOW_DOSE_1.value) | (self.term == Term.LOW_DOSE_2.value)

    @classmethod
    def of(
        cls, term: int, positions_mm: np.ndarray, threshold_gy: float | np.ndarray, q: float = 0
    ) -> Self:
        """Points of one term that divide the share `q` between them."""
        count = len(positions_mm)
        thresholds = np.full(count, threshold_gy, dtype=float)
        shares = np.full(count, q / max(count, 1))
        return cls(positions_mm, np.full(count, term, np.uint8), thresholds, shares)

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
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
        centre = average.shares @ average.points_mm
        return replace(cls.of(Term.LIMIT, centre[None], limit_gy), means={0: average})
