"""Prices a candidate isocentre at any position, by the dual variables of a few plans.

A plan's dual x prices dose at every point. So Φx, worked out for a position, is what a minute of
each sector and collimator would gain there.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from isofront_planning.dose import SECTORS, BeamModel
from isofront_planning.formulation import Program
from isofront_solver import Array, Backend, Bounds, PrimalDual, in_threads

#: The step of the finite difference: far under a beam's edge, and far over float32's rounding.
_PROBE_MM = 0.05


@dataclass(frozen=True, eq=False)
class DualPrices:
    """What dose gains and what time costs in each of a few solved plans."""

    backend: Backend
    beams: BeamModel
    #: [plan, isocentre, sector, collimator]
    times_min: np.ndarray
    points_mm: np.ndarray
    #: [plan, point]: what a gray gains there.
    of_dose: Array
    #: [plan]: what a minute costs.
    of_time: np.ndarray

    @classmethod
    def of(
        cls,
        backend: Backend,
        beams: BeamModel,
        program: Program,
        bounds: Bounds,
        solved: PrimalDual,
        objectives: np.ndarray,
    ) -> Self:
        """Read the prices from solutions on the host. Each plan's are relative to its objective."""
        priced = np.flatnonzero(solved.x.sum(axis=0))
        of_dose = (solved.x * program.factors / objectives[:, None]).take(priced, axis=1)
        points = program.points[priced]
        # A mean's price is spread over the points that it is the mean of.
        columns = [np.outer(of_dose[:, i], mean.shares) for i, mean in points.means.items()]
        of_dose[:, list(points.means)] = 0
        of_dose = np.hstack([of_dose, *columns])
        return cls(
            backend,
            beams,
            solved.t.reshape(len(solved), len(beams.isocentres_mm), SECTORS, -1),
            np.vstack([points.positions_mm, *(mean.points_mm for mean in points.means.values())]),
            backend.upload(of_dose.astype(np.float32)),
            bounds.w * program.beam_on_scale / objectives,
        )

    @property
    def use(self) -> np.ndarray:
        """Each isocentre's time over the mean, in the plan that needs it most."""
        minutes = self.times_min.sum(axis=3).max(axis=2)
        return (minutes / np.maximum(minutes.mean(axis=1, keepdims=True), 1e-9)).max(axis=0)

    def worth(self, positions_mm: np.ndarray) -> np.ndarray:
        """Say by how much the best shot at each position would gain more than its time costs."""
        best = np.maximum(self._gains(positions_mm).max(axis=3), 0).sum(axis=2)
        return np.maximum(best / self.of_time[:, None] - 1, 0).sum(axis=0)

    def gradient(self) -> np.ndarray:
        """Compute how fast the objectives fall as each isocentre moves, as [isocentre, axis]."""
        shifted = (self.beams.isocentres_mm + shift for shift in _PROBE_MM * np.eye(4, 3))
        found = (
            list(map(self._gains, shifted))
            if self.backend.runs_cuda
            else in_threads(self._gains, shifted)
        )
        gains = (np.array(found) * self.times_min).sum(axis=(1, 3, 4))
        return (gains[:3] - gains[3]).T / _PROBE_MM

    def _gains(self, positions_mm: np.ndarray) -> np.ndarray:
        """Compute what a minute gains, as [plan, position, sector, collimator]."""
        backend = self.backend
        rates = self.beams.moved_to(positions_mm).rates(backend, self.points_mm)
        gains = backend.empty(len(self.of_dose), len(rates))
        backend.multiply_transposed(self.of_dose, rates, gains)
        return backend.download(gains).reshape(len(gains), len(positions_mm), SECTORS, -1)
