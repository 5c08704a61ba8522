"""Divides a session's time, shots and other budgets among groups of lesions, by column generation.

Each group has a pool of drafts. A linear program over all the pools says what a unit of each budget
is worth, and each group then seeks better shots, or one more, while it pays those charges. So a
minute or a shot goes to whichever lesion gains most by it. At the end, one draft is taken from each
pool, by the same program in whole numbers.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from isofront_planning.executor import Executor
from isofront_planning.shot_fit import SHOT_PRICE, Bound, Layout, shot_price
from isofront_planning.shot_search.knapsack import Knapsack
from isofront_planning.shot_search.local_search import (
    ATTEMPTS,
    MOST_SHOTS_A_LESION,
    Draft,
    fitted,
    grown,
    improved,
    pruned,
)
from isofront_planning.shot_search.problem import Problem

#: Even without a goal, a JND of time costs about this for each lesion. Charges add to it.
_BASE_CHARGE = 0.003
#: In a round, what a JND costs in all changes by at most this factor, or charges would swing.
_CHARGE_STEP = 1.8
#: A draft is sought again once that cost has changed by this factor, since it may then differ.
_STALE = 3.5
#: A search ends after this many rounds without growth, even if the charges still move.
_SETTLING_ROUNDS = 6
#: A group tries this many shots past its best count. One shot can gain little, and the next much.
_PATIENCE = 2
#: A shot that cannot move gains less steadily, so such a group tries this many.
_FIXED_PATIENCE = 4
#: For each lesion, a shot over the cap costs this: more than any gain but a requirement's.
_CAP_PRICE = 20.0
#: A group grows by this part of its shots at a time, so all strides cost a few times the last.
_STRIDE = 0.4
#: The next stride will gain less, so it is taken only if the last gained this many times its price.
_PROMISING = 1.5
#: Growth is given up once this many shots have gained too little on the bounds that are missed.
_TREND = 4
#: Gains shrink as shots are added, so a trend is trusted for this many times its length.
_EXTRAPOLATION = 3
#: Bounds that cost no more than this are missed so narrowly that any further shot may keep them.
_NEARLY_MET = 0.2
#: If pruning gains more than this on missed bounds, growth had stalled on a poor draft.
_BREAKTHROUGH = 0.08
#: Growth then starts again from the pruned draft, but only this often, which bounds the wait.
_MOST_RESTARTS = 3
#: A later search starts from this many of a group's drafts, so it can still change the count.
_CARRIED_OVER = 2
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Allocation:
    """The shots that were chosen, and what a later search needs to go on from them."""

    #: [group]: its chosen layout, and then the next best.
    layouts: list[list[Layout]]
    #: What a JND of each budget cost, and what a shot did. None if no search made the layouts.
    charges: dict[Bound, float] | None = None
    shot_charge: float = 0.0

    @property
    def layout(self) -> Layout:
        """The chosen shots of all groups."""
        first, *others = (own[0] for own in self.layouts)
        return sum(others, first)


@dataclass(eq=False)
class _Option:
    """A draft in a group's pool, which is a column of the master problem."""

    draft: Draft
    #: Its cost without any charges.
    cost: float
    #: What it takes of each budget, and last its number of shots.
    use: np.ndarray
    #: The charges at which it was last sought. None if it has only been fitted.
    sought_at: np.ndarray | None

    def __len__(self) -> int:
        return len(self.draft.layout)


def allocate(
    executor: Executor,
    problem: Problem,
    most_shots: int | None,
    start: Allocation,
    *,
    may_grow: bool,
    may_give_up: bool = False,
) -> Allocation:
    """Find the best shots for the whole head, from those of a `start`, which may have none.

    With `may_give_up`, no more shots are added for a bound that they are not about to keep.
    """
    search = _ColumnGeneration(executor, problem, most_shots, may_give_up)
    try:
        search.fill_pools(start)
        search.run(may_grow)
        for _ in range(_MOST_RESTARTS if may_grow else 0):
            if not search.prune():
                break
            search.run(may_grow=True)
        return search.allocation()
    finally:
        executor.drop(search.shared)


class _ColumnGeneration:
    """The groups' pools of drafts, and the charges at which they seek more."""

    def __init__(
        self, executor: Executor, problem: Problem, most_shots: int | None, may_give_up: bool
    ) -> None:
        self._may_give_up = may_give_up
        self._executor = executor
        self._problem = problem
        self.shared = executor.share(problem)
        lesions = sum(len(group.targets) for group in problem.groups)
        self._room = np.append(
            -problem.budgets.shortfalls, most_shots or MOST_SHOTS_A_LESION * lesions
        )
        self._prices = np.append(problem.budgets.prices, _CAP_PRICE * lesions)
        self._base_charge = _BASE_CHARGE * lesions
        self._shot_price = shot_price(lesions)
        self._charges = np.zeros(len(self._room))
        self._pools: list[list[_Option]] = [[] for _ in problem.groups]
        # A single group would leave a core idle.
        self._attempts = ATTEMPTS if len(problem.groups) == 1 else 1
        # The largest first, so that no worker is left with one at the end.
        self._order = np.argsort(
            [-group.weight for group in problem.groups], kind="stable"
        ).tolist()

    def fill_pools(self, start: Allocation) -> None:
        """Give each group its first drafts: those of `start`, or else one shot a lesion."""
        if start.charges is not None:
            # The budgets can differ, where lesions have come to form other clusters.
            known = [start.charges.get(bound, 0.0) for bound in self._problem.budget_bounds]
            self._charges = np.array([*known, start.shot_charge])
        tasks = {
            group: self._executor.submit(
                fitted, self.shared, group, start.layouts[group], self._charges
            )
            for group in self._order
        }
        for group, task in tasks.items():
            for draft in task.result():
                self._add(group, draft, None if start.charges is None else self._charges)

    def run(self, may_grow: bool) -> None:
        """Seek drafts and update the charges in turn, until neither changes."""
        if may_grow:  # The first drafts span all sizes, so they say roughly what the charges are.
            self._update_charges(
                [group for group in self._order if self._to_grow(group) is not None]
            )
        settling = 0
        while settling < _SETTLING_ROUNDS:
            to_grow = {group: self._to_grow(group) for group in self._order if may_grow}
            growing = {group: largest for group, largest in to_grow.items() if largest is not None}
            have_arrived = self._update_charges(list(growing))
            tasks = {group: self._seek(group, growing.get(group)) for group in self._order}
            if have_arrived and not any(tasks.values()):
                return
            self._collect(tasks)
            settling += not growing

    def prune(self) -> bool:
        """Seek better shots for each chosen draft that misses a bound, or has several a lesion.

        Returns whether some group gained so much that it should grow again.
        """
        ranked = self._best_of_each_count()
        tasks = []
        for group in self._order:
            chosen = ranked[group][0]
            if chosen.draft.penalty or len(chosen) > len(self._problem.groups[group].targets):
                price = self._price_of_a_shot(group) + self._charges[-1]
                tasks += [
                    (group, self._submit(pruned, group, option, len(chosen), price))
                    for option in self._longest_first(group)[: self._attempts]
                ]
        for group, task in tasks:
            for draft in task.result():
                self._add(group, draft, self._charges)
        has_broken_through = False
        for group, (before, *_) in enumerate(ranked):
            best, weight = self._best(group), self._problem.groups[group].weight
            gain = self._charged_cost(before) - self._charged_cost(best)
            if best.draft.penalty < before.draft.penalty and gain > _BREAKTHROUGH * max(weight, 1):
                self._pools[group] = [each for each in self._pools[group] if len(each) <= len(best)]
                has_broken_through = True
        return has_broken_through

    def _best_of_each_count(self) -> list[list[_Option]]:
        """List each group's chosen option, and then its best of each other count, in order."""
        found = []
        for pool, chosen in zip(self._pools, self._knapsack([]).choice(), strict=True):
            by_count: dict[int, _Option] = {}
            for option in (pool[chosen], *sorted(pool, key=self._charged_cost)):
                by_count.setdefault(len(option), option)
            found.append(list(by_count.values()))
        return found

    def _submit(
        self, task: Callable[..., _T], group: int, option: _Option, *more: float
    ) -> Future[_T]:
        return self._executor.submit(task, self.shared, group, option.draft, self._charges, *more)

    def _collect(self, tasks: dict[int, list[Future[Draft]]]) -> None:
        for group, own in tasks.items():
            for task in own:
                self._add(group, task.result(), self._charges)

    def allocation(self) -> Allocation:
        """Choose one draft from each pool, and keep what a later search needs."""
        layouts = [
            [option.draft.layout for option in ranked[:_CARRIED_OVER]]
            for ranked in self._best_of_each_count()
        ]
        *charges, shot_charge = self._charges.tolist()
        bounds = self._problem.budget_bounds
        return Allocation(layouts, dict(zip(bounds, charges, strict=True)), shot_charge)

    def _add(self, index: int, draft: Draft, sought_at: np.ndarray | None) -> None:
        """Pool a draft that was found at the present charges."""
        group = self._problem.groups[index]
        use = group.share.use(draft.measures, len(self._room) - 1)
        share = group.share
        paid = self._charges[share.budgets] @ share.surrogate.rows[share.rows] @ draft.measures
        shots = len(draft.layout)
        cost = draft.cost - paid + self._price_of_a_shot(index) * shots
        self._pools[index].append(_Option(draft, cost, np.append(use, shots), sought_at))

    def _charged_cost(self, option: _Option) -> float:
        return float(option.cost + self._charges @ option.use)

    def _best(self, group: int) -> _Option:
        return min(self._pools[group], key=self._charged_cost)

    def _longest_first(self, group: int) -> list[_Option]:
        """Sort a group's options by the most shots, and then by cost."""
        return sorted(self._pools[group], key=lambda each: (-len(each), self._charged_cost(each)))

    def _to_grow(self, index: int) -> _Option | None:
        """Choose the draft to add shots to: the best of the largest. None if more will not pay."""
        group, best = self._problem.groups[index], self._best(index)
        patience = _PATIENCE if self._problem.table else _FIXED_PATIENCE
        if group.is_of_specks:
            patience = int(best.draft.penalty > 0)
        elif len(best) == len(group.targets) and group.weight < 1:
            patience //= 2
        largest = self._longest_first(index)[0]
        most = min(len(best) + patience, MOST_SHOTS_A_LESION * len(group.targets))
        if len(largest) >= most or (self._may_give_up and self._is_hopeless(index, len(largest))):
            return None
        fewer = [option for option in self._pools[index] if len(option) < len(largest)]
        before = min(fewer, key=self._charged_cost, default=largest)
        if (stride := len(largest) - len(before)) <= patience:
            return largest
        price = self._price_of_a_shot(index) + self._charges[-1]
        gain = (self._charged_cost(before) - self._charged_cost(largest)) / stride + price
        return largest if gain > _PROMISING * price else None

    def _price_of_a_shot(self, group: int) -> float:
        return max(self._shot_price, SHOT_PRICE * self._problem.groups[group].weight)

    def _is_hopeless(self, group: int, shots: int) -> bool:
        """Say whether more shots gain too slowly on a group's bounds to reach them."""
        pool = self._pools[group]
        now = min(option.draft.penalty for option in pool)
        earlier = (option.draft.penalty for option in pool if len(option) <= shots - _TREND)
        return now > max(_EXTRAPOLATION * (min(earlier, default=np.inf) - now), _NEARLY_MET)

    def _next_count(self, group: int, shots: int) -> int:
        """Choose a count one stride further, within the room that the other groups leave."""
        lesions = [len(each.targets) for each in self._problem.groups]
        most = min(
            int(self._room[-1]) - sum(lesions) + lesions[group],
            MOST_SHOTS_A_LESION * lesions[group],
        )
        return max(min(round((1 + _STRIDE) * shots), most), shots + 1)

    def _seek(self, group: int, largest: _Option | None) -> list[Future[Draft]]:
        """Start the searches that a group needs next, if any."""
        charges = self._charges
        if largest is not None and largest.sought_at is not None:
            count = self._next_count(group, len(largest))
            return [
                self._submit(grown, group, largest, count, seed) for seed in range(self._attempts)
            ]
        option = self._best(group) if largest is None else largest
        if option.sought_at is not None:
            change = (self._base_charge + charges) / (self._base_charge + option.sought_at)
            if (np.abs(np.log(change[:-1])) < np.log(_STALE)).all():
                return []
        option.sought_at = charges
        return [self._submit(improved, group, option)]

    def _update_charges(self, growing: Sequence[int]) -> bool:
        """Move the charges towards the shadow prices, and return whether they have arrived.

        Few drafts give wild prices, so the charges go in steps.
        """
        now = self._base_charge + self._charges
        wanted = self._knapsack(growing).shadow_prices()
        bounds = now / _CHARGE_STEP - self._base_charge, now * _CHARGE_STEP - self._base_charge
        self._charges = np.append(wanted.clip(*bounds)[:-1], wanted[-1])
        return bool((self._charges == wanted).all())

    def _knapsack(self, growing: Sequence[int]) -> Knapsack:
        """Build the master problem, in which a growing group uses no more than its reference."""
        costs = [np.array([option.cost for option in pool]) for pool in self._pools]
        uses = [np.array([option.use for option in pool]) for pool in self._pools]
        for group in growing:
            uses[group][:, :-1] -= np.maximum(uses[group][:, :-1].min(axis=0), 0)
        return Knapsack(costs, uses, self._room, self._prices)
