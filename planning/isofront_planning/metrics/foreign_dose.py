"""Scores a dose that was computed elsewhere, with the code that scores ours."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from isofront_planning.cases import Case, parts_of, prescriptions_of, requirements_of
from isofront_planning.dose import TIMES_PER_ISOCENTRE, ForeignDose, JoinedDose
from isofront_planning.errors import InputError
from isofront_planning.executor import local_backend
from isofront_planning.metrics.check import Score, scorecard
from isofront_planning.metrics.measuring import measure
from isofront_planning.metrics.records import Conformity, LesionMetrics, Metrics, StructureMetrics
from isofront_planning.metrics.scores import Tally
from isofront_planning.patient import V12_GY, PatientModel

#: No plan gives a target a mean of this many prescriptions.
_IMPLAUSIBLE = 4
#: No prescription isodose lies this far from its own target.
_FAR_MM = 15
#: With fewer voxels than this across a lesion, interpolation costs it per cents of coverage.
_VOXELS_ACROSS = 4
#: Two bounds on a value that agree to this part are that value.
_SETTLED = 0.01
#: A sum holds each of its parts to this share, but for the interpolation between their grids.
_HELD = 0.95
_Ratios = TypeVar("_Ratios", bound=Conformity)


def measure_foreign(
    case: Case, patient: PatientModel, dose: ForeignDose, is_complete: bool = True
) -> tuple[Metrics, list[str]]:
    """Measure a dose on its own grid. Return the metrics and warnings.

    Whatever needs dose beyond the grid is None or NaN. A dose that is not `is_complete` is one of
    several for its plan, so V12 cannot be counted on it.
    """
    metrics = _with_unseen(case, patient, dose, 0)
    warnings = _unnamed_targets(patient, dose) + _too_high(case, metrics)
    warnings += _too_coarse(case, patient, dose) + _counted_twice(case, dose)
    structures, beyond = _scored_structures(case, patient, metrics, dose)
    warnings += [
        f"{name!r} reaches beyond the dose grid, or to where the dose is cut off. Its figures are "
        "empty, and a limit on it is judged only if the grid settles it."
        for name in beyond
    ]
    is_whole = not any(target.name in beyond for target in case.targets)
    border_gy = dose.greatest_at_the_border_gy
    has_v12 = is_complete and is_whole and border_gy < V12_GY
    metrics = replace(
        _with_v12(metrics, patient, dose) if has_v12 else _without_v12(metrics),
        coverage=metrics.coverage if is_whole else None,
        beam_on_min=np.nan,
        lesions=_scored_lesions(patient, metrics, dose),
        structures=structures,
    )
    reach = border_gy / patient.prescriptions_gy.min()
    if metrics.isodose_50_cc is not None:
        metrics = replace(
            metrics,
            isodose_50_cc=metrics.isodose_50_cc if reach < 0.5 else np.nan,
            isodose_20_cc=metrics.isodose_20_cc if reach < 0.2 else np.nan,
        )
    if reach >= 0.5 or border_gy >= V12_GY:
        warnings.append(
            f"The dose is {border_gy:.3g} Gy at the border of its grid, so metrics that need an "
            "isodose up to that are empty. Export a larger grid."
        )
    return _within(metrics, reach), warnings


def score_foreign(
    case: Case,
    patient: PatientModel,
    dose: ForeignDose,
    metrics: Metrics,
    tally: Tally,
    is_complete: bool = True,
) -> list[Score]:
    """Score a dose's `metrics` on the case's goals, and judge what its grid shows of the rest.

    What an organ gets beyond the grid lies between zero and the dose at the border. Its limit is
    missed if it is missed even with zero there, and has a value if both give the same.
    """
    requirements = requirements_of(case)
    scores = scorecard(metrics, case.goals, requirements, tally)
    partly_seen = {
        organ.name
        for organ, points_mm in zip(case.organs, patient.organ_points_mm, strict=True)
        if np.isnan(metrics.structure(organ.name).mean_gy)
        and not np.isnan(_seen_gy(dose, points_mm)).all()
    }
    if not partly_seen:
        return scores
    border_gy = max(dose.greatest_at_the_border_gy, *(grid.cut_off_gy for grid in dose.grids))
    coldest, hottest = (
        scorecard(_with_unseen(case, patient, dose, gy), case.goals, requirements, tally)
        for gy in (0, border_gy)
    )
    for index, (low, high) in enumerate(zip(coldest, hottest, strict=True)):
        is_on_such = low.goal.criterion.structure in partly_seen and not low.goal.at_least
        if not is_on_such or low.value is None or high.value is None:
            continue
        if not low.is_met:
            scores[index] = low
        elif is_complete and math.isclose(low.value, high.value, rel_tol=_SETTLED):
            scores[index] = high
    return scores


def _seen_gy(dose: ForeignDose, points_mm: np.ndarray) -> np.ndarray:
    """Interpolate a dose, with NaN beyond its grid and where it was cut off."""
    found_gy = dose.at(points_mm)
    if any(grid.cut_off_gy for grid in dose.grids):
        found_gy[found_gy == 0] = np.nan
    return found_gy


def _with_unseen(case: Case, patient: PatientModel, dose: ForeignDose, unseen_gy: float) -> Metrics:
    """Measure the dose as one of our own, taking it as `unseen_gy` wherever it is not known."""
    volumes_gy = _seen_gy(dose, patient.volume_points_mm)
    if np.isnan(volumes_gy[: len(patient.cells.inside)][patient.cells.inside]).all():
        raise InputError(
            "The dose grid holds no part of any target. Check that they belong together."
        )
    limits_gy = np.nan_to_num(_seen_gy(dose, patient.limit_points_mm), nan=unseen_gy)
    each = np.nan_to_num(volumes_gy, nan=unseen_gy), limits_gy / patient.limit_doses_gy
    rows = (values[None].astype(np.float32) for values in each)
    patient = replace(patient, isocentre_lesions=None)  # Its times are not ours.
    (metrics,) = measure(local_backend(), case, patient, np.zeros((1, TIMES_PER_ISOCENTRE)), *rows)
    return metrics


def _scored_structures(
    case: Case, patient: PatientModel, metrics: Metrics, dose: ForeignDose
) -> tuple[tuple[StructureMetrics, ...], list[str]]:
    """Blank what the grid cannot show of each structure, and name those that reach beyond it."""
    structures = []
    beyond = []
    for structure, surface in zip(metrics.structures, patient.surface_points_mm, strict=True):
        if np.isnan(_seen_gy(dose, surface)).any():
            beyond.append(structure.name)
            unknown_gy = np.full_like(structure.dvh_gy, np.nan)
            structure = replace(
                structure,
                coverage=None,
                mean_gy=np.nan,
                max_gy=np.nan,
                dvh_gy=unknown_gy,
                hottest_gy=None,
                max_with_prior_gy=None,
                mean_with_prior_gy=None,
                dvh_with_prior_gy=None,
                dvh_eqd2_gy=None if structure.dvh_eqd2_gy is None else unknown_gy,
            )
        structures.append(structure)
    border_gy = dose.greatest_at_the_border_gy
    for index, target in enumerate(case.targets):
        structures[index] = _within(structures[index], border_gy / prescriptions_of(target)[0])
    return tuple(structures), beyond


def _with_v12(metrics: Metrics, patient: PatientModel, dose: ForeignDose) -> Metrics:
    """Replace the cells' V12 by that of the dose's own voxels."""
    v12_cc = _v12_mm3(patient, dose) / 1000
    in_targets_cc = (metrics.v12_cc or 0) - (metrics.v12_outside_cc or 0)
    return replace(metrics, v12_cc=v12_cc, v12_outside_cc=max(v12_cc - in_targets_cc, 0))


def _without_v12(metrics: Metrics) -> Metrics:
    """Blank every V12 of the whole head. One with an earlier dose is NaN, as None means no such."""
    if metrics.v12_with_prior_cc is not None:
        metrics = replace(metrics, v12_with_prior_cc=np.nan, v12_outside_with_prior_cc=np.nan)
    return replace(metrics, v12_cc=None, v12_outside_cc=None)


def _v12_mm3(patient: PatientModel, dose: ForeignDose) -> float:
    """Count V12 on the dose's own voxels, since the cells are coarse far from the targets."""
    grids = dose.grids
    total_mm3 = 0.0
    for index, grid in enumerate(grids):
        points_mm, volumes_mm3 = grid.sample_above(V12_GY)
        is_new = np.isnan(JoinedDose(grids[:index]).at(points_mm))
        counts = is_new & (grid.at(points_mm) >= V12_GY) & patient.anatomy.in_head(points_mm)
        total_mm3 += float(volumes_mm3 @ counts)
    return total_mm3


def _too_high(case: Case, metrics: Metrics) -> list[str]:
    """Warn of each target whose mean dose suggests a wrong unit or prescription."""
    return [
        f"The mean dose of {target.name!r} is {found.mean_gy:.3g} Gy, for a prescription of "
        f"{target.prescription_gy:g} Gy. Check both, and the units of the dose."
        for target, found in zip(case.targets, metrics.structures, strict=False)
        if found.mean_gy > _IMPLAUSIBLE * target.prescription_gy
    ]


def _too_coarse(case: Case, patient: PatientModel, dose: ForeignDose) -> list[str]:
    """Warn if the grid is too coarse to show the dose of the smallest lesions."""
    coarse = []
    for lesion in patient.anatomy.lesions:
        centre_mm = lesion.stack.centroid_mm[None]
        spacing_mm = next((g.spacing_mm for g in dose.grids if not np.isnan(g.at(centre_mm))), 0)
        if 2 * lesion.shape.radius_mm < _VOXELS_ACROSS * spacing_mm:
            coarse.append((2 * lesion.shape.radius_mm, spacing_mm, lesion.target_index))
    if not coarse:
        return []
    width_mm, spacing_mm, index = min(coarse)
    others = f", and for {len(coarse) - 1} more" if len(coarse) > 1 else ""
    return [
        f"A dose grid of {spacing_mm:.3g} mm is coarse for the lesion of {width_mm:.1f} mm in "
        f"{case.targets[index].name!r}{others}. Coverage and maxima will read low; export a finer "
        "grid."
    ]


def _counted_twice(case: Case, dose: ForeignDose) -> list[str]:
    """Warn if the dose already holds an earlier one: it is nowhere lower where that is high."""
    for part in parts_of(case.prior):
        earlier = part.dose
        hot = np.nonzero(earlier.dose_gy >= earlier.dose_gy.max() / 2)
        now_gy = dose.at(earlier.positions_mm(*hot))
        if np.mean(now_gy >= _HELD * earlier.dose_gy[hot]) > _HELD:
            return [
                "This dose is at least an earlier one wherever that is high, so it may be their "
                "sum. If it is, the figures with prior count that treatment twice: leave out its "
                "--prior."
            ]
    return []


def _scored_lesions(
    patient: PatientModel, metrics: Metrics, dose: ForeignDose
) -> tuple[LesionMetrics, ...]:
    """Blank what the grid cannot show of each lesion."""
    border_gy = dose.greatest_at_the_border_gy
    scored = []
    for lesion, found in zip(patient.anatomy.lesions, metrics.lesions, strict=False):
        if np.isnan(dose.at(lesion.shape.vertices_mm)).any():
            found = replace(
                found,
                coverage=None,
                d98_gy=np.nan,
                min_gy=None,
                max_gy=np.nan,
                prescription_isodose=None,
                v12_cc=None,
            )
        elif border_gy >= V12_GY:
            found = replace(found, v12_cc=None)
        scored.append(_within(found, border_gy / lesion.prescription_gy))
    return tuple(scored)


def _within(values: _Ratios, reach: float) -> _Ratios:
    """Blank the ratios whose isodose leaves the grid, whose border has `reach` prescriptions."""
    is_scored = values.coverage is not None
    return replace(
        values,
        selectivity=values.selectivity if is_scored and reach < 1 else None,
        gradient_index=values.gradient_index if is_scored and reach < 0.5 else None,
    )


def _unnamed_targets(patient: PatientModel, dose: ForeignDose) -> list[str]:
    """Warn if the dose seems to treat a lesion that the case does not have."""
    samples = []
    for grid in dose.grids:
        hot = np.array(np.nonzero(grid.dose_gy >= patient.prescriptions_gy.min()))
        samples.append(grid.positions_mm(*hot[:, :: max(hot.shape[1] // 20_000, 1)]))
    points = np.vstack(samples)
    is_far = (patient.anatomy.nearest_lesion(points)[1] > _FAR_MM) & (
        patient.anatomy.lesion_at(points) < 0
    )
    warning = (
        f"The dose reaches a prescription over {_FAR_MM} mm from any target. If it treats other "
        "lesions, name them too, or selectivity and gradient index will mislead."
    )
    return [warning] if is_far.any() else []
