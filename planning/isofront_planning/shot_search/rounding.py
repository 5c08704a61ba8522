"""Puts weights and isodoses on the steps in which they are typed, at the least cost.

One step of a 50 % isodose is 2 % of a lesion's dose, which would cost coverage or break a limit.
But the weights can move the maximum to a whole percentage, and leave the dose elsewhere nearly as
it was. So each lesion's whole numbers are found by a local search on a quadratic model of the cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from isofront_planning.cases import Goal
from isofront_planning.navigation import just_noticeable
from isofront_planning.shots import WEIGHT_DECIMALS, HotSpots, Prescription, ShotSet

#: A weight of 1 is this many steps.
_FULL = 10**WEIGHT_DECIMALS
#: The lesions are gone through twice, so that the first also see the last ones' steps.
_SWEEPS = 2
#: A bound loses this times the variance of its shots' changes: one over twice the 3 % of dose
#: by which its level spots usually differ.
_BEND = 16.0
#: A descent starts from the best of these multiples of the weights beside the heaviest.
_MULTIPLES = np.linspace(0.97, 1.03, 13)
#: A shot under the machine's minimum costs this for each part that it lacks: more than any bound.
_TOO_SHORT_PRICE = 1e6
#: A locked shot's time costs this times the square of its relative change, so that it stays.
_LOCKED_PRICE = 200.0
#: A dose is typed with this many decimals of a gray.
_DOSE_DECIMALS = 1


@dataclass(frozen=True, eq=False)
class LocalCost:
    """A model of the cost near some minutes: a parabola, and a hinge for each bound."""

    minutes: np.ndarray
    #: [shot], and [shot, shot]: the slope and the curvature of all but the bounds.
    slopes: np.ndarray
    curvature: np.ndarray
    #: [bound]: by how many JNDs it is missed, and the price of one. [bound, shot]: their slopes.
    shortfalls: np.ndarray
    prices: np.ndarray
    bound_slopes: np.ndarray
    #: [shot]: the machine's minimum.
    shortest_min: np.ndarray
    #: The bounds that no slope stands for: a prescription's index, its least isodose, and a price.
    least_isodoses: Sequence[tuple[int, Goal, float]]

    def at(self, minutes: np.ndarray) -> np.ndarray:
        """Predict the cost of minutes as [candidate, shot]."""
        change = minutes - self.minutes
        smooth = change @ self.slopes + ((change @ self.curvature) * change).sum(axis=1) / 2
        shortfalls = self.shortfalls + change @ self.bound_slopes.T + self._bends(change)
        missed = np.maximum(shortfalls, 0) @ self.prices
        lacking = np.maximum(1 - minutes / self.shortest_min, 0).sum(axis=1)
        return smooth + missed + _TOO_SHORT_PRICE * lacking

    def _bends(self, change: np.ndarray) -> np.ndarray:
        """Estimate what changes as [candidate, shot] add to each bound beyond their slopes.

        A coverage or a maximum rests on several level spots, and the worst of them decides. So it
        loses by the variance of the relative changes of the shots that it depends on.
        """
        parts = np.abs(self.bound_slopes.T) * self.minutes[:, None]
        relative = change / self.minutes
        return _BEND * (relative**2 @ parts - (relative @ parts) ** 2 / (parts.sum(axis=0) + 1e-12))

    def of_isodose(self, owner: int, percent: float) -> float:
        """Price the bounds that one prescription's isodose misses."""
        return sum(
            price * max(goal.value - percent / 100, 0) / just_noticeable(goal)
            for index, goal, price in self.least_isodoses
            if index == owner
        )


def on_steps(
    exact: ShotSet,
    spots: HotSpots,
    doses_gy: np.ndarray,
    cost: LocalCost,
    locked: dict[int, float],
) -> ShotSet:
    """Round the numbers of a set whose minutes the cost is modelled around.

    `doses_gy` has what each prescription's lesion is to get, and `locked` the weights that stay.
    """
    search = _Descent(exact, spots, doses_gy, cost, locked)
    for _, owner in product(range(_SWEEPS), range(len(doses_gy))):
        search.settle(owner)
    return _with_steps(exact, search.steps, doses_gy, search.percents)


def nearest_on_steps(exact: ShotSet, doses_gy: np.ndarray, *, is_never_more: bool) -> ShotSet:
    """Round a set's numbers singly. With `is_never_more`, no maximum is rounded up."""
    steps = np.maximum(np.round([_FULL * shot.weight for shot in exact.shots]), 1)
    percents = _percents(exact, doses_gy)
    return _with_steps(exact, steps, doses_gy, (np.ceil if is_never_more else np.round)(percents))


class _Descent:
    """The weights in steps and the isodoses in per cent, as they become whole, lesion by lesion."""

    def __init__(
        self,
        exact: ShotSet,
        spots: HotSpots,
        doses_gy: np.ndarray,
        cost: LocalCost,
        locked: dict[int, float],
    ) -> None:
        self._spots = spots
        self._doses_gy = doses_gy
        self._exact_percents = _percents(exact, doses_gy)
        self._exact_steps = _FULL * np.array([shot.weight for shot in exact.shots])
        self._is_locked = np.isin(np.arange(len(exact.shots)), list(locked))
        # A locked shot keeps its weight, so the others' are stated in relation to it.
        for shot in sorted(locked, key=locked.__getitem__):
            own = spots.owners == spots.owners[shot]
            self._exact_steps[own] *= _FULL * locked[shot] / self._exact_steps[shot]
        stiffness = self._is_locked * 2 * _LOCKED_PRICE / cost.minutes**2
        self._cost = replace(cost, curvature=cost.curvature + np.diag(stiffness))
        #: [prescription, maximum]: how each one's time answers a gray more at each maximum.
        self._responses = np.linalg.pinv(spots.contributions_gy(cost.minutes))
        self.steps = self._exact_steps.copy()
        self.percents = self._exact_percents.copy()

    def settle(self, owner: int) -> None:
        """Choose one prescription's isodose, within one of what it was, and its weights."""
        exact = self._exact_percents[owner]
        found = []
        for percent in np.arange(max(np.ceil(exact - 1), 2), np.floor(exact + 1) + 1):
            self.percents[owner] = percent
            cost, steps = self._descend(owner)
            found.append((cost + self._cost.of_isodose(owner, percent), percent, steps))
        _, self.percents[owner], self.steps = min(found, key=lambda each: each[0])

    def _descend(self, owner: int) -> tuple[float, np.ndarray]:
        """Change one or two of a prescription's weights by a step, as long as that gains."""
        own = np.flatnonzero(self._spots.owners == owner)
        held, most = own[self._is_locked[own]], np.inf
        if not len(held):  # The heaviest shot has the weight 1.
            held, most = own[[self._exact_steps[own].argmax()]], _FULL
        free = np.setdiff1d(own, held)
        candidates = np.tile(self.steps, (len(_MULTIPLES), 1))
        candidates[:, held] = self._exact_steps[held]
        candidates[:, free] = _MULTIPLES[:, None] * self._exact_steps[free]
        moves = _moves(len(free))
        least = np.inf
        while True:
            candidates[:, own] = candidates[:, own].round().clip(1, most)
            costs = self._cost.at(self._minutes(candidates))
            if not costs.min() < least - 1e-9:
                return least, candidates[0]
            least = costs.min()
            candidates = np.tile(candidates[costs.argmin()], (len(moves), 1))
            candidates[:, free] += moves

    def _minutes(self, steps: np.ndarray) -> np.ndarray:
        """Predict the minutes that weights as [candidate, shot] would be given."""
        minutes = self._cost.minutes * steps / self._exact_steps
        lacking_gy = _maxima_gy(self._doses_gy, self.percents) - self._spots.maxima_gy(minutes)
        return minutes * (1 + lacking_gy @ self._responses.T)[:, self._spots.owners]


def _moves(count: int) -> np.ndarray:
    """List no change, and then each change of one or two of so many numbers by one."""
    singles = np.vstack([np.eye(count), -np.eye(count)])
    pairs = [first + second for first, second in combinations(singles, 2)]
    return np.vstack([np.zeros(count), singles, *pairs])


def _percents(shot_set: ShotSet, doses_gy: np.ndarray) -> np.ndarray:
    """State each lesion's dose as a percentage of its maximum, which may then be over 100."""
    return (100 * doses_gy / [each.max_gy for each in shot_set.prescriptions]).round(4)


def _typed_doses_gy(doses_gy: np.ndarray, percents: np.ndarray) -> np.ndarray:
    """Lower the dose of a lesion whose limits keep it under its prescription everywhere."""
    step_gy = 10.0**-_DOSE_DECIMALS
    lowered_gy = step_gy * np.maximum(100 * doses_gy / percents // step_gy, 1)
    return np.where(percents > 100, lowered_gy.round(_DOSE_DECIMALS), doses_gy)


def _maxima_gy(doses_gy: np.ndarray, percents: np.ndarray) -> np.ndarray:
    return 100 * _typed_doses_gy(doses_gy, percents) / np.minimum(percents, 100)


def _with_steps(
    exact: ShotSet, steps: np.ndarray, doses_gy: np.ndarray, percents: np.ndarray
) -> ShotSet:
    pairs = zip(exact.shots, steps.tolist(), strict=True)
    rows = zip(
        exact.prescriptions,
        _typed_doses_gy(doses_gy, percents).tolist(),
        np.minimum(percents, 100).tolist(),
        strict=True,
    )
    return ShotSet(
        [replace(shot, weight=own / _FULL) for shot, own in pairs],
        [Prescription(each.target, each.lesion, gy, percent) for each, gy, percent in rows],
    )
