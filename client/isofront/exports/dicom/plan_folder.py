"""A folder with a plan's RT Plan and RT Dose, and its RT Structure Set where it needs its own."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from uuid import uuid4

from isofront.destinations import check_file_destination
from isofront.exports.dicom.common import save, study_of
from isofront.exports.dicom.rtdose import rtdose
from isofront.exports.dicom.rtplan import rtplan
from isofront.exports.dicom.rtstruct import rtstruct
from isofront.readers.provenance import STRUCTURE_SET, provenance_of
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


def write_plan_folder(
    folder: Path, calculator: DoseCalculator, delivery: Delivery, label: str
) -> None:
    """Write the DICOM folder whole or not at all, so that its files always refer to each other."""
    case = calculator.case
    study = study_of(case)
    objects = {}
    structures_uid = provenance_of(case).identity.get(STRUCTURE_SET)
    if not structures_uid or any(each.contours.definition for each in case.structures):
        objects[_STRUCTURES] = rtstruct(case, study)
        structures_uid = objects[_STRUCTURES].SOPInstanceUID
    objects[_PLAN] = rtplan(calculator.shot_meter, delivery, label, study, str(structures_uid))
    objects[_DOSE] = rtdose(calculator, delivery, label, objects[_PLAN])
    folder = folder.resolve()
    new, old = (folder.with_name(f".{uuid4().hex[:8]}.partial") for _ in range(2))
    try:
        new.mkdir()
        for name, dataset in objects.items():
            save(dataset, new / name)
            flush(new / name)
        if folder.exists():
            folder.rename(old)
        new.rename(folder)
    finally:
        if old.exists() and not folder.exists():
            old.rename(folder)
        for leftover in (new, old):
            shutil.rmtree(leftover, ignore_errors=True)
