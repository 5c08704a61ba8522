"""Interpolates the dose from distant isocentres, which is low and flat, between a few nodes."""

import numpy as np
from scipy.spatial.distance import cdist


def interpolation_matrix(nodes_mm: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
    """Compute the matrix, as [node, point], that takes values at nodes to values at points.

    The interpolant is a constant plus a sum of distances to the nodes, which overshoots little
    and levels off beyond them. SciPy's RBFInterpolator gives the same, several times more slowly.
    """
    count = len(nodes_mm)
    system = np.pad(cdist(nodes_mm, nodes_mm), (0, 1), constant_values=1)
    system[count, count] = 0
    inverse = np.linalg.inv(system)[:count]
    spread = inverse[:, :count] @ cdist(nodes_mm, points_mm)
    spread += inverse[:, count:]
    return spread.astype(np.float32)
