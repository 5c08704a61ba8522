"""Puts dose and dose rates on regular grids along the patient axes, for other programs to read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter, zoom

from isofront_planning.cases import Case, has_point_targets
from isofront_planning.dose import Kernels, Shot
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


def dose_on_grid(
    calculator: DoseCalculator,
    shots: Sequence[Shot],
    values_at: Callable[[np.ndarray], np.ndarray] | None = None,
) -> DoseGrid:
    """Compute the shots' dose on a grid that holds every target and organ, and the 40 % isodose.

    With `values_at`, the same grid holds what that gives for its points, such as their BED.
    """
    patient = calculator.patient
    dose_gy = partial(calculator.shot_meter.dose_gy, shots)
    low, high = _extent(patient, dose_gy(patient.cells.centres_mm) / _surface_part(calculator.case))
    spacing = export_spacing_mm(patient.anatomy)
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
