"""Evaluates sector times by their dose, wherever that is known: on a grid, or at bare points."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isofront_planning.cases import Case
from isofront_planning.dose import DoseEngine
from isofront_planning.evaluation.dose_table import DoseTable
from isofront_planning.evaluation.patched_table import PatchedTable
from isofront_planning.executor import Shared, Worker
from isofront_planning.metrics import Metrics, measure
from isofront_planning.patient import PatientModel
from isofront_solver import Array

#: The full doses of this many plans are held at a time, which bounds the memory.
MEASURED_AT_ONCE = 48


class Evaluator(Protocol):
    """Measures plans from their times, given on the device as [plan, sector time]."""

    def engine(self) -> DoseEngine:
        """Return the source of dose rates."""

    def limit_ratios(self, worker: Worker, times_min: Array) -> Array:
        """Compute dose over limit as [plan, point], far more densely than the program does."""

    def metrics(self, worker: Worker, times_min: Array, limit_ratios: Array) -> list[Metrics]:
        """Measure each plan, given its `limit_ratios`."""


@dataclass(frozen=True, eq=False)
class GridEvaluator:
    """The evaluator of a case with geometry. It is small enough to send with a task."""

    case: Shared[Case]
    patient: Shared[PatientModel]
    limits: DoseTable
    volumes: DoseTable | PatchedTable

    def engine(self) -> DoseEngine:
        return self.patient.fetch().engine(self.case.fetch())

    def limit_ratios(self, worker: Worker, times_min: Array) -> Array:
        limits_gy = worker.backend.upload(self.patient.fetch().limit_doses_gy.astype(np.float32))
        return self.limits.dose(worker, self.engine(), times_min) / limits_gy

    def metrics(self, worker: Worker, times_min: Array, limit_ratios: Array) -> list[Metrics]:
        case = self.case.fetch()
        patient = self.patient.fetch()
        backend = worker.backend
        dose = self.volumes.dose(worker, patient.engine(case), times_min)
        return measure(backend, case, patient, backend.download(times_min), dose, limit_ratios)
