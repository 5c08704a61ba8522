"""Defines a set of shots as it is typed into a planning system. Its times follow from that."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from string import ascii_uppercase
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from isofront_planning import size_limits
from isofront_planning.cases import check_points
from isofront_planning.dose import COLLIMATORS_MM, SECTORS, LeksellFrame, nearest_typable
from isofront_planning.errors import InputError

#: A weight is typed with this many decimals.
WEIGHT_DECIMALS = 2
#: Weights are relative. Even as percentages, none is larger than this.
_HEAVIEST = 1000
#: No shot lasts ten hours, so more is a slip of the unit or of the decimal mark.
_LONGEST_S = 36_000
#: Under this isodose, a percentage has been given as a fraction.
_LOWEST_PERCENT = 1
#: A position this near to a step is on it, but for the rounding of a file's text.
ON_A_STEP_MM = 0.002


@dataclass(frozen=True)
class TypedShot:
    """One shot as it is typed.

    Attributes:
        target: The name of its target.
        lesion: The number of its lesion in that target, from 1.
        position_mm: Its x, y and z, in LPS.
        collimators_mm: For each of the eight sectors: 4, 8, 16, or 0 for blocked.
        weight: The dose that it gives its own focus, relative to its lesion's other shots.

    Raises:
        InputError: No unit could be set so.
    """

    target: str
    lesion: int
    position_mm: tuple[float, ...]
    collimators_mm: tuple[int, ...]
    weight: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "position_mm", check_position(self.position_mm))
        object.__setattr__(self, "collimators_mm", check_collimators(self.collimators_mm))
        check_weight(self.weight)


@dataclass(frozen=True)
class Prescription:
    """One lesion's dose at an isodose, as it is typed.

    Attributes:
        target: The name of its target.
        lesion: Its number in that target, from 1.
        dose_gy: Over all fractions.
        isodose_percent: That dose as a percentage of the maximum around the lesion's shots.

    Raises:
        InputError: A value is out of range.
    """

    target: str
    lesion: int
    dose_gy: float
    isodose_percent: float

    def __post_init__(self) -> None:
        check_prescription(self.dose_gy)
        check_isodose(self.isodose_percent)

    @property
    def max_gy(self) -> float:
        """The maximum that it sets."""
        return 100 * self.dose_gy / self.isodose_percent


@dataclass(frozen=True)
class ShotSet:
    """A plan as it is typed into a planning system, which derives the times.

    Attributes:
        shots: In the order of delivery.
        prescriptions: One for each lesion that has shots. They are put in the order of their
            first shots, and lettered from A.

    Raises:
        InputError: There is no shot, or the shots' lesions are not those of the prescriptions.
    """

    shots: Sequence[TypedShot]
    prescriptions: Sequence[Prescription]

    def __post_init__(self) -> None:
        check_shot_count(len(self.shots))
        lesions = list(dict.fromkeys((shot.target, shot.lesion) for shot in self.shots))
        given = {(each.target, each.lesion): each for each in self.prescriptions}
        if len(self.prescriptions) != len(lesions) or given.keys() != set(lesions):
            raise InputError(
                "Give one prescription for each lesion that has shots, and for no other.",
                "prescriptions",
            )
        object.__setattr__(self, "shots", tuple(self.shots))
        object.__setattr__(self, "prescriptions", tuple(given[lesion] for lesion in lesions))

    @property
    def letters(self) -> list[str]:
        """Each prescription's letter: A to Z, and then AA, AB and so on."""
        return [_letters(index) for index in range(len(self.prescriptions))]

    @property
    def names(self) -> list[str]:
        """Each shot's name, such as A1, A2 and B1."""
        letters = self.letters
        counts: Counter[int] = Counter()
        found = []
        for owner in self.owners.tolist():
            counts[owner] += 1
            found.append(f"{letters[owner]}{counts[owner]}")
        return found

    @property
    def owners(self) -> np.ndarray:
        """The index of each shot's prescription."""
        index = {(each.target, each.lesion): k for k, each in enumerate(self.prescriptions)}
        return np.array([index[shot.target, shot.lesion] for shot in self.shots])

    @property
    def positions_mm(self) -> np.ndarray:
        """The shots' positions, as [shot, LPS]."""
        return np.array([shot.position_mm for shot in self.shots])

    def index_of(self, shot: str | int) -> int:
        """Look up a shot.

        Args:
            shot: Its name, such as "A2", or its number from 1.

        Returns:
            Its index in `shots`.

        Raises:
            InputError: There is no such shot.
        """
        names = self.names
        numbers = [str(number) for number in range(1, len(names) + 1)]
        for known in (names, numbers):
            if (wanted := str(shot).strip().upper()) in known:
                return known.index(wanted)
        raise InputError(
            f"There is no shot {shot!r}. Give a name from {names[0]} to {names[-1]}, or a number "
            f"from 1 to {len(names)}.",
            "shot",
        )

    def is_typable(self, frame: LeksellFrame | None) -> bool:
        """Say whether every number lies on the steps in which it is typed.

        Args:
            frame: The case's `leksell`.

        Returns:
            Whether positions are tenths of a millimetre, weights hundredths, and isodoses whole.
        """
        off_mm = np.abs(nearest_typable(self.positions_mm, frame) - self.positions_mm).max()
        return (
            bool(off_mm <= ON_A_STEP_MM)
            and all(shot.weight == round(shot.weight, WEIGHT_DECIMALS) for shot in self.shots)
            and all(each.isodose_percent % 1 == 0 for each in self.prescriptions)
        )

    def at(self, positions_mm: np.ndarray) -> Self:
        """Put the shots at other positions.

        Args:
            positions_mm: [shot, LPS]

        Returns:
            A set with the same sectors, weights and prescriptions.
        """
        pairs = zip(self.shots, positions_mm.tolist(), strict=True)
        return replace(self, shots=[replace(shot, position_mm=at) for shot, at in pairs])


def shot_list(given: str | Sequence[str | int]) -> list[str | int]:
    """Read the names or numbers of some shots, which may come as one text such as "A1, A3"."""
    return [*given.replace(",", " ").split()] if isinstance(given, str) else list(given)


def check_shot_count(count: int) -> None:
    """Refuse a plan of no shots, or of too many."""
    if not count:
        raise InputError("A plan needs at least one shot.", "shots")
    size_limits.require_within(count, size_limits.SHOTS, "shots", "shots")


def check_position(position_mm: ArrayLike) -> tuple[float, ...]:
    """Return a shot's position as a tuple, or refuse it."""
    points_mm = check_points(position_mm, "position_mm")
    if len(points_mm) > 1:
        raise InputError("A shot has one position, of x, y and z.", "position_mm")
    return tuple(points_mm[0].tolist())


def check_collimators(collimators_mm: Sequence[float]) -> tuple[int, ...]:
    """Return a shot's collimators as a tuple, or refuse those that no unit can set."""
    field = "collimators_mm"
    if len(collimators_mm) != SECTORS:
        raise InputError(f"A shot has {SECTORS} sectors, and not {len(collimators_mm)}.", field)
    for size_mm in collimators_mm:
        if size_mm not in (0, *COLLIMATORS_MM):
            raise InputError(
                f"A sector has 4, 8 or 16 mm, or 0 for blocked, and not {size_mm}.", field
            )
    if not any(collimators_mm):
        raise InputError("A shot needs an open sector, and all are blocked.", field)
    return tuple(map(int, collimators_mm))


def check_seconds(seconds: float) -> float:
    """Return a shot's duration, or refuse one that is not positive or is absurdly long."""
    if not 0 < seconds <= _LONGEST_S:
        raise InputError(
            f"A shot lasts over 0 and at most {_LONGEST_S:,} s, and not {seconds:g}.", "seconds"
        )
    return seconds


def check_weight(weight: float) -> None:
    """Refuse a weight that is not positive, or is absurdly large."""
    if not 0 < weight <= _HEAVIEST:
        raise InputError(
            f"A weight is over 0 and at most {_HEAVIEST}, and not {weight:g}.", "weight"
        )


def check_prescription(dose_gy: float) -> None:
    """Refuse a dose that is not positive, or is probably in cGy."""
    if not 0 < dose_gy <= size_limits.DOSE_GY:
        raise InputError(
            f"A prescription is over 0 and at most {size_limits.DOSE_GY} Gy, and not {dose_gy:g}.",
            "dose_gy",
        )


def check_isodose(percent: float) -> None:
    """Refuse an isodose that is no percentage."""
    if not _LOWEST_PERCENT < percent <= 100:
        raise InputError(
            f"An isodose is a percentage up to 100, such as 50, and not {percent:g}.",
            "isodose_percent",
        )


def _letters(index: int) -> str:
    before, last = divmod(index, len(ascii_uppercase))
    return (_letters(before - 1) if before else "") + ascii_uppercase[last]
