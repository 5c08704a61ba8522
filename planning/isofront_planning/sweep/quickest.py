"""Estimates the quickest plan that covers every lesion, to warn early of a time out of reach.

The plan has only shots of the widest collimator, and keeps no limit. A small linear program times
them, so that each lesion gains from the others' stray dose.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist

from isofront_planning.cases import (
    Anatomy,
    Case,
    Goal,
    Lesion,
    Quantity,
    has_point_targets,
    upper_bounds,
)
from isofront_planning.dose import COLLIMATORS_MM, ROUGH_SOURCE_STEP, SECTORS
from isofront_planning.executor import Shared, Worker, local_backend
from isofront_planning.geometry import farthest_first, spread_index
from isofront_planning.highs import new_program, solution_of
from isofront_planning.metrics import USUAL_COVERAGE, treatment_min
from isofront_planning.patient import PatientModel, aim_beams

#: A lesion has this many points for each of its sites, which is enough for an estimate.
_POINTS = 50
#: A lesion has a site at its centre, and one more for each such volume.
_MM3_A_SITE = 500
#: More sites would slow the estimate of a large tumour, and hardly change it.
_MOST_SITES = 12
#: A point that gets this part of its prescription is covered, for an estimate.
_ENOUGH = 0.999


def time_warnings(case: Case, anatomy: Anatomy, goals: Sequence[Goal], pause_s: float) -> list[str]:
    """Warn if the goals allow less time than covering every lesion takes."""
    timed = upper_bounds(goals, "", (Quantity.BEAM_ON, Quantity.TREATMENT))
    if not timed or case.kernels is not None or has_point_targets(case):
        return []
    minutes = quickest_times_min(case, anatomy)
    in_all = treatment_min(minutes.sum(), int(np.count_nonzero(minutes)), pause_s)
    for goal in timed:
        needed = minutes.sum() if goal.criterion.quantity == Quantity.BEAM_ON else in_all
        if goal.value < needed:
            return [
                f"The quickest plan that covers {USUAL_COVERAGE:.0%} of every lesion takes about "
                f"{needed:.0f} min, with the widest collimator and no limits. To meet "
                f"{goal.words} with that coverage, treat in several sessions or fractions."
            ]
    return []


def quickest_times_min(case: Case, anatomy: Anatomy) -> np.ndarray:
    """Time the widest shot at each of some sites in and between the lesions."""
    rng = np.random.default_rng(0)
    sites, points = zip(*(_sample(lesion, rng) for lesion in anatomy.lesions), strict=True)
    sites_mm = np.vstack([*sites, _midpoints_mm(np.array([own[0] for own in sites]))])
    beams = aim_beams(case, anatomy, sites_mm)
    counts = list(map(len, points))
    points_mm = np.vstack(points)
    doses_gy = np.repeat([lesion.prescription_gy for lesion in anatomy.lesions], counts)
    rates = beams.thinned(ROUGH_SOURCE_STEP).rates(local_backend(), points_mm)
    widest = rates.reshape(len(sites_mm), SECTORS, len(COLLIMATORS_MM), -1)[:, :, -1]
    ratios = widest.sum(axis=1) / doses_gy
    # A plan that covers all points shows which are the coldest, and those are then let go.
    by_lesion = np.split(_least_times(ratios) @ ratios, np.cumsum(counts)[:-1])
    kept = np.concatenate([own >= np.quantile(own, 1 - USUAL_COVERAGE) for own in by_lesion])
    return _least_times(ratios[:, kept])


def _sample(lesion: Lesion, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Choose a lesion's sites, with its centre first, and its points."""
    shape, centre_mm = lesion.shape, lesion.stack.centroid_mm
    count = min(int(shape.volume_mm3 / _MM3_A_SITE), _MOST_SITES)
    points_mm = shape.interior_points(_POINTS * (1 + count), rng)
    half_way_mm = (points_mm[farthest_first(points_mm, count)] + centre_mm) / 2
    return np.vstack([centre_mm, half_way_mm]), np.vstack([centre_mm, points_mm])


def _midpoints_mm(centres_mm: np.ndarray) -> np.ndarray:
    """List the sites from which one shot may cover two lesions."""
    pairs = np.transpose(np.triu_indices(len(centres_mm), 1))
    nearest = np.argsort(distances_mm := pdist(centres_mm))[: len(centres_mm)]
    return centres_mm[pairs[nearest[distances_mm[nearest] < COLLIMATORS_MM[-1]]]].mean(axis=1)


def _least_times(ratios: np.ndarray) -> np.ndarray:
    """Find the least times whose dose is at least 1, from a minute's dose as [site, point]."""
    sites, points = ratios.shape
    highs = new_program(sites)
    highs.changeColsCost(sites, np.arange(sites), np.ones(sites))
    # Few of the points bind, so rows are added only for the coldest of those that are missed.
    added = spread_index(np.arange(points), sites)
    while len(added):
        count = len(added)
        starts, columns = sites * np.arange(count), np.tile(np.arange(sites), count)
        values = ratios[:, added].T.ravel()
        highs.addRows(
            count, np.ones(count), np.full(count, np.inf), len(values), starts, columns, values
        )
        minutes = np.array(solution_of(highs).col_value)
        dose = minutes @ ratios
        missed = np.flatnonzero(dose < _ENOUGH)
        added = missed[np.argsort(dose[missed])[: 2 * sites]]
    return minutes


def check_time(worker: Worker, case: Shared[Case], patient: PatientModel) -> list[str]:
    """Warn, as a task, if the case's goals allow too little time even with no pauses."""
    return time_warnings(case.fetch(), patient.anatomy, case.fetch().goals, pause_s=0)
