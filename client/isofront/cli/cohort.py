"""isofront cohort"""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isofront.cli import options
from isofront.cli.output import say
from isofront.cohort.patients import find_patients
from isofront.cohort.planning import Study
from isofront.cohort.rows import Row
from isofront.cohort.run import CHART_FILE, TABLE_FILE, run_cohort
from isofront.readers.case_source import Overrides
from isofront_planning.cases import Settings
from isofront_planning.errors import InputError
from isofront_planning.executor import total_memory_bytes, usable_cores
from isofront_planning.results import DISCLAIMER

#: A worker needs about this much memory for a large tumour, or for twenty lesions.
_BYTES_A_WORKER = 3 << 29
#: A gateway runs three jobs at once by default, and solves for others beside them.
_AT_ONCE_ON_A_GATEWAY = 6


def cohort(
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="It holds the patients, at any depth.")
    ],
    protocol: Annotated[str, Option(metavar="FILE", help="A protocol with goals, or an example.")],
    out: Annotated[Path, Option(metavar="DIR", help="For the table and each patient's result.")],
    front: Annotated[int, Option(metavar="N", help="The plans of each patient's front.")] = 20,
    dose_rate: options.DoseRate = None,
    date: options.Date = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Plan again the patients that are done.")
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
    connect = partial(options.connect, server, token, ca, cert, key, insecure) if server else None
    overrides = Overrides(protocol=protocol, dose_rate=dose_rate, date=date)
    study = Study(overrides, Settings(front=front), out, connect)
    if connect:
        with connect() as client:  # A gateway that cannot be reached is no patient's error.
            client.jobs()
    if not (patients := find_patients(folder, out)):
        raise InputError(f"{folder} holds no RTSTRUCT, SEG, mask or zip. Check the path.")
    here = max(min(usable_cores(), total_memory_bytes() // _BYTES_A_WORKER), 1)
    workers = workers or (_AT_ONCE_ON_A_GATEWAY if server else here)
    rows = []
    with closing(run_cohort(study, patients, workers, overwrite)) as coming:
        for patient, row in coming:
            rows.append(row)
            say(f"{len(rows)}/{len(patients)} {patient.name}: {_outcome(row)}")
    met, failed = (sum(bool(row.get(column)) for row in rows) for column in ("met", "error"))
    chart = f", and {out / CHART_FILE} sets them beside the clinic's" * (out / CHART_FILE).exists()
    say(f"{met} of {len(rows)} patient(s) met every goal, and {failed} could not be planned.")
    say(f"{out / TABLE_FILE} has the figures and each one's warnings{chart}. {DISCLAIMER}")


def _outcome(row: Row) -> str:
    if error := row.get("error"):
        return f"Error: {error}"
    verdict = "meet every goal" if row["met"] else f"MISS {row['missed']}"
    return f"{row['shots']} shots in {row['beam_on_min']:.0f} min {verdict}."
