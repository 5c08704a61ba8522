"""Finds a blend by a linear program, as if its metrics were the blend of its plans'."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

#: The worst excess costs 1, and each one this much, so that the lesser ones are not ignored.
_EACH_EXCESS = 0.2
#: A smaller share than this is the solver's rounding, and its plan is left out of the blend.
_LEAST_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class Mixing:
    """The program of a blend. Arrays end in an axis of plans, and a plan with a NaN is left out."""

    cost: np.ndarray
    #: [row, plan]: the blend pays for what it has over zero in these rows.
    excess: np.ndarray
    #: [row, plan]: the blend must not be over zero in these.
    bounded: np.ndarray | None = None

    def shares(self) -> np.ndarray | None:
        """Return each plan's share of the cheapest blend, or None if no blend keeps the bounds."""
        bounded = self.excess[:0] if self.bounded is None else self.bounded
        usable = np.isfinite(np.vstack([self.cost, self.excess, bounded])).all(axis=0)
        if not (count := int(usable.sum())):
            return None
        rows = len(self.excess)
        # The variables are the shares, each row's excess, and the worst of those.
        upper = np.block(
            [
                [self.excess[:, usable], -np.eye(rows), np.zeros((rows, 1))],
                [np.zeros((rows, count)), np.eye(rows), -np.ones((rows, 1))],
                [bounded[:, usable], np.zeros((len(bounded), rows + 1))],
            ]
        )
        costs = np.concatenate([self.cost[usable], np.full(rows, _EACH_EXCESS), [1]])
        whole = (np.arange(len(costs)) < count)[None]
        found = linprog(costs, upper, np.zeros(len(upper)), whole, [1], options={"presolve": False})
        if not found.success:
            return None
        shares = np.zeros(len(usable))
        shares[usable] = np.where(found.x[:count] > _LEAST_SHARE, found.x[:count], 0)
        return shares / shares.sum()
