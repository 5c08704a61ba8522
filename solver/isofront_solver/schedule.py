"""Orders a set of programs from coarse to fine, so that each starts from solved neighbours.

The order depends on the programs alone, so results do not depend on who solves which shard.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

from isofront_solver.problem import PrimalDual

#: How many programs are solved once each level is done; on a grid, the corners, 3 × 3, 5 × 5, ...
_LEVELS = (4, 9, 25, 81, 289, 1089, 4225)
#: A program starts from a blend of up to this many solved ones, enough to surround it.
_NEIGHBOURS = 6
#: The first levels get small shards: their programs are far apart, so they share little, and one
#: large shard would leave the other workers idle.
_SMALLEST_SHARD = 8


@dataclass(frozen=True, eq=False)
class Shard:
    """Neighbouring programs that are solved as one batch."""

    members: np.ndarray
    #: The programs that must be solved first. Empty for a cold start.
    parents: np.ndarray
    #: [member, parent]: each member starts from this convex blend.
    blend: np.ndarray

    def start(self, parents: PrimalDual) -> PrimalDual:
        return PrimalDual(self.blend @ parents.t, self.blend @ parents.x)

    @classmethod
    def without_parents(cls, members: np.ndarray) -> Self:
        return cls(members, np.empty(0, int), np.empty((len(members), 0)))


def coarse_to_fine(positions: np.ndarray, shard_size: int, is_wide: bool = False) -> list[Shard]:
    """Shards in an order that has parents first. Programs that are alike have close positions.

    `is_wide` gives few levels and full shards, for a device on which width costs nothing.
    """
    count = len(positions)
    levels = _LEVELS[2::2] if is_wide else _LEVELS
    ends = [end for end in levels if 2 * end < count or end == _LEVELS[0] < count]
    order = _spread(positions, ends[-1] if ends else 0)
    shards = []
    for start, stop in zip([0, *ends], [*ends, count], strict=True):
        size = shard_size if is_wide else min(max((stop - start) // 4, _SMALLEST_SHARD), shard_size)
        shards += _level(positions, order[:start], order[start:stop], size)
    return shards


def after(positions: np.ndarray, solved: int, shard_size: int) -> list[Shard]:
    """Shards of the programs that follow the first `solved`, and start from those."""
    return _level(positions, np.arange(solved), np.arange(solved, len(positions)), shard_size)


def _level(positions: np.ndarray, solved: np.ndarray, wanted: np.ndarray, size: int) -> list[Shard]:
    shards = []
    for members in bisect(positions, wanted, size):
        blend = _blend(positions[solved], positions[members])
        used = blend.any(axis=0)
        shards.append(Shard(members, solved[used], blend[:, used]))
    return shards


def independent(positions: np.ndarray, shard_size: int) -> list[Shard]:
    """Shards that all start cold."""
    groups = bisect(positions, np.arange(len(positions)), shard_size)
    return [Shard.without_parents(members) for members in groups]


def bisect(positions: np.ndarray, members: np.ndarray, size: int) -> list[np.ndarray]:
    """Cut `members` into compact groups of at most `size`."""
    pieces = -(-len(members) // size)
    if pieces <= 1:
        return [np.sort(members)]
    axis = np.ptp(positions[members], axis=0).argmax()
    ordered = members[np.lexsort((positions[members].sum(axis=1), positions[members, axis]))]
    halves = np.split(ordered, [len(members) * (pieces // 2) // pieces])
    return [group for half in halves for group in bisect(positions, half, size)]


def _spread(positions: np.ndarray, count: int) -> np.ndarray:
    """All programs, the first `count` of them each as far as can be from those before it."""
    gap = np.linalg.norm(positions - positions.mean(axis=0), axis=1)
    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(gap.round(9).argmax()))
        distance = np.linalg.norm(positions - positions[chosen[-1]], axis=1)
        gap = np.minimum(gap, distance) if len(chosen) > 1 else distance
        gap[chosen[-1]] = -1
    return np.concatenate([chosen, np.setdiff1d(np.arange(len(positions)), chosen)]).astype(int)


def _blend(solved: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Convex weights that reproduce each position, leaning on the nearest solved programs."""
    blend = np.zeros((len(wanted), len(solved)), np.float32)
    if not len(solved):
        return blend
    nearest = list(range(1, min(_NEIGHBOURS, len(solved)) + 1))
    for row, position, distance, near in zip(
        blend, wanted, *KDTree(solved).query(wanted, nearest), strict=True
    ):
        unit = max(distance.mean(), 1e-12)
        offsets = (solved[near] - position).T / unit
        locality = np.diag(0.2 * (distance / unit) ** 2)
        system = np.vstack([offsets, locality, np.full(len(near), 10.0)])
        weights, _ = nnls(system, np.eye(len(system))[-1] * 10)
        row[near] = weights / weights.sum()
    return blend
