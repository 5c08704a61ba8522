"""Judges sector times by their dose, wherever that is known: on a grid, or at bare points."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isofront_planning.case import Case
from isofront_planning.dose.table import DoseTable
from isofront_planning.executor import Shared, Worker
from isofront_planning.metrics import measure
from isofront_planning.plans import Metrics
from isofront_planning.program import DoseSource
from isofront_planning.scene import Scene
from isofront_solver import Array


class Judge(Protocol):
    """Times are on the worker's device, as [plan, isocentre · sector · collimator]."""

    def source(self) -> DoseSource: ...

    def limit_ratios(self, worker: Worker, times_min: Array) -> Array:
        """[plan, point]: dose over limit, at points far denser than the linear program's."""

    def metrics(self, worker: Worker, times_min: Array, limit_ratios: Array) -> list[Metrics]: ...


@dataclass(frozen=True, eq=False)
class GridJudge:
    case: Shared[Case]
    scene: Shared[Scene]
    limits: DoseTable
    volumes: DoseTable

    def source(self) -> DoseSource:
        return self.scene.fetch().source(self.case.fetch())

    def limit_ratios(self, worker: Worker, times_min: Array) -> Array:
        limits_gy = worker.backend.upload(self.scene.fetch().limit_doses_gy.astype(np.float32))
        return self.limits.dose(worker, self.source(), times_min) / limits_gy

    def metrics(self, worker: Worker, times_min: Array, limit_ratios: Array) -> list[Metrics]:
        case, scene, backend = self.case.fetch(), self.scene.fetch(), worker.backend
        dose = self.volumes.dose(worker, scene.source(case), times_min)
        return measure(backend, case, scene, backend.download(times_min), dose, limit_ratios)
