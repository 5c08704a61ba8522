"""Fits the durations and positions of shots to a surrogate, by the Levenberg–Marquardt method."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from isofront_planning.shot_fit.fit_arrays import HARD, Reading, plain
from isofront_planning.shot_fit.jit import compiled
from isofront_planning.shot_fit.rates import BLOCKED, Layout, Rates, ShotRates
from isofront_planning.shot_fit.surrogate import Surrogate

#: A step or a move that gains less than this is the last. It is a small part of a shot's price.
WORTH_A_STEP = 1.5e-4
#: The damping that a fit starts with, as a part of the curvature's diagonal.
_FIRST_DAMPING = 0.02
#: Two shots can be nearly alike, so some damping always stays.
_LEAST_DAMPING = 5e-4
#: Past this, no step along the slope lowers the cost.
_MOST_DAMPING = 300.0
#: Damping grows by this factor after a step that failed, so that few steps are wasted.
_STIFFENING = 6.0
#: It shrinks by this factor after a step that gained, more slowly than it grows.
_EASING = 0.4
#: Curvature per mm² that every shot has at least, so that one with no slope stays in place.
_LEAST_CURVATURE = 2e-3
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
class Expansion:
    """The Gauss–Newton model of a cost. Unknowns run through each shot's minutes, x, y and z."""

    #: The points that matter, and the square root of the curvature at each.
    points: np.ndarray
    root: np.ndarray
    #: The slopes of the prices and of each row: by dose as [1 + row, point], and by minutes.
    by_dose: np.ndarray
    by_minutes: np.ndarray
    #: [unknown, point]: each unknown's effect on the dose, times `root`.
    weighted: np.ndarray
    #: [1 + row, unknown]
    slopes: np.ndarray
    #: [unknown, unknown]
    curvature: np.ndarray
    #: [unknown]: what damping adds to the curvature's diagonal, in proportion.
    floor: np.ndarray

    def damped(self, damping: float) -> np.ndarray:
        """Add Marquardt's damping to the diagonal of the curvature."""
        return self.curvature + np.diag(damping * (self.curvature.diagonal() + self.floor))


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
        return self.rates.of_shots(layout).dose_gy(self._values(layout))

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
        return self.rates.of_shots(layout).effects(self._values(layout), points)

    def expand(self, trial: Trial) -> Expansion:
        """Build the Gauss–Newton model of the cost near a trial."""
        return self._expand(trial, self.rates.of_shots(trial.layout), self._bounds(trial.layout))

    def fit(self, trial: Trial, steps: int) -> Trial:
        """Improve a trial by at most that many steps, each of which lowers its cost."""
        shot_rates, bounds = self.rates.of_shots(trial.layout), self._bounds(trial.layout)
        damping = _FIRST_DAMPING
        for _ in range(steps):
            expansion = self._expand(trial, shot_rates, bounds)
            while True:
                after = self._step(trial, shot_rates, bounds, expansion, damping)
                if after.cost < trial.cost:
                    break
                damping *= _STIFFENING
                if damping > _MOST_DAMPING:
                    return trial
            if trial.cost - after.cost < WORTH_A_STEP:
                return after
            trial, damping = after, max(damping * _EASING, _LEAST_DAMPING)
        return trial

    def _expand(self, trial: Trial, shot_rates: ShotRates, bounds: np.ndarray) -> Expansion:
        values, unknowns = self._values(trial.layout), self.rates.unknowns
        points, at_points, by_dose, by_measure = compiled().spread(
            self.surrogate.terms, trial.reading, plain(trial.multipliers), len(trial.dose_gy)
        )
        root, by_minutes = np.sqrt(at_points), by_measure[:, -2]
        weighted = shot_rates.effects(values, points)
        slopes = (by_dose @ weighted.T).astype(float)
        slopes[:, ::unknowns] += by_minutes[:, None]
        weighted *= root
        # An unknown whose two bounds are equal gets so much curvature that no step moves it.
        curvature = weighted @ weighted.T + np.diag(HARD * (bounds[0] == bounds[1]).ravel())
        floor = np.full(values.size, _LEAST_CURVATURE)
        floor[::unknowns] = 1 / values[:, 0].sum() ** 2
        return Expansion(points, root, by_dose, by_minutes, weighted, slopes, curvature, floor)

    def _step(
        self,
        trial: Trial,
        shot_rates: ShotRates,
        bounds: np.ndarray,
        expansion: Expansion,
        damping: float,
    ) -> Trial:
        """Take the step that minimises the damped model within the bounds, and cost it."""
        values, terms = self._values(trial.layout), self.surrogate.terms
        of_shortest = -np.eye(values.size)[:: self.rates.unknowns]
        slopes = np.concatenate([expansion.slopes, of_shortest])
        responses = plain(np.linalg.solve(expansion.damped(damping), slopes.T))
        hinges = trial.reading.shortfalls, terms.prices, terms.curvature
        values, multipliers = compiled().bounded_step(
            values, bounds, hinges, responses, slopes @ responses
        )
        layout = _with_values(trial.layout, values)
        return self.trial(layout, multipliers, shot_rates.dose_gy(values))

    def _values(self, layout: Layout) -> np.ndarray:
        """List each shot's minutes, and its position if that can change, as [shot, unknown]."""
        values = np.empty((len(layout), self.rates.unknowns))
        values[:, 0] = layout.minutes
        values[:, 1:] = layout.positions_mm[:, : self.rates.unknowns - 1]
        return values

    def _bounds(self, layout: Layout) -> np.ndarray:
        """List the unknowns' bounds as [(low, high), shot, unknown]."""
        bounds = np.full((2, len(layout), self.rates.unknowns), HARD)
        bounds[0, :, 0] = self.floor_min(layout.settings)
        if self.rates.unknowns > 1:
            bounds[:, :, 1:] = self.boxes_mm[layout.sites].swapaxes(0, 1)
        bounds[:, layout.is_locked] = self._values(layout)[layout.is_locked]
        return bounds


def _with_values(layout: Layout, values: np.ndarray) -> Layout:
    positions_mm = values[:, 1:] if values.shape[1] > 1 else layout.positions_mm
    return Layout(layout.sites, positions_mm, layout.settings, values[:, 0], layout.is_locked)
