"""Chooses a front's next aims: where it has the widest gaps, near what a clinic would choose."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np
from scipy.spatial.distance import cdist

from isofront_planning.cases import Criterion, Goal, Quantity
from isofront_planning.metrics import POOR_COVERAGE, Metrics, Tally, value_of
from isofront_planning.navigation import is_wanted, just_noticeable, trade_offs
from isofront_planning.results import Plan
from isofront_planning.shot_fit import Aim

#: A gap counts half where plans cost this much more than the usual trade, in Paddick index.
_HALF_AS_LIKELY = 0.2
#: Gaps are sought between each plan and this many of its nearest, which bounds the work.
_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class Step:
    """What one more member of a front is searched for with."""

    #: The logarithms of the prices of time, fall-off, a shot and each organ, over the usual ones.
    factors: np.ndarray
    #: The plan whose shots it starts from. Without one, it starts from nothing.
    start: Plan | None = None
    #: The bounds that take it halfway from there to another plan.
    halfway: tuple[Goal, ...] = ()


class Gaps:
    """The aims that have been tried, and where their plans lie among the case's trade-offs."""

    def __init__(self, ideal: Sequence[Metrics], usual: Aim) -> None:
        """Scale each criterion to its range over the ideal plans that cover."""
        covering = [each for each in ideal if (each.coverage or 1) >= POOR_COVERAGE] or ideal
        self._criteria = trade_offs(ideal)
        self._usual = usual
        values = np.array([self._values(each) for each in covering])
        goals = (Goal(criterion, True, 1) for criterion in self._criteria)
        # A criterion that hardly varies, as one at its limit does, must not seem to have gaps.
        self._ranges = np.ptp(values, axis=0) + [4 * just_noticeable(goal) for goal in goals]
        self._factors: list[np.ndarray] = []
        self._plans: list[Plan] = []
        self._positions: list[np.ndarray] = []
        self._costs: list[float] = []
        #: The middles of the gaps that have been aimed at, wherever their plans came to lie.
        self._tried: list[np.ndarray] = []

    def add(self, factors: np.ndarray, plan: Plan) -> None:
        """Note the plan that some prices gave."""
        shots = len(plan.shots)
        position = np.nan_to_num(self._values(plan.metrics) / self._ranges)
        self._factors.append(factors)
        self._plans.append(plan)
        self._positions.append(np.append(position, np.log(shots) / 2))
        self._costs.append(self._usual.cost(plan.metrics, Tally(shots, 0)))

    def widest(self, count: int) -> list[Step]:
        """List up to so many steps, each into the middle of a gap between two plans."""
        if len(self._plans) < 2 or not count:
            return []
        positions, costs = np.array(self._positions), np.array(self._costs)
        nearest = cdist(positions, positions).argsort(axis=1, kind="stable")[:, 1 : 1 + _NEIGHBOURS]
        first, second = np.arange(len(positions)).repeat(nearest.shape[1]), nearest.ravel()
        middles = (positions[first] + positions[second]) / 2
        widths = cdist(middles, np.vstack([positions, *self._tried])).min(axis=1)
        dearer = (costs[first] + costs[second]) / 2 - costs.min()
        found: list[Step] = []
        while len(found) < count and widths.any():
            gap = int((widths / (1 + dearer / _HALF_AS_LIKELY)).argmax())
            found.append(self._between(first[gap], second[gap]))
            self._tried.append(middles[gap])
            widths = np.minimum(widths, np.linalg.norm(middles - middles[gap], axis=1))
        return found

    def _between(self, first: int, second: int) -> Step:
        """Start from the plan with more shots, and ask for half of all that the other saves."""
        pair = self._plans[first], self._plans[second]
        end, start = sorted(pair, key=lambda plan: (len(plan.shots), plan.metrics.beam_on_min))
        halfway = [
            Goal(Criterion(Quantity.SHOTS), False, (len(start.shots) + len(end.shots) + 1) // 2)
        ]
        for criterion in filterfalse(is_wanted, self._criteria):
            here, there = (value_of(criterion, plan.metrics) or 0 for plan in (start, end))
            if 0 < there < here:
                halfway.append(Goal(criterion, False, float(np.sqrt(here * there))))
        return Step((self._factors[first] + self._factors[second]) / 2, start, tuple(halfway))

    def _values(self, metrics: Metrics) -> np.ndarray:
        """Read the criteria. Those that are no fractions count by their logarithms."""
        values = np.array([value_of(each, metrics) for each in self._criteria], float)
        is_fraction = list(map(is_wanted, self._criteria))
        return np.where(is_fraction, values, np.log(np.maximum(values, 1e-3)))
