"""Chooses one option for each group within common budgets: a multiple-choice knapsack problem."""

from collections.abc import Sequence

import highspy
import numpy as np

from isofront_planning.highs import new_program, solution_of

#: The choice may cost this much more than the best, which is about a tenth of a shot's worth.
_GAP = 5e-4
#: The search is limited in nodes and not in seconds, so every machine gives the same answer.
_MOST_NODES = 2000


class Knapsack:
    """Minimise the options' costs, plus a price for each unit by which a budget is exceeded.

    For each group, `costs` is [option] and `uses` is [option, budget].
    """

    def __init__(
        self,
        costs: Sequence[np.ndarray],
        uses: Sequence[np.ndarray],
        room: np.ndarray,
        prices: np.ndarray,
    ) -> None:
        self._starts = starts = np.cumsum([0, *map(len, costs)])
        self._budgets = len(room)
        count = starts[-1] + len(room)
        self._highs = highs = new_program(count)
        # Only the differences within a group matter, and HiGHS's tolerances are absolute.
        objective = np.concatenate([*(own - own.min() for own in costs), prices])
        highs.changeColsCost(count, np.arange(count), objective)
        for budget, use in enumerate(np.vstack(uses).T):
            columns = np.append(np.flatnonzero(use), starts[-1] + budget)
            highs.addRow(-np.inf, room[budget], len(columns), columns, np.append(use[use != 0], -1))
        for start, size in zip(starts, map(len, costs), strict=False):
            highs.addRow(1, 1, size, start + np.arange(size), np.ones(size))

    def shadow_prices(self) -> np.ndarray:
        """Find what one more unit of each budget would save, if options could be blended."""
        return np.maximum(-np.array(solution_of(self._highs).row_dual[: self._budgets]), 0)

    def choice(self) -> list[int]:
        """Choose each group's option, in whole numbers."""
        highs, count = self._highs, self._starts[-1]
        integer = np.full(count, highspy.HighsVarType.kInteger)
        highs.changeColsIntegrality(count, np.arange(count), integer)
        highs.setOptionValue("mip_abs_gap", _GAP)
        highs.setOptionValue("mip_max_nodes", _MOST_NODES)
        taken = np.split(np.array(solution_of(highs).col_value[:count]), self._starts[1:-1])
        return [int(own.argmax()) for own in taken]
