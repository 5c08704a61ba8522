"""Plans a case that is given as bare dose-rate matrices."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.case import MatrixCase, Role
from isofront_planning.dose.machine import TIMES_PER_ISOCENTRE
from isofront_planning.executor import Shared, Worker
from isofront_planning.metrics import describe, dose_statistics
from isofront_planning.plans import Conformity, Metrics, beam_on_min
from isofront_planning.points import DosePoints, Term
from isofront_planning.program import Program
from isofront_solver import Array, Backend

NOT_COMPUTED = (
    "Bare matrices have no grid, so there was one pass, and selectivity, gradient index, Paddick "
    "index, V12 and volumes were not computed. Other metrics are at the given points alone."
)
_TERMS = {
    Role.TARGET: Term.TARGET,
    Role.RING: Term.RING,
    Role.LOW_DOSE: Term.LOW_DOSE_1,
    Role.ORGAN: Term.LIMIT,
}


@dataclass(frozen=True, eq=False)
class MatrixSource:
    """Dose rates by row. The x of a point's position is its row in the stacked matrices."""

    rates_gy_per_min: np.ndarray

    @property
    def isocentres_mm(self) -> np.ndarray:
        return np.zeros((self.rates_gy_per_min.shape[1] // TIMES_PER_ISOCENTRE, 3))

    def rates(self, backend: Backend, points_mm: np.ndarray) -> Array:
        rows = self.rates_gy_per_min[points_mm[:, 0].astype(int)]
        return backend.upload(np.ascontiguousarray(rows.T, dtype=np.float32))


def matrix_program(case: MatrixCase) -> tuple[Program, list[str]]:
    """The program, and the name of each limit point's structure.

    Targets share the target weight by their points, and rings share theirs equally.
    """
    targets = [matrix for matrix in case.matrices if matrix.role == Role.TARGET]
    target_rows = sum(len(target.rates_gy_per_min) for target in targets)
    rings = sum(matrix.role == Role.RING for matrix in case.matrices)
    parts, owners, start = [], list[str](), 0
    for matrix in case.matrices:
        count = len(matrix.rates_gy_per_min)
        rows = np.outer(start + np.arange(count), [1.0, 0, 0])
        share = {Role.TARGET: count / target_rows, Role.RING: 1 / max(rings, 1)}.get(matrix.role, 0)
        parts.append(DosePoints.of(_TERMS[matrix.role], rows, matrix.dose_gy, share))
        if matrix.max_dose_gy is not None:
            parts.append(DosePoints.of(Term.LIMIT, rows, matrix.max_dose_gy))
        owners += (
            [matrix.name] * count * ((matrix.role == Role.ORGAN) + (matrix.max_dose_gy is not None))
        )
        start += count
    mean_prescription = float(np.mean([target.dose_gy for target in targets]))
    return Program(DosePoints.join(parts), case.dose_rate_gy_per_min / mean_prescription), owners


@dataclass(frozen=True, eq=False)
class MatrixJudge:
    case: Shared[MatrixCase]

    def source(self) -> MatrixSource:
        return MatrixSource(np.vstack([m.rates_gy_per_min for m in self.case.fetch().matrices]))

    def limit_ratios(self, worker: Worker, times_min: Array) -> Array:
        """Every limit point is in the linear program, so there is nothing more to check."""
        return times_min[:, :0]

    def metrics(self, worker: Worker, times_min: Array, limit_ratios: Array) -> list[Metrics]:
        backend, structures, covered, points = worker.backend, [], np.zeros(len(times_min)), 0
        shown = [
            m
            for role in (Role.TARGET, Role.ORGAN)
            for m in self.case.fetch().matrices
            if m.role == role
        ]
        for matrix in shown:
            dose = times_min @ backend.upload(matrix.rates_gy_per_min).T
            count, conformity = dose.shape[1], None
            if matrix.role == Role.TARGET:
                # An optimum leaves points right on the prescription, and they count as covered.
                reached = backend.download((dose >= matrix.dose_gy * (1 - 1e-3)).sum(axis=1))
                conformity = [Conformity(float(n / count)) for n in reached]
                covered, points = covered + reached, points + count
            structures.append(
                describe(
                    matrix.name, None, dose_statistics(backend, dose, np.ones(count)), conformity
                )
            )
        return [
            Metrics(float(n / points), beam_on_min=beam_on_min(times), v12_cc=None, structures=rows)
            for n, times, rows in zip(
                covered, backend.download(times_min), zip(*structures, strict=True), strict=True
            )
        ]
