"""Turns a candidate into shots that can be typed in, and times them on their true dose.

The search knows the dose from a table and a sample. Here each shot is traced through the skull.
The surrogate's bounds are then shifted by what the full measurement shows them to be off by, and
the durations are fitted again. Those are rounded to weights and isodoses, from which the times
follow anew. The check has the last word.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import Quantity
from isofront_planning.dose import COLLIMATORS_MM, SECTORS, Shot, minutes_of, with_minutes
from isofront_planning.metrics import Metrics, tally
from isofront_planning.shot_fit import (
    Aim,
    Fitter,
    GivenRates,
    Layout,
    Margins,
    Rates,
    Translation,
    Trial,
)
from isofront_planning.shot_search.rounding import LocalCost, nearest_on_steps, on_steps
from isofront_planning.shot_search.tuning import TUNING
from isofront_planning.shots import (
    CheckedShots,
    ShotMeter,
    ShotSet,
    TypedShot,
    check_timed,
    check_typed,
    described,
    timed,
)

#: The collimator of each setting of a sector, with 0 for blocked.
_SETTINGS_MM = np.array([*COLLIMATORS_MM, 0])
#: The durations are fitted up to this often, each time to their measured dose.
_FITS = 5
#: A bound that they miss by under this many JNDs is left to the rounding.
_NEARLY_KEPT = 0.2
#: Typed numbers are measured and stepped on from up to this often, while they miss a bound.
_ROUNDINGS = 8
#: Durations alone converge within this many steps.
_STEPS = 6
#: A bound is aimed at this many JNDs inside, so that the last small error does not miss it.
_INSIDE = 0.04
#: Each time that it is still missed, that distance grows by this factor.
_FURTHER = 1.8
#: A shot is predicted to last this many times the machine's minimum, so that it truly does.
_OVER_THE_SHORTEST = 1.002
#: Without a model, it is left this many times that, since rounding its weight may take from it.
_WELL_OVER_THE_SHORTEST = 1.2
#: A shot that typed numbers leave no time counts as this long, since changes are relative to it.
_NO_TIME_MIN = 1e-5


def as_shots(layout: Layout) -> list[Shot]:
    """Turn a layout into shots, as yet without the index of an isocentre."""
    sizes_mm, positions_mm = _SETTINGS_MM[layout.settings].tolist(), layout.positions_mm.tolist()
    rows = zip(sizes_mm, layout.minutes.tolist(), positions_mm, strict=True)
    return [Shot(0, tuple(sizes), 60 * minutes, tuple(at)) for sizes, minutes, at in rows]


def as_layout(shots: Sequence[Shot], sites: np.ndarray, locked: Sequence[TypedShot]) -> Layout:
    """Turn shots into a layout, given each one's site."""
    sizes_mm = np.array([shot.collimators_mm for shot in shots]).reshape(-1, SECTORS)
    return Layout(
        sites,
        np.array([shot.position_mm for shot in shots]).reshape(-1, 3),
        (sizes_mm[..., None] == _SETTINGS_MM).argmax(axis=2),
        minutes_of(shots),
        np.isin(np.arange(len(shots)), list(_locked_weights(shots, locked))),
    )


def _locked_weights(shots: Sequence[Shot], locked: Sequence[TypedShot]) -> dict[int, float]:
    """Find the locked shots among others. Return each one's weight, by its index there."""
    weights = {(shot.position_mm, shot.collimators_mm): shot.weight for shot in locked}
    settings = ((shot.position_mm, shot.collimators_mm) for shot in shots)
    return {index: weights[own] for index, own in enumerate(settings) if own in weights}


@dataclass(frozen=True, eq=False)
class Finisher:
    """Times sets of shots for one aim."""

    meter: ShotMeter
    aim: Aim
    whole: Translation
    #: The shots that keep their weights and their times.
    locked: Sequence[TypedShot] = ()

    def finish(self, shots: Sequence[Shot]) -> CheckedShots:
        """Find the best weights and isodoses for shots whose positions and sectors are settled."""
        fitter, trial = self._start(shots)
        shots = with_minutes(shots, trial.layout.minutes)
        margins = Margins.of(self.meter, shots)
        shortfalls = self._shortfalls(shots, self.meter.metrics(shots), margins)
        shifts = np.full(len(shortfalls), _INSIDE)
        for _ in range(_FITS):
            fitter = self._aligned(fitter, trial.layout, shortfalls + shifts)
            trial = fitter.fit(fitter.trial(trial.layout), _STEPS)
            shots = with_minutes(shots, trial.layout.minutes)
            shortfalls = self._shortfalls(shots, self.meter.metrics(shots), margins)
            is_affordable = trial.multipliers < fitter.surrogate.prices
            if not (shortfalls[is_affordable] > _NEARLY_KEPT).any():
                break
            # A hinge holds a bound only by giving way a little. So, as in the method of
            # multipliers, each is shifted by as much as it gave way.
            shifts = _INSIDE + is_affordable * trial.multipliers / fitter.surrogate.curvature
        tried = self._typed(shots, shortfalls, fitter, trial, margins)
        return self._best_within_margins(tried, margins)

    def _typed(
        self,
        shots: Sequence[Shot],
        shortfalls: np.ndarray,
        fitter: Fitter[Rates],
        trial: Trial,
        margins: Margins,
    ) -> list[CheckedShots]:
        """Round fitted shots to typed numbers, and step on from those while they miss a bound."""
        shot_set, spots = described(self.meter, shots)
        doses_gy = self.meter.doses_of(shot_set.prescriptions)
        locked = _locked_weights(shots, self.locked)
        is_affordable = trial.multipliers < fitter.surrogate.prices
        inside = np.full(len(shortfalls), _INSIDE)
        tried: list[CheckedShots] = []
        for _ in range(_ROUNDINGS):
            layout = replace(trial.layout.unlocked(), minutes=minutes_of(shots))
            near = fitter.trial(layout, trial.multipliers)
            cost = self._local_cost(fitter, near, shot_set, shortfalls + inside)
            shot_set = on_steps(shot_set, spots, doses_gy, cost, locked)
            if any(shot_set == each.shot_set for each in tried):
                break
            shots, spots = timed(self.meter, shot_set)
            tried.append(latest := check_timed(self.meter, shots, shot_set))
            shortfalls = self._shortfalls(shots, latest.metrics, margins)
            is_missed = (shortfalls > 0) & is_affordable
            # A far miss needs other shots, and no other steps will mend it.
            may_mend = is_missed.any() and shortfalls[is_missed].max() < TUNING.far_miss_jnds
            if not (may_mend or latest.verdict.undeliverable):
                break
            inside = np.where(is_missed, _FURTHER * inside, inside)
        return tried

    def _start(self, shots: Sequence[Shot]) -> tuple[Fitter[Rates], Trial]:
        """Build a fitter of durations alone, and a trial in which no shot is under the minimum."""
        rates: Rates = GivenRates(self._rates_of(shots).astype(np.float32, copy=False))
        shortest_min = self.meter.machine.shortest_shot_s / 60
        fitter = Fitter(self.whole.surrogate, rates, shortest_min, np.empty((0, 2, 3)))
        layout = as_layout(shots, np.zeros(len(shots), int), self.locked)
        return fitter, fitter.trial(fitter.moved(layout, np.zeros(len(shots))))

    def _local_cost(
        self, fitter: Fitter[Rates], trial: Trial, shot_set: ShotSet, shortfalls: np.ndarray
    ) -> LocalCost:
        """Model the cost near a trial, whose bounds were measured to have these shortfalls."""
        owners = {(each.target, each.lesion): k for k, each in enumerate(shot_set.prescriptions)}
        prices = fitter.surrogate.prices.copy()
        least_isodoses = []
        # The typed number itself meets or misses such a bound, so it needs no model.
        for row, goal in enumerate(bound.goal for bound in self.whole.bounds):
            lesion = goal.criterion.structure, goal.criterion.lesion
            if goal.criterion.quantity == Quantity.ISODOSE and goal.at_least and lesion in owners:
                least_isodoses.append((owners[lesion], goal, prices[row]))
                prices[row] = 0
        expansion = fitter.expand(trial)
        return LocalCost(
            minutes=np.maximum(trial.layout.minutes, _NO_TIME_MIN),
            slopes=expansion.slopes[0],
            curvature=expansion.curvature,
            shortfalls=np.nan_to_num(shortfalls),
            prices=prices * ~np.isnan(shortfalls),
            bound_slopes=expansion.slopes[1:],
            shortest_min=_OVER_THE_SHORTEST * fitter.floor_min(trial.layout.settings),
            least_isodoses=least_isodoses,
        )

    def _best_within_margins(self, tried: list[CheckedShots], margins: Margins) -> CheckedShots:
        """Choose among the rounds that keep every margin. The last is shortened if it does not."""
        kept = [each for each in tried if margins.fullest(each.metrics) <= 1]
        if tried[-1] not in kept:
            kept.append(self._shortened(tried[-1], margins))
        return min(kept, key=self.aim.rank)

    def _rates_of(self, shots: Sequence[Shot]) -> np.ndarray:
        """Compute the shots' true rates at the cells, and then at the organs' points."""
        of_cells = self.meter.cell_rates(shots)
        organs_mm = self.whole.points_mm[len(of_cells[0]) :]
        pairs = zip(shots, of_cells, strict=True)
        return np.array([np.append(own, self.meter.shot_rates(s, organs_mm)) for s, own in pairs])

    def _shortfalls(self, shots: Sequence[Shot], metrics: Metrics, margins: Margins) -> np.ndarray:
        counted = tally(shots, self.aim.seconds_between_shots)
        return self.whole.measured_shortfalls(self.meter, shots, metrics, counted, margins)

    def _aligned(
        self, fitter: Fitter[Rates], layout: Layout, shortfalls: np.ndarray
    ) -> Fitter[Rates]:
        """Shift the fitter's bounds so that they read the measured shortfalls for this layout."""
        surrogate = fitter.surrogate.narrowed_for(fitter.trial(layout).dose_gy)
        read = replace(fitter, surrogate=surrogate).trial(layout).reading.shortfalls
        offsets = surrogate.offsets + np.nan_to_num(shortfalls - read)
        return replace(fitter, surrogate=replace(surrogate, offsets=offsets))

    def _shortened(self, found: CheckedShots, margins: Margins) -> CheckedShots:
        """Shorten all shots by one factor, until the limits hold or no shot can be shorter.

        An earlier dose does not shrink with them, so each further try takes off more.
        """
        shortest_min = np.array([shot.shortest_s(self.meter.machine) / 60 for shot in found.shots])
        for power in 2 ** np.arange(_ROUNDINGS):
            if (fullest := margins.fullest(found.metrics)) <= 1:
                break
            minutes = minutes_of(found.shots) / (fullest + 1e-4) ** power
            minutes = np.maximum(minutes, _WELL_OVER_THE_SHORTEST * shortest_min)
            exact, _ = described(self.meter, with_minutes(found.shots, minutes))
            doses_gy = self.meter.doses_of(exact.prescriptions)
            found = check_typed(self.meter, nearest_on_steps(exact, doses_gy, is_never_more=True))
        return found
