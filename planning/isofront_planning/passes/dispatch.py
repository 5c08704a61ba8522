"""Hands a pass's shards to the executor, each as soon as the plans that it starts from are done."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from isofront_planning.cases import Method, Settings, Weights
from isofront_planning.executor import Executor
from isofront_planning.formulation import weight_positions
from isofront_planning.passes.shards import Batch, LastPassShard, Solved
from isofront_solver import PrimalDual, Shard, coarse_to_fine, independent

S = TypeVar("S", bound=Solved)
#: The plans of a shard. Wider ones multiply more efficiently, but have larger working sets.
_SHARD_SIZE = {"cpu": 24, "cuda": 64}
#: On a GPU, a matrix with fewer entries than this costs kernel launches and not arithmetic.
_FEW_ENTRIES = 1 << 23
#: Launches cost the same for any number of plans, so such a matrix gets shards this wide.
_WIDEST_SHARD = 512


@dataclass(frozen=True, eq=False)
class Work:
    """The plans that a pass has to solve. Each is numbered by its place in `weights`."""

    weights: Sequence[Weights]
    shards: Sequence[Shard]
    #: Each plan's low-dose points, packed. None where all plans use every one.
    masks: np.ndarray | None = None
    #: The starting points of those plans that do not start from others, by `plan_id`.
    starts: Mapping[int, PrimalDual] = field(default_factory=dict)


#: A function that runs a last pass, and yields its shards as they finish.
Solve = Callable[[Work], Iterator[LastPassShard]]


def shard_size(executor: Executor) -> int:
    """Return the number of plans in a usual shard on this executor's devices."""
    return _SHARD_SIZE[executor.backend]


def plan_shards(settings: Settings, executor: Executor, entries: float = np.inf) -> list[Shard]:
    """Divide a job's weights into shards. `entries` is about the size of the largest matrix."""
    positions = weight_positions(settings.weights)
    if settings.method == Method.PAPER:
        return independent(positions, min(-(-len(positions) // executor.workers), _WIDEST_SHARD))
    if executor.backend == "cuda" and entries < _FEW_ENTRIES:
        return coarse_to_fine(positions, _WIDEST_SHARD, is_wide=True)
    return coarse_to_fine(positions, shard_size(executor))


def coarse_plans(shards: Sequence[Shard]) -> set[int]:
    """List the plans of the two coarsest levels.

    Their parents lie far off, so the second pass starts them from their own first-pass solutions.
    """
    cold = {int(plan) for shard in shards if not len(shard.parents) for plan in shard.members}
    return {int(plan) for shard in shards if cold >= set(shard.parents) for plan in shard.members}


def without_needless_parents(shards: Sequence[Shard], with_starts: set[int]) -> list[Shard]:
    """Let each shard whose plans all have a start of their own wait for no other."""
    return [
        Shard.without_parents(s.members) if with_starts >= set(s.members) else s for s in shards
    ]


def dispatch(
    executor: Executor, work: Work, submit: Callable[[Batch], Future[list[S]]]
) -> Iterator[S]:
    """Submit each shard once its parents are solved, and yield the results as they finish."""
    shards = without_needless_parents(work.shards, set(work.starts))
    wanted = {int(parent) for shard in shards for parent in shard.parents}
    solved: dict[int, PrimalDual] = {}
    waiting = list(shards)
    running: set[Future[list[S]]] = set()

    def batch(shard: Shard) -> Batch:
        ids = shard.members
        start = None
        if len(shard.parents):
            start = shard.start(PrimalDual.join([solved[parent] for parent in shard.parents]))
        elif work.starts:
            start = PrimalDual.join([work.starts[member] for member in ids])
        chosen = [None if work.masks is None else work.masks[i] for i in ids]
        return Batch(ids, [work.weights[i] for i in ids], chosen, start)

    def top_up() -> None:
        # A short queue bounds the memory of the starts, and keeps coarse plans ahead of fine ones.
        for shard in list(waiting):
            if len(running) >= 3 * max(executor.workers, 1) + 1:
                break
            if all(parent in solved for parent in shard.parents):
                waiting.remove(shard)
                running.add(submit(batch(shard)))

    top_up()
    while running:
        finished, running = wait(running, return_when=FIRST_COMPLETED)
        parts = [part for future in finished for part in future.result()]
        for part in parts:
            solved |= solutions_of(part, wanted)
        top_up()
        yield from parts


def solutions_of(part: Solved, wanted: set[int]) -> dict[int, PrimalDual]:
    """Copy out the solutions of the wanted plans, so that the rest of a shard can be freed."""
    return {
        int(plan): part.point[[row]] for row, plan in enumerate(part.plan_ids) if plan in wanted
    }
