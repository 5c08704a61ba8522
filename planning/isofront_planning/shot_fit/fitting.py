"""Fits the durations and positions of shots to a surrogate, by the Levenberg–Marquardt method."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from isofront_planning.shot_fit.fit_arrays import Expansion, Reading, plain
from isofront_planning.shot_fit.jit import compiled
from isofront_planning.shot_fit.rates import BLOCKED, Layout, Rates
from isofront_planning.shot_fit.surrogate import Surrogate

#: This stands for no bound on a duration, as the compiled loops take all numbers to be finite.
_LONGEST_MIN = 1e9
_Rates = TypeVar("_Rates", bound=Rates)


@dataclass(frozen=True, eq=False)
class Trial:
    """A layout with its dose and cost."""

    layout: Layout
    dose_gy: np.ndarray
    reading: Reading
    #: [row]: what a JND of each bound costs here, as the last step found it.
    multipliers: np.ndarray

    @property
    def cost(self) -> float:
        """The surrogate's cost of its dose."""
        return self.reading.cost


@dataclass(frozen=True, eq=False)
class Fitter(Generic[_Rates]):
    """Costs and fits layouts of one group, on one set of points."""

    surrogate: Surrogate
    rates: _Rates
    #: [collimator]: the machine's shortest shot.
    shortest_min: np.ndarray
    #: [site, (low, high), xyz]: the box that a shot from each site stays in.
    boxes_mm: np.ndarray

    def floor_min(self, settings: np.ndarray) -> np.ndarray:
        """Look up the shortest that shots with these settings may be."""
        return self.shortest_min[(settings % BLOCKED).max(axis=-1)]

    def dose_gy(self, layout: Layout) -> np.ndarray:
        """Compute the layout's dose at each point."""
        dose_gy: np.ndarray = compiled().dose_of(self.rates.of_shots(layout), self._values(layout))
        return dose_gy

    def trial(
        self,
        layout: Layout,
        multipliers: np.ndarray | None = None,
        dose_gy: np.ndarray | None = None,
    ) -> Trial:
        """Cost a layout. Pass its dose if that is known already."""
        if dose_gy is None:
            dose_gy = self.dose_gy(layout)
        reading = self.surrogate.read(dose_gy, layout.minutes.sum(), len(layout))
        if multipliers is None:
            multipliers = np.clip(
                self.surrogate.curvature * reading.shortfalls, 0, self.surrogate.prices
            )
        return Trial(layout, dose_gy, reading, multipliers)

    def moved(self, layout: Layout, step: np.ndarray) -> Layout:
        """Add a step to a layout's unknowns, and keep them within their bounds."""
        lows, highs = self._bounds(layout)
        values = self._values(layout) + step.reshape(lows.shape)
        return _with_values(layout, np.minimum(np.maximum(values, lows), highs))

    def effects(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        """Compute how the dose at some points changes with each unknown, as [unknown, point]."""
        shot_rates = self.rates.of_shots(layout)
        effects: np.ndarray = compiled().effects(shot_rates, self._values(layout), points)
        return effects

    def expand(self, trial: Trial) -> Expansion:
        """Build the Gauss–Newton model of the cost near a trial."""
        shot_rates, values = self.rates.of_shots(trial.layout), self._values(trial.layout)
        bounds = self._bounds(trial.layout)
        expansion: Expansion = compiled().expand(
            self.surrogate.terms,
            shot_rates,
            values,
            bounds,
            trial.reading,
            plain(trial.multipliers),
        )
        return expansion

    def fit(self, trial: Trial, steps: int) -> Trial:
        """Improve a trial by at most that many steps, each of which lowers its cost."""
        layout = trial.layout
        start = self._values(layout), trial.dose_gy, trial.reading, plain(trial.multipliers)
        values, *rest = compiled().fit(
            self.surrogate.terms, self.rates.of_shots(layout), self._bounds(layout), start, steps
        )
        return Trial(_with_values(layout, values), *rest)

    def _values(self, layout: Layout) -> np.ndarray:
        """List each shot's minutes, and its position if that can change, as [shot, unknown]."""
        values = np.empty((len(layout), self.rates.unknowns))
        values[:, 0] = layout.minutes
        values[:, 1:] = layout.positions_mm[:, : self.rates.unknowns - 1]
        return values

    def _bounds(self, layout: Layout) -> np.ndarray:
        """List the unknowns' bounds as [(low, high), shot, unknown]."""
        bounds = np.full((2, len(layout), self.rates.unknowns), _LONGEST_MIN)
        bounds[0, :, 0] = self.floor_min(layout.settings)
        if self.rates.unknowns > 1:
            bounds[:, :, 1:] = self.boxes_mm[layout.sites].swapaxes(0, 1)
        bounds[:, layout.is_locked] = self._values(layout)[layout.is_locked]
        return bounds


def _with_values(layout: Layout, values: np.ndarray) -> Layout:
    positions_mm = values[:, 1:] if values.shape[1] > 1 else layout.positions_mm
    return Layout(layout.sites, positions_mm, layout.settings, values[:, 0], layout.is_locked)
