"""isofront evaluate"""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isofront.cli import options
from isofront.cli.output import print_scores, print_table, warn
from isofront.exports.labels import label, score_json
from isofront.foreign_dose import score_dose
from isofront.readers.dose_exports import read_dose
from isofront.readers.inputs import load
from isofront.readers.provenance import provenance_of
from isofront_planning.cases import MatrixCase
from isofront_planning.errors import InputError


def evaluate(
    dose: Annotated[
        Path,
        Argument(metavar="RTDOSE", help="Any program's dose, in Gy: a file, a folder or a zip."),
    ],
    source: Annotated[
        str, Option("--structures", metavar="INPUT", help="Any input that `plan` takes.")
    ],
    targets: options.Targets = None,
    points: options.Points = None,
    define: options.Define = None,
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
    given = options.with_structures(given, define, points)
    case = load(source, options.with_protocol(given, protocol, required, watched))
    if isinstance(case, MatrixCase):
        raise InputError("A case of bare matrices has no structures to score a dose in.")
    scored = score_dose(case, found)
    warnings = [*provenance_of(case).warnings, *scored.warnings]
    values, scores = scored.metrics.columns(), scored.scores
    if as_json:
        goals = {"goals": list(map(score_json, scores))} if scores else {}
        print(json.dumps(values | {"shots": found.shots, "warnings": warnings} | goals, indent=2))
        return
    rows = [[str(label(name)), label(name).format(value)] for name, value in values.items()]
    print_table(["", found.name], [*rows, ["Shots", str(found.shots or "–")]])
    print_scores(scores, "The dose has")
    for warning in warnings:
        warn(warning)
