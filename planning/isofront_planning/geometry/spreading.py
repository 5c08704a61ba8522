"""Spreads points evenly, which gives less sampling noise than drawing them independently."""

import itertools

import numpy as np

#: Powers of the real root of x⁴ = x + 1: the golden ratio's counterpart in three dimensions.
_STRIDES = 1.2207440846057595 ** -np.arange(1.0, 4.0)
#: A Halton coordinate has enough digits to tell this many values apart.
_HALTON_STEPS = 1 << 20


def even_points(count: int, rng: np.random.Generator) -> np.ndarray:
    """Spread points evenly through the unit cube, with a random shift."""
    return kronecker(rng.random(3), np.arange(count))


def kronecker(shift: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Compute points of a shifted Kronecker sequence, any run of which fills the cube evenly."""
    return (shift + place[:, None] * _STRIDES) % 1


def halton(count: int, axes: int, rng: np.random.Generator) -> np.ndarray:
    """Compute the Halton sequence in the unit cube, scrambled as in arXiv 1706.02808.

    SciPy has it too, but in a package that takes half a second to import.
    """
    primes = (n for n in itertools.count(2) if all(n % factor for factor in range(2, n)))
    points = np.zeros((count, axes))
    for axis, base in enumerate(itertools.islice(primes, axes)):
        for place in range(int(np.log(_HALTON_STEPS) / np.log(base)) + 1):
            digits = np.arange(count) // base**place % base
            points[:, axis] += rng.permutation(base)[digits] / base ** (place + 1)
    return points


def farthest_first(points: np.ndarray, count: int, scale: np.ndarray | float = 1.0) -> np.ndarray:
    """Choose the indices of up to `count` points, each the farthest from those before it.

    Distances are divided by `scale`, so points end up denser where it is small.
    """
    coordinates = np.ascontiguousarray(points.T)
    gap = ((points - points.mean(axis=0)) ** 2).sum(axis=1) if len(points) else np.empty(0)
    chosen: list[int] = []
    inverse = 1 / np.square(scale)
    for _ in range(min(count, len(points))):
        pick = int((gap * inverse).argmax())
        distance = ((coordinates - points[pick, :, None]) ** 2).sum(axis=0)
        gap = np.minimum(gap, distance) if chosen else distance
        gap[pick] = -1
        chosen.append(pick)
    return np.array(chosen, dtype=int)


def spread_index(index: np.ndarray, most: int) -> np.ndarray:
    """Choose about `most` indices evenly. Golden-ratio steps avoid any pattern in their order."""
    if len(index) <= most:
        return index
    return index[0.6180339887 * np.arange(len(index)) % 1 < most / len(index)]


def first_in_each_cube(points_mm: np.ndarray, size_mm: float) -> np.ndarray:
    """Choose the first of the points in each cube of a grid. Their indices ascend."""
    cubes = np.floor(points_mm / size_mm)
    cubes = (cubes - cubes.min(axis=0)).astype(int)
    keys = np.ravel_multi_index(cubes.T, cubes.max(axis=0) + 1)
    return np.sort(np.unique(keys, return_index=True)[1])
