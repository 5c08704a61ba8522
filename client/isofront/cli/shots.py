"""isofront shots"""

import json
import sys
from contextlib import closing, redirect_stdout
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

from isofront.cli import options
from isofront.cli.choice import chosen_plan, opened
from isofront.cli.output import print_table
from isofront.cli.terminal import errors, say, warn
from isofront.exports.labels import label
from isofront.exports.tables import plan_row
from isofront.folder import keep_shots
from isofront.local import listed_here
from isofront_planning import DISCLAIMER
from isofront_planning.cases import beam_data_warnings, has_point_targets
from isofront_planning.delivery import Delivery, Sequencer, Sequencing
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, Metrics
from isofront_planning.navigation import ChosenPlan

_SHOWN = {
    "coverage": "Cover.",
    "selectivity": "Sel.",
    "gradient_index": "GI",
    "paddick": "Paddick",
    "prescription_isodose": "Isodose",
    "v12_cc": "V12\n(cc)",
    "beam_on_min": "Beam-on\n(min)",
}
#: These columns of `plans.csv` describe a linear program's solution, which shots are not.
_OF_THE_PROGRAM = ("objective", "status", "pareto", "lower_bound", "gap", "iterations")


def shots(
    folder: options.ResultFolder,
    plan: options.PlanId = None,
    sliders: options.Blend = None,
    wanted: options.BestFor = None,
    max_shots: Annotated[
        int | None, Option(metavar="N", help="Stop at N. By default, where more gain nothing.")
    ] = None,
    seconds_between_shots: options.SecondsBetweenShots = SECONDS_BETWEEN_SHOTS,
    move_shots: options.MoveShots = True,
    least_isodose: options.LeastIsodose = None,
    as_json: options.AsJson = False,
) -> None:
    """List a plan's best shots for each number of them, and store them."""
    sequencing = Sequencing(max_shots, seconds_between_shots, move_shots, least_isodose)
    result = opened(folder)
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        chosen = chosen_plan(result, plan, sliders, wanted)
    sequencer = Sequencer(DoseCalculator(result), chosen, sequencing)
    warnings = beam_data_warnings(result.case)
    found = []
    with errors.status("Placing shots") as status, closing(listed_here(sequencer)) as deliveries:
        for delivery in deliveries:
            warnings += keep_shots(folder, sequencer.key(len(delivery.shots)), delivery)
            status.update(f"Placing shots: {len(delivery.shots)} so far")
            found.append(delivery)
    for warning in dict.fromkeys(warnings):
        warn(warning)
    if as_json:
        print(json.dumps([_as_json(chosen, each) for each in found], indent=2))
        return
    shown = _SHOWN
    if has_point_targets(case := sequencer.calculator.case):
        names = ["isodose_50_cc", "beam_on_min", *(f"max_gy:{o.name}" for o in case.organs)]
        shown = {name: str(label(name)) for name in names}
    rows = [[str(len(each.shots)), *_cells(each.after, shown)] for each in found]
    print_table(["Shots", *shown.values()], [*rows, ["Plan", *_cells(sequencer.before, shown)]])
    say(f"Export any of them with --max-shots. {DISCLAIMER}")


def _cells(metrics: Metrics, shown: dict[str, str]) -> list[str]:
    values = metrics.columns()
    return [label(name).format(values[name]) for name in shown]


def _as_json(chosen: ChosenPlan, delivery: Delivery) -> dict[str, Any]:
    plan = replace(
        chosen.nearest, weights=chosen.weights, metrics=delivery.after, shots=tuple(delivery.shots)
    )
    return (
        plan_row(plan, is_pareto=False)
        | dict.fromkeys(_OF_THE_PROGRAM)
        | {"treatment_min": delivery.treatment_min, "warnings": delivery.warnings}
    )
