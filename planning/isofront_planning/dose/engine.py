"""Defines what planning needs of a dose calculation. The beam model and kernels both offer it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isofront_planning.dose.machine import TIMES_PER_ISOCENTRE
from isofront_solver.backends import Array, Backend


def rows_of(isocentres: np.ndarray) -> np.ndarray:
    """List where some isocentres' sector times lie among those of all."""
    return (TIMES_PER_ISOCENTRE * isocentres[:, None] + np.arange(TIMES_PER_ISOCENTRE)).ravel()


class DoseEngine(Protocol):
    """A source of dose rates for a fixed set of isocentres."""

    @property
    def isocentres_mm(self) -> np.ndarray:
        """The isocentres, as [isocentre, LPS]."""

    def rates(self, backend: Backend, points_mm: np.ndarray) -> Array:
        """Compute Gy/min as [isocentre · sector · collimator, point], on the back end's device."""


@dataclass(frozen=True, eq=False)
class Repeated:
    """A dose engine that gives the dose of several fractions for each minute of one."""

    engine: DoseEngine
    fractions: int

    @property
    def isocentres_mm(self) -> np.ndarray:
        return self.engine.isocentres_mm

    def rates(self, backend: Backend, points_mm: np.ndarray) -> Array:
        return self.engine.rates(backend, points_mm) * np.float32(self.fractions)
