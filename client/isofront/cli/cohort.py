"""isofront cohort"""

from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isofront.cli import options
from isofront.cli.terminal import say, warn
from isofront.cohort.patients import Patient, find_patients
from isofront.cohort.planning import Study
from isofront.cohort.rows import Row
from isofront.cohort.run import CHART_FILE, TABLE_FILE, run_cohort
from isofront.readers.casting import Casting
from isofront.readers.inventory import account
from isofront.readers.overrides import Overrides
from isofront.readers.protocols import ProtocolFile, is_example, read_protocol
from isofront.readers.survey import Kind
from isofront.readers.text import code_page_warnings
from isofront_planning import DISCLAIMER
from isofront_planning.cases import Settings, calibration_on
from isofront_planning.errors import InputError
from isofront_planning.executor import total_memory_bytes, usable_cores

#: A worker needs about this much memory for a large tumour, or for twenty lesions.
_BYTES_A_WORKER = 3 << 29
#: A gateway runs three jobs at once by default, and solves for others beside them.
_AT_ONCE_ON_A_GATEWAY = 6
_NOUNS = {
    Kind.STRUCTURE_SET: "RTSTRUCT",
    Kind.SEGMENTATION: "SEG",
    Kind.VOLUME: "mask(s)",
    Kind.IMAGE: "image(s)",
    Kind.DOSE: "RTDOSE",
    Kind.PLAN: "RTPLAN",
    Kind.ARCHIVE: "zip",
    Kind.UNREADABLE: "unreadable",
}


def cohort(
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="It holds the patients, at any depth.")
    ],
    protocol: Annotated[str, Option(metavar="FILE", help="A protocol with goals, or an example.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the table and each patient's result.")
    ] = None,
    front: Annotated[int, Option(metavar="N", help="The plans of each patient's front.")] = 20,
    dose_rate: options.DoseRate = None,
    date: options.Date = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Plan again the patients that are done.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only print how the files are divided into patients.")
    ] = False,
    workers: Annotated[
        int | None,
        Option(
            min=1, max=256, metavar="N", help="Patients at once. By default, one for each core."
        ),
    ] = None,
    server: Annotated[
        str | None, Option(metavar="HOST:PORT", help="A gateway. By default, none.")
    ] = None,
    token: options.Token = None,
    ca: options.CaFile = None,
    cert: options.CertFile = None,
    key: options.KeyFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Plan and solve every patient under a folder, and set the results in one table."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name one that holds the patients.")
    if not (out or dry_run):
        raise InputError("Name a folder for the results with --out, or add --dry-run.")
    # The protocol is read once, so that all patients get the same, even if its file is saved again.
    rules = _checked_protocol(protocol)
    settings = Settings(front=front)
    if dose_rate or date:
        calibration_on(date, dose_rate)
    patients, left_out = find_patients(folder, out, rules)
    if not patients:
        raise InputError(f"{folder} holds no RTSTRUCT, SEG, mask or zip. Check the path.")
    say(f"{folder} holds {len(patients)} patient(s):")
    for line in (*map(_described, patients), *account(left_out)):
        say(f"  {line}")
    if dry_run or not out:
        return
    connect = partial(options.connect, server, token, ca, cert, key, insecure) if server else None
    study = Study(Overrides(protocol=rules, dose_rate=dose_rate, date=date), settings, out, connect)
    if connect:
        with connect() as client:  # A gateway that cannot be reached is no patient's error.
            client.jobs()
    here = max(min(usable_cores(), total_memory_bytes() // _BYTES_A_WORKER), 1)
    workers = workers or (_AT_ONCE_ON_A_GATEWAY if server else here)
    rows = []
    with closing(run_cohort(study, patients, workers, overwrite)) as coming:
        for patient, row in coming:
            rows.append(row)
            say(f"{len(rows)}/{len(patients)} {patient.name}: {_outcome(row)}")
    met, failed = (sum(bool(row.get(column)) for row in rows) for column in ("met", "error"))
    chart = out / CHART_FILE
    of_chart = f", and {chart} sets them beside the clinic's" if chart.exists() else ""
    say(f"{met} of {len(rows)} patient(s) met every goal, and {failed} could not be planned.")
    say(f"{out / TABLE_FILE} has the figures and each one's warnings{of_chart}. {DISCLAIMER}")


def _checked_protocol(written: str) -> ProtocolFile:
    """Read the protocol, and refuse what would be every patient's error."""
    protocol = read_protocol(written)
    if not protocol.goals:
        raise InputError("The protocol has no goals to solve for. Add some under its key `goals`.")
    Casting(protocol).check_texts()
    for warning in [] if is_example(written) else code_page_warnings(Path(written).expanduser()):
        warn(warning)
    return protocol


def _described(patient: Patient) -> str:
    counts = Counter(file.kind for file in patient.files)
    held = [f"{counts[kind]} {noun}" for kind, noun in _NOUNS.items() if counts[kind]]
    grounds = f", {' and '.join(sorted(patient.grounds))}" if patient.grounds else ""
    return f"{patient.name}: {', '.join(held)}{grounds}"


def _outcome(row: Row) -> str:
    if error := row.get("error"):
        return f"Error: {error}"
    verdict = "meet every goal" if row["met"] else f"MISS {row['missed']}"
    return f"{row['shots']} shots in {row['beam_on_min']:.0f} min {verdict}."
