"""Orders shots so that the couch moves little between them."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from isofront_planning.dose import Shot
from isofront_planning.shots import CheckedShots, ShotMeter


def route_order(shots: Sequence[Shot], lesions: Sequence[int]) -> list[int]:
    """Order shots lesion by lesion. Each position is visited once, with its longest shot first."""
    stops = [(lesion, shot.position_mm) for lesion, shot in zip(lesions, shots, strict=True)]
    route = []
    for lesion in sorted(set(lesions)):
        visited = sorted({at for own, at in stops if own == lesion})
        route += [(lesion, visited[index]) for index in _route(np.array(visited))]
    return sorted(range(len(shots)), key=lambda i: (route.index(stops[i]), -shots[i].seconds))


def in_route_order(checked: CheckedShots, meter: ShotMeter) -> CheckedShots:
    """Put checked shots in the order of their lesions, and each lesion's on a short route."""
    lesions = np.array([meter.lesion_of(each) for each in checked.shot_set.prescriptions])
    return checked.in_order(route_order(checked.shots, lesions[checked.shot_set.owners].tolist()))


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
