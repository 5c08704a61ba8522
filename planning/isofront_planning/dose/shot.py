"""Defines a shot, which is what the machine delivers at one time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.dose.machine import COLLIMATORS_MM, SECTORS, Machine


@dataclass(frozen=True)
class Shot:
    """One setting of the sectors, held at one position.

    Attributes:
        isocentre: An index into the formulation's isocentres. A shot that was moved off them, and
            is not stored as a plan of the result, is numbered on from the last.
        collimators_mm: For each of the eight sectors: 4, 8, 16, or 0 for blocked.
        seconds: How long it is held.
        position_mm: Its x, y and z, in LPS.
    """

    isocentre: int
    collimators_mm: tuple[int, ...]
    seconds: float
    position_mm: tuple[float, ...] = ()

    @property
    def open_sectors(self) -> np.ndarray:
        """A mask as [sector, collimator], true where the shot uses it."""
        return np.equal.outer(self.collimators_mm, COLLIMATORS_MM)

    def shortest_s(self, machine: Machine) -> float:
        """Look up how short a shot with these collimators may be.

        Args:
            machine: A case's `machine`.

        Returns:
            Seconds.
        """
        return float(machine.shortest_shot_s[COLLIMATORS_MM.index(max(self.collimators_mm))])


def numbered(shots: Iterable[Shot], isocentres_mm: np.ndarray) -> tuple[list[Shot], np.ndarray]:
    """Give each shot its position's index. Return them, and the isocentres with any new ones."""
    positions = list(map(tuple, isocentres_mm.tolist()))
    firsts = {position: index for index, position in reversed(list(enumerate(positions)))}
    found = []
    for shot in shots:
        position = shot.position_mm or positions[shot.isocentre]
        if position not in firsts:
            firsts[position] = len(positions)
            positions.append(position)
        is_right = positions[shot.isocentre : shot.isocentre + 1] == [position]
        index = shot.isocentre if is_right else firsts[position]
        found.append(replace(shot, isocentre=index, position_mm=position))
    return found, np.array(positions)


def sector_times(shots: Iterable[Shot], isocentres: int) -> np.ndarray:
    """Add up the minutes of some shots, as [isocentre, sector, collimator]."""
    times = np.zeros((isocentres, SECTORS, len(COLLIMATORS_MM)))
    for shot in shots:
        times[shot.isocentre] += shot.open_sectors * shot.seconds / 60
    return times


def scaled(shots: Sequence[Shot], factor: float) -> list[Shot]:
    """Make each shot that many times as long."""
    return [replace(shot, seconds=factor * shot.seconds) for shot in shots]


def minutes_of(shots: Sequence[Shot]) -> np.ndarray:
    """List each shot's duration in minutes."""
    return np.array([shot.seconds / 60 for shot in shots])


def with_minutes(shots: Sequence[Shot], minutes: np.ndarray) -> list[Shot]:
    """Give the shots other durations."""
    pairs = zip(shots, minutes.tolist(), strict=True)
    return [replace(shot, seconds=60 * own) for shot, own in pairs]
