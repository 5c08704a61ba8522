"""A folder with a plan's RT Plan and RT Dose, and its RT Structure Set where it needs its own."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from pydicom import Dataset

from isofront.destinations import check_file_destination
from isofront.exports.dicom.common import save, study_of
from isofront.exports.dicom.rtdose import rtdose
from isofront.exports.dicom.rtplan import rtplan
from isofront.exports.dicom.rtstruct import rtstruct
from isofront.readers.provenance import STRUCTURE_SET, provenance_of
from isofront.scratch import Scratch
from isofront_planning.delivery import Delivery
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_protos.stored import flush

_PLAN, _DOSE, _STRUCTURES = _FILES = "RTPLAN.dcm", "RTDOSE.dcm", "RTSTRUCT.dcm"


def check_folder_destination(folder: Path, overwrite: bool, inputs: Iterable[str]) -> None:
    """Even with `overwrite`, only a folder that holds nothing but such an export is replaced."""
    if not folder.is_dir():
        if folder.exists():
            raise InputError(f"{folder} is a file. Name a folder for the DICOM files.")
        check_file_destination(folder, overwrite)
        return
    if folder.resolve() == Path.cwd().resolve():
        raise InputError(f"{folder} is the current folder. Name a new one for the DICOM files.")
    for path in sorted(folder.iterdir()):
        if path.name not in _FILES:
            raise InputError(f"{folder} holds other files. Name a new or empty folder.")
        check_file_destination(path, overwrite, inputs)


def plan_objects(calculator: DoseCalculator, delivery: Delivery, label: str) -> dict[str, Dataset]:
    """Make the objects of a plan's folder, which refer to each other, by their files' names."""
    case = calculator.case
    study = study_of(case)
    objects = {}
    structures_uid = provenance_of(case).identity.get(STRUCTURE_SET)
    if not structures_uid or any(each.contours.definition for each in case.structures):
        objects[_STRUCTURES] = rtstruct(case, study)
        structures_uid = objects[_STRUCTURES].SOPInstanceUID
    objects[_PLAN] = rtplan(calculator.shot_meter, delivery, label, study, str(structures_uid))
    objects[_DOSE] = rtdose(calculator, delivery, label, objects[_PLAN])
    return objects


def write_plan_folder(
    folder: Path, objects: dict[str, Dataset], overwrite: bool, inputs: Sequence[str]
) -> None:
    """Write all of the objects or none. Any other file that has come into the folder stays."""
    folder = folder.resolve()
    with Scratch(folder.parent) as scratch:
        new, old = scratch.folder / "new", scratch.folder / "old"
        new.mkdir()
        for name, dataset in objects.items():
            save(dataset, new / name)
            flush(new / name)
        if not folder.exists():
            new.rename(folder)
            return
        earlier = [name for name in _FILES if (folder / name).exists()]
        for name in earlier:
            check_file_destination(folder / name, overwrite, inputs)
        old.mkdir()
        moves = [(folder / name, old / name) for name in earlier]
        _move_all([*moves, *((new / name, folder / name) for name in objects)])


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Move each file, or else put back those that were moved."""
    with ExitStack() as undo:
        for source, destination in moves:
            source.rename(destination)
            undo.callback(destination.rename, source)
        undo.pop_all()
