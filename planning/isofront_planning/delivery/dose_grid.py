"""Puts dose and dose rates on regular grids along the patient axes, for other programs to read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter, zoom

from isofront_planning.cases import Case, Summing, has_point_targets, in_eqd2, parts_of
from isofront_planning.dose import Kernels, Shot, VoxelDose
from isofront_planning.evaluation import (
    EXPORT_MARGIN_MM,
    DoseCalculator,
    DoseTable,
    export_spacing_mm,
)
from isofront_planning.geometry import inside_any
from isofront_planning.patient import PatientModel

#: Where the dose is low and flat, it is interpolated from every n-th voxel, to save time.
_COARSENING = 4
#: The dose is low and flat where it is under this part of the prescription.
_LOW_DOSE = 0.3
#: A grid holds the whole isodose at this part of the prescription, so a gradient index is safe.
_LOWEST_ISODOSE = 0.4
#: For a point target, this part of its maximum takes the place of the prescription in both.
_POINT_PART = 0.25
#: A grid that has grown has at most this many voxels, since it travels with a later case.
_MOST_GROWN_VOXELS = 16e6
#: Exported kernels are made coarser until they fit in this size.
_KERNEL_BYTES = 1 << 30


@dataclass(frozen=True, eq=False)
class DoseGrid:
    """A dose on cubic voxels along the LPS axes.

    Attributes:
        origin_mm: x, y and z of the centre of the first voxel.
        spacing_mm: A voxel's edge.
        dose_gy: [z, y, x]
    """

    origin_mm: np.ndarray
    spacing_mm: float
    dose_gy: np.ndarray


def as_voxel_dose(grid: DoseGrid) -> VoxelDose:
    """Hold one of our own grids as another program's dose is held."""
    affine = np.diag([grid.spacing_mm, grid.spacing_mm, 1.0, 1.0])
    affine[:3, 3] = grid.origin_mm
    return VoxelDose(grid.dose_gy, affine, grid.spacing_mm * np.arange(len(grid.dose_gy)))


def summed_on_grid(calculator: DoseCalculator, shots: Sequence[Shot], is_eqd2: bool) -> DoseGrid:
    """Add the earlier doses to the shots', on a grid that holds their prescription isodoses too.

    In EQD2, each organ has its own α/β to just past its surface, and the rest that of the BED.
    """
    case, anatomy = calculator.case, calculator.patient.anatomy
    parts = parts_of(case.prior)
    hot = [p.dose.positions_mm(*np.nonzero(p.dose.dose_gy >= p.isodose_gy)) for p in parts]
    grid = dose_on_grid(calculator, shots, also_mm=np.vstack(hot) if sum(map(len, hot)) else None)
    usual = Summing(
        case.prior, case.fractions, case.repair_model.alpha_beta_gy if is_eqd2 else None
    )
    organs = [
        (in_eqd2(case, o.name), own) for o, own in zip(case.organs, anatomy.organs, strict=True)
    ]
    rows, columns = np.indices(grid.dose_gy.shape[1:]).reshape(2, -1)
    total_gy = np.empty_like(grid.dose_gy)
    for plane, dose_gy in enumerate(grid.dose_gy.reshape(len(total_gy), -1)):
        voxels = np.column_stack([columns, rows, np.full(len(rows), plane)])
        points_mm = grid.origin_mm + grid.spacing_mm * voxels
        summed_gy = usual.today_gy(dose_gy) + usual.earlier_gy(points_mm)
        for summing, solids in organs if is_eqd2 else ():
            if summing:
                own = inside_any(solids, points_mm, 2 * grid.spacing_mm)
                summed_gy[own] = summing.today_gy(dose_gy[own]) + summing.earlier_gy(points_mm[own])
        total_gy[plane] = summed_gy.reshape(total_gy.shape[1:])
    return replace(grid, dose_gy=total_gy)


def dose_on_grid(
    calculator: DoseCalculator,
    shots: Sequence[Shot],
    values_at: Callable[[np.ndarray], np.ndarray] | None = None,
    also_mm: np.ndarray | None = None,
) -> DoseGrid:
    """Compute the shots' dose on a grid that holds every target and organ, and the 40 % isodose.

    With `values_at`, the same grid holds what that gives for its points, such as their BED. It
    grows to hold any points `also_mm`, and then has wider voxels if it must.
    """
    patient = calculator.patient
    dose_gy = partial(calculator.shot_meter.dose_gy, shots)
    low, high = _extent(patient, dose_gy(patient.cells.centres_mm) / _surface_part(calculator.case))
    spacing = export_spacing_mm(patient.anatomy)
    if also_mm is not None:
        low = np.minimum(low, also_mm.min(axis=0) - EXPORT_MARGIN_MM)
        high = np.maximum(high, also_mm.max(axis=0) + EXPORT_MARGIN_MM)
        while (high - low).prod() > _MOST_GROWN_VOXELS * spacing**3:
            spacing *= 2
    low = spacing * np.floor(low / spacing)
    nodes = _nodes(low, high, _COARSENING * spacing)
    coarse = dose_gy(nodes.reshape(-1, 3)).reshape(nodes.shape[:3])
    organs = patient.anatomy.organ_parts
    matters = inside_any(organs, nodes.reshape(-1, 3), _COARSENING * spacing).reshape(coarse.shape)
    matters |= coarse > _LOW_DOSE * _surface_part(calculator.case) * patient.prescriptions_gy.min()
    if values_at:
        coarse = values_at(nodes.reshape(-1, 3)).reshape(coarse.shape)

    factors = [(_COARSENING * (n - 1) + 1) / n for n in nodes.shape[:3]]
    dose = zoom(coarse, factors, order=1, mode="nearest")
    exact = np.nonzero(
        zoom(maximum_filter(matters, 3).view(np.uint8), factors, order=0, mode="nearest")
    )
    dose[exact] = (values_at or dose_gy)(low + spacing * np.column_stack(exact[::-1]))
    return DoseGrid(low, spacing, dose)


def sample_kernels(calculator: DoseCalculator) -> Kernels:
    """Sample the beam model as a planning system's kernels, at 0.5 mm or as finely as fits."""
    if calculator.case.kernels is not None:
        return calculator.case.kernels
    engine = calculator.patient.engine(calculator.case)
    plans = [plan for plan in calculator.result.plans if not plan.shots]
    times = np.array([plan.times_min.ravel() for plan in plans[:: max(len(plans) // 8, 1)]])
    cells = DoseTable(calculator.patient.cells.centres_mm)
    low, high = _extent(
        calculator.patient, cells.dose(calculator.worker, engine, times).max(axis=0)
    )
    count = len(engine.isocentres_mm)
    spacing = max(0.5, float(np.cbrt((high - low).prod() * 4 * 24 * count / _KERNEL_BYTES)))
    nodes = _nodes(low, high, spacing)
    rates = engine.rates(calculator.worker.backend, nodes.reshape(-1, 3)).reshape(
        count, 8, 3, *nodes.shape[:3]
    )
    rates /= calculator.case.fractions
    return Kernels(engine.isocentres_mm, rates, np.tile(low, (count, 1)), np.full(3, spacing))


def _surface_part(case: Case) -> float:
    """Return the part of the prescription by which a grid's isodoses are measured."""
    return _POINT_PART if has_point_targets(case) else 1.0


def _extent(patient: PatientModel, cells_gy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the corners of a box that holds every structure and the lowest isodose."""
    cells = patient.cells
    shapes = [lesion.shape for lesion in patient.anatomy.lesions] + patient.anatomy.organ_parts
    hot = cells.centres_mm[cells_gy >= _LOWEST_ISODOSE * patient.prescriptions_gy[cells.lesion]]
    points = np.vstack([hot, *(shape.vertices_mm for shape in shapes)])
    return np.floor(points.min(axis=0) - EXPORT_MARGIN_MM), np.ceil(
        points.max(axis=0) + EXPORT_MARGIN_MM
    )


def _nodes(low: np.ndarray, high: np.ndarray, spacing: float) -> np.ndarray:
    """List the positions of a grid's voxels as [z, y, x, xyz]."""
    x, y, z = (
        a + spacing * np.arange(np.ceil((b - a) / spacing) + 1)
        for a, b in zip(low, high, strict=True)
    )
    return np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1)
