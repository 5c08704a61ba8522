"""Solves a decomposed program by the block Jacobi method.

In a sweep every block is solved at once, each against the others' last times and dual variables.
The blocks then exchange their doses and prices. A plan is finished when the gap of the whole
program, which is the sum of its blocks', is small.
"""

from collections.abc import Sequence

import numpy as np

from isofront_planning.cases import Weights
from isofront_planning.decomposition.blocks import (
    BlockState,
    assess,
    block_costs,
    exchange,
    improve,
    measure_within_limits,
    prove,
)
from isofront_planning.decomposition.partition import Decomposition
from isofront_planning.dose import as_sector_times
from isofront_planning.evaluation import MEASURED_AT_ONCE
from isofront_planning.formulation import Term, weight_positions
from isofront_planning.metrics import Metrics
from isofront_planning.passes import SCALING_COST, LastPassShard, with_time
from isofront_planning.results import Plan
from isofront_solver import Outside, PrimalDual, Status, bisect

#: Most plans need under ten sweeps. The few that go on are cheap, so they may have this many.
_MOST_SWEEPS = 80
#: While the exchange still moves, a block is solved only to this part of the whole's gap.
_PART_OF_THE_GAP = 0.05
#: No block stops at a wider gap than this, or its prices would mislead the others.
_LOOSEST = 0.03
#: A start that is blended from finished plans is near already, so its first sweep aims here.
_FIRST_TOLERANCE = 0.006
#: Blocks end at this part of the tolerance, which leaves room for the last exchange.
_INSIDE = 0.5
#: A plan is finished only within this factor of its limits. Scaling it down then costs little.
_FULLEST = 1.003
#: A sweep that leaves more than this part of a plan's gap has stalled.
_STALLED = 0.7
#: Each stall shortens that plan's later steps by this factor, which damps the overshoot.
_SHORTENING = 0.7
#: Steps stop shrinking here. With a higher floor, blocks of specks can overshoot for good.
_SHORTEST_STEP = 0.25
#: Sums are taken in fixed sets of this many blocks, so they do not depend on the workers.
_BLOCKS_AN_EXCHANGE = 4
#: A block solves this many plans in one task, as many as a shard on a CPU has.
_PLANS_A_SOLVE = 24


class BlockJacobi:
    """The block iteration of a batch of plans, which sweep together."""

    def __init__(
        self, whole: Decomposition, weights: Sequence[Weights], masks: np.ndarray, start: PrimalDual
    ) -> None:
        self._whole = whole
        self._executor = whole.executor
        self._weights = weights
        self._positions = weight_positions(weights)
        self._masks = masks
        is_low_dose = whole.program.points.is_low_dose
        place = np.cumsum(is_low_dose) - 1
        used = np.unpackbits(masks, axis=1)
        self._own_masks = [
            np.packbits(used[:, place[own[is_low_dose[own]]]], axis=1) for own in whole.columns
        ]
        self.t = start.t.astype(np.float32)
        self._x = [start.x[:, own].astype(np.float32) for own in whole.columns]
        self._products = [np.zeros_like(x) for x in self._x]
        self._load = np.zeros_like(self.t)
        self._iterations = np.zeros((len(weights), len(whole.blocks)), int)
        self._objective = np.zeros(self._iterations.shape)
        self._gap = np.zeros(self._iterations.shape)
        self._fullest = np.zeros(len(weights))
        #: How far each plan moves towards its blocks' solutions in a sweep.
        self._step = np.ones(len(weights), np.float32)

    def solve(self, tolerance: float, is_uncoupled: bool) -> None:
        """Sweep until every plan is within the tolerance and its limits.

        `is_uncoupled` says that the start's groups were planned without each other's dose.
        """
        live = np.arange(len(self.t))
        self._exchange(live)
        if is_uncoupled:  # Its x lacks the low-dose points, so its prices would mislead.
            self._load[:] = 0
        # Every block is iterated at least once, or a plan could be its neighbours' blend.
        is_behind = np.ones(self._gap.shape, bool)
        tolerances = np.full(len(live), _LOOSEST if is_uncoupled else _FIRST_TOLERANCE)
        gaps = np.full(len(live), np.inf)
        for _ in range(_MOST_SWEEPS):
            self._improve(live, is_behind, tolerances)
            self._exchange(live)
            self._assess(live)
            # A gap that hardly falls means that the groups overshoot each other.
            self._step[self._gaps > _STALLED * gaps] *= _SHORTENING
            self._step = np.maximum(self._step, _SHORTEST_STEP)
            gaps = self._gaps
            live = live[((gaps > tolerance) | (self._fullest > _FULLEST))[live]]
            if not len(live):
                break
            tolerances = np.clip(_PART_OF_THE_GAP * gaps[live], _INSIDE * tolerance, _LOOSEST)
            is_behind = self._gap[live] > tolerances[:, None] * np.abs(self._objective[live])
            is_behind |= (self._fullest[live] > _FULLEST)[:, None] & self._has_limits

    def finish(self, plan_ids: np.ndarray, tolerance: float) -> LastPassShard:
        """Enforce the limits on the full dose, measure, and certify on the whole program."""
        point = self._point()
        metrics = self._scale_into_limits()
        objective, bound = self._certify()
        is_converged = (self._gaps <= tolerance) & (
            objective <= SCALING_COST * self._objective.sum(axis=1)
        )
        plans = [
            Plan(
                plan_id=int(plan_ids[i]),
                weights=weights,
                times_min=as_sector_times(self.t[i].astype(float)),
                metrics=metrics[i],
                objective=float(objective[i] * weights.target),
                lower_bound=float(bound[i] * weights.target),
                status=Status.CONVERGED if is_converged[i] else Status.NOT_CONVERGED,
                iterations=int(self._iterations[i].max()),
                low_dose_mask=self._masks[i],
            )
            for i, weights in enumerate(self._weights)
        ]
        return LastPassShard(plan_ids, point, 0.0, plans, self._costs(plans))

    def _point(self) -> PrimalDual:
        """Copy the blocks' iterates into one for the whole program, from which others may start."""
        x = np.empty((len(self.t), len(self._whole.program.points)), np.float32)
        for columns, own in zip(self._whole.columns, self._x, strict=True):
            x[:, columns] = own
        return PrimalDual(self.t.copy(), x)

    def _scale_into_limits(self) -> list[Metrics]:
        """Shorten each plan until its full dose keeps every limit, and return its metrics."""
        pieces = np.array_split(np.arange(len(self.t)), -(-len(self.t) // MEASURED_AT_ONCE))
        tasks = [
            self._executor.submit(
                measure_within_limits, self._whole.evaluator, self.t[part], self._fullest[part]
            )
            for part in pieces
        ]
        scales, metrics = zip(*(task.result() for task in tasks), strict=True)
        for array in (self.t, *self._products):
            array *= np.concatenate(scales)[:, None]
        return [each for piece in metrics for each in piece]

    def _certify(self) -> tuple[np.ndarray, np.ndarray]:
        """Sum the blocks' certificates into each plan's objective and lower bound."""
        tasks = [
            self._executor.submit(prove, block, self._state(k, np.arange(len(self.t))))
            for k, block in enumerate(self._whole.blocks)
        ]
        proofs = [task.result() for task in tasks]
        bound = np.sum([proof.lower_bound for proof in proofs], axis=0)
        return np.sum([proof.objective for proof in proofs], axis=0), np.maximum(bound, 0)

    def _costs(self, plans: list[Plan]) -> np.ndarray | None:
        """Sum the blocks' parts of each plan's objectives. None unless organs are weighed."""
        if (organs := self._weights[0].organs) is None:
            return None
        tasks = [
            self._executor.submit(
                block_costs, block, self._state(k, np.arange(len(plans))), len(organs)
            )
            for k, block in enumerate(self._whole.blocks)
        ]
        return with_time(
            np.sum([task.result() for task in tasks], axis=0), self._whole.program, plans
        )

    @property
    def _gaps(self) -> np.ndarray:
        """Each plan's estimated gap on the whole program."""
        return self._gap.sum(axis=1) / self._objective.sum(axis=1)

    @property
    def _has_limits(self) -> np.ndarray:
        """Whether each block has a limit point."""
        is_limit = self._whole.program.points.term == Term.LIMIT
        return np.array([is_limit[own].any() for own in self._whole.columns])

    def _state(self, k: int, plans: np.ndarray) -> BlockState:
        """Cut out what block `k` needs to know of some plans."""
        own = np.ix_(plans, self._whole.blocks[k].group.rows)
        return BlockState(
            [self._weights[plan] for plan in plans],
            self._own_masks[k][plans],
            PrimalDual(self.t[own], self._x[k][plans]),
            Outside(self._products[k][plans], self._load[own]),
        )

    def _exchange(self, plans: np.ndarray) -> None:
        """Update what each block gets from the others: their dose and their prices."""
        executor = self._executor
        times = executor.share(self.t[plans])
        # Every n-th block, so that each task has large ones and small ones.
        count = -(-len(self._x) // _BLOCKS_AN_EXCHANGE)
        tasks = [
            executor.submit(
                exchange,
                self._whole.blocks[i::count],
                times,
                [x[plans] for x in self._x[i::count]],
            )
            for i in range(count)
        ]
        self._load[plans] = 0
        for i in range(count):
            products, load = tasks.pop(0).result()
            self._load[plans] += load
            for kept, product in zip(self._products[i::count], products, strict=True):
                kept[plans] = product
        executor.drop(times)

    def _assess(self, plans: np.ndarray) -> None:
        """Update the plans' objectives and gaps in each block."""
        tasks = [
            self._executor.submit(assess, block, self._state(k, plans))
            for k, block in enumerate(self._whole.blocks)
        ]
        standings = [task.result() for task in tasks]
        self._objective[plans] = np.transpose([each.objective for each in standings])
        self._gap[plans] = np.transpose([each.gap for each in standings])
        self._fullest[plans] = np.max([each.fullest for each in standings], axis=0)

    def _improve(self, plans: np.ndarray, is_behind: np.ndarray, tolerances: np.ndarray) -> None:
        """Sweep once over the pairs of [plan, block] that are behind their plan's tolerance."""
        tolerance_of = dict(zip(plans.tolist(), tolerances.tolist(), strict=True))
        tasks = []
        for k, block in enumerate(self._whole.blocks):
            if is_behind[:, k].any():
                for batch in bisect(self._positions, plans[is_behind[:, k]], _PLANS_A_SOLVE):
                    tolerance = min(tolerance_of[plan] for plan in batch)
                    task = self._executor.submit(improve, block, self._state(k, batch), tolerance)
                    tasks.append((k, batch, task))
        while tasks:
            k, batch, task = tasks.pop(0)
            solved = task.result()
            own = np.ix_(batch, self._whole.blocks[k].group.rows)
            step = self._step[batch, None]
            self.t[own] = step * solved.t + (1 - step) * self.t[own]
            self._x[k][batch] = step * solved.x + (1 - step) * self._x[k][batch]
            self._iterations[batch, k] += solved.iterations
