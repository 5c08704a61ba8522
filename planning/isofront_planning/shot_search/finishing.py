"""Turns a draft into shots that can be typed in, and times them on their true dose.

The search knows the dose from a table and a sample. Here each shot is traced through the skull.
The surrogate's bounds are then shifted by what the full measurement shows them to be off by, and
the durations are fitted again. The check has the last word.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from isofront_planning.cases import requirements_of
from isofront_planning.dose import COLLIMATORS_MM, Shot
from isofront_planning.evaluation import (
    Metrics,
    ShotMeter,
    Tally,
    Verdict,
    check,
    tally,
)
from isofront_planning.shot_search.aims import Aim
from isofront_planning.shot_search.fit_arrays import ShotRates
from isofront_planning.shot_search.fitting import Fitter
from isofront_planning.shot_search.margins import Margins
from isofront_planning.shot_search.rates import Layout, Rates, given_rates
from isofront_planning.shot_search.translation import Translation

#: Exports give durations to the millisecond.
_DECIMALS_S = 3
_SETTINGS_MM = np.array([*COLLIMATORS_MM, 0])
#: The durations are measured and fitted again up to this often while a bound is missed.
_ROUNDS = 7
#: Hundreds of bounds settle more slowly, so further rounds follow for as long as each gains.
_MOST_ROUNDS = 16
#: After this many, bounds are only tightened, or one of many would always swing back over.
_FREE_ROUNDS = 2
#: Durations alone converge within this many steps.
_STEPS = 6
#: In grains: a bound is aimed at this far inside, so that the last small error does not miss it.
_INSIDE = 0.04
#: Each time that it is still missed, that grows by this factor.
_FURTHER = 1.8


@dataclass(frozen=True, eq=False)
class Judged:
    """Deliverable shots, with the metrics of their own dose and the check's verdict."""

    shots: list[Shot]
    metrics: Metrics
    tally: Tally
    verdict: Verdict
    #: What the aim makes of those metrics, and the part of it that is for missed bounds.
    cost: float = np.nan
    penalty: float = np.nan

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better. No cost makes up for a fault."""
        return bool(self.verdict.faults), self.cost


def judge(meter: ShotMeter, shots: Sequence[Shot], seconds_between_shots: float) -> Judged:
    """Measure shots at any position, and check them against all that their case requires."""
    metrics = meter.metrics(shots)
    verdict = check(requirements_of(meter.case), metrics, is_deliverable=True)
    return Judged(list(shots), metrics, tally(shots, seconds_between_shots), verdict)


def priced(judged: Judged, aim: Aim, meter: ShotMeter) -> Judged:
    """The same shots, with what an aim makes of them."""
    prescription_gy = float(meter.patient.prescriptions_gy.mean())
    return replace(
        judged,
        cost=aim.cost(judged.metrics, judged.tally, prescription_gy),
        penalty=aim.penalty(judged.metrics, judged.tally),
    )


def as_shots(layout: Layout) -> list[Shot]:
    """The layout's shots, as yet without the index of an isocentre."""
    sizes_mm, positions_mm = _SETTINGS_MM[layout.settings].tolist(), layout.positions_mm.tolist()
    rows = zip(sizes_mm, layout.minutes.tolist(), positions_mm, strict=True)
    return [Shot(0, tuple(sizes), 60 * minutes, tuple(at)) for sizes, minutes, at in rows]


def to_the_millisecond(shots: Iterable[Shot]) -> list[Shot]:
    """The shots as exports give them, so that those are the shots that are judged."""
    return [replace(shot, seconds=round(shot.seconds, _DECIMALS_S)) for shot in shots]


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

    def finish(self, shots: Sequence[Shot]) -> Judged:
        """The best durations that were found for these positions and sectors."""
        rates: Rates = _GivenRates(self._rates_of(shots))
        shortest_min = self.meter.case.machine.shortest_shot_s / 60
        fitter = Fitter(self.whole.surrogate, rates, shortest_min, np.empty((0, 2, 3)))
        settings = (np.array([s.collimators_mm for s in shots])[..., None] == _SETTINGS_MM).argmax(
            2
        )
        minutes = np.array([shot.seconds / 60 for shot in shots])
        layout = Layout(np.zeros(len(shots), int), np.zeros((len(shots), 3)), settings, minutes)
        trial = fitter.trial(fitter.moved(layout, np.zeros(len(shots))))
        latest = self._judged(shots, trial.layout.minutes)
        margins = Margins.of(self.meter, latest.shots)
        tried = [latest]
        shifts = inside = np.full(len(self.whole.bounds), _INSIDE)
        for number in range(_MOST_ROUNDS):
            lacks = self._lacks(latest, margins) + shifts
            fitter = self._aligned(fitter, trial.layout, lacks, number < _FREE_ROUNDS)
            trial = fitter.fit(fitter.trial(trial.layout), _STEPS)
            tried.append(latest := self._judged(shots, trial.layout.minutes))
            is_affordable = trial.multipliers < fitter.surrogate.prices
            is_missed = (self._lacks(latest, margins) > 0) & is_affordable
            has_stalled = latest is not min(tried, key=lambda each: each.rank)
            if not is_missed.any() or (has_stalled and number + 1 >= _ROUNDS):
                break
            # A hinge holds a bound only by giving way a little. So, as in the method of
            # multipliers, each is shifted by as much as it gave way.
            gave_way = is_affordable * trial.multipliers / fitter.surrogate.curvature
            shifts = inside + gave_way
            inside = np.where(is_missed, _FURTHER * inside, inside)
        kept = [each for each in tried if margins.fullest(each.metrics) <= 1]
        if latest not in kept:
            kept.append(self._shortened(latest, margins))
        return min(kept, key=lambda each: each.rank)

    def _rates_of(self, shots: Sequence[Shot]) -> np.ndarray:
        untimed = [replace(shot, seconds=0) for shot in shots]
        for shot in self._rates.keys() - set(untimed):
            del self._rates[shot]
        for shot in set(untimed) - self._rates.keys():
            self._rates[shot] = self.meter.shot_rates(shot, self.whole.points_mm)
        return np.array([self._rates[shot] for shot in untimed])

    def _judged(self, shots: Sequence[Shot], minutes: np.ndarray) -> Judged:
        machine = self.meter.machine
        timed = [
            replace(shot, seconds=max(60 * own, shot.shortest_s(machine)))
            for shot, own in zip(shots, minutes.tolist(), strict=True)
        ]
        found = judge(self.meter, to_the_millisecond(timed), self.aim.seconds_between_shots)
        return priced(found, self.aim, self.meter)

    def _lacks(self, judged: Judged, margins: Margins) -> np.ndarray:
        return self.whole.measured_lacks(
            self.meter, judged.shots, judged.metrics, judged.tally, margins
        )

    def _aligned(
        self, fitter: Fitter[Rates], layout: Layout, lacks: np.ndarray, may_loosen: bool
    ) -> Fitter[Rates]:
        """The fitter whose bounds read these lacks for this layout, where they are defined."""
        surrogate = fitter.surrogate
        if may_loosen:
            surrogate = surrogate.suited_to(fitter.trial(layout).dose_gy)
        read = replace(fitter, surrogate=surrogate).trial(layout).reading.lacks
        offsets = surrogate.offsets + np.nan_to_num(lacks - read).clip(
            None if may_loosen else 0, np.inf
        )
        return replace(fitter, surrogate=replace(surrogate, offsets=offsets))

    def _shortened(self, judged: Judged, margins: Margins) -> Judged:
        """All shots shorter by one factor, until the limits hold or no shot can be shorter.

        An earlier dose does not shrink with them, so each further try takes off more.
        """
        for power in 2 ** np.arange(_ROUNDS):
            if (fullest := margins.fullest(judged.metrics)) <= 1:
                break
            minutes = np.array([shot.seconds / 60 for shot in judged.shots])
            judged = self._judged(judged.shots, minutes / (fullest + 1e-4) ** power)
        return judged
