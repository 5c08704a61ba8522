"""Fits the durations and positions of shots, by the Levenberg–Marquardt method.

Each step minimises the surrogate's Gauss–Newton model with its hinges kept, and with each shot at
least the machine's minimum. The dual of that small program has only bounds on its variables.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from isofront_planning.shot_search.jit import compiled
from isofront_planning.shot_search.rates import BLOCKED, Layout, Rates
from isofront_planning.shot_search.surrogate import Reading, Surrogate

#: The damping that a fit starts with, as a part of the curvature's diagonal.
_FIRST_DAMPING = 0.02
#: Two shots can be nearly alike, so some damping always stays.
_LEAST_DAMPING = 5e-4
#: Past this, no step along the slope lowers the cost.
_MOST_DAMPING = 300.0
#: Damping grows by this after a step that failed, and shrinks by the next after one that did not.
_STIFFENING = 6.0
_EASING = 0.4
#: A step that gains less than this ends a fit.
_WORTH_A_STEP = 1.5e-4
#: Curvature per mm² that every shot has at least, so that one with no slope stays in place.
_LEAST_CURVATURE = 2e-3
#: Stands for a hard bound's infinite price.
_HARD = 1e9
_Rates = TypeVar("_Rates", bound=Rates)


@dataclass(frozen=True, eq=False)
class Trial:
    """A layout with its dose and cost."""

    layout: Layout
    dose_gy: np.ndarray
    reading: Reading
    #: [row]: what a grain of each bound costs here, as the last step found it.
    multipliers: np.ndarray

    @property
    def cost(self) -> float:
        return self.reading.cost


@dataclass(frozen=True, eq=False)
class Expansion:
    """The cost near a trial. Unknowns run through each shot's minutes and then its x, y and z."""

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
    #: [unknown]: what damping adds to the curvature's diagonal, in proportion.
    floor: np.ndarray

    @cached_property
    def curvature(self) -> np.ndarray:
        return (self.weighted @ self.weighted.T).astype(float)

    def damped(self, damping: float) -> np.ndarray:
        damped = self.curvature.copy()
        damped.flat[:: len(damped) + 1] += damping * (self.curvature.diagonal() + self.floor)
        return damped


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
        """The shortest that shots with these settings may be."""
        return self.shortest_min[(settings % BLOCKED).max(axis=-1)]

    def dose_gy(self, layout: Layout) -> np.ndarray:
        return layout.minutes.astype(np.float32) @ self.rates.of_shots(layout)

    def trial(
        self,
        layout: Layout,
        multipliers: np.ndarray | None = None,
        dose_gy: np.ndarray | None = None,
    ) -> Trial:
        """The layout with its cost. Pass its dose if that is known already."""
        if dose_gy is None:
            dose_gy = self.dose_gy(layout)
        reading = self.surrogate.read(dose_gy, layout.minutes.sum(), len(layout))
        if multipliers is None:
            multipliers = np.clip(
                self.surrogate.curvature * reading.lacks, 0, self.surrogate.prices
            )
        return Trial(layout, dose_gy, reading, multipliers)

    def moved(self, layout: Layout, step: np.ndarray) -> Layout:
        """The layout after a change of its unknowns, within their bounds."""
        step = step.reshape(len(layout), -1)
        minutes = np.maximum(layout.minutes + step[:, 0], self.floor_min(layout.settings))
        if step.shape[1] == 1:
            return replace(layout, minutes=minutes)
        boxes = self.boxes_mm[layout.sites]
        positions_mm = np.minimum(
            np.maximum(layout.positions_mm + step[:, 1:], boxes[:, 0]), boxes[:, 1]
        )
        return Layout(layout.sites, positions_mm, layout.settings, minutes)

    def effects(self, layout: Layout, points: np.ndarray) -> np.ndarray:
        """[unknown, point]: how the dose at some points changes with each unknown."""
        effects = self.rates.derivatives(layout, points)
        effects[:, 1:] *= layout.minutes.astype(np.float32)[:, None, None]
        return effects.reshape(len(layout) * self.rates.unknowns, len(points))

    def expand(self, trial: Trial) -> Expansion:
        layout = trial.layout
        points, curvature, by_dose, by_minutes = self.surrogate.expand(
            trial.reading, trial.multipliers, len(trial.dose_gy)
        )
        effects = self.effects(layout, points)
        slopes = (by_dose @ effects.T).astype(float)
        slopes[:, :: self.rates.unknowns] += by_minutes[:, None]
        floor = np.full(len(effects), _LEAST_CURVATURE)
        floor[:: self.rates.unknowns] = 1 / layout.minutes.sum() ** 2
        root = np.sqrt(curvature)
        return Expansion(points, root, by_dose, by_minutes, effects * root, slopes, floor)

    def fit(self, trial: Trial, steps: int) -> Trial:
        """The trial after at most that many steps, each of which lowers its cost."""
        damping = _FIRST_DAMPING
        for _ in range(steps):
            expansion = self.expand(trial)
            while True:
                step, multipliers = self._step(trial, expansion, damping)
                after = self.trial(self.moved(trial.layout, step), multipliers)
                if after.cost < trial.cost:
                    break
                damping *= _STIFFENING
                if damping > _MOST_DAMPING:
                    return trial
            trial, gain = after, trial.cost - after.cost
            if gain < _WORTH_A_STEP:
                break
            damping = max(damping * _EASING, _LEAST_DAMPING)
        return trial

    def _step(
        self, trial: Trial, expansion: Expansion, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The step, and what a grain of each bound costs after it."""
        layout = trial.layout
        prices = self.surrogate.prices
        shortening = -np.eye(len(expansion.floor))[:: self.rates.unknowns]
        slopes = np.vstack([expansion.slopes, shortening])
        responses = np.linalg.solve(expansion.damped(damping), slopes.T)
        products = slopes[1:] @ responses
        lacks = np.append(trial.reading.lacks, self.floor_min(layout.settings) - layout.minutes)
        softness = np.append(
            np.full(len(prices), 1 / self.surrogate.curvature), np.zeros(len(layout))
        )
        multipliers = compiled().box_maximum(
            products[:, 1:] + np.diag(softness),
            lacks - products[:, 0],
            np.append(prices, np.full(len(layout), _HARD)),
        )
        return -responses[:, 0] - responses[:, 1:] @ multipliers, multipliers[: len(prices)]
