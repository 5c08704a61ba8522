"""Defines what can be asked of a search for shots, and its kinds: for volumes and for points."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import ClassVar, Self

import numpy as np

from isofront_planning.cases import Criterion, Goal, Quantity, has_point_targets
from isofront_planning.dose import Shot
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import Executor
from isofront_planning.metrics import Metrics
from isofront_planning.remote import Remote
from isofront_planning.shot_fit import Aim
from isofront_planning.shot_search.archive import Archive
from isofront_planning.shot_search.column_generation import Options
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.search_space import SearchSpace
from isofront_planning.shot_search.searching import search_volumes, volumes_by_count
from isofront_planning.shot_search.sector_blocking import MOST_SHOTS_A_POINT, point_shots
from isofront_planning.shots import CheckedShots, ShotMeter, check_timed

Counts = Generator[list[Shot], None, None]


@dataclass(frozen=True, eq=False)
class Search(ABC):
    """The search for one case's shots. `on` hands it to the workers that do all that is costly."""

    calculator: DoseCalculator
    #: A user's own shots, and the indices of those among them that stay as they are.
    given: CheckedShots | None = None
    locked: Sequence[int] = ()
    #: Whether it tries everything, so that another start would find nothing new.
    is_exhaustive: ClassVar[bool] = False

    @property
    def meter(self) -> ShotMeter:
        """The meter of the case's shots."""
        return self.calculator.shot_meter

    @property
    def isocentres_mm(self) -> np.ndarray:
        """The isocentres of the result's program."""
        return self.calculator.result.formulation.isocentres_mm

    @property
    def moves(self) -> bool:
        """Whether shots leave those isocentres."""
        return False

    @property
    def has_several_groups(self) -> bool:
        """Whether the lesions lie so far apart that several groups are searched separately."""
        return False

    @property
    def usual_goals(self) -> list[Goal]:
        """The goals for a case that has none. Without any, the user has to give some."""
        return []

    def on(self, executor: Executor) -> "Remote[Search]":
        """Hand it to some workers, for a `with` block."""
        return Remote[Search](executor, self, _set_up)

    def set_up(self) -> None:
        """Build now what all its tasks read."""
        self.meter.set_up()

    def around(self, given: CheckedShots | None, locked: Sequence[int]) -> Self:
        """Make the search that starts from a user's own shots, and shares what this has built."""
        return replace(self, given=given, locked=locked)

    @abstractmethod
    def finish(self, aim: Aim, planned: Metrics, shots: Sequence[Shot]) -> CheckedShots:
        """Time some shots of `by_count` on their true dose, and check them."""

    @staticmethod
    @abstractmethod
    def find(
        remote: "Remote[Search]",
        aim: Aim,
        planned: Reference,
        starts: Sequence[CheckedShots],
        options: Options,
    ) -> list[CheckedShots]:
        """Search on from some shots, or else from nothing. Return every set that was checked."""

    @staticmethod
    @abstractmethod
    def by_count(remote: "Remote[Search]", aim: Aim, planned: Reference, known: Archive) -> Counts:
        """Yield the best shots for each number of them, unfinished, until more gain nothing."""


@dataclass(frozen=True, eq=False)
class _VolumeSearch(Search):
    """A local search over shots that may lie anywhere in some lesions."""

    space: SearchSpace = field(kw_only=True)

    @property
    def moves(self) -> bool:
        return self.space.moves

    @property
    def has_several_groups(self) -> bool:
        return self.space.has_several_groups

    def set_up(self) -> None:
        super().set_up()
        self.space.set_up()

    def around(self, given: CheckedShots | None, locked: Sequence[int]) -> Self:
        return replace(self, given=given, locked=locked, space=self.space.around(given, locked))

    def finish(self, aim: Aim, planned: Metrics, shots: Sequence[Shot]) -> CheckedShots:
        return self.space.finisher(aim, planned).finish(shots)

    @staticmethod
    def find(
        remote: Remote[Search],
        aim: Aim,
        planned: Reference,
        starts: Sequence[CheckedShots],
        options: Options,
    ) -> list[CheckedShots]:
        return search_volumes(remote.part(attrgetter("space")), aim, planned, starts, options)

    @staticmethod
    def by_count(remote: Remote[Search], aim: Aim, planned: Reference, known: Archive) -> Counts:
        return volumes_by_count(remote.part(attrgetter("space")), aim, planned, known)


class _PointSearch(Search):
    """A trial of every pattern of blocked sectors, for shots that stay at point targets."""

    is_exhaustive = True

    @property
    def usual_goals(self) -> list[Goal]:
        most = MOST_SHOTS_A_POINT * len(self.calculator.case.targets)
        return [Goal(Criterion(Quantity.SHOTS), False, most)]

    def around(self, given: CheckedShots | None, locked: Sequence[int]) -> Self:
        if locked:
            raise InputError(
                "A point's shots are found by trying every pattern, so none can be locked.",
                "locked",
            )
        return super().around(given, locked)

    def finish(self, aim: Aim, planned: Metrics, shots: Sequence[Shot]) -> CheckedShots:
        return check_timed(self.meter, shots)

    @staticmethod
    def find(
        remote: Remote[Search],
        aim: Aim,
        planned: Reference,
        starts: Sequence[CheckedShots],
        options: Options,
    ) -> list[CheckedShots]:
        return remote.call(_block_sectors, aim)

    @staticmethod
    def by_count(remote: Remote[Search], aim: Aim, planned: Reference, known: Archive) -> Counts:
        yield from (each.shots for each in remote.call(_block_sectors, aim))


def search_of(calculator: DoseCalculator, move_shots: bool) -> Search:
    """Make the kind of search that a case needs. Nothing is built yet."""
    if has_point_targets(calculator.case):
        return _PointSearch(calculator)
    return _VolumeSearch(calculator, space=SearchSpace(calculator, move_shots))


def _set_up(search: Search) -> Search:
    search.set_up()
    return search


def _block_sectors(search: Search, aim: Aim) -> list[CheckedShots]:
    return list(point_shots(search.meter, search.isocentres_mm, aim))
