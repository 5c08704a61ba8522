"""Defines what can be asked of a search for shots, whether its targets are volumes or points."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from isofront_planning.cases import Goal
from isofront_planning.dose import Shot
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import Executor
from isofront_planning.metrics import Metrics
from isofront_planning.remote import Remote
from isofront_planning.shot_fit import Aim
from isofront_planning.shot_search.archive import Archive
from isofront_planning.shot_search.column_generation import Options
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shots import CheckedShots, ShotMeter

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
        """Time some shots, such as those of `by_count`, on their true dose, and check them."""

    @classmethod
    @abstractmethod
    def find(
        cls,
        remote: Remote[Self],
        aim: Aim,
        planned: Reference,
        starts: Sequence[CheckedShots],
        options: Options,
    ) -> list[CheckedShots]:
        """Search on from some shots, or else from nothing. Return every set that was checked."""

    @classmethod
    @abstractmethod
    def by_count(cls, remote: Remote[Self], aim: Aim, planned: Reference, known: Archive) -> Counts:
        """Yield the best shots for each number of them, unfinished, until more gain nothing."""


def _set_up(search: Search) -> Search:
    search.set_up()
    return search
