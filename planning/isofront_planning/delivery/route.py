"""Orders shots so that the couch moves little between them."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from isofront_planning.dose import Shot


def in_route_order(shots: Sequence[Shot]) -> list[Shot]:
    """Order shots so that each position is visited once, with its longest shot first."""
    visited = sorted({shot.position_mm for shot in shots})
    place = {visited[index]: n for n, index in enumerate(_route(np.array(visited)))}
    return sorted(shots, key=lambda shot: (place[shot.position_mm], -shot.seconds))


def _route(points_mm: np.ndarray) -> np.ndarray:
    """Find a short open path: to the nearest point each time, and then improved by 2-opt."""
    count = len(points_mm)
    # One more point, at no distance from any, closes the path into a tour.
    distances = np.pad(cdist(points_mm, points_mm), (0, 1))
    path = [count]
    is_left = np.arange(count + 1) < count
    for _ in range(count):
        path.append(int(np.where(is_left, distances[path[-1]], np.inf).argmin()))
        is_left[path[-1]] = False
    tour = np.array([*path, count])
    while True:
        here, there = tour[:-1], tour[1:]
        legs = distances[here, there]
        crossed = distances[np.ix_(here, here)] + distances[np.ix_(there, there)]
        savings = np.triu(legs[:, None] + legs - crossed, 2)
        first, last = np.unravel_index(savings.argmax(), savings.shape)
        if savings[first, last] < 1e-9:
            return tour[1:-1]
        tour[first + 1 : last + 1] = tour[last:first:-1].copy()
