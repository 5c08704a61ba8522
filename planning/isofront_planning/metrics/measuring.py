"""Computes the clinical metrics of a batch of plans from their doses."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from isofront_planning.cases import Case, has_eqd2, has_point_targets, one_prescription_gy
from isofront_planning.dose import beam_on_min
from isofront_planning.metrics.equieffective import with_eqd2
from isofront_planning.metrics.histograms import Statistics, describe, dose_statistics
from isofront_planning.metrics.isodoses import measure_isodoses, volume_of, with_coverage
from isofront_planning.metrics.lesions import measure_lesions
from isofront_planning.metrics.records import (
    DVH_FRACTIONS,
    HOT_FRACTIONS,
    RESULT_FORMAT,
    Conformity,
    Metrics,
    StructureMetrics,
)
from isofront_planning.patient import V12_GY, PatientModel
from isofront_solver import Array, Backend


def measure(
    backend: Backend,
    case: Case,
    patient: PatientModel,
    times_min: np.ndarray,
    volume_dose_gy: Array,
    limit_ratios: Array,
) -> list[Metrics]:
    """Compute each plan's metrics.

    Both arrays of dose are [plan, point]: one in Gy at the patient model's volume points, and the
    other as parts of the limit at its limit points.
    """
    dose = volume_dose_gy[:, : len(patient.cells.size_mm)]
    target_of_lesion = np.array([lesion.target_index for lesion in patient.anatomy.lesions])
    isodoses = measure_isodoses(backend, patient, dose)
    overall = isodoses.overall(target_of_lesion, not np.ptp(patient.prescriptions_gy))
    peaks = _peaks(backend, patient, limit_ratios)
    statistics = _statistics(backend, case, patient, volume_dose_gy, peaks)
    ratios = isodoses.by_region(target_of_lesion)
    structures = _structures(backend, case, patient, dose, statistics, ratios)
    lesions = measure_lesions(backend, case, patient, times_min, volume_dose_gy, isodoses)
    found = [
        Metrics(
            **vars(overall[plan]),
            beam_on_min=beam_on_min(times),
            v12_cc=float(isodoses.v12[plan].sum()) / 1000,
            v12_outside_cc=float(isodoses.v12_outside[plan].sum()) / 1000,
            structures=tuple(structure[plan] for structure in structures),
            lesions=tuple(lesion[plan] for lesion in lesions),
            format_version=RESULT_FORMAT,
        )
        for plan, times in enumerate(times_min)
    ]
    if case.prior:
        found = _with_prior(backend, case, patient, found, volume_dose_gy, limit_ratios)
    if has_eqd2(case):
        found = with_eqd2(backend, case, patient, found, volume_dose_gy, limit_ratios)
    return _of_points(backend, patient, found, dose) if has_point_targets(case) else found


def _structures(
    backend: Backend,
    case: Case,
    patient: PatientModel,
    cells_gy: Array,
    statistics: dict[str, Statistics],
    ratios: list[list[Conformity]],
) -> list[list[StructureMetrics]]:
    """Describe the targets and then the organs, as [structure][plan]. Only targets have ratios."""
    anatomy = patient.anatomy
    structures = []
    for index, (target, mine) in enumerate(zip(case.targets, patient.target_cells, strict=True)):
        volume = sum(shape.volume_mm3 for shape in anatomy.shapes_of(index))
        wanted_gy = backend.upload(patient.target_prescriptions_gy[index])
        is_missed = cells_gy[:, backend.upload(mine)] < wanted_gy
        own = with_coverage(backend, ratios[index], is_missed, patient.cells.volume_mm3[mine])
        structures.append(
            describe(target.name, volume, statistics[target.name], own, one_prescription_gy(target))
        )
    for organ, parts in zip(case.organs, anatomy.organs, strict=True):
        volume = sum(part.volume_mm3 for part in parts)
        structures.append(describe(organ.name, volume, statistics[organ.name], None))
    return structures


def _of_points(
    backend: Backend, patient: PatientModel, found: list[Metrics], cells_gy: Array
) -> list[Metrics]:
    """Turn metrics into those of point targets, which have two isodose volumes and no ratios."""
    cells = patient.cells
    parts = cells_gy / backend.upload(patient.prescriptions_gy[cells.lesion].astype(np.float32))
    half, fifth = (volume_of(backend, parts >= x, cells.volume_mm3) / 1000 for x in (0.5, 0.2))
    return [
        replace(
            metrics,
            coverage=None,
            selectivity=None,
            gradient_index=None,
            lesions=(),
            structures=tuple(as_a_point(s) if s.is_target else s for s in metrics.structures),
            isodose_50_cc=float(half[plan]),
            isodose_20_cc=float(fifth[plan]),
        )
        for plan, metrics in enumerate(found)
    ]


def as_a_point(marker: StructureMetrics) -> StructureMetrics:
    """Reduce the metrics of the ball that marks a point target to its maximum."""
    summed_gy = marker.max_with_prior_gy
    point = StructureMetrics(
        name=marker.name,
        is_target=True,
        volume_cc=None,
        mean_gy=marker.max_gy,
        max_gy=marker.max_gy,
        dvh_gy=np.full(len(DVH_FRACTIONS), marker.max_gy, np.float32),
        hottest_gy=np.full(len(HOT_FRACTIONS), marker.max_gy, np.float32),
        prescription_gy=marker.prescription_gy,
    )
    return replace(point, max_with_prior_gy=summed_gy, mean_with_prior_gy=summed_gy)


def _statistics(
    backend: Backend,
    case: Case,
    patient: PatientModel,
    volume_dose_gy: Array,
    peaks: dict[str, np.ndarray],
) -> dict[str, Statistics]:
    """Compute each structure's histograms, with the extremes of its surface and its `peaks`."""
    sets = [patient.cells.centres_mm, *patient.organ_points_mm, *patient.surface_points_mm]
    ends = np.cumsum([0, *map(len, sets)]).tolist()
    dose, *doses = (volume_dose_gy[:, start:stop] for start, stop in pairwise(ends))
    insides = [
        (dose[:, backend.upload(mine)], patient.cells.volume_mm3[mine])
        for mine in patient.target_cells
    ]
    insides += [(d, volume.shares) for d, volume in zip(doses, patient.organ_volumes, strict=False)]
    found = {}
    for structure, inside, surface in zip(
        case.structures, insides, doses[len(case.organs) :], strict=True
    ):
        means, dvhs = dose_statistics(backend, *inside)
        least, greatest = backend.download(
            backend.xp.stack([surface.min(axis=1), surface.max(axis=1)])
        )
        dvhs[:, 0] = np.maximum(dvhs[:, 0], np.maximum(greatest, peaks.get(structure.name, 0)))
        dvhs[:, 100] = np.minimum(dvhs[:, 100], least)
        found[structure.name] = means, dvhs
    return found


def _with_prior(
    backend: Backend,
    case: Case,
    patient: PatientModel,
    alone: list[Metrics],
    volume_dose_gy: Array,
    limit_ratios: Array,
) -> list[Metrics]:
    """Add to each plan's metrics those of its sum with the earlier dose."""
    assert case.prior is not None and patient.summed_v12 is not None
    total = volume_dose_gy + backend.upload(
        case.prior.counted_gy(patient.volume_points_mm).astype(np.float32)
    )
    peaks = _peaks(backend, patient, limit_ratios, with_prior=True)
    statistics = _statistics(backend, case, patient, total, peaks)
    cells = patient.cells
    count = len(cells.size_mm)
    v12_mm3 = patient.summed_v12.mm3(backend, volume_dose_gy[:, :count])
    in_targets_mm3 = volume_of(backend, total[:, :count] >= V12_GY, cells.volume_mm3 * cells.inside)

    def summed(structure: StructureMetrics, plan: int) -> StructureMetrics:
        means, dvhs = statistics[structure.name]
        return replace(
            structure,
            max_with_prior_gy=float(dvhs[plan, 0]),
            mean_with_prior_gy=float(means[plan]),
            dvh_with_prior_gy=dvhs[plan, : len(DVH_FRACTIONS)].astype(np.float32),
            hottest_with_prior_gy=dvhs[plan, len(DVH_FRACTIONS) :].astype(np.float32),
        )

    return [
        replace(
            metrics,
            v12_with_prior_cc=float(v12_mm3[plan]) / 1000,
            v12_outside_with_prior_cc=max(float(v12_mm3[plan] - in_targets_mm3[plan]), 0) / 1000,
            structures=tuple(summed(structure, plan) for structure in metrics.structures),
        )
        for plan, metrics in enumerate(alone)
    ]


def _peaks(
    backend: Backend, patient: PatientModel, limit_ratios: Array, with_prior: bool = False
) -> dict[str, np.ndarray]:
    """Find each limited structure's greatest dose at its dense points, for each plan."""
    peaks: dict[str, np.ndarray] = {}
    start = 0
    for limit in patient.limits:
        dose = limit_ratios[:, start : start + len(limit.points_mm)] * backend.upload(
            limit.room_gy.astype(np.float32)
        )
        if with_prior:
            dose += backend.upload(limit.prior_gy.astype(np.float32))
        peaks[limit.name] = np.maximum(peaks.get(limit.name, 0), backend.download(dose.max(axis=1)))
        start += len(limit.points_mm)
    return peaks
