"""Estimates a job's memory and work, quickly and generously, before any of it is built."""

from dataclasses import dataclass

import numpy as np

from isofront_planning.cases import (
    AnyCase,
    Case,
    MatrixCase,
    Method,
    Settings,
    check_job,
    treated_lesions,
)
from isofront_planning.dose import TIMES_PER_ISOCENTRE
from isofront_planning.evaluation import KEPT_BYTES
from isofront_planning.formulation import (
    is_cheaper_apart,
    recipe_for,
)

#: A real lesion has about this many times the surface of a sphere of its volume.
_LUMPINESS = 1.3
#: The second pass has about this many times the columns of the first.
_GROWTH = 1.8
#: The dose grid around one lesion has up to about this many cells.
_CELLS_A_LESION = 50_000
#: Doses, metrics and storage take about as long as this many operations.
_FLOPS_A_PLAN = 5e8
#: A plan takes about as much work as this many full iterations, over both passes.
_ITERATIONS = {Method.ADAPTIVE: 60, Method.PAPER: 6000}
#: A decomposed plan solves each block about this often.
_SWEEPS = 3
#: An isocentre has a row for each of its sector times, and one for its beam-on time.
_ROWS_AN_ISOCENTRE = TIMES_PER_ISOCENTRE + 1


@dataclass(frozen=True)
class Estimate:
    """The memory that a job holds at its peak, and its floating-point operations."""

    memory_bytes: int
    flops: float


def estimate_job(case: AnyCase, settings: Settings) -> Estimate:
    """Estimate a job. An empty target raises an InputError, so a gateway refuses it at once."""
    check_job(case, settings)
    if isinstance(case, MatrixCase):
        rows = np.array(
            [case.matrices[0].rates_gy_per_min.shape[1] * _ROWS_AN_ISOCENTRE / TIMES_PER_ISOCENTRE]
        )
        columns = np.array([sum(len(matrix.rates_gy_per_min) for matrix in case.matrices)])
        other_bytes = 0.0
    else:
        rows, columns, cells = _blocks(case, settings)
        other_bytes = min(4 * rows.sum() * cells, KEPT_BYTES)
        other_bytes += 0 if case.kernels is None else case.kernels.rates_gy_per_min.nbytes
        if len(rows) > 1:
            other_bytes += 4 * rows.sum() * columns.sum()
    plans = settings.plan_count
    # A exists three times while it is shared, and the Schur complement thrice in float64.
    matrices = 3 * 4 * rows @ columns + 3 * 8 * rows.max() ** 2
    memory = other_bytes + matrices + plans * (4 * columns.sum() + 16 * rows.sum())
    iterations = _ITERATIONS[settings.method] * (_SWEEPS if len(rows) > 1 else 1)
    solving = 4 * (rows @ columns) * iterations * (plans + 100)
    return Estimate(int(memory), float(solving) + _FLOPS_A_PLAN * plans * len(rows))


def _blocks(case: Case, settings: Settings) -> tuple[np.ndarray, np.ndarray, float]:
    """Estimate each matrix's rows and columns, as if no two lesions were close, and the cells."""
    stacks = [stack for target in case.targets for _, stack, _ in treated_lesions(target, [])]
    areas = _LUMPINESS * np.cbrt(36 * np.pi * np.square([s.volume_mm3 for s in stacks]))
    radii_mm = np.cbrt([3 * stack.volume_mm3 / (4 * np.pi) for stack in stacks])
    recipe = recipe_for(settings)
    counts, budgets = recipe.rough_sizes(areas, radii_mm)
    placed = case.isocentres_mm if case.kernels is None else case.kernels.isocentres_mm
    total = case.isocentre_count or counts.sum() if placed is None else len(placed)
    rows = _ROWS_AN_ISOCENTRE * total * counts / counts.sum()
    columns = _GROWTH * (case.dose_point_count or budgets.sum()) * budgets / budgets.sum()
    cells = _CELLS_A_LESION * np.sqrt(len(stacks))
    may_decompose = recipe.may_decompose and case.kernels is None
    if may_decompose and total > recipe.most_joint_isocentres and is_cheaper_apart(counts):
        return rows, columns, cells
    return rows.sum(keepdims=True), columns.sum(keepdims=True), cells
