"""isofront solve"""

import json
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from isofront import local
from isofront.cli.options import MoveShots, ResultFolder, SecondsBetweenShots
from isofront.cli.output import print_plans, print_scores
from isofront.cli.terminal import say, warn
from isofront.exports.labels import score_json
from isofront.folder import add_solved, check_writable, load_result
from isofront_planning import DISCLAIMER
from isofront_planning.cases import beam_data_warnings
from isofront_planning.delivery import Solution
from isofront_planning.errors import InputError
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, tally
from isofront_planning.results import Result
from isofront_planning.shots import shot_list


def solve(
    folder: ResultFolder,
    wanted: Annotated[
        str,
        Argument(
            metavar="GOALS",
            help='Such as "coverage >= 98 %, shots <= 20". By default, the protocol\'s.',
        ),
    ] = "",
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    seconds_between_shots: SecondsBetweenShots = SECONDS_BETWEEN_SHOTS,
    move_shots: MoveShots = True,
    start: Annotated[
        int | None,
        Option("--from", metavar="PLAN", help="Improve this plan's shots where they are."),
    ] = None,
    locked: Annotated[
        list[str] | None,
        Option("--lock", metavar="SHOT,...", help="Keep these of its shots, such as A1,A3 or 1,3."),
    ] = None,
) -> None:
    """Go from goals to the best deliverable plan, and store it."""
    result = load_result(folder)
    if result.summary is None:
        raise InputError("That job has not finished. Solve once it has.")
    if locked and start is None:
        raise InputError("--lock names shots of a plan. Add --from PLAN.")
    check_writable(folder)
    solution = local.solve(
        result,
        wanted,
        seconds_between_shots=seconds_between_shots,
        move_shots=move_shots,
        on_warning=None if as_json else warn,
        start=None if start is None else result.plan(start),
        locked=shot_list(",".join(locked or ())),
    )
    store_and_show(folder, result, solution, as_json, seconds_between_shots)


def store_and_show(
    folder: Path,
    result: Result,
    solution: Solution,
    as_json: bool = False,
    seconds_between_shots: float = SECONDS_BETWEEN_SHOTS,
    told: Collection[str] = (),
) -> None:
    """Add a solution to its folder. Print its plan, its scorecard and the warnings not `told`."""
    plan, unstored = add_solved(folder, result, solution.plan)
    warnings = *solution.warnings, *unstored, *beam_data_warnings(result.case)
    solution = replace(solution, plan=plan, warnings=warnings)
    if as_json:
        print(json.dumps(_as_json(solution, seconds_between_shots), indent=2))
        return
    print_plans(result, [plan])
    print_scores(solution.scores)
    for warning in (*warnings, *solution.conflicts):
        if warning not in told:
            warn(str(warning))
    verdict = "meets every goal" if solution.met else "is the nearest, and does NOT meet every goal"
    shots = "1 shot" if len(plan.shots) == 1 else f"{len(plan.shots)} shots"
    say(f"Plan {plan.plan_id}, in {shots}, {verdict}. {DISCLAIMER}")


def _as_json(solution: Solution, pause_s: float) -> dict[str, Any]:
    plan = solution.plan
    conflicts = [
        {"goals": [goal.words for goal in c.goals], "nearest": c.nearest, "text": str(c)}
        for c in solution.conflicts
    ]
    return {
        "met": solution.met,
        "plan_id": plan.plan_id,
        **vars(tally(plan.shots, pause_s)),
        "goals": list(map(score_json, solution.scores)),
        "conflicts": conflicts,
        "metrics": plan.metrics.columns(),
        "warnings": solution.warnings,
        "notice": DISCLAIMER,
    }
