"""Computes the dose-volume histograms of a batch of plans."""

import numpy as np

from isofront_planning.metrics.records import (
    DVH_FRACTIONS,
    HOT_FRACTIONS,
    Conformity,
    StructureMetrics,
)
from isofront_solver import Array, Backend

#: A histogram has this many bins, which puts a Dx within 0.05 % of the range of dose.
_DVH_BINS = 2000
#: Each plan's mean dose; and its dose at each of DVH_FRACTIONS, then at each of HOT_FRACTIONS.
Statistics = tuple[np.ndarray, np.ndarray]


def dose_statistics(backend: Backend, dose_gy: Array, volumes: np.ndarray) -> Statistics:
    """Compute the means and histograms of doses as [plan, point], given the points' volumes."""
    xp = backend.xp
    plans = len(dose_gy)
    shares = backend.upload(volumes / volumes.sum())
    low, high = dose_gy.min(axis=1, keepdims=True), dose_gy.max(axis=1, keepdims=True)
    bins = ((high - dose_gy) * ((_DVH_BINS - 0.01) / xp.maximum(high - low, 1e-9))).astype(np.int64)
    bins += _DVH_BINS * xp.arange(plans)[:, None]
    histogram = xp.bincount(bins.ravel(), xp.tile(shares, plans), plans * _DVH_BINS)
    # Fetched together, so that the host waits for a device once.
    found = [low, high, (dose_gy @ shares)[:, None], histogram.reshape(plans, -1)]
    low, high, means, histogram = np.hsplit(
        backend.download(xp.concatenate(found, axis=1)), [1, 2, 3]
    )
    above = np.pad(histogram.cumsum(axis=1), ((0, 0), (1, 0)))
    fractions = np.append(DVH_FRACTIONS, HOT_FRACTIONS)
    depth = np.array([np.interp(fractions, row, np.linspace(0, 1, len(row))) for row in above])
    return means[:, 0], high - depth * (high - low)


def describe(
    name: str,
    volume_mm3: float | None,
    statistics: Statistics,
    conformity: list[Conformity] | None,
    prescription_gy: float | None = None,
) -> list[StructureMetrics]:
    """Build one structure's metrics in each plan. Only a target has a `conformity`."""
    means, dvhs = statistics
    return [
        StructureMetrics(
            **(vars(conformity[plan]) if conformity else {}),
            name=name,
            prescription_gy=prescription_gy,
            is_target=conformity is not None,
            volume_cc=None if volume_mm3 is None else volume_mm3 / 1000,
            mean_gy=float(mean),
            max_gy=float(dvh[0]),
            dvh_gy=dvh[: len(DVH_FRACTIONS)].astype(np.float32),
            hottest_gy=dvh[len(DVH_FRACTIONS) :].astype(np.float32),
        )
        for plan, (mean, dvh) in enumerate(zip(means, dvhs, strict=True))
    ]
