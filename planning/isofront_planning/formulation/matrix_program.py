"""Builds the linear program of a case that is given as bare dose-rate matrices."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.cases import MatrixCase, Role
from isofront_planning.dose import TIMES_PER_ISOCENTRE
from isofront_planning.formulation.points import DosePoints, Term
from isofront_planning.formulation.program import Program
from isofront_solver.backends import Array, Backend

_TERMS = {
    Role.TARGET: Term.TARGET,
    Role.RING: Term.RING,
    Role.LOW_DOSE: Term.LOW_DOSE_1,
    Role.ORGAN: Term.LIMIT,
}


@dataclass(frozen=True, eq=False)
class MatrixEngine:
    """A dose engine that looks rates up by row. The x of a point's position is its row."""

    rates_gy_per_min: np.ndarray

    @property
    def isocentres_mm(self) -> np.ndarray:
        return np.zeros((self.rates_gy_per_min.shape[1] // TIMES_PER_ISOCENTRE, 3))

    def rates(self, backend: Backend, points_mm: np.ndarray) -> Array:
        rows = self.rates_gy_per_min[points_mm[:, 0].astype(int)]
        return backend.upload(np.ascontiguousarray(rows.T, dtype=np.float32))


def matrix_program(case: MatrixCase) -> tuple[Program, list[str]]:
    """Build the program, and name the structure of each limit point.

    Targets share the target weight by their points, and rings share theirs equally.
    """
    targets = [matrix for matrix in case.matrices if matrix.role == Role.TARGET]
    target_rows = sum(len(target.rates_gy_per_min) for target in targets)
    rings = sum(matrix.role == Role.RING for matrix in case.matrices)
    parts = []
    owners: list[str] = []
    start = 0
    for matrix in case.matrices:
        count = len(matrix.rates_gy_per_min)
        rows = np.outer(start + np.arange(count), [1.0, 0, 0])
        share = {Role.TARGET: count / target_rows, Role.RING: 1 / max(rings, 1)}.get(matrix.role, 0)
        parts.append(DosePoints.of(_TERMS[matrix.role], rows, matrix.dose_gy, share))
        if matrix.role == Role.ORGAN:
            owners += [matrix.name] * count
        if matrix.max_dose_gy is not None:
            parts.append(DosePoints.of(Term.LIMIT, rows, matrix.max_dose_gy))
            owners += [matrix.name] * count
        start += count
    mean_prescription = float(np.mean([target.dose_gy for target in targets]))
    return Program(DosePoints.join(parts), case.dose_rate_gy_per_min / mean_prescription), owners
