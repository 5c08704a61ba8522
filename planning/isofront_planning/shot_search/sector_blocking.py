"""Finds the shots for point targets, by trying every pattern of open and blocked sectors.

One shot has 255 patterns. A further shot at the same point only helps where its open sectors are
among the other's, or hold them, since any sector times can be delivered so and no quicker. So each
count's candidates are the best of the count before, mixed with one more such pattern.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from isofront_planning.cases import (
    Criterion,
    Goal,
    Quantity,
    Summing,
    bounds_dose_above,
    summing_of,
    without_prior,
)
from isofront_planning.dose import COLLIMATORS_MM, SECTORS, Shot, minutes_of, with_minutes
from isofront_planning.metrics import Metrics, value_of
from isofront_planning.navigation import just_noticeable
from isofront_planning.shot_fit import SET_UP_MIN, Aim, Bound, Margins, in_dose
from isofront_planning.shot_search.rounding import nearest_on_steps
from isofront_planning.shots import CheckedShots, ShotMeter, check_typed, described

#: [pattern, sector]: 1 where it is open.
_PATTERNS = np.array(list(product((1, 0), repeat=SECTORS))[:-1], np.float32)
#: Nobody gives a point more shots than this.
MOST_SHOTS_A_POINT = 3
#: A further shot is tried with each of these parts of the time.
_PARTS = np.arange(1, 16, dtype=np.float32) / 16
#: It is added to this many of the best candidates with one shot fewer, a quarter of all patterns.
_PARENTS = 64
#: A structure's maximum is predicted from this many of each pattern's hottest points.
_HOTTEST = 3
#: A Dx is predicted from this many points of the organ, which all candidates can afford.
_VOLUME_POINTS = 400
#: They stand for this many times the volume that the Dx leaves out, as blocking moves it.
_VOLUME_REACH = 4
#: Candidates are measured in full until one is as good as predicted, up to this many.
_MOST_MEASURED = 8
#: Several points' maxima are brought within this part of their prescriptions, before rounding.
_EXACT = 1e-3


@dataclass(frozen=True, eq=False)
class _Mixtures:
    """Candidates for one point's shots, as yet without their durations."""

    #: [candidate, shot]: its pattern, and its part of the time.
    patterns: np.ndarray
    parts: np.ndarray

    @property
    def sector_parts(self) -> np.ndarray:
        """The part of the time that each sector is open, as [candidate, sector]."""
        return np.einsum("cs,csk->ck", self.parts, _PATTERNS[self.patterns])

    def with_one_more(self, kept: np.ndarray) -> "_Mixtures":
        """Extend some candidates by each pattern that nests with all of their own."""
        own = _PATTERNS[self.patterns[kept]][:, None]
        more, fewer = (own > _PATTERNS[:, None]).any(axis=3), (own < _PATTERNS[:, None]).any(axis=3)
        parent, added = (
            each.repeat(len(_PARTS)) for each in np.nonzero((more ^ fewer).all(axis=2))
        )
        part = np.resize(_PARTS, len(added))[:, None]
        return _Mixtures(
            np.column_stack([self.patterns[kept][parent], added]),
            np.hstack([(1 - part) * self.parts[kept][parent], part]),
        )


def point_shots(meter: ShotMeter, foci_mm: np.ndarray, aim: Aim) -> Iterator[CheckedShots]:
    """Yield the best shots with one at each point's focus, and then one more at each in turn."""
    targets = range(len(meter.case.targets))
    single = _Mixtures(np.arange(len(_PATTERNS))[:, None], np.ones((len(_PATTERNS), 1), np.float32))
    search = _Search(meter, foci_mm, aim)
    parents = [(single, search.choose(k, single)) for k in targets]
    yield search.best
    for _, k in product(range(1, MOST_SHOTS_A_POINT), targets):
        mixtures, costs = parents[k]
        mixtures = mixtures.with_one_more(np.argsort(costs, kind="stable")[:_PARENTS])
        parents[k] = mixtures, search.choose(k, mixtures)
        yield search.best


class _Search:
    """Chooses one point's shots at a time, in the dose of those that the other points have."""

    def __init__(self, meter: ShotMeter, foci_mm: np.ndarray, aim: Aim) -> None:
        self._meter = meter
        self._foci_mm = list(map(tuple, foci_mm.tolist()))
        self._aim = aim
        self._case = meter.case
        all_open = np.array([0]), np.array([1.0])
        #: The shots of each point.
        self._shots = [self._as_shots(k, *all_open) for k in range(len(self._case.targets))]
        #: The shots that were chosen last.
        self.best = self._checked(self._shots)

    def choose(self, target: int, mixtures: _Mixtures) -> np.ndarray:
        """Give a point the best of some candidates, and return each one's expected cost."""
        self._shots = self._by_point(self.best.shots)
        others = [shot for k, own in enumerate(self._shots) if k != target for shot in own]
        model = _Prediction(self._meter, target, self._foci_mm[target], others, mixtures)
        bounds = self._bounds(self.best.metrics)
        values = np.reshape(
            [model.value(goal.criterion, self._aim) for goal, _ in bounds], (-1, len(model.minutes))
        )
        prices = self._aim.prices
        plain = prices.time * np.log(SET_UP_MIN + model.minutes) + model.too_short
        for criterion, price in prices.of_organs(self.best.metrics).items():
            plain += price * model.value(criterion, self._aim)
        tried: dict[int, CheckedShots] = {}
        while len(tried) < _MOST_MEASURED:
            costs = plain + _penalties(bounds, values)
            if (index := int(costs.argmin())) in tried:
                break
            minutes = model.minutes[index] * mixtures.parts[index]
            self._shots[target] = self._as_shots(target, mixtures.patterns[index], minutes)
            tried[index] = checked = self._checked(self._shots)
            # Where a candidate is worse than was predicted, those like it will be too.
            counted = self._aim.tally(checked)
            for row, (goal, _) in zip(values, bounds, strict=True):
                true = value_of(goal.criterion, checked.metrics, goal.at_least, counted) or 0
                if true > goal.value >= row[index]:
                    row *= true / row[index]
        self.best = min(tried.values(), key=self._aim.rank)
        return costs

    def _bounds(self, metrics: Metrics) -> list[tuple[Goal, float]]:
        """List the aim's bounds that blocking can keep, with their margins and their prices."""
        margins = Margins(self._case)
        organs = [organ.name for organ in self._case.organs]

        def can_be_kept(bound: Bound) -> bool:
            criterion = bound.goal.criterion
            is_of_time = criterion.quantity in (Quantity.BEAM_ON, Quantity.TREATMENT)
            return bounds_dose_above(bound.goal) and (is_of_time or criterion.structure in organs)

        return [
            (margins.tightened(goal) if bound.is_required else goal, bound.price)
            for bound in filter(can_be_kept, self._aim.bounds)
            if (goal := in_dose(bound.goal, metrics)).criterion.amount < 100
        ]

    def _checked(self, by_point: Sequence[Sequence[Shot]]) -> CheckedShots:
        """Time the shots so that each point's maximum is its prescription, and check them."""
        meter = self._meter
        shots = [shot for own in by_point for shot in own]
        points = np.arange(len(by_point)).repeat(list(map(len, by_point)))
        for _ in range(_MOST_MEASURED):
            peaks_gy = meter.peaks_gy(shots, with_prior=False)[: len(by_point)]
            factors = meter.patient.prescriptions_gy / peaks_gy
            shots = with_minutes(shots, minutes_of(shots) * factors[points])
            if np.ptp(np.log(factors)) < _EXACT:
                break
        exact, _ = described(meter, shots)
        typed = nearest_on_steps(exact, meter.doses_of(exact.prescriptions), is_never_more=False)
        return check_typed(meter, typed)

    def _by_point(self, shots: Sequence[Shot]) -> list[list[Shot]]:
        return [[shot for shot in shots if shot.position_mm == at] for at in self._foci_mm]

    def _as_shots(self, index: int, patterns: np.ndarray, minutes: np.ndarray) -> list[Shot]:
        target = self._case.targets[index]
        sizes_mm = (target.collimator_mm * _PATTERNS[patterns]).astype(int).tolist()
        return [
            Shot(0, tuple(own), 60 * each, self._foci_mm[index])
            for own, each in zip(sizes_mm, minutes.tolist(), strict=True)
        ]


def _penalties(bounds: list[tuple[Goal, float]], values: np.ndarray) -> np.ndarray | float:
    """Price each candidate's `values` for the bounds.

    A miss costs at least a JND, or one by a hair would win by the time that it saves.
    """
    return sum(
        price * (row > goal.value) * (1 + (row - goal.value) / just_noticeable(goal))
        for (goal, price), row in zip(bounds, values, strict=True)
    )


class _Prediction:
    """The time and the organs' doses of many candidates for one point, from few of their points."""

    def __init__(
        self,
        meter: ShotMeter,
        target: int,
        focus_mm: tuple[float, ...],
        others: Sequence[Shot],
        mixtures: _Mixtures,
    ) -> None:
        self._focus_mm = focus_mm
        self._meter = meter
        self._target = meter.case.targets[target]
        self._others = others
        self._count = len(others) + mixtures.parts.shape[1]
        patient = meter.patient
        marker_mm = patient.cells.centres_mm[patient.lesion_cells[target]]
        rates, given_gy = self._at(self._hottest(marker_mm, Summing(None)))
        parts = mixtures.sector_parts
        #: [candidate]: how long it takes until the hottest spot has the prescription.
        self.minutes = ((self._target.prescription_gy - given_gy) / (parts @ rates)).min(axis=1)
        self._times_min = parts * self.minutes[:, None]
        collimator = COLLIMATORS_MM.index(self._target.collimator_mm)
        shortest_min = meter.machine.shortest_shot_s[collimator] / 60
        #: [candidate]: infinite where the machine cannot give one of its shots.
        self.too_short = np.where(
            self.minutes * mixtures.parts.min(axis=1) < shortest_min, np.inf, 0
        )

    def value(self, criterion: Criterion, aim: Aim) -> np.ndarray:
        """Predict each candidate's time, or an organ's maximum, mean or Dx %."""
        if not criterion.structure:
            pauses = self._count - 1 if criterion.quantity == Quantity.TREATMENT else 0
            seconds = (
                sum(shot.seconds for shot in self._others) + pauses * aim.seconds_between_shots
            )
            return self.minutes + seconds / 60
        patient = self._meter.patient
        organ = [each.name for each in self._meter.case.organs].index(criterion.structure)
        quantity = without_prior(criterion).quantity
        summing = summing_of(self._meter.case, criterion)
        if quantity == Quantity.MAX or (quantity != Quantity.MEAN and not criterion.amount):
            return self._sums(self._hottest(patient.limits[organ].points_mm, summing), summing).max(
                axis=1
            )
        volume = patient.organ_volumes[organ]
        rates, given_gy = self._at(volume.points_mm)
        earlier_gy = summing.earlier_gy(volume.points_mm)
        if quantity == Quantity.MEAN:
            return (
                self._times_min @ (rates @ volume.shares) + (given_gy + earlier_gy) @ volume.shares
            )
        usual_gy = summing.today_gy(self._times_min.mean(axis=0) @ rates + given_gy) + earlier_gy
        order = np.argsort(-usual_gy)
        reach = min(_VOLUME_REACH * criterion.amount / 100, 1)
        marks = (np.arange(_VOLUME_POINTS) + 0.5) / _VOLUME_POINTS * reach
        kept = order[np.searchsorted(np.cumsum(volume.shares[order]), marks)]
        rank = int(_VOLUME_POINTS * criterion.amount / 100 / reach)
        return -np.partition(-self._sums(volume.points_mm[kept], summing), rank)[:, rank]

    def _sums(self, points_mm: np.ndarray, summing: Summing) -> np.ndarray:
        """Predict a sum as [candidate, point]."""
        rates, given_gy = self._at(points_mm)
        earlier_gy = summing.earlier_gy(points_mm).astype(np.float32)
        return summing.today_gy(self._times_min @ rates + given_gy) + earlier_gy

    def _hottest(self, points_mm: np.ndarray, summing: Summing) -> np.ndarray:
        """Keep those of some points that are among the hottest in some pattern."""
        rates, given_gy = self._at(points_mm)
        at_focus = _PATTERNS @ self._at(np.array([self._focus_mm]))[0]
        today_gy = _PATTERNS @ rates * (self._target.prescription_gy / at_focus) + given_gy
        doses_gy = summing.today_gy(today_gy) + summing.earlier_gy(points_mm).astype(np.float32)
        return points_mm[np.unique(np.argpartition(-doses_gy, _HOTTEST)[:, :_HOTTEST])]

    def _at(self, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute the sectors' rates as [sector, point], and the other shots' dose there."""
        meter, target = self._meter, self._target
        collimator = COLLIMATORS_MM.index(target.collimator_mm)
        rates = meter.sector_rates(self._focus_mm, points_mm)[collimator :: len(COLLIMATORS_MM)]
        given_gy = np.zeros(len(points_mm), np.float32)
        if self._others:
            given_gy += meter.dose_gy(self._others, points_mm)
        return rates, given_gy
