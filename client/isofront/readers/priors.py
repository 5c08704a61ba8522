"""Reads the doses of a patient's earlier courses, and brings them into today's frame."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from isofront.folder import is_result
from isofront.readers.archives import unpacked
from isofront.readers.case_source import CaseSource
from isofront.readers.courses import Course
from isofront.readers.dose_exports import files_near, read_dose
from isofront.readers.earlier_results import EarlierResult
from isofront.readers.provenance import check_identity, provenance_of
from isofront.readers.registrations import Registration, find_registration, read_registration
from isofront.readers.rtdose import DoseFile
from isofront.readers.survey import Kind, identify, survey
from isofront_planning.cases import Case, Prior, PriorDose, has_eqd2, sum_of
from isofront_planning.dose import VoxelDose
from isofront_planning.errors import InputError

_FRAME = "FrameOfReferenceUID"
_REMEDY = "Give their rigid registration with --registration, or put it in either export."
#: Resampling leaves values a little under zero. Past this part of the maximum, it is no dose.
_NOISE = 0.01


def read_priors(courses: Sequence[Course], case: Case, source: CaseSource) -> Prior | None:
    """Read the earlier courses of a case, and note in its `source` what was used and assumed."""
    files = [_in_todays_frame(course, case, source) for course in courses]
    for first, second in combinations(files, 2):
        if first.plan_uids & second.plan_uids:
            source.warnings.append(
                f"{first.name} and {second.name} refer to the same plan. Where their grids "
                "overlap, it counts twice."
            )
    pairs = zip(courses, files, strict=True)
    return sum_of([_prior(course, found, case, source.warnings) for course, found in pairs])


def _in_todays_frame(course: Course, case: Case, source: CaseSource) -> DoseFile:
    """Read a course's dose, and move it by its registration if it has or needs one."""
    earlier = _opened(course)
    source.note_use(course.path, "an earlier dose")
    # The patient must be the same, whatever the frames are.
    check_identity(earlier.name, earlier.identity | {_FRAME: ""}, case, "Check the files.")
    registration = _registration(course, earlier.identity[_FRAME], case, source)
    if registration is None:
        source.warnings += check_identity(earlier.name, earlier.identity, case, _REMEDY)
    matrix = registration.matrix if registration else np.eye(4)
    if isinstance(earlier, EarlierResult):
        drawn_mm = np.vstack([line for s in case.structures for line in s.contours.outlines_mm])
        earlier = earlier.dose_reaching((drawn_mm - matrix[:3, 3]) @ matrix[:3, :3])
    if not isinstance(dose := earlier.dose, VoxelDose):
        raise InputError(f"{course.path} holds several dose grids. Export one of the whole head.")
    source.warnings += earlier.warnings
    moved = replace(dose, affine=matrix @ dose.affine)
    if registration:
        shift_mm = np.linalg.norm(moved.hottest_mm - dose.hottest_mm)
        source.note_use(registration.path, "the registration of an earlier dose")
        how = (
            f"{earlier.name} is brought into today's frame by {registration.path.name}, which "
            f"turns it by {registration.angle_deg:.1f}° and moves its maximum by {shift_mm:.1f} mm."
        )
        advice = "Check its isodoses on today's images."
        source.warnings.append(" ".join(filter(None, [how, registration.assumed, advice])))
    return replace(earlier, dose=moved)


def _opened(course: Course) -> DoseFile | EarlierResult:
    if is_result(course.path):
        return EarlierResult(course.path, course.plan_id)
    if course.plan_id is not None:
        raise InputError(f"{course.path} is no result folder, so it has no plan {course.plan_id}.")
    return read_dose(course.path)


def _registration(
    course: Course, earlier: str, case: Case, source: CaseSource
) -> Registration | None:
    """Read the registration that was named, or else look for one if the two frames differ."""
    today = provenance_of(case).frame_of_reference
    if course.registration:
        return read_registration(course.registration, earlier, today, course.is_inverse)
    if not (earlier and today) or earlier == today:
        return None
    places = filter(None, [source.input_path, course.path])
    return next(filter(None, (_found_at(place, earlier, today) for place in places)), None)


def _found_at(place: Path, earlier: str, today: str) -> Registration | None:
    """Find the registration of two frames that a folder or zip holds, or that lies by a file."""
    if place.is_dir():
        return find_registration(survey(place), earlier, today)
    if identify(place).kind != Kind.ARCHIVE:
        return find_registration(files_near(place), earlier, today)
    with unpacked(place) as folder:
        found = find_registration(survey(folder), earlier, today)
    return found and replace(found, path=place / found.path.relative_to(folder))


def _prior(course: Course, found: DoseFile, case: Case, warnings: list[str]) -> PriorDose:
    dose = found.dose
    assert isinstance(dose, VoxelDose)
    peak_gy = dose.dose_gy.max()
    if dose.dose_gy.min() < -_NOISE * peak_gy:
        raise InputError(
            f"{course.path} goes down to {dose.dose_gy.min():.3g} Gy, so it may be a difference "
            "between doses. Export the dose itself."
        )
    if found.is_effective and has_eqd2(case):
        raise InputError(
            f"{found.name} holds effective dose, which would be converted to EQD2 a second time. "
            "Export the physical dose."
        )
    if course.fractions and found.fractions not in (None, course.fractions):
        warnings.append(
            f"The plan of {found.name} has {found.fractions} fraction(s). It is taken to have had "
            f"{course.fractions}, as given."
        )
    return PriorDose(
        replace(dose, dose_gy=np.maximum(dose.dose_gy, 0)),
        course.factor,
        found.fractions if course.fractions is None else course.fractions,
        course.recovery,
        min((gy for gy in found.prescriptions_gy if 0 < gy <= peak_gy), default=None),
    )
