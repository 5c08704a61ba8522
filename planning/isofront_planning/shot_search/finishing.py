"""Turns a draft into shots that can be typed in, and times them on their true dose.

The search knows the dose from a table and a sample. Here each shot is traced through the skull.
The surrogate's bounds are then shifted by what the full measurement shows them to be off by, and
the durations are fitted again. The check has the last word.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from isofront_planning.dose import COLLIMATORS_MM, Shot
from isofront_planning.evaluation import ShotMeter
from isofront_planning.shot_fit import (
    Aim,
    Fitter,
    Layout,
    Margins,
    Rates,
    ShotRates,
    Translation,
    Trial,
    given_rates,
)
from isofront_planning.shot_search.checked_shots import (
    CheckedShots,
    check_shots,
    priced,
    to_the_millisecond,
)

#: The collimator of each setting of a sector, with 0 for blocked.
_SETTINGS_MM = np.array([*COLLIMATORS_MM, 0])
#: The durations are fitted again this often while a bound is missed, even if a round loses.
_ROUNDS = 7
#: Hundreds of bounds settle more slowly, so rounds go on up to this many while each gains.
_MOST_ROUNDS = 16
#: After this many rounds, bounds are only tightened, or one of many would always swing back.
_FREE_ROUNDS = 2
#: Durations alone converge within this many steps.
_STEPS = 6
#: A bound is aimed at this many JNDs inside, so that the last small error does not miss it.
_INSIDE = 0.04
#: Each time that it is still missed, that distance grows by this factor.
_FURTHER = 1.8


def as_shots(layout: Layout) -> list[Shot]:
    """Turn a layout into shots, as yet without the index of an isocentre."""
    sizes_mm, positions_mm = _SETTINGS_MM[layout.settings].tolist(), layout.positions_mm.tolist()
    rows = zip(sizes_mm, layout.minutes.tolist(), positions_mm, strict=True)
    return [Shot(0, tuple(sizes), 60 * minutes, tuple(at)) for sizes, minutes, at in rows]


@dataclass(frozen=True, eq=False)
class _GivenRates:
    """The rates, as [shot, point], of shots whose minutes alone may change."""

    rates: np.ndarray
    unknowns: int = 1

    def of_shots(self, layout: Layout) -> ShotRates:
        return given_rates(self.rates)


@dataclass(frozen=True, eq=False)
class Finisher:
    """Times sets of shots for one aim."""

    meter: ShotMeter
    aim: Aim
    whole: Translation
    #: The last shots' rates at the surrogate's points. The next count keeps most of them.
    _rates: dict[Shot, np.ndarray] = field(default_factory=dict)

    def finish(self, shots: Sequence[Shot]) -> CheckedShots:
        """Find the best durations for shots whose positions and sectors are settled."""
        fitter, trial = self._start(shots)
        latest = self._checked(shots, trial.layout.minutes)
        margins = Margins.of(self.meter, latest.shots)
        tried = [latest]
        shifts = inside = np.full(len(self.whole.bounds), _INSIDE)
        for number in range(_MOST_ROUNDS):
            shortfalls = self._shortfalls(latest, margins) + shifts
            fitter = self._aligned(fitter, trial.layout, shortfalls, number < _FREE_ROUNDS)
            trial = fitter.fit(fitter.trial(trial.layout), _STEPS)
            tried.append(latest := self._checked(shots, trial.layout.minutes))
            is_affordable = trial.multipliers < fitter.surrogate.prices
            is_missed = (self._shortfalls(latest, margins) > 0) & is_affordable
            has_stalled = latest is not min(tried, key=lambda each: each.rank)
            if not is_missed.any() or (has_stalled and number + 1 >= _ROUNDS):
                break
            # A hinge holds a bound only by giving way a little. So, as in the method of
            # multipliers, each is shifted by as much as it gave way.
            shifts = inside + is_affordable * trial.multipliers / fitter.surrogate.curvature
            inside = np.where(is_missed, _FURTHER * inside, inside)
        return self._best_within_margins(tried, margins)

    def _start(self, shots: Sequence[Shot]) -> tuple[Fitter[Rates], Trial]:
        """Build a fitter of durations alone, and a trial in which no shot is under the minimum."""
        rates: Rates = _GivenRates(self._rates_of(shots))
        shortest_min = self.meter.case.machine.shortest_shot_s / 60
        fitter = Fitter(self.whole.surrogate, rates, shortest_min, np.empty((0, 2, 3)))
        sizes_mm = np.array([shot.collimators_mm for shot in shots])
        settings = (sizes_mm[..., None] == _SETTINGS_MM).argmax(axis=2)
        minutes = np.array([shot.seconds / 60 for shot in shots])
        layout = Layout(np.zeros(len(shots), int), np.zeros((len(shots), 3)), settings, minutes)
        return fitter, fitter.trial(fitter.moved(layout, np.zeros(len(shots))))

    def _best_within_margins(self, tried: list[CheckedShots], margins: Margins) -> CheckedShots:
        """Choose among the rounds that keep every margin. The last is shortened if it does not."""
        kept = [each for each in tried if margins.fullest(each.metrics) <= 1]
        if tried[-1] not in kept:
            kept.append(self._shortened(tried[-1], margins))
        return min(kept, key=lambda each: each.rank)

    def _rates_of(self, shots: Sequence[Shot]) -> np.ndarray:
        """Compute the shots' true rates at the surrogate's points, reusing the last shots'."""
        untimed = [replace(shot, seconds=0) for shot in shots]
        for shot in self._rates.keys() - set(untimed):
            del self._rates[shot]
        for shot in set(untimed) - self._rates.keys():
            self._rates[shot] = self.meter.shot_rates(shot, self.whole.points_mm)
        return np.array([self._rates[shot] for shot in untimed])

    def _checked(self, shots: Sequence[Shot], minutes: np.ndarray) -> CheckedShots:
        """Give the shots these minutes, or the machine's minimum, and check and price them."""
        machine = self.meter.machine
        timed = [
            replace(shot, seconds=max(60 * own, shot.shortest_s(machine)))
            for shot, own in zip(shots, minutes.tolist(), strict=True)
        ]
        found = check_shots(self.meter, to_the_millisecond(timed), self.aim.seconds_between_shots)
        return priced(found, self.aim, self.meter)

    def _shortfalls(self, checked: CheckedShots, margins: Margins) -> np.ndarray:
        return self.whole.measured_shortfalls(
            self.meter, checked.shots, checked.metrics, checked.tally, margins
        )

    def _aligned(
        self, fitter: Fitter[Rates], layout: Layout, shortfalls: np.ndarray, may_loosen: bool
    ) -> Fitter[Rates]:
        """Shift the fitter's bounds so that they read the measured shortfalls for this layout."""
        surrogate = fitter.surrogate
        if may_loosen:
            surrogate = surrogate.suited_to(fitter.trial(layout).dose_gy)
        read = replace(fitter, surrogate=surrogate).trial(layout).reading.shortfalls
        offsets = surrogate.offsets + np.nan_to_num(shortfalls - read).clip(
            None if may_loosen else 0, np.inf
        )
        return replace(fitter, surrogate=replace(surrogate, offsets=offsets))

    def _shortened(self, checked: CheckedShots, margins: Margins) -> CheckedShots:
        """Shorten all shots by one factor, until the limits hold or no shot can be shorter.

        An earlier dose does not shrink with them, so each further try takes off more.
        """
        for power in 2 ** np.arange(_ROUNDS):
            if (fullest := margins.fullest(checked.metrics)) <= 1:
                break
            minutes = np.array([shot.seconds / 60 for shot in checked.shots])
            checked = self._checked(checked.shots, minutes / (fullest + 1e-4) ** power)
        return checked
