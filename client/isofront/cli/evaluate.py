"""Holds `isofront evaluate`, which scores another program's dose or a user's own shots."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from isofront.cli import options
from isofront.cli.output import print_scores, print_table
from isofront.cli.own_shots import fault_warnings, print_typed, shots_json
from isofront.cli.terminal import say, warn
from isofront.destinations import check_file_destination, write_text
from isofront.exports.labels import label, score_json
from isofront.exports.second_check_page import (
    second_check_html,
    shots_table,
    targets_table,
    verdict_text,
)
from isofront.foreign_dose import score_dose
from isofront.own_shots import plan_in, second_check_of, with_geometry, with_unit_of
from isofront.readers.dose_exports import read_dose
from isofront.readers.inputs import load
from isofront.readers.overrides import Overrides
from isofront.readers.provenance import STRUCTURE_SET, provenance_of
from isofront.readers.shot_inputs import holds_shots, read_shot_file
from isofront_planning.cases import source_notice
from isofront_planning.errors import InputError
from isofront_planning.metrics import Metrics, Score
from isofront_planning.patient import set_up_beams
from isofront_planning.shots import TOLERANCES, SecondCheck, ShotMeter


def evaluate(
    file: Annotated[
        Path,
        Argument(
            metavar="RTDOSE",
            help="Any program's dose, in Gy: a file, a folder or a zip. Or else shots, as a CSV or "
            "an RTPLAN.",
        ),
    ],
    source: Annotated[
        str, Option("--structures", metavar="INPUT", help="Any input that `plan` takes.")
    ],
    targets: options.Targets = None,
    points: options.Points = None,
    define: options.Define = None,
    lesions: options.Lesions = None,
    organs: options.Organs = None,
    watched: options.Watched = None,
    protocol: options.ProtocolFile = None,
    required: options.Required = None,
    prior: options.Prior = None,
    prior_factor: options.PriorFactor = None,
    registration: options.Registration = None,
    prior_fractions: options.PriorFractions = None,
    prior_recovery: options.PriorRecovery = None,
    alpha_beta: options.AlphaBeta = None,
    as_json: options.AsJson = False,
    maxima: options.Maxima = None,
    sectors: options.Sectors = None,
    skull: options.Skull = None,
    fractions: options.Fractions = None,
    dose_rate: options.DoseRate = None,
    date: options.Date = None,
    gamma_angle: options.GammaAngle = None,
    leksell: options.Leksell = None,
    report: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write an RTPLAN's second check as a page to print."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Score a dose or some shots with the code that scores isofront's own, and check an RTPLAN."""
    given = options.overrides(targets, organs, maxima, skull)
    given = options.with_courses(
        given, prior, prior_factor, registration, prior_fractions, prior_recovery, alpha_beta
    )
    given = options.with_structures(given, define, points, lesions)
    given = options.with_protocol(given, protocol, required, watched, fractions)
    of_shots = replace(
        given, dose_rate=dose_rate, date=date, gamma_angle_deg=gamma_angle, leksell=leksell
    )
    if sectors or report or holds_shots(file):
        _evaluate_shots(file, sectors, source, of_shots, report, overwrite, as_json)
    elif of_shots != given:
        raise InputError(
            "A dose needs no dose rate, gamma angle or frame. To score its shots, name the RTPLAN."
        )
    else:
        _evaluate_dose(file, source, given, as_json)


def _evaluate_dose(file: Path, source: str, given: Overrides, as_json: bool) -> None:
    case = with_geometry(load(source, given))
    found = read_dose(file, provenance_of(case).identity.get(STRUCTURE_SET, ""))
    scored = score_dose(case, found)
    warnings = list(dict.fromkeys([*provenance_of(case).warnings, *scored.warnings]))
    if as_json:
        goals = {"goals": list(map(score_json, scored.scores))} if scored.scores else {}
        _print_json(scored.metrics, {"shots": found.shots, "warnings": warnings} | goals)
        return
    _print_metrics(found.name, scored.metrics, found.shots, scored.scores, "The dose has")
    for warning in warnings:
        warn(warning)


def _evaluate_shots(
    file: Path,
    sectors: Path | None,
    source: str,
    given: Overrides,
    report: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    case = with_geometry(load(source, given))
    found = read_shot_file(file, sectors, case.leksell)
    inputs = [*provenance_of(case).files, str(file), str(sectors or file)]
    if report:
        if not found.reported:
            raise InputError("--report writes the second check, which needs an RTPLAN.")
        check_file_destination(report, overwrite, inputs)
    # What a flag gives is not the file's to change, so a file that differs from it is refused.
    unflagged = replace(
        found,
        fractions=given.fractions or found.fractions,
        gamma_angle_deg=given.gamma_angle_deg or found.gamma_angle_deg,
    )
    meter = ShotMeter.of(with_unit_of(unflagged, case))
    check = None
    if found.reported:
        check, meter = second_check_of(found, meter)
    shots = plan_in(found, meter, case.leksell, keeps_times=check is not None)
    _, of_beams = set_up_beams(meter.case, meter.patient.anatomy, shots.shot_set.positions_mm)
    warnings = [*provenance_of(case).warnings, *meter.patient.warnings, *of_beams, *shots.warnings]
    if meter.case.fractions != case.fractions:
        warnings.append(f"{found.name} is for {found.fractions} fraction(s), and doses are totals.")
    warnings = list(dict.fromkeys([*warnings, *fault_warnings(shots)]))
    if report and check:
        write_text(report, second_check_html(found.name, check, shots, warnings), overwrite, inputs)
    if as_json:
        checked = {"second_check": _check_json(check)} if check else {}
        _print_json(shots.metrics, shots_json(shots) | {"warnings": warnings} | checked)
        return
    print_typed(shots)
    _print_metrics(found.name, shots.metrics, len(shots.shots), shots.scores, "The shots have")
    say(f"{source_notice(meter.case)}.")
    for warning in warnings:
        warn(warning)
    if check:
        _print_check(check)


def _print_metrics(
    name: str, metrics: Metrics, shots: int | None, scores: Sequence[Score], title: str
) -> None:
    rows = [[str(label(n)), label(n).format(value)] for n, value in metrics.columns().items()]
    print_table(["", name], [*rows, ["Shots", str(shots or "–")]])
    print_scores(scores, title)


def _print_json(metrics: Metrics, more: dict[str, Any]) -> None:
    print(json.dumps(metrics.columns() | more, indent=2))


def _check_json(check: SecondCheck) -> dict[str, Any]:
    verdict = {"passed": check.passed, "differences": check.differences, "tolerances": TOLERANCES}
    return verdict | asdict(check)


def _print_check(check: SecondCheck) -> None:
    print_table(*shots_table(check))
    print_table(*targets_table(check))
    say(TOLERANCES)
    for warning in (*check.notes, *check.differences):
        warn(warning)
    say(verdict_text(check))
