"""Takes one patient of a cohort from its files to a stored result, and to its row."""

import shutil
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from urllib.parse import quote, unquote
from uuid import uuid4

from isofront import local
from isofront.client import Client, ServiceError
from isofront.cohort.patients import Patient
from isofront.cohort.rows import ROW_FILE, Row, clinic_columns, solved_row, store_row
from isofront.folder import is_result, load_result, locked, save_result, update
from isofront.jobs import Job
from isofront.planners import Custody, GatewayPlanner, LocalPlanner, Planner
from isofront.readers.assembly import NoTarget
from isofront.readers.folders import read_among
from isofront.readers.inputs import load
from isofront.readers.overrides import Overrides
from isofront.readers.provenance import with_reading_warnings
from isofront_planning.cases import Case, Settings
from isofront_planning.delivery import Solution
from isofront_planning.errors import IsofrontError
from isofront_planning.results import Result

#: A new result is written under this folder, and moved into place once it is whole.
STAGING = ".staging"
#: This folder has an empty file for each job that is on a gateway, named by its id.
_JOBS = f"{STAGING}/jobs"
_OLD = "This result is out of date: a later run of its cohort could not plan this patient."


@dataclass(frozen=True)
class Study:
    """What is the same for every patient of a cohort."""

    overrides: Overrides
    settings: Settings
    out: Path
    #: Opens a connection to the gateway. None plans on this machine.
    connect: Callable[[], Client] | None = None

    def folder_of(self, patient: Patient) -> Path:
        """Where a patient's result goes."""
        return self.out / patient.name


def plan_patient(study: Study, patient: Patient) -> Row:
    """Plan a patient, and return its row. Whatever goes wrong becomes the row's error."""
    started = perf_counter()
    source = patient.source
    try:
        found = read_among(patient.files, source, source.name) if source.is_dir() else source
        case = load(found, study.overrides)
        assert isinstance(case, Case)
        result, solution = _solved(study, patient, case)
        result = local.with_plan(result, replace(solution.plan, plan_id=len(result.plans)))
        row = solved_row(result, solution, clinic_columns(patient, case))
        row["seconds"] = round(perf_counter() - started, 1)
        _store(study, patient, result, row)
    except NoTarget as error:
        return {"error": f"{error.cause}. Give the protocol an alias for one of: {error.present}."}
    except (IsofrontError, OSError) as error:
        return {"error": str(error)}
    except MemoryError:
        return {"error": "Memory ran out. Use fewer workers."}
    except Exception as error:
        return {"error": f"isofront failed on this patient ({type(error).__name__}: {error})."}
    return row


def mark_as_old(study: Study, patient: Patient) -> str:
    """Put a warning into a failed patient's earlier result, if any, and say so for its row."""
    folder = study.folder_of(patient)
    if not is_result(folder):
        return ""
    with suppress(IsofrontError, OSError), locked(folder):
        (folder / ROW_FILE).unlink(missing_ok=True)
        result = load_result(folder)
        if result.summary and _OLD not in result.summary.warnings:
            summary = replace(result.summary, warnings=(_OLD, *result.summary.warnings))
            update(folder, replace(result, summary=summary))
    return f" The result in {folder} is from an earlier run."


def _solved(study: Study, patient: Patient, case: Case) -> tuple[Result, Solution]:
    planner: Planner = LocalPlanner()
    if study.connect:
        planner = GatewayPlanner(study.connect(), _NotedCustody(study.out, patient))
    with closing(planner):
        events = with_reading_warnings(planner.events(case, study.settings), case)
        result = Result.collect(case, study.settings, events)
        return result, planner.solve(result)


class _NotedCustody(Custody):
    """Notes each job until it is erased. After a kill, the next run takes it up or erases it."""

    def __init__(self, out: Path, patient: Patient) -> None:
        self.name = f"{out.resolve()} {patient.name}"
        self._notes = out / _JOBS

    def accepted(self, job: Job) -> None:
        self._notes.mkdir(parents=True, exist_ok=True)
        (self._notes / quote(job.job_id, safe="")).touch()

    def released(self, client: Client, job: Job, has_ended: bool) -> None:
        _erase(client, self._notes / quote(job.job_id, safe=""))


def erase_left_jobs(study: Study) -> None:
    """Erase the jobs that earlier runs left on the gateway, and that this one has no use for."""
    if study.connect and (notes := list((study.out / _JOBS).glob("*"))):
        with study.connect() as client:
            for note in notes:
                _erase(client, note)


def _erase(client: Client, note: Path) -> None:
    with suppress(ServiceError):  # The gateway erases it in the end, when its time is up.
        client.delete(unquote(note.name))
    note.unlink(missing_ok=True)


def _store(study: Study, patient: Patient, result: Result, row: Row) -> None:
    """Store a patient's result and then its row, so that a kill leaves no part of either."""
    folder = study.folder_of(patient)
    if folder.exists():
        (folder / ROW_FILE).unlink(missing_ok=True)
        save_result(result, folder, overwrite=True)
        store_row(folder, patient, row)
        return
    staged = study.out / STAGING / uuid4().hex
    try:
        save_result(result, staged)
        store_row(staged, patient, row)
        folder.parent.mkdir(parents=True, exist_ok=True)
        staged.rename(folder)
    finally:
        shutil.rmtree(staged, ignore_errors=True)
