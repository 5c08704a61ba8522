"""A smooth stand-in for the cost of a dose, on sampled points, with its slope and curvature.

Every clinical metric is a ratio of a few measures: the volume above a dose, a mean, or the dose
that a share of a structure exceeds. Each measure here is a sum over entries, and each entry reads
one point's dose. The step at a threshold is smoothed, so that a volume has a slope. A bound on a
ratio is then a linear row over the measures, and the cost is

    linear·m  +  Σ price·log(base + m)  +  Σ hinge(row·m + offset)
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isofront_planning.shot_fit.fit_arrays import Kind, Reading, Terms, plain
from isofront_planning.shot_fit.jit import compiled

#: A volume's step is smoothed over this part of its threshold to each side: about 0.2 mm.
_WIDTH = 0.035
#: A step this narrow gives the true volumes, but has too few points on it for a slope.
_TRUE_WIDTH = 0.012
#: A quantile averages over doses within this part of a volume's width.
_QUANTILE_PART = 0.3
#: A hinge of this curvature gives way by about a twentieth of a grain.
_STIFF = 0.3
#: While shots are exchanged, a hinge takes this many grains to reach the highest price of any.
_SOFT_JNDS = 3.0
#: With less curvature than this, a bound that costs nothing now would be overrun.
_SOFTEST = 0.012
#: Steps are then this wide, so that moves can be long.
_WIDE = 0.08
#: The dose changes by about this part of itself over one fall-off length at a lesion's surface.
_DOSE_GRADIENT = 2.0
#: Under this gradient, steps are narrowed in proportion, but to no less than the next figure.
_STEEP = 1.0
_FLATTEST = 0.08
#: The gradient is fitted to the entries within this many fall-off lengths of the surface.
_AT_THE_SURFACE = 0.12


@dataclass(frozen=True, eq=False)
class Entries:
    """An entry's level is its point's dose times `scale`, plus `base`. Its threshold is 1."""

    #: [measure + 1]: where each measure's entries start.
    starts: np.ndarray
    #: [measure]: its kind, and for a quantile, the share of the weights that exceeds it.
    kinds: np.ndarray
    shares: np.ndarray
    #: [entry]
    point: np.ndarray
    weight: np.ndarray
    scale: np.ndarray
    base: np.ndarray
    #: In fall-off lengths: how far the isodose can move from the entry before its price changes.
    leeway: np.ndarray

    @cached_property
    def measure(self) -> np.ndarray:
        """[entry]: the measure that it belongs to."""
        return np.repeat(np.arange(len(self.kinds)), np.diff(self.starts))

    @cached_property
    def _at_the_surface(self) -> np.ndarray:
        is_volume = self.kinds[self.measure] == Kind.VOLUME
        return np.flatnonzero((self.leeway < _AT_THE_SURFACE) & is_volume)

    def among(self, points: np.ndarray, background_gy: np.ndarray) -> Self:
        """The entries of some ascending points, which get a background dose as well."""
        kept = np.flatnonzero(np.isin(self.point, points, kind="table"))
        point = np.searchsorted(points, self.point[kept]).astype(np.int32)
        return replace(
            self,
            starts=np.searchsorted(kept, self.starts),
            point=point,
            weight=self.weight[kept],
            scale=self.scale[kept],
            base=(self.base[kept] + self.scale[kept] * background_gy[point]).astype(np.float32),
            leeway=self.leeway[kept],
        )

    def steepness(self, dose_gy: np.ndarray) -> np.ndarray:
        """[measure]: the dose's gradient at a lesion's surface over a usual one, and at most 1.

        A lesion that lies on the plateau of one wide shot has a far lower one.
        """
        near = self._at_the_surface
        x, y = self.leeway[near], dose_gy[self.point[near]] * self.scale[near]
        n, sx, sy, sxx, sxy = (
            np.bincount(self.measure[near], each, len(self.kinds))
            for each in (np.ones(len(near)), x, y, x * x, x * y)
        )
        spread = n * sxx - sx**2
        slopes = np.abs(n * sxy - sx * sy) / np.maximum(spread, 1e-12)
        return np.where(spread > 1e-6, (slopes / _STEEP).clip(_FLATTEST, 1), 1)

    def thinned(self, points: np.ndarray) -> Self:
        """The entries of an even selection of the points, weighted to stand for all."""
        kept = self.among(points, np.zeros(len(points)))
        before, after = (np.bincount(e.measure, e.weight, len(e.kinds)) for e in (self, kept))
        factors = before / np.maximum(after, 1e-30)
        half_entry = 0.5 / np.maximum(np.diff(kept.starts), 1)
        return replace(
            kept,
            weight=(kept.weight * factors[kept.measure]).astype(np.float32),
            shares=self.shares.clip(half_entry, 1 - half_entry),
        )


@dataclass(frozen=True, eq=False)
class Surrogate:
    entries: Entries
    #: [measure]: added to each. It holds other groups' parts, and what smoothing changes.
    constants: np.ndarray
    linear: np.ndarray
    log_prices: np.ndarray
    log_bases: np.ndarray
    #: [row, measure], in grains; and for each row, its offset and the most that a grain costs.
    rows: np.ndarray
    offsets: np.ndarray
    prices: np.ndarray
    width: float = _WIDTH
    #: Per grain²: a hinge starts as a parabola, until its slope is the bound's price.
    curvature: float = _STIFF
    #: [measure]: narrows a step where the dose is flat, so that it stays as thin in space.
    steepness: np.ndarray | float = 1.0

    def read(self, dose_gy: np.ndarray, minutes: float, shots: int) -> Reading:
        """The cost and the measures of a dose."""
        dose_gy = plain(dose_gy, np.float32)
        reading: Reading = compiled().read(self.terms, dose_gy, float(minutes), float(shots))
        return reading

    @cached_property
    def terms(self) -> Terms:
        """The form in which the compiled loops read it."""
        e = self.entries
        return Terms(
            plain(e.starts, np.int64),
            plain(e.kinds, np.int64),
            plain(e.shares),
            plain(e.point, np.int32),
            plain(e.weight, np.float32),
            plain(e.scale, np.float32),
            plain(e.base, np.float32),
            plain(self._widths),
            self._stiffness,
            plain(self.constants),
            plain(self.linear),
            plain(self.log_prices),
            plain(self.log_bases),
            plain(self.rows),
            plain(self.offsets),
            plain(self.prices),
            float(self.curvature),
        )

    def suited_to(self, dose_gy: np.ndarray) -> Self:
        """The same, with steps as narrow as doses like this one need."""
        return replace(self, steepness=self.entries.steepness(dose_gy))

    def sharpened(self) -> Self:
        return replace(self, width=_TRUE_WIDTH)

    def relaxed(self, multipliers: np.ndarray) -> Self:
        """An augmented Lagrangian: soft hinges, shifted so that they still charge these prices."""
        soft = float(np.clip(multipliers.max(initial=0) / _SOFT_JNDS, _SOFTEST, self.curvature))
        offsets = self.offsets + multipliers * (1 / soft - 1 / self.curvature)
        return replace(self, offsets=offsets, curvature=soft, width=_WIDE)

    def charged(self, rows: np.ndarray, charges: np.ndarray) -> Self:
        """The same with some rows as no bounds, but as costs at these prices for a grain."""
        kept = np.delete(np.arange(len(self.rows)), rows)
        return replace(
            self,
            linear=self.linear + charges @ self.rows[rows],
            rows=self.rows[kept],
            offsets=self.offsets[kept],
            prices=self.prices[kept],
        )

    def compacted(self) -> tuple[Self, np.ndarray]:
        """The same without the measures that have no entries, and the indices of the others.

        Those measures are constant, so they pass into the offsets, and only shift the cost.
        """
        e = self.entries
        has_entries = np.diff(e.starts) > 0
        is_kept = np.append(has_entries, [True, True])
        starts = np.append(e.starts[:-1][has_entries], e.starts[-1])
        compact = replace(
            self,
            entries=replace(
                e, starts=starts, kinds=e.kinds[has_entries], shares=e.shares[has_entries]
            ),
            constants=self.constants[is_kept],
            linear=self.linear[is_kept],
            log_prices=self.log_prices[is_kept],
            log_bases=self.log_bases[is_kept],
            rows=np.ascontiguousarray(self.rows[:, is_kept]),
            offsets=self.offsets + self.rows[:, ~is_kept] @ self.constants[~is_kept],
        )
        return compact, np.flatnonzero(is_kept)

    def thinned(self, points: np.ndarray) -> Self:
        return replace(self, entries=self.entries.thinned(points))

    def corrected(self, dose_gy: np.ndarray, true: Reading) -> Self:
        """The same, with constants that give this dose the measures of a better reading of it."""
        errors = true.measures - self.read(dose_gy, 0, 0).measures
        errors[-2:] = 0
        return replace(self, constants=self.constants + errors)

    @property
    def _widths(self) -> np.ndarray:
        is_quantile = self.entries.kinds == Kind.QUANTILE
        return self.width * np.where(is_quantile, _QUANTILE_PART, self.steepness)

    @property
    def _stiffness(self) -> np.ndarray:
        """[entry]: its curvature over its slope.

        A volume's cost is linear in where the isodose lies, until that crosses the lesion's
        surface. As in reweighted least squares, the curvature is that of a parabola with its
        lowest point there.
        """
        e = self.entries
        counts = np.diff(e.starts)
        is_of_dose = np.isin(e.kinds, (Kind.MEAN, Kind.QUANTILE))
        factors = np.where(is_of_dose, 0, 1 / self.steepness).astype(np.float32)
        own = (e.kinds == Kind.QUANTILE) / (2 * _QUANTILE_PART * self.width)
        reach = np.sqrt(np.float32(self.width) ** 2 + (_DOSE_GRADIENT * e.leeway) ** 2)
        return factors.repeat(counts) * e.scale / reach + own.astype(np.float32).repeat(counts)
