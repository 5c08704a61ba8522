"""A quick, generous estimate of what a job needs, made before any of it is built."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.cases import (
    AnyCase,
    Case,
    MatrixCase,
    Method,
    Settings,
    check_job,
    target_stacks,
    weighs_each_lesion,
)
from isofront_planning.evaluation import KEPT_BYTES
from isofront_planning.formulation import (
    front_budgets,
    front_counts,
    isocentre_factors,
    own_budgets,
    pay_apart,
    point_factors,
    usual_budgets,
    usual_counts,
)
from isofront_planning.sweep.decomposition import SUMMED_RATES
from isofront_planning.sweep.preparation import fits_one_front

#: A lesion's surface over that of a sphere of its volume.
_LUMPINESS = 1.3
#: The second pass's columns over the first's.
_GROWTH = 1.8
_CELLS_A_LESION = 50_000
#: Doses, metrics and storage take about as long as this many operations.
_FLOPS_A_PLAN = 5e8
_ITERATIONS = {Method.ADAPTIVE: 60, Method.PAPER: 6000}
_SWEEPS = 3


@dataclass(frozen=True)
class Estimate:
    memory_bytes: int
    flops: float


def estimate_job(case: AnyCase, settings: Settings) -> Estimate:
    """Raises an InputError for an empty target, so that a gateway can refuse it at once."""
    check_job(case, settings)
    if isinstance(case, MatrixCase):
        rows = np.array([case.matrices[0].rates_gy_per_min.shape[1] * 25 / 24])
        columns = np.array([sum(len(matrix.rates_gy_per_min) for matrix in case.matrices)])
        other_bytes = 0.0
    else:
        rows, columns, cells = _blocks(case, settings)
        other_bytes = min(4 * rows.sum() * cells, KEPT_BYTES)
        other_bytes += 0 if case.kernels is None else case.kernels.rates_gy_per_min.nbytes
        if len(rows) > 1:
            other_bytes += 4 * min(rows.sum() * columns.sum(), SUMMED_RATES)
    plans = settings.plan_count
    # A exists three times while it is shared, and the Schur complement thrice in float64.
    matrices = 3 * 4 * rows @ columns + 3 * 8 * rows.max() ** 2
    memory = other_bytes + matrices + plans * (4 * columns.sum() + 16 * rows.sum())
    iterations = _ITERATIONS[settings.method] * (_SWEEPS if len(rows) > 1 else 1)
    solving = 4 * (rows @ columns) * iterations * (plans + 100)
    return Estimate(int(memory), float(solving) + _FLOPS_A_PLAN * plans * len(rows))


def _blocks(case: Case, settings: Settings) -> tuple[np.ndarray, np.ndarray, float]:
    """The rows and columns of each matrix, if no two lesions are close; and the cells."""
    stacks = [s for t in case.targets for s in target_stacks(t.name, t.contours, [])]
    areas = _LUMPINESS * np.cbrt(36 * np.pi * np.square([s.volume_mm3 for s in stacks]))
    if each_lesion := weighs_each_lesion(settings):
        counts = np.concatenate([usual_counts(area) for area in areas[:, None]])
        budgets = np.concatenate([own_budgets(area) for area in areas[:, None]])
    else:
        counts, budgets = usual_counts(areas), usual_budgets(areas)
    if settings.front:
        radii_mm = np.cbrt([3 * stack.volume_mm3 / (4 * np.pi) for stack in stacks])
        counts = front_counts(np.ceil(counts * isocentre_factors(radii_mm)))
        budgets = front_budgets(budgets * point_factors(radii_mm))
    placed = case.isocentres_mm if case.kernels is None else case.kernels.isocentres_mm
    total = case.isocentre_count or counts.sum() if placed is None else len(placed)
    rows = 25 * total * counts / counts.sum()
    columns = _GROWTH * (case.dose_point_count or budgets.sum()) * budgets / budgets.sum()
    cells = _CELLS_A_LESION * np.sqrt(len(stacks))
    is_one_front = settings.front and fits_one_front(rows / 25)
    if each_lesion and case.kernels is None and pay_apart(counts) and not is_one_front:
        return rows, columns, cells
    return rows.sum(keepdims=True), columns.sum(keepdims=True), cells
