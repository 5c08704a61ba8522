"""Finds one plan's dose and its RT Plan, given a file, an export folder or a zip."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice
from pathlib import Path

import numpy as np

from isofront.readers.archives import unpacked
from isofront.readers.inventory import Entry, Standing, doubts
from isofront.readers.rtdose import OF_BEAMS, DoseFile, read_rtdose
from isofront.readers.rtplan import with_plan
from isofront.readers.survey import File, Kind, distinct, identify, of_kind, survey
from isofront_planning import size_limits
from isofront_planning.dose import JoinedDose, VoxelDose
from isofront_planning.errors import InputError
from isofront_planning.patient import V12_GY

#: Two grids of one dose differ by less than this part of it, on average, where they overlap.
_AGREEMENT = 0.1
#: That is judged on about this many voxels.
_COMPARED_VOXELS = 20_000
#: A dose that stops at over this part of its maximum is worth a warning. At the skin, it is lower.
_ABRUPT = 0.25
#: A plan or a registration is looked for among this many files of the folders beside a file's.
_FILES_BESIDE = 5000


class NoDose(InputError):
    """A folder or zip holds no RTDOSE."""


def read_dose(path: Path, structure_set_uid: str = "") -> DoseFile:
    """Read a dose, from all the files of its plan that a folder or zip holds.

    Of the doses of several plans, it takes that which was planned on the given structure set.
    """
    if path.is_dir():
        return read_dose_among(survey(path), path, path.resolve().name, structure_set_uid)
    kind = identify(path).kind
    if kind == Kind.ARCHIVE:
        with unpacked(path) as folder:
            return read_dose_among(survey(folder), folder, path.name, structure_set_uid)
    if kind == Kind.INDEX:
        return read_dose(path.parent, structure_set_uid)
    found = _as_one([read_rtdose(path)], path.name)
    assert found is not None
    if others := [each.name for each in _other_parts(found, path.resolve())]:
        warning = (
            f"{path.name} holds only a part of its plan's dose, and {', '.join(others)} more of "
            "it. Name their folder, or V12 stays empty."
        )
        found = replace(found, warnings=[*found.warnings, warning], is_one_of_several=True)
    return _with_its_plan(found, files_near(path))


def files_near(path: Path) -> Iterator[File]:
    """Identify the files beside one, and those of the folders beside its own."""
    folder = path.resolve().parent
    yield from map(identify, islice(folder.iterdir(), size_limits.FILES))
    # An export by series has each in a folder of its own.
    yield from map(identify, islice(_beside(folder), _FILES_BESIDE))


def read_dose_among(
    files: Sequence[File], folder: Path, name: str, structure_set_uid: str = ""
) -> DoseFile:
    """Read the one plan's dose that some of a folder's files hold. Messages call it by `name`."""
    every = distinct(of_kind(files, Kind.DOSE))
    if not every:
        raise NoDose(f"{folder} holds no RTDOSE. Export the dose, or name its file.")
    doses = [d for d in every if structure_set_uid in planned_on(d, files)] or every
    size_limits.require_within(len(doses), size_limits.LESIONS, f"doses in {folder}")
    if not (found := _as_one([read_rtdose(each.path) for each in doses], name)):
        listed = ", ".join(str(each.path.relative_to(folder)) for each in doses)
        raise InputError(f"{folder} holds doses that are not of one plan: {listed}. Name one.")
    damaged = [
        Entry("file", str(each.path.relative_to(folder)), Standing.DOUBTFUL, each.description)
        for each in of_kind(files, Kind.UNREADABLE)
    ]
    return _with_its_plan(replace(found, warnings=found.warnings + doubts(damaged)), files)


def planned_on(dose: File, files: Iterable[File]) -> frozenset[str]:
    """Follow a dose's references to the UIDs of its structure sets, through any of its plans."""
    plans = [each for each in of_kind(files, Kind.PLAN) if each.uid in dose.plan_uids]
    return dose.structure_set_uids.union(*(plan.structure_set_uids for plan in plans))


def _as_one(parts: list[DoseFile], name: str) -> DoseFile | None:
    """Make one dose of some files, or None if they are not of one plan.

    The doses of its beams are added. Grids that each hold the whole of it where they reach, such as
    GammaPlan writes for each target, are joined.
    """
    if not all(_are_of_one_plan(parts[0], each) for each in parts):
        return None
    # An export may have the plan's dose beside those of its beams.
    wholes = [each for each in parts if each.summation != OF_BEAMS]
    if not (wholes or (added := _added(parts, name))):
        return None
    parts = [_without_padding(each) for each in wholes or filter(None, [added])]
    if len(parts) == 1:
        return parts[0]
    grids = [grid for each in parts for grid in each.dose.grids]
    if not all(_agree(*pair) for pair in combinations(grids, 2)):
        return None
    grids.sort(key=lambda grid: abs(np.linalg.det(grid.affine[:3, :3])))
    notes = [warning for each in parts for warning in each.warnings]
    notes.append(f"{name} holds {len(grids)} grids of one plan's dose, which were joined.")
    return replace(parts[0], name=name, dose=JoinedDose(tuple(grids)), warnings=notes)


def _added(beams: list[DoseFile], name: str) -> DoseFile | None:
    """Add the doses of a plan's beams on the grid of the first, unless any beam comes twice."""
    first, *others = beams
    if not others:
        warning = f"{first.name} may be part of a plan: its DoseSummationType is {OF_BEAMS}."
        return replace(first, warnings=[*first.warnings, warning])
    numbers = [number for each in beams for number in each.beams]
    if len(set(numbers)) < len(numbers):
        return None
    (grid,) = first.dose.grids
    total_gy = grid.dose_gy.copy()
    for each in others:
        if np.isnan(added_gy := each.dose.grids[0].on_grid_of(grid)).any():
            raise InputError(
                f"{each.name} and {first.name} are the doses of beams on different grids, so they "
                "cannot be added. Export the dose of the whole plan."
            )
        total_gy += added_gy
    notes = [warning for each in beams for warning in each.warnings]
    notes.append(f"{name} holds the doses of {len(beams)} beams, which were added.")
    dose = replace(grid, dose_gy=total_gy)
    return replace(first, name=name, dose=dose, warnings=notes, beams=frozenset(numbers))


def _without_padding(found: DoseFile) -> DoseFile:
    (grid,) = found.dose.grids
    warnings = list(found.warnings)
    if grid.cut_off_gy > _ABRUPT * grid.dose_gy.max():
        warnings.append(
            f"{found.name} is cut off: it steps from {grid.cut_off_gy:.3g} Gy to zero. Those zeros "
            "are not taken for dose. Export a dose that was computed on all of its grid."
        )
    return replace(found, dose=grid.without_padding(), warnings=warnings)


def _other_parts(found: DoseFile, path: Path) -> Iterator[Path]:
    """Yield the grids of the same plan beside a file that reach 12 Gy where it has no dose."""
    beside = (identify(each) for each in sorted(path.parent.iterdir()) if each != path)
    for file in islice(of_kind(beside, Kind.DOSE), size_limits.LESIONS):
        with suppress(InputError):
            other = read_rtdose(file.path)
            if _are_of_one_plan(found, other):
                grid = other.dose.grids[0].without_padding()
                hot_mm = grid.positions_mm(*np.nonzero(grid.dose_gy >= V12_GY))
                if _agree(found.dose.grids[0], grid) and np.isnan(found.dose.at(hot_mm)).any():
                    yield file.path


def _are_of_one_plan(first: DoseFile, second: DoseFile) -> bool:
    return (first.plan_uids, first.identity) == (second.plan_uids, second.identity)


def _agree(first: VoxelDose, second: VoxelDose) -> bool:
    """Whether they hold the same dose where they overlap, as the doses of two beams would not."""
    step = max(first.dose_gy.size // _COMPARED_VOXELS, 1)
    voxels = np.unravel_index(np.arange(0, first.dose_gy.size, step), first.dose_gy.shape)
    theirs = second.at(first.positions_mm(*voxels))
    shared = ~np.isnan(theirs)
    ours, theirs = first.dose_gy[voxels][shared], theirs[shared]
    return bool(np.abs(ours - theirs).sum() <= _AGREEMENT * np.maximum(ours, theirs).sum())


def _with_its_plan(found: DoseFile, files: Iterable[File]) -> DoseFile:
    if len(found.plan_uids) > 1 or found.summation == "MULTI_PLAN":
        several = f"{found.name} is the sum of several plans, so its time and shots are unknown."
        return replace(found, warnings=[*found.warnings, several])
    for file in files if found.plan_uids else ():
        if file.kind == Kind.PLAN and file.uid in found.plan_uids:
            return with_plan(found, file.path)
    return found


def _beside(folder: Path) -> Iterator[Path]:
    """The files of a folder's parent and of its siblings."""
    with suppress(OSError):
        for sibling in sorted(folder.parent.iterdir(), key=lambda p: "plan" not in p.name.lower()):
            with suppress(OSError):
                if sibling != folder and not sibling.name.startswith("."):
                    yield from sibling.iterdir() if sibling.is_dir() else [sibling]
