"""Orders a front's plans in levels from coarse to fine, so that each starts from near ones."""

from collections.abc import Sequence

import numpy as np

from isofront_planning.cases import Weights
from isofront_planning.formulation import weight_positions
from isofront_planning.front.weight_space import WeightSpace
from isofront_planning.passes import Work
from isofront_solver import Shard, after, independent

#: Each level multiplies the number of plans by this, so that every new one has a near parent.
_GROWTH = 2.2
#: A last level under this part of all the plans is joined to the one before.
_SMALLEST_LEVEL = 0.2
#: A shard has at least this many plans, since narrower ones multiply too inefficiently.
_FEWEST_IN_A_SHARD = 8
#: The nine first plans make two shards, for two workers.
_MOST_IN_A_FIRST_SHARD = 5


def first_shards(weights: Sequence[Weights]) -> list[Shard]:
    """Divide a front's first plans into shards. They lie too far apart to start from each other."""
    return independent(weight_positions(weights), _MOST_IN_A_FIRST_SHARD)


def whole_front(space: WeightSpace, first: Work, count: int, shard_size: int) -> Work:
    """Extend the work of a front's first plans to all `count` of them.

    All of its plans have one program, so that each one's objectives compare with the others'.
    """
    done = len(first.weights)
    weights = (*first.weights, *space.spread(count - done))
    positions = weight_positions(weights)
    shards = list(first.shards)
    while done < count:
        total = round(_GROWTH * done)
        total = count if total > (1 - _SMALLEST_LEVEL) * count else total
        size = min(max((total - done) // 4, _FEWEST_IN_A_SHARD), shard_size)
        shards += after(positions[:total], done, size)
        done = total
    assert first.masks is not None
    masks = np.broadcast_to(first.masks[0], (count, first.masks.shape[1]))
    return Work(weights, shards, masks, first.starts)
