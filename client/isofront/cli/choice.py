"""What the commands on a result folder share: opening it, and choosing one of its plans."""

from pathlib import Path

from isofront.cli.output import say, warn
from isofront.exports.tables import unfinished_warning
from isofront.folder import load_result, mend
from isofront_planning.errors import InputError
from isofront_planning.navigation import ChosenPlan, blend, choose, select
from isofront_planning.results import Plan, Result


def opened(folder: Path) -> Result:
    mend(folder)
    result = load_result(folder)
    if result.summary is None:
        warn(unfinished_warning(result))
    return result


def chosen_plan(
    result: Result, plan: int | None, sliders: tuple[float, float] | None, goals: str | None
) -> ChosenPlan:
    if [plan, sliders, goals].count(None) != 2:
        raise InputError("Choose a plan with one of --plan, --sliders and --goals.")
    if sliders is not None:
        return blend(result, *sliders)
    return choose(best_plan(result, goals or "")[0] if plan is None else result.plan(plan))


def best_plan(result: Result, goals: str) -> tuple[Plan, int]:
    """The best of the plans that meet some goals, and how many do."""
    selection = select(result.plans, goals)
    if selection.goals:
        say(f"Goals: {'; '.join(selection.goals)}.")
    for warning in selection.warnings:
        warn(warning)
    if selection.best_id is None:
        raise InputError(f"{selection.obstacle} Loosen that goal.")
    return result.plan(selection.best_id), len(selection.plan_ids)
