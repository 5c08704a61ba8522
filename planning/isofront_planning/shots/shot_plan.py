"""Offers checked shots to a user, who can edit them. Each edit is checked in turn."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from isofront_planning.cases import Case, in_words, requirements_of
from isofront_planning.dose import SECTORS, Shot, nearest_typable, numbered, range_warnings
from isofront_planning.errors import InputError
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, Metrics, Score, scorecard, tally
from isofront_planning.shots.checking import CheckedShots, check_typed
from isofront_planning.shots.meter import ShotMeter
from isofront_planning.shots.shot_set import Prescription, ShotSet, TypedShot, check_position

#: A lesion's first shot starts it at this isodose, as in a planning system.
_FIRST_ISODOSE_PERCENT = 50
#: A focus that is further than this outside every lesion is probably mistyped.
STRAY_MM = 3.0
#: Doses that are derived from times may be this far from the prescription that they stand for.
_SAME_GY = 0.005


class ShotPlan:
    """A set of shots with its times, its metrics and its check. Each edit gives a new one.

    A shot is named as on the sheet, such as "A2", or by its number from 1. An edit keeps every
    lesion's dose and isodose, so the other shots' times change, as in a planning system.

    Args:
        meter: Internal. `check_shots` and `read_shots` make a plan.
        checked: Likewise.
        notes: Likewise.
    """

    def __init__(self, meter: ShotMeter, checked: CheckedShots, notes: Sequence[str] = ()) -> None:
        self._meter = meter
        self._checked = checked
        self._notes = notes

    @property
    def case(self) -> Case:
        """What it was checked against."""
        return self._meter.case

    @property
    def shot_set(self) -> ShotSet:
        """The numbers that are typed."""
        return self._checked.shot_set

    @property
    def shots(self) -> list[Shot]:
        """The same shots, with the seconds of one fraction."""
        return numbered(self._checked.shots, np.empty((0, 3)))[0]

    @property
    def metrics(self) -> Metrics:
        """The metrics of their dose."""
        return self._checked.metrics

    @property
    def faults(self) -> list[str]:
        """Why they cannot be delivered, such as a limit that they break. Empty if they can."""
        return self._checked.verdict.faults

    @property
    def scores(self) -> list[Score]:
        """The case's goals and then its requirements, as judged on these shots."""
        counted = tally(self.shots, SECONDS_BETWEEN_SHOTS)
        return scorecard(self.metrics, self.case.goals, requirements_of(self.case), counted)

    @property
    def warnings(self) -> list[str]:
        """What may be a mistake, though it is no fault. Show these to the user."""
        shot_set = self.shot_set
        found = [*self._notes, *range_warnings(shot_set.positions_mm, self.case.leksell)]
        is_stray = self._meter.outside_mm(shot_set.positions_mm) > STRAY_MM
        if stray := np.array(shot_set.names)[is_stray].tolist():
            found.append(f"{in_words(stray)}: the focus is over {STRAY_MM:g} mm from any lesion.")
        doses_gy = self._meter.doses_of(shot_set.prescriptions)
        return found + [
            f"{letter} has {typed.dose_gy:.4g} Gy at {typed.isodose_percent:.3g} %, and is scored "
            f"against the case's {dose_gy:g} Gy."
            for letter, typed, dose_gy in zip(
                shot_set.letters, shot_set.prescriptions, doses_gy, strict=True
            )
            if abs(typed.dose_gy - dose_gy) > _SAME_GY
        ]

    def add_shot(
        self, position_mm: ArrayLike, collimators_mm: int | Sequence[int], weight: float = 1.0
    ) -> Self:
        """Add a shot to the lesion that is nearest. A lesion's first starts it at 50 %.

        Args:
            position_mm: Its x, y and z in LPS. It goes to the nearest position that can be typed.
            collimators_mm: One size for all sectors, or one for each: 4, 8, 16, or 0 for blocked.
            weight: Beside those of its lesion's other shots.

        Returns:
            The new plan, in which it follows those shots.

        Raises:
            InputError: No unit could be set so.
        """
        shots, prescriptions = list(self.shot_set.shots), list(self.shot_set.prescriptions)
        at_mm = self._typable(position_mm)
        nearest, *holders = self._meter.patient.anatomy.owners(
            np.vstack([at_mm, self.shot_set.positions_mm])
        )
        # A lesion's shots may be typed under its neighbour's prescription.
        beside = [shot for shot, own in zip(shots, holders, strict=True) if own == nearest]
        lesion = (
            (beside[0].target, beside[0].lesion) if beside else self._meter.lesion_names[nearest]
        )
        own = [index for index, shot in enumerate(shots) if (shot.target, shot.lesion) == lesion]
        if not own:
            dose_gy = float(self._meter.patient.prescriptions_gy[nearest])
            prescriptions.append(Prescription(*lesion, dose_gy, _FIRST_ISODOSE_PERCENT))
        added = TypedShot(*lesion, at_mm, _sectors(collimators_mm), weight)
        shots.insert(own[-1] + 1 if own else len(shots), added)
        return self._edited(shots, prescriptions)

    def move_shot(self, shot: str | int, position_mm: ArrayLike) -> Self:
        """Move a shot. It keeps its lesion, sectors and weight.

        Args:
            shot: Its name or number.
            position_mm: As for `add_shot`.

        Returns:
            The new plan.

        Raises:
            InputError: There is no such shot, or the position is not three numbers.
        """
        shots, index = list(self.shot_set.shots), self.shot_set.index_of(shot)
        shots[index] = replace(shots[index], position_mm=self._typable(position_mm))
        return self._edited(shots, self.shot_set.prescriptions)

    def change_shot(
        self,
        shot: str | int,
        *,
        collimators_mm: int | Sequence[int] | None = None,
        weight: float | None = None,
    ) -> Self:
        """Change a shot's sectors, its weight, or both.

        Args:
            shot: Its name or number.
            collimators_mm: As for `add_shot`.
            weight: Likewise.

        Returns:
            The new plan.

        Raises:
            InputError: There is no such shot, or no unit could be set so.
        """
        shots, index = list(self.shot_set.shots), self.shot_set.index_of(shot)
        if collimators_mm is not None:
            shots[index] = replace(shots[index], collimators_mm=_sectors(collimators_mm))
        if weight is not None:
            shots[index] = replace(shots[index], weight=weight)
        return self._edited(shots, self.shot_set.prescriptions)

    def delete_shot(self, shot: str | int) -> Self:
        """Delete a shot. Those after it are named anew.

        Args:
            shot: Its name or number.

        Returns:
            The new plan.

        Raises:
            InputError: There is no such shot, or it is the only one.
        """
        shots = list(self.shot_set.shots)
        del shots[self.shot_set.index_of(shot)]
        treated = {(each.target, each.lesion) for each in shots}
        kept = [
            each for each in self.shot_set.prescriptions if (each.target, each.lesion) in treated
        ]
        return self._edited(shots, kept)

    def set_isodose(self, lesion: str, percent: float) -> Self:
        """Prescribe a lesion's dose at another isodose.

        Args:
            lesion: The letter of its shots, such as "A".
            percent: Of its maximum, such as 50.

        Returns:
            The new plan.

        Raises:
            InputError: There is no such letter, or the percentage is out of range.
        """
        letters, prescriptions = self.shot_set.letters, list(self.shot_set.prescriptions)
        if (letter := str(lesion).strip().upper()) not in letters:
            raise InputError(f"No lesion has the letter {lesion!r}. They are {in_words(letters)}.")
        index = letters.index(letter)
        prescriptions[index] = replace(prescriptions[index], isodose_percent=percent)
        return self._edited(self.shot_set.shots, prescriptions)

    def _typable(self, position_mm: ArrayLike) -> tuple[float, ...]:
        at_mm = np.array(check_position(position_mm))
        return tuple(nearest_typable(at_mm, self.case.leksell).tolist())

    def _edited(self, shots: Sequence[TypedShot], prescriptions: Sequence[Prescription]) -> Self:
        checked = check_typed(self._meter, ShotSet(shots, prescriptions))
        return type(self)(self._meter, checked, self._notes)


def _sectors(collimators_mm: int | Sequence[int]) -> tuple[int, ...]:
    sizes_mm = np.ravel(collimators_mm).tolist()
    return tuple(sizes_mm * SECTORS if np.ndim(collimators_mm) == 0 else sizes_mm)
