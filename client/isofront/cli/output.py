"""Prints the commands' tables of plans and scores, and their progress."""

import shlex
from collections.abc import Collection, Generator, Iterable, Sequence

from rich import box
from rich.cells import cell_len, set_cell_size
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar
from rich.table import Table

from isofront.cli.terminal import console, errors, printable, say, warn
from isofront.exports.labels import STAGES, label, range_text, score_row
from isofront.exports.tables import pareto_set
from isofront.readers.inventory import Standing, account
from isofront.readers.provenance import provenance_of
from isofront_planning.cases import Case, has_point_targets, source_notice
from isofront_planning.metrics import Score
from isofront_planning.results import Event, Plan, Progress, Result, Status

_SHOWN = {
    "coverage": "Cover.",
    "selectivity": "Sel.",
    "gradient_index": "GI",
    "paddick": "Paddick",
    "beam_on_min": "Beam-on\n(min)",
}
_SHOWN_OF_POINTS = {
    "isodose_50_cc": "50 %\n(cc)",
    "isodose_20_cc": "20 %\n(cc)",
    "beam_on_min": "Beam-on\n(min)",
}
#: A printed table has at most this many plans, so that it fits a screen with its warnings.
_MOST_ROWS = 9
#: A structure's name is cut to this width in a header, so that the table fits 80 columns.
_NAME_WIDTH = 8


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for index, title in enumerate(header):
        table.add_column(printable(title), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console.print(table)


def with_progress(events: Iterable[Event]) -> Generator[Event, None, None]:
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Bar(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Starting", total=None)
        for event in events:
            if isinstance(event, Progress):
                stage = STAGES.get(event.stage, event.stage)
                bar.update(task, description=stage, completed=event.done, total=event.total)
                if event.warning:
                    warn(event.warning)
            yield event


def print_plans(result: Result, plans: Sequence[Plan]) -> None:
    """Within 80 columns."""
    organs = [s.name for s in plans[0].metrics.structures if not s.is_target][:2]
    shown = dict(_SHOWN_OF_POINTS if has_point_targets(result.case) else _SHOWN)
    if len(plans[0].metrics.lesions) > 1:
        shown |= {"least_lesion_coverage": "Least\ncover."}
        organs = organs[:1]
    has_sliders = any(plan.weights.s_ld is not None for plan in plans)
    has_shots = any(plan.shots for plan in plans)
    has_room = not has_sliders and not (has_shots and len(organs) > 1)
    for name in organs:
        shown[f"max_gy:{name}"] = f"{_shortened(name)}\nmax (Gy)"
        if name == organs[0] and has_room:
            shown[f"mean_gy:{name}"] = f"{_shortened(name)}\nmean (Gy)"
    pareto = pareto_set(result)

    def settings(plan: Plan) -> dict[str, str]:
        cells = {"Plan": str(plan.plan_id)}
        if plan.plan_id in pareto:
            cells["Plan"] += "*"
        if plan.status != Status.CONVERGED or plan.faults:
            cells["Plan"] += "!"
        if has_shots:
            cells["Shots"] = str(len(plan.shots))
        if has_sliders:
            for title, slider in (("LD", plan.weights.s_ld), ("BOT", plan.weights.s_bot)):
                cells[title] = "–" if slider is None else f"{slider:.2f}"
        return cells

    def metrics(plan: Plan) -> list[str]:
        values = plan.metrics.columns()
        return [label(name).format(values[name]) for name in shown]

    rows = ([*settings(plan).values(), *metrics(plan)] for plan in plans)
    print_table([*settings(plans[0]), *shown.values()], rows)


def print_scores(scores: Sequence[Score], title: str = "The shots have") -> None:
    if scores:
        print_table(["Goal", title, ""], map(score_row, scores))


def _shortened(name: str) -> str:
    """Shorten a name, but keep its end, which often tells left from right."""
    name = printable(name).replace("\n", " ")
    if cell_len(name) <= _NAME_WIDTH:
        return name
    end = name[-2:] if cell_len(name[-2:]) == 2 else name[-1]
    return f"{set_cell_size(name, _NAME_WIDTH - 3)}~{end}"


def print_result(result: Result, folder: object, told: Collection[str] = ()) -> None:
    """Print a result's main plans and its summary, without the warnings that were `told`."""
    plans = [p for p in result.plans if {p.weights.s_ld, p.weights.s_bot} <= {0, 0.5, 1}]
    deliverable = [plan for plan in result.plans if plan.shots]
    print_plans(result, (deliverable or plans or result.plans)[:_MOST_ROWS])
    if summary := result.summary:
        inventory = provenance_of(result.case).inventory
        for line in account(
            e for e in inventory if e.kind == "structure" and e.standing == Standing.USED
        ):
            say(line)
        for warning in summary.warnings:
            if warning not in told:
                warn(warning)
        say(
            f"{len(result.plans)} plans, {len(summary.pareto_ids)} of them Pareto-optimal (*), in "
            f"{summary.seconds.total:.1f} s on {summary.workers} {summary.backend} worker(s)."
        )
        if deliverable:
            first, last = deliverable[0].plan_id, deliverable[-1].plan_id
            say(f"Plans {first} to {last} are checked shots, and {first} is the usual trade.")
        if choice := range_text(result):
            say(choice)
    if isinstance(case := result.case, Case):
        if case.requirements:
            say(f"Required of all: {'; '.join(goal.words for goal in case.requirements)}.")
        say(f"{source_notice(case)}.")
        if case.fractions > 1:
            say(f"Doses are totals over {case.fractions} fractions, and times are those of one.")
    say(f"To navigate them: isofront view {shlex.quote(str(folder))}")
