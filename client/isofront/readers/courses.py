"""Lists a patient's earlier courses, from a case file and from what flags say of them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isofront.readers.case_file import PriorEntry
from isofront.readers.case_source import CaseSource
from isofront.readers.overrides import Overrides
from isofront_planning import size_limits
from isofront_planning.errors import InputError

#: Before an ITK transform's name, this says that its fixed image is the earlier one.
INVERSE = "inverse:"
_WITH_A_PLAN = re.compile(r"(.+):(\d{1,9})")
_Finder = Callable[[str], Path]


@dataclass(frozen=True)
class Course:
    """One earlier course, as the user describes it. `PriorDose` explains its numbers."""

    #: An RTDOSE, a folder or zip that holds one, or a result folder.
    path: Path
    #: Which plan of a result folder was delivered.
    plan_id: int | None = None
    registration: Path | None = None
    is_inverse: bool = False
    factor: float = 1.0
    fractions: int | None = None
    recovery: float = 0.0


def courses_of(source: CaseSource, overrides: Overrides) -> list[Course]:
    """List the courses that the flags name, or else those of the case file."""
    file = source.file
    written = [file.prior] if isinstance(file.prior, str) else file.prior
    entries = [PriorEntry(file=each) if isinstance(each, str) else each for each in written]
    find: _Finder = source.path
    if overrides.priors:
        if entries:
            source.warnings.append(
                f"--prior takes the place of the case file's "
                f"{' and '.join(entry.file for entry in entries)}. To count both, give both."
            )
        entries, find = [PriorEntry(file=str(each)) for each in overrides.priors], source.given_path
    size_limits.require_within(len(entries), size_limits.PRIORS, "earlier doses", "prior")
    courses = [_course(entry, find) for entry in entries]
    for name, values in {
        "factor": overrides.prior_factors or np.ravel(file.prior_factor).tolist(),
        "fractions": overrides.prior_fractions,
        "recovery": overrides.prior_recoveries,
    }.items():
        for index, value in _for_each(name, values, courses):
            courses[index] = replace(courses[index], **{name: value})
    for index, value in _for_each("registration", overrides.registrations, courses):
        courses[index] = _registered(courses[index], str(value), source.given_path)
    return courses


def _for_each(name: str, values: Sequence[Any], courses: list[Course]) -> list[tuple[int, Any]]:
    """Pair each value that is given with the number of its course."""
    noun = "number of fractions" if name == "fractions" else name
    if values and not courses:
        raise InputError(f"There is a {noun} for an earlier dose, but no dose. Add --prior RTDOSE.")
    if len(values) not in (0, len(courses)):
        raise InputError(
            f"There are {len(courses)} earlier doses, and a {noun} is given {len(values)} time(s). "
            "Give each dose its own, right after its --prior. One that follows two doses in a row "
            "could be meant for both."
        )
    return [(index, value) for index, value in enumerate(values) if value is not None]


def _course(entry: PriorEntry, find: _Finder) -> Course:
    numbers = entry.model_dump(include={"factor", "fractions", "recovery"})
    course = Course(find(entry.file), **numbers)
    if (match := _WITH_A_PLAN.fullmatch(entry.file)) and not course.path.exists():
        course = replace(course, path=find(match[1]), plan_id=int(match[2]))
    return _registered(course, entry.registration, find) if entry.registration else course


def _registered(course: Course, written: str, find: _Finder) -> Course:
    path = find(written.removeprefix(INVERSE))
    return replace(course, registration=path, is_inverse=written.startswith(INVERSE))
