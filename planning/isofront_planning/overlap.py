"""Algorithm 1 of the paper: one set of points that samples many overlapping volumes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Overlap:
    #: The cell that each point of the union P lies in.
    cell_of_point: np.ndarray
    #: p_j: for each volume, its points as indices into P.
    members: list[np.ndarray]


def sample_overlapping(
    volume: Callable[[int], np.ndarray],
    counts: np.ndarray,
    cell_volumes: np.ndarray,
    rng: np.random.Generator,
) -> Overlap:
    """Sample about `counts[j]` points from each `volume(j)`, a mask over the cells.

    Volumes are asked for one at a time, so that thousands need not be unpacked at once.
    """
    sizes = np.array([cell_volumes[volume(j)].sum() for j in range(len(counts))])
    density = np.divide(counts, sizes, out=np.zeros(len(counts)), where=sizes > 0)  # ω_j
    covered = np.zeros(len(cell_volumes), dtype=bool)  # V^∪
    pool = np.empty(0, dtype=int)  # p^∪
    cell_of_point = np.empty(0, dtype=int)
    members = [pool] * len(counts)
    for j in np.argsort(-density, kind="stable")[: np.count_nonzero(density)]:
        mine = volume(j)
        kept = min(_round(density[j] * cell_volumes[covered].sum(), rng), len(pool))
        pool = rng.choice(pool, kept, replace=False)  # Line 3
        reused = pool[mine[cell_of_point[pool]]]  # Line 4
        fresh = np.flatnonzero(mine & ~covered)
        drawn = _draw(cell_volumes[fresh], density[j], rng)  # Line 5
        added = len(cell_of_point) + np.arange(len(drawn))
        cell_of_point = np.concatenate([cell_of_point, fresh[drawn]])
        members[j] = np.concatenate([reused, added])  # Line 6
        pool = np.concatenate([pool, added])  # Line 7
        covered |= mine  # Line 8
    return Overlap(cell_of_point, members)


def _round(expected: float, rng: np.random.Generator) -> int:
    """Rounds at random, or the slivers between close volumes would never get a point."""
    return int(expected + rng.random())


def _draw(volumes: np.ndarray, density: float, rng: np.random.Generator) -> np.ndarray:
    """Cells in proportion to their volumes, one from each equal stratum."""
    count = _round(density * volumes.sum(), rng)
    marks = (np.arange(count) + rng.random(count)) / max(count, 1) * volumes.sum()
    return np.minimum(np.searchsorted(np.cumsum(volumes), marks), len(volumes) - 1)
