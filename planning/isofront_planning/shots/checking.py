"""Passes shots through the one check: all that their case requires, and all that a machine does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isofront_planning.cases import has_point_targets, in_words, requirements_of
from isofront_planning.dose import Shot
from isofront_planning.errors import InputError
from isofront_planning.metrics import Metrics, Verdict, check
from isofront_planning.shots.meter import ShotMeter
from isofront_planning.shots.shot_set import ShotSet
from isofront_planning.shots.timing import described, timed

#: Durations are rounded to the millisecond, so one may be this much under the machine's minimum.
_ROUNDING_S = 5e-4
#: Shots that are all further than this from every lesion are in other coordinates.
_FAR_MM = 10.0


@dataclass(frozen=True, eq=False)
class CheckedShots:
    """A set of shots with its times, the metrics of its dose, and the check's verdict."""

    shot_set: ShotSet
    #: In the order of the set's.
    shots: list[Shot]
    metrics: Metrics
    verdict: Verdict

    def in_order(self, order: Sequence[int]) -> Self:
        """Put the shots in another order, which also names them anew."""
        shot_set = replace(self.shot_set, shots=[self.shot_set.shots[index] for index in order])
        return replace(self, shot_set=shot_set, shots=[self.shots[index] for index in order])


def check_given(meter: ShotMeter, shots: ShotSet | Sequence[Shot]) -> CheckedShots:
    """Check a user's shots, which come as typed numbers or with their times."""
    each = shots.shots if isinstance(shots, ShotSet) else shots
    positions_mm = np.array([shot.position_mm for shot in each])
    if (meter.outside_mm(positions_mm) > _FAR_MM).all():
        raise InputError(
            f"No shot is within {_FAR_MM:g} mm of a target. Check that they are this patient's, "
            "and that Leksell coordinates are not given as DICOM ones.",
            "position_mm",
        )
    return check_typed(meter, shots) if isinstance(shots, ShotSet) else check_timed(meter, shots)


def check_typed(meter: ShotMeter, shot_set: ShotSet) -> CheckedShots:
    """Derive a set's times from its numbers, and check the dose that they give."""
    shots, _ = timed(meter, shot_set)
    return check_timed(meter, shots, shot_set)


def check_timed(
    meter: ShotMeter, shots: Sequence[Shot], shot_set: ShotSet | None = None
) -> CheckedShots:
    """Check shots that have their times. Without the set that gave those, one is derived."""
    shot_set = shot_set or described(meter, shots)[0]
    metrics = meter.metrics(shots, shot_set.prescriptions)
    verdict = check(requirements_of(meter.case), metrics, is_deliverable=True)
    verdict = replace(verdict, undeliverable=_undeliverable(meter, shots, shot_set))
    return CheckedShots(shot_set, list(shots), metrics, verdict)


def _undeliverable(meter: ShotMeter, shots: Sequence[Shot], shot_set: ShotSet) -> tuple[str, ...]:
    """List what stands in the way of delivering these shots, beside their dose."""
    names, anatomy = np.array(shot_set.names), meter.patient.anatomy
    found = []
    for name, shot in zip(names, shots, strict=True):
        shortest_s = shot.shortest_s(meter.machine)
        if not shot.seconds:
            found.append(f"{name} gets no time, as other lesions' shots alone pass its maximum")
        elif shot.seconds < shortest_s - _ROUNDING_S:
            found.append(
                f"{name} lasts {shot.seconds:.3g} s, and the machine's minimum is {shortest_s:g} s"
            )
    if anatomy.skull and len(outside := names[~anatomy.skull.contains(shot_set.positions_mm)]):
        found.append(f"the focus of {in_words(outside)} is outside the head")
    if has_point_targets(meter.case):  # Points have no lesions in their metrics.
        treated = anatomy.owners(shot_set.positions_mm)
        untreated = (each for k, each in enumerate(meter.case.targets) if k not in treated)
        found += [f"the point {target.name!r} gets no shot" for target in untreated]
    return tuple(found)
