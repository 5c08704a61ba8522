"""The commands that work on a result folder: select, refine and export."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isofront import local
from isofront.cli import options
from isofront.cli.choice import best_plan, chosen_plan, held_to_goals, opened
from isofront.cli.options import ResultFolder
from isofront.cli.output import print_plans, print_scores, print_table
from isofront.cli.terminal import say, warn
from isofront.exports.analyses import bed_note, bed_table
from isofront.exports.exporter import Exporter, Format, case_on_the_day, check_destination_of
from isofront.exports.report import before_and_after
from isofront.exports.shot_sheet import NO_FRAME
from isofront.folder import check_writable, load_result, locked, update
from isofront.readers.leksell import read_leksell
from isofront.readers.provenance import provenance_of
from isofront_planning import DISCLAIMER
from isofront_planning.cases import (
    Case,
    beam_data_warnings,
    sector_notice,
    source_notice,
    understand,
)
from isofront_planning.delivery import Order, Sequencer, Sequencing
from isofront_planning.errors import InputError, IsofrontError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, names_in
from isofront_planning.navigation import REFINED_GAP, ChosenPlan, choose


def select(
    folder: ResultFolder,
    wanted: Annotated[
        str, Argument(metavar="GOALS", help='Such as "coverage >= 0.98, beam-on <= 40 min".')
    ] = "",
) -> None:
    """Find the best plan that meets some goals."""
    result = opened(folder)
    best, count = best_plan(result, wanted)
    for warning in beam_data_warnings(result.case):
        warn(warning)
    print_plans(result, [best])
    say(f"Plan {best.plan_id} is the best of the {count} that meet the goals.")
    if wanted and not best.shots and isinstance(result.case, Case):
        warn("It is sector times. `solve` or `export --goals` gives shots that are held to them.")


def refine(
    folder: ResultFolder, plan: Annotated[int, Option(metavar="ID", help="The plan.")]
) -> None:
    """Solve one plan until it is certified within 0.2 % of optimal, and store it."""
    if load_result(folder).summary is None:
        raise InputError("That job has not finished. Refine a plan once it has.")
    check_writable(folder)
    with locked(
        folder, on_wait=lambda: say(f"Waiting for another command to finish with {folder}.")
    ):
        result = load_result(folder)
        refined = local.refine(result, plan)
        for warning in update(folder, refined):
            warn(warning)
    before, after = result.plan(plan), refined.plan(plan)
    print_plans(refined, [after])
    say(f"Certified within {after.gap:.3%} of optimal, from {before.gap:.3%}.")
    if after.gap > REFINED_GAP:
        raise IsofrontError(f"The plan is stored, but {REFINED_GAP:.1%} was not reached.")


def export(
    folder: ResultFolder,
    form: Annotated[Format, Option("--format", help="What to write.")],
    out: Annotated[Path, Option(metavar="PATH", help="The file to write; for dicom, a folder.")],
    plan: options.PlanId = None,
    sliders: options.Blend = None,
    wanted: options.BestFor = None,
    overwrite: options.Overwrite = False,
    max_shots: options.MaxShots = None,
    seconds_between_shots: options.SecondsBetweenShots = SECONDS_BETWEEN_SHOTS,
    move_shots: options.MoveShots = True,
    least_isodose: options.LeastIsodose = None,
    dose_rate: options.DoseRate = None,
    date: options.Date = None,
    leksell: options.Leksell = None,
    order: Annotated[
        Order, Option(help="Of the shots: the shortest route, or the targets' highest BED.")
    ] = Order.ROUTE,
    setup_error: options.SetupError = None,
) -> None:
    """Write a plan as shots, DICOM, dose, BED, DVHs, a report or an LP; or the case's kernels."""
    sequencing = Sequencing(max_shots, seconds_between_shots, move_shots, least_isodose, order)
    frame = read_leksell(leksell) if leksell else None
    result = opened(folder)
    on_the_day = case_on_the_day(result, dose_rate, date)
    case = on_the_day or result.case
    inputs = provenance_of(case).files + ([str(leksell.resolve())] if leksell else [])
    check_destination_of(form, out, overwrite, inputs)
    is_unneeded = form == Format.KERNELS and plan is None and sliders is None and wanted is None
    chosen = choose(result.plans[0]) if is_unneeded else chosen_plan(result, plan, sliders, wanted)
    goals = understand(wanted or "", names_in(result.plans[0].metrics)).goals

    def exporter_of(chosen: ChosenPlan) -> Exporter:
        return Exporter(
            Sequencer(calculator, chosen, sequencing),
            frame=frame,
            goals=goals,
            on_the_day=on_the_day,
            folder=folder,
            setup_error_mm=setup_error,
        )

    calculator = DoseCalculator(result)
    exporter = exporter_of(chosen)
    has_shots = isinstance(case, Case) and form not in (Format.MPS, Format.KERNELS)
    if goals and has_shots and (solved := held_to_goals(folder, result, exporter, sequencing)):
        exporter = exporter_of(chosen := choose(solved))
    exporter.write(form, out, overwrite, inputs)
    if exporter.has_sequenced:
        print_table(*before_and_after(exporter.delivery, chosen.label))
        print_scores(exporter.scores)
        say(f"{source_notice(case)}.")
    for warning in (*exporter.warnings, *beam_data_warnings(case)):
        warn(warning)
    if form == Format.BED:
        print_table(*bed_table(exporter.bed))
        say(bed_note(exporter.bed))
    if form in (Format.SHOTS, Format.DICOM) and isinstance(case, Case):
        say(sector_notice(case))
    if form == Format.REPORT and not (frame or calculator.case.leksell):
        warn(NO_FRAME)
    say(f"Wrote {out}. {DISCLAIMER}")
