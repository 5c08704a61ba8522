"""Tells a file of shots by its content, and finds the RT Plan of an export folder or zip."""

from pathlib import Path

from isofront.readers.archives import looks_like_zip, unpacked
from isofront.readers.dicom import looks_like_dicom
from isofront.readers.dose_exports import dicom_among
from isofront.readers.folders import digest_of, files_in, head_of
from isofront.readers.rtplan_shots import read_rtplan_shots
from isofront.readers.shot_files import ShotFile
from isofront.readers.shot_tables import read_shot_table
from isofront.readers.text import check_file
from isofront_planning.dose import LeksellFrame
from isofront_planning.errors import InputError

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")


def holds_shots(path: Path) -> bool:
    """Say whether a path is a file of shots, or a folder with an RT Plan and no dose."""
    if path.is_dir():
        found = {header.get("Modality") for _, header in dicom_among(files_in(path))}
        return "RTPLAN" in found and "RTDOSE" not in found
    if not path.is_file() or not path.stat().st_size:
        return path.suffix.lower() == ".csv"
    if looks_like_dicom(head := head_of(path)):
        return any(header.get("Modality") == "RTPLAN" for _, header in dicom_among([path]))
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
    headers = dicom_among(files_in(folder))
    plans = {digest_of(path): path for path, each in headers if each.get("Modality") == "RTPLAN"}
    if len(plans) != 1:
        names = ", ".join(str(path.relative_to(folder)) for path in plans.values()) or "none"
        raise InputError(f"{shown} must hold one RTPLAN, and holds {names}. Name the file.")
    return next(iter(plans.values()))
