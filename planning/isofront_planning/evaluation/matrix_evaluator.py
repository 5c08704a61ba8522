"""Measures the plans of a case that is given as bare dose-rate matrices."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.cases import MatrixCase, Role
from isofront_planning.dose import beam_on_min
from isofront_planning.executor import Shared, Worker
from isofront_planning.formulation import MatrixEngine
from isofront_planning.metrics import RESULT_FORMAT, Conformity, Metrics, describe, dose_statistics
from isofront_solver import Array

NOT_COMPUTED = (
    "Bare matrices have no grid, so there was one pass, and selectivity, gradient index, Paddick "
    "index, V12 and volumes were not computed. Other metrics are at the given points alone."
)


@dataclass(frozen=True, eq=False)
class MatrixEvaluator:
    """The evaluator of bare matrices, which knows the dose only at their rows."""

    case: Shared[MatrixCase]

    def engine(self) -> MatrixEngine:
        return MatrixEngine(np.vstack([m.rates_gy_per_min for m in self.case.fetch().matrices]))

    def limit_ratios(self, worker: Worker, times_min: Array) -> Array:
        """Return no points, since every limit point is in the linear program already."""
        return times_min[:, :0]

    def metrics(self, worker: Worker, times_min: Array, limit_ratios: Array) -> list[Metrics]:
        backend = worker.backend
        structures = []
        covered = np.zeros(len(times_min))
        points = 0
        shown = [
            m
            for role in (Role.TARGET, Role.ORGAN)
            for m in self.case.fetch().matrices
            if m.role == role
        ]
        for matrix in shown:
            dose = times_min @ backend.upload(matrix.rates_gy_per_min).T
            count = dose.shape[1]
            conformity = None
            if matrix.role == Role.TARGET:
                # An optimum leaves points right on the prescription, and they count as covered.
                reached = backend.download((dose >= matrix.dose_gy * (1 - 1e-3)).sum(axis=1))
                conformity = [Conformity(float(n / count)) for n in reached]
                covered = covered + reached
                points = points + count
            structures.append(
                describe(
                    matrix.name, None, dose_statistics(backend, dose, np.ones(count)), conformity
                )
            )
        return [
            Metrics(
                float(n / points),
                beam_on_min=beam_on_min(times),
                v12_cc=None,
                structures=rows,
                format_version=RESULT_FORMAT,
            )
            for n, times, rows in zip(
                covered, backend.download(times_min), zip(*structures, strict=True), strict=True
            )
        ]
