"""Measures the sum of all of a patient's courses in EQD2, in each organ that has an α/β."""

from dataclasses import replace

import numpy as np

from isofront_planning.cases import Case, Summing, in_eqd2
from isofront_planning.metrics.histograms import dose_statistics
from isofront_planning.metrics.records import DVH_FRACTIONS, Metrics
from isofront_planning.patient import PatientModel
from isofront_solver import Array, Backend


def with_eqd2(
    backend: Backend,
    case: Case,
    patient: PatientModel,
    found: list[Metrics],
    volume_dose_gy: Array,
    limit_ratios: Array,
) -> list[Metrics]:
    """Add those histograms to each plan's metrics. The doses are as `measure` takes them."""
    volume_starts = np.cumsum([len(patient.cells.size_mm), *map(len, patient.organ_points_mm)])
    limit_starts = np.cumsum([0, *(len(limit.points_mm) for limit in patient.limits)])

    def summed(summing: Summing, dose_gy: Array, points_mm: np.ndarray) -> Array:
        return summing.today_gy(dose_gy) + backend.upload(summing.earlier_gy(points_mm))

    structures = [list(metrics.structures) for metrics in found]
    for k, (organ, volume) in enumerate(zip(case.organs, patient.organ_volumes, strict=True)):
        if (summing := in_eqd2(case, organ.name)) is None:
            continue
        inside_gy = volume_dose_gy[:, volume_starts[k] : volume_starts[k + 1]]
        _, dvhs = dose_statistics(
            backend, summed(summing, inside_gy, volume.points_mm), volume.shares
        )
        dense = patient.limits[k]
        dense_gy = limit_ratios[:, limit_starts[k] : limit_starts[k + 1]] * backend.upload(
            dense.room_gy
        )
        peaks_gy = backend.download(summed(summing, dense_gy, dense.points_mm).max(axis=1))
        dvhs[:, 0] = np.maximum(dvhs[:, 0], peaks_gy)
        place = len(case.targets) + k
        for own, dvh in zip(structures, dvhs.astype(np.float32), strict=True):
            whole, hottest = np.split(dvh, [len(DVH_FRACTIONS)])
            own[place] = replace(own[place], dvh_eqd2_gy=whole, hottest_eqd2_gy=hottest)
    return [replace(m, structures=tuple(own)) for m, own in zip(found, structures, strict=True)]
