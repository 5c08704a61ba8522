"""What a physicist would place by hand on many lesions: one round shot at the centre of each."""

from dataclasses import replace

import numpy as np

from isofront_planning.dose import COLLIMATORS_MM, SECTORS, Shot

COVERAGE = 0.98
#: The narrowest collimator is taken that covers a lesion at this isodose or more.
LEAST_ISODOSE = 0.5
#: The shots give each other dose, so they are timed again until none changes.
_ROUNDS = 60


def round_shots(meter, least_isodose=LEAST_ISODOSE):
    """The shots, each just long enough to cover its lesion in the others' dose."""
    patient = meter.patient
    points = [patient.cells.centres_mm[own] for own in patient.lesion_cells]
    volumes = [patient.cells.volume_mm3[own] for own in patient.lesion_cells]

    def near_minimum(k, values):
        return np.quantile(values, 1 - COVERAGE, weights=volumes[k], method="inverted_cdf")

    shots = []
    for k, lesion in enumerate(patient.anatomy.lesions):
        for size_mm in COLLIMATORS_MM:
            shot = Shot(
                k, (size_mm,) * SECTORS, 0, tuple(lesion.stack.centroid_mm.round(1).tolist())
            )
            rates = meter.shot_rates(shot, points[k])
            if near_minimum(k, rates) >= least_isodose * rates.max():
                break
        shots.append(shot)
    rates = [np.array([meter.shot_rates(shot, own) for shot in shots]) for own in points]
    minutes = np.zeros(len(shots))
    for _ in range(_ROUNDS):
        for k, (own, dose_gy) in enumerate(zip(rates, patient.prescriptions_gy, strict=True)):
            lacking_gy = 1.0001 * dose_gy - minutes @ own + minutes[k] * own[k]
            minutes[k] = max(-near_minimum(k, -lacking_gy / own[k]), 0)
    return [replace(s, seconds=60 * own) for s, own in zip(shots, minutes, strict=True) if own]
