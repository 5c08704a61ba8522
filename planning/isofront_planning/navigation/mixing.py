"""The linear program that finds a blend, as if its metrics were the blend of its plans'."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

#: What each excess costs, beside the worst one, whose cost is 1.
_EACH_EXCESS = 0.2
_LEAST_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class Mixing:
    """Every array has a last axis over the plans. Those with a NaN are left out."""

    cost: np.ndarray
    #: [row, plan]: what is over zero is paid for.
    excess: np.ndarray
    #: [row, plan]: must not be over zero.
    bounded: np.ndarray | None = None

    def shares(self) -> np.ndarray | None:
        """Of the cheapest blend. None if there is none."""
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
