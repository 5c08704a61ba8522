"""Divides the files under a folder into patients. docs/cohorts.md has the rules.

DICOM files belong together by their UIDs, and masks by their grids. Folders decide only the rest.
"""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from isofront.cohort.mask_groups import mask_groups
from isofront.folder import is_result
from isofront.readers.dose_exports import planned_on
from isofront.readers.inventory import Entry, Standing
from isofront.readers.protocols import ProtocolFile
from isofront.readers.survey import File, Kind, digest_of, of_kind, survey

_STRUCTURES = Kind.STRUCTURE_SET, Kind.SEGMENTATION, Kind.VOLUME
_BY_UIDS = "by their UIDs"
_BY_FOLDER = "by their folder"


@dataclass(eq=False)
class Patient:
    """One input of a cohort."""

    #: Its path within the cohort's folder, with forward slashes.
    name: str
    #: The one file that is read, or else the folder that holds all of its `files`.
    source: Path
    files: list[File]
    #: The folder that holds no other patient's structures, if there is one.
    home: Path | None = None
    #: How its files were found to belong together.
    grounds: set[str] = field(default_factory=set)
    #: The doses in its home that were planned on other structures.
    other_doses: list[Path] = field(default_factory=list)

    @property
    def structure_files(self) -> tuple[Path, ...]:
        """The files that hold its structures, without an RTSTRUCT's copies."""
        first, *others = self.files
        return first.path, *(f.path for f in of_kind(others, Kind.SEGMENTATION, Kind.VOLUME))

    @property
    def plan_files(self) -> tuple[Path, ...]:
        """The RTDOSE and RTPLAN files of its clinic's plan."""
        return tuple(file.path for file in of_kind(self.files, Kind.DOSE, Kind.PLAN))

    def add(self, file: File, ground: str = "") -> None:
        """Take a file, and note why."""
        self.files.append(file)
        self.grounds |= {ground} - {""}


def find_patients(
    folder: Path, out: Path | None, protocol: ProtocolFile
) -> tuple[list[Patient], list[Entry]]:
    """List the patients by name, and the files that are nobody's. Results are not looked into."""
    skipped = out.resolve() if out else None
    files = survey(folder, lambda path: path.resolve() == skipped or is_result(path), most=None)
    division = _Division(folder, files)
    division.start_with_structure_sets()
    division.add_segmentations()
    division.add_masks(protocol)
    division.add_the_rest()
    for patient in division.patients:
        if patient.source.is_dir():
            patient.source = _common_folder([patient.source, *(f.path for f in patient.files)])
    return sorted(division.patients, key=lambda patient: patient.name), division.left_out


class _Division:
    """The patients that have been found so far. Each step adds some, or gives them files."""

    def __init__(self, root: Path, files: list[File]) -> None:
        self._root = root
        self._files = files
        self.patients: list[Patient] = []
        self.left_out: list[Entry] = []
        self._by_home: dict[Path, Patient] = {}
        self._by_frame: dict[tuple[str, str], list[Patient]] = defaultdict(list)
        #: The files of structures that lie in or below each folder.
        self._below: dict[Path, list[File]] = defaultdict(list)
        for file in of_kind(files, *_STRUCTURES):
            for folder in self._folders_above(file.path):
                self._below[folder].append(file)

    def start_with_structure_sets(self) -> None:
        """Make a patient of each RTSTRUCT. An export may hold one twice."""
        structure_sets = of_kind(self._files, Kind.STRUCTURE_SET)
        digests = {file: digest_of(file.path) for file in structure_sets}

        def holds_only(folder: Path, own: File) -> bool:
            others = of_kind(self._below[folder], Kind.STRUCTURE_SET, Kind.SEGMENTATION)
            return all(
                file.patient_id == own.patient_id and digests.get(file) in (None, digests[own])
                for file in others
            )

        for file in structure_sets:
            if patient := self._at_home(file):
                patient.add(file)
                continue
            homes = (each for each in self._folders_above(file.path) if holds_only(each, file))
            home = next(homes, None)
            self._start(Patient(self._name(file.path), home or file.path.parent, [file], home))

    def add_segmentations(self) -> None:
        """Give each SEG to the one RTSTRUCT of its frame, or else join it with those of its own."""
        alone = defaultdict(list)
        for file in of_kind(self._files, Kind.SEGMENTATION):
            if not self._give(file):
                alone[file.patient_id, file.frame_of_reference or file.path.parent].append(file)
        for group in alone.values():
            self._start_group(group, _BY_UIDS if group[0].frame_of_reference else _BY_FOLDER)

    def add_masks(self, protocol: ProtocolFile) -> None:
        """Make patients of the masks that lie in no patient's folder."""
        masks = {file.path: file for file in of_kind(self._files, Kind.VOLUME)}
        free = [path for path, file in masks.items() if not self._give(file)]
        for paths, ground in mask_groups(free, self._root, protocol):
            self._start_group([masks[path] for path in paths], ground)

    def add_the_rest(self) -> None:
        """Give out the doses, plans and images. A zip, or what cannot be read, gets a row."""
        plans = of_kind(self._files, Kind.PLAN)
        for dose in of_kind(self._files, Kind.DOSE):
            self._give_dose(dose, plans)
        given = {file for patient in self.patients for file in patient.files}
        for file in (each for each in self._files if each not in given and each.kind != Kind.DOSE):
            if file.kind in (Kind.ARCHIVE, Kind.UNREADABLE):
                self._give(file)  # So that the patient beside it is warned.
                self.patients.append(Patient(self._name(file.path), file.path, [file]))
            elif file.kind == Kind.IMAGE and (owners := self._in_its_frame(file)):
                for patient in owners:
                    patient.add(file, _BY_UIDS)
            elif not self._give(file):
                self._leave_out(file, f"{file.description}, of no patient here")

    def _give_dose(self, dose: File, plans: list[File]) -> None:
        """Give a dose to the structure set that its plan refers to, or else by frame or folder."""
        at_home = self._at_home(dose)
        owners = [at_home] if at_home else self._in_its_frame(dose)
        ground = _BY_FOLDER if at_home else _BY_UIDS
        is_of_masks = at_home and at_home.files[0].kind != Kind.STRUCTURE_SET
        if (wanted := planned_on(dose, plans)) and not is_of_masks:
            named = [patient for patient in self.patients if patient.files[0].uid in wanted]
            owners, ground = [each for each in named if each in owners] or named, _BY_UIDS
        if len(owners) == 1:
            (owner,) = owners
            owner.add(dose, ground)
            own = [plan for plan in plans if plan.uid in dose.plan_uids]
            # Copies of a plan may lie with other patients, so one in its own folder comes first.
            for plan in sorted(own, key=lambda each: self._at_home(each) is not owner)[:1]:
                if plan not in owner.files:
                    owner.add(plan)
            return
        if at_home:
            at_home.other_doses.append(dose.path)
        if owners:
            self._leave_out(dose, "a dose that fits several patients")
        elif wanted:
            self._leave_out(dose, "a dose that was planned on structures which are not here")
        else:
            self._leave_out(dose, "a dose, of no patient here")

    def _give(self, file: File) -> bool:
        """Give a file to the patient of its frame, or else of its folder. Say if there is one."""
        at_home, in_frame = self._at_home(file), self._in_its_frame(file)
        if len(in_frame) == 1 and file.kind != Kind.PLAN:
            in_frame[0].add(file, _BY_UIDS)
        elif at_home:
            at_home.add(file, _BY_FOLDER if file.kind in _STRUCTURES else "")
        else:
            return False
        return True

    def _start_group(self, files: list[File], ground: str) -> None:
        folder = _common_folder([file.path for file in files])
        is_own = folder != self._root and len(self._below[folder]) == len(files)
        if is_own:
            patient = Patient(self._name(folder), folder, files, folder)
        else:
            source = folder if len(files) > 1 else files[0].path
            patient = Patient(self._name(files[0].path), source, files)
        patient.grounds |= {ground} if len(files) > 1 else set()
        self._start(patient)

    def _start(self, patient: Patient) -> None:
        self.patients.append(patient)
        if patient.home:
            self._by_home[patient.home] = patient
        if (first := patient.files[0]).frame_of_reference:
            self._by_frame[first.patient_id, first.frame_of_reference].append(patient)

    def _at_home(self, file: File) -> Patient | None:
        return next(filter(None, map(self._by_home.get, file.path.parents)), None)

    def _in_its_frame(self, file: File) -> list[Patient]:
        return self._by_frame.get((file.patient_id, file.frame_of_reference), [])

    def _folders_above(self, path: Path) -> Iterator[Path]:
        """Yield the folders between the cohort's and a file, the outermost first."""
        for parent in reversed(path.relative_to(self._root).parents[:-1]):
            yield self._root / parent

    def _leave_out(self, file: File, cause: str) -> None:
        self.left_out.append(Entry("file", self._name(file.path), Standing.LEFT_OUT, cause))

    def _name(self, path: Path) -> str:
        return path.relative_to(self._root).as_posix()


def _common_folder(paths: Sequence[Path]) -> Path:
    return Path(os.path.commonpath([path if path.is_dir() else path.parent for path in paths]))
