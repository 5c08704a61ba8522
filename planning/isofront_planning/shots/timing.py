"""Derives times from typed numbers as a planning system does, and typed numbers from times.

A shot's weight is in proportion to the dose that it gives its own focus. Each lesion's shots are
scaled together until its maximum is its dose over its isodose, with all lesions' shots counted.
That rule is inferred from one plan of GammaPlan 11.1, as docs/shots.md explains.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isofront_planning.dose import Shot, minutes_of, with_minutes
from isofront_planning.shots.hot_spots import HotSpots
from isofront_planning.shots.meter import ShotMeter
from isofront_planning.shots.shot_set import WEIGHT_DECIMALS, Prescription, ShotSet, TypedShot

#: Maxima are aimed at this part under the typed ones, so that no rounding takes a dose past one.
_UNDER = 1e-4
#: If lesions' times change against each other by less than this, their peaks stay where they were.
_SETTLED = 0.02
#: The peaks are sought again at most this often.
_MOST_CLIMBS = 4
#: Exports give durations to the millisecond.
_DECIMALS_S = 3
#: Numbers that are derived from times keep this many decimals.
_EXACT_DECIMALS = 6
#: Such numbers stand for typed ones if all are within this part of them.
_AS_TYPED = 5e-4


def timed(meter: ShotMeter, shot_set: ShotSet) -> tuple[list[Shot], HotSpots]:
    """Derive the durations of a set's shots, and find the peaks behind them."""
    shots = [Shot(0, shot.collimators_mm, 0, shot.position_mm) for shot in shot_set.shots]
    owners = shot_set.owners
    maxima_gy = (1 - _UNDER) * np.array([each.max_gy for each in shot_set.prescriptions])
    focus_doses = np.array([shot.weight for shot in shot_set.shots], float)
    focus_doses *= (maxima_gy / np.bincount(owners, focus_doses))[owners]
    minutes = focus_doses / meter.focus_rates(shots)
    rough = HotSpots.of(meter, with_minutes(shots, minutes), owners, is_rough=True)
    minutes = rough.timed(minutes, maxima_gy)
    for _ in range(_MOST_CLIMBS):
        spots = HotSpots.of(meter, with_minutes(shots, minutes), owners)
        before, minutes = minutes, spots.timed(minutes, maxima_gy)
        if np.ptp(np.log(minutes / before)) < _SETTLED:
            break
    return to_the_millisecond(with_minutes(shots, minutes)), spots


def to_the_millisecond(shots: Sequence[Shot]) -> list[Shot]:
    """Round the durations as exports do, so that the exported shots are those checked."""
    return [replace(shot, seconds=round(shot.seconds, _DECIMALS_S)) for shot in shots]


def described(meter: ShotMeter, shots: Sequence[Shot]) -> tuple[ShotSet, HotSpots]:
    """Find the numbers that would give these times, on steps or not, and the peaks behind them."""
    lesions, spots = _grouped(meter, shots)
    minutes, owners = minutes_of(shots), spots.owners
    focus_gy = minutes * meter.focus_rates(shots)
    heaviest_gy = np.array([focus_gy[owners == k].max() for k in range(len(lesions))])
    weights = focus_gy / heaviest_gy[owners]
    maxima_gy = spots.maxima_gy(minutes)
    # A lesion that nowhere reaches its prescription gets its maximum, at 100 %.
    doses_gy = meter.patient.prescriptions_gy[lesions]
    doses_gy = np.where(doses_gy > (1 + _AS_TYPED) * maxima_gy, maxima_gy, doses_gy)
    isodoses = np.minimum(100 * doses_gy / maxima_gy, 100)
    on_steps = weights.round(WEIGHT_DECIMALS), isodoses.round()
    if np.allclose(np.append(*on_steps), np.append(weights, isodoses), rtol=_AS_TYPED, atol=0):
        weights, isodoses = on_steps
    names = [meter.lesion_names[lesion] for lesion in lesions]
    typed = [
        TypedShot(*names[owner], shot.position_mm, shot.collimators_mm, _exact(weight))
        for shot, owner, weight in zip(shots, map(int, owners), weights, strict=True)
    ]
    prescriptions = [
        Prescription(*name, _exact(dose_gy), _exact(isodose))
        for name, dose_gy, isodose in zip(names, doses_gy, isodoses, strict=True)
    ]
    return ShotSet(typed, prescriptions), spots


def _grouped(meter: ShotMeter, shots: Sequence[Shot]) -> tuple[list[int], HotSpots]:
    """Give each shot to its lesion. Return the lesions, in the order of their first shots.

    A lesion without a peak of its own has no maximum for an isodose to refer to. So its shots join
    those of the neighbour whose maximum it has, as they would in one target of a planning system.
    """
    of_shots = meter.patient.anatomy.owners(np.array([shot.position_mm for shot in shots]))
    minutes = minutes_of(shots)
    while True:
        lesions = list(dict.fromkeys(of_shots.tolist()))
        spots = HotSpots.of(meter, shots, np.array([lesions.index(each) for each in of_shots]))
        if not (neighbours := spots.hotter_neighbours(minutes)):
            return lesions, spots
        for own, other in reversed(neighbours.items()):
            joining, joined = (of_shots[(spots.owners == k).argmax()] for k in (own, other))
            of_shots[of_shots == joining] = joined


def _exact(value: float) -> float:
    return max(round(float(value), _EXACT_DECIMALS), 10.0**-_EXACT_DECIMALS)
