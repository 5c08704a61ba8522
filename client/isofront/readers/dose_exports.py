"""Finds one plan's dose and its RT Plan, given a file, an export folder or a zip."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations, islice
from pathlib import Path

import numpy as np
from pydicom import Dataset

from isofront.readers.archives import looks_like_zip, unpacked
from isofront.readers.dicom import looks_like_dicom, read_header
from isofront.readers.folders import digest_of, files_in, head_of, is_dicomdir
from isofront.readers.rtdose import DoseFile, read_rtdose
from isofront.readers.rtplan import with_plan
from isofront_planning import size_limits
from isofront_planning.dose import JoinedDose, VoxelDose
from isofront_planning.errors import InputError
from isofront_planning.patient import V12_GY

#: Two grids of one dose differ by less than this part of it, on average, where they overlap.
_AGREEMENT = 0.1
#: That is judged on about this many voxels.
_COMPARED_VOXELS = 20_000
#: An RT Plan is looked for among this many files of the folders beside its dose's.
_FILES_BESIDE = 5000


class NoDose(InputError):
    """A folder or zip holds no RTDOSE."""


def read_dose(path: Path) -> DoseFile:
    """Read a dose, joining the grids of one plan, such as GammaPlan writes for each target."""
    if path.is_dir():
        return read_dose_among(files_in(path), path, path.resolve().name)
    if path.is_file() and looks_like_zip(head_of(path)):
        with unpacked(path) as folder:
            return read_dose_among(files_in(folder), folder, path.name)
    if path.is_file() and is_dicomdir(path):
        return read_dose(path.parent)
    found = read_rtdose(path)
    folder = path.resolve().parent
    if others := [each.name for each in _other_parts(found, path.resolve())]:
        warning = (
            f"{path.name} holds only a part of its plan's dose, and {', '.join(others)} more of "
            "it. Name their folder, or V12 stays empty."
        )
        found = replace(found, warnings=[*found.warnings, warning], is_one_of_several=True)
    # An export by series has each in a folder of its own.
    return _with_its_plan(found, chain(folder.iterdir(), islice(_beside(folder), _FILES_BESIDE)))


def read_dose_among(files: Sequence[Path], folder: Path, name: str) -> DoseFile:
    """The one plan's dose that some of a folder's files hold. Messages call it by `name`."""
    # An export may hold one file twice.
    doses = {
        digest_of(path): path
        for path, header in dicom_among(files)
        if header.get("Modality") == "RTDOSE"
    }
    if not doses:
        raise NoDose(f"{folder} holds no RTDOSE. Export the dose, or name its file.")
    size_limits.require_within(len(doses), size_limits.LESIONS, f"doses in {folder}")
    first, *others = found = [read_rtdose(path) for path in doses.values()]
    if not others:
        return _with_its_plan(first, files)
    grids = [each.dose for each in found if isinstance(each.dose, VoxelDose)]
    is_one_plan = all(_are_of_one_plan(first, each) for each in others)
    if not (is_one_plan and all(_agree(*pair) for pair in combinations(grids, 2))):
        listed = ", ".join(str(path.relative_to(folder)) for path in doses.values())
        raise InputError(f"{folder} holds doses that are not of one plan: {listed}. Name one.")
    grids.sort(key=lambda grid: abs(np.linalg.det(grid.affine[:3, :3])))
    notes = [warning for each in found for warning in each.warnings]
    notes.append(f"{name} holds {len(grids)} grids of one plan's dose, which were joined.")
    joined = replace(first, name=name, dose=JoinedDose(tuple(grids)), warnings=notes)
    return _with_its_plan(joined, files)


def _other_parts(found: DoseFile, path: Path) -> Iterator[Path]:
    """The grids of the same plan beside a file that reach 12 Gy where it has no dose."""
    beside = dicom_among(each for each in sorted(path.parent.iterdir()) if each != path)
    doses = (each for each, header in beside if header.get("Modality") == "RTDOSE")
    for other_path in islice(doses, size_limits.LESIONS):
        with suppress(InputError):
            other = read_rtdose(other_path)
            if _are_of_one_plan(found, other) and isinstance(grid := other.dose, VoxelDose):
                hot_mm = grid.positions_mm(*np.nonzero(grid.dose_gy >= V12_GY))
                is_same = isinstance(found.dose, VoxelDose) and _agree(found.dose, grid)
                if is_same and np.isnan(found.dose.at(hot_mm)).any():
                    yield other_path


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


def _with_its_plan(found: DoseFile, files: Iterable[Path]) -> DoseFile:
    if len(found.plan_uids) > 1:
        several = f"{found.name} is the sum of several plans, so its time and shots are unknown."
        return replace(found, warnings=[*found.warnings, several])
    for path, header in dicom_among(islice(files, size_limits.FILES if found.plan_uids else 0)):
        if header.get("SOPInstanceUID") in found.plan_uids:
            return with_plan(found, path)
    return found


def _beside(folder: Path) -> Iterator[Path]:
    """The files of a folder's parent and of its siblings."""
    with suppress(OSError):
        for sibling in sorted(folder.parent.iterdir(), key=lambda p: "plan" not in p.name.lower()):
            with suppress(OSError):
                if sibling != folder and not sibling.name.startswith("."):
                    yield from sibling.iterdir() if sibling.is_dir() else [sibling]


def dicom_among(files: Iterable[Path]) -> Iterator[tuple[Path, Dataset]]:
    """Yield the DICOM files among some, each with its header."""
    for path in files:
        header = None
        # Whatever else a folder holds, readable or not, is no concern of ours.
        with suppress(Exception):
            if path.is_file() and looks_like_dicom(head_of(path)):
                header = read_header(path)
        if header is not None:
            yield path, header
