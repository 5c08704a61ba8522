"""Finds the patients under a folder, by what its files hold. docs/cohorts.md has the rules."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from isofront.folder import is_result
from isofront.readers.dicom import looks_like_dicom, read_header
from isofront.readers.folders import digest_of, head_of, is_dicomdir, is_structure_set
from isofront.readers.labelmaps import looks_like_label_map

#: A file with such a name was meant as an input, so it gets a row even if it cannot be read.
_INPUT_SUFFIXES = (".dcm", ".nii", ".nii.gz", ".nrrd", ".zip")


@dataclass(frozen=True)
class Patient:
    """One input of a cohort."""

    #: Its path within the cohort's folder, with forward slashes.
    name: str
    #: What is read: a file, or a folder that holds only this patient.
    source: Path
    #: The files that hold its structures.
    structure_files: tuple[Path, ...]
    #: The RTDOSE and RTPLAN files that may be its clinic's plan.
    plan_files: tuple[Path, ...] = ()
    #: Whether those lie beside other patients too, so that only their identity can tell.
    is_among_others: bool = False


class _Kind(Enum):
    STRUCTURE_SET = auto()
    #: A SEG, NIfTI or NRRD file. Those of one folder are one patient's.
    MASK = auto()
    DOSE_OR_PLAN = auto()
    #: A zip, or a file that cannot be read.
    ON_ITS_OWN = auto()
    OTHER = auto()


_KINDS = {"SEG": _Kind.MASK, "RTDOSE": _Kind.DOSE_OR_PLAN, "RTPLAN": _Kind.DOSE_OR_PLAN}


@dataclass(frozen=True)
class _File:
    path: Path
    kind: _Kind
    patient_id: str = ""


def find_patients(folder: Path, left_out: Path) -> list[Patient]:
    """The patients in the order of their names. Nothing under `left_out` is looked at."""
    files = [_identified(path) for path in _walk(folder, left_out.resolve())]
    files = [file for file in files if file.kind != _Kind.OTHER]
    return sorted(_patients_in(folder, folder, files), key=lambda patient: patient.name)


def _patients_in(root: Path, folder: Path, files: Sequence[_File]) -> Iterator[Patient]:
    """The patients in a folder and below it, where `files` lie."""
    here = [file for file in files if file.path.parent == folder]
    plans = [file for file in files if file.kind == _Kind.DOSE_OR_PLAN]

    def name(path: Path) -> str:
        return path.relative_to(root).as_posix()

    if folder != root and (structure_set := _only_structure_set(files)):
        masks = _paths(files, _Kind.MASK)
        yield Patient(name(structure_set), folder, (structure_set, *masks), _paths(plans))
        yield from (Patient(name(path), path, (path,)) for path in _paths(files, _Kind.ON_ITS_OWN))
        return

    alone = {_Kind.STRUCTURE_SET, _Kind.ON_ITS_OWN}
    if folder == root or _paths(here, _Kind.STRUCTURE_SET):
        alone.add(_Kind.MASK)
    elif masks := _paths(here, _Kind.MASK):
        if len(masks) == len(_paths(files, _Kind.MASK)) and not _paths(files, _Kind.STRUCTURE_SET):
            yield Patient(name(folder), folder, masks, _paths(plans))
        else:  # Reading the folder would take in the patients below it.
            alone.add(_Kind.MASK)
    for file in here:
        if file.kind in alone:
            own = [plan for plan in plans if plan.patient_id == file.patient_id]
            yield Patient(name(file.path), file.path, (file.path,), _paths(own), True)

    below: dict[str, list[_File]] = {}
    for file in files:
        if file.path.parent != folder:
            below.setdefault(file.path.relative_to(folder).parts[0], []).append(file)
    for part, inside in below.items():
        yield from _patients_in(root, folder / part, inside)


def _only_structure_set(files: Sequence[_File]) -> Path | None:
    """The RTSTRUCT among some files, if there is just one. An export may hold it twice."""
    found = _paths(files, _Kind.STRUCTURE_SET)
    if len({path.stat().st_size for path in found}) != 1:
        return None
    return found[0] if len(set(map(digest_of, found))) == 1 else None


def _paths(files: Sequence[_File], kind: _Kind | None = None) -> tuple[Path, ...]:
    return tuple(file.path for file in files if kind in (None, file.kind))


def _walk(folder: Path, left_out: Path) -> Iterator[Path]:
    """All files but hidden ones, and those of results."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith((".", "__MACOSX"))
            and (path := Path(parent, name)).resolve() != left_out
            and not is_result(path)
        )
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)


def _identified(path: Path) -> _File:
    is_dicom = False
    with suppress(Exception):  # Damaged bytes raise almost anything in pydicom.
        if looks_like_label_map(head := head_of(path)):
            return _File(path, _Kind.MASK)
        if is_dicomdir(path):
            return _File(path, _Kind.OTHER)
        is_dicom = head[128:132] == b"DICM"
        if looks_like_dicom(head):
            header = read_header(path)
            kind = (
                _Kind.STRUCTURE_SET
                if is_structure_set(header)
                else _KINDS.get(header.Modality, _Kind.OTHER)
            )
            return _File(path, kind, str(header.get("PatientID", "")))
    is_input = is_dicom or path.name.lower().endswith(_INPUT_SUFFIXES)
    return _File(path, _Kind.ON_ITS_OWN if is_input else _Kind.OTHER)
