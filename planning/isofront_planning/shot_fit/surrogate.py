"""Models the cost of a dose smoothly, on sampled points, so that it has a slope and a curvature.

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
#: A hinge of this curvature gives way by about a twentieth of a JND.
_STIFF = 0.3
#: While shots are exchanged, a hinge takes this many JNDs to reach the highest price of any.
_SOFT_JNDS = 3.0
#: With less curvature than this, a bound that costs nothing now would be overrun.
_SOFTEST = 0.012
#: While shots are exchanged, steps are this wide, so that moves can be long.
_WIDE = 0.08
#: The dose changes by about this part of itself over one fall-off length at a lesion's surface.
_DOSE_GRADIENT = 2.0
#: Where the dose's gradient is under this, steps are narrowed in proportion.
_STEEP = 1.0
#: They narrow to no less than this part, or too few points would lie on them for a slope.
_FLATTEST = 0.08
#: The gradient is fitted to the entries within this many fall-off lengths of the surface.
_AT_THE_SURFACE = 0.12


@dataclass(frozen=True, eq=False)
class Entries:
    """The terms of all measures, each of which reads one point's dose.

    An entry's level is that dose times `scale`, plus `base`. Its threshold is at a level of 1.
    """

    #: [measure + 1]: where each measure's entries start.
    starts: np.ndarray
    #: [measure]: its kind, and for a quantile, the share of the weights that exceeds it.
    kinds: np.ndarray
    shares: np.ndarray
    #: [entry]: its point, its weight in the measure, and the scale and base of its level.
    point: np.ndarray
    weight: np.ndarray
    scale: np.ndarray
    base: np.ndarray
    #: In fall-off lengths: how far the isodose can move from the entry before its price changes.
    to_surface: np.ndarray

    @cached_property
    def measure(self) -> np.ndarray:
        """The measure that each entry belongs to."""
        return np.repeat(np.arange(len(self.kinds)), np.diff(self.starts))

    @cached_property
    def _at_the_surface(self) -> np.ndarray:
        is_volume = self.kinds[self.measure] == Kind.VOLUME
        return np.flatnonzero((self.to_surface < _AT_THE_SURFACE) & is_volume)

    def among(self, points: np.ndarray, background_gy: np.ndarray) -> Self:
        """Keep the entries of some ascending points, and add a background dose to them."""
        kept = np.flatnonzero(np.isin(self.point, points, kind="table"))
        point = np.searchsorted(points, self.point[kept]).astype(np.int32)
        return replace(
            self,
            starts=np.searchsorted(kept, self.starts),
            point=point,
            weight=self.weight[kept],
            scale=self.scale[kept],
            base=(self.base[kept] + self.scale[kept] * background_gy[point]).astype(np.float32),
            to_surface=self.to_surface[kept],
        )

    def steepness(self, dose_gy: np.ndarray) -> np.ndarray:
        """Estimate each measure's gradient of dose at the surface, as a part of the usual one.

        A lesion that lies on the plateau of one wide shot has a far lower one.
        """
        near = self._at_the_surface
        x, y = self.to_surface[near], dose_gy[self.point[near]] * self.scale[near]
        n, sx, sy, sxx, sxy = (
            np.bincount(self.measure[near], each, len(self.kinds))
            for each in (np.ones(len(near)), x, y, x * x, x * y)
        )
        spread = n * sxx - sx**2
        slopes = np.abs(n * sxy - sx * sy) / np.maximum(spread, 1e-12)
        return np.where(spread > 1e-6, (slopes / _STEEP).clip(_FLATTEST, 1), 1)

    def thinned(self, points: np.ndarray) -> Self:
        """Keep the entries of an even selection of the points, weighted to stand for all."""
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
    """The cost of the formula above, as a function of a dose, its minutes and its shots."""

    entries: Entries
    #: [measure]: added to each. It holds other groups' parts, and what smoothing changes.
    constants: np.ndarray
    #: [measure]: its price, and the price and base of its logarithm.
    linear: np.ndarray
    log_prices: np.ndarray
    log_bases: np.ndarray
    #: [row, measure], in JNDs; and for each row, its offset and the most that a JND costs.
    rows: np.ndarray
    offsets: np.ndarray
    prices: np.ndarray
    width: float = _WIDTH
    #: A hinge starts as a parabola of this curvature per JND², until its slope is the price.
    curvature: float = _STIFF
    #: [measure]: narrows a step where the dose is flat, so that it stays as thin in space.
    steepness: np.ndarray | float = 1.0

    def read(self, dose_gy: np.ndarray, minutes: float, shots: int) -> Reading:
        """Compute the cost and the measures of a dose."""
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

    def narrowed_for(self, dose_gy: np.ndarray) -> Self:
        """Narrow the steps as far as doses like this one need."""
        return replace(self, steepness=self.entries.steepness(dose_gy))

    def sharpened(self) -> Self:
        """Narrow the steps until the measures are the true volumes."""
        return replace(self, width=_TRUE_WIDTH)

    def relaxed(self, multipliers: np.ndarray) -> Self:
        """Soften the hinges, and shift them to charge these prices: an augmented Lagrangian."""
        soft = float(np.clip(multipliers.max(initial=0) / _SOFT_JNDS, _SOFTEST, self.curvature))
        offsets = self.offsets + multipliers * (1 / soft - 1 / self.curvature)
        return replace(self, offsets=offsets, curvature=soft, width=_WIDE)

    def priced(self, rows: np.ndarray, duals: np.ndarray) -> Self:
        """Turn some rows from bounds into linear costs, at these prices for a JND."""
        kept = np.delete(np.arange(len(self.rows)), rows)
        return replace(
            self,
            linear=self.linear + duals @ self.rows[rows],
            rows=self.rows[kept],
            offsets=self.offsets[kept],
            prices=self.prices[kept],
        )

    def compacted(self) -> tuple[Self, np.ndarray]:
        """Drop the measures that have no entries, and list the indices of the others.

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
        """Keep an even selection of the points."""
        return replace(self, entries=self.entries.thinned(points))

    def corrected(self, dose_gy: np.ndarray, true: Reading) -> Self:
        """Shift the constants, so that this dose has the measures of a truer reading of it."""
        errors = true.measures - self.read(dose_gy, 0, 0).measures
        errors[-2:] = 0
        return replace(self, constants=self.constants + errors)

    @property
    def _widths(self) -> np.ndarray:
        is_quantile = self.entries.kinds == Kind.QUANTILE
        return self.width * np.where(is_quantile, _QUANTILE_PART, self.steepness)

    @property
    def _stiffness(self) -> np.ndarray:
        """Each entry's curvature over its slope.

        A volume's cost is linear in where the isodose lies, until that crosses the lesion's
        surface. As in reweighted least squares, the curvature is that of a parabola with its
        lowest point there.
        """
        e = self.entries
        counts = np.diff(e.starts)
        is_of_dose = np.isin(e.kinds, (Kind.MEAN, Kind.QUANTILE))
        factors = np.where(is_of_dose, 0, 1 / self.steepness).astype(np.float32)
        own = (e.kinds == Kind.QUANTILE) / (2 * _QUANTILE_PART * self.width)
        reach = np.sqrt(np.float32(self.width) ** 2 + (_DOSE_GRADIENT * e.to_surface) ** 2)
        return factors.repeat(counts) * e.scale / reach + own.astype(np.float32).repeat(counts)
