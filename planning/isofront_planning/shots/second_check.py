"""Checks a planning system's own figures for its shots, with an independent dose calculation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.dose import POSITION_DECIMALS, Shot, minutes_of
from isofront_planning.shots.hot_spots import HotSpots
from isofront_planning.shots.meter import ShotMeter
from isofront_planning.shots.peaks import Peaks, climb
from isofront_planning.shots.shot_plan import STRAY_MM
from isofront_planning.shots.shot_set import WEIGHT_DECIMALS

#: Doses may differ by this part. A published second check agreed to 0.3 ± 1.4 % (PMID 15543783).
_DOSE_TOLERANCE = 0.03
#: One target's shots share their depth, so their rates must agree more closely with each other.
#: One wrong sector changes a rate by a little more than this.
_SECTOR_TOLERANCE = 0.01
#: A weight is mistyped if it is off by more than about half a step.
_WEIGHT_TOLERANCE = 0.6 * 10.0**-WEIGHT_DECIMALS
#: So is a position that is off by nearly a whole one, since rounding it in a frame moves it less.
_POSITION_TOLERANCE_MM = 0.9 * 10.0**-POSITION_DECIMALS
#: A stated point that is further than this from all of its target's shots is a placeholder.
_NEAR_MM = 15.0
TOLERANCES = (
    f"A shot is named if its rate differs by over {_DOSE_TOLERANCE:.0%}, or by over "
    f"{_SECTOR_TOLERANCE:.0%} more than those of its target's other shots do; if its part of the "
    f"maximum differs by over {_DOSE_TOLERANCE:.0%} of that; if its weight or position is not the "
    f"one listed for it; or if it lies over {STRAY_MM:g} mm from any lesion. A target is named if "
    f"its maximum differs by over {_DOSE_TOLERANCE:.0%}."
)


@dataclass(frozen=True)
class ReportedShot:
    """A shot with what its planning system says of it. What that does not say is NaN or None."""

    name: str
    #: The letter of its target.
    letter: str
    shot: Shot
    #: At its focus.
    gy_per_min: float
    #: What it gives its target's maximum over all fractions, and where that is.
    part_gy: float
    maximum_mm: tuple[float, ...] | None
    #: Its target's maximum, from all shots.
    max_gy: float
    #: What was meant to be typed, where a list of the shots has that.
    listed_weight: float
    listed_mm: tuple[float, ...] | None


@dataclass(frozen=True)
class ShotComparison:
    """One shot's figures in the plan, and ours. Those that the plan lacks are None.

    Attributes:
        name: As in the plan.
        gy_per_min: The plan's dose rate at its focus.
        our_gy_per_min: Ours.
        minutes: The plan's time for one fraction.
        our_minutes: The time that our rate needs for its weight.
        differences: Each way in which it is out of tolerance, as a clause.
    """

    name: str
    gy_per_min: float | None
    our_gy_per_min: float
    minutes: float
    our_minutes: float | None
    differences: tuple[str, ...]


@dataclass(frozen=True)
class TargetComparison:
    """One target's maximum in the plan, and ours.

    Attributes:
        name: The letter of its shots.
        max_gy: The plan's, over all fractions. None if it states none.
        our_max_gy: Ours, with the plan's times.
        differences: As for a shot.
    """

    name: str
    max_gy: float | None
    our_max_gy: float
    differences: tuple[str, ...]


@dataclass(frozen=True)
class SecondCheck:
    """A plan's rates, times and maxima beside ours.

    Attributes:
        shots: In the plan's order.
        targets: Likewise.
        notes: What could not be checked, or had to be assumed.
    """

    shots: tuple[ShotComparison, ...]
    targets: tuple[TargetComparison, ...]
    notes: tuple[str, ...]

    @property
    def differences(self) -> list[str]:
        """A sentence for each shot and each target that is out of tolerance."""
        named = [(f"Shot {each.name}", each.differences) for each in self.shots]
        named += [(f"Target {each.name}", each.differences) for each in self.targets]
        return [f"{name}: {'; '.join(clauses)}." for name, clauses in named if clauses]

    @property
    def passed(self) -> bool:
        """Whether the plan gives every shot's rate, and nothing is out of tolerance."""
        return all(each.gy_per_min for each in self.shots) and not self.differences


def source_strength(meter: ShotMeter, reported: Sequence[ReportedShot]) -> float | None:
    """Fit how many times stronger a plan's sources are than the case's. None without rates."""
    ours = meter.focus_rates([each.shot for each in reported]) / meter.case.fractions
    ratios = np.array([each.gy_per_min for each in reported]) / ours
    return None if np.isnan(ratios).all() else float(np.nanmedian(ratios))


def compare(meter: ShotMeter, reported: Sequence[ReportedShot]) -> SecondCheck:
    """Set our rate and time beside the plan's for each shot, and our maximum for each target."""
    shots = [each.shot for each in reported]
    letters = list(dict.fromkeys(each.letter for each in reported))
    owners = np.array([letters.index(each.letter) for each in reported])
    spots, minutes = HotSpots.of(meter, shots, owners), minutes_of(shots)
    compared: dict[str, ShotComparison] = {}
    targets = []
    for owner, contributions_gy in enumerate(spots.contributions_gy(minutes)):
        own = [each for each in reported if each.letter == letters[owner]]
        target = _target(own, contributions_gy.sum(), contributions_gy[owner])
        hot_gy = (1 - _DOSE_TOLERANCE) * min(target.max_gy or np.inf, contributions_gy.sum())
        parts_gy = _our_parts_gy(
            meter, shots, own, hot_gy, spots.peaks[spots.peaks.region == owner]
        )
        found = _shots(meter, own, parts_gy)
        if target.differences and not any(each.differences for each in found):
            at_our_maximum_gy = minutes * spots.rates[:, spots.hottest(minutes)[owner]]
            found = _with_suspects(found, own, at_our_maximum_gy[owners == owner])
        compared |= {each.name: each for each in found}
        targets.append(target)
    notes = []
    if any(each.gy_per_min is None for each in compared.values()):
        notes.append("The plan lacks a shot's dose rate, so it cannot pass.")
    if any(each.max_gy is None for each in targets):
        notes.append("The plan states no maximum, so only its rates were checked.")
    return SecondCheck(
        tuple(compared[each.name] for each in reported), tuple(targets), tuple(notes)
    )


def _target(own: Sequence[ReportedShot], total_gy: float, own_gy: float) -> TargetComparison:
    """Compare a target's maximum, which is stated or else the sum of its shots' parts."""
    stated_gy, our_gy = own[0].max_gy, total_gy
    if np.isnan(stated_gy):
        stated_gy = sum(each.part_gy for each in own)
        # It is not known whether the parts make up for the dose of other targets' shots.
        our_gy = min(total_gy, own_gy, key=lambda gy: abs(gy - stated_gy))
    differs = abs(our_gy / stated_gy - 1) > _DOSE_TOLERANCE
    clause = f"its maximum is {stated_gy:.2f} Gy, and ours {our_gy:.2f}"
    return TargetComparison(
        own[0].letter, _known(stated_gy), float(our_gy), (clause,) if differs else ()
    )


def _shots(
    meter: ShotMeter, own: Sequence[ReportedShot], our_parts_gy: np.ndarray
) -> list[ShotComparison]:
    """Compare the shots of one target."""
    shots = [each.shot for each in own]
    theirs = np.array([each.gy_per_min for each in own])
    ours = meter.focus_rates(shots) / meter.case.fractions
    focus_gy = theirs * minutes_of(shots)
    listed = np.array([each.listed_weight for each in own])
    unit_gy = _usual(focus_gy / listed)
    usual_ratio = _usual(theirs / ours)
    meant_gy = np.where(np.isnan(listed), focus_gy, unit_gy * listed)
    outside_mm = meter.outside_mm(np.array([shot.position_mm for shot in shots]))
    max_gy = sum(each.part_gy for each in own)
    found = []
    for n, each in enumerate(own):
        ratio, weight = theirs[n] / ours[n], focus_gy[n] / unit_gy[n]
        off_mm = np.linalg.norm(np.subtract(each.listed_mm or np.nan, each.shot.position_mm))
        clauses = {
            f"its rate is {theirs[n]:.3f} Gy/min, and ours {ours[n]:.3f}": (
                abs(ratio - 1) > _DOSE_TOLERANCE
                or abs(ratio / usual_ratio[n] - 1) > _SECTOR_TOLERANCE
            ),
            f"its weight is {weight:.2f}, and {listed[n]:.2f} was listed": (
                abs(weight - listed[n]) > _WEIGHT_TOLERANCE
            ),
            f"it lies {off_mm:.1f} mm from where it was listed": off_mm > _POSITION_TOLERANCE_MM,
            f"it lies {outside_mm[n]:.1f} mm from any lesion": outside_mm[n] > STRAY_MM,
            f"it gives the maximum {each.part_gy:.2f} Gy, and in our dose {our_parts_gy[n]:.2f}": (
                abs(each.part_gy - our_parts_gy[n]) > _DOSE_TOLERANCE * max_gy
            ),
        }
        figures = (
            _known(theirs[n]),
            float(ours[n]),
            each.shot.seconds / 60,
            _known(meant_gy[n] / ours[n]),
        )
        found.append(ShotComparison(each.name, *figures, tuple(filter(clauses.get, clauses))))
    return found


def _with_suspects(
    found: list[ShotComparison], own: Sequence[ReportedShot], our_parts_gy: np.ndarray
) -> list[ShotComparison]:
    """Name the shots that give our maximum much more, or much less, than they give the plan's."""
    stated_gy = np.array([each.part_gy for each in own])
    excess_gy = our_parts_gy - stated_gy
    is_suspect = excess_gy * np.sign(excess_gy.sum()) > _DOSE_TOLERANCE * stated_gy.sum()
    clause = "it may be why the maxima differ, as it gives the plan's {:.2f} Gy, and ours {:.2f}"
    return [
        replace(each, differences=(clause.format(stated_gy[n], our_parts_gy[n]),))
        if is_suspect[n]
        else each
        for n, each in enumerate(found)
    ]


def _our_parts_gy(
    meter: ShotMeter,
    shots: Sequence[Shot],
    own: Sequence[ReportedShot],
    hot_gy: float,
    peaks: Peaks,
) -> np.ndarray:
    """Compute what each of a target's shots gives its maximum, to set beside the plan's parts.

    By the standard, those are doses at one point. Unless the plan states it, that is the point
    above `hot_gy` at which they fit best, since a flat peak could lie anywhere on its top.
    GammaPlan's are only known to add up to the maximum, so they may also follow the weights.
    """
    stated_gy = np.array([each.part_gy for each in own])
    if np.isnan(stated_gy).any():
        return stated_gy

    def parts_gy(points_mm: np.ndarray) -> np.ndarray:
        return np.array([meter.dose_gy([each.shot], points_mm) for each in own]).T

    def agreement(points_mm: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.abs(parts_gy(points_mm) - stated_gy).sum(axis=1))

    point_mm = _stated_point_mm(own)
    if point_mm is None:
        at_mm = peaks.positions_mm
        starts = Peaks(at_mm, agreement(at_mm), np.zeros(len(at_mm), int))
        best = climb(starts, agreement, lambda at, _: meter.dose_gy(shots, at) >= hot_gy)
        point_mm = best.positions_mm[best.dose_gy.argmax()]
    focus_gy = np.array([each.gy_per_min * each.shot.seconds for each in own])
    by_weight_gy = focus_gy * _usual(stated_gy / focus_gy)
    readings = parts_gy(point_mm[None])[0], by_weight_gy
    return min(readings, key=lambda each: np.abs(each - stated_gy).sum())


def _stated_point_mm(own: Sequence[ReportedShot]) -> np.ndarray | None:
    """Return the one point near a target's shots at which the plan states their parts, if any."""
    points = {each.maximum_mm for each in own}
    if len(points) > 1 or None in points:
        return None
    point_mm = np.array(points.pop())
    nearest_mm = min(np.linalg.norm(point_mm - each.shot.position_mm) for each in own)
    return point_mm if nearest_mm < _NEAR_MM else None


def _usual(values: np.ndarray) -> np.ndarray:
    """Find what each value should be by the others: their median, or of two the other one."""
    if len(values) == 2:
        return values[::-1]
    known = values[~np.isnan(values)]
    return np.full(len(values), np.median(known) if len(known) else np.nan)


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
