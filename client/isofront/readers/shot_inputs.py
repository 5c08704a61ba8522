"""Tells a file of shots by its content, and finds the RT Plan of an export folder or zip."""

from pathlib import Path

from isofront.readers.archives import looks_like_zip, unpacked
from isofront.readers.dicom import looks_like_dicom
from isofront.readers.rtplan_shots import read_rtplan_shots
from isofront.readers.shot_files import ShotFile
from isofront.readers.shot_tables import read_shot_table
from isofront.readers.survey import Kind, distinct, head_of, identify, of_kind, survey
from isofront.readers.text import check_file
from isofront_planning.dose import LeksellFrame
from isofront_planning.errors import InputError

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")


def holds_shots(path: Path) -> bool:
    """Say whether a path is a file of shots, or a folder with an RT Plan and no dose."""
    if path.is_dir():
        found = {file.kind for file in survey(path)}
        return Kind.PLAN in found and Kind.DOSE not in found
    if not path.is_file() or not path.stat().st_size:
        return path.suffix.lower() == ".csv"
    if looks_like_dicom(head := head_of(path)):
        return identify(path).kind == Kind.PLAN
    is_meant_as_a_dose = looks_like_zip(head) or path.suffix.lower() == ".dcm"
    return path.suffix.lower() in _WORKBOOKS or not is_meant_as_a_dose


def read_shot_file(path: Path, sectors: Path | None, frame: LeksellFrame | None) -> ShotFile:
    """Read a CSV of shots, an RT Plan, or the one RT Plan in a folder or zip."""
    path = path.expanduser()
    if path.is_dir():
        return read_rtplan_shots(_only_plan(path, path), sectors, frame)
    check_file(path)
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{path} is a workbook. Save its sheet as CSV.")
    if looks_like_zip(head := head_of(path)):
        with unpacked(path) as folder:
            return read_rtplan_shots(_only_plan(folder, path), sectors, frame)
    if looks_like_dicom(head):
        return read_rtplan_shots(path, sectors, frame)
    if sectors:
        raise InputError(f"{path} is a table, which has its own sectors. Leave out --sectors.")
    return read_shot_table(path)


def _only_plan(folder: Path, shown: Path) -> Path:
    plans = [file.path for file in distinct(of_kind(survey(folder), Kind.PLAN))]
    if len(plans) != 1:
        names = ", ".join(str(path.relative_to(folder)) for path in plans) or "none"
        raise InputError(f"{shown} must hold one RTPLAN, and holds {names}. Name the file.")
    return plans[0]
