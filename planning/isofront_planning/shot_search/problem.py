"""Defines what the tasks of a search read, for the whole head and for each group of lesions."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.dose import LeksellFrame
from isofront_planning.shot_fit import (
    Bound,
    Fitter,
    FixedRates,
    MovingRates,
    SectorRates,
    ShotTable,
)
from isofront_planning.shot_search.sharing import Budgets, Share
from isofront_planning.shot_search.tuning import TUNING


@dataclass(frozen=True, eq=False)
class GroupProblem:
    """All that the search for one group's shots reads."""

    share: Share
    points_mm: np.ndarray
    #: Those of the points on which shots are explored.
    coarse: np.ndarray
    #: Where its shots may start, and the lesion of each. A lesion's most central comes first.
    sites_mm: np.ndarray
    site_lesions: np.ndarray
    #: [site, (low, high), xyz]: the box that a shot from each site stays in.
    boxes_mm: np.ndarray
    #: By lesion: its coarse points, and its prescription in Gy.
    targets: dict[int, tuple[np.ndarray, float]]
    #: Where shots move, [sector time] at the group's centre. Else [site, point, sector time].
    rates: np.ndarray
    #: What its largest lesion's spill counts for, beside the average lesion's.
    weight: float
    #: Whether each of its lesions fits in one narrow shot, among other groups.
    is_of_specks: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the tasks of a search read."""

    groups: list[GroupProblem]
    #: The shape of a moving shot. None where shots stay at the isocentres.
    table: ShotTable | None
    shortest_min: np.ndarray
    #: The frame on whose steps shots come to lie.
    frame: LeksellFrame | None
    shot_price: float
    budgets: Budgets
    #: What each budget stands for.
    budget_bounds: list[Bound]

    @property
    def lesions(self) -> int:
        """The number of lesions that shots can lie in."""
        return sum(len(np.unique(group.site_lesions)) for group in self.groups)

    @property
    def spare_shots(self) -> int:
        """The shots that a cycle adds. Fixed ones gain less steadily, so they get twice as many."""
        return TUNING.spare_shots * (1 if self.table else 2)

    def fitters(
        self, index: int, duals: np.ndarray
    ) -> tuple[Fitter[SectorRates], Fitter[SectorRates]]:
        """Build a group's fitters at some duals: on its coarse points, and on all of them."""
        group = self.groups[index]
        surrogate = group.share.priced(duals)
        fine: MovingRates | FixedRates = (
            MovingRates(self.table, group.rates, group.points_mm)
            if self.table
            else FixedRates(group.rates)
        )
        bounds = self.shortest_min, group.boxes_mm
        return (
            Fitter(surrogate.thinned(group.coarse), fine.at(group.coarse), *bounds),
            Fitter(surrogate, fine, *bounds),
        )
