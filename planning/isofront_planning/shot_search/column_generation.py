"""Divides a session's time, shots and other budgets among groups of lesions, by column generation.

Each group has a pool of candidates. A linear program over all the pools, the master problem, gives
each budget a dual: what one more unit of it is worth. Each group then looks for better shots, or
more, and pays those duals for what it uses. So a minute or a shot goes to whichever lesion gains
most by it. At the end, the same program in whole numbers takes one candidate from each pool. One
tumour is one group, which shares no budget.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field

import numpy as np

from isofront_planning.executor import Executor
from isofront_planning.shot_fit import REQUIRED_PRICE, Bound, Layout
from isofront_planning.shot_search.knapsack import Knapsack
from isofront_planning.shot_search.local_search import Candidate, Terms, add_and_drop, fitted
from isofront_planning.shot_search.problem import Problem
from isofront_planning.shot_search.tuning import MOST_SHOTS_A_LESION, TUNING


@dataclass(frozen=True)
class Options:
    """How hard one search tries."""

    #: Groups grow while that pays, and then take cycles until their shots add up to this, or less
    #: for a small group. With 0, given shots are only fitted and their sectors changed.
    effort: int
    attempts: int = 1
    seed: int = 0
    #: Whether to add no more shots for a bound that they are not about to keep.
    may_give_up: bool = False


@dataclass(eq=False)
class _Column:
    """A candidate in a group's pool, as a column of the master problem."""

    candidate: Candidate
    #: Its cost without any duals.
    cost: float
    #: What it takes of each budget, and last its number of shots.
    use: np.ndarray
    #: The duals at which its sectors were last sought. None if it has only been fitted.
    sought_at: np.ndarray | None

    def __len__(self) -> int:
        return len(self.candidate.layout)


@dataclass
class _Cycles:
    """What one group has tried within a cap."""

    #: The counts that it has grown from.
    grown: set[int] = field(default_factory=set)
    effort: int = 0


class Pools:
    """The groups' pools of candidates, and the duals at which they seek more. Close it after."""

    def __init__(
        self, executor: Executor, problem: Problem, duals: Mapping[Bound, float] | None = None
    ) -> None:
        """Start with empty pools, and with the duals of an earlier search if there was one."""
        self._executor = executor
        self._problem = problem
        self._shared = executor.share(problem)
        self._lesions = np.array([len(group.targets) for group in problem.groups])
        self._room = np.append(-problem.budgets.shortfalls, np.inf)
        self._prices = np.append(problem.budgets.prices, REQUIRED_PRICE * self._lesions.sum())
        known = [(duals or {}).get(bound, 0.0) for bound in problem.budget_bounds]
        self._duals = np.array([*known, 0.0])
        self._pools: list[list[_Column]] = [[] for _ in problem.groups]
        self._rounds = 0
        self._is_a_refit = duals is not None
        # The largest first, so that no worker is left with one at the end.
        self._order = sorted(range(len(self._pools)), key=lambda k: -problem.groups[k].weight)

    def close(self) -> None:
        """Free what the workers share."""
        self._executor.drop(self._shared)

    @property
    def duals(self) -> dict[Bound, float]:
        """What a JND of each budget costs now."""
        return dict(zip(self._problem.budget_bounds, self._duals.tolist(), strict=False))

    def improve(
        self, starts: Sequence[list[Layout]], most_shots: int | None, options: Options
    ) -> list[list[Layout]]:
        """Pool each group's starts, and take cycles and update the duals until neither changes.

        Returns each group's chosen layout, and then its best of another count.
        """
        self._room[-1] = most_shots or MOST_SHOTS_A_LESION * self._lesions.sum()
        is_final = self._is_a_refit or any(self._pools)  # Or such candidates could not compete.
        self._collect(
            {
                k: [
                    self._executor.submit(fitted, self._shared, self._terms(k), starts[k], is_final)
                ]
                for k in self._order
                if starts[k] or not self._pools[k]
            },
            sought_at=self._duals if self._is_a_refit else None,
        )
        cycles = [_Cycles() for _ in self._pools]
        settling = 0
        while settling < TUNING.settling_rounds:
            self._rounds += 1
            growing = [k for k in self._order if self._may_grow(k, cycles[k], options)]
            have_arrived = self._update_duals(growing)
            extras = {k: self._extra(k, cycles[k], options) for k in self._order}
            tasks = {k: self._seek(k, extra, options) for k, extra in extras.items()}
            if have_arrived and not any(tasks.values()):
                break
            self._collect(tasks, self._duals)
            settling += not any(extras.values())
        found = []
        for pool, chosen in zip(self._pools, self._knapsack([]).choice(), strict=True):
            by_count: dict[int, Layout] = {}
            for column in (pool[chosen], *sorted(pool, key=self._reduced_cost)):
                by_count.setdefault(len(column), column.candidate.layout)
            found.append(list(by_count.values())[: TUNING.starts])
        return found

    def _terms(self, group: int) -> Terms:
        own = self._lesions[group]
        most = min(self._room[-1] - self._lesions.sum() + own, MOST_SHOTS_A_LESION * own)
        price = self._shot_price(group) + self._duals[-1]
        return Terms(group, self._duals, price, int(max(most, own)))

    def _shot_price(self, group: int) -> float:
        """Price a group's shot. Beside many small lesions, a large one's counts with its weight."""
        weight = self._problem.groups[group].weight / np.sqrt(self._lesions.sum())
        return self._problem.shot_price * max(float(weight), 1)

    def _may_grow(self, group: int, cycles: _Cycles, options: Options) -> bool:
        """Say whether a group's best candidate is also its largest, so that more shots may pay."""
        pool, best = self._pools[group], self._best(group)
        is_largest = len(best) == max(map(len, pool)) < self._terms(group).most_shots
        if (
            not (options.effort and is_largest)
            or best.candidate.has_enough
            or len(best) in cycles.grown
        ):
            return False
        penalty = best.candidate.penalty
        if self._problem.groups[group].is_of_specks and not penalty:
            return False
        # Gains shrink as shots are added, so a bound is out of reach if doubling them gained less
        # than is still missing.
        halved = [each.candidate.penalty for each in pool if len(each) <= len(best) / 2]
        is_hopeless = penalty > max(min(halved, default=np.inf) - penalty, TUNING.far_miss_jnds)
        return not (options.may_give_up and is_hopeless)

    def _extra(self, group: int, cycles: _Cycles, options: Options) -> int:
        """Decide how many shots a group's next cycle adds, and note that. It is 0 for no cycle."""
        count, spare = len(self._best(group)), self._problem.spare_shots
        if self._may_grow(group, cycles, options):
            stride = round(TUNING.stride * count) if cycles.grown else 0
            if count == len(self._pools) == 1:
                stride = TUNING.first_shots
            cycles.grown.add(count)
            room = self._terms(group).most_shots - count
            return max(min(stride, room), spare)
        cycles.effort += count + spare
        weights = [each.weight for each in self._problem.groups]
        return spare if cycles.effort <= options.effort * weights[group] / max(weights) else 0

    def _seek(self, group: int, extra: int, options: Options) -> list[Future[list[Candidate]]]:
        """Start a group's cycles. With no extra shots, one pays only if the duals moved far."""
        best = self._best(group)
        if not extra and best.sought_at is not None:
            base = TUNING.base_dual * self._lesions.sum()
            change = np.log((base + self._duals) / (base + best.sought_at))[:-1]
            if (np.abs(change) <= 2 * np.log(TUNING.dual_step)).all():
                return []
        best.sought_at = self._duals
        attempts = options.attempts if extra and len(self._pools) == 1 else 1
        asked = self._shared, self._terms(group), best.candidate, extra
        seeds = ([options.seed, self._rounds, attempt] for attempt in range(attempts))
        return [self._executor.submit(add_and_drop, *asked, seed) for seed in seeds]

    def _collect(
        self, tasks: dict[int, list[Future[list[Candidate]]]], sought_at: np.ndarray | None
    ) -> None:
        """Pool the candidates of some tasks, which ran at the present duals."""
        for group, own in tasks.items():
            share = self._problem.groups[group].share
            priced = self._duals[share.budgets] @ share.surrogate.rows[share.rows]
            for candidate in (candidate for task in own for candidate in task.result()):
                shots = len(candidate.layout)
                use = np.append(share.use(candidate.measures, len(self._room) - 1), shots)
                cost = (
                    candidate.cost - priced @ candidate.measures + self._shot_price(group) * shots
                )
                self._pools[group].append(_Column(candidate, cost, use, sought_at))

    def _reduced_cost(self, column: _Column) -> float:
        return float(column.cost + self._duals @ column.use)

    def _best(self, group: int) -> _Column:
        return min(self._pools[group], key=self._reduced_cost)

    def _update_duals(self, growing: Sequence[int]) -> bool:
        """Move the duals towards the master problem's, and return whether they have arrived.

        Few candidates give wild prices, so the duals go in steps.
        """
        if len(self._pools) == 1:
            return True
        base, step = TUNING.base_dual * self._lesions.sum(), TUNING.dual_step
        now = base + self._duals
        wanted = self._knapsack(growing).shadow_prices()
        self._duals = np.append(wanted.clip(now / step - base, now * step - base)[:-1], wanted[-1])
        return bool((self._duals == wanted).all())

    def _knapsack(self, growing: Sequence[int]) -> Knapsack:
        """Build the master problem, in which a growing group uses no more than its reference."""
        costs = [np.array([column.cost for column in pool]) for pool in self._pools]
        uses = [np.array([column.use for column in pool]) for pool in self._pools]
        for group in growing:
            uses[group][:, :-1] -= np.maximum(uses[group][:, :-1].min(axis=0), 0)
        return Knapsack(costs, uses, self._room, self._prices)
