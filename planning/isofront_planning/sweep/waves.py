"""Takes the plans of a second pass over groups in waves, from coarse to fine."""

from collections.abc import Iterator, Sequence

import numpy as np

from isofront_planning.sweep.coupled import Wave
from isofront_planning.sweep.decomposition import Decomposition
from isofront_planning.sweep.dispatch import Work, freed, solutions_of
from isofront_planning.sweep.shards import LastPassShard
from isofront_solver import PrimalDual, Shard

#: Wider waves have fewer tasks, but take more memory and stream later.
_PLANS_A_WAVE = 128


def in_waves(whole: Decomposition, work: Work, tolerance: float) -> Iterator[LastPassShard]:
    """The work's `starts` are the first pass's, for the coarsest plans. The rest are blends."""
    assert work.masks is not None
    parents = {int(parent) for shard in work.shards for parent in shard.parents}
    solved: dict[int, PrimalDual] = {}

    def start(shard: Shard) -> PrimalDual:
        if len(shard.parents):
            return shard.start(PrimalDual.join([solved[parent] for parent in shard.parents]))
        return PrimalDual.join([work.starts[member] for member in shard.members])

    for chosen in _waves(freed(work.shards, set(work.starts))):
        ids = np.concatenate([shard.members for shard in chosen])
        weights = [work.weights[plan] for plan in ids]
        wave = Wave(whole, weights, work.masks[ids], PrimalDual.join([start(s) for s in chosen]))
        wave.solve(tolerance, is_uncoupled=not len(chosen[0].parents))
        part = wave.finish(ids, tolerance)
        solved |= solutions_of(part, parents)
        yield part


def _waves(shards: Sequence[Shard]) -> Iterator[list[Shard]]:
    """A wave ends where it is full, or where the next shard starts from one of its plans."""
    wave: list[Shard] = []
    plans: set[int] = set()
    for shard in shards:
        if plans & set(shard.parents) or len(plans) + len(shard.members) > _PLANS_A_WAVE:
            yield wave
            wave = []
            plans = set()
        wave.append(shard)
        plans |= set(shard.members)
    yield wave
