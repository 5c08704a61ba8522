"""isofront evaluate"""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isofront.cli import options
from isofront.cli.output import print_scores, print_table, warn
from isofront.exports.labels import label, score_json
from isofront.readers.dose_exports import read_dose
from isofront.readers.inputs import load
from isofront.readers.provenance import provenance_of
from isofront.readers.rtdose import DoseFile, check_belongs_to
from isofront_planning.cases import MatrixCase, build_anatomy, requirements_of
from isofront_planning.delivery import SECONDS_BETWEEN_SHOTS
from isofront_planning.errors import InputError
from isofront_planning.evaluation import (
    Tally,
    measure_foreign,
    scorecard,
    treatment_min,
    without_beams,
)


def evaluate(
    dose: Annotated[
        Path,
        Argument(metavar="RTDOSE", help="Any program's dose, in Gy: a file, a folder or a zip."),
    ],
    source: Annotated[
        str, Option("--structures", metavar="INPUT", help="Any input that `plan` takes.")
    ],
    targets: options.Targets = None,
    organs: options.Organs = None,
    watched: options.Watched = None,
    protocol: options.ProtocolFile = None,
    required: options.Required = None,
    prior: options.Prior = None,
    prior_factor: options.PriorFactor = None,
    as_json: options.AsJson = False,
) -> None:
    """Score a dose with the code that scores isofront's own."""
    found = read_dose(dose)
    given = options.overrides(targets, organs, None, "none", prior, prior_factor)
    case = load(source, options.with_protocol(given, protocol, required, watched))
    if isinstance(case, MatrixCase):
        raise InputError("A case of bare matrices has no structures to score a dose in.")
    warnings = check_belongs_to(found, case)
    patient = without_beams(case, build_anatomy(case))
    metrics, more = measure_foreign(case, patient, found.dose)
    metrics = replace(metrics, beam_on_min=found.beam_on_min or math.nan)
    warnings = [*provenance_of(case).warnings, *patient.warnings, *warnings, *more]
    values = metrics.columns()
    scores = scorecard(metrics, case.goals, requirements_of(case), _tally(found))
    if as_json:
        goals = {"goals": list(map(score_json, scores))} if scores else {}
        print(json.dumps(values | {"shots": found.shots, "warnings": warnings} | goals, indent=2))
        return
    rows = [[str(label(name)), label(name).format(value)] for name, value in values.items()]
    print_table(["", found.name], [*rows, ["Shots", str(found.shots or "–")]])
    print_scores(scores, "The dose has")
    for warning in warnings:
        warn(warning)


def _tally(found: DoseFile) -> Tally:
    """NaN stands for what only its plan could have said."""
    if found.shots is None or found.beam_on_min is None:
        return Tally(math.nan, math.nan)
    return Tally(found.shots, treatment_min(found.beam_on_min, found.shots, SECONDS_BETWEEN_SHOTS))
