"""Sums the beams on a CPU. beams.py has the formula, and beam_rates.cu is the GPU's twin."""

import numpy as np
from numba import njit

from isofront_solver.backends.simd import cached_njit, prefer_wide_vectors

#: Literals would be float64, and would widen the whole loop.
_TWO, _ONE, _HALF, _SIXTH = (np.float32(value) for value in (2, 1, 1 / 2, 1 / 6))
#: The edge is flat under this, and its 16th power would turn denormal, which is slow.
_INSIDE = np.float32(0.125)
#: It is flat over this too, and its 16th power would overflow.
_OUTSIDE = np.float32(8)
#: A block has this many points, so that they, the scratch rows and the output stay in the cache.
_BLOCK = 1024
_Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


#: Divisions stay exact: the divider works beside the multipliers, where estimates would queue.
_FAST = {"contract", "nnan", "ninf", "nsz"}
_inlined = njit(inline="always", fastmath=_FAST, error_model="numpy")


@_inlined
def _add_beam(
    out: np.ndarray,
    offsets: _Rows,
    azimuth: np.ndarray,
    beam: np.ndarray,
    depth: np.float32,
    mu: np.float32,
    minutes: np.float32,
    scratch: _Rows,
) -> None:
    """Add one beam's dose to a block of points.

    It works in stages, since in one loop a point is too long a chain for a core to overlap with the
    next.
    """
    x, y, z = offsets
    ts, qs, edges = scratch
    sin, cos = azimuth[0], azimuth[1]
    sin_polar, cos_polar, sin_over_e, cos_over_e = beam[0], beam[1], beam[2], beam[3]
    for n in range(len(x)):
        outward = x[n] * sin - y[n] * cos
        sideways = x[n] * cos + y[n] * sin
        v = outward * cos_over_e - z[n] * sin_over_e
        ts[n] = outward * sin_polar + z[n] * cos_polar
        qs[n] = sideways * sideways + v * v

    # The square of this cubic in t is the edge's rate at the focus, times exp(μt).
    c0 = np.sqrt(minutes * beam[8] * np.exp(-mu * depth))
    h = _HALF * mu
    c1, c2, c3 = c0 * h, c0 * h * h * _HALF, c0 * h * h * h * _SIXTH
    inverse_distance, deepest = beam[4], -_TWO / mu
    for n in range(len(x)):
        m = _ONE / max(_ONE - ts[n] * inverse_distance, _SIXTH)
        t = max(min(ts[n], depth), deepest)  # Nothing attenuates outside the skull.
        qs[n] *= m * m
        ts[n] = m * (c0 + t * (c1 + t * (c2 + t * c3)))

    a, b = beam[5], beam[6]
    for n in range(len(x)):
        edge = min(max(a + b * qs[n], _INSIDE), _OUTSIDE)
        edge *= edge
        edge *= edge
        edge *= edge
        edges[n] = _ONE + edge * edge

    s4 = _ONE / (beam[7] * beam[7])
    tail_weight = s4 * beam[9] / beam[8]
    for n in range(len(x)):
        tail = s4 + qs[n] * qs[n]
        out[n] += ts[n] * ts[n] * (tail + tail_weight * edges[n]) / (edges[n] * tail)


@cached_njit(fastmath=_FAST, error_model="numpy")
def sum_beams(
    points: np.ndarray,
    isocentres: np.ndarray,
    azimuths: np.ndarray,
    beams: np.ndarray,
    depths: np.ndarray,
    mu: np.float32,
    times: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each sector time's dose to its own row of `out`, or all to one if there is only one."""
    prefer_wide_vectors()
    sectors, sources, _ = azimuths.shape
    scratch = (
        np.empty(_BLOCK, np.float32),
        np.empty(_BLOCK, np.float32),
        np.empty(_BLOCK, np.float32),
    )
    for start in range(0, points.shape[1], _BLOCK):
        block = slice(start, start + _BLOCK)
        for i in range(len(isocentres)):
            x = points[0, block] - isocentres[i, 0]
            y = points[1, block] - isocentres[i, 1]
            z = points[2, block] - isocentres[i, 2]
            for row in range(3 * sectors * i, 3 * sectors * (i + 1)):
                s, collimator = divmod(row % (3 * sectors), 3)
                dose = out[row % len(out), block]
                for k in range(sources if times[row] else 0):
                    beam, depth = beams[k, collimator], depths[i, s, k, collimator]
                    _add_beam(dose, (x, y, z), azimuths[s, k], beam, depth, mu, times[row], scratch)
