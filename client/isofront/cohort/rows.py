"""A patient's row of the cohort's table, and the file beside its result that keeps it."""

import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from isofront.cohort.patients import Patient
from isofront.exports.labels import prescription_text
from isofront.exports.tables import plan_row
from isofront.foreign_dose import score_dose
from isofront.readers.dose_exports import NoDose, read_dose, read_dose_among
from isofront.readers.inventory import account
from isofront.readers.provenance import STRUCTURE_SET, provenance_of
from isofront.readers.rtdose import DoseFile
from isofront.readers.survey import Kind, digest_of, of_kind
from isofront_planning.cases import OF_SHOTS, Case, Quantity
from isofront_planning.delivery import Solution
from isofront_planning.errors import InputError
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, Score, tally
from isofront_planning.results import Result
from isofront_protos.stored import write_durably

Row = dict[str, Any]
#: The columns of the clinic's plan start with this.
CLINIC = "clinic_"
ROW_FILE = "cohort-row.json"
#: The version of a patient's stored row that is written.
_FORMAT_VERSION = 1
#: Only an RT Plan says these, and `clinic_met` does without them.
_OF_THE_PLAN = (*OF_SHOTS, Quantity.BEAM_ON)


def solved_row(result: Result, solution: Solution, clinic: Row) -> Row:
    """The row of a patient whose solution is the result's last plan."""
    plan = result.plans[-1]
    assert result.summary is not None and isinstance(result.case, Case)
    warnings = *result.summary.warnings, *solution.warnings, *map(str, solution.conflicts)
    return {
        "met": int(solution.met),
        "missed": _missed(solution.scores),
        "warnings": " ".join(dict.fromkeys(warnings)),
        "inventory": " ".join(account(provenance_of(result.case).inventory)),
        "prescription_gy": "; ".join(dict.fromkeys(map(prescription_text, result.case.targets))),
        "treatment_min": tally(plan.shots, SECONDS_BETWEEN_SHOTS).treatment_min,
        **plan_row(plan, plan.plan_id in result.summary.pareto_ids),
        **clinic,
    }


def clinic_columns(patient: Patient, case: Case) -> Row:
    """The scores of the clinic's dose, if there is one. A dose that is refused only warns."""
    try:
        found = _clinic_dose(patient, case)
        scored = score_dose(case, found)
    except NoDose:
        return {}
    except InputError as error:
        return {f"{CLINIC}warnings": f"The clinic's dose was not scored. {error}"}
    judged = [score for score in scored.scores if score.value is not None]
    columns = {
        "met": _met(scored.scores),
        "missed": _missed(judged),
        "warnings": " ".join(scored.warnings),
        "shots": found.shots,
        **scored.metrics.columns(),
    }
    return {CLINIC + name: None if _is_nan(value) else value for name, value in columns.items()}


def fingerprint(paths: Iterable[Path]) -> str:
    """Compute a value that changes whenever any of these files does."""
    return hashlib.sha256(
        "".join(sorted(digest_of(path) for path in paths if path.is_file())).encode()
    ).hexdigest()


def store_row(folder: Path, patient: Patient, row: Row) -> None:
    """Keep a row, with what it was made from."""
    content = {"format_version": _FORMAT_VERSION, "inputs": _inputs(patient), "row": row}
    write_durably(folder / ROW_FILE, [json.dumps(content, indent=2).encode()])


def stored_row(folder: Path, patient: Patient) -> Row | None:
    """The row that an earlier run kept, unless the patient's files have changed since."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads((folder / ROW_FILE).read_bytes())
        if content["format_version"] == _FORMAT_VERSION and content["inputs"] == _inputs(patient):
            return dict(content["row"])
    return None


def _inputs(patient: Patient) -> str:
    return fingerprint([*patient.structure_files, *patient.plan_files])


def _clinic_dose(patient: Patient, case: Case) -> DoseFile:
    if patient.files[0].kind == Kind.ARCHIVE:
        return read_dose(patient.source, provenance_of(case).identity.get(STRUCTURE_SET, ""))
    if patient.other_doses and not of_kind(patient.files, Kind.DOSE):
        names = ", ".join(path.name for path in patient.other_doses)
        raise InputError(f"{names} was planned on another structure set.")
    folder = patient.source if patient.source.is_dir() else patient.source.parent
    return read_dose_among(of_kind(patient.files, Kind.DOSE, Kind.PLAN), folder, folder.name)


def _met(scores: Sequence[Score]) -> int | None:
    """Say 0 if a goal is missed, and 1 only if every goal on the dose was seen to be met."""
    judged = [score for score in scores if score.value is not None]
    if not all(score.is_met for score in judged):
        return 0
    unseen = [
        s for s in scores if s.value is None and s.goal.criterion.quantity not in _OF_THE_PLAN
    ]
    return 1 if judged and not unseen else None


def _missed(scores: Sequence[Score]) -> str:
    return "; ".join(score.goal.words for score in scores if not score.is_met)


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)
