"""Groups the lesions so that the groups affect each other little, and can be planned apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial.distance import cdist

from isofront_planning.cases import Anatomy, Lesion
from isofront_planning.dose import rows_of
from isofront_planning.formulation.likely_points import NEAR_LIMIT

#: Past this many in a group, more isocentres cost much time and gain little.
MOST_ISOCENTRES = 240
#: Lesions are close if the gap between them is under this part of their two fall-off lengths.
_CLOSE = 0.6
#: This many vertices of each lesion are enough to measure that gap.
_VERTICES = 500
#: Sweeps cost about this many solves of every group, so smaller savings are not worth them.
_SWEEPS_COST = 2.5
#: A group shares a limit that may bind if it uses this much of it, and is then solved with it.
_SHARED = 0.15
#: Where many groups add up at a limit, even one that uses this little of it shares it.
_SHARED_IN_A_CROWD = 0.03
#: Many groups add up at a limit if all but the nearest together use this much of it.
_CROWD = 0.5
#: Small groups are joined up to this many isocentres. A block's cost grows with their square.
_BLOCK_ISOCENTRES = 40


@dataclass(frozen=True, eq=False)
class Group:
    """Some lesions that are planned together, and their isocentres, both as indices."""

    lesions: np.ndarray
    isocentres: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        """The places of its sector times among those of all isocentres."""
        return rows_of(self.isocentres)


def close_lesions(anatomy: Anatomy) -> list[np.ndarray]:
    """Divide all lesions into sets that are linked by small gaps."""
    lesions = anatomy.lesions
    sets = DisjointSet(range(len(lesions)))
    for a, b in combinations(range(len(lesions)), 2):
        if not sets.connected(a, b) and _are_close(lesions[a], lesions[b]):
            sets.merge(a, b)
    return _in_order(sets.subsets())


def close_groups(anatomy: Anatomy, isocentres_mm: np.ndarray) -> list[Group]:
    """Group close lesions with their isocentres. All are one group if some would have none."""
    nearest = anatomy.owners(isocentres_mm)
    groups = [Group(own, np.flatnonzero(np.isin(nearest, own))) for own in close_lesions(anatomy)]
    return groups if all(len(group.isocentres) for group in groups) else [_joined(groups)]


def isocentre_counts(groups: Sequence[Group]) -> np.ndarray:
    """Count each group's isocentres."""
    return np.array([len(group.isocentres) for group in groups])


def is_cheaper_apart(counts: np.ndarray) -> bool:
    """Say whether groups with so many isocentres are less work to solve apart than as one."""
    return bool(_SWEEPS_COST * np.square(counts).sum() <= counts.sum() ** 2)


def group_of_lesion(groups: Sequence[Group]) -> np.ndarray:
    """Return the index of each lesion's group."""
    index = np.empty(sum(len(group.lesions) for group in groups), int)
    for number, group in enumerate(groups):
        index[group.lesions] = number
    return index


def join_at_limits(groups: Sequence[Group], use: np.ndarray, owner: np.ndarray) -> list[Group]:
    """Join the groups that share a limit, the heaviest users first.

    `use` is [group, limit point]: the most of that limit that the group takes in any plan.
    `owner` has the group that each point is nearest.
    """
    total = use.sum(axis=0)
    others = total - use[owner, np.arange(len(owner))]
    least = np.where(others > _CROWD, _SHARED_IN_A_CROWD, _SHARED)
    user, point = np.nonzero((use > least) & (total > NEAR_LIMIT))
    order = np.argsort(-use[user, point], kind="stable")
    sets = DisjointSet(range(len(groups)))
    for a, b in dict.fromkeys(zip(user[order].tolist(), owner[point[order]].tolist(), strict=True)):
        if (
            sum(len(groups[k].isocentres) for k in sets.subset(a) | sets.subset(b))
            <= MOST_ISOCENTRES
        ):
            sets.merge(a, b)
    return [_joined([groups[k] for k in members]) for members in _in_order(sets.subsets())]


def packed_into_blocks(groups: Sequence[Group]) -> list[Group]:
    """Join the small groups into as few blocks as are still quick to solve.

    A small lesion's program is nearly degenerate, so its solution jumps when the dose from the
    others changes a little. Solved apart, such lesions keep upsetting each other.
    """
    blocks: list[list[Group]] = []
    for group in sorted(groups, key=lambda group: len(group.isocentres)):
        if not blocks or sum(len(g.isocentres) for g in [*blocks[-1], group]) > _BLOCK_ISOCENTRES:
            blocks.append([])
        blocks[-1].append(group)
    return [_joined(block) for block in blocks]


def _are_close(a: Lesion, b: Lesion) -> bool:
    reach = _CLOSE * (a.fall_off_mm + b.fall_off_mm)
    if a.gap_between_boxes_mm(b) > reach:
        return False
    on_a, on_b = (v[:: 1 + len(v) // _VERTICES] for v in (a.shape.vertices_mm, b.shape.vertices_mm))
    return bool(len(a.holds(on_b)) or len(b.holds(on_a)) or cdist(on_a, on_b).min() < reach)


def _joined(groups: Sequence[Group]) -> Group:
    return Group(
        np.sort(np.concatenate([group.lesions for group in groups])),
        np.sort(np.concatenate([group.isocentres for group in groups])),
    )


def _in_order(sets: Iterable[set[int]]) -> list[np.ndarray]:
    return [np.array(members) for members in sorted(map(sorted, sets))]
