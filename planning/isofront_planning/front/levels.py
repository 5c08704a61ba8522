"""Spends a number of plans over all of a case's trade-offs, and bounds what is left unknown."""

from collections.abc import Sequence

import numpy as np

from isofront_planning.cases import Weights
from isofront_planning.formulation import weight_positions
from isofront_planning.front.weight_space import WeightSpace
from isofront_planning.passes import Work
from isofront_solver import Shard, after, independent

#: Each level of plans makes them this many times more, so that each starts from near ones.
_GROWTH = 2.2
#: A last level under this part of all the plans is joined to the one before.
_SMALLEST_LEVEL = 0.2
#: Narrower shards multiply too inefficiently.
_FEWEST_IN_A_SHARD = 8
#: The nine first plans make two shards, for two workers.
_MOST_IN_A_FIRST_SHARD = 5


def first_shards(weights: Sequence[Weights]) -> list[Shard]:
    """The shards of a front's first plans. Those are too far apart to start from each other."""
    return independent(weight_positions(weights), _MOST_IN_A_FIRST_SHARD)


def whole_front(space: WeightSpace, first: Work, count: int, shard_size: int) -> Work:
    """The first plans' work, and then the rest of a front's from coarse to fine.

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
