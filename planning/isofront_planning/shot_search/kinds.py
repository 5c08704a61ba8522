"""Holds the two kinds of search for shots, for volumes and for points, and chooses a case's."""

from collections.abc import Sequence
from typing import Self

from isofront_planning.cases import Criterion, Goal, Quantity, has_point_targets
from isofront_planning.dose import Shot
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import Metrics
from isofront_planning.remote import Remote
from isofront_planning.shot_fit import Aim
from isofront_planning.shot_search.archive import Archive
from isofront_planning.shot_search.column_generation import Options
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.search import Counts, Search
from isofront_planning.shot_search.search_space import SearchSpace
from isofront_planning.shot_search.searching import search_volumes, volumes_by_count
from isofront_planning.shot_search.sector_blocking import MOST_SHOTS_A_POINT, point_shots
from isofront_planning.shots import CheckedShots, check_timed


class _VolumeSearch(SearchSpace):
    """A local search over shots that may lie anywhere in some lesions."""

    @classmethod
    def find(
        cls,
        remote: Remote[Self],
        aim: Aim,
        planned: Reference,
        starts: Sequence[CheckedShots],
        options: Options,
    ) -> list[CheckedShots]:
        return search_volumes(remote, aim, planned, starts, options)

    @classmethod
    def by_count(cls, remote: Remote[Self], aim: Aim, planned: Reference, known: Archive) -> Counts:
        return volumes_by_count(remote, aim, planned, known)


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

    @classmethod
    def find(
        cls,
        remote: Remote[Self],
        aim: Aim,
        planned: Reference,
        starts: Sequence[CheckedShots],
        options: Options,
    ) -> list[CheckedShots]:
        return remote.call(_block_sectors, aim)

    @classmethod
    def by_count(cls, remote: Remote[Self], aim: Aim, planned: Reference, known: Archive) -> Counts:
        yield from (each.shots for each in remote.call(_block_sectors, aim))


def search_of(calculator: DoseCalculator, move_shots: bool) -> Search:
    """Make the kind of search that a case needs. Nothing is built yet."""
    if has_point_targets(calculator.case):
        return _PointSearch(calculator)
    return _VolumeSearch(calculator, move_shots=move_shots)


def _block_sectors(search: Search, aim: Aim) -> list[CheckedShots]:
    return list(point_shots(search.meter, search.isocentres_mm, aim))
