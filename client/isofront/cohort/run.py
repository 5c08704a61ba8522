"""Runs a cohort into its folder, and goes on where an earlier run was cut off."""

import hashlib
import json
import shutil
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from isofront.cohort.patients import Patient
from isofront.cohort.planning import STAGING, Study, erase_left_jobs, mark_as_old
from isofront.cohort.rows import ROW_FILE, Row, stored_row
from isofront.cohort.summary import cohort_csv, comparison_png
from isofront.cohort.workers import planned
from isofront.folder import is_empty, locked
from isofront.readers.protocols import ProtocolFile
from isofront_planning.errors import InputError
from isofront_protos.stored import PARTIAL_FILES, write_durably

TABLE_FILE = "cohort.csv"
CHART_FILE = "cohort.png"
_MANIFEST_FILE = "cohort.json"
#: The version of a cohort's manifest that is written.
_FORMAT_VERSION = 1


def run_cohort(
    study: Study, patients: Sequence[Patient], workers: int, overwrite: bool
) -> Generator[tuple[Patient, Row], None, None]:
    """Each patient with its row: first those that were done before, and then as they finish."""
    out = study.out
    manifest = _manifest(study)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Name a folder for the cohort.")
    out.mkdir(parents=True, exist_ok=True)
    with locked(out):
        _take_over(out, manifest, overwrite)
        if overwrite:
            erase_left_jobs(study)
        rows: dict[str, Row] = {}
        for patient in patients:
            if row := stored_row(study.folder_of(patient), patient):
                rows[patient.name] = row
                yield patient, row
        left = [patient for patient in patients if patient.name not in rows]
        with closing(planned(study, left, workers)) as coming:
            for patient, row in coming:
                if "error" in row:
                    row["error"] += mark_as_old(study, patient)
                rows[patient.name] = row
                with suppress(OSError):  # It may be open in a spreadsheet. The last write tells.
                    _write_table(out, rows)
                yield patient, row
        erase_left_jobs(study)
        shutil.rmtree(out / STAGING, ignore_errors=True)
        _write_table(out, rows)
        if chart := comparison_png(rows):
            write_durably(out / CHART_FILE, [chart])
        else:
            (out / CHART_FILE).unlink(missing_ok=True)


def _write_table(out: Path, rows: dict[str, Row]) -> None:
    write_durably(out / TABLE_FILE, [cohort_csv(rows).encode(errors="backslashreplace")])


def _manifest(study: Study) -> dict[str, object]:
    """All that a stored row depends on, beside its patient's files."""
    given = study.overrides
    protocol = given.protocol
    assert isinstance(protocol, ProtocolFile)
    return {
        "format_version": _FORMAT_VERSION,
        "protocol": hashlib.sha256(
            protocol.model_dump_json(exclude_unset=True).encode()
        ).hexdigest(),
        "front": study.settings.front,
        "dose_rate": given.dose_rate,
        "date": given.date,
    }


def _take_over(out: Path, manifest: dict[str, object], overwrite: bool) -> None:
    """Make the folder this cohort's, unless that would mix it with another or lose anything."""
    for path in out.glob(f"{PARTIAL_FILES[:-1]}.json"):  # Of a manifest that was cut off.
        path.unlink()
    if not is_empty(out):
        try:
            earlier = json.loads((out / _MANIFEST_FILE).read_bytes())
            version = earlier["format_version"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{out} holds other files. Name a new or empty folder.") from None
        if version != _FORMAT_VERSION:
            raise InputError(f"{out} is from a newer isofront. Upgrade to go on with it.")
        if earlier != manifest and not overwrite:
            raise InputError(
                f"{out} holds a cohort of another protocol, front, dose rate or date. Name another "
                "folder, or pass --overwrite."
            )
    for path in out.glob(PARTIAL_FILES):
        path.unlink()
    if overwrite:
        for path in list(out.rglob(ROW_FILE)):
            path.unlink()
    write_durably(out / _MANIFEST_FILE, [json.dumps(manifest, indent=2).encode()])
