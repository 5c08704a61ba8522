"""Runs the second pass over blocks, in batches of plans from coarse to fine."""

from collections.abc import Iterator, Sequence

import numpy as np

from isofront_planning.decomposition.block_jacobi import BlockJacobi
from isofront_planning.decomposition.partition import Decomposition
from isofront_planning.passes import LastPassShard, Work, solutions_of, without_needless_parents
from isofront_solver import PrimalDual, Shard

#: This many plans sweep together. More would need fewer tasks, but more memory, and stream later.
_PLANS_A_BATCH = 128


def second_pass_by_blocks(
    whole: Decomposition, work: Work, tolerance: float
) -> Iterator[LastPassShard]:
    """Yield batches of finished plans. The coarsest start from the first pass's solutions."""
    assert work.masks is not None
    parents = {int(parent) for shard in work.shards for parent in shard.parents}
    solved: dict[int, PrimalDual] = {}

    def start(shard: Shard) -> PrimalDual:
        if len(shard.parents):
            return shard.start(PrimalDual.join([solved[parent] for parent in shard.parents]))
        return PrimalDual.join([work.starts[member] for member in shard.members])

    for chosen in _batches(without_needless_parents(work.shards, set(work.starts))):
        ids = np.concatenate([shard.members for shard in chosen])
        weights = [work.weights[plan] for plan in ids]
        jacobi = BlockJacobi(
            whole, weights, work.masks[ids], PrimalDual.join([start(s) for s in chosen])
        )
        jacobi.solve(tolerance, is_uncoupled=not len(chosen[0].parents))
        part = jacobi.finish(ids, tolerance)
        solved |= solutions_of(part, parents)
        yield part


def _batches(shards: Sequence[Shard]) -> Iterator[list[Shard]]:
    """Gather shards until a batch is full, or until the next one starts from one of its plans."""
    batch: list[Shard] = []
    plans: set[int] = set()
    for shard in shards:
        if plans & set(shard.parents) or len(plans) + len(shard.members) > _PLANS_A_BATCH:
            yield batch
            batch = []
            plans = set()
        batch.append(shard)
        plans |= set(shard.members)
    yield batch
