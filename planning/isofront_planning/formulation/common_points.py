"""Samples many overlapping volumes with one set of points, by Algorithm 1 of the paper.

Its random choices are drawn before any volume is seen. Each cell has an endless row of candidate
points, and the k-th joins at the density (k + phase) / volume, for a uniform phase. Keeping those
under ω is then a random selection, or a fresh sample, of density ω. Unlike successive draws, this
lets a small change in one volume change only a few points, so that rounding in the first pass,
which differs between machines, does not reshuffle the second.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class CommonPoints:
    """The points that several volumes share, and which of them belong to each."""

    #: For each point of the union P, its cell, and which of that cell's candidates it is.
    cell_of_point: np.ndarray
    place_in_cell: np.ndarray
    #: p_j: for each volume, its points as indices into P.
    members: list[np.ndarray]


def sample_common_points(
    volume: Callable[[int], np.ndarray],
    counts: np.ndarray,
    cell_volumes: np.ndarray,
    rng: np.random.Generator,
) -> CommonPoints:
    """Sample about `counts[j]` points from each `volume(j)`, a mask over the cells.

    Volumes are asked for one at a time, so that thousands need not be unpacked at once.
    """
    phase = rng.random(len(cell_volumes))
    sizes = np.array([cell_volumes[volume(j)].sum() for j in range(len(counts))])
    density = np.divide(counts, sizes, out=np.zeros(len(counts)), where=sizes > 0)  # ω_j
    covered = np.zeros(len(cell_volumes), dtype=bool)  # V^∪
    pool = cells = places = np.empty(0, dtype=int)  # p^∪, and P
    joins_at = np.empty(0)
    members = [pool] * len(counts)
    for j in np.argsort(-density, kind="stable")[: np.count_nonzero(density)]:
        mine = volume(j)
        pool = pool[joins_at[pool] < density[j]]  # Line 3
        reused = pool[mine[cells[pool]]]  # Line 4

        fresh = np.flatnonzero(mine & ~covered)  # Line 5
        each = np.ceil(density[j] * cell_volumes[fresh] - phase[fresh]).astype(int)
        cell = fresh.repeat(each)
        place = np.arange(each.sum()) - (each.cumsum() - each).repeat(each)
        added = len(cells) + np.arange(len(cell))
        cells = np.append(cells, cell)
        places = np.append(places, place)
        joins_at = np.append(joins_at, (place + phase[cell]) / cell_volumes[cell])

        members[j] = np.append(reused, added)  # Line 6
        pool = np.append(pool, added)  # Line 7
        covered |= mine  # Line 8
    return CommonPoints(cells, places, members)
