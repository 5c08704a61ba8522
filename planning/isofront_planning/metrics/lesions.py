"""Measures each lesion by itself, so that a large one cannot hide a small one."""

import numpy as np

from isofront_planning.cases import Case
from isofront_planning.dose import as_sector_times
from isofront_planning.metrics.histograms import dose_statistics
from isofront_planning.metrics.isodoses import Isodoses, with_coverage
from isofront_planning.metrics.records import LesionMetrics
from isofront_planning.patient import PatientModel
from isofront_solver import Array, Backend


def measure_lesions(
    backend: Backend,
    case: Case,
    patient: PatientModel,
    times_min: np.ndarray,
    dose_gy: Array,
    isodoses: Isodoses,
) -> list[list[LesionMetrics]]:
    """Measure each lesion in each plan, as [lesion][plan], from the dose at the volume points."""
    lesions = patient.anatomy.lesions
    ratios = isodoses.by_region(np.arange(len(lesions)))
    minutes = _minutes_of_lesions(patient, times_min)
    clusters = isodoses.clusters().tolist()
    at_surfaces_gy = _least_at_surfaces_gy(backend, patient, dose_gy)
    found = []
    for k, (lesion, mine) in enumerate(zip(lesions, patient.lesion_cells, strict=True)):
        inside = backend.xp.take(dose_gy, backend.upload(mine), axis=1)
        volumes = patient.cells.volume_mm3[mine]
        own = with_coverage(backend, ratios[k], inside < lesion.prescription_gy, volumes)
        dvhs = dose_statistics(backend, inside, volumes)[1]
        centre = volumes @ patient.cells.centres_mm[mine] / volumes.sum()
        found.append(
            [
                LesionMetrics(
                    **vars(own[plan]),
                    target=case.targets[lesion.target_index].name,
                    lesion=lesion.number,
                    volume_cc=float(lesion.shape.volume_mm3) / 1000,
                    centre_mm=tuple(centre.tolist()),
                    d98_gy=near_minimum,
                    max_gy=greatest,
                    prescription_isodose=lesion.prescription_gy / greatest if greatest else None,
                    v12_cc=float(isodoses.v12[plan, k]) / 1000,
                    beam_on_min=None if minutes is None else float(minutes[plan, k]),
                    prescription_gy=lesion.prescription_gy,
                    cluster=clusters[plan][k],
                    min_gy=min(least, float(at_surfaces_gy[plan, k])),
                )
                for plan, (greatest, near_minimum, least) in enumerate(
                    dvhs[:, [0, 98, 100]].tolist()
                )
            ]
        )
    return found


def _least_at_surfaces_gy(backend: Backend, patient: PatientModel, dose_gy: Array) -> np.ndarray:
    """Find the least dose on each lesion's surface, as [plan, lesion]."""
    first = len(patient.cells.size_mm) + sum(map(len, patient.organ_points_mm))
    starts = np.cumsum([0, *map(len, patient.lesion_surfaces_mm)])
    surfaces_gy = backend.download(dose_gy[:, first : first + starts[-1]])
    return np.minimum.reduceat(surfaces_gy, starts[:-1], axis=1)


def _minutes_of_lesions(patient: PatientModel, times_min: np.ndarray) -> np.ndarray | None:
    """Sum the beam-on time of each lesion's isocentres, as [plan, lesion]."""
    if patient.isocentre_lesions is None:
        return None
    count = len(patient.anatomy.lesions)
    longest = (as_sector_times(times).sum(axis=2).max(axis=1) for times in times_min)
    return np.array([np.bincount(patient.isocentre_lesions, each, count) for each in longest])
